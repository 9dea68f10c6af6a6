"""Every key of a plan changes a projection, and one that can have no effect is named."""

import numpy as np
import pandas as pd
import pytest

import ica
from ica.config.document import with_changes
from ica.config.plan import PlanSettings
from ica.config.section import Section
from ica.procedures import ConstantCatch, ConstantF, HarvestRule, Jax, ZeroCatch
from tests.support.places import STORED
from tests.support.published import anchovy


def _follow(data):
    return 400 * data["cpue"]["Line"][-1] / data["cpue"]["Line"][-3] + 300 * data["ages"]["Net"][-1, 0]


PROCEDURES = {"data": Jax(_follow, data=["cpue", "ages"]), "rule": HarvestRule()}
BASE = {"years": 4, "draws": 8, "progress": False}
CURVE = {"curve": "beverton_holt", "a": 3000.0, "b": 0.002, "sigma": 0.3}
F_AT_AGE = {"stock.fishing_at_age": [0.3, 1.0, 1.0, 1.0]}
# For each key: a value that must change the result, and what else it needs. "on" names another source than the fit.
EFFECTS = {
    "name": ("Other", {}),
    "years": (5, {}),
    "level": (3, {"replicates": 8}),
    "draws": (9, {}),
    "replicates": (2, {}),
    "source": ("mode", {}),
    "cell_weights": ("equal", {"on": "grid"}),
    "refit": ("B0", {"level": 1}),
    "keep": ("summaries", {"draws": 20}),
    "interim": ("current_f", {}),
    "interim_catch": ({"Net": 10.0}, {}),
    "interim_f": (0.01, {}),
    "future_recruits.method": ("resample", {"future_recruits.method": "mean"}),
    "future_recruits.years": ([1990, 1995], {"future_recruits.method": "mean"}),
    "stock.biology_years": ([1990, 1995], {"on": "vpa"}),
    "stock.selectivity_years": ([1990, 1995], {}),
    "interim_years": (2, {"interim": "last_catch"}),
    "mean_catch_years": (20, {"interim": "mean_catch"}),
    "msy": ("given", {"on": "vpa", **F_AT_AGE}),
    "target": ("0.5 B0", {}),
    "limit": ("0.9 Bunfished", {}),
    "ban": ("0.1 B0", {}),
    "base_year": (1995, {}),
    "target_year": (2012, {}),
    "recruitment_spread": ("fitted", {}),
    "recruitment.curve": ("ricker", {"recruitment": CURVE}),
    "recruitment.a": (2000.0, {"recruitment": CURVE}),
    "recruitment.b": (0.003, {"recruitment": CURVE}),
    "recruitment.sigma": (0.5, {"recruitment": CURVE}),
    "recruitment.rho": (0.5, {"recruitment": CURVE}),
    "recruitment.years": ([1995, 2009], {"recruitment.curve": "hockey_stick"}),
    "recruitment.regime_years": ([2000], {"recruitment.curve": "hockey_stick"}),
    "recruitment.ar1": (True, {"recruitment.curve": "hockey_stick"}),
    "stock.weight": (np.linspace(0.2, 5, 9), {}),
    "stock.fishing_at_age": ([0.3, 1.0, 1.0, 1.0], {"on": "vpa"}),
    "catch.shares": ({"Net": 0.5, "Line": 0.5}, {}),
    "catch.share_years": ([1990, 1995], {"on": "shifted"}),
    "catch.closed": (["Line"], {}),
    "catch.unreported": ({"Net": 1.2}, {}),
    "catch.implementation_cv": (0.2, {}),
    "decisions.lag": (3, {}),
    "decisions.interval": (2, {}),
    "decisions.min_change": (1000, {}),
    "decisions.max_change": (1, {}),
    "decisions.max_relative_change": (0.001, {}),
    "decisions.max_catch": (100, {}),
    "sample_sizes": ({"ages": {"Net": 10}}, {}),
    "catch_options": ([100], {}),
    "scenarios": ({"zero_catch": {}}, {}),
}
# A version, and a key that tests/analysis/test_grid.py tries on a grid with a failed cell.
ELSEWHERE = {"format", "drop_failed"}


def keys_of(section, *parents):
    for name, field in section.model_fields.items():
        kinds = getattr(field.annotation, "__args__", [field.annotation])
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)]
        yield from keys_of(inner[0], *parents, name) if inner else [".".join([*parents, name])]


def test_every_key_is_tried():
    assert set(keys_of(PlanSettings)) == set(EFFECTS) | ELSEWHERE


@pytest.fixture(scope="module")
def grid(model):
    axis = "mortality.constant"
    return ica.grid(model, {axis: [0.2, 0.3]}, weights={axis: [1, 3]}, workers=1, progress=False)


@pytest.fixture(scope="module")
def shifted(model):
    catch = model.tables["catch"]
    early_net = (catch["fleet"] == "Net") & (catch["year"] < 1996)
    return model.with_tables(catch=catch.assign(catch=catch["catch"] * (1 - 0.5 * early_net))).fit()


@pytest.fixture(scope="module")
def vpa():
    return anchovy().with_settings({"recruitment": {"curve": "beverton_holt", "a": 1.0, "b": 2e-5, "sigma": 0.3}}).fit()


def results(projection):
    tables = projection.table(), projection.performance(), projection.reference_points()
    heading = repr(projection).splitlines()[0]
    return [heading, projection.replicates().sizes["replicate"], *(table.round(6).to_csv() for table in tables)]


@pytest.mark.verify
@pytest.mark.parametrize("key", EFFECTS)
def test_a_key_takes_effect(key, request):
    value, given = EFFECTS[key][0], BASE | EFFECTS[key][1]
    on = given.pop("on", "mode")
    source, procedures = request.getfixturevalue(on), HarvestRule() if on == "vpa" else PROCEDURES
    assert results(source.project(procedures, **given | {key: value})) != results(source.project(procedures, **given))


@pytest.mark.parametrize(
    ("settings", "notice"),
    [
        ({"draws": 5}, "draws can have no effect, since level 1"),
        ({"replicates": 5}, "replicates can have no effect"),
        ({"cell_weights": "loo", "drop_failed": True}, "cell_weights, drop_failed can have no effect"),
        ({"interim_years": 2}, "there is no interim"),
        ({"interim": "last_catch", "mean_catch_years": 2}, "mean_catch_years can have no effect"),
        ({"interim": "last_catch", "interim_years": 2}, "The interim takes all 2 years"),
        ({"decisions": {"max_catch": 10}}, "max_catch can have no effect on ConstantCatch"),
        ({"decisions": {"lag": 3}}, "no procedure reads data"),
        ({"sample_sizes": {"ages": {"Net": 5}}}, "which no procedure reads"),
        ({"catch": {"shares": {"Net": 0.3, "Line": 0.3}}}, "sum to 0.6, and not to 1"),
        ({"catch": {"shares": {"Net": 1}, "share_years": [2000, 2001]}}, "share_years can have no effect"),
        ({"catch": {"implementation_cv": 20}}, "not a percentage"),
        ({"limit": 0.2}, 'write "0.2 Bunfished"'),
        ({"limit": "0.9 B0"}, "lies above the target"),
        ({"target_year": 2050}, "2012 is used"),
        ({"stock": {"weight": [5000.0] * 9}}, "Give it in kg"),
    ],
)
def test_idle_keys_and_implausible_values_are_named(mode, settings, notice):
    assert notice in " ".join(mode.project(ConstantCatch(100), level=1, years=2, progress=False, **settings).notices)


def test_the_defaults_get_no_notice(mode):
    assert not mode.project(ConstantCatch(100), level=1, progress=False, **PlanSettings().to_document()).notices


def test_limits_on_the_catch_bind_a_harvest_rule(mode):
    def catches(**decisions):
        path = mode.project(HarvestRule(1.0), level=1, years=4, decisions=decisions, progress=False).replicates()
        return path["catch"].to_numpy().ravel()

    free = catches()
    assert 400 < free.min() <= free[0] < 550
    np.testing.assert_allclose(catches(max_catch=1e9), free, rtol=1e-9)
    np.testing.assert_allclose(catches(max_catch=400), 400)
    np.testing.assert_allclose(catches(max_relative_change=0.01), 600 * 0.99 ** np.arange(1, 5))
    np.testing.assert_allclose(catches(interval=2)[:2], free[0])


def test_a_keyword_leaves_the_other_keys_of_its_table_alone(mode, tmp_path):
    (tmp_path / "plan.toml").write_text("level = 1\nyears = 2\n[decisions]\nmax_catch = 400\n")
    projection = mode.project(HarvestRule(1.0), plan=tmp_path / "plan.toml", decisions={"interval": 1}, progress=False)
    np.testing.assert_allclose(projection.table()["mean_catch"], 400)


def test_procedures_replace_the_scenarios_of_a_file_but_not_of_a_keyword(mode):
    projection = mode.project(ZeroCatch(), plan=STORED / "plan_v1.toml", catch_options=[5], progress=False)
    assert list(projection.decision_table().index) == ["ZeroCatch", "catch_5"]


def test_an_f_past_the_harvest_ceiling_is_named(mode):
    projection = mode.project(ConstantF(20), level=1, years=1, progress=False)
    assert "cannot reach" in projection.notices[0]


def test_a_catch_in_numbers_has_one_weight_over_all_the_cells_of_a_grid(model):
    counted = model.tables["catch"].assign(catch=lambda rows: rows["catch"].mask(rows["fleet"] == "Line", 100_000))
    changed = ica.Model(
        with_changes(model.settings, {"fleets.Line.catch_in": "numbers"}), model.tables | {"catch": counted}
    )
    grid = ica.grid(changed, {"mortality.constant": [0.2, 0.3]}, workers=1, progress=False)
    catches = grid.project(ConstantCatch(), draws=6, source="mode", years=1, progress=False).replicates()["catch"]
    assert pd.Series(catches.to_numpy().ravel()).round(6).nunique() == 1
