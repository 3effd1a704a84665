"""ESS a second on Chib and Greenberg's design, beside NumPyro's NUTS on the same posterior.

python -m bench.speed.unconfounded [--gibbs] [--all-cores]

It gives the least ESS over the parameters, and the ATE's. NUTS starts at the mode, in coordinates whitened by the
curvature there, which is off its clock. It fails if the ATE's ratio is below 10.
"""

from bench.speed import harness  # isort: skip

import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.results.estimand import at_draws
from jaxcausal.study.designs.chib_greenberg import chib_greenberg

TERMS = "l1 + l2 + l3 + s(w1) + s(w2)"
MODEL = jc.Unconfounded(f"y ~ {TERMS}", f"d ~ {TERMS}")


def simulated() -> pd.DataFrame:
    return pd.DataFrame(jax.device_get(jax.jit(lambda key: chib_greenberg(key).columns)(jax.random.key(0))))


def speeds(frame: pd.DataFrame, run: Callable[[int], Any], repeats: int, reported: Any = np.asarray) -> list[Any]:
    """The speed in the least ESS, and in the ATE's, from the same runs."""
    design, runs = MODEL.design(frame), []

    def keep(result: Any) -> np.ndarray:
        runs.append(reported(result))
        return runs[-1]

    least = harness.measure(run, repeats, keep)
    ate = harness.measure(
        lambda seed: at_draws(MODEL.effects(design), MODEL.kernel(design), runs[seed])[..., :1], len(runs) - 1
    )
    return [least, least._replace(ess=ate.ess, r_hat=ate.r_hat)]


def own(frame: pd.DataFrame, sampler: str = "auto", repeats: int = 5) -> list[harness.Speed]:
    return speeds(frame, lambda seed: MODEL.sample(frame, seed=seed, shapes="exact", sampler=sampler).values, repeats)


def nuts(frame: pd.DataFrame) -> list[harness.Speed]:
    density = MODEL.log_density(frame)
    scale = np.linalg.inv(np.linalg.cholesky(-jax.jit(jax.hessian(density))(density.initial)))

    def reported(white: np.ndarray) -> np.ndarray:
        return np.stack(list(density.constrain(density.initial + white @ scale).values()), axis=-1)

    run = harness.numpyro_nuts(
        lambda white: density(density.initial + white @ scale), np.zeros(len(scale)), warmup=250, dense=False
    )
    return speeds(frame, run, 2, reported)


def race() -> harness.Race:
    frame = simulated()
    return harness.Race(MODEL, frame, own(frame)[0], nuts(frame)[0])


RACES = {"unconfounded": race}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    frame = simulated()
    found = {"auto": own(frame), "NUTS": nuts(frame)} | (
        {"gibbs": own(frame, "gibbs", 1)} if "--gibbs" in sys.argv else {}
    )
    for k, quantity in enumerate(["least", "ATE"]):
        for name, pair in found.items():
            print(f"  {quantity:5} {name:5} {pair[k]}  ratio {pair[k].rate / found['NUTS'][k].rate:.1f}x")
    sys.exit(int(found["auto"][1].rate < 10 * found["NUTS"][1].rate))


if __name__ == "__main__":
    main()
