"""Li and Tobias's Gibbs sampler on Nandram and Chen's rescaled axes, exact under any of the model's priors.

The paper's draw of the covariance matrix is conjugate only to its own prior. Here it is a proposal, which that
prior always accepts. Its cutpoint step is corrected to cover every gap.

That step is a Dirichlet random walk, whose moves shrink as the rows grow.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.precision import accurate_sum, cross, rounded
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.core.weights import SymmetricDirichlet
from jaxcausal_kernels.mcmc.nandram_chen import nandram_chen_move, random_walk
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, SweepSampler, metropolis
from jaxcausal_kernels.models.mixture.model import draw_labels
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.models.selection.ordinal import augmented
from jaxcausal_kernels.models.selection.ordinal.augmented import Latents
from jaxcausal_kernels.models.selection.ordinal.effects import error_law
from jaxcausal_kernels.models.selection.ordinal.outcome import Ordinal
from jaxcausal_kernels.models.selection.ordinal.prior import LiTobias, partial_quantile
from jaxcausal_kernels.models.selection.ordinal.rescaled import (
    Rescaled,
    coefficient_scales,
    log_jacobian,
    rescale,
    restore,
)
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.random.wishart import RestrictedInverseWishart, inverse_and_determinant
from jaxcausal_kernels.special import log1p, log_normal_mass
from jaxcausal_kernels.special.student import log_peak


class State(NamedTuple):
    rescaled: Rescaled
    latents: Latents


def log_rescaled_prior(model: Selection, rescaled: Rescaled, prior: Prior) -> Array:
    """The log prior density on the rescaled axes, but for the factors in the weights and nu alone."""
    if isinstance(law := prior.laws["coefficients"], LiTobias):
        return law.log_rescaled(rescaled)
    parameters, _ = restore(model, rescaled)
    return prior.log_prob(parameters, ("coefficients", "gaps", "rho", "sigma")) - log_jacobian(model, parameters)


def rescaled_coefficient_prior(model: Selection, rescaled: Rescaled, prior: Prior) -> Gaussian:
    if isinstance(prior.laws["coefficients"], LiTobias):
        return prior.coefficients
    scales = coefficient_scales(model, rescaled.tops)
    return Gaussian(prior.coefficients.mean / scales, prior.coefficients.root * scales)


def squared_distances(rescaled: Rescaled, errors: Array) -> tuple[Array, Array]:
    """Each row's squared Mahalanobis distance in each component, and each component's determinant."""
    inverses, determinants = jax.vmap(inverse_and_determinant)(rescaled.covariances)
    return jnp.sum(errors * (rounded(inverses, errors) @ errors), axis=1), determinants


@dataclass(frozen=True)
class NandramChen(SweepSampler):
    """The gaps take a Dirichlet random walk whose steps shrink as the rows grow.

    The acceptance that it reports is that of the cutpoint step, or with three categories of the covariance step.
    """

    model: Selection
    name: ClassVar[str] = "nandram-chen"

    def start(self, key: Array, theta: Array, problem: Problem) -> State:
        model, (partial_key, latent_key) = self.model, jax.random.split(key)
        parameters = model.unpack(theta, problem.data)
        level = open_uniform(partial_key, error_law(parameters).weights.shape, theta.dtype)
        rescaled = rescale(model, parameters, partial_quantile(problem.prior.laws["coefficients"], parameters, level))
        # The first draw searches a cdf, which float32 cannot do in a far tail.
        latents = augmented.draw_latents(latent_key, model, theta, rescaled, problem.data)
        return State(rescaled, rounded(latents, problem.working.data.w))

    def concentration(self, gaps: Array, counts: Array) -> Array:
        """The parameters of the Dirichlet proposal, from one arm's gaps and the counts of its inner categories."""
        return random_walk(gaps, counts)

    def update_covariances(
        self, key: Array, state: State, errors: Array, problem: Problem
    ) -> tuple[Rescaled, MoveInfo]:
        """Propose every component's covariance, and a mixture's weights, from their laws under a conjugate prior."""
        (rescaled, latents), (data, prior, _) = state, problem
        (weight_key, accept_key, draw_key), dtype = jax.random.split(key, 3), rescaled.covariances.dtype
        if isinstance(law := prior.laws["coefficients"], LiTobias):
            reference = law.covariance
        else:
            # A scale that holds nothing back, whatever the top cutpoints are, yet keeps an empty component proper.
            reference = RestrictedInverseWishart(jnp.asarray(3, dtype), 0.05 * jnp.eye(3, dtype=dtype))
        shares = latents.member * data.weight
        squares = cross(errors * (shares * latents.precision)[:, None], errors)
        laws = RestrictedInverseWishart(reference.df + jnp.sum(shares, axis=1), reference.scale + squares)
        covariances = jax.vmap(RestrictedInverseWishart.draw)(laws, jax.random.split(draw_key, rescaled.weights.size))
        proposed = rescaled._replace(covariances=covariances)
        if rescaled.weights.size > 1:
            weights = gamma(
                weight_key, prior.law("weights", SymmetricDirichlet).concentration + jnp.sum(shares, axis=1)
            )
            proposed = proposed._replace(weights=weights / jnp.sum(weights))
        log_ratio = self.covariance_ratio(proposed, rescaled, reference, prior)
        return metropolis(open_uniform(accept_key, (), dtype), log_ratio, proposed, rescaled)

    def covariance_ratio(
        self, proposed: Rescaled, current: Rescaled, reference: RestrictedInverseWishart, prior: Prior
    ) -> Array:
        """The log change in the prior in force, less that in the conjugate one."""

        def log_weight(each: Rescaled) -> Array:
            return log_rescaled_prior(self.model, each, prior) - jnp.sum(jax.vmap(reference.log_prob)(each.covariances))

        new, old = jax.vmap(log_weight)(jax.tree.map(lambda *pair: jnp.stack(pair), proposed, current))
        return new - old

    def update_gaps(
        self, key: Array, rescaled: Rescaled, arm: Array, law: tuple[Array, Array], problem: Problem
    ) -> tuple[Rescaled, MoveInfo]:
        """Move one arm's gaps with its latent outcomes, whose conditional mean and sd are `law`, integrated out."""
        (centre, spread), (data, prior, _) = law, problem
        assert isinstance(self.model.outcome, Ordinal)
        counts = rounded(self.model.outcome.counts(data)[arm, 1:-1], rescaled.gaps)

        def with_gaps(gaps: Array) -> Rescaled:
            return rescaled._replace(gaps=rescaled.gaps.at[arm].set(gaps))

        def log_density(gaps: Array) -> Array:
            lower, upper = augmented.bounds(gaps, data, arm)
            likelihood = accurate_sum(
                log_normal_mass((lower - centre) / spread, (upper - centre) / spread), data.weight
            )
            return likelihood + log_rescaled_prior(self.model, with_gaps(gaps), prior)

        gaps, info = nandram_chen_move(key, rescaled.gaps[arm], log_density, lambda at: self.concentration(at, counts))
        return with_gaps(gaps), info

    def update_mixing(self, key: Array, state: State, errors: Array, data: Arrays, prior: Prior) -> State:
        """Draw a mixture's labels; or move nu with each row's lambda integrated out, and then draw those."""
        rescaled, latents = state
        step_key, accept_key, row_key = jax.random.split(key, 3)
        distances, determinants = squared_distances(rescaled, errors)
        if rescaled.nu is None:
            heights = rounded(jnp.log(rescaled.weights / jnp.sqrt(determinants)), errors)
            labels = draw_labels(row_key, heights[:, None] - distances / 2)
            member = jax.nn.one_hot(labels, rescaled.weights.size, dtype=errors.dtype, axis=0)
            return State(rescaled, latents._replace(member=member))
        nu, count = rescaled.nu, jnp.sum(data.weight, dtype=rescaled.nu.dtype)
        if "nu" in prior.laws:

            def log_target(nu: Array) -> Array:
                kernel = (nu + 3) / 2 * accurate_sum(log1p(distances[0] / rounded(nu, errors)), data.weight)
                return (
                    count * (log_peak(nu) + jnp.log1p(1 / nu))
                    - kernel
                    + prior.log_prob(Arrays(nu=nu), ["nu"])
                    + jnp.log(nu - 2)
                )

            # The best step grows with nu, so its size is itself random.
            step, size = jax.random.normal(step_key, (2,), nu.dtype)
            proposed = 2 + (nu - 2) * jnp.exp(step * jnp.minimum(jnp.exp(size) * 12 / jnp.sqrt(count), 2))
            uniform = open_uniform(accept_key, (), nu.dtype)
            nu, _ = metropolis(uniform, log_target(proposed) - log_target(nu), proposed, nu)
        degrees = rounded(nu, errors)
        precision = 2 * gamma(row_key, (degrees + 3) / 2, data.y.shape) / (degrees + distances[0])
        return State(rescaled._replace(nu=nu), latents._replace(precision=precision))

    def sweep(self, key: Array, state: State, problem: Problem, proposal: Proposal) -> tuple[State, Array, MoveInfo]:
        model, (rescaled, latents), (data, prior, _) = self.model, state, problem
        coefficient_key, covariance_key, selection_key, mixing_key, arm_key = jax.random.split(key, 5)
        precisions, law = augmented.row_precisions(*state), rescaled_coefficient_prior(model, rescaled, prior)
        coefficients = augmented.draw_coefficients(coefficient_key, data, latents, precisions, law)
        rescaled = rescaled._replace(coefficients=coefficients)
        mean = augmented.means(model, rescaled, data)
        rescaled, covariance_info = self.update_covariances(
            covariance_key, State(rescaled, latents), latents.z - mean, problem
        )
        precisions = augmented.row_precisions(rescaled, latents)

        def update_arm(carry: tuple[Rescaled, Array], arm: Array) -> tuple[tuple[Rescaled, Array], MoveInfo]:
            (rescaled, z), info = carry, covariance_info
            gap_key, outcome_key = jax.random.split(jax.random.fold_in(arm_key, arm))
            law = augmented.conditional(precisions, mean, z, arm + 1)
            if rescaled.gaps.shape[1] > 1:
                rescaled, info = self.update_gaps(gap_key, rescaled, arm, law, problem)
            drawn = augmented.between(outcome_key, *law, *augmented.bounds(rescaled.gaps[arm], data, arm))
            return (rescaled, z.at[arm + 1].set(drawn)), info

        (rescaled, z), infos = jax.lax.scan(update_arm, (rescaled, latents.z), jnp.array([1, 0]))
        centre, spread = augmented.conditional(precisions, mean, z, 0)
        z = z.at[0].set(augmented.between(selection_key, centre, spread, *augmented.treatment_bounds(data)))
        state = State(rescaled, latents._replace(z=z))
        if rescaled.nu is not None or rescaled.weights.size > 1:
            state = self.update_mixing(mixing_key, state, z - mean, data, prior)
        info = MoveInfo(jnp.mean(infos.accept_prob), jnp.any(infos.fault) | covariance_info.fault)
        return state, model.pack(prior.known | restore(model, state.rescaled)[0]), info


@dataclass(frozen=True)
class PaperNandramChen(NandramChen):
    """The paper's independent proposal of the gaps. It centres on the categories' shares, so it stalls as n grows."""

    name: ClassVar[str] = "nandram-chen-paper"

    def concentration(self, gaps: Array, counts: Array) -> Array:
        return 1 + 0.1 * counts
