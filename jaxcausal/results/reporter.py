"""A model as its results see it. Results hold data, and ask their model for all that takes a computation."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxcausal.data import Formula
from jaxcausal.data.design import Design
from jaxcausal.data.types import Numbers
from jaxcausal.errors import SpecError, suggestion
from jaxcausal.priors import Prior
from jaxcausal.results.anderson_rubin import AndersonRubin
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.status import Status
from jaxcausal.runtime.batches import Task
from jaxcausal.runtime.shapes import Embedding
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import Labels, Range
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.mcmc.diagnostics import Diagnostics


class Evidence(NamedTuple):
    """A log marginal likelihood and its Monte Carlo standard error."""

    value: float
    se: float


class Reporter(ABC):
    """What a model can report about a design and values of its parameters."""

    methods: ClassVar[tuple[str, ...]] = ("ml", "laplace")  # the first is the default
    light_effects: ClassVar[bool] = False  # the effects cost so little a row that they can run over a whole buffer

    outcomes: Sequence[Formula]
    treatment: Formula
    prior: Prior
    components: int | None = None  # of a mixture

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """The constructor's arguments, but for the prior, as JSON holds them."""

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

    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The columns that the model reads."""

    def labels(self, design: Design) -> Labels:
        """What the kernel's blocks name their parameters after."""
        return design.labels | {name: coding.columns for name, coding in design.codings.items()}

    def parameter_ranges(self, design: Design) -> dict[str, Range]:
        """The name and range of each entry of the kernel's reported vector."""
        return self.kernel(design).ranges(self.labels(design))

    def choice(self, design: Design) -> Choice:
        """The prior as the kernel takes it."""
        return self.prior.choice(self.kernel(design), self.labels(design))

    def marginal_effects(self, design: Design, points: Numbers | None) -> Estimand:
        """The rows of `mte()`."""
        raise SpecError(f"{type(self).__name__} has no marginal treatment effect. Use effects().")

    def selection(self, design: Design) -> Estimand:
        """The quantities that are 0 when there is no selection on unobservables."""
        raise SpecError("This model estimates no selection on unobservables, so there is nothing to test.")

    def anderson_rubin(self, design: Design) -> AndersonRubin:
        """The test behind `anderson_rubin()`."""
        raise SpecError(
            f"{type(self).__name__} has no instrumented treatment, so it has no Anderson-Rubin set. Use effects()."
        )

    def new_rows(self, design: Design, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """New data as `predictions` takes them."""
        return design.matrices(frame)

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        """The columns whose joint law the likelihood is. Only fits that agree on them can be compared."""
        continuous = any(name.startswith("sigma") for name in self.parameter_ranges(design))
        roles = {"y": "continuous outcome" if continuous else "discrete outcome", "d": "treatment"}
        return {role: design.arrays[name] for name, role in roles.items() if name in design.arrays}

    def estimand(self, kind: str, design: Design, options: Mapping[str, Any]) -> Estimand:
        """Call `effects` or `marginal_effects` with a user's options, refusing unknown ones by name."""
        methods: dict[str, Callable[..., Estimand]] = {
            "effects": self.effects,
            "marginal_effects": self.marginal_effects,
        }
        method = methods[kind]
        valid = ["level", *list(inspect.signature(method).parameters)[1:]]
        for name in options:
            if name not in valid:
                raise SpecError(f"{type(self).__name__} has no option {name!r} here. {suggestion(name, valid)}")
        found = method(design, **options)
        return found._replace(paddable=options.keys() <= {"data", "late", "points", "by", "clusters", "scale"})

    def studied(self, design: Design, options: Mapping[str, Any], wanted: Sequence[str], sampling: bool) -> Estimand:
        """What a study finds its `wanted` estimands among, beside the parameters. By default it is the effects."""
        return self.estimand("effects", design, options)

    def without_defaults(self, options: Mapping[str, object]) -> dict[str, object]:
        """The options of `effects` that ask for something other than the default."""
        known = inspect.signature(self.effects).parameters
        plain = {name for name, value in options.items() if name in known and isinstance(value, str | None)}
        return {name: value for name, value in options.items() if name not in plain or value != known[name].default}

    @classmethod
    def saved_name(cls) -> str:
        """The class's name in a saved result. That of a user's class says which module defined it."""
        own = cls.__module__.startswith("jaxcausal.models.")
        return cls.__name__ if own else f"{cls.__module__}:{cls.__qualname__}"

    @abstractmethod
    def embedding(self, design: Design, engine: str | None, draws: int = 0, with_prior: bool = True) -> Embedding:
        """The design and the kernel that compute for this design, by one of the methods or samplers."""

    @abstractmethod
    def task(self, design: Design, with_prior: bool = True) -> Task:
        """The padded rows, with the prior and its frozen scaling if there is one."""

    @abstractmethod
    def diagnostics(self, draws: np.ndarray) -> Diagnostics:
        """The convergence diagnostics of an array of chains by draws by quantities."""

    @abstractmethod
    def evidence(self, design: Design, method: str, draws: int, seed: int, pads: bool) -> tuple[Evidence, Status]:
        """The log marginal likelihood, and what makes it doubtful."""

    @abstractmethod
    def prior_draws(self, design: Design, shape: tuple[int, int], seed: int) -> np.ndarray:
        """Independent draws from the prior, as chains by draws by parameters."""
