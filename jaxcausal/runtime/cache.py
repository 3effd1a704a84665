"""An on-disk cache of compiled kernels, so that only a machine's first fit of a shape waits for the compiler.

Whoever can write to such a cache can run code in this process, so it is used only in a folder that is private.
"""

import contextlib
import functools
import json
import os
import platform
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

SIZE_LIMIT = 2**30
"""Bytes kept. The oldest entries beyond them go when a process first uses the cache."""
SOUND = "sound.json"
"""The size and time of change of each entry when it was last found whole."""


def private_folder() -> Path | None:
    """The cache's folder, made if need be. None if it is turned off, cannot be made, or is open to others."""
    setting = os.environ.get("JAXCAUSAL_CACHE", "")
    if setting.lower() in ("0", "off", "false", "no") or not hasattr(os, "getuid"):
        return None
    try:
        root = Path(setting or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "jaxcausal").expanduser()
        # Nodes of a cluster share a home folder, but not always a processor.
        folder = root / f"compiled-{platform.node()}"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        outer, inner = root.stat(), folder.lstat()
    except (OSError, RuntimeError):
        return None
    ours = outer.st_uid == inner.st_uid == os.getuid()
    return folder if ours and not outer.st_mode & 0o022 and not inner.st_mode & 0o077 else None


def prune(folder: Path, limit: int = SIZE_LIMIT) -> None:
    """Delete the oldest entries until the rest fit the limit."""
    # Another process may be pruning too.
    with contextlib.suppress(OSError):
        for entry in sorted(folder.glob("*-cache"), key=os.path.getmtime, reverse=True):
            limit -= entry.stat().st_size
            if limit < 0:
                entry.unlink()


def heal(folder: Path) -> None:
    """Delete damaged entries, as a full disk or a killed job leaves. JAX would warn of them but never replace them.

    Only entries that are new or have changed since the last call are read.
    """
    record, sound = folder / SOUND, {}
    try:
        known = dict(json.loads(record.read_bytes()))
    except (OSError, ValueError, TypeError):
        known = {}
    for entry in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            facts = entry.stat()
            stamp = [facts.st_size, facts.st_ctime_ns]
            if known.get(entry.name) == stamp or _is_whole(entry.read_bytes()):
                sound[entry.name] = stamp
            else:
                entry.unlink()
    if sound != known:
        with contextlib.suppress(OSError):
            record.write_text(json.dumps(sound))


def _is_whole(entry: bytes) -> bool:
    try:
        from jax._src.compilation_cache import decompress_executable  # JAX picks the compression by what is installed

        return bool(decompress_executable(entry))
    except ImportError:
        return True
    except Exception:  # each library of compression has its own
        return False


@functools.cache
def enable() -> None:
    """Point JAX's persistent cache at the private folder, unless the user has set that cache up or turned it off."""
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return
    if (folder := private_folder()) is None:
        return
    prune(folder)
    heal(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # JAX decides at its first compilation whether it has a cache.
    compilation_cache.reset_cache()
