import matplotlib.pyplot as plt
import pytest

from tests.support.tutorials import run_page


def test_the_tutorial_runs_and_its_figures_are_true(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = run_page("tutorials/local-iv.md")
    plt.close("all")
    fit, effects = page["fit"], page["effects"]
    truth = [8 / 12, 8 * (page["norm"].cdf(0.5) - 0.5) ** 2 / 3]
    assert truth == pytest.approx([0.67, 0.1], abs=0.01)
    assert (abs(effects["estimate"][["ATE", "LATE"]] - truth) < 3 * effects["se"][["ATE", "LATE"]]).all()
    assert fit.status.codes == () and fit.selection_test().p_value < 0.001
    assert fit.support().loc["common"].tolist() == pytest.approx([0.02, 0.98], abs=0.01)
