"""Least bulk ESS a second of the default mixture sampler, beside NumPyro's NUTS on the same density.

    python -m bench.speed.mixture [mixture] [t] [--all-cores]

The least is over the effects and the relabelled parameters. NUTS starts at the best mode; the time to find
that mode counts against jaxcausal alone.

The mixture's data are 2,000 rows from two components, which the fast path serves. Its fall-back, `modes+hmc`, takes
about as long as NUTS, and several times longer where a component is nearly empty.
"""

from bench.speed import harness  # isort: skip

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np

import jaxcausal as jc
from bench.data.mixture_data import OUTCOME, TREATMENT, simulated

CASES = ("mixture", "t")


def quantities(posterior: jc.Posterior) -> np.ndarray:
    return np.dstack([posterior.values, *posterior.effect_draws().values()])


def race(case: str) -> harness.Race:
    model, frame = jc.Roy(OUTCOME, TREATMENT, errors="mixture"), simulated(case)
    ours = harness.measure(lambda seed: model.sample(frame, seed=seed, shapes="exact"), 5, quantities)
    posterior, density = model.sample(frame), model.log_density(frame)

    def of_theta(theta: Any) -> np.ndarray:
        return quantities(dataclasses.replace(posterior, values=np.dstack(list(density.constrain(theta).values()))))

    peer = harness.measure(harness.numpyro_nuts(density, density.initial), 1, of_theta)
    return harness.Race(model, frame, ours, peer)


RACES = {"mixture": functools.partial(race, "mixture")}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in harness.chosen(CASES):
        _, _, ours, peer = race(name)
        print(f"{name} data\n  jaxcausal {ours}\n  NUTS      {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)


if __name__ == "__main__":
    main()
