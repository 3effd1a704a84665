"""Nearest-neighbour matching with replacement. All tied neighbours share the match, so row order is immaterial."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.design.scaling import moments
from jaxcausal_kernels.estimators.likelihood import Estimator, Linear, Solution
from jaxcausal_kernels.models.unconfounded.model import WorkingModels, groups
from jaxcausal_kernels.models.unconfounded.parts import split_arrays
from jaxcausal_kernels.models.unconfounded.working import fit_working_models, sandwich, untrimmed


class Matches(NamedTuple):
    """An entry for each row."""

    found: Array  # its weight if it has a match within the caliper, or else 0
    mean: Array  # of its matches' outcomes
    square: Array  # the mean of their squares
    uses: Array  # the sum of its shares in other rows' matches
    square_uses: Array  # the sum of their squares


def match_scores(score: Array, d: Array, y: Array, weight: Array, caliper: Array | float) -> Matches:
    """Match on one number, by sorting. `caliper` is in standard deviations of it."""
    size, reach = score.size, caliper * moments(score, weight)[1]
    ordered, order = jax.lax.sort((score, jnp.arange(size, dtype=jnp.int32)), num_keys=1, is_stable=False)
    run = jnp.cumsum(jnp.diff(ordered, prepend=ordered[0]) != 0, dtype=jnp.int32)
    # Rows with equal scores form a run, and each arm's part of a run is a cell.
    place, arm = jnp.zeros_like(run).at[order].set(run), d.astype(jnp.int32)
    level = jnp.zeros_like(score).at[run].set(ordered)

    def by_cell(values: Array, arms: Array, runs: Array) -> Array:
        return jnp.zeros((2, size), values.dtype).at[arms, runs].add(values)

    count = by_cell(weight, arm, place)
    runs = jnp.arange(size, dtype=jnp.int32)
    below = jax.lax.cummax(jnp.where(count > 0, runs, -1), axis=1)
    above = jax.lax.cummin(jnp.where(count > 0, runs, size), axis=1, reverse=True)
    sides = jnp.stack([below[1 - arm, place], above[1 - arm, place]])
    exists = (sides >= 0) & (sides < size) & jnp.stack([jnp.ones(size, bool), sides[1] != sides[0]])
    sides = jnp.clip(sides, 0, size - 1)
    distance = jnp.where(exists, jnp.abs(level[sides] - score), jnp.inf)
    nearest = jnp.min(distance, axis=0)
    taken = exists & (distance == nearest)
    ties = jnp.sum(taken * count[1 - arm, sides], axis=0)
    share, found = taken / jnp.where(ties > 0, ties, 1), weight * ((ties > 0) & ~(nearest > reach))
    mean, square = (jnp.sum(share * by_cell(weight * y**k, arm, place)[1 - arm, sides], axis=0) for k in (1, 2))
    uses, square_uses = (weight * by_cell(found * share**k, 1 - arm, sides)[arm, place] for k in (1, 2))
    return Matches(found, mean, square, uses, square_uses)


def match(score: Array, given: Array | None, d: Array, y: Array, weight: Array, trim: float, caliper: float) -> Matches:
    """The matches that are `given`, or else those on the score. Equal rows must have exactly equal scores."""
    if given is not None:
        return Matches(*(given.T * weight))
    return match_scores(score, d, y, weight * untrimmed(score, trim), caliper)


def matched_effects(matches: Matches, d: Array, y: Array) -> Array:
    """ATE, ATT and ATU among the rows that found a match."""
    members = groups(d) * matches.found
    return members @ ((2 * d - 1) * (y - matches.mean)) / jnp.sum(members, axis=1)


def matched_weights(matches: Matches, d: Array) -> Array:
    """Each row's weight in the matched samples of ATE, ATT and ATU."""
    return groups(d) * matches.found + groups(1 - d) * matches.uses


def matched_errors(matches: Matches, d: Array, y: Array) -> Array:
    """Abadie and Imbens's (2006) standard errors, for population effects, one outcome variance and a known score."""
    members, donors = groups(d) * matches.found, groups(1 - d)
    counts = jnp.sum(members, axis=1)
    spread = ((2 * d - 1) * (y - matches.mean) - matched_effects(matches, d, y)[:, None]) ** 2
    pairs = jnp.sum(members * (spread + matches.square - matches.mean**2), axis=1)
    reuse = donors @ (matches.uses**2 - matches.square_uses) + 2 * (donors * members) @ matches.uses
    return jnp.sqrt(jnp.sum(members * spread, axis=1) + pairs / (2 * counts) * reuse) / counts


def abadie_imbens(matches: Matches, d: Array, y: Array) -> Array:
    """A factor of the effects' covariance. The correlations are those given the covariates."""
    se = matched_errors(matches, d, y)
    loadings = jnp.linalg.qr(matched_weights(matches, d).T, mode="r").T
    return loadings * (se / jnp.linalg.norm(loadings, axis=1))[:, None]


@dataclass(frozen=True)
class Matching(Estimator):
    """On the fitted propensity, unless the rows bring their `matches`, made for the standardised outcome.

    Its effects solve no smooth equation. So theta is empty, and `solve` gives the parameters and their covariance.
    """

    model: WorkingModels
    trim: float = 0.0
    caliper: float = float("inf")

    uses_prior: ClassVar[bool] = True  # it holds the knots and the splines' penalty

    def solve(self, problem: Problem) -> Solution:
        model, data = self.model, problem.data
        working, (mean, scale) = fit_working_models(model, problem, self.trim), moments(data.y, data.weight)
        score = model.equations[0].mean(working.coefficients[0] @ split_arrays(data)[0].x)[data.twin]
        y = (data.y - mean) / scale
        matches = match(score, data.get("matches"), data.d, y, data.weight, self.trim, self.caliper)
        coefficients = model.report_coefficients(working.coefficients, problem.scaling)
        parameters = jnp.concatenate([*coefficients, scale * matched_effects(matches, data.d, y)])
        factors = [sandwich(model, k, problem, working) for k in range(3)]
        factor = block_diag(*factors, scale * abadie_imbens(matches, data.d, y))
        flags = {
            "not_converged": working.flags["not_converged"] | ~jnp.all(jnp.isfinite(parameters)),
            "poor_overlap": working.flags["poor_overlap"] | jnp.any(matches.found < data.weight),
        }
        theta = parameters[:0]
        linear = Linear(parameters, factor[:, :0], self.scores(theta, problem), factor)
        return Solution(theta, working.flags | flags, linear=linear)

    def scores(self, theta: Array, problem: Problem) -> Array:
        return jnp.zeros((problem.data.weight.size, 0), theta.dtype)

    def parameters(self, theta: Array, problem: Problem) -> Array:
        return theta
