"""Several processes, and users' executors, give the table of one process. These studies compile nothing."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest

import jaxcausal as jc
from jaxcausal.runtime import parcels, workers
from tests.support import roy, study_functions

SHIFT = 0.0
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}


def meeting(frame, folder, parent, then="go on"):
    """The mean, and who computed it. After its first chunks, the parent waits until another process has worked."""
    folder = os.fspath(folder)
    if os.getpid() != parent:
        open(os.path.join(folder, "met"), "w").close()
        if then == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        warnings.warn("from afar", stacklevel=1)
    elif len(os.listdir(folder)) < 2 * 8:
        open(os.path.join(folder, repr(frame["y"].sum())), "w").close()
    else:
        until(lambda: "met" in os.listdir(folder))
    return {"mean": frame["y"].mean() + SHIFT, "process": os.getpid()}


def until(condition):
    end = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


def study(estimator, replicates=48):
    return jc.Study(study_functions.noise, {"one": estimator}, replicates, statistics=["process"])


def alone(replicates=48):
    return study(lambda frame: frame["y"].mean() + SHIFT, replicates).run(workers=1).table()


def processes(result):
    rows = result.replicates()
    return set(rows["estimate"][rows["estimand"] == "process"])


def met(folder, **options):
    folder.mkdir()
    return study({"function": meeting, "folder": str(folder), "parent": os.getpid(), **options})


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(workers, "START_SECONDS", 0)
    monkeypatch.setattr(workers, "JOIN_SECONDS", 0)
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 300)
    monkeypatch.setattr(workers, "_peak_bytes", lambda: 0)


def test_a_second_process_changes_no_number_sees_todays_globals_and_may_die(eager, tmp_path, monkeypatch):
    for shift in (0.0, 1.0):
        monkeypatch.setitem(globals(), "SHIFT", shift)
        with pytest.warns(UserWarning, match="from afar"):
            result = met(tmp_path / str(shift)).run(workers=2)
        assert len(processes(result)) == 2
        pd.testing.assert_frame_equal(result.table(), alone(), check_exact=True)
    with pytest.warns(UserWarning, match="A worker was ended"):
        result = met(tmp_path / "killed", then="die").run(workers=2)
    assert processes(result) == {os.getpid()}
    pd.testing.assert_frame_equal(result.table(), alone(), check_exact=True)


@pytest.mark.parametrize("holds", ["lock", "generator", "global generator"])
def test_what_cannot_be_copied_runs_in_this_process(eager, holds):
    held = {"lock": threading.Lock().locked, "generator": np.random.default_rng(0).normal}.get(holds)
    result = study(lambda frame: {"mean": float((held or np.random.normal)()), "process": os.getpid()}).run(workers=2)
    assert processes(result) == {os.getpid()}
    assert result.table()[["replicates", "failed"]].to_numpy().tolist() == [[48, 0]]


def test_the_number_of_processes_follows_the_cores_and_the_memory(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setattr(workers, "_peak_bytes", lambda: 2 * 2**30)
    monkeypatch.setattr(workers, "memory_limit", lambda: 1000 * 2**30)
    assert (workers.usable(None), workers.usable(3)) == (64, 3)
    monkeypatch.setattr(workers, "memory_limit", lambda: 10 * 2**30)
    assert workers.usable(None) == 4
    with pytest.raises(jc.SpecError, match="workers"):
        study(np.mean).run(workers=0)


UNGUARDED = """
import os, signal, sys, time
import jaxcausal as jc
from jaxcausal.runtime import workers

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job that was started in the background ignores it
workers.START_SECONDS, parent = 0, os.getpid()
print("begun", flush=True)

def design(rng):
    return {"y": rng.normal(size=4)}, {"mean": 0.0}

def slowly(frame):
    time.sleep(0.01)
    with open(sys.argv[2], "a") as log:
        log.write("p" if os.getpid() == parent else "w")
    return frame["y"].mean()

jc.Study(design, {"one": slowly}, 100_000).run(sys.argv[1], workers=2)
"""


def test_ctrl_c_in_a_script_with_no_main_guard_leaves_no_process_and_every_finished_chunk(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    (log := tmp_path / "log").touch()
    command = [sys.executable, tmp_path / "script.py", tmp_path / "run", log]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=ENVIRONMENT, start_new_session=True, **pipes) as script:
        try:
            until(lambda: log.read_text().count("w") > 40 or script.poll() is not None)
            family = psutil.Process(script.pid).children(recursive=True)
        finally:
            os.killpg(script.pid, signal.SIGINT)
        said, errors = script.communicate(timeout=300)
    assert (said, errors.count("Traceback")) == ("begun\n", 1)
    until(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in family))
    # Each of the two processes may have been within a chunk of eight.
    assert 0 <= len(log.read_text()) - len(jc.StudyResult.load(tmp_path / "run").replicates()) <= 2 * 8


def test_an_executor_of_threads_and_what_no_executor_can_take():
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(study(lambda frame: frame["y"].mean()).run(executor=threads).table(), alone())
        lock = threading.Lock()
        with pytest.raises(jc.SpecError, match="cannot be sent"):
            study(lambda frame: lock.locked()).run(executor=threads)
    with pytest.raises(jc.SpecError, match="get_executor"):
        study(np.mean).run(executor="dask")


def dying_once(frame, mark):
    """The mean. The first process to see a very large one is killed."""
    if frame["y"].mean() > 0.9 and not os.path.exists(mark):
        open(mark, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return frame["y"].mean()


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, local_directory=tmp_path) as cluster,
        distributed.Client(cluster) as client,
    ):
        estimator = {"function": dying_once, "mark": str(tmp_path / "died")}
        result = study(estimator, 200).run(tmp_path / "run", executor=client.get_executor())
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(result.table(), alone(200), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("call", ["sample_many", "fit_many", "bootstrap", "study"])
def test_a_models_batches_give_the_same_digits_in_two_processes(eager, monkeypatch, call):
    model, frames = jc.Roy(roy.OUTCOME, roy.TREATMENT), [roy.simulate(seed=seed) for seed in range(40)]
    numbers = {
        "sample_many": lambda n: [each.values for each in model.sample_many(frames, 4, 250, 0, "profile", workers=n)],
        "fit_many": lambda n: [each.factor for each in model.fit_many(frames, "twostep", workers=n)],
        "bootstrap": lambda n: model.fit(frames[0], "twostep", "bootstrap", resamples=60, workers=n).resamples,
        "study": lambda n: jc.Study("roy", {"one": {"method": "twostep"}}, 40).run(workers=n).replicates()["se"],
    }[call]
    afar, opened = [], parcels.Returned.opened
    monkeypatch.setattr(parcels.Returned, "opened", lambda self: afar.append(self) or opened(self))
    np.testing.assert_array_equal(numbers(2), numbers(1))
    assert afar
