"""The five families' log probabilities, for standard normal variables A and E that depend positively on each other.

With u = Phi(a) and v = Phi(e), the copulas are (Nelsen 2006):

    Frank      C = -log(1 + expm1(-theta u) expm1(-theta v) / expm1(-theta)) / theta
    Clayton    C = (u^-theta + v^-theta - 1)^(-1 / theta)
    Gumbel     C = exp(-((-log u)^theta + (-log v)^theta)^(1 / theta))
    Joe        C = u + v - (u^theta + v^theta - u^theta v^theta)^(1 / theta)

This is Joe's copula turned by 180 degrees, where it is closest to Clayton's. The Gaussian copula's theta is
rho / sqrt(1 - rho^2). No library has them in JAX. Nothing is clipped: a cdf enters only through its logarithm.

The families share their logarithms, which are most of the work. So one program serves them all, at little more than the
cost of one, and each row can have its own.
"""

import functools
import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.special import log, log1p, log_ndtr, normal_log_pdf
from jaxcausal_kernels.special.bivariate import log_normal_interval
from jaxcausal_kernels.special.elementary import log_given_excess, polynomial, stored
from jaxcausal_kernels.special.jets import Jet, Number, differentiable, where

FAMILIES = ("gaussian", "frank", "clayton", "gumbel", "joe")
FAR = 8.0
"""Beyond it 1 - Phi is below the rounding error of 1."""
TINY = -36.0
"""The logarithm of such a number."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Family:
    """Each row's family, by its place in `FAMILIES`. It is one of the `possible`, and the others are not compiled."""

    place: Array
    possible: tuple[str, ...] = field(metadata={"static": True})

    def pick(self, otherwise: Jet | Number, **by_name: Jet | Number) -> Jet:
        """Return the jet for each row's family."""
        named = [name for name in self.possible if name in by_name]
        found = Jet.of(by_name[named.pop()] if len(named) == len(self.possible) else otherwise)
        for name in named:
            found = where(self.place == FAMILIES.index(name), by_name[name], found)
        return found

    def value(self, otherwise: Number, **by_name: Number) -> Array:
        """Return the number for each row's family."""
        return self.pick(otherwise, **by_name).value

    def margin(self, x: Jet, theta: Jet, inverse: Array) -> tuple[Jet, Jet]:
        """Return log Phi(x) and log(1 - Phi(x)^k).

        Here k is theta, but 1 for Frank's family. For Gumbel's the second is log(-log Phi(x)).
        """
        far, k = x.value > FAR, self.value(theta.value, frank=1.0, gumbel=1.0)
        tail = stored(log_ndtr(jnp.where(far, -x.value, x.value)))
        p, mills = jnp.where(far, -jnp.exp(tail), tail), jnp.exp(normal_log_pdf(x.value) - tail)
        gap, kept = stored(jnp.where(far, k, self.value(-jnp.expm1(k * p), gumbel=-p))), jnp.exp(k * p)
        log_gap = log_given_excess(gap, jnp.where(far, gap - 1, self.value(gap - 1, joe=-kept)))
        # The second is a function of log k + log(-p), whose derivatives stay finite where p underflows.
        rate = mills / jnp.where(far, 1, -tail)
        bend, share = x.value - p * rate, jnp.where(far, gap, self.value(-k * p * kept, gumbel=gap)) / gap
        log_k = self.pick(theta.through(k, inverse, -(inverse**2)), frank=0.0, gumbel=0.0)
        inner = x.through(p, -rate, rate * (bend - rate)) + log_k
        curvature = self.value(share * (1 - share + k * p), gumbel=0.0)
        second = inner.through(stored(log_gap + jnp.where(far, tail, 0)), share, curvature)
        return x.through(p, -p * rate, p * rate * bend), second


def _reciprocal(x: Jet) -> Jet:
    inverse = 1 / x.value
    return x.through(inverse, -(inverse**2), 2 * inverse**3)


def _softplus(x: Jet) -> Jet:
    small = jnp.exp(-jnp.abs(x.value))
    large = 1 / (1 + small)
    value = stored(jnp.maximum(x.value, 0) + log_given_excess(1 + small, small))
    return x.stored().through(value, jnp.where(x.value < 0, small * large, large), small * large**2)


def _growth(log_factor: Jet, x: Jet) -> Jet:
    """Return exp(log_factor) expm1(x), even where one underflows and the other overflows."""
    lost = jnp.expm1(-x.value)
    return (log_factor + x).exp() * x.through(-lost, 1 + lost, -1 - lost)


def _log_decay(x: Jet) -> tuple[Jet, Array]:
    """Return the logarithm of (1 - exp(-x)) / x, which is smooth at 0, and that number itself."""
    s, near = x.value, x.value < 0.05
    series = polynomial([(-1) ** k / math.factorial(k + 1) for k in reversed(range(7))], s)
    decay = jnp.where(near, series, -jnp.expm1(-s)) / jnp.where(near, 1, s)
    inverse, other = 1 / s, 1 / jnp.expm1(s)
    first = jnp.where(near, s * polynomial([1 / 30240, -1 / 720, 1 / 12], s * s) - 0.5, other - inverse)
    second = jnp.where(near, polynomial([1 / 6048, -1 / 240, 1 / 12], s * s), inverse**2 - other * (1 + other))
    return x.through(log(decay), first, second), decay


def _log_complement(hazard: Jet, t: Jet, slope: Jet) -> Jet:
    """Return log(1 - exp(-hazard)), for a hazard that tends to slope exp(t) as t falls."""
    # Near independence, the slope of Clayton's family is so steep that a low t need not mean a small hazard.
    tiny = (t.value < TINY) & (hazard.value < 1e-8)
    inner = where(tiny, slope, hazard).stored()
    rest = stored(jnp.where(tiny, inner.value, -jnp.expm1(-inner.value)))
    first = jnp.where(tiny, 1, jnp.exp(-inner.value)) / rest
    return inner.through(log(rest), first, -first * (first + ~tiny)) + where(tiny, t, 0.0)


def _frank(theta: Jet, p: Jet, log_above: Jet, q: Jet) -> Jet:
    """Return Frank's log Pr(A <= a | E = e), which is -softplus(t). Finding t itself would take more logarithms."""
    u, above = p.exp(), p.through(-jnp.expm1(p.value), *[-jnp.exp(p.value)] * 2)
    (log_near, near), (log_far, far) = _log_decay(theta * u), _log_decay(theta * above)
    lead = theta * (q.exp() - u)
    shift = jnp.maximum(lead.value, 0)
    total = u.value * near * jnp.exp(-shift) + above.value * far * jnp.exp(lead.value - shift)
    value = p.value - shift + log(near / total)
    t, slope = lead + log_above + log_far - p - log_near, jnp.expm1(value)
    return t.stored().through(value, slope, slope * (1 + slope))


def _log_conditional(family: Family, sign: Array, a: Jet, e: Jet, theta: Jet) -> Jet:
    inverse, root = _reciprocal(theta), jnp.sqrt(1 + theta.value**2)
    linear = (theta.through(root, theta.value / root, 1 / root**3) * a - theta * e) * sign
    # Frank's copula is its own reflection, so its upper side is the lower one of -A.
    flip = family.value(1.0, frank=sign)
    # The Gaussian copula needs one normal cdf, and borrows that of the first margin.
    a = Jet(family.value(flip * a.value, gaussian=linear.value), (a * flip).terms)
    (p, gap_a), (q, gap_e) = (family.margin(x, theta, inverse.value) for x in (a, e * flip))
    gaussian = linear.through(p.value, p.terms[0,], p.terms[0, 0])

    # In the last three families, one side has the probability exp(-hazard).
    t = theta * family.pick(q - p, gumbel=gap_a - gap_e, joe=p - q) + family.pick(gap_a, gumbel=0.0, joe=-gap_a)
    soft = _softplus(t)
    part = soft * inverse
    hazard = soft + family.pick(part, gumbel=_growth(gap_e, part) - part, joe=-gap_a * inverse - part)
    slope = (family.pick(2.0, gumbel=-q, joe=(theta * q).exp()) + (theta - 1.0)) * inverse
    tailed = where(family.value(sign, joe=-sign) > 0, -hazard, _log_complement(hazard, t, slope))
    return family.pick(tailed, gaussian=gaussian, frank=_frank(theta, p, gap_a, q))


@jax.jit
def log_conditional(family: Family, theta: Array, a: Array, e: Array, sign: Array) -> Array:
    """Return log Pr(A <= a | E = e) where `sign` is 1, and log Pr(A > a | E = e) where it is -1."""
    return differentiable(functools.partial(_log_conditional, family, sign), a, e, theta)


def _log_cdf(x: Jet) -> Jet:
    value = stored(log_ndtr(x.value))
    mills = jnp.exp(normal_log_pdf(x.value) - value)
    return x.through(value, mills, -mills * (x.value + mills))


def _log_discordant(family: Family, a: Jet, e: Jet, theta: Jet, above_e: Jet) -> Jet:
    """Return log Pr(A <= a, E > e), for any family but the Gaussian. `above_e` is log Pr(E > e)."""
    inverse = _reciprocal(theta)
    (p, gap_a), (q, gap_e) = (family.margin(x, theta, inverse.value) for x in (a, e))
    t = theta * family.pick(p - q, gumbel=gap_e - gap_a) + family.pick(gap_e, gumbel=0.0)
    part = _softplus(t) * inverse
    hazard, slope = family.pick(part, gumbel=_growth(gap_a, part)), family.pick(inverse, gumbel=-p * inverse)
    tailed = family.pick(p, joe=q + part) + _log_complement(hazard, t, slope)

    # Frank's probability is log(1 + theta exp(first)) / theta.
    below, above = theta * p.exp(), theta * above_e.exp()
    first = p + above_e + below + above - theta + _log_decay(below)[0] + _log_decay(above)[0] - _log_decay(theta)[0]
    excess = (theta * first.stored().exp()).stored()
    share = 1 / (1 + excess.value)
    whole = excess.through(stored(log1p(excess.value)), share, -(share**2))
    return family.pick(tailed, frank=first - whole - _log_decay(whole)[0])


def _log_quadrant(family: Family, concordant: Array, lower: Array, low: Jet, high: Jet, theta: Jet) -> Jet:
    above = _log_cdf(-high)
    smaller, discordant = where(lower, _log_cdf(low), above), _log_discordant(family, low, high, theta, above)
    gap = (discordant - smaller).stored()
    # The rest is at least the larger margin, and so above this floor, which binds only where rounding has lost it.
    floor = jnp.exp(-((jnp.minimum(jnp.where(lower, high.value, -low.value), 0) - 1) ** 2) / 2) / 4
    rest = -jnp.expm1(gap.value)
    slope = jnp.where(rest > floor, 1 - 1 / rest, 0)
    taken = gap.through(log(jnp.maximum(rest, floor)), slope, slope * (1 - slope))
    return where(concordant, smaller + taken, discordant)


@jax.jit
def log_quadrant(family: Family, theta: Array, a: Array, e: Array, sign_a: Array, sign_e: Array) -> Array:
    """Return log Pr(sign_a A <= sign_a a, sign_e E <= sign_e e). The Gaussian family must be the only one possible."""
    if "gaussian" in family.possible:
        assert len(family.possible) == 1
        return log_normal_interval(None, sign_a * a, sign_e * e, sign_a * sign_e * theta * jax.lax.rsqrt(1 + theta**2))
    # Where both lie on one side, a discordant quadrant is taken from the smaller margin, which cancels least.
    concordant = sign_a == sign_e
    swap = jnp.where(concordant, a > e, sign_a < 0)
    quadrant = functools.partial(_log_quadrant, family, concordant, concordant & (sign_a > 0))
    return differentiable(quadrant, jnp.where(swap, e, a), jnp.where(swap, a, e), theta)
