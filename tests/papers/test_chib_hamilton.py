"""Chib and Hamilton's paper at its tiny size, and the data that stand for its two applications."""

import numpy as np
import pytest
from scipy.special import ndtr

from jaxcausal.papers.chib_hamilton import hip_fracture
from tests.support.papers import reproduced


def test_every_table_and_figure_is_rebuilt(tmp_path):
    comparison, page = reproduced("chib-hamilton", tmp_path)
    counts = {"Table 1": 4, "Figure 1": 3, "Figure 3": 3, "Table 2": 44, "Table 3": 7}
    assert comparison["table"].value_counts().to_dict() == counts
    assert comparison["ours"].notna().all()
    assert comparison["verdict"][0] == "agrees"
    assert (comparison["ours"][comparison["quantity"].str.startswith("ln m - ln f")] < 0).all()
    assert page.count("<img") == 6
    assert "SIMULATED" in page


def test_the_patients_are_drawn_at_the_published_values():
    frame = hip_fracture.design(np.random.default_rng(0), n=40_000, hospitals=40_000).columns.query("year == 1991")
    index = -0.857 + frame[["age", "comorbidities", "monday", "thursday"]] @ [0.024, 0.077, 0.127, -0.2]
    for level, cut in enumerate([0, 1.165]):
        expected = ndtr((cut - index) / np.sqrt(1 + 2.35)).mean()
        assert (frame["delay"] <= level).mean() == pytest.approx(expected, abs=0.01)
