"""What a posterior and a point estimate have in common."""

import dataclasses
import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Numbers
from jaxcausal.errors import SpecError
from jaxcausal.results.estimand import Estimand, at_draws, check_quantities, padded_estimand, row_blocks
from jaxcausal.results.intervals import Columns
from jaxcausal.results.labels import format_number
from jaxcausal.results.reporter import Reporter
from jaxcausal.results.status import Status
from jaxcausal.runtime.shapes import CAPACITIES, Embedding
from jaxcausal_kernels.core import protocol


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """A fitted model. It holds the design matrices, and so the rows that it was fitted to."""

    model: Reporter
    design: Design
    status: Status

    if TYPE_CHECKING:

        @property
        def values(self) -> np.ndarray:
            """The estimates, or the draws as chains by draws by parameters. Each kind of result has it as a field."""

    @property
    @abstractmethod
    def kind(self) -> str:
        """The first word of its heading."""

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return self.design.n_obs

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters' names."""
        return tuple(self.model.parameter_ranges(self.design))

    def named(self, values: np.ndarray) -> np.ndarray:
        """The entries of the last axis that `names` names. A model's random effects follow them."""
        return values[..., : len(self.names)]

    @cached_property
    def _kernel(self) -> protocol.Model:
        return self.model.kernel(self.design)

    @property
    def _engine(self) -> str:
        """The method or the sampler whose shape class its tables use."""
        return "auto"

    @cached_property
    def _view(self) -> Embedding:
        # Tables bring their own rows, so the padded design needs none.
        bare = dataclasses.replace(self.design, arrays={name: rows[:1] for name, rows in self.design.arrays.items()})
        small = self.n_obs <= CAPACITIES[-1]
        return self.model.embedding(bare, self._engine if small else None, with_prior=False)

    def _embedded(self, estimand: Estimand, buffer: bool = True) -> tuple[Estimand, Embedding]:
        """The estimand as it is computed, which is in the shape class where it can be, and its embedding."""
        if not estimand.paddable or self._view.places is None:
            return estimand, Embedding(self.design, self._kernel)
        return padded_estimand(estimand, self._view.design, buffer and self.model.light_effects), self._view

    def _at(self, estimand: Estimand, values: np.ndarray) -> np.ndarray:
        """The estimand at each vector of parameters along the last axis."""
        estimand, view = self._embedded(estimand)
        return at_draws(estimand, view.kernel, view.widen(values))

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return the parameters, with equal-tailed intervals of probability `level`.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("roy.estimate.jcz")
        >>> fit.summary().index[-2:].tolist()
        ['rho0', 'rho1']
        """

    @abstractmethod
    def _columns(self, estimand: Estimand, level: float) -> Columns:
        """The estimand's estimate, se, lower and upper."""

    @abstractmethod
    def _how(self) -> str:
        """A phrase that says how the result was computed."""

    def table(self, estimand: Estimand, level: float = 0.95) -> pd.DataFrame:
        """Any function of the parameters, with its uncertainty."""
        return pd.DataFrame(self._columns(estimand, level), index=estimand.labels)

    def effects(self, *, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Return average treatment effects over the sample's covariates, with intervals of probability `level`.

        The intervals carry the uncertainty of the parameters. Each model's result lists its own `options`. All have
        `data=`, which averages over other rows, such as a subgroup.

        In a weighted fit, other rows take their weights from the column that the fit used. Without that column, fitted
        rows keep the weights that they had, and any others count equally, with a warning.
        """
        return self._effects_table(self.model.without_defaults(options), level)

    def _effects_table(self, options: Mapping[str, object], level: float) -> pd.DataFrame:
        return self.table(self.model.estimand("effects", self.design, options), level)

    def mte(self, points: Numbers | None = None, *, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Return the marginal treatment effect at each of `points`, with intervals of probability `level`.

        The result of a model that has such an effect lists its own `options`. Any other raises a `SpecError`.
        """
        if isinstance(points, Sized) and not (isinstance(points, np.ndarray) and points.ndim == 0):
            check_quantities(len(points), self.values.size // self.values.shape[-1] + len(self.names))
        return self.table(self.model.estimand("marginal_effects", self.design, {"points": points, **options}), level)

    def predict(self, new_data: Data | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return each row's expected potential outcomes, propensity and effect, given its covariates.

        A quantity `y0` has the columns `y0`, `y0_se`, `y0_lower` and `y0_upper`. The intervals are for the expectation
        E[y_0 | x], and not for one person's outcome.

        Parameters
        ----------
        new_data
            The rows to predict, by default those of the fit. They are coded as the fitted data were, which evaluates
            the formulas.
        level
            The probability of the intervals.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("roy.estimate.jcz")
        >>> fit.predict().columns[::4].tolist()
        ['y0', 'y1', 'propensity', 'effect']
        """
        frame = self.design.frame if new_data is None else as_frame(new_data)
        arrays = self.design.arrays if new_data is None else self.model.new_rows(self.design, frame)
        estimand = self.model.predictions(self.design)._replace(paddable=True)
        parts = [self._columns(block, level) for block in row_blocks(estimand, arrays)]
        joined = {column: np.hstack([part[column] for part in parts])[:, : len(frame)] for column in parts[0]}
        table = {
            label if column == "estimate" else f"{label}_{column}": values[entry]
            for entry, label in enumerate(estimand.labels)
            for column, values in joined.items()
        }
        return pd.DataFrame(table, index=frame.index)

    def to_text(self, *, level: float = 0.95, **options: Any) -> str:
        """Return the heading, the effects, the parameters and the status. `level` and `options` go to `effects`."""
        tables = {"Effects": self.effects(level=level, **options), "Parameters": self.summary(level)}
        parts = [
            f"{title}, with {100 * level:g}% intervals\n{table.to_string(float_format=format_number)}"
            for title, table in tables.items()
        ]
        return "\n\n".join([self.heading(), *parts, str(self.status)])

    def thinned(self, count: int) -> np.ndarray:
        """At most `count` parameter vectors, as rows: evenly spaced draws, or the one estimate."""
        flat = self.values.reshape(-1, self.values.shape[-1])
        return flat[np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)]

    def require_draws(self, what: str) -> None:
        """Raise a `SpecError` about `what` unless this is a posterior."""
        if self.values.ndim != 3:
            raise SpecError(f"{what} needs draws, and this is a point estimate. Use sample() instead of fit().")

    def _weighting(self) -> list[str]:
        """The phrase that says which kind of weights were taken, if any were given."""
        if not (kind := self.design.labels.get("weights")):
            return []
        return [
            f"{kind} weights" + f" that count {self.design.arrays['weight'].sum():,.0f} rows" * (kind == "frequency")
        ]

    def heading(self) -> str:
        """Two lines that say what was fitted, and how."""
        return f"{self.kind} of {self.model.describe(self.design)}\n{self.n_obs:,} rows; {self._how()}"

    def __repr__(self) -> str:
        table = self.effects().to_string(float_format=format_number)
        return f"{self.heading()}\n\n{table}\n\n{self.status}"

    def _repr_html_(self) -> str:
        heading, status = (html.escape(str(text)).replace("\n", "<br>") for text in (self.heading(), self.status))
        return f"<p>{heading}</p>{self.effects().to_html(float_format=format_number)}<p>{status}</p>"
