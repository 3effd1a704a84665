"""The clustered model's likelihood, prior and effects, against SciPy and simulation."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcausal as jc
from jaxcausal.priors import Beta, Gamma, Normal
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.models.clustered.effects import effects_by_cluster, predictions
from tests.support import clustered as reference

FRAME = reference.table([3, 1, 30, 5, 1, 8], levels=3)
PRIOR = {"coefficients": Normal(0.1, 2), "rho1": Beta(3, 1.5), "cluster_sd[outcome2]": Gamma(2, 3)}
MODEL = jc.ClusteredRoy("y ~ x", "d ~ x + z", cluster="school", prior=PRIOR)
DESIGN = MODEL.design(FRAME)
KERNEL, NAMES = MODEL.kernel(DESIGN), list(MODEL.parameter_ranges(DESIGN))
SEEDS = st.integers(0, 2**32 - 1)


@jax.jit
def evaluate(theta):
    problem, _ = standardise_problem(KERNEL, *jax.tree.map(jnp.asarray, MODEL.task(DESIGN)))
    shared, _ = KERNEL.split(theta)
    return {
        "reported": KERNEL.parameters(theta, problem.scaling),
        "likelihood": KERNEL.log_likelihood(theta, problem.data),
        "prior": KERNEL.log_shared_prior(shared, problem.prior),
        "jacobian": jax.jacfwd(KERNEL.named)(shared, problem.scaling),
        "round trip": KERNEL.pack(KERNEL.unpack(theta)) - theta,
    }


def at(seed):
    found = jax.device_get(evaluate(0.5 * np.random.default_rng(seed).normal(size=KERNEL.size)))
    named, effects = KERNEL.split(found["reported"])
    return found, pd.Series(named, NAMES), effects


@given(SEEDS)
def test_each_cluster_has_the_likelihood_that_quadrature_gives(seed):
    found, named, effects = at(seed)
    expected = [
        reference.conditional(named, rows, effects[None, :, school])[0] for school, rows in FRAME.groupby("school")
    ]
    np.testing.assert_allclose(found["likelihood"], [*expected, 0, 0], rtol=1e-5)
    np.testing.assert_allclose(found["round trip"], 0, atol=1e-9)


@given(SEEDS)
def test_the_prior_is_the_stated_one_times_the_jacobian(seed):
    found, named, _ = at(seed)
    sd, rho = named.filter(like="cluster_sd").to_numpy(), named.filter(like="rho").to_numpy()
    # The divisor is the integral of det R over all 4 x 4 correlation matrices.
    lkj = np.linalg.det(reference.covariance(named) / np.outer(sd, sd)) / (256 * np.pi**2 / 1125)
    expected = (
        stats.norm(0.1, 2).logpdf(named.iloc[:9]).sum()
        + stats.lognorm(1.5).logpdf(named["cut[1|2]"])
        + stats.beta([2, 3, 2], [2, 1.5, 2], -1, 2).logpdf(rho).sum()
        + stats.halfnorm.logpdf(sd[:3]).sum()
        + stats.gamma(2, scale=1 / 3).logpdf(sd[3])
        + np.log(lkj)
    )
    assert found["prior"] == pytest.approx(expected + np.linalg.slogdet(found["jacobian"])[1], abs=1e-8)


@pytest.mark.parametrize("new", [False, True])
def test_effects_and_predictions_match_simulated_people(new):
    found, named, effects = at(1)
    rows, generator, copies = dict(DESIGN.arrays), np.random.default_rng(0), 40_000
    if new:
        rows["group"] = np.full(len(FRAME), -1)
        effects = generator.multivariate_normal(np.zeros(4), reference.covariance(named), (copies, 1))
    else:
        effects = effects.T[FRAME["school"]]
    means = np.column_stack(
        [rows["w"] @ named.iloc[:3], *(reference.outcome_index(named, k, FRAME["x"]) for k in range(3))]
    )
    latent = means + effects + generator.normal(size=(copies, len(FRAME), 4))
    outcomes, level = (latent[..., 1:] > 0).mean(axis=0).T, np.digitize(latent[..., 0], [0, named["cut[1|2]"]])
    gains = outcomes[[1, 2, 2]] - outcomes[[0, 0, 1]]
    average, by_row, by_cluster = tables(found["reported"], rows)
    shares = [(level == rank).mean(axis=0) for rank in (1, 2)]
    tolerance = 4.5 * np.sqrt(0.5 / copies)
    np.testing.assert_allclose(by_row, np.vstack([outcomes, shares, gains]), atol=tolerance)
    np.testing.assert_allclose(average, gains.mean(axis=1), atol=tolerance / 2)
    if not new:
        expected = pd.DataFrame(gains.T).groupby(FRAME["school"]).mean().to_numpy().ravel()
        np.testing.assert_allclose(by_cluster, expected, atol=tolerance)


@jax.jit
def tables(reported, rows):
    by_cluster = effects_by_cluster(KERNEL, reported, rows, jnp.arange(6))
    return KERNEL.effects(reported, rows), predictions(KERNEL, reported, rows), by_cluster


@pytest.mark.slow
def test_padding_is_standard_normal_and_changes_nothing_else():
    exact = dataclasses.replace(KERNEL, fixed_rho=(0.3, 0.0, -0.5))
    padded = dataclasses.replace(exact, columns=(4, 4), clusters=16, padded=True, holdable=True)
    rows = dict(DESIGN.arrays)
    wide = rows | {name: np.pad(rows[name], ((0, 0), (0, 4 - rows[name].shape[1]))) for name in "wx"}
    wide["rho_held"] = np.array(exact.fixed_rho)

    @functools.partial(jax.jit, static_argnums=0)
    def evaluate(model, rows, choice, theta):
        problem, flags = standardise_problem(model, rows, choice, None)
        penalty = model.log_shared_penalty(model.split(theta)[0], problem._replace(prior=None))
        reported = model.parameters(theta, problem.scaling)
        same = reported, model.starts(problem.data, None)[0], model.effects(reported, rows)
        return model.log_density(theta, problem), *same, flags, penalty, model.shared.mask(problem.data)

    theta, laws = (
        np.sin(1.0 + np.arange(padded.size)) / 2,
        {name: law.as_data() for name, law in padded.choice().items()},
    )
    density, reported, start, averages, flags, penalty, mask = jax.device_get(evaluate(padded, wide, laws, theta))
    real = np.r_[mask, np.tile(np.arange(16) < exact.clusters, 4)]
    expected = jax.device_get(evaluate(exact, rows, exact.choice(), theta[real]))
    assert density == pytest.approx(expected[0] + stats.norm.logpdf(theta[~real]).sum())
    assert penalty == pytest.approx(-np.sum(theta[: mask.size][~mask] ** 2) / 2)
    np.testing.assert_allclose(reported[real], expected[1])
    np.testing.assert_allclose(start[mask], expected[2], atol=1e-8)
    np.testing.assert_allclose(averages, expected[3])
    assert flags == expected[4] and not start[~mask].any()
