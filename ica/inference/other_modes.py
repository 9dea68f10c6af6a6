"""What the search for other modes found, in numbers and in words."""

from typing import NamedTuple

from numpy.typing import NDArray

# Far below a share that would move an interval, since the normal approximation to a mode's mass is rough.
REAL_MASS = 1e-3
BETTER = 1e-3


class OtherMode(NamedTuple):
    position: NDArray
    objective_change: float  # from the fit's mode
    mass: float  # its share, by the normal approximation
    share_of_draws: float

    @property
    def is_better(self) -> bool:
        return self.objective_change < -BETTER

    def __str__(self) -> str:
        objective = f"an objective {'lower' if self.is_better else 'higher'} by {abs(self.objective_change):.3g}"
        if abs(self.objective_change) <= BETTER:
            objective = "the same objective"
        if self.mass < REAL_MASS:
            return f"{objective}, and negligible mass"
        return (
            f"{objective}, about {100 * self.mass:.3g}% of the mass and {100 * self.share_of_draws:.3g}% of the draws"
        )


class ModeSearch(NamedTuple):
    starts: int
    unfinished: int  # the searches that reached no mode within their budget
    others: list[OtherMode]

    def __str__(self) -> str:
        if not self.starts:
            return "No other mode was sought."
        count = len(self.others)
        found = {0: "no other mode", 1: "1 other mode"}.get(count, f"{count} other modes")
        sentences = [f"Searches from {self.starts} scattered starts, and from the chains, found {found}."]
        notable = {
            number: mode for number, mode in enumerate(self.others, 1) if mode.is_better or mode.mass >= REAL_MASS
        }
        sentences += [f"Other mode {number} has {mode}." for number, mode in notable.items()]
        if len(notable) < count:
            which = "The rest are" if notable else "It is" if count == 1 else "They are"
            sentences.append(f"{which} no better than the fit's, and of negligible mass.")
        if self.unfinished:
            sentences.append(f"{self.unfinished} of the searches gave up before reaching any mode.")
        return " ".join(sentences)

    def notices(self) -> list[str]:
        notices = []
        if better := [mode for mode in self.others if mode.is_better]:
            best = min(better, key=lambda mode: mode.objective_change)
            notices.append(
                f"The fit's mode is only a local optimum: a better mode has {best}. Results at the mode are not "
                "those of the best fit."
            )
        if heavy := [mode for mode in self.others if mode.mass >= REAL_MASS]:
            notices.append(
                "The posterior has more than one mode, and those besides the fit's could hold "
                f"{100 * sum(mode.mass for mode in heavy):.3g}% of its mass. Results at the mode leave them out."
            )
        return notices
