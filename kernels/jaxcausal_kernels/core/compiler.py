"""The options that XLA compiles our kernels with."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

from jaxcausal_kernels.core.devices import on_cpu

_WIDTH = "xla_cpu_prefer_vector_width"
_CPU_OPTIONS: dict[str, Any] = {
    # Vectors as wide as the processor has; XLA stops at 256 bits by default. At this width JAX 0.10.2
    # computes `arctan` wrongly, so the lint rules ban it, and users' own code is compiled without it.
    _WIDTH: 512,
    # XLA's library kernels are quick for products but several times slower than its own for short sums.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Steps that share buffers run in turn. That halves a large fit's memory, and keeps most batched LAPACK calls
    # from running at once, which can deadlock jaxlib 0.10.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # XLA would divide each loop among its threads. Ours are sized for one core's cache, so handing the parts over
    # took as long as the work: a batch of posteriors on two cores had half the speed that it had on one.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # Together these halve the time to compile, which is most of the wait for a single fit.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


# XLA's older code generator takes two thirds of the time, but leaves some loops scalar.
_QUICK_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_QUICK: dict[Callable[..., Any], Callable[..., bool]] = {}

Function = TypeVar("Function", bound=Callable[..., Any])


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def compiler_options(quick: bool = False) -> dict[str, Any]:
    """Those of the CPU options above that this version of XLA has. They change speed, and nothing global."""
    return _cpu_options(quick) if on_cpu() else {}


@functools.cache
def _cpu_options(quick: bool) -> dict[str, Any]:
    options = _CPU_OPTIONS | _QUICK_OPTIONS if quick else _CPU_OPTIONS
    return (
        options if _accepted(options) else {name: value for name, value in options.items() if _accepted({name: value})}
    )


def quick_to_compile(when: Callable[..., bool] = lambda *static: True) -> Callable[[Function], Function]:
    """Have `batched` favour compiling a function quickly over running it quickly, for the static arguments `when`."""

    def mark(function: Function) -> Function:
        _QUICK[function] = when
        return function

    return mark


def options_for(function: Callable[..., Any], static: tuple[Hashable, ...], ours: bool) -> dict[str, Any]:
    """The options of one program. Only the operations in our own kernels are tested with the widest vectors."""
    options = compiler_options(function in _QUICK and _QUICK[function](*static))
    return {name: value for name, value in options.items() if ours or name != _WIDTH}
