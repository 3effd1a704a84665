"""The bootstrap says why resamples failed, and keeps a mixture's components under their labels."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.engine.bootstrap import with_resamples
from jaxcausal.runtime.batches import float64, stack, standardise_batch, unstack
from jaxcausal_kernels.estimators.covariance import FAILURES, Fit, Resample, relabelled
from jaxcausal_kernels.estimators.likelihood import Solution
from tests.support import roy
from tests.support.cases import CASES, table

STORED = Path(__file__).parents[1] / "results" / "stored"


@pytest.mark.parametrize(("fitted", "ok"), [(94, True), (14, False)])
def test_each_reason_is_counted_named_and_saved(fitted, ok, tmp_path):
    estimate = jc.load(STORED / "estimate-1.jcz")
    failure = np.repeat([-1, *map(FAILURES.index, ["collinear", "boundary", "not_converged"])], [fitted, 1, 2, 3])
    draws = estimate.values + np.random.default_rng(0).normal(0, 0.01, (len(failure), len(estimate.values)))
    with_resamples(estimate, Resample(draws, failure)).save(tmp_path / "fit.jcz")
    found = jc.load(tmp_path / "fit.jcz")
    assert (found.failed_resamples, len(found.resamples), found.status.ok) == (6, fitted, ok)
    assert found.failure_reasons == {"collinear": 1, "boundary": 2, "not_converged": 3}
    words = "1 left a column constant or collinear, 2 reached a boundary, 3 did not converge"
    assert words in found.heading() and (words in str(found.status)) != ok


@pytest.mark.filterwarnings("ignore::jaxcausal.FitWarning")
def test_a_lost_level_is_told_from_a_search_that_failed():
    frame = roy.simulate()
    rare = frame.assign(x=1.0 * ~frame["d"].duplicated())
    model = jc.Roy(roy.OUTCOME, roy.TREATMENT)
    fit = model.fit(rare, method="twostep", cov="bootstrap", cluster=np.arange(500), resamples=400)
    # Each of the two rows that carry x is left out with probability 1 / e.
    assert fit.failure_reasons["collinear"] == pytest.approx(400 * (1 - (1 - np.exp(-1)) ** 2), abs=40)


@pytest.mark.parametrize(
    "model", [CASES["roy-mixture"].model(), CASES["ordered"].model(errors="mixture", components=3)]
)
def test_a_resample_takes_the_labels_of_the_fit(model):
    design = model.design(table())
    kernel, generator = model.kernel(design, with_prior=False), np.random.default_rng(0)
    maps, centre = kernel.relabellings, generator.normal(0, 0.5, kernel.size)
    near = centre + generator.normal(0, 0.02, kernel.size)
    with float64():
        problem = unstack(standardise_batch(kernel, stack([model.task(design, with_prior=False)]))[0], 0)
        # The fit is reported in another order than its theta has.
        reported, expected = (jax.jit(kernel.parameters)(maps[-1] @ at, problem.scaling) for at in (centre, near))
        fitted = Fit(reported, None, Solution(centre, {}, root=np.eye(kernel.size)))
        found = jax.jit(jax.vmap(lambda theta: relabelled(kernel, theta, fitted, problem)))(maps @ near)
    np.testing.assert_allclose(found, np.tile(expected, (len(maps), 1)), atol=1e-10)
