"""The errors and warnings that users meet, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class DataWarning(UserWarning):
    """Data that were left out, or that the model cannot explain."""


class ConvergenceWarning(UserWarning):
    """Numbers that come from a fit that has not converged."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short where there are many."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def choices(given: object, valid: Iterable[str]) -> str:
    """The remedy for a name that is not known: the nearest one, then all of them."""
    names = list(valid)
    if not names:
        return "There are none to choose from."
    by_lower_case = {name.lower(): name for name in names}
    near = get_close_matches(str(given).lower()[:100], by_lower_case, n=1)
    hint = f'Did you mean "{by_lower_case[near[0]]}"? ' if near else ""
    return f"{hint}Choose from: {listing(names, most=40)}."


def checked_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed: give a whole number of 0 or more, not {seed!r}.")
    return int(seed)
