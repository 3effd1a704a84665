"""A Gibbs sampler composed of jaxcausal's blocks and BlackJAX's HMC, and Geweke's test that it is right.

The model is a heteroskedastic ordered probit with four categories. A latent outcome is

    z = x'beta + sigma exp(delta w) e,    e ~ N(0, 1),

and y counts the cutpoints below z. As in Nandram and Chen (1996), the first cutpoint is 0 and the last is 1,
so the gaps between them sum to 1. The prior is beta ~ N(0.5, I), 1 / sigma^2 ~ Gamma(4, 1), delta ~ N(0, 0.5^2),
and uniform gaps.
"""

from typing import NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

from jaxcausal import kernels

ROWS, CATEGORIES = 20, 4
W = np.linspace(-1.5, 1.5, ROWS)
X = np.column_stack([np.ones(ROWS), np.cos(np.arange(ROWS))])


class Parameters(NamedTuple):
    beta: jax.Array
    sigma: jax.Array
    delta: jax.Array
    gaps: jax.Array


class State(NamedTuple):
    position: Parameters


def draw_prior(key):
    keys = jax.random.split(key, 4)
    beta, delta = 0.5 + jax.random.normal(keys[0], (2,)), 0.5 * jax.random.normal(keys[1])
    gaps = kernels.gamma(keys[2], jnp.ones(CATEGORIES - 2))
    return Parameters(beta, kernels.gamma(keys[3], 4.0) ** -0.5, delta, gaps / gaps.sum())


def cutpoints(gaps):
    # The outer bounds are far, not infinite, so that the gradient in delta is finite.
    return jnp.concatenate([jnp.array([-1e6, 0]), jnp.cumsum(gaps), jnp.array([1e6])])


def latent_law(p):
    """The mean and the standard deviation of each row's z."""
    return X @ p.beta, p.sigma * jnp.exp(p.delta * W)


def simulate(key, p):
    mean, sd = latent_law(p)
    return jnp.searchsorted(cutpoints(p.gaps), mean + sd * jax.random.normal(key, (ROWS,))) - 1


def bounds(p, y):
    """The interval of each row's e that its category shows."""
    (mean, sd), cuts = latent_law(p), cutpoints(p.gaps)
    return (cuts[y] - mean) / sd, (cuts[y + 1] - mean) / sd


def log_likelihood(p, y):
    return jnp.sum(kernels.log_normal_mass(*bounds(p, y)))


def moved(key, move, position):
    """One step of a block. The other blocks have moved since its last step, so its state is made afresh."""
    return move.step(key, move.init(position))[0].position


def update_collapsed(key, p, y):
    """Move the gaps by our step and then delta by BlackJAX's, both with z integrated out."""
    gap_key, delta_key = jax.random.split(key)
    counts = jnp.bincount(y, length=CATEGORIES)[1:-1]
    step = kernels.nandram_chen(lambda gaps: log_likelihood(p._replace(gaps=gaps), y), counts)
    p = p._replace(gaps=moved(gap_key, step, p.gaps))
    hmc = blackjax.hmc(lambda delta: log_likelihood(p._replace(delta=delta), y) - 2 * delta**2, 0.15, jnp.ones(1), 3)
    return p._replace(delta=moved(delta_key, hmc, p.delta))


def draw_latent(key, p, y):
    mean, sd = latent_law(p)
    return mean + sd * kernels.truncated_normal(key, *bounds(p, y))


def update_regression(key, p, z):
    """Given z, beta and sigma have conjugate laws."""
    beta_key, sigma_key = jax.random.split(key)
    precision = latent_law(p)[1] ** -2
    step = kernels.conjugate_coefficients(X, z, prior_mean=0.5, prior_precision=1.0, precision=precision)
    beta = moved(beta_key, step, p.beta)
    step = kernels.conjugate_scale((z - X @ beta) * jnp.exp(-p.delta * W), shape=4.0, rate=1.0)
    return p._replace(beta=beta, sigma=moved(sigma_key, step, p.sigma))


def sweep(key, p, y):
    """One iteration. z must be drawn after the steps that integrate it out."""
    keys = jax.random.split(key, 3)
    p = update_collapsed(keys[0], p, y)
    return update_regression(keys[2], p, draw_latent(keys[1], p, y))


def prior_invariance(key, sweep, replicates=2000, chains=2, iterations=10):
    """The largest z score of Geweke's test. A right sampler seldom passes 4.

    Parameters from the prior are an exact posterior draw for the data that they generate. A right sampler
    keeps them so. Hence no function of them changes in mean between the start of a chain and its end.
    """

    def features(p):
        values = jnp.hstack([p.beta - 0.5, jnp.log(2 * p.sigma), p.delta, p.gaps[0] - 0.5])
        return jnp.append(values, jnp.outer(values, values)[np.triu_indices(values.size)])

    def replicate(key):
        prior_key, data_key, run_key = jax.random.split(key, 3)
        truth = draw_prior(prior_key)
        y = simulate(data_key, truth)
        gibbs = kernels.Move(
            init=lambda position, rng_key=None: State(position),
            step=lambda key, state: (State(sweep(key, state.position, y)), None),
        )
        starts = jax.tree.map(lambda leaf: jnp.stack([leaf] * chains), truth)
        ends = kernels.run_chains(run_key, gibbs, starts, draws=1, warmup=iterations - 1, chunk=iterations).positions
        return jax.vmap(jax.vmap(features))(ends).mean(axis=(0, 1)) - features(truth)

    change = np.asarray(jax.jit(jax.vmap(replicate))(jax.random.split(key, replicates)))
    return np.max(np.abs(change.mean(axis=0)) / change.std(axis=0, ddof=1)) * np.sqrt(replicates)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(f"The largest z score of Geweke's test is {prior_invariance(jax.random.key(0), sweep):.1f}.")
