"""How often `extreme_weights` and `matching_bias` are raised, and how intervals cover with and without them.

python -m bench.validation.unconfounded_alarms [REPLICATES]

The data follow the working models. The spread is the standard deviation of the treatment's logit index.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jaxcausal as jc

ROWS = 800
TERMS = "a + b + c + e + f"


def table(rng: np.random.Generator, spread: float) -> pd.DataFrame:
    frame = pd.DataFrame(rng.normal(size=(ROWS, 5)), columns=TERMS.split(" + "))
    index = frame.sum(axis=1) / 5**0.5
    d = 1 * (rng.logistic(size=ROWS) < spread * index)
    return frame.assign(d=d, y=index + d + rng.normal(size=ROWS))


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    replicates, rng = int(sys.argv[1]) if sys.argv[1:] else 400, np.random.default_rng(0)
    checks = {
        "extreme_weights": ("nipw", "propensity", (0.5, 1, 1.5, 2.5, 4)),
        "matching_bias": ("matching", "covariates", (0, 0.2, 0.5, 1)),
    }
    for code, (method, match_on, spreads) in checks.items():
        model = jc.Unconfounded(f"y ~ {TERMS}", f"d ~ {TERMS}", match_on=match_on)
        for spread in spreads:
            fits = model.fit_many([table(rng, spread) for _ in range(replicates)], method)
            raised = pd.Series([code in fit.status.codes for fit in fits])
            ends = pd.DataFrame([fit.summary().loc["ATE"] for fit in fits], raised.index)
            coverage = ((ends["lower"] < 1) & (ends["upper"] > 1)).groupby(raised).mean().reindex([False, True])
            print(
                f"{code}, spread {spread}: raised in {raised.mean():.1%}; "
                f"coverage {coverage[False]:.2f} where it is quiet, {coverage[True]:.2f} where it is raised"
            )


if __name__ == "__main__":
    main()
