"""Randomised quantile residuals of counts. Weights make counts that are not whole, to which these forms extend."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaincc, betaln, expit, log_expit, ndtri, polygamma

Between = tuple[NDArray, NDArray]  # the chances of less than a count, and of no more than it

_STEPS = np.linspace(-4, 4, 161)


def normal_between(below: NDArray, up_to: NDArray, rng: np.random.Generator) -> NDArray:
    return ndtri(np.clip(below + rng.uniform(size=below.shape) * (up_to - below), 1e-15, 1 - 1e-15))


def binomial(count: NDArray, n: NDArray, chance: NDArray) -> Between:
    with np.errstate(all="ignore"):
        below = np.where(count > 0, betaincc(count, n - count + 1, chance), 0)
        return below, np.where(count < n, betaincc(count + 1, n - count, chance), 1)


def beta_binomial(count: NDArray, n: NDArray, a: NDArray, b: NDArray) -> Between:
    """The binomial's beta form, averaged over a chance that is Beta(a, b). Its cost does not grow with n."""
    with np.errstate(all="ignore"):
        exactly = np.exp(betaln(count + a, n - count + b) - betaln(a, b) - betaln(count + 1, n - count + 1)) / (n + 1)
        # Of the two chances, the one with the smoother integral is worked out, and the other follows.
        few = count < n - count
        known = _chance_of_exceeding((count + few, n - count + ~few), (a, b))
        up_to = np.where(few, known, known + exactly)
    return np.where(count > 0, up_to - exactly, 0), np.where(count < n, up_to, 1)


def _chance_of_exceeding(first: tuple[NDArray, NDArray], second: tuple[NDArray, NDArray]) -> NDArray:
    """That a draw from the `first` beta distribution exceeds one from the `second`.

    The wider one's distribution function is summed over the narrower one's density, on the logit scale.
    """
    variances = [polygamma(1, a) + polygamma(1, b) for a, b in (first, second)]
    first_is_narrower = variances[0] < variances[1]
    # x > y where 1 − y > 1 − x, and 1 − x is a beta with its shapes exchanged.
    a, b, c, d = np.where(first_is_narrower, [*first, *second], [*second[::-1], *first[::-1]])
    centre, scale = np.log(a / b), np.sqrt(np.minimum(*variances))
    total, mass = np.zeros_like(centre), np.zeros_like(centre)
    for step in _STEPS:
        logit = centre + scale * np.sinh(step)
        weight = np.cosh(step) * np.exp(a * log_expit(logit) + b * log_expit(-logit) - betaln(a, b))
        low = logit < 0
        tail = betainc(np.where(low, c, d), np.where(low, d, c), expit(-np.abs(logit)))
        total, mass = total + weight * np.where(low, tail, 1 - tail), mass + weight
    return total / mass
