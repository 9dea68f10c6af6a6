"""Which encoding a text file is in. A code page is taken only where the file's words make sense in no other.

A table's few labels are too little for a statistical detector, so each code page has rules of spelling.
"""

import codecs
import locale
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from ica.errors import DataWarning, InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORD = re.compile("[A-Za-z\x80-\U0010ffff]+")
_FOREIGN = re.compile("[^\0-\x7f]")
_MOST_LINES = 2000
# Two Chinese characters in three are also a Korean syllable, so this many in a row are no accident.
_SURELY_KOREAN = 14

_ACCENTED = "À-ÖØ-öø-ÿŠšŽžŒœŸ"
_SIGNS = "\xa0¡£¥§©ª«\xad®°±²³´µ·¹º»¼½¾¿×÷€…‰‘’“”„•–—™"
_KANJI = "\u4e00-\u9fff"
_HALF_WIDTH_WORD = re.compile("(?:[ｶ-ﾄｳ]ﾞ|[ﾊ-ﾎ][ﾞﾟ]|[ｱ-ﾜ])(?:[ｶ-ﾄｳ]ﾞ|[ﾊ-ﾎ][ﾞﾟ]|[ｧ-ﾝ･])*")


def decode(content: bytes, path: Path) -> str:
    encoding = _unicode_form(content) or _named_code_page() or _code_page(content, path)
    text = _decoded(content, encoding)
    if text is None or "\0" in text:
        raise InputError(f"{path}: this is not text in the encoding {encoding}. Save it as UTF-8.")
    return text


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if b"\0" in head:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None if _decoded(content, "utf-8") is None else "utf-8"


def _named_code_page() -> str | None:
    if name := os.environ.get("ICA_ENCODING"):
        try:
            "a".encode(name)
        except LookupError:
            raise InputError(f'ICA_ENCODING: "{name}" is not an encoding. Give one such as cp1251 or gbk.') from None
    return name


def _code_page(content: bytes, path: Path) -> str:
    lines = {number: line for number, line in enumerate(content.splitlines(), 1) if not line.isascii()}
    sample = b"\n".join(list(lines.values())[:_MOST_LINES])
    words = {
        encoding: {word for word in _WORD.findall(sample.decode(encoding)) if not word.isascii()}
        for encoding in _SPELLING
        if _decoded(content, encoding) is not None
    }
    if any(map(_is_surely_japanese, words.get("cp932", ()))):
        return "cp932"
    sensible = [encoding for encoding in words if _SPELLING[encoding](words[encoding])]
    if "cp1252" in sensible and not all(re.fullmatch("[^a-z]{1,2}|[ŠšŽžŒœŸ‰‘’“”•–—™].", w) for w in words["cp1252"]):
        return "cp1252"
    if "cp949" in sensible and len(set(_FOREIGN.findall("".join(words["cp949"])))) >= _SURELY_KOREAN:
        sensible = ["cp949"]
    # A spreadsheet saves in the code page of its computer.
    if (local := codecs.lookup(locale.getencoding()).name) in sensible:
        return local
    if sensible == ["cp1252"]:
        return "cp1252"
    if len(sensible) == 1 or (words and all(line.partition(b"#")[0].isascii() for line in lines.values())):
        guess = next(iter(sensible or words))
        warnings.warn(
            f'{path}: the file is not in UTF-8, and is read in the encoding {guess}, as in "{min(words[guess])[:30]}". '
            "If that is garbled, save it as UTF-8.",
            DataWarning,
            stacklevel=2,
        )
        return guess
    number, line = next(iter(lines.items()))
    readings = " or ".join(f'"{line.decode(encoding).strip()[:40]}" ({encoding})' for encoding in sensible or words)
    raise InputError(
        f"{path}, line {number}: this is not text in UTF-8, and its encoding is in doubt. "
        + f"It may read {readings}. " * bool(readings)
        + "Save it as UTF-8, or name its encoding in the environment variable ICA_ENCODING."
    )


def _lead_byte(character: str, encoding: str) -> int:
    """0 for a character that the encoding lacks. The lead byte tells common characters from rare ones."""
    return (character.encode(encoding, "ignore") or b"\0")[0]


def _is_surely_japanese(word: str) -> bool:
    """Kana, or two ideographs of which one starts with a byte that the other code pages hardly use."""
    runs = re.findall(f"[{_KANJI}]{{2,}}", word)
    return bool(re.search("[\u3041-\u30ff]", word)) or any(_lead_byte(c, "cp932") < 0xA0 for c in "".join(runs))


def _stand_apart(words: set[str]) -> bool:
    """Accented Latin text, misread, gives East Asian characters in the middle of Latin words."""
    return not any(re.search("[A-Za-z][^\0-\x7f]{1,2}[A-Za-z]|(?<![^\0-\x7f])[^\0-\x7f][a-z]", word) for word in words)


def _is_western(words: set[str]) -> bool:
    def is_spelt(word: str) -> bool:
        if not re.fullmatch(f"[A-Za-z{_ACCENTED}{_SIGNS}]+", word):
            return False
        runs = re.findall("[^\0-\x7f]+", re.sub("[\xa0«»“”„…–—]", " ", word))
        longest, plain = max(map(len, runs), default=0), len(re.findall("[A-Za-z]", word))
        return longest <= 1 or (longest <= min(plain + 1, 3) and not re.search("[à-ÿ][À-Þ]|[¡-¿×÷]{2}", word))

    return 3 * sum(map(is_spelt, words)) >= 2 * len(words)


def _is_cyrillic(words: set[str]) -> bool:
    def is_spelt(part: str) -> bool:
        if not re.fullmatch("[а-яёіїєґў]+", lower := part.lower()) or lower[0] in "ьъы":
            return False
        is_short = len(part) <= (5 if part.isupper() else 3)  # an abbreviation or a unit
        return (part.islower() or part.istitle() or part.isupper()) and (
            is_short or bool(re.search("[аеёиоуыэюяіїє]", lower))
        )

    parts = [part for word in words for part in re.findall("[^\xa0«»“”„…–—№°’]+", word) if not part.isascii()]
    return any(len(part) > 2 for part in parts) and 5 * sum(map(is_spelt, parts)) >= 4 * len(parts)


def _is_japanese(words: set[str]) -> bool:
    text = " ".join(words)
    half_width = re.findall("[｡-ﾟ]+", text)
    leads = [_lead_byte(c, "cp932") for c in _FOREIGN.findall(re.sub("[｡-ﾟ]", "", text))]
    return (
        _stand_apart(words)
        and all(len(run) > 1 and _HALF_WIDTH_WORD.fullmatch(run) for run in half_width)
        and all(0x80 < lead < 0xEB for lead in leads)
        and not any(_lead_byte(c, "cp932") >= 0xE0 for word in words if re.search("[｡-ﾟ]", word) for c in word)
    )


def _is_chinese(words: set[str]) -> bool:
    characters = set(_FOREIGN.findall("".join(words)))
    leads = [_lead_byte(character, "gb2312") for character in characters]
    # Traditional characters, which GB 2312 lacks, count for half.
    common = sum(0xB0 <= lead <= 0xD7 or lead in (0xA1, 0xA3) for lead in leads) + leads.count(0) / 2
    return _stand_apart(words) and 2 * common > len(leads)


def _is_korean(words: set[str]) -> bool:
    codes = [character.encode("cp949") for character in set(_FOREIGN.findall("".join(words)))]
    return _stand_apart(words) and all(
        (0xB0 <= code[0] <= 0xC8 or 0xA1 <= code[0] <= 0xA3) and code[-1] > 0xA0 for code in codes
    )


_SPELLING: dict[str, Callable[[set[str]], bool]] = {
    "cp1252": _is_western,
    "cp932": _is_japanese,
    "cp1251": _is_cyrillic,
    "gbk": _is_chinese,
    "cp949": _is_korean,
}
