"""How a VPA's last year is closed: which F are parameters, and how the other ages follow."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ica.assessment.biology import by_age
from ica.assessment.vpa.inputs import Inputs
from ica.assessment.vpa.settings import VpaSettings
from ica.config.document import dotted
from ica.config.priors import POSITIVE, LogUniform
from ica.errors import InputError, listing
from ica.inference.parameters import Parameter


class Terminal(NamedTuple):
    parameters: list[Parameter]
    own_age: NDArray  # [parameter]: the index of the age whose F it gives
    mapping: NDArray  # [age, parameter]: F as a sum of the parameters' F
    by_mean: NDArray  # [age]: F is the mean of recent years'
    oldest_weights: NDArray  # [age], without the oldest


def forward_recruits(settings: VpaSettings, inputs: Inputs) -> tuple[NDArray, NDArray]:
    """[year]: the recruits that are given, or 0; and [year, age]: the cells of the cohorts that run forward."""
    years, given = inputs.padded_years, settings.recruits
    recruits = np.array([given.given.get(str(year), 0.0) for year in years])
    known = (recruits > 0) | (years >= (given.line_from or np.inf))
    count = int(known.sum())
    if not known[years.size - count :].all() or any(int(year) < inputs.years[0] for year in given.given):
        raise InputError(f"recruits: the years that are given must run without a gap to the last year, {years[-1]}.")
    if count > inputs.ages.size - 2:
        raise InputError(
            f"recruits: at most {inputs.ages.size - 2} year classes can be given, "
            "since the two oldest ages start from their catch."
        )
    cells = np.arange(years.size)[:, None] - np.arange(inputs.ages.size) >= years.size - count
    if given.line is not None and (inputs.ages[0] == 0 or inputs.biology["maturity"][cells].any()):
        raise InputError("recruits.line needs a first age of 1 or more, and year classes that are not yet mature.")
    return recruits, cells


def lay_out_terminal(settings: VpaSettings, inputs: Inputs, forward: NDArray, selectivity: NDArray | None) -> Terminal:
    """`forward` [age] marks the ages whose F follows from given recruits."""
    terminal, ages = settings.terminal, inputs.ages
    has_own_f = ages[: None if settings.oldest.rule == "survivors" else -1]
    needed = [int(age) for age in has_own_f if not forward[age - ages[0]]]
    if terminal.ages is not None and set(terminal.ages) in (set(needed), set(ages)):
        terminal = terminal.model_copy(update={"ages": None})
    if terminal.ages is not None and (terminal.method != "tuned" or terminal.survivors):
        raise InputError('terminal.ages: this needs method = "tuned", and no survivors. Remove it, or change those.')
    weights, prior = _oldest_weights(settings, ages, forward), LogUniform(*terminal.bounds)
    if terminal.method == "two_step":
        pattern = by_age(None if selectivity is None else tuple(selectivity), "terminal.selectivity", ages)
        overall = Parameter("terminal.bounds", "terminal_F", prior, POSITIVE, 0.5, "all ages")
        return Terminal([overall], np.zeros(1, int), pattern[:, None], np.zeros(ages.size, bool), weights)

    chosen = sorted(int(age) - 1 for age in terminal.survivors) or (
        needed if terminal.ages is None else sorted(set(terminal.ages))
    )
    linked = {int(age): link for age, link in terminal.ratios.items()}
    chosen = (
        [age for age in chosen if age not in linked] if terminal.ages is None and not terminal.survivors else chosen
    )
    if not chosen or not {*chosen, *linked} <= set(needed) or set(chosen) & set(linked):
        raise InputError(
            f"terminal: the ages with an F to set are {listing(needed, most=30)}. Name each at most once, "
            "in ages or ratios, "
            "or a year older in survivors."
        )
    if terminal.survivors:
        guesses = {age: 3 * inputs.catch[-3:, age - ages[0]].mean() + 1e-9 for age in chosen}
        parameters = [
            Parameter(
                dotted("terminal", "survivors", str(age + 1)),
                "survivors",
                terminal.survivors[str(age + 1)],
                POSITIVE,
                guesses[age],
                f"age {age + 1}",
            )
            for age in chosen
        ]
    else:
        parameters = [Parameter("terminal.bounds", "terminal_F", prior, POSITIVE, 0.5, f"age {age}") for age in chosen]

    mapping = np.array([np.interp(ages, chosen, unit) for unit in np.eye(len(chosen))]).T
    for age, (source, ratio) in linked.items():
        if source not in chosen:
            raise InputError(f"terminal.ratios.{age}: age {source} must have an F of its own, as {listing(chosen)} do.")
        mapping[age - ages[0]] = ratio * mapping[source - ages[0]]
    by_mean = np.isin(ages, list(set(needed) - {*chosen, *linked})) & (terminal.others == "recent_mean")
    # Their means would depend on themselves, through the oldest age.
    if circular := [int(age) for age in ages[by_mean & (np.append(weights, 1) > 0)]]:
        raise InputError(
            f"terminal: age {listing(circular)} sets the oldest age's F, so it cannot be a recent mean. "
            "Add it to ages or ratios."
        )
    return Terminal(parameters, np.array(chosen) - ages[0], mapping, by_mean, weights)


def _oldest_weights(settings: VpaSettings, ages: NDArray, forward: NDArray) -> NDArray:
    youngest, oldest = settings.oldest.ages or (ages[-2], ages[-2])
    inside = (ages >= youngest) & (ages <= oldest)
    if youngest < ages[0] or oldest >= ages[-1] or (inside & forward).any():
        raise InputError(
            f"oldest.ages: {youngest} to {oldest} must lie below the oldest age, {ages[-1]}, "
            "and above any given year class."
        )
    if settings.terminal.survivors and settings.population.plus_group and youngest != ages[-2]:
        raise InputError(
            "oldest.ages: with survivors and a plus group, the oldest age follows the next younger. Remove this key."
        )
    return (inside / inside.sum())[:-1] * (settings.oldest.rule != "survivors")
