"""Starts for the search of the mixture's modes.

A cell that holds two types can be split in several ways. Each start places the compliers of such a cell:
where the moments put them, as the IV estimate does, or low, or high, or in a narrow band at its middle.

When a component has only a few rows, each way of allotting them can be a mode of its own. Importance weights cannot
show the modes that no start led to, so such a posterior always gets HMC moves too.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.scalars import DegreesOfFreedom
from jaxcausal_kernels.models.strata.layout import StrataLayout
from jaxcausal_kernels.special import ndtri, normal_log_pdf

PLACES = ((1.0, 0.0, 1.0), (0.0, -0.8, 0.5), (0.0, 0.8, 0.5), (0.0, 0.0, 0.4))
"""Of the compliers in a mixed cell: a multiple of the moments' shift, a further shift in sds, and their relative sd."""


def _places(layout: StrataLayout) -> np.ndarray:
    """(starts, other types, 3). The two mixed cells barely interact, so their places are crossed."""
    count = 4 if len(layout.others) == 1 else 3
    if layout.binary:
        # Without covariates the cells' frequencies determine every parameter.
        count = 1 if layout.columns == (1, 1) else count - 1
    return np.array(list(itertools.product(PLACES[:count], repeat=len(layout.others))))


def _shares(layout: StrataLayout, data: Arrays) -> Array:
    """The compliers' share and each other type's, from the cells' counts."""
    seen = [data.weight * (data.z != arm) for arm in layout.others]
    others = jnp.stack(
        [(w @ (data.d == arm) + 0.5) / (jnp.sum(w) + 1) for w, arm in zip(seen, layout.others, strict=True)]
    )
    shares = jnp.concatenate([jnp.maximum(1 - jnp.sum(others), 0.02)[None], others])
    return shares / jnp.sum(shares)


def starts(layout: StrataLayout, data: Arrays) -> Array:
    x, weight, others = data.x, data.weight, np.array(layout.others)
    shares, total = _shares(layout, data), jnp.sum(weight)
    one, pooled = x @ weight / total, x @ (weight * data.y) / total

    def regress(cell: Array) -> tuple[Array, Array]:
        """Least squares, with a fraction of a row from the pooled fit so that an empty cell has one too."""
        gram = (x * cell) @ x.T + 0.1 * jnp.eye(len(x), dtype=x.dtype)
        beta = jax.scipy.linalg.solve(gram, x @ (cell * data.y) + 0.1 * pooled, assume_a="pos")
        spare = jnp.maximum(jnp.sum(cell) - layout.covariates(data), 0)
        return beta, jnp.sqrt((cell @ (data.y - beta @ x) ** 2 + 0.1) / (spare + 0.1 + (spare < 1)))

    cells = [(data.d == arm) & (data.z == arm) for arm in (0, 1)]
    cells += [(data.d == arm) & (data.z != arm) for arm in layout.others]
    beta, sigma = jax.vmap(regress)(jnp.stack(cells) * weight)
    moment = jnp.clip((beta[others] - beta[2:]) @ one * shares[1:] / shares[0] / sigma[others], -2, 2)
    index = ndtri(shares[:1]) if len(others) == 1 else jnp.log(shares[1:] / shares[0])
    alpha = jnp.outer(index, data.w @ weight / total)

    def start(place: Array) -> Array:
        moved = beta.at[others].add(jnp.outer((place[:, 0] * moment + place[:, 1]) * sigma[others], one))
        if not layout.binary:
            nu = jnp.asarray(DegreesOfFreedom.usual, x.dtype)
            return layout.pack(
                data.replace(alpha=alpha, beta=moved, sigma=sigma.at[others].multiply(place[:, 2]), nu=nu)
            )
        mean = moved @ one
        probit = ndtri(jnp.clip(mean, 0.01, 0.99))
        slopes = (moved - jnp.outer(mean, one)) * jnp.minimum(jnp.exp(-normal_log_pdf(probit)), 5)[:, None]
        return layout.pack(data.replace(alpha=alpha, beta=jnp.outer(probit, one) + slopes))

    return jax.vmap(start)(jnp.asarray(_places(layout), x.dtype))
