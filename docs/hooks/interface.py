"""The public interface, in sections. The reference shows it, and tests/release pins it at each release."""

import dataclasses
import functools
import inspect
from typing import Any, NamedTuple

import jaxcausal as jc
from jaxcausal.engine.density import LogDensity
from jaxcausal.engine.spec import Spec
from jaxcausal.models.catalogue import model_names
from jaxcausal.models.common.base import Model
from jaxcausal.models.unconfounded.search import Search
from jaxcausal.results.fits import Fitted
from jaxcausal.results.plots import Plots
from jaxcausal.results.result import Result
from jaxcausal.results.sensitivity import Sensitivity
from jaxcausal.results.status import Status
from jaxcausal.results.tables import SideBySide
from jaxcausal.study.calibration.plots import Plots as CalibrationPlots
from jaxcausal.study.reporting.plots import Plots as StudyPlots

INTERNAL: dict[type, set[str]] = {
    Model: {*dir(Spec), "posterior_class", "estimate_class", "settings", "request", "outcome_law"},
    Result: {"kind", "design", "values", "factor", "maxima", "null_loglik"}
    | {"named", "table", "thinned", "require_draws"},
    Status: {"from_flags", "without"},
    SideBySide: {"header", "body", "footer", "note"},
    Search: {"model", "design", "grid"},
    jc.StudyResult: {"groups"},
}
"""Members that serve other parts of the package."""


class Entry(NamedTuple):
    """A public name as users write it, such as `jc.Roy` or `result.effects`, and what it stands for."""

    name: str
    value: Any
    owner: type | None = None
    """The class that it is a member of."""
    made_by_users: bool = True
    """False for a class whose instances only the package makes, so that its constructor is internal."""

    @property
    def short_name(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def parameters(self) -> list[inspect.Parameter] | None:
        """What it is called with, or None if users do not call it."""
        if not (callable(self.value) and self.made_by_users):
            return None
        found = inspect.signature(self.value).parameters.values()
        return [each.replace(annotation=each.empty) for each in found if each.name != "self"]

    @property
    def call(self) -> str:
        """The name with its signature."""
        if self.parameters is None:
            return self.name
        return self.name + str(inspect.Signature(self.parameters)).replace("'", '"')

    @property
    def documented(self) -> tuple[str, str] | None:
        """The dotted path of the definition that has its docstring, and that docstring.

        A field has none: its class lists it under "Attributes".
        """
        if self.owner is None:
            return f"{self.value.__module__}.{self.value.__qualname__}", inspect.getdoc(self.value) or ""
        for base in self.owner.__mro__:
            member = vars(base).get(self.short_name)
            if (inspect.isroutine(member) or isinstance(member, property)) and member.__doc__:
                return f"{base.__module__}.{base.__qualname__}.{self.short_name}", inspect.cleandoc(member.__doc__)
        return None


def exported(*names: str, made_by_users: bool = True) -> list[Entry]:
    return [Entry(f"jc.{name}", functools.reduce(getattr, name.split("."), jc), None, made_by_users) for name in names]


def members(word: str, owner: type, beyond: type | None = None) -> list[Entry]:
    """A class's public members, under the `word` for an instance, less those that it shares with the class `beyond`."""
    fields = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    hidden = {name for base, names in INTERNAL.items() if issubclass(owner, base) for name in names}
    entries = []
    for name in sorted({*dir(owner), *fields} - hidden):
        if not name.startswith("_"):
            value = getattr(owner, name, None)
            entries.append(Entry(f"{f'jc.{owner.__name__}' if inspect.ismethod(value) else word}.{name}", value, owner))
    shared = {(each.call, each.documented) for each in members(word, beyond)} if beyond else set()
    return [each for each in entries if (each.call, each.documented) not in shared]


def instances(word: str, owner: type) -> list[Entry]:
    """A class that users meet only through its instances, and its members."""
    return [Entry(word, owner, made_by_users=False), *members(word, owner)]


def returned(word: str, name: str, beyond: type | None = None) -> list[Entry]:
    """An exported class of results, and its members."""
    return exported(name, made_by_users=False) + members(word, getattr(jc, name), beyond)


def of_model(name: str) -> list[Entry]:
    """A model's class, and what it and its results add to those of every model."""
    kind = getattr(jc, name)
    ends = ["Estimate", "Posterior"] if kind.samplers else ["Estimate"]
    added = [each for end in ends for each in members("result", getattr(jc, name + end), getattr(jc, end))]
    added = sorted({each.name: each for each in added if each.name != "result.plot"}.values())
    plots = members("result.plot", type(object.__new__(kind.estimate_class).plot), Plots)
    classes = exported(*(name + end for end in ends), made_by_users=False)
    return exported(name) + members("model", kind, Model) + classes + added + plots


@functools.cache
def sections() -> dict[str, list[Entry]]:
    return {
        "Data and errors": exported("read_table", "datasets.load")
        + exported("DataError", "SpecError", "FitWarning", made_by_users=False),
        "Every model": instances("model", Model),
        **{name: of_model(name) for name in model_names()},
        "Every result": instances("result", Fitted) + exported("load"),
        "Posterior": returned("posterior", "Posterior", Fitted),
        "Estimate": returned("estimate", "Estimate", Fitted),
        "Sensitivity": instances("sensitivity", Sensitivity),
        "Plots": members("result.plot", Plots),
        "Status": instances("status", Status),
        "Several fits": exported("side_by_side")
        + members("table", SideBySide)
        + exported("compare", "average_effects"),
        "Priors": exported(*(f"priors.{name}" for name in jc.priors.__all__)),
        "Densities": instances("density", LogDensity),
        "Searches": instances("search", Search),
        "Your own model": exported("CustomModel") + members("model", jc.CustomModel, Model),
        "Kernels": exported(*(f"kernels.{name}" for name in jc.kernels.__all__)),
        "Studies": exported("Study")
        + members("study", jc.Study)
        + returned("result", "StudyResult")
        + members("result.plot", StudyPlots),
        "Calibration": exported("Calibration")
        + members("calibration", jc.Calibration)
        + returned("result", "CalibrationResult")
        + members("result.plot", CalibrationPlots),
    }
