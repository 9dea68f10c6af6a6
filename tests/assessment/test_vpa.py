import numpy as np
import pandas as pd
import pytest

import ica
from tests.support import stocks
from tests.support.places import MODELS, external
from tests.support.published import anchovy, gap, relative_gap, table
from tests.support.stocks import series

YEARS, AGES, M = np.arange(2000, 2016), np.arange(1, 7), 0.2
SELECTIVITY = np.array([0.2, 0.5, 0.8, 1, 1, 1])


def long(wide, name, years=YEARS, ages=AGES):
    return (
        pd.DataFrame(wide, pd.Index(years, name="year"), pd.Index(ages, name="age")).stack().rename(name).reset_index()
    )


def true_stock(plus_group, f=None):
    """Run forward by Baranov's equation. Returns numbers, F and catch."""
    rng = np.random.default_rng(1)
    usual = np.outer(rng.uniform(0.2, 0.6, YEARS.size), SELECTIVITY)
    f = usual if f is None else f
    numbers = np.zeros(f.shape)
    numbers[0], numbers[:, 0] = 1000 * np.exp(-0.5 * np.arange(6)), rng.lognormal(7, 0.5, YEARS.size)
    for y in range(YEARS.size - 1):
        left = numbers[y] * np.exp(-f[y] - M)
        numbers[y + 1, 1:] = left[:-1] + plus_group * np.eye(5)[-1] * left[-1]
    return numbers, f, numbers * f / (f + M) * (1 - np.exp(-f - M))


def vpa(settings, catch, plus_group, **tables):
    base = {
        "kind": "vpa",
        "population": {"equation": "baranov", "plus_group": plus_group},
        "mortality": {"constant": M},
        "search": {"starts": 5},
    }
    biology = pd.DataFrame({"age": AGES, "weight": 1000.0 * AGES, "maturity": 1.0 * (AGES > 3)})
    return ica.Model(
        base | settings,
        {
            "catch_at_age": catch if isinstance(catch, pd.DataFrame) else long(catch, "catch"),
            "biology": biology,
            **tables,
        },
    )


def indices(**values):
    return pd.concat(pd.DataFrame({"year": YEARS, "index": name, "value": value}) for name, value in values.items())


@pytest.mark.verify
@pytest.mark.parametrize(
    ("name", "folder", "numbers", "f"),
    [
        ("west_atlantic_bluefin_vpa", "west_atlantic_bluefin", 0.0034, 0.001),
        ("sbt_vpa_1991", "sbt_1991", 0.0005, 0.00005),
    ],
)
def test_published_bluefin_tables(name, folder, numbers, f):
    ours = (
        ica.load(MODELS / f"{name}.toml")
        .fit()
        .at_age()
        .merge(table(f"{folder}/numbers_at_age"))
        .merge(table(f"{folder}/f_at_age"))
    )
    assert len(ours) == len(table(f"{folder}/f_at_age"))
    assert relative_gap(ours["numbers"], ours["numbers_fish"]) < numbers
    assert gap(ours["fishing_mortality"], ours["f_per_year"]) < f


@pytest.mark.verify
def test_the_frasyr_example():
    def wide(name):
        return pd.read_csv(external("frasyr_example") / f"{name}.csv", index_col=0).T

    def tidy(name, column):
        return long(wide(name).to_numpy(), column, range(1982, 2012), range(4))

    settings = {"kind": "vpa", "mortality": {"constant": 0.5}, "recruits": {"given": {2011: 585}}}
    fit = ica.Model(
        settings,
        {
            "catch_at_age": tidy("caa_pma", "catch"),
            "biology": tidy("waa_pma", "weight").merge(tidy("maa_pma", "maturity")),
        },
    ).fit()
    assert relative_gap(fit.at_age()["numbers"], tidy("naa_pma_check", "n")["n"]) < 1e-6
    assert relative_gap(fit.at_age()["fishing_mortality"], tidy("faa_pma_check", "f")["f"]) < 1e-6


@pytest.fixture(scope="module")
def adapt():
    """Two fleets, and noise-free indices by partial recruitment, in mid-year biomass and of single ages."""
    numbers, f, catch = true_stock(plus_group=True)
    share = np.outer(np.linspace(0.5, 1, YEARS.size), [0.9, 0.7, 0.4, 0.2, 0.1, 0.1])
    partial = (f * share)[:, :3] / (f * share)[:, :3].max(axis=1, keepdims=True)
    observed = indices(
        line=0.01 * np.sum(numbers[:, :3] * partial, axis=1),
        old=3 * (numbers * np.exp(-(f + M) / 2) * AGES)[:, 3:].sum(axis=1),
        two=numbers[:, 1],
        four=numbers[:, 3],
    )
    settings = {
        "terminal": {"method": "tuned", "ratios": {1: [2, 0.4]}},
        "tuning": {"error": "arithmetic", "taper": 30},
        "indices": {
            "line": {"ages": [1, 3], "fleet": "line"},
            "old": {"ages": [4, 6], "unit": "biomass", "timing": 0.5},
            "two": {"ages": [2, 2]},
            "four": {"ages": [4, 4]},
        },
    }
    by_fleet = pd.concat(
        [long(catch * share, "catch").assign(fleet="line"), long(catch * (1 - share), "catch").assign(fleet="net")]
    )
    return vpa(settings, by_fleet, True, indices=observed), numbers


@pytest.mark.verify
def test_adapt_recovers_simulated_truth(adapt):
    model, numbers = adapt
    np.testing.assert_allclose(model.fit().at_age()["numbers"], numbers.ravel(), rtol=1e-6)
    stocks.assert_gradient_is_right(model)


def noisy(model, seed=0):
    observed = model.tables["indices"]
    sd = observed["index"].map({"line": 0.05, "old": 0.1, "two": 0.2, "four": 0.3})
    return model.with_tables(
        indices=observed.assign(value=observed["value"] * np.random.default_rng(seed).lognormal(0, sd))
    )


def test_adapt_weights(adapt):
    model = noisy(adapt[0]).with_settings({"tuning.taper": None})
    fit = model.fit().reweight("iterative", tolerance=1e-4)
    cells = fit.fitted().assign(squares=lambda rows: (rows["observed"] - rows["predicted"]) ** 2).groupby("group")
    by_hand = (16 - (4 + 4) / 4) / (cells["squares"].sum() / cells["observed"].mean() ** 2)
    assert fit.weights().groupby("fleet")["weight"].last().to_dict() == pytest.approx(by_hand.to_dict(), rel=2e-4)
    alone = model.fit().reweight("single_index").weights().groupby("fleet")["weight"].last()
    assert (alone.sum(), alone.idxmax(), alone.idxmin()) == (pytest.approx(1), "line", "four")


@pytest.mark.verify
def test_the_bootstrap_matches_the_spread_of_refits(adapt):
    fits = [noisy(adapt[0], seed).with_settings({"tuning.taper": None}).fit() for seed in range(25)]
    spread = np.std([series(fit, "ssb")[2015] for fit in fits])
    errors = [fit.bootstrap(60, progress=False).summary().loc["ssb[2015]", "se"] for fit in fits[:6]]
    assert np.mean(errors) == pytest.approx(spread, rel=0.35)
    assert list(fits[0].leave_out(progress=False).summary["left_out"]) == [
        "none",
        *(f"indices {name}" for name in ("line", "old", "two", "four")),
    ]


@pytest.mark.verify
def test_the_southern_form_recovers_simulated_truth():
    numbers, f, _ = true_stock(plus_group=False)
    f[-1, 1:] = np.interp(AGES[1:], [2, 4, 6], [0.2, 0.5, 0.3])
    f[:, -1] = np.log(numbers[:, -1] / (numbers[:, -1].min() / 2)) - M
    f[-1, 4] = (f[-1, 3] + f[-1, 5]) / 2
    numbers, f, catch = true_stock(False, f)
    ssb = (numbers * AGES)[:, 3:].sum(axis=1)
    settings = {
        "oldest": {"rule": "survivors"},
        "terminal": {"method": "tuned", "others": "interpolate", "survivors": dict.fromkeys([3, 5, 7], "logflat")},
        "recruits": {"line": [numbers[-1, 0] - 0.2 * ssb[-2], 0.2], "line_from": 2015},
        "tuning": {"error": "arithmetic", "scale": "mean", "power": ica.LogUniform(0.2, 5)},
        "indices": {"young": {"ages": [2, 3]}, "old": {"ages": [4, 6]}},
    }
    fit = vpa(
        settings,
        catch,
        False,
        indices=indices(young=numbers[:, 1:3].sum(axis=1) ** 2.3, old=numbers[:, 3:].sum(axis=1) ** 2.3),
    ).fit()
    np.testing.assert_allclose(fit.at_age()["numbers"], numbers.ravel(), rtol=1e-6)
    assert fit.summary().loc["power", "mode"] == pytest.approx(2.3)


@pytest.mark.parametrize("oldest", [{"rule": "flat", "ages": [4, 5]}, {"ages": [2, 5], "ratio": 1 / 0.825}])
def test_rules_for_the_oldest_age(oldest):
    numbers, f, catch = true_stock(plus_group=False)
    terminal = {
        "method": "tuned",
        "survivors": dict(zip(AGES[1:].tolist(), (numbers * np.exp(-f - M))[-1], strict=False)),
    }
    np.testing.assert_allclose(
        vpa({"oldest": oldest, "terminal": terminal}, catch, False).fit().at_age()["numbers"], numbers.ravel()
    )


def test_starts_give_one_answer_and_zero_catches_stay_finite():
    untuned = anchovy().with_settings({"terminal.method": "untuned", "ridge.lambda": 0})
    catch = untuned.tables["catch_at_age"]
    catch.loc[catch.eval("(year == 2000 and age == 1) or (year == 1990 and age == 3) or year == 1985"), "catch"] = 0.0
    with pytest.warns(ica.DataWarning, match="stands in for .*age 3 in 1990"):
        sparse = untuned.with_tables(catch_at_age=catch)
    fits = [sparse.with_settings({"terminal.start": [start]}).fit() for start in (0.01, 0.2, 2)]
    for fit in fits:
        np.testing.assert_allclose(series(fit, "ssb"), series(fits[0], "ssb"), rtol=1e-6)
    assert np.isfinite(fit.at_age()).all(axis=None)
    assert fit.at_age().query("year == 1985 or (year == 2000 and age == 1)")["fishing_mortality"].max() < 1e-6


def test_a_peel_does_not_see_the_last_year():
    model = anchovy()
    changed = {
        name: rows.assign(**{column: rows[column] * np.where(rows["year"] == 2021, 100, 1)})
        for name, column in (("indices", "value"), ("catch_at_age", "catch"))
        for rows in [model.tables[name]]
    }
    fits = [m.with_settings({"population.last_year": 2020}).fit() for m in (model, model.with_tables(**changed))]
    pd.testing.assert_frame_equal(fits[0].timeseries(), fits[1].timeseries())


@pytest.mark.parametrize(
    ("changes", "dropped", "message"),
    [
        ({}, "year > 2005 and age == 3", "no catch for age 3 in 2006.*If the plus group moved"),
        ({"terminal.ages": [0, 1]}, None, "age 2 sets the oldest age's F"),
        ({"terminal.ages": [3]}, None, "the ages with an F to set are 0, 1, 2"),
        ({"recruits.given": {2019: 1e4}}, None, "without a gap"),
        ({"indices": {}}, None, "a tuned VPA needs an index"),
        ({"ridge.lamda": 0.5}, None, 'Did you mean "lambda"'),
    ],
)
def test_faults(changes, dropped, message):
    catch = anchovy().tables["catch_at_age"]
    with pytest.raises(ica.InputError, match=message):
        anchovy().with_tables(catch_at_age=catch.query(f"not ({dropped})") if dropped else catch).with_settings(changes)


def test_a_vpa_goes_through_the_same_commands(run, tmp_path):
    assert run("fit", MODELS / "anchovy_vpa.toml", "--out", tmp_path, "--set", "search.bootstrap=20")[0] == 0
    fit = ica.load_fit(tmp_path)
    assert series(fit, "ssb", "lower")[2021] < 79_500 < series(fit, "ssb", "upper")[2021]
    assert fit.jitter(2, spread=0.05, progress=False).summary["outcome"].tolist() == ["same optimum"]
    grid = ica.grid(fit.model, {"mortality.scale": [0.5, 1.0, 1.5]}, workers=1, progress=False)
    assert grid.cells["last_ssb"][1] == pytest.approx(series(fit, "ssb")[2021])
    assert grid.cells["last_ssb"].is_monotonic_increasing
    with pytest.raises(ica.InputError, match="no posterior"):
        fit.sample()
