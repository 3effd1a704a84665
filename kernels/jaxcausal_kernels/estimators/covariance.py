"""The uncertainty of an estimator: inverse information, sandwich, or bootstrap.

A covariance travels as a factor F with covariance F F'. The delta method then stays accurate where
raw covariates are so collinear that the covariance itself would lose every digit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from jax.typing import ArrayLike

from jaxcausal_kernels.core.batching import quick_to_compile
from jaxcausal_kernels.core.protocol import Model, Problem, relabellings
from jaxcausal_kernels.estimators.likelihood import Estimator, MaximumLikelihood, Solution

FAILURES = ("collinear", "boundary", "not_converged", "not_finite")
"""Why a resample could not be fitted. The first that applies is given."""


class Fit(NamedTuple):
    parameters: Array
    factor: Array  # NaN where the fit is on the boundary or did not converge
    solution: Solution


class Resample(NamedTuple):
    parameters: ArrayLike  # NaN if its fit failed
    failure: ArrayLike  # a position in FAILURES, or -1


def failed(solution: Solution) -> Array:
    """Whether the usual asymptotics say nothing about this solution."""
    return solution.flags["not_converged"] | solution.flags.get("boundary", False)


def _meat_root(
    scores: Array, weight: Array, cluster: Array | None, counts: Array | None, clustered: Array | int
) -> Array:
    """A factor of the scores' covariance. With G clusters it has the usual G / (G - 1)."""
    totals = scores * weight[:, None]
    if counts is not None:
        totals /= jnp.sqrt(jnp.where(counts > 0, counts, 1))[:, None]
    if cluster is not None:
        totals = jax.ops.segment_sum(totals, cluster, weight.size)
        count = jnp.sum(jax.ops.segment_sum(weight, cluster, weight.size) > 0, dtype=weight.dtype)
        totals *= jnp.sqrt(count / (count - clustered))
    eigenvalues, vectors = jnp.linalg.eigh(totals.T @ totals)
    return vectors * jnp.sqrt(jnp.maximum(eigenvalues, 0))


def _light_class(estimator: Estimator) -> bool:
    """In a shape class the first answer counts most. Exact shapes are compiled for throughput."""
    return isinstance(estimator, MaximumLikelihood) and estimator.model.padded and estimator.model.light


@quick_to_compile(_light_class)
def solve(estimator: Estimator, problem: Problem) -> Solution:
    """The search alone. Compiled apart, it serves every kind of covariance."""
    return estimator.solve(problem)


def fit(
    estimator: Estimator,
    robust: bool | Array,
    problem: Problem,
    cluster: Array | None = None,
    solution: Solution | None = None,
    counts: Array | None = None,
    clustered: Array | int = 1,
) -> Fit:
    """Carry a solution, found here unless given, and its covariance to the reported parameters.

    An estimator with no information matrix gets the sandwich even if `robust` is false. `cluster`
    numbers each unit's cluster from 0. Without clusters, `counts` says how many independent observations each unit
    stands for, as under frequency weights. `clustered` is 0 if each cluster only stands for its one unit.
    """
    solution = solution or estimator.solve(problem)
    theta, root, linear, weight = solution.theta, solution.root, solution.linear, problem.data.weight

    def inverse_information() -> Array:
        if solution.factor is not None:
            return solution.factor
        assert root is not None
        return solve_triangular(root, jnp.eye(theta.size, dtype=theta.dtype), lower=True, trans="T")

    def sandwich() -> Array:
        scores = estimator.scores(theta, problem) if linear is None else linear.scores
        meat = _meat_root(scores, weight, cluster, counts, clustered)
        if root is not None:
            return cho_solve((root, True), meat)
        bread = jax.jacfwd(estimator.total_scores)(theta, problem)
        # A masked coordinate has no equation, and gets one that keeps it at 0.
        return jnp.linalg.solve(bread + jnp.diag(jnp.all(bread == 0, axis=0) & jnp.all(bread == 0, axis=1)), meat)

    if not solution.has_plain_errors or isinstance(robust, bool):
        factor = sandwich() if not solution.has_plain_errors or robust else inverse_information()
    else:
        factor = jax.lax.cond(robust, sandwich, inverse_information)
    if linear is None:
        parameters, push = jax.linearize(lambda at: estimator.parameters(at, problem), theta)
        factor = jax.vmap(push, 1, 1)(factor)
    else:
        parameters, factor = linear.parameters, jnp.hstack([linear.jacobian @ factor, linear.noise])
    return Fit(parameters, jnp.where(failed(solution), jnp.nan, factor), solution._replace(linear=None))


class Covariance(NamedTuple):
    """The kind of covariance that is wanted, as data."""

    robust: ArrayLike
    clustered: ArrayLike
    counted: ArrayLike  # the weights count independent observations


@quick_to_compile()
def fit_as_asked(estimator: Estimator, kind: Covariance, problem: Problem, cluster: Array, solution: Solution) -> Fit:
    """Return `fit`, from one program for every kind of covariance."""
    robust, clustered, counted = map(jnp.asarray, kind)
    cluster, counts = (
        jnp.where(clustered, cluster, jnp.arange(cluster.size)),
        jnp.where(counted, problem.data.weight, 1),
    )
    return fit(estimator, robust, problem, cluster, solution, counts, clustered.astype(counts.dtype))


def resample(key: Array, problem: Problem, cluster: Array | None = None) -> Problem:
    """A bootstrap resample of units, or of whole clusters, as a reweighting that keeps every shape."""
    weight = problem.data.weight
    group = jnp.arange(weight.size) if cluster is None else cluster
    present = jax.ops.segment_sum(weight, group, weight.size) > 0
    count = jnp.sum(present)
    picks = jax.random.randint(key, weight.shape, 0, count)
    times = jax.ops.segment_sum((jnp.arange(weight.size) < count).astype(weight.dtype), picks, weight.size)
    return problem.reweighted(times[jnp.cumsum(present)[group] - 1])


def relabelled(model: Model, theta: Array, fitted: Fit, problem: Problem) -> Array:
    """A mixture's parameters at `theta`, with each component under the label that it has in the fit.

    The order taken is the one nearest to the fit, in the metric of the fit's information.
    """
    maps, centre, root = jnp.asarray(relabellings(model), theta.dtype), fitted.solution.theta, fitted.solution.root
    gaps = maps @ theta - centre
    nearest = maps[jnp.argmin(jnp.sum((gaps if root is None else gaps @ root) ** 2, axis=1))] @ theta
    # An estimator may report the components in another order than its theta has them.
    report = jax.vmap(model.parameters, (0, None))
    reported = jnp.argmin(jnp.sum(jnp.abs(report(maps @ centre, problem.scaling) - fitted.parameters), axis=1))
    return model.parameters(maps[reported] @ nearest, problem.scaling)


def bootstrap(
    model: Model,
    estimator: Estimator,
    key: Array,
    problem: Problem,
    cluster: Array | None = None,
    fitted: Fit | None = None,
    factor: Array | None = None,
) -> Resample:
    """One resample, searched as globally as the data were.

    A mixture needs `fitted`, the fit of the data themselves. `factor` is a resample that is already drawn.
    """
    problem = resample(key, problem, cluster) if factor is None else problem.reweighted(factor)
    solution = estimator.solve(problem)
    if solution.linear is not None:
        centre, _, _, noise = solution.linear
        parameters = centre + noise @ jax.random.normal(jax.random.fold_in(key, 1), noise.shape[1:], noise.dtype)
    elif fitted is not None:
        parameters = relabelled(model, solution.theta, fitted, problem)
    else:
        parameters = estimator.parameters(solution.theta, problem)
    lost = failed(solution) | ~jnp.all(jnp.isfinite(parameters))
    collinear = model.checks(problem.data).get("degenerate", False)
    reasons = jnp.array([collinear, solution.flags.get("boundary", False), solution.flags["not_converged"], True])
    return Resample(jnp.where(lost, jnp.nan, parameters), jnp.where(lost, jnp.argmax(reasons), -1))
