"""The command that turns a fit into advice."""

from pathlib import Path
from typing import Annotated

import typer

import ica
from ica.cli.shared import Changes, Out, Scheduler, Seed, Workers, finish, say


def project(
    fit: Annotated[Path, typer.Argument(metavar="FIT_DIR", help="A folder that `ica fit` or `ica grid` wrote.")],
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The plan file.")],
    out: Out,
    changes: Changes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
) -> None:
    """Project a fit or a grid under each scenario of a plan. --set changes the plan.

    A plan can name programs to run, so read one that came from someone else first.
    """
    from ica.analysis.grid import MANIFEST
    from ica.api.projection import projection_files
    from ica.api.provenance import advice_from
    from ica.config.document import parse_assignments
    from ica.data.folders import Output, claimed, holdings, main_files
    from ica.data.manifest import Role

    held = main_files(holdings(fit))
    if len(held) > 1:
        raise ica.InputError(
            f"{fit}: the folder holds both a fit and a grid. Name {fit / 'fit.nc'}, or run either of them there again."
        )
    source: ica.Fit | ica.Grid
    if held == [MANIFEST] or (not held and (fit / MANIFEST).exists()):
        source = ica.load_grid(fit)
        index = (fit / MANIFEST).read_bytes()
        output = Output(Role.PROJECTION, comes_from=lambda main_file: main_file.read_bytes() == index)
    else:
        source = ica.load_fit(fit)
        output = advice_from(source._result, Role.PROJECTION)
    settings = parse_assignments(changes or [])
    for key in sorted({"procedures", "plan", "seed", "workers", "scheduler", "progress"} & set(settings)):
        raise ica.InputError(f"--set {key}: this is no key of a plan. See ica project --help.")
    with claimed(out, output, projection_files(out)):
        projection = source.project(plan=plan, seed=seed, workers=workers, scheduler=scheduler, **settings)
        projection.write(out)
    say(f"{projection}\n\nTables and the report are in {out}")
    finish(projection.converged)
