"""Checks that kernels lower for a GPU, and a count of compilations."""

import contextlib
import functools
from unittest import mock

import jax
import numpy as np

from jaxcausal.runtime.batches import float64, keys_for, stack
from jaxcausal_kernels.core.devices import as_on_an_accelerator
from jaxcausal_kernels.core.programs import Program
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.estimators import covariance
from jaxcausal_kernels.mcmc import auto, driver


def lowered(function, *arguments):
    """Lower `vmap(function)` for CUDA, with no call back to the host, and return the shapes of its result."""
    traced = jax.jit(jax.vmap(function)).trace(*arguments)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    assert "lapack" not in text
    assert "gesvd" not in text  # cuSOLVER takes one SVD at a time
    return traced.out_info


def _samplers(model, kernel, given):
    if not isinstance(given, str):
        return [given(kernel)]
    plan = model.plan(given, kernel)
    return [plan.chosen] if plan.chosen else [auto.first_sampler(kernel), *plan.ladder]


def lower_model(model, frame, samplers=(), methods=()):
    """Lower every stage of a user's model: each sampler, by name or by class, and each method of `fit`."""
    design = model.design(frame)
    kernel = model.kernel(design)
    with float64(), as_on_an_accelerator():
        keys = keys_for(0, np.arange(2))
        task = stack([model.task(design)] * 2)
        problems, _ = lowered(functools.partial(standardise_problem, kernel), *task)
        if samplers:
            job = driver.Job(keys, problems, lowered(functools.partial(auto.prepare, kernel, 2), keys, problems)[0])
        for sampler in dict.fromkeys(each for given in samplers for each in _samplers(model, kernel, given)):
            state = lowered(functools.partial(driver.start, sampler), job, np.zeros((2, 2, kernel.size)))
            _, trace = lowered(functools.partial(driver.advance, sampler), job, state, np.ones((2, 2), np.int32))
        if samplers:
            run = lowered(functools.partial(driver.summarise, kernel, 100), [trace], problems)
            lowered(kernel.effects, np.ones((2, run.parameters.shape[-1])), task.rows)
        for method in methods:
            fitted = model.for_method(design, method)
            kernel, estimator = model.estimator(method, fitted)
            task = stack([model.task(fitted, estimator.uses_prior)] * 2)
            problems, _ = jax.eval_shape(jax.vmap(functools.partial(standardise_problem, kernel)), *task)
            lowered(functools.partial(covariance.fit, estimator, True), problems)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program that is compiled inside the block, or is sought on disk."""
    events, recall = [], Program._recall

    def seek(program, *arguments):
        events.append(program._body.__name__)
        return recall(program, *arguments)

    def listen(name, duration, **details):
        if name.endswith("jaxpr_to_mlir_module_duration"):
            events.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        with mock.patch.object(Program, "_recall", seek):
            yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
