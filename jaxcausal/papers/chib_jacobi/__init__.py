"""Chib and Jacobi (2008): two models of an eligibility design, in simulations and on the JOBS II trial.

The type-confounder model is `PrincipalStrata`, and the general-confounder model is `EligibilityRoy`. Both take
`errors="t"`, `priors.chib_jacobi` and `sampler="gibbs"`. Section 4 is `log_marginal_likelihood("chib")`, but Table 8
uses the default method, which is more precise. Tables 3, 5 and 10 are `inefficiency`, Table 7 is a prior's
`predictive_summary`, and Table 11 is `effects` and `quantile_effects`. The paper's omega is rho sigma, and its sigma^2
is sigma^2 (1 - rho^2).

We depart from the paper in these ways.

- Its Student likelihood's h^2 has the factor nu (nu + 1). Only nu / (nu + 1) agrees with quadrature.
- Its draw of the treatment's coefficients weighs rows by 1 - rho^2. The right target needs the inverse.
- It selects compliers on u, and then draws their outcomes regardless of u. We keep the term (rho1 sigma1 - rho0 sigma0)
  E[u | complier]. With rho = (-0.5, 0.5), its recipe gives 3.9491 for an effect of 4.5264.
- The last factor of the type model's ordinate leaves the types' equation free. The factors multiply to the posterior
  density only if it is held at its point.
- It simulates one subject in each sweep for the effects. Closed forms add no noise, and give intervals.
- It trusts the assumed law of the outcome. A skewed outcome can pass for types, so we compare with the IV estimate.

Of the 37 numbers that differ in the default run, 28 are inefficiency factors, at 0.3 to 1.6 times the published ones.
They depend on the degrees of freedom and on their estimator, and the paper gives neither. In Table 7, the restricted
model's prior predicts tails about 1.4 times as far out as the paper's. We have not found the cause.
"""

from collections.abc import Iterator

from jaxcausal.papers.chib_jacobi import analyses, jobs
from jaxcausal.papers.chib_jacobi.published import EVIDENCE, GENERAL, JOBS, TYPES, compare
from jaxcausal.papers.paper import Paper, Runs
from jaxcausal.study.reporting.finished import Figure

NOTES = """
Tables 2 to 5 repeat the paper's simulations with its priors and its Gibbs samplers. The paper gives neither the share
assigned nor the degrees of freedom. We assign 70% in the type model and 50% in the general model, and take 10 degrees
of freedom, which reproduce its posterior standard deviations. It does not say how it estimates an inefficiency factor
either. We use Geyer's initial monotone sequence.

The paper's extract of the JOBS II trial is not public, so Tables 6 to 11 and Figures 2 to 5 use SIMULATED data. There
are 715 people, of whom 486 are eligible. Their covariates have the means and standard deviations of Table 6. Attendance
and depression follow the general model of Table 9, with age in place of age - 20, since only that gives the paper's
attendance. So the general model's posterior means agree largely by construction. So do the standard deviations of the
baseline scores' slopes, from which we infer those scores' correlation. The type model's estimates and the other
standard deviations do not. Figure 3 is a table, and is compared as one.
"""


def figures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    """Each comes from the first replicate of its study."""
    frame, model = runs[TYPES].replay(0, n=500, compliers=0.5), analyses.simulation_model("types")
    truth = {name: frame.attrs["truth"][name] for name in model.parameter_ranges(model.design(frame))}
    frame = model.simulate(frame, truth)  # which, unlike the study's table, holds the true types
    caption = "Figure 1. The controls' posterior probabilities of compliance, by their true type, at n = 500"
    yield caption, model.sample(frame, 4, 500, 0, "gibbs", progress=False).plot.complier_probability(frame["type"])
    frame, estimators = runs[JOBS].replay(0), runs[JOBS].manifest.config["estimators"]
    types = jobs.posterior(frame, 0, estimators["types"]["model"], estimators["types"]["draws"])
    caption = "Figure 2. The controls' posterior probabilities of compliance, in simulated JOBS II data"
    yield caption, types.plot.complier_probability()
    yield "Figure 4. The compliers' potential outcomes in the type model", jobs.thinned(types, 25).plot.densities()
    if "general" in estimators:
        general = jobs.posterior(frame, 0, "general", estimators["general"]["draws"])
        yield "Figure 5. Everyone's potential outcomes in the general model", jobs.thinned(general, 25).plot.densities()


_ONE = {"study": {"replicates": 1}}
_OTHERS = dict.fromkeys(f"{model}_{prior}" for model in ("types", "general") for prior in ("neutral", "optimistic"))

PAPER = Paper(
    "Chib and Jacobi (2008): Analysis of treatment response data from eligibility designs",
    NOTES,
    (TYPES, GENERAL, JOBS, EVIDENCE),
    compare,
    figures,
    # The type model with no covariates in its probit serves every study, so that one model is compiled.
    tiny={
        TYPES: _ONE | {"design": {"n": [500], "compliers": [0.5]}},
        GENERAL: None,
        JOBS: _ONE | {"estimators": _OTHERS | {"general": None, "types": {"model": "restricted", "draws": 125}}},
        EVIDENCE: _ONE | {"estimators": _OTHERS | {"restricted_neutral": None}},
    },
    capped=(JOBS, EVIDENCE),
)
