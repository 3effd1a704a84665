"""Plain mistakes are refused in words, before anything is compiled."""

import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.priors import Beta, Normal, Prior
from tests.support import roy
from tests.support.lowering import compilations

FRAME = roy.simulate(100)


def model(outcome=roy.OUTCOME, treatment=roy.TREATMENT, **options):
    return jc.Roy(outcome, treatment, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model("y ~ xx").fit(FRAME), "no column 'xx'. Did you mean 'x'"),
        (lambda: model().fit(FRAME.assign(d=np.arange(100) % 3)), "'d'"),
        (lambda: model().sample(FRAME.assign(d=1)), "'d'"),
        (lambda: model("y ~ x + v").fit(FRAME.assign(v=2 * FRAME["x"] + 1)), "'v' is determined by 'x'"),
        (lambda: model("y ~ x + v").fit(FRAME.assign(v=FRAME["z"] * FRAME["d"])), "'v'.*among untreated rows"),
        (lambda: model().fit(FRAME.assign(y=3.0)), "'y' is constant"),
        (lambda: model().fit(FRAME.assign(y=FRAME["z"] > 0)), "OrderedRoy"),
        (lambda: model().fit(FRAME.assign(y=1 + 2 * FRAME["x"])), "fits 'y' exactly"),
        (lambda: model().fit(FRAME.assign(x=FRAME["x"].mask(FRAME.index == 4)), missing="raise"), "'x'.*row 4"),
        (lambda: model().fit(FRAME, weights="x"), "None may be negative"),
        (lambda: model().fit(FRAME, weights=[1, 2]), "each of 100 rows"),
        (lambda: model().fit(FRAME, cluster=np.ones(100)), "one cluster"),
        (lambda: model().fit_many(FRAME), "list of data sets"),
        (lambda: model().sample_many([FRAME, FRAME.drop(columns="z")]), "Data set 1: .*'z'"),
    ],
)
def test_bad_tables(call, message):
    with compilations() as compiled, pytest.raises(jc.DataError, match=message):
        call()
    assert compiled == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(errors="student"), "errors='student'"),
        (lambda: model(nu=4), 'errors="t"'),
        (lambda: model(errors="t", nu=1), "above 1"),
        (lambda: model(rho=1), "below 1"),
        (lambda: model("y ~ x + d"), "'d' is on the right side"),
        (lambda: model(["y ~ x", "z ~ x"]), "one observed outcome"),
        (lambda: model(["y ~ x", "y ~ 1"], common_slopes=True), "one outcome formula"),
        (lambda: model("y ~ 0 + x", common_slopes=True).fit(FRAME), "needs an intercept"),
        (lambda: model().sample(FRAME, sampler="nut"), "Did you mean 'nuts'"),
        (lambda: model().sample(FRAME, draws=0), "draws=0"),
        (lambda: model().sample(FRAME, seed=-1), "seed=-1"),
        (lambda: model().fit(FRAME, method="two-step"), "Did you mean 'twostep'"),
        (lambda: model(errors="t").fit(FRAME, method="twostep"), "fixed nu"),
        (lambda: model(prior={"rho_0": Beta(1, 1)}).sample(FRAME), "Did you mean 'rho0'"),
        (lambda: model(prior={"sigma0": Beta(1, 1)}).sample(FRAME), "LogNormal"),
        (lambda: model(prior={"rho0": Normal(0, -1)}), "sd=-1"),
        (lambda: model(rho=0.8, prior=Prior(zero_covariance=True)), "impossible"),
        (lambda: model().simulate(FRAME, {"rho0": 0.1}), r"lacks treatment\[Intercept\]"),
        (lambda: model().estimand("effects", model().design(FRAME), {"lat": 1}), "Did you mean 'late'"),
        (lambda: model().effects(model().design(FRAME), late={"x": (0, 1)}), "'x' is no instrument"),
    ],
)
def test_bad_options(call, message):
    with compilations() as compiled, pytest.raises(jc.SpecError, match=message):
        call()
    assert compiled == []


def test_a_prior_survives_json():
    prior = jc.priors.chib_hamilton(covariance=Normal(0.1, 0.5))
    assert Prior.from_json(prior.to_json()) == prior


@pytest.mark.parametrize("hook", ["for_method", "task"])
def test_a_late_refusal_says_which_of_many_data_sets_it_is(hook, monkeypatch):
    original = getattr(jc.Roy, hook)

    def refusing(self, design, *arguments):
        if design.n_obs < len(FRAME):
            raise jc.DataError("Too short.")
        return original(self, design, *arguments)

    monkeypatch.setattr(jc.Roy, hook, refusing)
    for call in [model().fit_many, *[model().sample_many] * (hook == "task")]:
        with pytest.raises(jc.DataError, match=r"^Data set 1: Too short"):
            call([FRAME, FRAME[1:]])
    with pytest.raises(jc.DataError, match=r"^Too short"):
        model().fit(FRAME[1:])
