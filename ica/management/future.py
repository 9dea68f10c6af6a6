"""The stock that is projected: a fit's own, with the biology and recruitment that a plan puts in their place."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ica.assessment.base import Assessment
from ica.assessment.biology import by_age
from ica.assessment.outlook import Outlook, Span
from ica.config.plan import CurveSettings, RecruitsSettings, StockSettings
from ica.errors import InputError
from ica.management import stock_recruit
from ica.management.batching import over_draws
from ica.population.fishing import demand_for
from ica.population.operating import Aged, AgedStock, Pool, Record, spawning_potential
from ica.population.recruitment import Shape, StockRecruit

_RECENT_RECRUITS = 10


@jax.jit
@jax.vmap
def _unfished_per_recruit(stock: AgedStock) -> tuple[jax.Array, Record]:
    """The spawning potential at age, and the sizes of the unfished stock for one recruit."""
    potential = spawning_potential(stock.conditions)
    stock = stock._replace(yardsticks=stock.yardsticks._replace(potential=potential))
    record = stock.per_recruit(jnp.zeros(len(stock.conditions.rules.seasons)))[1]
    return potential, {name: record[name] for name in ("ssb", "immature", "potential")}


def _places(years: tuple[int, int], key: str, model: Assessment) -> tuple[int, int]:
    """The first and the stop."""
    if years[0] < model.years[0] or years[1] > model.years[-1]:
        raise InputError(f"{key}: {list(years)} reach outside the fitted years, {model.years[0]} to {model.years[-1]}.")
    return int(years[0] - model.years[0]), int(years[1] - model.years[0] + 1)


def span_of(model: Assessment, given: StockSettings, observed_years: int) -> Span:
    biology, selectivity = (
        getattr(given, key) and _places(getattr(given, key), f"stock.{key}", model)
        for key in ("biology_years", "selectivity_years")
    )
    return model.span(observed_years)._replace(biology=biology, selectivity=selectivity)


def chosen_recruits(past: Record, given: RecruitsSettings, model: Assessment) -> NDArray:
    """[draw, year]."""
    years = (
        slice(*_places(given.years, "future_recruits.years", model)) if given.years else slice(-_RECENT_RECRUITS, None)
    )
    return np.asarray(past["recruits"])[:, years]


def with_past_recruits(stock: Aged, recruits: NDArray, method: str) -> Aged:
    """Their mean is that of `recruits`. Those that are resampled come as innovations, with an SD of 1."""
    mean, none = recruits.mean(axis=1), np.zeros(len(recruits))
    sigma = none + 1 if method == "resample" else np.log(recruits).std(axis=1, ddof=min(1, recruits.shape[1] - 1))
    by_draw: tuple[Any, ...] = stock.curve.b0, mean, none + 1, sigma, none
    return stock._replace(curve=StockRecruit(Shape("mean"), *by_draw))


def on_past_recruits(outlook: Outlook, given: RecruitsSettings, model: Assessment) -> Outlook:
    """For a model with no curve, whose reference points then rest on those recruits too."""
    assert not isinstance(outlook.stock, Pool)
    stock = with_past_recruits(outlook.stock, chosen_recruits(outlook.past, given, model), "mean")
    unfished = {name: stock.curve.r0 * size for name, size in over_draws(_unfished_per_recruit, stock)[1].items()}
    return outlook._replace(stock=stock._replace(curve=stock.curve._replace(b0=unfished["ssb"])), unfished=unfished)


def with_biology(stock: Aged, given: StockSettings, model: Assessment) -> Aged:
    if not isinstance(stock, AgedStock):
        if given.weight or given.fishing_at_age or given.biology_years != given.selectivity_years:
            raise InputError(
                "stock: a structured model's weights and selectivity vary by more than age. It takes only "
                "biology_years and selectivity_years, both together and the same."
            )
        return stock
    if given.weight is not None:
        weight = by_age(given.weight, "stock.weight", model.ages) * model.settings.units.biomass_per_weight
        stock = _with_weight(stock, np.broadcast_to(weight, stock.maturity.shape))
    if given.fishing_at_age is None:
        return stock
    if len(model.fleets) > 1 or not any(given.fishing_at_age):
        raise InputError("stock.fishing_at_age needs a model with one fleet, and a value above 0.")
    pattern: Any = by_age(given.fishing_at_age, "stock.fishing_at_age", model.ages)
    if stock.conditions.rules.fishing == "pulses":
        pattern = np.asarray(demand_for(-jnp.expm1(-pattern)))
    selectivity: Any = np.broadcast_to(pattern, stock.conditions.selectivity.shape)
    return stock._replace(conditions=stock.conditions._replace(selectivity=selectivity))


def _with_weight(stock: AgedStock, weight: Any) -> AgedStock:
    """The weights of spawners and of the catch keep their ratios to the stock's."""
    old: Any = stock.conditions
    if ((old.weight == 0) & (old.fecundity > 0) & (weight > 0)).any():
        raise InputError("stock.weight: the model's last year has mature fish with no weight.")
    if ((old.weight > 0) & (weight == 0)).any():
        raise InputError("stock.weight: an age that has a weight in the model's last year has none here.")
    growth = np.where(old.weight > 0, weight / np.where(old.weight > 0, old.weight, 1), 1)
    catch_weight = np.where(
        old.catch_weight > 0, old.catch_weight * growth[:, None], (weight * (old.weight == 0))[:, None]
    )
    stock = stock._replace(
        conditions=old._replace(weight=weight, fecundity=old.fecundity * growth, catch_weight=catch_weight)
    )
    potential = over_draws(_unfished_per_recruit, stock)[0]
    yardsticks = stock.yardsticks._replace(immature_weight=(1 - stock.maturity) * weight, potential=potential)
    return stock._replace(yardsticks=yardsticks)


def with_curve(
    outlook: Outlook, settings: CurveSettings, model: Assessment
) -> tuple[Outlook, list[stock_recruit.Curve]]:
    """With each draw's curve, as it was fitted or given."""
    stock, past, lag = outlook.stock, outlook.past, model.recruitment_lag
    assert not isinstance(stock, Pool)
    curves, residuals = [], []
    for ssb, recruits in zip(np.asarray(past["ssb"]), np.asarray(past["recruits"]), strict=True):
        curve = stock_recruit.curve_for(settings, model.years, ssb, recruits, lag)
        parents = np.concatenate([np.full(lag, ssb[0]), ssb])[: ssb.size]
        curves.append(curve)
        residuals.append(np.log(recruits / curve.a / stock_recruit.recruits_per_a(settings.curve, parents, curve.b)))
    a, b, sigma, rho = np.array([curve[:4] for curve in curves], float).T
    residual: Any = np.array(residuals)
    if model.has_curve:
        # B0 stays on the first year's biology, and a given curve is the mean, as the model's own is.
        for_one = {name: size / stock.curve.r0 for name, size in outlook.unfished.items()}
        residual = residual + (settings.a is not None) * sigma[:, None] ** 2 / 2
    else:
        for_one = over_draws(_unfished_per_recruit, stock)[1]
    b0, r0, steepness = stock_recruit.as_steepness(settings.curve, a, b, np.asarray(for_one["ssb"]))
    by_draw: tuple[Any, ...] = b0, r0, steepness, sigma, rho
    changed = outlook._replace(
        stock=stock._replace(curve=StockRecruit(Shape(settings.curve), *by_draw), residual=residual[:, -1]),
        past=past | {"residual": residual},
        unfished={name: r0 * size for name, size in for_one.items()},
    )
    return changed, curves


def with_fitted_spread(stock: Aged, past: dict[str, NDArray]) -> Aged:
    """From the year classes since the first catch: earlier ones show the prior more than the data."""
    residuals = past["residual"][:, np.argmax(past["catch"].any(axis=(0, 2))) :]
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    rho = np.sum(centred[:, 1:] * centred[:, :-1], axis=1) / np.maximum(np.sum(centred**2, axis=1), 1e-300)
    return stock._replace(curve=stock.curve._replace(sigma=residuals.std(axis=1, ddof=1), rho=rho))
