"""Least bulk ESS a second of the clustered model's samplers, beside NumPyro's NUTS on the same posterior.

    python -m bench.clustered_speed [hmc] [nuts] [reduced] [--all-cores]

The data have the size of Chib and Hamilton's: 2,561 rows, 68 clusters and three levels. ESS is the least over
the effects and the named parameters. NumPyro gets jaxcausal's own density and starts at its mode. It runs one
chain in each of three set-ups, and all four chains in the best of them.
"""

from bench import harness  # isort: skip

import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bench import clustered_data
from jaxcausal.engine.batches import keys_for, pose_batch, stack, unstack
from jaxcausal.results.estimand import at_draws
from jaxcausal_kernels.batching import batched, compiler_options
from jaxcausal_kernels.mcmc import auto, driver
from jaxcausal_kernels.mcmc.diagnostics import diagnose
from jaxcausal_kernels.mcmc.transported import TransportedHMC, TransportedNUTS
from jaxcausal_kernels.models.clustered.gibbs import Reduced

CHAINS, WARMUP, DRAWS = 4, 500, 1000
PEERS = {
    "non-centred, diagonal mass": (False, False),
    "non-centred, dense shared block": (False, [("shared",)]),
    "centred, dense shared block": (True, [("shared",)]),
}

FRAME, _ = clustered_data.simulated()
MODEL = clustered_data.model()
DESIGN = MODEL.design(FRAME)
KERNEL = MODEL.kernel(DESIGN)
PROBLEMS, _ = pose_batch(KERNEL, stack([MODEL.task(DESIGN)]))


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    begin = harness.clock()
    return jax.block_until_ready(call(*arguments)), harness.clock() - begin


def speed(reported: np.ndarray, seconds: float, compile_seconds: float) -> harness.Speed:
    effects = at_draws(MODEL.effects(DESIGN), KERNEL, reported)
    diagnostics = jax.jit(diagnose)(np.concatenate([effects, reported[..., : KERNEL.shared_size]], axis=-1))
    return harness.Speed(seconds, float(diagnostics.ess_bulk.min()), float(diagnostics.r_hat.max()), compile_seconds)


def own(make: Any) -> harness.Speed:
    """One sampler alone, with the search for the mode, but without the audit that `sample` adds to a chosen one."""
    sampler = make(KERNEL)

    def begin() -> tuple[Any, Any]:
        job, state = batched(auto.prepare, KERNEL, CHAINS)(keys_for(0, np.arange(1)), PROBLEMS)
        return job, batched(driver.start, sampler)(job, state.theta)

    def compile_all() -> None:
        _, trace = batched(driver.advance, sampler)(*begin(), np.ones((1, 2), np.int32))
        jax.block_until_ready(batched(driver.summarise, KERNEL, DRAWS)([trace] * (DRAWS // sampler.chunk), PROBLEMS))

    _, compile_seconds = timed(compile_all)
    run, seconds = timed(lambda: driver.run(sampler, *begin(), DRAWS))
    return speed(np.asarray(run.parameters[0]), seconds, compile_seconds)


def peer(centred: bool, dense: Any) -> Callable[[int], tuple[np.ndarray, float, float]]:
    """A function from a seed to one chain's reported vectors, its seconds, and those of compiling it."""
    problem = unstack(PROBLEMS, 0)
    job, _ = batched(auto.prepare, KERNEL, CHAINS)(keys_for(0, np.arange(1)), PROBLEMS)
    shared, white = KERNEL.split(unstack(job.proposal, 0).centre)

    def theta(point: dict[str, Any]) -> tuple[Any, Any]:
        if not centred:
            return KERNEL.join(point["shared"], point["effects"]), 0
        loading = KERNEL.loading(point["shared"])
        white = solve_triangular(loading, point["effects"], lower=True)
        return KERNEL.join(point["shared"], white), -KERNEL.clusters * jnp.sum(jnp.log(jnp.diagonal(loading)))

    def log_density(point: dict[str, Any]) -> Any:
        at, jacobian = theta(point)
        return KERNEL.log_density(at, problem) + jacobian

    def chain(key: Any) -> Any:
        start = {"shared": shared, "effects": KERNEL.loading(shared) @ white if centred else white}
        points = harness.numpyro_chain(log_density, start, key, WARMUP, DRAWS, dense=dense)
        return jax.vmap(lambda point: KERNEL.parameters(theta(point)[0], problem.scaling))(points)

    jitted = jax.jit(chain, compiler_options=compiler_options())
    compiled, compile_seconds = timed(lambda: jitted.lower(jax.random.key(0)).compile())
    return lambda seed: (*timed(compiled, jax.random.key(seed)), compile_seconds)


def joined(chains: list[tuple[np.ndarray, float, float]]) -> harness.Speed:
    draws, seconds, compile_seconds = zip(*chains, strict=True)
    return speed(np.stack(draws), sum(seconds), compile_seconds[0])


def main() -> None:
    print(harness.setting())
    ours = {}
    samplers = TransportedHMC, TransportedNUTS, Reduced
    for make in [each for each in samplers if each.name in sys.argv] or samplers:
        ours[make.name] = own(make)
        print(f"  {make.name:42} {ours[make.name]}", flush=True)
    pilots = []
    for name, options in PEERS.items():
        chain = peer(*options)
        first = chain(0)
        pilots.append((joined([first]).rate, name, chain, first))
        print(f"  pilot, {name:35} {joined([first])}", flush=True)
    _, name, chain, first = max(pilots)
    best = joined([first, *map(chain, range(1, CHAINS))])
    print(f"  NumPyro, {name:33} {best}")
    print("  ratios to NumPyro:", ", ".join(f"{name} {each.rate / best.rate:.1f}x" for name, each in ours.items()))


if __name__ == "__main__":
    main()
