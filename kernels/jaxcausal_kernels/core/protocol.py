"""What a model supplies, so that every sampler and estimator can serve it.

A model is a frozen dataclass of shapes and options, and so a static argument of `jit`. It works in
two coordinate systems. `theta` is a flat, unconstrained vector on the standardised problem; the
engines see nothing else. `parameters` is a flat vector in the user's units; results, effects and
saved files hold nothing else, so a model may change its `theta` without changing any format.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.arrays import Rows as Rows
from jaxcausal_kernels.core.batching import block_size, filled_block, quick_to_compile, sum_over_blocks
from jaxcausal_kernels.core.layout import Choice, Layout, log_padding
from jaxcausal_kernels.core.precision import accurate_sum, rounded
from jaxcausal_kernels.core.scalars import Correlation


class Problem(NamedTuple):
    """One standardised data set with its prior."""

    data: Arrays  # with `weight`, which has an entry for each independent unit
    prior: Any  # a `Prior`, or None for the likelihood alone
    scaling: Arrays

    @property
    def working(self) -> "Problem":
        """The problem as samplers and grids evaluate it."""
        return self

    def reweighted(self, factor: Array) -> "Problem":
        """The same problem with each unit counted `factor` times, as in a bootstrap resample."""
        return self._replace(data=self.data.replace(weight=self.data.weight * factor))


class SingleProblem(Problem):
    """A problem whose units are evaluated in float32. Theta, the prior and the sums keep their precision.

    The data are rounded after they are standardised, so no digits go to their units or centring.
    """

    @property
    def working(self) -> Problem:
        return Problem(rounded(self.data, jnp.zeros((), jnp.float32)), self.prior, self.scaling)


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


class Model(Layout):
    """A likelihood of independent units, and the effects that it implies.

    A subclass is a frozen dataclass of shapes and options. It lists its `blocks`, and defines `unit_log_likelihood`,
    `effects` and `simulate`. It may improve on the default `starts` and `profiled`. Its coordinates, scaling, prior
    and names all follow from the blocks.

    Examples
    --------
    >>> import jax
    >>> from dataclasses import dataclass
    >>> from jax.scipy.stats import norm
    >>> from jaxcausal.kernels import Coefficients, Equation, Model, Scale
    >>> @dataclass(frozen=True)
    ... class Regression(Model):
    ...     columns: int
    ...     @property
    ...     def blocks(self):
    ...         beta = Coefficients("beta", (Equation("outcome", "x", self.columns),), response="y")
    ...         return beta, Scale("sigma", response="y")
    ...     def unit_log_likelihood(self, values, data):
    ...         return norm.logpdf(data.y, values.beta @ data.x, values.sigma) - data.log_scale
    ...     def effects(self, parameters, rows):
    ...         return self.read(parameters).beta[-1:]
    ...     def simulate(self, key, parameters, rows):
    ...         values, noise = self.read(parameters), jax.random.normal(key, rows["weight"].shape)
    ...         return rows | {"y": rows["x"] @ values.beta + values.sigma * noise}
    >>> list(Regression(2).ranges({"x": ["Intercept", "d"]}))
    ['outcome[Intercept]', 'outcome[d]', 'sigma']
    """

    rowwise: ClassVar[bool] = False
    """Whether any range of the data's last axis is itself a data set, so that a large one can be taken in blocks."""

    def unit_log_likelihood(self, values: Arrays, data: Arrays) -> Array:
        """Return the log likelihood of each unit, unweighted, as a density of the outcome in the user's units.

        A unit is a row, or a cluster. A model that works on theta itself overrides `log_likelihood` instead.
        """
        raise NotImplementedError(f"{type(self).__name__} must define unit_log_likelihood(values, data).")

    @abstractmethod
    def effects(self, parameters: Array, rows: Rows) -> Array:
        """Return the model's average effects over these rows, at a reported vector."""

    @abstractmethod
    def simulate(self, key: Array, parameters: Array, rows: Rows) -> Rows:
        """Return these rows with a fresh treatment and outcome, drawn at a reported vector."""

    @property
    def profiled(self) -> tuple[int, ...]:
        """The coordinates that get a grid: one, or two adjacent ones, each about atanh of a correlation.

        Given these the density should have one mode. With none, modes are sought from `starts`. The default is the
        model's correlations, if it estimates one or two.
        """
        found = [int(at) for b in self.blocks if isinstance(b, Correlation) for at in self.positions(b.name)]
        return tuple(found) if len(found) == 1 or np.array_equal(np.diff(found), [1]) else ()

    def starts(self, data: Arrays, nodes: Array) -> Array:
        """Return a rough conditional mode for each row of `nodes`, which holds values of the profiled coordinates.

        A model with no profiled coordinate returns as many starts as it needs to find its modes.
        """
        start = jnp.concatenate([block.start(data) for block in self.blocks])
        return jnp.tile(start, (len(nodes), 1)).at[:, np.array(self.profiled, int)].set(nodes)

    @property
    def light(self) -> bool:
        """Whether the density is so short that its search for modes may be compiled with little optimisation."""
        return False

    def checks(self, data: Arrays) -> dict[str, Array]:
        """For each status code that the data alone can raise, return whether they do."""
        return {}

    def audit(self, theta: Array, data: Arrays) -> dict[str, Array]:
        """For each status code that posterior draws (chains, draws, size) can raise, return whether they do."""
        edges = np.concatenate([block.edges for block in self.blocks])
        bounded = np.flatnonzero(np.isfinite(edges))
        if not bounded.size:
            return {}
        return {"boundary": jnp.mean(jnp.any(jnp.abs(theta[..., bounded]) > edges[bounded], axis=-1)) > 0.5}

    def monitored(self, parameters: Array) -> Array:
        """The quantities whose mixing decides a run's status; a mixture gives label-free ones."""
        return parameters

    def log_likelihood(self, theta: Array, data: Arrays) -> Array:
        """Return `unit_log_likelihood` at theta."""
        return self.unit_log_likelihood(self.unpack(theta, data), data)

    def expand_likelihood(self, theta: Array, data: Arrays, held: tuple[int, ...] = ()) -> Expansion:
        """Expand the total log likelihood; the caller ignores its derivatives in the coordinates `held`.

        Override it to exploit structure, never to restate the density.
        """
        return expand(lambda at: self.total_log_likelihood(at, data), theta)

    def total_log_likelihood(self, theta: Array, data: Arrays) -> Array:
        """The weighted sum over units, each computed in the precision of the data."""
        if self.rowwise and "filled" in data:
            return self.total(self.total_log_likelihood, theta, data)
        units = self.log_likelihood(theta.astype(data.weight.dtype), data)
        return accurate_sum(units, data.weight).astype(theta.dtype)

    def summed(self, function: Callable[[Any], Any], data: Arrays) -> Any:
        """`function(data)`, which adds up over units."""
        if not self.rowwise:
            return function(data)
        if "filled" in data:
            return sum_over_blocks(function, data.without("filled"), data.weight.size, data.filled)
        return sum_over_blocks(function, data, data.weight.size)

    def total(self, function: Callable[[Array, Arrays], Array], theta: Array, data: Arrays) -> Array:
        """`function(theta, data)`, a number that adds up over units. Unlike `summed`, it has a gradient in theta."""
        return _filled_total(self, function, theta, data) if "filled" in data else function(theta, data)

    def span(self, data: Arrays) -> int:
        """The most rows that `summed` takes at once."""
        if self.rowwise:
            return filled_block() if "filled" in data else block_size(data.weight.size)
        return max(leaf.shape[-1] for leaf in jax.tree.leaves(data) if leaf.ndim)

    def log_density(self, theta: Array, problem: Problem) -> Array:
        """The log of likelihood times prior, or of the likelihood where the problem has no prior."""
        value = self.total_log_likelihood(theta, problem.working.data)
        penalty = self._penalty(problem)
        return value if penalty is None else value + penalty(theta)

    def _penalty(self, problem: Problem) -> Callable[[Array], Array] | None:
        """Return what the density adds to the likelihood: the prior, or else a unit curvature for any padding."""
        if problem.prior is not None:
            return lambda theta: self.log_prior(theta, problem.prior)
        mask = self.mask(problem.data)
        return None if mask is None else lambda theta: jnp.asarray(log_padding(theta, mask))

    def expand_density(self, theta: Array, problem: Problem, held: tuple[int, ...] = ()) -> Expansion:
        """Expand `log_density`, in full precision unless given `problem.working`."""

        def part(data: Arrays) -> Expansion:
            found = self.expand_likelihood(theta.astype(data.weight.dtype), data, held)
            return jax.tree.map(lambda leaf: leaf.astype(theta.dtype), found)

        likelihood = self.summed(part, problem.data)
        penalty = self._penalty(problem)
        return likelihood if penalty is None else jax.tree.map(jnp.add, likelihood, expand(penalty, theta))


@runtime_checkable
class Relabelled(Protocol):
    """A mixture, whose likelihood and prior are the same under every order of its components."""

    @property
    def relabellings(self) -> np.ndarray:
        """The linear map of theta under each order, the identity first."""

    def aligned(self, theta: Array) -> Array:
        """Return draws (chains, draws, size), all in one labelling."""


def symmetry(model: Model) -> Relabelled | None:
    """Return the model as a mixture, or None if it has no labels to switch."""
    return model if isinstance(model, Relabelled) else None


def relabellings(model: Model) -> np.ndarray | None:
    """Return a mixture's maps of theta, or None for any other model."""
    mixture = symmetry(model)
    return None if mixture is None else mixture.relabellings


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _filled_total(model: Model, function: Callable[[Array, Arrays], Array], theta: Array, data: Arrays) -> Array:
    return model.summed(lambda block: function(theta, block), data)


@_filled_total.defjvp
def _filled_total_jvp(
    model: Model,
    function: Callable[[Array, Arrays], Array],
    primals: tuple[Array, Arrays],
    tangents: tuple[Array, Arrays],
) -> tuple[Array, Array]:
    """Sum each block's gradient in theta, since a loop whose length is data cannot be run backwards."""
    theta, data = primals
    value, slope = model.summed(lambda block: jax.value_and_grad(function)(theta, block), data)
    return value, slope @ tangents[0]


@quick_to_compile()
def standardise_problem(
    model: Model, rows: Rows, choice: Choice | None, scaling: Arrays | None
) -> tuple[Problem, dict[str, Array]]:
    """Standardise the rows and run the model's checks on them.

    `choice` is the prior, or None for the likelihood alone. `scaling` is a frozen one, or None.
    """
    if scaling is None:
        scaling = model.scaling(rows)
    data = model.standardise(rows, scaling)
    prior = None if choice is None else model.prior(choice, scaling)
    return Problem(data, prior, scaling), model.checks(data)
