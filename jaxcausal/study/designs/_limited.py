"""Designs whose latent outcome is that of the design "roy"."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.core.arrays import Rows
from jaxcausal_kernels.models.selection.limited.model import Limited


def limited(
    member: Callable[[Sequence[int]], Limited], key: Array, latent: Replicate, more: Rows, options: Mapping[str, Any]
) -> Replicate:
    """The replicate that this member of the selection family makes of a `latent` one. Its kernel needs `more` rows."""
    columns, d = latent.columns, latent.columns["d"]
    terms = [column for name, column in columns.items() if name.startswith("x")]
    w = jnp.column_stack([jnp.ones(len(d)), *terms, columns["z"]])
    rows = {"w": w, "x0": w[:, :-1], "x1": w[:, :-1], "d": d.astype(w.dtype), "weight": w[:, 0]} | more
    kernel = member([rows[name].shape[1] for name in ("w", "x0", "x1")])
    # The latent design has split the key in two, so a third key is unused.
    y0, y1 = kernel.seen(jax.random.fold_in(key, 2), jnp.stack([columns["y_0"], columns["y_1"]]), rows)
    effects = kernel.effects(jnp.array(list(latent.parameters.values())), rows)
    return Replicate(
        columns | {"y": jnp.where(d > 0, y1, y0), "y_0": y0, "y_1": y1},
        dict(zip(latent.truth, effects, strict=True)),
        {**latent.defaults, **options},
        latent.parameters,
    )
