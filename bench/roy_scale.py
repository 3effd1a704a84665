"""How a Roy fit's time and memory grow with its rows, up to 1,000,000 rows of 20 covariates.

python -m bench.roy_scale [--rows 1000000] [--all-cores]

The peak is the whole process's, with the table and the compiler. Predictions use a shorter run, for time's sake.
"""

from bench import harness  # isort: skip

import resource
import sys
from collections.abc import Callable
from typing import Any

import jaxcausal as jc
from bench import roy_data

LIMIT_GB, GROWTH = 4, 12


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def timed(label: str, call: Callable[[], Any], compile_first: bool = True) -> tuple[Any, float]:
    if compile_first:
        call()
    begin = harness.clock()
    result = call()
    seconds = harness.clock() - begin
    print(f"  {label:8} {seconds:7.2f} s, peak so far {peak():.2f} GB", flush=True)
    return result, seconds


def run(rows: int, last: bool) -> list[float]:
    frame, *formulas = roy_data.simulated(rows, covariates=20)
    model = jc.Roy(*formulas)
    print(f"{rows:,} rows")
    posterior, sampling = timed("sample", lambda: model.sample(frame))
    estimate, fitting = timed("fit", lambda: model.fit(frame))
    assert posterior.status.ok and estimate.status.ok
    effects, averaging = timed("effects", posterior.effects)
    assert abs(effects.estimate["ATE"] - 1) < 4 * effects.se["ATE"]
    if last:
        timed("predict", model.sample(frame, draws=100).predict, compile_first=False)
        timed("its fit", estimate.predict, compile_first=False)
    return [sampling, fitting, averaging]


if __name__ == "__main__":
    print(harness.setting())
    most = harness.option("--rows", 1_000_000)
    _, small, large = (run(rows, rows == most) for rows in (most // 100, most // 10, most))
    ratios = [after / before for before, after in zip(small, large, strict=True)]
    print("The last tenfold step, for sample, fit and effects:", ", ".join(f"{ratio:.1f}x" for ratio in ratios))
    sys.exit(peak() > LIMIT_GB or max(ratios) > GROWTH)
