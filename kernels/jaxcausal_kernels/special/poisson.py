"""The probability of a Poisson count with a lognormal rate, jointly with a probit event that shares its error.

    P = integral of Poisson(y | exp(m + sigma e)) phi(e) Phi(a + b e) de

The integrand is log-concave, but it is no bell curve: a large count makes it a spike, a count of 0 cuts it off on one
side, and so does a strong correlation. Gauss-Hermite rules fail at the first unless they are centred, and converge
slowly at the others even if they are. So each row has an even grid about its own mode, which ends where the integrand
has fallen by a fixed factor. The trapezoid rule converges geometrically there, and the number of nodes is chosen at
run time to resolve the sharpest edge. About 25 are usual.

With the log rate held fixed, the parameters move only the two normal factors. The first two derivatives are then
moments of e on the same grid, and one pass gives them all.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import gammaln

from jaxcausal_kernels.special.elementary import log, stored
from jaxcausal_kernels.special.normal import _PEAK, _scaled_tail

NODES_AT_ONCE = 4
MOST_NODES = 256
"""Enough for a correlation of 0.9995, or a sigma of 10."""

_Slopes = tuple[Array, list[Array]]


def saturated(count: Array) -> tuple[Array, Array]:
    """Return the log of a reference rate, which is the count or else 1, and the count's log probability there."""
    reference = jnp.maximum(count, 1)
    return jnp.log(reference), count * jnp.log(reference) - reference - gammaln(count + 1)


@jax.jit
def log_poisson_probit(count: Array, mean: Array, sigma: Array, a: Array, b: Array) -> Array:
    """Return log P less the log probability from `saturated`, to about 1e-9. `mean` is m less its log reference rate.

    Measuring both from the reference keeps their digits at large counts. The arguments broadcast.
    """
    return _value(jax.lax.stop_gradient(count), mean, sigma, a, b)


class _Grid(NamedTuple):
    """Each row's nodes run down from `mode + top` over `width`."""

    mode: Array
    excess: Array  # the log of the rate at the mode, over the reference
    rate: Array
    top: Array
    width: Array
    nodes: Array  # as many as the row needs


def _grid(count: Array, mean: Array, sigma: Array, a: Array, b: Array) -> _Grid:
    """Place the nodes by the integrand with -min(x, 0)^2 / 2 for log Phi(x), which is within a few units of it."""
    depth, reference = 20.0 if mean.dtype == jnp.float64 else 12.0, jnp.maximum(count, 1)
    kink, reach = -a / b, math.sqrt(2 * depth)
    # On the side of the kink that holds the mode, the normal factors make one normal law.
    walled = b * (sigma * (count - reference * jnp.exp(mean + sigma * kink)) - kink) < 0
    variance = 1 / jnp.where(walled, 1 + b * b, 1)
    shift = log(reference * sigma * sigma * variance)
    # The mode solves v + exp(v) = z, which defines the logarithm of Wright's omega function.
    z = stored(shift + mean + sigma * variance * (sigma * count - jnp.where(walled, a * b, 0)))
    v = jnp.where(z < 1, z, log(z))
    for _ in range(3):
        omega = jnp.exp(v)
        v = (z + (v - 1) * omega) / (1 + omega)
    excess = v - shift
    mode, rate = (excess - mean) / sigma, stored(reference * jnp.exp(excess))
    x, curvature = a + b * mode, sigma * sigma * rate

    def end(sign: int, distance: Array) -> Array:
        """Newton's steps on a convex fall never stop short of the end."""
        bound = reach / jnp.maximum(1, -sign * b * reach / (reach + jnp.maximum(x, 0)))
        for _ in range(2):
            step = sign * jnp.minimum(distance, bound)
            there, wall = rate * jnp.exp(sigma * step), jnp.minimum(x + b * step, 0)
            fall = there - rate - step * (sigma * count - mode - step / 2) + (wall**2 - jnp.minimum(x, 0) ** 2) / 2
            slope = sigma * (there - count) + mode + step + b * wall
            distance = (step * slope + depth - fall) / (sign * slope)
        return jnp.minimum(distance, bound)

    normal = reach / jnp.sqrt(1 + curvature)
    top = end(1, jnp.minimum(normal, log(1 + depth / rate + sigma * normal) / sigma))
    width = top + end(-1, normal)
    # The rule's error is the integrand's Fourier transform at the grid's frequency. That of the normal factors falls
    # as a normal density does, and that of the Poisson factor as the gamma function along a vertical line.
    frequency = jnp.sqrt(2 * depth * (1 + b * b + curvature) + (2 * depth / math.pi * sigma) ** 2)
    return _Grid(mode, excess, rate, top, width, width * frequency / (2 * math.pi))


def _moments(order: int, count: Array, mean: Array, sigma: Array, a: Array, b: Array) -> tuple[Array, ...]:
    """Return the value, then E[e^p] for p = 1 to 2 `order`, then E[e^p phi(x) / Phi(x)] for p below 2 `order`."""
    mode, excess, rate, top, width, nodes = _grid(count, mean, sigma, a, b)
    needed = jnp.max(jnp.where(nodes < MOST_NODES, nodes, MOST_NODES))
    turns = jnp.ceil(needed / NODES_AT_ONCE)
    spacing = width / (turns * NODES_AT_ONCE)
    shrink, tilt = stored(jnp.expm1(-sigma * spacing)), stored(sigma * count - mode)
    x, first = a + b * mode, top - spacing / 2
    level = stored(jnp.minimum(x, 0) ** 2 / 2)

    def add(state: tuple[Array, Array, list[Array]]) -> tuple[Array, Array, list[Array]]:
        turn, growth, sums = state
        for node in range(NODES_AT_ONCE):
            step = first - (turn * NODES_AT_ONCE + node) * spacing
            exponent, there = level + step * (tilt - step / 2) - rate * growth, x + b * step
            density = jnp.exp(exponent - there * there / 2)
            tail = density * _scaled_tail(there)
            mass, e = jnp.where(there < 0, tail, jnp.exp(exponent) - tail), mode + step
            if order:
                mass = stored(mass)
            terms = [mass * e**p for p in range(2 * order + 1)] + [density * e**p for p in range(2 * order)]
            sums = [total + term for total, term in zip(sums, terms, strict=True)]
            growth += shrink * (1 + growth)
        return turn + 1, growth, sums

    start = jnp.zeros_like(turns), jnp.expm1(sigma * first), [jnp.zeros_like(mode)] * (4 * order + 1)
    total, *sums = jax.lax.while_loop(lambda state: state[0] < turns, add, start)[2]
    peak = count * excess - jnp.maximum(count, 1) * jnp.expm1(excess) - mode * mode / 2 - level
    scaled = (each * (1 if p < 2 * order else _PEAK) / total for p, each in enumerate(sums))
    return peak + log(_PEAK * spacing * total), *scaled


def _derivatives(order: int, count: Array, *arguments: Array) -> tuple[Array, list[Array], list[list[Array]]]:
    """Return the value, its gradient in (mean, sigma, a, b), and if `order` is 2 its Hessian."""
    _, sigma, a, b = arguments
    value, *moments = _moments(order, count, *arguments)
    power, mills = [jnp.ones_like(value), *moments[: 2 * order]], moments[2 * order :]
    # These are the means of e^p times h' / h, where h = phi(e) Phi(x).
    h1 = [b * mills[p] - power[p + 1] for p in range(2)]
    gradient = [-h1[0] / sigma, -(1 + h1[1]) / sigma, mills[0], mills[1]]
    if order == 1:
        return value, gradient, []
    # The same for x k / h, h'' / h and k' / h, where k = phi(e) phi(x).
    xk = [a * mills[p] + b * mills[p + 1] for p in range(3)]
    h2 = [power[p + 2] - power[p] - b * (2 * mills[p + 1] + b * xk[p]) for p in range(3)]
    k1 = [-mills[p + 1] - b * xk[p] for p in range(3)]
    cross = -(mills[0] + k1[1]) / sigma
    lower = [
        [h2[0] / sigma**2],
        [(2 * h1[0] + h2[1]) / sigma**2, (2 + 4 * h1[1] + h2[2]) / sigma**2],
        [-k1[0] / sigma, cross, -xk[0]],
        [cross, -(2 * mills[1] + k1[2]) / sigma, -xk[1], -xk[2]],
    ]
    return (
        value,
        gradient,
        [[lower[max(i, j)][min(i, j)] - gradient[i] * gradient[j] for j in range(4)] for i in range(4)],
    )


def _along(partials: list[Array], tangents: tuple[Array, ...]) -> Array:
    pairs = zip(partials, tangents[1:], strict=True)
    return sum((each * step for each, step in pairs if not isinstance(step, SymbolicZero)), jnp.zeros_like(partials[0]))


@jax.custom_jvp
def _value(count: Array, mean: Array, sigma: Array, a: Array, b: Array) -> Array:
    return _moments(0, count, mean, sigma, a, b)[0]


@jax.custom_jvp
def _value_and_gradient(count: Array, mean: Array, sigma: Array, a: Array, b: Array) -> _Slopes:
    return _derivatives(1, count, mean, sigma, a, b)[:2]


def _value_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    value, gradient = _value_and_gradient(*primals)
    return value, _along(gradient, tangents)


def _gradient_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[_Slopes, _Slopes]:
    value, gradient, hessian = _derivatives(2, *primals)
    return (value, gradient), (_along(gradient, tangents), [_along(row, tangents) for row in hessian])


_value.defjvp(_value_jvp, symbolic_zeros=True)
_value_and_gradient.defjvp(_gradient_jvp, symbolic_zeros=True)
