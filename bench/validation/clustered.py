"""Checks of the clustered model that are too long for the test suite. Exits 1 if one fails.

    python -m bench.validation.clustered [CHECK ...]

A check is named as its function. `star` and `no_instrument` read star.csv from the folder that JAXCAUSAL_DATA names.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcausal as jc
from bench.data import clustered_data
from jaxcausal.priors import Beta, LogNormal, Normal
from jaxcausal_kernels.mcmc.hamiltonian import NUTS, SplitHMC
from jaxcausal_kernels.models.clustered.gibbs import Reduced
from tests.support import clustered as reference
from tests.support.invariance import LIMIT, Invariance, shortened


def everything(result: jc.Posterior) -> pd.DataFrame:
    return pd.concat([result.effects(), result.summary()])


def recovery() -> bool:
    """At the paper's size and default settings, the truth is within 3 sds and every R-hat is below 1.01."""
    frame, truth = clustered_data.simulated()
    posterior = clustered_data.model().sample(frame)
    table, r_hat = posterior.effects().assign(truth=truth), everything(posterior)["r_hat"].max()
    print(table[["truth", "estimate", "se"]].round(3), f"\n{posterior.sampler}: R-hat up to {r_hat:.4f}")
    return posterior.status.ok and r_hat < 1.01 and bool((abs(table["estimate"] - truth) < 3 * table["se"]).all())


def samplers() -> bool:
    """The other samplers' means are within four Monte Carlo errors of the default's."""
    frame, model = clustered_data.simulated()[0], clustered_data.model()
    default, worst = everything(model.sample(frame)), {}
    for sampler in ("reduced", "nuts"):
        other = everything(model.sample(frame, sampler=sampler))
        worst[sampler] = max(abs(other["estimate"] - default["estimate"]) / np.hypot(other["mcse"], default["mcse"]))
    print("largest gaps in Monte Carlo errors:", worst)
    return max(worst.values()) < 4


def _star() -> tuple[pd.DataFrame, tuple[str, str]]:
    frame, right = pd.read_csv(Path(os.environ["JAXCAUSAL_DATA"]) / "star.csv"), "female + black + free_lunch"
    return frame, (f"above_median ~ {right}", f"class_type ~ {right}")


def star() -> bool:
    """Class types were randomised within schools, so with rho = 0 the effects are the within-school differences."""
    frame, formulas = _star()
    means, sizes = frame.pivot_table("above_median", "school", "class_type"), frame["school"].value_counts()
    gaps = {f"ATE[{b} - {a}]": (means[b] - means[a]).dropna() for a, b in ((0, 1), (0, 2), (1, 2))}
    within = pd.Series({name: np.average(gap, weights=sizes[gap.index]) for name, gap in gaps.items()})
    posterior = jc.ClusteredRoy(*formulas, cluster="school", rho=0).sample(frame)
    table = posterior.effects().assign(within=within)
    print(table[["within", "estimate", "se"]].round(3))
    return posterior.status.ok and bool((abs(table["estimate"] - within) < table["se"]).all())


def no_instrument() -> bool:
    """With the correlations free, nothing in STAR moves the class type alone, and the status says so."""
    frame, formulas = _star()
    posterior = jc.ClusteredRoy(*formulas, cluster="school").sample(frame, draws=250, sampler="hmc")
    print(posterior)
    return "no_instrument" in posterior.status.codes


def quadrature() -> bool:
    """In clusters of four, each rule's log likelihood against a plain grid at its own estimate."""
    frame, errors = reference.table([4] * 80), {}
    model = jc.ClusteredRoy("y ~ x", "d ~ x + z", cluster="school", rho=0.3)
    for integration in ("laplace", "quadrature"):
        fit = model.fit(frame, integration=integration, cov="robust")
        named = pd.concat([fit.params, pd.Series({"rho0": 0.3, "rho1": 0.3})])
        exact = sum(reference.posterior_of_effects(named, rows, 13)[0] for _, rows in frame.groupby("school"))
        errors[integration] = fit.loglik - exact
        print(f"{integration}: error {fit.loglik - exact:.5f} in {exact:.3f}", fit.status.codes)
        print(fit.effects().round(4))
    return abs(errors["quadrature"]) < 0.01


def errors() -> bool:
    """The bootstrap's errors, and those of the normal approximation to the posterior, are near the information's."""
    frame, model = clustered_data.simulated()[0], clustered_data.model()
    fits = {"ml": model.fit(frame), "laplace": model.fit(frame, "laplace")}
    fits["bootstrap"] = model.fit(frame, cov="bootstrap", resamples=48)
    table = pd.concat({name: fit.effects(clusters="new") for name, fit in fits.items()}, axis=1)
    estimate, se = (table.xs(column, axis=1, level=1) for column in ("estimate", "se"))
    print(estimate.round(4), se.round(4), f"{fits['bootstrap'].failed_resamples} resamples failed", sep="\n")
    near = (abs(estimate["laplace"] - estimate["ml"]) < se["ml"] / 2).all()
    return (
        near and all(fit.status.ok for fit in fits.values()) and abs(se.div(se["ml"], axis=0) - 1).max(axis=None) < 0.4
    )


def invariance() -> bool:
    """The prior-invariance test of every sampler, with each replicate's own transport."""
    prior = {"coefficients": Normal(0, 0.7), "gaps": LogNormal(0, 0.5), "rho0": Beta(8, 2), "rho2": Beta(2, 8)}
    model = jc.ClusteredRoy("y ~ 1", "d ~ z", cluster="school", prior=prior)
    replicates = Invariance(model, reference.table([1, 2, 4, 9], levels=3))
    outcomes = []
    for sampler in (SplitHMC, NUTS, Reduced):
        outcomes.append(replicates.test(shortened(sampler, 4)(replicates.kernel)))
        print(sampler.name, outcomes[-1], flush=True)
    return all(outcome.z < LIMIT and outcome.moved > 0.5 for outcome in outcomes)


def evidence() -> bool:
    """At the paper's size, the estimates of the log marginal likelihood agree within three standard errors."""
    posterior = clustered_data.model().sample(clustered_data.simulated()[0])
    first, second = (
        posterior.log_marginal_likelihood(method, seed=seed) for seed, method in enumerate(["auto", "chib"])
    )
    print(first, second)
    return abs(first.value - second.value) < 3 * np.hypot(first.se, second.se)


def coverage() -> bool:
    """ML intervals for the sample's effects cover as often as they claim, within three Monte Carlo errors."""
    table = jc.Study("clustered", {"ml": {"method": "ml"}}, replicates=100).run().table()
    print(table[["estimand", "truth", "failed", "bias", "bias_mcse", "rmse", "coverage"]].round(4))
    return bool((abs(table["coverage"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 100)).all())


def main() -> int:
    warnings.simplefilter("ignore", jc.FitWarning)
    every = recovery, samplers, star, no_instrument, quadrature, errors, invariance, evidence, coverage
    checks = {check.__name__: check for check in every}
    failed = 0
    for name in sys.argv[1:] or checks:
        passed = checks[name]()
        print(f"{name}: {'passed' if passed else 'FAILED'}\n", flush=True)
        failed += not passed
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
