"""What figures and pages call a fit's quantities, and how they mark the fit."""

from contextlib import AbstractContextManager

import pandas as pd

from ica.assessment.result import CONVERGED, Result
from ica.assessment.tabulation import unit_of
from ica.report.style import WIDTH, Figure, drawing

_TITLES = {
    "ssb": "Spawning biomass ({unit})",
    "biomass": "Total biomass ({unit})",
    "catch": "Catch ({unit})",
    "depletion": "Depletion",
    "F": "Fishing mortality",
    "immature": "Immature biomass ({unit})",
    "potential": "Spawning potential ({unit})",
    "surplus_production": "Surplus production ({unit})",
    "catch_limit": "Catch limit ({unit})",
    "shortfall": "Catch not taken ({unit})",
    "recruits": "Recruits{count}",
    "recruitment_residual": "Recruitment residual",
    "exploitation_rate": "Catch / total biomass",
    "harvest_rate": "Highest harvest rate at age",
}


def title_of(quantity: str, result: Result) -> str:
    titles = {**_TITLES, **result.assessment.titles}
    units = result.assessment.settings.units
    count = {1: "", 1e3: " (thousands)", 1e6: " (millions)"}.get(units.numbers, f" (× {units.numbers:g})")
    return titles.get(quantity, quantity).format(unit=units.biomass, count=count)


def with_units(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Of a table whose index names quantities, such as ssb[2020]."""
    return table.assign(unit=[unit_of(str(name).partition("[")[0], result) for name in table.index])[["unit", *table]]


def drawing_of(
    result: Result, height: float, width: float = WIDTH, status: str | None = None
) -> AbstractContextManager[Figure]:
    """`status` replaces the fit's own, for a figure that rests on other fits too."""
    status = status or result.status
    warning = "" if status == CONVERGED else status.replace("not converged", "NOT CONVERGED", 1)
    return drawing(height, warning=warning, simulated=result.assessment.settings.data.simulated, width=width)


def truth_of(quantity: str, result: Result, table: str = "truth") -> pd.Series:
    """The values that simulated data were drawn from, or those of another `table`, by year. Empty if there are none."""
    if table not in result.assessment.tables:
        return pd.Series(dtype=float)
    rows = result.assessment.tables[table].rows
    return rows[rows["quantity"] == quantity].set_index("year")["value"]


def interval_label(result: Result) -> str:
    return "90% interval" if result.sampled else f"{'Bootstrap' if result.bootstrapped else 'Approximate'} 90% interval"
