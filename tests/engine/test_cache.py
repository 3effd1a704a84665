import os
import subprocess
import sys

import pytest

from jaxcausal.runtime import cache

COMPILE = """
import jax, jax.numpy as jnp
from jaxcausal.runtime.batches import float64
jnp.ones(3) + 1
with float64():
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jnp.sin(jnp.ones(3))
"""


def test_the_folder_is_private_or_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCAUSAL_CACHE", str(tmp_path / "cache"))
    folder = cache.private_folder()
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o770)
    assert cache.private_folder() is None
    folder.chmod(0o700)
    folder.parent.chmod(0o777)
    assert cache.private_folder() is None
    monkeypatch.setenv("JAXCAUSAL_CACHE", "off")
    assert cache.private_folder() is None


def test_pruning_keeps_the_newest_entries_and_other_files(tmp_path):
    for age, name in enumerate(["new-cache", "old-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(b"0" * 10)
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache.prune(tmp_path, limit=15)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "notes.txt"}


@pytest.mark.parametrize("used", ["ours", "theirs"])
def test_a_cache_of_the_users_own_comes_first(tmp_path, used):
    theirs = str(tmp_path / "theirs") if used == "theirs" else ""
    settings = {"JAXCAUSAL_CACHE": str(tmp_path / "ours"), "JAX_COMPILATION_CACHE_DIR": theirs}
    subprocess.run([sys.executable, "-c", COMPILE], env=os.environ | settings, check=True)
    assert {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("jit_sin*")} == {used}


def test_damaged_entries_are_rebuilt(tmp_path):
    def compile_():
        settings = {"JAXCAUSAL_CACHE": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}
        command = [sys.executable, "-W", "error:Error reading persistent", "-c", COMPILE]
        subprocess.run(command, env=os.environ | settings, check=True)

    compile_()
    (entry,) = tmp_path.rglob("jit_sin*")
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-1], bytes(4) + whole[4:]):
        entry.write_bytes(whole)
        cache.heal(entry.parent)
        assert entry.read_bytes() == whole
        entry.unlink()
        entry.with_name("other-cache").write_bytes(damaged)
        cache.heal(entry.parent)
        assert not entry.with_name("other-cache").exists()
    entry.write_bytes(whole)
    cache.heal(entry.parent)
    entry.write_bytes(whole[: len(whole) // 2])
    compile_()
    cache.heal(entry.parent)
    assert entry.stat().st_size > len(whole) // 2
