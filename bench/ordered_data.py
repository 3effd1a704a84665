"""The data sets of the ordered model's benchmarks, each with its outcome and treatment formulas."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

CUTS = ([0, 0.318, 0.636, 0.953], [0, 0.304, 0.609, 0.913])
COVARIATES = "female + age + black + hispanic + hsdegree + everwkd + haschild"


def table1(n: int = 5000, seed: int = 0) -> tuple[pd.DataFrame, str, str]:
    """The design of Li and Tobias's Table 1, drawn with NumPy."""
    rng = np.random.default_rng(seed)
    w = rng.normal(size=n)
    u, e0, e1 = rng.multivariate_normal(np.zeros(3), [[1, 0.7, 0.9], [0.7, 1, 0.6], [0.9, 0.6, 1]], n).T
    y = np.where(w + u > 0, np.searchsorted(CUTS[1], 0.913 + e1), np.searchsorted(CUTS[0], 0.477 + e0))
    return pd.DataFrame({"y": y + 1, "d": (w + u > 0).astype(int), "w": w}), "y ~ 1", "d ~ w"


def jobcorps(outcome: str = "health48") -> tuple[pd.DataFrame, str, str]:
    """The National Job Corps Study, from the folder that JAXCAUSAL_DATA names."""
    frame = pd.read_csv(Path(os.environ["JAXCAUSAL_DATA"]) / "jobcorps.csv")
    return frame, f"{outcome} ~ {COVARIATES}", f"trainy1 ~ {COVARIATES} + assignment"
