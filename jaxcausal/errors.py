"""What jaxcausal raises and warns with."""

import difflib
import functools
import inspect
import math
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from types import FrameType
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class DataError(ValueError):
    """A `ValueError` for a table that cannot be used as it is. The message names the column and the remedy."""


class SpecError(ValueError):
    """A `ValueError` for a wrong model or option, or for work too large for the memory. It names the remedy."""


class FitWarning(UserWarning):
    """A problem with a fit, which its `status` lists too, or a doubt about what a call was given."""


def warn_user(message: str) -> None:
    """Issue a `FitWarning` at the line that called the package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(FitWarning(message), stacklevel=level)


def suggestion(given: object, choices: Iterable[object]) -> str:
    """A sentence that points to the nearest valid name, or lists the names if none is near."""
    names = [str(choice) for choice in choices]
    by_lower = {name.lower(): name for name in names}
    near = difflib.get_close_matches(str(given).lower(), by_lower, n=1)
    if near:
        return f"Did you mean {by_lower[near[0]]!r}?"
    shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    return f"Choose from {shown}."


def check_choice(option: str, given: object, choices: Iterable[object]) -> None:
    """Raise a `SpecError` unless `given` is one of `choices`."""
    valid = list(choices)
    if given not in valid:
        raise SpecError(f"{option}={given!r} is not available. {suggestion(given, valid)}")


def checks_names(function: Callable[P, T], reasons: Mapping[str, str] = {}) -> Callable[P, T]:
    """Make a misspelt keyword a `SpecError` with the nearest name, where Python would raise a bare `TypeError`.

    `reasons` says why it lacks some keywords that its like have.
    """
    arguments = inspect.signature(function).parameters
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values()):
        return function
    owner, valid = function.__qualname__.removesuffix(".__init__"), [name for name in arguments if name != "self"]

    @functools.wraps(function)
    def checked(*given: P.args, **named: P.kwargs) -> T:
        for name in named:
            if name not in arguments:
                advice = reasons.get(name) or suggestion(name, valid)
                raise SpecError(f"{owner.split('.')[-1]}() has no option {name!r}. {advice}")
        return function(*given, **named)

    return checked


def check_count(option: str, given: object, least: int) -> int:
    """`given` as an int; a `SpecError` unless it is a whole number of at least `least`."""
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise SpecError(f"{option}={given!r} is not valid. Give a whole number of at least {least}.")
    if int(given) >= 2**63:
        raise SpecError(f"{option}={given!r} is too large. Give a whole number below 2**63.")
    return int(given)


def check_number(option: str, given: object, above: float = -math.inf, below: float = math.inf) -> float:
    """`given` as a float; a `SpecError` unless it lies strictly between the bounds."""
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not above < float(given) < below:
        bounds = [f" above {above:g}"] * (above > -math.inf) + [f" below {below:g}"] * (below < math.inf)
        raise SpecError(f"{option}={given!r} is not valid. Give a finite number{' and'.join(bounds)}.")
    return float(given)
