"""A right sampler passes, a wrong one fails, and a calibration runs and reports as a study does."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.priors import Normal
from tests.support.wrong_samplers import BlindRoy

Z = np.linspace(-1, 1, 32)
FRAME = pd.DataFrame({"y": np.arange(32.0) % 7, "d": np.where(np.arange(32) % 2, "yes", "no"), "z": Z})
OPTIONS = {"outcome": "y ~ 1", "treatment": "d ~ z", "rho": 0, "treated": "yes"}
MODEL = jc.Roy(**OPTIONS, prior={"treatment[Intercept]": Normal(0, 0.5), "treatment[z]": Normal(0, 0.5)})
CONFIG = """
[study]
replicates = 16

[calibration]
data = "table.csv"
model = "Roy"
outcome = "y ~ 1"
treatment = "d ~ z"
rho = 0
treated = "yes"
prior = {"treatment[Intercept]" = ["Normal", 0, 0.5], "treatment[z]" = ["Normal", 0, 0.5]}
sampler = "profile"
"""


@pytest.fixture(scope="module")
def calibration():
    return jc.Calibration(MODEL, FRAME, 200, sampler="profile")


@pytest.fixture(scope="module")
def result(calibration):
    return calibration.run()


@pytest.fixture
def config(tmp_path):
    FRAME.to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "sbc.toml").write_text(CONFIG)
    return tmp_path / "sbc.toml"


def invoke(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def test_a_right_sampler_passes_although_many_draws_are_set_aside(result):
    table = result.table().set_index("quantity")
    assert list(table.index[[0, 3, -1]]) == ["ATE", "treatment[Intercept]", "loglik"]
    assert result.passed
    assert result.set_aside > 50
    assert table["coverage"].to_numpy() == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / 200))
    assert result.samplers()[["sampler", "fits"]].to_numpy().tolist() == [["profile", 200]]


def test_the_log_likelihood_fails_a_sampler_that_ignores_the_data(config, tmp_path):
    blind = CONFIG.replace('"Roy"', f'"{BlindRoy.__module__}:BlindRoy"')
    config.write_text(blind)
    run = invoke("study", config, "--out", tmp_path / "run", "--replicates", 32)
    assert (run.exit_code, "FAILED for loglik:" in run.stdout) == (1, True)
    assert invoke("report", tmp_path / "run").exit_code == 1
    result = jc.CalibrationResult.load(tmp_path / "run")
    assert result.p_value < 1e-10
    assert (
        result.samplers()["flagged"].tolist()
        == [32]
        == result.problems().query("cause == 'poor_mixing'")["fits"].tolist()
    )


def test_a_replayed_replicate_has_the_recorded_truth(calibration, result):
    frame = calibration.replay(5)
    truth, treated = frame.attrs["truth"], frame["d"] == "yes"
    assert truth == pytest.approx(result.replicates().query("replicate == 5").set_index("quantity")["truth"].to_dict())
    assert 10 <= treated.sum() <= 22
    index = truth["treatment[Intercept]"] + truth["treatment[z]"] * Z
    mean, sd = (np.where(treated, truth[f.format(1)], truth[f.format(0)]) for f in ("outcome{}[Intercept]", "sigma{}"))
    loglik = stats.norm.logcdf(np.where(treated, index, -index)) + stats.norm.logpdf(frame["y"], mean, sd)
    assert truth["loglik"] == pytest.approx(loglik.sum())


def test_the_hosts_findings_are_reported_and_move_no_rank(result, monkeypatch):
    def findings(self, design, parameters):
        return {"iv_disagrees": ""} if design.arrays["y"].mean() > 3 else {}

    monkeypatch.setattr(jc.Roy, "findings", findings)
    calibration = jc.Calibration(MODEL, FRAME, 16, sampler="profile")
    flagged = calibration.run()
    pd.testing.assert_frame_equal(flagged.ranks(), result.ranks().head(16))
    expected = [calibration.replay(number)["y"].mean() > 3 for number in range(16)]
    assert flagged.replicates().query("quantity == 'ATE'")["problems"].str.contains("iv_disagrees").tolist() == expected
    assert 0 < sum(expected) < 16


def test_a_config_in_shards_gives_the_ranks_of_one_run(config, tmp_path, result):
    out = tmp_path / "run"
    assert invoke("study", config, "--out", out, "--shard", "1/3").exit_code == 0
    assert "11 of 16 replicates are missing" in invoke("report", out).stderr
    finished = invoke("study", config, "--out", out)
    assert (finished.exit_code, "Passed" in finished.stdout) == (0, True)
    pd.testing.assert_frame_equal(jc.CalibrationResult.load(out).ranks(), result.ranks().head(16))
    with pytest.raises(jc.DataError, match="holds a calibration"):
        jc.StudyResult.load(out)
    with pytest.raises(jc.SpecError, match="describes a calibration"):
        jc.Study.from_toml(config)
    FRAME.assign(z=-Z).to_csv(tmp_path / "table.csv", index=False)
    assert "data.digest was" in invoke("study", config, "--out", out).stderr


def test_a_clusters_job_runs_its_shard(result, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxcausal.study.running.cluster.check_available", lambda: None)
    monkeypatch.setattr("jaxcausal.study.running.cluster.submit", lambda job, *_: [pickle.dumps(job)])
    (job,) = jc.Calibration(MODEL, FRAME, 16, sampler="profile").submit(tmp_path)
    assert "16 of 16 replicates are missing" in repr(jc.CalibrationResult.load(tmp_path))
    pickle.loads(job)((0, 2))
    pd.testing.assert_frame_equal(jc.CalibrationResult.load(tmp_path).ranks(), result.ranks().iloc[:16:2])


def test_the_plots_show_every_replicate(result):
    (axes,) = result.plot.ranks("ATE", bins=10)
    assert axes.patches[-1].get_data().values.tolist() == np.bincount(result.ranks()["ATE"] // 10).tolist()
    plt.close("all")
    assert result.report().count("<img") == 2


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("Roy", {}, "is no model"),
        (MODEL, {"draws": 100}, "too few to thin"),
        (MODEL, {"draws": 10**12}, "1,000,000,000,000 draws .* would need about .*B"),
        (MODEL, {"chains": 10**10}, "10,000,000,000 chains .* would need about .*B"),
        (MODEL, {"replicates": 10**12}, "1,000,000,000,000 replicates would need about .*B"),
        (MODEL, {"min_arm": 17}, "impossible with 2 arms"),
        (MODEL, {"sampler": "gibs"}, "sampler"),
        (jc.Roy(**OPTIONS, prior={"treatment[Intercept]": Normal(9, 1), "treatment[z]": Normal(0, 1)}), {}, "Narrow"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_folder(model, options, message, tmp_path):
    with pytest.raises(jc.SpecError, match=message):
        jc.Calibration(model, FRAME, **options).run(tmp_path / "run")
    assert not (tmp_path / "run").exists()
