"""A design with values for its keys, which make a grid of cells."""

import contextlib
import inspect
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxcausal.errors import SpecError, check_count
from jaxcausal.study.config.imports import import_named, name_of
from jaxcausal.study.config.keys import choose_cell, frozen, tidied_axis
from jaxcausal.study.config.sections import check_keys
from jaxcausal.study.config.values import plain
from jaxcausal.study.designs import DesignFunction, built_in
from jaxcausal.study.reporting.metrics import COLUMNS
from jaxcausal.study.running.cells import Batch, Cell, design_keys
from jaxcausal.study.storage.records import FIELDS, OTHER_COLUMNS
from jaxcausal.study.storage.store import Manifest

GivenDesign = str | DesignFunction | Mapping[str, Any]
"""A design's name or function, or a dict with either under "name" and values for its keys."""


@dataclass(frozen=True)
class Grid:
    """`name` is the design's as a config records it, and `axes` holds the values of each key that was given."""

    name: str
    design: DesignFunction
    axes: Mapping[str, list[object]]

    @classmethod
    def checked(cls, design: GivenDesign, import_from: str | None = None) -> Self:
        """The grid that a user describes."""
        given = dict(design) if isinstance(design, Mapping) else {"name": design}
        if "name" not in given:
            raise SpecError(f'The design has the keys {list(given)} but no name. Add name="roy", or your own.')
        name = given.pop("name")
        own = callable(name) or ":" in str(name)
        function = import_named(name, "design.name", import_from) if own else built_in(str(name))
        return cls(plain(name, "design.name"), function, _axes(function, given))

    @classmethod
    def recorded(cls, manifest: Manifest) -> Self:
        """The grid of a run folder."""
        return cls.checked(manifest.design).spelt_as(manifest)

    def spelt_as(self, manifest: Manifest) -> Self:
        """The grid with a run folder's own floats, where they differ from these only by rounding.

        A folder may hold 0.30000000000000004 as a value, and that cell's replicates are seeded by every digit of it.
        """
        axes = dict(self.axes)
        for key in axes.keys() & manifest.keys:
            stored = [frozen(value) for value in manifest.design[key]]
            if stored != axes[key] and tidied_axis(stored) == tidied_axis(axes[key]):
                axes[key] = stored
        return replace(self, axes=axes)

    @cached_property
    def cells(self) -> list[Cell]:
        """Every combination of the keys' values, the last key varying fastest."""
        combinations = itertools.product(*self.axes.values())
        return [Cell(self.design, tuple(zip(self.axes, chosen, strict=True))) for chosen in combinations]

    def defaults(self) -> dict[str, list[object]]:
        """The default of each of the design's keys, as a config records it."""
        found = {}
        for key, default in design_keys(self.design).items():
            with contextlib.suppress(SpecError):  # a default need not be one that JSON can hold
                found[key] = [plain(default, key)]
        return found

    def replay(self, seed: int, replicate: int, position: int | None, values: Mapping[str, object]) -> pd.DataFrame:
        """One replicate's data, of the cell at that position or with those values."""
        cell = self.cells[choose_cell([dict(each.items) for each in self.cells], position, values)]
        batch = Batch(cell, seed, np.array([check_count("replicate", replicate, 0)]), cell.pilots)
        frame, names = batch.frame(0), (*cell.outline.truth, *cell.outline.parameters)
        frame.attrs["truth"] = dict(zip(names, batch.truth(names)[0].tolist(), strict=True))
        return frame


def _axis(key: str, given: object, default: object) -> list[object]:
    """The values of one key. Where the default is a tuple, a flat list is one value."""
    given = frozen(plain(given, f"design.{key}"))
    listed = given if isinstance(given, tuple) else (given,)
    if isinstance(default, tuple) and not any(type(value) is tuple for value in listed):
        listed = (given,)
    values = [float(value) if type(value) is int and type(default) is float else value for value in listed]
    if not values or any(isinstance(value, dict) or values.count(value) > 1 for value in values):
        raise SpecError(f"design.{key}={given!r} is not valid. Give a value, or a list of different values.")
    return tidied_axis(values)


def _axes(design: DesignFunction, given: Mapping[str, object]) -> dict[str, list[object]]:
    """The checked values of each key that was given."""
    defaults = design_keys(design)
    if not inspect.getfullargspec(design).varkw:
        check_keys("design", given, ["name", *defaults])
    if absent := [key for key, value in defaults.items() if value is inspect.Parameter.empty and key not in given]:
        raise SpecError(f"The design {name_of(design)} has no default for {absent[0]!r}. Give it a value.")
    if taken := [key for key in given if key in (*COLUMNS, *FIELDS, *OTHER_COLUMNS)]:
        raise SpecError(f"The design's key {taken[0]!r} is also a column of the study's tables. Rename it.")
    return {key: _axis(key, value, defaults.get(key)) for key, value in given.items()}
