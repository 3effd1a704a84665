import json

import numpy as np
import pandas as pd
import pytest

from jaxcausal.data import Coding, Formula, encode
from jaxcausal.errors import DataError, SpecError

GRADES = ["low", "medium", "high"]


def table(n=60):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "w": rng.uniform(1, 2, n),
            "k": rng.integers(4, size=n),
            "g": rng.choice(["a", "b", "c", "1"], n),
            "grade": pd.Categorical(rng.choice(GRADES, n), GRADES, ordered=True),
        }
    )


def saved(coding, fitted):
    return Coding.from_json(json.loads(json.dumps(coding.to_json())), fitted)


@pytest.mark.parametrize(
    "term",
    [
        "I(x - np.nanmean(x))",
        "I(x / np.nanstd(x))",
        "I(x - np.average(x, weights=w))",
        "I((x - x.min()) / np.ptp(x))",
        "I(x / (x @ x))",
        "I(x / len(x))",
        "I(x - x.to_numpy()[0])",
        "I(x - x[k == 0].mean())",
        "I(x > x.median())",
        "I(k == k.max())",
        "x.clip(*x.quantile([0.1, 0.9]))",
        "C(np.digitize(x, np.quantile(x, [0.3, 0.6])))",
        "I(x - g.map(x.groupby(g).mean()))",
        "I(x - np.polyval(np.polyfit(w, x, 1), w))",
        "I(center(x) + center(x)**2)",
        "center(center(x)**2)",
        "scale(x - np.nanmedian(x))",
        "poly(x / x.std(), 2)",
        "exp10(x)",
        "np.maximum(x, np.zeros(len(x)))",
        "np.max([x, w], axis=0)",
        "I(grade > 'low')",
        "I(grade.cat.codes)",
        "I(g > 'a')",
        "I(g.isin(['1', 'a']))",
        "I(g.str.len() + x)",
    ],
)
def test_new_rows_get_the_values_that_they_had_in_the_fit(term):
    frame = table()
    matrix, coding = encode(Formula(f"y ~ {term}"), frame)
    for rows in (frame.index[frame.x > 0.5], frame.index[frame.g == "1"][:1], [7]):
        # As a user would type them, or read them from another file.
        new = frame.loc[rows].astype({"grade": str})
        for each in (coding, saved(coding, frame)):
            np.testing.assert_allclose(each.matrix(new), matrix[rows], atol=1e-12)


def test_a_frozen_summary_applies_to_values_that_the_fit_never_saw():
    _, coding = encode(Formula("y ~ 0 + I((x - np.nanmean(x)) / np.ptp(x))"), pd.DataFrame({"x": [1.0, 2, 6]}))
    assert coding.matrix({"x": [13, -2]}).ravel().tolist() == [2, -1]


@pytest.mark.parametrize(
    "term",
    [
        "x.rank()",
        "np.cumsum(x)",
        "x.cummax()",
        "np.roll(x, 1)",
        "np.sort(x)",
        "np.arange(len(x))",
        "I(k.duplicated())",
        "I(x.groupby(g).transform('mean'))",
        "I(g.astype('category').cat.codes)",
    ],
)
def test_a_term_that_cannot_be_frozen_serves_the_fitted_rows_alone(term):
    frame = table()
    matrix, coding = encode(Formula(f"y ~ w + {term}"), frame)
    np.testing.assert_array_equal(coding.matrix(frame.assign(w=0))[:, 2], matrix[:, 2])
    for each in (coding, saved(coding, frame), saved(coding, None)):
        with pytest.raises(SpecError, match="other rows"):
            each.matrix(frame[:9])


def test_without_the_fitted_rows_a_summary_is_refused():
    _, coding = encode(Formula("y ~ I(x - np.nanmean(x))"), table())
    with pytest.raises(SpecError, match=r"center\(\)"):
        saved(coding, None).matrix({"x": [1.0]})


def test_an_order_is_the_fitted_one():
    _, coding = encode(Formula("y ~ 0 + I(grade >= 'medium')"), table())
    assert coding.matrix({"grade": pd.Categorical(GRADES, ordered=True)}).ravel().tolist() == [0, 1, 1]
    with pytest.raises(DataError, match=r"'hihg' in row 0.*Did you mean 'high'"):
        coding.matrix({"grade": ["hihg"]})


def test_the_left_side_is_frozen_too():
    frame = pd.DataFrame({"x": [1.0, 2, 3, 4]})
    for left in ("I(x > x.median())", "I(center(x) > 0)"):
        _, coding = encode(Formula(f"{left} ~ 1"), frame)
        assert coding.response(frame[2:]).tolist() == [True, True]


def test_a_fit_made_with_formulaics_exp10_keeps_its_meaning():
    old = {"formula": "y ~ 0 + exp10(x)", "columns": ["exp10(x)"], "variables": ["x"], "levels": {}, "state": {}}
    assert Coding.from_json(old, table()).matrix({"x": [2.0]}).item() == 1024
