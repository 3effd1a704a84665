"""Least bulk ESS a second of the clustered model's default sampler, beside NumPyro's NUTS on the same posterior.

    python -m bench.speed.clustered [--set-ups] [--samplers] [--all-cores]

The data have the size of Chib and Hamilton's: 2,561 rows, 68 clusters and three levels. ESS is the least over
the effects and the named parameters. NumPyro gets jaxcausal's own density and starts at its mode, in the best of
three set-ups; `--set-ups` runs one chain in each. `--samplers` times jaxcausal's other samplers, with their audit.

The best set-up is non-centred, with a dense mass matrix for the shared parameters.
"""

from bench.speed import harness  # isort: skip

import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bench.data import clustered_data
from jaxcausal.results.estimand import at_draws
from jaxcausal.runtime.batches import stack, standardise_batch, unstack
from jaxcausal_kernels.core.batching import compiler_options

WARMUP, DRAWS = 500, 1000
SET_UPS = {
    "non-centred, dense shared block": (False, [("shared",)]),
    "non-centred, diagonal mass": (False, False),
    "centred, dense shared block": (True, [("shared",)]),
}


def quantities(model: Any, frame: Any, reported: np.ndarray) -> np.ndarray:
    design = model.design(frame)
    kernel = model.kernel(design)
    effects = at_draws(model.effects(design), kernel, reported)
    return np.concatenate([effects, reported[..., : kernel.shared_size]], axis=-1)


def own(model: Any, frame: Any, sampler: str = "auto", repeats: int = 3) -> harness.Speed:
    return harness.measure(
        lambda seed: model.sample(frame, seed=seed, shapes="exact", sampler=sampler).values,
        repeats,
        lambda reported: quantities(model, frame, reported),
    )


def nuts(model: Any, frame: Any, centred: bool, dense: Any, chains: int = 4) -> harness.Speed:
    design = model.design(frame)
    kernel = model.kernel(design)
    problem = unstack(standardise_batch(kernel, stack([model.task(design)]))[0], 0)
    shared, white = kernel.split(model.log_density(frame).initial)

    def theta(point: dict[str, Any]) -> tuple[Any, Any]:
        if not centred:
            return kernel.join(point["shared"], point["effects"]), 0
        loading = kernel.loading(point["shared"])
        white = solve_triangular(loading, point["effects"], lower=True)
        return kernel.join(point["shared"], white), -kernel.clusters * jnp.sum(jnp.log(jnp.diagonal(loading)))

    def log_density(point: dict[str, Any]) -> Any:
        at, jacobian = theta(point)
        return kernel.log_density(at, problem) + jacobian

    def chain(key: Any) -> Any:
        start = {"shared": shared, "effects": kernel.loading(shared) @ white if centred else white}
        points = harness.numpyro_chain(log_density, start, key, WARMUP, DRAWS, dense=dense)
        return jax.vmap(lambda point: kernel.parameters(theta(point)[0], problem.scaling))(points)

    # A run takes a minute, so it is compiled ahead and made once.
    begin = harness.clock()
    compiled = jax.jit(chain, compiler_options=compiler_options()).lower(jax.random.key(0)).compile()
    ready = harness.clock()
    draws = np.stack([compiled(jax.random.key(seed)) for seed in range(chains)])
    seconds = harness.clock() - ready
    scored = harness.measure(lambda _: quantities(model, frame, draws), 1)
    return scored._replace(seconds=seconds, compile_seconds=ready - begin)


def race() -> harness.Race:
    model, (frame, _) = clustered_data.model(), clustered_data.simulated()
    return harness.Race(model, frame, own(model, frame), nuts(model, frame, *next(iter(SET_UPS.values()))))


RACES = {"clustered": race}


def main() -> None:
    print(harness.setting())
    model, frame, ours, peer = race()
    print(f"  {'jaxcausal':32} {ours}\n  {'NumPyro':32} {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)
    for name in SET_UPS if "--set-ups" in sys.argv else ():
        print(f"  {name:32} {nuts(model, frame, *SET_UPS[name], chains=1)}", flush=True)
    for name in ("nuts", "reduced") if "--samplers" in sys.argv else ():
        print(f"  {name:32} {own(model, frame, name, 1)}", flush=True)


if __name__ == "__main__":
    main()
