"""The verdicts, and the command on a paper of our own that needs no compiler."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner

import jaxcausal as jc
from jaxcausal import papers
from jaxcausal.cli import main
from jaxcausal.papers import paper
from jaxcausal.papers.verdicts import Comparison
from tests.support.papers import reproduced

CONFIG = """
[study]
replicates = 30
statistics = ["largest"]
[design]
name = "tests.support.study_functions:noise"
n = [4, 400]
[estimators.plain]
function = "tests.support.study_functions:described"
"""


@pytest.mark.parametrize(
    ("row", "verdict"),
    [
        ({"published": "0.5", "ours": 0.54}, "agrees"),
        ({"published": "0.50", "ours": 0.54}, "differs"),
        ({"published": "0.50", "ours": 0.54, "mcse": 0.012}, "agrees"),
        ({"published": "0.50", "ours": 0.65, "mcse": 0.03, "spread": 0.04}, "agrees"),
        ({"published": "0.50", "ours": 0.66, "mcse": 0.03, "spread": 0.04}, "differs"),
        ({"published": "-1.2e3", "ours": -1240.0}, "agrees"),
        ({"published": "0.50", "ours": 0.5, "erratum": "A slip."}, "agrees"),
        ({"published": "0.50", "ours": 0.7, "erratum": "A slip."}, "erratum"),
        ({"published": "0.50", "ours": 0.7, "erratum": "A slip.", "corrected": 0.703}, "erratum"),
        ({"published": "0.50", "ours": 0.7, "erratum": "A slip.", "corrected": 0.8}, "differs"),
        ({"published": "0.50", "ours": math.nan, "erratum": "A slip."}, "differs"),
        ({"published": "0.50", "ours": 0.7, "mcse": math.inf}, "differs"),
    ],
)
def test_the_verdict_follows_the_stated_rule(row, verdict):
    assert Comparison("Table 1", "a number", **{"mcse": 0.0} | row).verdict == verdict


def compare(runs):
    for row in runs["noise"].statistics().itertuples():
        ours = row.mean_estimate, row.mean_estimate_mcse
        yield Comparison("Table 1", f"largest of {row.n}", "9.00", *ours, erratum="No normal draw is so <large>.")


@pytest.fixture
def invented(tmp_path, monkeypatch):
    (tmp_path / "noise.toml").write_text(CONFIG)
    tiny = {"noise": {"design": {"n": [4]}}}
    made = paper.Paper("A title", "Notes.", ("noise",), compare, lambda runs: [("Figure 1", plt.subplots()[1])], tiny)
    monkeypatch.setattr(paper, "CONFIGS", tmp_path)
    monkeypatch.setattr(papers, "named", lambda name: made)


def test_shards_and_an_extension_give_the_whole_runs_comparison(invented, tmp_path):
    whole, page = reproduced("li-tobias", tmp_path / "whole", "--replicates", "400")
    assert abs(whole["ours"].item() - 1.0294) < 4 * whole["mcse"].item()  # the mean of the largest of four normals
    assert whole["verdict"].item() == "erratum"
    assert "so &lt;large&gt;" in page
    parts = tmp_path / "parts"
    first = CliRunner().invoke(main, ["reproduce", "li-tobias", "--out", str(parts), "--tiny", "--shard", "0/2"])
    assert "15 replicates of other shards" in first.stderr
    assert not (parts / "report.html").exists()
    assert reproduced("li-tobias", parts, "--replicates", "400")[0].equals(whole)


def test_a_statistic_has_no_truth_and_fails_no_fit(invented, tmp_path):
    jc.Study.from_toml(tmp_path / "noise.toml").run(tmp_path / "run")
    result = jc.StudyResult.load(tmp_path / "run")
    assert set(result.table()["estimand"]) == {"mean"}
    largest = [result.replay(number, n=4)["y"].max() for number in range(30)]
    row = result.statistics().iloc[0]
    assert (row["failed"], row["mean_estimate"]) == (0, pytest.approx(np.mean(largest)))
    assert row["empirical_se"] == pytest.approx(np.std(largest, ddof=1))
    assert not result.replicates()["failed"].any()
    assert "largest" in result.to_text()
    with pytest.raises(jc.SpecError, match="under estimands"):
        jc.Study("roy", {"ml": {"method": "ml"}}, statistics=["rho0"])
