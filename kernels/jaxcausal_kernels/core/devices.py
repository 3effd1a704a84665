"""The device that computes, and whether work is sized for a processor's cache or for an accelerator's width."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import jax

_widened = contextvars.ContextVar("widened", default=False)


def device() -> Any:
    """The device that `jax.default_device` has chosen, or else JAX's first."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def on_cpu() -> bool:
    """Whether that device is a CPU."""
    return device().platform == "cpu"


def wide() -> bool:
    """Whether each step should take as much as it can, rather than as much as fits in a cache."""
    return _widened.get() or not on_cpu()


@contextlib.contextmanager
def as_on_an_accelerator() -> Iterator[None]:
    """A scope in which a CPU takes an accelerator's sizes, so that they can be tested without one."""
    token = _widened.set(True)
    try:
        yield
    finally:
        _widened.reset(token)
