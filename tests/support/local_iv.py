"""Tables for local IV, and the estimator written with NumPy and SciPy alone."""

import numpy as np
import pandas as pd
from scipy import integrate, interpolate, optimize, stats


def curve(v):
    return 1 - 2 * (v - 0.5) + 6 * ((v - 0.5) ** 2 - 1 / 12)


def people(rows=1500, seed=0, instrument=1.0, gain=curve):
    """The marginal effect is x / 2 + gain(v), and the errors are skewed."""
    rng = np.random.default_rng(seed)
    (x, z), v = rng.normal(size=(2, rows)), rng.random(rows)
    d = 1 * (v < stats.norm.cdf(0.2 + 0.5 * x + instrument * z))
    y = x - v + d * (x / 2 + gain(v)) + rng.exponential(size=rows)
    return pd.DataFrame({"y": y, "d": d, "x": x, "z": z, "g": np.arange(rows) % 30, "w": 1 + np.arange(rows) % 3})


def cells():
    """Four values of an instrument, in which each arm's mean lies exactly on a parabola in the resistance.

    Local IV and the approach of Brinch, Mogstad and Wiswall (2017), which fits each arm, must then agree.
    """
    rng, parts = np.random.default_rng(0), []
    for z, treated in enumerate([20, 35, 60, 90]):
        p = treated / 100
        means = 2 - (1 + p) / 2, 3 - 5 * p / 2 + 4 * p**2 / 3
        for d, count in enumerate([100 - treated, treated]):
            noise = rng.exponential(size=count)
            parts.append(pd.DataFrame({"y": means[d] + noise - noise.mean(), "d": d, "z": z}))
    return pd.concat(parts, ignore_index=True)


class Reference:
    """`y ~ x` and `d ~ x + z`. Its curve is a sum of B-splines or of Legendre polynomials, with its own level."""

    def __init__(self, frame, degree, weight):
        self.frame, self.weight = frame, np.asarray(weight, float)
        self.w = np.column_stack([np.ones(len(frame)), frame.x, frame.z])
        gamma = optimize.root(lambda at: self.weight @ self._probit_scores(at), np.zeros(3), tol=1e-13).x
        p = stats.norm.cdf(self.w @ gamma)
        if degree == "spline":
            mean = np.average(p, weights=self.weight)
            reach = 1.5 * np.sqrt(np.average((p - mean) ** 2, weights=self.weight))
            knots = np.linspace(max(mean - reach, p.min()), min(mean + reach, p.max()), 4)
            self.slopes = interpolate.CubicSpline(knots, np.eye(4), bc_type="natural")
            # A natural spline goes on as a line beyond its outer knots.
            for at, end in [(knots[0], 0.0), (knots[-1], 1.0)]:
                slope, height = self.slopes(at, 1), self.slopes(at) + self.slopes(at, 1) * min(end - at, 0)
                self.slopes.extend(np.array([0 * slope, 0 * slope, slope, height])[:, None], [end])
        else:
            powers = [
                np.polynomial.Legendre.basis(j, [0, 1]).convert(kind=np.polynomial.Polynomial).coef
                for j in range(degree + 1)
            ]
            table = np.array([np.pad(each, (0, degree + 1 - len(each)))[::-1] for each in powers]).T
            self.slopes = interpolate.PPoly(table[:, None], [0, 1])
        self.levels, root = self.slopes.antiderivative(), np.sqrt(self.weight)
        second = np.linalg.lstsq(self._regressors(gamma) * root[:, None], frame.y * root)[0]
        self.theta = np.r_[gamma, second]

    def _probit_scores(self, gamma):
        index = self.w @ gamma
        p = stats.norm.cdf(index)
        return self.w * ((self.frame.d.to_numpy() - p) * stats.norm.pdf(index) / (p * stats.norm.sf(index)))[:, None]

    def _regressors(self, gamma):
        p, x = stats.norm.cdf(self.w @ gamma), self.w[:, 1]
        return np.column_stack([x**0, x, x * p, self.levels(p)])

    def scores(self, theta):
        regressors = self._regressors(theta[:3])
        residual = self.frame.y.to_numpy() - regressors @ theta[3:]
        return np.column_stack([self._probit_scores(theta[:3]), regressors * residual[:, None]])

    def mte(self, theta, points):
        return np.average(self.frame.x, weights=self.weight) * theta[5] + self.slopes(points) @ theta[6:]

    def effect(self, theta, low, high, weight):
        """The mean gain of the people whose resistance is from `low` to `high`, by quadrature."""

        def gains(share):
            at = low + share * (high - low)
            return np.sum(weight * (high - low) * (self.w[:, 1] * theta[5] + self.slopes(at) @ theta[6:]))

        return integrate.fixed_quad(np.vectorize(gains), 0, 1, n=24)[0] / np.sum(weight * (high - low))

    def effects(self, theta):
        """ATE, ATT, ATU, the LATE of z from 0 to 1, and the PRTE of a rise in z by a half."""
        d, z, weight = self.frame.d.to_numpy(), self.w[:, 2], self.weight
        p, low, high, new = (stats.norm.cdf(self.w[:, :2] @ theta[:2] + theta[2] * at) for at in (z, 0, 1, z + 0.5))
        spans = [(0 * p, 1, weight), (0, p, weight * d / p), (p, 1, weight * (1 - d) / (1 - p))]
        return np.array([self.effect(theta, *span) for span in (*spans, (low, high, weight), (p, new, weight))])
