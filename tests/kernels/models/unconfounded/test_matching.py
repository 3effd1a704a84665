"""Matching by sorting, against a full distance matrix."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxcausal_kernels.models.unconfounded.matching import match_scores

SIZE = 300
BY_SCORE = jax.jit(match_scores)


@given(st.integers(0, 2**32), st.sampled_from([2, 40, 4000]), st.sampled_from([np.inf, 0.011]))
def test_matches_equal_those_of_a_distance_matrix(seed, levels, caliper):
    rng = np.random.default_rng(seed)
    # Whole numbers give ties on one side and on both.
    score = rng.integers(levels, size=SIZE) / 64
    d, weight = 1.0 * (rng.random((2, SIZE)) < [[0.2], [0.9]])
    y = rng.normal(size=SIZE)
    with jax.enable_x64(True):
        found = jax.device_get(BY_SCORE(score, d, y, weight, caliper))
    distance = np.abs(score[:, None] - score)
    distance[(d[:, None] == d) | (weight == 0)] = np.inf
    nearest = distance.min(axis=1, keepdims=True)
    matched = weight * (nearest[:, 0] <= caliper * score[weight > 0].std())
    share = (distance == nearest) / np.sum(distance == nearest, axis=1, keepdims=True)
    np.testing.assert_allclose(
        found, [matched, share @ y, share @ y**2, matched @ share, matched @ share**2], atol=1e-12
    )
