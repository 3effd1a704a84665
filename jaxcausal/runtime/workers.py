"""Sharing independent calls among a machine's cores, or among the workers of an executor.

The calling process always works, and starts further processes only once it has seen that enough work is left. Where a
call runs changes nothing in its result, so the clock may decide that. Processes are used rather than threads, because
up to half of a replicate's time is Python's.

A user's function is copied to those processes with the globals that it uses. One that holds a lock, an open file or a
random generator is not copied, and the work stays in one process. So does work on a GPU, or inside a worker.
"""

import atexit
import collections
import contextlib
import contextvars
import itertools
import math
import multiprocessing
import pickle
import random
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from jaxcausal.errors import SpecError, check_count
from jaxcausal.runtime.capacity import memory_limit
from jaxcausal_kernels.core.devices import wide
from jaxcausal_kernels.core.programs import SETTINGS

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

    from jaxcausal.runtime.parcels import Parcel, Returned

Result = TypeVar("Result")

START_SECONDS, JOIN_SECONDS = 5.0, 0.3
"""The work left that repays starting processes, and that repays using some that are running."""
LONG_SECONDS = 60.0
"""A first call may be mostly compilation, so it tells how long the others take only if it is longer than this."""
PATIENCE_SECONDS = 5.0
"""How long to wait for another process's last call, where calls take less than that."""
IDLE_SECONDS = 30
"""How long a process waits for the next call before it ends."""
LEAST_BYTES = 2**30
"""What a process takes, with JAX and its compiler."""
QUEUED = 512
"""The most calls that a user's executor is given at a time."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_within = contextvars.ContextVar("within", default=False)


class Call(NamedTuple, Generic[Result]):
    """One piece of work. A function that serves many calls is pickled once."""

    function: Callable[[Any], Result]
    argument: Any


def usable(workers: int | None) -> int:
    """How many processes may work at once, this one included. Each may need as much memory as this one has needed."""
    if jax.default_backend() != "cpu" or wide() or jax.local_device_count() > 1:
        return 1
    if workers is None:
        import loky

        # A process that is itself a worker has its share of the cores already.
        workers = 1 if multiprocessing.parent_process() else loky.cpu_count()
    return max(1, min(workers, int(0.8 * memory_limit()) // max(LEAST_BYTES, _peak_bytes())))


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return 0
    import resource  # which Windows lacks

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def spread(calls: Iterable[Call[Result]], deliver: Callable[[Result], None], workers: int | None) -> None:
    """Make the calls, and `deliver` each result here, in any order. An interruption loses no finished one."""
    workers = None if workers is None else check_count("workers", workers, 1)
    # A call that spreads work of its own, as a bootstrap within a study does, has its core already.
    workers, token = 1 if _within.get() else workers, _within.set(True)
    try:
        _spread(collections.deque(calls), deliver, workers)
    finally:
        _within.reset(token)


def _spread(left: collections.deque[Call[Result]], deliver: Callable[[Result], None], workers: int | None) -> None:
    quickest, seeded = math.inf, _global_generators()
    while left:
        began, call = time.monotonic(), left.popleft()
        deliver(call.function(call.argument))
        first, quickest = quickest == math.inf, min(quickest, time.monotonic() - began)
        if (first and quickest < LONG_SECONDS) or quickest * len(left) <= (
            JOIN_SECONDS if _pool.running else START_SECONDS
        ):
            continue
        # Calls that draw from a global generator depend on their order.
        if (workers := usable(workers) if _global_generators() == seeded else 1) > 1 and len(left) > 1:
            _Team(left, deliver, patient=quickest > PATIENCE_SECONDS).work(min(workers, len(left)) - 1)


def _global_generators() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))


def send(calls: Iterable[Call[Result]], deliver: Callable[[Result], None], executor: Executor) -> None:
    """The same, with every call made by the user's executor."""
    left, parcels = iter(calls), _Parcels()
    pending: set[Future[Returned[Result]]] = set()
    try:
        while True:
            for call in itertools.islice(left, QUEUED - len(pending)):
                try:
                    parcel = parcels[call.function]
                except Exception as error:  # pickling has many
                    raise SpecError(
                        f"The work cannot be sent to the executor ({type(error).__name__}: {error}). Your functions "
                        "must not hold an open file, a lock or a random generator. Make it inside them."
                    ) from error
                pending.add(executor.submit(_perform, parcel, call.argument))
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                deliver(future.result().opened())
                pending.remove(future)
    finally:
        for future in pending:
            if not future.cancel() and _succeeded(future):
                deliver(future.result().value)


def _perform(parcel: "Parcel", argument: object) -> "Returned[Any]":
    return parcel(argument)


def _succeeded(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


class _Parcels(dict[Callable[[Any], Any], "Parcel"]):
    """Each function as it is sent, with JAX's settings in the thread that made this."""

    def __init__(self) -> None:
        self.settings = tuple((name, jax.config.values[name]) for name in SETTINGS if name in jax.config.values)

    def __missing__(self, function: Callable[[Any], Any]) -> "Parcel":
        from jaxcausal.runtime.parcels import Parcel

        return self.setdefault(function, Parcel.of(function, self.settings))


class _Pool:
    """The further processes. They outlive a run by `IDLE_SECONDS`, so that the next one finds them ready."""

    def __init__(self) -> None:
        self.executor: ProcessPoolExecutor | None = None
        self.size, self.used = 0, 0.0

    @property
    def running(self) -> bool:
        return self.executor is not None and time.monotonic() - self.used < IDLE_SECONDS

    def take(self, size: int) -> "ProcessPoolExecutor":
        """An executor of at least that many processes, which is the caller's alone until it is put back."""
        from loky import ProcessPoolExecutor  # it starts them without running the user's script again

        if self.executor is not None and self.size >= size:
            executor, self.executor = self.executor, None
            return executor
        self.close()
        self.size = size
        # Ctrl-C reaches every process of a terminal, but only this one should answer it.
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        return ProcessPoolExecutor(size, timeout=IDLE_SECONDS, env=_ONE_THREAD, **deaf)

    def put(self, executor: "ProcessPoolExecutor") -> None:
        self.executor, self.used = executor, time.monotonic()

    def close(self) -> None:
        if self.executor is not None:
            self.executor.shutdown(kill_workers=True)
        self.executor = None


_pool = _Pool()
atexit.register(_pool.close)


class _Team(Generic[Result]):
    """This process and some others, which each take the next call when they are free.

    A call that fails elsewhere, or cannot be sent, is made here. So a true error is raised as it would have been.
    """

    def __init__(self, left: collections.deque[Call[Result]], deliver: Callable[[Result], None], patient: bool) -> None:
        self.left, self.deliver, self.patient = left, deliver, patient
        self.lock, self.parcels = threading.RLock(), _Parcels()
        self.sent: dict[Future[Returned[Result]], Call[Result]] = {}
        self.open, self.broken = True, False

    def work(self, others: int) -> None:
        """Make all the calls, with that many further processes."""
        self.executor = _pool.take(others)
        try:
            for _ in range(others):
                self._feed()
            self._make_here()
            # Short calls are made here sooner than by a process that is still starting or compiling.
            wait(list(self.sent), None if self.patient else PATIENCE_SECONDS)
            self._collect()
            self.left.extend(self.sent.values())
            self._make_here()
        finally:
            with self.lock:
                self.open = False
            finished = list(filter(_succeeded, self.sent))
            if self.sent or self.broken:
                self.executor.shutdown(kill_workers=True)
            else:
                _pool.put(self.executor)
            for future in finished:
                self.deliver(future.result().value)

    def _make_here(self) -> None:
        while (call := self._next()) is not None:
            self.deliver(call.function(call.argument))
            if self.open:
                self._collect()

    def _next(self) -> Call[Result] | None:
        with self.lock:
            self.open &= bool(self.left)
            return self.left.popleft() if self.left else None

    def _feed(self, finished: Future[Any] | None = None) -> None:
        """Send one more call. The executor's own thread does so whenever one has succeeded."""
        with self.lock:
            if not (self.open and self.left and (finished is None or _succeeded(finished))):
                return
            with contextlib.suppress(Exception):  # it cannot be pickled, or the executor is broken
                future = self.executor.submit(_perform, self.parcels[self.left[0].function], self.left[0].argument)
                self.sent[future] = self.left.popleft()
                future.add_done_callback(self._feed)

    def _collect(self) -> None:
        for future in [each for each in list(self.sent) if each.done()]:
            if _succeeded(future):
                self.deliver(future.result().opened())
            else:
                if not self.broken and isinstance(future.exception(), BrokenExecutor):
                    self.broken = True
                    warnings.warn(
                        "A worker was ended, perhaps for lack of memory. The work goes on here.", stacklevel=2
                    )
                with self.lock:
                    self.left.appendleft(self.sent[future])
            del self.sent[future]
