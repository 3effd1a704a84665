"""A batched replicate has the status codes that `fit` or `sample` gives its replayed data."""

import jax
import jax.numpy as jnp
import pytest

import jaxcausal as jc

ROWS = 150


def codes(result):
    found = result.replicates().query("estimand == 'ATE'").set_index("replicate")
    return [(set(row.problems.split()), row.ok) for row in found.itertuples()]


def public(results):
    return [(set(each.status.codes), each.status.ok) for each in results]


def floored(key):
    """Some replicates have a floor under the outcome, and some a code for a gap in the covariate."""
    x, z, u, e, switch = jax.random.normal(key, (5, ROWS))
    d = (z + u > 0).astype(int)
    y = jnp.maximum(x + d + e, jnp.where(switch[0] > 0, 0.0, -jnp.inf))
    columns = {"y": y, "d": d, "x1": x.at[3].add(9999 * (switch[1] > 0.5)), "z": z}
    return columns, {"ATE": 1.0}, {"model": "Roy", "outcome": "y ~ x1", "treatment": "d ~ x1 + z"}


def confounded(key):
    """The covariate predicts the treatment weakly in some replicates, and almost surely in others."""
    x, u, e, switch = jax.random.normal(key, (4, ROWS))
    d = (jnp.where(switch[0] > 0, 3.0, 0.2) * x + u > 0).astype(int)
    defaults = {"model": "Unconfounded", "outcome": "y ~ x", "treatment": "d ~ x"}
    return {"y": x + d + e, "d": d, "x": x}, {"ATE": 1.0}, defaults


@pytest.mark.parametrize(
    ("design", "model", "method", "sometimes"),
    [
        (floored, jc.Roy("y ~ x1", "d ~ x1 + z"), "twostep", ["heaped_outcome", "extreme_value"]),
        (confounded, jc.Unconfounded("y ~ x", "d ~ x"), "nipw", ["poor_overlap", "poor_balance"]),
    ],
)
@pytest.mark.parametrize("on_device", [True, False])
def test_an_estimate_has_the_codes_of_fit(design, model, method, sometimes, on_device):
    study = jc.Study(design, {"it": {"method": method, "on_device": on_device}}, 24)
    found = codes(study.run())
    assert (study._jobs[0].fitters["it"].recipe is not None) == on_device
    assert found == public(model.fit_many([study.replay(number) for number in range(24)], method))
    for code in sometimes:
        assert 0 < sum(code in each for each, _ in found) < 24, code


def sparse(key):
    """In a few replicates the instrument decides the treatment, and in a few the treated rows are one."""
    x, z, u, e, switch = jax.random.normal(key, (5, ROWS))
    d = jnp.where(switch[1] > 1.3, jnp.arange(ROWS) == 0, z + u * (switch[0] < 1.3) > 0).astype(int)
    defaults = {"model": "Roy", "outcome": "y ~ x1", "treatment": "d ~ x1 + z"}
    return {"y": x + d + e, "d": d, "x1": x, "z": z}, {"ATE": 1.0}, defaults


def test_replicates_unlike_the_pilots_are_flagged_or_refused_as_fit_does():
    model = jc.Roy("y ~ x1", "d ~ x1 + z")

    def status(frame):
        try:
            return public(model.fit_many([frame] * 8, "twostep"))[0]
        except jc.DataError:
            return {"DataError"}, False

    # Only ordinary pilots give a recipe, so take the first seed that has them.
    studies = (jc.Study(sparse, {"it": {"method": "twostep"}}, 48, seed) for seed in range(99))
    study = next(each for each in studies if all(status(each.replay(k)) == (set(), True) for k in range(8)))
    found = codes(study.run())
    assert study._jobs[0].fitters["it"].recipe is not None
    assert found == [status(study.replay(number)) for number in range(48)]
    assert set().union(*(each for each, _ in found)) >= {"separation", "DataError"}


@pytest.mark.slow
def test_a_posterior_has_the_findings_of_sample():
    study = jc.Study(floored, {"it": {"sampler": "profile", "draws": 250, "rho": 0}}, 8)
    model = jc.Roy("y ~ x1", "d ~ x1 + z", rho=0)
    posteriors = model.sample_many([study.replay(number) for number in range(8)], draws=250, sampler="profile")
    # The two draw with other keys, so they may differ on the chains' diagnostics.
    found, expected = (
        [each - {"poor_mixing"} for each, _ in side] for side in (codes(study.run()), public(posteriors))
    )
    assert found == expected
    assert 0 < sum("heaped_outcome" in each for each in found) < 8
