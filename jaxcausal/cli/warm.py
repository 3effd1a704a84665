"""`jaxcausal warm`: compile the usual fits ahead of use, or empty the cache."""

import contextlib
import time
import warnings
from typing import TYPE_CHECKING

import click

from jaxcausal.errors import FitWarning, SpecError, suggestion
from jaxcausal.models.catalogue import model_class, model_names
from jaxcausal.runtime import folder

if TYPE_CHECKING:
    import pandas as pd

    from jaxcausal.models.common.base import Model

CLUSTERS = 40
# The outcome, the treatment and the options of each model that differs from Roy.
_ROLES: dict[str, tuple[str, str, dict[str, str]]] = {
    "CensoredRoy": ("floored", "chosen", {}),
    "ClusteredRoy": ("success", "chosen", {"cluster": "site"}),
    "CountRoy": ("visits", "chosen", {}),
    "EligibilityRoy": ("trial_outcome", "took", {"assignment": "offer"}),
    "OrderedRoy": ("grade", "chosen", {}),
    "PrincipalStrata": ("trial_outcome", "took", {"assignment": "offer"}),
}


@click.command()
@click.argument("words", metavar="[MODEL]...", nargs=-1)
@click.option(
    "--columns",
    type=click.IntRange(3, 200),
    default=7,
    show_default=True,
    help="Columns of the widest equation, with the intercept and each level of a factor.",
)
@click.option("--rows", type=click.IntRange(500, 10**7), default=2000, show_default=True, help="Rows of the table.")
@click.option("--clear", is_flag=True, help="Delete all compiled programs, and compile nothing.")
def warm(words: tuple[str, ...], columns: int, rows: int, clear: bool) -> None:
    """Compile the default fit and posterior of each MODEL now, so that your own data need not wait.

    Their effects, summary, MTE and predictions are compiled too. With no MODEL, all are compiled, which takes several
    minutes. The exit code is 2 if there is no cache to keep them in.

    \b
    Examples:
      jaxcausal warm roy
      jaxcausal warm roy ordered-roy --columns 30
      jaxcausal warm --clear
    """
    if clear:
        if words:
            raise SpecError("--clear empties the cache of every model. Give it no MODEL.")
        _clear()
        return
    names = list(dict.fromkeys(map(_name, words))) or model_names()
    from jaxcausal.runtime import cache

    if not cache.writable():
        raise SpecError(
            "Nothing compiled could be kept: the cache is turned off, cannot be written, or is open to other users. "
            "Set JAXCAUSAL_CACHE to a folder that only you can write to."
        )
    table = simulated(rows, columns)
    for name in names:
        began = time.monotonic()
        _use(specified(name, columns), table)
        click.echo(f"{name} is ready ({time.monotonic() - began:.0f} s).", err=True)
    parent = folder.root()
    assert parent is not None
    click.echo(f"{parent} holds {sum(size for _, size, _ in folder.entries(parent)) / 1e6:,.1f} MB.", err=True)


def _clear() -> None:
    if (parent := folder.root()) is None:
        click.echo("The cache is turned off, so nothing was deleted.", err=True)
    else:
        click.echo(f"Deleted {folder.clear(parent) / 1e6:,.1f} MB from {parent}.", err=True)


def _name(word: str) -> str:
    names = {name.lower(): name for name in model_names()}
    if (name := names.get(word.lower().replace("-", "").replace("_", ""))) is None:
        raise SpecError(f"There is no model {word!r}. {suggestion(word, names.values())}")
    return name


def simulated(rows: int, columns: int) -> "pd.DataFrame":
    """A table that every model fits well, with covariates `x1`, `x2`, ... and an instrument `z`."""
    import numpy as np
    import pandas as pd

    generator = np.random.default_rng(0)
    x, (z, u, own0, own1) = generator.normal(size=(columns - 2, rows)), generator.normal(size=(4, rows))
    index, site, offer = x.sum(axis=0) / np.sqrt(len(x)), np.arange(rows) % CLUSTERS, generator.random(rows) < 0.6
    by_site = 0.3 * generator.normal(size=(2, CLUSTERS))[:, site]
    chosen = 0.3 * index + z + u + by_site[0] > 0
    y0, y1 = 0.4 * index + 0.3 * u + own0, 1 + 0.5 * index - 0.3 * u + own1
    outcome, took = np.where(chosen, y1, y0), chosen & offer
    table = {f"x{number}": column for number, column in enumerate(x, 1)}
    table |= {"z": z, "site": site, "offer": offer.astype(int), "chosen": chosen.astype(int), "took": took.astype(int)}
    table |= {
        "outcome": outcome,
        "trial_outcome": np.where(took, y1, y0),
        "floored": np.maximum(outcome, 0),
        "visits": generator.poisson(np.exp(outcome)),
        "grade": np.digitize(outcome, [-0.3, 0.5, 1.3]),
    }
    return pd.DataFrame(table | {"success": (outcome + by_site[1] > 0.5).astype(int)})


def specified(name: str, columns: int) -> "Model":
    """The named model of the `simulated` table, with its defaults."""
    outcome, treatment, options = _ROLES.get(name, ("outcome", "chosen", {}))
    terms = " + ".join(f"x{number}" for number in range(1, columns - 1))
    return model_class(name)(f"{outcome} ~ {terms}", f"{treatment} ~ {terms} + z", **options)


def _use(model: "Model", table: "pd.DataFrame") -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        for result in (model.fit(table), *([model.sample(table)] if model.samplers else [])):
            result.effects()
            result.summary()
            for optional in (result.mte, result.predict):
                with contextlib.suppress(SpecError):  # the model has none
                    optional()
