"""Running a model on a list of designs, and wrapping each outcome as a result with its status."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.types import Column
from jaxcausal.data.weights import WEIGHT_TYPES, are_whole
from jaxcausal.engine.bootstrap import COPIES, Resampler, resample_each, with_resamples
from jaxcausal.engine.findings import host_findings
from jaxcausal.engine.fitting import fit_batch
from jaxcausal.engine.sampling import Plan, sample_batch
from jaxcausal.engine.spec import E, P, Spec
from jaxcausal.errors import DataError, SpecError, check_choice, check_count
from jaxcausal.results.estimate import Maxima
from jaxcausal.results.status import REFUSED, Status, warn
from jaxcausal.runtime.batches import PRECISIONS, WEIGHTS, Task, batches, float64, keys_for, stack, unstack
from jaxcausal.runtime.capacity import check_draws, check_memory
from jaxcausal.runtime.progress import progress_bar
from jaxcausal.runtime.shapes import Embedding
from jaxcausal.runtime.workers import Call, spread
from jaxcausal_kernels.core.block import REAL
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.estimators.covariance import Fit
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.mcmc.auto import Settings
from jaxcausal_kernels.mcmc.driver import Progress
from jaxcausal_kernels.mcmc.summary import Run

S = TypeVar("S")
T = TypeVar("T")
# Each begins with the positions of its data sets.
_Batch = tuple[np.ndarray, Sequence[Task]]
_SampledBatch = tuple[np.ndarray, Run, tuple[np.ndarray, np.ndarray], dict[str, np.ndarray]]
_FittedBatch = tuple[np.ndarray, Fit, dict[str, np.ndarray], Problem | None]

LIKELIHOODS = ("ml", "laplace", "pl", "hl1", "hl2")
"""The methods whose plain errors come from the information, and not from a sandwich."""


class Request(NamedTuple):
    """The checked options of `fit`."""

    method: str
    cov: str
    resamples: int
    seed: int
    precision: str = "float64"
    weight_type: str | None = None
    rescales_weights: bool = True  # as the model's

    def stating(self, weight_type: str | None, weights: Column | None, precision: str = "float64") -> "Request":
        """The request with the checked kind of these weights, and the checked precision."""
        check_choice("precision", precision, PRECISIONS)
        if weight_type is not None:
            check_choice("weight_type", weight_type, WEIGHT_TYPES)
            if weights is None:
                raise SpecError(f"weight_type={weight_type!r} needs weights=. Give them, or leave it out.")
        return self._replace(weight_type=weight_type, precision=precision)

    def weighed(self, design: Design) -> Design:
        """The design with the kind of its weights settled, and sampling weights scaled to mean 1.

        The unit of sampling weights must not reach the search, the checks or a penalty.
        """
        if "weights" not in design.labels:
            return design
        kind, weight = self.weight_type or design.labels["weights"], design.arrays["weight"]
        plain = self.cov == "hessian" and self.method in LIKELIHOODS
        if self.weight_type is None and self.rescales_weights and not plain:
            kind = "sampling"
        if kind == "frequency" and self.cov == "bootstrap" and not are_whole(weight):
            raise DataError(
                "The bootstrap resamples the rows that frequency weights count, but these are not whole numbers. "
                'Use weight_type="sampling", or cov="robust".'
            )
        if kind == "sampling" and self.rescales_weights:
            weight = weight / weight.mean()
        arrays, labels = design.arrays | {"weight": weight}, design.labels | {"weights": kind}
        return dataclasses.replace(design, arrays=arrays, labels=labels)


def weighing(model: Spec, cluster: Column | None, weights: Column | None, weight_type: str | None) -> Request:
    """The request that settles the kind of the weights in `sample`, just as in a fit by likelihood."""
    cov = "hessian" if cluster is None else "clustered"
    return Request("ml", cov, 0, 0, rescales_weights=model.rescales_weights).stating(weight_type, weights)


def each_data_set(function: Callable[[S], T], items: Iterable[S], numbered: bool = True) -> list[T]:
    """The function of each item. If they are `numbered`, a `DataError` says which data set raised it."""
    found = []
    for position, item in enumerate(items):
        try:
            found.append(function(item))
        except DataError as error:
            if not numbered:
                raise
            raise DataError(f"Data set {position}: {error}") from None
    return found


def _status(
    model: Spec, design: Design, values: np.ndarray, flags: Mapping[str, np.ndarray], details: Mapping[str, str]
) -> Status:
    found = host_findings(model, design, values)
    return Status.from_flags({**flags, **dict.fromkeys(found, True)}, {**design.details, **details, **found})


def _refuse(status: Status) -> None:
    for problem in status.problems:
        if problem.code == REFUSED:
            raise DataError(problem.message)


def _mixing(run: Run, contradicted: bool) -> str:
    if contradicted:
        return "The draws disagree with a sound run of the default sampler: they miss a mode or a tail."
    diagnostics = run.diagnostics
    facts = [f"R-hat up to {diagnostics.r_hat.max():.3f}"]
    facts.append(f"ESS down to {np.minimum(diagnostics.ess_bulk, diagnostics.ess_tail).min():.0f}")
    facts += [f"{run.faults} divergences"] * bool(run.faults)
    facts += [f"importance weights up to {run.weights.largest:.0f} times their mean"] * bool(run.weights.largest > 1)
    return ", ".join(facts) + "."


def _sample(
    kernel: Model, plan: Plan, settings: Settings, seed: int, progress: Progress | None, batch: _Batch
) -> _SampledBatch:
    """All that a posterior needs of one batch, on the host."""
    index, tasks = batch
    with float64():
        sampled, flags = sample_batch(kernel, plan, settings, keys_for(seed, index), stack(tasks), progress)
    return index, jax.device_get(sampled.run), (sampled.sampler, sampled.contradicted), flags


def posteriors(
    model: Spec[P, E],
    designs: Sequence[Design],
    sampler: str,
    settings: Settings,
    seed: int,
    progress: bool | None,
    pads: bool = False,
    numbered: bool = False,
    workers: int | None = None,
) -> list[P]:
    """Sample each design, in its shape class if `pads` allows."""
    seed, many = check_count("seed", seed, 0), len(designs) > 1
    found: dict[int, P] = {}
    for size in {model.kernel(design).size for design in designs}:
        check_draws(settings.chains, settings.draws, size, len(designs))
    early = each_data_set(model.before_sampling, designs, numbered)
    warn([Status.from_flags(dict.fromkeys(each, True), each) for each in early])
    with float64(), progress_bar(progress, " data sets" if many else " iterations") as report:
        engine, total = sampler if pads else None, settings.chains * settings.draws
        views = [model.embedding(model.sampled_rows(design, sampler), engine, total) for design in designs]
        kernels = [view.kernel for view in views]
        tasks = each_data_set(model.task, [view.design for view in views], numbered)

        def deliver(batch: _SampledBatch) -> None:
            index, runs, (names, contradicted), flags = batch
            for lane, position in enumerate(index):
                run, design = unstack(runs, lane), designs[position]
                details = {"poor_mixing": _mixing(run, contradicted[lane])} | early[position]
                values = views[position].narrow(run.parameters)
                mean = values.mean(axis=(0, 1))
                raised = unstack(flags, lane) | dict.fromkeys(early[position], True)
                if raised.get("boundary"):
                    details["boundary"] = _edges(model, design, mean)
                status = _status(model, design, mean, raised, details)
                facts = names[lane], float(run.acceptance), int(run.faults), seed
                found[position] = model.posterior_class(model, design, status, values, *facts)
            if many and report:
                report("sampling", len(found), len(designs))

        @functools.cache
        def function(kernel: Model) -> Callable[[_Batch], _SampledBatch]:
            return functools.partial(
                _sample, kernel, model.plan(sampler, kernel), settings, seed, None if many else report
            )

        grouped = batches(kernels, tasks, total)
        spread((Call(function(kernel), (index, own)) for kernel, index, own in grouped), deliver, workers)
    results = [found[position] for position in range(len(designs))]
    if not numbered:
        _refuse(results[0].status)
    warn([result.status.without(said) for result, said in zip(results, early, strict=True)])
    return results


def _edges(model: Spec, design: Design, values: np.ndarray) -> str:
    """The bounded parameters of a fit on the boundary, so that the user sees which one is."""
    ranges = model.parameter_ranges(design).items()
    bounded = [f"{name} = {value:.4g}" for (name, span), value in zip(ranges, values, strict=False) if span != REAL]
    return ", ".join(bounded) + "."


def _estimate(
    model: Spec[P, E], design: Design, view: Embedding, request: Request, fit: Any, flags: Mapping[str, np.ndarray]
) -> E:
    """Wrap one replicate's `Fit`, which is on the host."""
    fit = fit._replace(parameters=view.narrow(fit.parameters), factor=view.narrow_factor(fit.factor))
    solution, maxima, details = fit.solution, None, {}
    if solution.modes is not None:
        parameters, objective, boundary = (array[solution.modes.found] for array in solution.modes[:3])
        maxima = Maxima(view.narrow(parameters), objective, boundary)
        details["multimodal"] = f"Maxima at {', '.join(f'{height:.3f}' for height in maxima.objective)}."
    if flags.get("boundary"):
        details["boundary"] = _edges(model, design, fit.parameters)
    sandwich = not solution.has_plain_errors or design.labels.get("weights") == "sampling"
    cov = "robust" if request.cov == "hessian" and sandwich else request.cov
    loglik, null_loglik = (
        np.nan if value is None else float(value) for value in (solution.loglik, solution.null_loglik)
    )
    null_loglik = null_loglik if cov == "hessian" else np.nan
    status = _status(model, design, fit.parameters, flags, details)
    return model.estimate_class(
        model, design, status, request.method, cov, fit.parameters, fit.factor, loglik, null_loglik, maxima
    )


def _fit(kernel: Model, estimator: Estimator, request: Request, batch: _Batch) -> _FittedBatch:
    """The fits of one batch on the host, with their problems if a bootstrap will need them."""
    (index, tasks), robust = batch, request.cov in ("robust", "clustered")
    with float64():
        fits, problems, flags = fit_batch(kernel, estimator, robust, stack(tasks), request.precision)
    return index, jax.device_get(fits), flags, jax.device_get(problems) if request.cov == "bootstrap" else None


def estimates(
    model: Spec[P, E],
    designs: Sequence[Design],
    request: Request,
    progress: bool | None,
    pads: bool = False,
    numbered: bool = False,
    workers: int | None = None,
) -> list[E]:
    """Fit each design, in its shape class if `pads` allows. A bootstrap is a batch, and so is always exact."""
    many = len(designs) > 1
    found: dict[int, E] = {}
    with float64(), progress_bar(progress, " resamples" if request.cov == "bootstrap" else " data sets") as report:
        designs = each_data_set(
            lambda design: model.for_method(request.weighed(design), request.method), designs, numbered
        )
        engine = request.method if pads and request.cov != "bootstrap" else None
        views = [model.embedding(design, engine, with_prior=engine == "laplace") for design in designs]
        chosen = [model.estimator(request.method, view.design) for view in views]
        if request.cov == "bootstrap":
            sizes = [kernel.size for kernel, _ in chosen]
            size = 8 * request.resamples * (sum(sizes) + (COPIES - 1) * max(sizes, default=0))
            check_memory(size, f"{request.resamples:,} bootstrap resamples", "Lower resamples=; 1,000 is plenty.")
        tasks = each_data_set(
            lambda k: model.task(views[k].design, chosen[k][1].uses_prior), range(len(views)), numbered
        )
        resamplers = []

        def deliver(batch: _FittedBatch) -> None:
            index, fits, flags, problems = batch
            for position, lane in zip(*np.unique(index, return_index=True), strict=True):
                fit, rows = unstack(fits, lane), tasks[position].rows
                found[position] = _estimate(
                    model, designs[position], views[position], request, fit, unstack(flags, lane)
                )
                if problems is not None and {"not_converged", "boundary"}.isdisjoint(found[position].status.codes):
                    kernel, estimator = chosen[position]
                    own = unstack(problems, lane), rows.get(CLUSTER), fit, WEIGHTS["frequency"] in rows
                    resamplers.append(Resampler(kernel, estimator, request.seed, int(position), *own))
            if many and report and request.cov != "bootstrap":
                report("fitting", len(found), len(designs))

        function = functools.cache(lambda kernel, estimator: functools.partial(_fit, kernel, estimator, request))
        grouped = batches([kernel for kernel, _ in chosen], tasks)
        spread((Call(function(*chosen[index[0]]), (index, own)) for _, index, own in grouped), deliver, workers)
        for position, drawn in resample_each(resamplers, request.resamples, workers, report).items():
            found[position] = with_resamples(found[position], drawn)
    results = [found[position] for position in range(len(designs))]
    if not numbered:
        _refuse(results[0].status)
    warn([result.status for result in results])
    return results
