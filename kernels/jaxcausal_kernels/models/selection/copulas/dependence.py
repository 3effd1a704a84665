"""A copula as the dependence of a selection model."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Block
from jaxcausal_kernels.models.selection.copulas.blocks import Codes, Tau
from jaxcausal_kernels.models.selection.copulas.families import FAMILIES, Family, log_conditional, log_quadrant
from jaxcausal_kernels.models.selection.copulas.forms import COPULAS, Form, family_of
from jaxcausal_kernels.models.selection.copulas.kendall import theta_of
from jaxcausal_kernels.models.selection.copulas.means import means
from jaxcausal_kernels.models.selection.dependence import Dependence
from jaxcausal_kernels.models.selection.observations import Interval, Point, Side
from jaxcausal_kernels.special import log_ndtr, normal_log_pdf

WIDEST, HALVINGS = 12.0, 48
"""Of the bisection that draws an error."""


@dataclass(frozen=True)
class Copula(Dependence):
    """In arm d, u and e are standard normal and joined by a copula whose Kendall's tau is tau_d."""

    tau: Tau

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.tau, self.tau.copula

    def _by_row(self, at: Arrays, side: Side) -> tuple[Family, Array, Array, Array]:
        """Return each row's family and theta, and the signs of u and e that have that copula."""
        form, possible = Form.of(jnp, self.tau.copula.codes(at), self.tau.constrain(at)), self.tau.copula.possible
        theta = side.own(theta_of(form.place, form.strength))
        return Family(side.own(form.place), possible), theta, side.own(form.sign_u), side.own(form.sign_e)

    def log_given(self, at: Arrays, side: Side, point: Point) -> Array:
        family, theta, sign_u, sign_e = self._by_row(at, side)
        a, sign = -sign_u * side.predictor, sign_u * (1 - 2 * side.treated)
        chance = log_conditional(family, theta, a, sign_e * point.e, sign)
        return normal_log_pdf(point.e) + point.log_jacobian + chance

    def log_box(self, at: Arrays, side: Side, interval: Interval) -> Array:
        if interval.low is not None:
            raise NotImplementedError("A copula scores only intervals that are open on one side.")
        family, theta, sign_u, sign_e = self._by_row(at, side)
        a, sign_e = -sign_u * side.predictor, sign_e * interval.sign
        return log_quadrant(family, theta, a, sign_e * interval.high, sign_u * (1 - 2 * side.treated), sign_e)

    def log_margin(self, at: Arrays, side: Side) -> Array:
        return log_ndtr((2 * side.treated - 1) * side.predictor)

    def mean_given(self, values: Arrays, side: Side) -> Array:
        own = means(jnp, self.tau.copula.possible, values.copula[-1:], values.tau[-1:], jnp.ones(1))
        return own.on_side(side.predictor, side.treated)

    def at(self, values: Arrays) -> Arrays:
        known = Arrays(dict.fromkeys(self.tau.known, values.copula))
        return known.replace(tau=self.tau.unconstrain(values | known))

    def starts(self, nodes: Array, data: Arrays) -> tuple[Array, Arrays]:
        tau = jax.vmap(lambda node: self.tau.constrain(data.replace(tau=node)))(nodes)
        return jnp.sin(np.pi / 2 * tau), Arrays(tau=tau)

    def draw(self, key: Array, values: Arrays, count: int, partial: float | Array) -> tuple[Array, Array]:
        """Invert each arm's law of e given u. `partial` is the correlation of the normal scores that are inverted."""
        u, own0, own1 = jax.random.normal(key, (3, count), values.tau.dtype)
        scores = jnp.stack([own0, partial * own0 + (1 - partial**2) ** 0.5 * own1])
        form = Form.of(jnp, values.copula, values.tau)
        family, theta = Family(form.place[:, None], self.tau.copula.possible), theta_of(form.place, form.strength)
        sign_e, given = form.sign_e[:, None], form.sign_u[:, None] * u
        # Each score is matched in its nearer tail. The families are symmetric in their two arguments.
        tail = jnp.where(scores < 0, 1, -1)
        target = log_ndtr(tail * scores)

        def halve(step: Array, e: Array) -> Array:
            beyond = log_conditional(family, theta[:, None], sign_e * e, given, sign_e * tail) > target
            return e + jnp.where(beyond, -tail, tail) * WIDEST * 0.5 ** (step + 1).astype(e.dtype)

        return u, jax.lax.fori_loop(0, HALVINGS, halve, jnp.zeros_like(scores))


def copula(names: Sequence[str], common: bool = False, holdable: bool = False, binary: bool = False) -> Copula:
    """Return the dependence with these copulas, one for each arm. With `common`, both arms have the first.

    With `holdable` the rows say which copulas they are. A `binary` outcome's Gaussian copula is still compiled apart,
    since it costs more than all the others.
    """
    families = tuple(name for name in FAMILIES if name in map(family_of, names))
    if holdable and not (binary and "gaussian" in families):
        families = FAMILIES[binary:]
    arms = ("0", "1") if len(names) == 2 else ("",)
    fixed = None if holdable else tuple(map(COPULAS.index, names))
    codes = Codes("copula", tuple(f"copula{arm}" for arm in arms), fixed, holdable=holdable, possible=families)
    return Copula(Tau("tau", tuple(f"tau{arm}" for arm in arms), copula=codes.shared(common)).shared(common))
