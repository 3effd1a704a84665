"""Chib and Jacobi's paper at its tiny size, and the data that stand in for its trial."""

import numpy as np
import pytest

from jaxcausal.papers.chib_jacobi import jobs
from tests.support.papers import reproduced


def test_a_tiny_run_fills_the_type_models_tables(tmp_path):
    comparison, page = reproduced("chib-jacobi", tmp_path)
    assert set(comparison["table"]) == {"Figure 3", *(f"Table {k}" for k in (2, 3, 6, 7, 8, 9, 10, 11))}
    assert page.count("<img") == 3 and "SIMULATED" in page
    ours = comparison.set_index(["table", "quantity"])["ours"]
    # The slope of 175 treated compliers' outcomes: 2 / sqrt(175 * 4), times sqrt(13 / 11) for t(10) errors.
    assert ours["Table 2", "sd of outcome1[x], compliers = 0.5, n = 500"] == pytest.approx(0.082, rel=0.25)
    assert ours["Table 8", "restricted_optimistic, nu = 5"] == pytest.approx(-1110, abs=90)


def test_the_simulated_trial_has_the_papers_arms_and_the_complier_effect_of_its_own_rows():
    assert jobs.jobs(np.random.default_rng(0)).columns["z"].sum() == 486
    frame, truth, *_ = jobs.jobs(np.random.default_rng(0), 1_000_000)
    gaps = frame.groupby("z").mean().diff().iloc[1]
    assert truth["CACE"] == pytest.approx(gaps["depress"] / gaps["d"], abs=0.012)
    assert truth["ATE"] == pytest.approx(-0.497, abs=0.002)
