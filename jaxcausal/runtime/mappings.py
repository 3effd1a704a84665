"""Unloading compiled kernels before the process runs out of memory mappings.

Each fused loop that XLA compiles for a CPU takes a few mappings, so a model takes thousands for each shape of
data. Linux allows 65,530 by default, and XLA crashes the process at the next. Kernels that are needed again come
back from the cache on disk.
"""

import gc
import math
import time
from pathlib import Path

from jaxcausal_kernels.core.batching import batched

MAPS, LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
INTERVAL = 1.0
"""Seconds between counts, which take milliseconds."""

_counted_at = -math.inf
_left = 0  # after the last unloading; these are not ours to free


def count() -> int:
    """The mappings of this process."""
    return MAPS.read_bytes().count(b"\n")


def make_room() -> None:
    """Unload our kernels if over two thirds of the mappings are in use. The user's own stay."""
    global _counted_at, _left
    if time.monotonic() - _counted_at < INTERVAL:
        return
    _counted_at = time.monotonic()
    try:
        used, limit = count(), int(LIMIT.read_text())
    except OSError:
        return
    if used > max(2 * limit / 3, _left + limit / 10):
        batched.cache_clear()
        gc.collect()
        _left = count()
