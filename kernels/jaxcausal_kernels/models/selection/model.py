"""The one model behind the selection family."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays, Rows
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.core.coefficients import Coefficients, Equation
from jaxcausal_kernels.core.indexed import expand_indexed, split_indices
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.protocol import Expansion, Model
from jaxcausal_kernels.design.checks import deficient, instrument_checks
from jaxcausal_kernels.models.selection.dependence import Dependence, Elliptical
from jaxcausal_kernels.models.selection.observations import Side
from jaxcausal_kernels.models.selection.outcome import Outcome, arm_means
from jaxcausal_kernels.optimize.probit import fit_probit


def equations(columns: Sequence[int], padded: bool = False) -> tuple[Coefficients, Coefficients]:
    """Return the blocks `gamma` and `beta`, for the designs `w`, `x0` and `x1` with these numbers of columns."""
    arms = tuple(Equation(f"outcome{arm}", f"x{arm}", count) for arm, count in enumerate(columns[1:]))
    treatment = Equation("treatment", "w", columns[0])
    return Coefficients("gamma", (treatment,), padded=padded), Coefficients("beta", arms, padded=padded)


@dataclass(frozen=True)
class Selection(Model):
    """A treatment equation, an outcome in each arm, and the dependence between their errors.

    Its rows are `y` (the outcome), `d` (the treatment), `w` (the treatment design), `x0` and `x1` (each arm's design,
    on every row) and `weight`.
    """

    gamma: Coefficients
    outcome: Outcome
    dependence: Dependence

    rowwise = True

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.gamma, *self.outcome.blocks, *self.dependence.blocks

    @property
    def light(self) -> bool:
        return self.outcome.light and isinstance(self.dependence, Elliptical) and self.dependence.nu is None

    @property
    def free_rho(self) -> bool:
        """Whether the correlations are estimated."""
        return bool(self.dependence.blocks[0].size)

    def choosers(self, data: Arrays) -> Array:
        """Return the weight of each row in the treatment equation."""
        return data.weight

    def index(self, data: Arrays, linear: Array, barred: float = -1e9) -> Array:
        """Return each row's treatment index, from w'gamma. A row that cannot be treated has the index `barred`."""
        return linear

    def standardise(self, rows: Rows, scaling: Arrays) -> Arrays:
        data = super().standardise(rows, scaling)
        probit, information = fit_probit(data.w, data.d, self.choosers(data), self.gamma.mask(data))
        return data.replace(probit=probit, information=information) | self.outcome.arrange(data)

    def instrumented(self, data: Arrays) -> tuple[Array, ...]:
        """Return the covariates of each outcome equation that needs an instrument."""
        return self.outcome.covariates(data)

    def checks(self, data: Arrays) -> dict[str, Array]:
        beta, choosers = self.outcome.beta, self.choosers(data)
        flags = instrument_checks(data.w, self.instrumented(data), choosers, data.probit, data.information)
        # With the correlations known, no instrument is needed.
        mask = self.dependence.blocks[0].mask(data)
        needed = self.free_rho if mask is None else jnp.any(mask)
        flags |= {code: flags[code] & needed for code in ("no_instrument", "weak_instrument")}
        degenerate = deficient(self.outcome.designs(data)[0][: beta.size], data.weight, beta.mask(data))
        degenerate |= deficient(data.w, choosers, self.gamma.mask(data))
        return flags | self.outcome.checks(data) | {"degenerate": degenerate}

    def _linear(self, theta: Array) -> Array:
        """Return the coefficients of the designs, then the other coordinates. The logged ones serve two designs."""
        if not self.outcome.logged:
            return theta
        coefficients, logged, rest = jnp.split(theta, [self.coefficients, self.coefficients + self.outcome.logged])
        return jnp.concatenate([coefficients, jnp.exp(logged), jnp.exp(logged), rest])

    def _designs(self, data: Arrays) -> tuple[Array, ...]:
        return data.w, *self.outcome.designs(data)

    def indices(self, theta: Array, data: Arrays) -> tuple[list[Array], Array]:
        """Return each row's linear indices, and the coordinates that enter none of them."""
        return split_indices(self._linear(theta), self._designs(data))

    def situation(self, data: Arrays, indices: Sequence[Array], rest: Array) -> tuple[Arrays, Side]:
        """Return the coordinates `rest` by block, and the side on which each row's u lies."""
        return self.coordinates(rest, data, self.size - rest.size), Side(self.index(data, indices[0]), data.d)

    def row_density(self, data: Arrays, indices: Sequence[Array], rest: Array) -> Array:
        """Return each row's log likelihood."""
        at, side = self.situation(data, indices, rest)
        return self.dependence.score(at, side, self.outcome.observe(at, data, side, indices[1:]))

    def log_likelihood(self, theta: Array, data: Arrays) -> Array:
        return self.row_density(data, *self.indices(theta, data))

    def expand_likelihood(self, theta: Array, data: Arrays, held: tuple[int, ...] = ()) -> Expansion:
        """Expand in the coefficients of the indices, and carry the result to the logarithms of the logged ones."""
        logged, density = self.coefficients + np.arange(self.outcome.logged), functools.partial(self.row_density, data)
        moved = [each + logged.size for each in held]
        found = expand_indexed(density, self._linear(theta), self._designs(data), data.weight, moved)
        if not logged.size:
            return found
        is_logged, end = np.isin(np.arange(self.size), logged), logged[-1] + 1
        copies = np.eye(self.size, dtype=theta.dtype)[np.r_[:end, logged, end : self.size]]
        jacobian = copies * jnp.exp(jnp.where(is_logged, theta, 0))
        gradient = found.gradient @ jacobian
        return Expansion(found.value, gradient, jacobian.T @ found.hessian @ jacobian + jnp.diag(gradient * is_logged))

    def starts(self, data: Arrays, nodes: Array) -> Array:
        starter = self.outcome.starter(data, self.index(data, data.probit @ data.w, barred=-30))

        def start(rho: Array, values: Arrays) -> Array:
            return self.pack(data | values | starter(rho) | {"gamma": data.probit})

        return jax.vmap(start)(*self.dependence.starts(nodes, data))

    def prior_keys(self, key: Array, attempt: Array | int, prior: Prior) -> dict[str, Array]:
        fixed = self.outcome.prior_keys(key, attempt, prior)
        return super().prior_keys(jax.random.fold_in(key, 2**16), attempt, prior) | fixed

    def effects(self, parameters: Array, rows: Rows) -> Array:
        return self.outcome.effects(self, parameters, rows)

    def means(self, parameters: Array, rows: Rows) -> Array:
        """Return the mean of each arm's latent outcome, as (2, rows)."""
        return arm_means(self, self.read(parameters), rows)

    def simulate(self, key: Array, parameters: Array, rows: Rows, partial: float = 0.0) -> Rows:
        """Return the rows with `d`, `y` and both potential outcomes `y0` and `y1` drawn afresh.

        `partial` is the correlation of the outcomes' errors given the selection error, which no data identify.
        """
        values = self.read(parameters)
        u, errors = self.dependence.draw(key, values, len(rows["w"]), partial)
        y0, y1 = self.outcome.realise(values, self.means(parameters, rows), errors)
        treated = rows["w"] @ values.gamma + u > 0
        return rows | {"d": treated.astype(y0.dtype), "y": jnp.where(treated, y1, y0), "y0": y0, "y1": y1}
