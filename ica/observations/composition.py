"""What age and length compositions share: samples as rows of proportions, and the multinomial."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.special import gammaln
from numpy.typing import NDArray

from ica.config.section import Name, NonNegative, Positive, Section
from ica.data.tables import Column, Table
from ica.errors import InputError, choices, listing
from ica.inference.parameters import Values
from ica.observations.base import DataSet, Stock
from ica.population.history import History

EPSILON = 1e-6
MAX_BINS = 500
MAX_CELLS = 50_000_000  # samples × ages × bins
VALUE = Column("value")
SAMPLE_SIZE = Column("n", most=1e9)


class CompositionSettings(Section):
    max_n: Positive | None = None
    weights: dict[Name, NonNegative] = {}  # noqa: RUF012 (pydantic copies defaults)


class Multinomial(NamedTuple):
    year: Array
    season: Array
    fleet: Array
    key: Array  # [row, age, bin]: the share of each age that is recorded in each bin
    observed: Array  # [row, bin]: proportions
    in_sample: Array  # [row, bin]: 0 in padding
    n: Array  # [row]: after the cap and the weight

    def calibrate(self, history: History, values: Values) -> Values:
        return {}

    def predict(self, history: History, values: Values) -> Array:
        vulnerable = history.vulnerable(self.year, self.season, self.fleet)
        return jnp.einsum("ra,rab->rb", vulnerable / jnp.sum(vulnerable, axis=1, keepdims=True), self.key)

    def score(self, predicted: Array, values: Values) -> Array:
        """Zero at a perfect fit, and finite where a bin is predicted empty."""
        log_ratio = jnp.log((self.observed + EPSILON) / (predicted + EPSILON))
        return self.n * jnp.sum(self.observed * log_ratio, axis=1)

    def log_density(self, predicted: Array, values: Values) -> Array:
        """Gamma functions extend the multinomial to counts that are not whole."""
        counts = self.n[:, None] * self.observed
        total = 1 + EPSILON * jnp.sum(self.in_sample, axis=1, keepdims=True)
        by_bin = counts * jnp.log((predicted + EPSILON) / total) - gammaln(counts + 1)
        return gammaln(self.n + 1) + jnp.sum(by_bin, axis=1)


@dataclass(frozen=True)
class Compositions(DataSet):
    """`cells` holds the fitted rows of the table, each with its `row` and `column` in the arrays."""

    figure = "composition"
    unit: ClassVar[str]

    likelihood: Multinomial
    cells: pd.DataFrame

    @classmethod
    @abstractmethod
    def checked_cells(cls, table: Table, stock: Stock) -> pd.DataFrame:
        """The table's rows, in order of bin within each sample, with each one's age or length as `bin`."""

    @classmethod
    @abstractmethod
    def keys(cls, cells: pd.DataFrame, samples: pd.DataFrame, stock: Stock) -> NDArray:
        """[row, age, bin], summing to 1 over bins."""

    @classmethod
    def build(cls, table: Table, settings: CompositionSettings, stock: Stock) -> Self:
        table.refuse_unknown("fleet", stock.fleets)
        notices = stock.check_years(table)
        for fleet in set(settings.weights) - set(stock.fleets):
            raise InputError(f'{cls.name}.weights: there is no fleet "{fleet}". {choices(fleet, stock.fleets)}')
        by_sample = table.rows.groupby(["fleet", "year"])
        table.refuse(
            table.rows["n"] != by_sample["n"].transform("first"),
            'n differs between the rows of fleet "{fleet}" in {year}. Repeat the sample size on each row.',
        )
        total = by_sample["value"].transform("sum")
        if (empty := table.rows[(total == 0) & (table.rows["n"] > 0)]).size:
            samples = listing(dict.fromkeys(empty["fleet"] + " " + empty["year"].astype(str)))
            notices.append(f"{table.source}: samples with no fish are left out: {samples}.")
        sampled = Table(table.source, table.rows[((total > 0) & (table.rows["n"] > 0)).to_numpy()])
        if sampled.rows.empty:
            raise InputError(f"{table.source}: every sample has no fish or n = 0. Remove the table.")

        cells = cls.checked_cells(sampled, stock).reset_index(drop=True)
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
        n = (samples["n"].clip(upper=settings.max_n) * weight * (samples["year"] <= stock.last_year)).to_numpy()
        fleet = stock.fleet_index(samples["fleet"])
        year, key = stock.year_index(samples["year"]), cls.keys(cells, samples, stock)
        likelihood = Multinomial(*map(jnp.asarray, (year, stock.season[fleet], fleet, key, observed, np.isfinite(bins) * 1.0, n)))
        label = samples["fleet"] + " " + samples["year"].astype(str)
        rows = pd.DataFrame({"group": samples["fleet"], "year": samples["year"], "label": label, "used": n > 0})
        reachable = np.einsum("ra,rab->rb", stock.selected[fleet], key) > EPSILON
        stray = pd.DataFrame(np.argwhere((observed > 0) & ~reachable & (n > 0)[:, None]), columns=["row", "bin"])
        for name, found in stray.groupby(rows["group"][stray["row"]].to_numpy()):
            sizes = listing(f"{size:g}" for size in np.unique(bins[found["row"], found["bin"]]))
            notices.append(
                f'{table.source}: fleet "{name}" has fish at {cls.unit} {sizes}, where the model lets it catch '
                f"none (in {listing(rows['year'][found['row']].unique(), most=5)}). Check the fleet's ages."
            )
        return cls(likelihood, rows, observed, bins, [], notices, cells)

    @property
    def n(self) -> NDArray:
        """[row]: sample sizes as fitted."""
        return np.asarray(self.likelihood.n)

    def simulate(self, predicted: NDArray, values: dict[str, NDArray], rng: np.random.Generator) -> NDArray:
        """A sample size is rounded to a whole number of fish, and to at least one."""
        fish = np.maximum(np.rint(self.n), 1).astype(int)
        # Reversed, because NumPy gives any rounding remainder to the last bin, which may be padding.
        shares = (predicted / predicted.sum(axis=-1, keepdims=True))[..., ::-1]
        return rng.multinomial(fish, shares)[..., ::-1] / fish[:, None]

    def residuals(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        """Pearson residuals."""
        variance = np.maximum(predicted * (1 - predicted), EPSILON)
        return (self.observed - predicted) * np.sqrt(self.n[:, None] / variance)

    def statistic(self, cells: NDArray) -> NDArray:
        """Mean age or length."""
        return np.sum(cells * np.nan_to_num(self.bins), axis=-1)

    def variance(self, predicted: NDArray) -> NDArray:
        """[..., row]: of the age or length of one fish."""
        return self.statistic(predicted * np.nan_to_num(self.bins)) - self.statistic(predicted) ** 2

    def interval(self, predicted: NDArray, values: dict[str, NDArray], z: float) -> tuple[NDArray, NDArray]:
        error = np.sqrt(np.maximum(self.variance(predicted), 0) / np.where(self.used, self.n, 1))
        return self.statistic(predicted) - z * error, self.statistic(predicted) + z * error

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        cells = self.cells.assign(value=observed[self.cells["row"], self.cells["column"]])
        return cells.loc[self.used[cells["row"]], list(table.rows)]


def follows_in_sample(rows: pd.DataFrame) -> pd.Series:
    """Whether each row belongs to the same sample as the row before."""
    return rows.duplicated(["fleet", "year"])
