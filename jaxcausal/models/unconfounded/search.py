"""Choosing the knots and nu of each equation by its marginal likelihood, or averaging over them."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy

from jaxcausal.data.design import Design
from jaxcausal.data.types import Data
from jaxcausal.engine.evidence import LARGEST_SE
from jaxcausal.errors import FitWarning, SpecError
from jaxcausal.models.unconfounded.diagnostics import Diagnostics
from jaxcausal.models.unconfounded.terms import EQUATIONS
from jaxcausal.results.estimand import Estimand, at_draws
from jaxcausal.results.intervals import from_draws
from jaxcausal.runtime.batches import float64, keys_for, pad, stack
from jaxcausal.runtime.capacity import check_memory
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.models.unconfounded.approximation import equation_evidence
from jaxcausal_kernels.models.unconfounded.model import EFFECTS, Unconfounded
from jaxcausal_kernels.models.unconfounded.parts import DESIGNS, RESPONSES, split_prior

NEGLIGIBLE = 1e-3
"""A candidate with less probability than this is left out of an average, and is not sampled."""


def _variant(model: Diagnostics, knots: Any, nu: Any) -> Any:
    options: dict[str, Any] = model.options() | {"knots": knots, "nu": nu, "prior": model.prior}
    return type(model)(**options)


@dataclass(frozen=True, eq=False, repr=False)
class Search:
    """`table` has a row for each equation and candidate, best first. An equation's candidates are equally likely."""

    model: Diagnostics
    design: Design
    table: pd.DataFrame
    grid: list[tuple[Any, Any]]  # the (knots, nu) that the table's index numbers

    @property
    def best(self) -> Any:
        """The model in which each equation has its most probable knots and nu."""
        chosen = [self.grid[self.table.loc[equation].index[0]] for equation in EQUATIONS.values()]
        return _variant(self.model, *([pair[option][k] for k, pair in enumerate(chosen)] for option in range(2)))

    def average(self, *, level: float = 0.95, seed: int = 0, **options: Any) -> pd.DataFrame:
        """Return the mean-function effects, with each arm's candidates mixed by their probabilities.

        The intervals have the probability `level`. `seed` and `options` go to `sample()`, which runs once for each
        candidate that matters.
        """
        shares = [self.table.loc[arm, "probability"] for arm in ("outcome0", "outcome1")]
        shares = [each[each > NEGLIGIBLE] for each in shares]
        means = {}
        for candidate in sorted({*shares[0].index, *shares[1].index}):
            fitted = _variant(self.model, *self.grid[candidate]).sample(self.design.frame, seed=seed, **options)
            estimand = Estimand(Unconfounded.arm_means, (pad(fitted.design.arrays),), ["y0", "y1"])
            draws = fitted.values.reshape(-1, len(fitted.names))
            means[candidate] = at_draws(estimand, fitted.model.kernel(fitted.design), draws)
        rng, mixed = np.random.default_rng(seed), []
        for arm, each in enumerate(shares):
            pool = np.stack([means[candidate][:, arm] for candidate in each.index])
            mixed.append(pool[rng.choice(len(each), pool.shape[1], p=each / each.sum()), np.arange(pool.shape[1])])
        return pd.DataFrame(from_draws(mixed[1] - mixed[0], level), EFFECTS)

    def __repr__(self) -> str:
        return self.table.to_string()


def _axis(option: str, given: Any, own: Sequence[Any]) -> list[Any]:
    """The values to try, each as a triple for the three equations."""
    if given is None:
        return [own]
    if np.ndim(given) != 1 or not len(given):
        raise SpecError(f"{option}={given!r} is not valid here. Give a list of the values to try.")
    return [(value,) * 3 for value in given]


def search(model: Any, data: Data, knots: Any, nu: Any, draws: int, seed: int) -> Search:
    grid = list(itertools.product(_axis("knots", knots, model.knots), _axis("nu", nu, model.nu)))
    variants = [_variant(model, *pair) for pair in grid]
    designs = [variant.design(data) for variant in variants]
    found: dict[tuple[str, Any], dict[str, Any]] = {}
    for candidate, (variant, design) in enumerate(zip(variants, designs, strict=True)):
        rows, choices = pad(design.arrays), split_prior(variant.choice(design))
        members = np.ones_like(rows["d"]), 1 - rows["d"], rows["d"]
        for k, (name, equation) in enumerate(zip(EQUATIONS.values(), variant.kernel(design).equations, strict=True)):
            if (name, equation) in found:
                continue
            arrays = (rows[DESIGNS[k]], rows[RESPONSES[k]], rows["weight"], members[k]), choices[k].laws
            check_memory(8 * 3 * draws * equation.size, f"A search with {draws:,} draws", "Lower draws=.")
            with float64():
                estimate = batched(equation_evidence, equation, draws)(keys_for(seed, np.array([k])), *stack([arrays]))
                value, variance = (float(part[0]) for part in jax.device_get(estimate))
            counts = tuple(width + 1 for _, width in equation.splines)
            entry = {"knots": counts, "nu": equation.nu, "log_marginal_likelihood": value, "se": variance**0.5}
            found[name, equation] = {"equation": name, "candidate": candidate, **entry}
    table = pd.DataFrame(list(found.values()))
    table["probability"] = table.groupby("equation")["log_marginal_likelihood"].transform(scipy.special.softmax)
    if not (table["se"] < LARGEST_SE).all():
        message = f"a log marginal likelihood has a standard error of {table['se'].max():.2g}. Raise draws=."
        warnings.warn(FitWarning(f"poor_mixing: {message}"), stacklevel=3)
    table = table.sort_values(["equation", "log_marginal_likelihood"], ascending=[True, False])
    return Search(model, designs[0], table.set_index(["equation", "candidate"]), grid)
