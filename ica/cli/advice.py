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
    from ica.config.document import parse_assignments
    from ica.data.files import check_writable

    source = ica.load_grid(fit) if (fit / MANIFEST).exists() else ica.load_fit(fit)
    settings = parse_assignments(changes or [])
    for key in sorted({"procedures", "plan", "seed", "workers", "scheduler", "progress"} & set(settings)):
        raise ica.InputError(f"--set {key}: this is no key of a plan. See ica project --help.")
    check_writable(out)
    projection = source.project(plan=plan, seed=seed, workers=workers, scheduler=scheduler, **settings)
    projection.write(out)
    say(f"{projection}\n\nTables and the report are in {out}")
    finish(projection.converged)
