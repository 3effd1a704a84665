"""Progress bars, and word of long waits for the compiler, on standard error."""

import contextlib
import contextvars
import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

DELAY = 2.0
"""Seconds before a bar or a notice that nobody asked for appears."""
GLANCE = 0.2
"""Seconds of a wait that is not worth a notice, however long those before it were."""

# By the start of the name of the function's module. The first match counts.
_SUBJECTS = {
    "jaxcausal_kernels.mcmc.diagnostics": "the chains' diagnostics",
    "jaxcausal_kernels.mcmc": "the sampler",
    "jaxcausal_kernels.estimators": "the estimator and its standard errors",
    "jaxcausal_kernels.evidence": "the marginal likelihood",
    "jaxcausal_kernels.core": "the preparation of the data",
    "jaxcausal.results.plots": "the simulations behind the plot",
    "jaxcausal.results.likelihood": "the likelihood",
    "jaxcausal.results": "the effects and predictions",
    "jaxcausal.study": "the study's simulations and summaries",
}


@dataclasses.dataclass
class _Waits:
    """The waits of one public call. Several short ones add up."""

    quiet: bool = False
    seconds: float = 0.0
    told: set[str] = dataclasses.field(default_factory=set)


_waits: contextvars.ContextVar[_Waits | None] = contextvars.ContextVar("waits", default=None)


def _watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab", "marimo"))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def compiling(function: Callable[..., Any], kept: bool) -> Iterator[None]:
    """The scope of a wait for a kernel. If it grows long and someone is watching, say what it is for."""
    waits, module = _waits.get() or _Waits(), function.__module__ or ""
    subject = next((words for start, words in _SUBJECTS.items() if module.startswith(start)), "the model")
    if waits.quiet or subject in waits.told or not _watched():
        yield
        return

    def tell() -> None:
        from tqdm import tqdm

        later = "It is kept for next time." if kept else "It is kept until Python exits."
        tqdm.write(f"jaxcausal is compiling {subject}. {later}", file=sys.stderr)
        waits.told.add(subject)

    # A notebook finds the cell that a thread writes to through the context.
    timer = threading.Timer(max(DELAY - waits.seconds, GLANCE), contextvars.copy_context().run, [tell])
    began = time.monotonic()
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        waits.seconds += time.monotonic() - began


@contextlib.contextmanager
def progress_bar(wanted: bool | None, unit: str) -> Iterator[Callable[[str, int, int], None] | None]:
    """A function of a label and the work done and planned. With `wanted=None`, only for long, watched runs.

    With `wanted=False`, waits for the compiler pass in silence too.
    """
    outer = _waits.get()
    token = _waits.set(_Waits(quiet=True) if wanted is False else outer or _Waits())
    try:
        if not (_watched() if wanted is None else wanted):
            yield None
            return
        from tqdm import tqdm

        bar, due = tqdm(unit=unit) if wanted else None, time.monotonic() + DELAY

        def report(label: str, done: int, total: int) -> None:
            nonlocal bar
            # tqdm's own `delay` will not do: a notice draws the waiting bar, which is then never erased.
            if bar is None and done < total and time.monotonic() >= due:
                bar = tqdm(desc=label, total=total, initial=done, unit=unit, leave=False)
            if bar is not None:
                bar.total = total
                bar.set_description(label, refresh=False)
                bar.update(done - bar.n)

        try:
            yield report
        finally:
            if bar is not None:
                bar.close()
    finally:
        _waits.reset(token)
