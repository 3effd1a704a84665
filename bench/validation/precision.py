"""Each model's default sampler in float32 beside float64, from different seeds.

    python -m bench.validation.precision [MODEL ...] [--rows 100000]
    python -m bench.validation.precision --blocks [MODEL ...] [--rows 5000]     # the papers' samplers in float32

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
BLOCKS = {"roy": "reduced", "ordered": "nandram-chen", "clustered": "reduced"}
BLOCKS |= dict.fromkeys(("strata", "eligibility", "unconfounded"), "gibbs")


def moments(posterior: jc.Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each effect and parameter, and their Monte Carlo errors."""
    draws = np.dstack([*posterior.effect_draws().values(), *posterior.draws.values()])
    draws = draws[..., draws.std(axis=(0, 1)) > 0]
    both = np.dstack([draws, (draws - draws.mean(axis=(0, 1))) ** 2])
    return both.mean(axis=(0, 1)), diagnosed(both).mcse


def gap(first: jc.Posterior, second: jc.Posterior) -> float:
    (one, one_error), (two, two_error) = moments(first), moments(second)
    return float(np.max(np.abs(one - two) / np.hypot(one_error, two_error)))


def agrees(name: str, rows: int, blocks: bool) -> bool:
    model, frame = example(name, rows)
    options = {"sampler": BLOCKS[name], "draws": 2500} if blocks else {"draws": 250}
    single, double = model.sample(frame, seed=1, precision="float32", **options), model.sample(frame, draws=250)
    facts = [f"{each.sampler}, acceptance {each.acceptance:.2f}, ok {each.status.ok}" for each in (single, double)]
    print(f"{name:13} gap {gap(single, double):.1f}; float32: {facts[0]}; float64: {facts[1]}", flush=True)
    return gap(single, double) < LARGEST_GAP and (blocks or single.status.ok >= double.status.ok)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.FitWarning)
    papers = "--blocks" in sys.argv
    size = harness.option("--rows", 5000 if papers else 100_000)
    print(f"{size:,} rows, 4 chains of 250 draws" + ", and 2,500 of a paper's sampler" * papers)
    sys.exit(sum(not agrees(name, size, papers) for name in harness.chosen(BLOCKS if papers else EXAMPLES)))
