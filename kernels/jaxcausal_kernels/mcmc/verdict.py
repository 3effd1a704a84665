"""Whether a run can be trusted. Each rule reads a run's own diagnostics, on the host, for a whole batch."""

import numpy as np

from jaxcausal_kernels.mcmc.summary import Run


def _total(run: Run) -> int:
    return run.theta.shape[-3] * run.theta.shape[-2]


def r_hat_limit(total: int) -> float:
    """1.01 (Vehtari et al. 2021), widened for short runs, where the R-hat of exact draws often passes it."""
    return float(np.clip(1 + 40 / total, 1.01, 1.05))


def ess_floor(total: int) -> float:
    """400, or a tenth of a short run, and never under 100."""
    return float(np.clip(total / 10, 100, 400))


def mixed(run: Run) -> np.ndarray:
    """R-hat, bulk and tail ESS all pass, and at most one move in 500 diverged."""
    total, diagnostics = _total(run), run.diagnostics
    ess = np.minimum(diagnostics.ess_bulk, diagnostics.ess_tail)
    passed = (np.asarray(diagnostics.r_hat) < r_hat_limit(total)) & (ess >= ess_floor(total))
    return passed.all(axis=-1) & (np.asarray(run.faults) <= total / 500)


def even(run: Run) -> np.ndarray:
    """No proposal outweighs the rest so far that the chain may have missed others like it.

    A point with w times the mean weight holds a chain for about w iterations.
    """
    efficiency, largest = map(np.asarray, run.weights)
    return (efficiency > 0.3) & (largest < 30)


def disagreement(run: Run, reference: Run) -> np.ndarray:
    """Whether two runs differ, in some mean or sd, by both a tenth of an sd and four standard errors."""

    def estimates(run: Run) -> tuple[np.ndarray, np.ndarray]:
        mean, sd, kurtosis = map(np.asarray, run.moments)
        variance = sd**2 / np.asarray(run.diagnostics.ess_bulk)
        return np.stack([mean, sd]), np.stack([variance, variance * (kurtosis - 1) / 4])

    with np.errstate(all="ignore"):
        (own, own_error), (other, other_error) = estimates(run), estimates(reference)
        differs = np.abs(own - other) > np.maximum(0.1 * other[1], 4 * np.sqrt(own_error + other_error))
    # Only a masked quantity has an infinite effective sample size.
    return np.any(differs & ~np.isinf(run.diagnostics.ess_bulk), axis=(0, -1))
