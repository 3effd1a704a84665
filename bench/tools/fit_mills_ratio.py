"""Fit the rational function in `jaxcausal_kernels.special.normal` and print its coefficients.

The normal hazard is a + 1 / (a + 2 / (a + k(a))). This fits k = P / Q on [0, inf) by linearised least
squares in relative error, dividing each round by the last round's Q (Sanathanan and Koerner, 1963).
"""

import mpmath as mp

DEGREE = 9  # of Q; P has one less, since k(a) ~ 3 / a
NODES = 80
ROUNDS = 5


def remainder(a: mp.mpf) -> mp.mpf:
    """Return k(a)."""
    hazard = mp.npdf(a) / mp.ncdf(-a)
    return 2 / (1 / (hazard - a) - a) - a


def main() -> None:
    """Print P and Q, highest power first, and the largest relative error of k at the nodes."""
    mp.mp.dps = 80
    points = [4 * mp.tan(mp.pi * (i + 0.5) / (2 * NODES)) ** 2 for i in range(NODES)]
    values = [remainder(a) for a in points]
    q = [mp.binomial(DEGREE, i) / 3 ** (DEGREE - i) for i in range(DEGREE + 1)]
    for _ in range(ROUNDS):
        rows, target = [], []
        for a, k in zip(points, values, strict=True):
            weight = 1 / mp.polyval(q, a)
            powers = [weight * a**i for i in reversed(range(DEGREE))]
            rows.append([power / k for power in powers] + [-a * power for power in powers])
            target.append(weight)
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(target))[0])
        p, q = solution[:DEGREE], [*solution[DEGREE:], 1]
    errors = (mp.polyval(p, a) / mp.polyval(q, a) / k - 1 for a, k in zip(points, values, strict=True))
    print(f"_NUMERATOR = {tuple(map(float, p))}")
    print(f"_DENOMINATOR = {tuple(map(float, q))}")
    print(f"# Largest relative error: {float(max(map(abs, errors))):.1e}")


if __name__ == "__main__":
    main()
