"""Users' own functions in settings. A file holds only the name, so reading one runs no code."""

import hashlib
import marshal
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import cloudpickle
from pydantic_core import core_schema

from ica.errors import InputError, choices

_KEYS = ("function", "numpyro")  # under which a document names one


@dataclass(frozen=True)
class Code:
    """Equal for the same function of the same data, so that they share a compiled program."""

    name: str
    fingerprint: str
    call: Any = field(compare=False)  # None if only the name is known

    def need(self) -> Any:
        if self.call is None:
            raise InputError(
                f'This needs the function "{self.name}", which files do not hold. Give it in Python, as in '
                f'ica.load_fit(path, functions={{"{self.name}": ...}}). ica.load and ica.load_grid take the same.'
            )
        return self.call

    @contextmanager
    def running(self) -> Iterator[None]:
        """Around a call, so that a fault names the function."""
        self.need()
        try:
            yield
        except InputError as error:
            raise InputError(f'The function "{self.name}": {error}') from error
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"
            raise InputError(
                f'The function "{self.name}" fails ({cause}). It must be written with jax.numpy.'
            ) from error


class Function(str):
    """A name that carries its code through every copy of the settings."""

    code: Code

    def __new__(cls, name: str, code: Code | None = None) -> Self:
        made = super().__new__(cls, name)
        made.code = code or Code(name, "", None)
        return made

    @classmethod
    def of(cls, name: str, call: Any) -> Self:
        """With a copy of the notebook's variables that it reads, so that a model stays as it was made."""
        try:
            pickled = cloudpickle.dumps(call)
        except Exception:  # It holds something that cannot be copied, and then equals no other.
            return cls(name, Code(name, uuid.uuid4().hex, call))
        # A module's function is pickled by name alone.
        body = marshal.dumps(call.__code__, 2) if hasattr(call, "__code__") else b""
        return cls(name, Code(name, hashlib.sha256(pickled + body).hexdigest(), cloudpickle.loads(pickled)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.code)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    @classmethod
    def _parsed(cls, given: object) -> "Function":
        if not isinstance(given, str) or not given:
            raise InputError(f"give a function, or its name, not {given!r:.60}")
        return given if isinstance(given, Function) else Function(given)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        # Wrapped, since a dump would turn it into plain text.
        serialization = core_schema.plain_serializer_function_ser_schema(lambda function: Kept(function))
        return core_schema.no_info_plain_validator_function(cls._parsed, serialization=serialization)


class Kept:
    """A function in a dump of settings, which `plain` unwraps."""

    def __init__(self, function: Function) -> None:
        self.function = function


def functions_in(document: Any) -> Iterator[Function]:
    if isinstance(document, Function):
        yield document
    elif isinstance(document, Mapping | list):
        for item in document.values() if isinstance(document, Mapping) else document:
            yield from functions_in(item)


def with_functions(document: Mapping[str, Any], given: Mapping[str, Any] | None, *, spare: bool = False) -> Any:
    """A copy in which the names have their code. Unless there may be `spare` ones, each must be named in it."""
    if not given:
        return document
    if not isinstance(given, Mapping) or not all(callable(one) or isinstance(one, Function) for one in given.values()):
        raise InputError('functions: give them by name, as in {"acoustic": acoustic}.')
    named = []

    def walked(value: Any, key: str = "") -> Any:
        if isinstance(value, Mapping):
            return {inner: walked(item, inner) for inner, item in value.items()}
        if isinstance(value, list):
            return [walked(item) for item in value]
        if key in _KEYS and isinstance(value, str):
            named.append(value)
            if (call := given.get(value)) is not None:
                return call if isinstance(call, Function) else Function.of(value, call)
        return value

    changed = walked(document)
    for name in sorted(set(given) - set(named)) * (not spare):
        raise InputError(f'functions: the model has none called "{name}". {choices(name, named)}')
    return changed
