"""Coding a table for `ClusteredRoy`: its levels and its clusters."""

from collections.abc import Container, Sequence

import numpy as np
import pandas as pd

from jaxcausal.data import (
    Formula,
    binary,
    check_design,
    groups,
    level_guess,
    order_guess,
    ordinal,
    response,
)
from jaxcausal.data.columns import Label, cell, label, listing
from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.types import Data
from jaxcausal.errors import DataError, SpecError
from jaxcausal.models.common import predictors, switching, units
from jaxcausal.models.common.separation import deciding_columns, outcome_note
from jaxcausal.models.common.simulation import Parameters, given_names
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import padded_length

MOST_LEVELS = 8
"""The effects' covariance matrix then has 45 entries, more than most data sets have clusters."""


def padded_clusters(count: int, levels: int, coarse: bool = False) -> int:
    """The number of clusters with the empty ones that let similar data sets share a compilation.

    It exceeds the effects' dimension, so that their sum of squares has full rank. The `coarse` classes are the
    powers of 2 from 32.
    """
    if coarse:
        return max(32, 1 << (count - 1).bit_length())
    return padded_length(4 * max(count, levels + 2)) // 4


def outcome_keys(codings: Container[str], levels: int) -> list[str]:
    """The key of each level's outcome design. Levels that all have one formula share `x`."""
    return ["x" if "x" in codings else f"x{rank}" for rank in range(levels)]


def _covariates(outcomes: Sequence[Formula], treatment: Formula, frame: pd.DataFrame, levels: int) -> Design:
    if len(outcomes) not in (1, levels):
        raise SpecError(
            f"outcome= has {len(outcomes)} formulas, but the treatment has {levels} levels. Give one formula, or one "
            "for each level from the lowest up."
        )
    distinct = {outcome.text: outcome for outcome in outcomes}
    coded = {text: switching.encode_covariates((each, each), treatment, frame) for text, each in distinct.items()}
    texts = {"x" if len(distinct) == 1 else f"x{rank}": outcome.text for rank, outcome in enumerate(outcomes)}
    first = coded[outcomes[0].text]
    arrays = {"w": first[0]["w"]} | {key: coded[text][0]["x0"] for key, text in texts.items()}
    codings = {"w": first[1]["w"]} | {key: coded[text][1]["x0"] for key, text in texts.items()}
    return Design(arrays | {"weight": np.ones(len(frame))}, codings, frame)


def _levels(column: pd.Series, treated: object) -> tuple[np.ndarray, Sequence[Label]]:
    if treated is not None or column.nunique() <= 2:
        return binary(column, treated)
    ranks, levels = ordinal(column)
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {len(levels)} levels ({listing(levels)}), and each gets its own outcome "
            f"equation. Merge them into at most {MOST_LEVELS}."
        )
    return ranks.astype(np.float64), levels


def _outcome(column: pd.Series) -> tuple[np.ndarray, dict[str, list[Label]]]:
    if len(values := groups(column)[1]) < 2:
        raise DataError(f"{column.name!r} is constant: {listing(values)} in every row used. Check its coding.")
    return units.two_valued(column)


def encode_clustered(
    outcomes: Sequence[Formula],
    treatment: Formula,
    cluster: str,
    treated: object,
    frame: pd.DataFrame,
    weight: np.ndarray,
) -> Design:
    """Code and check complete rows."""
    predictors.check_formulas(outcomes, treatment)
    chosen, answer = response(treatment, frame), response(outcomes[0], frame)
    (d, levels), (y, answers) = _levels(chosen, treated), _outcome(answer)
    group, clusters = groups(frame[cluster])
    if len(clusters) < 2:
        raise DataError(f"Column {cluster!r} is {listing(clusters)} in every row used. Include other clusters.")
    covariates = _covariates(outcomes, treatment, frame, len(levels))
    w, w_names = covariates.arrays["w"], covariates.codings["w"].columns
    check_design(w, w_names, "the treatment equation")
    arrays = covariates.arrays | {"y": y, "d": d, "group": group, "weight": weight}
    design = Design(
        arrays, covariates.codings, frame, {"treatment": list(levels), "clusters": list(clusters)} | answers
    )
    predictors.check_columns(outcomes[0], design)
    if deciding := deciding_columns(w, w_names, d):
        switching.note(design, "separation", f"See {listing(deciding)}.")
    for rank, (level, key) in enumerate(zip(levels, outcome_keys(design.codings, len(levels)), strict=True)):
        x, x_names = arrays[key], design.codings[key].columns
        own, where = d == rank, f"among the rows with {treatment.response} = {level!r}"
        check_design(x[own], x_names, f"the outcome equation {where}")
        if np.ptp(y[own]) == 0:
            switching.note(design, "separation", f"Here it is the outcome, which is constant {where}.")
        switching.note(design, "separation", outcome_note(x[own], x_names, y[own], where))
    guess = level_guess(chosen, treated, "treated") if len(levels) == 2 else order_guess(chosen)
    switching.note(design, "level_guessed", f"{guess} {level_guess(answer, None, None)}".strip())
    return design


def fitted_clusters(design: Design, cluster: str, frame: pd.DataFrame) -> np.ndarray:
    """Each row's number among the fitted clusters, or -1 for a cluster that is new or not given."""
    if cluster not in frame.columns:
        return np.full(len(frame), -1)
    numbers = {name: number for number, name in enumerate(design.labels["clusters"])}
    codes, found = pd.factorize(frame[cluster])
    return np.array([*(numbers.get(label(value), -1) for value in found), -1])[codes]


def population(design: Design, cluster: str, data: Data | None, new: bool) -> dict[str, np.ndarray]:
    """The rows to average effects over: the fit's or `data`, in their own clusters or in `new` ones."""
    codings = {key: coding for key, coding in design.codings.items() if key != "w"}
    if data is None:
        rows = {name: design.arrays[name] for name in (*codings, "group", "weight")}
    else:
        variables = [name for coding in codings.values() for name in coding.variables]
        frame, weight = design.population(data, [*variables, *[cluster] * (not new)])
        group = fitted_clusters(design, cluster, frame)
        if not new and (group < 0).any():
            raise DataError(f'{cell(frame[cluster], group < 0)}, a cluster that was not fitted. Use clusters="new".')
        rows = {key: coding.matrix(frame) for key, coding in codings.items()} | {"group": group, "weight": weight}
    return rows | {"group": np.full_like(rows["group"], -1)} if new else rows


def outer_clusters(design: Design, count: int, cluster: str) -> np.ndarray:
    """For each of the model's `count` clusters, the cluster of `fit(cluster=)` that holds it."""
    inner, outer, holder = design.arrays["group"], design.arrays[CLUSTER], np.zeros(count, np.int64)
    holder[inner] = outer
    if (split := holder[inner] != outer).any():
        raise DataError(
            f"{cell(design.frame[cluster], split)}, a cluster that fit(cluster=) divides. The model's clusters are "
            'its independent units: give groups that contain them whole, or use cov="robust".'
        )
    return holder


def design_to_simulate(
    outcomes: Sequence[Formula],
    treatment: Formula,
    frame: pd.DataFrame,
    parameters: Parameters,
    clusters: Sequence[Label],
) -> Design:
    """The covariates in a result's coding, or else in their own, with as many levels as `parameters` names."""
    if isinstance(parameters, Result):
        fitted = parameters.design
        return Design(fitted.matrices(frame), fitted.codings, frame, fitted.labels | {"clusters": list(clusters)})
    arms = {name.partition("[")[0] for name in given_names(parameters) if name.startswith("outcome")}
    levels = max(len(arms), len(outcomes), 2)
    design = _covariates(outcomes, treatment, frame, levels)
    design.labels.update(treatment=list(range(levels)), clusters=list(clusters))
    return design
