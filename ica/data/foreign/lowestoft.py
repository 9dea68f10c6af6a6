"""ICES Lowestoft files: one file of years by ages for each quantity, and one of tuning series."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.ccsbt import read_numbers
from ica.data.files import read_text
from ica.data.foreign.at_age import add_catch, filled, immature_recruits
from ica.data.foreign.source import MAX_AGES, MAX_BYTES, MAX_YEARS, Source, as_number, long, unique_names
from ica.errors import InputError, listing

# For each quantity, the number that its files carry on their second line, and their usual names.
_FILES = {
    "catch": (2, "cn canum caa catchn"),
    "catch_weight": (3, "cw weca"),
    "weight": (4, "sw west"),
    "mortality": (5, "nm natmor m"),
    "maturity": (6, "mo matprop mat"),
    "f_before_spawning": (7, "pf fprop propf"),
    "m_before_spawning": (8, "pm mprop propm"),
    "surveys": (None, "survey surveys fleet fleets tun tuning"),
}
_ENDINGS = (".dat", ".txt", ".low")
_YOUNGEST_TAGGED = 2


class _Lines:
    """The lines after the title. Numbers may be parted by spaces, tabs or commas, and words may follow them."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 1
        self.left = [
            (n, text)
            for n, text in enumerate(read_text(path, MAX_BYTES).split("\n"), 1)
            if n > 1 and text.strip(" \t,;")
        ][::-1]

    def text(self, what: str) -> str:
        if not self.left:
            raise InputError(f"{self.path}: the file ends before {what}.")
        self.line, text = self.left.pop()
        return text.strip(" \t,;")

    def numbers(self, what: str, count: int, wraps: bool = False) -> list[float]:
        """NA is read as −1, the code for a missing value."""
        values: list[float] = []
        while not values or (wraps and len(values) < count):
            words = re.split(r"[\s,;]+", self.text(what))
            found = [-1.0 if word.upper() in ("NA", "NAN") else as_number(word) for word in words]
            values += (found := found[: [*found, None].index(None)])  # type: ignore[arg-type]
            if not found:
                break
        if len(values) < count or (wraps and len(values) > count):
            raise InputError(
                f"{self.path}, line {self.line}: {what} needs {count} numbers, and there are {len(values)}. "
                "Use points for decimals."
            )
        return values[:count]

    def span(self, what: str, least: int, most: int, longest: int) -> np.ndarray:
        first, last = self.numbers(f"the range of {what}", 2)
        if first % 1 or last % 1 or not least <= first <= last <= most or last - first >= longest:
            raise InputError(f"{self.path}, line {self.line}: {first:g} to {last:g} is no range of {what}.")
        return np.arange(int(first), int(last) + 1)


def files_of(folder: Path) -> dict[str, Path]:
    """By name where the name is a usual one, and else by the number inside."""
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in _ENDINGS and path.is_file())
    named = {
        quantity: [path for path in paths if path.stem.lower() in names.split()]
        for quantity, (_, names) in _FILES.items()
    }
    codes = {path: _code(path) for path in paths if not any(path in some for some in named.values())}
    files = {}
    for quantity, (code, _) in _FILES.items():
        found = named[quantity] or [
            path for path, own in codes.items() if own is not None and (own == code or (code is None and own > 100))
        ]
        if len(found) > 1:
            raise InputError(
                f"{folder}: {listing(path.name for path in found)} could each be the {quantity} file. Keep one."
            )
        if found:
            files[quantity] = found[0]
    return files


def _code(path: Path) -> float | None:
    try:
        words = re.split(r"[\s,;]+", _Lines(path).text("its second line"))
    except InputError:
        return None
    first, second = (as_number(word) for word in [*words, ""][:2])
    return first if second is None else second if first == 1 else None


def _matrix(path: Path) -> pd.DataFrame:
    """[year, age], with NaN for the negative codes of missing values."""
    lines = _Lines(path)
    lines.text("its second line")
    years, ages = lines.span("years", 0, 9999, MAX_YEARS), lines.span("ages", 0, MAX_AGES, MAX_AGES)
    (layout,) = lines.numbers("the code of the layout", 1)
    shapes = {1: (years.size, ages.size), 2: (1, ages.size), 3: (1, 1), 5: (years.size, 1)}
    if layout not in shapes:
        raise InputError(
            f"{path}, line {lines.line}: the layout is {layout:g}, but must be 1 (by year and age), 2 (by age), "
            "3 (one value) or 5 (by year)."
        )
    count, width = shapes[int(layout)]
    values = np.array([lines.numbers(f"the row for {year}", width, wraps=True) for year in years[:count]])
    if lines.left and as_number(re.split(r"[\s,;]+", lines.text("its end"))[0]) is not None:
        raise InputError(
            f"{path}, line {lines.line}: there are more rows than the years {years[0]} to {years[-1]}. Mend the range."
        )
    return pd.DataFrame(np.broadcast_to(np.where(values < 0, np.nan, values), (years.size, ages.size)), years, ages)


def read(folder: Path) -> Source:
    files, source = files_of(folder), Source(folder.resolve().name)
    for quantity in ("catch", "weight", "mortality", "maturity"):
        if quantity not in files:
            raise InputError(
                f"{folder}: a Lowestoft folder needs a {quantity} file, such as {_FILES[quantity][1].split()[0]}.dat."
            )
    catch, notes = _matrix(files["catch"]), source.notes
    years, ages, wide = catch.index.to_numpy(), catch.columns.to_numpy(), {}
    for quantity, path in files.items():
        if quantity not in ("catch", "surveys"):
            matrix = _matrix(path)
            wide[quantity] = filled(matrix.reindex(index=years, columns=ages), path.name, notes)
            if extra := sorted(set(matrix.columns) - set(ages)):
                notes.append(f"{path.name}: ages {listing(extra)} have no catch, and are left out.")
    if absent := [name for name in ("catch_weight", "f_before_spawning", "m_before_spawning") if name not in wide]:
        notes.append(
            f"There is no file for {listing(absent)}. By default catch weights are the stock's, "
            "and spawning is on 1 January."
        )
    add_catch(source, catch, wide.pop("catch_weight", wide["weight"]), str(files["catch"]))
    source.tables["growth"] = long(wide.pop("weight"), years, ages, "weight")
    wide["maturity"] = pd.DataFrame(immature_recruits(wide["maturity"].to_numpy(), ages, notes))
    source.tables["biology"] = long(wide["maturity"], years, ages, "maturity").assign(
        **{name: values.to_numpy().ravel() for name, values in wide.items()}
    )
    source.settings |= {
        "units": {"numbers": 1000},
        "population": {"first_age": int(ages[0]), "oldest_age": int(ages[-1])},
    }
    notes.append(
        f"Numbers are taken as thousands and weights as kg. Age {ages[-1]} is taken as a plus group. "
        f"The model ends with the catch, in {years[-1]}."
    )
    used = set(files.values())
    if "surveys" in files:
        _add_surveys(source, files["surveys"], years, ages)
    for path in folder.iterdir():
        if path.name.lower() == "tag.dat":
            used.add(path)
            _add_tags(source, path, catch)
    if unread := sorted(path.name for path in folder.iterdir() if path not in used and not path.name.startswith(".")):
        notes.append(f"Not read: {listing(unread, most=40)}. Landings and discards are not told apart.")
    return source


def _add_surveys(source: Source, path: Path, years: np.ndarray, ages: np.ndarray) -> None:
    lines, series = _Lines(path), []
    lines.text("the number of series")
    while lines.left:
        name, own_years = lines.text("a name"), lines.span("years", 0, 9999, MAX_YEARS)
        _, _, start, end = lines.numbers("the line of sex, effort code and timing", 4)
        if not 0 <= start <= end <= 1:
            raise InputError(f"{path}, line {lines.line}: {start:g} to {end:g} is no part of a year.")
        own_ages = lines.span("ages", -1, MAX_AGES, MAX_AGES)
        rows = np.array(
            [
                lines.numbers(f"the row for {year}, with its effort,", own_ages.size + 1, wraps=True)
                for year in own_years
            ]
        )
        known = (rows[:, 1:] >= 0) & (rows[:, :1] > 0)
        series.append(
            (
                name,
                (start + end) / 2,
                pd.DataFrame(
                    np.where(known, rows[:, 1:] / np.where(rows[:, :1] > 0, rows[:, :1], 1), np.nan),
                    own_years,
                    own_ages,
                ),
            )
        )
    parts = []
    for name, (_, timing, wide) in zip(
        unique_names([*source.settings["fleets"], *(s[0] for s in series)])[1:], series, strict=True
    ):
        of_ssb, notes = wide.columns[0] < 0, []
        if not of_ssb and wide.columns[-1] > ages[-1] >= wide.columns[0]:
            notes.append(f"ages above {ages[-1]} are added to the plus group")
            wide = wide.loc[:, : ages[-1] - 1].join(wide.loc[:, ages[-1] :].sum(axis=1, skipna=False).rename(ages[-1]))
        rows = long(wide, wide.index, wide.columns, "value").dropna()
        outside = ~rows["year"].isin(years) | ~(of_ssb | rows["age"].isin(ages))
        for left_out, why in (
            (outside, "outside the years or ages of the catch"),
            (~outside & (rows["value"] == 0), "that are 0, which has no logarithm,"),
        ):
            notes += [f"{left_out.sum()} values {why} are left out"] * bool(left_out.any())
        rows = rows[~outside & (rows["value"] > 0)]
        source.notes += [f'{path.name}, "{name}": {note}.' for note in notes]
        if not rows.empty:
            parts.append(rows.assign(survey=name, age=np.nan if of_ssb else rows["age"]))
            source.settings.setdefault("surveys", {})[name] = {"unit": "ssb"} if of_ssb else {"timing": float(timing)}
    if parts:
        source.tables["surveys"] = pd.concat(parts)


def _add_tags(source: Source, path: Path, catch: pd.DataFrame) -> None:
    """One row for each group of releases and year of recapture, as the SAM model keeps them."""
    every = read_numbers(path, "releasey", "recapturey", "yearclass", "nscan", "type", distinct_case=("R", "r"))
    every.refuse(every.rows.isna().any(axis=1) | (every.rows < 0).any(axis=1), "a value is blank or negative.")
    rows = every.rows.assign(
        age=every.rows["recapturey"] - every.rows["yearclass"],
        release_age=every.rows["releasey"] - every.rows["yearclass"],
    )
    rows = rows[
        (rows["type"] == rows["type"].min())
        & (rows["release_age"] >= max(_YOUNGEST_TAGGED, catch.columns[0]))
        & rows["releasey"].isin(catch.index)
    ]
    rows = rows[
        (rows["recapturey"] > rows["releasey"])
        & rows["recapturey"].isin(catch.index)
        & (rows["age"] < catch.columns[-1])
        & (rows["nscan"] > 0)
    ]
    source.notes.append(
        f"{path.name}: {len(rows)} of {len(every.rows)} rows are used: the first programme, "
        f"released at age {_YOUNGEST_TAGGED} or more, and "
        "recaptured in a later year and before the plus group. The reporting rate is fish screened over fish caught."
    )
    if rows.empty:
        return
    released = rows.groupby(["releasey", "release_age"])["R"].first().rename_axis(["year", "age"])
    found = (
        rows.groupby(["recapturey", "age"])
        .agg(returns=("r", "sum"), screened=("nscan", "first"), listed=("R", "sum"))
        .rename_axis(["year", "age"])
    )
    cells = pd.concat([released.rename("released"), found], axis=1).fillna({"released": 0.0}).sort_index().reset_index()
    at_large = cells.groupby(cells["year"] - cells["age"])["released"].cumsum() - cells["released"]
    caught = 1000 * catch.stack().reindex(pd.MultiIndex.from_frame(cells[["year", "age"]])).to_numpy()
    # Returns are fitted by cohort, so they need a row for every group of it that is at large.
    sound = np.isclose(cells["listed"], at_large) & (cells["screened"] <= caught)
    if lost := int((cells["returns"].notna() & ~sound).sum()):
        source.notes.append(
            f"{path.name}: {lost} counts of returns are left out, "
            "with groups missing or more fish screened than caught."
        )
    if sound.any():
        rates = (cells["screened"] / caught).where(sound, 1.0)
        source.tables["tags"] = cells[["year", "age", "released"]].assign(
            same_year_returns=0.0, returns=cells["returns"].where(sound), reporting_rate=rates
        )
        source.settings["tags"] = {"sigma": {"loguniform": [0.2, 5]}, "survival": {"uniform": [0.01, 1]}}
