"""Writing a file so that a crash or an error leaves either the old one or the whole new one."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from jaxcausal.errors import SpecError


def check_destination(path: str | os.PathLike[str]) -> Path:
    """The file that `path` leads to. Call it before a long computation, to learn early that it cannot be written."""
    file = Path(path).expanduser().resolve()
    if file.exists() and not file.is_file():
        raise SpecError(f"{path} is a folder or a device. Give the name of a file.")
    if not file.parent.is_dir():
        raise SpecError(f"{path} cannot be written: there is no folder {file.parent}. Create it first.")
    if not os.access(file.parent, os.W_OK):
        raise SpecError(f"{path} cannot be written: the folder {file.parent} is read-only. Choose another.")
    return file


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path` when the block ends without an error."""
    file = check_destination(path)
    partial = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, file)
    finally:
        partial.unlink(missing_ok=True)
