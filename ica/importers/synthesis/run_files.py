"""The starter and forecast files, as far as they bear on the fit."""

from dataclasses import dataclass
from pathlib import Path

from ica.data.foreign.synthesis_words import file_named
from ica.errors import InputError
from ica.importers.synthesis.stream import NotBuiltError, Remarks, Stream


@dataclass
class Starter:
    data: Path
    control: Path
    reads_par: bool
    priors_on_fixed: bool
    soft_bounds: bool
    last_phase: int
    retrospective: int
    f_ages: tuple[int, int] | None
    f_is_mean: bool  # over those ages, and not pooled
    trims_keys: bool


@dataclass
class Forecast:
    spr: float | None = None
    has_late_deviations: bool = True
    other_recruitment: str | None = None  # the place of an option that replaces the curve in late years


def read_starter(path: Path, remarks: Remarks) -> Starter:
    stream, files = Stream(path, remarks), []
    for what in ("data", "control"):
        name = stream.word(f"the {what} file's name")
        if (file := file_named(path.parent, name, Path(name.replace("\\", "/")).name)) is None:
            raise NotBuiltError(f'{stream.place}: the {what} file, "{name[:80]}", is not in the folder.')
        files.append(file)
    if stream.words[-1][1] == "999":
        raise NotBuiltError(f"{path.name}, line {stream.words[-1][0]}: the control files of version 3.24 are not read.")
    reads_par = stream.numbers("the source of starting values", 2)[0] == 1
    if stream.code("the report's detail") == 3:
        while stream.code("the report's tables") != -999:
            pass
    *_, priors_on_fixed, soft_bounds, _, last_phase = map(int, stream.numbers("the run's settings", 7))
    stream.numbers("the settings of MCMC and of standard errors", 5)
    stream.numbers("the further years of standard errors", stream.count("further years of standard errors"))
    retrospective = int(stream.numbers("the retrospective year and the bases of reporting", 6)[1])
    units = stream.code("the units of F")
    ages = (stream.code("the youngest age of F"), stream.code("the oldest age of F")) if units in (4, 5) else None
    tolerance = stream.numbers("the last settings", 3)[2]
    if retrospective > 0:
        raise InputError(f"{path}: the retrospective year is {retrospective}, but must be 0 or below.")
    flags = bool(reads_par), priors_on_fixed > 0, soft_bounds > 0
    return Starter(files[0], files[1], *flags, last_phase, retrospective, ages, units == 5, bool(tolerance > 0))


def read_forecast(folder: Path, remarks: Remarks) -> Forecast:
    if (path := file_named(folder, "forecast.ss")) is None:
        remarks.notes.append(
            "With no forecast.ss, the years after the main recruitment deviations have deviations too."
        )
        return Forecast()
    stream = Stream(path, remarks)
    benchmarks = stream.code("the switch for benchmarks")
    if stream.code("the method of MSY") == 5:
        remarks.notes.append(f"{stream.place}: MEY is not built, so the rest of the file is not read.")
        return Forecast()
    spr = stream.number("the SPR target")
    stream.numbers("the benchmarks", 12 + (benchmarks == 3))
    kind = stream.code("the type of forecast")
    forecast = Forecast(100 * spr if 0 < spr < 1 else None, kind >= 0)
    if kind <= 0:
        return forecast
    stream.numbers("the forecast's length and F", 2)
    if stream.number("the forecast's years") == -12345:
        stream.table("the forecast's years", "factor method first last")
    else:
        stream.numbers("the forecast's years", 6)
    if stream.numbers("the control rule", 3)[2] < 0:
        stream.number("the control rule")
    if stream.number("the buffer") < 0:
        while stream.numbers("the buffers", 2)[0] >= 0:
            pass
    option, multiplier = stream.numbers("the forecast's controls", 4)[2:]
    if option > 1 or (option == 1 and multiplier != 1):
        forecast.other_recruitment = stream.place
    return forecast
