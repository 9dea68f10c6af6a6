"""The baseline sampler: the reference case in plain JAX, with recruitment residuals as parameters.

    python benchmarks/plain_nuts.py ARRAYS.npz sparse|default SEED

"sparse" is the SparseNUTS recipe: a metric from the Hessian at the mode, 150 warm-up iterations, an acceptance
of 0.8, and 2 chains of 4,000 draws. "default" is NumPyro's own adaptation, with 400 of each. ln q is
integrated out in both, without which neither mixes at all. Nothing here imports ica.
"""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from arviz_stats.base import array_stats
from numpyro.infer import MCMC, NUTS
from scipy.optimize import minimize

numpyro.set_host_device_count(2)
numpyro.enable_x64()
data = dict(np.load(sys.argv[1]))
years, ages = len(data["catches"]), np.arange(data["mortality"].size)
youngest, oldest, last_caught, is_first = data["curves"].T[:, :, None]
estimated, caught = (ages >= youngest) & (ages <= oldest), (ages >= youngest) & (ages <= last_caught)
first_place = np.cumsum(np.append(0, oldest - youngest))[:-1, None]
source = np.where(ages > youngest, first_place + np.minimum(ages, oldest) - youngest, 0)
half, in_season = np.exp(-data["mortality"] / 2), [np.flatnonzero(data["season"] == season) for season in (0, 1)]
unfished = np.append(1, np.cumprod(half[:-1] ** 2)) / np.where(ages == ages[-1], 1 - half**2, 1)


def objective(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """With the Jacobian of h's logit. Also gives spawning biomass."""
    b0, h, tau = jnp.exp(x[0]), 0.2 + 0.8 * jax.nn.sigmoid(x[1]), x[2 : 2 + years]
    logs = jnp.append(0, x[2 + years :])[source]
    logs -= jnp.sum(logs * estimated, axis=1, keepdims=True) / estimated.sum(axis=1, keepdims=True)
    selectivity = (jnp.exp(logs) * caught)[data["curve_of"]]
    r0 = b0 / np.sum(unfished * data["mature"] * data["weight"][0, 0])

    def year(n: jax.Array, given: tuple) -> tuple:
        s, w, catch, residual = given
        ssb = jnp.sum(n * data["mature"] * w[0])
        n = n.at[0].set(4 * h * r0 * ssb / (b0 * (1 - h) + ssb * (5 * h - 1)) * jnp.exp(residual - 0.18))
        exposed, penalty = [], 0.0
        for season, fleets in enumerate(in_season):
            july, demand = n, (catch[fleets] / (s[fleets] @ (w[season] * n))) @ s[fleets]
            over = jnp.maximum(demand - 0.8, 0)
            exposed.append(n * (0.8 + 0.19 * jnp.tanh(over / 0.19)) / (0.8 + over))
            n, penalty = (n - demand * exposed[-1]) * half, penalty + 100 * jnp.sum(over**3)
        return jnp.append(0, n[:-1]).at[-1].add(n[-1]), (ssb, july, jnp.stack(exposed), penalty)

    ssb, july, exposed, penalty = jax.lax.scan(
        year, r0 * unfished, (selectivity, data["weight"], data["catches"], tau)
    )[1]
    when, fleet, _ = data["samples"].T
    fish = selectivity[when, fleet] * exposed[when, data["season"][fleet]]
    shares, seen = jnp.einsum("ra,rab->rb", fish / fish.sum(axis=1, keepdims=True), data["key"]), data["observed"]
    line = selectivity[data["cpue_year"], 0]
    errors = data["log_cpue"] - jnp.log(jnp.sum(line * july[data["cpue_year"]], axis=1) / line[:, 2:18].mean(axis=1))
    steps = (logs - jnp.roll(logs, 1, axis=0) * (1 - is_first)) / np.where(is_first, 5, 0.5)
    squares = [
        (errors - errors.mean()) / 0.2,
        jnp.append(tau[0], (tau[1:] - 0.4 * tau[:-1]) / np.sqrt(0.84)) / 0.6,
        jnp.diff(logs, 3, axis=1) * estimated[:, 3:] * estimated[:, :-3] / 0.2,
        steps * estimated,
        jnp.array([(h - 0.6) / 0.15, (x[0] - 13.8) / 3]),
    ]
    compositions = jnp.sum(data["sample_size"][:, None] * seen * jnp.log((seen + 1e-6) / (shares + 1e-6)))
    return compositions + penalty.sum() + sum(jnp.sum(z**2) for z in squares) / 2 - jnp.log((h - 0.2) * (1 - h)), ssb


def potential(x: jax.Array) -> jax.Array:
    return objective(x)[0]


def main(recipe: str, seed: int) -> None:
    gradient = jax.jit(jax.value_and_grad(potential))
    start = np.concatenate([data["start"][:1], np.zeros(data["start"].size - 2)])
    search = minimize(
        lambda x: tuple(map(np.asarray, gradient(x))),
        start,
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": 20000, "maxfun": 40000, "ftol": 1e-14},
    )
    mode = search.x
    if recipe == "sparse":
        columns = jax.jit(lambda x: jax.lax.map(lambda v: jax.jvp(jax.grad(potential), (x,), (v,))[1], jnp.eye(x.size)))
        root = np.linalg.cholesky(np.linalg.inv(columns(mode)))
        kernel = NUTS(potential_fn=lambda z: potential(mode + root @ z), adapt_mass_matrix=False)
        warmup = 150
        draws = 4000
    else:
        root, kernel, warmup, draws = np.eye(mode.size), NUTS(potential_fn=lambda z: potential(mode + z)), 400, 400
    run = MCMC(kernel, num_warmup=warmup, num_samples=draws, num_chains=2, progress_bar=False)
    run.run(jax.random.key(seed), init_params=jnp.zeros((2, mode.size)))
    points = mode + np.asarray(run.get_samples()) @ root.T
    ssb = jax.jit(lambda points: jax.lax.map(lambda x: objective(x)[1], points))(points)
    series = np.hstack([points, ssb]).T.reshape(-1, 2, draws)
    found = {
        "mode_converged": bool(search.success),
        "max_gradient": float(np.abs(search.jac).max()),
        "max_rhat": float(array_stats.rhat(series).max()),
        "min_ess_bulk": float(array_stats.ess(series, method="bulk").min()),
        "min_ess_tail": float(array_stats.ess(series, method="tail", prob=(0.05, 0.95)).min()),
        "divergences": int(run.get_extra_fields()["diverging"].sum()),
    }
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[2], int(sys.argv[3]))
