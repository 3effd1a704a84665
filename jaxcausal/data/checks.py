"""Whether a design matrix can identify its coefficients, said in the names of its columns."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxcausal.data.columns import listing
from jaxcausal.errors import DataError

# A column is collinear when the others leave less than this share of its spread. It is R's tolerance.
_COLLINEAR = 1e-7
# A spread below this share of a column's size is rounding error.
_ROUNDING = 1e-14


def check_varies(values: np.ndarray, name: str, where: str) -> None:
    """Refuse a constant outcome."""
    if len(values) == 0:
        raise DataError(f"{name!r} has no rows in {where}. Check the treatment's coding and the gaps.")
    low, high = float(np.min(values)), float(np.max(values))
    if high - low <= _ROUNDING * abs(high):
        raise DataError(
            f"{name!r} is constant in {where}: it is {high:g} in all {len(values)} rows, so there is nothing "
            "to explain. Check the column, or include rows where it differs."
        )


def check_design(matrix: np.ndarray, columns: Sequence[str], where: str) -> None:
    """Refuse a matrix without full column rank. Neither units nor origins of the columns matter."""
    rows, count = matrix.shape
    if rows < count:
        raise DataError(
            f"There are fewer rows ({rows}) than coefficients ({count}) in {where}. "
            "Remove terms, merge the levels of factors, or add rows."
        )
    vectors = np.array(matrix.T, dtype=np.float64, order="C")
    low, high = vectors.min(axis=1), vectors.max(axis=1)
    size = np.maximum(high, -low)
    if not size.all():
        empty = [name for name, largest in zip(columns, size, strict=True) if largest == 0]
        raise DataError(
            f"{_subject(empty)} constant at zero in {where}: no row has that level or that cell of an "
            "interaction. Merge levels, or remove the term."
        )
    constant = high - low <= _ROUNDING * size
    flat = np.flatnonzero(constant)
    # Without a named intercept, one constant column does its job.
    if len(flat) > 1:
        extra = [columns[j] for j in flat[1:]]
        raise DataError(
            f"{_subject(extra)} constant in {where} ({matrix[0, flat[1]]:g} in every row), and so cannot be "
            f"told from {columns[flat[0]]!r}. Remove the term, or include rows where it differs."
        )
    vectors /= size[:, None]
    if len(flat):
        vectors -= np.where(constant, 0.0, vectors.mean(axis=1))[:, None]
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    vectors /= lengths[:, None]
    try:
        # Cholesky loses half the digits, so it may only clear a matrix that is far from singular.
        if np.linalg.cholesky(vectors @ vectors.T).diagonal().min() > 1e-3:
            return
    except np.linalg.LinAlgError:
        pass
    tolerance = np.maximum(_COLLINEAR, _ROUNDING * np.sqrt(rows) / lengths)
    faults = _dependencies(vectors.T, list(columns), tolerance)
    if faults:
        raise DataError(
            f"Columns are collinear in {where}: {'; '.join(faults)}. Remove one column of each set "
            "(or, for high powers of a large number such as a year, centre it first)."
        )


def _subject(names: Sequence[str]) -> str:
    return f"Column {names[0]!r} is" if len(names) == 1 else f"Columns {listing(names)} are"


def _dependencies(matrix: np.ndarray, names: list[str], tolerance: np.ndarray, most: int = 5) -> list[str]:
    """Describe the columns that earlier ones determine."""
    faults: list[str] = []
    while len(faults) < most:
        matrix = np.asarray(np.linalg.qr(matrix, mode="r"))
        dependent = np.abs(matrix.diagonal()) < tolerance
        if not dependent.any():
            break
        j = int(dependent.argmax())
        weights = np.abs(np.linalg.solve(matrix[:j, :j], matrix[:j, j]))
        sources = [names[i] for i in np.flatnonzero(weights > 1e-6 * weights.max(initial=0))]
        faults.append(f"{names.pop(j)!r} is determined by {listing(sources)}")
        matrix, tolerance = np.delete(matrix, j, axis=1), np.delete(tolerance, j)
    return faults


def separating_columns(matrix: np.ndarray, columns: Sequence[str], d: np.ndarray) -> list[str]:
    """The columns that alone decide a binary `d`: beyond some value, all rows are in one arm.

    The base level of a factor has no column, and is reported as `name[base level]`.
    """
    treated = np.asarray(d) == 1
    if treated.all() or not treated.any():
        return []
    dummies = defaultdict(list)
    for j, name in enumerate(columns):
        if match := re.fullmatch(r"([^:]+)\[T\.[^\]]*\]", name):
            dummies[match[1]].append(j)
    # With two levels the one dummy already speaks for the base.
    bases = {f"{name}[base level]": ~matrix[:, js].any(axis=1) for name, js in dummies.items() if len(js) > 1}
    vectors = np.vstack([matrix.T, *bases.values()])
    one, zero = vectors.compress(treated, axis=1), vectors.compress(~treated, axis=1)
    above, below = one.min(axis=1) >= zero.max(axis=1), one.max(axis=1) <= zero.min(axis=1)
    # A constant column is both above and below.
    return [name for name, decides in zip([*columns, *bases], above != below, strict=True) if decides]
