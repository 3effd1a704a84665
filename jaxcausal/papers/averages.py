"""Setting a published number beside the average of a study's replicates."""

import math

import pandas as pd

from jaxcausal.papers.paper import Runs
from jaxcausal.papers.verdicts import Comparison


class Replicates:
    """The fits of one config that gave an estimate. There are none if it was not run."""

    def __init__(self, runs: Runs, config: str) -> None:
        rows = runs[config].replicates().query("not failed") if config in runs else None
        self._groups = {} if rows is None else dict(list(rows.groupby(["estimator", "estimand"])))

    def of(self, estimator: str, estimand: str, **cell: float) -> pd.DataFrame:
        """Their rows of `replicates()` in one cell."""
        rows = self._groups.get((estimator, estimand))
        if rows is None:
            return pd.DataFrame(columns=["truth", "estimate", "se", "lower", "upper"])
        return rows[(rows[list(cell)] == list(cell.values())).all(axis=1)]


def averaged(
    table: str,
    quantity: str,
    published: str,
    values: pd.Series,
    *,
    data_sets: int = 1,
    spread: float | None = None,
    erratum: str = "",
    corrected: float | None = None,
) -> list[Comparison]:
    """The comparison of a number with the mean of `values`, if there are any.

    The paper averaged over `data_sets`. Unless its `spread` is known, that comes from the sd of our values.
    """
    if values.empty:
        return []
    spread = values.std() / math.sqrt(data_sets) if spread is None else spread
    return [Comparison(table, quantity, published, values.mean(), values.sem(), spread, erratum, corrected)]
