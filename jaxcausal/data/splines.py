"""The formula term `s(x, knots=15)`: a natural cubic spline in its values at the knots."""

import numbers
from typing import Any

import numpy as np

DEFAULT_KNOTS = 15
MOST_KNOTS = 200


def natural_basis(knots: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The weight of each knot's ordinate in f(x), as (rows, knots). Beyond the end knots f is linear."""
    from scipy.interpolate import CubicSpline  # slow to import

    span = knots[-1] - knots[0]
    unit, at = (knots - knots[0]) / span, (x - knots[0]) / span
    spline, inside = CubicSpline(unit, np.eye(len(knots)), bc_type="natural"), np.clip(at, 0, 1)
    return spline(inside) + (at - inside)[:, None] * spline(inside, 1)


def place_knots(x: np.ndarray, count: int, arm: np.ndarray | None = None) -> np.ndarray:
    """Equally spaced knots over the range that both arms reach, with the end ones moved out to cover all of x."""
    groups = [x] if arm is None else [x[arm == 0], x[arm == 1]]
    low, high = max(group.min() for group in groups), min(group.max() for group in groups)
    if low >= high:
        raise ValueError(
            f"the arms do not overlap in it (one ends at {high:g} and the other begins at {low:g}), "
            "so no effect can be told from its curve"
        )
    return np.r_[x.min(), np.linspace(low, high, count)[1:-1], x.max()]


def _fitted_knots(x: np.ndarray, knots: Any, arm: np.ndarray | None) -> np.ndarray:
    if isinstance(knots, numbers.Integral) and 3 <= int(knots) <= MOST_KNOTS:
        distinct = len(np.unique(x))
        if distinct < 3:
            raise ValueError(f"a spline needs three different values and there are {distinct}, so drop the s()")
        return place_knots(x, min(int(knots), distinct), arm)
    given = np.asarray(knots, dtype=np.float64)
    if given.ndim != 1 or not 3 <= len(given) <= MOST_KNOTS or not (np.diff(given) > 0).all():
        raise ValueError(f"knots={knots!r} must be a count from 3 to {MOST_KNOTS}, or as many rising positions")
    return given


def spline_columns(state: dict[str, Any], x: Any, knots: Any = None) -> dict[int, np.ndarray]:
    """The columns whose coefficients are f(knot m) - f(knot 1), for m from 2.

    `state` keeps the knots for new data. Beforehand it may hold a default `count` of them, and each row's `arm`
    to have them placed for overlap.
    """
    x = np.asarray(x, dtype=np.float64)
    if not np.isfinite(x).all():
        raise ValueError("its argument is not finite in every row")
    if "knots" not in state:
        count = state.pop("count", DEFAULT_KNOTS)
        state["knots"] = _fitted_knots(x, count if knots is None else knots, state.pop("arm", None))
    return dict(enumerate(natural_basis(np.asarray(state["knots"]), x).T[1:], 2))
