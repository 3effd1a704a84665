"""A jaxcausal model as a study's estimator: coded, fitted and reduced a batch at a time."""

import dataclasses
import inspect
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.engine.bootstrap import COPIES
from jaxcausal.engine.findings import host_findings
from jaxcausal.engine.fitting import fit_batch
from jaxcausal.engine.results import weighing
from jaxcausal.engine.sampling import Plan, sample_batch
from jaxcausal.errors import DataError, SpecError
from jaxcausal.models.common.base import Model
from jaxcausal.results.intervals import wald
from jaxcausal.runtime.batches import Task, float64, lanes_for, stack
from jaxcausal.runtime.capacity import check_draws, check_memory
from jaxcausal.study.running.cells import Batch
from jaxcausal.study.running.recipes import Recipe, is_routine, learn
from jaxcausal.study.running.reduce import Quantities, delta_method, estimand_name, summarise_draws
from jaxcausal.study.storage.records import SUMMARIES, Fits, raised, status_of
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.block import REAL, Range
from jaxcausal_kernels.estimators.likelihood import Estimator

SPARSE = frozenset({"separation", "empty_category", "not_converged"})
"""Codes of the kernels that point to data of which the host's coding may have more to say, or which it may refuse."""


Arrays = tuple[Task, Sequence[Any]]
"""A task, and the arguments of its effects."""


class Program(NamedTuple):
    """All that is static in a replicate's fit. Replicates with equal programs and shapes share a batch."""

    kernel: protocol.Model
    engine: Estimator | Plan
    quantities: Quantities
    positions: tuple[int, ...]  # of each quantity among the study's estimands
    ranges: tuple[Range, ...]


class Coded(NamedTuple):
    """One replicate as the host has coded it."""

    design: Design
    program: Program
    arrays: Arrays


class Found(NamedTuple):
    """The fits of a batch, on the host. Every array leads with the lanes."""

    values: np.ndarray  # (lanes, quantities, summaries)
    parameters: np.ndarray  # the estimates, or the posterior means
    flags: Mapping[str, np.ndarray]
    ess: np.ndarray
    draws: np.ndarray | None  # if they are kept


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
        if self.sampling:
            options = ("chains", "draws", "sampler", "warmup", "precision")
            self.settings = model.settings(*(self.call[name] for name in options))
            self.request = weighing(model, *(self.call[name] for name in ("cluster", "weights", "weight_type")))
        else:
            request = model.request(method, *(self.call[name] for name in ("cov", "cluster", "resamples", "seed")))
            self.request = request.stating(*(self.call[name] for name in ("weight_type", "weights", "precision")))
        self.kept_draws = (self.settings.chains, self.settings.draws) if keep_draws else (0, 0)
        self.recipe: Recipe | None = None

    def code(self, frame: pd.DataFrame) -> Coded:
        """Code one replicate on the host, as the model's public calls do."""
        model = self.model
        design = model.design(frame, *(self.call.get(name) for name in ("missing", "weights", "cluster")))
        engine: Estimator | Plan
        if self.sampling:
            design = model.for_sampling(self.request.weighed(design))
            model.before_sampling(design)  # which may refuse these data
            kernel = model.kernel(design)
            engine = model.plan(self.call["sampler"], kernel)
            task = model.task(model.sampled_rows(design, self.call["sampler"]))
        else:
            design = model.for_method(self.request.weighed(design), self.method)
            kernel, engine = model.estimator(self.method, design)
            task = model.task(design, engine.uses_prior)
        effects = model.studied(design, self.effects, self.estimands, self.sampling)
        parameters = model.parameter_ranges(design)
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
        self.program, self.pilot = coded[0].program, coded[0].design
        if self.sampling:
            check_draws(self.settings.chains, self.settings.draws, self.program.kernel.size)
        elif (request := self.request).cov == "bootstrap":
            check_memory(
                8 * COPIES * request.resamples * self.program.kernel.size,
                f"{request.resamples:,} resamples",
                "Lower resamples.",
            )
        designs, trees = [each.design for each in coded], [each.arrays for each in coded]
        alike = all(each.program == self.program for each in coded)
        if self.on_device and pilots.cell.on_device and alike and is_routine(designs, [t.rows for t, _ in trees]):
            self.recipe = learn(designs, trees)

    def lanes(self, memory: int) -> int:
        """How many replicates to fit at once within that many bytes."""
        draws = self.settings.chains * self.settings.draws if self.sampling else 0
        return lanes_for(self.program.kernel, self.pilot.n_obs, draws, memory)

    def __call__(self, batch: Batch) -> Fits:
        """Fit the replicates: by the recipe where it holds, and otherwise from their frames."""
        fits = Fits.blank(len(batch.numbers), len(self.estimands), self.kept_draws)
        with float64():
            done = set() if self.recipe is None else self._fit_by_recipe(self.recipe, batch, fits)
            self._fit_from_frames(batch, [lane for lane in range(len(batch.numbers)) if lane not in done], fits)
        return fits

    def _fit_by_recipe(self, recipe: Recipe, batch: Batch, fits: Fits) -> set[int]:
        """Fit a batch that is coded on the device, and return the lanes for which that is right."""
        arrays, regular = recipe.apply(batch.columns)
        found = self._fit(self.program, batch, np.arange(len(batch.numbers)), arrays)
        rows = {name: np.asarray(arrays[0].rows[name])[:, : self.pilot.n_obs] for name in self.pilot.arrays}
        frames, done = batch.views(self.pilot.frame.columns), set()
        for lane in np.flatnonzero(np.asarray(regular)[: len(batch.numbers)]).tolist():
            if SPARSE.isdisjoint(raised(found.flags, lane)):
                own = {name: array[lane] for name, array in rows.items()}
                design = dataclasses.replace(self.pilot, arrays=own, frame=frames[lane])
            else:
                try:
                    design, program, _ = self.code(batch.frame(lane))
                except DataError:
                    continue
                if program != self.program:
                    continue
            self._record(fits, lane, self.program, design, found, lane)
            done.add(lane)
        return done

    def _fit_from_frames(self, batch: Batch, lanes: Sequence[int], fits: Fits) -> None:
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
            found = self._fit(group[index[0]].program, batch, index, arrays)
            for source, (lane, coded) in enumerate(group.items()):
                self._record(fits, lane, coded.program, coded.design, found, source)

    def _fit(self, program: Program, batch: Batch, index: np.ndarray, arrays: Arrays) -> Found:
        """Fit a full batch that begins with the replicates `index`."""
        task, arguments = batch.place(arrays)
        if isinstance(program.engine, Plan):
            keys = batch.keys(np.resize(index, batch.lanes))
            sampled, flags = sample_batch(program.kernel, program.engine, self.settings, keys, task)
            reduce = batched(summarise_draws, program.quantities, self.level, self.keep_draws)
            values, draws, means = jax.device_get(reduce(*batch.place((sampled.run.parameters, arguments))))
            ess = np.min(np.asarray(sampled.run.diagnostics.ess_bulk), axis=1)
            return Found(values, means, flags, ess, draws if self.keep_draws else None)
        robust = self.request.cov != "hessian"
        fit, _, flags = fit_batch(program.kernel, program.engine, robust, task, self.request.precision)
        estimate, se = jax.device_get(batched(delta_method, program.quantities)(fit.parameters, fit.factor, arguments))
        columns = wald(estimate.T, se.T[..., None], program.ranges, self.level)
        values = np.stack([columns[name].T for name in SUMMARIES], axis=-1)
        return Found(values, np.asarray(fit.parameters), flags, np.full(batch.lanes, np.nan), None)

    def _record(self, fits: Fits, lane: int, program: Program, design: Design, found: Found, source: int) -> None:
        """Record the fit in lane `source` of `found`, with the status that the model's own call would give it."""
        codes = [*raised(found.flags, source), *host_findings(self.model, design, found.parameters[source])]
        codes += self.model.before_sampling(design) if self.sampling else []
        positions = list(program.positions)
        fits.reported[lane, positions], fits.ess[lane] = True, found.ess[source]
        fits.ok[lane], fits.problems[lane] = status_of(codes)
        if "not_converged" not in codes:
            fits.values[lane, positions] = found.values[source]
        if found.draws is not None:
            fits.draws[lane][..., positions] = found.draws[source]
