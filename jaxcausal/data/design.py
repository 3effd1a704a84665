"""A table as a model has coded it: arrays, and the JSON that says what they mean."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data import weights
from jaxcausal.data.coding import Coding
from jaxcausal.data.frames import as_frame, complete_rows

CLUSTER = "error_cluster"
"""The key of the arrays under which the clusters of `cluster=` travel."""


@dataclass(frozen=True, eq=False)
class Design:
    """`arrays` have a leading entry for each row used, and include `weight`."""

    arrays: dict[str, np.ndarray]
    codings: dict[str, Coding]  # of the arrays that are design matrices
    frame: pd.DataFrame  # the used columns as given, for effects at other values of a variable
    labels: dict[str, Any] = field(default_factory=dict)  # JSON: levels of the treatment and the like
    details: dict[str, str] = field(default_factory=dict)  # for a status code, what this table adds to its message
    dropped: dict[str, int] = field(default_factory=dict)  # gaps by column
    n_dropped: int = 0
    weightless: pd.DataFrame | None = None  # rows left out by weights that were given as values

    @property
    def n_obs(self) -> int:
        return len(self.frame)

    @property
    def n_clusters(self) -> float:
        """How many clusters `fit(cluster=)` was given; infinity if it was given none."""
        return len(np.unique(self.arrays[CLUSTER])) if CLUSTER in self.arrays else math.inf

    @property
    def is_weighted(self) -> bool:
        """Whether some row counts for more or less than one."""
        return bool((self.arrays["weight"] != 1).any())

    @property
    def needs_sandwich(self) -> bool:
        """Whether it has clusters or sampling weights, under which its likelihood is only a pseudo-likelihood."""
        return CLUSTER in self.arrays or self.labels.get("weights") == "sampling"

    def population(self, data: Any, columns: Iterable[str]) -> tuple[pd.DataFrame, np.ndarray]:
        """These columns of other rows that effects are averaged over, and each row's weight in a weighted fit.

        Rows of weight 0 are left out, as they were in the fit.
        """
        frame, fitted, known = as_frame(data), self.frame, self.arrays["weight"]
        name = self.labels.get("weights_column") or weights.source_column(fitted, known)
        if name is None:
            return complete_rows(frame, list(columns), "raise")[0], np.ones(len(frame))
        if self.weightless is not None:
            fitted, known = pd.concat([fitted, self.weightless]), np.r_[known, np.zeros(len(self.weightless))]
        weight = weights.carried(frame, name, fitted, known)
        frame, weight = frame[weight > 0], weight[weight > 0]
        if self.labels.get("weights") == "sampling":
            weight = weight / weight.mean()
        return complete_rows(frame, list(columns), "raise")[0], weight

    def matrices(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """Every design matrix of new rows in this coding, and unit weights. This evaluates the formulas."""
        built = {coding: coding.matrix(frame) for coding in set(self.codings.values())}
        return {name: built[coding] for name, coding in self.codings.items()} | {"weight": np.ones(len(frame))}
