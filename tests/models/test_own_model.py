"""The Tobit model of examples/own_model.py gets all that the package's own models get."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxcausal as jc
from examples import own_model


def test_the_example_fits_samples_saves_and_runs_a_study(tmp_path):
    estimate, loaded, evidence, study = own_model.main(tmp_path / "tobit.jcz", replicates=40)
    frame = estimate.design.frame
    y, design = frame["y"].to_numpy(), np.column_stack([np.ones(len(frame)), frame["x"], frame["d"]])

    def loglik(at):
        index = design @ at[:3]
        return np.where(y > 0, stats.norm.logpdf(y, index, at[3]), stats.norm.logcdf(0, index, at[3])).sum()

    best = optimize.minimize(lambda at: -loglik(at), [0, 1, 1, 1], method="BFGS")
    assert estimate.status.ok and estimate.heading().startswith("Estimate of a Tobit model")
    assert estimate.names == ("outcome[Intercept]", "outcome[x]", "outcome[d]", "sigma")
    np.testing.assert_allclose([*estimate.params, estimate.loglik], [*best.x, -best.fun], atol=1e-4)

    assert type(loaded.model) is own_model.Tobit and loaded.status.ok
    ml, bayes = estimate.effects().loc["ATE"], loaded.effects().loc["ATE"]
    assert abs(bayes["estimate"] - ml["estimate"]) < 0.2 * ml["se"]
    assert bayes["se"] == pytest.approx(ml["se"], rel=0.1)

    # Laplace's approximation under the documented default prior: N(0, 2.5^2) for the whitened coefficients, which
    # are centred on the outcome's mean, and N(log sd, 2^2) for log sigma.
    coefficients = stats.multivariate_normal(
        [y.mean(), 0, 0], 2.5**2 * y.var() * len(y) * np.linalg.inv(design.T @ design)
    )
    prior = coefficients.logpdf(best.x[:3]) + stats.lognorm.logpdf(best.x[3], 2, scale=y.std())
    volume = np.linalg.slogdet(2 * np.pi * estimate.cov)[1] / 2
    assert evidence.value == pytest.approx(prior - best.fun + volume, abs=0.1)

    table = study.table()
    assert set(table["estimand"]) == {"ATE", "outcome[d]"} and not table["failed"].any()
    assert (table["bias"].abs() < 4 * table["rmse"] / np.sqrt(40)).all()


def test_an_option_of_a_subclass_is_kept_or_asked_for():
    class Limited(own_model.Tobit):
        def __init__(self, outcome, treatment, *, limit=0, prior=None):
            super().__init__(outcome, treatment, prior=prior)

    model = Limited("y ~ x", "d ~ 1", limit=2)
    with pytest.raises(jc.SpecError, match="keep its argument 'limit'"):
        model.options()
    model.limit = 2
    assert model.options() == {"outcome": "y ~ x", "treatment": "d ~ 1", "limit": 2}
