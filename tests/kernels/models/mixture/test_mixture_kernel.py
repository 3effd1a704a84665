"""The mixture's density, labelling and effects, against SciPy and brute-force simulation."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special, stats

import jaxcausal as jc
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.mcmc.adaptation import refit
from jaxcausal_kernels.mcmc.proposals import ModeMixture
from jaxcausal_kernels.models.mixture import labels
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.continuous import subjects as roy_subjects
from jaxcausal_kernels.models.selection.mixtures import effects, subjects
from tests.support import roy

FRAME = roy.simulate(48)
PARTS = np.array([[0.2, 0.5, 1, 2, 1, 3, 1.5, 0.8, 1.2, 0.7, -0.5], [-0.8, 0, 0.4, 0, 1, 4, 0.5, 1.5, 0.6, -0.4, 0.6]])
VALUES, PAIR = np.r_[PARTS.ravel(), 0.6, 0.4], family.roy_mixture((3, 2, 2), 2)
thetas = arrays(float, 35, elements=st.floats(-1, 1))


@functools.cache
def posed():
    """Three components: the kernel, and as functions of theta its expansion, log prior and reported vector."""
    model = jc.Roy(roy.OUTCOME, roy.TREATMENT, errors="mixture", components=3)
    design = model.design(FRAME)
    kernel = model.kernel(design)
    problem, _ = jax.jit(functools.partial(standardise_problem, kernel))(*model.task(design))
    return (
        kernel,
        jax.jit(lambda theta: kernel.expand_likelihood(theta, problem.data)),
        jax.jit(lambda theta: kernel.log_prior(theta, problem.prior)),
        jax.jit(lambda theta: kernel.parameters(theta, problem.scaling)),
    )


@given(thetas)
def test_the_likelihood_is_scipys_under_every_labelling(theta):
    kernel, expansion, log_prior, parameters = posed()
    parts, weights = kernel.parts(np.asarray(parameters(theta)))
    rows = special.logsumexp([roy.row_loglik(part, FRAME) for part in parts], b=weights[:, None], axis=0)
    for copy in kernel.relabellings @ theta:
        assert float(expansion(copy).value) == pytest.approx(rows.sum(), rel=1e-9)
        assert float(log_prior(copy)) == pytest.approx(float(log_prior(theta)))


def test_louiss_identity_matches_differences():
    expansion, theta = posed()[1], 0.5 * np.sin(np.arange(35))
    _, gradient, hessian = expansion(theta)
    np.testing.assert_allclose(gradient, roy.jacobian(lambda at: expansion(at).value, theta), atol=1e-6)
    np.testing.assert_allclose(hessian, roy.jacobian(lambda at: expansion(at).gradient, theta), atol=1e-5)


def test_the_default_prior_is_normalised():
    theta = 0.5 * np.sin(np.arange(35))
    parts, weights = theta[:33].reshape(3, 11), special.softmax(np.r_[theta[33:], 0])
    expected = stats.norm.logpdf(parts[:, :7], 0, 2.5).sum() + stats.norm.logpdf(parts[:, 7:9], 0, 2).sum()
    expected += np.log(0.75 / np.cosh(parts[:, 9:]) ** 4).sum()
    expected += stats.dirichlet.logpdf(weights, [2, 2, 2]) + np.log(weights).sum()
    assert float(posed()[2](theta)) == pytest.approx(expected)


def test_alignment_undoes_shuffles_that_no_single_sort_would():
    generator = np.random.default_rng(0)
    parts = 2 * np.eye(3, 5) + 0.25 * generator.normal(size=(300, 3, 5))
    log_weights = np.log([0.35, 0.33, 0.32]) + 0.1 * generator.normal(size=(300, 3))
    index = np.arange(300)[:, None], generator.permuted(np.tile(np.arange(3), (300, 1)), axis=1)
    order = jax.jit(labels.align)(parts[index], log_weights[index])
    assert (np.take_along_axis(index[1], np.asarray(order), axis=1) == [0, 1, 2]).all()


def test_gradients_reveal_a_normal_that_the_draws_have_not_reached():
    mean, precision = np.array([1.0, -2.0]), np.array([[4.0, 1.0], [1.0, 0.5]])
    theta = 3 * np.random.default_rng(0).normal(size=(20_000, 2))
    blank = ModeMixture(np.zeros(1), np.zeros((1, 2)), np.eye(2)[None], False)
    fitted, _ = jax.jit(refit)(blank, theta, np.zeros(len(theta), int), (mean - theta) @ precision)
    np.testing.assert_allclose(fitted.modes[0], mean, atol=0.01)
    np.testing.assert_allclose(fitted.roots[0] @ fitted.roots[0].T, precision, atol=0.01)


def population(parts, weights, nu=None, partial=0.0, count=400_000):
    """Rows simulated with NumPy, their true gains, and who would be treated at z = 0 and at z = 1."""
    generator = np.random.default_rng(1)
    x, z, u, own0, own1 = generator.normal(size=(5, count))
    noise = np.array([u, own0, partial * own0 + np.sqrt(1 - partial**2) * own1])
    noise /= 1 if nu is None else np.sqrt(generator.chisquare(nu, count) / nu)
    p, u = parts[generator.choice(len(parts), count, p=weights)].T, noise[0]
    y0, y1 = p[[3, 5]] + p[[4, 6]] * x + p[7:9] * (p[9:] * u + np.sqrt(1 - p[9:] ** 2) * noise[1:])
    d, low, high = (p[0] + p[1] * x + p[2] * at + u > 0 for at in (z, 0, 1))
    w = np.column_stack([np.ones(count), x, z])
    rows = {"w": w, "x0": w[:, :2], "x1": w[:, :2], "d": 1.0 * d, "y": np.where(d, y1, y0), "weight": w[:, 0]}
    return rows, y1 - y0, high & ~low, u


@pytest.mark.parametrize("observed", [True, False])
def test_effects_are_mean_gains_in_a_simulated_population(observed):
    rows, gain, complier, u = population(PARTS, [0.6, 0.4])
    groups = [gain, gain[rows["d"] > 0], gain[rows["d"] == 0], gain[complier], gain[np.abs(u - 0.8416) < 0.1]]
    rows |= {"w_low": rows["w"] * [1, 1, 0], "w_high": rows["w"] * [1, 1, 0] + [0, 0, 1]}
    rows = {name: array for name, array in rows.items() if observed or name != "d"}
    found = jax.jit(lambda r: (PAIR.effects(VALUES, r), effects.marginal_effects(PAIR, VALUES, r, np.r_[0.2])))(rows)
    for value, group in zip(np.concatenate(found), groups, strict=True):
        assert abs(value - group.mean()) < 4 * stats.sem(group)


@pytest.mark.parametrize("errors", ["t", "mixture"])
def test_drawn_gains_have_the_joint_law_of_the_true_ones(errors):
    if errors == "t":
        draw, values = (
            functools.partial(roy_subjects.draw_gains, family.roy((3, 2, 2), family.errors(True, 5.0))),
            PARTS[0],
        )
        rows, gain, *_ = population(PARTS[:1], [1], nu=5, partial=0.6, count=50_000)
    else:
        draw, values = functools.partial(subjects.draw_gains, PAIR), VALUES
        rows, gain, *_ = population(PARTS, [0.6, 0.4], partial=0.6, count=50_000)
    law = jax.device_get(jax.jit(draw)(jax.random.key(0), values, rows))
    drawn = law.centre + 0.6 * law.tilt + 0.8 * law.spread * np.random.default_rng(2).normal(size=gain.size)
    for cell in (rows["d"] == d for d in (0, 1)):
        for side in (rows["y"] < 2, rows["y"] > 3.5):
            assert stats.ks_2samp(drawn[cell & side], gain[cell & side]).pvalue > 1e-3
