"""Coding replicates on the device, by a recipe learnt from pilots that the model coded on the host.

A model turns a data frame into arrays in its own way. For each array we look for a rule that gives it in
every pilot: a product of numeric terms, a column as it is, a column's levels relabelled, or a constant.
Where one array has no rule, or more than one, there is no recipe and the host codes every replicate.
A replicate that the rules do not fit, for a gap or a missing level, is marked and goes to the host alone.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal.data import Formula
from jaxcausal.data.design import Design
from jaxcausal.data.expression import ARITHMETIC, Expression, alias
from jaxcausal.runtime.batches import padded_length
from jaxcausal_kernels.core.batching import batched

Columns = Mapping[str, Any]


def _is_numeric(factor: Expression) -> bool:
    return factor.source is None or factor.arithmetic is not None


def _evaluate(xp: ModuleType, factor: Expression, columns: Columns) -> Any:
    """A numeric factor, with `xp` either NumPy or jax.numpy."""
    inputs = [columns[name].astype(float) for name in factor.variables]
    if factor.arithmetic is None:
        return inputs[0]
    functions = {name: vars(xp).get(name, function) for name, function in ARITHMETIC.items()}
    names = {alias(i): values for i, values in enumerate(inputs)}
    return eval(factor.arithmetic, {"np": xp, **functions}, names).astype(float)


@dataclass(frozen=True)
class Matrix:
    """A design matrix whose terms are products of numeric factors."""

    terms: tuple[tuple[Expression, ...], ...]

    def __call__(self, xp: ModuleType, columns: Columns) -> tuple[Any, Any]:
        """The matrix, and that the rule holds, with `xp` either NumPy or jax.numpy."""
        ones = xp.ones(len(next(iter(columns.values()))))
        terms = [functools.reduce(xp.multiply, (_evaluate(xp, f, columns) for f in term), ones) for term in self.terms]
        return xp.stack(terms, axis=1), True


@dataclass(frozen=True)
class Vector:
    """A numeric factor. A discrete one must take each of its `levels` and no other, and these become `codes`."""

    factor: Expression
    levels: tuple[float, ...] = ()
    codes: tuple[float, ...] = ()

    def __call__(self, xp: ModuleType, columns: Columns) -> tuple[Any, Any]:
        """The vector, and whether the rule holds for these columns."""
        values = _evaluate(xp, self.factor, columns)
        if not self.levels:
            return values, True
        levels = xp.asarray(self.levels)
        place = xp.minimum(xp.searchsorted(levels, values), len(levels) - 1)
        counts = np.bincount(place, minlength=len(levels)) if xp is np else xp.bincount(place, length=len(levels))
        return xp.asarray(self.codes)[place], xp.all(levels[place] == values) & xp.all(counts > 0)


Rule = Matrix | Vector


def _padded(columns: Columns) -> dict[str, Any]:
    """The columns lengthened as `engine.batches.pad` lengthens rows."""
    rows = len(next(iter(columns.values())))
    index = np.arange(padded_length(rows))
    index[rows:] = 0
    return {name: values[index] for name, values in columns.items()}


def _code(rules: tuple[tuple[Rule, np.dtype], ...], columns: Columns) -> tuple[list[Array], Array]:
    columns = _padded(columns)
    built = [rule(jnp, columns) for rule, _ in rules]
    finite = [jnp.isfinite(values).all() for values in (*columns.values(), *(pair[0] for pair in built))]
    regular = jnp.all(jnp.array([*finite, *(pair[1] for pair in built)]))
    return [pair[0].astype(dtype) for pair, (_, dtype) in zip(built, rules, strict=True)], regular


class Recipe(NamedTuple):
    """How a tree of arrays derives from a replicate's columns."""

    variables: tuple[str, ...]
    rules: tuple[tuple[Rule, np.dtype], ...]  # each with its dtype
    leaves: Sequence[int | np.ndarray]  # the position of a rule, or a constant
    structure: jax.tree_util.PyTreeDef

    def apply(self, columns: Mapping[str, Array]) -> tuple[Any, Array]:
        """The tree for a batch of replicates, and which of them it is right for. It does not wait for the device."""
        built, regular = batched(_code, self.rules, tuned=False)({name: columns[name] for name in self.variables})
        leaves = [
            built[leaf] if isinstance(leaf, int) else np.broadcast_to(leaf, (len(regular), *leaf.shape))
            for leaf in self.leaves
        ]
        return jax.tree.unflatten(self.structure, leaves), regular


def _vector_rule(factor: Expression, columns: Columns, target: np.ndarray) -> Vector | None:
    values = _evaluate(np, factor, columns)
    levels, first = np.unique(values, return_index=True)
    if (values % 1).any() and len(levels) > 2:
        return Vector(factor)
    codes = target[first].astype(float).tolist()
    return Vector(factor, tuple(levels.tolist()), tuple(codes)) if len(set(codes)) == len(codes) > 1 else None


def _gives(rule: Rule, columns: Columns, target: np.ndarray) -> bool:
    values, regular = rule(np, columns)
    return bool(regular) and values.shape == target.shape and np.allclose(values, target, rtol=1e-12, atol=0)


def is_routine(designs: Sequence[Design], rows: Sequence[Mapping[str, np.ndarray]]) -> bool:
    """Whether a replicate's design is a pilot's with other `rows`, so that its status can be found without coding it.

    It is not if the model notes facts of each data set, or merges rows. Nor is it if the outcome or a covariate
    takes few values. Covariates may then decide the treatment or the outcome of some rows, which coding looks for.
    """
    first = designs[0]
    columns = [first.arrays["y"], *(column for name in first.codings for column in first.arrays[name].T)]
    return not any(1 < len(np.unique(column)) < first.n_obs / 2 for column in columns) and all(
        (design.labels, design.details) == (first.labels, first.details)
        and all(np.array_equal(array, padded[name][: design.n_obs]) for name, array in design.arrays.items())
        for design, padded in zip(designs, rows, strict=True)
    )


def learn(designs: Sequence[Design], trees: Sequence[Any]) -> Recipe | None:
    """The recipe that gives each pilot's tree of arrays from the frame of its design, if there is one."""
    codings = designs[0].codings.values()
    formulas = [Formula(text) for text in dict.fromkeys(coding.formula for coding in codings)]
    variables = tuple(designs[0].frame.columns)
    flat: list[tuple[list[Any], Any]] = [jax.tree.flatten(tree) for tree in trees]
    if (
        len(designs) < 2
        or any(design.n_dropped for design in designs)
        or any(structure != flat[0][1] for _, structure in flat)
        or any(coding.levels or coding.state for coding in codings)
        or not all(_is_numeric(factor) for formula in formulas for factor in formula.factors)
    ):
        return None
    pilots = [_padded({name: design.frame[name].to_numpy() for name in variables}) for design in designs]
    length = len(pilots[0][variables[0]])
    responses = [formula.left for formula in formulas if _is_numeric(formula.left)]
    factors = dict.fromkeys([*responses, *(Expression(name, (name,)) for name in variables)])
    factors = dict.fromkeys(factor for factor in factors if set(factor.variables) <= set(variables))
    matrices = list(dict.fromkeys(Matrix(formula.terms) for formula in formulas))

    rules: dict[tuple[Rule, np.dtype], int] = {}
    leaves: list[int | np.ndarray] = []
    for given in zip(*(each for each, _ in flat), strict=True):
        targets = list(map(np.asarray, given))
        first = targets[0]
        candidates: Sequence[Rule | None] = matrices if first.ndim == 2 else []
        if first.shape == (length,):
            candidates = [_vector_rule(factor, pilots[0], first) for factor in factors]
        fitting = [
            rule
            for rule in candidates
            if rule and all(_gives(rule, *pair) for pair in zip(pilots, targets, strict=True))
        ]
        if len(fitting) == 1:
            leaves.append(rules.setdefault((fitting[0], first.dtype), len(rules)))
        elif all(np.array_equal(first, target) for target in targets):
            leaves.append(first)
        else:
            return None
    return Recipe(variables, tuple(rules), leaves, flat[0][1])
