"""Least bulk ESS a second of the default OrderedRoy sampler, beside NumPyro's NUTS and the Nandram-Chen sampler.

    python -m bench.speed.ordered [table1] [jobcorps] [nuts] [nuts-quadrature] [nandram-chen] [--quick] [--all-cores]

NUTS runs on jaxcausal's own density, with equal rows merged, from its mode. It runs again on the same merged rows
with the rectangles that its users would write, by Gauss-Legendre quadrature. `--quick` gives the peers one chain.

A gradient of jaxcausal's density costs little more than its value, which favours NUTS.
"""

from bench.speed import harness  # isort: skip

import functools
import itertools
import sys
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

import jaxcausal as jc
from bench.data import ordered_data
from jaxcausal.runtime.batches import stack, standardise_batch, unstack

CASES = {"table1": ordered_data.table1, "jobcorps": ordered_data.jobcorps}
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(12)


def by_quadrature(model: jc.OrderedRoy, frame: Any) -> Any:
    """The same log posterior density, to quadrature's accuracy near the mode."""
    design = model.design(frame)
    kernel = model.kernel(design)
    data, prior, _ = unstack(standardise_batch(kernel, stack([model.task(model.condensed(design))]))[0], 0)

    def log_density(theta: Any) -> Any:
        indices, rest = kernel.indices(theta, data)
        (lower, upper), h = kernel.outcome.interval(data, indices[1:]), (2 * data.d - 1) * indices[0]
        angles = jnp.arcsin(jnp.tanh(rest)) * np.array([1, -1])
        sines = jnp.sin(angles[:, None, None] * (POINTS[:, None] + 1) / 2)
        angle, sine, scale = (jnp.where(data.d > 0, each[1], each[0]) for each in (angles, sines, 1 / (1 - sines**2)))
        x = jnp.clip(jnp.stack([lower, upper]), -9, 9)
        # Drezner and Wesolowsky's integral over the correlation, with the 12 points that Genz uses up to 0.75.
        terms = jnp.exp(((x * h)[:, None] * sine - (x * x + h * h)[:, None] / 2) * scale)
        cdf = ndtr(x) * ndtr(h) + angle * (WEIGHTS @ terms) / (4 * np.pi)
        return jnp.log(jnp.maximum(cdf[1] - cdf[0], 1e-300)) @ data.weight + kernel.log_prior(theta, prior)

    return log_density


def nuts(model: jc.OrderedRoy, frame: Any, chains: int, own: bool = True) -> harness.Speed:
    ours = model.log_density(frame)
    target = ours if own else by_quadrature(model, frame)
    assert own or abs(jax.jit(target)(ours.initial) - ours(ours.initial)) < 1e-3
    run = harness.numpyro_nuts(target, ours.initial, chains)
    return harness.measure(run, 1, lambda theta: np.stack(list(ours.constrain(theta).values()), axis=-1))


def gibbs(model: jc.OrderedRoy, frame: Any, chains: int) -> harness.Speed:
    return harness.measure(lambda seed: model.sample(frame, chains, 4000, seed, "nandram-chen").values, 1)


PEERS: dict[str, Any] = {"nuts": nuts, "nuts-quadrature": functools.partial(nuts, own=False), "nandram-chen": gibbs}


def race(case: str, peer: str = "nuts", chains: int = 4) -> harness.Race:
    frame, *formulas = CASES[case]()
    model = jc.OrderedRoy(*formulas)
    ours = harness.measure(lambda seed: model.sample(frame, seed=seed, shapes="exact").values, 3)
    return harness.Race(model, frame, ours, PEERS[peer](model, frame, chains))


RACES = {
    f"ordered_{case}{suffix}": functools.partial(race, case, peer)
    for case in CASES
    for suffix, peer in (("", "nuts"), ("_by_hand", "nuts-quadrature"))
}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for case, name in itertools.product(harness.chosen(CASES), harness.chosen(PEERS)):
        *_, ours, peer = race(case, name, 1 if "--quick" in sys.argv else 4)
        print(f"{case}\n  {'jaxcausal':16} {ours}\n  {name:16} {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)


if __name__ == "__main__":
    main()
