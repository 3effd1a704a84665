"""Refusing, before it starts, work that cannot fit in memory.

Sizes are compared with all the memory that the process may have, not with what is free, so that a call is not
refused at one moment and accepted at the next.

That is the least of the machine's memory, the limit of a container or a Slurm job, and `ulimit -v`. The checks cover
draws, chains, resamples, a marginal likelihood's draws, a plot's replicates, a curve's points and a study's size.
"""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from jaxcausal.errors import SpecError

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
ASSUMED = 2**40
"""Bytes, where the system does not tell."""
DRAW_COPIES = 6
"""Of each number drawn: in its chunk, joined, in the user's units, and in the diagnostics' transforms."""
LEAST_DRAWS = 125
"""A chain holds a whole chunk of iterations, however few are kept."""
MOST_WARMUP = 10**9
"""Iterations of all chains together. They take no memory, but this many take hours at the least."""


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, as containers and Slurm set them."""
    for line in MEMBERSHIP.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = (CGROUPS / "memory", "memory.limit_in_bytes") if controllers else (CGROUPS, "memory.max")
        folder = Path(group.lstrip("/"))
        for each in (folder, *folder.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                yield int((root / each / name).read_text())


@functools.cache
def memory_limit() -> int:
    """The bytes that this process may use: the least of the machine's, its control groups' and its `ulimit -v`."""
    if sys.platform == "win32":
        return ASSUMED
    import resource  # which Windows lacks

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    with contextlib.suppress(OSError, ValueError):
        limits.extend(_cgroup_limits())
    return min((limit for limit in limits if limit > 0), default=ASSUMED)


def _in_words(size: float) -> str:
    power = min(max(int(math.log10(size)) // 3, 2), 5)
    return f"{size / 1000**power:,.1f} {'MGTP'[power - 2]}B"


def check_memory(size: float, work: str, remedy: str) -> None:
    """Raise a `SpecError` if `work`, a phrase such as "10,000 resamples", needs more bytes than the process may use."""
    if size > (limit := memory_limit()):
        needed, allowed = _in_words(size), _in_words(limit)
        raise SpecError(f"{work} would need about {needed} of memory, and this process may use {allowed}. {remedy}")


def check_draws(chains: int, draws: int, parameters: int, data_sets: int = 1) -> None:
    """Refuse chains that cannot be held. Those of all the data sets are kept, and one's are worked on at a time."""
    size = 8 * chains * (max(draws, LEAST_DRAWS) * DRAW_COPIES + draws * (data_sets - 1)) * parameters
    work = f"{chains:,} chains of {draws:,} draws of {parameters:,} parameters"
    check_memory(size, work + f" for {data_sets:,} data sets" * (data_sets > 1), "Lower draws= or chains=.")


def check_warmup(chains: int, warmup: int) -> None:
    """Refuse a warm-up that would never end."""
    if chains * warmup > MOST_WARMUP:
        raise SpecError(
            f"warmup={warmup:,} in {chains:,} chains is {chains * warmup:,} iterations, and the limit is "
            f"{MOST_WARMUP:,}. Lower warmup=, or leave it out: each sampler has its own default."
        )
