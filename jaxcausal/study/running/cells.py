"""One cell of a design's grid, and the replicates that it draws."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxcausal.errors import SpecError, suggestion
from jaxcausal.runtime.batches import float64, keys_for
from jaxcausal.runtime.capacity import check_memory
from jaxcausal.study.config.imports import name_of
from jaxcausal.study.config.keys import frozen
from jaxcausal.study.config.values import digest, stream
from jaxcausal.study.designs import DesignFunction, Replicate
from jaxcausal.study.running.resources import PILOTS
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.random.keys import root_key

LONG = 100_000
"""Rows beyond which two pilots do."""

DATA_COPIES = 2
"""Of each number of a replicate, at the least: as it is drawn, and as it is coded."""

Placer = Callable[[Any], Any]
"""Puts arrays that lead with the replicates on the study's devices."""


@runtime_checkable
class _Table(Protocol):
    """A dict of columns, or a data frame."""

    def keys(self) -> Iterable[str]: ...


class Outline(NamedTuple):
    """What all the replicates of a cell share."""

    columns: tuple[str, ...]
    rows: int
    truth: tuple[str, ...]
    parameters: tuple[str, ...]
    defaults: Mapping[str, Any]


@dataclass(frozen=True)
class Cell:
    """A design with a value for each key. Equal cells share their compilation."""

    design: DesignFunction
    items: tuple[tuple[str, Any], ...]

    def __str__(self) -> str:
        return ", ".join(f"{key}={value!r}" for key, value in self.changed.items()) or "the design's defaults"

    @functools.cached_property
    def changed(self) -> dict[str, Any]:
        """The values that are not defaults. They alone seed the cell, so a design can gain keys."""
        defaults = design_keys(self.design)
        return {key: value for key, value in self.items if value != defaults.get(key, inspect.Parameter.empty)}

    @property
    def name(self) -> str:
        """The cell's identifier in a run folder."""
        return digest(self.changed)[:12]

    @functools.cached_property
    def on_device(self) -> bool:
        """Whether the design is a JAX function, rather than a NumPy one."""
        return next(iter(inspect.signature(self.design).parameters)) != "rng"

    @property
    def pilots(self) -> int:
        """How many replicates to draw at once to learn how a model codes them, or to replay one."""
        return PILOTS if self.outline.rows < LONG else 2

    def stream(self, seed: int, *purpose: object) -> int:
        """The seed of one use of random numbers in this cell."""
        return stream(seed, self.changed, *purpose)

    def draw(self, source: Array | np.random.Generator) -> Replicate:
        """One replicate, from a key or a generator."""
        drawn = self.design(source, **dict(self.items))
        if not (
            isinstance(drawn, tuple)
            and 2 <= len(drawn) <= 4
            and isinstance(drawn[0], _Table)
            and all(isinstance(part, Mapping) for part in drawn[1:])
        ):
            raise SpecError(
                f"The design {name_of(self.design)} returned a {type(drawn).__name__}. Return the columns and "
                'the truth, as in `return {"y": y, "d": d, "z": z}, {"ATE": 1.0}`.'
            )
        return Replicate(*drawn)

    @functools.cached_property
    def outline(self) -> Outline:
        """Check the cell by calling the design once. A JAX design is only traced, so nothing is compiled."""
        found = []
        if isinstance(rows := dict(self.items).get("n"), int):
            # Even tracing a design may fill an array with a number for each row.
            check_memory(8 * DATA_COPIES * rows, f"A replicate of n={rows:,} rows", "Lower n.")

        def trace() -> None:
            found.append(self._outline(self.draw(root_key(0))))

        if not self.on_device:
            return self._outline(self.draw(np.random.default_rng(0)))
        try:
            with float64():
                jax.eval_shape(trace)
        except SpecError:
            raise
        except Exception as error:
            reason = str(error).partition("\n")[0]
            raise SpecError(
                f"JAX cannot trace the design {name_of(self.design)} ({type(error).__name__}: {reason}). "
                "To write it with NumPy or pandas, call its first argument `rng`: it then gets a NumPy generator."
            ) from error
        return found[0]

    def _outline(self, drawn: Replicate) -> Outline:
        shapes = {name: np.shape(drawn.columns[name]) for name in drawn.columns}
        first: tuple[int, ...] = next(iter(shapes.values()), ())
        if len(first) != 1 or set(shapes.values()) != {first}:
            raise SpecError(f"The design's columns have the shapes {shapes}. Return vectors of one length.")
        if not drawn.truth or any(np.ndim(value) for value in (*drawn.truth.values(), *drawn.parameters.values())):
            raise SpecError('The design\'s truth needs one number for each estimand, as in {"ATE": 1.0}.')
        return Outline(tuple(shapes), first[0], tuple(drawn.truth), tuple(drawn.parameters), drawn.defaults)

    def estimands(self, wanted: Sequence[str] | None) -> tuple[str, ...]:
        """The estimands to record: those wanted, or else the design's own."""
        known = (*self.outline.truth, *self.outline.parameters)
        for name in wanted or ():
            if name not in known:
                raise SpecError(f"The design gives no truth for {name!r} at {self}. {suggestion(name, known)}")
        return tuple(dict.fromkeys(wanted or self.outline.truth))


def design_keys(design: DesignFunction) -> dict[str, Any]:
    """Each key's default, or `Parameter.empty`."""
    parameters = list(inspect.signature(design).parameters.values())
    if not parameters:
        raise SpecError(f"The design {name_of(design)} takes no arguments. Its first must be `key` or `rng`.")
    named = (each for each in parameters[1:] if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL))
    return {each.name: frozen(each.default) for each in named}


def _generate(cell: Cell, key: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    drawn = cell.draw(key)
    truth = {name: jnp.asarray(value, float) for name, value in {**drawn.parameters, **drawn.truth}.items()}
    return {name: jnp.asarray(drawn.columns[name]) for name in drawn.columns}, truth


class Batch:
    """Some replicates of a cell. A JAX design's columns stay on the device until a frame is asked for."""

    def __init__(self, cell: Cell, seed: int, numbers: np.ndarray, lanes: int, place: Placer = lambda x: x) -> None:
        self.cell, self.seed, self.numbers, self.lanes, self.place = cell, seed, numbers, lanes, place
        source, rows = cell.stream(seed, "data"), cell.outline.rows
        size = 8 * DATA_COPIES * lanes * rows * len(cell.outline.columns)
        check_memory(size, f"{lanes:,} replicates of {rows:,} rows at once", "Lower the design's rows, or chunk_size.")
        if cell.on_device:
            with float64():
                keys = keys_for(source, place(np.resize(numbers, lanes)))
                self.columns, self._truth = batched(_generate, cell, tuned=False)(place(keys))
        else:
            self._drawn = [cell.draw(np.random.default_rng([source, int(number)])) for number in numbers]

    def truth(self, estimands: Sequence[str]) -> np.ndarray:
        """An array of replicates by estimands, with NaN for a name that has no truth."""
        if self.cell.on_device:
            none = np.full(self.lanes, np.nan)
            return np.column_stack([np.asarray(self._truth.get(name, none)) for name in estimands])[: len(self.numbers)]
        known = [{**drawn.parameters, **drawn.truth} for drawn in self._drawn]
        return np.array([[each.get(name, np.nan) for name in estimands] for each in known], float)

    def frame(self, lane: int) -> pd.DataFrame:
        """One replicate as a data frame of its own."""
        if not self.cell.on_device:
            return pd.DataFrame(self._drawn[lane].columns, copy=True)
        return pd.DataFrame({name: np.asarray(self.columns[name])[lane] for name in self.cell.outline.columns})

    def views(self, names: pd.Index) -> list[pd.DataFrame]:
        """These columns of a JAX design's replicates, as floats. They are quick to make, and only for reading."""
        block = np.stack([np.asarray(self.columns[name]) for name in names], axis=1, dtype=float)
        return [pd.DataFrame(each.T, columns=names, copy=False) for each in block[: len(self.numbers)]]

    def keys(self, lanes: np.ndarray) -> Array:
        """The keys with which those replicates are fitted."""
        return self.place(keys_for(self.cell.stream(self.seed, "fit"), self.place(self.numbers[lanes])))

    def fit_seed(self, lane: int) -> int:
        """The seed with which a function fits that replicate, small enough for any tool."""
        return self.cell.stream(self.seed, "fit", int(self.numbers[lane])) % 2**31
