"""How Stock Synthesis finds its files and reads their numbers."""

from pathlib import Path

from ica.data.foreign.source import NUMBER, Words, as_number


def file_named(folder: Path, *names: str) -> Path | None:
    """The first of `names` that is in the folder, in any letter case."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file()]
    found = {path.name.lower(): path for path in files} | {path.name: path for path in files}
    return next((found[key] for name in names for key in (name, name.lower()) if key in found), None)


class SynthesisWords(Words):
    @staticmethod
    def as_number(word: str) -> float | None:
        """Whatever trails a number is ignored."""
        value, leading = as_number(word), NUMBER.match(word)
        return as_number(leading[0]) if value is None and leading else value
