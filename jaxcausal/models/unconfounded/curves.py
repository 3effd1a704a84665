"""The fitted splines, and the effect along a covariate."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.data.splines import natural_basis
from jaxcausal.data.types import Data
from jaxcausal.errors import SpecError, suggestion
from jaxcausal.models.unconfounded.terms import EQUATIONS, splines
from jaxcausal.results.estimand import Estimand
from jaxcausal.runtime.batches import pad
from jaxcausal_kernels.models.unconfounded import effects

CURVE_POINTS = 101
EFFECT_POINTS = 25


def curves(design: Design, names: tuple[str, ...]) -> Estimand:
    """Each spline over its range, centred to average 0 over the rows."""
    blocks, labels = [], []
    for name, equation in EQUATIONS.items():
        coding = design.codings[name]
        for spline in splines(coding):
            x = np.linspace(spline.knots[0], spline.knots[-1], CURVE_POINTS)
            mean = np.average(design.arrays[name][:, spline.columns], 0, design.arrays["weight"])
            block = np.zeros((len(x), len(names)))
            positions = [names.index(f"{equation}[{column}]") for column in coding.columns[spline.columns]]
            block[:, positions] = natural_basis(spline.knots, x)[:, 1:] - mean
            blocks.append(block)
            labels += [(equation, spline.variable, point) for point in x]
    if not blocks:
        raise SpecError("This model has no curves. Write a term as s(x) to make it smooth.")
    index = pd.MultiIndex.from_tuples(labels, names=["equation", "variable", "x"])
    return Estimand(effects.contrasts, (np.vstack(blocks),), index)


def _points(column: pd.Series, points: Any) -> list[Any]:
    if points is not None:
        if not np.size(points):
            raise SpecError("points= is empty. Give values of the covariate, or leave it out.")
        return list(np.ravel(points))
    if column.dtype.kind not in "iuf" or column.nunique() <= EFFECT_POINTS:
        return sorted(column.unique())
    low, high = np.quantile(column, [0.01, 0.99])
    return list(np.linspace(low, high, EFFECT_POINTS))


def along(design: Design, data: Data, variable: str, points: Any, additive: bool) -> Estimand:
    """The ATE over the rows of `data` or of the fit, with one covariate set to each of `points` in every row."""
    arms = {name: design.codings[name] for name in ("x0", "x1")}
    known = list(dict.fromkeys(name for coding in arms.values() for name in coding.variables))
    if variable not in known:
        raise SpecError(f"along={variable!r} is not in the outcome formula. {suggestion(variable, known)}")
    points = _points(design.frame[variable], points)
    frame, weight = design.frame, design.arrays["weight"]
    if data is not None:
        # The new rows need not have the covariate that is set.
        frame, weight = design.population(data, [name for name in known if name != variable])

    def matrices(point: Any) -> dict[str, np.ndarray]:
        built = {name: coding.matrix(frame.assign(**{variable: point})) for name, coding in arms.items()}
        if additive:
            return {name: np.average(matrix, 0, weight)[None] for name, matrix in built.items()} | {
                "weight": np.ones(1)
            }
        return pad(built | {"weight": weight})

    rows = matrices(points[0])
    changes: dict[str, list[np.ndarray]] = {name: [] for name in arms}
    for moved in map(matrices, points):
        for name, each in changes.items():
            change = moved[name] - rows[name]
            each.append(change[:1].copy() if (change == change[0]).all() else change)
    stacked = {name: np.stack(np.broadcast_arrays(*each)) for name, each in changes.items()}
    return Estimand(effects.effects_along, (rows, stacked), pd.Index(points, name=variable))
