"""Heckman's sample selection model with normal covariates and one normal instrument."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal.errors import check_choice, check_count, check_number
from jaxcausal.models.common import copulas
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.heckman import model


def heckman(
    key: Array,
    n: int = 500,
    rho: float = 0.5,
    instrument: float = 1.0,
    covariates: int = 2,
    errors: str = "normal",
    nu: float = 5.0,
    intercept: float = 0.0,
    sigma: float = 1.0,
    binary: bool = False,
    copula: str | None = None,
    tau: float | None = None,
) -> Replicate:
    """With z and each covariate standard normal, and s = (x1 + ... + xk) / sqrt(k):

        d     = 1{intercept + s / 2 + instrument z + u > 0}
        y_all = s + sigma e, or if `binary` 1{s + e > 0}

    The outcome `y` is `y_all` where d is 1, and is missing elsewhere. The errors are normal, or with `errors="t"`
    bivariate t on `nu` degrees of freedom. A `copula` joins normal errors with Kendall's `tau`, which is
    2 asin(rho) / pi unless given.
    """
    check_choice("errors", errors, ["normal", "t"])
    check_choice("binary", binary, [False, True])
    n, k, nu = check_count("n", n, 10), check_count("covariates", covariates, 0), check_number("nu", nu, 1)
    slopes, names = np.ones(k) / np.sqrt(max(k, 1)), [f"x{j + 1}" for j in range(k)]
    gamma = np.r_[check_number("intercept", intercept), slopes / 2, check_number("instrument", instrument)]
    terms, student = ["Intercept", *names], errors == "t"
    parameters = {
        **{f"selection[{term}]": value for term, value in zip([*terms, "z"], gamma, strict=True)},
        **{f"outcome[{term}]": value for term, value in zip(terms, np.r_[0, slopes], strict=True)},
        **({} if binary else {"sigma": check_number("sigma", sigma, 0)}),
        "rho": check_number("rho", rho, -1, 1),
    }
    law, parameters = copulas.for_design(copula, errors, parameters, tau=tau)
    kernel = model.heckman((k + 2, k + 1), law or model.one_arm(family.errors(student, nu)), binary)
    values = jnp.array(list(parameters.values()))

    covariate_key, error_key = jax.random.split(key)
    drawn = jax.random.normal(covariate_key, (k + 1, n))
    w = jnp.vstack([jnp.ones(n), drawn]).T
    rows = kernel.simulate(error_key, values, {"w": w, "x1": w[:, :-1], "weight": jnp.ones(n)})
    columns = {"y": jnp.where(rows["d"] > 0, rows["y"], jnp.nan), "d": rows["d"].astype(int), "y_all": rows["y1"]}
    return Replicate(
        columns | dict(zip([*names, "z"], drawn, strict=True)),
        dict(zip(model.EFFECTS, kernel.effects(values, rows), strict=True)),
        {
            "model": "Heckman",
            "outcome": f"y ~ {' + '.join(names) or 1}",
            "selection": f"d ~ {' + '.join([*names, 'z'])}",
        },
        parameters | ({"nu": nu} if student else {}),
    )
