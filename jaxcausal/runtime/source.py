"""A hash of the source that this process runs."""

import functools
import hashlib
import time
from pathlib import Path

import jaxcausal_kernels

FOLDERS = (Path(__file__).parents[1], Path(jaxcausal_kernels.__file__).parent)
IMPORTED = time.time_ns()


@functools.cache
def _read() -> tuple[list[Path], str]:
    files, digest = [], hashlib.sha256()
    for folder in FOLDERS:
        for file in sorted(folder.rglob("*.py")):
            files.append(file)
            digest.update(file.relative_to(folder).as_posix().encode() + hashlib.sha256(file.read_bytes()).digest())
    return files, digest.hexdigest()


def source_hash() -> str | None:
    """The hash of both packages. None if their files are not there to read, or have changed since the import.

    After an upgrade under a running notebook, the files no longer say which code is in memory.
    """
    try:
        files, digest = _read()
        return digest if files and all(file.stat().st_ctime_ns < IMPORTED for file in files) else None
    except OSError:
        return None
