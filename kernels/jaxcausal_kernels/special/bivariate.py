"""Log probabilities of bivariate normal rectangles that are open on one side. JAX has no bivariate cdf.

Seen from the origin, each edge of the region casts a shadow. The probability is 1 if the region holds the
origin, plus the shadows of the edges that face the origin, minus those of the others (Owen, 1956). A shadow
is a normal tail less two wedges. No term is much larger than the density at the region's nearest point, so
once that is factored out nothing underflows and little cancels, however far out the region lies.

The derivatives of the probability are densities on its edges and corners, and theirs are linear in the same
five quantities. So one evaluation gives derivatives of every order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxcausal_kernels.special.bivariate_wedge import scaled_wedges
from jaxcausal_kernels.special.elementary import log
from jaxcausal_kernels.special.normal import _PEAK, _cap, _scaled_tail


class _Terms(NamedTuple):
    """The log probability, and densities divided by the probability."""

    value: Array
    lower_edge: Array
    upper_edge: Array
    top_edge: Array
    lower_corner: Array
    upper_corner: Array


@jax.jit
def log_normal_interval(lower: ArrayLike, upper: ArrayLike, h: ArrayLike, rho: ArrayLike) -> Array:
    """Return log Pr(lower < X <= upper, Y <= h) for standard normal X and Y with correlation rho.

    The arguments broadcast, and the bounds may be infinite. An empty region gives -inf. For |rho| <= 0.999 the
    probability has a relative error near 1e-12, divided by upper - lower where that is small, in every tail.
    """
    dtype = jnp.result_type(lower, upper, h, rho, float)
    lower, upper, h, rho = (jnp.asarray(each, dtype) for each in (lower, upper, h, rho))
    cap = _cap(h)
    value = _terms(*(jnp.where(jnp.abs(x) > cap, jnp.sign(x) * cap, x) for x in (lower, upper, h)), rho).value
    return jnp.where((upper <= lower) | (h == -jnp.inf), -jnp.inf, value)


def _residual_sd(rho: Array) -> Array:
    return jnp.sqrt(jnp.maximum((1 - rho) * (1 + rho), jnp.finfo(rho.dtype).eps))


def _off_zero(x: Array) -> Array:
    """Move x off 0, where a corner at the origin would have no direction."""
    least = float(jnp.finfo(x.dtype).eps) ** 2
    return jnp.where(jnp.abs(x) < least, least, x)


def _signed(x: Array, value: Array) -> Array:
    return jnp.where(x < 0, -value, value)


class _Side(NamedTuple):
    """The edge X = x and its corner with Y = h. A field `*_tail` is Phi(-|.|) exp(.^2 / 2)."""

    x: Array
    c: Array  # the corner's place along this edge; positive if the edge holds its line's nearest point
    w: Array  # the corner's place along the edge Y = h
    x_tail: Array
    c_tail: Array
    w_tail: Array
    square: Array  # the corner's squared distance from the origin
    wedges: Array

    @classmethod
    def at(cls, x: Array, h: Array, h_tail: Array, rho: Array) -> "_Side":
        s = _residual_sd(rho)
        c, w = (h - rho * x) / s, (x - rho * h) / s
        x_tail, c_tail, w_tail = _scaled_tail(x), _scaled_tail(c), _scaled_tail(w)
        square = x * x + c * c
        wedges = scaled_wedges(jnp.sqrt(square), (x, c, x_tail * c_tail), (h, w, h_tail * w_tail))
        return cls(x, c, w, x_tail, c_tail, w_tail, square, wedges)


@jax.custom_jvp
def _terms(lower: Array, upper: Array, h: Array, rho: Array) -> _Terms:
    h = _off_zero(h)
    h_tail = _scaled_tail(h)
    left, right = (_Side.at(_off_zero(x), h, h_tail, rho) for x in (lower, upper))
    inside = (left.x < 0) & (right.x > 0) & (h > 0)
    # The squared distance of each edge's nearest point, where that is not a corner.
    feet = [jnp.where(side.c < 0, jnp.inf, side.x * side.x) for side in (left, right)]
    feet.append(jnp.where((left.w < 0) & (right.w >= 0), h * h, jnp.inf))
    nearest = jnp.minimum(jnp.minimum(left.square, right.square), jnp.minimum(jnp.minimum(*feet[:2]), feet[2]))
    nearest = jnp.where(inside, 0, nearest)
    left_foot, right_foot, top_foot, left_corner, right_corner = (
        jnp.exp(jnp.minimum(nearest - square, 0) / 2) for square in (*feet, left.square, right.square)
    )
    shadows = (
        (right_corner * right.wedges - left_corner * left.wedges)
        + (_signed(left.x, left_foot * left.x_tail) - _signed(right.x, right_foot * right.x_tail))
        - _signed(h, top_foot * h_tail)
    )
    # Rounding can leave nothing of an interval a few units in the last place wide.
    scaled = jnp.maximum(jnp.where(inside, 1 + shadows, shadows), float(jnp.finfo(h.dtype).eps) ** 3)
    edge = _PEAK / scaled
    corner = edge * (_PEAK / _residual_sd(rho))
    return _Terms(
        log(scaled) - nearest / 2,
        edge * (left_foot - _signed(left.c, left_corner * left.c_tail)),
        edge * (right_foot - _signed(right.c, right_corner * right.c_tail)),
        edge * (top_foot + _signed(left.w, left_corner * left.w_tail) - _signed(right.w, right_corner * right.w_tail)),
        corner * left_corner,
        corner * right_corner,
    )


def _terms_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[_Terms, _Terms]:
    lower, upper, h, rho = primals
    terms = _terms(*primals)
    _, a, b, top, p, q = terms
    precision = 1 / jnp.square(_residual_sd(rho))
    # Minus the slopes of the log density at each corner, in x and in h.
    wl, wu = (lower - rho * h) * precision, (upper - rho * h) * precision
    cl, cu = (h - rho * lower) * precision, (h - rho * upper) * precision

    def along(*partials: Array | None) -> Array:
        pairs = zip(partials, tangents, strict=True)
        moves = [each * step for each, step in pairs if each is not None and not isinstance(step, SymbolicZero)]
        return sum(moves[1:], moves[0]) if moves else jnp.zeros_like(a)

    change = along(-a, b, top, q - p)
    return terms, _Terms(
        change,
        along(-lower * a - rho * p, None, p, -p * wl) - a * change,
        along(None, -upper * b - rho * q, q, -q * wu) - b * change,
        along(-p, q, -h * top - rho * (q - p), p * cl - q * cu) - top * change,
        along(-p * wl, None, -p * cl, p * rho * precision + p * cl * wl) - p * change,
        along(None, -q * wu, -q * cu, q * rho * precision + q * cu * wu) - q * change,
    )


_terms.defjvp(_terms_jvp, symbolic_zeros=True)
