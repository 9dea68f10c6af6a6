"""A user's own terms of the objective, and the labelled view of the stock that they are functions of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ica.assessment.base import Assessment
from ica.assessment.evaluation import Evaluation
from ica.config.document import dotted
from ica.config.functions import Code
from ica.config.own import OwnSettings, domain_of
from ica.config.priors import LogFlat, Prior
from ica.errors import InputError, choices, listing
from ica.inference.parameters import Parameter
from ica.inference.target import Target

# An evaluation's quantities and details that terms can see, with their axes.
_VIEWED = {
    **dict.fromkeys(("ssb", "biomass", "recruits", "depletion", "F", "exploitation_rate"), ("year",)),
    **dict.fromkeys(("numbers", "mortality", "fishing_mortality", "weight"), ("year", "age")),
    "catch": ("year", "fleet"),
}


def own_parameters(own: OwnSettings, key: str, prefix: str, label: str | None = None) -> list[Parameter]:
    """Each is called `prefix`, and then the name of its argument. One with a proper prior starts at the median."""
    made = [
        Parameter(f"{key}.parameters.{name}", f"{prefix}_{name}", value, domain_of(value), 1.0, label)
        for name, value in own.parameters.items()
    ]
    return [
        replace(p, guess=float(p.quantile(0.5)))
        if isinstance(p.value, Prior) and not isinstance(p.value, LogFlat)
        else p
        for p in made
    ]


class Labelled:
    """An array that is indexed by labels: one, a list, or a slice that includes its end. It gives JAX arrays."""

    def __init__(self, values: Array, axes: Mapping[str, Sequence[Any]]) -> None:
        self._values, self._axes = values, axes

    def __getitem__(self, index: Any) -> Array:
        chosen, values = index if isinstance(index, tuple) else (index,), self._values
        if len(chosen) > len(self._axes):
            raise InputError(f"this quantity has only the axes {listing(self._axes)}.")
        for axis, (name, wanted) in reversed(list(enumerate(zip(self._axes, chosen, strict=False)))):
            values = jnp.take(values, self._places(name, wanted), axis=axis)
        return values

    def _places(self, name: str, wanted: Any) -> np.ndarray:
        labels = list(self._axes[name])
        if isinstance(wanted, slice):
            first, last = (
                usual if end is None else int(self._places(name, end))
                for end, usual in ((wanted.start, 0), (wanted.stop, len(labels) - 1))
            )
            return np.arange(first, last + 1, wanted.step)
        given = np.asarray(wanted)
        for label in (label for label in given.ravel().tolist() if label not in labels):
            known = (
                choices(str(label), labels)
                if isinstance(labels[0], str)
                else f"They run from {labels[0]} to {labels[-1]}."
            )
            raise InputError(f"the model has no {name} {label!r}. {known}")
        return np.array([labels.index(label) for label in given.ravel().tolist()], int).reshape(given.shape)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Axes:
    year: tuple[int, ...]
    age: tuple[int, ...]
    fleet: tuple[str, ...]
    parameters: tuple[tuple[str, str, int | None], ...]  # each one's name, its variable and its place in that

    @classmethod
    def of(cls, model: Assessment, years: np.ndarray) -> "Axes":
        parameters, counts = [], dict[str, int]()
        for one in model.parameters:
            counts[one.variable] = counts.get(one.variable, -1) + 1
            parameters.append((one.name, one.variable, None if one.label is None else counts[one.variable]))
        return cls(tuple(years.tolist()), tuple(model.ages.tolist()), tuple(model.fleets), tuple(parameters))


class StockView:
    """What a term sees: `stock.ssb[2015]`, `stock.numbers[2010:2015, 3]`, `stock.catch[:, "Trawl"]`, `stock["B0"]`."""

    def __init__(self, evaluation: Evaluation, axes: Axes, factor: Array | None = None) -> None:
        """Each year's values are multiplied by its `factor`."""
        self.years, self.ages, self.fleets = np.array(axes.year), np.array(axes.age), list(axes.fleet)
        self._evaluation, self._axes, self._factor = evaluation, axes, factor

    def __getattr__(self, name: str) -> Labelled:
        if name.startswith("_"):
            raise AttributeError(name)
        found = self._evaluation.quantities | self._evaluation.details
        known = [one for one in _VIEWED if one in found]
        if name not in known:
            raise InputError(f'the stock has no "{name}". {choices(name, known)}')
        labels = {axis: getattr(self._axes, axis) for axis in _VIEWED[name]}
        values = found[name][: len(self.years)].reshape([len(own) for own in labels.values()])
        return Labelled(values if self._factor is None else (values.T * self._factor).T, labels)

    def __getitem__(self, name: str) -> Array:
        found = self._evaluation.quantities | self._evaluation.values
        known = {one: (variable, place) for one, variable, place in self._axes.parameters}
        known |= {one: (one, None) for one in ("B0", "R0") if one in found}
        if name not in known:
            raise InputError(f'the model has no parameter "{name}". {choices(name, known)}')
        variable, place = known[name]
        return found[variable] if place is None else found[variable][place]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Term:
    name: str
    code: Code
    arguments: tuple[str, ...]

    def log_densities(self, stock: StockView) -> Array:
        with self.code.running():
            given = {name: stock[f"{self.name}_{name}"] for name in self.arguments}
            return jnp.ravel(jnp.asarray(self.code.need()(stock, **given), float))


class Terms(NamedTuple):
    axes: Axes
    terms: tuple[Term, ...]
    counts: dict[str, Array]  # by term: 0 for each of its values that rests on a year that is not fitted

    def added_to(self, evaluation: Evaluation) -> Evaluation:
        """A term whose function is missing is NaN, and all else is as it should be."""
        stock, penalties = StockView(evaluation, self.axes), dict(evaluation.penalties)
        for term in self.terms:
            values = jnp.full((), jnp.nan) if term.code.call is None else term.log_densities(stock)
            penalties[term.name] = -jnp.sum(jnp.where(self.counts[term.name] > 0, values, 0))
        return evaluation._replace(penalties=penalties)


def parameters_of_terms(given: Mapping[str, OwnSettings] | None, others: Sequence[Parameter]) -> list[Parameter]:
    parameters, taken = [], {parameter.variable for parameter in others}
    for name, own in (given or {}).items():
        for parameter in own_parameters(own, dotted("terms", name), name):
            if parameter.variable in taken:
                raise InputError(
                    f'{parameter.key}: the model has a "{parameter.variable}" already. Choose another name.'
                )
            taken.add(parameter.variable)
            parameters.append(parameter)
    return parameters


def _with_later_years_blank(term: Term, start: Evaluation, axes: Axes, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The term's values as they are, and with NaN after the `last` year. Compiled, or NumPyro refuses NaN."""
    values = jax.jit(lambda start, factor: term.log_densities(StockView(start, axes, factor)))
    is_late = np.array(axes.year) > last
    return np.asarray(values(start, np.ones(is_late.size))), np.asarray(values(start, np.where(is_late, np.nan, 1)))


def add_terms(model: Assessment, years: np.ndarray) -> None:
    """The last step in building a model. `years` are those of its arrays."""
    if not model.settings.terms:
        return
    axes = Axes.of(model, years)
    settings: Any = model.settings  # Every kind that takes terms has a population.
    given, population = settings.terms, settings.population
    last = min(population.last_observation or model.years[-1], model.years[-1])
    terms = tuple(Term(name, own.function.code, tuple(own.parameters)) for name, own in given.items())
    counts = {name: np.ones(1) for name in given}
    runnable = [term for term in terms if term.code.call is not None] * model.can_run
    start = model.evaluate(model.target.coordinates.start) if runnable else None
    for term in runnable:
        assert start is not None
        whole, cut = _with_later_years_blank(term, start, axes, last)
        counts[term.name] = 1.0 * (np.isfinite(cut) | ~np.isfinite(whole))
        if term.name in {
            *start.penalties,
            *(d.component for d in model.data_sets),
            *(p.variable for p in model.parameters),
        }:
            raise InputError(f'terms: the objective has a term called "{term.name}" already. Choose another name.')
        if not np.isfinite(np.asarray(whole)[counts[term.name] > 0]).all():
            raise InputError(f"{dotted('terms', term.name)}: its log density is not finite at the starting values.")
        if lost := int((counts[term.name] == 0).sum()):
            model.notices.append(
                f"{dotted('terms', term.name)}: {lost} of its {whole.size} values rest on years after {last}, and are "
                "left out."
            )
    program: Any = model.program
    model.program = replace(program, own_terms=Terms(axes, terms, jax.tree.map(jnp.asarray, counts)))
    model.target = Target(model.program, model.target.coordinates)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OwnCurves:
    """A selectivity of the user's own, for each block of one gear."""

    age: Array  # [curve, age]: flat above the gear's oldest
    caught: Array
    places: dict[str, Array]  # by argument: each curve's place in that parameter's vector
    code: Code = field(metadata={"static": True})

    def curves(self, coordinates: Array, values: Mapping[str, Array]) -> Array:
        given = {name: values[f"selectivity_{name}"][place] for name, place in self.places.items()}
        with self.code.running():
            curves = jax.vmap(lambda ages, own: self.code.need()(ages, **own))(self.age, given)
        if jnp.shape(curves) != self.age.shape:
            raise InputError(f'The function "{self.code.name}" must give one selectivity for each of the ages.')
        # A negative one is no model, and the search steps back from NaN.
        return self.caught * jnp.where(curves < 0, jnp.nan, curves)

    def penalty(self, coordinates: Array, values: Mapping[str, Array]) -> Array:
        return jnp.zeros(())
