"""Matching on covariates, by the tree and by the scan, against a full distance matrix; and its bias."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import jaxcausal as jc
from jaxcausal.models.unconfounded import neighbours, samples

ROWS = 300


def assert_matches(x, d, kept, caliper, by_tree):
    y = np.cos(np.arange(len(d)) ** 2)
    with mock.patch.multiple(neighbours, POINTS_PER_ORTHANT=0 if by_tree else np.inf, AT_ONCE=64):
        found = neighbours.match_covariates(np.c_[np.ones(len(d)), x], d, y, kept, caliper)
    distance = cdist(x, x, "mahalanobis", VI=np.linalg.inv(np.atleast_2d(np.cov(x.T, ddof=0))))
    distance[(d[:, None] == d) | ~kept] = np.inf
    least = distance.min(axis=1, keepdims=True)
    nearest, matched = distance**2 <= least**2 + 1e-10, kept & (least[:, 0] <= caliper)
    share = kept[:, None] * nearest / nearest.sum(axis=1, keepdims=True)
    expected = [matched, share @ y, share @ y**2, matched @ share, matched @ share**2]
    np.testing.assert_allclose(found.T, expected, atol=1e-11)
    return nearest.sum(axis=1)


@pytest.mark.parametrize("by_tree", [True, False])
@given(st.integers(0, 2**32), st.sampled_from([2, 9, 4000]), st.sampled_from([1, 2, 7]), st.sampled_from([np.inf, 0.3]))
def test_matches_equal_those_of_a_distance_matrix(by_tree, seed, levels, columns, caliper):
    rng = np.random.default_rng(seed)
    # Whole numbers give equal rows, and ties between different ones.
    x = 2000.0 + rng.integers(levels, size=(ROWS, columns))
    d, kept = rng.random((2, ROWS)) < [[0.2], [0.9]]
    assert_matches(x, 1.0 * d, kept, caliper, by_tree)


@pytest.mark.parametrize("levels", [5, 30, 90])
def test_any_number_of_different_rows_can_tie(levels):
    """Each row has a level of a factor to itself, so all are equally far apart."""
    x, d = np.eye(levels + 2)[:, 1:], 1.0 * (np.arange(levels + 2) < 2)
    assert assert_matches(x, d, np.ones(len(d), bool), np.inf, by_tree=True).max() == levels


def test_a_factor_costs_the_tree_less_than_as_many_measurements():
    rng = np.random.default_rng(0)
    assert neighbours.dimension(np.c_[np.ones(ROWS), rng.normal(size=(ROWS, 19))]) == 19
    assert neighbours.dimension(np.eye(20)[np.arange(ROWS) % 20]) < 3


@pytest.mark.parametrize(("shift", "flagged"), [(0.0, False), (1.0, True)])
def test_the_bias_of_matches_is_what_a_linear_outcome_shows(shift, flagged):
    """With no noise and no effect, all of the estimate is bias."""
    rng, d = np.random.default_rng(0), np.arange(2000) % 2
    x = rng.normal(size=(2000, 5)) + shift * d[:, None] / 2
    frame = pd.DataFrame(x, columns=list("abcef")).assign(d=d, y=x.sum(axis=1))
    design = jc.Unconfounded("y ~ 1", "d ~ a + b + c + e + f").design(frame)
    found, mean, _, uses, _ = samples.covariate_matches(design, np.ones(2000, bool), np.inf).T
    y, members = design.arrays["y"], np.stack([found, d, 1 - d])
    estimates = members @ ((2 * d - 1) * (y - y.mean() - y.std() * mean)) / members.sum(axis=1)
    matched = samples.Matched(members + members[[0, 2, 1]] * uses, found, 0, np.full(3, 0.08))
    np.testing.assert_allclose(samples.inexact_match_bias(design, matched), estimates, atol=1e-10)
    assert ("matching_bias" in samples.matching_bias(design, matched)) == flagged
