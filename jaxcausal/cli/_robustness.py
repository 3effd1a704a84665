"""The options that add an Anderson-Rubin set and a sensitivity table to what `fit` and `report` print."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import click

from jaxcausal.cli._options import read_values
from jaxcausal.errors import SpecError

if TYPE_CHECKING:
    import pandas as pd

    from jaxcausal.results.fits import Fitted

F = TypeVar("F", bound=Callable[..., None])


def robustness_options(command: F) -> F:
    about = "An option of sensitivity(), such as rho=-0.5,0,0.5 or benchmark=age. It implies --sensitivity."
    command = click.option("--vary", multiple=True, metavar="NAME=VALUES", help=about)(command)
    about = "Add the effect against the assumption that the model rests on."
    command = click.option("--sensitivity", is_flag=True, help=about)(command)
    about = "Add the confidence set that survives a weak instrument."
    return click.option("--anderson-rubin", is_flag=True, help=about)(command)


def varied(sensitivity: bool, words: Sequence[str]) -> dict[str, object] | None:
    """The options of `sensitivity()`, or None if it is not wanted."""
    options: dict[str, object] = {}
    for word in words:
        name, _, given = word.partition("=")
        if not given or name == "level":
            raise SpecError(f"--vary {word} is not valid. Name an option of sensitivity(), as in --vary rho=0,0.5.")
        options[name.replace("-", "_")] = given if name in ("benchmark", "instrument", "effect") else read_values(given)
    return options if sensitivity or options else None


class Additions(NamedTuple):
    """What was asked for: as paragraphs, as tables, and as the numbers that the tables lack."""

    texts: list[str]
    tables: "dict[str, pd.DataFrame]"
    numbers: dict[str, float]


def additions(result: "Fitted", anderson_rubin: bool, options: dict[str, object] | None, level: float) -> Additions:
    import pandas as pd

    from jaxcausal.results.anderson_rubin import in_words

    added = Additions([], {}, {})
    if anderson_rubin:
        pairs = result.anderson_rubin(level)
        added.texts.append(f"Anderson-Rubin {100 * level:g}% set: {in_words(pairs)}")
        added.tables["anderson_rubin"] = pd.DataFrame(pairs, range(1, len(pairs) + 1), ["lower", "upper"])
    if options is not None:
        found = result.sensitivity(level=level, **options)
        added.texts.append(repr(found))
        added.tables["sensitivity"] = found.table
        added.numbers["robustness_value"] = found.robustness_value
        added.numbers["interval_robustness_value"] = found.interval_robustness_value
    return added
