"""Validations of PrincipalStrata and EligibilityRoy that take too long for the tests. Exits 1 if one fails.

JAXCAUSAL_DATA=FOLDER python -m bench.validation.noncompliance [CHECK ...]
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxcausal as jc
from bench.data.noncompliance_data import chib_jacobi, trial
from jaxcausal.priors import Gamma, InverseGammaVariance, LogNormal, Normal, Shares
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.models.selection.eligibility import gibbs as eligibility
from jaxcausal_kernels.models.strata import gibbs as strata
from tests.support.invariance import LIMIT, Invariance, shortened
from tests.support.noncompliance import gibbs_replicates

Findings = Iterator[tuple[str, bool]]
FEW = pd.DataFrame({"z": [0] * 4 + [1] * 4, "d": [0] * 5 + [1] * 3, "v": np.cos(range(8)), "y": np.sin(range(8))})


def near(what: str, value: float, se: float, target: float, limit: float = 3) -> tuple[str, bool]:
    return f"{what}: {value:.4f} (se {se:.4f}) against {target:.4f}", abs(value - target) < limit * se


def samplers_agree(default: Any, other: Any) -> tuple[str, bool]:
    first, second = default.summary(), other.summary()
    z = (abs(first["estimate"] - second["estimate"]) / np.hypot(first["mcse"], second["mcse"])).max()
    facts = f"means within {z:.1f} MCSE, inefficiency up to {other.inefficiency().max():.1f}"
    mixed = "poor_mixing" not in default.status.codes + other.status.codes
    return f"{default.sampler} and {other.sampler}: {facts}, both mixed: {mixed}", z < 4 and mixed


def ten_subjects() -> Findings:
    """Chib and Greenberg's example. The targets come from enumerating all 256 vectors of types."""
    y = [56.038, 53.637, 50.137, 42.057, 74.942, 38.663, 68.786, 62.767, 58.228, 75.383]
    table = {"z": [0] * 5 + [1] * 5, "d": [0, 0, 0, 0, 1, 0, 1, 1, 1, 1], "y": y}
    prior = {"coefficients": Normal(55, 15), "sigmas": InverseGammaVariance(2.0625, 5.3125), "shares": Shares(2, 1, 1)}
    model = jc.PrincipalStrata("y ~ 1", "d ~ 1", "z", prior=prior)
    exact = [0.99335, 0.99252, 0.9592, 0.04655, 0, 0, 0.62716, 0.96452, 0.98424, 0.04865]
    for sampler in ("auto", "gibbs"):
        post = model.sample(table, draws=10_000, sampler=sampler)
        for form, target in {"self_matching": 9.0882, "sample": 8.9983}.items():
            yield near(f"{post.sampler}, {form}", *post.effects(form=form).iloc[0][["estimate", "mcse"]], target)
        gap = np.abs(post.complier_probability() - exact).max()
        yield f"{post.sampler}, complier probabilities within {gap:.3f}; {post.status.codes}", gap < 0.03
    matched = post.effects(form="compliance_matching").iloc[0]
    yield near("compliance matching, 15.3 to 15.5 by the rule for ties", matched["estimate"], 0.1, 15.4)
    for method in ("auto", "importance", "chib"):
        values, errors = np.transpose([post.log_marginal_likelihood(method, seed=seed) for seed in range(10)])
        scores = (values + 46.28925) / errors
        facts = f"mean {values.mean():.3f} against -46.289, se {errors.mean():.3f}, z scores {scores.round(1)}"
        yield f"log marginal likelihood by {method}, ten seeds: {facts}", np.sqrt(np.mean(scores**2)) < 1.75


def binary() -> Findings:
    for name in ("jobs2_employed", "vitamin_a", "flu"):
        model, frame = trial(name)
        post = model.sample(frame)
        cace, iv = post.beside_iv().itertuples()
        yield near(f"{name}, IV against the posterior mean", iv.estimate, iv.se, cace.estimate, 1)
        yield f"{name}: posterior sd {cace.se:.4f} by {post.sampler}; {post.status.codes}", post.status.ok
    yield samplers_agree(post, model.sample(frame, draws=100_000, sampler="gibbs"))


def estimates() -> Findings:
    """The bootstrap against the information, and Laplace's method against the posterior.

    The information describes one mode. With a rival mode, resamples move between the two and must be the wider.
    """
    for design, rows in (("strata", 500), ("eligibility", 5000), ("eligibility", 500)):
        model, frame = chib_jacobi(design, n=rows)
        for method in ("ml", "iv" if design == "strata" else "laplace"):
            plain, resampled = (model.fit(frame, method, cov) for cov in ("hessian", "bootstrap"))
            ratio = resampled.effects()["se"] / plain.effects()["se"]
            agree = ratio.between(0.75, 1.33)
            if "multimodal" in plain.status.codes:
                agree["ATE"] = ratio["ATE"] > 1
            facts = f"bootstrap se {ratio.round(2).to_dict()} of the plain, {resampled.failed_resamples} lost"
            yield f"{design}, n = {rows}, {method}: {facts}; {plain.status.codes}", resampled.status.ok and agree.all()
    cace = model.sample(frame).effects().loc["CACE"]
    yield near("Laplace's CACE against the posterior's", *plain.effects().loc["CACE"][:2], cace["estimate"], 0.3)
    # With normal errors and rho=0 each outcome equation is a regression on its own arm.
    model = jc.EligibilityRoy("y ~ x", "d ~ x", "z", rho=0)
    slopes = [np.polyfit(arm["x"], arm["y"], 1) for _, arm in frame.groupby("d")]
    exact = np.polyval(slopes[1] - slopes[0], frame["x"].mean())
    for name, fit, limit in [
        ("ml", model.fit(frame), 1e-5),
        ("laplace", model.fit(frame, "laplace"), 0.05),
        ("sample", model.sample(frame), 0.1),
    ]:
        yield near(f"rho=0, {name}: ATE against least squares", *fit.effects().loc["ATE"][:2], exact, limit)


def agreement() -> Findings:
    for design in ("strata", "eligibility"):
        model, frame = chib_jacobi(design)
        post = model.sample(frame)
        yield samplers_agree(post, model.sample(frame, draws=2000 if design == "strata" else 15_000, sampler="gibbs"))
        importance, chib = post.log_marginal_likelihood("importance"), post.log_marginal_likelihood("chib", seed=1)
        se = float(np.hypot(importance.se, chib.se))
        yield near(f"{design}, Chib-Jeliazkov against importance sampling", chib.value, se, importance.value)
    rival = chib_jacobi("strata")[0].sample(frame)
    table = jc.compare({"types": rival, "general": post})
    yield f"on the general model's data:\n{table.round(2)}", table.index[0] == "general"


def keeps_prior(name: str, replicates: Invariance, sampler: Any, iterations: int = 12) -> tuple[str, bool]:
    outcome = replicates.test(shortened(sampler, iterations)(replicates.kernel))
    return f"{name}: largest z {outcome.z:.2f}, moved {outcome.moved:.2f}", outcome.z < LIMIT and outcome.moved > 0.5


def gibbs_invariance() -> Findings:
    both, scales = ["never_taker", "always_taker"], {"coefficients": Normal(0, 1), "nu": Gamma(2, 0.7)}
    binary_model = jc.PrincipalStrata("y ~ v", "d ~ 1", "z", types=both, prior={"shares": Shares(3, 2, 1)})
    student = jc.PrincipalStrata("y ~ 1", "d ~ v", "z", errors="t", types=both, prior=scales)
    general = jc.EligibilityRoy("y ~ 1", "d ~ v", "z", errors="t", prior=scales | {"sigma0": LogNormal(0, 1)})
    for name, model, table, sampler in [
        ("eligibility, estimated nu", general, FEW, eligibility.Gibbs),
        ("three types, estimated nu", student, FEW, strata.Gibbs),
        ("three types, binary", binary_model, FEW.assign(y=FEW["y"] > 0), strata.Gibbs),
    ]:
        replicates = gibbs_replicates(model, table)
        yield keeps_prior(name, replicates, sampler)


def default_invariance() -> Findings:
    prior = {"coefficients": Normal(0, 1)}
    for model in (jc.PrincipalStrata, jc.EligibilityRoy):
        replicates = Invariance(model("y ~ 1", "d ~ v", "z", prior=prior), FEW, 750)
        # With eight rows most independent proposals are refused, so the chains need time to move.
        yield keeps_prior(model.__name__, replicates, Independence, 120)


CHECKS = {
    check.__name__: check
    for check in (ten_subjects, binary, estimates, agreement, gibbs_invariance, default_invariance)
}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    failed = False
    for name in sys.argv[1:] or CHECKS:
        for finding, passed in CHECKS[name]():
            print(f"{'ok  ' if passed else 'FAIL'} {name}: {finding}", flush=True)
            failed |= not passed
    sys.exit(failed)


if __name__ == "__main__":
    main()
