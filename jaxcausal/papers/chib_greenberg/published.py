"""The paper's tables, row by row, and what is known against some of their numbers."""

import math
from collections.abc import Iterator

from jaxcausal.papers.averages import Replicates, averaged
from jaxcausal.papers.chib_greenberg.analyses import PROBABILITIES
from jaxcausal.papers.paper import Runs
from jaxcausal.papers.verdicts import Comparison

SIMULATION, COMPLIANCE, CATHETER = "chib_greenberg", "chib_greenberg_compliance", "chib_greenberg_catheter"
Rows = Iterator[Comparison]
SIZES = (500, 1000, 2000, 4000)

_TABLE_3 = {
    "treatment[10, 10]": "-129.600 -260.286 -481.430 -978.455",
    "treatment[15, 15]": "-128.990 -259.719 -480.328 -978.052",
    "outcome1[10, 10]": "-145.390 -289.119 -554.895 -1005.262",
    "outcome1[10, 15]": "-126.551 -230.655 -437.373 -751.991",
}
_CONTROLS, _TRUTHS = "336 639 1277 2582", "5.913 5.876 6.049 5.969"
_TABLE_4 = {
    ("logit_linear", "ATE"): "5.174(0.271) 5.404(0.209) 5.457(0.139) 5.431(0.104)",
    ("logit_smooth", "ATE"): "5.360(0.276) 5.616(0.204) 5.324(0.141) 5.361(0.102)",
    ("mahalanobis", "ATE"): "5.399(0.325) 6.067(0.285) 5.364(0.193) 5.706(0.144)",
    ("bayes", "ATE[propensity]"): "5.545(0.559) 6.194(0.264) 5.810(0.270) 5.876(0.241)",
    ("bayes", "ATE[expectation]"): "5.763(0.091) 5.899(0.053) 5.992(0.043) 5.957(0.024)",
    ("bayes", "ATE[predictive]"): "5.753(0.122) 5.892(0.075) 5.991(0.058) 5.960(0.035)",
}
_TABLE_6 = {
    "compliance_matching": "9.114 7.119 8.457 9.041 9.843 11.354",
    "self_matching": "9.102 5.628 7.525 9.122 10.477 12.788",
}
_TABLE_7 = {
    ("knots", "treatment", 5678): {"5": "-1447.342", "6": "-1457.089", "7": "-1464.326"},
    ("knots", "outcome0", 3515): {"5": "-929.368", "6": "-931.898", "7": "-934.400"},
    ("knots_treated", "outcome1", 2163): {
        "5": "-681.505",
        "10": "-664.669",
        "12": "-650.513",
        "K1": "-649.845",
        "K2": "-654.625",
    },
}
_TABLE_8 = {"ATE[propensity]": "0.054 0.016 0.024 0.088", "ATE[expectation]": "0.060 0.010 0.041 0.079"}

_RATIO = "The ratio is 5.4032 / 0.6, which rounds to 9.005."
_NOT_AS_STATED = (
    "The table cannot come from the stated algorithm, which matches all eight subjects of the two mixed cells. No such "
    "matching averages less than 9.007, and two of the printed quantiles do."
)


def _simulation(found: Replicates) -> Rows:
    for name, entries in _TABLE_3.items():
        for n, entry in zip(SIZES, entries.split(), strict=True):
            yield from averaged("Table 3", f"{name}, n = {n}", entry, found.of("knots", name, n=n)["estimate"])
    for n, controls, truth in zip(SIZES, _CONTROLS.split(), _TRUTHS.split(), strict=True):
        yield from averaged(
            "Section 6.1", f"controls, n = {n}", controls, found.of("data", "controls", n=n)["estimate"]
        )
        yield from averaged("Table 4", f"true value, n = {n}", truth, found.of("bayes", "ATE", n=n)["truth"])
    for (estimator, name), entries in _TABLE_4.items():
        for n, truth, entry in zip(SIZES, _TRUTHS.split(), entries.split(), strict=True):
            fits, (estimate, sd) = found.of(estimator, name, n=n), entry[:-1].split("(")
            where, ours = f"{estimator} {name}, n = {n}", float(truth) + fits["estimate"] - fits["truth"]
            yield from averaged("Table 4", where, estimate, ours)
            yield from averaged("Table 4", f"sd of {where}", sd, fits["se"])


def _compliance(found: Replicates) -> Rows:
    for name, entry in {"naive": "19.915", "ITT": "5.403"}.items():
        yield from averaged("Section 6.2", name, entry, found.of("data", name)["estimate"])
    yield from averaged(
        "Section 6.2", "IV", "9.006", found.of("data", "IV")["estimate"], erratum=_RATIO, corrected=9.005
    )
    # The Monte Carlo errors of a Gibbs run as long as the paper's, from an independent sampler.
    spreads = dict(zip(("mean", *PROBABILITIES), (0.047, 0.059, 0.049, 0.049, 0.032, 0.11), strict=True))
    for form, entries in _TABLE_6.items():
        erratum = _NOT_AS_STATED * (form == "compliance_matching")
        for (summary, spread), entry in zip(spreads.items(), entries.split(), strict=True):
            name, corrected = f"{form}[{summary}]", 15.4 if erratum and summary == "mean" else None
            values = found.of("bayes", name)["estimate"]
            yield from averaged("Table 6", name, entry, values, spread=spread, erratum=erratum, corrected=corrected)


def _catheter(found: Replicates) -> Rows:
    """There are too few replicates to show the spread over data sets, so it comes from theory."""
    for (estimator, equation, rows), labelled in _TABLE_7.items():
        spread = 0.5 * math.sqrt(rows) / math.log(10)  # a row's log likelihood has an sd of about 0.5
        for label, entry in labelled.items():
            name = f"{equation}[{label}]"
            yield from averaged("Table 7", name, entry, found.of(estimator, name)["estimate"], spread=spread)
    error = found.of("bayes", "ATE")["se"].mean()
    for name, entries in _TABLE_8.items():
        for column, entry in zip(("estimate", "se", "lower", "upper"), entries.split(), strict=True):
            values, own = found.of("bayes", name)[column], None if column == "se" else error
            yield from averaged("Table 8", f"{column} of {name}, 5 knots", entry, values, spread=own)
    fits = found.of("logit_linear", "ATE")
    yield from averaged("Table 8", "matching, in the text", "0.04", fits["estimate"], spread=fits["se"].mean())


def compare(runs: Runs) -> Rows:
    """Every number of Tables 3, 4, 6 and 7, the rows of Table 8 for 5 knots, and the numbers in the text."""
    yield from _simulation(Replicates(runs, SIMULATION))
    yield from _compliance(Replicates(runs, COMPLIANCE))
    yield from _catheter(Replicates(runs, CATHETER))
