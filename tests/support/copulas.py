"""The copulas from their textbook formulas, in 200 digits or in NumPy, and tables drawn from them."""

import decimal
from decimal import Decimal

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats

SIGNS = {"": (1, 1), "90": (-1, 1), "180": (-1, -1), "270": (1, -1)}
DIGITS = decimal.Context(prec=200)


def parts(name):
    family = name.rstrip("0123456789")
    return family, *SIGNS[name.removeprefix(family)]


def theta_of(family, tau):
    """By Genest and MacKay's tau = 1 + 4 int g / g', for the generator g. The Gaussian's is its correlation."""
    if family == "gaussian":
        return np.sin(np.pi * tau / 2)
    ratio = {
        "frank": lambda t, a: -np.log(np.expm1(-a * t) / np.expm1(-a)) * -np.expm1(a * t) / a,
        "clayton": lambda t, a: (t ** (a + 1) - t) / a,
        "gumbel": lambda t, a: t * np.log(t) / a,
        "joe": lambda t, a: special.xlog1py(1 - (1 - t) ** a, -((1 - t) ** a)) / (a * (1 - t) ** (a - 1)),
    }[family]
    least = 1e-3 + (family in ("gumbel", "joe"))
    size = optimize.brentq(lambda a: 1 + 4 * integrate.quad(ratio, 0, 1, (a,))[0] - abs(tau), least, 20, xtol=1e-13)
    return np.sign(tau) * size if family == "frank" else size


def cdf(name, theta, u, v):
    """The copula, of Decimals."""
    family, sign_u, sign_v = parts(name)
    if sign_u < 0:
        return v - cdf(family + "270" * (sign_v < 0), theta, 1 - u, v)
    if sign_v < 0:
        return u - cdf(family, theta, u, 1 - v)
    if family == "frank":
        return -(1 + ((-theta * u).exp() - 1) * ((-theta * v).exp() - 1) / ((-theta).exp() - 1)).ln() / theta
    if family == "clayton":
        return (u**-theta + v**-theta - 1) ** (-1 / theta)
    if family == "gumbel":
        return (-(((-u.ln()) ** theta + (-v.ln()) ** theta) ** (1 / theta))).exp()
    first, second = (1 - u) ** theta, (1 - v) ** theta
    return 1 - (first + second - first * second) ** (1 / theta)


def exact_logs(name, theta, a, e):
    """The logs of Pr(U below, above a | e), and of the quadrants (below, above a) by (below, above e)."""
    with decimal.localcontext(DIGITS):
        tails = [Decimal(special.log_ndtr(-abs(x))).exp() for x in (a, e)]
        u, v = (tail if x < 0 else 1 - tail for tail, x in zip(tails, (a, e), strict=True))
        both, step = cdf(name, Decimal(theta), u, v), tails[1] / 10**90
        given = (cdf(name, Decimal(theta), u, v + step) - both) / step
        return np.log([float(each) for each in (given, 1 - given, both, u - both, v - both, 1 - u - v + both)])


def conditional(name, theta, a, e):
    """Pr(U <= a | E = e) in plain floats, which serves away from the tails."""
    family, sign_u, sign_e = parts(name)
    u, v = special.ndtr(sign_u * a), special.ndtr(sign_e * e)
    if family == "gaussian":
        return special.ndtr((a - theta * e) / np.sqrt(1 - theta**2))
    if family == "frank":
        found = np.exp(-theta * v) / (np.expm1(-theta) / np.expm1(-theta * u) + np.expm1(-theta * v))
    elif family == "clayton":
        found = v ** (-theta - 1) * (u**-theta + v**-theta - 1) ** (-1 / theta - 1)
    elif family == "gumbel":
        x, y = -special.log_ndtr(sign_u * a), -special.log_ndtr(sign_e * e)
        total = (x**theta + y**theta) ** (1 / theta)
        found = np.exp(y - total) * (y / total) ** (theta - 1)
    else:
        first, second = special.ndtr(-sign_u * a) ** theta, special.ndtr(-sign_e * e) ** theta
        found = (1 - first) * (1 + first * (1 / second - 1)) ** (1 / theta - 1)
    return found if sign_u > 0 else 1 - found


def partial_mean(name, theta, index):
    """E[e 1{u > -index}], by the trapezoid rule."""
    e = np.linspace(-8, 8, 3201)
    return (1 - conditional(name, theta, -np.asarray(index)[..., None], e)) @ (e * stats.norm.pdf(e)) * (e[1] - e[0])


def draw_u(name, theta, e, uniform):
    """Invert the law of u given e."""
    u = np.zeros_like(e)
    for step in 7 * 0.5 ** np.arange(1, 40):
        u += np.where(conditional(name, theta, u, e) > uniform, -step, step)
    return u


def table(copulas=("clayton90", "gumbel"), taus=(-0.3, 0.5), n=600, seed=0):
    """A Roy table, in which `seen` is the treated rows' outcome and `high` says whether that is above 3."""
    generator = np.random.default_rng(seed)
    x, z, u = generator.normal(size=(3, n))
    # Swapping the two errors swaps the rotations by 90 and 270 degrees.
    swapped = [name.replace("270", "90") if "270" in name else name.replace("90", "270") for name in copulas]
    e0, e1 = (
        draw_u(name, theta_of(parts(name)[0], tau), u, generator.random(n))
        for name, tau in zip(swapped, taus, strict=True)
    )
    d = 0.2 + 0.5 * x + z + u > 0
    y = np.where(d, 3 + 1.5 * x + 1.2 * e1, 2 + x + 0.8 * e0)
    seen = {"seen": np.where(d, y, np.nan), "high": np.where(d, y > 3, np.nan)}
    return pd.DataFrame({"y": y, "d": d.astype(int), "x": x, "z": z} | seen)


def row_loglik(copulas, values, frame):
    """Of a Roy model at (gamma, beta0, beta1, sigma0, sigma1, tau0, tau1)."""
    y, d, x, z = (frame[name].to_numpy() for name in "ydxz")
    values = np.asarray(values)
    e, index = (y - values[3 + 2 * d] - values[4 + 2 * d] * x) / values[7 + d], values[:3] @ [x**0, x, z]
    below = [
        conditional(name, theta_of(parts(name)[0], tau), -index, e)
        for name, tau in zip(copulas, values[9:], strict=True)
    ]
    return stats.norm.logpdf(e) - np.log(values[7 + d]) + np.log(np.where(d, 1 - below[1], below[0]))
