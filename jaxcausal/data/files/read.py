"""`read_table`: tells a file's format from its first bytes and hands it to that format's reader."""

import gzip
import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxcausal.data import limits
from jaxcausal.data.files import cells, formats, layout, text
from jaxcausal.data.origin import note_origin
from jaxcausal.errors import DataError, SpecError, check_choice, checks_names, suggestion

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"<stata_dta>": "Stata",
    b"\x1f\x8b": "gzip",
}
# Old Stata files have no signature, and a damaged file should be called damaged rather than read as text.
_SUFFIXES = {".dta": "Stata", ".sav": "SPSS", ".zsav": "SPSS", ".parquet": "Parquet", ".xlsx": "Excel"}
_UNITS = {"Excel": "row", "Stata": "observation", "SPSS": "case", "Parquet": "record"}


@checks_names
def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    gaps: Iterable[str | float] = (),
    not_gaps: Iterable[str] = (),
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS or Parquet file. Options are needed only when a message asks.

    Parameters
    ----------
    path
        The file. Text may be compressed with gzip.
    encoding
        The code page of a text, Stata or SPSS file, such as `"cp1250"`.
    separator
        The character between the cells of a text file.
    decimal
        `"."` or `","`. The other one then separates thousands.
    header
        The line or sheet row that holds the column names, counted from 1.
    sheet
        The name of a workbook's sheet, or its number counted from 1.
    gaps
        Further values that mean a gap, such as `[-99, "refused"]`.
    not_gaps
        Usual marks of a gap that are values in this file, such as `["NA"]` for Namibia.
    labels
        Whether Stata's and SPSS's value labels replace the codes. The labels remember their codes, so a formula
        may say either `race == 2` or `race == "black"`.

    Notes
    -----
    Excel (`.xlsx`, `.xls`), OpenDocument, Stata, SPSS and Parquet files need the `files` extra. In a Stata or SPSS
    file, a fully labelled column becomes an ordered categorical. A partly labelled one keeps its numbers, so name its
    codes for a gap in `gaps`.

    Text files and sheets need no option for any of these:

    - Commas, semicolons, tabs, bars or spaces between the cells.
    - UTF-8, UTF-16 and UTF-32 with a byte-order mark, and the first two without.
    - Titles, comments, empty rows and columns, repeated headers, notes below the table, and padded cells.
    - Decimal commas, grouped thousands, currency signs, `(5)` and `5-` for -5, `12%` for 0.12, `TRUE` and `FALSE`.
    - Gaps written as nothing, `NA`, `N/A`, `NaN`, `NULL`, `.`, `.a` to `.z`, or a spreadsheet's error such as `#N/A`.

    A warning states each guess: a Western code page, a row of units or totals left out, or a short row filled with
    gaps. An ambiguous file is refused. A column of ambiguous numbers, such as `1,234`, stays text with a warning, and
    only a model that uses it refuses.

    A text file or a workbook may have 250 MB. Any other file may have 4 GB and 500 million cells.

    Examples
    --------
    >>> from pathlib import Path
    >>> import jaxcausal as jc
    >>> _ = Path("pay.csv").write_text("Survey of pay\\n\\npay;age\\n1.234,50;31\\n980,00;-99\\n")
    >>> jc.read_table("pay.csv", gaps=[-99]).to_dict("list")
    {'pay': [1234.5, 980.0], 'age': [31.0, nan]}
    """
    check_choice("decimal", decimal, [None, ".", ","])
    if header is not None and not (isinstance(header, int) and header >= 1):
        raise SpecError(f"header={header!r} is not a line number. Lines count from 1.")
    gaps, not_gaps = _as_list(gaps), _as_list(not_gaps)
    file = Path(path).expanduser()
    lines: Sequence[int] = ()
    try:
        kind = _format(file)
        if kind == "Parquet":
            frame = formats.read_parquet(file)
        elif kind in ("Stata", "SPSS"):
            frame = formats.read_labelled(file, kind, encoding, labels, gaps)
        else:
            if kind == "Excel":
                rows, between = formats.read_sheet(file, sheet), None
            else:
                rows, between = text.split(text.decode(_content(file, kind), encoding), separator)
            table = layout.find_table(rows, header, between)
            frame, lines = cells.typed_frame(table, decimal, between, gaps, not_gaps), table.lines
        if frame.empty:
            raise DataError("The table has no rows. Check that the export finished.")
        limits.check_rows(len(frame))
    except OSError as error:
        raise DataError(f"{file} cannot be read: {error.strerror or error}. {_remedy(file)}") from None
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__
    frame = frame.mask(frame.isin(gaps)) if gaps else frame
    note_origin(frame, file.name, _UNITS.get(kind, "line"), lines or range(1, len(frame) + 1))
    return frame


def _as_list(values: Any) -> list[Any]:
    """The values as a list, even if a single one was given."""
    return [values] if isinstance(values, str | int | float) else list(values)


def _format(file: Path) -> str:
    with file.open("rb") as stream:
        start = stream.read(16)
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    kind = kind or _SUFFIXES.get(file.suffix.lower(), "text")
    limits.check_file(file.stat().st_size, typed=kind in ("Parquet", "Stata", "SPSS"))
    return kind


def _content(file: Path, kind: str) -> bytes:
    if kind != "gzip":
        return file.read_bytes()
    try:
        with gzip.open(file) as stream:
            content = stream.read(limits.MAX_TEXT_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(f"The compressed file is damaged ({error}). Copy or export it again.") from None
    limits.check_file(len(content), typed=False)
    return content


def _remedy(file: Path) -> str:
    try:
        near = suggestion(file.name, sorted(os.listdir(file.parent)))
        if not file.exists() and near.startswith("Did"):
            return near
    except OSError:
        pass
    return "Give the path of a file on this computer that you may read."
