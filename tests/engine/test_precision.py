"""`precision="float32"` in every model. Whole posteriors are compared in bench/validation/precision.py."""

import jax
import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.runtime.batches import float64, stack, standardise_batch, unstack
from jaxcausal_kernels.core.protocol import Problem, SingleProblem, accurate_sum, standardise_problem
from jaxcausal_kernels.mcmc import auto, driver
from tests.support.cases import CASES, table

FRAME = table()


@pytest.mark.parametrize("name", [name for name in CASES if name != "unconfounded"])
def test_units_are_computed_in_float32_and_agree_with_float64(name):
    model = CASES[name].model()
    design = model.design(FRAME)
    kernel = model.kernel(design)
    theta = np.random.default_rng(0).normal(scale=0.3, size=kernel.size)
    with float64():
        single = unstack(jax.device_get(standardise_batch(kernel, stack([model.task(design)]), "float32")[0]), 0)
        data = jax.eval_shape(lambda problem: problem.working.data, single)
        assert jax.eval_shape(kernel.log_likelihood, theta.astype(np.float32), data).dtype == np.float32
        rough, exact = (float(jax.jit(kernel.log_density)(theta, each)) for each in (single, Problem(*single)))
    assert rough != exact
    assert rough == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_default_sampler_and_estimator_take_float32_units_and_give_float64(name):
    model = CASES[name].model()
    design = model.design(FRAME)
    method = model.methods[0]
    kernel, own = model.kernel(design), model.for_method(design, method)
    fitted, estimator = model.estimator(method, own)

    def single(kernel, task):
        return SingleProblem(*standardise_problem(kernel, *jax.tree.map(jax.numpy.asarray, task))[0])

    def results(key):
        problem = single(kernel, model.task(design))
        proposal, state = auto.prepare(kernel, 2, key, problem)
        _, trace = driver.advance(
            auto.first_sampler(kernel), driver.Job(key, problem, proposal), state, np.ones(2, int)
        )
        return trace.theta, estimator.solve(single(fitted, model.task(own, estimator.uses_prior))).theta

    with float64():
        assert [each.dtype for each in jax.eval_shape(results, jax.random.key(0))] == [np.float64] * 2


def test_a_sum_of_a_million_float32_terms_keeps_its_decimals():
    units = np.random.default_rng(0).normal(-1.5, 1, 2**20).astype(np.float32)
    with float64():
        total = float(accurate_sum(units, np.ones_like(units)))
    assert total == pytest.approx(units.sum(dtype=np.float64), abs=2e-3)


@pytest.mark.parametrize(("name", "sampler"), [("roy", "reduced"), ("strata", "gibbs"), ("unconfounded", "gibbs")])
def test_a_sampler_that_cannot_says_so(name, sampler):
    with pytest.raises(jc.SpecError, match=r"cannot run in float32.*'nuts'"):
        CASES[name].model().sample(FRAME, sampler=sampler, precision="float32")


def test_an_unknown_precision_is_refused():
    with pytest.raises(jc.SpecError, match="float32"):
        CASES["roy"].model().fit(FRAME, precision="float23")
