"""Performance measures and their Monte Carlo standard errors (Morris, White and Crowther 2019, table 6).

The truth differs between replicates, so every measure of spread is one of the errors, estimate less truth.
"""

import math

import numpy as np
import pandas as pd

MEASURES = ("bias", "rmse", "coverage", "empirical_se", "model_se", "length", "rejection", "median_bias")
COLUMNS = (
    *("estimator", "estimand", "truth", "replicates", "failed"),
    *MEASURES,
    *("flagged", "no_interval"),
    *(f"{name}_mcse" for name in MEASURES),
)
"""The columns of the table that follow the cell's keys."""
DESCRIPTION = ("estimator", "estimand", "replicates", "failed", "mean_estimate", "empirical_se", "mean_estimate_mcse")
"""Those of the table of statistics."""

Measure = tuple[float, float]


def _mean(values: np.ndarray) -> Measure:
    count = len(values)
    return values.mean() if count else math.nan, values.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan


def _root_mean_square(values: np.ndarray) -> Measure:
    square, error = _mean(values**2)
    return math.sqrt(square), error / (2 * math.sqrt(square)) if square else error


def _share(hits: np.ndarray) -> Measure:
    share = _mean(hits)[0]
    return share, math.sqrt(share * (1 - share) / max(len(hits), 1))


def _sd(values: np.ndarray) -> Measure:
    if len(values) < 2:
        return math.nan, math.nan
    return values.std(ddof=1), values.std(ddof=1) / math.sqrt(2 * (len(values) - 1))


def _median(values: np.ndarray) -> Measure:
    """Its error comes from the order statistics two binomial sds to either side, whatever the law."""
    if len(values) < 5:
        return float(np.median(values)) if len(values) else math.nan, math.nan
    low, middle, high = np.quantile(values, 0.5 + np.array([-1, 0, 1]) / math.sqrt(len(values)))
    return middle, (high - low) / 4


def description(fits: pd.DataFrame) -> dict[str, float]:
    """The mean and the sd of a statistic, from its rows of `replicates()`."""
    values = fits["estimate"].to_numpy()[~fits["failed"].to_numpy()]
    (mean, error), counts = _mean(values), {"replicates": len(fits), "failed": len(fits) - len(values)}
    return counts | {"mean_estimate": mean, "empirical_se": _sd(values)[0], "mean_estimate_mcse": error}


def performance(fits: pd.DataFrame) -> dict[str, float]:
    """The measures of one estimator of one estimand in one cell, from its rows of `replicates()`.

    A fit with an estimate counts for bias and spread, whatever its status. Only those with a standard
    error count for `model_se`, and only those with an interval for coverage, length and rejection.
    """
    kept = ~fits["failed"].to_numpy()
    truth, estimate, se, lower, upper, ok = (
        fits[name].to_numpy()[kept] for name in ("truth", "estimate", "se", "lower", "upper", "ok")
    )
    error, bounded = estimate - truth, ~np.isnan(lower) & ~np.isnan(upper)
    with np.errstate(over="ignore", invalid="ignore"):
        measures = {
            "bias": _mean(error),
            "rmse": _root_mean_square(error),
            "coverage": _share(((lower <= truth) & (truth <= upper))[bounded]),
            "empirical_se": _sd(error),
            "model_se": _root_mean_square(se[np.isfinite(se)]),
            "length": _mean((upper - lower)[bounded]),
            "rejection": _share(((lower > 0) | (upper < 0))[bounded]),
            "median_bias": _median(error),
        }
    return {
        "truth": fits["truth"].mean(),
        "replicates": len(fits),
        "failed": int((~kept).sum()),
        "flagged": int((~ok).sum()),
        "no_interval": int((~bounded).sum()),
        **{name: pair[0] for name, pair in measures.items()},
        **{f"{name}_mcse": pair[1] for name, pair in measures.items()},
    }
