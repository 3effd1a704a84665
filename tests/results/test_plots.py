import dataclasses
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import jaxcausal as jc
from jaxcausal.results.plots.axes import legend
from jaxcausal.results.status import Status

LEVEL = "<b>$north_1$ & 5%|"


def test_effects_are_drawn_on_the_users_axes_as_tabulated(estimate):
    ax, table = plt.subplots()[1], estimate.effects(level=0.8)
    assert estimate.plot.effects(level=0.8, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), table["estimate"])
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["lower", "upper"]])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["ATE", "ATT", "ATU"]


def test_the_mte_shades_what_one_arm_does_not_reach(estimate):
    ax, arrays = estimate.plot.mte(), estimate.design.arrays
    scores, treated = stats.norm.cdf(arrays["w"] @ estimate.values[:3]), arrays["d"] == 1
    left, right = ax.patches
    assert (left.get_width(), right.get_x()) == pytest.approx((scores[treated].min(), scores[~treated].max()))
    np.testing.assert_allclose(ax.lines[1].get_ydata(), estimate.mte()["estimate"])
    counts = [patch.get_data().values.sum() for patch in estimate.plot.propensity().patches]
    assert counts == [-np.sum(~treated), np.sum(treated)]


def test_the_surface_marks_the_maximum(estimate):
    ax = estimate.plot.surface()
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [estimate.params[["rho0", "rho1"]]])
    assert (ax.get_xlabel()[:5], ax.get_ylabel()[:5]) == ("rho0:", "rho1:")
    region = ax.collections[0].get_paths()[-1]
    assert region.contains_point(estimate.values[-2:]) and not region.contains_point(estimate.values[:-3:-1])


def test_chains_are_drawn_with_their_autocorrelations(posterior):
    draws = posterior.draws["rho1"]
    np.testing.assert_array_equal([line.get_ydata() for line in posterior.plot.trace("rho1")[0, 0].lines], draws)
    centred = draws[0] - draws[0].mean()
    expected = [centred[lag:] @ centred[: len(centred) - lag] / (centred @ centred) for lag in range(4)]
    np.testing.assert_allclose(posterior.plot.autocorrelation("rho1", lags=3)[0].lines[0].get_ydata(), expected)


def test_the_prior_is_drawn_against_the_posterior(posterior):
    draws = posterior.draws["sigma0"]
    correlation, scale = posterior.plot.prior_posterior(["rho1", "sigma0"])
    grid, prior = correlation.lines[0].get_data()
    # The default density is 3 (1 - rho^2) / 4, and 4,000 draws smooth to it with a standard error of 0.035.
    np.testing.assert_allclose(prior, 0.75 * (1 - grid**2), atol=0.12)
    grid, density = scale.lines[1].get_data()
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(grid * density, grid) == pytest.approx(draws.mean(), abs=0.1 * draws.std())
    with pytest.raises(jc.SpecError, match="result of sample"):
        dataclasses.replace(posterior, sampler="prior").plot.prior_posterior("rho1")


def test_the_predictive_band_holds_the_data_unless_the_fit_is_wrong(estimate):
    def missed(result):
        shares = []
        for ax in result.plot.predictive(replicates=100):
            band, seen = ax.patches[0].get_data(), ax.lines[0].get_ydata()
            shares.append(np.mean((seen < band.baseline) | (seen > band.values)))
        return shares

    assert max(missed(estimate)) < 0.2
    shifted = estimate.values + 3 * (np.array(estimate.names) == "outcome1[Intercept]")
    untreated, treated = missed(dataclasses.replace(estimate, values=shifted))
    assert untreated < 0.2 < 0.5 < treated


def test_labels_name_the_users_columns(estimate):
    effect = "Effect of course on pay"
    assert estimate.plot.effects().get_title("left") == estimate.plot.mte().get_ylabel() == effect
    assert estimate.plot.anderson_rubin().get_xlabel() == estimate.plot.sensitivity().get_title("left") == effect
    assert estimate.plot.propensity().get_xlabel() == "Propensity, Pr(course = yes)"


def test_the_arms_histograms_differ_in_grey(estimate):
    light, dark = (np.dot(patch.get_facecolor()[:3], [0.3, 0.59, 0.11]) for patch in estimate.plot.propensity().patches)
    assert light - dark > 0.3


def test_labels_are_never_mathematics_and_never_hidden(estimate):
    ax = estimate.plot.parameters("outcome1")
    assert ax.get_yticklabels()[-1].get_text() == r"outcome1[région[T.<b>\$north_1\$ & 5%|]]"
    legend(ax, ax.lines[:2], ["_treat = 1", r"$\nonsense$"])
    ax.figure.canvas.draw()
    assert ax.get_legend().get_texts()[0].get_text() == "_treat = 1"


def test_a_plot_that_does_not_apply_says_why(estimate):
    fixed = dataclasses.replace(estimate, model=jc.Roy(**estimate.model.options() | {"rho": 0}))
    impossible = dataclasses.replace(estimate, values=np.r_[estimate.values[:-1], 1.2])
    for call, message in [
        (estimate.plot.trace, "Use sample"),
        (estimate.plot.prior_posterior, "Use sample"),
        (estimate.to_arviz, "Use sample"),
        (fixed.plot.surface, "no surface"),
        (impossible.plot.predictive, "outside the parameter space"),
        (lambda: estimate.plot.parameters("rho_1"), "Did you mean 'rho1'"),
        (lambda: estimate.plot.effects(ax=3), "1 Matplotlib axes"),
    ]:
        with pytest.raises(jc.SpecError, match=message):
            call()
    assert not plt.get_fignums()
    with pytest.raises(AttributeError, match="no attribute 'surfac'"):
        estimate.plot.surfac()


class Contents(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_is_one_file_in_which_labels_stay_text(estimate, tmp_path):
    result = dataclasses.replace(estimate, status=Status.from_flags({"boundary": True}, {"boundary": "<i>"}))
    assert result.plot.effects().get_title("right") == "NOT OK: boundary"
    plt.close("all")
    result.to_html(tmp_path / "report.html")
    page = Contents((tmp_path / "report.html").read_text("utf-8"))
    assert {"b", "i", "script", "link"}.isdisjoint(tag for tag, _ in page.tags)
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 5 and all(image["src"].startswith("data:image/png") for image in images)
    assert f"outcome1[région[T.{LEVEL}]]" in page.texts and any("NOT OK" in text for text in page.texts)
    assert "Beside two-stage least squares" in page.texts and any("keenest at the left" in text for text in page.texts)
    assert not plt.get_fignums()


def test_only_the_eligible_give_the_propensities_support(stored):
    result = jc.load(stored / "format-1" / "eligibility.estimate.jcz")
    eligible = result.design.frame.query("offer == 1")["took"].value_counts()
    counts = [patch.get_data().values.sum() for patch in result.plot.propensity().patches]
    assert counts == [-eligible["no"], eligible["yes"]]


def test_an_iv_estimate_is_reported_without_the_mixtures_plots(stored):
    result = jc.load(stored / "format-1" / "strata.iv.jcz")
    with pytest.raises(jc.SpecError, match="needs the mixture"):
        result.plot.predictive()
    assert result.to_html().count("<img") == 1
