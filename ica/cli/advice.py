"""The commands that turn a fit into advice."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import ica
from ica.cli.shared import Changes, Out, Scheduler, Seed, Workers, finish, say

if TYPE_CHECKING:
    from ica.data.folders import Output
    from ica.data.manifest import Role

FitOrGrid = Annotated[Path, typer.Argument(metavar="FIT_DIR", help="A folder that `ica fit` or `ica grid` wrote.")]
Numbers = list[float] | None


def _opened(folder: Path, role: "Role") -> tuple["ica.Fit | ica.Grid", "Output"]:
    """The fit or the grid in a folder, and what ties the advice to it."""
    from ica.analysis.grid import MANIFEST
    from ica.api.provenance import advice_from
    from ica.data.folders import Output, holdings, main_files

    held = main_files(holdings(folder))
    if len(held) > 1:
        raise ica.InputError(
            f"{folder}: the folder holds both a fit and a grid. Name {folder / 'fit.nc'}, or run either of them there "
            "again."
        )
    if held == [MANIFEST] or (not held and (folder / MANIFEST).exists()):
        grid, index = ica.load_grid(folder), (folder / MANIFEST).read_bytes()
        return grid, Output(role, comes_from=lambda main_file: main_file.read_bytes() == index)
    fit = ica.load_fit(folder)
    return fit, advice_from(fit._result, role)


def _plan_changes(changes: list[str] | None, command: str) -> dict[str, Any]:
    from ica.config.document import parse_assignments

    settings = parse_assignments(changes or [])
    arguments = {"procedures", "plan", "seed", "workers", "scheduler", "progress"}
    for key in sorted((arguments | {"percent", "catches", "f", "ssb", "risk", "beta", "statistic"}) & set(settings)):
        raise ica.InputError(f"--set {key}: this is no key of a plan. See ica {command} --help.")
    return settings


def advise(
    fit: FitOrGrid,
    out: Out,
    interim_catch: Annotated[
        float | None, typer.Option(metavar="X", help="The catch agreed for the first year.")
    ] = None,
    interim_f: Annotated[float | None, typer.Option(metavar="F", help="Or the F of that year.")] = None,
    percent: Annotated[Numbers, typer.Option(help="Rows for the last catch ± this. By default, 15.")] = None,
    catch: Annotated[Numbers, typer.Option(help="A row for this catch.")] = None,
    f: Annotated[Numbers, typer.Option("--f", help="A row for this F.")] = None,
    ssb: Annotated[
        list[str] | None, typer.Option(help="A row for the catch that leaves this, like 5000 or Bmsy.")
    ] = None,
    risk: Annotated[Numbers, typer.Option(help="A row for the catch with this risk, like 0.05.")] = None,
    beta: Annotated[float, typer.Option(help="The harvest rule's multiple of Fmsy.")] = 0.8,
    mean: Annotated[bool, typer.Option("--mean", help="Give means, and not medians.")] = False,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="A plan, whose scenarios become rows.")] = None,
    changes: Changes = None,
    seed: Seed = 0,
) -> None:
    """Write the table of catch options, and a page for managers. Each option that adds rows is repeatable.

    With an interim, the options are for the year after it. --set changes the plan, as in --set limit=5000.
    """
    from ica.api.catch_options import FILES
    from ica.data.folders import claimed
    from ica.data.foreign.source import as_number
    from ica.data.manifest import Role

    (source, output), settings = _opened(fit, Role.REPORT), _plan_changes(changes, "advise")
    for key, value in (("interim_catch", interim_catch), ("interim_f", interim_f)):
        if value is not None and settings.setdefault(key, value) != value:
            raise ica.InputError(f"--set {key}: the option gives another value. Keep one of the two.")
    rows: dict[str, Any] = {"percent": percent or 15, "catches": catch or (), "f": f or (), "risk": risk or ()}
    rows["ssb"] = [level if as_number(level) is None else as_number(level) for level in ssb or ()]
    with claimed(out, output, FILES):
        options = source.catch_options(
            **rows, beta=beta, statistic="mean" if mean else "median", plan=plan, seed=seed, **settings
        )
        options.write(out)
    say(f"{options}\n\nThe table and the page are in {out}")
    finish(options.converged)


def project(
    fit: FitOrGrid,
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
    from ica.api.projection import projection_files
    from ica.data.folders import claimed
    from ica.data.manifest import Role

    (source, output), settings = _opened(fit, Role.PROJECTION), _plan_changes(changes, "project")
    with claimed(out, output, projection_files(out)):
        projection = source.project(plan=plan, seed=seed, workers=workers, scheduler=scheduler, **settings)
        projection.write(out)
    say(f"{projection}\n\nTables and the report are in {out}")
    finish(projection.converged)
