"""An ordered outcome under selection. The defaults are the design of Li and Tobias's Table 1."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal.errors import check_choice, check_count, check_number
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.core.scalars import Cutpoints
from jaxcausal_kernels.models.selection import family

_PAPER_CUTS = [[0.318, 0.636, 0.953], [0.304, 0.609, 0.913]]


def ordered(
    key: Array,
    n: int = 5000,
    rho0: float = 0.7,
    rho1: float = 0.9,
    partial_correlation: float = -0.096374,
    instrument: float = 1.0,
    categories: int = 5,
    mean0: float = 0.477,
    mean1: float = 0.913,
    errors: str = "normal",
    nu: float = 5.0,
) -> Replicate:
    """With w standard normal, d = 1{instrument w + u > 0}, and y_d is the category of mean_d + e_d.

    The cutpoints are evenly spaced from 0 to 0.953 in arm 0 and to 0.913 in arm 1. `partial_correlation` is
    corr(e_0, e_1 | u); with the other defaults, corr(e_0, e_1) is 0.6. Effects are on the mean rank.
    """
    check_choice("errors", errors, ["normal", "t"])
    n, count, student = check_count("n", n, 10), check_count("categories", categories, 2), errors == "t"
    cuts = np.ravel(_PAPER_CUTS if count == 5 else [np.linspace(0, arm[-1], count - 1)[1:] for arm in _PAPER_CUTS])
    kernel = family.ordered_roy(
        (2, 1, 1), count, family.errors(student, check_number("nu", nu, 1) if student else None)
    )
    names = kernel.block("gaps", Cutpoints).names({"outcome": range(1, count + 1)})
    parameters = {
        "treatment[Intercept]": 0.0,
        "treatment[w]": check_number("instrument", instrument),
        "outcome0[Intercept]": check_number("mean0", mean0),
        "outcome1[Intercept]": check_number("mean1", mean1),
        **dict(zip(names, cuts.tolist(), strict=True)),
        "rho0": check_number("rho0", rho0, -1, 1),
        "rho1": check_number("rho1", rho1, -1, 1),
    }
    values, (instrument_key, error_key) = jnp.array(list(parameters.values())), jax.random.split(key)
    w = jnp.stack([jnp.ones(n), jax.random.normal(instrument_key, (n,))], axis=1)
    rows = {"w": w, "x0": w[:, :1], "x1": w[:, :1], "weight": jnp.ones(n)}
    rows = kernel.simulate(error_key, values, rows, check_number("partial_correlation", partial_correlation, -1, 1))
    ranks = {name: rows[source].astype(int) + 1 for name, source in {"y": "y", "y_0": "y0", "y_1": "y1"}.items()}
    return Replicate(
        ranks | {"d": rows["d"].astype(int), "w": w[:, 1]},
        dict(zip(("ATE", "ATT", "ATU"), kernel.effects(values, rows), strict=True)),
        {"model": "OrderedRoy", "outcome": "y ~ 1", "treatment": "d ~ w"},
        parameters | ({"nu": nu} if student else {}),
    )
