"""A study's results as text, CSV and HTML. Users' labels stay plain text in each."""

import base64
import html
import io
import json
import math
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
_STYLE = """body{font:15px/1.45 system-ui,sans-serif;margin:2em auto;max-width:84em;padding:0 1em;color:#222}
table{border-collapse:collapse;display:block;overflow-x:auto;font-variant-numeric:tabular-nums;font-size:13px}
th,td{padding:.2em .7em;text-align:right;white-space:nowrap;border-bottom:1px solid #ddd}
img{max-width:100%;display:block;margin:1em 0}.missing{color:#b00020}"""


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


def text(result: "StudyResult") -> str:
    parts = [heading(result)]
    if len(table := _readable(result, _BRIEF)):
        parts += [table.to_string(index=False), _KEY]
    if len(problems := _problems(result)):
        parts.append(f"Problems by cause\n{problems.to_string(index=False)}")
    return "\n\n".join(parts)


def _element(tag: str, content: str) -> str:
    return f"<{tag}>{html.escape(content)}</{tag.split()[0]}>" if content else ""


def fragment(result: "StudyResult") -> str:
    """The tables, as a notebook shows them."""
    parts = [_element("p", heading(result)), _element('pre class="missing"', shortfall(result))]
    with pd.option_context("display.max_colwidth", None):
        parts += [_readable(result, MEASURES).to_html(index=False, border=0), _element("p", _KEY)]
        if len(problems := _problems(result)):
            parts += [_element("h2", "Problems by cause"), problems.to_html(index=False, border=0)]
    return "\n".join(parts)


def _image(axes: Any, description: str) -> str:
    import matplotlib.pyplot as plt
    import numpy as np

    figure, content = np.ravel(axes)[0].figure, io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    plt.close(figure)
    source = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{source}">'


def page(result: "StudyResult") -> str:
    parts = [_element("h1", "Simulation study"), fragment(result)]
    estimands = list(dict.fromkeys(result.table()["estimand"]))[:PLOTTED_ESTIMANDS]
    for estimand in estimands:
        parts.append(_element("h2", estimand))
        parts.append(_image(result.plot.estimates(estimand), f"Estimates of {estimand} by cell"))
        parts.append(_image(result.plot.coverage(estimand), f"Coverage of {estimand} by cell"))
        if estimand == estimands[0] and len(result.cells) <= ZIPPED_CELLS:
            parts.append(_image(result.plot.zip(estimand), f"Zip plot of the intervals for {estimand}"))
    record = {**result.manifest.config, "versions": result.manifest.versions}
    lines = [
        f"{section}.{key} = {json.dumps(value)}" for section, part in record.items() for key, value in part.items()
    ]
    parts += [_element("h2", "Config and versions"), _element("pre", "\n".join(lines))]
    head = f'<meta charset="utf-8">{_element("title", heading(result))}<style>{_STYLE}</style>'
    return "\n".join(["<!doctype html>", f'<html lang="en"><head>{head}</head><body>', *parts, "</body></html>\n"])
