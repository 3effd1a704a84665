"""Numbers as they are written: decimal points or commas, grouped thousands, units, and marks for none."""

import re
import string
from typing import Any

GAPS = frozenset(
    {".", "NA", "N/A", "n/a", "n.a.", "N.A.", "<NA>", "NaN", "nan", "NULL", "null", "\\N"}
    | {"#N/A", "#NV", "#NULL!", "#DIV/0!", "#NUM!", "#VALUE!", "#REF!", "#NAME?"}
    | {f".{letter}" for letter in string.ascii_lowercase}
)

_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)(?P<before>[$€£¥₹]?)\s?(?P<inner>-?)"
    r"(?P<digits>[\d.,'\u2019 ]*\d[.,]?(?:[eE][-+]?\d+)?)\s?(?P<after>[%$€£]?)(?P<last>-?)(?(open)\))",
    re.ASCII,
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
# East Asian keyboards type full-width digits.
_SIGNS |= {code + 0xFEE0: chr(code) for code in b"0123456789.,+-%"}


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}'\u2019 ]\d{{3}})+"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if thousands == "," else ""
    return re.compile(rf"(?:{lakhs}{grouped}|\d*)(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def readings(text: str) -> tuple[float | None, float | None, str]:
    """The value of `text` with a decimal point and with a decimal comma (None if invalid), and its unit."""
    match = _DRESSED.fullmatch(text.translate(_SIGNS).strip())
    if match is None or len(signs := match["sign"] + match["inner"] + match["last"]) > 1:
        return None, None, ""
    sign = -1 if match["open"] or signs == "-" else 1
    values: list[float | None] = []
    for decimal, grammar in _GRAMMARS.items():
        if grammar.fullmatch(match["digits"]):
            plain = re.sub(rf"[^-+\deE{decimal}]", "", match["digits"]).replace(",", ".")
            values.append(sign * float(plain) / (100 if match["after"] == "%" else 1))
        else:
            values.append(None)
    return values[0], values[1], match["before"] + match["after"]


def looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return readings(cell)[:2] != (None, None)
    return isinstance(cell, int | float)
