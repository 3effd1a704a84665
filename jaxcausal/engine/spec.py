"""What a model class supplies: how it codes a table, which kernel serves it, and what it can report."""

import dataclasses
import inspect
from abc import abstractmethod
from typing import ClassVar, Generic, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxcausal.data import as_frame, complete_rows, groups
from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.pairing import paired
from jaxcausal.data.spellings import naming_strays
from jaxcausal.data.types import Column, Data
from jaxcausal.data.weights import UNNAMED, are_whole, checked, weightless_rows
from jaxcausal.engine.sampling import Plan, diagnosed
from jaxcausal.errors import DataError, SpecError, check_choice
from jaxcausal.priors import Prior
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.results.reporter import Reporter
from jaxcausal.runtime import shapes
from jaxcausal.runtime.batches import WEIGHTS, Task, pad
from jaxcausal.runtime.shapes import Embedding
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.estimators.likelihood import Estimator, Laplace, MaximumLikelihood
from jaxcausal_kernels.evidence.estimates import Ordinate
from jaxcausal_kernels.mcmc.auto import fallbacks
from jaxcausal_kernels.mcmc.diagnostics import Diagnostics
from jaxcausal_kernels.mcmc.hamiltonian import NUTS
from jaxcausal_kernels.mcmc.independence import Independence

P = TypeVar("P", bound=Posterior)
E = TypeVar("E", bound=Estimate)


class Spec(Reporter, Generic[P, E]):
    """A model as the engine runs it. `Model` builds the public calls on it."""

    samplers: ClassVar[tuple[str, ...]] = ("auto", "profile", "tailored", "nuts")
    rescales_weights: ClassVar[bool] = True
    """Whether the engine may scale weights to mean 1. If not, whole numbers count rows under every `cov`, and
    `for_method` must scale or refuse a design whose `labels["weights"]` is "sampling"."""
    padded_engines: ClassVar[tuple[str, ...]] = ("ml", "laplace", *samplers, "hmc")
    """The methods and samplers that take padding. These stop at a buffer's last row; any that a model adds do not."""
    buffered_engines: ClassVar[tuple[str, ...]] = padded_engines
    """Those of them that stop at the last filled row of a buffer."""

    posterior_class: type[P]
    estimate_class: type[E]
    missing: str

    def variables(self) -> tuple[str, ...]:
        """The columns that the model reads."""
        return tuple(name for formula in (*self.outcomes, self.treatment) for name in formula.variables)

    def diagnostics(self, draws: np.ndarray) -> Diagnostics:
        return diagnosed(draws)

    @abstractmethod
    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        """Code and check complete rows."""

    def complete(self, frame: pd.DataFrame, columns: list[str], missing: str) -> tuple[pd.DataFrame, dict[str, int]]:
        """These columns of the rows that have all that the model needs, and the gaps in each column of the others."""
        return complete_rows(frame, columns, missing)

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
        padded = shapes.padded_design(design, width, exact, exact.rowwise and engine in self.buffered_engines)
        names, padded_names = (self.entries(each, engine) for each in (design, padded))
        return shapes.embedding(names, exact, padded_names, padded, self.kernel(padded))

    def entries(self, design: Design, engine: str) -> list[str]:
        """A name for each entry of the vector that a method or a sampler reports, random effects aside."""
        return list(self.parameter_ranges(design))

    def for_method(self, design: Design, method: str) -> Design:
        """The design that one of `methods` fits and reports, where they differ in their parameters or their needs."""
        return design

    def for_sampling(self, design: Design) -> Design:
        """The design whose posterior is drawn, once the kind of its weights is settled. It may refuse them."""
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

    def sampled_rows(self, design: Design, sampler: str = "auto") -> Design:
        """The design as this sampler takes it. The sandwich needs each row apart, so its rows are not `condensed`."""
        if design.is_weighted and (chosen := self.plan(sampler, self.kernel(design)).chosen) and not chosen.weighted:
            raise SpecError(
                f'sampler="{sampler}" draws latent variables for each row, which is exact only without weights. '
                'Use sampler="auto".'
            )
        return design if design.needs_sandwich else self.condensed(design, sampler)

    def ordinate(self, kernel: protocol.Model) -> Ordinate | None:
        """The posterior ordinate for Chib's method, from a block sampler. None treats theta as one block."""
        return None

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        """Status codes that an estimate or a posterior mean raises, each with the facts that open its message."""
        return {}

    def before_sampling(self, design: Design) -> dict[str, str]:
        """Like `findings`, but from the data alone. They are warned of before any draw is made. It may also refuse."""
        return {}

    def design(
        self, data: Data, missing: str | None = None, weights: Column | None = None, cluster: Column | None = None
    ) -> Design:
        """Drop the rows with gaps or zero weight, then code and check the rest.

        `weights` and `cluster` each name a column, or hold a value for every row of `data`. The kind of the weights
        is only a first guess, which `Request.weighed` settles.
        """
        frame = as_frame(data)
        extras: dict[str, str | None] = {}
        for option, given in {"weights": weights, "cluster": cluster}.items():
            if given is not None and not isinstance(given, str):
                frame, given = (
                    frame.assign(**{f"{option}=": paired(frame, given, option)}),
                    f"{option}=",
                )
            extras[option] = given
        columns = [*self.variables(), *(name for name in extras.values() if name is not None)]
        used, dropped = self.complete(frame, columns, missing or self.missing)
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

        def kept(path: jax.tree_util.KeyPath, expected: jax.ShapeDtypeStruct) -> np.ndarray:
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
