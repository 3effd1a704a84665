"""Running numbered replicates into a folder: resuming, sharding and submitting to a cluster."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import os
import platform
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from jaxcausal.errors import SpecError, check_count, checks_names
from jaxcausal.runtime.capacity import check_memory
from jaxcausal.runtime.progress import progress_bar
from jaxcausal.runtime.workers import Call, send, spread
from jaxcausal.study.config.imports import name_of, source_version
from jaxcausal.study.config.sections import check_keys, kind_of, read_toml
from jaxcausal.study.reporting.finished import Finished
from jaxcausal.study.running import cluster
from jaxcausal.study.running.resources import Resources
from jaxcausal.study.storage.records import Chunk, join
from jaxcausal.study.storage.store import Folder, Manifest, Store
from jaxcausal.version import __version__

SAVE_SECONDS = 2.0
"""Chunks that finish within this time share a file."""

Result = TypeVar("Result", bound=Finished)


class Job(Protocol):
    """The replicates of one cell."""

    @property
    def name(self) -> str:
        """The cell's identifier in a run folder."""

    @property
    def record_size(self) -> int:
        """The bytes that the results of one replicate take."""

    def prepare(self) -> None:
        """Raise whatever a few replicates show to be wrong with the config."""

    def lanes(self, resources: Resources, count: int) -> int:
        """The size of the chunks of `count` replicates."""

    def chunk(self, resources: Resources, lanes: int, numbers: np.ndarray) -> Chunk:
        """Run those replicates, which are at most `lanes`, in one computation of that size."""


class Runnable(ABC, Generic[Result]):
    """What a study and a calibration share. A replicate depends only on the seed, its cell and its number."""

    _settings: ClassVar[tuple[str, ...]] = ("replicates", "seed")  # the keys of a config's [study]
    _kind: ClassVar[str]
    _jobs: Sequence[Job]
    _own_code: Sequence[Callable[..., Any]]  # the user's functions and classes

    def __init__(self, replicates: int, seed: int, import_from: Folder | None) -> None:
        self.replicates, self.seed = check_count("replicates", replicates, 1), check_count("seed", seed, 0)
        self.import_from = None if import_from is None else os.path.abspath(import_from)
        self.resources = Resources()
        self.slurm: Mapping[str, Any] = {}

    @classmethod
    @abstractmethod
    def _from_config(cls, config: Mapping[str, Any], settings: Mapping[str, Any], folder: Path) -> Self:
        """From the sections of a config file in `folder`, and the checked keys of its [study]."""

    @abstractmethod
    def _manifest(self) -> Manifest:
        """What a run folder records."""

    @abstractmethod
    def _rebuilder(self) -> Callable[[Manifest], "Runnable[Any]"]:
        """A function, which can be sent to another machine, that makes this again from its manifest."""

    @abstractmethod
    def _result(self, manifest: Manifest, chunks: Sequence[Chunk]) -> Result:
        """What `run` returns."""

    def _defaults(self) -> dict[str, dict[str, Any]]:
        """By section, the values of the keys that an older folder's config may lack."""
        return {}

    def _adopt(self, stored: Manifest) -> None:
        """Take over whatever a run folder spells in another way, before the two are compared."""

    @classmethod
    def from_toml(cls, path: Folder, *, replicates: int | None = None) -> Self:
        """Read a config file, with another number of replicates if one is given.

        A config is code: its formulas are evaluated and the functions that it names are imported.

        Parameters
        ----------
        path
            The TOML file.
        replicates
            The number of replicates of each cell, in place of the config's.
        """
        return cls._from_sections(read_toml(path), path, replicates)

    @classmethod
    def _from_sections(cls, config: Mapping[str, Any], path: Folder, replicates: int | None) -> Self:
        """From what the config file at `path` holds."""
        if (kind := kind_of(config)) != cls._kind:
            raise SpecError(f"The config {path} describes a {kind}. Read it with jc.{kind.title()}.from_toml.")
        settings, run, slurm = (config.get(name, {}) for name in ("study", "run", "slurm"))
        check_keys("study", settings, cls._settings)
        check_keys("run", run, [field.name for field in dataclasses.fields(Resources)])
        cluster.sbatch_options(slurm)
        if replicates is not None:
            settings["replicates"] = replicates
        made = cls._from_config(config, settings, Path(path).parent)
        made.resources, made.slurm = Resources(**run), slurm
        return made

    def _versions(self) -> dict[str, str]:
        versions = {"jaxcausal": __version__, "python": platform.python_version()}
        versions |= {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "blackjax", "optax", "numpy")}
        return versions | {name_of(code): source_version(code) for code in self._own_code}

    @checks_names
    def run(
        self,
        out: Folder | None = None,
        *,
        shard: tuple[int, int] | str | None = None,
        chunk_size: int | None = None,
        memory_gb: float | None = None,
        devices: int | None = None,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Run the replicates that `out` does not hold yet. Without `out`, results stay in memory.

        None of the options changes a replicate's result beyond rounding.

        Parameters
        ----------
        out
            The run folder. Running again with the same folder resumes the run, or extends it to more replicates.
        shard
            (I, N) or "I/N": run only the replicates whose number leaves remainder I on division by N.
        chunk_size
            Replicates in one vectorised computation. By default, as many as pay and fit `memory_gb`.
        memory_gb
            What the chunks on one device may plan to use. By default it is 1 on a CPU, and half of a GPU's memory.
        devices
            How many of JAX's local devices share each chunk; all by default.
        workers
            The most processes that work at once, this one included. By default it is the number of cores that this
            process may use, as far as its memory allows, or 1 for a `shard`. Short runs start no process.
        executor
            A `concurrent.futures` executor that runs the chunks instead, such as a Dask client's `get_executor()`.
            Only this process writes to `out`.
        progress
            Whether to show a bar. By default, long runs at a terminal or in a notebook do.
        """
        resources = self.resources.updated(chunk_size=chunk_size, memory_gb=memory_gb, devices=devices, workers=workers)
        resources.check_devices()
        if executor is not None and not isinstance(executor, Executor):
            raise SpecError(
                f"executor= is a {type(executor).__name__}. Give a concurrent.futures executor, such as a Dask "
                "client's get_executor()."
            )
        store, kept = None if out is None else Store(out), list[Chunk]()
        manifest, work = self._begin(store, *_shard(shard))
        versions = self._versions()

        def save(chunk: Chunk) -> None:
            if store is None:
                kept.append(chunk)
            else:
                store.write(chunk, manifest.fingerprint, versions)

        done, total = 0, sum(len(numbers) for _, numbers in work)
        with progress_bar(progress if total else False, " replicates") as report, _saving(save) as add:

            def deliver(chunk: Chunk) -> None:
                nonlocal done
                add(chunk)
                done += len(chunk.numbers)
                if report is not None:
                    report(self._kind, done, total)

            if report is not None:
                report(self._kind, 0, total)
            if executor is not None:
                send(_calls(work, resources), deliver, executor)
            else:
                # Shards may be sharing this machine.
                spread(_calls(work, resources), deliver, resources.workers or (None if shard is None else 1))
        manifest = dataclasses.replace(manifest, replicates=self.replicates)
        return self._result(manifest, kept if store is None else list(store.chunks(manifest)))

    def _begin(
        self, store: Store | None, index: int = 0, count: int = 1
    ) -> tuple[Manifest, list[tuple[Job, np.ndarray]]]:
        """The work left. The folder is touched only after every check, so a bad config can be corrected."""
        size, cells = sum(job.record_size for job in self._jobs), len(self._jobs)
        what = f"The results of {self.replicates:,} replicates" + f" of {cells:,} cells" * (cells > 1)
        check_memory(self.replicates * size, what, "Lower replicates, or keep fewer draws or estimands.")
        if store is not None and store.begun:
            self._adopt(store.manifest(self._kind))
        manifest, finished = self._manifest(), {}
        if store is not None:
            manifest = store.agree(manifest, self._defaults())
            finished = store.finished(manifest)
        mine = np.arange(index, self.replicates, count)
        work = [(job, mine[~np.isin(mine, finished.get(job.name, []))]) for job in self._jobs]
        work = [(job, numbers) for job, numbers in work if len(numbers)]
        for job, _ in work:
            job.prepare()
        if store is not None:
            store.begin(manifest)
        return manifest, work

    def submit(self, out: Folder, **slurm: Any) -> list[Any]:
        """Submit what `out` lacks as a Slurm job array, and return submitit's jobs at once.

        Parameters
        ----------
        out
            The run folder, which every machine of the cluster must be able to reach.
        **slurm
            The options of a config's [slurm], such as `jobs`, `time` and `partition`. They override the config's.
        """
        store, options = Store(out), cluster.sbatch_options({**self.slurm, **slurm})
        cluster.check_available()
        if any(name_of(code).startswith("__main__:") for code in self._own_code):
            raise SpecError("Other machines cannot import a function from a script or notebook. Move it to a module.")
        rebuild = self._rebuilder()
        rebuild(self._manifest())  # as each job will, so that it fails here if it must
        _, work = self._begin(store)
        left = np.concatenate([numbers for _, numbers in work] or [np.arange(0)])
        resources = dataclasses.asdict(self.resources) | {"workers": self.resources.workers or options["cpus_per_task"]}
        job = functools.partial(_run_shard, rebuild, str(store.folder.resolve()), self.replicates, resources)
        return cluster.submit(job, store.folder, left, options)


def _run_shard(
    rebuild: Callable[[Manifest], Runnable[Any]],
    folder: str,
    replicates: int,
    resources: Mapping[str, Any],
    shard: tuple[int, int],
) -> None:
    """One job of a cluster. It reads its config from the folder, so editing the file cannot reach a queued job."""
    runnable = rebuild(dataclasses.replace(Store(folder).manifest(), replicates=replicates))
    runnable.run(folder, shard=shard, progress=False, **resources)


def _calls(work: Sequence[tuple[Job, np.ndarray]], resources: Resources) -> Iterator[Call[Chunk]]:
    """A call for each chunk."""
    for job, numbers in work:
        lanes = job.lanes(resources, len(numbers))
        function = functools.partial(job.chunk, resources, lanes)
        yield from (Call(function, numbers[begin : begin + lanes]) for begin in range(0, len(numbers), lanes))


@contextlib.contextmanager
def _saving(save: Callable[[Chunk], None]) -> Iterator[Callable[[Chunk], None]]:
    """Save each cell's first chunk at once, then every few seconds, and whatever is finished if the run is stopped."""
    pending: dict[str, list[Chunk]] = {}
    saved = -np.inf

    def flush() -> None:
        for chunks in filter(None, pending.values()):
            save(join(chunks))
            chunks.clear()

    def add(chunk: Chunk) -> None:
        nonlocal saved
        first = chunk.cell not in pending
        pending.setdefault(chunk.cell, []).append(chunk)
        if first or time.monotonic() - saved > SAVE_SECONDS:
            flush()
            saved = time.monotonic()

    try:
        yield add
    finally:
        flush()


def _shard(shard: tuple[int, int] | str | None) -> tuple[int, int]:
    if shard is None:
        return 0, 1
    text = "/".join(map(str, shard)) if isinstance(shard, list | tuple) else str(shard)
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
    if not match or int(match[1]) >= int(match[2]):
        raise SpecError(f"shard={text} is not valid. Give I/N with I from 0 to N - 1, such as 0/3, 1/3 and 2/3.")
    return int(match[1]), int(match[2])
