"""How a Roy fit's time and memory grow with its rows, up to 1,000,000 rows of 20 covariates.

python -m bench.speed.roy_scale [--rows 1000000] [--all-cores]

The peak is the whole process's, with the table and the compiler. Each call runs once, and the time of
compiling, though not of tracing, is taken off. The posterior has 4 chains of 250 draws.
"""

from bench.speed import harness  # isort: skip

import functools
import resource
import sys
from collections.abc import Callable
from typing import Any

import jax

import jaxcausal as jc
from bench.data import roy_data

LIMIT_GB, GROWTH = 4, 12
COMPILING: list[float] = []


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def timed(label: str, call: Callable[[], Any]) -> tuple[Any, float]:
    COMPILING.clear()
    begin = harness.clock()
    result = call()
    seconds = harness.clock() - begin - sum(COMPILING)
    print(f"  {label:24} {seconds:7.2f} s, peak so far {peak():.2f} GB", flush=True)
    return result, seconds


def mark(sign: int, event: str, value: float, **details: Any) -> None:
    """JAX reports the start and the end of each compilation. Its own durations are by the wall clock."""
    if event.endswith(("jaxpr_to_mlir_module_duration", "backend_compile_duration")):
        COMPILING.append(sign * harness.clock())


def run(rows: int, last: bool) -> list[float]:
    frame, *formulas = roy_data.simulated(rows, covariates=20)
    model = jc.Roy(*formulas)
    print(f"{rows:,} rows")
    posterior, sampling = timed("sample", lambda: model.sample(frame, draws=250, shapes="exact"))
    estimate, fitting = timed("fit", lambda: model.fit(frame, shapes="exact"))
    assert posterior.status.ok and estimate.status.ok
    effects, averaging = timed("effects", posterior.effects)
    assert abs(effects.estimate["ATE"] - 1) < 4 * effects.se["ATE"]
    if last:
        timed("predict, estimate", estimate.predict)
        timed("predict a tenth, posterior", lambda: posterior.predict(frame[: rows // 10]))
    return [sampling, fitting, averaging]


if __name__ == "__main__":
    jax.monitoring.register_scalar_listener(functools.partial(mark, -1))
    jax.monitoring.register_event_duration_secs_listener(functools.partial(mark, 1))
    print(harness.setting())
    most = harness.option("--rows", 1_000_000)
    small, large = (run(rows, rows == most) for rows in (most // 10, most))
    ratios = [after / before for before, after in zip(small, large, strict=True)]
    print("Ten times the rows, for sample, fit and effects:", ", ".join(f"{ratio:.1f}x" for ratio in ratios))
    sys.exit(peak() > LIMIT_GB or not all(0 < ratio <= GROWTH for ratio in ratios))
