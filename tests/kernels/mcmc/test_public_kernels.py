"""`jaxcausal.kernels`: each move against a law that is known, and every example in its documentation."""

import doctest
import inspect
import re

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcausal as jc
from jaxcausal import kernels
from tests.support.tutorials import run_page

KEY = jax.random.key(0)
COUNT = 4000


def ends(move, start, steps):
    """The last positions of independent chains, and whether any move was a fault."""
    chains = kernels.run_chains(
        KEY, move, jnp.stack([jnp.asarray(start)] * 8).repeat(COUNT // 8, 0), steps, warmup=0, chunk=steps
    )
    assert not chains.info.fault.any()
    return np.asarray(chains.positions[:, -1])


def assert_follows(draws, cdf):
    assert stats.kstest(draws, cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", kernels.__all__)
def test_a_name_is_documented_and_its_example_runs(name):
    member = vars(kernels)[name]
    text = inspect.getdoc(member)
    listed = re.findall(r"\w+", " ".join(re.findall(r"^[a-z_,* ]+$", text, re.M)))
    order = sorted if inspect.isclass(member) else list  # a block lists its inherited fields together
    assert order(listed) == order(inspect.signature(member).parameters)
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert not failed
    assert attempted or inspect.isclass(member)


def test_the_page_runs():
    page = run_page("guides/own-sampler.md")
    # The logarithm of a Gamma(a) variable has the mean digamma(a).
    np.testing.assert_allclose(page["chains"].positions.mean(axis=(0, 1)), stats.loggamma.mean([3, 8]), atol=0.06)


@pytest.mark.parametrize("prior", [np.array([[2.0, 0.9], [0.9, 1.0]]), np.array([3.0, 0.5]), 0.0])
def test_coefficients_follow_their_conjugate_law(prior):
    x, y, w = np.column_stack([np.ones(5), np.arange(5)]), np.sin(range(5)), np.array([1, 2, 0, 0.5, 3])
    matrix, mean = prior if np.ndim(prior) == 2 else prior * np.eye(2), np.array([1.0, -2.0])
    covariance = np.linalg.inv(matrix + x.T * w @ x)
    centre = covariance @ (matrix @ mean + x.T * w @ y)
    draws = ends(kernels.conjugate_coefficients(x, y, prior_precision=prior, prior_mean=mean, precision=w), mean, 1)
    for contrast in np.array([[1, 0], [0, 1], [1, 3]]):
        assert_follows(draws @ contrast, stats.norm(centre @ contrast, np.sqrt(contrast @ covariance @ contrast)).cdf)


def test_a_law_that_does_not_exist_is_a_fault():
    move = kernels.conjugate_coefficients(np.zeros((5, 2)), np.ones(5), prior_precision=0)
    state, info = move.step(KEY, move.init(np.array([1, 2])))
    assert info.fault and state.position.tolist() == [1, 2]


def test_a_scale_follows_its_law_under_a_conjugate_prior_and_under_another():
    errors = np.array([0.3, -1.2, 2.0, 0.7])
    draws = ends(kernels.conjugate_scale(errors, shape=3, rate=2), 1.0, 1)
    assert_follows(draws**-2, stats.gamma(5, scale=1 / (2 + errors @ errors / 2)).cdf)
    grid = np.linspace(0.01, 15, 6000)
    mass = integrate.cumulative_trapezoid(np.exp(-2 * grid - errors @ errors / grid**2 / 2) / grid**4, grid, initial=0)
    draws = ends(kernels.conjugate_scale(errors, shape=0.5, rate=0.1, log_prior=lambda sigma: -2 * sigma), 1.0, 25)
    assert_follows(draws, lambda sigma: np.interp(sigma, grid, mass / mass[-1]))


def test_the_tailored_step_follows_a_skewed_law():
    move = kernels.tailored_t(lambda x: jnp.sum(5 * x - jnp.exp(x)), np.zeros(1))
    assert_follows(ends(move, np.ones(1), 25)[:, 0], stats.loggamma(5).cdf)


def test_the_nandram_chen_step_follows_a_dirichlet_law():
    counts = np.array([2, 9, 4])
    draws = ends(kernels.nandram_chen(lambda gaps: counts @ jnp.log(gaps), counts), np.full(3, 1 / 3), 60)
    for gap, count in zip(draws.T, counts, strict=True):
        assert_follows(gap, stats.beta(count + 1, 17 - count).cdf)


@pytest.mark.slow
def test_the_profile_sampler_weighs_two_modes_in_each_of_a_batch_of_targets():
    def draws(share):
        def log_density(x):
            parts = jnp.log(jnp.array([share, 1 - share])) - (x[1] - jnp.array([-1, 1])) ** 2 / (2 * 0.4**2)
            return jax.nn.logsumexp(parts) - (x[0] - x[1] ** 2) ** 2 / 2

        move = kernels.profile_sampler(log_density, jnp.zeros(2), [1])
        return kernels.run_chains(KEY, move, jnp.zeros((COUNT, 2)), 1, warmup=29, chunk=30).positions[:, 0]

    shares = np.array([0.2, 0.6])
    for share, (free, site) in zip(shares, np.asarray(jax.jit(jax.vmap(draws))(shares)).mT, strict=True):
        assert_follows(site, lambda z, p=share: p * stats.norm.cdf(z, -1, 0.4) + (1 - p) * stats.norm.cdf(z, 1, 0.4))
        assert_follows(free - site**2, stats.norm.cdf)


def test_our_driver_runs_blackjaxs_moves_and_its_driver_runs_ours():
    def log_density(x):
        return -jnp.sum((x - 2) ** 2) / 2

    told, start = [], jnp.zeros((4, 1))
    theirs = blackjax.mala(log_density, 0.8)
    chains = kernels.run_chains(KEY, theirs, start, 600, warmup=100, progress=lambda *counts: told.append(counts))
    assert chains.positions.shape == (4, 600, 1) and told == [(250, 750), (500, 750), (750, 750)]
    ours = kernels.tailored_t(log_density, start[0])
    _, (states, info) = blackjax.util.run_inference_algorithm(KEY, ours, 2400, initial_position=start[0])
    assert info.acceptance_rate.mean() > 0.9
    assert [chains.positions.mean(), states.position.mean()] == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernels.conjugate_coefficients(np.ones((2, 5)), np.ones(5), prior_precision=1), "a row for each"),
        (lambda: kernels.conjugate_scale(np.ones((3, 1)), shape=1, rate=1), "must be a vector"),
        (lambda: kernels.tailored_t(jnp.sum, 0.0), "must be a vector"),
        (lambda: kernels.nandram_chen(jnp.sum, np.ones(1)), "four categories"),
        (lambda: ends(kernels.nandram_chen(jnp.sum, np.ones(4)), np.ones(2) / 2, 1), "inner categories"),
        (lambda: kernels.profile_sampler(jnp.sum, np.ones(4), [0, 2]), "adjacent"),
        (lambda: kernels.profile_sampler(jnp.sum, np.ones(2), [0, 1]), "must leave"),
        (lambda: kernels.profile_sampler(jnp.sum, np.ones(2), [-1]), "from 0 to 1"),
        (lambda: kernels.run_chains(KEY, None, 1.0), "leading axis"),
        (lambda: kernels.run_chains(KEY, None, np.ones(2), draws=0), "draws=0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.SpecError, match=message):
        call()
