"""Check the log likelihoods that `to_arviz` exports against SciPy, in cases too slow to compile for the tests."""

import dataclasses
import sys

import numpy as np
import pandas as pd
from scipy import special, stats

import jaxcausal as jc
from jaxcausal.results.likelihood import pointwise

generator = np.random.default_rng(0)


def table(n: int) -> pd.DataFrame:
    x, z, u, e = generator.normal(size=(4, n))
    return pd.DataFrame({"x": x, "z": z, "d": 1 * (z + u > 0), "y": x + e})


def student_error() -> float:
    """The largest relative error over prior draws, with t errors, common slopes, years and dollars."""
    frame = table(159).eval("y = 3e4 * y + 1e7\nyear = 2000 + 5 * x\nz = 1e5 * z")
    prior = jc.priors.default(zero_covariance=True)
    model = jc.Roy("y ~ year + I(year^2) + I(z > 0)", "d ~ year + z", errors="t", common_slopes=True, prior=prior)
    draws = model.sample_prior(frame, 2, 250)
    rows, arm = draws.design.arrays, frame["d"].to_numpy()

    def reference(values: np.ndarray) -> np.ndarray:
        gamma, beta0, beta1, sigma, rho, nu = np.split(values, [3, 7, 11, 13, 15])
        residual = (rows["y"] - np.where(arm, rows["x1"] @ beta1, rows["x0"] @ beta0)) / sigma[arm]
        spread = np.sqrt((1 - rho[arm] ** 2) * (nu + residual**2) / (nu + 1))
        margin = (2 * arm - 1) * (rows["w"] @ gamma + rho[arm] * residual) / spread
        return stats.t.logpdf(residual, nu) - np.log(sigma[arm]) + stats.t.logcdf(margin, nu + 1)

    return np.abs(pointwise(draws) / np.apply_along_axis(reference, -1, draws.values) - 1).max()


def cluster_error() -> float:
    """The largest error in clusters of 100, whose uncorrelated effects make three integrals of one dimension."""
    frame = table(600).eval("y = y > 0").assign(site=np.repeat(list("abcdef"), 100))
    prior = {"coefficients": jc.priors.Normal(0, 0.4)}
    draws = jc.ClusteredRoy("y ~ x", "d ~ x + z", cluster="site", rho=0, prior=prior).sample_prior(frame, 2, 50)
    values = draws.values.copy()
    values[..., 10:13] = 0
    exported = dataclasses.replace(draws, values=values, sampler="hmc").to_arviz().log_likelihood["y"]
    rows, grid, errors = draws.design.arrays, np.linspace(-12, 12, 2401), []
    for draw, site in enumerate("abcdef"):
        gamma, beta0, beta1, sds = np.split(values[0, draw, :10], [3, 5, 7])
        equations = [(rows["w"] @ gamma, rows["d"], True)]
        equations += [(rows["x"] @ beta, rows["y"], rows["d"] == arm) for arm, beta in enumerate([beta0, beta1])]
        total = 0.0
        for (index, response, used), sd in zip(equations, sds, strict=True):
            terms = special.log_ndtr((2 * response - 1) * (index + sd * grid[:, None]))
            heights = terms @ (used & (frame["site"] == site)).to_numpy(float) + stats.norm.logpdf(grid)
            total += special.logsumexp(heights) + np.log(grid[1] - grid[0])
        errors.append(abs(float(exported.sel(chain=0, draw=draw, cluster=site)) - total))
    return max(errors)


if __name__ == "__main__":
    student, cluster = student_error(), cluster_error()
    print(f"Student rows: relative error {student:.1e}. Clusters, by Laplace's method: error {cluster:.1e}.")
    sys.exit(not (student < 1e-4 and cluster < 0.05))
