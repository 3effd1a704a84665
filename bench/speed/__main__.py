"""The speed table: every model's default sampler beside NumPyro's NUTS, then studies and `sample_many`.

    python -m bench.speed [CASE ...] [--all-cores]

"Limit" is the time for one effective draw over that for one evaluation of the log density, in a batch, which is
the cheapest way to evaluate it. An exact sampler that makes independent draws from one evaluation each scores 1.
Ours run with shapes="exact". "Default" is the throughput of the plain call, in its shape class, as a share of that.
"""

from bench.speed import harness  # isort: skip

import importlib
import warnings

import jax
import numpy as np

import jaxcausal as jc
from bench.speed import study as study_speed
from jaxcausal.runtime.batches import stack, standardise_batch
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.mcmc.independence import log_densities

MODULES = (
    "roy",
    "common_arms",
    "mixture",
    "ordered",
    "limited",
    "clustered",
    "noncompliance",
    "shared",
    "unconfounded",
    "heckman",
    "copulas",
)
POINTS = 520


def evaluation_seconds(race: harness.Race) -> float:
    model = race.model
    design = model.design(race.data)
    kernel, centre = model.kernel(design), model.log_density(race.data).initial
    problems, _ = standardise_batch(kernel, stack([model.task(model.condensed(design))]))
    theta = jax.device_put(centre + 0.01 * np.random.default_rng(0).normal(size=(1, POINTS, centre.size)))
    seconds = []
    for _ in range(6):
        begin = harness.clock()
        batched(log_densities, kernel)(theta, problems).block_until_ready()
        seconds.append(harness.clock() - begin)
    return float(np.median(seconds[1:])) / POINTS


def default_share(race: harness.Race) -> float:
    def rate(shapes: str) -> float:
        def draws(seed: int) -> np.ndarray:
            posterior = race.model.sample(race.data, seed=seed, shapes=shapes)
            return posterior.named(posterior.values)

        return harness.measure(draws, 3).rate

    return rate("auto") / rate("exact")


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    races = {}
    for name in MODULES:
        races |= importlib.import_module(f"bench.speed.{name}").RACES
    columns = ["Case", "A second", "NUTS", "Ratio", "Limit", "Compile, s", "NUTS compile", "Default"]
    print(f"{harness.setting()}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name in harness.chosen([*races, *study_speed.RATES]):
        if name in races:
            race = races[name]()
            ours, peer = race.ours.rate, race.peer.rate
            limit = 1 / ours / evaluation_seconds(race)
            more = f"{limit:.1f} | {race.ours.compile_seconds:.0f} | {race.peer.compile_seconds:.0f}"
            more += f" | {default_share(race):.2f}"
            print(f"| {name} | {ours:,.0f} ESS | {peer:,.0f} | {ours / peer:.1f}x | {more} |", flush=True)
        else:
            ours, peer = study_speed.RATES[name](), study_speed.peer_rates()[1]
            print(f"| {name} | {ours:.0f} replicates | {peer:.1f} | {ours / peer:.1f}x | | | | |", flush=True)


if __name__ == "__main__":
    main()
