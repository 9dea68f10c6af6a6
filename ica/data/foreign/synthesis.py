"""A Stock Synthesis data file as one stock, with one sex, area and season."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import least_squares

from ica.data.foreign.at_age import filled, immature_recruits
from ica.data.foreign.source import Source, long
from ica.data.foreign.synthesis_beside import special_surveys, weights_beside
from ica.data.foreign.synthesis_file import SynthesisFile, read_data_file
from ica.errors import InputError, listing

_UNITS = {0: "numbers", 1: "biomass", 30: "ssb", 33: "recruits"}
_DISCARDED = 1
_CONDITION = 1e-5  # kg per cm³, where no weights are given


def read(path: Path) -> Source:
    file = read_data_file(path)
    source = Source(path.resolve().parent.name if path.stem.lower() == "data" else path.stem)
    source.settings |= {
        "units": {"numbers": 1000},
        "population": {"oldest_age": file.oldest_age},
        "maturity": {"spawning_time": file.spawning_time},
    }
    if pooled := [
        f"{count} {what}"
        for count, what in ((file.sexes, "sexes"), (file.areas, "areas"), (file.months.size, "seasons"))
        if count > 1
    ]:
        source.notes.append(f"The {' and the '.join(pooled)} are pooled. Spawning biomass counts both sexes.")
    _catch(source, file, path)
    _indices(source, file, special_surveys(path.parent, file))
    _compositions(source, file)
    _biology(source, file, weights_beside(path.parent, file, source.notes))
    if not file.fished_start:
        source.settings["population"]["first_year"] = max(int(file.years[0]) - file.oldest_age, 0)
    source.notes += [f"Not imported: {what}." for what in file.left_out]
    if {"ages", "lengths"} & set(source.tables):
        source.settings["reweighting"] = {"method": "mcallister_ianelli", "max_weight": 1.0}
    unread = "The control file is not read: M, steepness and selectivity are assumed, and sample sizes are tuned anew."
    source.notes.append(unread)
    source.differences.append(unread)
    return source


def _real(rows: NDArray, file: SynthesisFile, what: str) -> NDArray:
    """A negative year or fleet marks a row that Stock Synthesis does not fit."""
    kept = np.isin(rows[:, 0], file.years) & np.isin(rows[:, 2], np.arange(1, len(file.names) + 1)) & (rows[:, 1] >= 0)
    file.note(int((~kept).sum()), f"{what} that are not fitted, pool several periods, or lie outside the years")
    return rows[kept]


def _catch(source: Source, file: SynthesisFile, path: Path) -> None:
    rows, parts = pd.DataFrame(file.catch, columns=["year", "fleet", "catch", "sd"]), []
    file.note(
        int((~rows["year"].isin(file.years) | (rows["catch"] < 0)).sum()),
        "catches that are negative or outside the years",
    )
    for at, name in enumerate(file.names):
        own = rows[(rows["fleet"] == at + 1) & (rows["catch"] > 0) & rows["year"].isin(file.years)].groupby("year")
        if file.fishes[at] and own.ngroups:
            sd = own["sd"].mean().reindex(file.years).clip(upper=3)
            parts.append(
                pd.DataFrame(
                    {
                        "year": file.years,
                        "fleet": name,
                        "catch": own["catch"].sum().reindex(file.years, fill_value=0),
                        "cv": np.sqrt(np.expm1(sd.where(sd > 0) ** 2)),
                    }
                )
            )
            source.settings.setdefault("fleets", {})[name] = {"catch_in": "numbers"} if file.in_numbers[at] else {}
        elif file.fishes[at]:
            source.notes.append(f'"{name}" has no catch, so it is no fleet here.')
    if not parts:
        raise InputError(f"{path}: no fleet has any catch.")
    source.tables["catch"] = pd.concat(parts)


def _indices(source: Source, file: SynthesisFile, special: dict[int, int]) -> None:
    rows = pd.DataFrame(_real(file.indices, file, "index values"), columns=["year", "time", "fleet", "value", "sd"])
    parts: dict[str, list[pd.DataFrame]] = {}
    codes = {fleet: (special.get(fleet, units), error) for fleet, units, error in file.index_codes}
    for fleet, own in rows.groupby("fleet"):
        name, (units, error) = file.names[int(fleet) - 1], codes.get(fleet, (-1, 0))
        unit, is_fleet = _UNITS.get(units), name in source.settings["fleets"]
        if (
            unit is None
            or error < 0
            or not (own["value"] > 0).any()
            or (is_fleet and unit not in ("numbers", "biomass"))
        ):
            file.left_out.append(f'the index of "{name}", with units {units:g} and error type {error:g}')
            continue
        file.note(int((own["value"] <= 0).sum()), f'values of "{name}" that are not above 0')
        own = own[own["value"] > 0]
        if own["year"].duplicated().any() or own["time"].nunique() > 1 or error > 0:
            source.notes.append(f'"{name}" is taken as one lognormal value a year, at its mean time of year.')
        yearly = own.assign(value=np.log(own["value"])).groupby("year", as_index=False).mean()
        cv = np.sqrt(np.expm1(yearly["sd"].clip(upper=3) ** 2)) if (yearly["sd"] > 0).all() else np.nan
        table, label = ("cpue", "series") if is_fleet else ("surveys", "survey")
        parts.setdefault(table, []).append(
            pd.DataFrame({"year": yearly["year"], label: name, "value": np.exp(yearly["value"]), "cv": cv})
        )
        settings = {"fleet": name} if is_fleet else {"timing": round(float(own["time"].mean()), 3)}
        recruits = {"ages": [0, 0], "above": "zero", "timing": 0.0}
        source.settings.setdefault(table, {})[name] = settings | (recruits if unit == "recruits" else {"unit": unit})
    source.tables |= {name: pd.concat(frames) for name, frames in parts.items()}


def _samples(source: Source, file: SynthesisFile, rows: NDArray, size_at: int, what: str) -> pd.DataFrame:
    """By fleet and year: `n`, and the fish in each bin, with sexes, seasons and areas added up."""
    gears = (
        np.flatnonzero(
            [name in source.settings["fleets"] or name in source.settings.get("surveys", {}) for name in file.names]
        )
        + 1
    )
    reasons = {
        "of discards": rows[:, 4] == _DISCARDED,
        "of fleets with no catch or index": ~np.isin(rows[:, 2], gears),
        "with no fish": (rows[:, size_at] <= 0) | ~(rows[:, size_at + 1 :] > 0).any(axis=1),
    }
    for reason, dropped in reasons.items():
        file.note(int(dropped.sum()), f"{what} {reason}")
    rows = rows[~np.any(list(reasons.values()), axis=0)]
    if not len(rows):
        return pd.DataFrame()
    by_sex = rows[:, size_at + 1 :].clip(min=0).reshape(len(rows), file.sexes, -1)
    # Sex codes: 0 and 1 use the first vector, 2 the second, and 3 both.
    values = by_sex[:, 0] * (rows[:, [3]] != 2) + (by_sex[:, -1] * (rows[:, [3]] >= 2) if file.sexes > 1 else 0)
    fish = values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300) * rows[:, [size_at]]
    keys = [np.array(file.names)[rows[:, 2].astype(int) - 1], rows[:, 0]]
    return pd.DataFrame(fish).assign(n=rows[:, size_at]).groupby(keys).sum().rename_axis(["fleet", "year"])


def _marginal_ages(source: Source, file: SynthesisFile) -> NDArray:
    """Where a fleet's ages are fitted at length, the copy of all lengths that is only plotted serves instead."""
    rows = file.ages.copy()
    bins = file.population_bins if file.range_method == 1 and file.population_bins.size else file.length_bins
    bins = bins if bins.size else file.population_bins
    shortest, longest = (1, bins.size) if file.range_method != 3 or not bins.size else bins[[0, -1]]
    is_whole = (rows[:, 6] <= shortest) & ((rows[:, 7] <= 0) | (rows[:, 7] >= longest))
    file.note(int((~is_whole).sum()), "compositions of age at length")
    at_length, whole = ({*map(tuple, rows[kind][:, [0, 2]])} for kind in (~is_whole, is_whole))
    stands_in = is_whole & np.array(
        [fleet < 0 and (year, -fleet) in at_length - whole for year, fleet in rows[:, [0, 2]]], bool
    )
    if stands_in.any():
        source.notes.append(
            f"{stands_in.sum()} age compositions that the source does not fit replace its ages at length."
        )
    rows[stands_in, 2] *= -1
    return _real(rows[is_whole], file, "age compositions")


def _compositions(source: Source, file: SynthesisFile) -> None:
    edges = file.length_bins
    lengths = _samples(source, file, _real(file.lengths, file, "length compositions"), 5, "length compositions")
    if not lengths.empty and edges.size > 1:
        cells = lengths.reset_index().melt(["fleet", "year", "n"], var_name="bin").astype({"bin": int})
        upper = np.append(edges[1:], 2 * edges[-1] - edges[-2])
        source.tables["lengths"] = cells.assign(lower=edges[cells["bin"]], upper=upper[cells["bin"]]).drop(
            columns="bin"
        )

    rows = _marginal_ages(source, file)
    ages = _samples(source, file, rows, 8, "age compositions")
    if ages.empty:
        return
    # Bins past the first that is wider than a year join it, as a plus group.
    last = np.append(np.flatnonzero(np.diff(file.age_bins) != 1), file.age_bins.size - 1)[0]
    if last < file.age_bins.size - 1:
        source.notes.append(f"Age bins from {file.age_bins[last]:g} are pooled, since they are wider than a year.")
    cells = ages.reset_index().melt(["fleet", "year", "n"], var_name="bin")
    cells["age"] = file.age_bins[np.minimum(cells["bin"].astype(int), last)]
    source.tables["ages"] = cells.groupby(["fleet", "year", "age"], as_index=False).agg({"value": "sum", "n": "first"})
    errors, true_ages = [], np.arange(file.oldest_age + 1)
    for (fleet, year), definition in pd.Series(rows[:, 5]).groupby([rows[:, 2], rows[:, 0]]).first().items():
        name = file.names[int(fleet) - 1]
        if definition in range(1, len(file.ageing) + 1) and (name, year) in ages.index:
            mean, sd = file.ageing[int(definition) - 1]
            if (sd < 0).any():
                file.left_out += [
                    note
                    for note in [f"ageing error {definition:g}, which comes from parameters"]
                    if note not in file.left_out
                ]
                continue
            # Stock Synthesis rounds a reading down, from a mean of age + ½.
            errors.append(
                pd.DataFrame(
                    {
                        "year": year,
                        "fleet": name,
                        "age": true_ages,
                        "mean": np.where(mean < 0, true_ages, mean - 0.5),
                        "sd": sd.clip(min=1e-6),
                    }
                )
            )
    if errors:
        source.tables["ageing_error"] = pd.concat(errors)


def _mean_lengths(source: Source, file: SynthesisFile) -> NDArray | None:
    """[season, age], from a von Bertalanffy curve through the mean lengths at age."""
    rows, bins = _real(file.sizes_at_age, file, "mean sizes at age"), file.age_bins
    rows = rows[rows[:, 5] > 0]
    lengths, sizes = np.moveaxis(rows[:, 7:].reshape(len(rows), 2, file.sexes * bins.size), 1, 0)
    seen, ages = (lengths > 0) & (sizes > 0), np.tile(bins, file.sexes) + rows[:, [1]]
    if np.unique(ages[seen]).size < 4:
        file.note(len(file.sizes_at_age), "mean sizes at age")
        return None

    def curve(point: NDArray, age: NDArray) -> NDArray:
        return -point[0] * np.expm1(-point[1] * (age - point[2]))

    limits = ([0, 0.01, -10], [np.inf, 5, -0.1])
    fit = least_squares(
        lambda point: (curve(point, ages[seen]) - lengths[seen]) * sizes[seen] ** 0.5,
        [lengths.max(), 0.3, -1],
        bounds=limits,
    )
    source.notes.append(
        f"Growth is a von Bertalanffy curve through the mean lengths at age (L∞ {fit.x[0]:.1f}, K {fit.x[1]:.3f}), "
        "with an assumed CV of 0.1."
    )
    return curve(fit.x, np.arange(file.oldest_age + 1) + np.array([[0], [0.5]]))


def _biology(source: Source, file: SynthesisFile, weights: dict[int, pd.DataFrame]) -> None:
    ages, years, notes = np.arange(file.oldest_age + 1), file.years, source.notes
    weights = {
        fleet: filled(wide.where(wide >= 0), f"wtatage.ss, fleet {fleet}", notes) for fleet, wide in weights.items()
    }
    lengths = _mean_lengths(source, file)
    if lengths is None and "lengths" in source.tables:
        if "ages" in source.tables and 0 in weights:
            del source.tables["lengths"]
            file.left_out.append("the length compositions, since the data give no length at age")
        else:
            notes.append(
                "Growth is a PLACEHOLDER, scaled to the length bins. Replace growth.csv before you trust any result."
            )
    if lengths is None and ("lengths" in source.tables or 0 not in weights):
        largest = 0.85 * file.length_bins[-1] if file.length_bins.size else 100
        lengths = -largest * np.expm1(-4 / file.oldest_age * (ages + np.array([[0.5], [1]])))
    growth = pd.MultiIndex.from_product(
        [years if 0 in weights else years[:1], [1, 2], ages], names=["year", "season", "age"]
    ).to_frame(index=False)
    if lengths is not None:
        growth["mean_length"] = lengths[growth["season"] - 1, growth["age"]]
        growth["sd_length"] = 0.1 * growth["mean_length"]
    if 0 in weights:
        growth["weight"] = np.stack([weights[0], weights.get(-1, weights[0])], axis=1).ravel()
    else:
        growth = growth.drop(columns="year").assign(weight=_CONDITION * growth["mean_length"] ** 3)
        notes.append(
            f"With no wtatage.ss, weight is a PLACEHOLDER: {_CONDITION:g}·length³ kg. Replace it in growth.csv."
        )
    source.tables["growth"] = growth
    gears = [*source.settings["fleets"], *source.settings.get("surveys", {})]
    own = [
        long(weights[at + 1], years, ages, "weight").assign(fleet=name)
        for at, name in enumerate(file.names)
        if at + 1 in weights and name in gears
    ]
    if own:
        source.tables["weights"] = pd.concat(own)
    if -2 in weights and 0 in weights:
        fecundity = immature_recruits(weights[-2].to_numpy(), ages, notes)
        maturity = np.clip(fecundity / np.maximum(weights[0].to_numpy(), 1e-300), 0, 1)
        source.tables["biology"] = long(maturity, years, ages, "maturity").assign(
            spawning_weight=(fecundity / np.where(maturity > 0, maturity, 1)).ravel()
        )
    if absent := [name for at, name in enumerate(file.names) if weights and name in gears and at + 1 not in weights]:
        notes.append(f"wtatage.ss has no weights for {listing(absent)}, which take the stock's.")
