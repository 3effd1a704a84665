"""Selection on gains with errors that are far from jointly normal."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxcausal.errors import check_count, check_number
from jaxcausal.study.designs import Replicate


def local_iv(
    key: Array,
    n: int = 2000,
    instrument: float = 1.0,
    covariates: int = 2,
    effect: float = 1.0,
    slope: float = -2.0,
    curvature: float = 6.0,
) -> Replicate:
    """With z and each covariate standard normal, s = (x1 + ... + xk) / sqrt(k), and a uniform resistance v:

        d   = 1{v < Phi(s / 2 + instrument z)}
        y_0 = s + (1/2 - v) + e_0
        y_1 = effect + 1.5 s + (1/2 - v) + slope (v - 1/2) + curvature ((v - 1/2)^2 - 1/12) + e_1

    Each e is exponential less its mean of 1. The marginal effect is a parabola, which no Roy model has.
    """
    n, k = check_count("n", n, 10), check_count("covariates", covariates, 0)
    given = {"instrument": instrument, "effect": effect, "slope": slope, "curvature": curvature}
    instrument, effect, slope, curvature = (check_number(name, value) for name, value in given.items())
    covariate_key, error_key = jax.random.split(key)
    drawn, names = jax.random.normal(covariate_key, (k + 1, n)), [f"x{j + 1}" for j in range(k)]
    s, uniform = jnp.sum(drawn[:-1], axis=0) / max(k, 1) ** 0.5, jax.random.uniform(error_key, (3, n))
    propensity, v, (e0, e1) = ndtr(s / 2 + instrument * drawn[-1]), uniform[0] - 0.5, -jnp.log1p(-uniform[1:]) - 1
    d, gain = uniform[0] < propensity, effect + s / 2
    y0, y1 = s - v + e0, s - v + gain + slope * v + curvature * (v**2 - 1 / 12) + e1

    # The mean of the curve from 0 to the propensity is (1 - propensity) times this, and beyond it -propensity times.
    sorting = -slope / 2 - curvature * (2 * propensity - 1) / 6
    treated, untreated = gain + (1 - propensity) * sorting, gain - propensity * sorting
    return Replicate(
        {"y": jnp.where(d, y1, y0), "d": d.astype(int), **dict(zip([*names, "z"], drawn, strict=True))}
        | {"y_0": y0, "y_1": y1},
        {"ATE": jnp.mean(gain), "ATT": jnp.mean(treated, where=d), "ATU": jnp.mean(untreated, where=~d)},
        {
            "model": "LocalIV",
            "outcome": f"y ~ {' + '.join(names) or 1}",
            "treatment": f"d ~ {' + '.join([*names, 'z'])}",
        },
        {"mte[p]": slope - curvature, "mte[p^2]": curvature},
    )
