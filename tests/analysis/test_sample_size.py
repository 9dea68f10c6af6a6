import io

import numpy as np
import pandas as pd
import pytest

import ica
from tests.support import stocks
from tests.support.places import PUBLISHED, external

SAMPLES = stocks.frame(
    "year landing landed length count",
    [
        (2000, "a", 100, 10, 1),
        (2000, "a", 100, 20, 1),
        (2000, "b", 300, 20, 3),
        (2000, "b", 300, 40, 1),
        (2000, "c", 0, 0, 0),
        (2001, "a", 5, 10, 5),
    ],
)


def published(name):
    return pd.read_csv(PUBLISHED / "pacific_bluefin" / f"{name}.csv", index_col="year")


@pytest.fixture(scope="module")
def bluefin():
    table = pd.concat([published(name) for name in ("ess_point_estimates", "ess_bootstrap", "sampling")], axis=1)
    return table.set_axis(["ess", "median", "lower", "upper", "landings", "landed", "measured"], axis=1).reset_index()


def test_by_hand(run, tmp_path):
    # The mean is 22.5, with a variance of (0.25·7.5² + 2.25·2.5²)/2; one fish's is (100·81.25 + 300·81.25)/399.
    SAMPLES.to_csv(tmp_path / "samples.csv", index=False)
    status, output, error = run("ess", tmp_path / "samples.csv")
    table = pd.read_csv(io.StringIO(output))
    assert (status, list(table)) == (0, ["year", "ess", "lower", "upper"])
    assert table["ess"][0] == pytest.approx(32500 / 399 / 14.0625)
    assert np.isnan(table["ess"][1]) and "2001 has fewer than two landings" in error


def test_cod_clusters():
    tows = pd.read_csv(external("cod_clusters") / "codcluslen.csv").rename(
        columns={"tow": "landing", "number": "count"}
    )
    tows["year"] = pd.factorize(tows["region"])[0]
    tows["landed"] = tows.groupby(["region", "landing"])["count"].transform("sum")
    table = ica.weighting.effective_sample_size(tows)
    assert list(table["ess"].round(1)) == [56.3, 31.5]
    assert list(table["landings"]) == [30, 28]


def test_the_bootstrap_matches_a_plain_loop():
    rng = np.random.default_rng(1)
    fish = [np.rint(rng.normal(rng.normal(50, 4), 6, size)) for size in (12, 30, 8, 20, 15, 25)]
    landed = np.array([200, 90, 400, 50, 120, 300])
    rows = [(2000, i, landed[i], length, 1) for i, lengths in enumerate(fish) for length in lengths]
    ours = ica.weighting.effective_sample_size(stocks.frame("year landing landed length count", rows)).iloc[0]
    sizes = []
    for drawn in rng.integers(6, size=(6000, 6)):
        x, m = [rng.choice(fish[i], fish[i].size) for i in drawn], landed[drawn]
        means = np.array([lengths.mean() for lengths in x])
        overall = m @ means / m.sum()
        spread = sum(mi * np.mean((xi - overall) ** 2) for mi, xi in zip(m, x, strict=True)) / (m.sum() - 1)
        sizes.append(spread / (np.sum((m / m.mean() * (means - overall)) ** 2) / 30))
    assert list(ours[["lower", "median", "upper"]]) == pytest.approx(np.quantile(sizes, [0.025, 0.5, 0.975]), rel=0.08)


@pytest.mark.parametrize(("landed", "message"), [([100, 101], "landed differs"), ([1, 1], "more fish measured")])
def test_faults(landed, message):
    with pytest.raises(ica.InputError, match=f"row .: .*{message}"):
        ica.weighting.effective_sample_size(SAMPLES[:2].assign(landed=landed))


def test_published_initial_and_reweighted_sizes(bluefin):
    ours, expected = ica.weighting.initial_weights(bluefin), published("initial_weights")
    np.testing.assert_allclose(ours[1], expected.iloc[:, 0], atol=0.005 + 1e-12)
    np.testing.assert_array_equal(ours[[2, 3, 4, 5]], expected.iloc[:, 1:])
    np.testing.assert_allclose(
        expected * [0.16485, 0.05791, 0.10724, 0.28449, 3.43], published("reweighted_ess"), atol=0.006
    )


def test_published_sampling_ratios(bluefin):
    ours, expected = ica.weighting.sampling_ratios(bluefin), published("sampling_ratios")
    assert ((ours[list(expected)] - expected).abs().max() <= [0.0005, 0.0501, 0.001, 0.14]).all()
    assert list(ours.index[ours["width_over_median"] > 200]) == [1987, 1993, 1995]


def test_other_fleets_are_capped_and_then_scaled():
    assert list(ica.weighting.scaled_sample_sizes(pd.Series([100, 5000, 0]), 30)) == [20, 40, 0]
