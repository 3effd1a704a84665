"""A calibration's replicates: parameters from the prior, data from the model, and the truth's rank in the posterior."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxcausal.data.design import Design
from jaxcausal.engine.findings import host_findings
from jaxcausal.engine.sampling import sample_batch
from jaxcausal.errors import DataError, SpecError
from jaxcausal.models.common.base import Model
from jaxcausal.models.ordered.outcome import decode
from jaxcausal.runtime.batches import Task, float64, keys_for, lanes_for, stack, unstack
from jaxcausal.study.config.values import stream
from jaxcausal.study.running.reduce import estimand_name
from jaxcausal.study.running.resources import Resources
from jaxcausal.study.storage.records import DRAWS, POSTERIOR, ROW_SIZE, Chunk, Ranks, raised, status_of
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.batching import batched, tiled_map
from jaxcausal_kernels.mcmc.auto import Settings

ATTEMPTS = 500
"""Prior draws that one replicate may set aside."""
TIE = 1e-12
"""The relative difference within which two values differ only by rounding."""
_ONE_DEVICE = Resources(devices=1)


class Simulated(NamedTuple):
    """One draw from the prior, with its data."""

    theta: Array
    rows: protocol.Rows
    usable: Array
    attempts: Array


def _simulate(kernel: protocol.Model, arms: int, min_arm: int, key: Array, task: Task) -> Simulated:
    """The first draw whose data are usable. The rule sees the data alone, so it leaves every posterior as it is."""
    prior = kernel.prior(task.choice, task.scaling)

    def attempt(last: Simulated) -> Simulated:
        prior_key, data_key = jax.random.split(jax.random.fold_in(key, last.attempts))
        theta = kernel.draw_prior(prior_key, prior)
        drawn = kernel.simulate(data_key, kernel.parameters(theta, task.scaling), last.rows)
        rows = {name: drawn[name].astype(given.dtype) for name, given in task.rows.items()}
        sizes = (rows["d"] == jnp.arange(arms)[:, None]) @ rows["weight"]
        degenerate = kernel.checks(kernel.standardise(rows, task.scaling)).get("degenerate", jnp.array(False))
        usable = jnp.all(sizes >= min_arm) & jnp.all(jnp.isfinite(rows["y"])) & ~degenerate
        return Simulated(theta, rows, usable, last.attempts + 1)

    blank = Simulated(jnp.zeros(kernel.size), dict(task.rows), jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(lambda last: ~last.usable & (last.attempts < ATTEMPTS), attempt, blank)


def _evaluate(kernel: protocol.Model, named: int, theta: Array, task: Task) -> Array:
    """The effects, the named parameters and the log likelihood at each of (points, size)."""
    rows, data = dict(task.rows), kernel.standardise(dict(task.rows), task.scaling)

    def quantities(point: Array) -> Array:
        parameters = kernel.parameters(point, task.scaling)
        loglik = kernel.total_log_likelihood(point, data)
        return jnp.concatenate([kernel.effects(parameters, rows), parameters[:named], loglik[None]])

    return tiled_map(quantities, theta, len(rows["weight"]))


def heaviest_first(values: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """The values with a mixture's components in order of weight at each point, which frees them of the labels."""
    labels = [f"[{label}]" for label in range(1, len(names)) if f"weight[{label}]" in names]
    if not labels:
        return values
    stems = [name.removesuffix("[1]") for name in names if name.endswith("[1]")]
    places = {stem: [names.index(stem + label) for label in labels] for stem in stems}
    order, ordered = np.argsort(-values[..., places["weight"]], axis=-1), values.copy()
    for place in places.values():
        ordered[..., place] = np.take_along_axis(values[..., place], order, axis=-1)
    return ordered


def rank_among(truth: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How many of the (draws, quantities) lie below the truth, with ties broken at random; -1 if any is not finite."""
    tied = np.isclose(draws, truth, rtol=TIE, atol=0)
    ranks = np.sum((draws < truth) & ~tied, axis=0) + (rng.random(len(truth)) * (tied.sum(axis=0) + 1)).astype(int)
    return np.where(np.isfinite(truth) & np.isfinite(draws).all(axis=0), ranks, -1)


class CalibrationJob:
    """One model, whose prior is frozen, on one table's covariates."""

    name = "prior"

    def __init__(self, model: Model, design: Design, sampler: str, settings: Settings, min_arm: int, seed: int) -> None:
        self.model, self.design = model, design
        self.kernel, self.task = model.kernel(design), model.task(design)
        self.plan, self.settings, self.seed = model.plan(sampler, self.kernel), settings, seed
        self.arms, self.min_arm = len(design.labels["treatment"]), min_arm
        self.parameters = tuple(model.parameter_ranges(design))
        self.quantities = (*map(estimand_name, model.effects(design).labels), *self.parameters, "loglik")
        self.record_size = ROW_SIZE * len(self.quantities)

    def simulate(self, numbers: np.ndarray, resources: Resources) -> tuple[Simulated, Task]:
        """Those replicates' parameters and data, and the tasks of fitting them."""
        tasks = resources.place(stack([self.task] * len(numbers)))
        keys = resources.place(keys_for(stream(self.seed, "prior"), resources.place(numbers)))
        drawn = batched(_simulate, self.kernel, self.arms, self.min_arm)(keys, tasks)
        if not np.all(drawn.usable):
            raise SpecError(
                f"None of {ATTEMPTS} data sets drawn from the prior has min_arm={self.min_arm} rows at each level of "
                "the treatment, with terms that are not collinear there. Narrow the prior of the treatment's "
                "coefficients, add rows, or lower min_arm."
            )
        return drawn, tasks._replace(rows=drawn.rows)

    def evaluate(self, theta: np.ndarray, tasks: Task) -> np.ndarray:
        """The quantities at (replicates, points, size)."""
        values = batched(_evaluate, self.kernel, len(self.parameters))(theta, tasks)
        return heaviest_first(np.asarray(values), self.quantities)

    def prepare(self) -> None:
        """Refuse a prior that gives no usable data before a folder is begun."""
        with float64():
            self.simulate(np.arange(self.lanes(_ONE_DEVICE, 1)), _ONE_DEVICE)

    def replay(self, number: int) -> pd.DataFrame:
        """One replicate's data, with its truth in `attrs["truth"]`."""
        with float64():
            # These are the shapes of a run, whose compilations this then shares.
            drawn, tasks = self.simulate(np.full(self.lanes(_ONE_DEVICE, 1), number), _ONE_DEVICE)
            truth = self.evaluate(np.repeat(np.asarray(drawn.theta)[:, None], 1 + DRAWS, axis=1), tasks)[0, 0]
        frame = self._frame(unstack(jax.device_get(drawn.rows), 0))
        frame.attrs["truth"] = dict(zip(self.quantities, truth.tolist(), strict=True))
        return frame

    def _frame(self, rows: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """The user's table with the treatment and the outcome of these padded rows."""
        frame, model = self.design.frame.copy(), self.model
        for role, name, formula in [("treatment", "d", model.treatment), ("outcome", "y", model.outcomes[0])]:
            levels, values = self.design.labels.get(role), rows[name][: len(frame)]
            frame = frame.drop(columns=list(formula.left.variables)) if formula.response not in frame else frame
            frame[formula.response] = values if levels is None else decode(values, levels)
        if "absent" in self.design.labels:
            frame[formula.response] = frame[formula.response].mask(
                rows["d"][: len(frame)] == self.design.labels["absent"]
            )
        return frame

    def _findings(self, rows: Mapping[str, np.ndarray], mean: np.ndarray) -> list[str]:
        """The status codes that `sample` would find on the host. They are reported, and set no replicate aside.

        There are none for data that `sample` would refuse or give other parameters, as when a category is absent.
        """
        try:
            design = self.model.design(self._frame(rows))
            early = self.model.before_sampling(design)
        except (DataError, SpecError):
            return []
        return [*early, *host_findings(self.model, design, mean)] if self.model.kernel(design) == self.kernel else []

    def lanes(self, resources: Resources, count: int) -> int:
        """The size of the chunks of `count` replicates."""
        draws = self.settings.chains * self.settings.draws
        return resources.lanes(lanes_for(self.kernel, len(self.task.rows["weight"]), draws, resources.memory), count)

    def chunk(self, resources: Resources, lanes: int, numbers: np.ndarray) -> Chunk:
        """Simulate, sample and rank those replicates."""
        with resources.partitioner(), float64():
            return self._chunk(np.resize(numbers, lanes), resources).select(np.arange(lanes) < len(numbers))

    def _chunk(self, numbers: np.ndarray, resources: Resources) -> Chunk:
        drawn, tasks = self.simulate(numbers, resources)
        keys = resources.place(keys_for(stream(self.seed, "fit"), resources.place(numbers)))
        sampled, flags = sample_batch(self.kernel, self.plan, self.settings, keys, tasks)
        chains = np.asarray(sampled.run.theta).reshape(len(numbers), -1, self.kernel.size)
        thinned = chains[:, (2 * np.arange(DRAWS) + 1) * chains.shape[1] // (2 * DRAWS)]
        points = np.concatenate([np.asarray(drawn.theta)[:, None], thinned], axis=1)
        values = self.evaluate(resources.place(points), tasks)
        truth, draws = values[:, 0], values[:, 1:]
        ties = (np.random.default_rng([stream(self.seed, "ties"), number]) for number in numbers)
        rows, means = jax.device_get(drawn.rows), np.asarray(sampled.run.parameters).mean(axis=(1, 2))
        codes = (raised(flags, lane) + self._findings(unstack(rows, lane), mean) for lane, mean in enumerate(means))
        ok, problems = zip(*map(status_of, codes), strict=True)
        ranks = Ranks(
            rank=np.stack(list(map(rank_among, truth, draws, ties))),
            estimate=draws.mean(axis=1),
            se=draws.std(axis=1, ddof=1),
            sampler=sampled.sampler,
            ess=np.min(np.asarray(sampled.run.diagnostics.ess_bulk), axis=1),
            ok=np.array(ok),
            problems=np.array(problems, object),
            set_aside=np.asarray(drawn.attempts) - 1,
        )
        return Chunk(self.name, self.quantities, numbers, truth, {POSTERIOR: ranks})
