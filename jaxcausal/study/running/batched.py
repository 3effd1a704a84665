"""A jaxcausal model as a study's estimator: coded, fitted and reduced a batch at a time."""

import inspect
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.engine.batches import Task, float64, lanes_for, stack
from jaxcausal.engine.fitting import fit_batch
from jaxcausal.engine.sampling import sample_batch
from jaxcausal.errors import DataError, SpecError
from jaxcausal.models.base import Model
from jaxcausal.results.estimand import REAL, Range
from jaxcausal.results.intervals import wald
from jaxcausal.study.running.cells import Batch
from jaxcausal.study.running.recipes import Recipe, learn
from jaxcausal.study.running.reduce import Quantities, delta_method, estimand_name, summarise_draws
from jaxcausal.study.storage.records import SUMMARIES, Fits, status_of
from jaxcausal_kernels.batching import batched


class Program(NamedTuple):
    """All that is static in a replicate's fit. Replicates with equal programs and shapes share a batch."""

    kernel: Any
    engine: Any  # an estimator, or a plan of samplers
    quantities: Quantities
    positions: tuple[int, ...]  # of each quantity among the study's estimands
    ranges: tuple[Range, ...]


class Coded(NamedTuple):
    """One replicate as the host has coded it."""

    design: Design
    program: Program
    arrays: tuple[Task, Sequence[Any]]  # the task, and the arguments of the effects


class Batched:
    """One model and method in one cell. `call` holds options of `Model.sample` or `Model.fit`."""

    def __init__(
        self,
        model: Model,
        method: str,
        call: Mapping[str, Any],
        effects: Mapping[str, Any],
        estimands: tuple[str, ...],
        level: float,
        keep_draws: bool,
        on_device: bool,
    ) -> None:
        self.model, self.method, self.effects, self.estimands = model, method, effects, estimands
        self.level, self.keep_draws, self.on_device = level, keep_draws, on_device
        self.sampling = method == "sample"
        signature = inspect.signature(Model.sample if self.sampling else Model.fit)
        self.call = {name: parameter.default for name, parameter in signature.parameters.items()} | dict(call)
        self.precision = model.precision(self.call["precision"], self.call.get("sampler"))
        if self.sampling:
            settings = model.settings(*(self.call[name] for name in ("chains", "draws", "sampler", "warmup")))
            self.settings = settings._replace(precision=self.precision)
        else:
            self.request = model.request(method, *(self.call[name] for name in ("cov", "cluster", "resamples", "seed")))
        self.recipe: Recipe | None = None

    def code(self, frame: pd.DataFrame) -> Coded:
        """Code one replicate on the host, as the model's public calls do."""
        model = self.model
        design = model.design(frame, *(self.call.get(name) for name in ("missing", "weights", "cluster")))
        engine: Any
        if self.sampling:
            kernel = model.kernel(design)
            engine = model.plan(self.call["sampler"], kernel)
            task = model.task(model.condensed(design, self.call["sampler"]))
        else:
            design = self.request.weighed(model.for_method(design, self.method))
            kernel, engine = model.estimator(self.method, design)
            task = model.task(design, engine.uses_prior)
        effects, parameters = model.estimand("effects", design, self.effects), model.parameter_ranges(design)
        names = [*map(estimand_name, effects.labels), *parameters]
        ranges = [*(effects.ranges or [REAL] * len(effects.labels)), *parameters.values()]
        picks = {i: names.index(name) for i, name in enumerate(self.estimands) if name in names}
        if not picks:
            raise SpecError(
                f"{type(model).__name__} estimates none of {list(self.estimands)}, whose truth the design gives. "
                f"Its effects are {names[: len(effects.labels)]}."
            )
        quantities = Quantities(model.kernel(design), effects.function, tuple(picks.values()))
        program = Program(kernel, engine, quantities, tuple(picks), tuple(ranges[i] for i in picks.values()))
        return Coded(design, program, (task, effects.arguments))

    def prepare(self, pilots: Batch) -> None:
        """Learn the program, and if possible a recipe. It is a `DataError` if no pilot can be coded."""
        coded, errors = [], []
        with float64():
            for lane in range(len(pilots.numbers)):
                try:
                    coded.append(self.code(pilots.frame(lane)))
                except DataError as error:
                    errors.append(error)
        if not coded:
            raise errors[0]
        self.program, self.rows = coded[0].program, coded[0].design.n_obs
        if self.on_device and pilots.cell.on_device and all(each.program == self.program for each in coded):
            self.recipe = learn([each.design for each in coded], [each.arrays for each in coded])

    def lanes(self, memory: int) -> int:
        """How many replicates to fit at once within that many bytes."""
        draws = self.settings.chains * self.settings.draws if self.sampling else 0
        return lanes_for(self.program.kernel, self.rows, draws, memory)

    def __call__(self, batch: Batch) -> Fits:
        """Fit the replicates: by the recipe where it holds, and otherwise from their frames."""
        count = len(batch.numbers)
        fits = Fits.blank(count, len(self.estimands), self.settings[:2] if self.keep_draws else (0, 0))
        left = np.arange(count)
        with float64():
            if self.recipe is not None:
                arrays, regular = self.recipe.apply(batch.columns)
                self._fit(self.program, batch, left, arrays, fits, regular[:count])
                left = left[~regular[:count]]
            self._fit_from_frames(batch, left, fits)
        return fits

    def _fit_from_frames(self, batch: Batch, lanes: np.ndarray, fits: Fits) -> None:
        groups: dict[Hashable, dict[int, Coded]] = defaultdict(dict)
        for lane in lanes:
            try:
                coded = self.code(batch.frame(lane))
            except DataError as error:
                fits.fail(lane, error)
                fits.reported[lane, list(self.program.positions)] = True
                continue
            leaves, structure = jax.tree.flatten(coded.arrays)
            groups[coded.program, structure, tuple(map(np.shape, leaves))][lane] = coded
        for group in groups.values():
            index = np.array(list(group))
            arrays = stack([group[lane].arrays for lane in np.resize(index, batch.lanes)])
            self._fit(group[index[0]].program, batch, index, arrays, fits, np.ones(len(index), bool))
            for lane in (lane for lane, coded in group.items() if coded.design.n_dropped):
                fits.problems[lane] = f"{fits.problems[lane]} rows_dropped".strip()

    def _fit(self, program: Program, batch: Batch, index: np.ndarray, arrays: Any, fits: Fits, use: np.ndarray) -> None:
        """Fit a full batch that begins with the replicates `index`, and record those marked `use`."""
        task, arguments = batch.place(arrays)
        ess, draws = np.full(batch.lanes, np.nan), None
        if self.sampling:
            keys = batch.keys(np.resize(index, batch.lanes))
            sampled, flags = sample_batch(program.kernel, program.engine, self.settings, keys, task)
            reduce = batched(summarise_draws, program.quantities, self.level, self.keep_draws)
            values, draws = jax.device_get(reduce(*batch.place((sampled.run.parameters, arguments))))
            ess = np.min(np.asarray(sampled.run.diagnostics.ess_bulk), axis=1)
        else:
            found, _, flags = fit_batch(
                program.kernel, program.engine, self.request.cov != "hessian", task, self.precision
            )
            reduce = batched(delta_method, program.quantities)
            estimate, se = jax.device_get(reduce(found.parameters, found.factor, arguments))
            columns = wald(estimate.T, se.T[..., None], program.ranges, self.level)
            values = np.stack([columns[name].T for name in SUMMARIES], axis=-1)
        positions = list(program.positions)
        for source in np.flatnonzero(use):
            lane = index[source]
            fits.reported[lane, positions], fits.ess[lane] = True, ess[source]
            fits.ok[lane], fits.problems[lane] = status_of(flags, int(source))
            if "not_converged" not in fits.problems[lane].split():
                fits.values[lane, positions] = values[source]
            if self.keep_draws and draws is not None:
                fits.draws[lane][..., positions] = draws[source]
