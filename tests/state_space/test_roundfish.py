"""The bundled state-space stock, through everything that a fit can do."""

import runpy

import numpy as np
import pandas as pd
import pytest

import ica
from ica.inference import laplace
from ica.procedures import ConstantF, Python, ZeroCatch
from tests.support.places import MODELS, ROOT, STORED
from tests.support.specimens import substance
from tests.support.stocks import series

FOLDER = ROOT / "data" / "roundfish_simulated"
SCRIPT = runpy.run_path(str(FOLDER / "make.py"))
verify = pytest.mark.verify


@pytest.fixture(scope="module")
def roundfish():
    return ica.load(MODELS / "roundfish.toml")


@pytest.fixture(scope="module")
def fit(roundfish):
    return roundfish.fit()


CHANGES = {
    "population": {"plus_group": False, "last_year": 2020, "last_observation": 2020, "sd": ["1-6"], "heavy_tails": 0.1},
    "mortality": {"scale": 1.1},
    "recruitment": {"curve": "ricker", "future_years": 5},
    "fleets.Trawl": {
        "F": ["1-6"],
        "F_sd": ["1", "2-6"],
        "F_correlation": "equal",
        "F_heavy_tails": 0.1,
        "errors": "unstructured",
    },
    "surveys.Spring": {"timing": 0.5, "plus_group": True, "q": [], "power": ["1"], "fitted": False, "sd": ["1", "2-5"]}
    | {"gaps": ["1", "2-4"], "variance_power": ["1-5"], "heavy_tails": 0.1},
}


@pytest.mark.parametrize(
    ("key", "value"), [(f"{table}.{key}", value) for table, own in CHANGES.items() for key, value in own.items()]
)
def test_a_key_takes_effect(roundfish, key, value):
    assert substance(roundfish.with_settings({key: value})) != substance(roundfish)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surveys.Spring.sd": ["1-3"]}, "surveys.Spring.sd: age 4, 5 is in no group"),
        ({"surveys.Spring.q": ["1-6"]}, "there is no age 6 here"),
        ({"fleets.Trawl.F": ["1-3", "3-6"]}, "an age is in two groups"),
        ({"parameters": {"q[Spring 9]": 1}}, r'there is no "q\[Spring 9\]"'),
        ({"surveys.Spring.unit": "ssb"}, "give every row an age, or else give none"),
        ({"catch_scales": [{"years": "1980"}]}, "lies outside the catch"),
    ],
)
def test_a_fault_is_named(roundfish, changes, message):
    with pytest.raises(ica.InputError, match=message):
        roundfish.with_settings(changes)


def test_gears_share_a_parameter_by_name(roundfish):
    shared = roundfish.with_settings({"fleets.Trawl.sd": ["1-6 as both"], "surveys.Spring.sd": ["1-5 as both"]})
    assert [name for name in shared.parameters.index if name.startswith("observation_sd")] == ["observation_sd[both]"]


@verify
def test_the_script_makes_the_bundled_data(tmp_path):
    SCRIPT["main"](tmp_path)
    for bundled in FOLDER.glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / bundled.name), pd.read_csv(bundled), rtol=1e-5)


@verify
def test_it_recovers_its_truth_and_its_residuals_are_standard(fit):
    true, summary = pd.Series(SCRIPT["TRUE"]), fit.summary()
    assert ((summary["mode"] - true) / summary["se"])[true.index].abs().max() < 3
    assert sum(fit.info["components"].values()) == pytest.approx(fit.info["objective"])
    ahead = fit.residuals().table.groupby("data")["one_step_ahead"]
    assert ahead.std().between(0.85, 1.15).all()
    assert ahead.mean().abs().max() < 0.2


@verify
def test_peels_compile_nothing_and_equal_the_model_on_fewer_years(roundfish, fit):
    compiled = laplace._solved._cache_size()
    peels = fit.retrospective(5, progress=False).table.query("peel == 2 and quantity == 'ssb'")
    assert laplace._solved._cache_size() == compiled
    shorter = roundfish.with_tables(
        **{name: rows[~(rows["year"] > 2023)] for name, rows in roundfish.tables.items()}
    ).fit()
    np.testing.assert_allclose(peels["value"], series(shorter, "ssb"), rtol=1e-5)


@verify
def test_the_report_and_the_saved_fit(fit, tmp_path):
    fit.write(tmp_path)
    assert ">Stock status<" in (tmp_path / "report.html").read_text(encoding="utf-8")
    np.testing.assert_allclose(ica.load_fit(tmp_path)._result.hessian, fit._result.hessian, rtol=1e-3, atol=1e-2)
    stored = ica.load_fit(STORED / "state_space_v2.nc")._result
    found = stored.assessment.evaluate(stored.position).total() + stored.summary["components"]["integration"]
    assert found == pytest.approx(stored.summary["objective"], rel=1e-9)


@verify
def test_advice_obeys_its_identities_and_survival_has_errors(fit):
    points, procedures = fit.reference_points()["mode"], {"spr": ConstantF(of="f0.1"), "none": ZeroCatch()}
    path = fit.project(procedures, level=1, years=100, progress=False).replicates().isel(replicate=0)
    np.testing.assert_allclose(path["F"].sel(scenario="spr"), points["F0.1"], rtol=1e-8)
    assert path["ssb"].sel(scenario="none")[-1] == pytest.approx(points["Bunfished"])
    # Recruits are immature, so the first year's spawners differ by survival alone.
    first = fit.project(ZeroCatch(), level=3, years=1, progress=False).replicates()["ssb"].isel(year=0)
    assert 0.3 < float(np.log(first).std()) / fit.summary()["mode"]["numbers_sd[2-6]"] < 1


@verify
def test_a_procedure_sees_the_survey(roundfish, fit):
    seen = []

    def spy(data):
        seen.append(data["surveys"]["Spring age 3"][-1])
        return data.last_catch

    fit.project(Python(spy, data=["surveys"]), level=3, replicates=8, years=4, progress=False)
    assert np.unique(seen).size > 8
    assert 0.3 < np.median(seen) / roundfish.tables["surveys"].query("age == 3")["value"].tail(5).mean() < 3


@verify
def test_recruits_that_lag_two_years_follow_their_own_parents(roundfish):
    older = {name: rows.assign(age=rows["age"] + 1) for name, rows in roundfish.tables.items() if "age" in rows}
    settings = {
        "kind": "state_space",
        "fleets": {"Trawl": {}},
        "surveys": {"Spring": {}},
        "recruitment": {"curve": "ricker"},
    }
    found = ica.Model(settings | {"parameters": {"a": 2.0, "b": 1e-3}}, older).evaluate().timeseries()
    ssb, recruits, residual = (
        found[found["quantity"] == name]["mode"].to_numpy() for name in ("ssb", "recruits", "recruitment_residual")
    )
    parents = np.append(ssb[[0, 0]], ssb[:-2])
    np.testing.assert_allclose(residual[1:], np.log(recruits / (2 * parents * np.exp(-1e-3 * parents)))[1:])


@pytest.mark.verify
def test_the_whitened_states_are_a_change_of_variables_with_its_jacobian(fit):
    result = fit._result
    model = result.assessment.for_sampling()
    transport = model.transport(result.position, result.hessian)
    count = len(model.parameters)
    noise = np.random.default_rng(0).normal(size=transport.start.size)
    point = transport.start + noise * np.where(np.arange(noise.size) < count, 0.1, 1)
    moves = 1e-6 * np.eye(point.size)[count:]
    jacobian = (transport.positions(point + moves) - transport.positions(point - moves))[:, count:] / 2e-6
    (value, gradient), position = transport.target.value_and_gradient(point), transport.positions(point)
    assert value == pytest.approx(model.evaluate(position).total() - np.linalg.slogdet(jacobian)[1], abs=1e-5)
    # For a standard normal the gradient is the point itself.
    assert np.std((gradient - point)[count:]) < 0.2
