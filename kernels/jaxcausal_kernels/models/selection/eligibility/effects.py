"""Effects and outcome laws of everyone, and of the compliers: those who would take the treatment if eligible.

Compliers are selected on u, and so on their outcome errors. Chib and Jacobi draw those errors afresh after
selecting, which leaves the term (rho_1 sigma_1 - rho_0 sigma_0) E[u | complier] out of the effect.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.layout import Layout
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.models.errors import Errors
from jaxcausal_kernels.models.outcome_laws import OutcomeLaw
from jaxcausal_kernels.models.selection.continuous import effects as roy_effects
from jaxcausal_kernels.models.selection.outcome import arm_means


def average_effects(layout: Layout, reported: Array, rows: Rows) -> Array:
    """ATE; ATT, over the treated rows; and CACE, over every row by its probability of compliance."""
    everyone = {name: values for name, values in rows.items() if name != "d"}
    ate, att, _ = roy_effects.average_effects(layout, reported, rows)
    return jnp.stack([ate, att, roy_effects.average_effects(layout, reported, everyone)[1]])


def population_law(layout: Layout, reported: Array, rows: Rows, arm: int) -> OutcomeLaw:
    parameters = layout.read(reported)
    mean, weight = arm_means(layout, parameters, rows)[arm], rows["weight"]
    return OutcomeLaw(mean, parameters.sigma[arm], weight / jnp.sum(weight), Errors(parameters.get("nu")).log_pdf)


def complier_law(layout: Layout, reported: Array, rows: Rows, arm: int) -> OutcomeLaw:
    """The population's density times Pr(complier | y_arm), over the compliers' share."""
    parameters, law = layout.read(reported), population_law(layout, reported, rows, arm)
    errors, rho, index = Errors(parameters.get("nu")), parameters.rho[arm], rows["w"] @ parameters.gamma

    def log_pdf(residual: Array) -> Array:
        margin = (index + rho * residual) * jax.lax.rsqrt(1 - rho**2)
        return errors.log_pdf(residual) + errors.log_cdf_given(margin, residual)

    return law._replace(weight=law.weight / (law.weight @ errors.cdf(index)), log_pdf=log_pdf)
