"""Commands that start from a model file."""

import os
from contextlib import ExitStack
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import ica
from ica.cli.shared import Changes, Data, ModelFile, Out, Seed, finish, load_model, refuse_to_displace_posterior, say


def fit(
    model: ModelFile,
    out: Out,
    data: Data = None,
    map_only: Annotated[bool, typer.Option("--map-only", help="Stop at the mode.")] = False,
    changes: Changes = None,
    seed: Seed = 0,
    figures: Annotated[bool, typer.Option("--figures", help="Also write each figure as a PNG file.")] = False,
) -> None:
    """Find the mode, sample the posterior and write the report.

    Run the same command again to resume after an interruption.
    """
    from ica.api.idle import notice_idle
    from ica.api.reporting import fit_files
    from ica.assessment.sampling import compile_sampler
    from ica.data.files import check_writable
    from ica.data.folders import Output, claimed
    from ica.data.manifest import Role
    from ica.inference.checkpoint import discard
    from ica.management.start import compile_reference_points
    from ica.runtime import meanwhile

    loaded, checkpoint = load_model(model, data, changes), out / "checkpoint"
    settings, sampling = loaded.settings, not map_only and loaded._assessment.bayesian
    replicates = (
        None if map_only or not loaded._assessment.can_bootstrap else settings.get("search", {}).get("bootstrap")
    )
    if seed and not (sampling or replicates):
        notice_idle("--seed", "nothing is sampled")
    reweighted = bool(settings.get("reweighting"))
    if reweighted and out.is_dir() and out.samefile(data or model.parent / settings["data"]["folder"]):
        raise ica.InputError(
            f"{out}: this is the data folder, where weights.csv is the name of an input table. Choose another folder."
        )
    with claimed(out, Output(Role.FIT), fit_files(reweighted)), ExitStack() as stack:
        if not sampling:
            refuse_to_displace_posterior(out)
        elif os.path.lexists(checkpoint):
            check_writable(checkpoint)
        # Each stage runs while the next one's programs compile.
        for_sampler, for_report = (
            partial(one, loaded._assessment) for one in (compile_sampler, compile_reference_points)
        )
        stack.enter_context(meanwhile(for_sampler if sampling else for_report))
        say("Finding the mode", error=True)
        result = loaded.fit()
        if sampling and result.converged:
            stack.enter_context(meanwhile(for_report))
            result = result.sample(seed, checkpoint=checkpoint)
        elif sampling:
            say("The posterior is not sampled, because the mode has not converged.", error=True)
        elif replicates and result.converged:
            result = result.bootstrap(replicates, seed=seed)
        result.write(out, figures=figures)
        if "seed" in result.info:
            discard(checkpoint)
    say(f"{result}\n\nReport: {out / 'report.html'}")
    finish(result.converged)


def evaluate(model: ModelFile, out: Out, data: Data = None, changes: Changes = None) -> None:
    """Write the stock and the objective at the starting values, with no search."""
    from ica.api.evaluation import FILES
    from ica.data.folders import Output, claimed
    from ica.data.manifest import Role

    loaded = load_model(model, data, changes)
    with claimed(out, Output(Role.FIT), FILES):
        evaluation = loaded.evaluate()
        evaluation.write(out)
    say(str(evaluation))


def check(model: ModelFile, data: Data = None, changes: Changes = None) -> None:
    """Check a model file and its data, and show what would be fitted."""
    loaded = load_model(model, data, changes)
    say(f"{loaded}\n\n{loaded.parameters[['key', 'value']].to_string(index_names=False)}\n")
    for notice in loaded.notices:
        say(f"Notice: {notice}")
    say("The model and its data are valid.")


class Truth(StrEnum):
    mode = "mode"
    prior = "prior"


def simulate(
    model: ModelFile,
    out: Out,
    truth: Annotated[Truth, typer.Option("--from", help="Where the true parameters come from.")] = Truth.mode,
    data: Data = None,
    changes: Changes = None,
    seed: Seed = 0,
) -> None:
    """Simulate every data set of a model, and write a new model that fits them."""
    from ica.data.folders import check_free
    from ica.data.transaction import reserved

    loaded = load_model(model, data, changes)
    check_free(out)
    with reserved(out):
        fitted = loaded.fit() if truth is Truth.mode else None
        path = (fitted or loaded).simulate(seed).write(out)
    say(f"Simulated data and their true values: {path}")
    if fitted is not None and not fitted.converged:
        say(f"The fit that they come from has {fitted.status}.", error=True)
        finish(False)


def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled model, such as sbt.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to copy it to.")],
) -> None:
    """Copy a bundled model and its data to DIR/model.toml."""
    say(f"Wrote {ica.example(name, folder)}")


def import_(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="Another tool's folder, or its data file.")],
    out: Out,
    format: Annotated[
        str | None,
        typer.Option(help="lowestoft, sam, asap, stock_synthesis, frasyr or ccsbt, if it is not recognised."),
    ] = None,
    source_version: Annotated[
        str | None, typer.Option(help="The Stock Synthesis that made the fit, such as 3.30.21, if no report names it.")
    ] = None,
) -> None:
    """Turn another tool's files into DIR/model.toml and tidy tables, and list what was assumed or left out."""
    path = ica.import_assessment(source, out, format=format, source_version=source_version)
    say(f"Wrote {path}. Check it, and then run: ica fit MODEL --out DIR")
