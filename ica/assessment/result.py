"""A fit: the model that it came from, and its results as one labelled tree."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ica.assessment.base import Assessment, select
from ica.errors import InputError

CONVERGED = "converged"
INTERVAL = (0.05, 0.95)


def status_of(problems: list[str]) -> str:
    return "not converged: " + "; ".join(problems) if problems else CONVERGED


def marked(frame: pd.DataFrame, problems: list[str]) -> pd.DataFrame:
    """A table that leaves a failed fit says so in a column: `status`, or `fit_status` if that is taken."""
    return frame.assign(**{"fit_status" if "status" in frame else "status": status_of(problems)}) if problems else frame


def _evenly(most: int, count: int) -> NDArray:
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)


def as_group(frame: pd.DataFrame) -> xr.Dataset:
    """A table in a form that netCDF can hold."""
    columns = {name: frame[name].to_numpy(None if frame[name].dtype.kind in "biuf" else str) for name in frame}
    return xr.Dataset({name: ("row", values) for name, values in columns.items()})


def as_frame(group: xr.DataTree) -> pd.DataFrame:
    return pd.DataFrame({name: variable.to_numpy() for name, variable in group.data_vars.items()})


@dataclass(frozen=True, eq=False)
class Result:
    """`summary` is what summary.json holds. docs/outputs.md lists the groups of `tree`."""

    assessment: Assessment
    tree: xr.DataTree
    summary: dict[str, Any]
    known_hessian: NDArray | None = None

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def problems(self) -> list[str]:
        return [] if self.converged else [self.status.partition(": ")[2]]

    @property
    def sampled(self) -> bool:
        return "posterior" in self.tree

    @property
    def bootstrapped(self) -> bool:
        return "bootstrap" in self.tree.children["coordinates"]

    @property
    def notices(self) -> list[str]:
        return self.summary["notices"]

    def group(self, name: str) -> xr.Dataset:
        return self.tree.children[name].to_dataset()

    def table(self, name: str) -> pd.DataFrame:
        return as_frame(self.tree.children[name])

    @property
    def position(self) -> NDArray:
        """The mode."""
        return self._positions("mode")

    @property
    def draw_positions(self) -> NDArray:
        """[chain, draw, coordinate]."""
        self.need_draws()
        return self._positions("draws")

    def stored_draws(self, source: str) -> NDArray:
        """[sample, coordinate], from the "posterior" or the "bootstrap"."""
        if source == "posterior":
            return self.draw_positions.reshape(-1, self.position.size)
        if not self.bootstrapped:
            raise InputError("This fit has no bootstrap replicates. Call .bootstrap() first.")
        return self._positions("bootstrap")

    def thinned(self, most: int, source: str = "posterior") -> NDArray:
        """Draws spread evenly over all."""
        flat = self.stored_draws(source)
        return flat[_evenly(most, len(flat))]

    def spread_evenly(self, most: int) -> NDArray:
        """The numbers of the posterior's draws that `thinned` gives."""
        return _evenly(most, self.summary["chains"] * self.summary["draws"])

    def _positions(self, name: str) -> NDArray:
        # By name, so that a stored fit outlives a change in the order of coordinates.
        coordinates = self.assessment.target.coordinates
        stored = self.group("coordinates")[name].reindex(coordinate=coordinates.names.astype(str))
        return np.where(coordinates.free, stored.to_numpy(), coordinates.start)

    @cached_property
    def hessian(self) -> NDArray:
        """At the mode. It is not stored, being large and quick to compute."""
        if self.known_hessian is not None:
            return self.known_hessian
        self.assessment.need_functions()
        return self.assessment.hessian(self.position)

    @property
    def on_bound(self) -> NDArray:
        return np.isin(self.assessment.target.coordinates.names, self.summary["on_bound"])

    def need_draws(self) -> None:
        if not self.sampled:
            raise InputError("This fit holds only the mode. Call .sample(), or fit without --map-only.")

    def draws(self) -> xr.Dataset:
        self.need_draws()
        return self.group("posterior").merge(self.group("derived"))

    @cached_property
    def estimates(self) -> xr.Dataset:
        """Every quantity along `statistic`: mode, se, median, lower and upper.

        The 90% interval is the posterior's where there are draws, and else the normal approximation's.
        """
        at_mode = self.group("mode").reindex(statistic=["mode", "se", "median", "lower", "upper"])
        if not self.sampled:
            return at_mode
        quantiles = self.draws().quantile([0.5, *INTERVAL], dim=("chain", "draw"), skipna=False)
        from_draws = quantiles.rename(quantile="statistic").assign_coords(statistic=["median", "lower", "upper"])
        return xr.concat([at_mode.sel(statistic=["mode", "se"]), from_draws], "statistic")

    @property
    def yearly(self) -> list[str]:
        """The quantities that have one value a year."""
        mode = self.group("mode")
        return [str(name) for name, series in mode.data_vars.items() if set(series.dims) == {"year", "statistic"}]

    @property
    def main_quantity(self) -> str:
        return "ssb" if "ssb" in self.yearly else "biomass"

    def mode_only(self) -> "Result":
        """Without the draws. It stays failed if they had not converged."""
        groups = {name: self.group(name) for name in self.tree.children if "draw" not in self.tree[name].dims}
        groups["coordinates"] = self.group("coordinates")[["mode"]]
        return replace(self, tree=xr.DataTree.from_dict(groups))

    def marked(self, frame: pd.DataFrame) -> pd.DataFrame:
        return marked(frame, self.problems)

    def timeseries(self) -> pd.DataFrame:
        columns = ["mode", "median", "lower", "upper"]
        parts = [
            self.estimates[name].to_series().unstack("statistic")[columns].reset_index().assign(quantity=name)
            for name in self.yearly
        ]
        return self.marked(
            pd.concat(parts, ignore_index=True)[["year", "quantity", *columns]].rename_axis(columns=None)
        )

    def headline(self) -> pd.DataFrame:
        """The estimated scalars and the last year's state, with their convergence where there are draws."""
        estimates, rows = self.estimates, {}
        for parameter in self.assessment.parameters:
            if parameter.estimated:
                rows[parameter.name] = select(estimates, parameter).to_series()
        last = int(estimates["year"][-1])
        for name, values in estimates.data_vars.items():
            if values.dims == ("statistic",):
                rows.setdefault(str(name), values.to_series())
            elif {"index", "regime"} & set(values.dims):
                rows |= {
                    f"{name}[{label}]": row for label, row in values.transpose(..., "statistic").to_pandas().iterrows()
                }
            elif name in ("ssb", "depletion", "biomass", "recruits"):
                rows[f"{name}[{last}]"] = values.sel(year=last).to_series()
        table = pd.DataFrame(rows).T.rename_axis(index="quantity", columns=None)
        if self.sampled:
            table = table.join(self.table("convergence").set_index("quantity"))
        else:
            table = table.drop(columns="median" if self.assessment.bayesian or self.bootstrapped else table.columns[1:])
        notes = dict.fromkeys(self.summary["on_bound"], "mode on a bound")
        notes |= dict.fromkeys(self.summary["not_estimable"], "not estimable")
        if notes.keys() & set(table.index):
            table["note"] = [notes.get(name, "") for name in table.index]
        return self.marked(table)
