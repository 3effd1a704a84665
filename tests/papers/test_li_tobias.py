"""Li and Tobias's experiment at a tiny size."""

import numpy as np
import pytest

import jaxcausal as jc
from tests.support.papers import reproduced


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("li_tobias")


@pytest.fixture(scope="module")
def reproduction(folder):
    return reproduced("li-tobias", folder)


def test_the_true_effects_are_those_of_quadrature(reproduction):
    comparison, page = reproduction
    true = comparison[comparison["quantity"].str.endswith(", true")].set_index("quantity")
    assert true["verdict"]["ATE[>=2], true"] == "agrees"
    assert true["verdict"].value_counts().to_dict() == {"erratum": 11, "agrees": 3}
    np.testing.assert_allclose(true.dropna(subset="corrected")["ours"], true["corrected"].dropna(), atol=1e-5)
    assert (len(comparison), page.count("<img")) == (100, 3)


@pytest.mark.usefixtures("reproduction")
def test_a_studys_draws_of_rho10_lie_within_their_bounds(folder):
    draws = jc.StudyResult.load(folder / "li_tobias").draws("nandram_chen", 0)
    centre, reach = draws["rho0"] * draws["rho1"], np.sqrt((1 - draws["rho0"] ** 2) * (1 - draws["rho1"] ** 2))
    np.testing.assert_allclose([draws["rho10_min"], draws["rho10_max"]], [centre - reach, centre + reach], atol=1e-6)
    partial = (draws["rho10"] - centre) / reach
    assert np.abs(partial).max() < 1 and partial.std() > 0.1
