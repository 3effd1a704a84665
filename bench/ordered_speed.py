"""Least bulk ESS a second of the default OrderedRoy sampler, beside NumPyro's NUTS and the Nandram-Chen sampler.

    python -m bench.ordered_speed [table1] [jobcorps] [--quick] [--all-cores]

NUTS runs on jaxcausal's own density, with equal rows merged, from its mode. It runs again on the same merged rows
with the rectangles that its users would write, by Gauss-Legendre quadrature. `--quick` gives the peers one chain,
which leaves their rates alone.
"""

from bench import harness  # isort: skip

import sys
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

import jaxcausal as jc
from bench import ordered_data
from jaxcausal.engine.batches import pose_batch, stack, unstack
from jaxcausal_kernels.models.ordered import density

CASES = {"table1": ordered_data.table1, "jobcorps": ordered_data.jobcorps}
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(12)


def by_quadrature(model: jc.OrderedRoy, frame: Any) -> Any:
    """The same log posterior density, to quadrature's accuracy near the mode."""
    design = model.design(frame)
    kernel = model.kernel(design)
    data, prior, _ = unstack(pose_batch(kernel, stack([model.task(model.condensed(design))]))[0], 0)

    def log_density(theta: Any) -> Any:
        indices, rest = density.indices_at(kernel, theta, data)
        lower, upper, h, _ = density.rectangles(kernel, data, indices, rest, rest)
        angles = jnp.arcsin(jnp.tanh(rest)) * np.array([1, -1])
        sines = jnp.sin(angles[:, None, None] * (POINTS[:, None] + 1) / 2)
        angle, sine, scale = (jnp.where(data.d > 0, each[1], each[0]) for each in (angles, sines, 1 / (1 - sines**2)))
        x = jnp.clip(jnp.stack([lower, upper]), -9, 9)
        # Drezner and Wesolowsky's integral over the correlation, with the 12 points that Genz uses up to 0.75.
        terms = jnp.exp(((x * h)[:, None] * sine - (x * x + h * h)[:, None] / 2) * scale)
        cdf = ndtr(x) * ndtr(h) + angle * (WEIGHTS @ terms) / (4 * np.pi)
        return jnp.log(jnp.maximum(cdf[1] - cdf[0], 1e-300)) @ data.weight + kernel.log_prior(theta, prior)

    return log_density


def compare(name: str, chains: int) -> None:
    frame, *formulas = CASES[name]()
    model = jc.OrderedRoy(*formulas)
    ours, on_ours = harness.against_nuts(model, frame, chains=chains)
    print(f"{name}\n  jaxcausal          {ours}", flush=True)

    def show(label: str, peer: harness.Speed) -> None:
        print(f"  {label} {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)

    show("NUTS, our density ", on_ours)
    own, plain = model.log_density(frame), by_quadrature(model, frame)
    assert abs(plain(own.initial) - own(own.initial)) < 1e-3
    run = harness.numpyro_nuts(plain, own.initial, chains)
    show("NUTS, quadrature  ", harness.measure(run, 1, lambda x: np.stack(list(own.constrain(x).values()), -1)))
    options = {"chains": chains, "draws": 4000, "sampler": "nandram-chen"}
    show("Nandram-Chen      ", harness.measure(lambda seed: model.sample(frame, seed=seed, **options).values, 1))


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in [word for word in sys.argv[1:] if word in CASES] or CASES:
        compare(name, 1 if "--quick" in sys.argv else 4)


if __name__ == "__main__":
    main()
