"""Running a paper at its tiny size, as a user would."""

import pandas as pd
from click.testing import CliRunner

from jaxcausal.cli import main


def reproduced(paper, folder, *options):
    """The comparison and the report of a tiny run, once what every paper promises has been checked."""
    ran = CliRunner().invoke(
        main, ["reproduce", paper, "--out", str(folder), "--tiny", *options], catch_exceptions=False
    )
    assert ran.exit_code == 0, ran.output
    comparison, page = pd.read_csv(folder / "comparison.csv"), (folder / "report.html").read_text("utf-8")
    assert list(comparison)[:6] == ["table", "quantity", "published", "ours", "mcse", "verdict"]
    assert comparison["published"].dtype == float
    assert not comparison.duplicated(["table", "quantity"]).any()
    assert comparison["ours"].notna().mean() > 0.9
    assert comparison["reason"][comparison["verdict"] == "erratum"].notna().all()
    assert "<img" in page
    return comparison, page
