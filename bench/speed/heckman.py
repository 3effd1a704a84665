"""`Heckman` on Mroz's data: its default sampler beside NumPyro's NUTS, and its fit beside StatsPAI's.

    python -m bench.speed.heckman [heckman] [heckman_binary] [heckman_t] [fits] [--all-cores]

NUTS runs on the same posterior, written by hand as its users would, with none of our kernels. The fits' peer is timed
if it is installed (`pip install statspai`).
"""

from bench.speed import harness  # isort: skip

import functools
import importlib
import importlib.util
import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.special import betainc, log_ndtr, ndtr
from jax.scipy.stats import norm, t

import jaxcausal as jc

X = ["educ", "exper", "expersq"]
W = [*X, "nwifeinc", "age", "kidslt6", "kidsge6"]
NU = 5.0
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(12)


def mroz() -> pd.DataFrame:
    table = jc.datasets.load("mroz")
    return table.assign(high=(table["wage"] > 4).astype(float).where(table["inlf"] == 1))


def specified(y: str, x: list[str] = X, d: str = "inlf", w: list[str] = W, **options: Any) -> jc.Heckman:
    return jc.Heckman(f"{y} ~ {' + '.join(x)}", f"{d} ~ {' + '.join(w)}", **options)


def t_log_cdf(x: Array, nu: float) -> Array:
    tail = betainc(nu / 2, 0.5, nu / (nu + x**2)) / 2
    return jnp.log(jnp.where(x < 0, tail, 1 - tail))


class HandWritten:
    """Theta is (gamma, beta, log sigma, atanh rho) on whitened designs. A binary outcome has no sigma."""

    def __init__(self, model: jc.Heckman, frame: pd.DataFrame) -> None:
        arrays = model.design(frame).arrays
        seen, self.student = arrays["d"] > 0, model.errors == "t"
        w, x, y = arrays["w"], arrays["x1"][seen], arrays["y"][seen]
        self.to_gamma, self.to_beta = (np.linalg.inv(np.linalg.cholesky(m.T @ m / len(m))).T for m in (w, x))
        self.w0, self.w1, self.x = w[~seen] @ self.to_gamma, w[seen] @ self.to_gamma, x @ self.to_beta
        self.binary = len(np.unique(y)) == 2
        self.centre, self.scale = (0, 1) if self.binary else (y.mean(), y.std())
        self.y = (y - self.centre) / self.scale
        self.cuts = np.cumsum([w.shape[1], x.shape[1], not self.binary])
        self.start = np.zeros(self.cuts[-1] + 1)

    def __call__(self, theta: Array) -> Array:
        gamma, beta, log_sigma, z = jnp.split(theta, self.cuts)
        index, mean = self.w1 @ gamma, self.x @ beta
        if self.binary:
            # Drezner and Wesolowsky's integral over the correlation, with the 12 points that Genz uses up to 0.75.
            sign, angle = 2 * self.y - 1, jnp.arcsin(jnp.tanh(z))
            sine = jnp.sin(angle * (POINTS[:, None] + 1) / 2)
            terms = jnp.exp((mean * index * sine - (mean**2 + index**2) / 2) / (1 - sine**2))
            chance = ndtr(sign * mean) * ndtr(index) + sign * angle * (WEIGHTS @ terms) / (4 * np.pi)
            seen = jnp.log(jnp.maximum(chance, 1e-300))
        else:
            e = (self.y - mean) * jnp.exp(-log_sigma)
            margin = index * jnp.cosh(z) + e * jnp.sinh(z)
            if self.student:
                seen = t.logpdf(e, NU) + t_log_cdf(margin * jnp.sqrt((NU + 1) / (NU + e**2)), NU + 1) - log_sigma
            else:
                seen = log_ndtr(margin) - e**2 / 2 - log_sigma
        unseen = t_log_cdf(-self.w0 @ gamma, NU) if self.student else log_ndtr(-self.w0 @ gamma)
        prior = jnp.sum(norm.logpdf(theta[: self.cuts[1]], 0, 2.5)) + jnp.sum(norm.logpdf(log_sigma, 0, 2))
        return jnp.sum(seen) + jnp.sum(unseen) + prior - 4 * jnp.sum(jnp.log(jnp.cosh(z)))

    def parameters(self, theta: np.ndarray) -> np.ndarray:
        """Draws in the user's units, in the order of `summary()`."""
        gamma, beta, log_sigma, z = np.split(theta, self.cuts, axis=-1)
        beta = self.scale * beta @ self.to_beta.T + self.centre * np.eye(len(self.to_beta))[0]
        return np.concatenate([gamma @ self.to_gamma.T, beta, self.scale * np.exp(log_sigma), np.tanh(z)], axis=-1)


def race(y: str, chains: int = 4, **options: Any) -> harness.Race:
    """The race of one model. It fails if the two samplers disagree about the posterior."""
    model, frame, last = specified(y, **options), mroz(), {}
    hand = HandWritten(model, frame)

    def ours(seed: int) -> np.ndarray:
        last["ours"] = model.sample(frame, seed=seed, shapes="exact").values
        return last["ours"]

    def theirs(theta: np.ndarray) -> np.ndarray:
        last["theirs"] = hand.parameters(theta)
        return last["theirs"]

    speeds = harness.measure(ours, 9), harness.measure(harness.numpyro_nuts(hand, hand.start, chains), 1, theirs)
    gap = (last["ours"].mean(axis=(0, 1)) - last["theirs"].mean(axis=(0, 1))) / last["ours"].std(axis=(0, 1))
    assert np.abs(gap).max() < 4.5 * np.sqrt(sum(1 / speed.ess for speed in speeds)), gap
    return harness.Race(model, frame, *speeds)


RACES = {
    "heckman": functools.partial(race, "lwage"),
    "heckman_binary": functools.partial(race, "high"),
    # JAX's incomplete beta function is slow, and has no derivative in nu.
    "heckman_t": functools.partial(race, "lwage", chains=1, errors="t", nu=NU),
}


def seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """The median time of a call, after a first one."""
    times = []
    for _ in range(1 + repeats):
        begin = harness.clock()
        call()
        times.append(harness.clock() - begin)
    return float(np.median(times[1:]))


def fits() -> None:
    """Time the plain call of `fit`, in its shape class, beside the peer's."""
    peer = importlib.import_module("statspai") if importlib.util.find_spec("statspai") else None
    card, x = jc.datasets.load("card"), ["age", "black", "south", "smsa"]
    card["lwage"] = card["lwage"].where(card["college"] == 1)
    cases = {
        "Mroz, ml": (mroz(), ("lwage", X, "inlf", W), "ml"),
        "Card's college wages, ml": (card, ("lwage", x, "college", [*x, "nearc4"]), "ml"),
        "Mroz, binary": (mroz(), ("high", X, "inlf", W), "ml"),
        "Mroz, twostep": (mroz(), ("lwage", X, "inlf", W), "twostep"),
    }
    for name, (frame, columns, method) in cases.items():
        ours = seconds(functools.partial(specified(*columns).fit, frame, method))
        line = f"  {name:26} {ours:7.3f} s"
        if peer is not None:
            call = peer.heckprobit if columns[0] == "high" else functools.partial(peer.heckman, method=method)
            theirs = seconds(functools.partial(call, frame, *columns), 2)
            line += f"   StatsPAI {theirs:7.3f} s   ratio {theirs / ours:.1f}x"
        print(line, flush=True)


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    print(harness.setting())
    for name in harness.chosen([*RACES, "fits"]):
        print(name)
        if name == "fits":
            fits()
            continue
        _, _, ours, peer = RACES[name]()
        print(f"  jaxcausal {ours}\n  NUTS      {peer}  ratio {ours.rate / peer.rate:.1f}x", flush=True)


if __name__ == "__main__":
    main()
