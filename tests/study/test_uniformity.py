import itertools

import numpy as np
import pytest
from scipy import stats

from jaxcausal.study.calibration import uniformity
from jaxcausal.study.calibration.job import heaviest_first, rank_among


def statistic(ranks, values):
    below, share = (ranks[..., None] < np.arange(1, values)).sum(axis=-2), np.arange(1, values) / values
    count = ranks.shape[-1]
    return np.minimum(stats.binom.cdf(below, count, share), stats.binom.sf(below - 1, count, share)).min(axis=-1)


def test_the_p_value_is_that_of_listing_every_sample():
    samples = np.array(list(itertools.product(range(4), repeat=7)))
    every = statistic(samples, 4)
    for ranks, own in zip(samples[::331], every[::331], strict=True):
        assert uniformity.p_value(ranks, 4) == pytest.approx(np.mean(every <= own * (1 + 1e-9)), rel=1e-9)


def test_a_tiny_p_value_is_accurate():
    assert uniformity.p_value(np.zeros(20, int), 100) == pytest.approx(2 * 0.01**20, rel=1e-9, abs=0)


def test_uniform_ranks_leave_the_band_at_its_level_and_just_when_the_test_fails():
    samples = np.random.default_rng(0).integers(100, size=(20_000, 200))
    lower, upper = uniformity.band(200, 100, 0.1)
    counts = np.array([uniformity.cumulative_counts(ranks, 100) for ranks in samples])
    left = ((counts < lower) | (counts > upper)).any(axis=1)
    assert left.mean() == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / len(samples)))
    assert [uniformity.p_value(ranks, 100) < 0.1 for ranks in samples[:40]] == left[:40].tolist()


def test_ties_are_broken_evenly_and_a_gap_has_no_rank():
    draws = np.array([[0, 1, 0], [0.1 + 0.2, 2, np.nan], [0.3, 3, 0], [1, 4, 0]])
    rng = np.random.default_rng(0)
    ranks = np.array([rank_among(np.array([0.3, 2.5, 1]), draws, rng) for _ in range(900)])
    assert np.bincount(ranks[:, 0]) == pytest.approx([0, 300, 300, 300], abs=60)
    assert (ranks[:, 1:] == [2, -1]).all()


def test_a_mixtures_quantities_do_not_depend_on_its_labels():
    names = ["ATE", "b[x][1]", "sigma0[1]", "b[x][2]", "sigma0[2]", "weight[1]", "weight[2]"]
    one, swapped = [9, 1, 2, 3, 4, 0.7, 0.3], [9, 3, 4, 1, 2, 0.3, 0.7]
    assert heaviest_first(np.array([one, swapped]), names).tolist() == [one, one]
