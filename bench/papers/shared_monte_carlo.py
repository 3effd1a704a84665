"""Alam, Noh and Lee's simulations against `shared_reference.csv`, which separate NumPy code made from the same seeds.

    python -m bench.papers.shared_monte_carlo [--n 1000] [--simulation 2 3] [--estimator ml hl2] [--replicates 300]

It prints each estimator's bias, MSE and coverage, and fails if one is more than three combined Monte Carlo
errors from the reference. IPW and AIPW have no stable moments, so their median bias is compared.
"""

import argparse
import functools
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.engine.fitting import fit_batch
from jaxcausal.results.status import FATAL
from jaxcausal.runtime.batches import float64, pad, padded_length, stack
from jaxcausal.study.reporting.metrics import performance
from tests.support.shared import FORMULAS, TAU, simulate

REFERENCE = pd.read_csv(Path(__file__).with_name("shared_reference.csv"))
LENGTH = padded_length(1000)
"""Every size is padded to this, since compiling takes longer than fitting."""


def model_for(simulation, estimator):
    method, *options = estimator.split("_")
    outcome, treatment = FORMULAS[simulation]
    if method not in jc.SharedEffect.methods:
        return jc.Unconfounded("y ~ x1" if (simulation, method) == (1, "aipw") else outcome, treatment, link="probit")
    link, phi = "logit" if "logit" in options else "probit", 1 if "phi1" in options else None
    return jc.SharedEffect(outcome, treatment, link=link, omega="free" if simulation == 1 else 1, phi=phi)


@functools.lru_cache(maxsize=1000)
def columns(simulation, n, number):
    frame = simulate(simulation, n, [simulation, n, number])
    return {"Intercept": np.ones(n)} | {name: frame[name].to_numpy(float) for name in frame}


def measures(simulation, n, estimator, replicates):
    """The formulas are plain columns, so replicates go to the kernels without being coded one by one."""
    model, method = model_for(simulation, estimator), estimator.split("_")[0]
    design = model.for_method(model.design(simulate(simulation, n)), method)
    kernel, engine = model.estimator(method, design)
    place = list(model.parameter_ranges(design)).index("outcome[d]" if method in jc.SharedEffect.methods else "ATE")
    rows, template = [], model.task(design, engine.uses_prior)
    for number in range(replicates):
        data = columns(simulation, n, number)
        arrays = {key: np.column_stack([data[name] for name in each.columns]) for key, each in design.codings.items()}
        task = template._replace(rows=pad(design.arrays | arrays | {"y": data["y"], "d": data["d"]}, LENGTH))
        with float64():
            fit, _, flags = fit_batch(kernel, engine, False, stack([task]))
        estimate, factor = (part[0, place] for part in jax.device_get(fit[:2]))
        ok = not any(flags[code][0] for code in FATAL & set(flags))
        rows.append({"estimate": estimate, "se": np.linalg.norm(factor), "ok": ok, "failed": flags["not_converged"][0]})
    fits = pd.DataFrame(rows).assign(truth=TAU[simulation])
    reach = 1.959964 * fits["se"]
    return pd.Series(performance(fits.assign(lower=fits["estimate"] - reach, upper=fits["estimate"] + reach)))


def distance(found, reference):
    """The largest gap from the reference, in combined Monte Carlo errors."""
    if reference.estimator in ("ipw", "aipw"):
        return abs(found.median_bias - reference.median_bias) / (found.median_bias_mcse * 2**0.5)
    gaps = [
        (found.bias - reference.bias) / np.hypot(found.bias_mcse, reference.bias_mcse),
        (found.rmse**2 - reference.mse) / np.hypot(2 * found.rmse * found.rmse_mcse, reference.mse_mcse),
        (found.coverage - reference.coverage) / max(found.coverage_mcse * 2**0.5, 1e-3),
    ]
    return np.nanmax(np.abs(gaps))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, kind in {"simulation": int, "n": int, "estimator": str}.items():
        parser.add_argument(f"--{option}", type=kind, nargs="+", default=list(REFERENCE[option].unique()))
    parser.add_argument("--replicates", type=int, default=1000, help="at most this many")
    options = vars(parser.parse_args())
    most, worst = options.pop("replicates"), 0.0
    for row in REFERENCE[REFERENCE[list(options)].isin(options).all(axis=1)].itertuples():
        found = measures(row.simulation, row.n, row.estimator, min(most, row.replicates))
        gap = distance(found, row)
        worst = np.maximum(worst, gap)
        print(
            f"{row.simulation} n={row.n:<4} {row.estimator:13} bias {found.bias:7.4f} ({row.bias:7.4f})  "
            f"median {found.median_bias:7.4f} ({row.median_bias:7.4f})  MSE {found.rmse**2:.4f} ({row.mse:.4f})  "
            f"coverage {found.coverage:.3f} ({row.coverage:.3f})  "
            f"{found.flagged:.0f} of {found.replicates:.0f} not ok  gap {gap:.2f}",
            flush=True,
        )
    sys.exit(not worst < 3)
