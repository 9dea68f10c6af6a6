"""Terms, curves and priors of a user's own."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ica
from ica.assessment.own import Axes, StockView
from ica.procedures import ConstantF, ZeroCatch
from tests.support import stocks
from tests.support.places import MODELS

STEADY = {"level": 1, "progress": False}


def deep_in(years, depletion=0.3):
    def term(stock):
        return dist.Normal(depletion, 0.05).log_prob(stock.depletion[years])

    return term


def acoustic(stock, q):
    return dist.LogNormal(jnp.log(q * stock.biomass[[2005, 2009]]), 0.2).log_prob(np.array([9000.0, 8000.0]))


def logistic(ages, half, width):
    return jax.nn.sigmoid(np.log(19) * (ages - half) / width)


def beverton_holt(ssb, b0, r0, h):
    return 4 * h * r0 * ssb / (b0 * (1 - h) + ssb * (5 * h - 1))


def assert_same_fit(ours, theirs, constant=0.0):
    assert ours.info["objective"] == pytest.approx(theirs.info["objective"] + constant, abs=1e-7)
    for statistic in ("mode", "upper"):
        np.testing.assert_allclose(*(stocks.series(fit, "ssb", statistic) for fit in (ours, theirs)), rtol=1e-5)


@pytest.mark.verify
def test_a_term_that_restates_a_survey_gives_the_same_mode_and_objective(model):
    years, values = [1995, 2000, 2005, 2009], np.array([4000.0, 3500, 2500, 2800])
    q, sd = ica.LogNormal(-0.5, 0.4), 0.2
    tables = model.tables | {"surveys": pd.DataFrame({"year": years, "survey": "Eggs", "value": values})}
    built_in = ica.Model(model.settings | {"surveys": {"Eggs": {"unit": "ssb", "q": q, "sigma": sd}}}, tables).fit()
    own = model.with_term(
        "eggs", lambda stock, q: -(jnp.log(values / (q * stock.ssb[years])) ** 2) / (2 * sd**2), q=q
    ).fit()
    assert_same_fit(own, built_in)
    assert own.summary()["mode"]["eggs_q"] == pytest.approx(built_in.summary()["mode"]["survey_q[Eggs]"], rel=1e-6)
    assert own.info["components"]["eggs"] == pytest.approx(built_in.info["components"]["survey"], abs=1e-6)


@pytest.mark.verify
def test_curves_that_restate_built_in_ones_give_the_same_fit_and_advice(model):
    half, width = ica.Normal(3, 1), ica.LogNormal(0.5, 0.3)
    blocks = {"fleets.Line.blocks": [2002], "fleets.Line.selectivity": "logistic"}
    built_in = model.with_settings(blocks | {"fleets.Line.a50": half, "fleets.Line.width": width})
    own = built_in.with_selectivity("Line", logistic, half=half, width=width)
    fits = own.with_recruitment(beverton_holt, h=ica.Normal(0.7, 0.1, (0.2, 1))).fit(), built_in.fit()
    assert_same_fit(*fits)
    np.testing.assert_allclose(*(fit.reference_points()["mode"] for fit in fits), rtol=1e-5)
    paths = [fit.project(ConstantF(of="msy"), years=5, **STEADY).table()["mean_catch"] for fit in fits]
    np.testing.assert_allclose(*paths, rtol=1e-5)


@pytest.mark.verify
def test_a_numpyro_prior_is_the_prior_and_is_kept_as_text(model, mode, tmp_path):
    fit = model.with_settings({"recruitment.steepness": dist.Normal(0.7, 0.1)}).fit()
    assert_same_fit(fit, mode, constant=np.log(0.1 * np.sqrt(2 * np.pi)))
    fit.write(tmp_path)
    assert ica.load_fit(tmp_path).model.fit().info["objective"] == pytest.approx(fit.info["objective"])


@pytest.mark.parametrize(
    ("prior", "text", "median"),
    [
        (dist.Gamma(25, 100), "Gamma(concentration=25.0, rate=100.0)", 0.2467),
        ({"numpyro": "TruncatedNormal(0.25, 0.1, low=0.25)"}, "TruncatedNormal(0.25, 0.1, low=0.25)", 0.3174),
        (dist.TransformedDistribution(dist.Beta(2, 2), dist.transforms.AffineTransform(0.1, 0.2)), "Transformed", 0.2),
    ],
)
def test_any_distribution_can_be_a_prior(model, prior, text, median):
    changed = model.with_settings({"mortality.constant": prior})
    assert changed.parameters["value"]["M"].startswith(text)
    parameter = next(one for one in changed._assessment.parameters if one.name == "M")
    assert parameter.quantile(0.5) == pytest.approx(median, abs=0.002)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (dist.Poisson(2.0), "continuous distribution of one number"),
        (dist.Normal(np.zeros(2), 1), "continuous distribution of one number"),
        ({"numpyro": "__import__('os').getcwd()"}, "is not a NumPyro distribution"),
        ({"numpyro": "Normal(open('x'), 1)"}, '"open" is no distribution'),
        ({"numpyro": "Normal(0.2, -1)"}, "is not a NumPyro distribution"),
        (dist.Normal(-5, 0.1), "under 1% of the prior"),
    ],
)
def test_what_is_no_prior_is_refused(model, prior, cause):
    with pytest.raises(ica.InputError, match=cause):
        model.with_settings({"mortality.constant": prior})


def test_the_view_is_indexed_by_labels(model):
    built = model._assessment
    start = built.evaluate(built.target.coordinates.start)
    stock = StockView(start, Axes.of(built, built.years))
    np.testing.assert_array_equal(stock.ssb[2000:2002], start.quantities["ssb"][14:17])
    np.testing.assert_array_equal(stock.numbers[[2001, 1999], 3], start.details["numbers"][[15, 13], 3])
    assert (stock.catch[1995, "Net"], stock["M"]) == pytest.approx((150 * 7 / 8, 0.25))


@pytest.mark.parametrize(
    ("name", "function", "cause"),
    [
        ("late", lambda stock: stock.ssb[2020], r'"late": the model has no year 2020. They run from 1986 to 2009'),
        ("typo", lambda stock: stock.sbb[2000], 'the stock has no "sbb"'),
        ("fleet", lambda stock: stock.catch[2000, "Nett"], "no fleet 'Nett'"),
        ("nan", lambda stock: jnp.log(-stock.ssb[2000]), "not finite at the starting values"),
        ("needy", lambda stock, q: q, '"needy" fails .TypeError'),
        ("recruitment", lambda stock: 0.0, 'has a term called "recruitment" already'),
    ],
)
def test_a_faulty_term_is_named(model, name, function, cause):
    with pytest.raises(ica.InputError, match=cause):
        model.with_term(name, function)


def test_a_peel_leaves_out_the_values_that_rest_on_later_years(model):
    def objective(years):
        peel = model.with_term("deep", deep_in(years)).with_settings({"population.last_year": 2006})
        return peel._assessment.program.own_terms.counts["deep"].tolist(), " ".join(peel.notices)

    counts, notices = objective([2000, 2006, 2007])
    assert (counts, "1 of its 3 values rest on years after 2006" in notices) == ([1, 1, 0], True)


def test_a_model_keeps_the_data_that_its_term_had(model):
    values = [0.3]
    first = model.with_term("deep", lambda stock: -((stock.depletion[2009] - values[0]) ** 2))
    values[0] = 0.5
    second = model.with_term("deep", lambda stock: -((stock.depletion[2009] - values[0]) ** 2))
    codes = [one._assessment.functions["deep"].code for one in (first, second)]
    assert codes[0] != codes[1]
    assert codes[0].call.__closure__[0].cell_contents == [0.3]
    assert "deep" not in first.with_settings({"terms.deep": None})._assessment.functions


def test_kinds_that_take_no_terms_say_so():
    vpa = ica.load(MODELS / "anchovy_vpa.toml")
    with pytest.raises(ica.InputError, match="takes no terms"):
        vpa.with_term("deep", deep_in(2000))
    with pytest.raises(ica.InputError, match="Only the catch-at-age kind"):
        vpa.with_recruitment(beverton_holt, h=0.7)


@pytest.mark.verify
def test_a_saved_fit_opens_without_its_functions_and_asks_for_them_by_name(model, tmp_path):
    own = model.with_term("acoustic", acoustic, q=dist.Gamma(20, 20))
    fit = own.with_selectivity("Line", logistic, half=ica.Normal(3, 1), width=1.5).fit()
    fit.write(tmp_path)
    bare = ica.load_fit(tmp_path)
    pd.testing.assert_frame_equal(bare.summary(), fit.summary())
    with pytest.raises(ica.InputError, match='needs the function "logistic"'):
        bare.project(ZeroCatch(), **STEADY)
    partial = ica.load_fit(tmp_path, functions={"logistic": logistic})
    pd.testing.assert_frame_equal(*(one.project(ZeroCatch(), **STEADY).table() for one in (partial, fit)))
    for call in (
        partial.sample,
        partial.model.fit,
        partial.jitter,
        partial.retrospective,
        partial.leave_out,
        partial.log_density,
    ):
        with pytest.raises(ica.InputError, match='needs the function "acoustic"'):
            call()
    whole = ica.load_fit(tmp_path, functions={"logistic": logistic, "acoustic": acoustic})
    assert whole.retrospective(1, progress=False).converged
    with pytest.raises(ica.InputError, match="the functions and the data that it was made with"):
        ica.load_fit(tmp_path, functions={"logistic": logistic, "acoustic": lambda stock, q: 2 * acoustic(stock, q)})
    with pytest.raises(ica.InputError, match='has none called "acustic"'):
        ica.load_fit(tmp_path, functions={"acustic": acoustic})


@pytest.mark.verify
def test_a_grid_takes_a_term_to_its_workers_and_refits_when_it_changes(model, tmp_path):
    def last(depletion, workers):
        own = model.with_term("deep", deep_in(2009, depletion))
        grid = ica.grid(own, {"mortality.constant": [0.2, 0.3]}, out=tmp_path, workers=workers, progress=False)
        cell = grid.fit({"mortality.constant": 0.3})
        assert cell.model.fit().info["objective"] == pytest.approx(cell.info["objective"])
        return grid.cells["last_depletion"]

    assert (last(0.2, workers=2) < last(0.6, workers=1) - 0.05).all()


@pytest.mark.verify
@pytest.mark.parametrize(("name", "changes"), [("flatfish", {}), ("squid_production", {"cpue.error": "lognormal"})])
def test_other_kinds_take_terms(name, changes):
    model = ica.load(MODELS / f"{name}.toml", changes=changes)
    year = int(model._assessment.years[-1])
    own = model.with_term("pull", lambda stock, k: k * stock.depletion[year], k=2.0).evaluate()
    depletion = own.timeseries().query("quantity == 'depletion'")["mode"].iloc[-1]
    assert own.info["components"]["pull"] == pytest.approx(-2 * depletion)
