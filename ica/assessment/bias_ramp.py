"""The ramp on recruitment's −σ²/2 at the mode, after Methot and Taylor (2011).

A year class that no data inform has a residual of 0 at the mode, so the whole −σ²/2 would put it below the curve.
The share that it needs is 1 − SE²/σ². A posterior spreads such residuals out, and always needs the whole.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import least_squares

from ica.config.stock import BiasRampSettings
from ica.config.structured.biology import BiasRamp


def _trapezium(years: NDArray, corners: ArrayLike, peak: float) -> NDArray:
    rise_from, rise_to, fall_from, fall_to = np.asarray(corners, float)
    rising = 1 - (rise_to - years) / max(rise_to - rise_from, 1e-9)
    falling = 1 - (years - fall_from) / max(fall_to - fall_from, 1e-9)
    return peak * np.clip(np.minimum(rising, falling), 0, 1)


def bias_by_year(ramp: BiasRampSettings | BiasRamp | None, years: NDArray) -> NDArray:
    """The share of −σ²/2 that each year's recruits get."""
    return np.ones(years.size) if ramp is None else _trapezium(years, ramp.years, ramp.peak)


def suggested_ramp(years: NDArray, standard_errors: NDArray, sigma: float) -> BiasRampSettings:
    """The ramp that is nearest to 1 − SE²/σ², by least squares."""
    needed = np.clip(1 - (standard_errors / sigma) ** 2, 0, 1)
    informed = years[needed >= needed.max() / 2]
    reach = [max(years[0] - 30, 0), years[-1] + 30]

    def misfit(guess: NDArray) -> NDArray:
        return _trapezium(years, np.sort(guess[:4]), guess[4]) - needed

    limits = [reach[0]] * 4 + [0], [reach[1]] * 4 + [1]
    corners = informed[[0, 0, -1, -1]]
    starts = [np.append(corners + width * np.array([-1, 0.4, -0.4, 1]), needed.max()) for width in (1.3, 4.3, 12.3)]
    best = min(
        (least_squares(misfit, np.clip(start, *limits), bounds=limits) for start in starts), key=lambda f: f.cost
    )
    return BiasRampSettings(years=np.sort(best.x[:4]).round().astype(int).tolist(), peak=round(float(best.x[4]), 2))
