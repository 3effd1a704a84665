"""Choosing the knots and nu of each equation by its marginal likelihood, or averaging over them."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data.design import Design
from jaxcausal.data.types import Data
from jaxcausal.engine.evidence import LARGEST_SE
from jaxcausal.errors import FitWarning, SpecError
from jaxcausal.models.unconfounded.candidates import Candidate, Candidates
from jaxcausal.models.unconfounded.diagnostics import Diagnostics
from jaxcausal.models.unconfounded.terms import EQUATIONS, splines
from jaxcausal.results.estimand import Estimand, at_draws
from jaxcausal.results.intervals import from_draws
from jaxcausal.runtime.batches import pad
from jaxcausal_kernels.models.unconfounded.model import EFFECTS, Unconfounded

MOST_COMBINATIONS = 64
NEGLIGIBLE = 1e-3
"""A candidate with less probability than this is left out of an average, and is not sampled."""


def _variant(model: Diagnostics, knots: Any, nu: Any) -> Any:
    options: dict[str, Any] = model.options() | {"knots": knots, "nu": nu, "prior": model.prior}
    return type(model)(**options)


@dataclass(frozen=True, eq=False, repr=False)
class Search:
    """What `Unconfounded.search` returns. An equation's candidates are equally likely beforehand.

    Attributes
    ----------
    table
        A row for each equation and candidate, best first.
    """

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
        if not options.keys().isdisjoint({"weights", "cluster"}):
            raise SpecError("The candidates were weighed without weights= or cluster=. Give those to best.sample().")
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


def _explore(forms: Candidates, nus: Sequence[float | None]) -> None:
    """Evaluate every combination of the splines' knots and nu if they are few, and otherwise go on stepwise."""
    axes: list[Sequence[Any]] = [*map(list, forms.versions), list(dict.fromkeys(nus))]

    def height(point: Sequence[Any]) -> float:
        return forms.evidence(Candidate(tuple(point[:-1]), point[-1])).value

    if math.prod(map(len, axes)) <= MOST_COMBINATIONS:
        for point in itertools.product(*axes):
            height(point)
        return
    best, previous = max(((*each.knots, each.nu) for each in list(forms.found)), key=height), None
    while best != previous:
        previous = best
        for place, values in enumerate(axes):
            best = max(best, *((*best[:place], value, *best[place + 1 :]) for value in values), key=height)


def _ranked(equations: Sequence[Candidates]) -> tuple[list[list[Candidate]], list[tuple[Any, Any]]]:
    """Each equation's candidates from the best down, and the (knots, nu) that join those of equal rank."""
    ranked = [sorted(forms.found, key=forms.found.__getitem__, reverse=True) for forms in equations]
    grid = []
    for rank in range(max(map(len, ranked))):
        chosen = [each[min(rank, len(each) - 1)] for each in ranked]
        knots = [
            {spline.variable: count for spline, count in zip(forms.splines, own.knots, strict=True)}
            for forms, own in zip(equations, chosen, strict=True)
        ]
        grid.append((knots, [own.nu for own in chosen]))
    return ranked, grid


def search(model: Any, data: Data, knots: Any, nu: Any, per_spline: bool, draws: int, seed: int) -> Search:
    grid = list(itertools.product(_axis("knots", knots, model.knots), _axis("nu", nu, model.nu)))
    if per_spline and knots is None:
        raise SpecError("per_spline=True needs the numbers of knots to try. Give them, as in knots=[6, 10, 15].")
    variants = [_variant(model, *pair) for pair in grid]
    designs = [variant.design(data) for variant in variants]
    kernels = [variant.kernel(design) for variant, design in zip(variants, designs, strict=True)]
    most: list[dict[str, int]] = [{} for _ in EQUATIONS]
    for design, (counts, name) in itertools.product(designs, zip(most, EQUATIONS, strict=True)):
        for spline in splines(design.codings[name]):
            counts[spline.variable] = max(counts.get(spline.variable, 0), len(spline.knots))
    widest = _variant(model, most, model.nu)
    coded = widest.design(designs[0].frame)
    equations, numbered = [Candidates(k, designs, widest, coded, draws, seed) for k in range(3)], []
    for k, forms in enumerate(equations):
        own = [kernel.equations[k] for kernel in kernels]
        numbered.append([Candidate(tuple(width + 1 for _, width in each.splines), each.nu) for each in own])
        for candidate in numbered[k]:
            forms.evidence(candidate)
        if per_spline:
            _explore(forms, [each.nu for each in own])
    if per_spline:
        numbered, grid = _ranked(equations)
    rows = [
        (name, numbers.index(candidate), *candidate, *evidence)
        for name, forms, numbers in zip(EQUATIONS.values(), equations, numbered, strict=True)
        for candidate, evidence in forms.found.items()
    ]
    table = pd.DataFrame(rows, columns=["equation", "candidate", "knots", "nu", "log_marginal_likelihood", "se"])
    table["probability"] = table.groupby("equation")["log_marginal_likelihood"].transform(scipy.special.softmax)
    if not (table["se"] < LARGEST_SE).all():
        message = f"a log marginal likelihood has a standard error of {table['se'].max():.2g}. Raise draws=."
        warnings.warn(FitWarning(f"poor_mixing: {message}"), stacklevel=3)
    table = table.sort_values(["equation", "log_marginal_likelihood"], ascending=[True, False])
    return Search(model, designs[0], table.set_index(["equation", "candidate"]), grid)
