import copy
import re

import pytest

from jaxcausal.data import Formula
from jaxcausal.errors import SpecError


@pytest.mark.parametrize(
    ("text", "response", "variables"),
    [
        ("y ~ 1", "y", ("y",)),
        ("np.log(wage) ~ a*b + log(c)", "np.log(wage)", ("wage", "a", "b", "c")),
        ("I(educ > 12) ~ I(x^2)", "I(educ > 12)", ("educ", "x")),
        ("`net pay` ~ âge + log(`a|b^2`)", "net pay", ("net pay", "âge", "a|b^2")),
        ("y ~ C(g, Sum) + C(h, contr.treatment('a')) + bs(x, df=4)", "y", ("y", "g", "h", "x")),
        (
            "y ~ exp + exp(scale) + log(hourly.wage) + Q('a b')",
            "y",
            ("y", "exp", "scale", "hourly.wage", "a b"),
        ),
        ("y ~ (a + b)^2 + I((c > 1) | (d > 1))", "y", ("y", "a", "b", "c", "d")),
    ],
)
def test_names(text, response, variables):
    formula = Formula(text)
    assert (formula.text, formula.response, formula.variables) == (text, response, variables)
    assert formula.predictors == variables[1:]
    assert copy.deepcopy(formula) == formula


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "not a formula"),
        ("", "no left side"),
        ("x + z", "no left side"),
        ("~ x", "no left side"),
        ("y ~", "nothing right"),
        ("y ~ 0", "nothing right"),
        ("y + z ~ x", "one response"),
        ("y ~ x | z", r"separated by \|"),
        ("y ~ x + (1 | g)", r"separated by \|"),
        ("y ~ x +", "cannot be read"),
        ("y ~ ifelse(x > 0, 1, 0)", "np.where"),
        ("y ~ (x", "cannot be read"),
        ("y ~ x ~ z", "cannot be read"),
        ("y ~ my name", "backticks"),
        ("y ~ x + x^2", r"I\(x\^2\)"),
        ("y ~ log(x)**2", r"I\(x\^2\)"),
        ("y ~ x/100", r"inside I\(\)"),
        ("y ~ .", "Name the columns"),
        ("y ~ y + x", "both sides"),
        ("y ~ lgo(x)", "Did you mean 'log'"),
        ("y ~ I(2)", "uses no column"),
        ("y ~ (a+b+c+d+e+f+g+h+i+j)^9", "too many interactions"),
        ("y ~ " + "*".join(f"x{i}" for i in range(30)), "too many interactions"),
    ],
)
def test_refusals_name_the_option(text, message):
    with pytest.raises(SpecError, match=f"^treatment=.*{message}"):
        Formula(text, option="treatment")


@pytest.mark.parametrize(
    ("stata", "ours"),
    [
        ("c.x##c.x", "x + I(x^2)"),
        ("c.x#c.x + z", "I(x^2) + z"),
        ("c.x##c.x##c.x", "x + I(x^2) + I(x^3)"),
        ("i.g##c.x", "C(g)*x"),
        ("g#h", "C(g):C(h)"),
        ("i.g##c.x##c.x", "C(g) + x + C(g):x + I(x^2) + C(g):I(x^2)"),
        ("z i.g ib(3).h 1.k#c.x", "z + C(g) + C(h, contr.treatment(3)) + I(k == 1):x"),
        ("i.(g h)", "(C(g) + C(h))"),
        ("i.g##c.(x z) + log(w + 1)", "C(g)*(x + z) + log(w + 1)"),
    ],
)
def test_statas_notation_is_translated(stata, ours):
    with pytest.raises(SpecError, match=re.escape(f'"y ~ {ours}"')):
        Formula(f"y ~ {stata}")
    assert Formula(f"y ~ {ours}").terms


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("y ~ x + reg662-reg664", "write reg662 + reg663 + reg664."),
        ("y ~ q08 - q10 + x", "write q08 + q09 + q10."),
        ("y ~ x*(age-tenure)", "age + ... + tenure"),
        ("y ~ log(a) - log(b)", "I(log(a) - log(b))"),
        ("post - pre ~ x", "I(post - pre)"),
    ],
)
def test_a_minus_that_removes_nothing(text, advice):
    with pytest.raises(SpecError, match=re.escape(advice)):
        Formula(text).check_subtractions()


@pytest.mark.parametrize(
    ("right", "count"),
    [("a - 1", 1), ("-1 + a", 1), ("0 + a - 1", 1), ("a*b - a", 3), ("a + b - a:b", 3), ("I(a - b) + `a-b`", 3)],
)
def test_a_minus_in_its_proper_use(right, count):
    formula = Formula(f"y ~ {right}")
    formula.check_subtractions()
    assert len(formula.terms) == count
