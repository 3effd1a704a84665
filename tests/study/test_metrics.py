import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxcausal.study.reporting.metrics import MEASURES, performance


def fits(estimate, se, truth=0.0, ok=True):
    estimate, se = np.asarray(estimate, float), np.asarray(se, float)
    ends = {"lower": estimate - 1.96 * se, "upper": estimate + 1.96 * se}
    return pd.DataFrame(
        {"truth": truth, "estimate": estimate, "se": se, **ends, "failed": np.isnan(estimate), "ok": ok}
    )


def test_a_fit_without_an_se_counts_for_bias_and_a_failure_for_nothing():
    found = performance(fits([1, 2, 6, np.nan], [1, 0.25, np.nan, np.nan], 1.0, [True, True, False, False]))
    expected = {"replicates": 4, "failed": 1, "flagged": 1, "no_interval": 1, "bias": 2, "rmse": np.sqrt(26 / 3)}
    expected |= {"empirical_se": np.sqrt(7), "model_se": np.sqrt(17 / 32), "coverage": 0.5, "rejection": 0.5}
    expected |= {"length": 2.45, "median_bias": 1, "bias_mcse": np.sqrt(7 / 3), "coverage_mcse": np.sqrt(1 / 8)}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_measures_match_their_laws_and_errors_match_the_spread_between_studies():
    rng = np.random.default_rng(0)
    studies = pd.DataFrame(
        performance(fits(1.3 + rng.normal(size=400), np.sqrt(rng.chisquare(9, 400) / 9), 1.0)) for _ in range(400)
    )
    exact = {"bias": 0.3, "median_bias": 0.3, "rmse": np.sqrt(1.09), "empirical_se": 1, "model_se": 1}
    exact["coverage"] = stats.nct(9, 0.3).cdf(1.96) - stats.nct(9, 0.3).cdf(-1.96)
    exact["rejection"] = stats.nct(9, 1.3).sf(1.96) + stats.nct(9, 1.3).cdf(-1.96)
    exact["length"] = 3.92 * stats.chi(9).mean() / 3
    for name in MEASURES:
        assert studies[name].mean() == pytest.approx(exact[name], abs=4 * studies[name].sem()), name
        assert studies[f"{name}_mcse"].mean() == pytest.approx(studies[name].std(), rel=0.14), name


@given(st.lists(st.tuples(st.floats(-100, 100), st.floats(-100, 100)), min_size=2, max_size=20))
def test_squared_error_splits_into_bias_and_spread_about_each_replicates_own_truth(pairs):
    estimate, truth = np.transpose(pairs)
    found = performance(fits(estimate, 1.0, truth))
    spread = found["empirical_se"] ** 2 * (1 - 1 / len(pairs))
    assert found["rmse"] ** 2 == pytest.approx(found["bias"] ** 2 + spread, abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_when_every_fit_fails_the_measures_are_gaps():
    found = performance(fits([np.nan] * 3, np.nan))
    assert found["failed"] == 3
    assert np.isnan([found[name] for name in MEASURES]).all()
