"""Our own static values have a description that tells them apart, and users' code has none."""

import dataclasses
import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import take, tiled_map
from jaxcausal_kernels.core.naming import ForeignError, describe, pickled
from jaxcausal_kernels.core.scalars import Correlation, Independent
from jaxcausal_kernels.mcmc.auto import Settings, first_sampler
from jaxcausal_kernels.mcmc.diagnostics import diagnose
from jaxcausal_kernels.models.shared.link import LOGIT, PROBIT
from tests.support.cases import CASES, table

RHO = Correlation("rho")


@dataclasses.dataclass(frozen=True)
class Theirs(Correlation):
    pass


@functools.wraps(tiled_map)
def disguised(*arguments):
    return tiled_map(*arguments)


def test_values_that_may_trace_differently_are_described_differently():
    long = np.zeros(5000)
    values = [1, 1.0, True, "1", (1,), [1], 0.0, -0.0, None, "None", np.float32(1), np.float64(1), long]
    values += [np.where(np.arange(5000) == 2500, 1.0, long), long.reshape(50, 100), ("a", "b"), ("a','b",)]
    values += [Settings(), tuple(Settings()), Settings(draws=9), RHO, dataclasses.replace(RHO, limit=1.5), Correlation]
    values += [tiled_map, diagnose, take, functools.partial(tiled_map, 1), functools.partial(tiled_map, 2)]
    trees = [{"a": 0}, {"b": 0}, Arrays(a=0), (0, None), (None, 0), Independent(RHO, {})]
    values += map(jax.tree.structure, [*trees, Independent(dataclasses.replace(RHO, limit=1.5), {})])
    texts = [describe(value) for value in [*values, PROBIT, LOGIT]]
    assert len(set(texts)) == len(texts)
    assert not any(" at 0x" in text for text in texts)


@pytest.mark.parametrize(
    "value",
    [lambda: 0, jnp.sin, jnp, disguised, Theirs, Theirs("rho"), Theirs("rho").names, object(), np.array([len])],
)
def test_users_code_is_found_wherever_it_hides(value):
    tree = jax.tree.structure(Independent(value, {})) if not isinstance(value, np.ndarray) else value
    for hidden in (value, (1, [value]), Settings(draws=value), functools.partial(tiled_map, value), tree):
        with pytest.raises(ForeignError):
            describe(hidden)


def test_functions_that_jax_has_wrapped_are_pickled_by_name():
    assert pickle.loads(pickled((PROBIT, LOGIT, diagnose))) == (PROBIT, LOGIT, diagnose)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_no_model_of_ours_is_taken_for_users_code(case):
    model = case.model()
    design = model.design(table())
    kernel = model.kernel(design)
    static = [kernel, first_sampler(kernel), jax.tree.structure(model.task(design)), model.predictions(design).function]
    static += [model.plan(sampler, kernel) for sampler in model.samplers]
    for method in model.methods:
        try:
            static.append(model.estimator(method, model.for_method(design, method)))
        except jc.SpecError:
            assert method == "twostep"
    assert describe(pickle.loads(pickled(static))) == describe(static)
