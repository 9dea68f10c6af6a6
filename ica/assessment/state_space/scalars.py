"""The parameters of a state-space model, by name, and the weak priors that only its posterior has."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ica.config.age_groups import parse_group
from ica.config.document import dotted
from ica.config.priors import CORRELATION, POSITIVE, REAL, Domain, LogFlat, LogNormal, Normal, Prior, Scalar, Uniform
from ica.errors import InputError, choices, listing
from ica.inference.parameters import Parameter, Started, grouped

ZERO, ONE = 0, 1  # places that hold those numbers
_SD = POSITIVE, LogNormal(-1.0, 1.5)
_FACTOR = POSITIVE, LogNormal(0.0, 1.0), 1.0
_CORRELATION = CORRELATION, Uniform(-1.0, 1.0), 0.46
# Each variable's domain, weak prior and starting value.
_VARIABLES: dict[str, tuple[Domain, Prior, float]] = {
    "numbers_sd": (*_SD, 0.5),
    "F_sd": (*_SD, 0.3),
    "observation_sd": (*_SD, 0.5),
    "variance_scale": (POSITIVE, LogNormal(0.0, 5.0), 0.5),
    "q": (POSITIVE, LogFlat(), 1.0),
    "age_distance": (POSITIVE, LogNormal(0.0, 1.5), 1.0),
    "error_factor": (REAL, Normal(0.0, 2.0), 0.0),
    **dict.fromkeys(("power", "variance_power", "catch_scale"), _FACTOR),
    **dict.fromkeys(("F_correlation", "rho"), _CORRELATION),
}
_SD_OF_ROUGH_VALUES = 2.0


class Scalars:
    """Gives out places in a vector of 0, 1 and the parameters. They are final only through `finish`."""

    def __init__(self, given: Mapping[str, Scalar]) -> None:
        self.given, self._places = given, dict[tuple[str, str | None], int]()
        self.starts: dict[int, float] = {}

    def place(self, variable: str, label: str | None = None) -> int:
        return self._places.setdefault((variable, label), len(self._places) + 2)

    def by_age(
        self, variable: str, key: str, owner: str, groups: Sequence[str], ages: Sequence[int], rest: int | None
    ) -> NDArray:
        """The place for each of `ages`. Those in no group get the place `rest`, or are refused if that is None."""
        places = dict.fromkeys(ages, rest)
        for group in map(parse_group, groups):
            if outside := sorted(set(group.members) - set(ages)):
                raise InputError(f"{key}: there is no age {listing(outside)} here. The ages are {listing(ages)}.")
            places |= dict.fromkeys(group.members, self.place(variable, group.name or f"{owner} {group.text}".strip()))
        if lacking := [age for age, place in places.items() if place is None]:
            raise InputError(f"{key}: age {listing(lacking)} is in no group. Add it.")
        return np.array(list(places.values()), int)

    def finish(self, in_use: set[int]) -> tuple[list[Parameter], NDArray]:
        """With each place's final one. A parameter that is not `in_use` stays at its start."""
        made = [self._parameter(*name, place).unless(place not in in_use) for name, place in self._places.items()]
        names = [parameter.name for parameter in made]
        for name in sorted(set(self.given) - set(names)):
            raise InputError(f'parameters: there is no "{name}". {choices(name, names)}')
        parameters = grouped(made)
        order = {parameter.name: at for at, parameter in enumerate(parameters)}
        return parameters, np.array([ZERO, ONE, *(order[name] + 2 for name in names)])

    def _parameter(self, variable: str, label: str | None, place: int) -> Parameter:
        name, rough = variable if label is None else f"{variable}[{label}]", self.starts.get(place, 1.0)
        domain, weak, start = _VARIABLES.get(variable) or (POSITIVE, LogNormal(np.log(rough), _SD_OF_ROUGH_VALUES), 1.0)
        key = dotted("parameters", name)
        try:
            value = domain.parse(self.given.get(name, weak))
        except InputError as error:
            raise InputError(f"{key}: {error}.") from None
        return (Parameter if name in self.given else Started)(
            key, variable, value, domain, self.starts.get(place, start), label
        )
