"""`Unconfounded` on the catheterisation data, and its covariate matching on the NSW data, against R.

JAXCAUSAL_DATA=FOLDER python -m bench.unconfounded_references [weighting] [matching] [posterior]
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np

import jaxcausal as jc
from tests.support.unconfounded import agrees, check_weighting, reference


def weighting(folder: Path) -> None:
    check_weighting(*reference(folder, "rhc"))
    print("the weighting estimators agree")


def matching(folder: Path) -> None:
    model, frame, spec = reference(folder, "rhc")
    fit = model.fit(frame, "matching")
    print(fit)
    for effect in ("ATE", "ATT"):
        # R keeps three near-ties even at zero tolerance, so only the strict search agrees to every digit.
        strict = spec["matching"]["own_nearest_neighbour"][effect.lower()]["est"]
        np.testing.assert_allclose(fit.effects().loc[effect, "estimate"], strict, rtol=1e-9)
        agrees(fit, effect, spec["matching"]["propensity_exact"][effect.lower()], rtol=0.01)
    _, frame, spec = reference(folder, "lalonde_nsw")
    treatment = f"treat ~ {' + '.join(spec['matching']['covariates'])}"
    fit = jc.Unconfounded("re78 ~ 1", treatment, match_on="covariates").fit(frame, "matching")
    print(fit)
    for effect in ("ATE", "ATT"):
        agrees(fit, effect, spec["matching"]["covariates_mahalanobis"][effect.lower()])


def posterior(folder: Path) -> None:
    model, frame, _ = reference(folder, "rhc")
    result = model.sample(frame)
    print(result, result.summary().sort_values("ess_bulk").head().to_string(), sep="\n")
    assert result.status.ok and 0.04 < result.effects().loc["ATE", "estimate"] < 0.08


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    checks = {check.__name__: check for check in (weighting, matching, posterior)}
    for name in sys.argv[1:] or checks:
        checks[name](Path(os.environ["JAXCAUSAL_DATA"]))


if __name__ == "__main__":
    main()
