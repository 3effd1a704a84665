"""The copulas' default sampler beside NumPyro's NUTS, on the same posterior written by hand as its users would.

python -m bench.speed.copulas [CASE ...] [--all-cores]
"""

from bench.speed import harness  # isort: skip

import functools
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.special import ndtr
from jax.scipy.stats import norm

import jaxcausal as jc
from tests.support import copulas as textbook

X = "educ + exper + expersq"
W = f"{X} + nwifeinc + age + kidslt6 + kidsge6"
FRANK_TAUS = np.linspace(0.01, 0.8, 80)


def clayton(u: Array, v: Array, tau: Array) -> tuple[Array, Array]:
    """The copula, and its derivative in v."""
    theta = 2 * tau / (1 - tau)
    total = u**-theta + v**-theta - 1
    return total ** (-1 / theta), v ** (-theta - 1) * total ** (-1 / theta - 1)


def gumbel(u: Array, v: Array, tau: Array) -> tuple[Array, Array]:
    theta, x, y = 1 / (1 - tau), -jnp.log(u), -jnp.log(v)
    total = (x**theta + y**theta) ** (1 / theta)
    return jnp.exp(-total), jnp.exp(y - total) * (y / total) ** (theta - 1)


@functools.cache
def frank_polynomial() -> np.ndarray:
    """Frank's theta has no closed form in tau, so a user would fit a curve to it."""
    thetas = np.array([textbook.theta_of("frank", tau) for tau in FRANK_TAUS])
    return np.polyfit(FRANK_TAUS**2, thetas * (1 - FRANK_TAUS**2) / FRANK_TAUS, 5)


def frank(u: Array, v: Array, tau: Array) -> tuple[Array, Array]:
    theta = tau * jnp.polyval(frank_polynomial(), tau**2) / (1 - tau**2)
    first, second, whole = jnp.expm1(-theta * u), jnp.expm1(-theta * v), jnp.expm1(-theta)
    return -jnp.log1p(first * second / whole) / theta, (1 + second) * first / (whole + first * second)


def cdf(x: Array) -> Array:
    return jnp.clip(ndtr(x), 1e-15, 1 - 1e-15)


class HandWritten:
    """Theta is gamma, each arm's beta and log sigma, and each tau's logit or atanh. The designs are whitened."""

    def __init__(self, model: jc.Roy | jc.Heckman, frame: pd.DataFrame, name: str) -> None:
        arrays, self.name = model.design(frame).arrays, name
        self.arms = (0, 1) if isinstance(model, jc.Roy) else (1,)
        seen = np.isin(arrays["d"], self.arms)
        w, x, y = arrays["w"], arrays["x1"], arrays["y"]
        self.to_gamma, self.to_beta = (np.linalg.inv(np.linalg.cholesky(m.T @ m / len(m))).T for m in (w, x[seen]))
        self.binary = len(np.unique(y[seen])) == 2
        self.centre, self.scale = (0, 1) if self.binary else (y[seen].mean(), y[seen].std())
        whole = w @ self.to_gamma, x @ self.to_beta, (y - self.centre) / self.scale
        self.rows = [[each[arrays["d"] == arm] for each in whole] for arm in (0, 1)]
        count = len(self.arms)
        self.cuts = np.cumsum([w.shape[1], count * x.shape[1], count * (not self.binary)])
        self.start = np.r_[np.zeros(self.cuts[-1]), np.full(count, 0.2)]

    def tau(self, z: Array) -> Array:
        return jnp.tanh(z) if self.name == "frank" else 1 / (1 + jnp.exp(-z))

    def __call__(self, theta: Array) -> Array:
        gamma, beta, log_sigma, z = jnp.split(theta, self.cuts)
        tau, copula = self.tau(z), {"frank": frank, "clayton": clayton, "gumbel": gumbel}[self.name]
        total = jnp.sum(norm.logpdf(theta[: self.cuts[1]], 0, 2.5)) + jnp.sum(norm.logpdf(log_sigma, 0, 2))
        total += jnp.sum(3.5 * jnp.log(1 - tau**2) + jnp.log(1 - tau**2 if self.name == "frank" else tau * (1 - tau)))
        if len(self.arms) == 1:
            total += jnp.sum(norm.logcdf(-self.rows[0][0] @ gamma))
        for k, (arm, slopes) in enumerate(zip(self.arms, beta.reshape(len(self.arms), -1), strict=True)):
            w, x, y = self.rows[arm]
            u = cdf(-w @ gamma)
            if self.binary:
                v = cdf(-x @ slopes)
                failure = v - copula(u, v, tau[k])[0]
                chance = jnp.where(y > 0, 1 - u - failure, failure)
            else:
                e = (y - x @ slopes) * jnp.exp(-log_sigma[k])
                below = copula(u, cdf(e), tau[k])[1]
                chance, total = 1 - below if arm else below, total - jnp.sum(e**2 / 2 + log_sigma[k])
            total += jnp.sum(jnp.log(jnp.maximum(chance, 1e-300)))
        return total

    def parameters(self, theta: np.ndarray) -> np.ndarray:
        """Draws in the user's units, in the order of `summary()`."""
        gamma, beta, log_sigma, z = np.split(theta, self.cuts, axis=-1)
        intercept = self.centre * np.eye(len(self.to_beta))[0]
        betas = [self.scale * each @ self.to_beta.T + intercept for each in np.split(beta, len(self.arms), axis=-1)]
        return np.concatenate([gamma @ self.to_gamma.T, *betas, self.scale * np.exp(log_sigma), self.tau(z)], axis=-1)


def race(name: str, y: str | None = None) -> harness.Race:
    """Race `Heckman` on an outcome of Mroz's, or else `Roy`. It fails if the samplers disagree about the posterior."""
    model: jc.Roy | jc.Heckman
    if y is None:
        model, frame = jc.Roy("y ~ x", "d ~ x + z", copula=name), textbook.table([name] * 2, (0.3, 0.5), 2000)
    else:
        model, frame = jc.Heckman(f"{y} ~ {X}", f"inlf ~ {W}", copula=name), jc.datasets.load("mroz")
        frame["high"] = (frame["wage"] > 4).astype(float).where(frame["inlf"] == 1)
    hand, last = HandWritten(model, frame, name), {}

    def ours(seed: int) -> np.ndarray:
        last["ours"] = model.sample(frame, seed=seed, shapes="exact").values
        return last["ours"]

    def theirs(theta: np.ndarray) -> np.ndarray:
        last["theirs"] = hand.parameters(theta)
        return last["theirs"]

    speeds = harness.measure(ours, 5), harness.measure(harness.numpyro_nuts(hand, hand.start), 1, theirs)
    gap = (last["ours"].mean(axis=(0, 1)) - last["theirs"].mean(axis=(0, 1))) / last["ours"].std(axis=(0, 1))
    assert np.abs(gap).max() < 4.5 * np.sqrt(sum(1 / speed.ess for speed in speeds)), gap
    return harness.Race(model, frame, *speeds)


RACES = {
    "copula_roy_gumbel": functools.partial(race, "gumbel"),
    "copula_heckman_frank": functools.partial(race, "frank", "lwage"),
    "copula_heckman_binary": functools.partial(race, "clayton", "high"),
}


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in harness.chosen(RACES):
        _, _, ours, peer = RACES[name]()
        print(f"{name}\n  jaxcausal {ours}\n  NUTS      {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)


if __name__ == "__main__":
    main()
