"""The settings of selectivity and retention, as functions of the parameters that are worked out once for each state."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ica.assessment.structured.make_up import MakeUp
from ica.config.document import dotted
from ica.config.priors import REAL, Domain
from ica.config.structured.fleets import KEYS_OF_FORM, CurveSettings, GearSettings
from ica.config.varying import Varying
from ica.errors import InputError, choices
from ica.inference.parameters import Parameter
from ica.inference.registry import Registry, joint_states
from ica.inference.schedule import Schedule
from ica.observations.structured.frame import SEXES
from ica.population.structured.selectivity import Parameters, Shape, curve_by_sex, rising_by_sex

_SHARE = Domain(-1e-300, 1.0, includes_upper=True)
_CERTAIN = 1e3  # as a logit
_LIMBS = {"rise": "rising", "first": "rising", "top": "falling", "fall": "falling", "last": "falling"}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Curve:
    """`places` has the shape of one state's `Parameters`, and holds their columns in the schedule."""

    shape: Shape
    schedule: Schedule
    own_state: Array  # [state]
    mirrored: "Curve | None"
    mirrored_state: Array
    places: tuple[Any, tuple[Any, ...]] = field(metadata={"static": True})

    def __call__(self, terms: Array) -> Array:
        """[state, sex, x]."""
        values, (tree, columns) = self.schedule(terms)[self.own_state], self.places
        p = jax.tree.unflatten(tree, [values[:, at if isinstance(at, int) else slice(*at)] for at in columns])
        if self.mirrored is not None:
            return jax.vmap(curve_by_sex, (None, 0, 0))(self.shape, p, self.mirrored(terms)[self.mirrored_state])
        return jax.vmap(curve_by_sex, (None, 0, None), axis_size=len(values))(self.shape, p, None)


class Keeping(NamedTuple):
    """A gear's selectivity by length, and what becomes of the fish that it selects."""

    curve: Curve
    curve_state: Array  # [state]
    schedule: (
        Schedule | None
    )  # retention's half, scale, male shift and top; discard mortality; its half, scale and shift
    own_state: Array

    def __call__(self, terms: Array, midpoints: Array) -> Array:
        """[state, (selected, discarded, retained, killed), sex, length]."""
        selected = self.curve(terms)[self.curve_state]
        if self.schedule is None:
            return jnp.stack([selected, jnp.zeros_like(selected), selected, selected], axis=1)
        p, sexes = self.schedule(terms)[self.own_state].T, selected.shape[1]
        kept = jax.nn.sigmoid(p[3])[:, None, None] * rising_by_sex(midpoints, sexes, *p[:3])
        survives = (1 - p[4])[:, None, None] * rising_by_sex(midpoints, sexes, *p[5:])
        return selected[:, None] * jnp.stack([jnp.ones_like(kept), 1 - kept, kept, 1 - (1 - kept) * survives], axis=1)


class Gears(NamedTuple):
    by_length: list[Keeping]
    by_age: list[Curve]
    length_curve: NDArray  # [year, gear]: places among the states of all gears
    age_curve: NDArray


def build_gears(make_up: MakeUp, registry: Registry, midpoints: NDArray) -> Gears:
    settings = make_up.settings
    gears = {
        name: (dotted(section, name), gear)
        for section in ("fleets", "surveys")
        for name, gear in getattr(settings, section).items()
    }
    for key, gear in gears.values():
        if make_up.edges is None and (gear.by_length or gear.retention not in (None, "none")):
            raise InputError(f"{key}: by_length and retention need [growth] and population.lengths.")
    widths = np.ones(2) if make_up.edges is None else np.diff(make_up.edges)
    lengths = _Curves("length", gears, registry, make_up.sexes, midpoints, float(widths[widths.size // 2 - 1]))
    ages = _Curves("age", gears, registry, make_up.sexes, 1.0 * make_up.ages, 1.0)
    retention = {name: _retention(key, name, gear, registry) for name, (key, gear) in gears.items()}
    keeping, states = [], []
    for name in gears:
        curve, curve_state = lengths.of(name)
        schedule, own_state = registry.schedule(retention[name]) if retention[name] else (None, 0 * curve_state)
        state_of, (of_curve, own) = joint_states(curve_state, own_state)
        keeping.append(Keeping(curve, jnp.asarray(of_curve), schedule, jnp.asarray(own)))
        states.append(state_of)
    by_age, age_states = zip(*map(ages.of, gears), strict=True)
    return Gears(keeping, list(by_age), _stacked(states), _stacked(list(age_states)))


def limbs_of(parameters: Sequence[Parameter]) -> NDArray:
    """A label for those that shape one limb of a curve in one block, since each can leave the others with no effect."""

    def limb(parameter: Parameter) -> str:
        by, _, field = parameter.variable.removesuffix("_block").partition("_")
        return f"{by} {_LIMBS[field]} {parameter.label}" if by in ("length", "age") and field in _LIMBS else ""

    return np.array([limb(parameter) for parameter in parameters], object)


def _stacked(state_of: list[NDArray]) -> NDArray:
    return np.column_stack(state_of) + np.cumsum([0, *(states.max() + 1 for states in state_of)])[:-1]


def _retention(key: str, name: str, gear: GearSettings, registry: Registry) -> list[str | float]:
    def fields(table: str, own: Any, defaults: dict[str, float]) -> list[str | float]:
        return [
            default
            if getattr(own, part, None) is None
            else registry.add(f"{key}.{table}.{part}", getattr(own, part), REAL, f"{table}_{part}", name)
            for part, default in defaults.items()
        ]

    if gear.retention is None:
        return []
    certain = {"half": -_CERTAIN, "scale": 1.0, "male_shift": 0.0}
    kept = fields("retention", gear.retention, certain | {"top": -_CERTAIN if gear.retention == "none" else _CERTAIN})
    dying = getattr(gear, "discard_mortality", None)
    dies = registry.add(f"{key}.discard_mortality", dying, _SHARE, "discard_mortality", name) if dying else 1.0
    return [*kept, dies, *fields("discard_survival", getattr(gear, "discard_survival", None), certain)]


class _Curves:
    """Every gear's curve by length, or by age. All their fields are known before any is scheduled."""

    def __init__(
        self,
        by: str,
        gears: dict[str, tuple[str, GearSettings]],
        registry: Registry,
        sexes: int,
        x: NDArray,
        width: float,
    ) -> None:
        self.by, self.registry, self.sexes, self.x, self.width = by, registry, sexes, x, width
        self.settings = {
            name: (f"{key}.by_{by}", getattr(gear, f"by_{by}") or CurveSettings())
            for name, (key, gear) in gears.items()
        }
        self.fields = {name: self._fields(name, key, curve) for name, (key, curve) in self.settings.items()}

    def _fields(self, gear: str, key: str, curve: CurveSettings) -> Any:
        """The curve's `Parameters`, with the keys of its fields for values."""

        def added(table: Any, names: Any, *path: str) -> dict[str, Any]:
            found: dict[str, Any] = {}
            for name in names:
                value, where, label = getattr(table, name, None), ".".join([key, *path, name]), " ".join([gear, *path])
                if isinstance(value, Varying):
                    found[name] = self.registry.add(where, value, REAL, f"{self.by}_{name}", label)
                elif isinstance(value, tuple) and value and isinstance(value[0], Varying):
                    found[name] = tuple(
                        self.registry.add(f"{where}.{at}", one, REAL, f"{self.by}_{name}", f"{label} {at}")
                        for at, one in enumerate(value, 1)
                    )
            return found

        if self.sexes == 1 and (curve.male or curve.female or curve.ratio):
            raise InputError(f"{key}: male, female and ratio need population.sexes = 2.")
        names, sexes = [name for group in KEYS_OF_FORM[curve.form] for name in group], SEXES[: self.sexes]
        if len(curve.steps or ()) >= self.x.size or len(curve.log_adjustments) > np.sum(
            self.x >= curve.adjustments_from
        ):
            raise InputError(f"{key}: steps or log_adjustments run past the last {self.by}.")
        ratio = added(curve.ratio, ("at", "first", "middle", "last"), "ratio")
        return Parameters(
            added(curve, names),
            tuple(added(getattr(curve, sex), names, sex) for sex in sexes),
            tuple(ratio if curve.ratio and curve.ratio.sex == sex else {} for sex in sexes),
            self._adjustments(added(curve, ["log_adjustments"]).get("log_adjustments"), curve.adjustments_from),
        )

    def _adjustments(self, keys: tuple[str, ...] | None, start: float) -> Any:
        before = int(np.sum(self.x < start))
        return keys and ((0.0,) * before + keys + (0.0,) * self.x.size)[: self.x.size]

    def of(self, name: str, mirrored_by: tuple[str, ...] = ()) -> tuple[Curve, NDArray]:
        key, given = self.settings[name]
        if name in mirrored_by or (given.fleet is not None and given.fleet not in self.settings):
            raise InputError(
                f"{key}.fleet: name another fleet, which has a curve. {choices(given.fleet, self.settings)}"
            )
        leaves, tree = jax.tree.flatten(
            self.fields[name], lambda leaf: type(leaf) is tuple and not isinstance(leaf[0], dict)
        )
        fields, columns = list[str | float](), list[Any]()
        for leaf in leaves:
            columns.append(len(fields) if isinstance(leaf, str) else (len(fields), len(fields) + len(leaf)))
            fields += [leaf] if isinstance(leaf, str) else leaf
        schedule, own_state = self.registry.schedule(fields)
        mirrored, its_state = self.of(given.fleet, (*mirrored_by, name)) if given.fleet else (None, 0 * own_state)
        state_of, parts = joint_states(own_state, its_state)
        fixed = {
            key: getattr(given, key)
            for key in ("within", "outside", "first_at", "height_scales_last", "fall_after_half")
        }
        shape = Shape(given.form, tuple(self.x.tolist()), self.width, **fixed, knots=given.knots or ())
        if not shape.inside.any():
            raise InputError(f"{key}.within: no {self.by} lies in that range.")
        return Curve(
            shape, schedule, jnp.asarray(parts[0]), mirrored, jnp.asarray(parts[1]), (tree, tuple(columns))
        ), state_of
