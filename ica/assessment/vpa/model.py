"""Settings and tables, checked against each other and assembled into a VPA."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ica.assessment.base import TRUTH, Assessment, Catches
from ica.assessment.biology import BIOLOGY, f_ages
from ica.assessment.outlook import Span
from ica.assessment.vpa import review
from ica.assessment.vpa.inputs import (
    CATCH_AT_AGE,
    PREDATOR,
    Inputs,
    read_inputs,
    with_plus_ages_read,
    without_critical_zeros,
)
from ica.assessment.vpa.program import VpaProgram
from ica.assessment.vpa.settings import RidgeSettings, TerminalSettings, VpaSettings
from ica.assessment.vpa.terminal import Terminal, forward_recruits, lay_out_terminal
from ica.config.priors import Domain, Prior
from ica.data.tables import Schema, Tables
from ica.errors import InputError, listing
from ica.inference.parameters import Layout, Parameter, Priors, coordinates_of
from ica.inference.target import Target
from ica.observations.base import Stock
from ica.observations.tuning import TuningIndices, TuningInputs
from ica.population.step import Rules

_SOLVED = 1e-12
_STARTING_F = (0.02, 3.0)


class Vpa(Assessment):
    settings_type = VpaSettings
    schemas: ClassVar[Mapping[str, Schema]] = {
        s.name: s for s in (CATCH_AT_AGE, BIOLOGY, TuningIndices.schema, PREDATOR, TRUTH)
    }
    signed = frozenset({"log_q", "b"})
    bayesian = False
    has_curve = False

    settings: VpaSettings
    program: VpaProgram

    def __init__(self, settings: VpaSettings, tables: Tables) -> None:
        super().__init__(settings, tables)
        self.tables = with_plus_ages_read(self.tables)
        inputs = read_inputs(self.tables, settings)
        self.years, self.ages, self.recruitment_lag = inputs.years, inputs.ages, int(inputs.ages[0])
        self.fitted_curve, self.reference = settings.recruitment, settings.reference
        self.titles = {"numbers": "Total numbers{count}", "spr": "%SPR", "f_ratio": f"F / F{settings.reference.spr:g}%"}
        recruits, cells = forward_recruits(settings, inputs)
        self.forward_ages = int(cells[-1].sum())
        self.selectivity = self._two_step_selectivity() if settings.terminal.method == "two_step" else None
        terminal = lay_out_terminal(settings, inputs, cells[-1], self.selectivity)

        critical = np.zeros(inputs.catch.shape, bool)
        critical[-1] = True
        from_oldest = inputs.oldest[:, None] - np.arange(self.ages.size)
        critical |= (from_oldest == 0) & (settings.oldest.rule != "survivors")
        critical |= (from_oldest == 1) & settings.population.plus_group
        critical[~inputs.catch[:, :-1][:, terminal.oldest_weights > 0].any(axis=1), :-1] |= terminal.oldest_weights > 0
        critical &= from_oldest >= 0
        self._check_moving_plus_group(inputs, terminal)
        catch, notices = without_critical_zeros(inputs, critical & ~cells, tables[CATCH_AT_AGE.name].source)
        self.data_sets = self._indices(inputs)
        self.parameters = [*terminal.parameters, *self._other_parameters(inputs)]
        for data in self.data_sets:
            self.parameters += data.parameters
            notices += data.notices
        self.notices += notices
        self._check_what_is_estimated(terminal)
        forward = (
            (recruits, cells, np.array(settings.recruits.line or (1.0, 0.0)))
            if settings.recruits.given or settings.recruits.line
            else None
        )
        self.program = self._build_program(inputs, catch, terminal, forward)
        self.target = Target(self.program, coordinates_of(self.parameters))
        self._closing = len(terminal.parameters)
        self._caught = np.sum(inputs.catch * inputs.biology["catch_weight"], axis=1)[-self.years.size :, None]
        self.notices += review.notices(self, inputs, terminal)

    def _check_moving_plus_group(self, inputs: Inputs, terminal: Terminal) -> None:
        settings, last = self.settings, self.ages.size - 1
        is_plain = (
            settings.population.plus_group and settings.oldest.rule == "ratio" and terminal.oldest_weights[-1] == 1
        )
        if (inputs.oldest < last).any() and not (is_plain and inputs.oldest[-1] == last and not self.forward_ages):
            raise InputError(
                "A plus group that moves must be at its oldest in the last year, with population.plus_group, the F of "
                "the one age before it, and no given recruits. Otherwise add up the older ages in every year."
            )

    def _two_step_selectivity(self) -> NDArray:
        """From an untuned VPA: the mean F of the last years, with the last."""
        given = self.settings.terminal
        if given.selectivity is not None:
            return np.array(given.selectivity)
        changes = {
            "terminal": TerminalSettings(mean_years=given.mean_years, bounds=given.bounds),
            "ridge": RidgeSettings(),
            "indices": {},
        }
        try:
            untuned = Vpa(
                self.settings.model_copy(update=changes),
                {k: table for k, table in self.tables.items() if k != "indices"},
            )
        except InputError as error:
            raise InputError(f"The first of the two steps is an untuned VPA. {error}") from None
        optima = untuned.search(untuned.starts())
        if not optima.objectives[0] < _SOLVED:
            raise InputError("terminal: the untuned VPA of the first step has no solution. Give terminal.selectivity.")
        f = np.asarray(untuned.evaluate(optima.positions[0]).details["fishing_mortality"])
        recent = f[-given.mean_years :].mean(axis=0)
        return recent / recent.max()

    def _indices(self, inputs: Inputs) -> list[Any]:
        settings, table = self.settings, self.tables.get(TuningIndices.name)
        if table is None and settings.indices:
            raise InputError(
                "indices: the model file has this section, but the data have no indices.csv. Add it, "
                "or remove the section."
            )
        if table is None or not settings.indices:
            self.notices += (
                [] if table is None else [f"{table.source}: not fitted, since the model file has no [indices]."]
            )
            return []
        last, blank = int(self.years[-1]), np.empty(0)
        stock = Stock(
            years=inputs.padded_years,
            first_year=int(self.years[0]),
            last_year=last,
            last_observation=min(settings.population.last_observation or last, last),
            ages=self.ages,
            plus_group=settings.population.plus_group,
            fleets=self.fleets,
            gears=self.fleets,
            timing=np.zeros(1),
            selected=np.ones((1, self.ages.size), bool),
            catch=blank,
            mean_length=blank,
            sd_length=blank,
            weight=inputs.biology["weight"][:, None],
        )
        return [TuningIndices.build(table, TuningInputs(settings.tuning, settings.indices, inputs.fleet_shares), stock)]

    def _other_parameters(self, inputs: Inputs) -> list[Parameter]:
        settings = self.settings
        parameters = [
            Parameter.of(settings.oldest, "oldest.ratio", guess=1.0, variable="oldest_ratio"),
            Parameter.of(settings.mortality, "mortality.scale", guess=1.0, variable="M_scale"),
        ]
        if settings.predation is not None and inputs.predation is not None:
            # The rest of M shrinks as predation grows, and must stay above zero.
            most = float(np.min(inputs.biology["mortality"] / np.maximum(-inputs.predation, 1e-9)))
            try:
                alpha = Domain(0.0, most).parse(settings.predation.alpha)
            except InputError as error:
                raise InputError(f"predation.alpha: {error}, or M would fall below 0.") from None
            parameters.append(Parameter("predation.alpha", "alpha", alpha, Domain(0.0, most), most / 5))
        return parameters

    def _check_what_is_estimated(self, terminal: Terminal) -> None:
        untuned = self.settings.terminal.method == "untuned"
        estimated = [p for p in self.parameters[len(terminal.parameters) * untuned :] if isinstance(p.value, Prior)]
        if estimated and untuned:
            raise InputError(
                f"{estimated[0].key}: an untuned VPA estimates nothing. Give a number, "
                'or set terminal.method = "tuned".'
            )
        if estimated and not any(data.used.any() for data in self.data_sets):
            raise InputError(
                'terminal: a tuned VPA needs an index with some weight. Add one, or set terminal.method = "untuned".'
            )
        if untuned and self.data_sets:
            self.notices.append("The VPA is untuned, so the indices are shown but do not affect it.")

    def _build_program(self, inputs: Inputs, catch: NDArray, terminal: Terminal, forward: tuple | None) -> VpaProgram:
        settings = self.settings
        arrays = {name: getattr(terminal, name) for name in ("oldest_weights", "own_age", "mapping", "by_mean")}
        arrays |= {"catch": catch, "biology": inputs.biology, "predation": inputs.predation, "forward": forward}
        arrays["oldest"] = inputs.oldest if np.ptp(inputs.oldest) else None
        arrays |= {
            "ridge": np.float64(getattr(settings.ridge, "lambda")),
            "target_spr": np.float64(settings.reference.spr / 100),
        }
        arrays |= {
            "f_ages": f_ages(settings.reference, self.ages),
            "f_by_biomass": np.bool_(settings.reference.f_by_biomass),
        }
        spawning = inputs.biology["f_before_spawning"], inputs.biology["maturity"][:, self.ages == 0]
        spawns_late, recruits_spawn = (bool(array.any()) for array in spawning)
        return VpaProgram(
            **jax.tree.map(jnp.asarray, arrays),
            rules=Rules(
                settings.population.equation,
                (0,),
                settings.population.plus_group,
                self.recruitment_lag,
                spawns_late,
                recruits_spawn,
            ),
            priors=Priors.of(self.parameters),
            likelihoods={data.name: data.likelihood for data in self.data_sets},
            layout=Layout.of(self.parameters),
            oldest_rule=settings.oldest.rule,
            untuned=settings.terminal.method == "untuned",
            mean_years=settings.terminal.mean_years,
            mean_rounds=int(terminal.by_mean.sum()),
            ridge_years=settings.ridge.years,
        )

    def starts(self) -> NDArray:
        """The user's, or else the defaults and a spread of others."""
        start, given = self.target.coordinates.start, self.settings.terminal.start
        if given:
            if any(np.size(values) not in (1, self._closing) for values in given):
                raise InputError(f"terminal.start: each start is one number, or a list of {self._closing}.")
            return np.array(
                [np.concatenate([np.full(self._closing, np.log(values)), start[self._closing :]]) for values in given]
            )
        is_f = np.array([p.variable == "terminal_F" for p in self.parameters])
        reach = np.where(np.arange(start.size) < self._closing, 2.0, 0.7)
        return self.scattered(
            np.where(is_f, np.log(_STARTING_F[0]), start - reach),
            np.where(is_f, np.log(_STARTING_F[1]), start + reach),
            self.settings.search.starts,
        )

    def flaws(self, position: NDArray, objective: float) -> list[str]:
        if self.program.untuned and objective > _SOLVED:
            return ["no last-year F within terminal.bounds equals its recent mean"]
        floor = self.target.coordinates.search[:, 0] + 1e-9
        vanishing = [
            p.name
            for p, low in zip(self.parameters, position <= floor, strict=True)
            if low and p.variable == "terminal_F"
        ]
        return [f"{listing(vanishing)} falls to its lower bound, so the stock has no upper limit"] if vanishing else []

    def catches(self, mode: NDArray) -> Catches:
        return Catches(self._caught, self._caught)

    @property
    def can_bootstrap(self) -> bool:
        return super().can_bootstrap and not self.program.untuned

    def can_reweight(self, method: str) -> bool:
        by_least_squares = self.settings.tuning.error != "lognormal" and not self.program.untuned
        return method in ("single_index", "iterative") and by_least_squares and bool(self.data_sets)

    def held_in_peels(self) -> dict[str, Any]:
        return {} if self.selectivity is None else {"terminal.selectivity": self.selectivity}

    def with_ridge(self, weight: float) -> VpaProgram:
        return replace(self.program, ridge=jnp.asarray(np.float64(weight)))

    def span(self, observed_years: int) -> Span:
        size = len(self.program.catch)
        return Span(size - self.years.size, size, self.recent_years, 0)

    def describe(self) -> str:
        ages = f"{self.ages[0]}-{self.ages[-1]}{'+' * self.settings.population.plus_group}"
        return (
            f"VPA, {self.settings.terminal.method.replace('_', '-')}: years {self.years[0]}-{self.years[-1]}, "
            f"ages {ages}"
        )

    def label_quantities(self, quantities: dict[str, NDArray]) -> xr.Dataset:
        order = ["ssb", "biomass", "recruits", "numbers", "F", "exploitation_rate", "spr", "f_ratio"]
        labelled = xr.Dataset(
            {name: (("sample", "year"), quantities[name][:, -self.years.size :]) for name in order},
            {"year": self.years},
        )
        for data in self.data_sets:
            fitted = data.rows.groupby("group", sort=False)["used"].any()
            by_index = {name: (("sample", "index"), quantities[name][:, fitted]) for name in ("log_q", "b", "sigma")}
            labelled = labelled.merge(xr.Dataset(by_index, {"index": list(fitted.index[fitted])}))
        return labelled

    def label_details(self, details: dict[str, NDArray]) -> xr.Dataset:
        details = {name: values[-self.years.size :] for name, values in details.items()}
        f = details["fishing_mortality"]
        variables: dict[str, Any] = {
            name: (("year", "age"), details[name]) for name in ("numbers", "mortality", "fishing_mortality")
        }
        variables |= {
            "selectivity": (("year", "gear", "age"), (f / f.max(axis=1, keepdims=True))[:, None]),
            "catch": (("year", "fleet"), details["catch"]),
        }
        return xr.Dataset(variables, {"year": self.years, "age": self.ages, "fleet": self.fleets, "gear": self.fleets})
