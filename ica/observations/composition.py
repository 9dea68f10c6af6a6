"""What age and length compositions share: samples as rows of proportions, each with a sample size."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from ica.config.document import dotted
from ica.config.priors import POSITIVE, LogNormal, Scalar
from ica.config.section import Name, NonNegative, Positive, Section
from ica.data.tables import Column, Table
from ica.errors import InputError, choices, listing
from ica.inference.parameters import Parameter
from ica.observations.base import DataSet, Plan, Stock
from ica.observations.multinomial import EPSILON, Multinomial
from ica.population.history import WHOLE_YEAR
from ica.runtime import of_arrays

_YEARS_OF_SAMPLE_SIZE = 5
MAX_BINS = 500
MAX_CELLS = 50_000_000  # samples × ages × bins
VALUE = Column("value")
SAMPLE_SIZE = Column("n", most=1e9)


class CompositionSettings(Section):
    implied = {"floor": EPSILON}

    floor: Annotated[float, Field(strict=True, ge=1e-100, le=0.01)] | None = None  # added to each predicted share
    max_n: Positive | None = None
    weights: dict[Name, NonNegative] = {}
    pool_below: dict[Name, NonNegative] = {}
    likelihood: Literal["multinomial", "dirichlet_multinomial"] = "multinomial"
    theta: Annotated[Scalar, POSITIVE] = LogNormal(0.0, 1.8)


@dataclass(frozen=True)
class Compositions(DataSet):
    """`cells` holds the fitted rows of the table, each with its `row` and `column` in the arrays."""

    figure = "composition"

    likelihood: Multinomial
    cells: pd.DataFrame

    @property
    def n(self) -> NDArray:
        """[row]: sample sizes as fitted."""
        return np.asarray(self.likelihood.n)

    def _theta(self, values: dict[str, NDArray]) -> NDArray | None:
        """[..., row], or None for a multinomial."""
        return next((values[name][..., np.asarray(index)] for name, index in self.likelihood.theta_index.items()), None)

    def effective_n(self, values: dict[str, NDArray]) -> NDArray:
        theta = self._theta(values)
        return self.n if theta is None else self.used * (1 + theta * self.n) / (1 + theta)

    def simulate(self, predicted: NDArray, values: dict[str, NDArray], rng: np.random.Generator) -> NDArray:
        """A sample size is rounded to a whole number of fish, and to at least one."""
        fish = np.maximum(np.rint(self.n), 1).astype(int)
        if (theta := self._theta(values)) is not None:
            drawn = rng.gamma((theta * fish)[..., None] * predicted)
            predicted = np.where(drawn.sum(axis=-1, keepdims=True) > 0, drawn, predicted)
        # Reversed, because NumPy gives any rounding remainder to the last bin, which may be padding.
        shares = (predicted / predicted.sum(axis=-1, keepdims=True))[..., ::-1]
        return rng.multinomial(fish, shares)[..., ::-1] / fish[:, None]

    def residuals(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        """Pearson residuals."""
        variance = np.maximum(predicted * (1 - predicted), EPSILON)
        return (self.observed - predicted) * np.sqrt(self.effective_n(values)[..., None] / variance)

    def statistic(self, cells: NDArray) -> NDArray:
        """Mean age or length."""
        return np.sum(cells * np.nan_to_num(self.bins), axis=-1)

    def variance(self, predicted: NDArray) -> NDArray:
        """[..., row]: of the age or length of one fish."""
        return self.statistic(predicted * np.nan_to_num(self.bins)) - self.statistic(predicted) ** 2

    def interval(self, predicted: NDArray, values: dict[str, NDArray], z: float) -> tuple[NDArray, NDArray]:
        error = np.sqrt(np.maximum(self.variance(predicted), 0) / np.where(self.used, self.effective_n(values), 1))
        return self.statistic(predicted) - z * error, self.statistic(predicted) + z * error

    def counted(self) -> NDArray:
        return self.n[:, None] * self.observed

    def leaving_out(self, group: str) -> dict[str, Any]:
        return {dotted(self.name, "weights", group): 0}

    def with_sample_sizes(self, n: NDArray) -> Self:
        return replace(self, likelihood=self.likelihood._replace(n=jnp.asarray(n)))


class KeyedCompositions(Compositions):
    """Each sample has a fixed key from ages to its bins."""

    bin_columns: ClassVar[dict[str, str]]  # the table's columns that place a bin, and how bins pool

    @classmethod
    @abstractmethod
    def checked_cells(cls, table: Table, stock: Stock) -> pd.DataFrame:
        """The table's rows, in order of bin within each sample, with each one's age or length as `bin`."""

    @classmethod
    @abstractmethod
    def keys(cls, cells: pd.DataFrame, samples: pd.DataFrame, stock: Stock) -> NDArray:
        """[row, age, bin], summing to 1 over bins."""

    @classmethod
    def sampled_share(cls, stock: Stock) -> NDArray:
        """[year, gear, age]: of the fish that a gear meets."""
        return stock.fates.landed

    @classmethod
    def _recorded_keys(cls, cells: pd.DataFrame, samples: pd.DataFrame, stock: Stock) -> NDArray:
        """[row, age, bin]: what a fish that is met adds to each bin."""
        year, gear = stock.year_index(samples["year"]), stock.gear_index(samples["fleet"])
        weight = np.where(np.isin(stock.gears, stock.sampled_by_weight)[gear, None], stock.weight[year, gear], 1)
        adds = cls.sampled_share(stock)[year, gear] * weight / weight.max(axis=1, keepdims=True)
        return adds[..., None] * cls.keys(cells, samples, stock)

    @classmethod
    def build(cls, table: Table, settings: CompositionSettings, stock: Stock) -> Self:
        table.refuse_unknown("fleet", stock.gears)
        for field in ("weights", "pool_below"):
            for fleet in set(getattr(settings, field)) - set(stock.gears):
                raise InputError(f'{cls.name}.{field}: there is no fleet "{fleet}". {choices(fleet, stock.gears)}')
        notices = stock.check_years(table)
        cells = cls.checked_cells(_with_fish(table, notices), stock).reset_index(drop=True)
        cells = cls._pooled(cells, settings.pool_below)
        by_sample = cells.groupby(["fleet", "year"])
        cells = cells.assign(row=by_sample.ngroup(), column=by_sample.cumcount())
        samples = cells.drop_duplicates("row").reset_index(drop=True)
        shape = (len(samples), cells["column"].max() + 1)
        if shape[1] > MAX_BINS or shape[0] * shape[1] * stock.ages.size > MAX_CELLS:
            raise InputError(
                f"{table.source}: {shape[0]} samples of up to {shape[1]} bins are past the limits of {MAX_BINS} "
                f"bins and {MAX_CELLS:,} samples × bins × ages. Use wider bins."
            )
        observed, bins = np.zeros(shape), np.full(shape, np.nan)
        observed[cells["row"], cells["column"]] = cells["value"] / by_sample["value"].transform("sum")
        bins[cells["row"], cells["column"]] = cells["bin"]

        weight = samples["fleet"].map(lambda fleet: settings.weights.get(fleet, 1.0)).astype(float)
        n = (samples["n"].clip(upper=settings.max_n) * weight * (samples["year"] <= stock.last_observation)).to_numpy()
        label = samples["fleet"] + " " + samples["year"].astype(str)
        rows = pd.DataFrame({"group": samples["fleet"], "year": samples["year"], "label": label, "used": n > 0})
        gear, key = stock.gear_index(samples["fleet"]), cls._recorded_keys(cells, samples, stock)
        parameters, theta_index = cls._thetas(settings, rows)
        is_survey = gear >= len(stock.fleets)
        when = stock.year_index(samples["year"]), stock.season[gear], gear
        survey_time = np.where(is_survey, stock.timing[gear], WHOLE_YEAR) if is_survey.any() else None
        floor = np.full((len(rows), 1), settings.or_implied("floor"))
        by_bin = key, observed, np.log(observed + floor), np.isfinite(bins) * 1.0
        likelihood = of_arrays(Multinomial, *when, survey_time, *by_bin, n, floor, theta_index)
        reach = np.einsum("ra,rab->rb", stock.selected[gear], key)
        for sample in label[~reach.any(axis=1)]:
            raise InputError(f"{table.source}: the model has no such fish for {sample}. Check the releases table.")
        stray = (observed > 0) & (reach <= EPSILON) & (n > 0)[:, None]
        notices += cls._stray_fish(table.source, rows, bins, stray)
        return cls(likelihood, rows, observed, bins, parameters, notices, cells)

    @classmethod
    def _pooled(cls, cells: pd.DataFrame, limits: dict[str, float]) -> pd.DataFrame:
        """A fleet's bins up to its limit become one, which means and figures place at the last of them."""
        pooled = (cells["bin"] <= cells["fleet"].map(limits).astype(float)).to_numpy()
        place = pd.Series(np.where(pooled, -1, np.arange(len(cells))), cells.index, name="place")
        how = {"value": "sum", "n": "first", "bin": "last", **cls.bin_columns}
        return cells.groupby(["fleet", "year", place]).agg(how).droplevel("place").reset_index()

    @classmethod
    def _thetas(cls, settings: CompositionSettings, rows: pd.DataFrame) -> tuple[list[Parameter], dict[str, NDArray]]:
        if settings.likelihood == "multinomial":
            return [], {}
        variable, in_use = f"{cls.component}_theta", rows.groupby("group")["used"].any()
        parameters = [
            Parameter.of(settings, f"{cls.name}.theta", guess=1.0, variable=variable, label=fleet).unless(not used)
            for fleet, used in in_use.items()
        ]
        return parameters, {variable: in_use.index.get_indexer(rows["group"])}

    @classmethod
    def _stray_fish(cls, source: str, rows: pd.DataFrame, bins: NDArray, stray: NDArray) -> list[str]:
        found = rows.iloc[np.nonzero(stray)[0]].assign(size=bins[stray])
        return [
            f'{source}: fleet "{name}" has fish at {cls.component} '
            f"{listing(f'{s:g}' for s in np.unique(part['size']))}, "
            f"where the model lets it catch none (in {listing(part['year'].unique(), most=5)}). Check the fleet's ages."
            for name, part in found.groupby("group")
        ]

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        cells = self.cells.assign(value=observed[self.cells["row"], self.cells["column"]])
        return cells.loc[self.used[cells["row"]], list(table.rows)]

    def planned(self, stock: Stock) -> Plan | None:
        """Each fleet's latest bins, the last year's growth, and its mean n over its last five samples."""
        rows = self._latest()
        cells = self.cells[self.cells["row"].isin(rows)].reset_index(drop=True)
        cells = cells.assign(row=np.searchsorted(rows, cells["row"]), year=stock.last_year)
        key = self._recorded_keys(cells, cells.drop_duplicates("row"), stock)
        sizes = self.rows.assign(n=self.n)[self.used].groupby("group").tail(_YEARS_OF_SAMPLE_SIZE)
        likelihood = jax.tree.map(lambda by_row: np.asarray(by_row)[rows], self.likelihood)._replace(
            year=np.full(rows.size, -1),
            key=np.pad(key, ((0, 0), (0, 0), (0, self.bins.shape[1] - key.shape[2]))),
            n=sizes.groupby("group")["n"].mean()[self.rows["group"].iloc[rows]].to_numpy(),
        )
        return Plan(replace(self._with_rows(rows, likelihood), cells=cells))


def _with_fish(table: Table, notices: list[str]) -> Table:
    by_sample = table.rows.groupby(["fleet", "year"])
    table.refuse(
        table.rows["n"] != by_sample["n"].transform("first"),
        'n differs between the rows of fleet "{fleet}" in {year}. Repeat the sample size on each row.',
    )
    total = by_sample["value"].transform("sum")
    if (empty := table.rows[((total == 0) & (table.rows["n"] > 0)).to_numpy()]).size:
        samples = listing(dict.fromkeys(empty["fleet"] + " " + empty["year"].astype(str)))
        notices.append(f"{table.source}: samples with no fish are left out: {samples}.")
    sampled = table.rows[((total > 0) & (table.rows["n"] > 0)).to_numpy()]
    if sampled.empty:
        raise InputError(f"{table.source}: every sample has no fish or n = 0. Remove the table.")
    return Table(table.source, sampled)


def follows_in_sample(rows: pd.DataFrame) -> pd.Series:
    """Whether each row belongs to the same sample as the row before."""
    return rows.duplicated(["fleet", "year"])
