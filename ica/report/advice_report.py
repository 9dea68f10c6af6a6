"""One page for managers: where the stock stands, and what each catch would leave."""

import numpy as np
import pandas as pd

from ica.assessment.result import status_of
from ica.management.catch_options import Options
from ica.report import labels, stock
from ica.report.page import Block, Section, Verdict, fragment, render, shown


def title_of(options: Options) -> str:
    return f"{options.source.assessment.settings.name}: catch options for {options.year}"


def _biomass(options: Options) -> str:
    return labels.title_of(options.source.main_quantity, options.source)


def verdict_of(options: Options) -> Verdict:
    headline = f"NOT CONVERGED. Do not use these numbers: {status_of(options.problems).partition(': ')[2]}."
    plan, last = options.plan, options.basis.iloc[0]
    limit = f"{plan.limit}, about {shown(options.limit)}" if isinstance(plan.limit, str) else shown(options.limit)
    details = [
        f"Catch, F and biomass are {options.statistic}s over {options.replicates:,} futures. The risk is the share of "
        f"them in which the biomass of {options.year + 1} is below the limit ({limit})."
    ]
    if not options.problems:
        side = "above" if last["ssb"] > options.limit else "below"
        standing = f"The {options.statistic} estimate of the stock in {last['year']} is {side} its limit."
        headline = standing if np.isfinite(options.limit) else "The stock has no defined limit."
    return Verdict(
        not options.problems, headline, details, options.notices, options.source.assessment.settings.data.simulated
    )


def readable_options(options: Options) -> pd.DataFrame:
    table, unit, year = options.table, options.source.assessment.settings.units.biomass, options.year
    fleets = [f"catch_{fleet}" for fleet in options.source.assessment.fleets if f"catch_{fleet}" in table]
    columns = {
        "Option": table["option"],
        f"Catch in {year} ({unit})": table["catch"],
        **{f"{name.removeprefix('catch_')} ({unit})": table[name] for name in fleets},
        "Change in catch (%)": table["catch_change_percent"].round(1) + 0,
        "F": table["F"].round(3) + 0,
        f"{_biomass(options)} in {year + 1}": table["ssb_next"],
        "Change in biomass (%)": table["ssb_change_percent"].round(1) + 0,
        "Risk (%)": 100 * table["risk"],
    }
    return pd.DataFrame(columns)


def readable_basis(options: Options) -> pd.DataFrame:
    names = {
        "year": "Year",
        "role": "Role",
        "catch": labels.title_of("catch", options.source),
        "F": "F",
        "ssb": _biomass(options),
    }
    return options.basis[list(names)].round({"F": 3}).rename(columns=names)


def _tables(options: Options) -> list[Block]:
    return [
        Block(f"The options. Each figure but the risk is a {options.statistic}.", readable_options(options)),
        Block(f"What every option starts from, as {options.statistic}s.", readable_basis(options)),
    ]


def view(options: Options) -> str:
    return fragment(title_of(options), verdict_of(options), _tables(options))


def page(options: Options) -> str:
    result = options.source
    fishing = "F" if "F" in result.yearly else "exploitation_rate"
    history = [Block("The stock as it was fitted.", stock.series(result, result.main_quantity, fishing))]
    is_one_fit = options.plan.level != 5
    return render(
        title_of(options), verdict_of(options), [Section("Catch options", _tables(options) + history * is_one_fit)]
    )
