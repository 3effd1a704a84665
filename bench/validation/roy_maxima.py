"""How often global ML misses a higher interior maximum that Newton's method finds from one of 169 starts.

python -m bench.validation.roy_maxima [t] [awkward]

A run has 200 tables of 500 rows, with a weak or useless instrument. Nearly half of the normal ones have several
maxima. With `t`, the errors are Student's with 5 degrees of freedom, which the fit estimates.

With `awkward`, it has 400 tables of 500 rows and 100 of 3,000, with instruments of every strength. Three in four have
errors that are skewed, heavy-tailed, bimodal or of unequal variance. The seeds are not those that tuned the search.
"""

import sys
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from jax import Array

import jaxcausal as jc
from bench.data import roy_data
from jaxcausal.runtime.batches import float64, stack, standardise_batch
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.optimize.maxima import polish, rank
from jaxcausal_kernels.optimize.spline import lattice
from tests.support.roy import awkward

REPLICATES = 100


def exhaustive(model: Model, problem: Problem) -> Array:
    starts = model.starts(problem.data, lattice(np.linspace(-2.4, 2.4, 13), 2))
    peaks, distinct, boundary = rank(model, polish(model, problem, starts))
    return peaks.value.max(where=distinct & ~boundary, initial=-np.inf)


def check(label: str, model: jc.Roy, frames: Iterable[pd.DataFrame]) -> None:
    gaps, several = [], 0
    for frame in frames:
        fit = model.fit(frame)
        kernel = model.kernel(fit.design)
        with float64():
            problems, _ = standardise_batch(kernel, stack([model.task(fit.design, with_prior=False)]))
            gaps.append(float(batched(exhaustive, kernel)(problems)[0]) - fit.loglik)
        several += len(fit.modes) > 1
    missed = sum(gap > 1e-4 for gap in gaps)
    print(f"{label}: {several} of {len(gaps)} have several maxima; {missed} missed", end="")
    print(f", by at most {max(*gaps, 0):.3f} log units", flush=True)


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    nu = 5 if "t" in sys.argv else None
    model = jc.Roy("y ~ x0 + x1 + x2", "d ~ x0 + x1 + x2 + z", errors="t" if nu else "normal")
    if "awkward" in sys.argv:
        for rows, count in ((500, 4 * REPLICATES), (3000, REPLICATES)):
            check(f"{rows} rows", model, (awkward(seed, rows) for seed in range(count)))
        return
    for instrument in (0.0, 0.15):
        frames = (roy_data.simulated(500, instrument, seed=seed, nu=nu)[0] for seed in range(REPLICATES))
        check(f"instrument {instrument}", model, frames)


if __name__ == "__main__":
    main()
