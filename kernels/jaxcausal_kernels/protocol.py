"""What a model supplies, so that every sampler and estimator can serve it.

A model is a frozen dataclass of shapes and options, and so a static argument of `jit`. It works in
two coordinate systems. `theta` is a flat, unconstrained vector on the standardised problem; the
engines see nothing else. `parameters` is a flat vector in the user's units; results, effects and
saved files hold nothing else, so a model may change its `theta` without changing any format.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.batching import block_size, quick_to_compile, sum_over_blocks

Rows = dict[str, Array]
"""A data set in the user's units, rows first. `weight` is 0 on the rows that only pad it."""
EDGE = math.atanh(0.998)
"""A posterior with most of its mass beyond this correlation is on the boundary."""


class Problem(NamedTuple):
    """One standardised data set with its prior."""

    data: Any  # a NamedTuple with a field `weight`: one entry for each independent unit
    prior: Any  # None for the likelihood alone
    scaling: Any

    @property
    def working(self) -> "Problem":
        """The problem as samplers and grids evaluate it."""
        return self

    def reweighted(self, factor: Array) -> "Problem":
        """The same problem with each unit counted `factor` times, as in a bootstrap resample."""
        return self._replace(data=self.data._replace(weight=self.data.weight * factor))


class SingleProblem(Problem):
    """A problem whose units are evaluated in float32. Theta, the prior and the sums keep their precision.

    The data are rounded after they are standardised, so no digits go to their units or centring.
    """

    @property
    def working(self) -> Problem:
        def rounded(leaf: Array) -> Array:
            return leaf.astype(jnp.float32) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

        return Problem(jax.tree.map(rounded, self.data), self.prior, self.scaling)


def accurate_sum(units: Array, weight: Array) -> Array:
    """The weighted sum, in float64 if that is enabled. Float32 units are added in float32 only eight at a time."""
    wide = jnp.result_type(float)
    if units.dtype == wide:
        return units @ weight
    return jnp.sum(functools.reduce(jnp.add, jnp.split(units * weight, math.gcd(units.size, 8))).astype(wide))


class Expansion(NamedTuple):
    """A function's second-order Taylor expansion at one point."""

    value: Array
    gradient: Array
    hessian: Array


def expand(function: Callable[[Array], Array], theta: Array) -> Expansion:
    """Expand any scalar function by automatic differentiation, in one pass."""

    def gradient(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(function)(at)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(theta)
    return Expansion(value, slope, hessian)


class Model(ABC):
    """A likelihood of independent units, a prior, and the effects they imply.

    A unit is a row, or a cluster whose random effects `log_likelihood` integrates out.
    """

    rowwise: ClassVar[bool] = False
    """Whether any range of the data's last axis is itself a data set, so that a large one can be taken in blocks."""

    @property
    def light(self) -> bool:
        """Whether the density is so short that its search for modes may be compiled with little optimisation."""
        return False

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of theta."""

    @property
    def profiled(self) -> tuple[int, ...]:
        """The coordinates (one, or two adjacent ones, each about atanh of a correlation) that get a grid.

        Given these the density should have one mode. With none, modes are sought from `starts`.
        """
        return ()

    @property
    def limits(self) -> np.ndarray:
        """For each coordinate, the absolute value at which a maximum counts as on the boundary."""
        return np.full(self.size, np.inf)

    @property
    def relabellings(self) -> np.ndarray | None:
        """For a mixture, the linear map of theta under each order of its components, the identity first.

        Neither the likelihood nor the prior may change under them.
        """
        return None

    @abstractmethod
    def scaling(self, rows: Rows) -> Any:
        """The centring, scaling and whitening that standardise these rows."""

    @abstractmethod
    def standardise(self, rows: Rows, scaling: Any) -> Any:
        """The data as the density wants them."""

    @abstractmethod
    def prior(self, choice: Any, scaling: Any) -> Any:
        """Carry the user's choice of prior to the standardised problem."""

    @abstractmethod
    def log_likelihood(self, theta: Array, data: Any) -> Array:
        """The log likelihood of each unit, unweighted, as a density of the outcome in the user's units."""

    @abstractmethod
    def log_prior(self, theta: Array, prior: Any) -> Array:
        """The normalised log prior density of theta, Jacobians included."""

    @abstractmethod
    def starts(self, data: Any, nodes: Array) -> Array:
        """Rough conditional modes (nodes, size), one for each row of values of the profiled coordinates.

        A model with no profiled coordinate returns as many starts as it needs to find its modes.
        """

    @abstractmethod
    def parameters(self, theta: Array, scaling: Any) -> Array:
        """The reported parameters, in the user's units."""

    @abstractmethod
    def effects(self, parameters: Array, rows: Rows) -> Array:
        """The model's average effects over these rows."""

    @abstractmethod
    def draw_prior(self, key: Array, prior: Any) -> Array:
        """One theta from the prior."""

    @abstractmethod
    def simulate(self, key: Array, parameters: Array, rows: Rows) -> Rows:
        """These rows with a fresh treatment and outcome."""

    def checks(self, data: Any) -> dict[str, Array]:
        """For each status code that the data alone can raise, whether they do."""
        return {}

    def audit(self, theta: Array, data: Any) -> dict[str, Array]:
        """For each status code that posterior draws (chains, draws, size) can raise, whether they do."""
        if not self.profiled:
            return {}
        beyond = jnp.mean(jnp.abs(theta[..., np.array(self.profiled)]) > EDGE, axis=(0, 1))
        return {"boundary": jnp.any(beyond > 0.5)}

    def monitored(self, parameters: Array) -> Array:
        """The quantities whose mixing decides a run's status; a mixture gives label-free ones."""
        return parameters

    def aligned(self, theta: Array) -> Array:
        """Draws (chains, draws, size) as they are reported; a mixture gives them all one labelling."""
        return theta

    def expand_likelihood(self, theta: Array, data: Any, held: tuple[int, ...] = ()) -> Expansion:
        """Expand the total log likelihood; the caller ignores its derivatives in the coordinates `held`.

        Override it to exploit structure, never to restate the density.
        """
        return expand(lambda at: self.total_log_likelihood(at, data), theta)

    def total_log_likelihood(self, theta: Array, data: Any) -> Array:
        """The weighted sum over units, each computed in the precision of the data."""
        units = self.log_likelihood(theta.astype(data.weight.dtype), data)
        return accurate_sum(units, data.weight).astype(theta.dtype)

    def summed(self, function: Callable[[Any], Any], data: Any) -> Any:
        """`function(data)`, which adds up over units."""
        return sum_over_blocks(function, data, data.weight.size) if self.rowwise else function(data)

    def span(self, data: Any) -> int:
        """The most rows that `summed` takes at once."""
        if self.rowwise:
            return block_size(data.weight.size)
        return max(leaf.shape[-1] for leaf in jax.tree.leaves(data) if leaf.ndim)

    def log_density(self, theta: Array, problem: Problem) -> Array:
        """The log of likelihood times prior, or of the likelihood where the problem has no prior."""
        value = self.total_log_likelihood(theta, problem.working.data)
        return value if problem.prior is None else value + self.log_prior(theta, problem.prior)

    def expand_density(self, theta: Array, problem: Problem, held: tuple[int, ...] = ()) -> Expansion:
        """Expand `log_density`, in full precision unless given `problem.working`."""

        def part(data: Any) -> Expansion:
            found = self.expand_likelihood(theta.astype(data.weight.dtype), data, held)
            return jax.tree.map(lambda leaf: leaf.astype(theta.dtype), found)

        likelihood = self.summed(part, problem.data)
        if problem.prior is None:
            return likelihood
        prior = expand(lambda at: self.log_prior(at, problem.prior), theta)
        return jax.tree.map(jnp.add, likelihood, prior)


@quick_to_compile()
def pose(model: Model, rows: Rows, choice: Any, scaling: Any) -> tuple[Problem, dict[str, Array]]:
    """Standardise the rows and run the model's checks on them.

    `choice` is the prior, or None for the likelihood alone. `scaling` is a frozen one, or None.
    """
    if scaling is None:
        scaling = model.scaling(rows)
    data = model.standardise(rows, scaling)
    prior = None if choice is None else model.prior(choice, scaling)
    return Problem(data, prior, scaling), model.checks(data)
