"""Command-line options made from a function's signature, so that a new model needs no new code here."""

import inspect
import json
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from jaxcausal.errors import SpecError, suggestion

MODEL = "jaxcausal.model"
"""The key of a context's `meta` that holds the name of the model class."""
# These name a column or a level, which stays text even when it looks like a number.
_NAMES = {"cluster", "weights", "treated", "assigned", "selected"}


def _literal(word: str) -> Any:
    """A number, or anything written as JSON; failing that, the word itself."""
    for read in (int, float, json.loads):
        try:
            return read(word)
        except ValueError:
            pass
    return word


def read_values(word: str) -> Any:
    """`0.3,-0.5` is a list, and `z=0,1` is a dict."""
    if not isinstance(_literal(word), str) or word.startswith('"'):
        return _literal(word)
    name, equals, rest = word.partition("=")
    if equals:
        return {name: read_values(rest)}
    return [_literal(part.strip()) for part in word.split(",")] if "," in word else word


def _prior(word: str) -> Any:
    """The name of a function of `jc.priors`, or laws by parameter as JSON, in place or in a file."""
    from jaxcausal import priors

    named = [name for name in priors.__all__ if name.islower()]
    name = word.replace("-", "_")
    if not (name in named or word.lstrip().startswith("{") or Path(word).is_file()):
        raise SpecError(f"--prior {word} is neither JSON, a file nor a prior's name. {suggestion(name, named)}")
    try:
        if name in named:
            make, model = getattr(priors, name), click.get_current_context().meta[MODEL]
            return make(model=model) if "model" in inspect.signature(make).parameters else make()
        saved = json.loads(word if word.lstrip().startswith("{") else Path(word).read_bytes())
        return priors.Prior.from_json(saved if "parameters" in saved else {"parameters": saved})
    except SpecError:
        raise
    except (ValueError, TypeError, AttributeError) as error:
        raise SpecError(f'--prior cannot be read ({error}). Write it like {{"rho0": ["Beta", 1, 1]}}.') from None


def _reader(parameter: inspect.Parameter) -> Callable[[str], Any]:
    kinds = set(re.findall(r"\w+", inspect.formatannotation(parameter.annotation)))
    if parameter.name == "prior":
        return _prior
    if parameter.name in _NAMES or ("str" in kinds and kinds.isdisjoint({"int", "float", "Any", "Sequence"})):
        return lambda word: "\t" if word == r"\t" else word
    return read_values


def _merged(values: list[Any]) -> Any:
    """What an option means when it is given once, or several times."""
    if len(values) < 2:
        return values[0] if values else None
    if all(isinstance(value, dict) for value in values):
        return {name: part for value in values for name, part in value.items()}
    return [part for value in values for part in (value if isinstance(value, list) else [value])]


def descriptions(*documented: object) -> dict[str, str]:
    """What these functions' and classes' docstrings say of each parameter. The first that lists one counts."""
    found: dict[str, str] = {}
    for each in reversed(documented):
        for names, text in re.findall(r"^(\w+(?:, \w+)*)\n((?:    .+\n?)+)", inspect.getdoc(each) or "", re.M):
            found |= dict.fromkeys(names.split(", "), " ".join(text.split()))
    return found


def _option(parameter: inspect.Parameter, text: str) -> click.Option:
    flag, required = parameter.name.replace("_", "-"), parameter.default is parameter.empty
    about = text if required or parameter.default in (None, ()) else f"{text}  [default: {parameter.default}]"
    if isinstance(parameter.default, bool) or parameter.annotation == bool | None:
        return click.Option([f"--{flag}/--no-{flag}"], default=None, help=about)
    read = _reader(parameter)
    return click.Option(
        [f"--{flag}"],
        multiple=True,
        required=required,
        metavar="VALUE",
        help=about,
        callback=lambda _context, _option, words: _merged([read(word) for word in words]),
    )


def arguments_of_method(owner: type, name: str) -> list[inspect.Parameter]:
    """A method's arguments. One that takes `**options` is taken to pass them to the method that it overrides."""
    found: dict[str, inspect.Parameter] = {}
    for base in owner.__mro__:
        if name in vars(base):
            own = inspect.signature(vars(base)[name]).parameters
            found |= {key: argument for key, argument in own.items() if key not in found}
            if all(argument.kind is not argument.VAR_KEYWORD for argument in own.values()):
                break
    return list(found.values())


def options_of(
    arguments: list[inspect.Parameter], texts: dict[str, str], taken: Collection[str]
) -> dict[str, click.Option]:
    """An option for each named argument but those in `taken`. One that is not given is None."""
    return {
        argument.name: _option(argument, texts.get(argument.name, ""))
        for argument in arguments
        if argument.name not in taken and argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    }
