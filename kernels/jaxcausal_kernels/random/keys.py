"""Random keys whose numbers do not depend on the version of JAX.

Philox gives four 32-bit words for each counter. JAX 0.10 makes 64 random bits of the first two, and JAX 0.12 mixes
all four, which changes every float64 draw. This generator is JAX's own in all else, and takes the first two.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax._src.random.philox4x32 import philox4x32_p  # the words have no public name
from jax.extend.random import define_prng_impl
from jax.typing import ArrayLike

BUILT_IN = "philox4x32"


def _wrapped(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl=BUILT_IN)


def _bits(words: Array, width: int, shape: Sequence[int]) -> Array:
    if width != 64:
        return jax.random.bits(_wrapped(words), shape, f"uint{width}")
    counter, zeros = jnp.arange(math.prod(shape), dtype=np.uint64).reshape(shape), jnp.zeros(shape, np.uint32)
    halves = (counter >> 32).astype(np.uint32), counter.astype(np.uint32)
    high, low, _, _ = philox4x32_p.bind(words[0], words[1], *halves, zeros, zeros)
    return (high.astype(np.uint64) << 32) | low.astype(np.uint64)


STABLE = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: jax.random.key_data(jax.random.key(seed, impl=BUILT_IN)),
    split=lambda words, shape: jax.random.key_data(jax.random.split(_wrapped(words), tuple(shape))),
    random_bits=_bits,
    fold_in=lambda words, data: jax.random.key_data(jax.random.fold_in(_wrapped(words), data)),
    name="stable_philox4x32",
    tag="sphx",
)


def root_key(seed: ArrayLike) -> Array:
    """The key of a seed. Under JAX 0.10 the built-in generator gives the same numbers, and is quicker to trace."""
    return jax.random.key(seed, impl=BUILT_IN if jax.__version_info__ < (0, 11) else STABLE)  # type: ignore[arg-type]


def key_of(values: Array) -> Array:
    """A key that is seeded by the bits of these numbers, so that each posterior draw can have variates of its own."""
    return root_key(jnp.sum(jax.lax.bitcast_convert_type(values, jnp.uint32), dtype=jnp.uint32))
