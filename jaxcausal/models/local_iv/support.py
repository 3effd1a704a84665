"""Where the data speak of the marginal effect: the propensity's support, and the instrument's values."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data.design import Design
from jaxcausal.errors import DataError
from jaxcausal_kernels.models.local_iv.effects import populations

MOST_OUTSIDE = 0.25
"""The share of an effect's weight that may lie beyond the common support without a word in the status."""


def propensity(w: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    return scipy.special.ndtr(w @ parameters[: w.shape[1]])


def ranges(design: Design, parameters: np.ndarray) -> np.ndarray:
    """The least and the greatest propensity of the untreated, of the treated, and that both arms reach."""
    scores = propensity(design.arrays["w"], parameters)
    arms = np.array([[own.min(), own.max()] for own in (scores[design.arrays["d"] == arm] for arm in (0, 1))])
    low = arms[:, 0].max()
    return np.vstack([arms, [low, max(low, arms[:, 1].min())]])


def outside(
    design: Design, parameters: np.ndarray, rows: Mapping[str, np.ndarray], between: tuple[float, float] = (0, 1)
) -> np.ndarray:
    """The share of each effect's weight that is on resistances beyond the common support."""
    common, shares = ranges(design, parameters)[-1], []
    for low, high, weight in populations(rows, lambda w: propensity(w, parameters)):
        ends = np.clip([low, high], *between)
        whole, inside = (weight @ np.abs(high - low) for low, high in (ends, np.clip(ends, *common)))
        shares.append(1 - inside / whole if whole else np.nan)
    return np.array(shares)


def extrapolation(design: Design, parameters: np.ndarray) -> dict[str, str]:
    shares = zip(("ATE", "ATT", "ATU"), outside(design, parameters, design.arrays), strict=True)
    if not (far := [f"{share:.0%} for the {name}" for name, share in shares if share > MOST_OUTSIDE]):
        return {}
    low, high = ranges(design, parameters)[-1]
    beyond = f"The weight beyond it is {', '.join(far)}."
    return {"extrapolation": f"The propensity's common support is {low:.2f} to {high:.2f}. {beyond}"}


def instruments(design: Design) -> list[str]:
    """The variables that are in the treatment formula alone."""
    covariates = {*design.codings["x0"].variables, *design.codings["x1"].variables}
    return [name for name in design.codings["w"].variables if name not in covariates]


def _distinct(table: pd.DataFrame | np.ndarray) -> int:
    return pd.util.hash_pandas_object(pd.DataFrame(table), index=False).nunique()


def few_values(design: Design, terms: int) -> str:
    """A sentence if the instruments alone cannot trace a curve with this many terms. A `DataError` if nothing can.

    At one value of the covariates, E[y | P] has an intercept, a slope and those terms.
    """
    w, x0, x1 = (design.arrays[name] for name in ("w", "x0", "x1"))
    names, needed, propensities = instruments(design), terms + 2, _distinct(w)
    count = _distinct(design.frame[names]) if names else 1
    subject = "The instruments take" if len(names) != 1 else f"The instrument {names[0]!r} takes"
    sentence = f"{subject} {count} distinct value{'s' * (count > 1)}, and this curve needs {needed}."
    spare = x0.shape[1] + x1.shape[1] + terms
    if propensities < needed or (propensities < spare and _distinct(np.hstack([w, x0, x1])) < spare):
        raise DataError(
            f"{sentence} The covariates do not make up for that. Use degree={max(min(count - 2, terms - 1), 0)}, "
            "an instrument with more values, or a model with a law of the errors, such as Roy."
        )
    return sentence if count < needed else ""
