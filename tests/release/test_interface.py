"""A program written against a release still runs: no name, argument, flag, method, sampler or status code is lost.

Additions pass. Everything is reached as a user reaches it, through `jaxcausal`'s public names and loaded results.
"""

import ast
import dataclasses
import functools
import inspect
import re
import shutil
import typing
from inspect import Parameter

import pytest

import jaxcausal as jc
from jaxcausal.models.catalogue import model_names
from jaxcausal.results.status import ADVICE
from tests.release import make, pins

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def pinned(prefix):
    """Each release's entries that begin with the prefix, as parameters of a test."""
    return [
        pytest.param(release, key.removeprefix(prefix), value, id=f"{release.name}-{key.removeprefix(prefix)}")
        for release in pins.RELEASES
        for key, value in pins.read(release / "interface.json").items()
        if key.startswith(prefix)
    ]


def documented(arguments):
    """The parameters of a signature as the reference spells it, with each default as text."""
    parsed = ast.parse(f"def f{arguments.replace('<factory>', '...')}: pass").body[0].args
    placed = parsed.posonlyargs + parsed.args
    defaults = [None] * (len(placed) - len(parsed.defaults)) + parsed.defaults + parsed.kw_defaults
    kinds = [Parameter.POSITIONAL_ONLY] * len(parsed.posonlyargs) + [Parameter.POSITIONAL_OR_KEYWORD] * len(parsed.args)
    kinds += [Parameter.KEYWORD_ONLY] * len(parsed.kwonlyargs)
    return [
        Parameter(argument.arg, kind, default=Parameter.empty if default is None else ast.unparse(default))
        for argument, kind, default in zip(placed + parsed.kwonlyargs, kinds, defaults, strict=True)
    ] + ([Parameter(parsed.kwarg.arg, Parameter.VAR_KEYWORD)] if parsed.kwarg else [])


def parameters(function):
    """A method that takes `*arguments` is taken to pass them on to the method that it overrides."""
    found = inspect.signature(function).parameters
    if inspect.ismethod(function) and any(each.kind is Parameter.VAR_POSITIONAL for each in found.values()):
        owner, name = function.__self__, function.__name__
        definer = next(base for base in type(owner).__mro__ if vars(base).get(name) is function.__func__)
        own = {key: each for key, each in found.items() if each.kind is Parameter.KEYWORD_ONLY}
        return {**parameters(getattr(super(definer, owner), name)), **own}
    return found


def breaks(arguments, function):
    """The ways in which a call that suits these documented arguments could fail or change its meaning."""
    old, new = documented(arguments), parameters(function)
    names = {each.name for each in old}
    open_ended = any(each.kind is Parameter.VAR_KEYWORD for each in new.values())
    order = [each.name for each in new.values() if each.kind in POSITIONAL]
    for place, each in enumerate(old):
        if each.kind is Parameter.VAR_KEYWORD:
            if not open_ended and new.keys() <= names:  # further names are taken to spell the options out
                yield f"**{each.name} is gone"
        elif each.kind in POSITIONAL and order[place : place + 1] != [each.name]:
            yield f"{each.name} is not argument {place + 1}"
        elif each.name not in new:
            if not open_ended:
                yield f"{each.name} is gone"
        elif new[each.name].kind is Parameter.POSITIONAL_ONLY and each.kind is not Parameter.POSITIONAL_ONLY:
            yield f"{each.name} cannot be given by name"
        elif each.default is not Parameter.empty:
            default = repr(new[each.name].default).replace("<factory>", "...")
            if default != each.default:
                yield f"the default of {each.name} is {default}, not {each.default}"
    for name, each in new.items():
        if each.default is Parameter.empty and each.kind not in VARIADIC and name not in names:
            yield f"{name} is required"


@functools.cache
def fits(release, model):
    return [pins.stored_fit(release, f"{pins.MODELS[model]}.{kind}") for kind in ("estimate", "posterior")]


def owners(release, section, word):
    """The objects for which the first word of a row stands, in that section of the reference."""
    if word == "model" and section == "Your own model":
        return [type("Own", (jc.CustomModel,), {"likelihood": lambda self, columns: None})("y ~ x", "d ~ 1")]
    if word in ("model", "result") and section in {*model_names()} - {*pins.MODELS}:
        # No fit of this model is pinned, so an empty instance stands in.
        return [object.__new__(getattr(jc, section + "Estimate" * (word == "result")))]
    results = [each for name in ([section] if section in pins.MODELS else pins.MODELS) for each in fits(release, name)]
    runs = {
        "Studies": lambda: jc.StudyResult.load(release / "studies" / "trial"),
        "Calibration": lambda: jc.CalibrationResult.load(release / "calibration"),
    }
    return {
        "jc": lambda: [jc],
        "model": lambda: [result.model for result in results],
        "result": lambda: [runs[section]()] if section in runs else results,
        "estimate": lambda: [result for result in results if isinstance(result, jc.Estimate)],
        "posterior": lambda: [result for result in results if isinstance(result, jc.Posterior)],
        "status": lambda: [result.status for result in results],
        "table": lambda: [jc.side_by_side(results[:1])],
        "study": lambda: [jc.Study.from_folder(release / "studies" / "trial")],
        # To make one of these takes a compilation, so an empty instance of the public class stands in.
        "calibration": lambda: [object.__new__(jc.Calibration)],
        "density": lambda: [object.__new__(typing.get_type_hints(jc.Roy.log_density)["return"])],
        "sensitivity": lambda: [object.__new__(typing.get_type_hints(jc.Estimate.sensitivity)["return"])],
        "search": lambda: [object.__new__(typing.get_type_hints(jc.Unconfounded.search)["return"])],
    }[word]()


def faults(release, section, row):
    """What is wrong today with one row of a release's reference."""
    path, arguments = re.fullmatch(r"([\w.]+)(\(.*\))?", row).groups()
    word, *between, name = path.split(".")
    for first in owners(release, section, word):
        owner = functools.reduce(getattr, between, first)
        if name not in {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}:
            yield "it is gone"
        elif arguments is None:
            if inspect.isfunction(inspect.getattr_static(owner, name, None)):
                yield "it is a method, not an attribute"
        elif not (section in ("Every result", "Plots") and word == "result" and has_own_row(release, first, path)):
            function = getattr(owner, name)
            yield from breaks(arguments, function)
            known = parameters(function)
            named = (each for each in documented(arguments) if each.kind is Parameter.KEYWORD_ONLY)
            if passed_on := {each.name: each.default for each in named if each.name not in known}:
                # Only a call shows whether `**options` takes these, and what their defaults are.
                given = function(**{key: ast.literal_eval(text) for key, text in passed_on.items()})
                if not given.equals(function()):
                    yield f"a default of {list(passed_on)} is not as it was"


def has_own_row(release, result, path):
    """Whether the model's section has its own signature for this method."""
    rows = pins.read(release / "interface.json")[f"api: {type(result.model).__name__}"]
    return any(row.startswith(f"{path}(") for row in rows)


@pytest.mark.parametrize(("release", "section", "rows"), pinned("api: "))
def test_every_call_of_the_reference_still_binds(release, section, rows):
    assert rows
    assert sorted({f"{row}: {fault}" for row in rows for fault in faults(release, section, row)}) == []


def test_the_next_release_can_be_pinned(tmp_path):
    release = shutil.copytree(pins.RELEASES[-1], tmp_path / "next", ignore=shutil.ignore_patterns("interface.json"))
    make.write(release / "interface.json", make.interface)
    today, last = (pins.read(each / "interface.json") for each in (release, pins.RELEASES[-1]))
    assert today["still ok"].items() >= last["still ok"].items()
    for key, rows in today.items():
        if key.startswith("api: "):
            test_every_call_of_the_reference_still_binds(release, key.removeprefix("api: "), rows)


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda data, draws=10, *, level=0.9: 0, None),
        (lambda data=None, draws=10, level=0.9, extra=1, **more: 0, None),
        (lambda data, extra=1, draws=10, *, level=0.9: 0, "draws is not argument 2"),
        (lambda data, *, draws=10, level=0.9: 0, "draws is not argument 2"),
        (lambda data, /, draws=10, *, level=0.9: 0, "data cannot be given by name"),
        (lambda data, draws=20, *, level=0.9: 0, "the default of draws is 20, not 10"),
        (lambda data, draws=10: 0, "level is gone"),
        (lambda data, draws=10, *, seed, level=0.9: 0, "seed is required"),
    ],
)
def test_the_comparison_sees_breaks_and_allows_additions(function, fault):
    assert list(breaks("(data, draws=10, *, level=0.9)", function)) == [fault] * bool(fault)


@pytest.mark.parametrize(("release", "words", "old"), pinned("jaxcausal "))
def test_the_command_line_keeps_its_flags_methods_and_samplers(release, words, old):
    new = pins.command_line(words)
    for name, was in old.items():
        assert name in new
        if name in ("Methods", "Samplers"):
            defaults = 2 if name == "Methods" else 1  # "sample" comes before the default of `fit`
            assert set(new[name]) >= set(was) and new[name][:defaults] == was[:defaults]
        else:
            assert new[name] == was or (was, new[name]) == ("required", "value"), name
    assert [name for name, kind in new.items() if kind == "required" and name not in old] == []


@pytest.mark.parametrize(("release", "_", "codes"), pinned("still ok"))
def test_every_status_code_remains_and_is_as_grave_as_it_was(release, _, codes):
    status = fits(release, "Roy")[0].status
    assert [code for code in codes if code not in ADVICE] == []
    problems = {code: dataclasses.replace(status.problems[0], code=code) for code in codes}
    assert {code: dataclasses.replace(status, problems=(each,)).ok for code, each in problems.items()} == codes
