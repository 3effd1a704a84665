"""Time and peak memory of `fit(method="matching")` as the rows grow. It fails above 1 GB or faster than n log n.

python -m bench.unconfounded_matching

The memory is that of the whole process: Python, the libraries, the data, and compiling unless that is cached.
"""

from bench import harness  # isort: skip

import resource
import sys
import warnings

import numpy as np
import pandas as pd

import jaxcausal as jc

SIZES = (50_000, 400_000)


def seconds(rows: int) -> float:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "c"])
    frame["d"] = 1 * (rng.logistic(size=rows) < frame.sum(axis=1) / 2)
    frame["y"] = frame.sum(axis=1) + rng.normal(size=rows)
    model, times = jc.Unconfounded("y ~ a + b + c", "d ~ a + b + c"), []
    for _ in range(3):
        begin = harness.clock()
        fit = model.fit(frame, "matching")
        times.append(harness.clock() - begin)
    effect = fit.effects().loc["ATE"]
    print(
        f"{rows:8,} rows: {min(times):.2f} s, first call {times[0]:.1f} s; ATE {effect.estimate:.3f} ({effect.se:.3f})"
    )
    return min(times)


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    large = seconds(SIZES[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    small = seconds(SIZES[0])
    expected = SIZES[1] * np.log(SIZES[1]) / (SIZES[0] * np.log(SIZES[0]))
    print(f"time grew {large / small:.1f}x (n log n: {expected:.1f}x); peak memory {peak:.2f} GB")
    # The larger size outgrows the processor's caches, so allow half as much again.
    sys.exit(int(peak > 1 or large / small > 1.5 * expected))


if __name__ == "__main__":
    main()
