"""An ordered outcome's categories: their checks, their cutpoints' names, and the contrasts that effects report."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data import order_guess, ordinal
from jaxcausal.data.columns import Label, label, listing
from jaxcausal.data.design import Design
from jaxcausal.errors import DataError, SpecError, check_choice
from jaxcausal.models.common import sharing, units
from jaxcausal.models.common.separation import outcome_note
from jaxcausal.models.common.simulation import Parameters, given_names
from jaxcausal.models.common.switching import ARMS, note

MOST_CATEGORIES = 50
SCALES = ("rank", "category", "threshold")


def add_outcome(design: Design, column: pd.Series) -> None:
    """Give the design the outcome's ranks and categories."""
    if column.dtype.kind in "iuf" and column.nunique() == 2:
        ranks, labels = units.two_valued(column)
    else:
        ranks, categories = ordinal(column)
        labels = {"outcome": list(categories)}
    design.arrays["y"] = ranks.astype(float)
    design.labels.update(labels)
    note(design, "level_guessed", order_guess(column))


def _check_count(categories: Sequence[Label], name: str) -> None:
    if len(categories) > MOST_CATEGORIES:
        raise DataError(
            f"{name!r} has {len(categories)} categories ({listing(categories, 3)}), each of which needs a cutpoint in "
            f"both arms; the limit is {MOST_CATEGORIES}. Merge categories, or use Roy for a continuous outcome."
        )


def check_pooled(design: Design, name: str, treatment: str) -> None:
    """Check an outcome whose arms have common slopes and cutpoints, which the rows of either arm can identify."""
    ranks, categories = design.arrays["y"], design.labels["outcome"]
    _check_count(categories, name)
    note(design, "separation", outcome_note(*sharing.pooled(design, treatment), ranks, "of both arms"))
    if absent := [category for rank, category in enumerate(categories) if rank not in ranks]:
        note(design, "empty_category", f"No row has {name} = {listing(absent)}.")
    for (arm, rows), rank in itertools.product(enumerate(ARMS), (0, len(categories) - 1)):
        if np.all(ranks[design.arrays["d"] == arm] == rank):
            note(design, "empty_category", f"Every {rows} row has {name} = {categories[rank]!r}.")


def check_outcome(design: Design, name: str) -> None:
    """Refuse what cutpoints cannot describe, and note the categories that an arm lacks or that covariates decide."""
    arrays, categories, empty = design.arrays, design.labels["outcome"], []
    _check_count(categories, name)
    for arm, rows in enumerate(ARMS):
        matrix = arrays[f"x{arm}"]
        if "Intercept" not in design.codings[f"x{arm}"].columns:
            fitted = matrix @ np.linalg.lstsq(matrix, np.ones(len(matrix)))[0]
            if not np.allclose(fitted, 1):
                raise SpecError(
                    "The outcome formula has no intercept. The first cutpoint is fixed at 0, so it needs one: "
                    "remove the `- 1` or `0 +`."
                )
        own, columns = arrays["d"] == arm, design.codings[f"x{arm}"].columns
        note(design, "separation", outcome_note(matrix[own], columns, arrays["y"][own], f"among the {rows} rows"))
        counts = np.bincount(arrays["y"][own].astype(int), minlength=len(categories))
        if absent := [categories[rank] for rank in np.flatnonzero(counts == 0)]:
            empty.append(f"No {rows} row has {name} = {listing(absent)}.")
    if empty:
        design.details["empty_category"] = " ".join(empty)


def contrasts(design: Design, by: str) -> tuple[np.ndarray, list[Label]]:
    """The matrix that turns effects on each Pr(y >= j) into those asked for, and a label for each of its columns."""
    check_choice("by", by, SCALES)
    categories = design.labels["outcome"]
    count = len(categories) - 1
    if by == "rank":
        return np.full((count, 1), float(units.outcome_step(design))), ["rank"]
    if by == "threshold":
        return np.eye(count), [f">={category}" for category in categories[1:]]
    return np.eye(count, count + 1, 1) - np.eye(count, count + 1), list(categories)


def named_contrasts(design: Design, scales: Sequence[str], late: bool) -> tuple[np.ndarray, list[str]]:
    """The `contrasts` of these scales side by side, and the name of each population's effect under each of them."""
    pairs = [contrasts(design, by) for by in scales]
    ends = ["" if by == "rank" else f"[{each}]" for by, pair in zip(scales, pairs, strict=True) for each in pair[1]]
    names = ["ATE", "ATT", "ATU"] + ["LATE"] * late
    return np.hstack([pair[0] for pair in pairs]), [name + end for name in names for end in ends]


def simulated_categories(parameters: Parameters, categories: Any, copies: int) -> list[Label]:
    """The categories given, or else those that the number of cutpoints implies, of which there are so many `copies`."""
    if categories is None:
        cuts = sum(name.startswith(("cut0[", "cut[")) for name in given_names(parameters)) // copies
        return list(range(1, cuts + 3)) if cuts else [0, 1]
    labels = [label(each) for each in categories] if pd.api.types.is_list_like(categories) else []
    if len(set(labels)) < max(len(labels), 2):
        raise SpecError(f"categories={categories!r} is not valid. List two or more different values, lowest first.")
    return labels


def check_values(values: pd.Series, components: int | None, copies: int) -> None:
    """Refuse named parameters that are each in range, but together describe no model."""

    def block(prefix: str) -> np.ndarray:
        return values[values.index.str.startswith(f"{prefix}[")].to_numpy()

    if components and not np.isclose(block("weight").sum(), 1):
        raise SpecError(f"The weights add up to {block('weight').sum():g}. Give weights that add up to 1.")
    for arm in (0, 1, ""):
        for cuts in np.split(block(f"cut{arm}"), copies):
            if (np.diff(cuts) < 0).any():
                raise SpecError(f"The cutpoints cut{arm} are {cuts.tolist()}. Give them in increasing order.")


def decode(ranks: np.ndarray, categories: Sequence[Label]) -> Any:
    """A column that codes back to these ranks: plain numbers where they increase, else an ordered categorical."""
    values = np.array(categories)
    if (values.dtype.kind in "bi" or (values.dtype.kind == "f" and len(values) == 2)) and (
        values[1:] > values[:-1]
    ).all():
        return values[ranks.astype(int)]
    return pd.Categorical.from_codes(ranks.astype(int), list(categories), ordered=True)
