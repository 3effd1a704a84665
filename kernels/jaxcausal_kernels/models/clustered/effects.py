"""Effects on the probability of the outcome, for each pair of levels.

Pr(y_k = 1) is Phi((x'beta_k + m) / sqrt(1 + v)) when the cluster's effect is N(m, v). A posterior draw knows
a fitted cluster's effect, so v = 0; a point estimate knows its conditional law; and a new cluster, which a
negative `group` stands for, has m = 0 and the effects' own variance.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.approx.laplace import times
from jaxcausal_kernels.core.joint import Effects
from jaxcausal_kernels.core.protocol import Rows
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.clustered.density import all_cuts
from jaxcausal_kernels.models.clustered.layout import ClusteredLayout, Levels
from jaxcausal_kernels.special import ndtr


def known_effects(model: Levels, reported: Array) -> Effects:
    """What a reported vector knows of the fitted clusters' effects. In a model without them they are 0."""
    if isinstance(model, ClusteredLayout):
        return model.read_effects(reported)
    return Effects(jnp.zeros(model.effect_shape, reported.dtype))


def effects_covariance(model: Levels, reported: Array) -> Array:
    """The covariance of a new cluster's effects."""
    return model.read(reported).get("root", jnp.zeros((model.levels + 1,) * 2, reported.dtype))


def _laws(model: Levels, reported: Array, centre: Array, rows: Rows) -> tuple[Array, Array]:
    """For each equation and row, the m of its cluster's effect, and 1 / sqrt(1 + v)."""
    scale, fresh = known_effects(model, reported).scale, jnp.diagonal(effects_covariance(model, reported))[:, None]
    variance = jnp.zeros_like(centre) if scale is None else jnp.sum(scale**2, axis=1)
    means, variances = jnp.hstack([centre, jnp.zeros_like(fresh)]), jnp.hstack([variance, fresh])
    group = rows["group"].astype(int)
    return means[:, group], jax.lax.rsqrt(1 + variances)[:, group]


def _outcomes(model: Levels, reported: Array, centre: Array, rows: Rows) -> Array:
    """Pr(y_k = 1), as (levels, rows)."""
    mean, shrinkage = _laws(model, reported, centre, rows)
    return ndtr((model.beta.means(model.read(reported).beta, rows) + mean[1:]) * shrinkage[1:])


def _contrasts(model: Levels, by_level: Array) -> Array:
    lower, higher = model.pairs
    return by_level[higher] - by_level[lower]


def _own_effects(model: Levels, reported: Array) -> Array:
    """The effects, with the noise that gives a quantity of any one cluster its conditional variance."""
    centre, scale, noise = known_effects(model, reported)
    return centre if scale is None or noise is None else centre + times(scale, noise[:, None])


def average_effects(model: Levels, reported: Array, rows: Rows) -> Array:
    """The effect of each level against each lower one, averaged over the rows."""
    centre, scale, noise = known_effects(model, reported)

    def effects(centre: Array) -> Array:
        return _contrasts(model, average(_outcomes(model, reported, centre, rows).T, rows["weight"]))

    if scale is None or noise is None:
        return effects(centre)
    # Given the shared parameters the clusters are independent, so their variances add.
    spread = jnp.sqrt(jnp.sum(jnp.einsum("pig,ijg->pjg", jax.jacrev(effects)(centre), scale) ** 2, axis=(1, 2)))
    return effects(centre) + jax.lax.stop_gradient(spread) * noise[0]


def effects_by_cluster(model: Levels, reported: Array, rows: Rows, chosen: Array) -> Array:
    """`average_effects` within each of the `chosen` clusters in turn, as one flat vector."""
    weight, group = rows["weight"], rows["group"].astype(int)
    outcomes = _outcomes(model, reported, _own_effects(model, reported), rows)
    totals, sizes = (
        jax.ops.segment_sum(each, group, model.clusters)[chosen] for each in ((outcomes * weight).T, weight)
    )
    return _contrasts(model, totals.T / sizes).T.ravel()


def cluster_intercepts(model: Levels, reported: Array, chosen: Array) -> Array:
    """The effects of each of the `chosen` clusters in turn, on the probit scale."""
    return _own_effects(model, reported)[:, chosen].T.ravel()


def predictions(model: Levels, reported: Array, rows: Rows) -> Array:
    """Each level's Pr(y_k = 1), the probability of each level but the lowest, and the effects, by row."""
    values, centre = model.read(reported), _own_effects(model, reported)
    outcomes, (mean, shrinkage) = _outcomes(model, reported, centre, rows), _laws(model, reported, centre, rows)
    above = ndtr((rows["w"] @ values.gamma + mean[0] - all_cuts(values.gaps)[1:, None]) * shrinkage[0])
    return jnp.concatenate([outcomes, above[:-1] - above[1:], _contrasts(model, outcomes)])


def selection_correlations(model: Levels, reported: Array) -> Array:
    """Each rho_k, which is 0 if treatment is as good as random given the covariates and the cluster."""
    return model.read(reported).rho
