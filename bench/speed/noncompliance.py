"""Least bulk ESS a second of the noncompliance models' default samplers, beside NumPyro's NUTS.

    JAXCAUSAL_DATA=FOLDER python -m bench.speed.noncompliance [CASE ...] [--all-cores]

NUTS gets jaxcausal's own density, with equal rows merged, and starts at its mode. Only jaxcausal's time includes
reading the table and finding that mode.

That work and the diagnostics are half of the time for `PrincipalStrata` at n = 500. They are most of it for a binary
outcome, whose rows merge into a few.
"""

from bench.speed import harness  # isort: skip

import functools
import warnings

import jaxcausal as jc
from bench.data.noncompliance_data import TRIALS, chib_jacobi, trial

CASES = {
    "strata_500": functools.partial(chib_jacobi, "strata"),
    "eligibility_500": functools.partial(chib_jacobi, "eligibility"),
    **{f"strata_{name}": functools.partial(trial, name) for name in TRIALS},
}


def race(name: str) -> harness.Race:
    model, frame = CASES[name]()
    return harness.Race(model, frame, *harness.against_nuts(model, frame, 2))


HEADLINES = ("strata_500", "strata_jobs2_depression", "strata_vitamin_a", "eligibility_500")
RACES = {name: functools.partial(race, name) for name in HEADLINES}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in harness.chosen(CASES):
        _, _, ours, peer = race(name)
        print(f"{name}\n  jaxcausal {ours}\n  NUTS      {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)


if __name__ == "__main__":
    main()
