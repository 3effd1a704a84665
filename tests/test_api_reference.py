"""docs/api.md has a row for every public name, with its true signature, and for nothing else."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import jaxcausal as jc
from jaxcausal.engine.density import LogDensity
from jaxcausal.engine.spec import Spec
from jaxcausal.models.catalogue import model_names
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments.checks import InstrumentedResult
from jaxcausal.models.unconfounded.search import Search
from jaxcausal.results.fits import Fitted
from jaxcausal.results.plots import Plots
from jaxcausal.results.result import Result
from jaxcausal.results.sensitivity import Sensitivity
from jaxcausal.results.status import ADVICE, FATAL, Status
from jaxcausal.results.tables import SideBySide
from tests.support.tutorials import DOCS

PAGE = (DOCS / "api.md").read_text("utf-8")
INTERNAL = {
    Model: {*dir(Spec), "posterior_class", "estimate_class", "settings", "request", "outcome_law"},
    Result: {
        "kind",
        "design",
        "values",
        "factor",
        "maxima",
        "null_loglik",
        "named",
        "table",
        "thinned",
        "require_draws",
    },
    Status: {"from_flags", "without"},
    SideBySide: {"header", "body", "footer", "note"},
    Search: {"model", "design", "grid"},
    jc.StudyResult: {"groups"},
}
"""Members that serve other parts of the package."""


def call(name, arguments):
    bound = () if name.startswith("jc.") else ("self",)
    kept = [each.replace(annotation=each.empty) for each in arguments if each.name not in bound]
    return name + str(inspect.Signature(sorted(kept, key=lambda each: each.kind))).replace("'", '"')


def entry(name, value):
    plain = not callable(value) or (inspect.isclass(value) and issubclass(value, Exception))
    return name if plain else call(name, inspect.signature(value).parameters.values())


def members(prefix, owner, without=()):
    """The entries of a class's public members, each with the member itself."""
    fields = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    hidden = {name for base, names in INTERNAL.items() if issubclass(owner, base) for name in names} | {*without}
    names = [name for name in dict.fromkeys([*dir(owner), *fields]) if name[0] != "_" and name not in hidden]
    found = {name: getattr(owner, name, None) for name in names}
    return {
        entry(f"{f'jc.{owner.__name__}' if inspect.ismethod(member) else prefix}.{name}", member): member
        for name, member in found.items()
    }


def exported(*names):
    return {entry(f"jc.{name}", getattr(jc, name)): getattr(jc, name) for name in names}


def added(prefix, owner, base):
    """The entries of the members that a class adds to its base, or gives a signature of their own."""
    shared = members(prefix, base)
    return {text: member for text, member in members(prefix, owner).items() if text not in shared}


BY_INSTRUMENT = {entry("result.sensitivity", InstrumentedResult.sensitivity): InstrumentedResult.sensitivity}
"""It has one row for all the models that have it."""


def of_model(name):
    kind = getattr(jc, name)
    ends = {"Estimate": kind.estimate_class} | ({"Posterior": kind.posterior_class} if kind.samplers else {})
    classes = {f"jc.{name}{end}": getattr(jc, name + end) for end in ends}
    assert [*classes.values()] == [*ends.values()]
    plots = type(object.__new__(kind.estimate_class).plot)
    results = added("result", kind.estimate_class, jc.Estimate) | added("result.plot", plots, Plots)
    results = {text: member for text, member in results.items() if text not in BY_INSTRUMENT}
    return exported(name) | classes | members("model", kind, dir(Model)) | results


def sections():
    common = {*dir(Fitted), "model", "status"}
    return {
        "Data and errors": exported("read_table", "DataError", "SpecError", "FitWarning")
        | {entry("jc.datasets.load", jc.datasets.load): jc.datasets.load},
        "Every model": members("model", Model),
        **{name: of_model(name) for name in sorted(model_names(), key=lambda name: name != "Roy")},
        "Every result": members("result", Fitted) | exported("load"),
        "Posterior": {"jc.Posterior": jc.Posterior} | members("posterior", jc.Posterior, common),
        "Estimate": {"jc.Estimate": jc.Estimate} | members("estimate", jc.Estimate, common),
        "Sensitivity": BY_INSTRUMENT | members("sensitivity", Sensitivity),
        "Plots": members("result.plot", Plots),
        "Status": members("status", Status),
        "Several fits": exported("side_by_side", "compare", "average_effects") | members("table", SideBySide),
        "Priors": {
            entry(f"jc.priors.{name}", vars(jc.priors)[name]): vars(jc.priors)[name] for name in jc.priors.__all__
        },
        "Densities and searches": members("density", LogDensity) | members("search", Search),
        "Models and samplers of your own": exported("CustomModel")
        | members("model", jc.CustomModel, dir(Model))
        | {f"jc.kernels.{name}": vars(jc.kernels)[name] for name in jc.kernels.__all__},
        "Studies": exported("Study")
        | members("study", jc.Study)
        | {"jc.StudyResult": jc.StudyResult}
        | members("result", jc.StudyResult),
        "Calibration": exported("Calibration")
        | members("calibration", jc.Calibration)
        | {"jc.CalibrationResult": jc.CalibrationResult}
        | members("result", jc.CalibrationResult),
    }


def rows(title):
    return re.findall(r"^\| `([^`]+)` \| (.+) \|$", PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0], re.M)


@pytest.mark.parametrize("title", sections())
def test_a_section_has_the_true_entries(title):
    assert {text for text, _ in rows(title)} == set(sections()[title])


def test_every_docstring_names_each_parameter():
    own_calls = {f"{name}.{call}": getattr(getattr(jc, name), call) for name in model_names() for call in dir(Model)}
    own_calls = {text: call for text, call in own_calls.items() if re.search(r"\.(fit|sample)", text)}
    lacking = {}
    for entries in (*sections().values(), own_calls):
        for text, member in entries.items():
            if "(" in text or ".kernels." in text:
                words = {"self", *re.findall(r"\w+", inspect.getdoc(member) or "")}
                if names := [name for name in inspect.signature(member).parameters if name not in words]:
                    lacking[text] = names
    assert lacking == {}


def test_no_example_is_skipped():
    files = Path(jc.__file__).parent.rglob("*.py")
    assert [file.name for file in files if "+SKIP" in file.read_text("utf-8")] == []


def test_every_exported_name_has_an_entry():
    assert {text.split(".")[1].split("(")[0] for each in sections().values() for text in each if text[:3] == "jc."} == {
        *jc.__all__
    }


@pytest.mark.parametrize("name", model_names())
def test_methods_and_samplers_are_listed(name):
    section, kind = PAGE.split(f"\n## {name}\n")[1].split("\n## ")[0], getattr(jc, name)
    for title, choices in {"Methods": kind.methods, "Samplers": kind.samplers}.items():
        assert f"{title}: {', '.join(f'`{each}`' for each in choices) or 'none'}." in section


def test_every_status_code_is_explained():
    found = {code: text.startswith("no |") for code, text in rows("Status codes")}
    assert found == {code: code in FATAL for code in ADVICE}


def test_every_tutorial_is_run_by_a_test():
    tests = "".join(file.read_text("utf-8") for file in (DOCS.parent / "tests").rglob("test_*.py"))
    pages = [file.name for file in (DOCS / "tutorials").iterdir()]
    assert len(pages) >= len(model_names())
    assert [page for page in pages if f'run_page("tutorials/{page}")' not in tests] == []
