"""The axes of a sensitivity grid, from Python or from a grid file."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, Self

import tomlkit
from pydantic import model_validator

from ica.config.document import flattened, is_prior, split_key
from ica.config.priors import parse_prior
from ica.config.section import Flag, Name, NonNegative, Section, plain
from ica.errors import DataWarning, InputError

# The other columns of a grid's tables.
_RESERVED = {
    "cell",
    "status",
    "weight",
    "file",
    "year",
    "quantity",
    "mode",
    "median",
    "lower",
    "upper",
    "objective",
    "elpd",
    "value",
}


class Level(NamedTuple):
    label: str
    changes: Mapping[str, Any]
    weight: float = 1.0


class Axis(NamedTuple):
    name: str
    levels: list[Level]


def label_of(value: Any) -> str:
    if is_prior(value):
        return str(parse_prior(value))
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {label_of(item)}" for key, item in value.items())
    if isinstance(value, list):
        # Rounding hides the last digits that arithmetic on a list leaves.
        return " ".join(label_of(float(f"{x:.12g}") if isinstance(x, float) else x) for x in value) or "none"
    return "none" if value is None else value if isinstance(value, str) else tomlkit.item(value).as_string()


def axis_of(name: str, given: Any, weights: Iterable[float] | None = None) -> Axis:
    """`given` lists the values of the dotted key `name`, or maps each level's label to its changes."""
    try:
        if isinstance(given, Mapping) and all(isinstance(changes, Mapping) for changes in given.values()):
            levels = [Level(str(label), plain(changes)) for label, changes in given.items()]
        elif isinstance(given, Iterable) and not isinstance(given, str | Mapping):
            split_key(name)
            levels = [Level(label_of(plain(value)), {name: plain(value)}) for value in given]
        else:
            raise InputError("give a list of values, or a table of named levels that each change settings")
        shares = [1.0] * len(levels) if weights is None else [float(weight) for weight in weights]
    except (InputError, TypeError, ValueError) as error:
        raise InputError(f'grid axis "{name}": {str(error).rstrip(".")}.') from None
    if name in _RESERVED:
        raise InputError(f'grid axis "{name}": the grid\'s tables have a column of that name. Choose another.')
    if not levels or len({level.label for level in levels}) < len(levels):
        raise InputError(f'grid axis "{name}": give at least one level, and none twice.')
    if len(shares) != len(levels) or not min(shares) >= 0 or not 0 < sum(shares) < float("inf"):
        raise InputError(
            f'grid axis "{name}": give one weight of 0 or more for each of its {len(levels)} levels, not all 0.'
        )
    if 0 < max(shares) < 1 and len(set(shares)) > 1 and abs(sum(shares) - 1) > 0.011:
        notice = f'grid axis "{name}": the weights sum to {sum(shares):g}, not 1, and are scaled to 1. Check them.'
        warnings.warn(notice, DataWarning, stacklevel=2)
    return Axis(name, [level._replace(weight=share) for level, share in zip(levels, shares, strict=True)])


class AxisSettings(Section):
    key: str | None = None
    values: list[Any] | None = None
    name: Name | None = None
    levels: dict[Name, dict[str, Any]] | None = None
    weights: list[NonNegative] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.model_fields_set - {"weights"} not in ({"key", "values"}, {"name", "levels"}):
            raise InputError("an axis has either key and values, or name and levels")
        return self


class GridSettings(Section):
    format: Literal[1] = 1
    model: str
    posterior: Flag = False
    set: dict[str, Any] = {}
    axis: list[AxisSettings]

    def axes(self) -> list[Axis]:
        axes = [
            axis_of(
                axis.key or axis.name or "",
                axis.values
                if axis.levels is None
                else {label: flattened(changes) for label, changes in axis.levels.items()},
                axis.weights,
            )
            for axis in self.axis
        ]
        if len({axis.name for axis in axes}) < len(axes):
            raise InputError("Two axes of the grid have the same key or name. Keep one.")
        return axes
