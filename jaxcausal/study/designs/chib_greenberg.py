"""Chib and Greenberg's simulation: three binary confounders, two continuous ones, and poor overlap."""

import jax.numpy as jnp
from jax import Array

from jaxcausal.errors import check_choice, check_count, check_number
from jaxcausal.study.designs import Replicate
from jaxcausal_kernels.models.unconfounded.model import EFFECTS, groups
from jaxcausal_kernels.random.uniform import open_uniform
from jaxcausal_kernels.special import t_cdf, t_quantile


def curves(w1: Array, w2: Array) -> tuple[tuple[Array, Array], ...]:
    """The two true curves of the treatment's equation, and those of each arm's."""
    return (
        (-50 * (w1 - 0.5) ** 4, jnp.sin(jnp.pi * w2 / 2) / (1 + 2 * w2**2)),
        (w1 + w1**5, jnp.sin(2 * jnp.pi * (1 - w2) ** 2)),
        (5 * w1 + 8 * w1**4, 1 / (w2 + 0.1) + 8 * jnp.exp(-400 * (w2 - 0.5) ** 2)),
    )


def chib_greenberg(
    key: Array, n: int = 2000, outcomes: str = "paper", scale: float = 0.5, units: float = 1.0
) -> Replicate:
    """The paper's treatment equation, with its outcomes or with `outcomes="linear"`.

    The errors are `scale` times t(7) and t(5); the paper prints no scale, and its marginal likelihoods imply
    about 0.5. Its g2 is read as sin(pi w / 2) / (1 + 2 w^2), which gives its counts of controls. `units`
    multiplies the outcome and the continuous confounders. The truth is the sample's mean-function effect.
    """
    check_choice("outcomes", outcomes, ["paper", "linear"])
    scale, units = check_number("scale", scale, 0), check_number("units", units, 0)
    uniform = open_uniform(key, (8, check_count("n", n, 50)), jnp.result_type(float))
    (l1, l2, l3), (w1, w2) = 1.0 * (uniform[:3] < jnp.array([[0.2], [0.4], [0.5]])), uniform[3:5]
    smooth, *arms = (first + second for first, second in curves(w1, w2))
    d = uniform[5] < t_cdf(-0.5 + 0.2 * l1 - 0.3 * l2 + 0.5 * l3 + smooth, 5.0)
    mean0, mean1 = 1 + 0.1 * l1 + 0.7 * l2 - 0.2 * l3, 1 - 0.1 * l1 + 0.5 * l2 - 0.6 * l3
    if outcomes == "paper":
        mean0, mean1 = mean0 + arms[0], mean1 + arms[1]
    else:
        mean0, mean1 = mean0 + w1 + w2, mean1 + 1 + 2 * w1 - w2
    y = jnp.where(d, mean1 + scale * t_quantile(uniform[7], 5.0), mean0 + scale * t_quantile(uniform[6], 7.0))
    shares, terms = groups(1.0 * d), "l1 + l2 + l3 + s(w1) + s(w2)"
    truth = dict(zip(EFFECTS, units * shares @ (mean1 - mean0) / shares.sum(axis=1), strict=True))
    return Replicate(
        {"y": units * y, "d": d.astype(int), "l1": l1, "l2": l2, "l3": l3, "w1": units * w1, "w2": units * w2},
        truth,
        {"model": "Unconfounded", "outcome": f"y ~ {terms}", "treatment": f"d ~ {terms}"},
        {f"ATE[{form}]": truth["ATE"] for form in ("propensity", "expectation", "predictive")},
    )
