"""Least bulk ESS a second of the noncompliance models' default samplers, beside NumPyro's NUTS.

    JAXCAUSAL_DATA=FOLDER python -m bench.noncompliance_speed [CASE ...] [--all-cores]

NUTS gets jaxcausal's own density, with equal rows merged, and starts at its mode. Only jaxcausal's time includes
reading the table and finding that mode.
"""

from bench import harness  # isort: skip

import functools
import sys
import warnings

import jaxcausal as jc
from bench.noncompliance_data import TRIALS, chib_jacobi, trial

CASES = {
    "types_500": functools.partial(chib_jacobi, "strata"),
    "general_500": functools.partial(chib_jacobi, "eligibility"),
    **{name: functools.partial(trial, name) for name in TRIALS},
}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in [word for word in sys.argv[1:] if word in CASES] or CASES:
        ours, peer = harness.against_nuts(*CASES[name]())
        print(f"{name}\n  jaxcausal {ours}\n  NUTS      {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)


if __name__ == "__main__":
    main()
