"""The settings of recruitment, settling and movement, as functions of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.linalg import helmert

from ica.assessment.bias_ramp import bias_by_year
from ica.assessment.structured.make_up import MakeUp
from ica.config.document import dotted
from ica.config.priors import CORRELATION, FRACTION, POSITIVE, REAL, STEEPNESS, Domain
from ica.config.structured.biology import DeviationYears
from ica.errors import InputError
from ica.inference.registry import Registry
from ica.inference.schedule import Schedule
from ica.inference.target import Coordinates
from ica.population.recruitment import Shape, StockRecruit, ar1_next
from ica.runtime import of_arrays

_STEEPNESS = {"ricker": Domain(0.2, 100.0), "survival": Domain(-1e-300, 1.0, includes_upper=True)}


class YearClasses(NamedTuple):
    """Arrays are by year, from the oldest age's year of birth in the first year."""

    basis: Array  # [year, coordinate]
    bias: Array  # the share of −σ²/2 that applies
    emphasis: Array  # of each deviation's penalty, and 0 where there is none
    follows: Array  # 1 where the year before has a deviation too
    log_sigma_count: Array  # how many times ln σ counts, for each whole share of the bias
    whole_bias: Array  # that of a posterior
    is_repeated: Array  # 1 where the deviation multiplies the recruits, after it has acted on their survival

    def penalty(self, deviations: Array, sigma: Array, rho: Array) -> Array:
        rho = rho * self.follows
        squares = (deviations - rho * jnp.roll(deviations, 1)) ** 2 / (1 - rho**2)
        return self.emphasis @ squares / (2 * sigma**2) + self.log_sigma_count @ self.bias * jnp.log(sigma)

    def drawn(self, key: Array, sigma: Array, rho: Array) -> Array:
        """[coordinate], from the prior."""

        def next_year(before: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            return (deviation := ar1_next(before, year[0], sigma, rho * year[1])), deviation

        noise = jax.random.normal(key, self.follows.shape)
        return jax.lax.scan(next_year, jnp.zeros(()), (noise, self.follows))[1] @ self.basis


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Renewal:
    shape: Shape
    schedule: Schedule  # ln R0, steepness, power, σ, ρ and the regime
    state_of: Array  # [year], from the year before the first
    year_classes: YearClasses
    regime_emphasis: Array
    has_power: bool = field(metadata={"static": True})
    has_regime: bool = field(metadata={"static": True})

    def curves(self, terms: Array, unfished_per_recruit: Array) -> StockRecruit:
        """By year, from the year before the first."""
        log_r0, steepness, power, sigma, rho, regime = self.schedule(terms)[self.state_of].T
        r0 = jnp.exp(log_r0)
        further = {"power": power if self.has_power else None, "regime": regime if self.has_regime else None}
        return StockRecruit(self.shape, r0 * unfished_per_recruit, r0, steepness, sigma, rho, **further)


def build_renewal(
    make_up: MakeUp, registry: Registry, years: NDArray, starts: Mapping[str, float]
) -> tuple[Renewal, Coordinates]:
    given = make_up.settings.recruitment
    domains = {
        "log_R0": REAL,
        "steepness": _STEEPNESS.get(given.curve, STEEPNESS),
        "power": POSITIVE,
        "sigma": POSITIVE,
        "rho": CORRELATION,
        "regime": REAL,
    }
    fields: list[str | float] = [
        registry.add(f"recruitment.{key}", getattr(given, key), domain, key.replace("sigma", "sigma_R"))
        if getattr(given, key)
        else float(key != "regime")
        for key, domain in domains.items()
    ]
    if registry.schedule(fields[3:5]).state_of.any():
        raise InputError("recruitment: sigma and rho cannot vary over time.")
    year_classes, coordinates = _year_classes(make_up, years, registry.last_year, starts)
    has_regime = given.regime is not None
    arrays = (*registry.schedule(fields, registry.years), year_classes, np.float64(given.regime_emphasis * has_regime))
    shape = Shape(given.curve, added=given.added_spawners, bias_twice=given.bias_twice)
    return of_arrays(Renewal, shape, *arrays, has_power=given.power is not None, has_regime=has_regime), coordinates


def _year_classes(
    make_up: MakeUp, years: NDArray, last_year: int, starts: Mapping[str, float]
) -> tuple[Any, Coordinates]:
    given, born = make_up.settings.recruitment, np.arange(years[0] - make_up.ages[-1], years[-1] + 1)
    main = DeviationYears(years=(int(years[0]), int(years[-1]))) if given.main is None else given.main
    groups = {"early": given.early, "main": None if main == "none" else main, "late": given.late}
    bases, parts, (emphasis, exists, is_biased) = [np.zeros((born.size, 0))], [], np.zeros((3, born.size))
    wanted = np.array([starts.get(f"recruitment_deviation[{year}]", 0.0) for year in born])
    for name, group in groups.items():
        if not isinstance(group, DeviationYears):
            continue
        inside = (born >= group.years[0]) & (born <= group.years[1])
        if group.years[0] < born[0] or group.years[1] > born[-1] or exists[np.argmax(inside) :].any():
            raise InputError(
                f"recruitment.{name}: its years must lie from {born[0]} to {born[-1]}, after any earlier group."
            )
        counts = inside & (born <= last_year)
        basis = np.eye(born.size)[:, inside] * counts[:, None]
        names = [f"recruitment_deviation[{year}]" for year in born[inside]]
        if group.sum_to_zero:
            # Orthonormal contrasts, of which a peel leaves the later ones idle.
            basis, names = np.zeros_like(basis[:, 1:]), [name.replace("deviation", "contrast") for name in names[1:]]
            if counts.sum() > 1:
                basis[counts, : counts.sum() - 1] = helmert(counts.sum()).T
        bases.append(basis)
        parts.append(Coordinates.unbounded(names, wanted @ basis, basis.any(axis=0) & group.estimated, "recruitment"))
        emphasis[counts], exists[inside] = group.emphasis, 1
        is_biased[counts] = group.estimated | (wanted[counts] != 0)
    is_late = 1.0 * (born >= (given.late.years[0] if given.late else np.inf))
    log_sigma_count = is_biased * make_up.settings.objective.log_sd_terms * getattr(main, "emphasis", 1.0)
    bias = is_biased * (given.curve != "mean") * bias_by_year(given.bias_ramp, born)
    follows, whole_bias = exists * np.append(0, exists[:-1]), is_biased * (given.curve != "mean")
    classes = of_arrays(
        YearClasses, np.hstack(bases), bias, emphasis, follows, log_sigma_count, whole_bias, is_late * given.bias_twice
    )
    return classes, Coordinates.join(Coordinates.unbounded([], 0.0), *parts)


class Settling(NamedTuple):
    schedule: Schedule  # the terms of the settlements' log shares, and then each morph's share of females
    sums: Array  # [term, settlement]
    spread: Array  # [settlement, area, morph]: the platoons' shares
    is_male: Array
    by_sex: Array  # 1 with two sexes, and 0 with one
    wait: Array  # [morph]: from the start of its season to its settling
    in_season: Array  # [season, morph]
    at_age: Array  # [morph, age]
    state_of: Array

    def __call__(self, terms: Array, mortality: Array) -> tuple[Array, Array]:
        """[year, season, area, morph]: what a recruit adds; and [year, morph]: the share of its fish that spawn."""
        values, count = self.schedule(terms), len(self.sums)
        female = values[:, count:]
        sexes = jnp.where(self.by_sex > 0, jnp.where(self.is_male, 1 - female, female), 1)
        shares = jnp.einsum("ys,sam->yam", jax.nn.softmax(values[:, :count] @ self.sums), self.spread) * sexes[:, None]
        # They are placed at their season's start, with the deaths until they settle added back.
        early = self.in_season * jnp.exp(self.wait * jnp.sum(mortality * self.at_age, axis=3))
        return early[:, :, None] * shares[self.state_of, None], jnp.where(self.by_sex > 0, 1, female)[self.state_of]


def build_settling(make_up: MakeUp, registry: Registry) -> Settling:
    given, morphs = make_up.settings.recruitment, make_up.morphs
    fields, owners = list[str | float](), []
    spread = np.zeros((len(given.settlements), len(make_up.areas), len(morphs)))
    for at, (name, settlement) in enumerate(given.settlements.items()):
        key = dotted("recruitment", "settlements", name)
        for place, term in enumerate(settlement.log_share, 1):
            names = (
                (f"{key}.log_share.{place}", f"{name} {place}")
                if settlement.log_share[1:]
                else (f"{key}.log_share", name)
            )
            fields.append(registry.add(names[0], term, REAL, "log_share", names[1]))
            owners.append(at)
        is_own = [(morph.pattern, morph.month, morph.age) == make_up.kind_of(settlement, key) for morph in morphs]
        spread[at, make_up.area(settlement.area, f"{key}.area")] = (
            is_own * make_up.platoon_shares[make_up.column("platoon")]
        )
    for morph in morphs:
        key, label, share = make_up.of_pattern(
            "female_share", morph.pattern, given.female_share, "recruitment.female_share"
        )
        fields.append(registry.add(key, share, FRACTION, "female_share", label) if share else 1 / make_up.sexes)
    schedule, state_of = registry.schedule(fields)
    season, _, wait = make_up.calendar.place(make_up.column("month"))
    sexes = make_up.column("sex") == 1, np.float64(make_up.sexes - 1)
    when = wait, np.eye(make_up.calendar.durations.size)[season].T, np.eye(make_up.ages.size)[make_up.lags]
    return of_arrays(Settling, schedule, np.eye(len(spread))[owners], spread, *sexes, *when, state_of)


class Movement(NamedTuple):
    schedule: Schedule  # each route's log odds at its young and old ages
    along: Array  # [route, age]: how far each age is from the young to the old
    routes: Array  # [route, season, to, from, morph], times the season's length if there are several
    staying: Array  # [season, to, from, morph]: 1 for staying, unless that is a route
    moves: Array  # [age]
    state_of: Array

    def __call__(self, terms: Array) -> Array:
        """[year, season, to, from, morph, age]."""
        young, old = self.schedule(terms).reshape(-1, len(self.routes), 2, 1).transpose(2, 0, 1, 3)
        odds = self.staying[..., None] + jnp.einsum(
            "yra,rstfm->ystfma", jnp.exp(young + (old - young) * self.along), self.routes
        )
        stays = jnp.eye(odds.shape[2])[:, :, None, None]
        return jnp.where(self.moves, odds / jnp.sum(odds, axis=2, keepdims=True), stays)[self.state_of]


def build_movement(make_up: MakeUp, registry: Registry) -> Movement | None:
    given, durations, areas = make_up.settings.movement, make_up.calendar.durations, len(make_up.areas)
    if not given.routes:
        return None
    routes, fields, along = np.zeros((len(given.routes), durations.size, areas, areas, len(make_up.morphs))), [], []
    for at, (name, route) in enumerate(given.routes.items()):
        key = dotted("movement", "routes", name)
        if route.season > durations.size or route.ages[0] >= route.ages[1]:
            raise InputError(f"{key}: the model has {durations.size} seasons, and the two ages must rise.")
        make_up.place(route.pattern, make_up.patterns, f"{key}.pattern")
        ends = make_up.area(route.to, f"{key}.to"), make_up.area(route.source, f"{key}.source")
        routes[at, route.season - 1, *ends] = durations[route.season - 1] * (
            route.pattern is None or make_up.column("pattern") == route.pattern
        )
        fields += [
            registry.add(f"{key}.{age}", getattr(route, age), REAL, f"movement_{age}", name) for age in ("young", "old")
        ]
        along.append(np.interp(make_up.ages, route.ages, [0, 1]))
    if (np.count_nonzero(routes, axis=0) > 1).any():
        raise InputError("movement.routes: two routes join the same areas in the same season. Keep one.")
    schedule, state_of = registry.schedule(fields)
    staying = np.eye(areas)[:, :, None] * ~routes.any(axis=0)
    return of_arrays(Movement, schedule, np.array(along), routes, staying, make_up.ages >= given.first_age, state_of)
