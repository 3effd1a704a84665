import dataclasses
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcausal as jc
from jaxcausal.results.tables import SideBySide, side_by_side


def test_cells_are_each_fits_own(estimate, posterior):
    frame = side_by_side({"ML": estimate, "Bayes": posterior}, "rho1").to_frame()
    assert list(frame.index[:8:2]) == ["ATE", "ATT", "ATU", "rho1"]
    for name, result in {"ML": estimate, "Bayes": posterior}.items():
        ate, rho = result.effects().loc["ATE"], result.summary().loc["rho1"]
        assert list(frame[name].iloc[[0, 1, 6]]) == [f"{ate.estimate:.3f}", f"({ate.se:.3f})", f"{rho.estimate:.3f}"]
    assert list(frame.loc["Log likelihood"]) == [f"{estimate.loglik:.2f}", ""]
    ate = estimate.effects(level=0.5).loc["ATE"]
    assert f"[{ate.lower:.2f}, {ate.upper:.2f}]" in repr(side_by_side([estimate], show="interval", level=0.5, digits=2))


def test_small_numbers_keep_their_digits_and_absent_errors_are_blank(estimate):
    small = dataclasses.replace(estimate, values=estimate.values * 0 + 1.234e-5, factor=np.eye(13) * 5.6e-6)
    blank = dataclasses.replace(small, factor=small.factor * np.nan)
    rows = side_by_side([small, blank], "treatment[x]").body[-2:]
    assert rows == [["treatment[x]", "0.0000123", "0.0000123"], ["", "(0.0000056)", ""]]


def test_latex_and_markdown_show_a_label_as_it_is():
    table = SideBySide(["", "a_b"], [[r"[$5\x & ~^|<*]", "-1.0"]], [["Rows", "9"]], "Note.")
    assert r"{[}\$5\textbackslash{}x \& \textasciitilde{}\textasciicircum{}\textbar{}\textless{}{*}{]} & $-$1.0 \\" in (
        table.to_latex()
    )
    assert r"| \[\$5\\x \& \~\^\|\<\*\] | -1.0 |" in table.to_markdown()
    assert "&lt;*]" in table._repr_html_()


@given(st.text(r"ab \|&%$#_{}[]*<>`", min_size=1))
def test_no_label_changes_a_tables_shape(label):
    table = SideBySide(["", label], [[label, "1"]], [], "")
    for line in table.to_markdown().splitlines()[:3]:
        assert re.sub(r"\\.", "", line).count("|") == 3
    bare = re.sub(r"\\[^a-z]", "", table.to_latex())
    assert bare.count("&") == 2 and bare.count("{") == bare.count("}") and not set(bare) & set("%$#_")


@pytest.mark.parametrize("fits", [{}, [3], "fit"])
def test_only_results_are_tabulated(fits):
    with pytest.raises(jc.SpecError, match="Pass the results"):
        side_by_side(fits)
