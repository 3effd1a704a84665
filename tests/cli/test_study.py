import io
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.study.running.cluster import Resumable
from tests.support.study_functions import CONFIG, noise


@pytest.fixture
def config(tmp_path):
    (tmp_path / "study.toml").write_text(CONFIG)
    return tmp_path / "study.toml"


def invoke(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def test_shards_at_once_and_a_kill_leave_the_table_of_one_run(config, tmp_path):
    out = tmp_path / "run"
    command = [sys.executable, "-m", "jaxcausal", "study", config, "--out", out, "--chunk-size", "3", "--shard"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    shards = [
        subprocess.Popen([*command, f"{index}/3"], env=environment | {"KILL_AFTER": calls})
        for index, calls in enumerate(["", "13", ""])
    ]
    assert [shard.wait(600) for shard in shards] == [0, -signal.SIGKILL, 0]

    partial = invoke("report", out, "--csv")
    assert "5 of 48 replicates are missing" in partial.stderr
    assert pd.read_csv(io.StringIO(partial.stdout))["replicates"].tolist() == [24, 19]

    resumed = invoke("study", config, "--out", out, "--progress")
    assert (resumed.exit_code, "coverage" in resumed.stdout, "5/5" in resumed.stderr) == (0, True, True)
    report = invoke("report", out, "--csv")
    assert report.stderr == ""
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(report.stdout)), jc.Study.from_toml(config).run().table())


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--shard", "3/3"], "I from 0"), (["--replicates", "0"], "at least 1"), (["--devices", "99"], "JAX finds")],
)
def test_bad_options_exit_with_2_and_leave_no_folder(config, tmp_path, words, message):
    result = invoke("study", config, "--out", tmp_path / "run", *words)
    assert (result.exit_code, result.stdout, (tmp_path / "run").exists()) == (2, "", False)
    assert message in result.stderr


def test_report_needs_a_run_folder(tmp_path):
    result = invoke("report", tmp_path)
    assert (result.exit_code, "not a run folder" in result.stderr) == (2, True)


def test_slurm_gets_an_array_of_the_unfinished_shards(config, tmp_path, monkeypatch):
    pytest.importorskip("submitit")
    for name in ("sbatch", "srun"):
        (tmp_path / name).write_text(f'#!/bin/sh\ncp "$1" {tmp_path}/script\necho Submitted batch job 77\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    config.write_text(CONFIG + '[slurm]\njobs = 3\npartition = "gpu"\ngpus = 1\ntime = "2:00:00"\n')
    invoke("study", config, "--out", tmp_path / "run", "--shard", "1/3")
    result = invoke("study", config, "--out", tmp_path / "run", "--slurm")
    assert (result.exit_code, result.stdout) == (0, "77\n")
    for option in ("--array=0-1", "--partition=gpu", "--gpus-per-node=1", "--time=120"):
        assert f"#SBATCH {option}" in (tmp_path / "script").read_text()
    assert "--requeue" in (tmp_path / "script").read_text()
    assert "wckey" not in (tmp_path / "script").read_text()
    config.write_text(config.read_text() + 'wckey = "lab"\n')
    invoke("study", config, "--out", tmp_path / "run", "--slurm")
    assert "#SBATCH --wckey=lab" in (tmp_path / "script").read_text()


@pytest.mark.parametrize(("name", "requeues"), [("SIGUSR2", 1), ("SIGTERM", 0)])
def test_slurms_signal_is_no_failure_of_the_estimator(tmp_path, name, requeues):
    seen, requeued = [], []

    def signalled(frame):
        seen.append(frame)
        if len(seen) == 20:
            signal.raise_signal(signal.Signals[name])
        return frame["y"].mean()

    def refuse(*_):
        requeued.append(len(jc.StudyResult.load(tmp_path).replicates()))
        raise RuntimeError("Job not requeued.")

    study, before = jc.Study(noise, {"one": signalled}, 40), signal.signal(signal.SIGUSR2, refuse)
    try:
        with pytest.raises(RuntimeError if requeues else SystemExit):
            Resumable(lambda shard: study.run(tmp_path, shard=shard))((0, 1))
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert requeued == [16] * requeues
    assert jc.StudyResult.load(tmp_path).table()[["replicates", "failed"]].to_numpy().tolist() == [[16, 0]]
