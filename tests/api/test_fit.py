import warnings

import arviz as az
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpyro.infer.util import log_density

import ica
from tests.support import stocks
from tests.support.places import STORED


def test_arviz_works_on_a_posterior(posterior):
    import matplotlib.pyplot as plt

    data = posterior.to_arviz()
    assert list(az.summary(data, var_names=["B0", "steepness"]).index) == ["B0", "steepness"]
    assert list(data["posterior"]["ssb"]["year"]) == list(range(1986, 2010))
    assert az.plot_trace(data, var_names=["B0", "steepness"]) is not None
    assert az.plot_energy(data) is not None
    plt.close("all")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loo = az.loo(data)
    assert loo.n_data_points == data["observed_data"]["obs"].size == data["posterior_predictive"]["obs"].shape[2]
    assert data["posterior_predictive"]["ages"].shape[2:] == data["observed_data"]["ages"].shape


def test_a_saved_fit_loads_whole_and_opens_in_arviz(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = ica.load_fit(tmp_path)
    xr.testing.assert_equal(loaded.to_xarray(), posterior.to_xarray())
    assert (loaded.info, loaded.model.settings) == (posterior.info, posterior.model.settings)
    pd.testing.assert_frame_equal(loaded.model.fit().timeseries()[["mode"]], posterior.timeseries()[["mode"]])
    assert az.from_netcdf(tmp_path / "fit.nc", engine="h5netcdf")["posterior"]["B0"].shape == (
        4,
        posterior.info["draws"],
    )


def test_damaged_and_later_files_are_refused(mode, tmp_path):
    path = tmp_path / "fit.nc"
    tree = mode.to_xarray()
    tree.attrs["ica_format_version"] = 99
    tree.to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ica.InputError, match="later release"):
        ica.load_fit(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ica.InputError, match="damaged"):
        ica.load_fit(path)


@pytest.mark.filterwarnings("ignore::ica.ConvergenceWarning")
def test_format_1_still_opens():
    stored = ica.load_fit(STORED / "fit_v1.nc")
    refit = ica.load(STORED / "model_v1" / "model.toml").fit()
    np.testing.assert_allclose(stocks.series(stored, "ssb"), stocks.series(refit, "ssb"), rtol=1e-6)
    result = stored._result
    replayed = result.assessment.evaluate(result.draw_positions[1, 3]).quantities["ssb"]
    np.testing.assert_allclose(replayed, stored.to_arviz()["posterior"]["ssb"][1, 3])


def test_what_users_are_given_is_theirs_to_change(posterior):
    before = posterior.to_xarray()
    posterior.to_arviz()["posterior"]["B0"].values[:] = 0
    posterior.model.tables["catch"]["catch"] *= 0
    posterior.info["notices"].append("x")
    xr.testing.assert_identical(posterior.to_xarray(), before)


def test_the_log_density_is_a_jax_function_and_a_numpyro_model(model):
    density = model.log_density()
    offset = 0.01 * np.cos(np.arange(density.start.size))
    value, gradient = jax.jit(jax.value_and_grad(density))(density.start + offset)
    assert len(density.names) == gradient.size
    assert np.isfinite(gradient).all()

    as_numpyro = model.numpyro_model()

    def through_numpyro(offset):
        total, trace = log_density(as_numpyro, (), {}, {"offset": offset})
        return total, trace["B0"]["value"]

    total, b0 = jax.jit(through_numpyro)(offset)
    assert (float(total), float(b0)) == pytest.approx((float(value), np.exp(density.start[0] + 0.01)))


def test_a_mode_has_no_draws(mode):
    with pytest.raises(ica.InputError, match="only the mode"):
        mode.to_arviz()
    assert mode.timeseries()["median"].isna().all()


def test_new_weights_and_fixed_values_need_no_new_program(model, mode):
    from ica.inference.target import value_and_gradient

    compiled = value_and_gradient._cache_size()
    changes = {
        "ages.weights.Net": 0.5,
        "recruitment.steepness": 0.8,
        "mortality.constant": ica.LogNormal(-1.4, 0.1),
        "population.last_year": 2007,
    }
    assert model.with_settings(changes).fit().converged
    assert value_and_gradient._cache_size() == compiled
