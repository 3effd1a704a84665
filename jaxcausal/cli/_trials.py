"""The work that `jaxcausal bench` times. Each answer is checked against SciPy or against the truth of a simulation."""

import functools
import math
import platform
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd
from scipy import optimize, stats

import jaxcausal as jc
from jaxcausal.runtime.workers import usable
from jaxcausal_kernels.core.devices import device, on_cpu

Answer = TypeVar("Answer")

NAMES = [f"{equation}[{term}]" for equation in ("outcome0", "outcome1") for term in ("Intercept", "x")]
NAMES += ["treatment[Intercept]", "treatment[x]", "treatment[z]", "sigma0", "sigma1", "rho0", "rho1"]
TRUTH = np.array([0, 1, 1, 1.5, 0, 0.5, 1, 1, 1, 0.3, -0.5])


class Verdict(NamedTuple):
    """How much was done, in which unit, and whether it was right."""

    amount: float
    unit: str
    right: bool
    check: str


class Row(NamedTuple):
    """A trial's seconds by the wall clock, its rate in the second run, and its check."""

    first: float
    again: float
    rate: str
    right: bool
    check: str


@dataclass(frozen=True)
class Trial(Generic[Answer]):
    """Some work, and the check of its answer."""

    work: str
    run: Callable[[], Answer]
    judge: Callable[[Answer], Verdict]

    def measured(self) -> Row:
        """Run it twice. The first run includes compiling."""
        seconds = []
        for _ in range(2):
            began = time.perf_counter()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jc.FitWarning)
                answer = self.run()
            seconds.append(time.perf_counter() - began)
        amount, unit, right, check = self.judge(answer)
        return Row(seconds[0], seconds[1], f"{amount / seconds[1]:,.0f} {unit}", right, check)


def setting() -> str:
    """The device and the versions."""
    where = f"{platform.machine()} CPU, {usable(None)} core(s)" if on_cpu() else device().device_kind
    versions = f"jaxcausal {jc.__version__}, JAX {jax.__version__}, Python {platform.python_version()}"
    return f"{where}, {jax.local_device_count()} device(s); {versions}"


def _table(rows: int) -> pd.DataFrame:
    x, z, u, own0, own1 = np.random.default_rng(rows).normal(size=(5, rows))
    a0, b0, a1, b1, constant, slope, strength, sigma0, sigma1, rho0, rho1 = TRUTH
    y0 = a0 + b0 * x + sigma0 * (rho0 * u + math.sqrt(1 - rho0**2) * own0)
    y1 = a1 + b1 * x + sigma1 * (rho1 * u + math.sqrt(1 - rho1**2) * own1)
    d = constant + slope * x + strength * z + u > 0
    return pd.DataFrame({"x": x, "z": z, "d": d.astype(int), "y": np.where(d, y1, y0)})


def _maximum(frame: pd.DataFrame) -> pd.Series:
    """The maximum of the Roy likelihood, by SciPy alone."""
    x, z, d, y = (frame[name].to_numpy() for name in "xzdy")

    def loss(at: np.ndarray) -> float:
        sigma, rho = at[7:9][d], at[9:][d]
        error = (y - at[0:4:2][d] - at[1:4:2][d] * x) / sigma
        margin = (2 * d - 1) * (at[4] + at[5] * x + at[6] * z + rho * error) / np.sqrt(1 - rho**2)
        return -np.mean(stats.norm.logpdf(error) - np.log(sigma) + stats.norm.logcdf(margin))

    bounds = [(each - 0.45, each + 0.45) for each in TRUTH]
    return pd.Series(optimize.minimize(loss, TRUTH, method="L-BFGS-B", bounds=bounds, tol=1e-13).x, NAMES)


def _gap(result: "jc.Estimate | jc.Posterior", frame: pd.DataFrame, most: float) -> tuple[bool, str]:
    summary = result.summary().loc[NAMES]
    gap = float(np.max(np.abs(summary["estimate"].to_numpy() - _maximum(frame).to_numpy()) / summary["se"].to_numpy()))
    return result.status.ok and gap < most, f"within {gap:.2f} se of SciPy's maximum"


def _covers(result: "jc.StudyResult") -> Verdict:
    row = result.table().iloc[0]
    near = abs(row["coverage"] - 0.95) < 0.01 + 4 * math.sqrt(0.95 * 0.05 / row["replicates"])
    check = f"95% intervals cover {row['coverage']:.3f}, {row['failed']} failed"
    return Verdict(row["replicates"], "replicates", near and row["failed"] <= row["replicates"] / 100, check)


def trials(rows: int, replicates: int | None) -> Iterator[Trial[Any]]:
    """One posterior, one large fit, and studies of small data sets."""
    model, small, large = jc.Roy("y ~ x", "d ~ x + z"), _table(5000), _table(rows)

    def sampled(posterior: jc.Posterior) -> Verdict:
        return Verdict(posterior.summary()["ess_bulk"].min(), "effective draws", *_gap(posterior, small, 0.5))

    def fitted(estimate: jc.Estimate) -> Verdict:
        return Verdict(rows, "rows", *_gap(estimate, large, 0.02))

    yield Trial("One posterior, 5,000 rows", lambda: model.sample(small, shapes="exact", progress=False), sampled)
    yield Trial(f"ML, {rows:,} rows", lambda: model.fit(large, shapes="exact", progress=False), fitted)
    count = replicates or (512 if on_cpu() else 4096)
    estimators = {"ML": {"method": "ml"}, "posteriors": {"draws": 250}}
    for label, options in (estimators | {"posteriors in float32": {"draws": 250, "precision": "float32"}}).items():
        study = jc.Study({"name": "roy", "n": 500}, {label: options}, count, estimands=["ATE"])
        yield Trial(f"A study of {count:,} x 500 rows, {label}", functools.partial(study.run, progress=False), _covers)
