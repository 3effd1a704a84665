"""How often global ML misses a higher interior maximum that Newton's method finds from one of 169 starts.

python -m bench.validation.roy_maxima [t]

With `t`, the errors are Student's with 5 degrees of freedom, which the fit estimates.

Each run has 200 tables of 500 rows, with a weak or useless instrument. Nearly half of the normal ones have several
maxima.
"""

import sys
import warnings

import numpy as np
from jax import Array

import jaxcausal as jc
from bench.data import roy_data
from jaxcausal.runtime.batches import float64, stack, standardise_batch
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.optimize.maxima import polish, rank
from jaxcausal_kernels.optimize.spline import lattice

REPLICATES = 100


def exhaustive(model: Model, problem: Problem) -> Array:
    starts = model.starts(problem.data, lattice(np.linspace(-2.4, 2.4, 13), 2))
    peaks, distinct, boundary = rank(model, polish(model, problem, starts))
    return peaks.value.max(where=distinct & ~boundary, initial=-np.inf)


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    student = "t" in sys.argv
    for instrument in (0.0, 0.15):
        gaps, several = [], 0
        for seed in range(REPLICATES):
            frame, outcome, treatment = roy_data.simulated(500, instrument, seed=seed, nu=5 if student else None)
            model = jc.Roy(outcome, treatment, errors="t" if student else "normal")
            fit = model.fit(frame)
            kernel = model.kernel(fit.design)
            with float64():
                problems, _ = standardise_batch(kernel, stack([model.task(fit.design, with_prior=False)]))
                gaps.append(float(batched(exhaustive, kernel)(problems)[0]) - fit.loglik)
            several += len(fit.modes) > 1
        missed = sum(gap > 1e-4 for gap in gaps)
        print(f"instrument {instrument}: {several} of {REPLICATES} have several maxima; {missed} missed", end="")
        print(f", by at most {max(*gaps, 0):.3f} log units")


if __name__ == "__main__":
    main()
