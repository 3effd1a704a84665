"""What the speed benchmarks share: one core, one clock, and NumPyro's NUTS as the peer.

Both sides run pinned to one core and are timed by the process's CPU clock, so that a ratio does not depend
on what else the machine is doing. `--all-cores` times both by the wall clock on every core, as a GPU needs.
Import this module before JAX.
"""

import os
import platform
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

ALL_CORES = "--all-cores" in sys.argv or not hasattr(os, "sched_setaffinity")
if not ALL_CORES:
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[os.getpid() % len(cores)]})
clock = time.perf_counter if ALL_CORES else time.process_time

import jax  # noqa: E402
import numpy as np  # noqa: E402

from jaxcausal_kernels.core.batching import compiler_options  # noqa: E402
from jaxcausal_kernels.mcmc.diagnostics import diagnose  # noqa: E402

jax.config.update("jax_enable_x64", True)


class Speed(NamedTuple):
    seconds: float  # of a whole call: set-up, warm-up and draws
    ess: float  # the least bulk ESS
    r_hat: float
    compile_seconds: float

    @property
    def rate(self) -> float:
        return self.ess / self.seconds

    def __str__(self) -> str:
        return (
            f"{self.rate:9,.0f} ESS/s  ({self.ess:5.0f} in {self.seconds:7.3f} s, R-hat {self.r_hat:.3f}, "
            f"compile {self.compile_seconds:.1f} s)"
        )


class Race(NamedTuple):
    """A default sampler beside its peer. Each model's module lists those for `bench.speed` in its `RACES`."""

    model: Any
    data: Any
    ours: Speed
    peer: Speed


class Compiled(NamedTuple):
    """A function of a seed, and the seconds that it took to compile."""

    run: Callable[[int], Any]
    seconds: float

    def __call__(self, seed: int) -> Any:
        return self.run(seed)


def setting() -> str:
    """The device, versions and clock behind the figures."""
    timing = f"wall clock, {os.cpu_count()} cores" if ALL_CORES else "CPU clock, one core"
    return f"{jax.devices()[0].device_kind} ({platform.machine()}), JAX {jax.__version__}, float64, {timing}"


def option(flag: str, default: int) -> int:
    """The number that follows this flag on the command line."""
    return int(sys.argv[sys.argv.index(flag) + 1]) if flag in sys.argv else default


def chosen(names: Iterable[str]) -> list[str]:
    """Those of the names that are on the command line, or else all."""
    return [name for name in names if name in sys.argv[1:]] or list(names)


def measure(run: Callable[[int], Any], repeats: int, quantities: Callable[[Any], Any] = np.asarray) -> Speed:
    """Time `run(seed)` once to compile and `repeats` more times; medians.

    `quantities` turns its result into draws (chains, draws, quantities), off the clock. A `Compiled` run
    needs no first call.
    """
    first = int(not isinstance(run, Compiled))
    seconds, ess, r_hat = [], [], []
    for seed in range(first + repeats):
        begin = clock()
        result = jax.block_until_ready(run(seed))
        seconds.append(clock() - begin)
        diagnostics = jax.jit(diagnose)(quantities(result))
        ess.append(np.min(diagnostics.ess_bulk))
        r_hat.append(np.max(diagnostics.r_hat))
    typical = float(np.median(seconds[first:]))
    compiling = run.seconds if isinstance(run, Compiled) else max(seconds[0] - typical, 0)
    return Speed(typical, float(np.median(ess)), float(np.median(r_hat)), compiling)


def numpyro_chain(
    log_density: Callable[[Any], Any],
    start: Any,
    key: Any,
    warmup: int,
    draws: int,
    dense: Any = True,
) -> Any:
    """One chain of NumPyro's NUTS with an adapted dense mass matrix, as a pure function to jit or map."""
    from numpyro.infer.hmc import hmc

    initialise, step = hmc(lambda theta: -log_density(theta), algo="NUTS")
    state = initialise(start, warmup, dense_mass=dense, rng_key=key)

    def iterate(state: Any, _: None) -> tuple[Any, Any]:
        state = step(state)
        return state, state.z

    return jax.tree.map(lambda leaf: leaf[warmup:], jax.lax.scan(iterate, state, length=warmup + draws)[1])


def numpyro_nuts(
    log_density: Callable[[Any], Any],
    start: np.ndarray,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    dense: bool = True,
) -> Callable[[int], Any]:
    """NUTS as a function of a seed, compiled once and with the compiler options that jaxcausal uses.

    The chains run in turn, which on a CPU is faster than vectorising them, from near `start`.
    """

    def chain(key: Any) -> Any:
        jitter_key, run_key = jax.random.split(key)
        near = start + 0.02 * jax.random.normal(jitter_key, start.shape)
        return numpyro_chain(log_density, near, run_key, warmup, draws, dense=dense)

    def run(seed: int) -> np.ndarray:
        return np.stack([compiled(key) for key in jax.random.split(jax.random.key(seed), chains)])

    begin = clock()
    compiled = jax.jit(chain, compiler_options=compiler_options()).lower(jax.random.key(0)).compile()
    list(jax.random.split(jax.random.key(0), chains))  # this compiles too
    return Compiled(run, clock() - begin)


def against_nuts(model: Any, data: Any, repeats: int = 1, **options: Any) -> tuple[Speed, Speed]:
    """A model's default sampler, and NUTS on its own density from its mode, over the reported parameters."""
    ours = measure(
        lambda seed: model.sample(data, seed=seed, shapes="exact"), 5 * repeats, lambda posterior: posterior.values
    )
    density = model.log_density(data)
    peer = measure(
        numpyro_nuts(density, density.initial, **options),
        repeats,
        lambda theta: np.stack(list(density.constrain(theta).values()), axis=-1),
    )
    return ours, peer
