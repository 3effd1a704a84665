"""The paper's tables, row by row, and what is known against some of their numbers.

The corrected values come from a Gibbs sampler written apart from this package, and from arithmetic on the tables.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from jaxcausal.papers.averages import Replicates, averaged
from jaxcausal.papers.chib_jacobi.jobs import BASELINE, CHOICE, DEGREES
from jaxcausal.papers.paper import Runs
from jaxcausal.papers.verdicts import Comparison

TYPES, GENERAL, JOBS, EVIDENCE = (f"chib_jacobi_{name}" for name in ("types", "general", "jobs", "evidence"))
Rows = Iterator[Comparison]
SIZES = (250, 500, 1000)


def _named(equations: str, columns: tuple[str, ...] = ("x",)) -> list[str]:
    return [f"{equation}[{column}]" for equation in equations.split() for column in ("Intercept", *columns)]


_THREE = "outcome0 outcome_never_taker outcome1"
_SQUARES = ["sigma0^2", "sigma_never_taker^2", "sigma1^2"]
_TABLE_2 = """
    1.41(0.65) 1.93(0.20) -0.58(0.29) 1.01(0.10) 2.05(0.32) 3.01(0.11) 0.00(0.12) 0.50(0.05)
    1.01(0.51) 1.97(0.16) -0.46(0.21) 0.98(0.07) 1.97(0.23) 3.00(0.08) 0.01(0.09) 0.50(0.03)
    1.10(0.40) 1.99(0.12) -0.49(0.16) 1.01(0.05) 1.98(0.16) 3.00(0.06) 0.00(0.06) 0.50(0.02)
    1.04(0.46) 1.99(0.15) -0.55(0.52) 1.02(0.18) 1.94(0.25) 3.02(0.09) 0.89(0.14) 0.81(0.04)
    1.01(0.32) 2.03(0.10) -0.55(0.33) 1.03(0.12) 1.92(0.18) 3.01(0.06) 0.81(0.10) 0.79(0.03)
    1.00(0.24) 2.02(0.08) -0.47(0.25) 1.01(0.09) 2.01(0.13) 3.01(0.05) 0.83(0.07) 0.80(0.02)"""
_TABLE_3 = """
    5.99 3.90 2.13 1.99 1.24 1.24 5.14 1.90 1.40 11.67
    5.03 3.75 2.25 2.02 1.25 1.23 4.00 1.80 1.36 11.88
    5.55 4.02 2.52 2.27 1.27 1.23 3.91 1.79 1.35 13.50"""
_TABLE_4 = """
    1.00(0.23) 2.00(0.08) 2.00(0.87) 2.99(0.23) 0.47(0.20) 0.40(0.35)
    0.97(0.15) 1.98(0.06) 2.16(0.61) 2.98(0.16) 0.45(0.14) 0.38(0.27)
    1.00(0.11) 2.01(0.04) 1.93(0.37) 3.01(0.10) 0.49(1.00) 0.55(0.15)
    0.95(0.22) 2.00(0.08) 1.67(0.88) 3.09(0.23) -0.60(0.16) -0.42(0.37)
    1.00(0.15) 1.97(0.06) 1.86(0.63) 3.03(0.17) -0.48(0.14) -0.44(0.27)
    0.99(0.11) 2.01(0.04) 1.99(0.42) 2.99(0.11) -0.51(0.10) -0.46(0.19)
    0.98(0.22) 2.00(0.08) 2.16(0.70) 2.95(0.19) 0.76(0.12) 0.68(0.25)
    0.96(0.15) 1.98(0.06) 2.18(0.47) 2.97(0.13) 0.75(0.09) 0.69(0.17)
    1.00(0.10) 2.01(0.04) 2.04(0.29) 2.99(0.08) 0.79(0.06) 0.79(0.08)
    0.99(0.21) 2.00(0.08) 1.56(0.67) 3.12(0.19) -0.81(0.09) -0.71(0.23)
    1.01(0.15) 1.97(0.06) 1.86(0.44) 3.03(0.12) -0.78(0.08) -0.76(0.14)
    1.00(0.11) 2.01(0.04) 2.03(0.29) 2.99(0.09) -0.79(0.06) -0.80(0.08)"""
_TABLE_5 = """
    3.26 1.80 34.66 28.82 31.28 63.17  9.59 26.88 10.06 48.28
    2.49 1.42 31.12 26.09 29.51 57.23  6.90 28.31  7.89 44.68
    2.28 1.43 20.32 15.96 25.68 54.95  7.25 28.99  8.07 31.03
    3.28 2.19 20.78 16.83 20.31 35.76  8.96 32.92  7.62 32.70
    2.51 1.88 27.39 23.46 20.81 36.54 10.91 24.01  9.97 34.18
    3.03 1.82 28.54 17.73 34.53 72.83 20.12 52.46 20.20 50.59"""
_TABLE_6 = """
    36.05 5.3  13.33 3.04 0.59 3.47 0.18 2.49 1.69
    33.25 5.13 12.91 3.23 0.62 3.77 0.24 2.43 1.68
    39.29 5.47 13.72 2.95 0.64 3.58 0.16 2.41 1.67"""
_TABLE_7 = """
     0.00 -4.96 -3.14 -0.04 3.16 5.02
    -0.45 -5.47 -3.55 -0.58 2.80 4.62
     0.02 -4.34 -2.93 -0.05 3.04 4.46
    -0.43 -4.82 -3.34 -0.60 2.68 4.09
     0.01 -6.35 -3.48 -0.02 3.54 6.39
    -0.45 -6.85 -3.91 -0.53 3.13 5.95"""
_TABLE_8 = """
    -805.57 -804.15 -827.78 -827.15 -804.05 -802.92
    -805.77 -804.32 -823.47 -822.70 -804.15 -803.12
    -807.43 -805.94 -824.96 -824.80 -805.63 -804.65
    -808.50 -807.00 -826.53 -825.70 -806.50 -805.51
    -809.35 -807.86 -831.06 -830.53 -807.03 -806.17"""
_TABLE_9 = {
    "types": """-4.13(0.80) 0.05(0.01) 0.35(0.09) 0.16(0.04) -0.26(0.08) -0.33(0.15) -0.11(0.09) -0.20(0.18)
        0.40(0.93) -1.35(0.54) 1.53(0.73) 2.19(0.45) -1.54(0.27) 0.65(0.40) 0.55(0.42) -1.08(0.28) 0.86(0.40)
        0.29(0.22) 0.35(0.17) 0.27(0.18)""",
    "general": """-4.01(0.88) 0.04(0.01) 0.37(0.09) 0.16(0.04) -0.25(0.09) -0.36(0.15) -0.11(0.10) -0.17(0.18)
        1.72(0.34) -1.47(0.21) 0.87(0.31) 0.38(0.36) -1.03(0.26) 0.73(0.38)
        0.37(0.04) 0.37(0.07) 0.13(0.13) 0.68(0.16)""",
}
_TABLE_10 = {
    "types": "2.73 2.65 3.45 2.32 2.17 2.54 4.17 2.21 6.10 5.79 4.27 3.70 2.63 2.85 2.28 1.76 1.75",
    "general": "12.69 16.97 10.70 14.73 6.35 4.45 9.08 5.95 1.61 1.77 1.77 4.33 2.95 3.11",
}
_TABLE_11 = {
    ("types", "CACE", "compliers"): "-0.29 -0.23 -0.25 -0.29 -0.33 -0.38",
    ("general", "ATE", "everyone"): "-0.50 -0.50 -0.48 -0.50 -0.53 -0.55",
    ("general", "CACE", "compliers"): "-0.54 -0.48 -0.50 -0.52 -0.56 -0.66",
}
_FIGURE_3 = """
    40.67 5.52 13.89 2.92 0.39 3.27 0.12 2.52 1.69
    32.46 5.13 12.84 2.21 0.40 3.75 0.25 2.45 1.67
    39.96 5.47 13.72 2.95 0.36 3.58 0.16 2.41 1.67"""

_TOO_WIDE = (
    "The assigned rows alone, whose types are known, give alpha a smaller standard deviation than the printed one."
)
_ALPHA_SDS = {
    "treatment[Intercept]": (0.091, 0.064, 0.045, 0.104, 0.073, 0.052),
    "share[complier]": (0.036, 0.025, 0.018, 0.029, 0.020, 0.015),
}
_TAILORED = "A tailored proposal for one probit intercept is almost exact, so the step as described is rarely refused."
_SLIP = "The decimal point is misplaced: a correlation's standard deviation cannot be 1."
_PRIOR_MEAN = "The mean follows exactly from the printed prior means and Table 6, and it is lower than the printed one."
_FEWER = "The table fits about 500 people. The 715 that the paper describes give the corrected value."
_VARIANCES = "Hundreds of rows cannot leave a variance so uncertain. The general model's have sds of 0.04 and 0.07."
_UNSELECTED = (
    "The paper selects compliers on u, and then draws their outcome errors as if it had not. That omits "
    "(omega_1 - omega_0) E[u | complier], which is about 0.25."
)
_MARRIED = "These are the shares who are single: Table 6 has 0.64 married among those who attended, and this has 0.36."
_ASSERTIVE = "Table 6 puts the controls' mean at 3.04, which two groups with means of 2.92 and 2.21 cannot have."


def _cells(table: str, rows: Any, columns: Any) -> Iterator[tuple[Any, Any, str]]:
    """Each entry with its row and its column."""
    for (row, column), entry in zip(itertools.product(rows, columns), table.split(), strict=True):
        yield row, column, entry


def _known(erratum: str, corrected: float | None = None) -> dict[str, Any]:
    return {"erratum": erratum, "corrected": corrected}


def _simulation(runs: Runs, config: str, key: str, tables: tuple[str, str, str], cells: Any, names: Any) -> Rows:
    """Tables of means and sds, or of inefficiency factors, each averaged over 20 data sets.

    A posterior mean varies over data sets by about its posterior sd.
    """
    (title, entries, prefix), found = tables, Replicates(runs, config)
    for (place, (value, n)), name, entry in _cells(entries, enumerate(itertools.product(cells, SIZES)), names):
        fits, where = found.of("gibbs", prefix + name, n=n, **{key: value}), f"{prefix}{name}, {key} = {value}, n = {n}"
        if prefix:
            known = _known(_TAILORED, (2.4, 2.0, 2.1)[place]) if (config, name) == (TYPES, names[-1]) else {}
            yield from averaged(title, where, entry, fits["estimate"], data_sets=20, **known)
            continue
        mean, sd = entry[:-1].split("(")
        known = _known(_TOO_WIDE, _ALPHA_SDS[name][place]) if name in _ALPHA_SDS else {}
        known = _known(_SLIP, 0.10) if sd == "1.00" else known
        yield from averaged(title, f"mean of {where}", mean, fits["estimate"], spread=fits["se"].mean() / math.sqrt(20))
        yield from averaged(title, f"sd of {where}", sd, fits["se"], data_sets=20, **known)


def _simulations(runs: Runs) -> Rows:
    three, two, factor = _named(_THREE), _named("outcome0 outcome1"), "inefficiency of "
    yield from _simulation(runs, TYPES, "compliers", ("Table 2", _TABLE_2, ""), (0.5, 0.8), [*three, *_ALPHA_SDS])
    names = [*three, *_SQUARES, "treatment[Intercept]"]
    yield from _simulation(runs, TYPES, "compliers", ("Table 3", _TABLE_3, factor), (0.5,), names)
    accepted = Replicates(runs, TYPES).of("gibbs", "acceptance", compliers=0.5)["estimate"]
    yield from averaged("Table 3", "acceptance of alpha, in the text", "0.8", accepted, **_known(_TAILORED, 0.98))
    names = [*two, "rho0", "rho1"]
    yield from _simulation(runs, GENERAL, "rho0", ("Table 4", _TABLE_4, ""), (0.5, -0.5, 0.8, -0.8), names)
    names = [*two, *_named("treatment"), "residual0^2", "residual1^2", "covariance0", "covariance1"]
    yield from _simulation(runs, GENERAL, "rho0", ("Table 5", _TABLE_5, factor), (0.5, 0.8), names)


def _descriptions(found: Replicates) -> Rows:
    variables = (*CHOICE, *BASELINE)
    changes = [("untreated", "depress", "-0.39"), ("attended", "depress", "-0.51")]
    for group, name, entry in (*changes, *_cells(_TABLE_6, ("controls", "declined", "attended"), variables)):
        yield from averaged("Table 6", f"{name}, {group}", entry, found.of(group, name)["estimate"])
    for group, name, entry in _cells(_FIGURE_3, ("complier", "never_taker", "attended"), variables):
        fits = found.of(group, name) if group == "attended" else found.of("types", f"{group}[{name}]")
        known = _known(_MARRIED, 1 - float(entry)) if name == "married" else {}
        known = _known(_ASSERTIVE) if entry == "2.21" else known
        yield from averaged("Figure 3", f"{name}, {group}", entry, fits["estimate"], **known)


def _priors(found: Replicates, evidence: Replicates) -> Rows:
    models = [f"{model}_{prior}" for model in ("types", "restricted", "general") for prior in ("neutral", "optimistic")]
    exact = dict(zip(models[2:], (-0.19, -0.68, -0.13, -0.67), strict=True))
    for model, name, entry in _cells(_TABLE_7, models, ("mean", "5%", "25%", "50%", "75%", "95%")):
        known = _known(_PRIOR_MEAN, exact[model]) if name == "mean" and model in exact else {}
        # The paper draws 10,000 data sets, whose means have an sd of 8.
        values = found.of(model, name)["estimate"]
        yield from averaged("Table 7", f"{name}, {model}", entry, values, spread=0.08, **known)
    for nu, model, entry in _cells(_TABLE_8, DEGREES, models):
        # Laplace's method gives -1082 where the paper has -804, with an sd of 23 over data sets of 715 people.
        values, known = evidence.of(model, f"nu = {nu}")["estimate"], _known(_FEWER, float(entry) - 1082 + 804)
        yield from averaged("Table 8", f"{model}, nu = {nu}", entry, values, spread=23, **known)


def _estimates(found: Replicates) -> Rows:
    parameters = {
        "types": [*_named("treatment", CHOICE), *_named(_THREE, BASELINE), *_SQUARES],
        "general": [*_named("treatment", CHOICE), *_named("outcome0 outcome1", BASELINE)],
    }
    parameters["general"] += ["sigma0^2", "sigma1^2", "rho0", "rho1"]
    variances = {("types", name): sd for name, sd in zip(_SQUARES, (0.06, 0.04, 0.03), strict=True)}
    for model, names in parameters.items():
        for name, entry in zip(names, _TABLE_9[model].split(), strict=True):
            fits, (mean, sd) = found.of(model, name), entry[:-1].split("(")
            known = _known(_FEWER, float(sd) * math.sqrt(500 / 715))
            known = _known(_VARIANCES, variances[model, name]) if (model, name) in variances else known
            yield from averaged("Table 9", f"mean of {name}, {model}", mean, fits["estimate"], spread=fits["se"].mean())
            yield from averaged("Table 9", f"sd of {name}, {model}", sd, fits["se"], **known)
    for model, names in parameters.items():
        for name, entry in zip(names, _TABLE_10[model].split(), strict=False):
            values = found.of(model, f"inefficiency of {name}")["estimate"]
            yield from averaged("Table 10", f"inefficiency of {name}, {model}", entry, values)
    for (model, average, among), entries in _TABLE_11.items():
        names = [average, *(f"{among} at {p}" for p in (0.05, 0.25, 0.5, 0.75, 0.95))]
        for name, entry in zip(names, entries.split(), strict=True):
            known = _known(_UNSELECTED, -0.29 if name == average else None) if model + average == "generalCACE" else {}
            yield from averaged("Table 11", f"{name}, {model}", entry, found.of(model, name)["estimate"], **known)


def compare(runs: Runs) -> Rows:
    """Every number of Tables 2 to 11 and of Figure 3, but for the moments from which the covariates are drawn."""
    found = Replicates(runs, JOBS)
    yield from _simulations(runs)
    yield from _descriptions(found)
    yield from _priors(found, Replicates(runs, EVIDENCE))
    yield from _estimates(found)
