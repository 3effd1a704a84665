"""Least bulk ESS a second in the forms of Stata's `etregress` and `biprobit`, beside NumPyro's NUTS.

    python -m bench.speed.common_arms [etregress] [biprobit] [--all-cores]

NUTS runs on each posterior as its users would write it, on whitened designs and with none of our kernels.
"""

from bench.speed import harness  # isort: skip

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, ndtr

import jaxcausal as jc
from bench.data import roy_data

POINTS, WEIGHTS = np.polynomial.legendre.leggauss(12)


def etregress(y: np.ndarray, sign: np.ndarray, index: Array, mean: Array, rest: Array) -> Array:
    """The log likelihood, and the prior of log sigma. `rest` holds log sigma and atanh rho."""
    residual = ((y - y.mean()) / y.std() - mean) * jnp.exp(-rest[0])
    margin = sign * (index * jnp.cosh(rest[1]) + residual * jnp.sinh(rest[1]))
    return jnp.sum(log_ndtr(margin) - residual**2 / 2 - rest[0]) - rest[0] ** 2 / 8


def biprobit(y: np.ndarray, sign: np.ndarray, index: Array, mean: Array, rest: Array) -> Array:
    """The log likelihood, by Drezner and Wesolowsky's integral over the correlation. `rest` holds atanh rho."""
    h, k, both, angle = sign * index, (2 * y - 1) * mean, sign * (2 * y - 1), jnp.arcsin(jnp.tanh(rest[0]))
    sine = jnp.sin(angle * (POINTS[:, None] + 1) / 2)
    terms = jnp.exp((index * mean * sine - (h * h + k * k) / 2) / (1 - sine**2))
    return jnp.sum(jnp.log(jnp.maximum(ndtr(h) * ndtr(k) + both * angle * (WEIGHTS @ terms) / (4 * np.pi), 1e-300)))


def race(likelihood: Callable[..., Array], n: int = 2000) -> harness.Race:
    frame, *formulas = roy_data.simulated(n, rho=(0.4, 0.4))
    binary = likelihood is biprobit
    frame = frame.assign(y=1 * (frame["y"] > 0.5)) if binary else frame
    model = (jc.OrderedRoy if binary else jc.Roy)(*formulas, common_slopes=True, common_errors=True)
    ours = harness.measure(lambda seed: model.sample(frame, seed=seed, shapes="exact").values, 9)
    posterior = model.sample(frame, shapes="exact")

    w, x, y, d = (posterior.design.arrays[name] for name in ("w", "x0", "y", "d"))
    to_gamma, to_beta = (np.linalg.inv(np.linalg.cholesky(m.T @ m / n)).T for m in (w, x))
    white_w, white_x = w @ to_gamma, np.column_stack([1 - d, d, (x @ to_beta)[:, 1:]])
    cuts = np.cumsum([white_w.shape[1], white_x.shape[1]])

    def log_density(theta: Array) -> Array:
        gamma, beta, rest = jnp.split(theta, cuts)
        prior = -jnp.sum(theta[: cuts[1]] ** 2) / (2 * 2.5**2) - 4 * jnp.log(jnp.cosh(rest[-1]))
        return likelihood(y, 2 * d - 1, white_w @ gamma, white_x @ beta, rest) + prior

    def same_posterior(theta: np.ndarray) -> np.ndarray:
        rho, own = np.tanh(theta[..., -1]), posterior.draws["rho"]
        assert abs(rho.mean() - own.mean()) < 0.15 * own.std() and abs(rho.std() / own.std() - 1) < 0.1
        return theta

    peer = harness.numpyro_nuts(log_density, np.zeros(cuts[1] + 2 - binary))
    return harness.Race(model, frame, ours, harness.measure(peer, 1, same_posterior))


RACES = {each.__name__: functools.partial(race, each) for each in (etregress, biprobit)}


def main() -> None:
    print(harness.setting())
    for name in harness.chosen(RACES):
        *_, ours, peer = RACES[name]()
        print(f"{name}\n  jaxcausal {ours}\n  NUTS      {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)


if __name__ == "__main__":
    main()
