"""The settings of a user's own term, selectivity or stock-recruit curve."""

import keyword
import math
from typing import Annotated, Any

from pydantic import AfterValidator, PlainSerializer, PlainValidator

from ica.config.functions import Function
from ica.config.priors import POSITIVE, REAL, Domain, Prior, Scalar, parse_prior
from ica.config.section import Section, plain
from ica.errors import InputError


def domain_of(value: Scalar) -> Domain:
    """A parameter is sampled as a logarithm if its prior is on one, or runs from 0 without end."""
    is_positive = isinstance(value, Prior) and (value.on_log_scale or value.limits == (0, math.inf))
    return POSITIVE if is_positive else REAL


def _scalar(given: Any) -> Scalar:
    value = given if isinstance(given, Prior | int | float) else parse_prior(given)
    return domain_of(value).parse(value)


def _argument(name: str) -> str:
    if not name.isidentifier() or keyword.iskeyword(name):
        raise InputError(f'"{name}" cannot be the name of an argument')
    return name


class OwnSettings(Section):
    function: Function
    parameters: dict[
        Annotated[str, AfterValidator(_argument)], Annotated[Scalar, PlainValidator(_scalar), PlainSerializer(plain)]
    ] = {}
