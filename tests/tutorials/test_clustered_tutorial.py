import matplotlib.pyplot as plt

from tests.support.tutorials import run_page


def test_the_tutorial_runs_and_its_claims_are_true(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = run_page("tutorials/clustered.md")
    plt.close("all")
    ml, effect = page["ml"], page["ml"].effects().loc["ATE[2 - 0]"]
    assert ml.status.ok and ml.selection_test().p_value < 0.01
    assert effect["lower"] < page["truth"] < effect["upper"] < page["naive"][2] - page["naive"][0]
    assert (page["elsewhere"]["se"] > ml.effects()["se"]).all()
    assert plt.imread("hospitals.png").std() > 0
