"""Chib and Greenberg's paper at its tiny size, and the data that stand in for its catheterisation study."""

import numpy as np
import pytest

from jaxcausal.papers.chib_greenberg import designs
from jaxcausal.runtime.batches import at_least, padded_length
from jaxcausal.runtime.shapes import doubled
from tests.support.papers import reproduced


def test_a_tiny_run_has_the_tables_and_every_figure(tmp_path):
    comparison, page = reproduced("chib-greenberg", tmp_path)
    assert set(comparison["table"]) == {"Table 3", "Table 4", "Table 8", "Section 6.1", "Section 6.2"}
    assert page.count("<img") == 6 and "SIMULATED" in page
    rows = comparison.set_index("quantity")
    assert rows["verdict"][["naive", "ITT", "IV"]].tolist() == ["agrees", "agrees", "erratum"]
    # As in Table 3, only the narrow peak in the second curve needs 15 knots.
    assert rows["ours"]["outcome1[10, 15], n = 500"] > rows["ours"]["outcome1[10, 10], n = 500"] + 5


def test_the_simulated_patients_are_as_the_paper_describes():
    columns, truth, *_ = designs.catheter(np.random.default_rng(0), 100_000)
    assert columns["d"].mean() == pytest.approx(2163 / 5678, abs=0.01)
    assert truth["ATE"] == pytest.approx(0.06, abs=0.005)


def test_sizes_share_a_class_only_on_request():
    with at_least(4000):
        assert [doubled(rows) for rows in (500, 4000, 5000)] == [4096, 4096, 8192]
        assert padded_length(500) == 4096
    assert doubled(500) == 512
