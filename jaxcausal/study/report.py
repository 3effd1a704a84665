"""A study's results as text, CSV and HTML. Users' labels stay plain text in each."""

import html
import json
import math
import os
import re
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcausal.study.metrics import MEASURES

if TYPE_CHECKING:
    from jaxcausal.study.result import StudyResult

PLOTTED_ESTIMANDS, ZIPPED_CELLS = 6, 12
_BRIEF = ("bias", "rmse", "coverage", "length")
# What a spreadsheet would take for a formula, or for a number or a date.
_NOT_TEXT = re.compile(r"[\t\r]|\s*[=+\-@]|\s*\.?\d[\d\s.,/:%eE+-]*$")
_KEY = (
    "Monte Carlo standard errors are in brackets. Failed fits gave no estimate and enter no measure.\n"
    "Flagged fits have a status that is not ok; they enter every measure for which they have the numbers."
)


def csv(table: pd.DataFrame) -> str:
    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value

    labels = {name: table[name].map(guarded) for name in table if table[name].dtype.kind not in "biuf"}
    return table.assign(**labels).rename(columns=guarded).to_csv(index=False, lineterminator="\n")


def _with_error(value: float, error: float) -> str:
    """The value to the second digit of its error."""
    if math.isnan(value):
        return "-"
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    digits = 1 - math.floor(math.log10(error))
    return f"{value:.{digits}f} ({error:.{digits}f})" if 0 <= digits <= 6 else f"{value:.3g} ({error:.2g})"


def _readable(result: "StudyResult", measures: tuple[str, ...]) -> pd.DataFrame:
    table = result.table()
    shown = table[[*result.manifest.keys, "estimator", "estimand", "truth", "replicates", "failed", "flagged"]]
    columns = {name: list(map(_with_error, table[name], table[f"{name}_mcse"])) for name in measures}
    return shown.assign(truth=table["truth"].map("{:.4g}".format), **columns)


def heading(result: "StudyResult") -> str:
    manifest, cells = result.manifest, len(result.cells)
    return (
        f"Design {manifest.config['design']['name']}: {cells} cell{'s' * (cells > 1)} of {manifest.replicates:,} "
        f"replicates, seed {manifest.config['study']['seed']}, {100 * result.level:g}% intervals"
    )


def shortfall(result: "StudyResult") -> str:
    """What the results lack, or nothing if they are complete."""
    lines = [f"{path} is damaged and was left out." for path in result.damaged]
    if len(missing := result.missing()):
        total = len(result.cells) * result.manifest.replicates
        lines.append(f"Incomplete: {missing['unfinished'].sum():,} of {total:,} replicates are missing.")
        lines += [missing.to_string(index=False), "Run the study again, with the same folder, to finish it."]
    return "\n".join(lines)


def _problems(result: "StudyResult") -> pd.DataFrame:
    problems = result.problems()
    return problems if problems["message"].any() else problems.drop(columns="message")


def fragment(result: "StudyResult") -> str:
    """The table as a notebook shows it."""
    table = _readable(result, _BRIEF).to_html(index=False, border=0)
    return f"<p>{html.escape(heading(result))}</p>{table}<p>{_KEY}</p><pre>{html.escape(shortfall(result))}</pre>"


def text(result: "StudyResult") -> str:
    parts = [heading(result)]
    if len(table := _readable(result, _BRIEF)):
        parts += [table.to_string(index=False), _KEY]
    if len(problems := _problems(result)):
        parts.append(f"Problems by cause\n{problems.to_string(index=False)}")
    return "\n\n".join(parts)


def page(result: "StudyResult", path: str | os.PathLike[str] | None) -> str:
    from jaxcausal.results.page import Page  # Matplotlib is slow to import

    made = Page("Simulation study")
    made.paragraph(heading(result))
    if lacking := shortfall(result):
        made.paragraph(lacking, alert=True)
    with pd.option_context("display.max_colwidth", None):
        made.table(_readable(result, _BRIEF), index=False)
        made.paragraph(_KEY.replace("\n", " "))
        made.section("Further measures")
        further = _readable(result, tuple(name for name in MEASURES if name not in _BRIEF))
        made.table(further.drop(columns=["truth", "replicates", "failed", "flagged"]), index=False)
        if len(problems := _problems(result)):
            made.section("Problems by cause")
            made.table(problems, index=False)
    estimands = list(dict.fromkeys(result.table()["estimand"]))[:PLOTTED_ESTIMANDS]
    for estimand in estimands:
        made.section(estimand)
        made.figure(result.plot.estimates(estimand), f"Estimates of {estimand} by cell")
        made.figure(result.plot.coverage(estimand), f"Coverage of {estimand} by cell")
        if estimand == estimands[0] and len(result.cells) <= ZIPPED_CELLS:
            made.figure(result.plot.zip(estimand), f"Zip plot of the intervals for {estimand}")
    made.section("Config and versions")
    record = {**result.manifest.config, "versions": result.manifest.versions}
    entries = ((f"{section}.{key}", value) for section, part in record.items() for key, value in part.items())
    made.paragraph("\n".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in entries))
    return made.render(path)
