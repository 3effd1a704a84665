"""The effect's ESS a second on Chib and Greenberg's design, beside NumPyro's NUTS on the same posterior.

python -m bench.unconfounded_speed [--gibbs] [--all-cores]

NUTS starts at the mode, in coordinates whitened by the curvature there, which is off its clock.
"""

from bench import harness  # isort: skip

import sys
import warnings

import jax
import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.results.estimand import at_draws
from jaxcausal.study.designs.chib_greenberg import chib_greenberg

TERMS = "l1 + l2 + l3 + s(w1) + s(w2)"


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    frame = pd.DataFrame(jax.device_get(jax.jit(lambda key: chib_greenberg(key).columns)(jax.random.key(0))))
    model = jc.Unconfounded(f"y ~ {TERMS}", f"d ~ {TERMS}")
    design, density = model.design(frame), model.log_density(frame)

    def effect(values: np.ndarray) -> np.ndarray:
        return at_draws(model.effects(design), model.kernel(design), values)[..., :1]

    print(harness.setting())
    speeds = {}
    for sampler in ["auto"] + ["gibbs"] * ("--gibbs" in sys.argv):
        repeats = 3 if sampler == "auto" else 1
        speeds[sampler] = harness.measure(
            lambda seed, name=sampler: model.sample(frame, seed=seed, sampler=name).values, repeats, effect
        )
        print(f"  {sampler:6} {speeds[sampler]}", flush=True)
    scale = np.linalg.inv(np.linalg.cholesky(-jax.jit(jax.hessian(density))(density.initial)))

    def effect_of_white(white: np.ndarray) -> np.ndarray:
        return effect(np.stack(list(density.constrain(density.initial + white @ scale).values()), axis=-1))

    nuts = harness.numpyro_nuts(
        lambda white: density(density.initial + white @ scale), np.zeros(len(scale)), warmup=250, dense=False
    )
    peer = harness.measure(nuts, 1, effect_of_white)
    print(f"  NUTS   {peer}  ratio {speeds['auto'].rate / peer.rate:.1f}x")


if __name__ == "__main__":
    main()
