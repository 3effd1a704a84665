"""Data sets with normal, t(4) and two-component errors, for the mixture's benchmarks."""

import numpy as np
import pandas as pd

OUTCOME, TREATMENT = "y ~ x1 + x2", "d ~ x1 + x2 + z"


def simulated(family: str, n: int = 2000, seed: int = 0) -> pd.DataFrame:
    """Under "mixture", 35% of the rows have higher outcomes, a larger effect and other correlations."""
    generator = np.random.default_rng(seed)
    (x1, x2, z), errors = generator.normal(size=(2, 3, n))
    u, own0, own1 = errors / np.sqrt(generator.chisquare(4, n) / 4) if family == "t" else errors
    second = (generator.random(n) < 0.35) & (family == "mixture")
    index, sigma = (x1 + x2) / np.sqrt(2), np.where(second, 0.7, 1)
    rho0, rho1 = np.where(second, -0.2, 0.3), np.where(second, 0.4, -0.5)
    d = 0.3 * second + 0.5 * index + z + u > 0
    y0 = 3 * second + index + sigma * (rho0 * u + np.sqrt(1 - rho0**2) * own0)
    y1 = 1 + 4 * second + 1.5 * index + sigma * (rho1 * u + np.sqrt(1 - rho1**2) * own1)
    return pd.DataFrame({"y": np.where(d, y1, y0), "d": d.astype(int), "x1": x1, "x2": x2, "z": z, "gain": y1 - y0})
