"""Running a paper's studies into one folder, and writing its comparison and its report there."""

import warnings
from pathlib import Path

import pandas as pd

from jaxcausal.data.files.write import replacing
from jaxcausal.errors import FitWarning
from jaxcausal.papers.paper import Paper, Runs
from jaxcausal.papers.verdicts import RULE, judged, tally
from jaxcausal.results.page import Page
from jaxcausal.study.reporting.tables import Section

TINY = "This is a tiny run, which only shows that everything works. Its numbers and verdicts mean nothing."


def run(
    paper: Paper,
    out: Path,
    replicates: int | None = None,
    shard: str | None = None,
    tiny: bool = False,
    progress: bool | None = None,
) -> Runs:
    """Run what the folder lacks of each study. All are checked before the first begins."""
    studies = paper.studies(replicates, tiny)
    return {name: study.run(out / name, shard=shard, progress=progress) for name, study in studies.items()}


def write(paper: Paper, runs: Runs, out: Path, tiny: bool = False) -> pd.DataFrame:
    """Write comparison.csv and report.html from finished runs, and return the comparison."""
    comparison = judged(paper.compare(runs))
    with replacing(out / "comparison.csv") as stream:
        stream.write(comparison.to_csv(index=False, lineterminator="\n", float_format="%.6g").encode())
    page = Page(paper.title)
    if tiny:
        page.paragraph(TINY, alert=True)
    for paragraph in paper.notes.strip().split("\n\n"):
        page.paragraph(" ".join(paragraph.split()))
    Section("Verdicts", tally(comparison), RULE).add_to(page)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the studies below list their fits' problems
        for caption, axes in paper.figures(runs):
            page.section(caption)
            page.figure(axes, caption)
    for table, rows in comparison.groupby("table", sort=False):
        _add_table(page, str(table), rows)
    for name, result in runs.items():
        page.section(f"The study {name}")
        page.paragraph(f"{result._heading()}. For its tables and plots: jaxcausal report {name} --html {name}.html")
        if len(problems := result.problems()):
            page.table(problems.drop(columns="message"), index=False)
    page.render(out / "report.html")
    return comparison


def _add_table(page: Page, title: str, rows: pd.DataFrame) -> None:
    """One of the paper's tables, with each reason once, as a numbered note below it."""
    numbers = {reason: str(number) for number, reason in enumerate(filter(None, rows["reason"].unique()), 1)}
    shown = rows.drop(columns=["table", "reason"]).assign(note=rows["reason"].map(numbers))
    Section(title, shown.dropna(axis="columns", how="all")).add_to(page)
    for reason, number in numbers.items():
        page.paragraph(f"Note {number}. {reason}")
