"""A projection's starting states at its level of uncertainty, and any procedure run over all of them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ica.analysis.ensemble import SOURCE_NOTICES, Member, Mixture, default_source, positions_from
from ica.analysis.finding import refit
from ica.assessment.base import Catches, select
from ica.assessment.result import Result
from ica.config.plan import PlanSettings
from ica.errors import InputError
from ica.execution import Where, run_tasks
from ica.inference.warmup import Progress
from ica.management import future
from ica.management.batching import SIZES, joined, padded, rows
from ica.management.data import observers_for
from ica.management.loop import Batch, run_batch
from ica.management.procedures import Procedure
from ica.management.start import Start

MAX_REPLICATE_YEARS = 5_000_000


def starting_states(source: Result | Mixture, plan: PlanSettings, seed: int) -> tuple[Mixture, int]:
    """With the level of uncertainty: by default, the highest that the source allows."""
    if isinstance(source, Mixture):
        if (plan.level or 5) < 4:
            raise InputError(f"level: {plan.level} starts from one mode. Project a single fit, or choose level 5.")
        if plan.refit is not None:
            raise InputError("refit belongs to levels 1 to 3 of a single fit.")
        return source, 5
    drawn = plan.source or default_source(source)
    level = plan.level or (4 if source.assessment.bayesian or plan.source else 3)
    if level == 5:
        raise InputError("level: 5 mixes several scenarios. Project a grid's ensemble, or choose level 4.")
    if plan.refit is not None and level == 4:
        raise InputError("refit belongs to levels 1 to 3. Set the level.")
    if level == 4:
        positions = positions_from(source, drawn, plan.draws, np.random.default_rng([seed, 1]))
        return Mixture([Member("", source, positions, drawn)], SOURCE_NOTICES.get(drawn or "", [])), 4
    fits = {"mode": source} if plan.refit is None else _at_percentiles(source, plan.refit)
    return Mixture([Member(label, fit, fit.position[None]) for label, fit in fits.items()]), level


def _at_percentiles(result: Result, name: str) -> dict[str, Result]:
    parameter = next((p for p in result.assessment.parameters if p.name == name and p.estimated), None)
    if parameter is None:
        raise InputError(f"refit: this model does not estimate {name}, so it has no percentiles.")
    fits = {}
    for label, statistic in ((f"low {name}", "lower"), ("mode", None), (f"high {name}", "upper")):
        fit: Result | InputError = result
        if statistic is not None:
            value = float(select(result.estimates, parameter).sel(statistic=statistic))
            fit = refit(result, {parameter.key: float(np.clip(value, *parameter.search_limits()))})
        if isinstance(fit, InputError):
            raise InputError(f"refit: the model with a {label} cannot be built. {fit}")
        fits[label] = fit
    return fits


class _Batches(Sequence):
    """Made when asked for, so that only those at work take memory."""

    def __init__(self, experiment: "Experiment", procedure: Procedure) -> None:
        self.experiment, self.procedure = experiment, procedure
        self.points = [_points(start, procedure) for start in experiment.starts]
        size, first = SIZES[-1] if procedure.compiled else SIZES[0], 0
        self.pieces = []
        for member, start in enumerate(experiment.starts):
            draws = np.repeat(np.arange(start.count), experiment.replicates)
            self.pieces += [(member, first + at, draws[at : at + size]) for at in range(0, draws.size, size)]
            first += draws.size

    def __len__(self) -> int:
        return len(self.pieces)

    def __getitem__(self, index: Any) -> Any:
        (member, first, draws), experiment = self.pieces[index], self.experiment
        start, plan, all_rows = experiment.starts[member], experiment.plan, padded(draws)
        observers = {name: experiment.observers[member][name] for name in self.procedure.data}
        stock, values, recent, shares = rows(
            (start.projected_stock, start.values, start.recent if observers else None, start.shares), all_rows
        )
        return Batch(
            first=first,
            count=draws.size,
            seed=experiment.seed,
            plan=plan,
            level=experiment.level,
            procedure=self.procedure,
            past_years=start.model.years,
            fleets=start.model.fleets,
            stock=stock,
            values=values,
            recent=recent,
            observers=observers,
            points=rows(self.points[member], all_rows),
            shares=shares,
            open=start.open,
            unreported=start.by_fleet(plan.catch.unreported, "unreported", 1.0),
            reported=np.tile(start.catches.reported.sum(axis=1), (all_rows.size, 1)),
        )


def _points(start: Start, procedure: Procedure) -> dict[str, NDArray]:
    """By draw: the levels and the fishing that a procedure and the interim need."""
    plan = start.plan
    points = {
        need: start.defined(start.level(getattr(plan, need)), f"The {need}, {getattr(plan, need)},")
        for need in procedure.needs
        if need in ("limit", "ban")
    }
    if (fishing := procedure._fishing()) is not None:
        multiple, goal = fishing
        points["F"] = multiple * (np.ones(start.count) if goal is None else start.f_of(goal))
        points["rate"], is_reached = start.rates_at(points["F"])
        if not is_reached.all():
            start.notices.append(
                f"{procedure!r} asks for an F that the fleets cannot reach in some draws. The results show their F."
            )
    if plan.interim == "current_f":
        start.defined(np.asarray(start.equilibrium("current").F), "The current F")
        points["interim_rate"] = np.asarray(start.equilibrium("current").rate)
    if plan.interim_f is not None:
        points["interim_rate"], is_reached = start.rates_at(np.full(start.count, plan.interim_f))
        if not is_reached.all():
            start.notices.append("The fleets cannot reach interim_f in some draws. The results show their F.")
    if plan.future_recruits and plan.future_recruits.method == "resample":
        points["past_recruits"] = future.chosen_recruits(start.past, plan.future_recruits, start.model)
    return points


class Experiment:
    """Replicates run through the members' draws in order, `replicates` for each."""

    def __init__(
        self, source: Result | Mixture, plan: PlanSettings, procedures: Iterable[Procedure], seed: int
    ) -> None:
        self.plan, self.seed = plan, seed
        self.mixture, self.level = starting_states(source, plan, seed)
        members, wanted = self.mixture.members, sorted({name for procedure in procedures for name in procedure.data})
        self.source, models = members[0].result, [member.result.assessment for member in members]
        if len({(model.years[-1], tuple(model.fleets), model.settings.units.biomass) for model in models}) > 1:
            raise InputError(
                "The fits differ in their last year, fleets or unit, so they cannot be projected together."
            )
        self.replicates = 1 if self.level == 1 else plan.replicates or (1000 if self.level < 4 else 1)
        self.count = self.replicates * sum(len(member.positions) for member in members)
        if self.count * plan.years > MAX_REPLICATE_YEARS:
            raise InputError(
                f"{self.count:,} replicates of {plan.years} years are past the limit of {MAX_REPLICATE_YEARS:,} in all."
            )
        self.years = models[0].years[-1] + 1 + np.arange(plan.years + 1)
        self.past_years = max((model.years for model in models), key=lambda years: years[0])
        self.observers = [observers_for(model, wanted, plan.sample_sizes) for model in models]
        self.starts = [
            Start(member, plan, max((observer.plan.years for observer in observers.values()), default=0), seed)
            for member, observers in zip(members, self.observers, strict=True)
        ]
        self._share_catches()
        for start in self.starts:
            start.need_curve()
            if (start.catches.reported[-1] < start.catches.total[-1]).any() and not plan.catch.unreported:
                start.notices.append(
                    "The fit's last year has unreported catch, but the projection has none. "
                    "To let it go on, set catch.unreported in the plan."
                )

    def _share_catches(self) -> None:
        """Where the data need a mode to become weights, the fits' mean serves all, so no draw gives itself away."""
        years, counts = self.past_years.size, [start.count for start in self.starts]
        reported = np.array([start.catches.reported[-years:] for start in self.starts])
        if (reported != reported[0]).any():
            for start in self.starts:
                own, common = start.catches, start.catches.reported.copy()
                common[-years:] = np.average(reported, axis=0, weights=counts)
                scale = np.divide(common, own.reported, out=np.ones_like(common), where=own.reported > 0)
                start.catches = Catches(common, own.total * scale)

    def by_replicate(self, by_draw: Iterable[Any]) -> Any:
        """From one array, or tree of them, for each member."""
        return rows(joined(list(by_draw)), np.repeat(np.arange(self.count // self.replicates), self.replicates))

    @cached_property
    def past(self) -> dict[str, NDArray]:
        """[draw, year], for the years that all members have. `catch` is the total in the data."""
        parts = [
            rows(
                start.past | {"catch": np.tile(start.catches.total.sum(axis=1), (start.count, 1))},
                np.s_[:, -self.past_years.size :],
            )
            for start in self.starts
        ]
        return joined(parts)

    def levels(self, level: object) -> NDArray:
        return self.by_replicate(start.level(level) for start in self.starts)

    def run(self, procedure: Procedure, where: Where, progress: Progress, stage: str) -> dict[str, NDArray]:
        if procedure.compiled and where == Where():
            where = Where(workers=1)
        batches, done = _Batches(self, procedure), {}
        progress(stage, 0, len(batches))
        for index, outcome in run_tasks(run_batch, batches, where):
            if isinstance(outcome, BaseException):
                raise outcome
            done[index] = outcome
            progress(stage, len(done), len(batches))
        return joined([done[index] for index in sorted(done)])
