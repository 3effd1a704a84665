"""`ClusteredRoy.sample` on so few rows that weighting draws from the prior gives the exact posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr

import jaxcausal as jc
from jaxcausal.priors import Normal, Wishart
from tests.support.clustered import row_probability, table

FRAME = table([2, 1, 3, 1, 1], seed=3).assign(school=lambda frame: np.array(list("abcde"))[frame["school"]])
MODEL = jc.ClusteredRoy("y ~ 1", "d ~ z", cluster="school", prior={"coefficients": Normal(0, 0.8)})
DRAWS = 100_000


@pytest.fixture(scope="module")
def exact():
    """Prior draws of some quantities, and their log likelihoods."""
    generator = np.random.default_rng(0)
    coefficients, rho = 0.8 * generator.normal(size=(4, DRAWS, 1)), 2 * generator.beta(2, 2, (DRAWS, 2)) - 1
    sd = np.abs(generator.normal(size=(DRAWS, 3)))
    # The correlations of 2 x 2 + 3 - 1 normal vectors, a Wishart draw, have the law LKJ(2).
    root = generator.normal(size=(DRAWS, 3, 6))
    root *= (sd / np.linalg.norm(root, axis=2))[..., None]
    effects = (root @ generator.normal(size=(DRAWS, 6, 5)))[..., pd.factorize(FRAME["school"], sort=True)[0]]
    d, y, z = (FRAME[name].to_numpy() for name in "dyz")
    index, means = coefficients[0] + coefficients[1] * z + effects[:, 0], coefficients[2:] + effects.swapaxes(0, 1)[1:]
    bounds = np.where(d, -index, -np.inf), np.where(d, np.inf, -index)
    log_weight = np.log(row_probability(*bounds, np.where(d, means[1], means[0]), rho[:, d], y) + 1e-300).sum(axis=1)
    new = ndtr(coefficients[2:, :, 0] / np.sqrt(1 + sd.T[1:] ** 2))
    quantities = {
        "sample": np.mean(ndtr(means[1]) - ndtr(means[0]), axis=1),
        "new": new[1] - new[0],
        "treatment[z]": coefficients[1, :, 0],
        "rho1": rho[:, 1],
        "cluster_sd[treatment]": sd[:, 0],
        "cluster_corr[outcome0, outcome1]": np.sum(root[:, 1] * root[:, 2], axis=1) / (sd[:, 1] * sd[:, 2]),
    }
    return pd.DataFrame(quantities), log_weight


@pytest.fixture(scope="module")
def posterior():
    return MODEL.sample(FRAME)


@pytest.mark.slow
def test_the_posterior_is_the_exact_one(posterior, exact):
    quantities, log_weight = exact
    weight = np.exp(log_weight - logsumexp(log_weight))
    mean = weight @ quantities
    sd, error = (np.sqrt(each @ (quantities - mean) ** 2) for each in (weight, weight**2))
    effects = [posterior.effects(clusters=which).set_axis([which]) for which in ("sample", "new")]
    found = pd.concat([*effects, posterior.summary()]).loc[quantities.columns]
    assert posterior.status.ok
    assert (abs(found["estimate"] - mean) < 4 * np.hypot(error, found["mcse"])).all()
    np.testing.assert_allclose(found["se"], sd, rtol=0.1)


@pytest.mark.slow
def test_the_marginal_likelihood_is_the_exact_one(posterior, exact):
    weight = np.exp(exact[1])
    error = weight.std() / weight.mean() / np.sqrt(DRAWS)
    value, se = posterior.log_marginal_likelihood()
    assert max(se, error) < 0.05
    assert value == pytest.approx(np.log(weight.mean()), abs=3 * np.hypot(se, error))


@pytest.mark.slow
def test_results_name_the_shared_parameters_and_keep_the_clusters(posterior, tmp_path):
    assert list(posterior.draws) == list(posterior.summary().index)
    assert len(posterior.draws) == 12
    posterior.save(tmp_path / "saved.jcz")
    pd.testing.assert_frame_equal(jc.load(tmp_path / "saved.jcz").effects(), posterior.effects())


def weighted_prior(frame, effects):
    """The likelihood at each of many draws from the paper's prior."""
    generator = np.random.default_rng(0)
    rho = generator.normal(size=(3 * DRAWS, 2))
    rho, coefficients = rho[np.sum(rho**2, axis=1) < 1][:DRAWS], 0.8 * generator.normal(size=(DRAWS, 4))
    root = np.linalg.cholesky(stats.invwishart(7, np.eye(3) / 0.5).rvs(DRAWS, generator))
    drawn = effects * root @ generator.normal(size=(DRAWS, 3, 4))
    school, d, y, z = (frame[name].to_numpy() for name in ("school", "d", "y", "z"))
    index = coefficients[:, :1] + coefficients[:, 1:2] * z + drawn[:, 0, school]
    bounds = np.where(d, -index, -np.inf), np.where(d, np.inf, -index)
    return row_probability(*bounds, coefficients[:, 2 + d] + drawn[:, 1 + d, school], rho[:, d], y).prod(axis=1)


@pytest.mark.slow
def test_both_marginal_likelihoods_are_the_exact_ones_under_the_papers_prior():
    frame = table([3, 2, 3, 2], levels=3, seed=5)  # Nobody takes the top level, which leaves two.
    prior = jc.priors.chib_hamilton("ClusteredRoy", coefficients=Normal(0, 0.8), cluster_precision=Wishart(7, 0.5))
    fits = {
        effects: jc.ClusteredRoy("y ~ 1", "d ~ z", cluster="school", cluster_effects=effects, prior=prior).sample(frame)
        for effects in (True, False)
    }
    for effects, found in jc.compare(fits).iterrows():
        weight = weighted_prior(frame, effects)
        error = np.hypot(weight.std() / weight.mean() / np.sqrt(DRAWS), found["se"])
        assert error < 0.06
        assert found["log_marginal_likelihood"] == pytest.approx(np.log(weight.mean()), abs=3 * error)
