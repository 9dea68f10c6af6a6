"""Ages in words: "3", "1-4", "2, 5-6", and "1-4 as NAME" for a group that others share."""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BeforeValidator

from ica.errors import InputError

_RANGE = r"\d{1,4}(?: *- *\d{1,4})?"


class Group(NamedTuple):
    members: tuple[int, ...]  # ages, or years
    text: str
    name: str | None


def parse_group(text: str) -> Group:
    if not (match := re.fullmatch(rf" *({_RANGE}(?: *, *{_RANGE})*)(?: +as +(\S.{{0,99}}?))? *", text, re.ASCII)):
        raise InputError(f'"{text[:60]}" must be like "3", "1-4", "2, 5-6" or "1-4 as NAME"')
    ends = [[int(end) for end in part.split("-")] for part in match[1].split(",")]
    if any(pair[0] > pair[-1] for pair in ends):
        raise InputError(f'a range in "{text}" runs from high to low')
    members = sorted({member for pair in ends for member in range(pair[0], pair[-1] + 1)})
    return Group(tuple(members), in_words(members), match[2])


def in_words(members: list[int]) -> str:
    firsts = [one for one in members if one - 1 not in members]
    lasts = [one for one in members if one + 1 not in members]
    return ", ".join(
        str(first) if first == last else f"{first}-{last}" for first, last in zip(firsts, lasts, strict=True)
    )


def _valid(text: str) -> str:
    parse_group(text)
    return text


def _apart(texts: tuple[str, ...]) -> tuple[str, ...]:
    members = [member for text in texts for member in parse_group(text).members]
    if len(set(members)) < len(members):
        raise InputError("an age is in two groups")
    return texts


Words = Annotated[str, BeforeValidator(lambda one: str(one) if type(one) is int else one), AfterValidator(_valid)]
Groups = Annotated[tuple[Words, ...], AfterValidator(_apart)]
