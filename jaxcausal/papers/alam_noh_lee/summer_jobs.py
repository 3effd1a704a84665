"""Data like those of the paper's application, which come from Swedish registers that are not public."""

import numpy as np
from scipy.special import expit

from jaxcausal.errors import check_choice
from jaxcausal.papers.alam_noh_lee.published import ROWS, table_2
from jaxcausal.study.designs import Replicate


def summer_jobs(rng: np.random.Generator, age: int = 19) -> Replicate:
    """People of one age, with 12 covariates of their log income y, of which 8 bear on a summer job d by a logit.

    Those counts and the rows are the paper's. The effect is its OLS estimate, and the error's sd is the one that gives
    its OLS standard error. There is no selection on unobservables, since its OLS and HL estimates are alike. The rest
    is our choice: two normal covariates, ten binary ones, and about half of the people treated.
    """
    check_choice("age", age, list(ROWS))
    n, (effect, se) = ROWS[age], map(float, table_2("OLS", age))
    x = np.vstack([rng.normal(size=(2, n)), rng.random((10, n)) < 0.5])
    propensity = expit(np.resize([0.5, -0.5], 8) @ x[:8])
    d = rng.random(n) < propensity
    sigma = se * np.sqrt(propensity @ (1 - propensity))
    y = 8 + 0.2 * x.sum(axis=0) + effect * d + sigma * rng.normal(size=n)
    names = [f"x{j + 1}" for j in range(len(x))]
    formulas = {"outcome": f"y ~ {' + '.join(names)}", "treatment": f"d ~ {' + '.join(names[:8])}"}
    columns = {"y": y, "d": d.astype(int), **dict(zip(names, x, strict=True))}
    return Replicate(columns, {"ATE": effect}, {"model": "SharedEffect", **formulas})
