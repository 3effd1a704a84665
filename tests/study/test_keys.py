"""A cell is named by the decimals that its values stand for, unless a stored folder names it otherwise."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcausal as jc
from jaxcausal.study.config.keys import tidied
from tests.release import pins
from tests.support.study_functions import calls, difference, trial


def make(effect, replicates=3):
    return jc.Study({"name": trial, "effect": effect}, {"difference": difference}, replicates)


@pytest.mark.parametrize(
    ("computed", "typed"),
    [
        (0.1 + 0.2, 0.3),
        (0.2 + 0.2 + 0.2 - 0.1 + 1e-16, 0.5),  # the design's default
        (np.linspace(0, 1, 11), [k / 10 for k in range(11)]),
        (np.arange(-0.3, 0.35, 0.1), [k / 10 for k in range(-3, 4)]),
    ],
)
def test_arithmetic_gives_the_cells_that_typing_gives(computed, typed, tmp_path):
    first = make(computed).run(tmp_path).replicates()
    calls.clear()
    pd.testing.assert_frame_equal(make(typed).run(tmp_path).replicates(), first, check_exact=True)
    assert not calls
    pd.testing.assert_frame_equal(make(typed).run().replicates(), first, check_exact=True)
    for value, decimal in zip(np.ravel(computed), np.ravel(typed), strict=True):
        assert make(typed).replay(0, effect=value).equals(make(computed).replay(0, effect=decimal))


@pytest.mark.parametrize("values", [[1 / 3, 0.3333333333], [1e-20, 1.0], [-1.0, 1e-9, 1.0], [0.3, 0.1 + 0.2]])
def test_values_that_differ_stay_apart(values):
    assert make(values).cells["effect"].tolist() == values
    assert [make(values).replay(0, effect=value).attrs["truth"]["ATE"] for value in values] == values


@given(st.integers(1, 10**5), st.integers(1, 10**5), st.integers(0, 6))
def test_a_sum_of_decimals_is_their_decimal_sum(a, b, places):
    assert tidied(a / 10**places + b / 10**places) == (a + b) / 10**places


@pytest.mark.filterwarnings("ignore:.*begun with other code")
@pytest.mark.parametrize("value", [0.3, 0.1 + 0.2])
def test_a_folder_that_holds_a_rounding_error_keeps_its_replicates(value, tmp_path):
    stored = pins.HERE / "0.1.0" / "studies" / "trial"
    folder, pinned = shutil.copytree(stored, tmp_path / "run"), pins.read(stored.with_suffix(".json"))
    config = pins.read(folder / "study.json")["config"]
    study = jc.Study({"name": trial, "effect": [value, 1 / 3, 0.7]}, config["estimators"], 4, **config["study"])
    pins.assert_keeps(pins.columns(study.run(folder).replicates()), pinned["extended"])
    for each in (study, jc.StudyResult.load(folder), jc.Study.from_folder(folder)):
        assert pins.checksums(each.replay(1, effect=value))["y"] == pytest.approx(pinned["replay"]["cell 0: y"])
