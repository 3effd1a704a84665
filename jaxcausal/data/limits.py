"""Sizes beyond which a table is refused at once, before it can exhaust memory."""

from jaxcausal.errors import DataError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_LEVELS = 1_000
MAX_CELLS = 500_000_000
MAX_FILE_BYTES = 4_000_000_000
# Text and sheets are held cell by cell while they are read, at over ten times their size.
MAX_TEXT_BYTES = 250_000_000


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise DataError(f"The table has {rows:,} rows and the limit is {MAX_ROWS:,}. Use a sample of them.")


def check_file(size: int, typed: bool) -> None:
    """Refuse a file by its size. Parquet, Stata and SPSS files are `typed`."""
    most = MAX_FILE_BYTES if typed else MAX_TEXT_BYTES
    if size > most:
        raise DataError(
            f"The file is larger than the limit of {most / 1e6:,.0f} MB for its format. "
            "Save only the columns that the model uses, or read it with pandas and pass the frame."
        )


def check_table(rows: int, columns: int) -> None:
    """Refuse a file by the shape that it declares."""
    check_rows(rows)
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"The table has {rows:,} rows of {columns:,} columns and the limit is {MAX_CELLS:,} cells. "
            "Save only the columns that the model uses."
        )


def check_size(rows: int, columns: int, formula: str) -> None:
    """Refuse a design matrix before it is built."""
    check_rows(rows)
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{formula!r} gives about {columns:,} columns and the limit is {MAX_COLUMNS:,}. "
            "Remove interactions or merge the levels of its factors."
        )
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"{formula!r} gives {rows:,} rows of about {columns:,} columns and the limit is "
            f"{MAX_CELLS:,} cells. Use fewer terms or a sample of the rows."
        )
