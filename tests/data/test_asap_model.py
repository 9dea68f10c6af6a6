"""An imported ASAP file is ASAP's model: against plain loops on an invented file, and against stored runs."""

import re

import numpy as np
import pandas as pd
import pytest

import ica
from ica.data.foreign.asap_file import read_file
from ica.importers.asap.proof import constant
from ica.procedures import ConstantCatch, ConstantF, ZeroCatch
from tests.support import asap
from tests.support.places import external
from tests.support.stocks import series

EVERY = dict.fromkeys(asap.PHASES, 1)
STEADY = {"level": 1, "progress": False}
VARIANTS = {
    "every option": {},
    "other flags": {"fecundity_flag": 1, "f_weighting": 3, "constants": 1, "numbers_flag": 2, "scaler_flag": 1},
    "fixed starts": {"phases": EVERY | {"first_f": -1, "first_numbers": -1, "first_q": -1, "scaler": -1}},
    "no deviations": {"phases": EVERY | {"f_changes": -1, "recruits": -1, "q_changes": -1, "steepness": -1}},
}


def imported(folder, stock, **beside):
    (folder / "in").mkdir()
    for suffix, text in ({"dat": asap.text_of(stock)} | beside).items():
        (folder / "in" / f"stock.{suffix}").write_text(text)
    return ica.load(ica.import_assessment(folder / "in", folder / "out"))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.verify] * bool(changes)) for name, changes in VARIANTS.items()]
)
def test_the_objective_and_the_stock_are_those_of_plain_loops(name, tmp_path):
    stock = asap.invented(**VARIANTS[name])
    given = asap.parameters(stock, seed=1)
    objective, ssb, f = asap.plain(stock, given)
    model = imported(tmp_path, stock, par=asap.par_text(given, objective))
    assert model.settings["source"]["differences"] == []
    built = model._assessment
    found = built.evaluate(built.target.coordinates.start)
    np.testing.assert_allclose(found.quantities["ssb"], ssb, rtol=1e-8)
    np.testing.assert_allclose(found.quantities["F"], f, rtol=1e-8)
    ours = found.total() + constant(read_file(tmp_path / "in" / "stock.dat"), built)
    # ASAP adds 1e-5 to the landings, which ica leaves out.
    assert ours == pytest.approx(objective, abs=1e-4)


def test_a_file_whose_end_is_damaged_keeps_its_data_and_is_marked(tmp_path):
    text = asap.text_of(asap.invented()).replace("\n-23456", "\n0\n-23456")
    model = imported(tmp_path, asap.invented(), dat=text)
    assert re.search(r"not the source's model.*line \d+: the closing -23456 is not in its place", model.notices[0])


@pytest.mark.verify
def test_results_of_another_run_mark_the_model(tmp_path):
    stock = asap.invented()
    given = asap.parameters(stock, seed=1)
    par = asap.par_text(given, asap.plain(stock, given)[0] + 2)
    notice = imported(tmp_path, stock, par=par, rep="month = 0.3\nmonth = -1\n").notices[0]
    assert re.search(r"not the source's model.*the objective is.*0.3 for \"index 1\" \(here 4\)\.", notice)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("asap"), asap.invented(max_f=5)).fit()


@pytest.mark.verify
def test_the_identities_hold_with_discards_and_deviations_that_sum_to_zero(fit):
    assert series(fit, "recruitment_residual").sum() == pytest.approx(0, abs=1e-12)
    points = fit.reference_points()["mode"]
    procedures = {"msy": ConstantF(of="msy"), "none": ZeroCatch(), "quota": ConstantCatch(points["MSY"] / 3)}
    paths = fit.project(procedures, years=300, **STEADY).replicates().isel(replicate=0)
    np.testing.assert_allclose(paths["F"].sel(scenario="msy"), points["Fmsy"], rtol=1e-8)
    np.testing.assert_allclose(paths["catch"].sel(scenario="quota"), points["MSY"] / 3, rtol=1e-8)
    end = paths.isel(year=-1)
    assert [*end["ssb"].values[:2], end["catch"][0]] == pytest.approx(
        list(points[["Bmsy", "Bunfished", "MSY"]]), rel=1e-6
    )
    # What a projection calls the catch is what the data call so: the landings of the recorded ages.
    landed = fit.fitted().query("data == 'catch'").pivot(index="year", columns="group", values="predicted")
    np.testing.assert_allclose(fit._result.group("mode_details")["catch"], landed, rtol=1e-10)


@pytest.mark.verify
def test_the_future_has_the_mean_recruitment_of_the_past(fit):
    flat = fit.model.with_settings({"recruitment.steepness": 1.0}).fit()
    future = flat.project(ZeroCatch(), years=2, **STEADY).replicates()["recruits"]
    np.testing.assert_allclose(future, series(flat, "recruits").mean(), rtol=1e-10)


@pytest.mark.verify
def test_it_is_peeled_simulated_stored_and_reported(fit, tmp_path):
    peel = fit.model.with_settings({"population.last_year": 2007}).fit()
    assert series(peel, "recruitment_residual").sum() == pytest.approx(0, abs=1e-12)
    simulated = fit.simulate(seed=2)
    assert not simulated.tables["discards"].equals(fit.model.tables["discards"])
    assert simulated.fit().converged
    fit.write(tmp_path)
    pd.testing.assert_frame_equal(ica.load_fit(tmp_path).timeseries(), fit.timeseries())
    assert "Ages of dead discards" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::ica.ConvergenceWarning")
@pytest.mark.parametrize(
    ("name", "not_estimable"),
    [
        ("GOMcod", set()),
        ("SNEMAYT", set()),
        ("Pollock", {"curve_width[block 5]"}),
        ("Plaice", {"initial_numbers[age 10]", "initial_numbers[age 11]"}),
    ],
)
def test_a_stored_run_is_reproduced_from_the_files_guesses(name, not_estimable, tmp_path):
    folder = external("asap") / name
    fit = ica.load(ica.import_assessment(folder, tmp_path)).fit()
    theirs = pd.read_csv(folder / "answers" / "timeseries.csv")
    for ours, column in (("ssb", "ssb"), ("F", "fbar"), ("recruits", "recruits")):
        np.testing.assert_allclose(series(fit, ours), theirs[column], rtol=1e-4)
    objective = fit.info["objective"] + constant(read_file(next(folder.glob("*.dat"))), fit._result.assessment)
    assert objective == pytest.approx(float((folder / "answers" / "objective.txt").read_text()), abs=0.01)
    assert (fit.converged, not_estimable <= set(fit.info["not_estimable"])) == (not not_estimable, True)


@pytest.mark.verify
def test_haddock_is_reproduced_with_the_months_that_its_stored_run_had(tmp_path):
    folder = external("georges_bank_haddock")
    model = ica.load(ica.import_assessment(folder, tmp_path))
    assert "other months than the input file's" in model.notices[0]
    months = re.findall(r"^month = (\S+)", (folder / "BASE_3.REP").read_text(), re.MULTILINE)
    pairs = zip(model.settings["surveys"], months, strict=True)
    fit = model.with_settings({f"surveys.{name}.timing": (float(month) - 1) / 12 for name, month in pairs}).fit()
    np.testing.assert_allclose(series(fit, "ssb"), model.tables["source_results"]["value"], rtol=1e-4)
