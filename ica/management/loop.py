"""The closed loop for one batch of replicates: decide, fish, observe, and again.

Every kind of procedure goes through this one loop. Each year is one compiled step over all the replicates.
"""

import zlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import ndtr

from ica.config.plan import DecisionSettings, PlanSettings
from ica.errors import InputError
from ica.inference.parameters import Values
from ica.management.batching import rows
from ica.management.data import Data, Observer
from ica.management.procedures import Order, Procedure, catch_order
from ica.observations.base import Likelihood
from ica.observations.composition import Compositions
from ica.observations.lognormal import IndexData, log_sd_of
from ica.population.history import History
from ica.population.operating import AgedStock, Operating, Pool, Record, scaled_to

_BLOCK = 32


@dataclass(frozen=True)
class Batch:
    """Arrays have a row for each of the `count` replicates, and then padding."""

    first: int  # the number of its first replicate, which decides its random numbers
    count: int
    seed: int
    plan: PlanSettings
    level: int
    procedure: Procedure
    past_years: NDArray
    fleets: list[str]
    stock: Operating
    values: dict[str, NDArray]
    recent: History | None
    observers: dict[str, Observer]
    points: dict[str, NDArray]
    shares: NDArray
    open: NDArray  # [fleet]
    unreported: NDArray  # [fleet]: true catch over reported catch
    reported: NDArray  # [replicate, year]


def _stream(name: str) -> int:
    return zlib.crc32(name.encode())


def normals(batch: Batch, name: str, *shape: int) -> NDArray:
    """[year, replicate, ...]. A replicate's numbers depend on the seed, its number and `name`, and on nothing else."""
    size, years = len(batch.shares), batch.plan.years + 1
    blocks = range(batch.first // _BLOCK, (batch.first + size - 1) // _BLOCK + 1)
    drawn = [
        np.random.default_rng([batch.seed, _stream(name), block]).normal(size=(years, _BLOCK, *shape))
        for block in blocks
    ]
    return np.concatenate(drawn, axis=1)[:, batch.first % _BLOCK :][:, :size]


@partial(jax.jit, static_argnames="is_catch")
def _year(
    likelihoods: dict[str, Likelihood], draws: tuple[Operating, Values, History | None, Array, Array], is_catch: bool
) -> tuple[Any, Record, dict[str, Array], Any]:
    def one(stock: Operating, values: Values, recent: History | None, order: Array, innovation: Array) -> Any:
        after, record, outcome = stock.year(order, is_catch, innovation)
        # Only what changes goes back, which saves copying the rest each year.
        moved = (
            {"state": after.state, "residual": after.residual}
            if not isinstance(after, Pool)
            else {"biomass": after.biomass}
        )
        if recent is None or isinstance(stock, Pool):
            return moved, record, {}, None
        years = jax.tree.map(
            lambda old, new: jnp.concatenate([old[1:], new[None]]), recent[:2], (stock.conditions, outcome)
        )
        history = recent._replace(conditions=years[0], outcome=years[1])
        predicted = {name: likelihood.predict(history, values) for name, likelihood in likelihoods.items()}
        return moved, record, predicted, history if len(history.numbers) > 1 else None

    return jax.vmap(one)(*draws)


@jax.jit
@jax.vmap
def _scaled_to(stock: Operating, f: Array, rate: Array) -> Array:
    return scaled_to(stock, f, rate)


class _Run:
    """The state of a batch between years. It is the `Situation` that a procedure gets."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.count, self.points, self.ahead = batch, batch.count, batch.points, 0
        stock = batch.stock
        if not isinstance(stock, Pool) and batch.level < 3:
            stock = stock._replace(curve=stock.curve._replace(sigma=0 * stock.curve.sigma))
        self.stock, self.values, self.recent = jax.device_put((stock, batch.values, batch.recent))
        self.likelihoods = jax.device_put(
            {name: observer.plan.data.likelihood for name, observer in batch.observers.items()}
        )
        self.spawns_late = not isinstance(stock, Pool) and stock.conditions.rules.spawns_late
        self.innovations, self.size = normals(batch, "recruitment"), len(batch.shares)
        self.fleets, self.open = batch.fleets, batch.open
        if (pool := batch.points.get("past_recruits")) is not None:
            # The curve's SD is 1 here, so this innovation gives exactly the year class that is picked.
            picked = np.minimum(ndtr(self.innovations) * pool.shape[1], pool.shape[1] - 1).astype(int)
            self.innovations = np.log(pool[np.arange(self.size), picked] / pool.mean(axis=1)) + 0.5
        if isinstance(stock, AgedStock) and stock.survival_sd is not None and batch.level >= 3:
            survival = normals(batch, "survival", stock.survival_sd.shape[-1] - 1)
            self.innovations = np.concatenate([self.innovations[..., None], survival], axis=-1)
        self.last_reported, self.last_limit = batch.reported[: batch.count, -1], batch.reported[:, -1]
        self.catch = self._with_room(batch.reported)
        self.observed = {
            name: {series: self._with_room(past[None]) for series, past in observer.past.items()}
            for name, observer in batch.observers.items()
        }
        self.errors = {
            name: normals(batch, name, *observer.plan.data.observed.shape)
            for name, observer in batch.observers.items()
            if isinstance(observer.plan.data, IndexData) and batch.level > 1
        }

    def _with_room(self, past: NDArray) -> NDArray:
        """The past, between blanks for the years to come and as many before, so that every view has one length."""
        before, after = self.batch.plan.years + self.batch.plan.decisions.lag, self.batch.plan.years + 1
        series = np.full((self.size, before + past.shape[1] + after, *past.shape[2:]), np.nan)
        series[:, before:-after] = past
        return series

    @property
    def year(self) -> int:
        return int(self.batch.past_years[-1]) + 1 + self.ahead

    @property
    def _now(self) -> int:
        return self.batch.plan.years + self.batch.plan.decisions.lag + self.batch.past_years.size + self.ahead

    def data(self) -> Data:
        lag, length = self.batch.plan.decisions.lag, self.batch.past_years.size + self.batch.plan.years
        seen = slice(self._now - lag + 1 - length, self._now - lag + 1)
        observed = jax.tree.map(lambda series: series[:, seen], self.observed)
        bins = {name: observer.bins for name, observer in self.batch.observers.items()}
        return Data(
            self.year, np.arange(1 - length, 1) + self.year - lag, self.last_limit, self.catch[:, seen], observed, bins
        )

    def _by_fleet(self, order: Order) -> NDArray:
        """[replicate, fleet], with padding."""
        batch, amount = self.batch, order.amount[np.minimum(np.arange(self.size), self.count - 1)]
        by_fleet = amount[:, None] * batch.shares if amount.ndim == 1 else amount * batch.open
        return by_fleet if order.f is None else np.asarray(_scaled_to(self.stock, order.f, by_fleet))

    def _step(self, asked: NDArray, is_catch: bool) -> tuple[Any, Record, dict[str, Array], Any]:
        draws = (self.stock, self.values, self.recent, asked, self.innovations[self.ahead])
        return _year(self.likelihoods, draws, is_catch)

    def spawners(self, order: Order) -> NDArray:
        return np.asarray(self._step(self._by_fleet(order), order.is_catch)[1]["ssb"])

    def catch_under(self, order: Order) -> NDArray:
        """[replicate, fleet]: what an order would take, if it were followed exactly."""
        return np.asarray(self._step(self._by_fleet(order), order.is_catch)[1]["catch"])[: self.count]

    def advance(self, order: Order, error: NDArray) -> dict[str, NDArray]:
        batch, by_fleet = self.batch, self._by_fleet(order)
        asked = by_fleet * batch.unreported * error[:, None]
        moved, record, predicted, recent = self._step(asked, order.is_catch)
        self.stock, self.recent = self.stock._replace(**moved), self.recent if recent is None else recent
        taken = np.asarray(record["catch"])
        self.catch[:, self._now] = np.sum(taken / batch.unreported, axis=1)
        self.last_limit = by_fleet.sum(axis=1) if order.is_catch else self.catch[:, self._now]
        for name, observer in batch.observers.items():
            self._observe(name, observer, np.asarray(predicted[name]), taken)
        self.ahead += 1
        short = asked.sum(axis=1) - taken.sum(axis=1) if order.is_catch else np.zeros(self.size)
        return jax.device_get(record) | {
            "catch_limit": self.last_limit,
            "shortfall": short * (short > 1e-7 * asked.sum(axis=1)),
        }

    def _observe(self, name: str, observer: Observer, predicted: NDArray, taken: NDArray) -> None:
        data, batch, observed = observer.plan.data, self.batch, predicted
        if name in self.errors:
            assert isinstance(data, IndexData)
            observed = data.perturbed(predicted, batch.values, self.errors[name][self.ahead])
        elif batch.level > 1:
            # These use up a varying count of random numbers, so each replicate and year has a stream of its own.
            observed = predicted.copy()
            for index in range(self.count):
                rng = np.random.default_rng([batch.seed, _stream(observer.name), batch.first + index, self.ahead])
                observed[index] = data.simulate(predicted[index], rows(batch.values, index), rng)
        for series, values in observer.series(observed).items():
            if isinstance(data, Compositions) and series in batch.fleets:
                values = np.where(taken[:, [batch.fleets.index(series)]] > 0, values, np.nan)
            self.observed[name][series][:, self._now] = values


def run_batch(batch: Batch) -> dict[str, NDArray]:
    """[replicate, year, ...], with one year more than the plan's, which shows the stock that the last leaves."""
    run, plan, procedure = _Run(batch), batch.plan, batch.procedure
    sd = log_sd_of(plan.catch.implementation_cv)
    errors = np.exp(sd * normals(batch, "implementation") - sd**2 / 2) if sd else np.ones((plan.years + 1, run.size))
    interim, records, order = plan.interim_span, [], Order(np.zeros(0))
    has_limits = plan.decisions != DecisionSettings(lag=plan.decisions.lag)
    for ahead in range(plan.years + 1):
        if ahead < interim:
            order = _interim(batch)
        elif not (procedure.feedback or (procedure._is_rule and has_limits)):
            order = procedure.order(run)
        elif (ahead - interim) % plan.decisions.interval == 0 and (ahead < plan.years or not procedure.feedback):
            order = procedure.order(run)
            catch = _checked(order.amount, batch, run.year) if order.is_catch else run.catch_under(order)
            catch = catch * (batch.open if catch.ndim > 1 else 1)
            last, shares = run.last_limit[: batch.count], batch.shares[: batch.count]
            order = Order(_within_limits(catch, last, shares, plan.decisions))
        records.append(run.advance(order, errors[ahead]))
    return rows(
        {name: np.stack([record[name] for record in records], axis=1) for name in records[0]}, slice(batch.count)
    )


def _interim(batch: Batch) -> Order:
    if "interim_rate" in batch.points:
        return Order(batch.points["interim_rate"], is_catch=False)
    if batch.plan.interim_catch is not None:
        return catch_order(batch.plan.interim_catch, batch.fleets, batch.open, batch.count)
    years = batch.plan.mean_catch_years if batch.plan.interim == "mean_catch" else 1
    return Order(batch.reported[: batch.count, -years:].mean(axis=1))


def _checked(catch: NDArray, batch: Batch, year: int) -> NDArray:
    if catch.shape[1:] not in ((), (1,), (len(batch.fleets),)):
        raise InputError(
            f"The procedure gave {catch[0].size} numbers in {year}. Give one catch, "
            f"or one for each of the {len(batch.fleets)} fleets."
        )
    for replicate in np.flatnonzero(~(np.isfinite(catch) & (catch >= 0)).reshape(len(catch), -1).all(axis=1)):
        raise InputError(
            f"The procedure gave a catch of {catch[replicate]} in {year}, in replicate {batch.first + replicate + 1}. "
            "It must be finite, and 0 or more."
        )
    return catch[:, 0] if catch.shape[1:] == (1,) else catch


def _within_limits(catch: NDArray, last: NDArray, shares: NDArray, limits: DecisionSettings) -> NDArray:
    """The limits act on the total. A procedure's own split is kept."""
    total = catch if catch.ndim == 1 else catch.sum(axis=1)
    allowed = np.where(np.abs(total - last) < limits.min_change, last, total)
    if limits.max_change is not None:
        allowed = np.clip(allowed, last - limits.max_change, last + limits.max_change)
    if limits.max_relative_change is not None:
        allowed = np.clip(allowed, last * (1 - limits.max_relative_change), last * (1 + limits.max_relative_change))
    allowed = allowed.clip(0, limits.max_catch)
    if catch.ndim == 1:
        return allowed
    return allowed[:, None] * np.where(total[:, None] > 0, catch / np.maximum(total, 1e-300)[:, None], shares)
