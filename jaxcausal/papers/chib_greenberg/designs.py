"""The data of sections 6.2 and 7. The design of section 6.1 is the built-in `chib_greenberg`."""

import numpy as np
from scipy import stats

from jaxcausal.study.designs import Replicate


def ten_subjects(rng: np.random.Generator) -> Replicate:
    """Table 5, which is the same in every replicate."""
    y = [56.038, 53.637, 50.137, 42.057, 74.942, 38.663, 68.786, 62.767, 58.228, 75.383]
    columns = {"z": np.repeat([0, 1], 5), "d": np.array([0, 0, 0, 0, 1, 0, 1, 1, 1, 1]), "y": np.array(y)}
    return Replicate(columns, {"CACE": 10.0})


def catheter(rng: np.random.Generator, n: int = 5678) -> Replicate:
    """Patients of whom about 38% are treated and a third die, with an effect of about 0.06 and t(5) links.

    There are 40 binary confounders, and 16 continuous ones of which the treated's deaths depend on 11.
    """
    binary, smooth = rng.random((40, n)) < np.linspace(0.05, 0.5, 40)[:, None], rng.random((16, n))

    def index(phase: float, splines: int) -> np.ndarray:
        """The confounders' part of one equation. Equations with like phases are alike."""
        curves = np.sin(4 * smooth[:splines] + phase + np.arange(splines)[:, None])
        total = np.sin(np.arange(40) + phase) @ binary + 0.7 * curves.sum(axis=0)
        return 0.9 * stats.zscore(total)

    d = rng.random(n) < stats.t.cdf(index(0, 16) - 0.43, 5)
    risks = stats.t.cdf([index(1.3, 16) - 0.68, index(1.3, 11) - 0.44], 5)
    y = rng.random(n) < np.where(d, risks[1], risks[0])
    columns = {f"l{k}": 1 * row for k, row in enumerate(binary, 1)} | {f"w{k}": row for k, row in enumerate(smooth, 1)}
    effect = np.mean(risks[1] - risks[0])
    forms = {f"ATE[{form}]": effect for form in ("propensity", "expectation", "predictive")}
    return Replicate(columns | {"d": 1 * d, "y": 1 * y}, {"ATE": effect}, parameters=forms)
