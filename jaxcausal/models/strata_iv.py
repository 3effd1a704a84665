"""The IV estimate that every principal-strata result carries, and the results that `method="iv"` cannot give."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError
from jaxcausal_kernels.models.strata.iv import Partialled


def with_estimate(design: Design, distinct: Mapping[str, np.ndarray], assignment: str) -> Design:
    """The design with the IV estimate and its standard error among the labels, and the facts of its statuses.

    `distinct` holds its rows, perhaps merged.
    """
    weighted = not np.all(design.arrays["weight"] == 1)
    parts = _partialled(design.arrays if weighted else distinct)
    with np.errstate(all="ignore"):
        share, effect = parts.slope(parts.d), parts.effect
        se = parts.slope_se(parts.y - effect * parts.d, weighted) / abs(share)
    design.labels["iv"] = [float(effect), float(se)] if share > 1e-8 else None
    moved = f"The assignment {assignment!r} changes the share treated by {round(share, 8) + 0:.3g}."
    details = {"negative_first_stage": moved, "few_compliers": moved, "iv_disagrees": sentence(design)}
    return dataclasses.replace(design, details=design.details | details)


def sentence(design: Design) -> str:
    pair = design.labels["iv"]
    return "There is no IV estimate." if pair is None else f"The IV estimate is {pair[0]:.4g} (se {pair[1]:.3g})."


def is_method(design: Design) -> bool:
    return design.labels.get("method") == "iv"


def require_mixture(design: Design, what: str) -> None:
    if is_method(design):
        raise SpecError(f'{what} needs the mixture, which method="iv" does not fit. Use sample() or method="ml".')


def _partialled(rows: Mapping[str, np.ndarray]) -> Partialled:
    root = np.sqrt(rows["weight"])[:, None]
    basis = np.linalg.qr(rows["x"] * root)[0]
    targets = np.column_stack([rows["z"], rows["d"], rows["y"], np.ones(len(root))]) * root
    z, d, y, constant = ((targets - basis @ (basis.T @ targets)) / root).T
    if np.abs(constant).max() > 1e-6:
        raise SpecError("The outcome formula needs an intercept: the types differ in their outcome's level.")
    return Partialled(z, d, y, rows["weight"])
