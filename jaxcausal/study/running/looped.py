"""Estimators that are functions of a data frame, called once for each replicate."""

import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxcausal.errors import FitWarning, SpecError, suggestion
from jaxcausal.results.fits import Estimate
from jaxcausal.results.result import Result
from jaxcausal.study.config.values import ArrayLike
from jaxcausal.study.running.batched import Batched
from jaxcausal.study.running.cells import Batch
from jaxcausal.study.running.reduce import estimand_name
from jaxcausal.study.storage.records import SUMMARIES, Fits, status_of

_FORMS = 'Return {"ATE": estimate}, {"ATE": (estimate, se)}, {"ATE": (estimate, se, lower, upper)} or a result.'


@dataclass
class Looped:
    """`function(frame, seed)`. An exception in it fails that replicate, with its type as the cause."""

    label: str
    function: Callable[[pd.DataFrame, int], object]
    estimands: tuple[str, ...]
    level: float
    effects: Mapping[str, Any] = field(default_factory=dict)
    model: Batched | None = None  # where the function is a model's own call, to check it on the pilots
    kept_draws = (0, 0)

    def prepare(self, pilots: Batch) -> None:
        """Check a model's own call on the pilots. A user's function is not tried beforehand."""
        if self.model is not None:
            self.model.prepare(pilots)

    def lanes(self, memory: int) -> None:
        """A loop sets no limit on the chunk."""

    def __call__(self, batch: Batch) -> Fits:
        """Call the function on each replicate."""
        fits = Fits.blank(len(batch.numbers), len(self.estimands))
        for lane in range(len(batch.numbers)):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", FitWarning)
                    returned = self.function(batch.frame(lane), batch.fit_seed(lane))
            except Exception as error:
                fits.fail(lane, error)
                continue
            self._record(fits, lane, returned)
        return fits

    def _record(self, fits: Fits, lane: int, returned: object) -> None:
        fits.ok[lane], lost = returned is not None, False
        if isinstance(returned, Result):
            codes = returned.status.codes
            fits.ok[lane], fits.problems[lane] = status_of(codes)
            # A bootstrap that lost too many resamples has this code too, but its estimate stands.
            lost = "not_converged" in codes and not (isinstance(returned, Estimate) and returned.failed_resamples)
            tables = [returned.effects(level=self.level, **self.effects)]
            if not set(self.estimands).isdisjoint(returned.names):
                tables.append(returned.summary(self.level))
            returned = pd.concat(tables)
        named = self._by_name(returned)
        for position, name in enumerate(self.estimands):
            if name in named:
                fits.reported[lane, position] = True
                fits.values[lane, position] = np.nan if lost else self._summaries(named[name])
        if named and not fits.reported[lane].any():
            raise SpecError(
                f"The estimator {self.label!r} returned {list(named)}, but the study's estimands are "
                f"{list(self.estimands)}. {suggestion(next(iter(named)), self.estimands)}"
            )

    def _by_name(self, returned: object) -> dict[str, Any]:
        """A lone estimate, with or without its error, is one of the first estimand."""
        if returned is None:
            return {}
        if isinstance(returned, pd.DataFrame):
            return {estimand_name(label): row.to_dict() for label, row in returned.iterrows()}
        if isinstance(returned, Mapping | pd.Series) and "estimate" not in returned:
            return {estimand_name(label): value for label, value in returned.items()}
        return {self.estimands[0]: returned}

    def _summaries(self, given: Any) -> np.ndarray:
        """The estimate, se, lower and upper. An se without an interval gets the normal one."""
        parts: Sequence[Any]
        if isinstance(given, Mapping | pd.Series):
            parts = [given.get(name) for name in SUMMARIES] if "estimate" in given else []
        else:
            parts = list(given) if isinstance(given, list | tuple) else np.ravel(given).tolist()
        parts = [
            np.asarray(part).item() if isinstance(part, ArrayLike) and np.size(np.asarray(part)) == 1 else part
            for part in parts
        ]
        if len(parts) not in (1, 2, 4) or not all(part is None or isinstance(part, numbers.Real) for part in parts):
            raise SpecError(f"The estimator {self.label!r} returned {given!r}. {_FORMS}")
        values = np.array([*parts, None, None, None][:4], float)
        if np.isnan(values[2:]).all():
            values[2:] = values[0] + np.array([-1, 1]) * ndtri((1 + self.level) / 2) * values[1]
        return values
