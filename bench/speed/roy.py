"""Least bulk ESS a second of the default Roy sampler, beside NumPyro's NUTS on the same posterior.

    python -m bench.speed.roy [CASE ...] [--all-cores]

NUTS runs twice: on a hand-written density, and on jaxcausal's own faster one, started at its mode.
"""

from bench.speed import harness  # isort: skip

import functools
import warnings
from collections.abc import Callable

import jaxcausal as jc
from bench.data import roy_data
from bench.data.roy_reference import HandWritten

CASES = {
    "card_exper": roy_data.card_exper,
    **{f"strong_{n}": functools.partial(roy_data.simulated, n) for n in (500, 5000, 50000)},
    "strong_wide": functools.partial(roy_data.simulated, 7000, covariates=8),
}


def race(case: Callable[[], roy_data.Case]) -> harness.Race:
    frame, *formulas = case()
    model = jc.Roy(*formulas)
    ours = harness.measure(lambda seed: model.sample(frame, seed=seed, shapes="exact").values, 9)
    hand = HandWritten.of(model.design(frame))
    return harness.Race(model, frame, ours, harness.measure(harness.numpyro_nuts(hand, hand.start), 1, hand.parameters))


def student() -> harness.Race:
    frame, *formulas = roy_data.simulated(2000, nu=5)
    model = jc.Roy(*formulas, errors="t")
    return harness.Race(model, frame, *harness.against_nuts(model, frame))


RACES = {name: functools.partial(race, case) for name, case in CASES.items()} | {"roy_t": student}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in harness.chosen(CASES):
        model, frame, _, by_hand = RACES[name]()
        ours, on_ours = harness.against_nuts(model, frame)
        single = harness.measure(
            lambda seed, m=model, f=frame: m.sample(f, seed=seed, shapes="exact", precision="float32").values, 5
        )
        print(f"{name}\n  jaxcausal          {ours}\n  in float32         {single}")
        for label, peer in (("NUTS, hand-written", by_hand), ("NUTS, our density ", on_ours)):
            print(f"  {label} {peer}  ratio {ours.rate / peer.rate:.0f}x", flush=True)


if __name__ == "__main__":
    main()
