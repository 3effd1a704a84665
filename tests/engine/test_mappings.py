"""A long session unloads its kernels before it runs out of memory mappings."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest

from jaxcausal.runtime import mappings
from jaxcausal.runtime.batches import float64
from jaxcausal_kernels.core.batching import batched


def power(exponent, x):
    return jnp.sum(x**exponent)


@pytest.mark.skipif(not mappings.LIMIT.exists(), reason="only Linux has this limit")
@pytest.mark.slow
def test_kernels_are_unloaded_near_the_limit_and_still_work(tmp_path, monkeypatch):
    # A cache of its own, so that the other tests keep their compilations.
    own = functools.cache(batched.__wrapped__)
    limit = tmp_path / "limit"
    for name, value in {"batched": own, "LIMIT": limit, "INTERVAL": 0, "_left": 0}.items():
        monkeypatch.setattr(mappings, name, value)

    def sums():
        return [float(own(power, exponent)(np.array([[1.0, 2.0]]))[0]) for exponent in range(2, 14)]

    limit.write_text("10000000")
    before, loaded = sums(), mappings.count()
    with float64():
        assert own.cache_info().currsize == 12
    limit.write_text(str(loaded))
    with float64():
        assert own.cache_info().currsize == 0
        assert mappings.count() <= loaded - 12
    assert sums() == before == [1 + 2.0**exponent for exponent in range(2, 14)]
    with float64():
        # What is left belongs to others, so unloading again would gain nothing.
        assert own.cache_info().currsize == 12
