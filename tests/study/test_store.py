import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcausal as jc
from jaxcausal.study.running import runnable
from tests.support.study_functions import calls, difference, trial

FORMAT_1 = Path(__file__).with_name("format_1")


def make(replicates=12, seed=0, **keys):
    return jc.Study({"name": trial, "n": [20, 40], **keys}, {"difference": difference}, replicates, seed)


@pytest.fixture(scope="module")
def whole():
    return make().run().replicates()


@pytest.fixture(autouse=True)
def a_file_for_each_chunk(monkeypatch):
    monkeypatch.setattr(runnable, "SAVE_SECONDS", -1)


def finish(folder, whole):
    """Resume, check the result, and return how many replicates had to be fitted."""
    calls.clear()
    pd.testing.assert_frame_equal(make().run(folder).replicates(), whole)
    return len(calls)


@given(st.lists(st.tuples(st.integers(1, 12), st.integers(0, 3), st.integers(1, 4), st.integers(1, 7)), max_size=3))
def test_any_history_of_runs_ends_in_the_same_replicates_each_fitted_once(tmp_path_factory, whole, history):
    folder, fitted = tmp_path_factory.mktemp("run"), 0
    for replicates, index, count, chunk_size in history:
        calls.clear()
        make(replicates).run(folder, shard=(index % count, count), chunk_size=chunk_size)
        fitted += len(calls)
    assert fitted + finish(folder, whole) == 24
    assert jc.StudyResult.load(folder).complete


def test_fewer_replicates_are_the_first_of_those_stored(tmp_path):
    make().run(tmp_path)
    pd.testing.assert_frame_equal(make(5).run(tmp_path).table(), make(5).run().table())
    assert jc.StudyResult.load(tmp_path).table()["replicates"].tolist() == [12, 12]


def test_a_changed_config_is_refused_with_the_difference(tmp_path, whole):
    make().run(tmp_path)
    with pytest.raises(jc.SpecError, match=r"study.seed was 0 and is now 1; design.effect was \[0.5\] and is now \[2"):
        make(seed=1, effect=2).run(tmp_path)
    with pytest.raises(jc.SpecError, match=r"estimators\.difference was removed; estimators\.other was added"):
        jc.Study({"name": trial, "n": [20, 40]}, {"other": difference}).run(tmp_path)
    assert make(effect=0.5).run(tmp_path).complete
    assert finish(tmp_path, whole) == 0


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:150] + b"x" * 9 + b[159:]])
def test_a_damaged_chunk_is_named_and_alone_is_run_again(tmp_path, whole, damage):
    make().run(tmp_path, chunk_size=4)
    path = sorted(tmp_path.glob("chunks/*"))[1]
    path.write_bytes(damage(path.read_bytes()))
    shown = repr(jc.StudyResult.load(tmp_path))
    assert f"{path} is damaged" in shown
    assert "4 of 24 replicates are missing" in shown
    assert "4-7" in shown
    with pytest.warns(UserWarning, match="damaged"):
        assert finish(tmp_path, whole) == 4


def test_a_full_disk_keeps_what_was_saved(tmp_path, whole, monkeypatch):
    def fsync(_):
        if len(list(tmp_path.glob("chunks/*.npz"))) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left on device.*run the study again"):
            make().run(tmp_path, chunk_size=4)
    assert len(list(tmp_path.glob("chunks/*"))) == 2
    assert finish(tmp_path, whole) == 16


def test_an_interrupt_saves_the_chunks_that_were_waiting(tmp_path, monkeypatch):
    def impatient(frame):
        if len(calls) == 9:
            raise KeyboardInterrupt
        return difference(frame)

    calls.clear()
    monkeypatch.setattr(runnable, "SAVE_SECONDS", 1e9)
    with pytest.raises(KeyboardInterrupt):
        jc.Study(trial, {"f": impatient}, 12).run(tmp_path, chunk_size=2)
    assert jc.StudyResult.load(tmp_path).missing()["numbers"].tolist() == ["8-11"]


def test_a_lost_manifest_costs_nothing_and_admits_no_other_study(tmp_path, whole):
    make().run(tmp_path)
    (tmp_path / "study.json").write_text("{")
    with pytest.raises(jc.DataError, match="Delete that one file"):
        make().run(tmp_path)
    (tmp_path / "study.json").unlink()
    with pytest.raises(jc.DataError, match="belongs to another study"):
        make(seed=1).run(tmp_path)
    assert finish(tmp_path, whole) == 0


def test_other_versions_warn_and_a_later_format_is_refused(tmp_path):
    make().run(tmp_path)
    saved = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(saved | {"versions": saved["versions"] | {"jax": "0.1"}}))
    with pytest.warns(UserWarning, match="jax was '0.1'"):
        make().run(tmp_path)
    (tmp_path / "study.json").write_text(json.dumps(saved | {"format": 99}))
    with pytest.raises(jc.DataError, match="Upgrade"):
        jc.StudyResult.load(tmp_path)


@pytest.mark.filterwarnings("ignore:.*begun with other code")
def test_a_folder_in_the_first_format_opens_replays_and_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    result = jc.StudyResult.load(folder)
    assert result.missing().to_numpy().tolist() == [[20, 2, 2, "1, 3"], [40, 2, 2, "1, 3"]]
    for row in result.replicates().itertuples():
        np.testing.assert_allclose([row.estimate, row.se], difference(result.replay(row.replicate, n=row.n))["ATE"])
    calls.clear()
    assert jc.Study.from_folder(folder).run(folder).complete
    assert len(calls) == 4
