import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.support.tutorials import run_page


def test_the_tutorial_runs_and_its_figures_are_true(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = run_page("tutorials/ordered.md")
    plt.close("all")
    post, untreated = page["post"], page["wellbeing"] - 0.5 * page["joined"]
    truth = np.mean(np.digitize(untreated + 0.5, [0, 0.8, 1.8]) - np.digitize(untreated, [0, 0.8, 1.8]))
    assert (truth, page["naive"]) == (pytest.approx(0.45, abs=0.02), pytest.approx(1, abs=0.1))
    ate, rho = post.effects().loc["ATE"], post.summary().loc[["rho0", "rho1"]]
    assert post.status.ok and ate["lower"] < truth < ate["upper"] < page["naive"]
    assert (abs(rho["estimate"] - 0.6) < 3 * rho["se"]).all()
    assert page["by_category"].loc["ATE[poor]", "upper"] < 0 < page["by_category"].loc["ATE[excellent]", "lower"]
    assert plt.imread("categories.png").std() > 0
