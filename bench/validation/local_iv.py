"""Coverage of local IV's 95% intervals, the size and power of its test, and how often its statuses are raised.

python -m bench.validation.local_iv [REPLICATES]

Exits 1 if, where the curve's form is right, an interval covers under 92% or the test rejects over 8% of flat curves.

Each table has 2,000 rows. The designs are skewed errors with a marginal effect that is a parabola, the like in 100
villages, and normal errors, whose marginal effect neither curve can match. `Roy` is fitted to the first for contrast.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import jaxcausal as jc
from jaxcausal.study.designs import Replicate

SHOWN = ["estimator", "estimand", "replicates", "failed", "bias", "rmse", "coverage"]
CURVES = {"degree 2": {"model": "LocalIV"}, "spline": {"model": "LocalIV", "degree": "spline"}}


def villages(rng: np.random.Generator, slope: float = -2.0, shock: float = 0.5) -> Replicate:
    """100 villages of 20, which share the instrument and a shock to the outcome. The errors are skewed."""
    village = np.arange(2000) // 20
    x, v, (z, common) = rng.normal(size=2000), rng.random(2000), rng.normal(size=(2, 100))[:, village]
    d = 1 * (v < ndtr(x / 2 + z))
    y = x - v + shock * common + d * (1 + slope * (v - 0.5)) + rng.exponential(size=2000)
    defaults = {"model": "LocalIV", "outcome": "y ~ x", "treatment": "d ~ x + z"}
    return Replicate(pd.DataFrame({"y": y, "d": d, "x": x, "z": z, "village": village}), {"ATE": 1.0}, defaults)


def coverage(title: str, design: dict, estimators: dict, replicates: int, estimands: list | None = None) -> float:
    result = jc.Study(design, estimators, replicates, seed=1, estimands=estimands).run()
    table = result.table()
    print(f"\n{title}\n{table[SHOWN].round(3).to_string(index=False)}\n{result.problems()}", flush=True)
    return table["coverage"].min()


def main() -> int:
    replicates = int(sys.argv[1]) if sys.argv[1:] else 1000
    warnings.simplefilter("ignore", jc.FitWarning)
    skewed, grouped = {"name": "local_iv"}, {"name": villages}
    least = min(
        coverage("A parabola", skewed, CURVES, replicates, ["ATE", "ATT", "ATU", "mte[p^2]"]),
        coverage("Villages", grouped, {"clustered": {"cluster": "village"}}, replicates),
    )
    coverage("A parabola, bootstrapped", skewed, {"bootstrap": {"cov": "bootstrap"}}, replicates // 5)
    coverage("A parabola, taken as normal", skewed, {"Roy": {"model": "Roy", "method": "ml"}}, replicates // 5)
    coverage("Normal errors", {"name": "roy", "n": 2000}, CURVES, replicates)
    rejected = {}
    for slope, count in [(0.0, replicates), (-2.0, replicates // 5)]:
        tables = [villages(np.random.default_rng(seed), slope, 0.0).columns for seed in range(count)]
        fits = jc.LocalIV("y ~ x", "d ~ x + z").fit_many(tables)
        rejected[slope] = np.mean([fit.selection_test().p_value < 0.05 for fit in fits])
        print(f"With a slope of {slope:g}, the test rejects in {rejected[slope]:.1%} of {count}")
    return int(least < 0.92 or rejected[0.0] > 0.08)


if __name__ == "__main__":
    sys.exit(main())
