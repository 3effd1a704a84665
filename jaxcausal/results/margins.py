"""Average marginal effects of covariates, for any model that predicts."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from jaxcausal.data.changes import Change, changes, covariates
from jaxcausal.data.columns import listing
from jaxcausal.data.types import Data
from jaxcausal.errors import SpecError, suggestion, warn_user
from jaxcausal.results.estimand import Estimand, row_blocks
from jaxcausal.results.result import Result


def _changes(result: Result, frame: pd.DataFrame, variables: str | Sequence[str] | None) -> Iterator[Change]:
    known = covariates(result.design)
    names = known if variables is None else [variables] if isinstance(variables, str) else list(variables)
    for name in names:
        if name not in known:
            raise SpecError(f"{name!r} is no covariate of this model. Name a column. {suggestion(name, known)}")
    stepped = []
    for name in dict.fromkeys(names):
        found = changes(result.design, frame, name)
        stepped += [name] * (not found)
        yield from found
    if stepped:
        message = (
            f"There is no marginal effect of {listing(stepped)}, which a formula cuts into steps. "
            "Make the steps a column of the table, and fit again."
        )
        if variables is not None:
            raise SpecError(message)
        warn_user(message)


def averaged_changes(
    result: Result,
    evaluate: Callable[[Estimand], np.ndarray],
    variables: str | Sequence[str] | None,
    data: Data | None,
) -> tuple[pd.MultiIndex, np.ndarray]:
    """The labels (quantity, variable), and for each the average change of what `evaluate` gives for the predictions.

    `evaluate` returns an array of anything by quantities by rows. The second result has the labels on its last axis.
    """
    model, design = result.model, result.design
    try:
        estimand = model.predictions(design)._replace(paddable=True)
    except SpecError as error:
        raise SpecError(f"Marginal effects are those on predictions, and this fit has none. {error}") from None
    if data is None:
        frame, weight = design.frame, design.arrays["weight"]
    else:
        left = {name for formula in (*model.outcomes, model.treatment) for name in formula.left.variables}
        needed = [name for name in model.variables() if name not in left]
        frame, weight = design.population(data, [*covariates(design), *needed])

    def total(rows: pd.DataFrame, share: np.ndarray) -> np.ndarray:
        blocks = row_blocks(estimand, model.new_rows(design, rows) | {"weight": share})
        return np.sum([evaluate(block) @ block.arguments[0]["weight"] for block in blocks], axis=0)

    found = {}
    for label, before, after, step in _changes(result, frame, variables):
        share = weight / weight.sum() / step
        found[label] = total(after, share) - total(before, share)
    if not found:
        raise SpecError("There is no covariate to give a marginal effect of. Add one to a formula, or name one.")
    index = pd.MultiIndex.from_product([estimand.labels, list(found)], names=["quantity", "variable"])
    return index, np.stack(list(found.values()), axis=-1).reshape(-1, len(index))
