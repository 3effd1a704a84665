"""`Unconfounded` on the catheterisation and NSW data, against R; and against NumPy for its other options.

JAXCAUSAL_DATA=FOLDER python -m bench.validation.unconfounded_references [PART ...]

The parts are weighting, matching, posterior, errors and caliper.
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


def errors(folder: Path) -> None:
    """Clustered errors by their formula, and both bootstraps within four Monte Carlo errors of their sandwich."""
    model, frame, _ = reference(folder, "lalonde_nsw")
    frame["site"] = frame["re78"].rank(method="first") // 5
    fit = model.fit(frame, cluster="site")
    p, y0, y1 = fit.predict()[["propensity", "y0", "y1"]].to_numpy().T
    y, d = frame["re78"], frame["treat"]
    influence = y1 - y0 + d * (y - y1) / p - (1 - d) * (y - y0) / (1 - p)
    totals = (influence - influence.mean()).groupby(frame["site"]).sum()
    agrees(fit, "ATE", {"est": influence.mean(), "se": totals.std() * len(totals) ** 0.5 / len(frame)})
    for cluster in (None, "site"):
        fits = (model.fit(frame, cov=cov, cluster=cluster, resamples=400) for cov in ("bootstrap", "robust"))
        ratio = np.divide(*(each.effects()["se"] for each in fits))
        print(f"cluster={cluster}: bootstrap over sandwich errors {ratio.round(3).tolist()}")
        assert np.abs(ratio - 1).max() < 4 / np.sqrt(2 * 400)


def caliper(folder: Path) -> None:
    """Against the whole matrix of distances."""
    model, frame, _ = reference(folder, "lalonde_nsw", caliper=0.02)
    fit = model.fit(frame, "matching")
    score, y, d = fit.predict()["propensity"].to_numpy(), frame["re78"].to_numpy(), frame["treat"].to_numpy()
    distance = np.where(d[:, None] != d, np.abs(score[:, None] - score), np.inf)
    nearest, kept = distance < distance.min(axis=1)[:, None] + 1e-14, distance.min(axis=1) <= 0.02 * score.std()
    gaps = (2 * d - 1) * (y - nearest @ y / nearest.sum(axis=1))
    print(fit)
    np.testing.assert_allclose(fit.effects()["estimate"], [gaps[kept & rows].mean() for rows in (True, d == 1, d == 0)])
    assert f"{np.sum(~kept)} of 445 rows have no match" in str(fit.status)


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    checks = {check.__name__: check for check in (weighting, matching, posterior, errors, caliper)}
    for name in sys.argv[1:] or checks:
        checks[name](Path(os.environ["JAXCAUSAL_DATA"]))


if __name__ == "__main__":
    main()
