"""The tutorial of Heckman's model runs, and gives the figures that it quotes."""

import pytest

from tests.support.tutorials import run_page


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = run_page("tutorials/heckman.md")["ml"].summary().round(2)
    assert summary.loc["outcome[educ]", "estimate"] == pytest.approx(0.11)
    assert summary.loc["rho", ["estimate", "se"]].tolist() == [0.03, 0.15]
