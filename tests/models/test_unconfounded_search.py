"""Splines with their own numbers of knots, and the search among them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.interpolate import CubicSpline

import jaxcausal as jc
from jaxcausal.models.unconfounded import candidates
from jaxcausal.models.unconfounded.terms import splines
from jaxcausal.priors import InverseGammaVariance, Normal
from jaxcausal.results.reporter import Evidence
from tests.support.lowering import compilations

DRAWN = np.random.default_rng(0).random((6, 80))
FRAME = pd.DataFrame(dict(zip("abce", DRAWN, strict=False)) | {"d": np.arange(80) % 2})
FRAME["y"] = np.sin(6 * FRAME["a"]) + FRAME["b"] + stats.norm.ppf(DRAWN[5]) / 2


def counts(model):
    return [[len(spline.knots) for spline in splines(coding)] for coding in model.design(FRAME).codings.values()]


def test_a_dict_gives_each_spline_its_knots():
    knots = [4, {"a": 5}, {"a": 6, "log(b)": 3}]
    model = jc.Unconfounded("y ~ s(a) + s(log(b)) + s(c, knots=7)", "d ~ s(a)", knots=knots)
    assert counts(model) == counts(jc.Unconfounded(**model.options())) == [[4], [5, 15, 7], [6, 3, 7]]
    assert counts(jc.Unconfounded("y ~ s(b)", "d ~ s(a)", knots={"a": 4, "b": 5})) == [[4], [5], [5]]
    with pytest.raises(jc.SpecError, match=r"no s\(b\)"):
        jc.Unconfounded("y ~ s(b)", "d ~ s(a)", knots=[{"b": 5}, 4, 4])
    with pytest.raises(jc.SpecError, match="knots=2"):
        jc.Unconfounded("y ~ s(b)", "d ~ s(a)", knots={"b": 2})
    with pytest.raises(jc.SpecError, match="needs the numbers of knots"):
        model.search(FRAME, per_spline=True)


def curves_by_contrast(knots, x):
    """The curve that each end slope and each bend makes alone, by Appendix B and SciPy."""
    slopes = np.tril(np.ones((len(knots) - 1,) * 2))
    slopes[-1, :-1] = 0
    heights = np.cumsum(slopes * (np.diff(knots) / np.ptp(knots))[:, None], axis=0)
    return CubicSpline(knots, np.vstack([0 * heights[0], heights]), bc_type="natural")(x)


@pytest.mark.parametrize("count", [3, 5, 9])
def test_a_widened_spline_has_its_own_curves_and_idle_bends(count):
    design, wide = (jc.Unconfounded("y ~ s(a)", "d ~ 1", knots=each).design(FRAME) for each in (count, 9))
    (spline,), (widest,) = (splines(each.codings["x0"]) for each in (design, wide))
    found = candidates.widened(design.arrays["x0"], spline, widest) @ curves_by_contrast(widest.knots, widest.knots[1:])
    expected = np.insert(curves_by_contrast(spline.knots, FRAME["a"]), [count - 2] * (9 - count), 0, axis=1)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_few_combinations_are_all_tried_and_many_are_climbed(monkeypatch):
    def evidence(self, candidate):
        # The second spline's best number depends on the first's, so one pass is not enough.
        first, second, *others = candidate.knots
        gaps = [first - 8, (second - first) / 2, *np.subtract(others, 4), (candidate.nu or 9) - 9]
        return self.found.setdefault(candidate, Evidence(-float(np.sum(np.square(gaps))), 0.01))

    monkeypatch.setattr(candidates.Candidates, "evidence", evidence)
    model = jc.Unconfounded("y ~ s(a) + s(b)", "d ~ s(a) + s(b) + s(c) + s(e)")
    search = model.search(FRAME, knots=[4, 6, 8], nu=[4, 9], per_spline=True)
    assert counts(search.best) == [[8, 8, 4, 4], [8, 8], [8, 8]] and search.best.nu[0] == 9
    assert set(search.table.loc["outcome0", "knots"]) == set(itertools.product([4, 6, 8], repeat=2))
    assert len(search.table.loc["treatment"]) < 3**4 / 2
    assert model.search(FRAME, knots=[4, 6, 8]).table.loc["outcome0"].index.tolist() == [2, 1, 0]


@pytest.mark.slow
def test_each_candidate_has_the_mean_likelihood_of_its_prior_and_compiles_nothing():
    laws = {"ends": (3, 30), "bends": (3, 20), "sigma1": (6, 1.5)}
    prior = {"coefficients": Normal(0, 1)} | {name: InverseGammaVariance(*pair) for name, pair in laws.items()}
    model = jc.Unconfounded("y ~ s(a) + s(b)", "d ~ s(a)", prior=prior)
    model.search(FRAME, knots=[7])
    with compilations() as events:
        search = model.search(FRAME[:-1], knots=[3, 5, 7], nu=[4, 20], per_spline=True)
    assert not events and len(search.table.loc["treatment"]) == 6
    generator, treated, draws = np.random.default_rng(1), FRAME[:-1].query("d == 1"), 4000

    def variances(name):
        return laws[name][1] / generator.gamma(laws[name][0], size=(draws, 1, 1))

    for row in search.table.loc["outcome1"].itertuples():
        own = jc.Unconfounded("y ~ s(a) + s(b)", "d ~ 1", knots=dict(zip("ab", row.knots, strict=True)))
        covariance = 1 + variances("sigma1") * np.eye(len(treated))
        for spline in splines(own.design(FRAME[:-1]).codings["x1"]):
            curves = curves_by_contrast(spline.knots, treated[spline.variable])
            for name, part in {"ends": curves[:, [0, -1]], "bends": curves[:, 1:-1]}.items():
                covariance += variances(name) * (part @ part.T)
        squares = np.linalg.solve(covariance, treated["y"].to_numpy()) @ treated["y"].to_numpy()
        logs = -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
        error = np.std(special.softmax(logs)) * draws**0.5
        assert (
            abs(row.log_marginal_likelihood - special.logsumexp(logs, b=1 / draws)) < 4 * np.hypot(row.se, error) < 0.3
        )
