"""The Roy model with normal covariates and one normal instrument."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal.errors import check_choice, check_count, check_number
from jaxcausal.models.common import copulas
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.models.selection import family


def roy(
    key: Array,
    n: int = 500,
    rho0: float = 0.3,
    rho1: float = -0.5,
    instrument: float = 1.0,
    covariates: int = 2,
    errors: str = "normal",
    nu: float = 5.0,
    effect: float = 1.0,
    heterogeneity: float = 0.5,
    intercept: float = 0.0,
    sigma0: float = 1.0,
    sigma1: float = 1.0,
    copula: str | Sequence[str] | None = None,
    tau0: float | None = None,
    tau1: float | None = None,
) -> Replicate:
    """With z and each covariate standard normal, and s = (x1 + ... + xk) / sqrt(k):

        d   = 1{intercept + s / 2 + instrument z + u > 0}
        y_0 = s + e_0
        y_1 = effect + (1 + heterogeneity) s + e_1

    The errors are normal, or with `errors="t"` multivariate t on `nu` degrees of freedom. A `copula`, or one for
    each arm, joins normal errors with Kendall's `tau0` and `tau1`, which are 2 asin(rho) / pi unless given.
    """
    check_choice("errors", errors, ["normal", "t"])
    n, k, nu = check_count("n", n, 10), check_count("covariates", covariates, 0), check_number("nu", nu, 1)
    slopes, names = np.ones(k) / np.sqrt(max(k, 1)), [f"x{j + 1}" for j in range(k)]
    gamma = np.r_[check_number("intercept", intercept), slopes / 2, check_number("instrument", instrument)]
    beta0 = np.r_[0, slopes]
    beta1 = np.r_[check_number("effect", effect), (1 + check_number("heterogeneity", heterogeneity)) * slopes]
    terms = ["Intercept", *names]
    parameters = {
        **{f"treatment[{term}]": value for term, value in zip([*terms, "z"], gamma, strict=True)},
        **{f"outcome0[{term}]": value for term, value in zip(terms, beta0, strict=True)},
        **{f"outcome1[{term}]": value for term, value in zip(terms, beta1, strict=True)},
        "sigma0": check_number("sigma0", sigma0, 0),
        "sigma1": check_number("sigma1", sigma1, 0),
        "rho0": check_number("rho0", rho0, -1, 1),
        "rho1": check_number("rho1", rho1, -1, 1),
    }
    student = errors == "t"
    law, parameters = copulas.for_design(copula, errors, parameters, tau0=tau0, tau1=tau1)
    kernel = family.roy((k + 2, k + 1, k + 1), law or family.errors(student, nu))
    values = jnp.array(list(parameters.values()))

    covariate_key, error_key = jax.random.split(key)
    drawn = jax.random.normal(covariate_key, (k + 1, n))
    w = jnp.vstack([jnp.ones(n), drawn]).T
    rows = kernel.simulate(error_key, values, {"w": w, "x0": w[:, :-1], "x1": w[:, :-1], "weight": jnp.ones(n)})
    columns = {"y": rows["y"], "d": rows["d"].astype(int), **dict(zip([*names, "z"], drawn, strict=True))}
    return Replicate(
        columns | {"y_0": rows["y0"], "y_1": rows["y1"]},
        dict(zip(("ATE", "ATT", "ATU"), kernel.effects(values, rows), strict=True)),
        {"model": "Roy", "outcome": f"y ~ {' + '.join(names) or 1}", "treatment": f"d ~ {' + '.join([*names, 'z'])}"},
        parameters | ({"nu": nu} if student else {}),
    )
