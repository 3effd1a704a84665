import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcausal.data import Coding, Formula, check_design, encode, response
from jaxcausal.data.spellings import naming_strays
from jaxcausal.errors import DataError, SpecError

NUMERIC = ["a", "b", "k", "flag", "log(b)", "np.sqrt(b)", "I(a**2/100)", "I(k > 2)", "I(a - 2*k)", "`my é`"]
OTHERS = [
    "g",
    "C(k)",
    "C(g, contr.sum)",
    "center(a)",
    "scale(`my é`)",
    "poly(b, 2)",
    "bs(a, df=4)",
    "cr(b, df=3)",
]


def table(seed=0, n=40):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "a": rng.normal(size=n),
            "b": rng.uniform(1, 9, n),
            "k": rng.permutation(n) % 4 + 1,
            "flag": rng.random(n) < 0.5,
            "g": np.array(["north", "south", "east"])[rng.permutation(n) % 3],
            "my é": rng.normal(size=n),
        },
        index=rng.permutation(n) + 100,
    )


def right_sides(factors):
    product = st.lists(st.sampled_from(factors), min_size=1, max_size=3, unique=True)
    term = st.builds(str.join, st.sampled_from(":*"), product)
    return st.builds(
        lambda start, terms: start + " + ".join(terms),
        st.sampled_from(["", "0 + "]),
        st.lists(term, min_size=1, max_size=3),
    )


def built(right, **columns):
    matrix, coding = encode(Formula(f"y ~ {right}"), pd.DataFrame(columns))
    return dict(zip(coding.columns, matrix.T.tolist(), strict=True))


@pytest.mark.parametrize("factors", [NUMERIC, NUMERIC + OTHERS], ids=["numpy", "formulaic"])
@given(data=st.data(), seed=st.integers(0, 99))
def test_both_routes_give_formulaics_own_matrix(factors, data, seed):
    right, frame = data.draw(right_sides(factors)), table(seed)
    matrix, coding = encode(Formula(f"y ~ {right}"), frame)
    expected = formulaic.model_matrix(right, frame, context={})
    assert coding.columns == tuple(expected.columns)
    assert matrix.dtype == np.float64
    np.testing.assert_allclose(matrix, expected.to_numpy(dtype=float), rtol=1e-12, atol=1e-14)


@given(right=right_sides(NUMERIC + OTHERS * 2), row=st.integers(0, 39))
def test_a_saved_coding_repeats_any_row(right, row):
    frame = table()
    matrix, coding = encode(Formula(f"y ~ {right}"), frame)
    loaded = Coding.from_json(json.loads(json.dumps(coding.to_json(), allow_nan=False)))
    assert loaded == coding
    np.testing.assert_allclose(loaded.matrix(frame.iloc[[row], :0:-1]), matrix[[row]], atol=1e-12)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x^2)", [4, 10000]),
        ("I(1 + x^2/4)", [2, 2501]),
        ("I(x^-1)", [0.5, 0.01]),
        ("I((x > 1) + (x > 50))", [1, 2]),
        ("I(p + q)", [1, 2]),
        ("I((p + q > 1) & d)", [0, 1]),
        ("I(~d)", [1, 0]),
        ("I(s == 'a^b')", [1, 0]),
        ("I(s.isin(['c']))", [0, 1]),
        ("np.where(x > 5, x * x, 0)", [0, 10000]),
        ("exp(exp)", [1, 1]),
        ("exp10(d + 1)", [10, 100]),
    ],
)
def test_arithmetic_means_what_it_does_in_r(term, expected):
    columns = built(term, x=np.int8([2, 100]), p=[True, True], q=[False, True], d=[0, 1], s=["a^b", "c"], exp=[0, 0])
    assert list(columns.values()) == [[1, 1], expected]


def test_an_intercept_alone():
    matrix, coding = encode(Formula("y ~ 1"), table())
    assert (matrix.shape, coding.columns) == ((40, 1), ("Intercept",))
    assert coding.matrix({"other": [1, 2]}).tolist() == [[1], [1]]


def test_levels():
    unused = pd.Categorical(["c", "a"], ["z", "c", "b", "a"])
    assert built("g", g=unused) == {"Intercept": [1, 1], "g[T.a]": [0, 1]}
    assert list(built("C(g)", g=[1.0, 2.0])) == ["Intercept", "C(g)[T.2]"]
    assert list(built("factor(g)", g=["1", "3+"])) == ["Intercept", "factor(g)[T.3+]"]
    assert built("C(g, levels=['b', 'z', 'a'])", g=["a", "b"])["C(g, levels=['b', 'z', 'a'])[T.a]"] == [1, 0]
    assert built("g", g=pd.array(["a", "b"], dtype="string"))["g[T.b]"] == [0, 1]


def test_digits_as_text():
    assert list(built("g", g=["01", "02"])) == ["Intercept", "g[T.02]"]
    assert built("x", x=["1.5", "2"])["x"] == [1.5, 2]
    assert built("x", x=np.array([1, 2], dtype=object))["x"] == [1, 2]


@pytest.mark.parametrize(
    ("right", "x", "message"),
    [
        ("x", ["1", "2", "oops", "4"], r"'x' has 'oops' in row 2.*C\(x\)"),
        ("x", [1.5, 2.5, "oops"], "'x' has 'oops' in row 2"),
        ("x", ["1,5", "2,5"], "'x' has '1,5' in row 0"),
        ("log(x)", ["1", "2", "oops"], "'x' has 'oops' in row 2"),
        ("center(x)", ["1", "2", "oops"], "'x' has 'oops' in row 2"),
        ("log(x)", [1, 0], r"log\(x\) is -inf in row 1, where x is 0"),
        ("poly(log(x), 1)", [1, 2, -1], r"poly\(log\(x\), 1\) is nan"),
        ("x:I(x + 1)", [1, 1e200], r"x:I\(x \+ 1\) is inf in row 1"),
        ("x", ["a", "a"], "'x' is constant"),
        ("x", [f"id{i}" for i in range(1001)], "1,001 levels"),
        ("x:C(x)", [f"id{i}" for i in range(100)], "limit is 2,000"),
        ("C(x, levels=['a', 'b'])", ["a", "b", "c"], "'c' in row 2"),
        ("bs(x, df=1)", [1, 2, 3], r"bs\(x, df=1\) cannot be computed"),
        ("I((x == 2) | (x == 3))", ["a", "b"], "'x' holds the words 'a', 'b', but is compared with a number"),
        ("I(x.isin([1, 2]))", pd.Categorical(["a", "b"]), "'x' holds the words"),
        ("I(x == 'a')", [1, 2], "'x' holds numbers.*compared with text"),
        ("i.x", [1, 2], r"For Stata's i.x, write C\(x\)"),
        ("ib2.x", [1, 2], r"write C\(x, contr.treatment\(2\)\)"),
        ("2.x", [1, 2], r"write I\(x == 2\)"),
        ("L.x", [1, 2], "shift"),
        ("z", [1, 2], "no column 'z'"),
    ],
)
def test_refusals(right, x, message):
    with pytest.raises(DataError, match=message):
        built(right, x=x)


def test_a_base_level_that_is_absent():
    with pytest.raises(SpecError, match="has 'a', 'b'"):
        built("C(x, contr.treatment('c'))", x=["a", "b"])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"a": [1], "g": ["nort"]}, r"'g' has 'nort' in row 0.*Did you mean 'north'"),
        ({"a": [np.nan], "g": ["north"]}, "'a' has 1 gap"),
        ({"a": ["high"], "g": ["north"]}, "'a' has 'high'"),
        ({"a": [1]}, "no column 'g'"),
    ],
)
def test_new_data_that_do_not_fit(new, message):
    with pytest.raises(DataError, match=message):
        encode(Formula("y ~ a + g"), table())[1].matrix(new)


@pytest.mark.parametrize("name", ["class", "yield", "lambda", "in", "is", "for", "return", "del"])
def test_a_column_named_like_a_keyword(name):
    terms = ["{}", "center({})", "I(2 * `{}`)", "I(x + {})", "I(({} > 1) & (x > 0))", "np.maximum(x, {}.abs())"]
    columns = built(" + ".join(terms).replace("{}", name), **{name: [1, 3], "x": [2, 2]})
    assert list(columns) == ["Intercept", *(term.format(name) for term in terms)]
    assert list(columns.values())[1:] == [[1, 3], [-1, 1], [2, 6], [3, 5], [0, 1], [2, 3]]


def test_keywords_keep_their_use():
    columns = built(
        "I(x if 1 in [1] and 2 not in [1] else -x) + I(not x) + I(x == True) + log(net.yield)",
        **{"x": [0, 1], "net.yield": [1, 1]},
    )
    assert list(columns.values())[1:] == [[0, 1], [1, 0], [0, 1], [0, 0]]


@pytest.mark.parametrize("other", ["a", "g"])
def test_a_column_named_intercept_is_not_the_constant(other):
    frame = table().rename(columns={"b": "Intercept"})
    matrix, coding = encode(Formula(f"y ~ Intercept + {other}"), frame)
    assert coding.columns[:2] == ("Intercept", "Q('Intercept')")
    np.testing.assert_array_equal(matrix[:, :2].T, [np.ones(40), frame["Intercept"]])
    np.testing.assert_array_equal(coding.matrix(frame[:3]), matrix[:3])
    assert list(built("0 + Intercept + a", Intercept=[1, 1], a=[1, 2])) == ["Intercept", "a"]


@pytest.mark.parametrize("typed", ["South", "south.", "south ", "SOUTH", "sóuth"])
def test_a_stray_spelling_is_named_with_its_row(typed):
    with pytest.raises(DataError, match=f"'g' has '{typed}' in row 12.*'south'"):
        built("C(g)", g=["north", "south"] * 6 + [typed])


@pytest.mark.parametrize(
    "levels",
    [
        ["AA"] * 9 + ["Aa"],
        ["A+"] * 9 + ["A-"],
        ["South", "south"] * 9,
        ["site 1"] * 9 + ["site 2"],
        ["1.5 mg"] * 9 + ["15 mg"],
    ],
)
def test_levels_that_only_look_alike(levels):
    assert len(built("g", g=levels)) == 2


@pytest.mark.parametrize(("typed", "named"), [("South", True), ("soutth", True), ("west", False)])
def test_a_stray_spelling_explains_a_singular_design(typed, named):
    frame = pd.DataFrame({"g": ["north", "south"] * 10 + [typed] * 2})
    matrix, coding = encode(Formula("y ~ g"), frame)
    with pytest.raises(DataError, match="among the treated") as refusal, naming_strays(frame):
        check_design(matrix[:20], coding.columns, "among the treated")
    assert (f"'{typed}' in row 20 (and 1 more such row), which looks like" in str(refusal.value)) == named


def test_loading_evaluates_nothing():
    saved = encode(Formula("y ~ a"), table())[1].to_json()
    assert Coding.from_json(saved | {"formula": "no formula ("}).columns == ("Intercept", "a")
    with pytest.raises(DataError, match="damaged"):
        Coding.from_json({"formula": "y ~ a"})


def test_responses():
    frame = pd.DataFrame({"w": [1.0, np.e], "s": ["no", "yes"]}, index=[7, 9])
    logs = response(Formula("log(w) ~ 1"), frame)
    assert (logs.name, logs.to_dict()) == ("log(w)", {7: 0, 9: 1})
    for left, expected in [
        ("I(w > 2)", [False, True]),
        ("I(s == 'no')", [True, False]),
        ("C(s)", ["no", "yes"]),
    ]:
        assert response(Formula(f"{left} ~ 1"), frame).tolist() == expected
    with pytest.raises(DataError, match="-inf in row 7, where w is 1"):
        response(Formula("log(w - 1) ~ 1"), frame)
