"""Least bulk ESS a second of the default Roy sampler, beside NumPyro's NUTS on the same posterior.

    python -m bench.roy_speed [CASE ...] [--all-cores]

NUTS runs twice: on a hand-written density, and on jaxcausal's own faster one, started at its mode.
"""

from bench import harness  # isort: skip

import sys
import warnings

import jaxcausal as jc
from bench import roy_data
from bench.roy_reference import HandWritten

CASES = {
    "card_exper": roy_data.card_exper,
    "strong_500": lambda: roy_data.simulated(500),
    "strong_5000": lambda: roy_data.simulated(5000),
}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in [word for word in sys.argv[1:] if word in CASES] or CASES:
        frame, outcome, treatment = CASES[name]()
        model = jc.Roy(outcome, treatment)
        ours, on_ours = harness.against_nuts(model, frame)
        hand = HandWritten(model.design(frame))
        by_hand = harness.measure(harness.numpyro_nuts(hand, hand.start), 1, hand.parameters)
        print(f"{name}\n  jaxcausal          {ours}")
        for label, peer in (("NUTS, hand-written", by_hand), ("NUTS, our density ", on_ours)):
            print(f"  {label} {peer}  ratio {ours.rate / peer.rate:.0f}x", flush=True)


if __name__ == "__main__":
    main()
