"""The base of all settings, and the field types that they share."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, get_args, get_origin

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from ica.config.distributions import is_distribution
from ica.config.functions import Function, Kept
from ica.config.priors import Domain, FromNumPyro, Prior
from ica.errors import InputError, choices


def _in_order(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] > pair[1]:
        raise InputError(f"the range must run from low to high, not {list(pair)}")
    return pair


def _printable(name: str) -> str:
    if not name or name != name.strip() or any(character < " " for character in name):
        raise InputError(f"the name {name!r} is empty, has spaces at an end or holds a control character")
    return name


def _whole_number(key: str) -> str:
    if not key.isdecimal() or len(key) > 4:
        raise InputError(f'"{key}" must be an age or a year')
    return str(int(key))


Year = Annotated[int, Field(strict=True, ge=0, le=9999)]
Age = Annotated[int, Field(strict=True, ge=0, le=200)]
AgeRange = Annotated[tuple[Age, Age], AfterValidator(_in_order)]
YearRange = Annotated[tuple[Year, Year], AfterValidator(_in_order)]
Count = Annotated[int, Field(strict=True, ge=1)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
# TOML's keys are text, and Python's may be numbers.
NumberKey = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_whole_number)]


def plain(value: Any) -> Any:
    """A deep copy in the types that a model file holds: priors, and NumPy and pandas values, are spelt out."""
    if isinstance(value, Prior):
        return plain(value.to_setting())
    if isinstance(value, Kept):
        return value.function
    if is_distribution(value):
        return plain(FromNumPyro.of(value))
    if callable(value):
        return Function.of(getattr(value, "__name__", type(value).__name__), value)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, pd.Series) and value.index.inferred_type == "string":
        return plain(value.to_dict())
    if isinstance(value, list | tuple | range | pd.Series | pd.Index):
        return [plain(item) for item in value]
    return value


class Section(BaseModel):
    """One table of a settings file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    implied: ClassVar[Mapping[str, Any]] = {}  # what a key that defaults to None then stands for

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """Refuse unknown keys, and drop the keys and named entries that were set to None."""
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise InputError(f'unknown key "{key}". {choices(key, cls.model_fields)}')
        kept = {key: value for key, value in given.items() if value is not None}
        for key, value in kept.items():
            if isinstance(value, Mapping) and _holds_names(cls.model_fields[key].annotation):
                kept[key] = {name: entry for name, entry in value.items() if entry is not None}
        return kept

    @classmethod
    def parse(cls, document: Mapping[str, Any], source: str) -> Self:
        """Validate, naming `source` and the dotted key of every fault."""
        try:
            return cls.model_validate(plain(document))
        except ValidationError as error:
            faults = [_describe(fault, source) for fault in error.errors()]
            raise InputError("\n".join(faults[:10])) from None

    def to_document(self) -> dict[str, Any]:
        return plain(self.model_dump(exclude_none=True))

    def is_default(self, field: str) -> bool:
        """Whether the key is absent, or says only what its absence would."""
        value = getattr(self, field)
        return value in (type(self).model_fields[field].default, self.implied.get(field))

    def or_implied(self, field: str) -> Any:
        """The key's value, or what its absence stands for."""
        return self.implied[field] if getattr(self, field) is None else getattr(self, field)

    @classmethod
    def domain(cls, field: str) -> Domain:
        return next(item for item in cls.model_fields[field].metadata if isinstance(item, Domain))


def _holds_names(annotation: Any) -> bool:
    return any(get_origin(one) is dict for one in (annotation, *get_args(annotation)))


def _describe(fault: Mapping[str, Any], source: str) -> str:
    key = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "this is required. Add it"
    else:
        expected = {"model_type": "Input should be a table", "tuple_type": "Input should be a list"}
        cause = f"{expected.get(fault['type'], fault['msg'])}, not {fault['input']!r:.60}"
        cause = cause.replace("Input should", "this should", 1)
    return f"{source}{', ' + key if key else ''}: {cause.rstrip('.')}."
