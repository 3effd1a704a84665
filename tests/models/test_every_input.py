"""What people's tables hold, in every model: it is coded as the clean table is, or refused before any compilation."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.data import limits
from jaxcausal.models.catalogue import model_names
from tests.support.cases import CASES, HECKMAN, LEVEL, LOCAL_IV, table
from tests.support.lowering import compilations

FRAME = table().assign(dose=lambda frame: frame["course"])
ROW = np.arange(len(FRAME))


@pytest.fixture(params=[*CASES, "local-iv"])
def case(request):
    return CASES.get(request.param, LOCAL_IV)._replace(x="x + région", w="x + z")


def treated(case):
    return (FRAME[case.d] == "yes").to_numpy()


def assert_same_rows(design, expected):
    assert design.arrays.keys() == expected.arrays.keys()
    for name, array in expected.arrays.items():
        np.testing.assert_allclose(design.arrays[name], array, rtol=1e-12, err_msg=name)


def assert_refused(model, data, message, error=jc.DataError, **options):
    for call in (model.fit, model.sample)[: 1 + bool(model.samplers)]:
        with compilations() as compiled, pytest.raises(error, match=message):
            call(data, **options)
        assert compiled == []


def test_every_model_has_a_case():
    assert {case.kind for case in (*CASES.values(), HECKMAN, LOCAL_IV)} == set(model_names())


@pytest.mark.parametrize(
    ("control", "level", "categories"),
    [
        (0, 1, None),
        (False, True, None),
        ("no", "yes", None),
        ("untreated", "treated", None),
        (1, 2, None),
        ("waitlist", "coached", (["waitlist", "unused", "coached"], False)),
        ("no", "yes", (["yes", "no"], True)),  # as Stata's labels 1 = yes, 2 = no are read
    ],
)
def test_codings_of_the_treatment(case, control, level, categories):
    column = np.where(treated(case), level, control)
    column = column if categories is None else pd.Categorical(column, *categories)
    design = case.model().design(FRAME.assign(**{case.d: column}))
    np.testing.assert_array_equal(design.arrays["d"], treated(case))
    assert f"({level!r} against {control!r})" in case.model().describe(design)


def test_the_treated_level_can_be_named(case):
    frame = FRAME.assign(**{case.d: np.where(treated(case), 1, 2)})
    np.testing.assert_array_equal(case.model(treated=1).design(frame).arrays["d"], treated(case))
    assert_refused(case.model(treated=3), frame, f"treated=3 is not a value of column '{case.d}'", jc.SpecError)


def test_containers_and_files(case, tmp_path):
    import polars

    FRAME.rename(columns=lambda name: f" {name.upper()}").to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    columns = FRAME.to_dict("list")
    for data in (columns, polars.DataFrame(columns), tmp_path / "t.csv"):
        assert_same_rows(case.model().design(data), case.model().design(FRAME))


def test_factors_names_and_squares(case):
    levels = pd.Categorical(FRAME["région"], ["unused", "$0 south", LEVEL])
    frame = FRAME.rename(columns={"x": "âge net", case.y: "net pay"}).assign(région=levels)
    odd = case._replace(y="`net pay`").model("`âge net` + I(`âge net`^2) + région", "`âge net` + z")
    plain = FRAME.assign(square=FRAME["x"] ** 2, north=(FRAME["région"] == LEVEL).astype(int))
    assert_same_rows(odd.design(frame), case.model("x + square + north").design(plain))


def test_an_intercept_alone(case):
    design = case.model("1").design(FRAME)
    assert [coding.columns for name, coding in design.codings.items() if name != "w"][0] == ("Intercept",)  # noqa: RUF015


@pytest.mark.parametrize("role", ["y", "d", "x", "région", "own"])
def test_gaps_are_dropped_or_refused(case, role):
    own = case.options.get("cluster", case.options.get("assignment", "z"))
    name = {"y": case.y, "d": case.d, "own": own}.get(role, role)
    frame = FRAME.assign(**{name: FRAME[name].mask(ROW == 4)}, unused=np.where(ROW % 2, np.inf, np.nan))
    design = case.model().design(frame)
    assert (design.n_dropped, design.dropped) == (1, {name: 1})
    assert_same_rows(design, case.model().design(FRAME.drop(4)))
    assert_refused(case.model(), frame, f"'{name}' has 1 gap.*row 4", missing="raise")
    assert_refused(case.model(missing="raise"), frame, f"'{name}' has 1 gap")


def _with_cell(name, value):
    return FRAME.assign(**{name: FRAME[name].astype(type(value) if value == np.inf else object).mask(ROW == 4, value)})


BAD_TABLES = {
    "infinite covariate": lambda case: (case, _with_cell("x", np.inf), "'x' has inf in row 4.*make it a gap"),
    "infinite outcome": lambda case: (case, _with_cell(case.y, np.inf), f"'{case.y}' has inf in row 4"),
    "stray word": lambda case: (case, _with_cell("x", "refused"), "'x' has 'refused' in row 4"),
    "stray outcome": lambda case: (case, _with_cell(case.y, "refused"), f"'{case.y}'.*'refused'.* in row 4"),
    "stray treatment": lambda case: (case, _with_cell(case.d, "yse"), f"'{case.d}'.*'yse'"),
    "misspelt": lambda case: (case._replace(x="region"), FRAME, "no column 'region'. Did you mean 'région'"),
    "constant": lambda case: (case._replace(x="x + v"), FRAME.assign(v=3), "'v' is constant.*Remove"),
    "constant instrument": lambda case: (case, FRAME.assign(z=3), "'z' is constant.*Remove"),
    "collinear": lambda case: (
        case._replace(x="x + v"),
        FRAME.assign(v=1 - 2 * FRAME["x"]),
        "'v' is determined by 'x'",
    ),
    "empty cell": lambda case: (
        case._replace(x="région * g"),
        FRAME.assign(g=np.where((FRAME["région"] != LEVEL) & (ROW % 2 == 0), "b", "a")),
        r":g\[T.b\]' is constant at zero.*Merge levels",
    ),
    "few rows": lambda case: (
        case._replace(x="x + I(x^2) + I(x^3) + I(x^4) + I(x^5) + I(x^6) + I(x^7) + I(x^8) + I(x^9)"),
        FRAME.head(9),
        "fewer rows .* than coefficients.*add rows",
    ),
    "constant outcome": lambda case: (case, FRAME.assign(**{case.y: 1}), f"'{case.y}'.* (constant|1 in every row)"),
    "one arm": lambda case: (case, FRAME.assign(**{case.d: "no"}), f"'{case.d}' is 'no' in"),
}


@pytest.mark.parametrize("fault", BAD_TABLES)
def test_bad_tables(case, fault):
    changed, frame, message = BAD_TABLES[fault](case)
    assert_refused(changed.model(), frame, message)


@pytest.mark.parametrize("fault", ["constant", "collinear"])
def test_a_column_that_one_arm_cannot_identify(case, fault):
    model = case.model("x + v")
    frame = FRAME.assign(v=np.where(treated(case), 2 * FRAME["x"] if fault == "collinear" else 1, FRAME["z"] ** 2))
    if case.kind == "SharedEffect":  # its arms share their slopes
        assert model.design(frame).codings["x0"].columns[-1] == "v"
    else:
        with (
            compilations() as compiled,
            pytest.raises(jc.DataError, match=r"'v'.*(treated|'yes')|(treated|'yes').*'v'"),
        ):
            model.fit(frame)
        assert compiled == []


def test_a_level_that_decides_the_treatment_is_named(case):
    frame = FRAME.assign(site=np.where(treated(case) & (ROW < 60), "c", np.where(ROW % 4 < 2, "a", "b")))
    model = case.model(w="z + site")
    design = model.design(frame)
    assert "site[T.c]" in design.details["separation"]
    if case.kind in ("PrincipalStrata", "Unconfounded"):  # whose samplers' kernels do not check for it
        assert "separation" in model.findings(design, np.full(len(model.parameter_ranges(design)), 0.1))


@pytest.mark.parametrize(("limit", "size"), [("MAX_ROWS", 100), ("MAX_LEVELS", 10), ("MAX_COLUMNS", 10)])
def test_limits(case, monkeypatch, limit, size):
    model = case.model("x + C(id)")
    monkeypatch.setattr(limits, limit, size)
    assert_refused(model, FRAME.assign(id=ROW % 11), f"the limit is {size}")


def test_misspelt_options(case):
    model = case.model()
    with pytest.raises(jc.SpecError, match="Did you mean 'missing'"):
        case.model(mising="raise")
    assert_refused(model, FRAME, "Did you mean 'missing'", jc.SpecError, mising="raise")
    assert_refused(model, FRAME, "Did you mean 'raise'", jc.SpecError, missing="rase")
    calls = [(model.fit, "method", model.methods[0]), (model.sample, "sampler", "nuts")]
    for call, option, right in calls[: 1 + bool(model.samplers)]:
        with pytest.raises(jc.SpecError, match=f"Did you mean '{right}'"):
            call(FRAME, **{option: right + "x"})


def test_a_message_gives_the_line_of_the_file(case, tmp_path):
    (tmp_path / "t.csv").write_text("A title\n\n" + _with_cell("x", "refused").to_csv(index=False), "utf-8")
    assert_refused(case.model(), tmp_path / "t.csv", re.escape("'x' has 'refused' in line 8 of t.csv"))


def test_the_repr_rebuilds_the_model(case):
    model = case.model(treated="yes")
    assert eval(repr(model), {case.kind: getattr(jc, case.kind)}).options() == model.options()


@pytest.mark.parametrize("named", [True, False])
def test_weights_follow_their_rows_into_the_fit_and_into_its_effects(case, named):
    model, weighted = case.model(), FRAME.assign(count=1.0 + ROW % 3)
    ordered = weighted.sort_values("z")
    design = model.design(ordered, None, "count" if named else weighted["count"])
    np.testing.assert_array_equal(design.arrays["weight"], ordered["count"])
    part = ordered[ordered["x"] > 0]
    rows = model.estimand("effects", design, {"data": part if named else part.drop(columns="count")}).arguments[0]
    np.testing.assert_array_equal(np.trim_zeros(rows["weight"]), part["count"])
