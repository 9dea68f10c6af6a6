"""Against what Stock Synthesis itself reported of 19 models."""

import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import ica
from ica.importers.synthesis import model as synthesis
from ica.importers.synthesis.proof import composition_constant, objective_as_the_source
from ica.management.reference import at_rate
from tests.support.places import external

pytestmark = pytest.mark.verify
MODELS = [
    "Empirical_Wtatage_Age_Selex",
    "Hake_2018",
    "vendace",
    "Simple",
    "Simple_Lorenzen_tv_trend",
    "Simple_with_Discard",
    "petrale",
    "swordfish_north_pacific",
    "cod_gulf_of_alaska",
    "Spinydogfish_2011",
    "mako",
    "BigSkate_2019",
    "Sablefish2015",
    "vermillion_snapper",
    "growth_timevary",
    "three_area_nomove",
    "swordfish_indian",
    "two_morph_seas_areas",
    "skipjack_indian",
]
# Each of our terms, with the source's that it stands for.
TERMS = {
    ("indices",): ["Survey"],
    ("discards",): ["Discard"],
    ("mean_sizes",): ["Mean_body_wt"],
    ("lengths",): ["Length_comp"],
    ("ages", "ages_at_length"): ["Age_comp"],
    ("sizes_at_age",): ["Size_at_age"],
    ("sizes",): ["Gen_Size_Comp"],
    ("tags",): ["Tag_comp", "Tag_negbin"],
    ("catch", "ceiling", "initial_catch"): ["Catch", "Equil_catch"],
    ("recruitment",): ["Recruitment", "Forecast_Recruitment"],
    ("deviations",): ["Parm_devs"],
    ("expected_F",): ["F_Ballpark"],
}


def answers(name, table):
    return pd.read_csv(external("synthesis") / name / "answers" / f"{table}.csv", index_col=0)


def version_of(name):
    return (external("synthesis") / name / "answers" / "version.txt").read_text().strip()


@pytest.mark.parametrize("name", MODELS)
def test_the_model_file_gives_the_sources_results_at_its_parameters(name, tmp_path):
    folder = external("synthesis") / name
    model = ica.load(ica.import_assessment(folder, tmp_path, source_version=version_of(name)))._assessment
    assert model.settings.source.differences == ()
    found = model.evaluate(model.target.coordinates.start)
    translation = synthesis.translate(folder / "starter.ss", version_of(name))
    # Beta priors here end at their bounds, and the source's 0.0001 beyond them.
    assert objective_as_the_source(translation, model, found) == pytest.approx(translation.run.par.objective, abs=0.05)
    if name == "cod_gulf_of_alaska":  # Its source kept no report.
        return
    for quantity in ("ssb", "recruits"):
        np.testing.assert_allclose(found.quantities[quantity], answers(name, "ssb")[quantity], rtol=1e-4)
    ours = {
        data.name: found.scores[data.name].sum() + composition_constant(translation, data) for data in model.data_sets
    }
    ours, theirs = ours | found.penalties, answers(name, "components")["value"]
    for own, source in TERMS.items():
        assert sum(ours.get(term, 0) for term in own) == pytest.approx(
            theirs.reindex(source).sum(), rel=1e-5, abs=2e-3
        ), own


@pytest.mark.parametrize("name", ["Simple", "vendace", "Hake_2018", pytest.param("petrale", marks=pytest.mark.slow)])
def test_a_fit_from_the_control_file_alone_finds_the_sources_mode(name, tmp_path):
    folder = shutil.copytree(
        external("synthesis") / name, tmp_path / name, ignore=shutil.ignore_patterns("*.par", "answers")
    )
    fit = ica.load(ica.import_assessment(folder, tmp_path / "model", source_version=version_of(name))).fit()
    ssb, theirs = fit._result.estimates["ssb"].to_pandas().T, answers(name, "ssb")
    np.testing.assert_allclose(ssb["mode"], theirs["ssb"], rtol=0.01)
    np.testing.assert_allclose(ssb["se"][theirs["sd"] > 0], theirs["sd"][theirs["sd"] > 0], rtol=0.05)


def test_petrale_has_the_sources_msy_when_its_fleets_fish_in_the_sources_ratio(tmp_path):
    folder = external("synthesis") / "petrale"
    model = ica.load(ica.import_assessment(folder, tmp_path, source_version=version_of("petrale")))._assessment
    lines = (folder / "forecast.ss").read_text().partition("season=-9999")[2].split("\n")[1:3]
    ratio = np.array([float(line.split()[2]) for line in lines])

    @jax.jit
    def yields(program, position):
        # Its benchmarks are on the year before the last.
        stock = program.outlook(position, model.span(0)._replace(stop=model.years.size - 1)).stock
        return jax.lax.map(lambda f: at_rate(stock, f * ratio).catch, np.linspace(0.05, 0.6, 111))

    theirs = answers("petrale", "derived").iloc[:, 0]["Ret_Catch_MSY"]
    assert yields(model.program, model.target.coordinates.start).max() == pytest.approx(theirs, rel=0.01)
