"""A study's numbers are those of the public calls on its replayed replicates."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.study.running.cells import Batch

DESIGN = {"name": "roy", "n": 150, "covariates": 1}
MODEL = jc.Roy("y ~ x1", "d ~ x1 + z")
SUMMARIES = ["estimate", "se", "lower", "upper"]
ESTIMANDS = ["ATE", "ATT", "sigma1", "rho0"]
TWO_STEP = {"method": "twostep"}


def rows(result, estimator):
    return result.replicates().query("estimator == @estimator").drop(columns="estimator").reset_index(drop=True)


def recipe(study, estimator):
    return study._jobs[0].fitters[estimator].recipe


@pytest.fixture(scope="module")
def study():
    estimators = {
        "device": TWO_STEP,
        "host": TWO_STEP | {"on_device": False},
        "public": lambda frame: MODEL.fit_many([frame] * 8, "twostep")[0],
    }
    return jc.Study(DESIGN, estimators, 11, seed=1, level=0.9, estimands=ESTIMANDS)


@pytest.fixture(scope="module")
def result(study):
    return study.run()


@pytest.mark.parametrize("other", ["host", "public"])
def test_the_device_agrees_with_the_host_and_with_fit(study, result, other):
    assert recipe(study, "device") is not None
    assert recipe(study, "host") is None
    assert result.table()["failed"].eq(0).all()
    pd.testing.assert_frame_equal(rows(result, "device"), rows(result, other), rtol=1e-8)


def test_a_replicate_depends_on_its_cell_and_not_on_the_grid(result):
    wider = {"covariates": 1, "rho1": [0.2, -0.5], "name": "roy", "n": 150}
    shard = jc.Study(wider, {"renamed": TWO_STEP}, 9, seed=1, level=0.9, estimands=ESTIMANDS).run(shard="1/2")
    found = shard.replicates()
    expected = rows(result, "device").query("replicate in (1, 3, 5, 7)")[SUMMARIES]
    np.testing.assert_allclose(found.query("rho1 == -0.5")[SUMMARIES], expected, rtol=1e-9)
    assert not np.isclose(shard.replay(1, rho1=0.2)["z"], shard.replay(1, rho1=-0.5)["z"]).any()


@pytest.mark.slow
def test_two_devices_and_another_chunk_size_give_the_same_numbers(result, tmp_path):
    code = f"""
import jaxcausal as jc
from jaxcausal.study.running import batched

fit = batched.fit_batch

def watched(*arguments):
    found = fit(*arguments)
    assert [part.data.shape[0] for part in found[0].parameters.addressable_shards] == [3, 3]
    return found

batched.fit_batch = watched
study = jc.Study({DESIGN}, {{"device": {TWO_STEP}}}, 11, 1, level=0.9, estimands={ESTIMANDS})
study.run({str(tmp_path)!r}, chunk_size=5)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, timeout=600)
    pd.testing.assert_frame_equal(rows(jc.StudyResult.load(tmp_path), "device"), rows(result, "device"), rtol=1e-8)


def test_a_posterior_is_reduced_to_the_summaries_of_its_draws():
    options = {"sampler": "profile", "draws": 250, "keep_draws": True, "rho": 0}
    options["prior"] = {"sigma1": ["LogNormal", 0.1, 0.005]}
    study = jc.Study(DESIGN, {"bayes": options}, 8, seed=1, level=0.9, estimands=ESTIMANDS)
    result = study.run()
    found = result.replicates().query("replicate == 5").set_index("estimand")
    for name, draws in result.draws("bayes", 5).items():
        assert draws.shape == (4, 250)
        expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.05, 0.95])]
        np.testing.assert_allclose(found.loc[name, SUMMARIES].astype(float), expected, rtol=1e-9)
    assert result.replicates().query("estimand == 'sigma1'")["estimate"].between(1.09, 1.12).all()
    alone = study.run(shard=(5, 8)).replicates()
    np.testing.assert_allclose(alone[SUMMARIES], found[SUMMARIES], rtol=1e-7)


def test_the_roy_designs_truth_is_the_mean_gain_of_its_potential_outcomes():
    design = {"name": "roy", "n": 100_000, "errors": "t", "covariates": 1, "intercept": 0.5, "sigma1": 2.0}
    frame = jc.Study(design, {"f": len}).replay(0)
    gain, treated = frame["y_1"] - frame["y_0"], frame["d"] == 1
    for name, group in {"ATE": gain, "ATT": gain[treated], "ATU": gain[~treated]}.items():
        assert frame.attrs["truth"][name] == pytest.approx(group.mean(), abs=4 * group.sem())


def awkward(key):
    """The treatment is coded 3 and 7. Some replicates have a gap, and some have no treated row."""
    x, z, u, e, switch = jax.random.normal(key, (5, 150))
    treated = (z + u > 0) & (switch[0] < 1.3)
    y = jnp.exp(x + treated + e).at[0].multiply(jnp.where(switch[1] > 1.3, jnp.nan, 1))
    return {"y": y, "d": 3 + 4 * treated, "x": x, "z": z, "g": jnp.arange(150) % 2}, {"ATE": 1.0}


def test_replicates_that_a_recipe_does_not_fit_go_to_the_host():
    cell = jc.Study(awkward, {"f": len})._jobs[0].cell
    # The pilots must have no gap and later replicates some, whatever this version of JAX draws.
    gapped = ((s, np.isnan(Batch(cell, s, np.arange(48), 48).columns["y"]).any(axis=1)) for s in range(99))
    gapless = (s for s, gaps in gapped if not gaps[:8].any() and gaps.sum() > 2)
    options = TWO_STEP | {"model": "Roy", "outcome": "log(y) ~ x:I(z > -9)", "treatment": "d ~ I(np.exp(x / 9)) + z"}
    estimators = {"device": options, "host": options | {"on_device": False}}
    study = jc.Study(awkward, estimators | {"factor": options | {"outcome": "log(y) ~ C(g)"}}, 48, next(gapless))
    with pytest.warns(jc.FitWarning, match="one arm is empty"):
        result = study.run()
    assert recipe(study, "device") is not None
    assert recipe(study, "factor") is None
    pd.testing.assert_frame_equal(rows(result, "device"), rows(result, "host"), rtol=1e-7)
    frames = [study.replay(number) for number in range(48)]
    empty = np.array([frame["d"].nunique() == 1 for frame in frames])
    gaps = np.array([frame["y"].isna().any() for frame in frames]) & ~empty
    causes = result.problems().set_index(["estimator", "cause"])["fits"]
    for estimator in ("device", "factor"):
        assert causes[estimator, "DataError"] == empty.sum() > 0
        assert causes[estimator, "rows_dropped"] == gaps.sum() > 0
