"""GLM standardisation of CPUE, by least-squares means."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.delimited import column_name
from ica.data.tables import YEAR, Column, Schema, from_frame
from ica.errors import DataWarning, InputError, choices, listing

_ZERO_RULES = ("refuse", "drop", "add", "delta")


def standardise_cpue(records: pd.DataFrame, factors: Sequence[str] = (), *, zeros: str = "refuse") -> pd.DataFrame:
    """A yearly index with a mean of 1, from `records` of year, catch, effort and the columns named in `factors`.

    ln CPUE is fitted as year plus each factor, and the index is the year's mean over all levels weighted equally.
    `se` is that of its logarithm, relative to the years' mean. Zero catches are refused unless `zeros` is "drop";
    "add", which adds a tenth of the mean CPUE and takes it off again; or "delta", which multiplies the index of
    the positive records by the chance of a catch, from a logistic model with the same terms.
    """
    import statsmodels.api as sm

    if zeros not in _ZERO_RULES:
        raise InputError(f'zeros: "{zeros}" is not a rule. {choices(zeros, _ZERO_RULES)}')
    names = [column_name(name) for name in ([factors] if isinstance(factors, str) else factors)]
    table = from_frame(
        records,
        Schema(
            "records",
            (YEAR, Column("catch"), Column("effort", positive=True), *(Column(n, "label") for n in names)),
            key=(),
        ),
    ).warned()
    rows, cpue = table.rows, (table.rows["catch"] / table.rows["effort"]).to_numpy()
    if zeros == "refuse":
        table.refuse(rows["catch"] == 0, 'catch is 0, which has no logarithm. Choose zeros="drop", "add" or "delta".')
    constant, kept = cpue.mean() / 10 * (zeros == "add"), (cpue > 0) | (zeros == "add")
    if zeros == "drop" and not kept.all():
        warnings.warn(
            f"{(~kept).sum()} of {kept.size} records have no catch and are left out.", DataWarning, stacklevel=2
        )
    if lost := sorted(set(rows["year"]) - set(rows["year"][kept])):
        raise InputError(f'Nothing was caught in {listing(lost)}. Remove those years, or choose zeros="add".')

    design, means = _design(rows[kept], names)
    fit = sm.OLS(np.log(cpue[kept] + constant), design).fit()
    index = np.exp(means @ fit.params) - constant
    if (index <= 0).any():
        raise InputError('The index falls below the constant that was added. Choose zeros="delta".')
    variance = _relative_variance(means * (1 + constant / index)[:, None], fit.cov_params())
    if zeros == "delta" and not kept.all():
        design, means = _design(rows, names)
        caught = sm.GLM(1.0 * kept, design, sm.families.Binomial()).fit()
        chance = caught.predict(means)
        index = index * chance
        variance = variance + _relative_variance(means * (1 - chance)[:, None], caught.cov_params())
    counts = rows.groupby("year").size()
    return pd.DataFrame(
        {"year": counts.index, "value": index / index.mean(), "se": np.sqrt(variance), "records": counts.to_numpy()}
    )


def _design(rows: pd.DataFrame, factors: list[str]) -> tuple[NDArray, NDArray]:
    """The model's matrix, and the rows that give each year's least-squares mean."""
    years = pd.get_dummies(rows["year"], dtype=float).to_numpy()
    others = [pd.get_dummies(rows[name], dtype=float).to_numpy() for name in factors]
    # With contrasts that sum to zero, a factor's mean over its levels vanishes.
    design = np.hstack([years, *(levels[:, 1:] - levels[:, :1] for levels in others)])
    if len(design) <= design.shape[1] or np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(
            "The records cannot tell the years from the factors, as when an area was fished in one year only. "
            "Merge levels."
        )
    return design, np.eye(years.shape[1], design.shape[1])


def _relative_variance(gradients: NDArray, covariance: NDArray) -> NDArray:
    centred = gradients - gradients.mean(axis=0)
    return np.einsum("yi,ij,yj->y", centred, covariance, centred)
