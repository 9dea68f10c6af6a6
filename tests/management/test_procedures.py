import sys
import time

import numpy as np
import pytest
import xarray as xr

import ica
from ica.procedures import ConstantCatch, CpueSlope, Executable, Jax, Python, ZeroCatch
from tests.support.places import ROOT

SMALL = {"progress": False, "target": "0.4 B0", "level": 3, "replicates": 2, "years": 5, "workers": 1}


def slope_rule(data, omega, k):
    slope = np.polyfit(data.years[-10:], np.log(data["cpue"]["Line"][-10:]), 1)[0]
    return (1 - omega) * data.last_catch + omega * k * data.last_catch * (1 + slope)


def shown_to(fit, names, **settings):
    seen = []
    projection = fit.project(Python(lambda data: seen.append(data) or 300.0, data=names), **SMALL | settings)
    return seen, projection.replicates().isel(scenario=0)


def test_the_rule_is_the_same_built_in_in_python_and_as_an_executable(mode):
    constants = {"omega": 0.5, "k": 1.1}
    program = Executable([sys.executable, "-S", ROOT / "models" / "plans" / "cpue_slope.py"], **constants)
    catches = mode.project(
        {"a": CpueSlope(**constants), "b": Python(slope_rule, **constants), "c": program}, **SMALL
    ).replicates()["catch"]
    np.testing.assert_allclose(catches[1:], [catches[0]] * 2, rtol=1e-12)
    assert np.unique(catches[0]).size > 6


@pytest.mark.parametrize("lag", [1, 3])
def test_a_procedure_cannot_see_past_its_lag(model, mode, lag):
    seen, _ = shown_to(mode, ["cpue", "ages"], replicates=1, decisions={"lag": lag})
    assert [(data.year, data.years[-1]) for data in seen] == [(year, year - lag) for year in range(2010, 2015)]
    assert seen[0]["cpue"]["Line"][-1] == model.tables["cpue"].set_index("year")["value"][2010 - lag]
    # Fishing twice as hard from 2010 cannot show in the data for a catch before 2010 + lag.
    other, _ = shown_to(
        mode, ["cpue", "ages"], replicates=1, decisions={"lag": lag}, catch={"unreported": {"Net": 2.0}}
    )
    same = [
        np.array_equal(a["cpue"]["Line"], b["cpue"]["Line"], equal_nan=True) for a, b in zip(seen, other, strict=True)
    ]
    assert same == [ahead < lag for ahead in range(5)]
    assert seen[-1]["cpue"]["Line"].base is None


def test_simulated_data_have_the_conditioning_errors(mode):
    names = ["cpue", "cpue_weight", "ages", "lengths", "sliced_ages"]
    (*_, exact), _ = shown_to(mode, names, level=1, years=2, decisions={"lag": 1})
    seen, _ = shown_to(mode, names, level=2, years=2, replicates=1000, decisions={"lag": 1})
    last = {
        name: np.array([next(iter(data[name].values()))[-1] for data in seen if data.year == 2011]) for name in names
    }
    errors = [np.log(last[name] / exact[name]["Line"][-1]) for name in names[:2]]
    assert (np.mean(errors), np.std(errors)) == pytest.approx((0, 0.15), abs=0.01)
    assert abs(np.corrcoef(errors)[0, 1]) < 0.1
    assert exact["cpue"]["Line"][-1] == pytest.approx(
        mode.fitted().query("data == 'cpue'")["predicted"].iloc[-1], rel=0.25
    )
    shares = exact["ages"]["Net"][-1]
    np.testing.assert_allclose(last["ages"].var(axis=0), shares * (1 - shares) / 100, rtol=0.15)
    np.testing.assert_allclose(last["lengths"] @ (np.arange(51, 96, 6) < 60), last["sliced_ages"][:, :3].sum(axis=1))
    assert list(exact.bins["sliced_ages"]["Line"]) == list(range(9))


def test_intervals_and_limits_on_change(mode):
    def catches(answers, **decisions):
        procedure = Python(lambda data: answers[data.year - 2010], data=())
        return list(
            mode.project(procedure, **SMALL | {"replicates": 1}, decisions=decisions)
            .replicates()["catch"]
            .to_numpy()
            .ravel()
            .round(6)
        )

    assert catches([500, 1, 400, 1, 300], interval=2) == [500, 500, 400, 400, 300]
    assert catches([605, 0, 0, 1000, 420], min_change=10, max_change=100) == [600, 500, 400, 500, 420]
    assert catches([0, 900, 900, 900, 900], max_relative_change=0.5, max_catch=700) == [300, 450, 675, 700, 700]
    by_fleet = mode.project(Jax(lambda data: [10.0, 20.0], data=()), **SMALL).replicates()["catch_by_fleet"]
    np.testing.assert_allclose(by_fleet.mean(["scenario", "replicate", "year"]), [10, 20])


def test_every_procedure_meets_the_same_random_numbers(mode):
    def paths(procedures, **settings):
        return mode.project(procedures, **SMALL | {"replicates": 70} | settings).replicates().sel(scenario="rule")

    rule = Python(slope_rule, omega=0.5, k=1.0)
    alone = paths({"rule": rule})
    xr.testing.assert_identical(paths({"none": ZeroCatch(), "rule": rule}, workers=2), alone)
    xr.testing.assert_allclose(paths({"rule": CpueSlope()}, replicates=1100).isel(replicate=slice(70)), alone)
    assert not np.allclose(paths({"rule": CpueSlope()}, seed=1)["ssb"], alone["ssb"])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("sys.exit('no such package')", "ended with status 1. no such package"),
        ("import time; time.sleep(60)", "stopped after 1 seconds"),
        ("pass", "wrote no catch.txt"),
        *(
            (f"open(sys.argv[1] + '/catch.txt', 'w').write('{text}')", message)
            for text, message in [
                ("NA", "'NA', which is not a catch"),
                ("-5", "catch of -5"),
                ("nan", "catch of nan"),
                ("1 2 3", "gave 3 numbers"),
                ("", "gave 0 numbers"),
            ]
        ),
    ],
)
def test_a_bad_executable_gives_a_clear_error(mode, code, message):
    with pytest.raises(ica.InputError, match=message):
        mode.project(Executable([sys.executable, "-S", "-c", f"import sys; {code}"], timeout=1), **SMALL)


def test_there_is_no_shell(mode, tmp_path):
    with pytest.raises(ica.InputError, match="cannot be started"):
        mode.project(Executable(["echo x > made.txt"], folder=tmp_path), **SMALL)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="process groups")
def test_a_hung_programs_children_are_stopped_too(mode, tmp_path):
    child = "import time; time.sleep(1); open('alive', 'w')"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-S', '-c', {child!r}])"
    with pytest.raises(ica.InputError, match="was stopped"):
        mode.project(Executable([sys.executable, "-S", "-c", parent], timeout=0.5, folder=tmp_path), **SMALL)
    time.sleep(1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        (Python(lambda data: 1 / 0), "failed in 2010, with ZeroDivisionError"),
        (Python(lambda data: "more"), "must give a number"),
        (Python(lambda data: data["ages"]), "Name it in its data"),
        (Python(len, data=["tags"]), 'cannot simulate "tags"'),
        (Jax(lambda data: 1 if data.last_catch > 0 else 2), "Plain code belongs in procedures.Python"),
    ],
)
def test_a_bad_function_gives_a_clear_error(mode, procedure, message):
    with pytest.raises(ica.InputError, match=message):
        mode.project(procedure, **SMALL)


def test_tuning(posterior):
    settings = {"progress": False, "draws": 1000, "target": "0.5 B0", "years": 12}
    goal = {"probability": 0.7, "year": 2020, "above": "0.5 B0"}
    tuned = posterior.tune(CpueSlope(), "k", between=(0.6, 1.4), **goal, **settings)
    reached = posterior.project(tuned.procedure, **settings).table().set_index("year")["p_above_target"][2020]
    assert reached == tuned.probability == pytest.approx(0.7, abs=0.001)
    with pytest.raises(ica.InputError, match=r"No catch from 2000 to 3000 gives a probability of 0\.7"):
        posterior.tune(ConstantCatch(), "catch", between=(2000, 3000), **goal, **settings)
    with pytest.raises(ica.InputError, match=r"jumps from 0\.000 to 1\.000"):
        posterior.tune(ConstantCatch(), "catch", between=(0, 3000), level=1, **goal, **settings)
