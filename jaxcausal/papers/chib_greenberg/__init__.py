"""Chib and Greenberg (2010): Bayesian matching, in a simulation, a trial of ten subjects and a study of catheters.

Sections 3 and 4 are `Unconfounded` with `priors.chib_greenberg`, `errors="t"` and `nu=5`, and section 5 is
`PrincipalStrata`. Their matching estimates are `effects(form=)`. Tables 3 and 7 are `search`, divided by log 10.

We depart from the paper in these ways.

- Its spline's equations swap the weights of neighbouring gaps, so the second derivative jumps at unequal knots. We use
  SciPy's natural cubic basis.
- It reports self-matching and propensity matching as posteriors of the effect. The first omits the observed outcomes'
  noise, and the second's spread is no standard error. Our default is the difference of the mean functions.
- Its smoothing prior is in the data's units, and biases the effect on its own design. Ours is looser, and free of
  units.
- Its match on the probability of compliance uses the outcome, and is inconsistent. It is here for replication only.
- It gives no rule for ties. Our tied neighbours share the match, so the rows' order is immaterial.

These numbers differ in the default run, beside those of the simulated patients in Tables 7 and 8.

- Table 3: the ranking of the knots holds at every size. But the paper's treatment equation at n = 2,000 fits better
  than ours by 3.2 standard errors, and its treated outcome with (10, 15) knots fits worse at the two largest sizes.
  That and two wider predictive sds in Table 4 point to larger errors than our scale of 0.5.
- Table 4: the paper's smooth logit has the bias and the standard errors of its linear logit, while ours removes the
  bias. Its Mahalanobis estimates swing more between sizes, and their standard errors are a fifth to a third larger. It
  ran GenMatch with settings that it does not give.
"""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxcausal.papers.chib_greenberg import analyses
from jaxcausal.papers.chib_greenberg.published import CATHETER, COMPLIANCE, SIMULATION, compare
from jaxcausal.papers.paper import Paper, Runs
from jaxcausal.results.plots.axes import panels
from jaxcausal.runtime.batches import at_least, float64
from jaxcausal.study.designs.chib_greenberg import curves
from jaxcausal.study.reporting.finished import Figure
from jaxcausal.study.result import StudyResult

NOTES = """
Tables 3 and 4 repeat the paper's simulation, in which it has one sample of each size. So each of our values is a mean
over samples, and the tolerance allows for the spread among them. A sample's true effect varies far more than a Bayesian
estimate's error does. For an estimate in Table 4 we therefore add our mean error to the paper's true value. The paper
prints no scale for its errors. We take 0.5, which Table 3 implies. We also read the denominator of its g2 as 1 + 2 w^2,
which its counts of controls imply.

Table 6 uses the paper's own ten subjects, and its replicates differ only in their random draws.

The package does not carry the catheterisation data, and the paper does not list its covariates. So Tables 7 and 8 and
Figures 5 and 6 use SIMULATED data: 5,678 patients, 40 binary confounders and 16 continuous ones. Their effect is set to
about 0.06, and the confounders are about as strong as Table 7 implies for the treatment. Their strength in the outcomes
and the shapes of the curves are our own, so the outcomes' rows of Table 7 differ. These rows show that the analysis
runs at that size, and are no evidence about catheters. Table 8 is rebuilt for 5 knots only, since each other row would
need a compilation of its own.
"""


def _refitted(run: StudyResult, cell: int) -> Any:
    """The posterior of a cell's first replicate."""
    options = dict(run.manifest.config["estimators"]["bayes"])
    del options["function"]
    return analyses.posterior(run.replay(0, cell), 0, **options)


def _with_true_curves(posterior: Any) -> np.ndarray:
    grid, frame = posterior.plot.curves(), posterior.design.frame.sort_values("w1")
    points = [np.sort(frame[name]) for name in ("w1", "w2")]
    with float64():
        truths = jax.device_get(jax.jit(curves)(*points))
    for row, pair in zip(grid, truths, strict=True):
        for ax, x, truth in zip(row, points, pair, strict=True):
            ax.plot(x, truth - truth.mean(), "k--", linewidth=1)
    return grid


def figures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    """Each comes from the first replicate of its study."""
    run = runs[SIMULATION]
    fits = {fit.n_obs: fit for fit in (_refitted(run, place) for place in range(len(run.cells)))}
    least, most = min(fits), max(fits)
    yield f"Figure 1. The fitted propensities at n = {least}", fits[least].plot.scores("w1", "w2")
    yield f"Figure 2. Where each arm's rows lie at n = {least}", fits[least].plot.contours("w1", "w2")
    for n in sorted({least, most}):
        yield f"Figure 3. The fitted curves, and the true ones dashed, at n = {n}", _with_true_curves(fits[n])
    grid = panels(None, -(-len(fits) // 2), min(len(fits), 2), (4.8, 3.2))
    for place, (ax, (n, fit)) in enumerate(zip(grid, fits.items(), strict=False)):
        with at_least(run.manifest.config["estimators"]["bayes"]["rows"]):
            fit.plot.forms(["propensity", "predictive"], ax=ax).set_title(f"n = {n}")
        ax.axvline(run.replay(0, place).attrs["truth"]["ATE"], color="black", linestyle="--", linewidth=1)
    yield "Figure 4. The effect by propensity matching and by predictive self-matching. The truth is dashed.", grid
    fit = _refitted(runs[CATHETER], 0)
    yield "Figure 5. The treatment's curves, in simulated catheterisation data", fit.plot.curves(equation="treatment")
    yield "Figure 6. The effect in those data", fit.plot.forms(["propensity", "expectation"])


_ONE = {"study": {"replicates": 1}}
_BAYES = {"draws": 125, "rows": 0, "knots": 5, "errors": "normal", "nu": 5, "splines": [2, 2, 2]}

PAPER = Paper(
    "Chib and Greenberg (2010): Bayesian matching for causal inference",
    NOTES,
    (SIMULATION, COMPLIANCE, CATHETER),
    compare,
    figures,
    # One small model serves both large studies.
    tiny={
        SIMULATION: _ONE
        | {
            "design": {"n": [500]},
            "estimators": {"bayes": _BAYES, "knots": {"rows": 0}, "logit_linear": {"rows": 0}}
            | {"logit_smooth": None, "mahalanobis": None},
        },
        COMPLIANCE: _ONE | {"estimators": {"bayes": None}},
        CATHETER: _ONE
        | {
            "design": {"name": "chib_greenberg", "n": 500},
            "estimators": {"bayes": _BAYES, "knots": None, "knots_treated": None, "logit_linear": None},
        },
    },
    capped=(COMPLIANCE, CATHETER),
)
