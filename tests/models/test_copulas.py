"""Copulas in `Roy` and `Heckman`: maxima, effects, the sign's check, refusals, and the comparison of estimates."""

import dataclasses
import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import optimize, special, stats

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.models.common import copulas as checks
from jaxcausal.priors import Beta, LogNormal, Normal
from jaxcausal.study.designs.roy import roy as roy_design
from tests.support import copulas as textbook
from tests.support.invariance import (
    Invariance,
    PaddedInvariance,
    assert_only_the_right_ratio_keeps_the_prior,
    unsearched,
)
from tests.support.lowering import compilations
from tests.support.roy import OUTCOME, TREATMENT, jacobian

pytestmark = pytest.mark.filterwarnings("ignore::jaxcausal.FitWarning")
PAIR = ("clayton90", "gumbel")
FRAME = textbook.table(PAIR, (-0.4, 0.5), 1500)
WAGES = "educ + exper + expersq"
WORKS = f"inlf ~ {WAGES} + nwifeinc + age + kidslt6 + kidsge6"


def roy(copula=PAIR, **options):
    return jc.Roy(OUTCOME, TREATMENT, copula=copula, **options)


@pytest.fixture(scope="module")
def fit():
    return roy().fit(FRAME)


def test_the_fit_is_the_maximum_of_the_textbook_likelihood(fit):
    def total(values):
        return textbook.row_loglik(PAIR, values, FRAME).sum()

    assert fit.status.codes == () and fit.names[-2:] == ("tau0", "tau1")
    assert fit.loglik == pytest.approx(total(fit.values), abs=1e-6)
    np.testing.assert_allclose(jacobian(total, fit.values), 0, atol=1e-3)
    curvature = jacobian(lambda values: jacobian(total, values, 1e-4), fit.values, 1e-4)
    np.testing.assert_allclose(fit.summary()["se"], np.sqrt(np.diag(np.linalg.inv(-curvature))), rtol=1e-3)
    assert (np.abs(fit.params[-2:] - [-0.4, 0.5]) < 3 * fit.bse[-2:]).all()


def test_the_fit_without_selection_is_a_probit_and_two_regressions(fit):
    arms = [rows for _, rows in FRAME.groupby("d")]
    residuals = [rows.y - np.polyval(np.polyfit(rows.x, rows.y, 1), rows.x) for rows in arms]
    design = FRAME[["x", "z"]].assign(one=1).to_numpy() * (2 * FRAME[["d"]].to_numpy() - 1)
    probit = -optimize.minimize(lambda gamma: -stats.norm.logcdf(design @ gamma).sum(), np.zeros(3)).fun
    regressions = sum(stats.norm.logpdf(each, 0, each.std(ddof=0)).sum() for each in residuals)
    assert fit.null_loglik == pytest.approx(probit + regressions, abs=1e-3)


def gain_of_the_treated(values, index):
    """E[(sigma_1 e_1 - sigma_0 e_0) 1{u > -index}], by quadrature."""
    thetas = [textbook.theta_of(textbook.parts(name)[0], tau) for name, tau in zip(PAIR, values[9:], strict=True)]
    return values[7:9] * [-1, 1] @ [textbook.partial_mean(*each, index) for each in zip(PAIR, thetas, strict=True)]


def test_effects_are_those_of_quadrature(fit):
    values, rows = fit.values, FRAME[:60]
    x, z, d = (rows[name].to_numpy() for name in "xzd")
    mean, base = values[5] - values[3] + (values[6] - values[4]) * x, values[0] + values[1] * x
    index, low, high = (base + values[2] * each for each in (z, 0, 1))
    partial, moved = gain_of_the_treated(values, index), stats.norm.cdf(high) - stats.norm.cdf(low)
    late = (moved @ mean + np.sum(gain_of_the_treated(values, high) - gain_of_the_treated(values, low))) / moved.sum()
    att, atu = (mean + partial / stats.norm.cdf(index))[d == 1], (mean - partial / stats.norm.sf(index))[d == 0]
    found = fit.effects(data=rows, late={"z": (0, 1)})["estimate"]
    np.testing.assert_allclose(found, [mean.mean(), att.mean(), atu.mean(), late], atol=1e-5)
    outcome, _ = fit.model._fitted_means(fit.design, values)
    np.testing.assert_allclose(outcome[:60], values[3] + values[4] * x + stats.norm.cdf(index) * mean + partial, 1e-5)


@pytest.mark.slow
def test_so_is_the_mte(fit):
    points, values = np.array([0.02, 0.4, 0.9]), fit.values
    slope = jacobian(lambda step: gain_of_the_treated(values, stats.norm.ppf(points + step)), np.zeros(1))[:, 0]
    mean = values[5] - values[3] + (values[6] - values[4]) * FRAME["x"].mean()
    np.testing.assert_allclose(fit.mte(points)["estimate"], mean + slope, atol=5e-5)


def test_other_copulas_compile_nothing_and_the_true_one_ranks_first(fit):
    with compilations() as events:
        fits = {name: roy(name).fit(FRAME) for name in ("gaussian", "frank", ("joe90", "clayton"))}
    assert not events
    assert jc.compare({str(name): each for name, each in fits.items()} | {"true": fit}).index[0] == "true"
    normal = jc.Roy(OUTCOME, TREATMENT).fit(FRAME)
    assert fits["gaussian"].loglik == pytest.approx(normal.loglik, abs=1e-6)
    np.testing.assert_allclose(np.sin(np.pi / 2 * fits["gaussian"].values[-2:]), normal.values[-2:], atol=1e-6)


def test_the_wrong_sign_is_refused_with_the_rotations_that_fit(fit):
    with pytest.raises(jc.DataError, match=r"negative tau0.*'gumbel90' and 'gumbel270'.*Each arm"):
        roy("gumbel").fit(FRAME)
    with pytest.raises(jc.DataError, match=r"positive tau1.*'clayton' and 'clayton180'"):
        roy("clayton90").fit(FRAME)


def test_a_sign_within_chance_is_only_a_boundary(fit):
    mroz = jc.datasets.load("mroz")
    values = np.zeros(14)
    model = jc.Heckman(f"lwage ~ {WAGES}", WORKS, copula="clayton")
    values[:8], values[12] = [0.27, 0.131, 0.123, -0.0019, -0.012, -0.053, -0.868, 0.036], 0.66
    assert list(checks.findings(model.design(mroz), values, model.copula, False)) == ["boundary"]


def test_the_signs_check_is_quiet_on_independent_errors():
    generator, truth, raised = np.random.default_rng(0), np.array([0.2, 0.5, 1, 2, 1, 3, 1.5, 0.8, 1.2, 1e-3, 1e-3]), 0
    model, design = roy("joe"), roy().design(FRAME[:300])
    x, index = design.arrays["x0"], design.arrays["w"] @ truth[:3]
    for u, e in generator.normal(size=(400, 2, 300)):
        d = index + u > 0
        design.arrays.update(d=d * 1.0, y=np.where(d, x @ truth[5:7] + 1.2 * e, x @ truth[3:5] + 0.8 * e))
        raised += "wrong_sign" in checks.findings(design, truth, model.copula, False)
    assert raised <= 12


def test_estimates_are_weighed_by_their_criteria_and_averaged(fit):
    fits = {"true": fit, "frank": roy("frank").fit(FRAME)}
    gap = fit.loglik - fits["frank"].loglik
    assert jc.compare(fits).loc["frank", "probability"] == pytest.approx(1 / (1 + np.exp(gap)))
    smaller = fits | {"frank": jc.Roy("y ~ 1", TREATMENT, copula="frank").fit(FRAME)}
    odds = [np.diff(np.log(jc.compare(smaller, method)["probability"]))[0] for method in ("aic", "bic")]
    assert odds[1] - odds[0] == pytest.approx(np.log(len(FRAME)) - 2)

    even = {"true": 1, "frank": np.exp(gap)}
    means, sds = np.transpose([each.effects().loc["ATT", ["estimate", "se"]] for each in fits.values()])
    estimate, se, *ends = jc.average_effects(fits, prior=even, level=0.9).loc["ATT"]
    assert [estimate, se**2] == pytest.approx([means.mean(), np.mean(sds**2) + means.var()])
    assert [stats.norm.cdf(end, means, sds).mean() for end in ends] == pytest.approx([0.05, 0.95])

    edge = dataclasses.replace(fit, factor=fit.factor * np.nan)
    with pytest.warns(jc.FitWarning, match="left out"):
        np.testing.assert_allclose(jc.average_effects(fits | {"true": edge}), fits["frank"].effects())


def test_estimates_of_heckman_are_compared_on_the_selected_rows(fit):
    model = jc.Heckman("seen ~ x", TREATMENT, copula="joe")
    one = jc.HeckmanEstimate(**{field.name: vars(fit)[field.name] for field in dataclasses.fields(fit)})
    one, same, other = (
        dataclasses.replace(one, model=model, design=model.design(frame))
        for frame in (FRAME, FRAME.assign(seen=FRAME.y)[::-1], FRAME.assign(seen=FRAME.seen + 1))
    )
    assert jc.compare({"a": one, "b": same})["probability"].tolist() == pytest.approx([0.5, 0.5])
    with pytest.raises(jc.DataError, match="different data"):
        jc.compare({"a": one, "b": other})


def test_estimates_that_have_no_criterion_are_refused(fit):
    weighted = dataclasses.replace(fit.design, labels=fit.design.labels | {"weights": "sampling"})
    for change, message in [({"method": "laplace"}, "no maximum"), ({"design": weighted}, "sampling weights")]:
        with pytest.raises(jc.SpecError, match=message):
            jc.compare({"a": fit, "b": dataclasses.replace(fit, **change)})
    with pytest.raises(jc.SpecError, match="bic"):
        jc.compare({"a": fit}, "bridge")
    with pytest.raises(jc.DataError, match="different data"):
        jc.compare({"a": fit, "b": roy().fit(FRAME[1:])})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: roy("gumble"), "Did you mean 'gumbel'"),
        (lambda fit: roy("frank90"), "no rotations"),
        (lambda fit: roy(3), "not available"),
        (lambda fit: roy(["joe"] * 3), "or a pair"),
        (lambda fit: jc.Heckman(OUTCOME, TREATMENT, copula=PAIR), "Give one"),
        (lambda fit: roy(errors="t"), "normal errors"),
        (lambda fit: roy(rho=0), "in place of rho"),
        (lambda fit: roy(common_errors=True), "Give one name"),
        (lambda fit: roy(prior=jc.priors.chib_hamilton()), "zero_covariance"),
        (lambda fit: roy(prior={"rho0": Beta(2, 2)}).sample(FRAME), "does not estimate"),
        (lambda fit: roy(prior={"tau0": Normal(0.5, 0.1)}).sample(FRAME), "'clayton' and 'clayton180'"),
        (lambda fit: roy().fit(FRAME, "twostep"), "jointly normal"),
        (lambda fit: jc.Heckman("seen ~ x", TREATMENT, copula="joe").fit(FRAME, "twostep"), "jointly normal"),
        (lambda fit: roy().sample(FRAME, sampler="reduced"), 'sampler="auto"'),
        (lambda fit: fit.subject_effects(), "jointly normal"),
        (lambda fit: roy().simulate(FRAME, dict(fit.params) | {"tau1": -0.2}), "tau1"),
    ],
)
def test_what_cannot_apply_is_refused(fit, call, message):
    with pytest.raises(jc.SpecError, match=message):
        call(fit)


def test_the_command_fits_a_pair_and_saves_it(fit, tmp_path):
    FRAME.to_csv(tmp_path / "table.csv")
    words = ["fit", str(tmp_path / "table.csv"), "--model", "roy", "--outcome", OUTCOME, "--treatment", TREATMENT]
    words += ["--copula", ",".join(PAIR), "--method", "ml", "--json", "--out", str(tmp_path / "fit.jcz")]
    assert json.loads(CliRunner().invoke(main, words).stdout)["loglik"] == pytest.approx(fit.loglik)
    loaded = jc.load(tmp_path / "fit.jcz")
    assert loaded.model.copula == PAIR and "clayton90 and gumbel copula" in loaded.heading()
    np.testing.assert_allclose(loaded.effects(), fit.effects(), rtol=1e-6)


NARROW = {"coefficients": Normal(0, 0.7), "sigma": LogNormal(0, 0.5), "tau": Beta(4, 2)}
SMALL = FRAME[:10].assign(y=lambda rows: (rows.y - rows.y.mean()) / rows.y.std(), passed=[0, 1, 1, 0, 1] * 2)


def test_the_default_sampler_keeps_the_prior_only_with_the_right_ratio():
    model = jc.Heckman("y ~ 1", "d ~ z", copula="clayton90", prior=NARROW)
    assert_only_the_right_ratio_keeps_the_prior(Invariance(model, SMALL, 1000, propose=unsearched), 130)


@pytest.mark.slow
def test_so_does_the_padded_one_of_a_pair():
    prior = {"coefficients": Normal(0, 0.7), "sigma0": LogNormal(0, 0.5), "sigma1": LogNormal(0, 0.5)}
    model = jc.Roy("y ~ 1", "d ~ z", copula=("frank", "joe270"), prior=prior)
    assert_only_the_right_ratio_keeps_the_prior(PaddedInvariance(model, SMALL))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["frank", "gumbel", "joe"])
def test_the_reference_maxima_of_mroz(name, data_dir):
    best = json.loads((data_dir / "selection.reference.json").read_text())["specs"][f"mroz_{name}"]["best"]
    found = jc.Heckman(f"lwage ~ {WAGES}", WORKS, copula=name).fit(jc.datasets.load("mroz"))
    assert found.status.ok and found.loglik == pytest.approx(best["loglik"], abs=1e-4)
    if name == "frank":
        other = jc.Heckman(f"lwage ~ {WAGES}", WORKS, copula="gaussian").fit(jc.datasets.load("mroz"))
        assert jc.compare({"gaussian": other, "frank": found}).index[0] == "frank"
        assert found.maxima.objective == pytest.approx([-829.208, -832.771], abs=1e-3)


@pytest.mark.slow
def test_a_binary_outcome_has_the_likelihood_and_the_means_of_quadrature():
    found = jc.Heckman("high ~ x", TREATMENT, copula="gumbel").fit(FRAME)
    values, (x, z, d, high) = found.values, (FRAME[name].to_numpy() for name in ("x", "z", "d", "high"))
    index, mean = values[:3] @ [x**0, x, z], values[3] + values[4] * x
    nodes, weights = special.roots_sh_legendre(100)
    e = 10 * nodes[:, None] - mean
    below = textbook.conditional("gumbel", textbook.theta_of("gumbel", values[5]), -index, e)
    both, seen = 10 * weights @ ((1 - below) * stats.norm.pdf(e)), stats.norm.cdf(index)
    chance = np.where(d, np.where(high > 0, both, seen - both), 1 - seen)
    assert found.loglik == pytest.approx(np.log(chance).sum(), abs=1e-5)
    assert abs(values[5] - 0.5) < 3 * found.bse["tau"]
    groups = stats.norm.cdf(mean), (both / seen)[d == 1], ((stats.norm.cdf(mean) - both) / (1 - seen))[d == 0]
    np.testing.assert_allclose(found.effects()["estimate"], [each.mean() for each in groups], atol=1e-6)


@pytest.mark.slow
def test_common_slopes_and_errors_have_one_copula():
    frame = textbook.table(["gumbel"] * 2, (0.4, 0.4))
    found = roy("gumbel", common_errors=True, common_slopes=True).fit(frame)
    assert found.names[-2:] == ("sigma", "tau")
    each_arm = np.r_[found.values[:7], np.repeat(found.values[7:], 2)]
    assert found.loglik == pytest.approx(textbook.row_loglik(["gumbel"] * 2, each_arm, frame).sum(), abs=1e-6)
    np.testing.assert_allclose(found.effects()["estimate"], found.values[5] - found.values[3])


@pytest.mark.slow
def test_in_a_batch_the_wrong_sign_is_a_code():
    frames = [textbook.table(("frank", "frank"), (0.4, tau), 1500) for tau in (0.4, -0.4)]
    good, bad = jc.Heckman("seen ~ x", TREATMENT, copula="clayton").fit_many(frames)
    assert good.status.ok and not bad.status.ok and "wrong_sign" in bad.status.codes

    values, (x, z, d) = good.values, (frames[0][name].to_numpy() for name in "xzd")
    index, mean = values[:3] @ [x**0, x, z], values[3] + values[4] * x
    partial = values[5] * textbook.partial_mean("clayton", textbook.theta_of("clayton", values[6]), index)
    groups = mean, (mean + partial / stats.norm.cdf(index))[d == 1], (mean - partial / stats.norm.sf(index))[d == 0]
    np.testing.assert_allclose(good.effects()["estimate"], [each.mean() for each in groups], atol=1e-5)


@pytest.mark.slow
def test_the_intervals_of_a_study_cover():
    design, estimators = (
        {"name": "heckman", "copula": "joe90", "tau": -0.4},
        {"ml": {"method": "ml", "copula": "joe90"}},
    )
    study = jc.Study(design, estimators, 200, estimands=["mean[unselected]", "tau"])
    assert study.run().table()["coverage"].between(0.9, 0.995).all()


def test_a_design_refuses_a_tau_that_its_copula_cannot_take():
    with pytest.raises(jc.SpecError, match=r"tau1 is -0\.333.*'joe90'"):
        roy_design(None, copula="joe")
    with pytest.raises(jc.SpecError, match="Only a copula"):
        roy_design(None, tau0=0.2)


@pytest.mark.slow
def test_posteriors_agree_with_estimates_and_are_ranked(fit):
    posteriors = {"true": roy().sample(FRAME), "frank": roy("frank").sample(FRAME)}
    table, summary = jc.compare(posteriors), posteriors["true"].summary()
    assert posteriors["true"].status.ok and posteriors["true"].sampler == "profile"
    assert (np.abs(summary["estimate"] - fit.params) < 0.5 * fit.bse).all()
    gap = fit.loglik - roy("frank").fit(FRAME).loglik
    assert table.loc["frank", "log_bayes_factor"] == pytest.approx(-gap, abs=2)
    np.testing.assert_allclose(jc.average_effects(posteriors)["estimate"], fit.effects()["estimate"], atol=0.05)
    with pytest.raises(jc.DataError, match="negative tau0"):
        roy("joe").sample(FRAME)
