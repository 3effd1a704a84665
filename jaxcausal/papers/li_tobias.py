"""Li and Tobias: the generated data experiment of their section 5.

The model is `OrderedRoy` under `priors.li_tobias`, and section 3 is `sampler="nandram-chen"`. The effects of sections
4.1 to 4.3 are `effects(by="threshold", data={"w": [0]}, late={"w": (-1, 0)})`. Section 4.4 is `outcome_correlation` and
`joint_probabilities`.

We depart from the paper in these ways.

- One integral of its likelihood has a - rho1 e, which contradicts the model. It must be a + rho1 e.
- Its cutpoint step runs over the gaps from the third, which leaves category 2 no width. Ours starts at the second.
- It proposes the gaps about the categories' shares. Shares are not gaps, so acceptance collapses as the rows grow. We
  use a Dirichlet random walk, and "nandram-chen-paper" keeps the original.
- It states an inverse Wishart scale of I, but only 6 I gives its Table 1. With 5,000 rows, that prior lowers rho1 by
  about 0.03, or two posterior sds. So it is not our default.
- It reports a posterior for the outcomes' correlation. Within its bounds that is the prior, so we add the bounds.
- It reports effects at the lowest threshold only. We give them for each threshold, each category and the mean rank.
- It leaves a mixture's scale open. We give each outcome's error the variance 1, as under normal errors.
- Its mixture with own coefficients keeps common ratios of cutpoints. Ours frees them, which matters from four
  categories.

The default run has 12 data sets. Two numbers differ: the posterior sds of Pr(y1 < y0) among the treated and the
compliers are 0.0117 and 0.0164, against 0.0145 and 0.0204. Both depend on rho10, whose published sd is also a tenth
above ours. We have not found the cause.
"""

from collections.abc import Iterator

import pandas as pd

from jaxcausal.models.ordered.model import OrderedRoy
from jaxcausal.papers.averages import Replicates, averaged
from jaxcausal.papers.paper import Paper, Runs
from jaxcausal.papers.verdicts import Comparison
from jaxcausal.priors import li_tobias
from jaxcausal.study.reporting.finished import Figure

CONFIG, GIBBS = "li_tobias", "nandram_chen"

TABLE_1 = {
    "treatment[Intercept]": ("0.0039", "0.0200"),
    "treatment[w]": ("1.00", "0.0252"),
    "outcome1[Intercept]": ("0.951", "0.0375"),
    "outcome0[Intercept]": ("0.468", "0.0284"),
    "cut1[2|3]": ("0.315", "0.0226"),
    "cut1[3|4]": ("0.626", "0.0267"),
    "cut1[4|5]": ("0.924", "0.0298"),
    "cut0[2|3]": ("0.330", "0.0172"),
    "cut0[3|4]": ("0.666", "0.0242"),
    "cut0[4|5]": ("0.987", "0.0308"),
    "rho1": ("0.863", "0.0143"),
    "rho0": ("0.668", "0.0314"),
    "rho10": ("0.635", "0.0665"),
    "ATE[>=2]": ("0.149", "0.0131"),
    "ATT[>=2]": ("0.113", "0.0166"),
    "LATE[>=2]": ("0.152", "0.0193"),
    "all[y1 > y0]": ("0.452", "0.0164"),
    "treated[y1 > y0]": ("0.461", "0.0283"),
    "compliers[y1 > y0]": ("0.552", "0.0236"),
    "all[y1 = y0]": ("0.418", "0.0248"),
    "treated[y1 = y0]": ("0.479", "0.0272"),
    "compliers[y1 = y0]": ("0.363", "0.0253"),
    "all[y1 < y0]": ("0.130", "0.0171"),
    "treated[y1 < y0]": ("0.0601", "0.0145"),
    "compliers[y1 < y0]": ("0.0856", "0.0204"),
}
"""The posterior mean and sd. The paper prints three significant digits, less any last zeros, which are restored."""
POSITIVE = {"treatment[Intercept]": "0.576"}
"""The posterior probability of a positive value, where it is not 1."""

TRUE = {
    "ATE[>=2]": ("0.136", 0.136060),
    "ATT[>=2]": ("0.102", 0.100348),
    "LATE[>=2]": ("0.141", 0.136926),
    "all[y1 > y0]": ("0.428", 0.431036),
    "treated[y1 > y0]": ("0.439", 0.433906),
    "compliers[y1 > y0]": ("0.535", 0.531394),
    "all[y1 = y0]": ("0.420", 0.417635),
    "treated[y1 = y0]": ("0.492", 0.498112),
    "compliers[y1 = y0]": ("0.364", 0.370622),
    "all[y1 < y0]": ("0.152", 0.151330),
    "treated[y1 < y0]": ("0.0694", 0.067983),
    "compliers[y1 < y0]": ("0.102", 0.097984),
}
"""The true values that follow from the design: as printed, and by a separate quadrature."""
INEXACT = "The true value follows from the design. Quadrature and four million simulated people agree on another."

BOUNDS = {"rho10_min": "0.32", "rho10_max": "0.94"}
SHARES = {
    "share[d=1]": "0.51",
    **{f"share1[{y}]": share for y, share in enumerate(("0.05", "0.05", "0.08", "0.10", "0.71"), 1)},
    **{f"share0[{y}]": share for y, share in enumerate(("0.46", "0.14", "0.13", "0.10", "0.16"), 1)},
}
SHOWN = ["treatment[Intercept]", "outcome1[Intercept]", "cut0[2|3]", "rho1"]

NOTES = """
The paper fits one simulated data set, which is not available. We fit many from the same design, each with the paper's
prior and with one chain of 2,400 draws from its sampler. Ours is the mean over those data sets, and the tolerance
allows for the spread between them. The sampler's cutpoint step is a random walk here, because the paper's stalls at
this size. So short a chain mostly gets the status poor_mixing.

The paper states an inverse Wishart scale of I, but its sampler adds 6 I, and only that gives its results. We use 6 I.
Its effects are on the probability of any category above the lowest, and its TT is our ATT at w = 0.
"""


def shares(frame: pd.DataFrame) -> dict[str, float]:
    """The share of the rows that are treated, and each category's share of each arm."""
    table = pd.crosstab(frame["d"], frame["y"], normalize="index")
    within = {f"share{d}[{y}]": float(share) for y in table for d, share in table[y].items()}
    return {"share[d=1]": float(frame["d"].mean()), **within}


def compare(runs: Runs) -> Iterator[Comparison]:
    """Table 1, and the numbers in the text of section 5."""
    replicates = Replicates(runs, CONFIG)
    draws = [runs[CONFIG].draws(GIBBS, number) for number in replicates.of(GIBBS, "rho1")["replicate"]]
    for name, (mean, sd) in TABLE_1.items():
        fits, positive = replicates.of(GIBBS, name), pd.Series([(each[name] > 0).mean() for each in draws])
        if name in TRUE:
            printed, exact = TRUE[name]
            yield Comparison("Table 1", f"{name}, true", printed, fits["truth"].mean(), 0.0, 0.0, INEXACT, exact)
        yield from averaged("Table 1", f"{name}, mean", mean, fits["estimate"])
        yield from averaged("Table 1", f"{name}, sd", sd, fits["se"])
        yield from averaged("Table 1", f"{name}, Pr(> 0)", POSITIVE.get(name, "1.000"), positive)
    for name, share in SHARES.items():
        yield from averaged("Section 5", name, share, replicates.of("shares", name)["estimate"])
    for name, bound in BOUNDS.items():
        yield Comparison("Section 5", f"{name}, true", bound, replicates.of(GIBBS, name)["truth"].mean(), 0.0)
    shifted = replicates.of("alternative_prior", "rho10")["estimate"]
    yield from averaged("Section 5", "rho10, mean under the alternative prior", "0.742", shifted)


def figures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    """Figures 1 and 2 from the first replicate, and the like of Figure 2 for rho10."""
    options = runs[CONFIG].manifest.config["estimators"][GIBBS]
    chain = {name: options[name] for name in ("sampler", "chains", "warmup", "draws")}
    plot = OrderedRoy("y ~ 1", "d ~ w", prior=li_tobias()).sample(runs[CONFIG].replay(0), **chain, progress=False).plot
    yield "Figure 1: lagged autocorrelations of the draws", plot.autocorrelation(SHOWN, lags=100)
    yield "Figure 2: prior (dashed) and posterior (solid) densities", plot.prior_posterior(SHOWN)
    yield "Section 4.4: the prior and the posterior of rho10", plot.prior_posterior("rho10")


PAPER = Paper(
    "Li and Tobias: Bayesian analysis of treatment effects in an ordered potential outcomes model",
    NOTES,
    (CONFIG,),
    compare,
    figures,
    tiny={
        CONFIG: {
            "study": {"replicates": 2},
            "design": {"n": 250},
            "estimators": {GIBBS: {"warmup": 125, "draws": 125}, "alternative_prior": None},
        }
    },
)
