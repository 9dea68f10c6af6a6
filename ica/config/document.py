"""Settings files as plain nested dictionaries: reading, writing and changing them by dotted key."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomlkit

from ica.config.section import plain
from ica.data.files import MEGABYTE, read_text
from ica.errors import InputError

MAX_BYTES = 1 * MEGABYTE
PRIOR_KEYS = ("normal", "lognormal", "uniform", "loguniform", "beta", "numpyro", "bounds")
_FIELD_KEYS = ("value", "start", "same_as", "relative_to", "blocks", "block_effect", "trend", "covariate", "deviations")
_MAX_DEPTH = 20
_PART = r'"(?:[^"\\]|\\.)*"|[^."]+'


def read_document(path: Path) -> dict[str, Any]:
    return parse_document(read_text(path, MAX_BYTES), str(path))


def parse_document(text: str, source: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
        if _depth(document) <= _MAX_DEPTH:
            return document
    except ValueError as error:
        raise InputError(f"{source}: this is not valid TOML. {error}.") from None
    except RecursionError:
        pass
    raise InputError(f"{source}: tables or lists are nested more than {_MAX_DEPTH} deep.")


def _depth(value: Any) -> int:
    if isinstance(value, dict | list):
        return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)
    return 0


def to_toml(document: Mapping[str, Any]) -> str:
    return tomlkit.dumps(_with_inline_priors(document))


def is_prior(value: Any) -> bool:
    """Or any other table that stands for one parameter, and is replaced whole."""
    if isinstance(value, Mapping) and isinstance(value.get("numpyro"), str):
        return True
    if not isinstance(value, Mapping) or not value or not set(value) <= {*PRIOR_KEYS, *_FIELD_KEYS}:
        return False
    priors = [value[key] for key in PRIOR_KEYS if key in value]
    return all(isinstance(item, list) for item in priors) and bool(
        priors or "same_as" in value or ("value" in value and len(value) > 1)
    )


def flattened(changes: Mapping[str, Any], *parents: str) -> dict[str, Any]:
    """Changes from a TOML table, by dotted key: `a.b = 1` and `"a.b" = 1` both leave the rest of `a` alone."""
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        parts = [*parents, key] if parents else split_key(key)
        nested = isinstance(value, Mapping) and value and not is_prior(value)
        flat |= flattened(value, *parts) if nested else {dotted(*parts): value}
    return flat


def _with_inline_priors(value: Any) -> Any:
    if isinstance(value, list) and any(map(is_prior, value)):
        return tomlkit.array(f"[{', '.join(_inline(item) for item in value)}]").multiline(True)  # type: ignore[arg-type]
    if is_prior(value):
        return tomlkit.value(_inline(value))
    if isinstance(value, Mapping):
        return {key: _with_inline_priors(item) for key, item in value.items()}
    return value


def _inline(value: Any) -> str:
    """As TOML, with each of several blocks of years on a line of its own."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        return "[\n" + "".join(f"    {_inline(item)},\n" for item in value) + "]"
    return tomlkit.item(value).as_string()


def dotted(*parts: str) -> str:
    """A dotted key, with quotes around any part that holds a dot, a quote or an equals sign."""
    return ".".join(json.dumps(p, ensure_ascii=False) if set(p) & set('."=') else p for p in parts)


def split_key(key: str) -> list[str]:
    try:
        if isinstance(key, str) and re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", key):
            return [json.loads(p) if p.startswith('"') else p.strip() for p in re.findall(_PART, key)]
    except ValueError:
        pass
    raise InputError(f"{key!r} is not a dotted key like recruitment.steepness.")


def with_changes(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key replaced by its new value. None removes the key."""
    changed = plain(document)
    for key, value in changes.items():
        *parents, last = split_key(key)
        table = changed
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f'{key}: "{parent}" is a value, not a table. Set "{parent}" itself.')
        # None is kept for `Section.parse`, which refuses a misspelt key before it drops a removed one.
        table[last] = plain(value)
    return changed


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` pairs from the command line. A value is TOML, or else a bare word."""
    changes = {}
    for assignment in assignments:
        match = re.fullmatch(r'((?:"(?:[^"\\]|\\.)*"|[^="])+)=(.+)', assignment, re.DOTALL)
        if not match:
            raise InputError(f"--set {assignment}: expected KEY=VALUE, like recruitment.steepness=0.7.")
        key, text = match[1].strip(), match[2].strip()
        try:
            changes[key] = parse_document(f"value = {text}", f"--set {key}")["value"]
        except InputError:
            if text.startswith(("[", "{", '"')):
                raise
            changes[key] = text
    return changes
