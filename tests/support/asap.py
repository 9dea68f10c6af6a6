"""An invented ASAP file that uses every option, and ASAP's objective for it in plain loops."""

from types import SimpleNamespace

import numpy as np
from scipy.special import expit

YEARS, AGES, FIRST = 8, 5, 2001
PHASES = ("first_f", "f_changes", "recruits", "first_numbers", "first_q", "q_changes", "scaler", "steepness")


def invented(**changes):
    """Two fleets, of which the second releases fish; an index with its own curve, one unused, and one linked."""
    rng = np.random.default_rng(3)

    def about(level, *shape):
        return np.round(level * rng.uniform(0.7, 1.3, shape), 3)

    by_age = np.array([[0.2, 1, 1, 0.5], [0.6, 2, 0, 1], [1, -1, 1, 1], [0.8, 1, 2, 0.3], [0.7, -1, 0, 1]])
    stock = {
        "mortality": about(0.25, YEARS, AGES),
        "fecundity_flag": 0,
        "time": 0.3,
        "maturity": about(np.array([0.1, 0.4, 0.6, 0.7, 0.75]), YEARS, AGES),
        "weights": about(np.arange(1.0, AGES + 1), 4, YEARS, AGES),
        "block_of": np.array([[1, 1, 1, 2, 2, 2, 1, 1], [3] * YEARS]),
        "curves": [
            (1, by_age),
            (2, np.array([[2, 1, 1, 0.4], [0.7, 1, 0.5, 0.6]])),
            (3, np.array([[1.2, 1, 1, 0.3], [0.5, -1, 1, 1], [4, 1, 1, 0.2], [0.8, 1, 1, 0.5]])),
        ],
        "ranges": [(1, 5), (1, 4)],
        "f_weighting": 2,
        "constants": 0,
        "release_mortality": [1, 0.6],
        "landings": about(np.array([20, 60, 50, 20, 10, 300]), 2, YEARS, AGES + 1),
        "discards": about(np.array([20, 10, 2, 1, 0, 40]), 2, YEARS, AGES + 1) * [[[0]], [[1]]],
        "released": about(np.array([0.7, 0.4, 0.1, 0, 0]), 2, YEARS, AGES) * [[[0]], [[1]]],
        # Units of the total and of the ages, weights, month, linked fleet, form, first and last age, ages, use.
        "indices": [(2, 1, 3, 4, -1, 2, 2, 4, 1, 1), (2, 2, 1, 1, -1, 1, 1, 5, 0, 0), (1, 2, 2, -1, 1, 1, 1, 5, 1, 1)],
        "index_curves": [np.array([[1.5, 1, 1, 0.5], [0.6, 1, 1, 0.5]]), by_age, by_age * [1, 0, 1, 1]],
        "index_rows": about(np.array([1, 5, 0.3, 5, 9, 6, 3, 2, 30]), 3, YEARS, AGES + 4),
        "phases": dict.fromkeys(PHASES, 1),
        "recruit_cv": np.array([0.5] * 5 + [0.9] * 3),
        "emphases": ([1, 1, 0.5], [1, 2], [0, 0.7]),
        "cvs": about(0.15, 2, YEARS, 2),
        "sizes": np.round(about(40, 2, YEARS, 2)),
        "penalties": {
            "first_f": ([1, 0], [0.5, 1]),
            "f_changes": ([0, 2], [1, 0.4]),
            "first_numbers": (0.8, 0.6),
            "first_q": ([1, 1, 0], [0.7, 1, 1]),
            "q_changes": ([1, 1, 3], [0.1, 1, 0.2]),
            "steepness": (1, 0.2),
            "scaler": (0.5, 0.8),
        },
        "recruits_emphasis": 1.5,
        "numbers_flag": 1,
        "numbers": np.array([900, 600, 400, 250, 300.0]),
        "f": [0.2, 0.1],
        "q": [0.005, 1, 0.002],
        "scaler_flag": 0,
        "scaler": 6000,
        "steepness": 0.7,
        "max_f": 0.15,
    }
    stock["index_rows"][..., 0] = FIRST + np.arange(YEARS)
    stock["index_rows"][0, 2, 1], stock["discards"][1, 5] = -999, 0
    return SimpleNamespace(**stock | changes)


def text_of(s):
    def table(form, rows):
        whole, first = np.zeros((AGES + 6, 4)), {1: 0, 2: AGES, 3: AGES + 2}[form]
        whole[first : first + len(rows)] = rows
        return whole

    held = s.penalties
    parts = [
        *([YEARS, FIRST, AGES, 2, 3, 3], s.mortality, s.fecundity_flag, s.time, s.maturity, 4, s.weights),
        *([1, 2, 2, 3, 1, 1, 4, 1], s.block_of, [form for form, _ in s.curves], [table(*c) for c in s.curves]),
        *(np.transpose(s.ranges), [2, 4, s.f_weighting, s.constants], s.release_mortality),
        *(s.landings, s.discards, s.released, np.transpose(s.indices)),
        *([table(one[5], rows) for one, rows in zip(s.indices, s.index_curves, strict=True)], s.index_rows),
        *([s.phases[name] for name in PHASES], s.recruit_cv, *s.emphases, s.cvs, s.sizes),
        *(held["first_f"], held["f_changes"], held["first_numbers"], s.recruits_emphasis),
        *(held["first_q"], held["q_changes"], held["steepness"], held["scaler"]),
        *(s.numbers_flag, s.numbers, s.f, s.q, [s.scaler_flag, s.scaler, s.steepness, s.max_f, 0]),
        *([0, 1, 1, FIRST + YEARS], [FIRST + YEARS, -1, 3, -99, 1], [0] * 9, -23456),
    ]
    return "# ASAP VERSION 3.0\n" + "".join(" ".join(f"{x:.10g}" for x in np.ravel(part)) + "\n" for part in parts)


def parameters(s, seed):
    """As in a .par file. What is not estimated stays at its guess."""
    rng = np.random.default_rng(seed)

    def moved(phase, *shape):
        return (s.phases[phase] > 0) * rng.normal(0, 0.15, shape)

    def near(rows):
        return rows[:, 0] * np.where(rows[:, 1] > 0, rng.uniform(0.8, 1.2, len(rows)), 1)

    deviations = 3 * moved("recruits", YEARS)
    return {
        "sel_params": [near(rows) for _, rows in s.curves],
        "log_Fmult_year1": np.log(s.f) + moved("first_f", 2),
        "log_Fmult_devs": moved("f_changes", 2, YEARS - 1),
        "log_recruit_devs": deviations - deviations.mean(),
        "log_N_year1_devs": moved("first_numbers", AGES - 1),
        "log_q_year1": np.log(s.q)[[0, 2]] + moved("first_q", 2),
        "log_q_devs": [moved("q_changes", YEARS - 2), moved("q_changes", YEARS - 1)],
        "index_sel_params": [near(s.index_curves[at]) for at in (0, 2)],
        "log_SR_scaler": np.log(s.scaler) + moved("scaler"),
        "SR_steepness": s.steepness + moved("steepness") / 2,
    }


def par_text(p, objective):
    lines = [f"# Number of parameters = 1  Objective function value = {objective:.6f}"]
    for name, values in p.items():
        flat = np.concatenate(values) if isinstance(values, list) else np.ravel(values)
        lines += [f"# {name}:", " ".join(f"{x:.14g}" for x in flat)]
    return "\n".join(lines) + "\n"


def _selectivity(form, values):
    if form == 1:
        return values
    ages = np.arange(1, AGES + 1)
    curve = expit((ages - values[0]) / values[1]) * (expit((values[2] - ages) / values[3]) if form == 3 else 1)
    return curve / curve.max()


def _normal(errors, cv, once=False):
    sd = np.sqrt(np.log(1 + np.square(cv)))
    return np.sum(np.square(errors / sd)) / 2 + np.sum(np.log(sd) * (1 if once else np.ones_like(errors)))


def _multinomial(n, observed, predicted, counted=True):
    return -n * np.sum(counted * observed / observed.sum() * np.log(np.maximum(predicted / predicted.sum(), 1e-15)))


def plain(s, p):
    """The objective, less the terms of the flag for constants that are constant; spawning biomass; and mean F."""
    curves = [_selectivity(form, own) for (form, _), own in zip(s.curves, p["sel_params"], strict=True)]
    selectivity = np.array(curves)[s.block_of - 1]
    rate = np.exp(np.column_stack([p["log_Fmult_year1"], p["log_Fmult_devs"]]).cumsum(axis=1))[..., None]
    dying = np.reshape(s.release_mortality, (2, 1, 1))
    by_fate = [rate * selectivity * (1 - s.released), rate * selectivity * s.released * dying]
    f = sum(by_fate).sum(axis=0)
    z, output = s.mortality + f, s.maturity * (1 if s.fecundity_flag else s.weights[3])

    def steady(z):
        numbers = np.exp(-np.append(0, np.cumsum(z[:-1])))
        return numbers / np.append(np.ones(AGES - 1), 1 - np.exp(-z[-1]))

    per_recruit = steady(s.mortality[-1]) @ (output[-1] * np.exp(-s.time * s.mortality[-1]))
    r0, h = np.exp(p["log_SR_scaler"]) / (1 if s.scaler_flag else per_recruit), p["SR_steepness"]
    numbers, expected, output = np.zeros((YEARS + 1, AGES)), np.zeros(YEARS), output * np.exp(-s.time * z)
    numbers[0, 1:] = s.numbers[1:] * np.exp(p["log_N_year1_devs"])
    for year in range(YEARS):
        parents = numbers[max(year - 1, 0)] @ output[max(year - 1, 0)]
        expected[year] = 4 * h * r0 * parents / (r0 * per_recruit * (1 - h) + (5 * h - 1) * parents)
        numbers[year, 0] = expected[year] * np.exp(p["log_recruit_devs"][year])
        left = numbers[year] * np.exp(-z[year])
        numbers[year + 1, 1:] = np.append(left[:-2], left[-2:].sum())
    numbers = numbers[:-1]
    mean_numbers, total = numbers * (1 - np.exp(-z)) / z, 0.0

    for fleet, (youngest, oldest) in enumerate(s.ranges):
        inside = slice(youngest - 1, oldest)
        for fate, rows in enumerate((s.landings[fleet], s.discards[fleet])):
            caught = (by_fate[fate][fleet] * mean_numbers)[:, inside]
            weight = np.sum(caught * s.weights[fleet + fate][:, inside], axis=1)
            errors = np.log(rows[:, -1] + 1e-5) - np.log(weight + 1e-5)
            total += s.emphases[1 + fate][fleet] * _normal(errors, s.cvs[fate, :, fleet])
            for year in np.flatnonzero(rows[:, -1]):
                counted = (s.released[fleet, year, inside] > 0) | (fate == 0)
                total += _multinomial(s.sizes[fate, year, fleet], rows[year, inside], caught[year], counted)
    for own, at in enumerate((0, 2)):
        unit, ages_unit, matrix, month, linked, form, youngest, oldest, _, _ = s.indices[at]
        seen = mean_numbers if month == -1 else numbers * np.exp(-z * (month - 1) / 12)
        seen = seen * (selectivity[linked - 1] if linked > 0 else _selectivity(form, p["index_sel_params"][own]))
        by_unit, inside = {1: seen * s.weights[matrix - 1], 2: seen}, slice(youngest - 1, oldest)
        log_q = np.append(p["log_q_year1"][own], p["log_q_devs"][own]).cumsum()
        for step, year in enumerate(np.flatnonzero(s.index_rows[at, :, 1] > 0)):
            _, value, cv, *at_age, n = s.index_rows[at, year]
            total += s.emphases[0][at] * _normal(np.log(value / by_unit[unit][year, inside].sum()) - log_q[step], cv)
            total += _multinomial(n, np.array(at_age)[inside], by_unit[ages_unit][year, inside])

    def held(name, errors, at=()):
        emphasis, cv = (np.asarray(part)[at] for part in s.penalties[name])
        return (s.phases[name] > 0) * emphasis * _normal(errors, cv, once=True)

    tables = [rows for _, rows in s.curves] + s.index_curves[:1]
    for rows, own in zip(tables, p["sel_params"] + p["index_sel_params"][:1], strict=True):
        total += sum((r[1] > 0) * r[2] * _normal(np.log(x / r[0]), r[3]) for r, x in zip(rows, own, strict=True))
    for own, at in enumerate((0, 2)):
        total += held("first_f", p["log_Fmult_year1"][own] - np.log(s.f[own]), own)
        total += held("f_changes", p["log_Fmult_devs"][own], own) + held("q_changes", p["log_q_devs"][own], at)
        total += held("first_q", p["log_q_year1"][own] - np.log(s.q[at]), at)
    total += held("steepness", np.log(h / s.steepness)) + held("scaler", p["log_SR_scaler"] - np.log(s.scaler))
    on_recruits = _normal(p["log_recruit_devs"], s.recruit_cv) + s.constants * np.log(expected).sum()
    total += (s.phases["recruits"] > 0) * s.recruits_emphasis * on_recruits
    centre = s.numbers if s.numbers_flag == 2 else expected[0] * steady(z[0])
    total += held("first_numbers", np.log(numbers[0] / centre))
    if s.numbers_flag == 1 and s.phases["first_numbers"] > 0:
        total += s.penalties["first_numbers"][0] * np.log(centre).sum()
    total += 1000 * np.sum(np.maximum(rate[..., 0] * selectivity.max(axis=2) - s.max_f, 0) ** 2)
    weights = {1: np.ones_like(f), 2: numbers, 3: numbers * s.weights[0]}[s.f_weighting][:, 1:4]
    return total, np.sum(numbers * output, axis=1), np.average(f[:, 1:4], axis=1, weights=weights)
