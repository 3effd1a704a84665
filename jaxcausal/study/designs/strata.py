"""Chib and Jacobi's (2008) type-confounder design, with always-takers if they are asked for."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxcausal.errors import check_choice, check_count, check_number
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.models.strata.layout import ALWAYS, NEVER
from jaxcausal_kernels.models.strata.model import Strata

_COEFFICIENTS = {"0": (1.0, 2.0), "1": (2.0, 3.0), "_never_taker": (-0.5, 1.0), "_always_taker": (4.0, 4.0)}


def trial(key: Array, n: int, assigned: float) -> tuple[Array, Array]:
    """The design (1, x) with x ~ N(2, 4), and an assignment that is independent of it."""
    covariate_key, assignment_key = jax.random.split(key)
    x = 2 + 2 * jax.random.normal(covariate_key, (check_count("n", n, 10),))
    z = jax.random.uniform(assignment_key, x.shape) < check_number("assigned", assigned, 0, 1)
    return jnp.column_stack([jnp.ones(n), x]), z.astype(x.dtype)


def strata(
    key: Array,
    n: int = 500,
    compliers: float = 0.5,
    always_takers: float = 0.0,
    assigned: float = 0.7,
    errors: str = "t",
    nu: float = 10.0,
    sigma: float = 2.0,
) -> Replicate:
    """The types have fixed shares, and y = a + b x + sigma e. The complier effect is 3 on average.

    (a, b) is (1, 2) for untreated compliers, (2, 3) for treated ones, (-0.5, 1) for never-takers and
    (4, 4) for always-takers, whom the paper does not have.
    """
    check_choice("errors", errors, ["normal", "t"])
    always = check_number("always_takers", always_takers, 0, 1) if always_takers else 0.0
    never = 1 - always - check_number("compliers", compliers, 0, 1 - always)
    student = check_number("nu", nu, 1) if errors == "t" else None
    kernel = Strata((1, 2), (NEVER, ALWAYS) if always else (NEVER,), errors, student, constant=True)
    parameters = {"treatment[Intercept]": ndtri(compliers)}
    if always:
        parameters = {"never_taker[Intercept]": np.log(never / compliers)}
        parameters["always_taker[Intercept]"] = np.log(always / compliers)
    suffixes = list(_COEFFICIENTS)[: kernel.components]
    for suffix in suffixes:
        parameters[f"outcome{suffix}[Intercept]"], parameters[f"outcome{suffix}[x]"] = _COEFFICIENTS[suffix]
    parameters |= {f"sigma{suffix}": check_number("sigma", sigma, 0) for suffix in suffixes}
    values, (trial_key, outcome_key) = jnp.array(list(parameters.values())), jax.random.split(key)
    x, z = trial(trial_key, n, assigned)
    rows = kernel.simulate(outcome_key, values, {"w": x[:, :1], "x": x, "z": z, "weight": jnp.ones(n)})
    types = ["never_taker", "always_taker"][: len(kernel.others)]
    return Replicate(
        {"y": rows["y"], "d": rows["d"].astype(int), "z": z.astype(int), "x": x[:, 1]},
        dict(zip(("CACE", "ITT", "share[complier]"), kernel.effects(values, rows), strict=False)),
        {"model": "PrincipalStrata", "outcome": "y ~ x", "treatment": "d ~ 1", "assignment": "z", "types": types},
        parameters | ({"nu": nu} if student else {}),
    )
