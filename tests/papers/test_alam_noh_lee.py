"""Alam, Noh and Lee's studies at a tiny size."""

import numpy as np
import pytest

import jaxcausal as jc
from tests.support.papers import reproduced


def test_the_tables_set_each_measure_beside_its_published_value(tmp_path):
    comparison, page = reproduced("alam-noh-lee", tmp_path)
    rows = comparison.set_index("quantity")
    htv = rows.loc[[f"probit/probit, HTV, {measure}, n = 250" for measure in ("bias", "MSE")]]
    (table,) = jc.StudyResult.load(tmp_path / "alam_noh_lee_2").table().itertuples()
    assert htv["published"].tolist() == [-0.04, 1.19]
    np.testing.assert_allclose(htv["ours"], [table.bias, table.rmse**2], rtol=1e-5)
    assert rows["ours"]["age 23, OLS, standard error"] == pytest.approx(0.087, rel=0.05)
    assert page.count("<img") == 2 and "not public" in page
