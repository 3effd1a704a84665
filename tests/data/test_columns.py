import json

import numpy as np
import pandas as pd
import pytest

from jaxcausal.data import binary, groups, numeric, ordinal
from jaxcausal.errors import DataError, SpecError


def series(values):
    return pd.Series(values, name="v")


@pytest.mark.parametrize("values", [[1, 0], [True, False], ["1", " 0"], pd.array([1, 0]), pd.Categorical([1, 0])])
def test_numbers_in_any_storage(values):
    result = numeric(series(values))
    assert (result.dtype, result.tolist()) == (np.float64, [1, 0])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "two"], "'v' has 'two' in row 1"),
        ([1, np.inf], "'v' has inf in row 1"),
        (pd.array([1, None]), "'v' has a gap in row 1"),
        (pd.to_datetime(["2020-01-01"]), "count of days"),
        (pd.Categorical(["no", "yes"]), "labels=False"),
    ],
)
def test_what_is_no_number(values, message):
    with pytest.raises(DataError, match=message):
        numeric(series(values))


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        (0, 1),
        (False, True),
        (1, 2),
        (-1, 1),
        ("No", "Yes"),
        ("nein", "ja"),
        ("control", "active"),
        ("untreated", "treated"),
        ("no college", "college"),
        ("uninsured", "insured"),
        ("a", "b"),
    ],
)
def test_the_treated_level(control, treated):
    d, labels = binary(series([treated, control, treated]))
    assert (d.dtype, d.tolist()) == (np.float64, [1, 0, 1])
    assert json.dumps(labels) == json.dumps([control, treated])


def test_a_category_keeps_its_order_unless_its_words_speak():
    assert binary(series(pd.Categorical(["old", "new"], ["old", "unused", "new"])))[1] == ("old", "new")
    assert binary(series(pd.Categorical(["yes", "no"], ["yes", "no"])))[1] == ("no", "yes")


def test_choosing_the_treated_level():
    for choice in (1, "1", 1.0):
        d, labels = binary(series([1.0, 2.0]), treated=choice)
        assert (d.tolist(), labels) == ([1, 0], (2, 1))
    assert binary(series([0, 1]), treated=0)[0].tolist() == [1, 0]
    with pytest.raises(SpecError, match="Did you mean 'drug'"):
        binary(series(["drug", "none"]), treated="drugs")


def test_what_is_not_binary():
    with pytest.raises(DataError, match=r"3 values.*rarest is 9, first in row 4"):
        binary(series([0, 1, 0, 1, 9]))
    with pytest.raises(DataError, match="one arm is empty"):
        binary(series([1, 1]))


def test_ordered_categories():
    codes, labels = ordinal(series([10.0, 1.0, 5.0, 1.0]))
    assert (codes.tolist(), labels) == ([2, 0, 1, 0], (1, 5, 10))
    codes, labels = ordinal(series(pd.Categorical(["high", "low"], ["low", "mid", "high"], ordered=True)))
    assert (codes.tolist(), labels) == ([1, 0], ("low", "high"))
    for values, message in [(["a", "b"], "ordered=True"), ([1, 1.5], "1.5 in row 1"), ([2, 2], "every row")]:
        with pytest.raises(DataError, match=message):
            ordinal(series(values))


def test_groups():
    codes, labels = groups(series(["b", "a", "b"]))
    assert (codes.tolist(), labels) == ([1, 0, 1], ("a", "b"))
    with pytest.raises(DataError, match="gap in row 1"):
        groups(series(["a", None]))
