"""Shape classes: a changed specification compiles nothing, and padding changes no answer."""

import jax
import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.priors import Beta, Gamma, InverseGammaVariance, LogNormal, Normal
from jaxcausal_kernels.priors.flexible import flexible
from jaxcausal_kernels.priors.scalars import Truncated
from tests.support.cases import CASES, table
from tests.support.lowering import compilations

FRAME = table().assign(extra=lambda t: np.sin(t.index), group=lambda t: t.index % 40, w=lambda t: 1.5 + np.cos(t.index))
ROY, LARGE = CASES["roy"], table(5000, seed=1)
PRIOR = {"rho0": Normal(0, 0.4), "sigma1": Gamma(2, 2), "treatment[z]": Normal(1, 0.5)}
CHANGES = {
    "one more covariate": lambda: ROY.model(x="x + extra", w="x + z + extra").fit(FRAME),
    "a factor": lambda: ROY.model(x="x + C(school % 6)").fit(FRAME),
    "a subset": lambda: ROY.model().fit(FRAME[FRAME.extra > -0.5]),
    "many more rows": lambda: ROY.model().fit(LARGE),
    "clusters": lambda: ROY.model().fit(FRAME, cluster="group"),
    "weights": lambda: ROY.model().fit(FRAME, weights="w"),
    "rho = 0": lambda: ROY.model(rho=0).fit(FRAME),
    "rho = 0.3": lambda: ROY.model(rho=(0.3, -0.2)).fit(FRAME),
    "a posterior with one more covariate": lambda: ROY.model(x="x + extra").sample(FRAME),
    "a posterior with a factor": lambda: ROY.model(x="x + C(school % 6)").sample(FRAME),
    "a posterior of more rows": lambda: ROY.model().sample(LARGE),
    "a posterior with a fixed rho": lambda: ROY.model(rho=0).sample(FRAME),
    "another number of draws": lambda: ROY.model().sample(FRAME, draws=1500),
    "another prior": lambda: ROY.model(prior=PRIOR).sample(FRAME),
}


def report(result, level=0.95):
    return result.effects(level=level), result.summary(level), result.mte(level=level), result.predict(FRAME[:3])


@pytest.fixture(scope="module")
def warmed():
    report(ROY.model().fit(FRAME)), report(ROY.model().sample(FRAME))


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_within_a_class_compiles_nothing(warmed, change):
    with compilations() as compiled:
        result = CHANGES[change]()
        report(result, level=0.9)
    assert compiled == []
    assert result.status.ok


def assert_same(padded, exact):
    assert padded.names == exact.names and padded.status.codes == exact.status.codes
    se = exact.summary()["se"].to_numpy()
    np.testing.assert_allclose(padded.params / se, exact.params / se, atol=1e-4)
    np.testing.assert_allclose(padded.cov / np.outer(se, se), exact.cov / np.outer(se, se), atol=1e-4)
    np.testing.assert_allclose(padded.loglik, exact.loglik, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ROY.model(), {}),
        (ROY.model(), {"cluster": "group", "weights": "w"}),
        (ROY.model(rho=(0.3, -0.2)), {}),
        pytest.param(ROY.model(prior=PRIOR), {"method": "laplace"}, marks=pytest.mark.slow),
        (ROY.model(), {"method": "twostep"}),
        pytest.param(CASES["shared"].model(), {"method": "twostep"}, marks=pytest.mark.slow),
        pytest.param(CASES["shared"].model(), {"method": "pl"}, marks=pytest.mark.slow),
        (CASES["strata"].model(), {"method": "iv"}),
    ],
)
def test_a_padded_fit_is_the_exact_one(model, options):
    padded, exact = (model.fit(FRAME, **options, shapes=shapes) for shapes in ("auto", "exact"))
    assert_same(padded, exact)
    if exact.maxima is not None:
        np.testing.assert_allclose(padded.modes.iloc[0, 0], exact.modes.iloc[0, 0], atol=1e-6)
    estimand = model.estimand("effects", exact.design, {})
    np.testing.assert_allclose(padded.effects(), exact.table(estimand._replace(paddable=False)), rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_model_has_one_maximum_whatever_the_shapes(name):
    assert_same(*(CASES[name].model().fit(FRAME, shapes=shapes) for shapes in ("auto", "exact")))


@pytest.mark.parametrize(
    "law",
    [
        Truncated(Normal(0.5, 0.7), -1.0, 1.0),
        Truncated(Normal(-3.0, 0.5), 0.0, np.inf),
        LogNormal(0.3, 0.6),
        Gamma(2.5, 3.0),
        InverseGammaVariance(3.0, 2.0),
        Beta(3.0, 1.5),
    ],
)
def test_a_prior_as_data_is_the_same_law(law):
    """The families themselves are checked against SciPy."""
    correlation, values = isinstance(law, Beta) or getattr(law, "upper", 0) == 1, np.array([0.05, 0.6, 0.95])
    with jax.enable_x64(True):
        np.testing.assert_allclose(flexible(law, correlation).log_prob(values), law.log_prob(values), rtol=1e-9)


def test_a_prior_of_a_fixed_parameter_is_refused_in_a_class_too():
    with pytest.raises(jc.SpecError, match="does not estimate"):
        ROY.model(rho=0, prior={"rho0": Beta(1, 1)}).sample(FRAME)


def test_an_unknown_choice_of_shapes_is_refused():
    with pytest.raises(jc.SpecError, match="exact"):
        ROY.model().fit(FRAME, shapes="exakt")
