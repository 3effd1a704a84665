"""Least bulk ESS a second of the default samplers of CensoredRoy and CountRoy, beside NumPyro's NUTS.

    python -m bench.speed.limited [censored] [count] [--chains 1] [--all-cores]

NUTS starts at the mode, on a likelihood that is written by hand with none of our kernels. Its coordinates and its prior
are ours. For the Tobit it parts the rows ahead of time, and takes Genz's 12 nodes for the censored ones alone. For the
count it takes the 24 Gauss-Hermite nodes that are Stata's default, which are enough for these small counts.
"""

from bench.speed import harness  # isort: skip

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr, logsumexp, ndtr
from jax.scipy.stats import norm

import jaxcausal as jc
from bench.data.examples import example
from jaxcausal.runtime.batches import stack, standardise_batch, unstack

ROWS = 2000


def censored_by_hand(values: Any, data: Any) -> Any:
    points, weights = np.polynomial.legendre.leggauss(12)
    sign, treated, exact = 2 * data.d - 1, data.d > 0, data.beyond == 0

    def own(pair: Any, rows: np.ndarray) -> Any:
        return jnp.where(treated[rows], pair[1, ..., None], pair[0, ..., None])

    def standardised(rows: np.ndarray) -> tuple[Any, Any]:
        e = (data.y[rows] - values.beta @ data.x[:, rows]) * own(1 / values.sigma, rows)
        return e, sign[rows] * (values.gamma @ data.w[:, rows])

    (e, h), rho = standardised(exact), values.rho * np.array([-1, 1])
    margin = (h + own(rho, exact) * e) * own(1 / jnp.sqrt(1 - rho**2), exact)
    seen = log_ndtr(margin) + norm.logpdf(e) - own(jnp.log(values.sigma), exact) - data.log_scale
    (e, h), angle = standardised(~exact), -jnp.arcsin(rho)
    sine = jnp.sin(angle[:, None] * (points + 1) / 2)
    terms = jnp.exp((e * h * own(sine, ~exact) - (e * e + h * h) / 2) * own(1 / (1 - sine**2), ~exact))
    floored = ndtr(e) * ndtr(h) + own(angle, ~exact) * (weights @ terms) / (4 * np.pi)
    return seen @ data.weight[exact] + jnp.log(jnp.maximum(floored, 1e-300)) @ data.weight[~exact]


def count_by_hand(values: Any, data: Any) -> Any:
    points, weights = np.polynomial.hermite_e.hermegauss(24)
    e, sigma, rho = points[:, None], *(jnp.where(data.d > 0, each[1], each[0]) for each in (values.sigma, values.rho))
    log_rate = values.beta @ data.x + data.offset + np.log(np.maximum(data.y, 1)) + sigma * e
    margin = (2 * data.d - 1) / jnp.sqrt(1 - rho**2) * (values.gamma @ data.w + rho * e)
    terms = data.y * log_rate - jnp.exp(log_rate) + log_ndtr(margin) + np.log(weights / weights.sum())[:, None]
    return (logsumexp(terms, axis=0) - gammaln(data.y + 1)) @ data.weight


def race(name: str, by_hand: Callable[[Any, Any], Any]) -> harness.Race:
    model, frame = example(name, ROWS)
    design, density = model.design(frame), model.log_density(frame)
    kernel = model.kernel(design)
    data, prior, _ = jax.device_get(unstack(standardise_batch(kernel, stack([model.task(design)]))[0], 0))

    def target(theta: Any) -> Any:
        return by_hand(kernel.unpack(theta), data) + kernel.log_prior(theta, prior)

    assert abs(jax.jit(target)(density.initial) - density(density.initial)) < 1e-3
    ours = harness.measure(lambda seed: model.sample(frame, seed=seed, shapes="exact").values, 3)
    run = harness.numpyro_nuts(target, density.initial, harness.option("--chains", 1))
    peer = harness.measure(run, 1, lambda theta: np.stack(list(density.constrain(theta).values()), axis=-1))
    return harness.Race(model, frame, ours, peer)


RACES = {
    "censored": functools.partial(race, "censored", censored_by_hand),
    "count": functools.partial(race, "count", count_by_hand),
}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in harness.chosen(RACES):
        *_, ours, peer = RACES[name]()
        print(f"{name}\n  jaxcausal {ours}\n  NUTS      {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)


if __name__ == "__main__":
    main()
