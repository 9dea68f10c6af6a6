"""The control file, in its own order. `groups` holds every line by the name that a .par file gives it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.special import logit

from ica.importers.synthesis.data_file import DataFile
from ica.importers.synthesis.parameters import Line, read_lines, read_variation
from ica.importers.synthesis.stream import Remarks, Stream

POPE, FREE_F, HYBRID, BY_FLEET = 1, 2, 3, 4
_BY_SIZE = {0: 0, 1: 2, 2: 6, 5: 2, 6: 2, 15: 0, 24: 6, 27: 3}
_BY_AGE = {0: 0, 10: 0, 11: 2, 12: 2, 15: 0, 17: 1, 19: 6, 20: 6, 27: 3}


@dataclass
class Kind:
    """The lines of one sex and growth pattern."""

    mortality: list[Line]
    growth: list[Line]  # L1, L2, K, any shape, and the two spreads
    weight: list[Line]
    fertility: list[Line]


@dataclass
class Selectivity:
    place: str
    pattern: int
    discard: int
    male: int
    special: int
    youngest: int = 0
    lines: list[Line] = field(default_factory=list)
    retention: list[Line] = field(default_factory=list)
    offsets: list[Line] = field(default_factory=list)


@dataclass
class Surface:
    """Deviations of a selectivity by year and bin."""

    place: str
    codes: list[int]
    lines: list[Line]
    deviations: np.ndarray = field(default_factory=lambda: np.empty(0))


class ControlFile:
    def __init__(self, path: Path, data: DataFile, remarks: Remarks) -> None:
        self.name, self.data, self.groups, stream = path.name, data, dict[str, list[Line]](), Stream(path, remarks)
        for section in (
            self._make_up,
            self._biology_options,
            self._biology_lines,
            self._recruitment,
            self._fishing,
            self._catchability,
            self._selectivity,
        ):
            section(stream)
        tag_lines = (
            3 * len(data.releases) + 2 * len(data.catch_fleets) if stream.code("the switch for tags", 0, 1) else 0
        )
        self.groups["TG_parm"] = read_lines(stream, "the tags' parameters", tag_lines)
        self.adjustments = stream.table("the variance adjustments", "kind fleet value")
        last_phase = stream.code("the last phase of lambdas")
        self.log_sd_terms = stream.code("the switch for ln SD", 0, 1)
        lambdas = stream.table("the lambdas", "kind fleet phase value method")
        self.lambdas = lambdas[lambdas["phase"] <= last_phase].sort_values("phase", kind="stable")

    def emphasis(self, component: int, fleet: int | None = None, method: int | None = None) -> float:
        rows = self.lambdas[self.lambdas["kind"] == component]
        rows = rows[((rows["fleet"] == fleet) | (fleet is None)) & ((rows["method"] == method) | (method is None))]
        return float(rows["value"].iloc[-1]) if len(rows) else 1.0

    def adjustment(self, kind: int, fleet: int) -> float:
        rows = self.adjustments[(self.adjustments["kind"] == kind) & (self.adjustments["fleet"] == fleet)]
        return float(rows["value"].iloc[-1]) if len(rows) else float(kind > 3)

    def _make_up(self, stream: Stream) -> None:
        self.uses_weights = stream.code("the switch for wtatage.ss") > 0
        self.patterns = stream.code("the number of growth patterns", 1, 20)
        platoons = stream.option("a number of platoons of", [1, 3, 5])
        self.platoon_ratio = stream.number("the platoons' ratio") if platoons > 1 else 1.0
        self.platoon_shares = stream.numbers("the platoons' shares", platoons) if platoons > 1 else np.ones(1)
        self.distribution = stream.option("the distribution of recruits", [2, 3, 4])
        count = int(stream.numbers("the number of settlements", 3)[1])
        self.settlements = stream.table("the settlements", "pattern month area age", max(count, 0))
        routes = stream.count("movements", 10_000) if self.data.areas > 1 else 0
        self.first_moving_age = stream.number("the first age that moves") if routes else 0.0
        self.routes = stream.table("the movements", "season pattern source to young old", routes)
        sizes = [stream.count("blocks", 1000) for _ in range(stream.count("block designs", 1000))]
        self.designs = [stream.numbers("the blocks' years", size, 2) for size in sizes]
        self.generation = stream.numbers("the switches for generated lines", 6)[1:].astype(int)

    def _biology_options(self, stream: Stream) -> None:
        ages, self.mortality_type = self.data.oldest_age + 1, stream.option("M type", range(5))
        count = stream.count("M's breaks", 200) if self.mortality_type == 1 else int(self.mortality_type == 2)
        self.mortality_ages = stream.numbers("the ages of M", count)
        rows = self.data.sexes * self.patterns * (self.mortality_type > 2)
        self.mortality_at_age = stream.numbers("M at age", rows, ages)
        self.growth_type = stream.option("growth type", [1, 2, 8])
        self.young_age, self.old_age, self.plus_group, _, self.added_sd = stream.numbers(
            "the settings of growth", 5
        ).tolist()
        self.spread = stream.option("CV pattern", range(4))
        self.maturity_option = stream.code("the maturity option", 1, 6)
        size = {3: ages, 4: ages, 6: self.data.edges.size}.get(self.maturity_option, 0)
        self.maturity = stream.numbers("the maturity", self.patterns, size)
        self.first_mature_age = stream.code("the first mature age", 0)
        self.eggs = stream.code("the fecundity option", 1, 5)
        stream.option("hermaphroditism option", [0])
        self.offsets = stream.code("the offset approach", 1, 3)

    def _biology_lines(self, stream: Stream) -> None:
        data, lines = self.data, list[Line]()

        def take(what: str, count: int) -> list[Line]:
            lines.extend(new := read_lines(stream, what, count))
            return new

        mortality = {1: self.mortality_ages.size, 3: 0, 4: 0}.get(self.mortality_type, 1)
        self.kinds = [
            [
                Kind(
                    take("M", mortality),
                    take("growth", 5 + (self.growth_type > 1)),
                    take("weight", 2),
                    take("maturity", 4 * (sex == 0)),
                )
                for _ in range(self.patterns)
            ]
            for sex in range(data.sexes)
        ]
        self.settling_times = list(dict.fromkeys(zip(self.settlements["month"], self.settlements["age"], strict=True)))
        shares = {2: self.patterns + data.areas + len(self.settling_times), 3: len(self.settlements), 4: 0}
        self.shares = take("the distribution of recruits", shares[self.distribution])
        (self.cohort_growth,) = take("cohort growth", 1)
        self.movement = take("movement", 2 * len(self.routes))
        self.platoon_line = take("the platoons' ratio", self.platoon_ratio < 0)
        self.reading = take("ageing error", 7 * bool((data.readings[:, 1, 0] < 0).any()))
        self.multipliers = {
            int(at) + 1: take("a catch multiplier", 1)[0] for at in np.flatnonzero(data.fleets["multiplier"] >= 1)
        }
        self.female_shares = take("the share of females", self.patterns)
        self.groups["MGparm"] = read_variation(stream, lines, self.designs, self.generation[0])
        if stream.numbers("the switches for seasonal biology", 10).astype(int).any():
            raise stream.not_built("seasonal biology")

    def _recruitment(self, stream: Stream) -> None:
        self.curve = stream.option("recruitment curve", [3, 4, 6, 7, 9])
        self.starts_on_curve = stream.numbers("the settings of recruitment", 2)[0] >= 1
        self.renewal = read_lines(stream, "recruitment", 5 + (self.curve > 6))
        self.groups["SRparm"] = read_variation(stream, self.renewal, self.designs, self.generation[1])
        self.deviation_type = stream.option("the type of recruitment deviations", range(3))
        self.main_first, self.main_last, self.main_phase = map(int, stream.numbers("the main deviations", 3))
        ramp = (
            self.data.first_year - 1000,
            self.data.first_year - self.data.oldest_age,
            self.main_last,
            self.data.last_year + 1,
        )
        is_advanced = stream.code("the switch for advanced options") > 0
        options = (
            stream.numbers("the advanced options", 13).tolist() if is_advanced else [0, -4, 0, 1, *ramp, 1, 0, -5, 5, 0]
        )
        self.early_first, self.early_phase, self.late_phase = map(int, options[:3])
        self.late_emphasis = options[3]
        self.ramp = options[4:8]
        self.ramp_peak = options[8]
        self.deviation_limits = options[10:12]
        if int(options[9]):
            raise stream.not_built("a cycle in recruitment")
        self.given_deviations = stream.table("the recruitment deviations", "year value", max(int(options[12]), 0))

    def _fishing(self, stream: Stream) -> None:
        self.ballpark = stream.number("the ballpark F")
        self.ballpark_year = stream.code("its year")
        self.ballpark_place = stream.place
        self.f_method, self.max_f = stream.code("the F method", 1, 4), stream.number("the highest F")
        self.iterations, self.free_f, details = 5, dict[int, float](), 0
        if self.f_method == FREE_F:
            start = stream.number("the starting F")
            phase = stream.code("its phase")
            details = stream.count("F's details")
            self.free_f = dict.fromkeys(self.data.catch_fleets, start)
            if phase < 0:
                stream.lacks("a fixed F", "It is estimated")
        if self.f_method == BY_FLEET:
            rows = stream.table("the fleets' F", "fleet value phase")
            self.free_f = dict(rows[rows["phase"] != 99][["fleet", "value"]].itertuples(index=False))
            details = -(stream.closed_by == -9998)
            if (rows["phase"] < 0).any():
                stream.lacks("a fixed F", "It is estimated")
        if self.f_method >= HYBRID:
            self.iterations = stream.code("the number of iterations", 1, 50)
        self.f_details = stream.table(
            "F's details", "fleet year season value sd phase", None if details < 0 else details
        )
        if (self.f_details["phase"] < 0).any():
            stream.lacks("a fixed F", "It is estimated")
        initial = self.data.catch[self.data.catch["year"] == -999].groupby(["season", "fleet"])["catch"].sum()
        cells = [cell for cell in initial.index[initial != 0] if cell[1] in self.data.catch_fleets]
        self.groups["init_F"] = read_lines(stream, "an initial F", len(cells), long=False)
        self.initial_f = dict(zip(cells, self.groups["init_F"], strict=True))

    def _catchability(self, stream: Stream) -> None:
        self.links = stream.table("the settings of q", "fleet kind other extra is_mean floats").sort_values("fleet")
        self.q = {
            row["fleet"]: read_lines(
                stream, "q", 1 + {3: 1, 4: 1, 5: 1, 6: 2}.get(row["kind"], 0) + (row["extra"] >= 1)
            )
            for row in self.links.to_dict("records")
        }
        self.groups["Q_parm"] = read_variation(
            stream, [line for own in self.q.values() for line in own], self.designs, self.generation[2]
        )

    def _selectivity(self, stream: Stream) -> None:
        data = self.data
        self.by_size, self.by_age = ([_curve_codes(stream) for _ in data.names] for _ in range(2))
        for curves, counts in ((self.by_size, _BY_SIZE), (self.by_age, _BY_AGE)):
            for curve in curves:
                _read_curve(stream, curve, counts, data)
        errors = [
            (row["error"], row["parameter"])
            for rows in (data.length_treatments, data.age_treatments)
            for row in rows.to_dict("records")
        ]
        errors += [(method.error, method.parameter) for method in data.size_methods]
        self.thetas = read_lines(
            stream, "a Dirichlet-multinomial", int(max([number for error, number in errors if error], default=0))
        )
        lines = [
            line for curve in (*self.by_size, *self.by_age) for line in (*curve.lines, *curve.retention, *curve.offsets)
        ]
        self.groups["selparm"] = read_variation(stream, lines + self.thetas, self.designs, self.generation[4])
        self.surfaces = []
        if stream.code("the switch for two-dimensional deviations") > 0:
            while (codes := [*map(int, stream.numbers("the two-dimensional deviations", 11))])[0] != -9999:
                count = max(codes[5] - codes[3], 0) + 1 + 2 * (codes[6] == 1)
                self.surfaces.append(Surface(stream.place, codes, read_lines(stream, "their SD", count, long=False)))
                self.groups["selparm"] += self.surfaces[-1].lines
        for line in self.groups["selparm"]:
            line.is_soft = True


def _curve_codes(stream: Stream) -> Selectivity:
    pattern, discard, male, special = map(int, stream.numbers("the types of selectivity", 4))
    return Selectivity(stream.place, pattern, discard, male, special)


def _read_curve(stream: Stream, curve: Selectivity, counts: dict[int, int], data: DataFile) -> None:
    by = "size" if counts is _BY_SIZE else "age"
    if by == "age":
        curve.youngest, curve.pattern = divmod(curve.pattern, 100)
    offsets = {0: 0, 1: 4, 2: 4}.get(
        curve.male, {1: 3, 2: 5, 20: 5, 24: 5}.get(curve.pattern) if curve.male in (3, 4) else None
    )
    unbuilt = {
        f"{by} selectivity {curve.pattern}": curve.pattern not in counts,
        f"discard option {curve.discard} by {by}": curve.discard > 3 or (by == "age" and curve.discard != 0),
        f"male option {curve.male} with {by} selectivity {curve.pattern}": offsets is None,
    }
    for option in (option for option, applies in unbuilt.items() if applies):
        raise stream.not_built(option, curve.place)
    further = {6: curve.special, 27: 2 * curve.special, 17: abs(curve.special) or data.oldest_age}.get(curve.pattern, 0)
    curve.lines = read_lines(stream, f"{by} selectivity", counts[curve.pattern] + further)
    curve.retention = read_lines(stream, "retention", {1: 4, 2: 8}.get(curve.discard, 0))
    curve.offsets = read_lines(stream, "a sex's selectivity", offsets or 0)
    if curve.pattern in (5, 11):
        for line in curve.lines:
            line.phase, line.prior, line.value = -1, 0, int(line.value)
    if curve.pattern == 27 and int(curve.lines[0].value) % 10:
        for line in curve.lines:
            line.is_set_by_the_run = True
    if curve.retention and (top := curve.retention[2]).low >= 0 and top.high <= 1:
        # Such a line is in proportions, though the parameter is a logit.
        top.value, top.mean = np.clip(logit(np.clip([top.value, top.mean], 0, 1)), -10, 10).tolist()
        top.low, top.high, top.is_set_by_the_run = -10, 10, True
