"""Chib and Jacobi (2008): two models of an eligibility design, in simulations and on the JOBS II trial."""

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
