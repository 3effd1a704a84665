"""What a model class supplies: how it codes a table, which kernel serves it, and what it can report."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import numpy as np
import pandas as pd

from jaxcausal.data import as_frame, complete_rows, groups
from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.pairing import paired
from jaxcausal.data.spellings import naming_strays
from jaxcausal.data.weights import UNNAMED, are_whole, checked, weightless_rows
from jaxcausal.engine.sampling import Plan
from jaxcausal.errors import DataError, SpecError, check_choice, suggestion
from jaxcausal.priors import Prior
from jaxcausal.results.estimand import Estimand
from jaxcausal.runtime import shapes
from jaxcausal.runtime.batches import WEIGHTS, Task, pad
from jaxcausal.runtime.shapes import Embedding
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import Labels, Range
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.estimators.likelihood import Estimator, Laplace, MaximumLikelihood
from jaxcausal_kernels.evidence.estimates import Ordinate
from jaxcausal_kernels.mcmc.auto import fallbacks
from jaxcausal_kernels.mcmc.hamiltonian import NUTS
from jaxcausal_kernels.mcmc.independence import Independence


class Spec(ABC):
    """The half of a model that differs between models. `Model` builds the public calls on it."""

    methods: ClassVar[tuple[str, ...]] = ("ml", "laplace")  # the first is the default
    samplers: ClassVar[tuple[str, ...]] = ("auto", "profile", "tailored", "nuts")
    single_samplers: ClassVar[tuple[str, ...]] = (*samplers, "hmc")  # those that can work in float32
    rescales_weights: ClassVar[bool] = True
    """Whether the engine may scale weights to mean 1. If not, whole numbers count rows under every `cov`, and
    `for_method` must scale or refuse a design whose `labels["weights"]` is "sampling"."""
    padded_engines: ClassVar[tuple[str, ...]] = ("ml", "laplace", *single_samplers)
    """The methods and samplers that take padding. These stop at a buffer's last row; any that a model adds do not."""
    light_effects: ClassVar[bool] = False  # the effects cost so little a row that they can run over a whole buffer

    prior: Prior
    missing: str

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """The constructor's arguments, but for the prior, as JSON holds them."""

    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The columns that the model reads."""

    @abstractmethod
    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        """Code and check complete rows."""

    @abstractmethod
    def kernel(self, design: Design, with_prior: bool = True) -> protocol.Model:
        """The kernel for this design. A prior may restrict its parameter space; the likelihood alone does not."""

    @abstractmethod
    def describe(self, design: Design) -> str:
        """A phrase for the head of a result."""

    @abstractmethod
    def effects(self, design: Design) -> Estimand:
        """The rows of `effects()`. A subclass adds its options as keyword arguments."""

    @abstractmethod
    def predictions(self, design: Design) -> Estimand:
        """The quantities of `predict()`. The function takes the rows first, and returns (labels, rows)."""

    def labels(self, design: Design) -> Labels:
        """What the kernel's blocks name their parameters after."""
        return design.labels | {name: coding.columns for name, coding in design.codings.items()}

    def parameter_ranges(self, design: Design) -> dict[str, Range]:
        """The name and range of each entry of the kernel's reported vector."""
        return self.kernel(design).ranges(self.labels(design))

    def choice(self, design: Design) -> Choice:
        """The prior as the kernel takes it."""
        return self.prior.choice(self.kernel(design), self.labels(design))

    def widths(self) -> tuple[int, ...]:
        """The widths to which its equations are padded. With none, every shape is compiled for itself."""
        return ()

    def embedding(self, design: Design, engine: str | None, draws: int = 0, with_prior: bool = True) -> Embedding:
        """The design and the kernel that compute for this design, by one of the methods or samplers.

        They are those of its shape class, unless `engine` is None or takes no padding, or the work is too large.
        """
        exact, width = self.kernel(design), shapes.width_for(design, self.widths(), draws)
        # A frozen scaling has the shapes of the design's own columns.
        if (
            engine is None
            or engine not in self.padded_engines
            or width is None
            or (with_prior and self.prior.scaling is not None)
        ):
            return Embedding(design, exact)
        if with_prior:
            # The padded kernel would accept a prior of a parameter that is fixed.
            self.choice(design)
        padded = shapes.padded_design(design, width, exact, exact.rowwise and engine in Spec.padded_engines)
        names, padded_names = (self.entries(each, engine) for each in (design, padded))
        return shapes.embedding(names, exact, padded_names, padded, self.kernel(padded))

    def entries(self, design: Design, engine: str) -> list[str]:
        """A name for each entry of the vector that a method or a sampler reports, random effects aside."""
        return list(self.parameter_ranges(design))

    def marginal_effects(self, design: Design, points: Any) -> Estimand:
        """The rows of `mte()`."""
        raise SpecError(f"{type(self).__name__} has no marginal treatment effect. Use effects().")

    def selection(self, design: Design) -> Estimand:
        """The quantities that are 0 when there is no selection on unobservables."""
        raise SpecError("This model estimates no selection on unobservables, so there is nothing to test.")

    def new_rows(self, design: Design, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """New data as `predictions` takes them."""
        return design.matrices(frame)

    def for_method(self, design: Design, method: str) -> Design:
        """The design that one of `methods` fits and reports, where they differ in their parameters or their needs."""
        return design

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        """The kernel and the estimator for one of `methods`."""
        kernel = self.kernel(design, with_prior=method == "laplace")
        return kernel, {"ml": MaximumLikelihood, "laplace": Laplace}[method](kernel)

    def plan(self, sampler: str, kernel: protocol.Model) -> Plan:
        """What to run for one of `samplers`."""
        if sampler in ("auto", "profile"):
            return Plan(ladder=fallbacks(kernel) if sampler == "auto" else ())
        return Plan(Independence(kernel, tailored=True) if sampler == "tailored" else NUTS(kernel))

    def condensed(self, design: Design, sampler: str = "auto") -> Design:
        """A design with the same posterior that is quicker for this sampler, as when equal rows are merged."""
        return design

    def ordinate(self, kernel: protocol.Model) -> Ordinate | None:
        """The posterior ordinate for Chib's method, from a block sampler. None treats theta as one block."""
        return None

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        """The columns whose joint law the likelihood is. Only fits that agree on them can be compared."""
        continuous = any(name.startswith("sigma") for name in self.parameter_ranges(design))
        roles = {"y": "continuous outcome" if continuous else "discrete outcome", "d": "treatment"}
        return {role: design.arrays[name] for name, role in roles.items() if name in design.arrays}

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        """Status codes that an estimate or a posterior mean raises, each with the facts that open its message."""
        return {}

    def before_sampling(self, design: Design) -> dict[str, str]:
        """Like `findings`, but from the data alone. They are warned of before any draw is made. It may also refuse."""
        return {}

    def estimand(self, kind: str, design: Design, options: Mapping[str, Any]) -> Estimand:
        """Call `effects` or `marginal_effects` with a user's options, refusing unknown ones by name."""
        method = getattr(self, kind)
        valid = ["level", *list(inspect.signature(method).parameters)[1:]]
        for name in options:
            if name not in valid:
                raise SpecError(f"{type(self).__name__} has no option {name!r} here. {suggestion(name, valid)}")
        found: Estimand = method(design, **options)
        return found._replace(paddable=options.keys() <= {"data", "late", "points", "by", "clusters"})

    def design(self, data: Any, missing: str | None = None, weights: Any = None, cluster: Any = None) -> Design:
        """Drop the rows with gaps or zero weight, then code and check the rest.

        `weights` and `cluster` each name a column, or hold a value for every row of `data`. The kind of the weights
        is only a first guess, which `Request.weighed` settles.
        """
        frame = as_frame(data)
        extras = {}
        for option, given in {"weights": weights, "cluster": cluster}.items():
            if given is not None and not isinstance(given, str):
                frame, given = (
                    frame.assign(**{f"{option}=": paired(frame, given, option)}),
                    f"{option}=",
                )
            extras[option] = given
        columns = [*self.variables(), *(name for name in extras.values() if name is not None)]
        used, dropped = complete_rows(frame, columns, missing or self.missing)
        n_dropped = len(frame) - len(used)
        weight = np.ones(len(used)) if weights is None else checked(used[extras["weights"]])
        if not weight.all():
            used, weight = used[weight > 0], weight[weight > 0]
        with naming_strays(used):
            design = self.encode(used, weight)
        if cluster is not None:
            design.arrays[CLUSTER], labels = groups(used[extras["cluster"]])
            if len(labels) < 2:
                raise DataError(f"Column {extras['cluster']!r} has one cluster. Clustered errors need many.")
        if weights is not None:
            kind = "frequency" if are_whole(weight) else "sampling"
            design.labels.update(weights=kind, weights_column=extras["weights"])
        weightless = weightless_rows(frame, used) if extras["weights"] == UNNAMED else None
        return dataclasses.replace(design, dropped=dropped, n_dropped=n_dropped, weightless=weightless)

    def task(self, design: Design, with_prior: bool = True) -> Task:
        """The padded rows, with the prior and its frozen scaling if there is one."""
        padded = shapes.is_padded(design)
        rows = shapes.padded_rows(design, self.kernel(design, with_prior)) if padded else pad(design.arrays)
        if "weights" in design.labels:
            rows[WEIGHTS[design.labels["weights"]]] = np.ones((), bool)
        if not with_prior:
            return Task(rows)
        if padded:
            return Task(rows, {name: law.as_data() for name, law in self.choice(design).items()})
        frozen = self.prior.scaling
        if frozen is None:
            return Task(rows, self.choice(design))
        columns = {name: list(coding.columns) for name, coding in design.codings.items()}
        if columns != frozen["columns"]:
            raise DataError(
                f"The prior was frozen on the columns {frozen['columns']}, but these data give {columns}. "
                "Give factors the same levels in both, or freeze the prior again."
            )

        def kept(path: Any, expected: Any) -> np.ndarray:
            # By name and shape, since a saved prior may come from another model or version.
            value = frozen["values"].get(jax.tree_util.keystr(path))
            if value is None or np.size(value) != expected.size:
                raise SpecError("The prior was frozen by another model. Call freeze_prior() on this one.")
            return np.reshape(value, expected.shape)

        scaling = jax.tree.map_with_path(kept, jax.eval_shape(self.kernel(design).scaling, rows))
        return Task(rows, self.choice(design), scaling)

    def _check_missing(self, missing: str) -> str:
        check_choice("missing", missing, ["drop", "raise"])
        return missing

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        given = {name: value for name, value in self.options().items() if value != defaults[name].default}
        if self.prior != Prior():
            given["prior"] = self.prior
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items())})"
