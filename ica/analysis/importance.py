"""What a posterior rests on, from its own draws: other priors by importance sampling, and power-scaling."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax

from ica.analysis.finding import Finding
from ica.assessment import kinds
from ica.assessment.base import Assessment, select
from ica.assessment.result import INTERVAL, Result
from ica.config.grid import Level
from ica.errors import listing
from ica.inference.parameters import Parameter

_GOOD_K = 0.7
_LEAST_ESS = 100
_BATCHES = 20
POSTERIOR, REWEIGHTED, REFITTED, UNRELIABLE = "posterior", "reweighted", "refitted", "unreliable"


class Drawn(NamedTuple):
    """A quantity at some of the draws, which are numbered chain after chain."""

    draws: NDArray
    values: NDArray


Outcomes = Mapping[str, Drawn]


def stored_draws_of(result: Result, parameter: Parameter) -> NDArray:
    return select(result.group("posterior"), parameter).to_numpy().ravel()


def _log_prior(model: Assessment, parameter: Parameter, values: NDArray) -> NDArray:
    lower, upper = parameter.support
    inside = (values >= lower) & (values <= upper)
    logs = jax.vmap(lambda value: parameter.log_prior(value, model.prior_emphasis))(values)
    return np.where(inside, logs, -np.inf)


def _log_ratios(result: Result, other: Assessment, changes: Mapping[str, object]) -> tuple[NDArray | None, str]:
    """Of the other model's posterior to the fit's, at each draw; or else why importance sampling cannot serve."""
    ours, theirs = result.assessment, {parameter.name: parameter for parameter in other.parameters}
    changed = [parameter for parameter in ours.parameters if parameter.key in changes]
    before, after = ours.target.coordinates, other.target.coordinates
    if not np.array_equal(before.names, after.names) or set(changes) - {parameter.key for parameter in changed}:
        return None, "it changes more than priors"
    if not np.array_equal(before.free, after.free):
        return None, "it fixes a parameter, or frees one"
    ratios = np.zeros(result.summary["chains"] * result.summary["draws"])
    for old in (parameter for parameter in changed if parameter.estimated):
        new, values = theirs[old.name], stored_draws_of(result, old)
        gaps = np.abs(np.subtract(old.support, [values.min(), values.max()]))
        is_wider = np.array([new.support[0] < old.support[0], new.support[1] > old.support[1]])
        if (is_wider & (gaps < values.std())).any():
            return None, f"it lets {old.name} pass a limit that the draws press against"
        ratios += _log_prior(other, new, values) - _log_prior(ours, old, values)
    if any(theirs[old.name].value != old.value for old in changed if not old.estimated):
        return None, "it changes a fixed value"
    return ratios, ""


def smoothed(log_ratios: NDArray, efficiency: float) -> tuple[NDArray, float]:
    """Pareto-smoothed weights that sum to 1, and the Pareto k."""
    from arviz_stats.base import array_stats  # It is slow to import, and most commands do without it.

    inside, weights = np.isfinite(log_ratios), np.zeros(log_ratios.size)
    logs = log_ratios[inside]
    if logs.size < _LEAST_ESS:
        return weights, np.inf
    # Weights that are level at the top have no tail to fit.
    if np.ptp(np.sort(logs)[-logs.size // 50 :]) < 1e-9:
        weights[inside] = softmax(logs)
        return weights, -np.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Releases of ArviZ differ in the sign that they expect.
        found = [array_stats.psislw(sign * logs, r_eff=efficiency) for sign in (-1, 1)]
    smooth, k = max(
        found, key=lambda one: np.nan_to_num(one[0][np.argmax(logs)] - one[0][np.argmin(logs)], nan=-np.inf)
    )
    weights[inside] = softmax(smooth)
    return weights, float(np.nan_to_num(k, nan=np.inf))


def _batch_error(terms: NDArray) -> NDArray:
    """Of the sum over the last axis, from runs of draws that are about independent."""
    sums = np.array([part.sum(axis=-1) for part in np.array_split(terms, _BATCHES, axis=-1)])
    return sums.std(axis=0, ddof=1) * np.sqrt(_BATCHES)


def _described(drawn: Drawn, weights: NDArray | None) -> dict[str, float]:
    own = np.ones(drawn.draws.size) if weights is None else weights[drawn.draws]
    if not np.isfinite(drawn.values).all() or not own.any():
        return {}
    own, order = own / own.sum(), np.argsort(drawn.values)

    def quantiles(*levels: float) -> NDArray:
        if weights is None:
            return np.quantile(drawn.values, np.clip(levels, 0, 1))
        return np.interp(levels, np.cumsum(own[order]) - own[order] / 2, drawn.values[order])

    median, lower, upper = quantiles(0.5, *INTERVAL)
    error = float(_batch_error(own * (drawn.values <= median) - own / 2))
    return {
        "median": median,
        "lower": lower,
        "upper": upper,
        "mc_error": np.ptp(quantiles(0.5 - error, 0.5 + error)) / 2,
    }


def other_priors(
    result: Result,
    levels: Sequence[Level],
    outcomes_of: Callable[[Result], Outcomes],
    refit: Callable[[Assessment], Result] | None,
) -> Finding:
    """`refit` samples a model that importance sampling cannot reach."""
    result.need_draws()
    keys, count = {key for level in levels for key in level.changes}, result.summary["chains"] * result.summary["draws"]
    ess = result.table("convergence").set_index("quantity")["ess_bulk"]

    def described(fit: Result, weights: NDArray | None = None) -> dict[str, dict[str, float]]:
        own = [p for p in fit.assessment.parameters if p.estimated and p.key in keys]
        drawn = {p.name: Drawn(np.arange(len(values := stored_draws_of(fit, p))), values) for p in own}
        return {name: _described(one, weights) for name, one in (drawn | dict(outcomes_of(fit))).items()}

    cases, figures = [{"prior": "as fitted", "method": POSTERIOR}], [described(result)]
    failed, notices = [], []
    for level in levels:
        other = kinds.revise(result.assessment, level.changes)
        ratios, cause = _log_ratios(result, other, level.changes)
        case: dict[str, Any] = {"prior": level.label, "method": REWEIGHTED}
        if ratios is not None:
            own = [p.name for p in other.parameters if p.key in level.changes]
            efficiency = min(float(ess.reindex(own).fillna(count).min()) / count, 1.0)
            weights, k = smoothed(ratios, efficiency)
            effective = efficiency / float(weights @ weights) if weights.any() else 0.0
            case |= {"pareto_k": k if np.isfinite(k) else np.nan, "ess": effective}
            cause = f"its Pareto k is {k:.2f}, above {_GOOD_K}" * (k > _GOOD_K and bool(weights.any()))
            cause = cause or f"it leaves {effective:.0f} effective draws, under {_LEAST_ESS}" * (effective < _LEAST_ESS)
        if not cause:
            figures.append(described(result, weights))
        elif refit is None:
            case["method"] = UNRELIABLE
            figures.append({name: {} for name in figures[0]})
            notices.append(f"{level.label}: the draws cannot give this, since {cause}. Pass refit=True.")
        else:
            fit, case["method"] = refit(other), REFITTED
            figures.append(described(fit) if fit.sampled else {name: {} for name in figures[0]})
            failed += [level.label] * (not fit.converged)
        cases.append(case)

    rows = [
        case | {"quantity": name} | one
        for case, by_name in zip(cases, figures, strict=True)
        for name, one in by_name.items()
    ]
    columns = ["prior", "method", "pareto_k", "ess", "quantity", "median", "lower", "upper", "mc_error"]
    table = pd.DataFrame(rows).reindex(columns=columns)
    medians = table.pivot(index="prior", columns="quantity", values="median")[list(table["quantity"].unique())]
    summary = table[columns[:4]].drop_duplicates("prior").join(medians, on="prior").reset_index(drop=True)
    caption = "Posterior medians under each prior. A blank row could not be had from these draws."
    return Finding(
        "priors", f"Other priors for {listing(sorted(keys))}", caption, summary, table, result, failed, notices
    )


def log_densities(result: Result) -> pd.DataFrame:
    """[draw, term]: the log density of each prior and data set, without constants. Columns are (kind, name)."""
    model, parts = result.assessment.for_sampling(), []
    model.need_functions()
    for batch in model.batches(result.stored_draws("posterior")):
        priors = zip(model.parameters, batch.prior_scores.T, strict=True)
        scores = {("prior", parameter.name): score for parameter, score in priors if parameter.estimated}
        terms = model.settings.terms or ()
        scores |= {("term" if name in terms else "prior", name): score for name, score in batch.penalties.items()}
        for data in model.data_sets:
            for group, rows in data.rows[data.used].groupby("group", sort=False).groups.items():
                name = data.name if group == data.name else f"{data.name} {group}"
                scores["data", name] = batch.scores[data.name][:, rows].sum(axis=1)
        parts.append(-pd.DataFrame(scores))
    return pd.concat(parts, ignore_index=True)


def power_scaling(result: Result, outcomes: Outcomes) -> Finding:
    """The slope of a posterior mean in the power of a term is their covariance."""
    densities, rows = log_densities(result), []
    for (kind, name), density in densities.loc[:, densities.std() > 1e-9].items():
        for quantity, drawn in outcomes.items():
            if not np.isfinite(drawn.values).all() or not drawn.values.std():
                continue
            own = density.to_numpy()[drawn.draws]
            terms = np.log(2) * (own - own.mean()) * (drawn.values - drawn.values.mean()) / own.size
            shift, error = terms.sum() / drawn.values.std(), float(_batch_error(terms)) / drawn.values.std()
            rows.append((kind, name, quantity, shift, error, 100 * terms.sum() / drawn.values.mean()))
    table = pd.DataFrame(rows, columns=["kind", "term", "quantity", "shift", "mc_error", "percent"])
    shifts = table.pivot(index=["kind", "term"], columns="quantity", values="shift")[list(table["quantity"].unique())]
    summary = shifts.assign(mc_error=table.groupby(["kind", "term"])["mc_error"].max())
    summary = summary.loc[shifts.abs().max(axis=1).sort_values(ascending=False).index].rename_axis(columns=None)
    caption = (
        "How far each posterior mean moves, in posterior SDs, for a doubling of each term's weight, at the present "
        "rate. A shift within twice its Monte Carlo error may be noise."
    )
    return Finding("power_scaling", "Power-scaling", caption, summary.reset_index(), table, result)
