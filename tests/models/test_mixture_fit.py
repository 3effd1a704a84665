import jax
import numpy as np
import pytest
from scipy import special

import jaxcausal as jc
from jaxcausal.study.designs.mixture import mixture
from jaxcausal_kernels.mcmc.darting import Darting
from tests.support import roy
from tests.support.evidence import mixture_case
from tests.support.lowering import lower_model

MODEL = jc.Roy("y ~ x1", "d ~ x1 + z", errors="mixture")


@pytest.fixture(scope="module")
def replicate():
    def draw(key):
        return mixture(key, n=800, covariates=1)[:2]

    with jax.enable_x64(True):
        truth = {}
        jax.eval_shape(lambda key: truth.update(mixture(key, covariates=1).parameters), jax.random.key(0))
        columns, effects = jax.device_get(jax.jit(draw)(jax.random.key(0)))
    return jc.data.as_frame(columns), effects, truth


def test_ml_finds_a_maximum_of_scipys_likelihood_near_the_designs_truth(replicate):
    frame, effects, truth = replicate
    fit = MODEL.fit(frame)

    def loglik(values):
        rows = [roy.row_loglik(part, frame.assign(x=frame["x1"])) for part in values[:22].reshape(2, 11)]
        return special.logsumexp(rows, b=[[values[22]], [1 - values[22]]], axis=0).sum()

    assert fit.status.codes == ()
    assert fit.loglik == pytest.approx(loglik(fit.values))
    assert np.abs(roy.jacobian(loglik, fit.values[:23])).max() < 1e-3
    table = fit.summary()
    assert (np.abs(table["estimate"] - [truth[name] for name in table.index]) < 4 * table["se"]).all()
    gain = frame["y_1"] - frame["y_0"]
    assert effects["ATT"] == pytest.approx(gain[frame["d"] == 1].mean(), abs=0.3)


def test_ml_stops_at_the_floor_when_a_component_closes_on_tied_outcomes(replicate):
    frame = replicate[0]
    fit = MODEL.fit(frame.assign(y=frame["y"].where(frame["component"] == 1, 5.0)))
    assert "boundary" in fit.status.codes
    assert fit.params.filter(like="sigma").min() == pytest.approx(0.01 * fit.design.arrays["y"].std())


@pytest.mark.slow
def test_the_samplers_lower_for_a_gpu():
    model, frame, *_ = mixture_case()
    lower_model(model, frame, [Darting, lambda kernel: model.plan("reduced", kernel).chosen])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.Roy("y ~ x", "d ~ z", components=2), 'Add errors="mixture"'),
        (lambda: jc.Roy("y ~ x", "d ~ z", errors="mixture", components=1), 'errors="normal"'),
        (lambda: jc.Roy("y ~ x", "d ~ z", errors="mixture", components=2.5), "whole number"),
        (lambda: jc.Roy("y ~ x", "d ~ z", errors="mixture").fit(roy.simulate(), "twostep"), "no two-step"),
        (lambda: jc.Roy("y ~ x", "d ~ z", prior={"weights": jc.priors.Dirichlet(1)}).sample(roy.simulate()), "weights"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(jc.SpecError, match=message):
        call()
