"""`fit.plot`: each figure of the report, on its own."""

from collections.abc import Callable
from typing import Any

from ica.assessment.result import Result
from ica.errors import InputError, choices
from ica.management.status import Status
from ica.report import data_fit, findings, inputs, parameters, stock, structure
from ica.report.status import equilibrium, kobe
from ica.report.style import Figure, drawn_on


class Plots:
    """Each method returns a Matplotlib figure, to show in a notebook, change, `show` or `savefig`.

    `ax` draws it on your own axes instead: one, or a list with one for each panel.
    """

    def __init__(self, result: Result, status: Callable[[], Status]) -> None:
        self._result, self._status = result, status

    def _drawn(self, draw: Callable[..., Figure], ax: Any, *arguments: Any) -> Figure:
        with drawn_on(ax):
            return draw(self._result, *arguments)

    def series(self, quantity: str, *others: str, ax: Any = None) -> Figure:
        """Any of the quantities in `fit.timeseries()`, with a panel for each."""
        return self._drawn(stock.series, ax, quantity, *others)

    def biomass(self, *, ax: Any = None) -> Figure:
        """Spawning biomass, or total biomass in a model without ages."""
        return self.series(self._result.main_quantity, ax=ax)

    def depletion(self, *, ax: Any = None) -> Figure:
        """Biomass as a share of its unfished level."""
        return self.series("depletion", ax=ax)

    def recruitment(self, *, ax: Any = None) -> Figure:
        """Recruits by year."""
        return self.series("recruits", ax=ax)

    def harvest(self, *, ax: Any = None) -> Figure:
        """Each fleet's harvest rate."""
        if "harvest_rate" not in self._result.estimates:
            return self.series("exploitation_rate", ax=ax)
        return self._drawn(stock.harvest, ax)

    def catch(self, *, ax: Any = None) -> Figure:
        """The reported catch by year, stacked by fleet."""
        return self._drawn(inputs.catch_history, ax)

    def coverage(self, *, ax: Any = None) -> Figure:
        """Which data are fitted in which years."""
        return self._drawn(inputs.coverage, ax)

    def stock_recruit(self, *, ax: Any = None) -> Figure:
        """Each year class against its parents, with the curve."""
        self._need_ages()
        return self._drawn(stock.stock_recruit, ax)

    def selectivity(self, *, ax: Any = None) -> Figure:
        """Each gear's curves at the mode."""
        self._need_ages()
        return self._drawn(stock.selectivity, ax)

    def growth(self, *, ax: Any = None) -> Figure:
        """Length at age, for a structured model with growth."""
        return self._drawn(structure.growth, ax)

    def sexes(self, *, ax: Any = None) -> Figure:
        """The share of females by year and by age, for a model with two sexes."""
        return self._drawn(structure.sexes, ax)

    def length_selectivity(self, *, ax: Any = None) -> Figure:
        """With any retention, for a structured model with growth."""
        return self._drawn(structure.by_length, ax)

    def priors(self, *, ax: Any = None) -> Figure:
        """Each estimated scalar's prior against its posterior."""
        return self._drawn(parameters.priors, ax)

    def data(self, name: str, view: str = "fit", *, ax: Any = None) -> Figure:
        """The fit to one table, such as "cpue". Compositions also have the views "means" and "residuals"."""
        data = data_fit.data_set(self._result, name)
        views = data_fit.views_of(data)
        if view not in views:
            raise InputError(f'The {name} data have no view "{view}". {choices(view, views)}')
        return self._drawn(views[view][0], ax, data)

    def samples(self, name: str, fleet: str, *, ax: Any = None) -> Figure:
        """One fleet's "ages" or "lengths", year by year."""
        return self._drawn(data_fit.samples, ax, data_fit.data_set(self._result, name), fleet)

    def kobe(self, *, ax: Any = None) -> Figure:
        """F/Fmsy against B/Bmsy by year, with the last year's draws."""
        return self._drawn(lambda _: kobe(self._status()), ax)

    def equilibrium(self, *, ax: Any = None) -> Figure:
        """Yield and spawners per recruit, and equilibrium catch, against F."""
        return self._drawn(lambda _: equilibrium(self._status()), ax)

    def weights(self, *, ax: Any = None) -> Figure:
        """The history of reweighting."""
        if "reweighting" not in self._result.tree:
            raise InputError("This fit has not been reweighted. Call .reweight() first.")
        return self._drawn(findings.weights, ax)

    def _need_ages(self) -> None:
        if "selectivity" not in self._result.group("mode_details"):
            raise InputError("This figure needs a model with ages.")
