"""The tables that `Heckman` keeps, and those that it refuses before any compilation."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.engine.findings import host_findings
from tests.support.cases import HECKMAN, table
from tests.support.lowering import compilations

FRAME = table()
SEEN, ROW = (FRAME.course == "yes").to_numpy(), np.arange(len(FRAME))
IN, OUT = int(SEEN.argmax()), int(SEEN.argmin())


def assert_same_rows(design, expected):
    assert design.arrays.keys() == expected.arrays.keys()
    for name, array in expected.arrays.items():
        np.testing.assert_allclose(design.arrays[name], array, rtol=1e-12, err_msg=name)


@pytest.mark.parametrize("held", [np.nan, 0, -99, np.inf, "n/a", "", None])
@pytest.mark.parametrize(("column", "left"), [("pay", "pay"), ("wage", "log(wage)"), ("home", "home")])
def test_whatever_an_unselected_outcome_holds_is_ignored(column, left, held):
    frame, model = FRAME.assign(wage=np.exp(FRAME.pay)), HECKMAN._replace(y=left).model(missing="raise")
    values = frame[column].astype(object if isinstance(held, str | None) else float).where(SEEN, held)
    design = model.design(frame.assign(**{column: values}))
    assert design.n_obs == 320 and host_findings(model, design, np.zeros(1)) == {}
    assert design.frame[column].isna().tolist() == (~SEEN).tolist()
    assert_same_rows(design, model.design(frame))
    np.testing.assert_allclose(design.arrays["y"][SEEN], frame["home" if column == "home" else "pay"][SEEN], atol=1e-12)


@pytest.mark.parametrize("levels", [(False, True), ("no", "yes"), (1, 2)])
def test_an_outcome_with_two_values_is_binary(levels):
    model = HECKMAN.model()
    design = model.design(FRAME.assign(pay=pd.Series(np.array(levels)[FRAME.home]).where(SEEN)))
    assert design.labels["outcome"] == list(levels) and "sigma" not in model.parameter_ranges(design)
    np.testing.assert_array_equal(design.arrays["y"][SEEN], FRAME.home[SEEN])


def test_the_selection_can_be_a_condition_on_the_outcome():
    frame = FRAME.assign(wage=np.exp(FRAME.pay) * SEEN)
    design = HECKMAN._replace(y="log(wage)", d="I(wage > 0)").model().design(frame)
    assert_same_rows(design, HECKMAN.model().design(FRAME))


def test_the_selected_level_can_be_named():
    frame = FRAME.assign(course=np.where(SEEN, 1, 2))
    assert_same_rows(HECKMAN.model(selected=1).design(frame), HECKMAN.model().design(FRAME))
    assert "selected=2 to confirm" in HECKMAN.model().design(frame).details["level_guessed"]


@pytest.mark.parametrize(("name", "row"), [("z", OUT), ("course", IN), ("x", OUT), ("région", IN)])
def test_other_gaps_are_dropped_or_refused(name, row):
    frame = FRAME.assign(pay=FRAME.pay.where(SEEN & (row != ROW)), **{name: FRAME[name].mask(row == ROW)})
    design = HECKMAN.model().design(frame.set_axis([0] * 320))
    assert (design.n_dropped, design.dropped) == (1, {name: 1})
    assert_same_rows(design, HECKMAN.model().design(FRAME.drop(row)))
    with pytest.raises(jc.DataError, match=f"'{name}' has 1 gap.*row {row}"):
        HECKMAN.model(missing="raise").design(frame)


def test_the_unselected_need_no_covariate_of_the_outcome_alone():
    design, whole = (HECKMAN.model().design(each) for each in (FRAME.assign(région=FRAME.région.where(SEEN)), FRAME))
    assert design.n_dropped == 0 and np.array_equal(design.arrays["known"], SEEN)
    np.testing.assert_array_equal(design.arrays["x1"][SEEN], whole.arrays["x1"][SEEN])


def _with(name, value, row=IN):
    return FRAME.assign(
        **{name: FRAME[name].astype(float if isinstance(value, float) else object).mask(row == ROW, value)}
    )


BAD_TABLES = {
    "missing outcome": ({}, _with("pay", np.nan), f"'pay' is missing in 1 of the rows that 'course' marks.*row {IN}"),
    "infinite outcome": ({}, _with("pay", np.inf), f"'pay' has inf in row {IN}"),
    "stray outcome": ({}, _with("pay", "refused"), f"'pay' has 'refused' in row {IN}"),
    "stray covariate": ({}, _with("x", "refused"), f"'x' has 'refused' in row {IN}"),
    "stray selection": ({}, _with("course", "yse"), "'course'.*'yse'"),
    "infinite covariate": ({"x": "bonus"}, _with("bonus", np.inf, OUT), f"'bonus' has inf in row {OUT}"),
    "misspelt outcome": ({"y": "pya"}, FRAME, "no column 'pya'. Did you mean 'pay'"),
    "all selected": ({}, FRAME[SEEN], "'course' is 'yes' in all.*Both selected and unselected rows"),
    "constant outcome": ({}, FRAME.assign(pay=FRAME.pay.mask(SEEN, 3)), "'pay' is constant in the selected rows"),
    "constant where seen": ({"x": "v"}, FRAME.assign(v=FRAME.x.mask(SEEN, 1)), "'v' is constant.*among selected rows"),
    "exact fit": ({"x": "v"}, FRAME.assign(v=2 * FRAME.pay), "fits 'pay' exactly"),
    "constant instrument": ({}, FRAME.assign(z=3), "'z' is constant in the selection equation"),
}


@pytest.mark.parametrize("fault", BAD_TABLES)
def test_bad_tables(fault):
    changes, frame, message = BAD_TABLES[fault]
    model = HECKMAN._replace(**changes).model()
    for call in (model.fit, model.sample):
        with compilations() as compiled, pytest.raises(jc.DataError, match=message):
            call(frame)
        assert compiled == []


BAD_MODELS = {
    "both the outcome and the selection": lambda: jc.Heckman("pay ~ x", "pay ~ z"),
    "'course' is on the right side of the outcome formula": lambda: HECKMAN.model(x="course"),
    "'pay' is on the right side of the selection formula": lambda: HECKMAN.model(w="pay"),
    "right side of the selection formula, and is made from": lambda: jc.Heckman("log(y) ~ 1", "d ~ y").fit(
        {"y": [1], "d": [1]}
    ),
    "selected=3 is not a value": lambda: HECKMAN.model(selected=3).fit(FRAME),
    "rho=1": lambda: HECKMAN.model(rho=1),
    "nu=4 has no meaning": lambda: HECKMAN.model(nu=4),
    "Did you mean 'rho'": lambda: HECKMAN.model(prior={"rho1": jc.priors.Beta(1, 1)}).sample(FRAME),
    "not consistent for a binary outcome": lambda: HECKMAN._replace(y="home").model().fit(FRAME, "twostep"),
    "that rho= fixes": lambda: HECKMAN.model(rho=0).fit(FRAME, "twostep"),
    "needs a fixed nu": lambda: HECKMAN.model(errors="t").fit(FRAME, "twostep"),
}


@pytest.mark.parametrize("message", BAD_MODELS)
def test_bad_models(message):
    with pytest.raises(jc.SpecError, match=message):
        BAD_MODELS[message]()


DOUBTFUL = {
    "heaped_outcome": ({}, FRAME.assign(pay=FRAME.pay.clip(lower=0)), None),
    "extreme_value": ({}, _with("pay", 99999.0), None),
    "separation": ({"y": "home", "x": "v"}, FRAME.assign(v=FRAME.home * (ROW < 99)), None),
    "weak_instrument": ({"w": "x + v"}, FRAME.assign(v=np.sin(ROW), group=ROW % 40), "group"),
}


@pytest.mark.parametrize("code", [None, *DOUBTFUL])
def test_the_checks_of_the_table(code):
    changes, frame, cluster = DOUBTFUL.get(
        code, ({}, FRAME.assign(pay=(1e6 + FRAME.pay) * SEEN, group=ROW % 40), "group")
    )
    model = HECKMAN._replace(**changes).model()
    assert list(host_findings(model, model.design(frame, cluster=cluster), np.zeros(1))) == [code] * bool(code)


def test_the_repr_rebuilds_the_model():
    model = HECKMAN.model(errors="t", nu=4, rho=0.2, selected="yes")
    assert eval(repr(model), {"Heckman": jc.Heckman}).options() == model.options()


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        ("heckman", "treatment", "as --selection"),
        ("roy", "selection", "as --treatment"),
        ("heckman", "out", "--selection"),
    ],
)
def test_the_command_names_the_right_formula(model, given, message):
    done = CliRunner().invoke(main, ["fit", "t.csv", "--model", model, "--outcome", "y ~ x", f"--{given}", "d ~ z"])
    assert done.exit_code == 2 and message in done.stderr
