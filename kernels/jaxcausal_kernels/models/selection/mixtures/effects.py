"""The effects of a mixture of Roy models. All are sums over components, so none depends on the labelling."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.mixture.model import Mixture
from jaxcausal_kernels.models.selection.continuous import effects
from jaxcausal_kernels.special import inverse_mills, log_ndtr, ndtr, normal_log_pdf


def _each(function: Callable[..., Array], model: Mixture, reported: Array, *arguments: Any) -> Array:
    return jax.vmap(lambda part: function(model.component, part, *arguments))(model.parts(reported)[0])


def average_effects(model: Mixture, reported: Array, rows: Rows) -> Array:
    """As the Roy model's. Within a group, such as the treated, a component counts by its share of that group."""
    parts, weights = model.parts(reported)
    gamma, weight = parts[:, : rows["w"].shape[1]], rows["weight"]
    gain = _each(effects.predictions, model, reported, rows)[:, -1]
    covariances = _each(effects.selection_covariances, model, reported)
    delta, index = covariances[:, -1:] - covariances[:, :1], gamma @ rows["w"].T

    def effect(share: Array, selection: Array) -> Array:
        """The mean gain of a group, from Pr(in it) and E[u; in it] for each component and row."""
        return weights @ (share * gain + delta * selection) @ weight / (weights @ share @ weight)

    def density(index: Array) -> Array:
        return jnp.exp(normal_log_pdf(index))

    found = [average(weights @ gain, weight)]
    if "d" in rows:
        sign = 2 * rows["d"] - 1
        member = jax.nn.softmax(jnp.log(weights)[:, None] + log_ndtr(sign * index), axis=0)
        own = jnp.sum(member * (gain + delta * sign * inverse_mills(sign * index)), axis=0)
        found += [average(own, weight * rows["d"]), average(own, weight * (1 - rows["d"]))]
    else:
        found += [effect(ndtr(index), density(index)), effect(ndtr(-index), -density(index))]
    if "w_low" in rows:
        low, high = gamma @ rows["w_low"].T, gamma @ rows["w_high"].T
        found.append(effect(ndtr(high) - ndtr(low), density(high) - density(low)))
    return jnp.stack(found)


def marginal_effects(model: Mixture, reported: Array, rows: Rows, resistance: Array) -> Array:
    """The mean gain of the people at each quantile of resistance within their own component."""
    return model.parts(reported)[1] @ _each(effects.marginal_effects, model, reported, rows, resistance)


def predictions(model: Mixture, reported: Array, rows: Rows) -> Array:
    return jnp.tensordot(model.parts(reported)[1], _each(effects.predictions, model, reported, rows), 1)


def selection_covariances(model: Mixture, reported: Array) -> Array:
    return _each(effects.selection_covariances, model, reported).ravel()
