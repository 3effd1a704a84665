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
from jaxcausal_kernels.special.elementary import log, stored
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
def log_normal_interval(lower: ArrayLike | None, upper: ArrayLike, h: ArrayLike, rho: ArrayLike) -> Array:
    """Return log Pr(lower < X <= upper, Y <= h) for standard normal X and Y with correlation rho.

    The arguments broadcast. An empty region gives -inf. For |rho| <= 0.999 the probability has a relative
    error near 1e-12, divided by upper - lower where that is small, in every tail.

    Parameters
    ----------
    lower, upper
        The bounds of X, which may be infinite. A `lower` of None is -inf at half the cost.
    h
        The upper bound of Y.
    rho
        The correlation of X and Y, between -1 and 1.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import log_normal_interval
    >>> print(f"{jnp.exp(log_normal_interval(None, 0.0, 0.0, 0.5)):.4f}")
    0.3333
    """
    lower, upper, h, rho = promote(lower, upper, h, rho)
    value = _terms(*jax.tree.map(finite, (lower, upper, h)), rho).value
    return jnp.where(is_empty(lower, upper, h), jnp.full_like(value, -jnp.inf), value)


def promote(*arguments: ArrayLike | None) -> tuple[Array, ...]:
    """Give the arguments one floating type. None stays None."""
    dtype = jnp.result_type(*jax.tree.leaves(arguments), float)
    return jax.tree.map(lambda each: jnp.asarray(each, dtype), arguments)


def is_empty(lower: Array | None, upper: Array, h: Array) -> Array:
    return (upper <= (-jnp.inf if lower is None else lower)) | (h == -jnp.inf)


def squared_distance(lower: Array | None, upper: Array, h: Array, rho: Array) -> Array:
    """Return the least squared Mahalanobis distance of a region with finite bounds from the origin."""
    x = jnp.clip(jnp.where(h < 0, rho * h, 0), lower, upper)
    return x * x + jnp.square(jnp.minimum(h - rho * x, 0) / _residual_sd(rho))


def finite(x: Array) -> Array:
    """Cap a bound where the normal tail beyond it is lost in rounding."""
    cap = _cap(x)
    return jnp.where(x > cap, cap, jnp.where(x < -cap, -cap, x))


def _residual_sd(rho: Array) -> Array:
    return jnp.sqrt(jnp.maximum((1 - rho) * (1 + rho), jnp.finfo(rho.dtype).eps))


def _off_zero(x: Array) -> Array:
    """Move x off 0, where a corner at the origin would have no direction."""
    least = float(jnp.finfo(x.dtype).eps) ** 2
    return jnp.where(jnp.abs(x) < least, least, x)


def _signed(x: Array, value: Array) -> Array:
    return jnp.where(x < 0, -value, value)


def _relative(square: Array, nearest: Array) -> Array:
    """The density at this squared distance, over that at the region's nearest point."""
    return jnp.exp(jnp.minimum(nearest - square, 0) / 2)


class _Side(NamedTuple):
    """What the edge X = x and its corner with Y = h contribute, relative to the region's nearest point."""

    shadow: Array
    edge: Array  # to the density on this edge
    top: Array  # to the density on the edge Y = h
    corner: Array
    beyond: Array  # whether the corner lies past the nearest point of the line Y = h

    @classmethod
    def at(cls, x: Array, h: Array, h_tail: Array, rho: Array, nearest: Array) -> "_Side":
        # The corner's place along each of its edges, from that line's nearest point.
        c, w = (h - rho * x) / _residual_sd(rho), (x - rho * h) / _residual_sd(rho)
        x_tail, c_tail, w_tail = _scaled_tail(x), _scaled_tail(c), _scaled_tail(w)
        square = x * x + c * c
        wedges = scaled_wedges(jnp.sqrt(square), (x, c, x_tail * c_tail), (h, w, h_tail * w_tail))
        foot, corner = jnp.where(c < 0, 0, _relative(x * x, nearest)), _relative(square, nearest)
        shadow = corner * wedges - _signed(x, foot * x_tail)
        return cls(shadow, foot - _signed(c, corner * c_tail), _signed(w, corner * w_tail), corner, w >= 0)

    @classmethod
    def absent(cls, like: Array) -> "_Side":
        zero = jnp.zeros((), like.dtype)
        return cls(zero, zero, zero, zero, jnp.array(False))


@jax.custom_jvp
def _terms(lower: Array | None, upper: Array, h: Array, rho: Array) -> _Terms:
    lower, upper, h = jax.tree.map(lambda x: stored(_off_zero(x)), (lower, upper, h))
    h_tail, nearest = _scaled_tail(h), stored(squared_distance(lower, upper, h, rho))
    right = _Side.at(upper, h, h_tail, rho, nearest)
    left = _Side.absent(h) if lower is None else _Side.at(lower, h, h_tail, rho, nearest)
    top_foot = jnp.where(right.beyond & ~left.beyond, _relative(h * h, nearest), 0)
    shadows = right.shadow - left.shadow - _signed(h, top_foot * h_tail)
    inside = (upper > 0) & (h > 0) & (True if lower is None else lower < 0)
    # Rounding can leave nothing of an interval a few units in the last place wide.
    scaled = stored(jnp.maximum(jnp.where(inside, 1 + shadows, shadows), float(jnp.finfo(h.dtype).eps) ** 3))
    peak = _PEAK / _residual_sd(rho)
    densities = left.edge, right.edge, top_foot + left.top - right.top, peak * left.corner, peak * right.corner
    return _Terms(log(scaled) - nearest / 2, *(_PEAK * each / scaled for each in densities))


def _terms_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[_Terms, _Terms]:
    lower, upper, h, rho = (0.0 if each is None else each for each in primals)
    terms = _terms(*primals)
    _, a, b, top, p, q = terms
    precision = 1 / jnp.square(_residual_sd(primals[-1]))
    # Minus the slopes of the log density at each corner, in x and in h.
    wl, wu = (lower - rho * h) * precision, (upper - rho * h) * precision
    cl, cu = (h - rho * lower) * precision, (h - rho * upper) * precision

    def along(*partials: Array | None) -> Array:
        pairs = zip(partials, tangents, strict=True)
        moves = [each * step for each, step in pairs if each is not None and not isinstance(step, SymbolicZero | None)]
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
