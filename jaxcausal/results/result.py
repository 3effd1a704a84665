"""What a posterior and a point estimate have in common."""

import dataclasses
import html
import os
from abc import ABC, abstractmethod
from collections.abc import Sized
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame
from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError, check_count
from jaxcausal.results.estimand import Estimand, at_draws, check_quantities, padded_estimand, row_blocks
from jaxcausal.results.export import to_arviz
from jaxcausal.results.extensions import added_method, added_names
from jaxcausal.results.intervals import Columns
from jaxcausal.results.labels import format_number
from jaxcausal.results.status import Status
from jaxcausal.runtime.shapes import CAPACITIES, Embedding

if TYPE_CHECKING:
    from jaxcausal.models.common.base import Model
    from jaxcausal.results.plots import Plots


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """A fitted model. It holds the design matrices, and so the rows that it was fitted to."""

    model: "Model"
    design: Design
    status: Status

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
    def _kernel(self) -> Any:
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
        if not estimand.paddable or self._view.index is None:
            return estimand, Embedding(self.design, self._kernel)
        return padded_estimand(estimand, self._view.design, buffer and self.model.light_effects), self._view

    def _at(self, estimand: Estimand, values: np.ndarray) -> np.ndarray:
        """The estimand at each vector of parameters along the last axis."""
        estimand, view = self._embedded(estimand)
        return at_draws(estimand, view.kernel, view.widen(values))

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters, with equal-tailed intervals of probability `level`."""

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
        """Average treatment effects over the sample's covariates, with the uncertainty of the parameters.

        `data=` averages over other rows, such as a subgroup, with the weights of a weighted fit.
        `late={"z": (0, 1)}` adds the effect on those whom that change of the instrument moves into treatment.
        Models document further options.
        """
        return self.table(self.model.estimand("effects", self.design, options), level)

    def mte(self, points: Any = None, *, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """The marginal treatment effect at each of `points`, by default 0.01, 0.02, ..., 0.99.

        At the point p it is the effect on people who are indifferent to treatment when their
        propensity is p; low points are the most eager. `data=` averages over other rows.
        """
        if isinstance(points, Sized) and not (isinstance(points, np.ndarray) and points.ndim == 0):
            check_quantities(len(points), self.values.size // self.values.shape[-1] + len(self.names))
        return self.table(self.model.estimand("marginal_effects", self.design, {"points": points, **options}), level)

    def predict(self, new_data: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each row's expected potential outcomes, propensity and effect, given its covariates.

        A quantity `y0` has the columns `y0`, `y0_se`, `y0_lower` and `y0_upper`; intervals are for
        the expectation, not for one person's outcome. New data are coded as the fitted data were,
        which evaluates the formulas. Without `new_data`, the rows of the fit are predicted.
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

    @property
    def plot(self) -> "Plots":
        """The plots, as in `result.plot.effects()`. Each takes `ax=` and returns Matplotlib axes."""
        from jaxcausal.results.plots import Plots  # Matplotlib is slow to import

        return Plots(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, which `jc.load` reads. The file contains the rows that were fitted."""
        from jaxcausal.results.storage import save  # which imports the subclasses

        save(self, path)

    def to_arviz(self, *, log_likelihood: bool = True, thin: int = 1) -> Any:
        """A posterior's draws of parameters and effects: an `InferenceData` in ArviZ 0.23, a `DataTree` in 1.x.

        `log_likelihood` adds what `arviz.loo` needs: a number for each draw and each row (or cluster). More than
        2 GB of them are refused: `thin=10` keeps every tenth draw of each chain.
        """
        self.require_draws("to_arviz()")
        return to_arviz(self, log_likelihood, check_count("thin", thin, 1))

    def to_text(self, *, level: float = 0.95, **options: Any) -> str:
        """The heading, the effects (with these options), the parameters and the status."""
        tables = {"Effects": self.effects(level=level, **options), "Parameters": self.summary(level)}
        parts = [
            f"{title}, with {100 * level:g}% intervals\n{table.to_string(float_format=format_number)}"
            for title, table in tables.items()
        ]
        return "\n\n".join([self.heading(), *parts, str(self.status)])

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A report of the tables and of the plots that apply, as one page. It is written to `path` if given."""
        from jaxcausal.results.report import report  # it imports Matplotlib

        return report(self, path)

    def thinned(self, count: int) -> np.ndarray:
        """At most `count` parameter vectors, as rows: evenly spaced draws, or the one estimate."""
        flat = self.values.reshape(-1, self.values.shape[-1])
        return flat[np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)]

    def require_draws(self, what: str) -> None:
        """Raise a `SpecError` about `what` unless this is a posterior."""
        if self.values.ndim != 3:
            raise SpecError(f"{what} needs draws, and this is a point estimate. Use sample() instead of fit().")

    def __getattr__(self, name: str) -> Any:
        # Copying and pickling ask for attributes before there is a model.
        if name.startswith("_") or "model" not in vars(self) or hasattr(type(self), name):
            return object.__getattribute__(self, name)
        return added_method(self, self, "result_", name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *added_names(self.model, "result_")]

    def heading(self) -> str:
        """Two lines that say what was fitted, and how."""
        return f"{type(self).__name__} of {self.model.describe(self.design)}\n{self.n_obs:,} rows; {self._how()}"

    def __repr__(self) -> str:
        table = self.effects().to_string(float_format=format_number)
        return f"{self.heading()}\n\n{table}\n\n{self.status}"

    def _repr_html_(self) -> str:
        heading, status = (html.escape(str(text)).replace("\n", "<br>") for text in (self.heading(), self.status))
        return f"<p>{heading}</p>{self.effects().to_html(float_format=format_number)}<p>{status}</p>"
