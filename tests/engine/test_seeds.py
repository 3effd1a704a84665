"""A seed gives the same random numbers under every version of JAX. The expected ones are those of JAX 0.10.2."""

import jax
import numpy as np
import pytest

from jaxcausal.runtime.batches import float64, keys_for
from jaxcausal_kernels.random.keys import STABLE

MAKERS = {
    "in use": lambda: keys_for(3, np.arange(2))[1],
    "later versions'": lambda: jax.random.fold_in(jax.random.key(3, impl=STABLE), 1),
}


@pytest.mark.parametrize("maker", MAKERS)
def test_the_bits_of_a_seed(maker):
    with float64():
        key = jax.random.split(MAKERS[maker]())[1]
        assert jax.random.bits(key, (2, 2), "uint64").tolist() == [
            [15721427142054614665, 4583820837600128225],
            [12898265013241963174, 1069642100399955069],
        ]
        assert jax.random.bits(key, (), "uint32").tolist() == 2538217589
