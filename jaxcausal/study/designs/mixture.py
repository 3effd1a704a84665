"""The Roy model with a second, hidden type of person."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal.errors import check_number
from jaxcausal.study.designs import Replicate
from jaxcausal.study.designs.roy import roy
from jaxcausal_kernels.models.selection import family


def mixture(
    key: Array,
    n: int = 1000,
    share: float = 0.35,
    separation: float = 3.0,
    extra_effect: float = 1.0,
    scale: float = 0.7,
    uptake: float = 0.3,
    rho0: float = 0.3,
    rho1: float = -0.5,
    instrument: float = 1.0,
    covariates: int = 2,
) -> Replicate:
    """The design "roy", except that a `share` of the rows, at most half, are of a second type.

    Their outcomes are `separation` higher, their effect `extra_effect` larger, their errors' sd is `scale`, and
    their treatment equation has the intercept `uptake`.
    """
    base_key, error_key = jax.random.split(key)
    base = roy(base_key, n, rho0, rho1, instrument, covariates)
    share, separation = check_number("share", share, 0, 0.5 + 1e-12), check_number("separation", separation)
    second = {
        **base.parameters,
        "treatment[Intercept]": check_number("uptake", uptake),
        "outcome0[Intercept]": separation,
        "outcome1[Intercept]": 1 + separation + check_number("extra_effect", extra_effect),
        **dict.fromkeys(("sigma0", "sigma1"), check_number("scale", scale, 0)),
    }
    types = enumerate((base.parameters, second), 1)
    parameters = {f"{name}[{label}]": value for label, each in types for name, value in each.items()}
    parameters |= {"weight[1]": 1 - share, "weight[2]": share}

    kernel = family.roy_mixture((covariates + 2, covariates + 1, covariates + 1), 2)
    values, names = jnp.array(list(parameters.values())), [*(f"x{j + 1}" for j in range(covariates)), "z"]
    w = jnp.column_stack([jnp.ones(n), *(base.columns[name] for name in names)])
    rows = kernel.simulate(error_key, values, {"w": w, "x0": w[:, :-1], "x1": w[:, :-1], "weight": jnp.ones(n)})
    drawn = {"y": rows["y"], "d": rows["d"].astype(int), "y_0": rows["y0"], "y_1": rows["y1"]}
    truth = dict(zip(base.truth, kernel.effects(values, rows), strict=True))
    return Replicate(base.columns | drawn | {"component": rows["component"] + 1}, truth, base.defaults, parameters)
