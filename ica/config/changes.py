"""Changes by dotted key that would be lost: a misspelt name of a fleet or series, or a key that is set twice."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import combinations
from typing import Any

from ica.config.document import split_key, with_changes
from ica.config.section import plain
from ica.errors import InputError, choices


def value_at(document: Any, parts: list[str]) -> Any:
    for part in parts:
        document = document.get(part) if isinstance(document, Mapping) else None
    return document


def refuse_overwritten(*changes: Mapping[str, Any]) -> None:
    """A later change may refine an earlier one, but not undo it."""
    in_order = [item for change in changes for item in change.items()]
    for (key, value), (later, replacement) in combinations(in_order, 2):
        parts, prefix = split_key(key), split_key(later)
        if parts[: len(prefix)] == prefix and value_at(with_changes({}, {later: replacement}), parts) != plain(value):
            raise InputError(f"{key}: this change is undone by a later change of {later}. Set it in one place.")


@contextmanager
def suggesting_names(named: Mapping[str, Any], changes: Mapping[str, Any]) -> Iterator[None]:
    """`named` holds the sections whose keys are names, such as the fleets, as they are before the changes.

    A key under an unknown name adds an entry. Where that fails, the likelier fault is the name.
    """
    hints = []
    for key, value in changes.items():
        section, *rest = split_key(key)
        known = named.get(section)
        if not rest or section in changes or not isinstance(known, Mapping) or not known or rest[0] in known:
            continue
        hint = f'{key}: there is no "{rest[0]}" in {section}. {choices(rest[0], known)}'
        spellings = [name.lower() for name in known]
        if (len(rest) == 1 and value is None) or (len(rest) > 1 and rest[0].lower() in spellings):
            raise InputError(hint)
        hints += [hint] * bool(get_close_matches(rest[0].lower(), spellings))
    try:
        yield
    except InputError as error:
        if not hints:
            raise
        raise InputError(f"{hints[0]} As a new entry it fails: {error}") from None
