"""Chib and Jacobi's designs, with values that were computed by quadrature outside this package."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import stats

from tests.support import invariance

PROBABILITIES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
POPULATION_QUANTILES = [[-2.53, 1.924, 5.0, 8.076, 12.53], [-2.53, 3.687, 8.0, 12.313, 18.53]]
"""Of y0 = 1 + 2 x + 2 e and y1 = 2 + 3 x + 2 e, with x ~ N(2, 4) and e ~ t(10)."""


def six_rows():
    """Two rows in each cell, for the likelihoods' test points."""
    x = np.column_stack([np.ones(6), [1.5, 0, 0.5, 2, 2.5, 3]])
    cells = {"z": np.array([0.0, 0, 1, 1, 1, 1]), "d": np.array([0.0, 0, 0, 0, 1, 1])}
    return {"y": np.array([4.2, -1, 2.5, -3, 9, 21]), **cells, **dict.fromkeys(("w", "x", "x0", "x1"), x)} | {
        "weight": np.ones(6)
    }


def population():
    """x ~ N(2, 4) as weighted rows on a grid."""
    nodes = np.linspace(-6, 6, 121)
    x = np.column_stack([np.ones(nodes.size), 2 + 2 * nodes])
    return dict.fromkeys(("w", "x", "x0", "x1"), x) | {"weight": stats.norm.pdf(nodes)}


class Centre(NamedTuple):
    centre: Any


def gibbs_replicates(model, frame, replicates=2000):
    """Replicates for a sampler that needs only a centre, without the search for modes that is slow to compile."""

    def first_start(kernel, problem):
        return Centre(kernel.starts(problem.data, jnp.zeros((1, len(kernel.profiled))))[0])

    return invariance.Invariance(model, frame, replicates, propose=first_start)
