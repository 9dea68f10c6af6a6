"""Close-kin pairs, gene tags, and the other parts of today's southern bluefin model."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import ica
from ica.data.tables import from_frame
from ica.observations.base import Stock
from ica.observations.gene_tags import GeneTags
from ica.observations.half_siblings import HalfSiblings, HalfSiblingSettings
from ica.observations.parent_pairs import ParentPairs
from ica.population.fishing import Rate
from ica.population.growth import output_from_length
from ica.population.history import History, run_years
from ica.procedures import Python
from tests.support import stocks
from tests.support.places import MODELS, external
from tests.support.populations import conditions
from tests.support.stocks import frame

YEARS = 9


def history(initial, recruits, rates=(0.0, 0.0), mortality=0.1):
    """Output at ages 0 to 4+ is 0, 1, 3, 4 and 5."""
    years = jax.tree.map(lambda array: jnp.stack([array] * YEARS), conditions(mortality=mortality))
    outcome = run_years(
        jnp.array(initial, float),
        years,
        Rate(jnp.broadcast_to(jnp.array(rates), (YEARS, 2))),
        jnp.full(YEARS, float(recruits)),
    )
    return History(years, outcome, None, None)


def predicted(kind, rows, past, kept=1.0):
    stock = Stock(np.arange(YEARS), 0, YEARS - 1, YEARS - 1, np.arange(5), True, *[None] * 8)
    data = kind.build(from_frame(rows, kind.schema), HalfSiblingSettings(), stock)
    expected = data.likelihood.predict(past, {"siblings_kept": kept})
    return np.asarray(expected[:, 0]), data.likelihood.log_density(expected, {})


def test_worked_examples():
    # Half of every age survives. Total output is 400·1 + 200·3 + 100·4 + 100·5 = 1900 in every year.
    past = history([800, 400, 200, 100, 100], 800, mortality=np.log(2))
    expected, density = predicted(
        ParentPairs, frame("cohort year age pairs comparisons", [(1, 3, 4, 2, 1000), (1, 4, 9, 0, 1000)]), past
    )
    np.testing.assert_allclose(expected, [1000 * 2 * 3 / 1900, 1000 * 2 * 5 / 1900])
    np.testing.assert_allclose(density, stats.binom.logpmf([2, 0], 1000, expected / 1000))
    # Two years on, a quarter of the parents live: those of age 1 give 4, and the rest 5.
    expected, _ = predicted(
        HalfSiblings, frame("first_cohort cohort pairs comparisons", [(2, 4, 1, 1000)]), past, kept=0.684
    )
    assert expected[0] == pytest.approx(1000 * 0.684 * 4 / 1900 * 0.25 * (400 * 4 + 1500 * 5) / 1900)
    expected, density = predicted(
        GeneTags, frame("release_year release_age year released sampled matches", [(3, 2, 4, 20, 50, 6)]), past
    )
    assert (expected[0], float(density[0])) == pytest.approx((5, stats.binom.logpmf(6, 50, 0.1)))


def pedigree(seed):
    """Every fish has two known parents. Returns the stock's history, and the counts of both kinds of pairs."""
    rng, initial, recruits = np.random.default_rng(seed), [0, 30_000, 20_000, 15_000, 40_000], 40_000
    past = history(initial, recruits, rates=np.outer(np.linspace(0.5, 1.5, YEARS), [0.2, 0.15]))
    age, alive, parents, censuses = np.repeat(np.arange(5), initial), np.ones(sum(initial), bool), [], []
    for survival in np.asarray(past.survival):
        output = alive * np.array([0, 1, 3, 4, 5])[age.clip(max=4)]
        by_sex = [output * (np.arange(age.size) % 2 == sex) for sex in (0, 1)]
        parents.append(
            np.concatenate([rng.choice(age.size, recruits, p=weights / weights.sum()) for weights in by_sex])
        )
        age, alive = np.append(age, np.zeros(recruits, int)), np.append(alive, np.ones(recruits, bool))
        censuses.append(np.where(alive, age, -1))
        alive, age = alive & (rng.uniform(size=age.size) < survival[age.clip(max=4)]), age + 1
    offspring = [np.bincount(of_cohort, minlength=age.size) for of_cohort in parents]

    cells = [(c, y, a, censuses[y] == a) for c, y, a in [(4, 4, 2), (4, 5, 4), (4, 7, 4), (5, 6, 5), (5, 8, 5)]]
    pops = frame(
        "cohort year age pairs comparisons",
        ((c, y, a, offspring[c][: adults.size][adults].sum(), recruits * adults.sum()) for c, y, a, adults in cells),
    )
    hsps = frame(
        "first_cohort cohort pairs comparisons",
        ((a, b, offspring[a] @ offspring[b], recruits**2) for a, b in [(0, 1), (0, 4), (2, 3), (2, 7), (5, 8)]),
    )
    return past, pops, hsps


@pytest.mark.verify
def test_chances_match_a_simulated_pedigree():
    pasts, *tables = zip(*map(pedigree, range(20)), strict=True)
    for kind, counts in zip((ParentPairs, HalfSiblings), tables, strict=True):
        total = counts[0].assign(**{name: sum(one[name] for one in counts) for name in ("pairs", "comparisons")})
        np.testing.assert_allclose(predicted(kind, total, pasts[0])[0], total["pairs"], rtol=0.015)


def test_output_from_length():
    def by_quadrature(mean, sd):
        return integrate.quad(
            lambda x: x**5.25 / (1 + 19 ** ((150 - x) / 30)) * stats.norm.pdf(x, mean, sd), 1, 300, points=[mean]
        )[0]

    ours = output_from_length(np.array([100.0, 150, 185]), np.array([7.0, 8, 9]), 150, 180, 1.75)
    np.testing.assert_allclose(
        ours,
        np.array([by_quadrature(100, 7), by_quadrature(150, 8), by_quadrature(185, 9)]) / by_quadrature(185, 9),
        rtol=1e-7,
    )


def test_the_separable_prior_is_a_normal_density():
    gear = {
        "season": 1,
        "ages": [1, 3],
        "blocks": [1995, 2000, 2004],
        "selectivity": "ar1",
        "ar1_sd": ica.Uniform(0.1, 1),
        "rho_year": 0.7,
        "rho_age": -0.4,
    }
    model = stocks.designed({"fleets.Net": gear, "fleets.Line": {"season": 2, "selectivity": "logistic"}})._assessment
    values, x = model.program.unpack(model.position_of({"ar1_sd[Net]": 0.3})).values, np.sin(np.arange(12.0))
    over_blocks, over_ages = (
        rho ** np.abs(np.subtract.outer(range(n), range(n))) / (1 - rho**2) for rho, n in ((0.7, 4), (-0.4, 3))
    )
    expected = -stats.multivariate_normal(cov=0.09 * np.kron(over_blocks, over_ages)).logpdf(x) - 6 * np.log(2 * np.pi)
    assert float(model.program.selectivity_penalty(x, values)) == pytest.approx(expected)


def test_a_scenario_shifts_the_ages(model):
    tables = {
        "unreported": frame("scenario year fleet multiplier", [("high", 2000, "Net", 1.2)]),
        "age_shift": frame("scenario year fleet age share", [("high", 2000, "Net", age, 0.25) for age in (2, 3)]),
    }
    before, after = (
        m._assessment.data_sets[1].observed[10]
        for m in (model, model.with_tables(**tables).with_settings({"catch.unreported": ["high"]}))
    )
    p2, p3, p4 = before[2:]
    np.testing.assert_allclose(after, [*before[:2], 0.75 * p2, 0.75 * (p3 + 0.25 * p2), p4 + 0.25 * (p3 + 0.25 * p2)])


@pytest.mark.verify
def test_genetic_data_are_simulated_fitted_drawn_and_shown_to_procedures():
    tables = {
        "parent_pairs": frame(
            "cohort year age pairs comparisons",
            ((y - gap, y, a, 0, 4e6) for y in range(2002, 2010) for gap in (1, 3) for a in (6, 7, 8)),
        ),
        "half_siblings": frame(
            "first_cohort cohort pairs comparisons",
            ((y - gap, y, 0, 8e6) for y in range(2002, 2010) for gap in (1, 2, 4)),
        ),
        "gene_tags": frame(
            "release_year release_age year released sampled matches",
            ((y - 1, 2, y, 3000, 9000, 0) for y in range(2004, 2010)),
        ),
    }
    model = stocks.designed(**tables, tags=None, lengths=None).simulate(seed=2)
    fit = model.fit()
    assert stocks.series(fit, "ssb")[2005] == pytest.approx(stocks.truth(model, "ssb")[2005], rel=0.15)
    stocks.assert_gradient_is_right(model)
    assert fit.residuals().summary.set_index("data").loc["parent_pairs", "sd"] == pytest.approx(1, abs=0.3)
    assert all(fit.plot.data(name).axes for name in tables)

    seen = []
    paths = fit.project(
        Python(lambda data: seen.append(data) or 400.0, data=list(tables)),
        level=1,
        years=4,
        decisions={"lag": 1},
        target=1,
        progress=False,
    ).replicates()
    assert seen[0]["half_siblings"]["pairs"][-1] == model.tables["half_siblings"].query("cohort == 2009")["pairs"].sum()
    assert seen[1]["gene_tags"]["matches"][-1] == pytest.approx(
        9000 * 3000 / fit.at_age().query("year == 2009 and age == 2")["numbers"].item()
    )
    weight = 1e-8 * model.tables["growth"].query("season == 1")["mean_length"].to_numpy() ** 3
    ssb = pd.concat([stocks.series(fit, "ssb"), paths["ssb"][0, 0].to_series()])
    by_hand = sum(4e6 * 2 * weight[age - gap] / ssb[2012 - gap] for gap in (1, 3) for age in (6, 7, 8))
    assert seen[3]["parent_pairs"]["pairs"][-1] == pytest.approx(by_hand)


@pytest.mark.slow
def test_todays_model_on_the_real_data():
    model = ica.load(MODELS / "sbt_modern.toml", data=external("ccsbt_2026"))
    to_2022 = (
        model.with_settings({"population.last_year": 2022})
        .fit()
        .project(ica.procedures.ZeroCatch(), level=1, progress=False)
    )
    assert to_2022.performance().query("measure == 'B/B0' and year == 2023")["median"].item() == pytest.approx(
        0.23, abs=0.05
    )
    assert model.fit().sample(progress=False).converged
