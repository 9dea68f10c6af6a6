"""Which posteriors of a grid can take their draws from another's chains: those that differ only in nearby priors."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ica.assessment import kinds
from ica.config.priors import Beta, LogNormal, Normal
from ica.errors import InputError
from ica.inference.parameters import Parameter

_FAMILIES = (Normal, LogNormal, Beta)
_LARGEST_GROUP = 5  # whose fits one worker holds at once
_CONSIDERED_AT_ONCE = 30
# Weights can look even where the draws have missed a tail, so over nearly all its range a prior may be at most this
# many times as dense as the one that was sampled.
_MOST_RATIO, _RANGE = 20.0, np.linspace(0.001, 0.999, 41)


def sharing_groups(documents: Mapping[str, Any], frames: Mapping[str, pd.DataFrame]) -> list[list[str]]:
    """The names of `documents`, each in one group. A group's first is sampled, and the others try to use its chains."""
    alike: dict[str, list[str]] = {}
    for name, document in documents.items():
        alike.setdefault(repr(_without_priors(document)), []).append(name)
    groups: list[list[str]] = []
    for names in alike.values():
        for first in range(0, len(names) if len(names) > 1 else 0, _CONSIDERED_AT_ONCE):
            parameters = {}
            for name in names[first : first + _CONSIDERED_AT_ONCE]:
                with suppress(InputError):  # Its own task reports that.
                    model = kinds.from_frames(documents[name], frames)
                    if model.bayesian and not model.integrates and model.prior_emphasis == 1:
                        parameters[name] = model.parameters
            groups += _covered(parameters)
    grouped = {name for group in groups for name in group}
    return sorted(groups, key=len, reverse=True) + [[name] for name in documents if name not in grouped]


def _without_priors(setting: Any) -> Any:
    if isinstance(setting, Mapping):
        priors = [family.family for family in _FAMILIES if isinstance(setting.get(family.family), list)]
        return {key: _without_priors(value) for key, value in setting.items() if key not in priors}
    return [_without_priors(item) for item in setting] if isinstance(setting, list) else setting


def _covered(parameters: Mapping[str, Sequence[Parameter]]) -> list[list[str]]:
    """In turn, the model whose priors cover the most others, and most closely."""
    ratio = cache(lambda lender, other: density_ratio(parameters[lender], parameters[other]))

    def group_of(lender: str, left: list[str]) -> list[str]:
        near = [other for other in left if other != lender and ratio(lender, other) <= _MOST_RATIO]
        return [lender, *sorted(near, key=lambda other: ratio(lender, other))][:_LARGEST_GROUP]

    groups, left = [], list(parameters)
    while left:
        candidates = [group_of(lender, left) for lender in left]
        groups.append(min(candidates, key=lambda group: (-len(group), ratio(group[0], group[-1]))))
        left = [name for name in left if name not in groups[-1]]
    return groups


def density_ratio(lender: Sequence[Parameter], other: Sequence[Parameter]) -> float:
    """The most that the `other` priors exceed the lender's, or infinity where they cannot be compared."""
    if [parameter.name for parameter in lender] != [parameter.name for parameter in other]:
        return np.inf
    ratio = 1.0
    for theirs, own in zip(lender, other, strict=True):
        if own.value == theirs.value:
            continue
        comparable = isinstance(own.value, _FAMILIES) and isinstance(theirs.value, _FAMILIES)
        if not comparable or (own.support, own.on_log_scale) != (theirs.support, theirs.on_log_scale):
            return np.inf
        values = own.quantile(_RANGE)
        with np.errstate(all="ignore"):
            ratio *= np.nan_to_num(own.density(values) / theirs.density(values), nan=np.inf, posinf=np.inf).max()
    return float(ratio)
