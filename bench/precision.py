"""Each model's default sampler in float32 beside float64, from different seeds.

    python -m bench.precision [MODEL ...] [--rows 100000]

The gap is the largest difference in a mean or an sd, of an effect or a parameter, in Monte Carlo standard errors.
"""

from bench import harness  # isort: skip

import sys
import warnings

import numpy as np
import pandas as pd

import jaxcausal as jc
from bench.examples import EXAMPLES, example

LARGEST_GAP = 4.0


def gap(first: jc.Posterior, second: jc.Posterior) -> float:
    one, two = (pd.concat([each.effects(), each.summary()]).query("se > 0") for each in (first, second))
    means = (one.estimate - two.estimate) / np.hypot(one.mcse, two.mcse)
    sds = np.log(one.se / two.se) / np.sqrt((1 / one.ess_tail + 1 / two.ess_tail) / 2)
    return float(np.max(np.abs([means, sds])))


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
