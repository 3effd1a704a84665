"""Time and peak memory of `fit(method="matching")` as the rows grow.

python -m bench.speed.matching [--covariates]

Matching on the propensity fails above 1 GB, or if its time grows faster than n log n. Matching on covariates
fails if 400,000 rows by 5 covariates take over 30 s, compilation included.
The memory is that of the whole process: Python, the libraries, the data, and compiling unless that is cached.
"""

from bench.speed import harness  # isort: skip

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


def seconds_on_covariates(title: str, covariates: pd.DataFrame) -> float:
    rng, terms = np.random.default_rng(1), " + ".join(covariates.columns)
    index = covariates.select_dtypes("number").pipe(lambda x: (x - x.mean()) / x.std()).sum(axis=1)
    d = 1 * (rng.logistic(size=len(index)) < index / 3)
    frame = covariates.assign(d=d, y=index + d + rng.normal(size=len(index)))
    begin = harness.clock()
    fit = jc.Unconfounded(f"y ~ {terms}", f"d ~ {terms}", match_on="covariates").fit(frame, "matching")
    taken, effect = harness.clock() - begin, fit.effects().loc["ATE"]
    print(f"{len(frame):8,} rows, {title}: {taken:.1f} s; ATE {effect.estimate:.3f} ({effect.se:.3f}), truly 1")
    print(f"{'':9}status: {', '.join(fit.status.codes) or 'clean'}")
    return taken


def on_covariates() -> None:
    """The second table has the shape of the first, so its time has no compilation."""
    rng, rows = np.random.default_rng(0), SIZES[1]
    normal = pd.DataFrame(rng.normal(size=(rows, 5))).add_prefix("x")
    tables = {
        "5 normal covariates": normal,
        "5 covariates of 12 values each": pd.DataFrame(rng.integers(12, size=(rows, 5))).add_prefix("x"),
        "4 normal covariates and 10 levels": normal.assign(x4=pd.Categorical(rng.integers(10, size=rows))),
    }
    slowest = max(seconds_on_covariates(*each) for each in tables.items())
    seconds_on_covariates("20 normal covariates", pd.DataFrame(rng.normal(size=(SIZES[0], 20))).add_prefix("x"))
    sys.exit(int(slowest > 30))


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    if "--covariates" in sys.argv:
        on_covariates()
    large = seconds(SIZES[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    small = seconds(SIZES[0])
    expected = SIZES[1] * np.log(SIZES[1]) / (SIZES[0] * np.log(SIZES[0]))
    print(f"time grew {large / small:.1f}x (n log n: {expected:.1f}x); peak memory {peak:.2f} GB")
    # The larger size outgrows the processor's caches, so allow half as much again.
    sys.exit(int(peak > 1 or large / small > 1.5 * expected))


if __name__ == "__main__":
    main()
