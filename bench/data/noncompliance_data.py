"""The models and tables of the noncompliance benchmarks. Public trials are read from the folder JAXCAUSAL_DATA."""

import os
from pathlib import Path
from typing import Any

import jax
import pandas as pd

import jaxcausal as jc
from jaxcausal.study.designs import built_in

TRIALS = {
    "jobs2_depression": ("jobs2", "depress2", "comply", "treat"),
    "jobs2_employed": ("jobs2", "employed", "comply", "treat"),
    "vitamin_a": ("vitamin_a", "survived", "received", "assigned"),
    "flu": ("flu", "hospitalized", "received", "assigned"),
}


def trial(name: str) -> tuple[Any, pd.DataFrame]:
    file, outcome, treatment, assignment = TRIALS[name]
    frame = pd.read_csv(Path(os.environ["JAXCAUSAL_DATA"]) / f"{file}.csv")
    return jc.PrincipalStrata(f"{outcome} ~ 1", f"{treatment} ~ 1", assignment), frame


def chib_jacobi(design: str, seed: int = 0, **keys: Any) -> tuple[Any, pd.DataFrame]:
    """One data set of the design "strata" or "eligibility", with the paper's model and prior."""
    with jax.enable_x64(True):
        columns, _, defaults, _ = built_in(design)(jax.random.key(seed), **keys)
    options = dict(defaults)
    name = options.pop("model")
    model = getattr(jc, name)(**options, errors="t", nu=10, prior=jc.priors.chib_jacobi(name))
    return model, pd.DataFrame(jax.device_get(columns))
