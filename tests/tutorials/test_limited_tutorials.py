"""The tutorials of the censored and the count model run, and give the figures that they quote."""

from tests.support.tutorials import run_page


def test_the_censored_tutorial():
    page = run_page("tutorials/censored.md")
    assert page["ml"].status.ok
    assert [round(page[name].loc["ATE", "estimate"], 2) for name in ("recorded", "latent")] == [0.10, 0.13]


def test_the_count_tutorial():
    ml = run_page("tutorials/count.md")["ml"]
    assert ml.effects().round(2).loc["ATE", ["estimate", "se"]].tolist() == [-0.16, 0.21]
    summary = ml.summary().round(2)
    assert [summary.loc["sigma", "estimate"], *summary.loc["rho", ["estimate", "se"]]] == [0.96, 0.07, 0.25]
