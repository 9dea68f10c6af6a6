"""The settings of F's random walks, of survival and of recruitment, as the places of their parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ica.assessment.state_space.inputs import Inputs
from ica.assessment.state_space.scalars import ONE, ZERO, Scalars
from ica.assessment.state_space.settings import StateSpaceSettings
from ica.config.age_groups import in_words, parse_group
from ica.config.document import dotted
from ica.errors import InputError
from ica.population.random_walks import Walks
from ica.runtime import of_arrays


class Processes:
    """Lists are by state: the ages, and then each fleet's groups of F."""

    def __init__(
        self, settings: StateSpaceSettings, inputs: Inputs, f_groups: Mapping[str, Sequence[str]], scalars: Scalars
    ) -> None:
        self.settings, self.inputs, ages = settings, inputs, inputs.ages.tolist()
        groups = settings.population.sd or [str(ages[0]), in_words(ages[1:])]
        self.sd = list(scalars.by_age("numbers_sd", "population.sd", "", groups, ages, None))
        self.names, heavy = [f"log_numbers[age {age}" for age in ages], [settings.population.heavy_tails] * len(ages)
        self.f_of, self.fleet_of, self.correlation = list[NDArray](), list[int](), list[int]()
        for at, (name, fleet) in enumerate(settings.fleets.items()):
            key, states = dotted("fleets", name), [parse_group(group) for group in f_groups[name]]
            fished = sorted(age for state in states for age in state.members)
            sd = dict(
                zip(
                    fished,
                    scalars.by_age("F_sd", f"{key}.F_sd", name, fleet.F_sd or [in_words(fished)], fished, None),
                    strict=True,
                )
            )
            is_correlated = fleet.F_correlation != "none" and len(states) > 1
            for state in states:
                if state.name or len({sd[age] for age in state.members}) > 1:
                    raise InputError(f'{key}.F: the ages "{state.text}" have one F, which has one SD and no name.')
                self.f_of.append(np.outer(np.arange(len(settings.fleets)) == at, np.isin(ages, state.members)))
                self.correlation.append(scalars.place("F_correlation", name) if is_correlated else ZERO)
                self.names.append(f"log_F[{name} age {state.text}")
                self.sd.append(sd[state.members[0]])
                self.fleet_of.append(at)
                heavy.append(fleet.F_heavy_tails)
        self.heavy, self.curve = np.array(heavy), self._curve(scalars)

    def _curve(self, scalars: Scalars) -> list[int]:
        given, numbers = self.settings.recruitment, self.inputs.rough_numbers
        recruits, ssb = np.median(numbers[:, 0]), np.median(np.sum(numbers * self.inputs.biology.fecundity, axis=1))
        if given.curve not in ("random_walk", "mean", "ar1") and not ssb > 0:
            raise InputError("recruitment.curve: the biology has no mature fish.")
        rough = {
            "ricker": lambda: {"a": np.e * recruits / ssb, "b": 1 / ssb},
            "beverton_holt": lambda: {"a": 2 * recruits / ssb, "b": 1 / ssb},
            "hockey_stick": lambda: {"a": recruits, "b": ssb},
            "ar1": lambda: {"median_recruits": recruits, "rho": 0.5},
        }.get(given.curve, dict)()
        starts = {scalars.place(name): start for name, start in rough.items()}
        if given.curve == "mean":
            labels = [*(f"to {year}" for year in given.periods_end), "last"] if given.periods_end else [None]
            starts = {scalars.place("median_recruits", label): recruits for label in labels}
        scalars.starts |= starts
        return list(starts)

    def in_use(self) -> set[int]:
        periods = np.searchsorted(
            self.settings.recruitment.periods_end, np.arange(self.inputs.years[1], self.inputs.last_year + 1)
        )
        curve = np.array(self.curve)[periods] if self.settings.recruitment.curve == "mean" else self.curve
        return {*self.sd, *self.correlation, *curve}

    def walks(self, final: NDArray) -> Walks:
        fleet, order = np.array(self.fleet_of), np.arange(len(self.fleet_of))
        is_ar1 = np.array([own.F_correlation == "ar1" for own in self.settings.fleets.values()])[fleet]
        apart = np.where(is_ar1, np.abs(order[:, None] - order), 1)
        places = np.where(order[:, None] == order, ONE, np.where(fleet[:, None] == fleet, self.correlation, ZERO))
        arrays = (
            1.0 * np.stack(self.f_of, axis=-1),
            final[self.sd],
            final[places],
            np.maximum(apart, 1),
            final[np.array(self.curve, int)],
        )
        return of_arrays(Walks, *arrays, curve=self.settings.recruitment.curve)
