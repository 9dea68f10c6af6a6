"""Grids, closed loops and the search for λ, each against the plain way to do it."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from fairness import checked, ratio
from reference_case import MODEL, ROOT
from scipy.optimize import OptimizeResult, minimize
from timing import command, seconds

import ica
from ica.config.plan import PlanSettings
from ica.execution import Where
from ica.management.batching import rows
from ica.management.experiment import Experiment

_GRID = """model = "{model}"
axis = [
    {{ key = "recruitment.steepness", values = [0.55, 0.63, 0.72, 0.8] }},
    {{ key = "mortality.m1", values = [0.4, 0.45, 0.5] }},
    {{ key = "mortality.m10", values = [0.065, 0.085, 0.105] }},
]"""
_COLD_FIT = "import sys, ica; assert ica.load(sys.argv[1], data=sys.argv[2]).fit().converged"
_PROJECT = (
    "import sys, ica; ica.load_fit(sys.argv[1]).project(ica.procedures.CpueSlope(), draws=2000, replicates=10, "
    "target='0.3 B0')"
)


def grid(data: Path, seeds: list[int]) -> list[list[str]]:
    """The cold fit is timed once for each seed, and writes no report."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "grid.toml").write_text(_GRID.format(model=MODEL.as_posix()))
        ours = command(sys.executable, "-m", "ica", "grid", file, "--data", data, "--out", Path(folder) / "out")
    assert ours.output.count(" converged") == 36 and "not converged" not in ours.output
    cold = np.median([command(sys.executable, "-c", _COLD_FIT, MODEL, data).seconds for _ in seeds])
    return [
        ["36 modes, cold", f"{ours.seconds:.0f} s", f"36 cold fits of {cold:.1f} s", f"{36 * cold / ours.seconds:.1f}"]
    ]


def _plain_replicate(draw: dict, noise: np.ndarray, past_cpue: np.ndarray) -> np.ndarray:
    """The two pulses, the yearly measures, CPUE and the slope rule, for one replicate."""
    c, curve, sticks, shares = draw["stock"].conditions, draw["stock"].curve, draw["stock"].yardsticks, draw["shares"]
    n = draw["stock"].state.numbers.copy()
    tau = draw["stock"].residual
    limit = draw["catch"]
    cpue = list(past_cpue)
    record = []
    seasons = [np.flatnonzero(np.array(c.rules.seasons) == season) for season in (0, 1)]
    for recruitment_noise, cpue_noise in noise:
        limit *= 0.5 + 0.5 * (1 + np.polyfit(np.arange(10), np.log(cpue[-11:-1]), 1)[0])
        ssb, tau = n @ c.fecundity, curve.rho * tau + curve.sigma * np.sqrt(1 - curve.rho**2) * recruitment_noise
        n[0] = (
            4
            * curve.steepness
            * curve.r0
            * ssb
            / (curve.b0 * (1 - curve.steepness) + ssb * (5 * curve.steepness - 1))
            * np.exp(tau - curve.sigma**2 / 2)
        )
        sizes = [ssb, n @ c.weight, n @ sticks.immature_weight, n @ sticks.potential, n[0]]
        catch = np.zeros(shares.size)
        for fleets in seasons:
            july, at_risk = n, c.selectivity[fleets] * c.catch_weight[fleets]
            rate = limit * shares[fleets] / (at_risk @ n)
            demand = rate @ c.selectivity[fleets]
            over = np.maximum(demand - 0.8, 0)
            allowed = (0.8 + 0.19 * np.tanh(over / 0.19)) / (0.8 + over)
            catch[fleets], n = rate * (at_risk @ (n * allowed)), n * (1 - demand * allowed) * c.half_year
        cpue.append(draw["q"] * (c.selectivity[0] @ july) / c.selectivity[0, 2:18].mean() * np.exp(0.2 * cpue_noise))
        n = np.concatenate([[0], n[:-2], [n[-2] + n[-1]]])
        record.append([*sizes, *catch])
    return np.array(record)


def closed_loop(data: Path, seeds: list[int]) -> list[list[str]]:
    fit, rule = ica.load(MODEL, data=data).fit(), ica.procedures.CpueSlope()
    one, ten = (
        Experiment(fit._result, PlanSettings(draws=2000, replicates=replicates), [rule], 0) for replicates in (1, 10)
    )

    def loop(experiment: Experiment) -> dict:
        return experiment.run(rule, Where(), lambda *_: None, "")

    start, past, found = one.starts[0], fit.model.tables["cpue"]["value"].to_numpy(), loop(one)
    draws = {
        "stock": start.stock,
        "shares": start.shares,
        "catch": start.reported[:, -1].sum(axis=1),
        "q": start.values["q"][:, 0],
    }
    each = [rows(draws, index) for index in range(2000)]
    noise = np.random.default_rng(0).normal(size=(2000, 20, 2))
    plain = []
    theirs = seconds(lambda: plain.extend(_plain_replicate(draw, z, past) for draw, z in zip(each, noise, strict=True)))
    # The loop has no search to fail, so its check is that it reaches the same answer, with other random numbers.
    gap = np.mean(plain, axis=0)[-1, 0] / found["ssb"][:, 19].mean() - 1
    finite = int(np.isfinite(plain).all(axis=(1, 2)).sum())
    evidence = f"{finite} of {len(plain)} replicates finite, mean last ssb {gap:+.1%} from ica's"
    check = checked("NumPy loop", finite == len(plain) and abs(gap) < 0.05, evidence)
    # In turn, so that both sizes meet the same state of the machine.
    ours, larger = np.median([(seconds(lambda: loop(one), 3), seconds(lambda: loop(ten))) for _ in range(7)], axis=0)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
        memory = command(sys.executable, "-c", _PROJECT, folder).peak_gigabytes
    return [
        [
            "Closed loop, 2,000 draws × 20 years",
            f"{ours:.3f} s",
            f"NumPy loop: {theirs:.1f} s, {check}",
            ratio(theirs / ours, check),
        ],
        ["Ten times the replicates", f"{larger:.2f} s: {larger / ours:.1f} times as long, in {memory:.2f} GB", "", ""],
    ]


def _plain_vpa(log_f: np.ndarray, catch: np.ndarray, weight: np.ndarray, indices: np.ndarray, ridge: float) -> float:
    m, n = np.array([1, 1, 1.6, 1.9]), np.zeros(catch.shape)
    halfway = catch * np.exp(m / 2)
    n[-1] = halfway[-1] / -np.expm1(-np.exp(log_f[[0, 1, 2, 2]]))
    for year in range(len(catch) - 2, -1, -1):
        n[year, :3] = n[year + 1, 1:] * np.exp(m[:3]) + halfway[year, :3]
        n[year, 3] = n[year, 2] * halfway[year, 3] / halfway[year, 2]
    f, total = -np.log1p(-halfway[-3:, :3] / n[-3:, :3]), 0.0
    for stock, index in zip(((n * weight)[:, 1:].sum(axis=1), n[:, 0]), indices.T, strict=True):
        x, y = (values - values.mean() for values in (np.log(stock[-index.size :]), np.log(index)))
        total += index.size / 2 * (np.log(2 * np.pi * np.mean((y - x * (x @ y) / (x @ x)) ** 2)) + 1)
    return (1 - ridge) * total + ridge * np.sum((f[-1] - f.mean(axis=0)) ** 2)


def ridge_scan(data: Path, seeds: list[int]) -> list[list[str]]:
    """After the fit, which has compiled the model."""
    model, scans = ica.load(ROOT / "models" / "anchovy_vpa.toml", changes={"search.starts": 10}), []
    fit = model.fit()
    ours = seconds(lambda: scans.append(fit.ridge_scan(progress=False)))
    catch, weight = (
        model.tables[name].pivot(index="year", columns="age", values=column).to_numpy()
        for name, column in (("catch_at_age", "catch"), ("biology", "weight"))
    )
    indices = (
        model.tables["indices"]
        .query("year >= 2010")
        .pivot(index="year", columns="index", values="value")[["egg_production", "age0_cpue"]]
        .to_numpy()
    )
    assert abs(_plain_vpa(fit._result.position[:3], catch, weight, indices, 0.66) - fit.info["objective"]) < 1e-9

    searches: list[list[OptimizeResult]] = []  # for each λ and peel, one from each start
    starts, bounds = fit._result.assessment.starts()[:, :3], [np.log([0.001, 10])] * 3

    def plain() -> None:
        for ridge in scans[0].table["lambda"]:
            for end in (None, *range(-1, -6, -1)):
                given = (catch[:end], weight[:end], indices[:end], ridge)
                searches.append([minimize(_plain_vpa, start, given, "L-BFGS-B", bounds=bounds) for start in starts])

    theirs = seconds(plain)
    solved = sum(map(_reached_its_best, searches))
    evidence = (
        f"the best optimum in {solved} of {len(searches)} fits, and "
        f"{sum(run.success for runs in searches for run in runs)} of {len(searches) * len(starts)} starts"
    )
    check = checked("SciPy", solved == len(searches), evidence)
    our_check = checked("ica", scans[0].converged, f"{len(scans[0].table)} values of λ")
    return [
        [
            f"λ scan: {len(scans[0].table)} values, 5 peels, 10 starts",
            f"{ours:.1f} s, {our_check}",
            f"SciPy on NumPy: {theirs:.0f} s, {check}",
            ratio(theirs / ours, check, our_check),
        ]
    ]


def _reached_its_best(runs: list[OptimizeResult]) -> bool:
    """As in ica, a start may fail, so long as one that converged is as low as any."""
    lowest = np.nanmin([run.fun for run in runs])
    return any(run.success and run.fun <= lowest + 1e-6 for run in runs)
