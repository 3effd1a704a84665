"""An equation's penalised fit, with the smoothing scales at the mode of their Laplace marginal."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.core.indexed import expand_indexed
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.protocol import Expansion, expand
from jaxcausal_kernels.models.unconfounded.equation import Equation, Sample
from jaxcausal_kernels.models.unconfounded.prior import smoothness
from jaxcausal_kernels.optimize.newton import Peak, newton

ROUNDS = 8
"""Of MacKay's (1992) update of the smoothing scales, which about halves its error each round."""


class Mode(NamedTuple):
    peak: Peak  # of the coordinates that the likelihood sees
    log_scales: Array


def _start(equation: Equation, sample: Sample, prior: Prior, log_scales: Array) -> Array:
    if equation.binary:
        return jnp.zeros(equation.columns, log_scales.dtype)
    precision, pull = smoothness(prior).natural_parameters(log_scales, equation.columns)
    weighted = sample.design * sample.weight
    coefficients = jnp.linalg.solve(weighted @ sample.design.T + precision, weighted @ sample.response + pull)
    variance = sample.weight @ (sample.response - coefficients @ sample.design) ** 2 / jnp.sum(sample.weight)
    return jnp.hstack([coefficients, jnp.log(variance + 1e-12) / 2, *[2.0] * equation.free_nu])


def find_mode(equation: Equation, sample: Sample, prior: Prior) -> Mode:
    """Alternate Newton's method on the coefficients with the update of the scales."""
    density, law = functools.partial(equation.row_density, sample.response), smoothness(prior)
    smoothing = law.contrasts.smoothing

    def climb(theta: Array, log_scales: Array) -> Peak:
        precision, pull = law.natural_parameters(log_scales, equation.seen)

        def expansion(at: Array) -> Expansion:
            likelihood = expand_indexed(density, at, [sample.design], sample.weight)
            errors = expand(lambda x: equation.log_error_prior(x[equation.columns :], prior), at)
            quadratic = Expansion(at @ (pull - precision @ at / 2), pull - precision @ at, -precision)
            return jax.tree.map(lambda *terms: sum(terms), likelihood, errors, quadratic)

        return newton(expansion, theta, tolerance=1e-11, max_steps=80)

    log_scales = jnp.log(smoothing.rate / smoothing.shape) / 2 + 1
    start = _start(equation, sample, prior, log_scales)
    if not equation.splines:
        return Mode(climb(start, log_scales), log_scales)
    table = jnp.asarray(law.terms.members, start.dtype)
    contrasts = jnp.pad(law.contrasts.root, ((0, 0), (0, equation.seen - equation.columns)))

    def improve(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Mode]:
        peak = climb(*carry)
        scales = law.scales_given(peak.theta[: equation.columns])
        variance = table @ jnp.sum(solve_triangular(peak.root, contrasts.T, lower=True) ** 2, axis=0)
        informed = jnp.maximum(scales.shape - variance * jnp.exp(-2 * carry[1]) / 2, smoothing.shape)
        return (peak.theta, jnp.log(scales.rate / informed) / 2), Mode(peak, carry[1])

    return jax.tree.map(lambda leaf: leaf[-1], jax.lax.scan(improve, (start, log_scales), length=ROUNDS)[1])
