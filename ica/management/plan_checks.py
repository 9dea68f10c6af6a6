"""Notices for the keys of a plan that can have no effect on a projection, and for values that look like slips."""

from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np

from ica.config.plan import PlanSettings, split_level
from ica.errors import listing
from ica.management.experiment import Experiment
from ica.management.procedures import Catches, Procedure
from ica.management.start import Start

_DEFAULTS = PlanSettings()
_LIMITS = tuple(
    f"decisions.{key}" for key in ("interval", "min_change", "max_change", "max_relative_change", "max_catch")
)


def _changed(plan: PlanSettings, *keys: str) -> list[str]:
    def value(settings: PlanSettings, key: str) -> object:
        return reduce(getattr, key.split("."), settings)

    return [key for key in keys if value(plan, key) != value(_DEFAULTS, key)]


def idle_keys(experiment: Experiment, procedures: Mapping[str, Procedure]) -> Iterator[str]:
    plan, level, model = experiment.plan, experiment.level, experiment.source.assessment
    read = {observer.name for observers in experiment.observers for observer in observers.values()}
    fixed = [name for name, procedure in procedures.items() if not procedure.feedback and not procedure._is_rule]
    reasons = [
        (level < 4, ("draws", "source"), f"level {level} starts from the mode"),
        (level == 1 and plan.replicates != 1, ("replicates",), "level 1 has one future"),
        (level < 5, ("cell_weights", "drop_failed"), "this is a single fit, and not a grid"),
        (
            experiment.mixture.is_given,
            ("draws", "source", "cell_weights", "drop_failed"),
            "the ensemble is drawn already",
        ),
        (not plan.interim_span, ("interim_years",), "there is no interim"),
        (plan.interim != "mean_catch", ("mean_catch_years",), 'interim is not "mean_catch"'),
        (not model.ages.size, ("recruitment_spread",), "this model has no recruits"),
        (plan.catch.shares is not None, ("catch.share_years",), "catch.shares are given"),
        (len(model.fleets) == 1, ("catch.shares", "catch.share_years"), "there is one fleet"),
        (level == 1, ("sample_sizes",), "level 1 has no errors in future data"),
        (not any(p.feedback for p in procedures.values()), ("decisions.lag",), "no procedure reads data"),
    ]
    for holds, keys, reason in reasons:
        if holds and (idle := _changed(plan, *keys)):
            yield f"The plan's {listing(idle)} can have no effect, since {reason}."
    if unread := sorted(set(plan.sample_sizes) - read):
        yield f"The plan's sample_sizes can have no effect on {listing(unread)}, which no procedure reads."
    if fixed and (limits := _changed(plan, *_LIMITS)):
        yield f"The plan's {listing(limits)} can have no effect on {listing(fixed)}, whose catch or F is fixed."
    if plan.recruitment_spread == "fitted" and plan.recruitment and plan.recruitment.sigma is not None:
        yield 'The plan\'s recruitment.sigma and rho can have no effect, since recruitment_spread is "fitted".'
    if plan.interim_span >= plan.years:
        yield f"The interim takes all {plan.years} years, so no procedure has any effect. Raise years."
    if plan.interim == "mean_catch" and plan.mean_catch_years > model.years.size:
        yield f"mean_catch_years: the model has only {model.years.size} years, so the mean is over those."
    decided = experiment.years[plan.interim_span : -1] if plan.interim_span < plan.years else []
    for name, procedure in procedures.items():
        if isinstance(procedure, Catches) and (spare := sorted(set(procedure.by_year) - set(decided))):
            yield f"{name}: it decides the catch in none of {listing(spare)}, which lie before or after its own years."
    if (plan.target_year or 0) > experiment.years[-1]:
        yield f"target_year: {plan.target_year} is past the end of the projection, so {experiment.years[-1]} is used."


def implausible_values(start: Start) -> Iterator[str]:
    plan = start.plan
    if plan.catch.shares is not None and not np.isclose(total := sum(plan.catch.shares.values()), 1, atol=0.005):
        yield f"catch.shares sum to {total:g}, and not to 1. They are rescaled, and a fleet with none takes nothing."
    spreads = {
        "catch.implementation_cv": (plan.catch.implementation_cv, 1),
        "decisions.max_relative_change": (plan.decisions.max_relative_change or 0, 2),
        "recruitment.sigma": ((plan.recruitment and plan.recruitment.sigma) or 0, 3),
        **{f"catch.unreported.{fleet}": (factor, 10) for fleet, factor in plan.catch.unreported.items()},
    }
    for key, (value, most) in spreads.items():
        if value > most:
            yield f"{key} is {value:g}, which is implausibly high. It is a ratio, and not a percentage."
    for key in ("target", "limit", "ban"):
        amount, point = split_level(getattr(plan, key))
        if point is None and 0 < amount <= 1 and np.median(start.past["ssb"]) > 100:
            yield f'{key} is {amount:g} in the unit of biomass. For a share, write "{amount:g} Bunfished".'
    if np.median(start.level(plan.limit)) > np.median(start.level(plan.target)):
        yield f"The limit, {plan.limit}, lies above the target, {plan.target}."
    if plan.stock.weight is not None:
        ratio = np.sum(start.stock.conditions.weight[0]) / np.sum(start.fitted_stock.conditions.weight[0])
        if not 0.1 < ratio < 10:
            unit = start.model.settings.units.weight
            yield f"stock.weight is {ratio:.3g} times the model's weights. Give it in {unit}."
