"""Time the numerical primitives beside JAX's own: python bench/speed/primitives.py [--float32]."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special as jax_special
import jax.scipy.stats as jax_stats
import numpy as np
from jax import Array

from jaxcausal_kernels import random, special
from jaxcausal_kernels.mcmc.diagnostics import diagnose

SHAPE = (100, 1000)
REPEATS = 10


def measure(function: Callable[..., Any], *arguments: Array) -> tuple[float, float]:
    """Return the seconds taken by the fastest run, and by tracing and compiling."""
    start = time.perf_counter()
    compiled = jax.jit(function).lower(*arguments).compile()
    compile_time = time.perf_counter() - start
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        jax.block_until_ready(compiled(*arguments))
        times.append(time.perf_counter() - start)
    return min(times), compile_time


def summed_with_gradient(function: Callable[..., Array]) -> Callable[..., Any]:
    """Return the value and gradient of the function's sum, as a likelihood needs them."""
    return jax.value_and_grad(lambda arguments: function(*arguments).sum())


def betainc_log_cdf(x: Array, nu: Array) -> Array:
    """Return Student's log cdf by the only route JAX offers."""
    tail = jax_special.betainc(nu / 2, 0.5, nu / (nu + x * x)) / 2
    return jnp.log(jnp.where(x < 0, tail, 1 - tail))


def main() -> None:
    """Print one line for each primitive."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--float32", action="store_true")
    jax.config.update("jax_enable_x64", not parser.parse_args().float32)
    rng, key, nu = np.random.default_rng(0), jax.random.key(0), jnp.array(5.0)
    x, p = jnp.array(rng.normal(0, 2, SHAPE)), jnp.array(rng.random(SHAPE))
    cases: dict[str, tuple[Any, Any, tuple[Any, ...]]] = {
        "log": (special.log, jnp.log, (p,)),
        "log_ndtr": (special.log_ndtr, jax_special.log_ndtr, (x,)),
        "log_ndtr, gradient": (
            summed_with_gradient(special.log_ndtr),
            summed_with_gradient(jax_special.log_ndtr),
            ((x,),),
        ),
        "inverse_mills": (
            special.inverse_mills,
            lambda x: jnp.exp(jax_stats.norm.logpdf(x) - jax_special.log_ndtr(x)),
            (x,),
        ),
        "ndtri_exp": (special.ndtri_exp, lambda x: jax_special.ndtri(jnp.exp(x)), (jnp.log(p),)),
        "t_log_pdf": (special.t_log_pdf, jax_stats.t.logpdf, (x, nu)),
        "t_log_cdf": (special.t_log_cdf, betainc_log_cdf, (x, nu)),
        "t_log_cdf, gradient": (summed_with_gradient(special.t_log_cdf), None, ((x, nu),)),
        "t_quantile": (special.t_quantile, None, (p, nu)),
        "truncated_normal": (random.truncated_normal, jax.random.truncated_normal, (key, x, jnp.inf)),
        "truncated_t": (random.truncated_t, None, (key, nu, x, jnp.inf)),
        "gamma": (random.gamma, jax.random.gamma, (key, 2 + p)),
    }
    print(f"{jax.devices()[0].device_kind}, {x.dtype}, {x.size:,} elements")
    print(f"{'':22}{'ns each':>10}{'compile s':>11}{'JAX: ns':>10}{'compile s':>11}")
    for name, (ours, theirs, arguments) in cases.items():
        timings = [measure(function, *arguments) for function in (ours, theirs) if function is not None]
        print(f"{name:22}" + "".join(f"{1e9 * run / x.size:10.1f}{build:11.2f}" for run, build in timings))
    for shape in (4, 1000, 20), (4, 250, 20):
        run, build = measure(diagnose, jnp.array(rng.normal(size=shape)))
        print(f"diagnose {shape}: {1e3 * run:.2f} ms, compiled in {build:.2f} s")


if __name__ == "__main__":
    main()
