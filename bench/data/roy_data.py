"""The data sets of the Roy benchmarks, each as a frame with its outcome and treatment formulas."""

import numpy as np
import pandas as pd

import jaxcausal as jc

Case = tuple[pd.DataFrame, str, str]


def card(covariates: str) -> Case:
    right = f"{covariates} + black + south + smsa"
    return jc.datasets.load("card"), f"lwage ~ {right}", f"college ~ {right} + nearc4"


def card_exper() -> Case:
    return card("exper + I(exper**2/100)")


def card_age() -> Case:
    return card("age")


def simulated(
    n: int,
    instrument: float = 1.0,
    rho: tuple[float, float] = (0.3, -0.5),
    covariates: int = 3,
    separated: int = 0,
    seed: int = 0,
    nu: float | None = None,
) -> Case:
    """Normal covariates and instrument, normal or t errors, and an ATE near 1. `separated` treated rows get a dummy."""
    generator = np.random.default_rng(seed)
    x, (z, u, own0, own1) = generator.normal(size=(n, covariates)), generator.normal(size=(4, n))
    if nu is not None:
        u, own0, own1 = np.array([u, own0, own1]) / np.sqrt(generator.chisquare(nu, n) / nu)
    index = x.sum(axis=1) / np.sqrt(covariates)
    d = 0.5 * index + instrument * z + u > 0
    y0 = index + rho[0] * u + np.sqrt(1 - rho[0] ** 2) * own0
    y1 = 1 + 1.5 * index + rho[1] * u + np.sqrt(1 - rho[1] ** 2) * own1
    frame = pd.DataFrame(x).add_prefix("x")
    right = " + ".join(frame.columns)
    frame = frame.assign(z=z, d=d.astype(int), y=np.where(d, y1, y0), sure=1 * (d & (d.cumsum() <= separated)))
    return frame, f"y ~ {right}", f"d ~ {right} + z" + " + sure" * bool(separated)
