"""The bundled two-sex stock, through everything that a fit can do."""

import runpy

import numpy as np
import pandas as pd
import pytest

import ica
from ica.procedures import ConstantF, Python
from tests.support.places import MODELS, ROOT, STORED

pytestmark = pytest.mark.verify


@pytest.fixture(scope="module")
def flatfish():
    return ica.load(MODELS / "flatfish.toml")


@pytest.fixture(scope="module")
def fit(flatfish):
    return flatfish.fit()


def test_the_script_makes_the_bundled_data(tmp_path):
    folder = ROOT / "data" / "flatfish_simulated"
    runpy.run_path(str(folder / "make.py"))["main"](tmp_path)
    for bundled in folder.glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / bundled.name), pd.read_csv(bundled), rtol=1e-5)


def test_it_recovers_its_truth(flatfish, fit):
    truth, summary = flatfish.tables["truth"], fit.summary()
    scalars = truth[truth["year"].isna()].set_index("quantity")["value"]
    errors = (summary["mode"] - scalars)[scalars.index] / summary["se"][scalars.index]
    assert len(errors) == 16
    assert errors.abs().max() < 3
    found = fit.timeseries().merge(truth).query("quantity == 'ssb'")
    assert (found["mode"] / found["value"] - 1).abs().median() < 0.1
    assert fit.fitted().groupby("data")["residual"].std().between(0.6, 1.4).all()


def test_the_gradient_agrees_with_differences(flatfish):
    target = flatfish._assessment.target
    start, direction = target.coordinates.start, np.random.default_rng(0).normal(size=target.coordinates.free.size)
    step = 1e-6 * direction * target.coordinates.free
    rise = target.value_and_gradient(start + step)[0] - target.value_and_gradient(start - step)[0]
    assert rise / 2 == pytest.approx(target.value_and_gradient(start)[1] @ step, rel=1e-6)


def test_its_report_and_its_files(fit, tmp_path):
    fit.write(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(f">{title}<" in page for title in ("Growth", "Sexes", "Discards", "Ages at length", "Stock status"))
    pd.testing.assert_frame_equal(ica.load_fit(tmp_path / "out").summary(), fit.summary())
    again = ica.load(fit.model.write(tmp_path / "model"))
    assert again.settings | {"data": 0} == fit.model.settings | {"data": 0}
    assert again.evaluate().info["objective"] == pytest.approx(fit.model.evaluate().info["objective"])


def test_a_stored_fit_keeps_its_equations():
    stored = ica.load_fit(STORED / "structured_v2.nc")._result
    assert stored.assessment.evaluate(stored.position).total() == pytest.approx(stored.summary["objective"], rel=1e-9)


def test_a_peel_is_the_model_on_fewer_years(flatfish, fit):
    cut = {name: rows[~(rows["year"] > 2024)] for name, rows in flatfish.tables.items()}
    shorter = flatfish.with_tables(**cut).fit().timeseries().query("quantity == 'ssb'")
    peel = fit.retrospective(1, progress=False).table.query("peel == 1 and quantity == 'ssb'")
    np.testing.assert_allclose(peel["value"], shorter["mode"], rtol=1e-6)


def test_reweighting_leaves_true_sample_sizes_near_one(fit):
    weights = fit.reweight("mcallister_ianelli").weights()
    assert weights[weights["iteration"] == weights["iteration"].max()]["weight"].between(0.6, 1.6).all()


def test_a_grid_over_m(flatfish):
    grid = ica.grid(flatfish, {"mortality.female": [0.15, 0.25]}, progress=False)
    low, high = (grid.fit(cell).summary()["mode"]["R0"] for cell in grid.cells["cell"])
    assert grid.converged
    assert low < high


def test_a_procedure_sees_simulated_data(fit):
    seen = []

    def spy(data):
        seen.append((data["indices"]["Survey"][-1], data["lengths"]["Trawl"][-1].sum()))
        return data.last_catch

    procedures = {"spy": Python(spy, data=["indices", "lengths"]), "msy": ConstantF(of="msy")}
    fit.project(procedures, level=4, draws=4, years=4, progress=False)
    index, total = np.transpose(seen)
    past = fit.model.tables["indices"]["value"].tail(5).mean()
    np.testing.assert_allclose(total, 1)
    assert np.unique(index).size > 4
    assert 0.5 < np.median(index) / past < 2


def test_its_posterior_converges_and_holds_the_truth(flatfish, fit):
    posterior = fit.sample(seed=1, progress=False)
    found = posterior.timeseries().merge(flatfish.tables["truth"]).query("quantity == 'recruits'")
    assert found["value"].between(found["lower"], found["upper"]).mean() > 0.7
    assert posterior.loo().summary.size
