"""`precision="float32"` in every model. Whole posteriors are compared in bench/validation/precision.py."""

import functools

import jax
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

import jaxcausal as jc
from jaxcausal.runtime.batches import float64, stack, standardise_batch, unstack
from jaxcausal_kernels.core.precision import accurate_sum, cross
from jaxcausal_kernels.core.protocol import Problem, SingleProblem, standardise_problem
from jaxcausal_kernels.mcmc import auto, driver
from jaxcausal_kernels.mcmc.proposals import approximate
from tests.kernels.models import test_default_invariance as tiny
from tests.support.cases import CASES, table
from tests.support.invariance import LIMIT, Invariance, shortened
from tests.support.noncompliance import Centre, gibbs_replicates

FRAME = table()


def slowly(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("name", [name if name == "roy" else slowly(name) for name in CASES if name != "unconfounded"])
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


@pytest.mark.parametrize("name", [name if name in ("roy", "unconfounded") else slowly(name) for name in CASES])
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


def test_cross_products_of_a_million_float32_rows_leave_an_empty_direction_empty():
    x = np.random.default_rng(0).normal(1, 1, (2, 2**20))
    x = np.vstack([x, (x[0] - x[1]) / 3]).astype(np.float32)
    with float64():
        gram = np.asarray(cross(x, x))
    np.testing.assert_allclose(gram, x.astype(float) @ x.astype(float).T, atol=0.03)
    assert abs(np.linalg.eigvalsh(gram)[0]) < 0.01


def wide_operations(jaxpr, rows):
    """The operations that give float64 for each row. A conversion only feeds a sum."""
    for equation in jaxpr.eqns:
        inner = list(jaxprs_in_params(equation.params))
        for each in inner:
            yield from wide_operations(each, rows)
        wide = [each.aval for each in equation.outvars if rows in each.aval.shape and each.aval.dtype == np.float64]
        if wide and not inner and equation.primitive.name != "convert_element_type":
            yield f"{equation.primitive.name} {wide[0]}"


@pytest.mark.parametrize(
    ("name", "sampler", "options"),
    [
        ("roy", "reduced", {}),
        ("roy-t", "full", {}),
        ("ordered", "nandram-chen", {}),
        ("clustered", "reduced", {}),
        ("strata", "gibbs", {}),
        ("eligibility", "gibbs", {}),
        slowly("roy-t", "reduced", {}),
        slowly("roy-mixture", "full", {}),
        slowly("ordered", "nandram-chen-paper", {"errors": "t"}),
        slowly("ordered", "nandram-chen", {"errors": "mixture", "components": 2}),
        slowly("strata", "gibbs", {"errors": "t"}),
        slowly("eligibility", "gibbs", {"errors": "t"}),
        slowly("unconfounded", "gibbs", {}),
        slowly("unconfounded", "gibbs", {"errors": "t"}),
        slowly("unconfounded", "gibbs", {"link": "logit"}),
    ],
)
def test_a_block_sampler_keeps_every_row_in_float32_and_its_draws_in_float64(name, sampler, options):
    model = CASES[name].model(**options)
    design = model.design(FRAME)
    kernel, task = model.kernel(design), model.task(design)
    chosen, theta = model.plan(sampler, kernel).chosen, np.zeros((2, kernel.size))
    with float64():
        problem = SingleProblem(*jax.eval_shape(functools.partial(standardise_problem, kernel), *task)[0])
        proposal = Centre(theta[0])
        if name == "unconfounded":
            proposal = jax.eval_shape(functools.partial(approximate, kernel), problem)
        job = driver.Job(jax.random.key(0), problem, proposal)
        state = jax.eval_shape(functools.partial(driver.start, chosen), job, theta)
        traced = jax.jit(functools.partial(driver.advance, chosen)).trace(job, state, np.ones(2, int))
    assert list(wide_operations(traced.jaxpr.jaxpr, len(task.rows["weight"]))) == []
    assert traced.out_info[1].theta.dtype == np.float64


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        ("roy", "reduced"),
        ("roy", "full"),
        ("ordered", "nandram-chen"),
        ("clustered", "reduced"),
        ("strata", "gibbs"),
        ("eligibility", "gibbs"),
        ("unconfounded", "gibbs"),
    ],
)
def test_a_block_sampler_keeps_the_prior_in_float32(name, sampler):
    prior = tiny.NARROW | {"sigma0": tiny.SPREAD, "sigma1": tiny.SPREAD}
    own = {"roy": jc.Roy, "unconfounded": jc.Unconfounded}
    model = own[name]("y ~ 1", "d ~ w", prior=prior) if name in own else tiny.MODELS[name]()
    replicates = (Invariance if name == "unconfounded" else gibbs_replicates)(model, tiny.FRAME, 1000)
    chosen = shortened(type(model.plan(sampler, replicates.kernel).chosen))(replicates.kernel)
    single = [(job._replace(problem=SingleProblem(*job.problem)), theta) for job, theta in replicates.batches]
    outcome = replicates.test(chosen, single)
    assert outcome.moved > 0.5
    assert outcome.z < LIMIT


def test_an_unknown_precision_is_refused():
    with pytest.raises(jc.SpecError, match="float32"):
        CASES["roy"].model().fit(FRAME, precision="float23")
