"""Padding changes no answer, and specifications of one class share their programs.

The comparisons with R in tests/models run padded too.
"""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcausal as jc
from jaxcausal.priors import Gamma, Normal
from jaxcausal.runtime.batches import float64
from jaxcausal_kernels.core.protocol import standardise_problem
from tests.support.cases import table
from tests.support.lowering import compilations

pytestmark = pytest.mark.filterwarnings("ignore::jaxcausal.FitWarning")

FRAME = table(400).assign(extra=lambda t: np.sin(t.index), group=lambda t: t.index % 40, w=lambda t: 2 + t.extra)
PRIOR = {"sigma0": Gamma(2, 2), "outcome1[Intercept]": Normal(1, 1), "treatment[z]": Normal(1, 0.5)}
PLAIN = "pay ~ x + région", "course ~ x + z"


def test_the_padded_density_is_the_exact_one_times_a_standard_normal():
    model = jc.Unconfounded("pay ~ s(x) + région", "course ~ z", knots=4, errors="t", prior=PRIOR)
    design = model.design(FRAME)
    view = model.embedding(design, "auto")

    def evaluate(kernel, task, theta):
        problem, flags = standardise_problem(kernel, *task)
        return kernel.log_density(theta, problem), kernel.parameters(theta, problem.scaling), flags["degenerate"]

    theta, run = np.sin(1.0 + np.arange(view.kernel.size)) / 2, jax.jit(evaluate, static_argnums=0)
    with float64():
        density, reported, degenerate = jax.device_get(run(view.kernel, model.task(view.design), theta))
        expected, values, _ = jax.device_get(run(model.kernel(design), model.task(design), view.narrow(theta)))
    spare = np.delete(theta, view.places)
    assert len(spare) > 30 and not degenerate
    assert density == pytest.approx(expected + stats.norm.logpdf(spare).sum(), rel=1e-10)
    np.testing.assert_allclose(reported, view.widen(values), atol=1e-10)


@pytest.mark.parametrize("method", ["aipw", "matching"])
@pytest.mark.slow
def test_a_changed_specification_compiles_nothing(method):
    def use(model, frame=FRAME, **options):
        fit = model.fit(frame, method, **options)
        return fit.effects(), fit.summary(), fit.balance()

    use(jc.Unconfounded(*PLAIN))
    with compilations() as compiled:
        use(jc.Unconfounded("pay ~ x + extra", "course ~ z + C(school % 6)"))
        use(jc.Unconfounded(*PLAIN, prior=PRIOR), FRAME[FRAME.extra > -0.8])
        if method == "aipw":
            use(jc.Unconfounded(*PLAIN), cluster="group", weights="w")
    assert compiled == []


@pytest.mark.slow
@pytest.mark.parametrize("method", ["aipw", "ols", "matching", "laplace"])
def test_a_padded_fit_is_the_exact_one(method):
    model = jc.Unconfounded(*PLAIN, prior=PRIOR)
    padded, exact = (model.fit(FRAME, method, shapes=shapes) for shapes in ("auto", "exact"))
    assert padded.names == exact.names and padded.status.codes == exact.status.codes
    np.testing.assert_allclose(padded.params, exact.params, atol=1e-7)
    np.testing.assert_allclose(padded.cov, exact.cov, atol=1e-7)
    np.testing.assert_allclose(padded.loglik, exact.loglik, atol=1e-6)


@pytest.mark.slow
def test_a_padded_posterior_is_the_exact_one_and_serves_its_class():
    model = jc.Unconfounded(*PLAIN, prior=PRIOR)
    padded, exact = (model.sample(FRAME, shapes=shapes) for shapes in ("auto", "exact"))
    assert padded.sampler == exact.sampler == "blocks" and padded.status.codes == exact.status.codes
    found, expected = (each.values.reshape(-1, len(each.names)) for each in (padded, exact))
    # With 2,000 effective draws in each, these are about five standard errors.
    assert np.abs((found.mean(axis=0) - expected.mean(axis=0)) / expected.std(axis=0)).max() < 0.15
    np.testing.assert_allclose(found.std(axis=0), expected.std(axis=0), rtol=0.11)
    padded.effects()
    with compilations() as compiled:
        jc.Unconfounded("pay ~ x + extra", "course ~ z").sample(FRAME[:300]).effects()
    assert compiled == []
    wide, narrow = (padded.log_marginal_likelihood(shapes=shapes) for shapes in ("auto", "exact"))
    assert abs(wide.value - narrow.value) < 4 * np.hypot(wide.se, narrow.se) < 0.2
