"""What a saved result holds, key by key. docs/reference/format.md describes it.

Every key is spelt out here, so that renaming or moving a class or a field changes no file. A key may be added,
and is then read with a default. None may be renamed or removed, or change its meaning. Raise `FORMAT` only where
an older version would misread the new file, and keep reading the old formats.

Classes, modules, the order of parameters, samplers' coordinates and padding are free to change. The keys of a design's
`arrays` and `labels`, the parameters' names and the field names of a kernel's scaling are part of the format.
tests/results/test_formats.py loads a stored file of every model, and compares its tables and predictions with those at
the time of saving. `python -m tests.support.stored` adds the files of a new model or format.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxcausal.data import Coding
from jaxcausal.data.design import Design
from jaxcausal.results.estimate import EstimateTables, Maxima
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.reporter import Reporter
from jaxcausal.results.result import Result
from jaxcausal.results.status import Problem, Status
from jaxcausal_kernels.core.joint import JointModel

P = TypeVar("P", bound=PosteriorTables)
E = TypeVar("E", bound=EstimateTables)


def contents(result: Result) -> dict[str, Any]:
    """The result as plain values, arrays and a data frame."""
    model, design = result.model, result.design
    layout = _Layout(model, design, result.names, isinstance(result, EstimateTables))
    saved = {
        "model": model.saved_name(),
        "options": model.options(),
        "prior": model.prior.to_json(),
        "names": result.names,
        "status": [{"code": problem.code, "message": problem.message} for problem in result.status.problems],
        "design": {
            "arrays": design.arrays,
            "codings": {name: coding.to_json() for name, coding in design.codings.items()},
            "frame": design.frame,
            "labels": design.labels,
            "details": design.details,
            "dropped": design.dropped,
            "n_dropped": design.n_dropped,
            "weightless": design.weightless,
        },
    }
    if isinstance(result, EstimateTables):
        return saved | {"estimate": _estimate_contents(result, layout)}
    assert isinstance(result, PosteriorTables)
    return saved | {"posterior": _posterior_contents(result, layout)}


def restored(saved: Mapping[str, Any], model: Reporter, posterior: type[P], estimate: type[E]) -> P | E:
    """The inverse of `contents`, given the model and the classes of its results."""
    status, coded = Status(tuple(Problem(each["code"], each["message"]) for each in saved["status"])), saved["design"]
    design = Design(
        arrays=coded["arrays"],
        codings={name: Coding.from_json(coding, coded["frame"]) for name, coding in coded["codings"].items()},
        frame=coded["frame"],
        labels=coded["labels"],
        details=coded["details"],
        dropped=coded["dropped"],
        n_dropped=coded["n_dropped"],
        weightless=coded.get("weightless"),
    )
    layout = _Layout(model, design, saved["names"], "estimate" in saved)
    if "estimate" in saved:
        return _estimate(estimate, model, design, status, saved["estimate"], layout)
    return _posterior(posterior, model, design, status, saved["posterior"], layout)


class _Layout:
    """Carries vectors of parameters, on a last axis, between a file and the model.

    A file has the parameters in the order of its own `names`, and no effects of the clusters that only pad a kernel.
    """

    def __init__(self, model: Reporter, design: Design, names: Sequence[str], estimated: bool) -> None:
        known, kernel = list(model.parameter_ranges(design)), model.kernel(design)
        if sorted(known) != sorted(names):
            raise ValueError("its parameters are not those that the model has")
        self.order, self.real = np.array([list(names).index(name) for name in known]), None
        if isinstance(kernel, JointModel):
            dimension, padded = kernel.effect_shape
            clusters = np.tile(np.arange(padded) < len(design.labels["clusters"]), dimension)
            law = [*[clusters] * dimension, np.ones(dimension, bool)] * estimated
            self.real = np.concatenate([np.ones(len(known), bool), clusters, *law])

    def stored(self, vectors: np.ndarray) -> np.ndarray:
        return vectors if self.real is None else vectors[..., self.real]

    def loaded(self, vectors: np.ndarray) -> np.ndarray:
        vectors = vectors.take(np.r_[self.order, len(self.order) : vectors.shape[-1]], axis=-1)
        if self.real is None:
            return vectors
        padded = np.zeros((*vectors.shape[:-1], len(self.real)), vectors.dtype)
        padded[..., self.real] = vectors
        return padded


def _posterior_contents(result: PosteriorTables, layout: _Layout) -> dict[str, Any]:
    return {
        "values": layout.stored(result.values),
        "sampler": result.sampler,
        "acceptance": result.acceptance,
        "divergences": result.divergences,
        "seed": result.seed,
        "pseudo": result.is_pseudo,  # for other readers of the file; the design says the same
    }


def _posterior(
    kind: type[P], model: Reporter, design: Design, status: Status, saved: Mapping[str, Any], layout: _Layout
) -> P:
    return kind(
        model,
        design,
        status,
        values=layout.loaded(saved["values"]),
        sampler=saved["sampler"],
        acceptance=saved["acceptance"],
        divergences=saved["divergences"],
        seed=saved["seed"],
    )


def _estimate_contents(result: EstimateTables, layout: _Layout) -> dict[str, Any]:
    saved = {
        "method": result.method,
        "cov_type": result.cov_type,
        "values": layout.stored(result.values),
        "factor": layout.stored(result.factor.T).T,
        "loglik": result.loglik,
        "null_loglik": result.null_loglik,
        "failed_resamples": result.failed_resamples,
        "failure_reasons": result.failure_reasons,
    }
    if result.resamples is not None:
        saved["resamples"] = layout.stored(result.resamples)
    if (maxima := result.maxima) is not None:
        values = layout.stored(maxima.parameters)
        saved["maxima"] = {"values": values, "objective": maxima.objective, "boundary": maxima.boundary}
    return saved


def _estimate(
    kind: type[E], model: Reporter, design: Design, status: Status, saved: Mapping[str, Any], layout: _Layout
) -> E:
    maxima = saved.get("maxima")
    return kind(
        model,
        design,
        status,
        method=saved["method"],
        cov_type=saved["cov_type"],
        values=layout.loaded(saved["values"]),
        factor=np.ascontiguousarray(layout.loaded(saved["factor"].T).T),
        loglik=saved["loglik"],
        null_loglik=saved["null_loglik"],
        maxima=maxima and Maxima(layout.loaded(maxima["values"]), maxima["objective"], maxima["boundary"]),
        resamples=layout.loaded(saved["resamples"]) if "resamples" in saved else None,
        failed_resamples=saved["failed_resamples"],
        failure_reasons=saved.get("failure_reasons", {}),
    )
