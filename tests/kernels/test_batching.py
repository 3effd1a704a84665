"""Tiles and batches change no value, and neither do the compiler options."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxcausal_kernels.core.batching import (
    TILE_ELEMENTS,
    batched,
    block_size,
    compiler_options,
    sum_over_blocks,
    tiled_map,
)

X = np.random.default_rng(0).uniform(0.05, 0.95, (2, 5120))
ELEMENTARY = ["exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh"]
ELEMENTARY += ["arcsin", "arccos", "arcsinh", "arctanh"]
SPECIAL = ["erfc", "ndtr", "ndtri", "gammaln", "expit"]


def apply(module, names, x):
    return [getattr(module, name)(x) for name in names]


@pytest.mark.parametrize(("module", "peer", "names"), [(jnp, np, ELEMENTARY), (jax.scipy.special, special, SPECIAL)])
def test_vectorised_functions_are_right(module, peer, names):
    with jax.enable_x64(True):
        found = jax.jit(lambda x: apply(module, names, x), compiler_options=compiler_options())(X)
    np.testing.assert_allclose(found, apply(peer, names, X), atol=1e-13)


@pytest.mark.parametrize("x64", [False, True])
def test_users_code_gets_a_right_arctan_unasked(x64):
    with jax.enable_x64(x64):
        found = batched(apply, jnp, ("arctan",))(X)[0]
    np.testing.assert_allclose(found, np.arctan(X), atol=1e-13 if x64 else 1e-6)


@pytest.mark.parametrize("tile", [1, 3, 100])
def test_tiles_cover_every_input_once(tile):
    found = tiled_map(lambda row: row @ row, jnp.asarray(X.T[:7]), TILE_ELEMENTS // tile)
    np.testing.assert_allclose(found, (X.T[:7] ** 2).sum(axis=1))


@pytest.mark.parametrize("rows", [100, 9216, 9001, 20480])
def test_a_sum_in_blocks_counts_every_row_once(rows):
    design, scale = np.random.default_rng(0).normal(size=(3, rows)), np.arange(3.0)
    with jax.enable_x64(True):
        found = sum_over_blocks(lambda data: data[1] * (data[0] @ data[0].T), (design, scale), rows)
    np.testing.assert_allclose(found, scale * (design @ design.T), rtol=1e-11)
    assert (block_size(rows) < rows) == (rows in (9216, 20480))


def test_many_replicates_run_a_few_at_a_time_and_keep_their_order():
    rows, program = X.ravel()[: 24 * 400].reshape(24, 400).repeat(3, axis=1), batched(apply, jnp, ("sum",))
    with jax.enable_x64(True):
        assert "while" in program.lower(rows).as_text() and "while" not in program.lower(rows[:8]).as_text()
        np.testing.assert_allclose(program(rows)[0], rows.sum(axis=1), rtol=1e-12)
