"""The published numbers and claims that simulated data can rebuild."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxcausal.papers.chib_hamilton.hip_fracture import PUBLISHED
from jaxcausal.papers.paper import Runs
from jaxcausal.papers.verdicts import Comparison
from jaxcausal.study.result import StudyResult

HOSPICE, HIP_FRACTURE = "chib_hamilton_hospice", "chib_hamilton_hip_fracture"
TABLE_1 = {"t8": -1063.32, "mixture": -1060.23}
TABLE_3 = {"pooled": ("-4119.77", "-4101.03"), "clustered": ("-3969.35", "-3962.79")}
"""Each model's ln f(y, s | theta*) and ln m(y, s)."""
ABOVE_THE_LIKELIHOOD = (
    "The marginal likelihood is an average of the likelihood over the prior, so it cannot exceed the likelihood's "
    "maximum. Table 3 has it above the likelihood at theta*, a point of high posterior density."
)


def _estimates(run: StudyResult) -> pd.DataFrame:
    """A row for each replicate, and a column for each estimator and quantity."""
    return run.replicates().pivot(index="replicate", columns=["estimator", "estimand"], values="estimate")


def _number(table: str, quantity: str, published: str, values: pd.Series, erratum: str = "") -> Comparison:
    """The published number rests on one data set, so its own error is the sd over ours."""
    return Comparison(table, quantity, published, values.mean(), values.sem(), values.std(), erratum)


def _sign(table: str, claim: str, values: pd.Series) -> Comparison:
    return Comparison(table, f"sign: {claim} (simulated data)", "1", np.sign(values.mean()), 0.0)


def _hospices(found: pd.DataFrame) -> Iterator[Comparison]:
    factor = (TABLE_1["mixture"] - TABLE_1["t8"]) / math.log(10)
    yield Comparison(
        "Table 1", "log10 Bayes factor, mixture against t(8), from the printed values", "1.34", factor, 0.0
    )
    evidence, blocking = found.xs("log_marginal_likelihood", axis=1, level=1), found["blocking"]
    yield _sign("Table 1", "t(8) has a higher marginal likelihood than the normal", evidence["t8"] - evidence["normal"])
    for other, name in {"normal": "the normal", "t8": "t(8)"}.items():
        claim = f"the mixture has a higher marginal likelihood than {name}"
        yield _sign("Table 1", claim, evidence["mixture"] - evidence[other])
    yield _sign("Figure 1", "sigma13 is negative", -blocking["sigma13"])
    for name in ("sigma13", "sigma33"):
        quantity = f"summed autocorrelations of {name}, reduced over full blocking: about half (simulated data)"
        yield _number("Figure 1", quantity, "0.5", blocking[f"autocorrelation_ratio[{name}]"])
    yield _number("Figure 3", "mean of the hospices' effects (data simulated at it)", "1.04", blocking["subjects"])
    yield _sign("Figure 3", "the effect on the certified is positive", blocking["certified"])
    yield _sign("Figure 3", "the effect on the uncertified is larger", blocking["uncertified_less_certified"])


def _hip_fractures(found: pd.DataFrame) -> Iterator[Comparison]:
    for name, published in PUBLISHED.items():
        yield _number("Table 2", f"{name}: posterior mean (data simulated at it)", published, found["clustered", name])
    for estimator, (likelihood, evidence) in TABLE_3.items():
        own, with_effects = found[estimator], "with" if estimator == "clustered" else "without"
        model, excess = f"{with_effects} hospital effects (simulated at Table 2)", float(evidence) - float(likelihood)
        yield _number("Table 3", f"ln f {model}", likelihood, own["log_likelihood"])
        yield _number("Table 3", f"ln m {model}", evidence, own["log_marginal_likelihood"])
        ours = own["log_marginal_less_log_likelihood"]
        yield _number("Table 3", f"ln m - ln f {model}", f"{excess:.2f}", ours, ABOVE_THE_LIKELIHOOD)
    gain = found["clustered", "log_marginal_likelihood"] - found["pooled", "log_marginal_likelihood"]
    yield _sign("Table 3", "hospital effects raise the marginal likelihood", gain)


def compare(runs: Runs) -> Iterator[Comparison]:
    """Each published number or claim, beside ours."""
    yield from _hospices(_estimates(runs[HOSPICE]))
    yield from _hip_fractures(_estimates(runs[HIP_FRACTURE]))
