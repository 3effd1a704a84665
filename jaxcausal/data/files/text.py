"""From the bytes of a text file to rows of cells.

The standard `csv` module does the splitting. Unlike `pandas.read_csv` it tells each row's line and length,
which the messages and the search for the header need.
"""

import codecs
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

from jaxcausal.data.files.numbers import looks_numeric
from jaxcausal.errors import DataError, SpecError

Rows = dict[int, list[Any]]
"""The cells of each row, by its line number."""

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;|,"
_CODE_PAGES = (
    'pass encoding= to read_table ("cp1252" Western, "cp1250" Central European, "cp1251" Cyrillic, '
    '"mac_roman", "cp850", "cp932" Japanese, "gbk" Chinese), or save the file as UTF-8'
)
# Other code pages, read as Western, give runs of accents, rare signs, or signs in the middle of words.
_NOT_WESTERN = re.compile(
    r"[\xc0-\xff]{4}|[\ufffd\u201a\u0192\u2020\u2021\u02c6\u017d\xa4\xa6\xa8\xac\xaf\xb8]"
    r"|[A-Za-z][\xa1-\xac\xae-\xb3\xb5\xb6\xb9-\xbf\u201e\u2030][A-Za-z]"
)


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file, in the encoding given, marked or evident."""
    known = encoding or _marked(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise SpecError(f"encoding={encoding!r} is not a known encoding: {_CODE_PAGES}.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known:
            raise DataError(f"Line {line} is not valid {known}: {_CODE_PAGES}.") from None
        lenient = content.decode(errors="replace")
        if b"\0" not in content and len(re.findall(r"[^\0-\x7f]", lenient)) > 4 * lenient.count("\ufffd"):
            raise DataError(
                f"The file is mostly UTF-8, but line {line} has a byte that is not. "
                f"Retype the accents or signs there, or {_CODE_PAGES}."
            ) from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            _vouch_for_western(text)
    # Some exporters pad the end with NULs or DOS's end-of-file mark.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"Line {line} has a NUL byte, so the file is damaged or is not a table. "
            "Export it again as CSV, TSV, Excel, Stata, SPSS or Parquet."
        )
    if re.match(r"\s*<(!doctype|html|table|\?xml)", text, re.IGNORECASE):
        raise DataError(
            "The file is a web page or XML, whatever its name. Open it in a spreadsheet and save it as CSV."
        )
    return text


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16 every other byte of a digit or separator is zero.
    even, odd = content[:2000:2], content[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _vouch_for_western(text: str) -> None:
    """No file marks its code page, so say which was taken, or refuse if the result looks wrong."""
    odd = _NOT_WESTERN.search(text)
    found = odd or re.search(r"[^\0-\x7f\xa0]", text)
    if found is None:
        return
    line = text.count("\n", 0, found.start()) + 1
    sample = text[max(found.start() - 10, 0) : found.end() + 10]
    if odd:
        raise DataError(f"The file is not UTF-8 and its code page is unclear (line {line}: {sample!r}): {_CODE_PAGES}.")
    warnings.warn(
        f"The file is not UTF-8 and was read as Western European (line {line}: {sample!r}). "
        f"If that looks wrong, {_CODE_PAGES}.",
        stacklevel=5,
    )


def split(text: str, separator: str | None) -> tuple[Rows, str]:
    """The rows of the text, and the separator between their cells."""
    if separator is not None:
        separator = {"\\t": "\t", "tab": "\t"}.get(separator, separator)
        if not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
            raise SpecError(f'separator={separator!r} must be one character, such as ";" or "\\t".')
    if declared := re.match(r'"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', text, flags=re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _separator(text[:200_000])
    rows: Rows = {}
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator, rows):
                raise csv.Error("a quotation mark is not closed")
            rows[line] = row
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} cannot be split into cells ({error}). Close or remove the quotation mark there."
        ) from None
    return rows, separator


def _swallows_rows(row: list[str], separator: str, before: Rows) -> bool:
    """Whether a cell of several lines is really the rows that follow an unclosed quotation mark."""
    width = len(next(reversed(before.values()), row))
    later = [line for cell in row for line in cell.splitlines()[1:]]
    whole = sum(line.count(separator) == width - 1 for line in later)
    return (whole > len(later) / 2 and (len(row) != width or whole > 1)) or (
        len(row) < width and row[-1].endswith(("\n", "\r"))
    )


def _lines(text: str, separator: str) -> Iterator[str]:
    lines = io.StringIO(text, newline="")
    return (line.strip() + "\n" for line in lines) if separator == " " else lines


def _sample(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True)
    try:
        return [row for row in itertools.islice(reader, 100) if row]
    except csv.Error:
        return []


def _separator(text: str) -> str:
    """The separator that leaves the most clean cells: numbers, or text free of the other separators."""

    def clean_cells(separator: str) -> int:
        rows = _sample(text, separator)
        cells = [cell for row in rows if len(row) > 1 for cell in row]
        return sum(looks_numeric(cell) or not re.search(f'["{_SEPARATORS}]', cell) for cell in cells)

    scores = {separator: clean_cells(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    spaced = _sample(text, " ")[:-1]
    widths = {len(row) for row in spaced[1:]}
    if len(widths) == 1 and min(widths) > 1 and not any(mark in " ".join(spaced[0]) for mark in _SEPARATORS):
        names = len(spaced[0])
        if min(widths) - names in (0, 1) and names > 1 and clean_cells(" ") > scores[best]:
            return " "
    return best if scores[best] else ","
