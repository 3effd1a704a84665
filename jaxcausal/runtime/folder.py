"""The folder of compiled programs: whole entries under one size limit, shared safely by processes and machines.

Whoever can write to it can run code in this process, so it is used only if it is private.

A damaged entry is compiled again and replaced. On a full or read-only disk, what is there is used and the rest is
compiled in each process. Machines that share the folder have entries for each kind of processor.
"""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
import zlib
from pathlib import Path

SIZE_LIMIT = 2**30
"""Bytes kept in all. The entries that were used longest ago make way for a new one."""
NAME = "compiled"
_ENTRY = re.compile(r"[0-9a-f]{64}\.(entry|\w+\.part)")
_JAX_ENTRY = re.compile(r".+-[0-9a-f]{64}-(cache|atime)|sound\.json")  # version 0.1.0 kept these in compiled-HOST


def root() -> Path | None:
    """Where the cache belongs. None if it is turned off."""
    setting = os.environ.get("JAXCAUSAL_CACHE", "")
    if setting.lower() in ("0", "off", "false", "no") or sys.platform == "win32":
        return None
    try:
        return Path(setting or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "jaxcausal").expanduser()
    except RuntimeError:  # no home folder
        return None


def private_folder() -> Path | None:
    """The entries' folder, made if need be. None if it is turned off, cannot be made, or is open to others."""
    if (parent := root()) is None:
        return None
    try:
        parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        (parent / NAME).mkdir(mode=0o700, exist_ok=True)
        outer, inner = parent.stat(), (parent / NAME).lstat()
    except OSError:
        return None
    ours = outer.st_uid == inner.st_uid == os.getuid()
    return parent / NAME if ours and not outer.st_mode & 0o022 and not inner.st_mode & 0o077 else None


def _seal(name: str, packed: bytes) -> bytes:
    return hashlib.sha256(name.encode() + packed).digest()


def read(folder: Path, name: str) -> bytes | None:
    """The content of an entry, which then counts as just used. None if it is missing or damaged."""
    file = folder / f"{name}.entry"
    try:
        sealed = file.read_bytes()
    except OSError:
        return None
    if sealed[:32] != _seal(name, sealed[32:]):
        return None
    with contextlib.suppress(OSError):
        os.utime(file)
    return zlib.decompress(sealed[32:])


def write(folder: Path, name: str, content: bytes) -> None:
    """Put an entry in place at one stroke, if the disk takes it. `name` is a SHA-256 in hexadecimal."""
    packed, part = zlib.compress(content, 1), None
    try:
        handle, part = tempfile.mkstemp(".part", f"{name}.", folder)
        with open(handle, "wb") as file:
            file.write(_seal(name, packed) + packed)
        os.replace(part, folder / f"{name}.entry")
    except OSError:
        if part is not None:
            with contextlib.suppress(OSError):
                os.unlink(part)
    prune(folder.parent, SIZE_LIMIT)


def entries(parent: Path) -> list[tuple[float, int, str]]:
    """The time of last use, the size and the path of each file that jaxcausal put there, the latest first."""
    found = []
    for folder in [parent / NAME, *parent.glob(f"{NAME}-*")]:
        pattern = _ENTRY if folder.name == NAME else _JAX_ENTRY
        # Another process may be deleting them.
        with contextlib.suppress(OSError):
            for file in [] if folder.is_symlink() else list(os.scandir(folder)):
                with contextlib.suppress(OSError):
                    if pattern.fullmatch(file.name) and file.is_file(follow_symlinks=False):
                        found.append((file.stat().st_mtime, file.stat().st_size, file.path))
    return sorted(found, reverse=True)


def prune(parent: Path, limit: int) -> None:
    """Delete the entries that were used longest ago, until the rest fit the limit."""
    for _, size, path in entries(parent):
        limit -= size
        if limit < 0:
            with contextlib.suppress(OSError):
                os.unlink(path)


def clear(parent: Path) -> int:
    """Delete every entry and nothing else, and return the bytes freed."""
    found = entries(parent)
    for _, _, path in found:
        Path(path).unlink(missing_ok=True)
    for folder in parent.glob(f"{NAME}-*"):
        if any(Path(path).parent == folder for _, _, path in found):
            with contextlib.suppress(OSError):  # it holds something else
                folder.rmdir()
    return sum(size for _, size, _ in found)
