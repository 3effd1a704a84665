import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcausal.data import Formula, check_design, check_varies, encode, separating_columns
from jaxcausal.errors import DataError

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "a": rng.normal(size=200),
        "b": rng.normal(size=200),
        "c": rng.normal(size=200),
        "year": rng.integers(1990, 2020, 200),
        "dollars": rng.lognormal(11, 1, 200),
        "g": rng.choice(list("pqr"), 200),
        "five": 5,
    }
).assign(h=lambda frame: np.where((frame["g"] != "r") & (frame["a"] > 0), "v", "u"))


def design(right):
    matrix, coding = encode(Formula(f"y ~ {right}"), FRAME)
    return matrix, coding.columns


@pytest.mark.parametrize(
    "right",
    ["1", "year + I(year^2) + I(year^3) + dollars + I(dollars^2)", "0 + g", "0 + five + a", "I(a + 1e9)"],
)
def test_no_false_alarm(right):
    check_design(*design(right), "here")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("a + five", r"'five' is constant in here \(5 in"),
        ("g*h", r"'g\[T.r\]:h\[T.v\]' is constant at zero in here"),
        ("a + c + b + I(a - 2*b + 3)", r"'I\(a - 2 \* b \+ 3\)' is determined by 'a', 'b'\. Remove"),
        ("a + I(2*a) + b + I(3*b)", r"by 'a'; 'I\(3 \* b\)' is determined by 'b'"),
        ("g + I(g == 'p')", r"determined by 'g\[T.q\]', 'g\[T.r\]'"),
        ("a + I(a + 1e11)", "determined by 'a'"),
    ],
)
def test_faults_are_named(right, message):
    with pytest.raises(DataError, match=message):
        check_design(*design(right), "here")


@given(st.lists(st.integers(-100, 100), min_size=4, max_size=4))
def test_units_change_no_verdict(powers):
    matrix, columns = design("a + b + I(a + b)")
    matrix = matrix * 10.0 ** np.array(powers)
    check_design(matrix[:, :3], columns[:3], "here")
    with pytest.raises(DataError, match="determined by 'a', 'b'"):
        check_design(matrix, columns, "here")


def test_too_few_rows():
    matrix, columns = design("a + b")
    with pytest.raises(DataError, match=r"fewer rows \(2\) than coefficients \(3\) in here"):
        check_design(matrix[:2], columns, "here")


def test_a_constant_outcome():
    check_varies(np.array([1e-30, 2e-30]), "y", "here")
    for values in ([0.0, 0.0], [0.3, 0.1 + 0.2]):
        with pytest.raises(DataError, match="'y' is constant in here"):
            check_varies(np.array(values), "y", "here")


def test_separation():
    matrix, columns = design("a + g")
    coin = (FRAME["c"] > 0).to_numpy()
    for d, expected in [
        (coin, []),
        (FRAME["a"] < 0.3, ["a"]),
        (coin | (FRAME["g"] == "q"), ["g[T.q]"]),
        (coin & (FRAME["g"] != "p"), ["g[base level]"]),
    ]:
        assert separating_columns(matrix, columns, np.asarray(d, dtype=float)) == expected
