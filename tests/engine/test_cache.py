"""Stored executables: what is found again, what is rebuilt, and what is never kept."""

import contextlib
import errno
import io
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcausal.runtime import cache, folder, progress, source
from jaxcausal.runtime.batches import float64
from jaxcausal_kernels.core import programs
from jaxcausal_kernels.core.batching import put, take
from jaxcausal_kernels.core.programs import Program, rehearse
from jaxcausal_kernels.mcmc.driver import advance
from jaxcausal_kernels.random import keys

X, INDEX, NAME = np.array([0.1, 0.2, 0.3]), np.array([2, 0]), "a" * 64
BUILT, LOWERED, LOADED = {"lower", "compile"}, {"lower"}, set()
STAGES = {"jaxpr_to_mlir_module_duration": "lower", "backend_compile_duration": "compile"}

# A factorisation by LAPACK, random keys, and a batch on two devices.
PROCESS = """
import json, jax, numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxcausal.runtime.batches import float64, keys_for
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.mcmc.conjugate import Gaussian, regression_law
jax.config.update("jax_num_cpu_devices", 2)
built = []
jax.monitoring.register_event_duration_secs_listener(lambda name, _, fun_name="": built.append(fun_name))
with float64():
    keys = keys_for(3, np.arange(2))
    ones, unit = np.ones((2, 2)), np.array([np.eye(2)] * 2)
    arrays = unit, ones, ones, Gaussian(ones, unit)
    spread = jax.device_put(arrays, NamedSharding(Mesh(jax.devices(), ("replicates",)), PartitionSpec("replicates")))
    found = [jax.tree.leaves(batched(regression_law)(*each))[0] for each in (arrays, spread)]
built = [name for name in built if "keys_for" in name or "regression_law" in name]
print(json.dumps([built, jax.random.key_data(keys).tolist(), [(x.tolist(), len(x.devices())) for x in found]]))
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCAUSAL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(source, "source_hash", lambda: "one")
    return tmp_path / "cache"


@contextlib.contextmanager
def work():
    """Pairs of a stage and the thread that did it."""
    events = []

    def listen(name, duration, **details):
        if stage := STAGES.get(name.rpartition("/")[2]):
            events.append((stage, threading.current_thread()))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def fresh(own=take):
    """A program with nothing in memory, as in a new process."""
    return Program(own.__wrapped__, own.__wrapped__, (), tuned=False)


def taken(x=X):
    """What a new process has to do to take some of x, which it must get right."""
    with float64(), work() as events:
        found = fresh()(x, INDEX)
    np.testing.assert_array_equal(found, x[INDEX], strict=True)
    return {stage for stage, _ in events}


def test_a_new_process_neither_traces_nor_compiles(home, tmp_path):
    def run(store):
        settings = {"JAXCAUSAL_CACHE": str(store), "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs")}
        settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        done = subprocess.run([sys.executable, "-c", PROCESS], env=os.environ | settings, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout)

    # The first run fills the user's own cache, whose executables could not be serialised again.
    first, second, third = run(tmp_path / "other"), run(home), run(home)
    assert first[0] and second[0] and not third[0]
    assert first[1:] == second[1:] == third[1:]
    assert [devices for _, devices in third[2]] == [1, 2]
    np.testing.assert_allclose([mean for mean, _ in third[2]], 1)


def test_each_shape_type_and_precision_has_its_own_executable():
    for x in (X, np.arange(5.0), X.astype(np.float32), np.arange(3)):
        assert (taken(x), taken(x)) == (BUILT, LOADED)
    with jax.enable_x64(False):
        assert fresh()(X, INDEX).dtype == np.float32


@pytest.mark.parametrize("generator", [keys.BUILT_IN, keys.STABLE, "threefry2x32", "rbg"], ids=lambda _: "")
def test_keys_keep_their_generator(generator):
    with float64():
        batch = {"key": jax.random.split(jax.random.key(1, impl=generator), 3), "none": None}
        for _ in range(2):
            found = fresh()(batch, INDEX)
            assert found["none"] is None and found["key"].dtype == batch["key"].dtype
            np.testing.assert_array_equal(jax.random.key_data(found["key"]), jax.random.key_data(batch["key"])[INDEX])


def test_a_program_works_under_a_trace_and_without_jit():
    with float64():
        np.testing.assert_array_equal(jax.jit(jax.grad(lambda x: take(x, INDEX).sum()))(X), [1, 0, 1])
        np.testing.assert_array_equal(jax.jit(lambda: 2 * take(X, INDEX))(), 2 * X[INDEX])
        with jax.disable_jit():
            np.testing.assert_array_equal(take(jnp.asarray(X), INDEX), X[INDEX])


def test_users_code_is_never_stored(home):
    @jax.tree_util.register_pytree_node_class
    class Theirs(list):
        def tree_flatten(self):
            return list(self), None

        @classmethod
        def tree_unflatten(cls, _, leaves):
            return cls(leaves)

    def own(x):
        return x + 1

    with float64():
        np.testing.assert_array_equal(fresh()(Theirs([X]), INDEX)[0], X[INDEX])
        np.testing.assert_array_equal(Program(own, own, (), tuned=True)(X), X + 1)
    assert not folder.entries(home)


def test_an_upgrade_traces_again_and_compiles_only_what_changed(monkeypatch):
    assert taken() == BUILT
    monkeypatch.setattr(source, "source_hash", lambda: "two")
    assert (taken(), taken()) == (LOWERED, LOADED)
    monkeypatch.setattr(source, "source_hash", lambda: "three")
    with float64():
        changed = Program(lambda x, index: -x[index], take.__wrapped__, (), tuned=False)
        np.testing.assert_array_equal(changed(X, INDEX), -X[INDEX])


def test_the_source_has_no_hash_once_it_is_edited_under_a_process(tmp_path, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(source, "FOLDERS", (tmp_path,))
    monkeypatch.setattr(source, "_read", source._read.__wrapped__)
    hashes = set()
    for text in ("a = 1", "a = 2"):
        (tmp_path / "kernel.py").write_text(text)
        written = (tmp_path / "kernel.py").stat().st_ctime_ns
        monkeypatch.setattr(source, "IMPORTED", written - 1)
        assert source.source_hash() is None
        monkeypatch.setattr(source, "IMPORTED", written + 1)
        hashes.add(source.source_hash())
    assert len(hashes - {None}) == 2


@pytest.mark.parametrize("change", ["processor", "jax", "flags", "threads"])
def test_another_machine_or_version_builds_its_own(change, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "environment", cache.environment.__wrapped__)
    assert taken() == BUILT
    with monkeypatch.context() as other:
        if change == "processor":
            (tmp_path / "cpuinfo").write_text("flags\t: sse2\n")
            other.setattr(cache, "CPU_INFO", tmp_path / "cpuinfo")
        elif change == "jax":
            other.setattr(jax, "__version__", "9.0")
        elif change == "flags":
            other.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " ")
        else:
            other.setenv("PJRT_NPROC", "77")
        assert taken() == BUILT
    assert taken() == LOADED


@pytest.mark.parametrize("damage", [lambda _: b"", lambda whole: whole[:-1], lambda whole: whole[:40] + whole[:39:-1]])
def test_damaged_entries_are_rebuilt(home, damage):
    taken()
    files = sorted(home.rglob("*.entry"), key=os.path.getsize)
    for file, needed in zip(files, (LOWERED, BUILT), strict=True):
        file.write_bytes(damage(file.read_bytes()))
        assert (taken(), taken()) == (needed, LOADED)


def test_a_whole_entry_that_does_not_load_is_rebuilt(home):
    taken()
    for file in sorted(home.rglob("*.entry"), key=os.path.getsize):
        folder.write(file.parent, file.stem, b"nonsense")
        assert taken() >= LOWERED
        assert taken() == LOADED


@pytest.mark.parametrize(("code", "call"), [(errno.ENOSPC, "replace"), (errno.EROFS, "open")])
def test_a_disk_that_takes_nothing_still_gives_what_it_has(home, monkeypatch, code, call):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    taken()
    before = set(home.rglob("*"))
    with monkeypatch.context() as disk:
        disk.setattr(os, call, refuse)
        disk.setattr(os, "utime", refuse)
        assert (taken(), taken(np.arange(4.0)), taken(np.arange(4.0))) == (LOADED, BUILT, BUILT)
    assert set(home.rglob("*")) == before


def test_a_reader_among_writers_sees_whole_entries():
    place, contents = folder.private_folder(), [os.urandom(100_000) for _ in range(3)]

    def churn(content):
        for _ in range(10):
            folder.write(place, NAME, content)
            assert folder.read(place, NAME) in contents

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(churn, contents))
    assert [file.name for file in place.iterdir()] == [f"{NAME}.entry"]


def test_the_folder_is_private_or_not_used(home, monkeypatch):
    taken()
    place = folder.private_folder()
    assert not any(path.stat().st_mode & 0o077 for path in (home, *home.rglob("*")))
    place.chmod(0o770)
    assert taken() == BUILT
    place.chmod(0o700)
    home.chmod(0o777)
    assert taken() == BUILT
    home.chmod(0o700)
    assert taken() == LOADED
    monkeypatch.setenv("JAXCAUSAL_CACHE", "off")
    assert taken() == BUILT


def test_one_limit_covers_all_folders_and_spares_what_was_used_last(home, monkeypatch):
    place, old = folder.private_folder(), home / "compiled-node7" / f"jit_solve-{NAME}-cache"
    old.parent.mkdir()
    old.write_bytes(bytes(1000))
    (place / "notes.txt").write_bytes(bytes(5000))
    for letter in "ab":
        folder.write(place, letter * 64, os.urandom(1000))
    for age, file in enumerate([place / f"{'b' * 64}.entry", old, place / f"{NAME}.entry"]):
        os.utime(file, (1000 - age, 1000 - age))
    folder.read(place, NAME)
    monkeypatch.setattr(folder, "SIZE_LIMIT", 2500)
    folder.write(place, "c" * 64, os.urandom(1000))
    assert {file.name[0] for file in home.rglob("*") if file.is_file()} == {"a", "c", "n"}


def test_a_rehearsal_compiles_in_threads_up_to_the_first_look_at_a_value():
    first, second, fallback = fresh(), fresh(put), fresh()

    def stages():
        whole = second(X, INDEX[::-1], first(X, INDEX))
        return fallback(whole, INDEX[:1]) if np.asarray(whole)[0] > 1 else whole

    with float64(), work() as events:
        rehearse(stages)
        assert [stage for stage, _ in events].count("lower") == 2
        found = stages()
        rehearse(stages)
    np.testing.assert_array_equal(found, X[::-1], strict=True)
    assert sorted((stage, thread is threading.current_thread()) for stage, thread in events) == [
        *[("compile", False)] * 2,
        *[("lower", True)] * 2,
    ]


def test_an_error_in_a_rehearsed_stage_reaches_the_caller():
    with float64(), pytest.raises(TypeError, match="Indexer must have integer"):
        programs.rehearsed(lambda: fresh()(X, X))()


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


class Timer(threading.Timer):
    """Acts as if each wait lasted `seconds`."""

    seconds = 0

    def run(self):
        if self.interval < self.seconds:
            self.function(*self.args)


@pytest.mark.parametrize(
    ("stream", "wanted", "seconds", "told"),
    [
        (Terminal, None, 3, 1),
        (Notebook, None, 3, 1),
        (Terminal, None, 1, 0),
        (Terminal, False, 3, 0),
        (io.StringIO, None, 3, 0),
    ],
)
def test_a_long_wait_is_explained_once_to_someone_watching(monkeypatch, stream, wanted, seconds, told):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(Timer, "seconds", seconds)
    monkeypatch.setattr(progress.threading, "Timer", Timer)
    with progress.progress_bar(wanted, "draws"):
        for _ in range(2):
            with cache.DiskHost().waiting(advance, kept=True):
                pass
    assert sys.stderr.getvalue().count("jaxcausal is compiling the sampler. It is kept for next time.\n") == told
    assert len(sys.stderr.getvalue().strip().splitlines()) == told  # and no empty bar is left behind


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (Notebook, True), (io.StringIO, False)])
def test_a_bar_is_shown_to_someone_watching(monkeypatch, stream, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY", 0)
    with progress.progress_bar(None, "draws") as report:
        if report:
            report("sampling", 3, 10)
    assert ("3/10" in sys.stderr.getvalue()) == shown
