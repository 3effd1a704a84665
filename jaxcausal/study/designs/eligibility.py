"""Chib and Jacobi's (2008) general-confounder design."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal.errors import check_choice, check_number
from jaxcausal.study.designs import Replicate
from jaxcausal.study.designs.strata import trial
from jaxcausal_kernels.models.selection import family


def eligibility(
    key: Array,
    n: int = 500,
    rho0: float = 0.5,
    rho1: float | None = None,
    assigned: float = 0.5,
    errors: str = "t",
    nu: float = 10.0,
    sigma: float = 2.0,
) -> Replicate:
    """With x ~ N(2, 4): d = z 1{x - 1 + u > 0}, y_0 = 1 + 2 x + e_0 and y_1 = 2 + 3 x + e_1.

    `rho1` equals `rho0` unless it is given, as in all of the paper's designs.
    """
    check_choice("errors", errors, ["normal", "t"])
    student = check_number("nu", nu, 1) if errors == "t" else None
    parameters = {}
    for equation, pair in {"treatment": (-1.0, 1.0), "outcome0": (1.0, 2.0), "outcome1": (2.0, 3.0)}.items():
        parameters[f"{equation}[Intercept]"], parameters[f"{equation}[x]"] = pair
    parameters |= dict.fromkeys(("sigma0", "sigma1"), check_number("sigma", sigma, 0))
    parameters["rho0"] = check_number("rho0", rho0, -1, 1)
    parameters["rho1"] = rho0 if rho1 is None else check_number("rho1", rho1, -1, 1)
    kernel, values = (
        family.eligibility_roy((2, 2, 2), family.errors(errors == "t", student)),
        jnp.array(list(parameters.values())),
    )
    trial_key, outcome_key = jax.random.split(key)
    x, z = trial(trial_key, n, assigned)
    rows = kernel.simulate(outcome_key, values, {"w": x, "x0": x, "x1": x, "z": z, "weight": jnp.ones(n)})
    return Replicate(
        {"y": rows["y"], "d": rows["d"].astype(int), "z": z.astype(int), "x": x[:, 1]},
        dict(zip(("ATE", "ATT", "CACE"), kernel.effects(values, rows), strict=True)),
        {"model": "EligibilityRoy", "outcome": "y ~ x", "treatment": "d ~ x", "assignment": "z"},
        parameters | ({"nu": nu} if student else {}),
    )
