"""The base class for a model of the user's own."""

import inspect
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import check_design, check_varies, numeric, response
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data
from jaxcausal.errors import SpecError
from jaxcausal.models.common import switching
from jaxcausal.models.common.base import Model
from jaxcausal.priors.prior import GivenPrior, as_prior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import Labels


class CustomModel(Model[Posterior, Estimate]):
    """Subclass this to give your own likelihood `fit`, `sample`, a marginal likelihood, saving and studies.

    A subclass sets `title` and `effect_names`, and defines `likelihood`. The likelihood's rows hold the numeric
    outcome `y`, the treatment `d` as 0 or 1, and `weight`. They also hold three design matrices: `x` of the outcome
    formula, `w` of the treatment formula, and `xd`, which is `x` with `d` as a last column.
    In `effects`, rely only on `x`, `w` and `weight`.

    To add an option, write a constructor that names the arguments below and yours. Keep yours as an attribute of the
    same name, and it is saved with each result.

    Parameters
    ----------
    outcome
        A formula without the treatment.
    treatment
        A formula with a binary left side. Write `"d ~ 1"` if the treatment has no equation.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Attributes
    ----------
    title
        What a result's heading calls the model.
    effect_names
        A name for each entry of the likelihood's `effects`.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> class Tobit(jc.CustomModel):
    ...     title, effect_names = "a Tobit model", ("ATE",)
    ...     def likelihood(self, columns):
    ...         return TobitLikelihood(columns["xd"])  # a `jaxcausal.kernels.Model`, as in examples/own_model.py
    >>> Tobit("hours ~ age", "trained ~ 1")
    Tobit(outcome='hours ~ age', treatment='trained ~ 1')
    """

    title: ClassVar[str] = "a custom model"
    effect_names: ClassVar[tuple[str, ...]] = ("ATE",)
    posterior_class, estimate_class = Posterior, Estimate

    def __init__(
        self, outcome: str, treatment: str, *, prior: GivenPrior = None, treated: object = None, missing: str = "drop"
    ) -> None:
        if isinstance(outcome, list | tuple):
            raise SpecError(f"{type(self).__name__} takes one outcome formula.")
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        self.prior, self.treated, self.missing = as_prior(prior), treated, self._check_missing(missing)

    @abstractmethod
    def likelihood(self, columns: Mapping[str, int]) -> protocol.Model:
        """Return your `jaxcausal.kernels.Model`. `columns` has the number of columns of "x", "w" and "xd"."""

    def options(self) -> dict[str, Any]:
        formulas = switching.formula_texts(self.outcomes, self.treatment)
        names = [name for name in inspect.signature(type(self)).parameters if name != "prior"]
        if absent := [name for name in names if name not in vars(self) | formulas]:
            raise SpecError(f"{type(self).__name__} must keep its argument {absent[0]!r} as an attribute of that name.")
        return {name: (vars(self) | formulas)[name] for name in names}

    def describe(self, design: Design) -> str:
        contrast = switching.contrast(self.treatment, design)
        return f"{self.title}: the effect of {contrast} on {self.outcomes[0].response}"

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = _one_outcome(switching.encode_switching(self.outcomes, self.treatment, self.treated, frame, weight))
        arrays = design.arrays
        arrays["y"] = numeric(response(self.outcomes[0], frame))
        arrays["xd"] = np.column_stack([arrays["x"], arrays["d"]])
        check_varies(arrays["y"], self.outcomes[0].response, "the data")
        check_design(arrays["xd"], self.labels(design)["xd"], "the outcome equation")
        return design

    def labels(self, design: Design) -> Labels:
        return {**super().labels(design), "xd": [*design.codings["x"].columns, self.treatment.response]}

    def kernel(self, design: Design, with_prior: bool = True) -> protocol.Model:
        return self.likelihood({name: len(self.labels(design)[name]) for name in ("x", "w", "xd")})

    def effects(self, design: Design, *, data: Data | None = None) -> Estimand:
        rows = switching.population(design, self.treatment, data)
        return Estimand(type(self.kernel(design)).effects, (rows,), self.effect_names)

    def predictions(self, design: Design) -> Estimand:
        raise SpecError(f"{type(self).__name__} makes no predictions. Use effects(data=).")

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        """Nothing says whether its likelihood includes the treatment, so it is compared only with its own kind."""
        return {f"{type(self).__name__} outcome": design.arrays["y"], "treatment": design.arrays["d"]}


def _one_outcome(design: Design) -> Design:
    """Replace the two arms' equal design matrices by one, which is named `x`."""
    for part in (design.arrays, design.codings):
        del part["x1"]
    design.arrays["x"], design.codings["x"] = design.arrays.pop("x0"), design.codings.pop("x0")
    return design
