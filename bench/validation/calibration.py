"""Simulation-based calibration of every model's default sampler, and of two that are wrong on purpose.

    python -m bench.validation.calibration [CASE ...] [--replicates 1000] [--out FOLDER]

It fails if a model's ranks are not uniform, if its fast path made under half of the posteriors, or if a wrong
sampler passes. With a folder it resumes, and leaves a page of rank plots for each case, and ranks.png.

The tables have 208 rows unless a case says otherwise, and at most one covariate and one instrument. A case's p is the
least of its quantities' p-values, times their number. The correlations keep their default prior, except in
`ordered_strong`, which is about the design of Li and Tobias's Table 1 and was run on 300 replicates. Of the wrong
samplers, `narrow` moves its draws 15% of the way to their mean, and `blind` draws from the prior. Both fail within 200
replicates, and only the log likelihood catches the second.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.priors import Beta, Dirichlet, Gamma, LogNormal, Normal, Shares
from tests.support.wrong_samplers import BlindRoy, NarrowRoy

ALPHA = 0.005
"""For each case, so that right samplers fail a run of ten cases less than once in twenty."""
FAST_PATHS = ("profile", "independence", "hmc", "blocks")


def table(n: int) -> pd.DataFrame:
    """Covariates, an assignment and 8 clusters. The responses only give the levels, and a scale near 1."""
    x, z, u, e = np.random.default_rng(0).normal(size=(4, n))
    y, d, assigned = (x + e) / np.sqrt(2), (z + u > 0).astype(int), np.arange(n) % 2
    columns = {"x": x, "z": z, "assigned": assigned, "school": np.arange(n) * 8 // n, "y": y, "d": d}
    columns |= {"took": assigned * d, "level": np.digitize(z + u, [-0.6, 0.6]), "passed": (y > 0).astype(int)}
    columns |= {"floored": np.clip(y, -0.5, 2), "visits": np.floor(np.exp(y)), "years": 0.5 + np.arange(n) % 3}
    return pd.DataFrame(columns | {"grade": np.digitize(y, [-0.7, 0, 0.7]), "mark": np.digitize(y, [-1, -0.3, 0.3, 1])})


class Case(NamedTuple):
    model: Any
    rows: int = 208
    chains: int = 4
    draws: int = 1000


# The default prior is narrowed where it mostly draws data that identify too little for a fast path: responses that
# the covariates all but decide, empty categories, and types or components that hold a few rows.
SELECTION = {"treatment[Intercept]": Normal(0, 0.5), "treatment[z]": Normal(1, 0.3)}
MODERATE = SELECTION | {"treatment[x]": Normal(0, 0.5)}
SEEN = {name.replace("treatment", "selection"): law for name, law in MODERATE.items()}
CATEGORIES = {"coefficients": Normal(0, 0.5), "gaps": LogNormal(-0.4, 0.3)}
CATEGORIES |= {f"outcome{arm}[Intercept]": Normal(0.7, 0.3) for arm in (0, 1)}
STRONG = CATEGORIES | {"gaps": LogNormal(-1.15, 0.2), "rho0": Beta(8, 1.5), "rho1": Beta(15, 1.5)}
"""About the design of Li and Tobias's Table 1."""
LEVELS = {"coefficients": Normal(0, 0.5), "gaps": LogNormal(0, 0.3), "treatment[Intercept]": Normal(0.5, 0.3)}
TYPES = {"shares": Shares(20, 10, 10), "sigmas": LogNormal(0, 0.5)}
COMPONENTS = SELECTION | {"weights": Dirichlet(20), "sigma0": LogNormal(-2.5, 0.3), "sigma1": LogNormal(-2.5, 0.3)}
COMMON, PROBIT = {"common_slopes": True, "common_errors": True}, {"coefficients": Normal(0, 0.5)}
LATENT = MODERATE | {"coefficients": Normal(0, 0.5), "sigma0": LogNormal(0, 0.5), "sigma1": LogNormal(0, 0.5)}
RATES = {"outcome0[x]": Normal(0, 0.5), "outcome1[x]": Normal(0, 0.5), "sigma0": Gamma(8, 10), "sigma1": Gamma(8, 10)}
RATES |= {"outcome0[Intercept]": Normal(0.5, 0.7), "outcome1[Intercept]": Normal(4, 2)}
"""The untreated have small counts, and the treated often have thousands."""

MODELS = {
    "roy": Case(jc.Roy("y ~ x", "d ~ x + z")),
    "roy_t": Case(jc.Roy("y ~ x", "d ~ x + z", errors="t", prior=MODERATE | {"nu": Gamma(10, 2)}), draws=250),
    "roy_copulas": Case(jc.Roy("y ~ x", "d ~ x + z", copula=("frank", "gumbel"), prior=MODERATE), draws=250),
    "roy_mixture": Case(jc.Roy("y ~ 1", "d ~ z", errors="mixture", prior=COMPONENTS), draws=250),
    "ordered": Case(jc.OrderedRoy("grade ~ x", "d ~ x + z", prior=SELECTION | CATEGORIES), draws=250),
    "ordered_strong": Case(jc.OrderedRoy("mark ~ 1", "d ~ z", prior=SELECTION | STRONG), 1000, 4, 250),
    "censored": Case(jc.CensoredRoy("floored ~ x", "d ~ x + z", lower=-0.5, upper=2, prior=LATENT), draws=250),
    "count": Case(jc.CountRoy("visits ~ x", "d ~ x + z", exposure="years", prior=MODERATE | RATES), draws=250),
    "etregress": Case(jc.Roy("y ~ x", "d ~ x + z", **COMMON), draws=250),
    "biprobit": Case(jc.OrderedRoy("passed ~ x", "d ~ x + z", **COMMON, prior=SELECTION | PROBIT), draws=250),
    "clustered": Case(
        jc.ClusteredRoy("passed ~ 1", "level ~ z", cluster="school", prior=SELECTION | LEVELS), 112, 2, 500
    ),
    "strata": Case(jc.PrincipalStrata("y ~ x", "d ~ 1", assignment="assigned", prior=TYPES)),
    "eligibility": Case(jc.EligibilityRoy("y ~ x", "took ~ x + z", assignment="assigned", prior=MODERATE)),
    "shared": Case(jc.SharedEffect("y ~ x", "d ~ x + z")),
    "unconfounded": Case(jc.Unconfounded("y ~ s(x)", "d ~ s(x)", knots=5), chains=2, draws=500),
    "heckman": Case(jc.Heckman("y ~ x", "d ~ x + z"), draws=250),
    "heckman_binary": Case(
        jc.Heckman("passed ~ x", "d ~ x + z", prior=SEEN | {"coefficients": Normal(0, 0.5)}), draws=250
    ),
    "heckman_t": Case(jc.Heckman("y ~ x", "d ~ x + z", errors="t", prior=SEEN | {"nu": Gamma(10, 2)}), draws=250),
}
WRONG = {"blind": Case(BlindRoy("y ~ x", "d ~ x + z")), "narrow": Case(NarrowRoy("y ~ x", "d ~ x + z"))}


def run(name: str, replicates: int, out: Path | None) -> dict[str, object]:
    """Calibrate one case, print its result, and return its row of the summary."""
    start, folder = time.process_time(), out and out / name
    model, rows, chains, draws = (MODELS | WRONG)[name]
    result = jc.Calibration(model, table(rows), replicates, chains=chains, draws=draws, alpha=ALPHA).run(folder)
    seconds, samplers = time.process_time() - start, result.samplers().set_index("sampler")
    print(f"{name}: {seconds:.0f} CPU seconds\n{result}\n", flush=True)
    if out:
        result.report(out / f"{name}.html")
    fast = samplers["share"].reindex(FAST_PATHS).sum()
    return {
        "case": name,
        "quantities": len(result.table()),
        "p_value": f"{result.p_value:.2g}",
        "fast_path": fast,
        "flagged": samplers["flagged"].sum(),
        "set_aside": result.set_aside,
        "cpu_seconds": round(seconds),
        "as_it_should": not result.passed if name in WRONG else result.passed and fast > 0.5,
    }


def figure(folders: dict[str, Path], path: Path) -> None:
    """Save the rank histogram of each case's least uniform quantity."""
    rows = -(-len(folders) // 4)
    made, axes = plt.subplots(rows, 4, figsize=(10, 2 * rows), layout="constrained")
    for ax, (name, folder) in zip(axes.flat, folders.items(), strict=False):
        result = jc.CalibrationResult.load(folder)
        result.plot.ranks(result.table().set_index("quantity")["p_value"].idxmin(), ax=ax)
        ax.set(xlabel="", ylabel="")
        ax.set_title(f"{name}: {ax.get_title()}", fontsize="small")
    for spare in axes.flat[len(folders) :]:
        spare.remove()
    made.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(MODELS | WRONG))
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    if unknown := set(given.cases) - {*MODELS, *WRONG}:
        parser.error(f"There is no case {min(unknown)}. Choose among {', '.join(MODELS | WRONG)}.")
    summary = pd.DataFrame([run(name, given.replicates, given.out) for name in given.cases or MODELS | WRONG])
    print(summary.to_string(index=False))
    if given.out:
        figure({name: given.out / name for name in summary["case"]}, given.out / "ranks.png")
    sys.exit(0 if summary["as_it_should"].all() else "Calibration failed.")


if __name__ == "__main__":
    main()
