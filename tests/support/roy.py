"""A simulated Roy data set, and the model's likelihood written with SciPy alone."""

import numpy as np
import pandas as pd
from scipy import stats

OUTCOME, TREATMENT = "y ~ x", "d ~ x + z"


def simulate(n=500, rho=(0.3, -0.5), instrument=1.0, nu=None, seed=0):
    generator = np.random.default_rng(seed)
    x, z, u, own0, own1 = generator.normal(size=(5, n))
    if nu is not None:
        u, own0, own1 = np.array([u, own0, own1]) / np.sqrt(generator.chisquare(nu, n) / nu)
    d = 0.2 + 0.5 * x + instrument * z + u > 0
    y0 = 2 + x + 0.8 * (rho[0] * u + np.sqrt(1 - rho[0] ** 2) * own0)
    y1 = 3 + 1.5 * x + 1.2 * (rho[1] * u + np.sqrt(1 - rho[1] ** 2) * own1)
    return pd.DataFrame({"y": np.where(d, y1, y0), "d": d.astype(int), "x": x, "z": z})


def row_loglik(values, frame):
    """At (gamma, beta0, beta1, sigma0, sigma1, rho0, rho1), and nu if there is one more value."""
    y, d, x, z = (frame[name].to_numpy() for name in "ydxz")
    values = np.asarray(values)
    sigma, rho = values[7 + d], values[9 + d]
    r = (y - values[3 + 2 * d] - values[4 + 2 * d] * x) / sigma
    eta = (2 * d - 1) * (values[0] + values[1] * x + values[2] * z + rho * r) / np.sqrt(1 - rho**2)
    if len(values) == 11:
        return stats.norm.logpdf(r) - np.log(sigma) + stats.norm.logcdf(eta)
    nu = values[11]
    return stats.t.logpdf(r, nu) - np.log(sigma) + stats.t.logcdf(eta * np.sqrt((nu + 1) / (nu + r**2)), nu + 1)


def jacobian(function, point, step=1e-5):
    """Central differences, along a new last axis."""
    steps = step * np.eye(len(point))
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in steps], axis=-1)
