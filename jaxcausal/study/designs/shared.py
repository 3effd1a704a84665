"""The three simulations of Alam, Noh and Lee (2013)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal.errors import check_choice, check_count, check_number
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.models.shared.link import LOGIT, PROBIT
from jaxcausal_kernels.models.shared.structure import Mixing, draw_structure


def shared(
    key: Array, simulation: int = 1, n: int = 500, rho: float | None = None, phi: float = 1.5, sigma2: float = 0.75
) -> Replicate:
    """With standard normal covariates, u ~ N(0, sigma2) and noise e ~ N(0, phi):

        1     Pr(d = 1) = Phi(x1 + rho u)                          y = 2 + d + 1.5^d u + e
        2     Pr(d = 1) = Phi(-0.7 + 1.4 x1 - 0.9 x2 + rho u)      y = 1.8 - 1.6 x1 + 0.8 x2 + 1.9 d + u + e
        3     as 2, with the logistic cdf for Phi

    The paper's `rho` is -0.7 in the last two. It gives none for the first, where 0.7 is the default.
    """
    check_choice("simulation", simulation, [1, 2, 3])
    n, first, sd = check_count("n", n, 10), simulation == 1, np.sqrt(check_number("sigma2", sigma2, 0))
    rho = (0.7 if first else -0.7) if rho is None else check_number("rho", rho)
    gamma, beta, tau, omega = ([0, 1], [2, 0], 1.0, 1.5) if first else ([-0.7, 1.4, -0.9], [1.8, -1.6, 0.8], 1.9, 1.0)
    mixing = Mixing(jnp.array(check_number("phi", phi, 0)), sd * jnp.array([1, omega]), jnp.array(rho * sd))

    covariate_key, error_key = jax.random.split(key)
    x = jax.random.normal(covariate_key, (len(gamma) - 1, n))
    design = jnp.vstack([jnp.ones(n), x])
    shock, errors = draw_structure(LOGIT if simulation == 3 else PROBIT, error_key, mixing, n)
    treated = np.array(gamma) @ design + shock > 0
    y0, y1 = np.array(beta) @ design + errors + np.array([[0], [tau]])
    covariates = {f"x{j + 1}": column for j, column in enumerate(x)}
    terms = " + ".join(covariates)
    defaults: dict[str, Any] = {"model": "SharedEffect", "outcome": f"y ~ {terms}", "treatment": f"d ~ {terms}"}
    if first:
        defaults["SharedEffect"] = {"outcome": "y ~ 1", "omega": "free"}
    columns = {"y": jnp.where(treated, y1, y0), "d": treated.astype(int), **covariates, "y_0": y0, "y_1": y1}
    return Replicate(columns, {"ATE": jnp.array(tau)}, defaults)
