"""A model as a NumPyro program, with a named site for each parameter, each series of states and each data set."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpy.typing import NDArray
from numpyro.distributions import Distribution, biject_to, constraints, transforms
from scipy.special import ndtr

from ica.assessment.base import Assessment, Latent
from ica.assessment.evaluation import Evaluation
from ica.assessment.own import Axes, StockView
from ica.config.priors import LogFlat
from ica.errors import InputError
from ica.inference.parameters import Layout, Parameter
from ica.observations.base import DataSet

_NEAR = 0.05  # NumPyro starts within ±2 of zero, which this turns into a small step from the model's own start
_SCORES = np.linspace(-5, 5, 2001)


class _Support(constraints.Constraint):
    """An interval whose unconstrained coordinate is zero at `start`."""

    def __init__(self, lower: Any, upper: Any, start: NDArray) -> None:
        kinds = {
            (False, False): lambda: constraints.real,
            (True, False): lambda: constraints.greater_than(lower),
            (False, True): lambda: constraints.less_than(upper),
            (True, True): lambda: constraints.interval(lower, upper),
        }
        self.interval = kinds[bool(np.isfinite(lower).all()), bool(np.isfinite(upper).all())]()
        margin = 0.01 * np.minimum(np.subtract(upper, lower), np.abs(start) + 1e-6)
        self.start = np.clip(start, lower + margin, upper - margin)

    @property
    def event_dim(self) -> int:
        return np.ndim(self.start)

    def __call__(self, value: Array) -> Array:
        return constraints.independent(self.interval, self.event_dim)(value)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.broadcast_to(self.start, jnp.shape(prototype))

    def tree_flatten(self) -> Any:
        return (self.interval, self.start), (("interval", "start"), {})


@biject_to.register(_Support)
def _onto(support: _Support) -> Any:
    onto = biject_to(support.interval)
    whole = transforms.ComposeTransform([transforms.AffineTransform(onto.inv(support.start), _NEAR), onto])
    return transforms.IndependentTransform(whole, support.event_dim)


class _Site(Distribution):
    """Both functions are of one value."""

    def __init__(
        self, log_prob: Callable, draw: Callable, support: Any, shape: tuple[int, ...], event_dim: int
    ) -> None:
        self._log_prob, self._draw, self._support = log_prob, draw, support
        split = len(shape) - event_dim
        super().__init__(shape[:split], shape[split:], validate_args=False)

    @property
    def support(self) -> Any:
        return self._support

    def log_prob(self, value: Array) -> Array:
        leading = jnp.shape(value)[: jnp.ndim(value) - len(self.shape())]
        if not leading:
            return self._log_prob(value)
        return jax.vmap(self._log_prob)(jnp.reshape(value, (-1, *self.shape()))).reshape(*leading, *self.batch_shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        if not sample_shape:
            return self._draw(key)
        return jax.lax.map(self._draw, jax.random.split(key, int(np.prod(sample_shape)))).reshape(
            self.shape(sample_shape)
        )


def _prior_site(parameter: Parameter, start: float) -> _Site:
    """An improper prior cannot be drawn from, and gives its start."""
    is_flat = isinstance(parameter.value, LogFlat)
    quantiles = np.full(_SCORES.size, start) if is_flat else parameter.quantile(ndtr(_SCORES))
    middle = quantiles[_SCORES.size // 2]
    constant = 0.0 if is_flat else float(np.log(parameter.density(middle)) - parameter.log_prior(middle))
    return _Site(
        lambda value: parameter.log_prior(value) + constant,
        lambda key: jnp.interp(jax.random.normal(key), _SCORES, quantiles),
        _Support(*parameter.support, np.array(start)),
        (),
        0,
    )


def _data_site(data: DataSet, evaluation: Evaluation, observed: NDArray) -> _Site:
    def log_prob(value: Array) -> Array:
        if isinstance(value, jax.core.Tracer) or not np.array_equal(value, observed):
            raise InputError(f'The site "{data.name}" scores only the model\'s own data. Change them with with_tables.')
        return evaluation.log_densities[data.name][data.used]

    def simulate(predicted: Array, values: dict[str, Array], seed: Array) -> NDArray:
        rng, given = np.random.default_rng(np.asarray(seed)), {name: np.asarray(one) for name, one in values.items()}
        return data.simulate(np.asarray(predicted), given, rng)[data.used].reshape(observed.shape).astype(float)

    def draw(key: Array) -> Array:
        arguments = evaluation.predicted[data.name], evaluation.values, jax.random.bits(key, (2,))
        return jax.pure_callback(
            simulate, jax.ShapeDtypeStruct(observed.shape, float), *arguments, vmap_method="sequential"
        )

    return _Site(
        log_prob, draw, constraints.independent(constraints.real, observed.ndim - 1), observed.shape, observed.ndim - 1
    )


@partial(jax.jit, static_argnames=("layout", "offsets"))
def _evaluated(program: Any, position: Array, layout: Layout, offsets: tuple[int, ...]) -> Evaluation:
    """In `position`, the parameters at `offsets` are their own logarithms, and not yet offsets."""
    if offsets:
        places = np.array(offsets)
        at_zero = layout.join(program.evaluate(position.at[places].set(0)).values)[places]
        position = position.at[places].add(-jnp.log(at_zero))
    return program.evaluate(position)


class NamedModel:
    """`model(observed=False)` draws the data instead, as `Predictive` needs. It returns the view of the stock."""

    __name__ = "stock"

    def __init__(self, assessment: Assessment) -> None:
        if not assessment.bayesian:
            raise InputError("This model has no likelihood, and so is no NumPyro model.")
        assessment.need_functions()
        self._model = model = assessment.for_sampling()
        self._estimated = [(at, parameter) for at, parameter in enumerate(model.parameters) if parameter.estimated]
        layout, offsets = Layout.of(model.parameters), tuple(at for at, one in self._estimated if one.is_offset)
        self._evaluate = partial(_evaluated, model.program, layout=layout, offsets=offsets)
        starts = np.asarray(layout.join(model.evaluate(model.target.coordinates.start).values))
        self._priors = {parameter.name: _prior_site(parameter, starts[at]) for at, parameter in self._estimated}
        self._latents = [latent for latent in model.latents() if latent.places.size]
        self._data = [
            replace(data, likelihood=jax.device_get(data.likelihood)) for data in model.data_sets if data.used.any()
        ]

    def __call__(self, observed: bool = True) -> StockView:
        model, position = self._model, jnp.asarray(self._model.target.coordinates.start)
        self._refuse_idle_conditions()
        stated = jnp.zeros(())  # the part of the objective that the sites hold
        for at, parameter in self._estimated:
            value = numpyro.sample(parameter.name, self._priors[parameter.name])
            position = position.at[at].set(jnp.log(value) if parameter.logged else value)
            stated += parameter.score(value)
        known: dict[int, tuple[Array, Evaluation]] = {}
        evaluation = None if self._latents else self._evaluate(position)
        for latent in self._latents:
            value = numpyro.sample(latent.name, self._latent_site(latent, position, known))
            position = position.at[latent.places].set(value)
            evaluation = self._evaluate(position)
            known[id(value)] = value, evaluation
        assert evaluation is not None
        stated += sum(evaluation.penalties[name] for latent in self._latents for name in latent.penalties)
        for data in self._data:
            cells = data.observed[data.used][:, 0] if data.observed.shape[1] == 1 else data.observed[data.used]
            with numpyro.plate(f"{data.name}_rows", len(cells)):
                site = numpyro.sample(data.name, _data_site(data, evaluation, cells), obs=cells if observed else None)
            is_data = site is cells
            stated += (
                -evaluation.log_densities[data.name][data.used].sum() if is_data else evaluation.scores[data.name].sum()
            )
        numpyro.factor("penalties", stated - evaluation.total())
        for name, value in evaluation.quantities.items():
            if name not in self._priors and name != "log_selectivity":
                is_yearly = name not in ("MSY", "Bmsy", "Xmsy") and value.ndim
                numpyro.deterministic(name, value[: model.years.size] if is_yearly else value)
        return StockView(evaluation, Axes.of(model, model.years))

    def _latent_site(self, latent: Latent, position: Array, known: dict[int, tuple[Array, Evaluation]]) -> _Site:
        """`known` spares a second run of the model for the value that the site was given."""
        coordinates, places = self._model.target.coordinates, latent.places

        def log_prob(value: Array) -> Array:
            if not latent.penalties:
                return jnp.zeros(())
            evaluation = known[id(value)][1] if id(value) in known else self._evaluate(position.at[places].set(value))
            return -sum((evaluation.penalties[name] for name in latent.penalties), jnp.zeros(()))

        def draw(key: Array) -> Array:
            return position[places] if latent.draw is None else latent.draw(self._model.program, position, key)[places]

        lower, upper = coordinates.support[places].T
        return _Site(log_prob, draw, _Support(lower, upper, coordinates.start[places]), places.shape, 1)

    def _refuse_idle_conditions(self) -> None:
        """NumPyro ignores a condition on what is no sample site."""
        fixed = {parameter.name for parameter in self._model.parameters if not parameter.estimated}
        fixed |= {"ssb", "biomass", "recruits", "depletion"}
        for handler in getattr(numpyro.primitives, "_PYRO_STACK", ()):
            if isinstance(handler, numpyro.handlers.condition):
                for name in sorted(fixed & set(handler.data or ())):
                    raise InputError(
                        f'condition: "{name}" is fixed or derived, and is no sample site. Change it with with_settings '
                        "or with_term."
                    )
