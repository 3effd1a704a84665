"""Chib and Hamilton's priors and a formula for each level, against SciPy; and the model without cluster effects."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcausal as jc
from jaxcausal.priors import Normal, Wishart
from jaxcausal.results.status import Status
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.models.clustered.covariance import WishartPrecision
from tests.support import clustered as reference

FRAME = reference.table([3, 1, 30, 5, 1, 8], levels=3)
SCALE = 0.3 * np.eye(4) + 0.1 * np.outer([1, -1, 0, 2], [1, -1, 0, 2])
PRIOR = jc.priors.chib_hamilton("ClusteredRoy", covariance=Normal(0.2, 0.6), cluster_precision=Wishart(5.5, SCALE))
MODEL, POOLED = (
    jc.ClusteredRoy(["y ~ x", "y ~ 1", "y ~ x"], "d ~ x + z", cluster="school", cluster_effects=effects, prior=PRIOR)
    for effects in (True, False)
)
DESIGN = MODEL.design(FRAME)
KERNEL, NAMES = MODEL.kernel(DESIGN), list(MODEL.parameter_ranges(DESIGN))


@jax.jit
def evaluate(theta):
    problem, _ = standardise_problem(KERNEL, *jax.tree.map(jnp.asarray, MODEL.task(DESIGN)))
    shared, pooled = KERNEL.split(theta)[0], POOLED.kernel(DESIGN)
    return {
        "reported": KERNEL.parameters(theta, problem.scaling),
        "likelihood": KERNEL.log_likelihood(theta, problem.data),
        "pooled": pooled.log_likelihood(theta[: pooled.size], problem.data),
        "prior": KERNEL.log_shared_prior(shared, problem.prior),
        "jacobian": jax.jacfwd(KERNEL.named)(shared, problem.scaling),
        "round trip": KERNEL.pack(KERNEL.unpack(theta)) - theta,
    }


def at(seed):
    found = jax.device_get(evaluate(0.5 * np.random.default_rng(seed).normal(size=KERNEL.size)))
    named, effects = KERNEL.split(found["reported"])
    return found, pd.Series(named, NAMES), effects


@given(st.integers(0, 2**32 - 1))
def test_both_likelihoods_are_those_of_quadrature(seed):
    found, named, effects = at(seed)
    assert "outcome1[x]" not in named
    for name, own in {"likelihood": effects, "pooled": 0 * effects}.items():
        expected = [reference.conditional(named, rows, own[None, :, key])[0] for key, rows in FRAME.groupby("school")]
        np.testing.assert_allclose(found[name], [*expected, 0, 0], rtol=1e-5)
    np.testing.assert_allclose(found["round trip"], 0, atol=1e-9)


@given(st.integers(0, 2**32 - 1))
def test_the_prior_is_normalised_on_the_ball_and_is_scipys_inverse_wishart(seed):
    found, named, _ = at(seed)
    sd, rho = named.filter(like="cluster_sd").to_numpy(), named.filter(like="rho").to_numpy()
    expected = (
        stats.norm(0, 10).logpdf(named.iloc[:8]).sum()
        + stats.lognorm(1).logpdf(named["cut[1|2]"])
        + stats.norm(0.2, 0.6).logpdf(rho).sum()
        - stats.ncx2(3, 3 * (0.2 / 0.6) ** 2).logcdf(1 / 0.6**2)
        + stats.invwishart(5.5, np.linalg.inv(SCALE)).logpdf(reference.covariance(named))
        + 4 * np.log(2 * np.prod(sd))  # from the covariance's entries to the sds and correlations
    )
    assert rho @ rho < 1
    assert found["prior"] == pytest.approx(expected + np.linalg.slogdet(found["jacobian"])[1], abs=1e-5)


def test_a_drawn_precision_has_the_wisharts_moments():
    law = WishartPrecision(5.5, np.linalg.cholesky(np.linalg.inv(SCALE)))
    keys = jax.random.split(jax.random.key(0), (2, 20_000, 1))
    root = np.asarray(jax.jit(jax.vmap(law.draw))({"sd": keys[0], "partial": keys[1]})["root"])
    precision, exact = np.linalg.inv(root @ root.mT), stats.wishart(5.5, SCALE)
    assert not np.triu(root, 1).any()
    assert (np.abs(precision.mean(axis=0) - exact.mean()) < 4 * np.sqrt(exact.var() / len(root))).all()
    np.testing.assert_allclose(precision.var(axis=0), exact.var(), rtol=0.08)


def test_a_padded_fit_has_the_same_mass_on_the_ball():
    found = jax.jit(lambda law: law.resolved(None).log_mass)(MODEL.choice(DESIGN)["rho"].as_data())
    each = np.diff(stats.norm(0.2, 0.6).cdf([-1, 1])).item()
    assert found == pytest.approx(stats.ncx2(3, 3 * (0.2 / 0.6) ** 2).logcdf(1 / 0.6**2) - 3 * np.log(each), abs=1e-5)


def test_draws_outside_the_ball_are_made_again():
    keys = [KERNEL.prior_keys(jax.random.key(0), attempt, None)["rho"] for attempt in (0, 1)]
    assert (keys[0] != keys[1]).all()


def test_simulated_outcomes_are_uncorrelated_only_under_the_papers_prior():
    named = dict.fromkeys(POOLED.parameter_ranges(DESIGN), 0.0) | {"cut[1|2]": 1, "rho0": 0.7, "rho2": -0.7}
    drawn = POOLED.simulate(pd.concat([FRAME] * 400, ignore_index=True), named)
    assert np.abs(drawn[["y_0", "y_1", "y_2"]].corr() - np.eye(3)).max(axis=None) < 4 / np.sqrt(len(drawn))
    # Two signs of normal errors with the correlation r have the correlation 2 asin(r) / pi.
    assert drawn["y_0"].corr(drawn["d"] > 0) == pytest.approx(2 * np.arcsin(0.7) / np.pi, abs=0.025)
    with pytest.raises(jc.SpecError, match="impossible under zero_covariance"):
        POOLED.simulate(FRAME, named | {"rho1": 0.5})


def test_a_trained_prior_keeps_the_wishart_and_learns_the_gap():
    generator = np.random.default_rng(0)
    covariance = np.linalg.inv(stats.wishart(80, SCALE).rvs(4000, generator))
    sd, (first, second) = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)), np.triu_indices(4, 1)
    others = np.r_[np.zeros(8), 2, 0, 0, 0] + 0.1 * generator.normal(size=(4000, 12))
    values = np.hstack([others, sd, covariance[:, first, second] / (sd[:, first] * sd[:, second])])
    posterior = jc.ClusteredRoyPosterior(MODEL, DESIGN, Status(), values[None], "hmc", 1.0, 0, 0)
    prior = jc.priors.training_sample(posterior, inflation=4)
    wishart, gap = prior.parameters["cluster_precision"], prior.parameters["gap[1]"]
    assert wishart.df == pytest.approx(80 / 4, rel=0.05)
    np.testing.assert_allclose(wishart.df * np.array(wishart.scale), 80 * SCALE, atol=0.5)
    assert dataclasses.astuple(gap) == pytest.approx((np.log(2), 2 * 0.1 / 2), abs=0.005)
    assert prior.zero_covariance
    assert jc.priors.Prior.from_json(json.loads(json.dumps(prior.to_json()))) == prior


@pytest.mark.parametrize("scale", [0, [1, 2], [[1, 2], [2, 1]], [[1, 0], [0.5, 1]], [[1, 0], [0]], "wide"])
def test_a_bad_scale_is_refused(scale):
    with pytest.raises(jc.SpecError, match="scale"):
        Wishart(5, scale)
