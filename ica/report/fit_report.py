"""The report of a fit: the verdict on convergence, the stock, the parameters, and the fit to the data."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ica.analysis.ensemble import default_source
from ica.analysis.finding import Finding
from ica.analysis.residuals import predictive_check, residuals
from ica.assessment.result import Result
from ica.assessment.tabulation import summary_table
from ica.config.document import to_toml
from ica.errors import InputError
from ica.management.status import Status
from ica.report import data_fit, inputs, parameters, stock, structure
from ica.report.findings import section_of, weights
from ica.report.labels import title_of, with_units
from ica.report.page import Block, Section, Verdict, fragment, render
from ica.report.status import in_words, status_section
from ica.runtime import meanwhile

_YEARS_SHOWN = 10


def fit_sections(result: Result, status: Callable[[], Status], findings: Sequence[Finding] = ()) -> list[Section]:
    record = Section(
        "Settings",
        [
            Block("Terms of the objective at the mode, without constants.", result.table("components")),
            Block("The model file, with every default filled in", to_toml(result.assessment.settings.to_document())),
        ],
    )
    # Reference points are mostly compiling and figures mostly Python, so the two go well side by side.
    with meanwhile(lambda: result.summary["mode_converged"] and status().points):
        before = list(_stock(result))
        after = [*_data(result), *_checks(result, findings), *map(section_of, findings), record]
        for section in (*before, *after):
            section.draw()
    return [*before, *_status(result, status), *after]


def fit_report(result: Result, status: Callable[[], Status], sections: Sequence[Section]) -> str:
    verdict = replace(verdict_of(result), findings=in_words(result, status) if result.converged else [])
    return render(result.assessment.settings.name, verdict, sections)


def fit_view(result: Result) -> str:
    return fragment(result.assessment.settings.name, verdict_of(result), [_headline(result)])


def verdict_of(result: Result) -> Verdict:
    summary = result.summary
    details = [
        f"Mode: {summary['parameters']} parameters, objective {summary['objective']:.3f}, "
        f"largest gradient {summary['max_gradient']:.1e}."
    ]
    if result.sampled:
        # Fits from earlier releases lack these entries, and were checked less.
        monitored = (
            f"{summary['monitored']} quantities, among them every sampled parameter, yearly biomass and yearly F"
            if "monitored" in summary
            else "the quantities in the fit's convergence table"
        )
        details.append(
            f"Posterior: {summary['chains']} chains of {summary['draws']} draws, seed {summary['seed']}, "
            f"{summary['divergences']} divergences. Over {monitored}, the largest R-hat is "
            f"{summary['max_rhat']:.3f}, and the smallest effective sample size is {summary['min_ess_bulk']:.0f} "
            f"in the bulk and {summary['min_ess_tail']:.0f} in the tails."
        )
        if "resampled_from" in summary:
            details.append(
                f"The draws were resampled from the chains of a grid's cell with {summary['resampled_from']}."
            )
        details.append(summary["mode_search"]["finding"] if "mode_search" in summary else "No other mode was sought.")
    if not result.converged:
        headline = f"NOT CONVERGED. Do not use these numbers: {result.status.partition(': ')[2]}."
    elif not result.assessment.bayesian:
        headline = "The fit converged." if summary["parameters"] else "Every parameter is fixed, so nothing was fitted."
    else:
        headline = (
            "The posterior converged." if result.sampled else "The mode converged. The posterior was not sampled."
        )
    settings = result.assessment.settings
    return Verdict(result.converged, headline, details, result.notices, settings.data.simulated, settings.units.biomass)


def _headline(result: Result) -> Block:
    source = {
        "posterior": "the posterior",
        "bootstrap": "a residual bootstrap",
        "hessian": "the normal approximation at the mode",
    }.get(default_source(result) or "")
    caption = f"Lower and upper bound a 90% interval, from {source}." if source else "Point estimates."
    return Block(caption, with_units(result.headline().drop(columns="status", errors="ignore"), result))


def _by_year(result: Result) -> Block:
    table = summary_table(result)
    names = [name for name in table if name in (*result.yearly, "catch")]
    caption = f"{'Posterior medians' if result.sampled else 'Estimates at the mode'} in the last years, and the catch."
    shown = table[["year", *names]].tail(_YEARS_SHOWN)
    return Block(caption, shown.rename(columns={name: title_of(name, result) for name in names}))


def _stock(result: Result) -> Iterator[Section]:
    estimates = [_headline(result), *([_by_year(result)] if np.isfinite(result.summary["objective"]) else [])]
    if "optima" in result.tree and len(optima := result.table("optima")) > 1:
        estimates.append(Block("The optima that the searches found, and how many starts led to each.", optima))
    if others := result.summary.get("mode_search", {}).get("other_modes"):
        caption = "Other modes of the posterior. Each one's share of the mass is from the normal approximation there."
        estimates.append(Block(caption, pd.DataFrame(others, pd.RangeIndex(1, len(others) + 1, name="other mode"))))
    yield Section("Estimates", estimates)
    if not np.isfinite(result.summary["objective"]):
        return

    def series(caption: str, *names: str) -> list[Block]:
        present = [name for name in names if name in result.yearly]
        return [Block(caption, stock.series(result, *present))] if present else []

    given = [Block("The reported catch.", inputs.catch_history(result))]
    with suppress(InputError):
        given.append(Block("The years in which each source of data is fitted.", inputs.coverage(result)))
    yield Section("Catch and data", given)
    details = result.group("mode_details")
    biomass = series("Biomass by year.", "ssb", "biomass") + series(
        "Biomass as a share of its unfished level.", "depletion"
    )
    yield Section("Biomass", biomass)
    yield Section(
        "Recruitment", series("Recruits, and their log residuals about the curve.", "recruits", "recruitment_residual")
    )
    rates = series("The pressure of fishing on the whole stock.", "exploitation_rate", "F")
    rates += series("Each year against its own reference points.", "spr", "f_ratio", "b_over_bmsy", "f_over_fmsy")
    if "harvest_rate" in result.estimates:
        rates.append(Block("Each fleet's rate on the age that it selects most.", stock.harvest(result)))
    yield Section("Harvest rates", rates)
    if "recruits" in result.yearly:
        yield Section(
            "Stock and recruitment", [Block("Each year class against its parents.", stock.stock_recruit(result))]
        )
    if "mean_length" in details:
        yield Section("Growth", [Block("Length on 1 January of the last year, at the mode.", structure.growth(result))])
    if details.sizes.get("sex", 1) > 1:
        yield Section("Sexes", [Block("The share of females, at the mode.", structure.sexes(result))])
    if "selectivity" in details:
        curves = [Block("At the mode, scaled to a maximum of 1.", stock.selectivity(result))]
        if "length_selectivity" in details:
            curves.append(Block("By length in the last year, with any retention.", structure.by_length(result)))
        yield Section("Selectivity", curves)
    if result.assessment.bayesian and any(parameter.estimated for parameter in result.assessment.parameters):
        yield Section("Priors and posteriors", [Block("Densities on the natural scale.", parameters.priors(result))])


def _status(result: Result, status: Callable[[], Status]) -> Iterator[Section]:
    """A fit whose mode failed has no reference points worth the time."""
    if result.summary["mode_converged"]:
        try:
            yield status_section(status())
        except InputError as error:
            yield Section("Stock status", [Block(f"There are no reference points. {error}", alarming=True)])


def _data(result: Result) -> Iterator[Section]:
    for data in result.assessment.data_sets:
        if data.used.any() and np.isfinite(result.summary["objective"]):
            views = data_fit.views_of(data).values()
            yield Section(data.title, [Block(f"{caption} At the mode.", draw(result, data)) for draw, caption in views])


def _checks(result: Result, findings: Sequence[Finding]) -> Iterator[Section]:
    """What needs no refit."""
    if "reweighting" in result.tree:
        history = result.table("reweighting")
        last = history[history["iteration"] == history["iteration"].max()].drop(columns=["iteration", "next_weight"])
        caption = f"The weights by the method {result.summary['reweighting']}. A settled multiplier is 1."
        yield Section("Data weighting", [Block(caption, last), Block("The weights at each refit.", weights(result))])
    if result.summary["mode_converged"] and not result.table("observations").empty:
        quick = [residuals(result, 0), *([predictive_check(result)] if result.sampled else [])]
        given = {finding.kind for finding in findings}
        yield Section(
            "Checks of the fit", [Block(check.caption, check.summary) for check in quick if check.kind not in given]
        )
