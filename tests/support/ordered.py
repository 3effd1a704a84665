"""Data and exact values for the ordered model: the design of Li and Tobias's Table 1."""

import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.results.status import Status

TINY = pd.DataFrame({"w": np.linspace(-1.5, 1.5, 8), "d": [0, 1, 1, 0, 1, 0, 0, 1], "y": [1, 2, 3, 4, 1, 2, 3, 4]})
CUTS = {"cut0[2|3]": 0.318, "cut0[3|4]": 0.636, "cut0[4|5]": 0.953}
CUTS |= {"cut1[2|3]": 0.304, "cut1[3|4]": 0.609, "cut1[4|5]": 0.913}
TRUTH = {"treatment[Intercept]": 0, "treatment[w]": 1, "outcome0[Intercept]": 0.477, "outcome1[Intercept]": 0.913}
TRUTH |= CUTS | {"rho0": 0.7, "rho1": 0.9}
PARTIAL = -0.096374

REFERENCE = pd.DataFrame(
    {
        "mean": [-0.0058, 1.0141, 0.4646, 0.96, 0.3186, 0.6374, 0.9554, 0.3049, 0.6145, 0.9245, 0.6848, 0.8663],
        "sd": [0.0201, 0.0262, 0.0283, 0.046, 0.0162, 0.0231, 0.0292, 0.0266, 0.0329, 0.037, 0.0306, 0.0152],
    },
    list(TRUTH),
)
"""The posterior under the paper's prior whose log likelihood is 5,000 times its expectation, by importance sampling."""


def at_values(model, frame, values):
    """An estimate that holds these values, with unit covariance times 1e-4."""
    design = model.design(frame)
    vector = np.array([values[name] for name in model.parameter_ranges(design)], float)
    return jc.OrderedRoyEstimate(
        model, design, Status(), "ml", "hessian", vector, 0.01 * np.eye(vector.size), np.nan, np.nan, None
    )


def table1(n=5000, seed=0):
    """The design of Li and Tobias's Table 1, drawn with NumPy."""
    cuts = [[0, *(value for name, value in CUTS.items() if name.startswith(f"cut{arm}"))] for arm in (0, 1)]
    rng = np.random.default_rng(seed)
    w = rng.normal(size=n)
    u, e0, e1 = rng.multivariate_normal(np.zeros(3), [[1, 0.7, 0.9], [0.7, 1, 0.6], [0.9, 0.6, 1]], n).T
    y = np.where(w + u > 0, np.searchsorted(cuts[1], 0.913 + e1), np.searchsorted(cuts[0], 0.477 + e0))
    return pd.DataFrame({"y": y + 1, "d": (w + u > 0).astype(int), "w": w}), "y ~ 1", "d ~ w"
