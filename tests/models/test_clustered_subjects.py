"""Subject-level effects of `ClusteredRoy` against rejection sampling, at known parameters; and their plots."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.results.status import Status
from tests.support.clustered import table

FRAME = table([4, 9, 8], levels=3, seed=1).assign(x=lambda frame: (frame["x"] - 50) / 10).rename(lambda row: f"r{row}")
MODEL = jc.ClusteredRoy(["y ~ x", "y ~ 1", "y ~ x"], "d ~ z", cluster="school")
RHO, SD = np.array([0.5, -0.3, 0.6]), np.array([0.4, 0.9, 0.5, 0.7])
EFFECTS = 0.5 * np.random.default_rng(0).normal(size=(4, 8))
PAIRS = {"1 - 0": (0, 1), "2 - 0": (0, 2), "2 - 1": (1, 2)}
NAMED = [0.3, 0.8, -0.2, 0.6, 0.4, 0.5, -0.4, 1.1, *RHO, *SD, *np.zeros(6)]
VALUES = np.broadcast_to(np.r_[NAMED, EFFECTS.ravel()], (1, 2000, len(NAMED) + EFFECTS.size))
KNOWN = jc.ClusteredRoyPosterior(MODEL, MODEL.design(FRAME), Status(), VALUES, "hmc", 1.0, 0, 0)


def latents(row, correlations, seen=True):
    """Draws of a row's three latent outcomes, whose errors have these correlations."""
    matrix = np.block([[1, RHO], [RHO[:, None], correlations]])
    mean = np.array([0.3 + 0.8 * row.z, -0.2 + 0.6 * row.x, 0.4, 0.5 - 0.4 * row.x]) + EFFECTS[:, row.school]
    z = np.random.default_rng(0).multivariate_normal(mean, matrix, 100_000)
    return z[(np.digitize(z[:, 0], [0, 1.1]) == row.d) & ((z[:, 1 + row.d] > 0) == row.y) | (not seen), 1:]


def given_u(partial):
    spread = np.sqrt(1 - RHO**2)
    return np.outer(RHO, RHO) + np.outer(spread, spread) * partial


@pytest.mark.parametrize(
    ("options", "correlations"),
    [
        ({"correlation": 0.2}, 0.2 + 0.8 * np.eye(3)),
        ({"partial_correlation": -0.4}, given_u(1.4 * np.eye(3) - 0.4)),
        ({"correlation": 0, "given": "covariates"}, np.eye(3)),
    ],
)
def test_both_scales_match_rejection_sampling(options, correlations):
    found = {scale: KNOWN.subject_effects(scale=scale, **options) for scale in ("latent", "observed")}
    for row in FRAME.drop_duplicates(["d", "y"]).itertuples():
        z = latents(row, correlations, "given" not in options)
        error = 4.5 * np.sqrt(1 / 2000 + 1 / len(z))
        for scale, outcomes in {"latent": z, "observed": 1.0 * (z > 0)}.items():
            for pair, (lower, higher) in PAIRS.items():
                gain, own = outcomes[:, higher] - outcomes[:, lower], found[scale].loc[pair, row.Index]
                expected = [gain.mean(), gain.std()]
                assert own[["estimate", "se"]].tolist() == pytest.approx(expected, abs=error * max(gain.std(), 0.5))
                assert own["pr_positive"] == pytest.approx(np.mean(gain > 0), abs=error / 2)


def test_the_default_bounds_are_reached_at_the_extreme_correlations():
    found, signs = KNOWN.subject_effects(scale="latent"), [[1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]]
    for row in FRAME.drop_duplicates("d").itertuples():
        draws = [latents(row, given_u(np.outer(each, each))) for each in signs]
        for pair, (lower, higher) in PAIRS.items():
            means = [np.mean(z[:, higher] - z[:, lower]) for z in draws]
            bounds = found.loc[(pair, row.Index), ["estimate_min", "estimate_max"]]
            assert bounds.tolist() == pytest.approx([min(means), max(means)], abs=0.12)


def test_a_new_cluster_adds_its_effects_variance():
    found = KNOWN.subject_effects(scale="latent", correlation=0, data=FRAME.assign(school="new")).loc["1 - 0"]
    assert found["se"].mean() == pytest.approx(np.sqrt(2 + 0.9**2 + 0.5**2), rel=0.02)


def test_a_common_correlation_is_possible_only_while_the_matrix_is_positive_definite():
    grid = np.linspace(-1, 1, 201)
    matrices = [np.block([[1, RHO], [RHO[:, None], r + (1 - r) * np.eye(3)]]) for r in grid]
    possible = grid[np.linalg.eigvalsh(matrices)[:, 0] > 0]
    for inside, outside in [(possible[0], possible[0] - 0.01), (possible[-1], possible[-1] + 0.01)]:
        assert KNOWN.subject_effects(correlation=inside, rows=["r1"]).notna().all(axis=None)
        with pytest.raises(jc.SpecError, match="possible in only"):
            KNOWN.subject_effects(correlation=outside)


def test_the_plots_draw_the_table():
    options = {"scale": "latent", "partial_correlation": 0}
    boxes, chosen = KNOWN.plot.subject_effects(kind="boxes", rows=["r7", "r2"]), ["r7", "r2"]
    means = [line.get_ydata()[0] for line in boxes[2].lines if line.get_marker() == "o"]
    np.testing.assert_allclose(means, KNOWN.subject_effects(rows=chosen, **options).loc["2 - 1", "estimate"])
    assert [tick.get_text() for tick in boxes[0].get_xticklabels()] == [f"{k}\nd = {FRAME['d'][k]}" for k in chosen]
    whole = KNOWN.subject_effects(**options).loc["1 - 0", "estimate"]
    lines = KNOWN.plot.subject_effects(kind="densities", scale="latent")[0].lines
    centres = [np.average(line.get_xdata(), weights=line.get_ydata()) for line in lines]
    np.testing.assert_allclose(centres, [whole.mean(), *whole.groupby(FRAME["d"]).mean()], atol=0.15 * whole.std())
    np.testing.assert_allclose(KNOWN.plot.subject_effects(**options)[0].lines[-1].get_ydata(), np.sort(whole))
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: KNOWN.subject_effects(partial_correlation=-0.6), "from -0.5 to 1"),
        (lambda: KNOWN.subject_effects(scale="probit"), "latent"),
        (lambda: KNOWN.subject_effects(rows=[3]), "has 3, which labels none"),
        (lambda: KNOWN.subject_effects(rows="r3"), "names no rows"),
        (lambda: KNOWN.plot.subject_effects(kind="boxes"), "rows="),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(jc.SpecError, match=message):
        call()
