"""Sampling the Roy model through the public calls."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcausal as jc
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.models.selection.continuous.gibbs import Reduced
from tests.support import roy
from tests.support.lowering import compilations, lower_model

MODEL = jc.Roy(roy.OUTCOME, roy.TREATMENT)
FRAME = roy.simulate()
# A dummy that decides the treatment of some sixty rows leaves its coefficient's posterior one-sided.
HARD = FRAME.assign(z=1.0 * ((FRAME["d"] == 1) & (FRAME.index < 100)))


@pytest.fixture(scope="module")
def posterior():
    return MODEL.sample(FRAME)


def assert_agree(first, second):
    """Means within four Monte Carlo errors, and sds within four of theirs."""
    np.testing.assert_array_less(np.abs(first["estimate"] - second["estimate"]), 4 * np.hypot(first.mcse, second.mcse))
    error = np.sqrt(1 / first["ess_tail"] + 1 / second["ess_tail"])
    np.testing.assert_array_less(np.abs(np.log(first["se"] / second["se"])), 4 * error)


@pytest.mark.parametrize(
    "sampler", ["tailored", *(pytest.param(name, marks=pytest.mark.slow) for name in ("nuts", "reduced", "full"))]
)
def test_samplers_agree(posterior, sampler):
    other = MODEL.sample(FRAME, draws=5000 if sampler in ("reduced", "full") else 1000, sampler=sampler)
    assert (posterior.sampler, other.sampler) == ("profile", sampler)
    assert_agree(other.summary(), posterior.summary())


def test_a_censored_outcome_is_named_and_its_posterior_is_refused_at_once(posterior):
    censored = MODEL.sample(FRAME.assign(y=np.maximum(FRAME["y"], FRAME["y"].quantile(0.7))))
    assert max(abs(censored.draws["rho0"].mean()), abs(censored.draws["rho1"].mean())) > 0.998
    assert {"boundary", "heaped_outcome"} <= set(censored.status.codes)
    assert (censored.status.ok, censored.sampler) == (False, "profile")
    assert "in 70% of the rows" in str(censored.status)
    assert posterior.status.codes == ()


@pytest.mark.slow
def test_auto_turns_to_gradients_where_the_weights_are_poor():
    assert not MODEL.sample(HARD, sampler="profile").status.ok
    posterior = MODEL.sample(HARD)
    assert posterior.sampler != "profile"
    assert posterior.status.ok
    assert stats.skew(posterior.draws["treatment[z]"].ravel()) > 0.5


@pytest.mark.slow
def test_a_batch_gives_each_data_set_its_own_result():
    results = MODEL.sample_many([FRAME, HARD, FRAME[:490]])
    assert [each.sampler == "profile" for each in results] == [True, False, True]
    assert [(each.n_obs, each.status.ok) for each in results] == [(500, True), (500, True), (490, True)]
    np.testing.assert_allclose(results[0].values, MODEL.sample(FRAME, shapes="exact").values, atol=1e-6)
    np.testing.assert_allclose(MODEL.sample_many([FRAME, FRAME, FRAME[:490]])[2].values, results[2].values, atol=1e-6)


def test_one_seed_gives_one_result_and_a_second_call_compiles_nothing(posterior):
    posterior.effects()
    with compilations() as compiled:
        again = jc.Roy(roy.OUTCOME, roy.TREATMENT).sample(FRAME)
        MODEL.sample(roy.simulate(505, seed=1), seed=7).effects()
    assert compiled == []
    np.testing.assert_array_equal(again.values, posterior.values)
    assert not jax.config.jax_enable_x64
    with compilations() as compiled:
        short = MODEL.sample(FRAME, draws=10, sampler="profile", shapes="exact")
    assert compiled
    assert not short.status.ok


def test_units_origins_and_row_order_change_no_effect(posterior):
    frame = FRAME.assign(y=1e4 * FRAME["y"] - 5e5, x=1e-3 * FRAME["x"] + 7).sample(frac=1, random_state=0)
    columns = ["estimate", "se", "lower", "upper"]
    pd.testing.assert_frame_equal(MODEL.sample(frame).effects()[columns] / 1e4, posterior.effects()[columns], atol=1e-6)


def test_tables_summarise_the_draws(posterior, capsys):
    draws = posterior.draws
    ate = draws["outcome1[Intercept]"] - draws["outcome0[Intercept]"]
    ate = ate + (draws["outcome1[x]"] - draws["outcome0[x]"]) * FRAME["x"].mean()
    table = posterior.effects(level=0.8)
    assert list(table) == ["estimate", "se", "lower", "upper", "mcse", "ess_bulk", "ess_tail", "r_hat"]
    np.testing.assert_allclose(table.loc["ATE"][:4], [ate.mean(), ate.std(ddof=1), *np.quantile(ate, [0.1, 0.9])])
    row = posterior.predict(FRAME[:1]).iloc[0]
    y1 = draws["outcome1[Intercept]"] + draws["outcome1[x]"] * FRAME["x"][0]
    np.testing.assert_allclose(row[["y1", "y1_upper"]], [y1.mean(), np.quantile(y1, 0.975)])
    assert "profile sampler" in repr(posterior)
    MODEL.sample(FRAME, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.slow
def test_laplace_is_close_to_the_posterior(posterior):
    laplace, exact = MODEL.fit(FRAME, method="laplace").effects(), posterior.effects()
    np.testing.assert_array_less(np.abs(laplace["estimate"] - exact["estimate"]), 0.25 * exact["se"])
    np.testing.assert_allclose(laplace["se"], exact["se"], rtol=0.1)


def test_log_density_is_the_posterior_in_its_own_coordinates():
    density = MODEL.log_density(FRAME)
    w, x = (np.column_stack([np.ones(500), FRAME[names]]) for names in (["x", "z"], ["x"]))
    mean, sd = FRAME["y"].mean(), FRAME["y"].std(ddof=0)

    def reported(theta):
        return np.array(list(density.constrain(theta).values()))

    with jax.enable_x64(True):
        theta = density.initial + 0.1
        found, values, jacobian = float(density(theta)), reported(theta), roy.jacobian(reported, theta)
    beta = stats.multivariate_normal([mean, 0], (2.5 * sd) ** 2 * np.linalg.inv(x.T @ x / 500))
    prior = stats.multivariate_normal(None, 2.5**2 * np.linalg.inv(w.T @ w / 500)).logpdf(values[:3])
    prior += beta.logpdf(values[3:7].reshape(2, 2)).sum() + stats.lognorm(2, scale=sd).logpdf(values[7:9]).sum()
    prior += np.log(0.75 * (1 - values[9:] ** 2)).sum()
    expected = roy.row_loglik(values, FRAME).sum() + prior + np.linalg.slogdet(jacobian)[1]
    assert found == pytest.approx(expected, abs=1e-6)


def test_priors_are_in_the_users_units_and_can_be_frozen():
    laws = {"outcome1[x]": jc.priors.Normal(40, 3), "sigma0": jc.priors.LogNormal(5, 0.2)}
    model = jc.Roy(roy.OUTCOME, roy.TREATMENT, prior=laws).freeze_prior(FRAME)
    draws = model.sample_prior(FRAME.assign(y=1000 * FRAME["y"], x=50 * FRAME["x"])).draws
    peers = {
        "outcome1[x]": stats.norm(40, 3),
        "sigma0": stats.lognorm(0.2, scale=np.exp(5)),
        "sigma1": stats.lognorm(2, scale=FRAME["y"].std(ddof=0)),
        "rho0": stats.beta(2, 2, -1, 2),
    }
    for name, peer in peers.items():
        assert stats.kstest(draws[name].ravel(), peer.cdf).pvalue > 1e-3


@pytest.mark.slow
def test_the_student_kernels_lower_for_cuda():
    lower_model(jc.Roy(roy.OUTCOME, roy.TREATMENT, errors="t", rho=0), FRAME, [Independence, Reduced])


@pytest.mark.slow
def test_float32_gives_the_same_posterior_whatever_the_units(posterior):
    # In float32 an outcome near 1e9 has no digits left for its spread.
    single = MODEL.sample(FRAME.assign(y=FRAME["y"] + 1e9), seed=1, precision="float32")
    assert single.status.ok
    assert single.sampler == "profile"
    assert_agree(single.effects(), posterior.effects())
