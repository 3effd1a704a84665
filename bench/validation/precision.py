"""Each model's default sampler in float32 beside float64, from different seeds.

    python -m bench.validation.precision [MODEL ...] [--rows 100000]

The gap is the largest difference in a mean or a variance, of an effect or a parameter, in Monte Carlo standard errors.
"""

from bench.speed import harness  # isort: skip

import sys
import warnings

import numpy as np

import jaxcausal as jc
from bench.data.examples import EXAMPLES, example
from jaxcausal.engine.sampling import diagnosed

LARGEST_GAP = 4.0


def moments(posterior: jc.Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each effect and parameter, and their Monte Carlo errors."""
    draws = np.dstack([*posterior.effect_draws().values(), *posterior.draws.values()])
    draws = draws[..., draws.std(axis=(0, 1)) > 0]
    both = np.dstack([draws, (draws - draws.mean(axis=(0, 1))) ** 2])
    return both.mean(axis=(0, 1)), diagnosed(both).mcse


def gap(first: jc.Posterior, second: jc.Posterior) -> float:
    (one, one_error), (two, two_error) = moments(first), moments(second)
    return float(np.max(np.abs(one - two) / np.hypot(one_error, two_error)))


def agrees(name: str, rows: int) -> bool:
    model, frame = example(name, rows)
    try:
        single = model.sample(frame, draws=250, seed=1, precision="float32")
    except jc.SpecError as refusal:
        print(f"{name:13} {refusal}")
        return True
    double = model.sample(frame, draws=250)
    facts = [f"{each.sampler}, acceptance {each.acceptance:.2f}, ok {each.status.ok}" for each in (single, double)]
    print(f"{name:13} gap {gap(single, double):.1f}; float32: {facts[0]}; float64: {facts[1]}", flush=True)
    return gap(single, double) < LARGEST_GAP and single.status.ok >= double.status.ok


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.FitWarning)
    size = harness.option("--rows", 100_000)
    print(f"{size:,} rows, 4 chains of 250 draws")
    sys.exit(sum(not agrees(name, size) for name in harness.chosen(EXAMPLES)))
