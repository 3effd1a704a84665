"""Excel, Stata, SPSS and Parquet files, through the libraries of the `files` extra."""

import contextlib
import importlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxcausal.data import limits
from jaxcausal.data.columns import label, listing
from jaxcausal.data.files.layout import tidy
from jaxcausal.data.files.numbers import looks_numeric
from jaxcausal.data.files.text import Rows
from jaxcausal.data.value_labels import coded_labels
from jaxcausal.errors import DataError, SpecError, suggestion


@contextlib.contextmanager
def _library(module: str, kind: str) -> Iterator[Any]:
    """A reader's library, whose many kinds of failure become one message."""
    try:
        library = importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise DataError(f"Reading {kind} files needs {package}: pip install {package}.") from None
    try:
        yield library
    except (DataError, SpecError):
        raise
    except Exception as error:
        raise DataError(
            f"It cannot be read as a file of {kind} ({error}). It may be damaged, protected by a password, "
            "or a zip archive: unpack it or save it again."
        ) from error


def read_sheet(file: Path, sheet: str | int | None) -> Rows:
    """The rows of the chosen sheet, or of the only one that holds a table."""
    with _library("python_calamine", "Excel") as calamine, file.open("rb") as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if sheet is None:
            visible = calamine.SheetVisibleEnum.Visible
            shown = [each.name for each in book.sheets_metadata if each.visible == visible]
            sheet = _only_table({name: book.get_sheet_by_name(name) for name in shown})
        elif isinstance(sheet, int) and 1 <= sheet <= len(names):
            sheet = names[sheet - 1]
        elif sheet not in names:
            raise SpecError(f"sheet={sheet!r} is not in {file.name}. {suggestion(sheet, names)}")
        return dict(enumerate(book.get_sheet_by_name(sheet).to_python(skip_empty_area=False), start=1))


def _only_table(sheets: dict[str, Any]) -> str:
    """Covers and notes are passed over: they have no two rows with several cells, numbers among them."""

    def is_table(sheet: Any) -> bool:
        rows = sheet.to_python(nrows=100)
        return sum(len(row) - row.count("") > 1 and any(map(looks_numeric, row)) for row in rows) > 1

    filled = [name for name, sheet in sheets.items() if sheet.height]
    tables = [name for name in filled if is_table(sheets[name])] or filled
    if len(tables) > 1:
        raise DataError(f"The sheets {listing(tables)} all hold tables. Pass sheet= to read_table to choose one.")
    return (tables or list(sheets))[0]


def read_parquet(file: Path) -> pd.DataFrame:
    with _library("pyarrow.parquet", "Parquet") as parquet, parquet.ParquetFile(file) as source:
        limits.check_table(source.metadata.num_rows, source.metadata.num_columns)
        frame = source.read().to_pandas()
    # A named index was a column before pandas saved it.
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def read_labelled(file: Path, kind: str, encoding: str | None, labels: bool, gaps: Sequence[Any]) -> pd.DataFrame:
    """A Stata or SPSS file. Its own missing values, extended and user-defined ones too, are gaps."""
    with _library("pyreadstat", kind) as pyreadstat:
        read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
        _, about = read(str(file), metadataonly=True, encoding=encoding)
        limits.check_table(about.number_rows or 0, about.number_columns)
        frame, about = read(str(file), encoding=encoding)
    for name in frame.columns:
        series = frame[name].mask(frame[name].isin(gaps)) if gaps else frame[name]
        if pd.api.types.infer_dtype(series) == "string":
            series = series.map(lambda text: tidy(text) or None, na_action="ignore")
        elif pd.api.types.infer_dtype(series) in ("integer", "floating", "mixed-integer-float"):
            series = pd.to_numeric(series)
        if labels and name in about.variable_value_labels:
            series = _labelled(series, about.variable_value_labels[name])
        frame[name] = series
    return frame


def _labelled(series: pd.Series, words: dict[Any, str]) -> pd.Series:
    """Labels in the order of their codes. A partly labelled column (ages with "90+") stays as it is."""
    codes, used = pd.factorize(series, sort=True)
    if not len(used) or not all(code in words for code in used):
        return series
    repeats = Counter(words[code] for code in used)
    names = [words[code] if repeats[words[code]] == 1 else f"{words[code]} ({label(code)})" for code in used]
    categories = coded_labels(names, [label(code) for code in used])
    return pd.Series(pd.Categorical.from_codes(codes, categories, ordered=True), index=series.index)
