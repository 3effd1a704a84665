"""Progress bars on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

DELAY = 2.0
"""Seconds before a bar that nobody asked for appears."""


@contextlib.contextmanager
def progress_bar(wanted: bool | None, unit: str) -> Iterator[Callable[[str, int, int], None] | None]:
    """A function of a label and the work done and planned. With `wanted=None`, only for long runs at a terminal."""
    if not (sys.stderr.isatty() if wanted is None else wanted):
        yield None
        return
    with tqdm(unit=unit, delay=0 if wanted else DELAY, leave=bool(wanted)) as bar:

        def report(label: str, done: int, total: int) -> None:
            bar.total = total
            bar.set_description(label, refresh=False)
            bar.update(done - bar.n)

        yield report
