"""The figures that advice rests on, at each of many positions: the last biomass, the status and next year's catch."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ica.analysis.importance import Drawn
from ica.management.batching import over_draws
from ica.management.reference import Goal
from ica.management.start import Start
from ica.management.status import Status
from ica.population.operating import Operating, Pool

_NAMES = {"msy": "Fmsy", "f0.1": "F0.1", "spr": "F%SPR", "current": "current F"}


@jax.jit
@jax.vmap
def _first_catch(draw: tuple[Operating, Array]) -> Array:
    stock, rate = draw
    if not isinstance(stock, Pool):
        stock = stock._replace(curve=stock.curve._replace(sigma=0 * stock.curve.sigma))
    return jnp.sum(stock.year(rate, False, jnp.zeros(()))[1]["catch"])


def advised_catch(start: Start, goal: Goal) -> tuple[str, NDArray]:
    """With its name: [draw], next year's catch at that F, with mean recruitment. NaN where that is undefined."""
    start.need_curve()
    catch = over_draws(_first_catch, (start.stock, np.asarray(start.equilibrium(goal).rate)))
    return f"catch at {_NAMES[goal]}[{start.model.years[-1] + 1}]", catch


def outcomes_of(status: Status) -> dict[str, Drawn]:
    """Of a posterior. What the fit stores is at every draw, and the rest at those of its status."""
    result, outcomes = status.result, {}
    draws, last = result.draws(), int(result.assessment.years[-1])
    for name in (name for name in (result.main_quantity, "depletion") if name in draws):
        values = draws[name].sel(year=last).to_numpy().ravel()
        outcomes[f"{name}[{last}]"] = Drawn(np.arange(values.size), values)
    biomass, fishing = status.ratios()
    further = {f"B/Bmsy[{last}]": biomass[:, -1], f"F/Fmsy[{last}]": fishing[:, -1]}
    further |= dict([advised_catch(status.start, "msy")])
    chosen = result.spread_evenly(status.start.count - 1)
    return outcomes | {name: Drawn(chosen, np.asarray(values)[1:]) for name, values in further.items()}
