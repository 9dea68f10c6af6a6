"""Notices of what has no effect in a VPA, and of its implausible values."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ica.assessment import idle, implausible
from ica.assessment.vpa.inputs import Inputs
from ica.assessment.vpa.terminal import Terminal
from ica.config.document import dotted
from ica.errors import listing

if TYPE_CHECKING:
    from ica.assessment.vpa.model import Vpa


def notices(model: "Vpa", inputs: Inputs, terminal: Terminal) -> Iterator[str]:
    yield from idle.of_every_kind(model)
    yield from _idle_closure(model, terminal)
    yield from _idle_tuning(model)
    yield from _idle_inputs(model)
    yield from _implausible(model, inputs)


def _idle_closure(model: "Vpa", terminal: Terminal) -> Iterator[str]:
    settings, given = model.settings, model.settings.terminal
    if settings.oldest.rule == "survivors":
        fields = "ratio" if settings.oldest.ages == (model.ages[-2],) * 2 else "ratio ages"
        yield from idle.keys(settings.oldest, "oldest", fields, 'the rule is "survivors"')
    if (given.method == "tuned" and not terminal.by_mean.any()) or given.selectivity is not None:
        yield from idle.keys(given, "terminal", "mean_years", "no age takes a recent mean")
    with_own_f = model.ages.size - (settings.oldest.rule != "survivors") - model.forward_ages
    if len(terminal.parameters) + len(given.ratios) >= with_own_f:
        yield from idle.keys(given, "terminal", "others", "every age has an F or a ratio of its own")
    if given.survivors:
        yield from idle.keys(given, "terminal", "bounds", "survivors take the place of the last year's F")
    if not any(parameter.estimated for parameter in terminal.parameters):
        yield from idle.keys(given, "terminal", "start", "the survivors are fixed")
    if given.start:
        yield from idle.keys(settings.search, "search", "starts", "terminal.start gives the starts")
    if not getattr(settings.ridge, "lambda"):
        yield from idle.keys(settings.ridge, "ridge", "years", "ridge.lambda is 0")


def _idle_tuning(model: "Vpa") -> Iterator[str]:
    tuning, indices = model.settings.tuning, model.settings.indices
    if not indices:
        yield from idle.keys(tuning, "tuning", None, "the model file has no [indices]")
        return
    if tuning.error != "arithmetic":
        yield from idle.keys(tuning, "tuning", "scale", 'tuning.error is not "arithmetic"')
    elif all(index.q is not None for index in indices.values()):
        yield from idle.keys(tuning, "tuning", "scale", "every index has its q given")
    if all(index.fit_power for index in indices.values()):
        yield from idle.keys(tuning, "tuning", "power", "every index fits a power of its own")
    for name, index in indices.items():
        if index.ages is not None and index.ages[0] == index.ages[1]:
            yield from idle.keys(index, dotted("indices", name), "fleet", "the index has a single age")


def _idle_inputs(model: "Vpa") -> Iterator[str]:
    settings, tables, last = model.settings, model.tables, model.years[-1]
    catch, recruits = tables["catch_at_age"], settings.recruits
    years = np.array([model.years[0], catch.rows["year"].max()])
    yield from idle.rows_outside(tables["biology"], year=years, age=model.ages)
    if settings.predation is None:
        yield from idle.whole_table(tables.get("predator"), "the model file has no [predation]")
    else:
        yield from idle.rows_outside(tables["predator"], year=years)
    if late := [year for year in recruits.given if int(year) > last]:
        yield f"recruits.given: no effect for {listing(late)}, since the model ends in {last}."
    if recruits.line_from is not None and all(str(y) in recruits.given for y in range(recruits.line_from, last + 1)):
        yield from idle.keys(recruits, "recruits", "line line_from", f"no year up to {last} is left to the line")
    if catch.plus_ages and not settings.population.plus_group:
        yield f"population.plus_group: this is false, so age {model.ages[-1]}+ of {catch.source} is read as one age."


def _implausible(model: "Vpa", inputs: Inputs) -> Iterator[str]:
    settings, biology, source = model.settings, inputs.biology, model.tables["biology"].source
    given = {"mortality.at_age": settings.mortality.at_age, "mortality.constant": settings.mortality.constant}
    yield from implausible.parameters(model, {}, {})
    yield from implausible.of_aged_stock(model, given)
    yield from implausible.fish_weights(source, biology["weight"], settings.units)
    for name in ("catch_weight", "spawning_weight"):
        yield from implausible.unlike_weights(f"{source}, {name}", biology[name], biology["weight"])
    yield from implausible.catch_size(np.sum(inputs.catch * biology["catch_weight"], axis=1).max(), settings.units)
    yield from implausible.unit_changes(model.tables["catch_at_age"], "catch", "fleet", "age")
    yield from implausible.unit_changes(model.tables.get("indices"), "value", "index")
