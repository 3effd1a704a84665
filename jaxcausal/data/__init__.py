"""From a file or a table to checked arrays. Every model reads its data through here; nothing imports JAX."""

from jaxcausal.data import datasets
from jaxcausal.data.checks import check_design, check_varies, separating_columns
from jaxcausal.data.coding import Coding, encode, response
from jaxcausal.data.columns import groups, numeric
from jaxcausal.data.files import read_table
from jaxcausal.data.formula import Formula
from jaxcausal.data.frames import as_frame, complete_rows
from jaxcausal.data.levels import binary, level_guess, order_guess, ordinal

__all__ = [
    "Coding",
    "Formula",
    "as_frame",
    "binary",
    "check_design",
    "check_varies",
    "complete_rows",
    "datasets",
    "encode",
    "groups",
    "level_guess",
    "numeric",
    "order_guess",
    "ordinal",
    "read_table",
    "response",
    "separating_columns",
]
