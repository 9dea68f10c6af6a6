"""`fit.plot`: each figure of the report, on its own."""

from collections.abc import Callable

from ica.assessment.result import Result
from ica.errors import InputError, choices
from ica.management.status import Status
from ica.report import data_fit, findings, parameters, stock, structure
from ica.report.status import equilibrium, kobe
from ica.report.style import Figure


class Plots:
    """Each method returns a Matplotlib figure, to show in a notebook, change, or `savefig`."""

    def __init__(self, result: Result, status: Callable[[], Status]) -> None:
        self._result, self._status = result, status

    def series(self, quantity: str, *others: str) -> Figure:
        """Any of the quantities in `fit.timeseries()`."""
        return stock.series(self._result, quantity, *others)

    def biomass(self) -> Figure:
        """Spawning biomass, or total biomass in a model without ages."""
        return self.series(self._result.main_quantity)

    def depletion(self) -> Figure:
        return self.series("depletion")

    def recruitment(self) -> Figure:
        return self.series("recruits")

    def harvest(self) -> Figure:
        """Each fleet's harvest rate."""
        if "harvest_rate" not in self._result.estimates:
            return self.series("exploitation_rate")
        return stock.harvest(self._result)

    def stock_recruit(self) -> Figure:
        self._need_ages()
        return stock.stock_recruit(self._result)

    def selectivity(self) -> Figure:
        self._need_ages()
        return stock.selectivity(self._result)

    def growth(self) -> Figure:
        """Length at age, for a structured model with growth."""
        return structure.growth(self._result)

    def sexes(self) -> Figure:
        """The share of females by year and by age, for a model with two sexes."""
        return structure.sexes(self._result)

    def length_selectivity(self) -> Figure:
        """With any retention, for a structured model with growth."""
        return structure.by_length(self._result)

    def priors(self) -> Figure:
        """Each estimated scalar's prior against its posterior."""
        return parameters.priors(self._result)

    def data(self, name: str, view: str = "fit") -> Figure:
        """The fit to one table, such as "cpue". Compositions also have the views "means" and "residuals"."""
        data = data_fit.data_set(self._result, name)
        views = data_fit.views_of(data)
        if view not in views:
            raise InputError(f'The {name} data have no view "{view}". {choices(view, views)}')
        return views[view][0](self._result, data)

    def samples(self, name: str, fleet: str) -> Figure:
        """One fleet's "ages" or "lengths", year by year."""
        return data_fit.samples(self._result, data_fit.data_set(self._result, name), fleet)

    def kobe(self) -> Figure:
        return kobe(self._status())

    def equilibrium(self) -> Figure:
        """Yield and spawners per recruit, and equilibrium catch, against F."""
        return equilibrium(self._status())

    def weights(self) -> Figure:
        """The history of reweighting."""
        if "reweighting" not in self._result.tree:
            raise InputError("This fit has not been reweighted. Call .reweight() first.")
        return findings.weights(self._result)

    def _need_ages(self) -> None:
        if "selectivity" not in self._result.group("mode_details"):
            raise InputError("This figure needs a model with ages.")
