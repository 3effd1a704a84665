"""Keeping compiled programs on disk, so that only a machine's first fit of a kind waits for the compiler."""

import contextlib
import functools
import hashlib
import os
import platform
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxcausal.runtime import folder, progress, source, threads
from jaxcausal_kernels.core.programs import Host, use_host

CPU_INFO = Path("/proc/cpuinfo")
_CPU_FIELDS = ("vendor_id", "cpu family", "model", "model name", "flags", "Features", "CPU implementer", "CPU part")


def _processor() -> list[str]:
    """The processor's make and instructions. Where the system does not list them, the machine's name stands in."""
    try:
        lines = CPU_INFO.read_text().splitlines()
    except OSError:
        lines = []
    return sorted({line for line in lines if line.partition(":")[0].strip() in _CPU_FIELDS}) or [platform.node()]


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


@functools.cache
def environment() -> str:
    """All that an executable depends on outside the program itself."""
    device = jax.local_devices()[0]
    libraries = [jax.__version__, jaxlib.__version__, np.__version__, *map(_version, ("scipy", "blackjax", "optax"))]
    # XLA divides a large loop among as many threads as it has when it compiles.
    machine = [sys.platform, platform.machine(), _processor(), threads.pool_size()]
    backend = [device.platform, device.device_kind, device.client.platform_version, os.environ.get("XLA_FLAGS", "")]
    return repr([sys.version_info[:2], libraries, machine, backend])


def _entry(key: str) -> str:
    return hashlib.sha256(f"{environment()} {key}".encode()).hexdigest()


def writable() -> bool:
    """Whether what is compiled now can be kept."""
    return (place := folder.private_folder()) is not None and os.access(place, os.W_OK)


class DiskHost(Host):
    """Keeps programs in the private folder, and tells the user of long waits."""

    def keeps(self) -> bool:
        return folder.private_folder() is not None

    def source(self) -> str | None:
        return source.source_hash()

    def read(self, key: str) -> bytes | None:
        return None if (place := folder.private_folder()) is None else folder.read(place, _entry(key))

    def write(self, key: str, content: bytes) -> None:
        if (place := folder.private_folder()) is not None:
            folder.write(place, _entry(key), content)

    def waiting(self, function: Callable[..., Any], kept: bool) -> contextlib.AbstractContextManager[None]:
        return progress.compiling(function, kept and writable())


@functools.cache
def enable() -> None:
    """Give the kernels the cache. No setting of JAX changes, so the user's own functions are not kept."""
    use_host(DiskHost())
