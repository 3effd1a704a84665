import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats

import jaxcausal as jc
from jaxcausal.results import export
from jaxcausal.results.likelihood import pointwise, profile


def reference(values, arrays):
    """Each row's log likelihood under normal errors, written from the textbook."""
    gamma, beta0, beta1, sigma, rho = np.split(values, [3, 6, 9, 11])
    arm = arrays["d"].astype(int)
    residual = (arrays["y"] - np.where(arm, arrays["x1"] @ beta1, arrays["x0"] @ beta0)) / sigma[arm]
    margin = (arrays["w"] @ gamma + rho[arm] * residual) / np.sqrt(1 - rho[arm] ** 2)
    return stats.norm.logpdf(residual) - np.log(sigma[arm]) + stats.norm.logcdf((2 * arm - 1) * margin)


def test_arviz_gets_the_draws_and_each_rows_log_likelihood(posterior, estimate):
    arviz = pytest.importorskip("arviz")
    data = posterior.to_arviz()
    np.testing.assert_array_equal(data.posterior["rho1"], posterior.values[..., -1])
    assert float(data.posterior["ATE"].mean()) == pytest.approx(posterior.effects().loc["ATE", "estimate"])
    assert data.log_likelihood["y"].dims == ("chain", "draw", "row")
    assert data.log_likelihood["row"][:4].values.tolist() == [0, 1, 2, 4]
    expected = np.apply_along_axis(reference, -1, posterior.values, posterior.design.arrays)
    np.testing.assert_allclose(data.log_likelihood["y"], expected, atol=1e-9)
    # Leaving rows out costs about one log unit for each parameter, as in Akaike's criterion.
    elpd = arviz.loo(data, pointwise=True)["loo_i" if arviz.__version__.startswith("0.") else "elpd_i"].sum()
    assert float(elpd) == pytest.approx(estimate.loglik - 13, abs=3)
    assert not hasattr(posterior.to_arviz(log_likelihood=False), "log_likelihood")


def test_draws_far_apart_and_near_the_edges_are_evaluated(posterior):
    values = posterior.values[:, :4].copy()
    values[..., 3:9] *= [[[1], [300], [-1e-3], [1]]]
    values[..., 9:] = [[1, 1, 0.9999, -0.9999], [0.01, 200, 0, 0.5], [50, 0.003, -0.999, 0.999], [1, 1, 0, 0]]
    expected = np.apply_along_axis(reference, -1, values, posterior.design.arrays)
    np.testing.assert_allclose(pointwise(dataclasses.replace(posterior, values=values)), expected, rtol=1e-7)
    values[0, 0, -1] = 1.5
    with pytest.raises(jc.SpecError, match="log_likelihood=False"):
        pointwise(dataclasses.replace(posterior, values=values))


def test_the_profile_is_scipys_and_a_posterior_finds_the_maximum_too(estimate, posterior):
    surface = profile(posterior)

    def loss(free, rho):
        return -reference(np.r_[free[:9], np.exp(free[9:]), rho], estimate.design.arrays).sum()

    for i, j in [(6, 15), (20, 3)]:
        best = optimize.minimize(loss, np.zeros(11), args=(surface.ticks[[0, 1], [i, j]],))
        assert surface.height[i, j] == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(surface.maxima, [[*estimate.values[-2:], estimate.loglik]], atol=1e-5)


def test_too_large_a_log_likelihood_is_refused_with_the_thinning_that_fits(posterior, monkeypatch):
    pytest.importorskip("arviz")
    monkeypatch.setattr(export, "MOST_BYTES", 8 * 159 * 2 * 110)
    with pytest.raises(jc.SpecError, match="Pass thin=3, or log_likelihood=False"):
        posterior.to_arviz(thin=2)
    expected = np.apply_along_axis(reference, -1, posterior.values[:, ::3], posterior.design.arrays)
    np.testing.assert_allclose(posterior.to_arviz(thin=3).log_likelihood["y"], expected, atol=1e-9)
