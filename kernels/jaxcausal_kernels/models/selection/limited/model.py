"""What the censored and the count model share: their effects follow from two conditional means of the outcome."""

from abc import abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.design.scaling import average
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.special import log_ndtr


@dataclass(frozen=True)
class Limited(Selection):
    """A Roy model with normal errors, whose outcome is a function of the latent one.

    In its methods, `latent` is the latent outcomes or their means, as (2, rows), and `sigma` and `rho` are (2, 1).
    """

    @abstractmethod
    def informative(self, data: Arrays) -> Array:
        """Return true for each row whose outcome bounds its latent one on both sides."""

    @abstractmethod
    def seen(self, key: Array, latent: Array, rows: Rows) -> Array:
        """Return the outcomes that these latent ones give."""

    @abstractmethod
    def mean(self, latent: Array, sigma: Array, rows: Rows) -> Array:
        """Return E[y], where the latent outcome is normal."""

    @abstractmethod
    def mean_above(self, latent: Array, sigma: Array, rho: Array, index: Array, rows: Rows) -> Array:
        """Return E[y | u > -index], where rho is the correlation of u with the latent outcome."""

    def average_given(self, latent: Array, sigma: Array, rho: Array, u: Array, rows: Rows) -> Array:
        """Return the rows' average of E[y | u] for each entry of `u`, as (entries, 2)."""

        def at(each: Array) -> Array:
            means = self.mean(latent + rho * sigma * each, sigma * jnp.sqrt(1 - rho**2), rows)
            return average(means.T, rows["weight"])

        return in_turn(at, u)

    def checks(self, data: Arrays) -> dict[str, Array]:
        flags, totals = super().checks(data), jnp.stack([1 - data.d, data.d]) @ (data.weight * self.informative(data))
        return flags | {"degenerate": flags["degenerate"] | jnp.any(totals == 0)}

    def effects(self, parameters: Array, rows: Rows) -> Array:
        """Return the ATE, the ATT and the ATU, then the LATE if the rows hold the designs `w_low` and `w_high`.

        ATT and ATU average over the rows of each arm. Rows with no treatment `d` are weighted by their probability of
        being in that arm.
        """
        values, weight, latent = self.read(parameters), rows["weight"], self.means(parameters, rows)
        sigma, rho, index = values.sigma[:, None], values.rho[:, None], rows["w"] @ values.gamma
        # Each side is the event sign u > -sign index.
        sides = (
            [(2 * rows["d"] - 1, index)] if "d" in rows else [(jnp.full_like(index, sign), index) for sign in (1, -1)]
        )
        sides += [(jnp.ones_like(index), rows[name] @ values.gamma) for name in ("w_low", "w_high") if name in rows]
        signs, indices = map(jnp.stack, zip(*sides, strict=True))
        means = jax.vmap(lambda sign, at: self.mean_above(latent, sigma, sign * rho, sign * at, rows))(signs, indices)
        gains, chances = means[:, 1] - means[:, 0], jnp.exp(log_ndtr(signs * indices))
        y0, y1 = self.mean(latent, sigma, rows)
        shares = (rows["d"], 1 - rows["d"]) if "d" in rows else chances
        effects = [average(y1 - y0, weight)]
        effects += [average(gains[0 if "d" in rows else arm], weight * shares[arm]) for arm in (0, 1)]
        if "w_low" in rows:
            effects.append(
                (gains[-1] * chances[-1] - gains[-2] * chances[-2]) @ weight / ((chances[-1] - chances[-2]) @ weight)
            )
        return jnp.stack(effects)

    def simulate(self, key: Array, parameters: Array, rows: Rows, partial: float = 0.0) -> Rows:
        latent_key, seen_key = jax.random.split(key)
        drawn = super().simulate(latent_key, parameters, rows, partial)
        y0, y1 = self.seen(seen_key, jnp.stack([drawn["y0"], drawn["y1"]]), rows)
        return drawn | {"y": jnp.where(drawn["d"] > 0, y1, y0), "y0": y0, "y1": y1}
