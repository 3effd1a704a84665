"""The shared effect model's posterior."""

import numpy as np
import pytest
from scipy import special, stats

import jaxcausal as jc
from jaxcausal.priors import Beta, LogNormal, Normal
from tests.support.shared import FORMULAS, simulate

LAWS = {"coefficients": Normal(0, 1), "sigma": LogNormal(0, 0.5), "rho": Beta(4, 2)}


@pytest.mark.slow
def test_posterior_and_marginal_likelihood_against_the_prior_weighted_by_scipys_likelihood():
    frame, generator, count = simulate(1, 12), np.random.default_rng(0), 400_000
    frame["y"] -= 2
    y, d, x = (frame[name].to_numpy()[:, None] for name in ("y", "d", "x1"))
    draws = generator.normal(size=(6, count))
    draws[4], draws[5] = np.exp(draws[4] / 2), 2 * generator.beta(4, 2, count) - 1
    intercept, slope, alpha, tau, sigma, rho = draws
    error = (y - alpha - tau * d) / sigma
    choice = special.log_ndtr((2 * d - 1) * (intercept + slope * x + rho * error) / np.sqrt(1 - rho**2))
    weight = np.exp(np.sum(stats.norm.logpdf(error) - np.log(sigma) + choice, axis=0))
    effective = weight.sum() ** 2 / (weight @ weight)

    post = jc.SharedEffect(*FORMULAS[1], prior=LAWS).sample(frame)
    table = post.summary()
    assert post.status.ok
    errors = np.hypot(table["mcse"], table["se"] / np.sqrt(effective))
    assert np.all(np.abs(table["estimate"] - draws @ weight / weight.sum()) < 4 * errors)
    value, se = post.log_marginal_likelihood()
    assert abs(value - np.log(weight.mean())) < 4 * np.hypot(se, effective**-0.5) < 0.15

    phi = post.structural().loc["phi", "estimate"]
    possible = post.draws["sigma"] ** 2 * (1 - post.draws["rho"] ** 2) > phi
    assert post.structural().attrs["share"] == pytest.approx(possible.mean())
    residual = frame["y"] - table["estimate"].iloc[2] - table["estimate"].iloc[3] * frame["d"]
    assert np.corrcoef(post.random_effects()["estimate"], residual)[0, 1] > 0.99
