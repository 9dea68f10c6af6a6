"""`to_numpyro` is the model that `fit` uses, and NumPyro's own tools work on it."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from arviz_stats.base import array_stats
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide, log_likelihood
from numpyro.infer.util import log_density

import ica
from ica.inference.parameters import Layout
from tests.support import asap, specimens
from tests.support.places import MODELS

KEY = jax.random.key(0)


def sites_at(built, position):
    """The value of each site, and the logarithm of the Jacobian from the priors' scales to the sites'."""
    values = Layout.of(built.parameters).join(built.evaluate(position).values)
    own = [(p, value) for p, value in zip(built.parameters, np.asarray(values), strict=True) if p.estimated]
    sites = {p.name: value for p, value in own} | {
        one.name: position[one.places] for one in built.latents() if one.places.size
    }
    return sites, sum(np.log(value) for p, value in own if p.on_log_scale)


def model_named(name, model, folder):
    if name == "asap":
        (folder / "stock.dat").write_text(asap.text_of(asap.invented()))
        return ica.load(ica.import_assessment(folder / "stock.dat", folder / "out"))
    if name == "production":
        return ica.Model({"kind": name}, specimens.tables_of(name))
    return model if name == "small" else ica.load(MODELS / f"{name}.toml")


OTHERS = [
    pytest.param(name, marks=pytest.mark.verify) for name in ("anchovy", "asap", "flatfish", "roundfish", "production")
]


@pytest.mark.parametrize("name", ["small", *OTHERS])
def test_it_has_the_density_of_the_fit(name, model, tmp_path):
    model = model_named(name, model, tmp_path)
    built, named, gaps = model._assessment.for_sampling(), model.to_numpyro(), []
    density = jax.jit(lambda sites: log_density(named, (), {}, sites)[0])
    for seed in range(3):
        coordinates = built.target.coordinates
        position = coordinates.clip(
            coordinates.start + 0.02 * np.random.default_rng(seed).normal(size=coordinates.start.size)
        )
        sites, log_jacobian = sites_at(built, position)
        gaps.append(density(sites) + log_jacobian + built.evaluate(position).total())
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


@pytest.mark.verify
def test_conditioning_and_the_predictive_distributions(model, posterior):
    named = model.to_numpyro()
    prior = Predictive(handlers.condition(named, {"B0": 20_000.0}), num_samples=400)(KEY, observed=False)
    np.testing.assert_allclose(prior["ssb"][:, 0] / prior["depletion"][:, 0], 20_000)
    assert (prior["steepness"].mean(), prior["steepness"].std()) == pytest.approx((0.7, 0.1), abs=0.015)
    assert prior["recruitment_residual"].std() == pytest.approx(0.4, abs=0.02)
    np.testing.assert_allclose(prior["ages"].sum(axis=-1), 1)

    result = posterior._result
    at_draws = [sites_at(result.assessment, position)[0] for position in result.draw_positions[0, :50]]
    draws = jax.tree.map(lambda *values: np.array(values), *at_draws)
    pointwise = log_likelihood(named, draws)
    ours = np.hstack([pointwise[data.name] for data in result.assessment.data_sets])
    np.testing.assert_allclose(ours, result.group("log_likelihood")["obs"][0, :50], rtol=1e-8)
    replicated = Predictive(named, draws)(KEY, observed=False)["cpue"]
    assert np.log(replicated).std(axis=0).mean() == pytest.approx(0.16, abs=0.02)


def test_a_condition_that_could_do_nothing_is_refused(model):
    with pytest.raises(ica.InputError, match='"M" is fixed or derived'):
        handlers.seed(handlers.condition(model.to_numpyro(), {"M": 0.3}), 0)()


@pytest.mark.slow
def test_it_sits_inside_a_larger_model_that_svi_can_fit(model):
    named = model.to_numpyro()

    def larger():
        stock = handlers.scope(named, "cod")()
        scale = numpyro.sample("scale", dist.LogNormal(0, 2))
        numpyro.sample("eggs", dist.LogNormal(jnp.log(scale * stock.ssb[2005]), 0.01), obs=1000.0)

    guide = autoguide.AutoDelta(larger)
    found = SVI(larger, guide, numpyro.optim.Adam(0.1), Trace_ELBO()).run(KEY, 3000, progress_bar=False)
    trace = handlers.trace(handlers.substitute(larger, guide.median(found.params))).get_trace()
    assert trace["scale"]["value"] * trace["cod/ssb"]["value"][19] == pytest.approx(1000, rel=0.05)
    assert trace["cod/B0"]["value"] == pytest.approx(model.fit().summary()["mode"]["B0"], rel=0.05)


@pytest.mark.verify
def test_numpyros_own_nuts_agrees_with_ours(model, posterior):
    chain = MCMC(
        NUTS(model.to_numpyro(), dense_mass=True, target_accept_prob=0.9),
        num_warmup=500,
        num_samples=1000,
        progress_bar=False,
    )
    chain.run(KEY)
    theirs, ours = chain.get_samples(), posterior._result.group("posterior")
    pairs = [(theirs[name], ours[name]) for name in ("B0", "steepness")]
    pairs += [(theirs["ssb"][:, -1], ours["ssb"][..., -1]), (theirs["q[Line]"], ours["q"][..., 0])]
    for one, other in ((np.asarray(one)[None], other.to_numpy()) for one, other in pairs):
        error = np.hypot(*(array_stats.mcse(draws, method="mean") for draws in (one, other)))
        assert abs(one.mean() - other.mean()) < 3.5 * error < 0.5 * other.std()
        assert one.std() == pytest.approx(other.std(), rel=0.15)


def test_a_fit_gives_its_density_at_the_mode_and_at_its_draws(posterior):
    density = posterior.log_density()
    at_draw = jax.jit(density.quantities)(density.draws[2, 7])
    np.testing.assert_allclose(at_draw["ssb"], posterior._result.group("posterior")["ssb"][2, 7], rtol=1e-9)
    assert jax.jit(density.quantities)(density.mode)["B0"] == pytest.approx(posterior.summary()["mode"]["B0"])
