"""From a document that holds parameter lines to one that holds a model file's fields."""

from typing import Any

import numpy as np
from scipy import stats

from ica.config.document import dotted
from ica.errors import InputError
from ica.importers.synthesis import parameters as codes
from ica.importers.synthesis.parameters import Line
from ica.importers.synthesis.run_files import Starter
from ica.importers.synthesis.stream import NotBuiltError, Remarks

_SOFTNESS = 0.001
_MARGIN = 1e-4  # by which Stock Synthesis widens a beta's bounds
_ALWAYS_LINKED = ("mortality", "growth", "patterns")  # so that a change to the female's reaches the male's


def is_estimated(phase: int, starter: Starter) -> bool:
    return 0 <= phase <= starter.last_phase


def rescale(line: Line, factor: float, shift: float, remarks: Remarks) -> Line:
    """In place, so that the line is of `factor`·x + `shift`. `factor` is 1 or −1."""
    if line.prior in (codes.LOGNORMAL, codes.CORRECTED_LOGNORMAL, codes.GAMMA) or line.varies:
        remarks.lacks(line.place, "variation over time or a skewed prior for this parameter")
        line.prior, line.design, line.covariate, line.link = codes.NO_PRIOR, 0, 0, 0
    line.low, line.high = sorted(factor * end + shift for end in (line.low, line.high))
    line.value, line.mean = factor * line.value + shift, factor * line.mean + shift
    return line


def prior_term(line: Line, kind: int, sd: float) -> float:
    """As Stock Synthesis scores it."""
    if sd <= 0:
        return 0.0
    x, low, high, mean = line.value, line.low, line.high, line.mean
    with np.errstate(all="ignore"):
        above, below = np.float64(x - low + _MARGIN), np.float64(high - x + _MARGIN)
        if kind == codes.NORMAL:
            return float((np.float64(x - mean) / sd) ** 2 / 2)
        if kind in (codes.LOGNORMAL, codes.CORRECTED_LOGNORMAL) and low > 0:
            return float(((np.log(x) - mean + (kind == codes.CORRECTED_LOGNORMAL) * sd**2 / 2) / sd) ** 2 / 2)
        if kind == codes.SYMMETRIC_BETA:
            return float(-sd * np.log(4 * above * below / (high - low) ** 2))
        if kind == codes.BETA:
            ratios = above / (mean - low + _MARGIN), below / (high - mean + _MARGIN)
            return float((1 - _beta_shapes(line)) @ np.log(ratios))
        return float(-stats.gamma.logpdf(x, (mean / sd) ** 2, scale=sd**2 / mean)) if kind == codes.GAMMA else 0.0


def _beta_shapes(line: Line) -> np.ndarray:
    share = np.float64(line.mean - line.low) / (line.high - line.low)
    return np.array([share, 1 - share]) * (np.float64(line.mean - line.low) * (line.high - line.mean) / line.sd**2 - 1)


class Fields:
    """A line that stands in several places is spelt out in the first, to which the others refer."""

    def __init__(self, starter: Starter, years: tuple[int, int], remarks: Remarks) -> None:
        self.starter, self.years, self.remarks = starter, years, remarks
        self.starts: dict[str, float] = {}
        self.covariates: set[int] = set()
        self._keys: dict[Line, str] = {}
        self._constants: dict[Line, float] = {}  # the source's prior and soft bounds, less ica's prior

    def resolved(self, item: Any, *path: str) -> Any:
        """Without the keys that hold None or an empty table."""
        if isinstance(item, dict):
            entries = {key: self.resolved(value, *path, key) for key, value in item.items() if value is not None}
            return {
                key: value
                for key, value in entries.items()
                if value != {} or path in (("fleets",), ("surveys",), ("indices",), ("recruitment", "settlements"))
            }
        if isinstance(item, list | tuple | np.ndarray):
            return [self.resolved(one, *path, str(at)) for at, one in enumerate(item, 1)]
        if isinstance(item, Line):
            return self._field(item, dotted(*path))
        return item.item() if isinstance(item, np.generic) else item

    def constant(self, lines: list[Line], emphasis: float) -> float:
        """What the source's priors and soft bounds add to ica's, at these values."""
        total = 0.0
        for line in lines:
            estimated = is_estimated(line.phase, self.starter)
            if line in self._constants:
                total += emphasis * self._constants[line]
                continue
            if estimated or self.starter.priors_on_fixed:
                total += emphasis * np.nan_to_num(prior_term(line, line.prior, line.sd), posinf=0, neginf=0)
            total += self._soft_bounds(line) if estimated else 0
        return total

    def _soft_bounds(self, line: Line) -> float:
        return prior_term(line, codes.SYMMETRIC_BETA, _SOFTNESS) if line.is_soft and self.starter.soft_bounds else 0.0

    def _field(self, line: Line, key: str) -> Any:
        is_plain = not (is_estimated(line.phase, self.starter) or line.varies or line.relative_to)
        if line in self._keys and (not is_plain or key.startswith(_ALWAYS_LINKED)):
            return {"same_as": self._keys[line]}
        self._keys.setdefault(line, key)
        field = self._estimate(line) | self._blocks(line) | self._trend(line) | self._covariate(line)
        field |= self._deviations(line, key) | (
            {"relative_to": self._keys[line.relative_to]} if line.relative_to else {}
        )
        return field["value"] if list(field) == ["value"] else field

    def _scalar(self, line: Line) -> Any:
        estimate = self._estimate(line)
        return estimate.get("value", estimate)

    def _estimate(self, line: Line) -> dict[str, Any]:
        if not is_estimated(line.phase, self.starter):
            return {"value": line.value}
        limits = (-np.inf, np.inf) if line.relative_to else line.limits
        bounds, kind = [max(line.low, limits[0]), min(line.high, limits[1])], line.prior
        if bounds[0] >= bounds[1] or (kind > codes.SYMMETRIC_BETA and line.sd <= 0):
            raise InputError(f"{line.place}: an estimated parameter needs bounds that rise, and a prior's SD above 0.")
        if kind == codes.GAMMA:
            self.remarks.lacks(line.place, "a gamma prior", "A normal with its mean and SD stands in")
        softness = _SOFTNESS * (line.is_soft and self.starter.soft_bounds)
        prior: dict[str, Any]
        constant = self._soft_bounds(line)
        if kind in (codes.NORMAL, codes.GAMMA):
            prior = {"normal": [line.mean, line.sd], "bounds": bounds}
        elif kind in (codes.LOGNORMAL, codes.CORRECTED_LOGNORMAL) and line.low > 0:
            prior = {
                "lognormal": [line.mean - (kind == codes.CORRECTED_LOGNORMAL) * line.sd**2 / 2, line.sd],
                "bounds": bounds,
            }
        elif kind == codes.BETA:
            shapes, share = _beta_shapes(line), (line.mean - line.low) / (line.high - line.low)
            if not (shapes > 0).all():
                raise InputError(f"{line.place}: no beta prior has that mean and SD within those bounds.")
            prior = {"beta": shapes.round(10).tolist(), "bounds": bounds}
            constant += (shapes - 1) @ np.log([share, 1 - share])
        else:
            power = softness + (kind == codes.SYMMETRIC_BETA) * line.sd
            prior = {"beta": [round(1 + power, 12)] * 2, "bounds": bounds} if power else {"uniform": bounds}
            constant = -power * np.log(4)
        if kind in (codes.SYMMETRIC_BETA, codes.BETA) and bounds != [line.low, line.high]:
            self.remarks.lacks(line.place, "a beta prior that reaches impossible values", "Its bounds are moved in")
        self._constants[line] = float(constant)
        return prior | {"start": float(np.clip(line.value, bounds[0], bounds[1]))}

    def _blocks(self, line: Line) -> dict[str, Any]:
        if line.design <= 0:
            return {}
        if line.function not in (codes.MULTIPLY, codes.ADD, codes.REPLACE):
            raise NotBuiltError(f"{line.place}: block function {line.function} is not built.")
        spans = [(first, self.years[1] if last < 0 else last, part) for first, last, part in line.blocks]
        blocks = [
            {"years": [max(first, 0), last]} | self._estimate(part)
            for first, last, part in spans
            if first <= self.years[1]
        ]
        effect = {} if line.function == codes.REPLACE else {"block_effect": ("multiply", "add")[line.function]}
        return {"blocks": blocks} | effect if blocks else {}

    def _trend(self, line: Line) -> dict[str, Any]:
        if line.design >= 0:
            return {}
        trend = dict(
            zip(("end", "middle", "width"), map(self._scalar, [*line.trend[:2], line.trend[2].within(0)]), strict=True)
        )
        limits = {"limits": [line.low, line.high]} if line.design != -2 else {}
        return {"trend": trend | limits | ({"as_logits": True} if line.design == -1 else {})}

    def _covariate(self, line: Line) -> dict[str, Any]:
        link, variable = divmod(line.covariate, 100)
        if link not in (1, 2):
            if line.covariate:
                self.remarks.lacks(line.place, f"covariate code {line.covariate}")
            return {}
        self.covariates.add(variable)
        return {
            "covariate": {
                "name": f"covariate {variable}",
                "slope": self._scalar(line.slopes[0]),
                "effect": ("multiply", "add")[link - 1],
            }
        }

    def _deviations(self, line: Line, key: str) -> dict[str, Any]:
        if not line.link:
            return {}
        (sd, correlation), link = line.spread, line.link % 20
        if link not in (1, 2, 3) and (link != 4 or correlation.value or is_estimated(correlation.phase, self.starter)):
            self.remarks.lacks(line.place, f"deviation link {line.link}", "Independent deviations are added")
        first, last = max(line.first, self.years[0] - 1), min(line.last, self.years[1])
        self.starts |= {f"{key} {year}": value for year, value in enumerate(line.deviations, first) if year <= last}
        options: dict[str, Any] = {
            "effect": "multiply" if link == 1 else None,
            "walk": link == 3 or None,
            "hold": line.link > 20 or None,
        }
        options["estimated"] = None if is_estimated(line.deviation_phase, self.starter) else False
        deviations = {"years": [first, last], "sd": self._scalar(sd.within(0))}
        return {"deviations": deviations | {name: value for name, value in options.items() if value is not None}}
