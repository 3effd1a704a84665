"""The papers that `jaxcausal reproduce` rebuilds. The module of each defines `PAPER`; listing them imports none."""

import importlib
from typing import TYPE_CHECKING

from jaxcausal.errors import check_choice

if TYPE_CHECKING:
    from jaxcausal.papers.paper import Paper

NAMES = ("chib-hamilton", "li-tobias", "chib-jacobi", "alam-noh-lee", "chib-greenberg")


def named(name: str) -> "Paper":
    """The paper of that name."""
    check_choice("paper", name, NAMES)
    return vars(importlib.import_module(f"{__name__}.{name.replace('-', '_')}"))["PAPER"]
