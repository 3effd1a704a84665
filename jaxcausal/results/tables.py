"""Several fits in one table, for a terminal, a notebook or a paper."""

import math
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxcausal.errors import SpecError, check_choice, check_count
from jaxcausal.results.estimate import EstimateTables
from jaxcausal.results.labels import chosen, text
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.result import Result

_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as arguments of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def _latex(label: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in label)


def _markdown(label: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~^@]", r"\\\g<0>", label)


@dataclass(frozen=True, repr=False)
class SideBySide:
    """Formatted cells, a column for each fit. In each format, labels are escaped so that they stay text."""

    header: list[str]
    body: list[list[str]]
    footer: list[list[str]]
    note: str

    def _padded(self, escape: Callable[[str], str], number: Callable[[str], str] = str) -> list[list[str]]:
        rows = [[escape(label) for label in self.header]]
        rows += [[escape(label), *map(number, cells)] for label, *cells in self.body + self.footer]
        first, *others = (max(3, *map(len, column)) for column in zip(*rows, strict=True))
        return [[label.ljust(first), *map(str.rjust, cells, others)] for label, *cells in rows]

    def _ruled(self, lines: list[str], top: str, middle: str, bottom: str) -> list[str]:
        end = 1 + len(self.body)
        return [top, lines[0], middle, *lines[1:end], middle, *lines[end:], bottom]

    def to_text(self) -> str:
        """Plain text, which is also the table's `repr`."""
        lines = ["  ".join(row) for row in self._padded(str)]
        rule = "-" * len(lines[0])
        return "\n".join([*map(str.rstrip, self._ruled(lines, rule, rule, rule)), self.note])

    def to_markdown(self) -> str:
        """A Markdown table."""
        header, *rows = self._padded(_markdown)
        rule = [":" + "-" * (len(header[0]) - 1), *("-" * (len(cell) - 1) + ":" for cell in header[1:])]
        return "\n".join([*(f"| {' | '.join(row)} |" for row in (header, rule, *rows)), "", self.note])

    def to_latex(self) -> str:
        """A `tabular`, which needs the package booktabs."""
        rows = self._padded(_latex, lambda cell: re.sub(r"(?<!\w)-(?=\d)", "$-$", cell))
        lines = self._ruled([" & ".join(row) + r" \\" for row in rows], r"\toprule", r"\midrule", r"\bottomrule")
        note = rf"\multicolumn{{{len(self.header)}}}{{l}}{{\footnotesize {_latex(self.note)}}} \\"
        return "\n".join([rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}", *lines, note, r"\end{tabular}"])

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, for example to write to a spreadsheet."""
        rows = self.body + self.footer
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], self.header[1:])

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return f"{self.to_frame().to_html()}<p>{self.note}</p>"


def side_by_side(
    fits: Mapping[Any, Result] | Sequence[Result],
    parameters: bool | str | Sequence[str] = False,
    *,
    show: str = "se",
    level: float = 0.95,
    digits: int = 3,
    **options: Any,
) -> SideBySide:
    """Tabulate the effects of several fits, a column for each. Print it, or call `to_markdown()` or `to_latex()`.

    Parameters
    ----------
    fits
        Results by name, or a list of them.
    parameters
        True adds every parameter. Names add those alone; "treatment" stands for that whole equation.
    show
        What goes under each estimate: "se" or "interval".
    level
        The probability of the intervals.
    digits
        The number of decimals. A row gets more if its standard errors would show fewer than two digits.
    options
        Passed to each `effects()`, such as `late=`.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> card = jc.datasets.load("card")
    >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> table = jc.side_by_side({"Wages": model.fit(card)}, ["rho1"])
    >>> table.to_frame().index[:8:2].tolist()
    ['ATE', 'ATT', 'ATU', 'rho1']
    """
    check_choice("show", show, ["se", "interval"])
    check_count("digits", digits, 0)
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Result) for fit in fits.values()):
        raise SpecError('Pass the results of fit() or sample() by name, as in {"ML": estimate, "Bayes": posterior}.')
    results = list(fits.values())
    known = list(dict.fromkeys(name for result in results for name in result.names))
    names = [] if parameters is False else known if parameters is True else chosen(parameters, known)
    tables = [result.effects(level=level, **options) for result in results]
    body = _rows(tables, [label for table in tables for label in table.index], show, digits)
    body += _rows([result.summary(level) for result in results], names, show, digits) if names else []
    note = "Standard errors in parentheses." if show == "se" else f"{100 * level:g}% intervals in brackets."
    if show == "se" and any(result.values.ndim == 3 for result in results):
        note = "Standard errors or posterior sds in parentheses."
    return SideBySide(["", *map(text, fits)], body, _facts(results), note)


def _rows(tables: Sequence[pd.DataFrame], labels: Sequence[Hashable], show: str, digits: int) -> list[list[str]]:
    rows = []
    for label in dict.fromkeys(labels):
        entries = [table.loc[label] if label in table.index else None for table in tables]
        least = min((entry["se"] for entry in entries if entry is not None and 0 < entry["se"] < math.inf), default=10)
        decimals = max(digits, 1 - math.floor(math.log10(least)))
        style = f"z.{decimals}f" if decimals <= max(digits, 7) else ".2e"
        under = f"({{se:{style}}})" if show == "se" else f"[{{lower:{style}}}, {{upper:{style}}}]"
        for name, template, needs in ((text(label), f"{{estimate:{style}}}", "estimate"), ("", under, "se")):
            cells = ["" if entry is None or pd.isna(entry[needs]) else template.format(**entry) for entry in entries]
            rows.append([name, *cells])
    return rows


def _method(result: Result) -> str:
    if isinstance(result, EstimateTables):
        return result.method
    return "prior" if isinstance(result, PosteriorTables) and result.sampler == "prior" else "Bayes"


def _facts(results: Sequence[Result]) -> list[list[str]]:
    estimates = [result if isinstance(result, EstimateTables) else None for result in results]
    logliks = [math.nan if each is None else each.loglik for each in estimates]
    facts = {
        "Model": [type(result.model).__name__ for result in results],
        "Method": [_method(result) for result in results],
        "Covariance": ["" if each is None else each.cov_type for each in estimates],
        "Rows": [f"{result.n_obs:,}" for result in results],
        "Log likelihood": [f"{loglik:.2f}" if math.isfinite(loglik) else "" for loglik in logliks],
        "Status": ["ok" if result.status.ok else "NOT OK" for result in results],
    }
    return [[name, *cells] for name, cells in facts.items() if any(cells)]
