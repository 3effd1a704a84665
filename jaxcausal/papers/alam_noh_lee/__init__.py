"""Alam, Noh and Lee (2013): three simulations, and the effect of summer jobs.

PL, HL(1), HL(2) and HTV are the methods "pl", "hl1", "hl2" and "twostep" of `SharedEffect`, and section 2.2 is
`random_effects`. PSM, NIPW and AIPW are the methods "ipw", "nipw" and "aipw" of `Unconfounded`.

We depart from the paper in these ways.

- It fixes phi = 1, which makes the estimate depend on the outcome's units. We report the identified reduced form.
- Its closed-form likelihood misplaces omega, and the h-likelihood's constants and second-order term are misprinted.
  They disagree with direct integration, so we derive each from the model.
- It approximates the logit's likelihood in closed form, with an error that grows with the selection. We use quadrature,
  except in "pl".
- It finds the h-likelihood far more efficient than other estimators. We do not, so our default is "ml".

In simulation 2 at n = 1,000, the Cramér-Rao bound on the variance of tau's estimate is 0.129. Maximum likelihood, by
separate SciPy code, has an MSE of 0.136 (0.003) on 4,000 replicates, and of 0.124 on the first 1,000. On those, HL(2)
with phi = 1 has 0.105 (0.005). Its error is 0.92 times that of maximum likelihood, with a correlation of 0.995. So it
shrinks, and the bound holds only for unbiased estimators. An MSE needs many replicates here: blocks of 64 give anything
from 0.07 to 0.13.

These numbers differ in the default run.

- Six MSEs of HTV, which the paper puts 1.4 to 1.9 times as high as ours. We have not found the cause.
- The MSEs of HL(1) and HL(2) under probit/probit at n = 1,000, which are 0.118 and 0.108. They also miss the corrected
  values, which come from 300 data sets on which maximum likelihood too does unusually badly.
- Four standard errors of PL in Table 2. Ours are far larger, since our data have no instrument.
"""

import itertools
from collections.abc import Iterator

from jaxcausal.papers.alam_noh_lee import published
from jaxcausal.papers.averages import Replicates, averaged
from jaxcausal.papers.paper import Paper, Runs
from jaxcausal.papers.verdicts import Comparison
from jaxcausal.study.reporting.finished import Figure

FIRST, PROBIT, LOGIT, APPLICATION = (f"alam_noh_lee_{end}" for end in (1, 2, 3, "summer_jobs"))
LABELS = {"OLS": "ols", "AIPW": "aipw", "PL": "pl", "HTV": "twostep", "HL(1)": "hl1_phi1", "HL(2)": "hl2_phi1"}

TOO_PRECISE = (
    "The paper's HL rows cannot come from the estimator that it describes. Their MSEs are 2 to 16 times below the "
    "Cramér-Rao bound, and near the bound for a known rho. Shrinking rho that far would bring much of the bias of OLS, "
    "which the rows lack."
)
TOO_NARROW = (
    "The paper's standard error is within 8% of that of OLS, or below it. That is its size when rho is taken as known. "
    "One that allows for estimating rho is several times larger, unless instruments all but decide the treatment."
)

NOTES = """
Figure 1 can be rebuilt only in kind, since the paper gives no rho for its first simulation. We take 0.7. Its PSM is our
ipw, and its HTV is our twostep. The h-likelihood fixes phi = 1, as in the paper. We assume that Table 1 rests on 500
replicates, as Figure 1 does.

The Swedish registers behind Table 2 are not public. We run the paper's analysis on simulated data with its numbers of
people and of covariates. Their effect and their noise are set from its OLS column, so that column agrees by
construction. The other columns show what each method gives on such data. They do not test the paper's findings.
"""


def _table_1(runs: Runs) -> Iterator[Comparison]:
    for (true, fitted), methods in published.TABLE_1.items():
        replicates = Replicates(runs, PROBIT if true == "probit" else LOGIT)
        for (method, row), (place, n) in itertools.product(methods.items(), enumerate(published.SIZES)):
            fits = replicates.of(LABELS[method] + "_logit" * (fitted == "logit"), "ATE", n=n)
            corrected = published.CORRECTED.get((method, n)) if true == "probit" else None
            for power, measure in enumerate(("bias", "MSE"), 1):
                yield from averaged(
                    "Table 1",
                    f"{true}/{fitted}, {method}, {measure}, n = {n}",
                    row.split()[place :: len(published.SIZES)][power - 1],
                    (fits["estimate"] - fits["truth"]) ** power,
                    data_sets=published.REPLICATES,
                    erratum=TOO_PRECISE * method.startswith("HL"),
                    corrected=corrected[power - 1] if corrected else None,
                )


def _table_2(runs: Runs) -> Iterator[Comparison]:
    replicates = Replicates(runs, APPLICATION)
    for age, method in itertools.product(published.ROWS, published.TABLE_2):
        fits, (estimate, se) = replicates.of(LABELS[method], "ATE", age=age), published.table_2(method, age)
        reason = TOO_NARROW * (method.startswith("HL") or (method, age) == ("PL", 22))
        yield from averaged("Table 2", f"age {age}, {method}, estimate", estimate, fits["estimate"])
        # A standard error varies in proportion to its size, and ours can be ten times the published one.
        errors = fits["se"].dropna()
        spread = float(se) * errors.std() / errors.mean()
        quantity = f"age {age}, {method}, standard error"
        yield from averaged("Table 2", quantity, se, errors, spread=spread, erratum=reason)


def compare(runs: Runs) -> Iterator[Comparison]:
    """Tables 1 and 2."""
    yield from _table_1(runs)
    yield from _table_2(runs)


def figures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    """Figure 1, and its like for the second simulation."""
    yield "Figure 1: bias and variation of each method's estimates of the ATE", runs[FIRST].plot.estimates()
    yield "The same for the second simulation, which the paper describes in words", runs[PROBIT].plot.estimates()


PAPER = Paper(
    "Alam, Noh and Lee (2013): Likelihood estimate of treatment effects under selection bias",
    NOTES,
    (FIRST, PROBIT, LOGIT, APPLICATION),
    compare,
    figures,
    tiny={
        FIRST: {
            "study": {"replicates": 4},
            "design": {"n": 250},
            "estimators": dict.fromkeys(("pl", "twostep", "ols", "ipw")),
        },
        PROBIT: {
            "study": {"replicates": 4},
            "design": {"n": 250},
            "estimators": dict.fromkeys(("pl", "hl1_phi1", "hl2_phi1", "ols", "aipw")),
        },
        LOGIT: None,
        APPLICATION: {
            "study": {"replicates": 2},
            "design": {"age": 23},
            "estimators": dict.fromkeys(("pl", "hl1_phi1", "hl2_phi1", "aipw")),
        },
    },
    capped=(APPLICATION,),
)
