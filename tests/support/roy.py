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


def awkward(seed, n):
    """A table that Roy's assumptions may not fit, with an instrument of any strength, for "y ~ x0 + x1 + x2"."""
    generator = np.random.default_rng(seed)
    instrument = generator.choice([0, 0.15, 0.3, 0.6, 1, 1, 2])
    rho = generator.uniform(-0.9, 0.9, 2) * generator.choice([0.2, 1, 1])
    x, z = generator.normal(size=(n, 3)), generator.normal(size=n)
    if generator.random() < 0.4:
        z = 2.0 * (z > generator.uniform(-1, 1)) - 1
    if generator.random() < 0.3:
        x[:, 0], x[:, 1] = np.exp(x[:, 0]) / 2, x[:, 1] > 0.7
    u = generator.normal(size=n)
    shapes = {
        "normal": lambda e, sign: e,
        "skewed": lambda e, sign: np.expm1((a := sign * generator.uniform(0.1, 0.6)) * e) / a,
        "lognormal": lambda e, sign: sign * np.exp(sign * e),
        "t": lambda e, sign: e / np.sqrt(generator.chisquare(4, n) / 4),
        "bimodal": lambda e, sign: e + sign * 3 * (generator.random(n) < generator.uniform(0.1, 0.5)),
        "outliers": lambda e, sign: e + sign * generator.uniform(4, 12) * (generator.random(n) < 0.005),
        "unequal": lambda e, sign: e * np.exp(0.4 * z * sign),
    }
    shape = shapes[generator.choice(["normal", *shapes])]

    def error(rho):
        return shape(rho * u + np.sqrt(1 - rho**2) * generator.normal(size=n), generator.choice([-1, 1]))

    index = x.sum(axis=1) / 3**0.5
    d = generator.uniform(0, 1) * index + instrument * z + generator.uniform(-0.7, 0.7) + u > 0
    y = np.where(d, 1 + 1.5 * index + error(rho[1]), index + error(rho[0]))
    return pd.DataFrame(x).add_prefix("x").assign(z=z, d=d.astype(int), y=y)


def row_loglik(values, frame, covariates=("x",)):
    """At (gamma, beta0, beta1, sigma0, sigma1, rho0, rho1), and nu if there is one more value."""
    y, d, z = (frame[name].to_numpy() for name in "ydz")
    x = np.column_stack([np.ones(len(y)), *(frame[name] for name in covariates)])
    k = x.shape[1]
    gamma, beta0, beta1, sigma, rho, more = np.split(np.asarray(values), np.cumsum([k + 1, k, k, 2, 2]))
    sigma, rho = sigma[d], rho[d]
    r = (y - np.where(d, x @ beta1, x @ beta0)) / sigma
    eta = (2 * d - 1) * (x @ gamma[:-1] + gamma[-1] * z + rho * r) / np.sqrt(1 - rho**2)
    if not more.size:
        return stats.norm.logpdf(r) - np.log(sigma) + stats.norm.logcdf(eta)
    nu = more[0]
    return stats.t.logpdf(r, nu) - np.log(sigma) + stats.t.logcdf(eta * np.sqrt((nu + 1) / (nu + r**2)), nu + 1)


def jacobian(function, point, step=1e-5):
    """Central differences, along a new last axis."""
    steps = step * np.eye(len(point))
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in steps], axis=-1)
