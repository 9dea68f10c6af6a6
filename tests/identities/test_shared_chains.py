"""A cell that borrows its draws has its own posterior, whatever the model's other options."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import ica
from tests.support import structured
from tests.support.crossed import Options, Truth


def ramped_and_reweighted(model):
    ramp = {"years": [1984, 1992, 2005, 2009], "peak": 0.8}
    changed = model.with_settings({"recruitment.bias_ramp": ramp, "reweighting.max_weight": 1.0})
    return changed, "recruitment.steepness", "steepness", (0.65, 0.7, 0.1)


def with_a_term(model):
    def counted(stock, q):
        return dist.Normal(q * stock.depletion[2009], 1.0).log_prob(0.5)

    return model.with_term("count", counted, q=ica.Normal(1, 0.2)), "terms.count.parameters.q", "count_q", (1, 1.1, 0.2)


def with_two_sexes_and_discards(_):
    model = structured.stock(structured.OPTIONS["sexes"], structured.OPTIONS["discards"])
    return model, "recruitment.steepness", "steepness", (0.6, 0.65, 0.1)


@pytest.mark.verify
@pytest.mark.parametrize("case", [ramped_and_reweighted, with_a_term, with_two_sexes_and_discards])
def test_the_draws_move_as_the_priors_do(model, case):
    model, key, name, (*means, sd) = case(model)
    grid = ica.grid(model, {key: [ica.Normal(mean, sd) for mean in means]}, posterior=True, workers=1, progress=False)
    assert grid.converged
    assert grid.cells["resampled_from"].count() == 1
    lender, borrower = np.argsort(grid.cells["resampled_from"].notna().to_numpy())
    lent, own = (grid.fit(at + 1).to_xarray()["posterior"][name].to_numpy().ravel() for at in (lender, borrower))
    weights = stats.norm.pdf(lent, means[borrower], sd) / stats.norm.pdf(lent, means[lender], sd)
    assert own.mean() == pytest.approx(np.average(lent, weights=weights), abs=0.1 * lent.std())
    assert abs(own.mean() - lent.mean()) > 0.25 * lent.std()


@pytest.mark.verify
def test_the_objective_that_weighs_the_draws_is_the_one_that_is_sampled(model):
    others = (
        structured.stock({"recruitment.steepness": ica.Normal(0.7, 0.1)}),
        Truth(Options("production", "catch")).model(),
    )
    for one in (model, *others):
        sampled = one._assessment.for_sampling()
        coordinates = sampled.target.coordinates
        moves = np.random.default_rng(0).normal(0, 0.01, (3, coordinates.start.size))
        positions = coordinates.clip(coordinates.start + moves)
        expected = [sampled.target.value_and_gradient(position)[0] for position in positions]
        np.testing.assert_allclose(next(sampled.batches(positions)).totals(), expected, rtol=1e-10)
