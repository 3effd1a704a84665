"""A simulation study: a grid of designs, some estimators, and a number of replicates."""

import contextlib
import dataclasses
import importlib.metadata
import os
import platform
import re
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxcausal
from jaxcausal.engine.progress import progress_bar
from jaxcausal.errors import SpecError, check_count, check_number
from jaxcausal.study import cells, cluster, designs
from jaxcausal.study.config import check_keys, digest, plain, read_toml
from jaxcausal.study.estimators import as_options, fitter, recorded
from jaxcausal.study.imports import import_named, name_of, source_version
from jaxcausal.study.records import Chunk, join
from jaxcausal.study.result import StudyResult, choose_cell
from jaxcausal.study.runner import Job, Resources, pilot_lanes
from jaxcausal.study.store import Manifest, Store

SAVE_SECONDS = 2.0
"""Chunks that finish within this time share a file."""

Folder = str | os.PathLike[str]


class Study:
    """Bias, RMSE and coverage of some estimators over a grid of designs.

    Parameters
    ----------
    design
        A built-in design's name, a function (see `jaxcausal.study.designs`), or a dict with either
        under "name" and values for its keys. Lists of values make a grid of cells.
    estimators
        By label: a dict with a `model`, a `method` ("sample" by default) and any options of the model and
        of its `sample` or `fit`; or a function of a data frame that returns estimates by estimand.
    replicates
        Of each cell. A replicate depends only on the seed, its cell's values and its number.
    level
        The probability of the intervals.
    estimands
        The effects and parameters to assess; by default those in the design's truth.
    import_from
        A further folder in which to look for the modules of "module:function" names.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> study = jc.Study({"name": "roy", "rho1": [0.0, -0.6]}, {"two": {"method": "twostep"}}, replicates=40)
    >>> study.run().table().query("estimand == 'ATE'")[["rho1", "replicates", "failed"]].to_numpy().tolist()
    [[0.0, 40.0, 0.0], [-0.6, 40.0, 0.0]]
    """

    def __init__(
        self,
        design: Any,
        estimators: Mapping[str, Any],
        replicates: int = 1000,
        seed: int = 0,
        *,
        level: float = 0.95,
        estimands: Sequence[str] | None = None,
        import_from: Folder | None = None,
    ) -> None:
        self.replicates, self.seed = check_count("replicates", replicates, 1), check_count("seed", seed, 0)
        self.level, self.estimands = check_number("level", level, 0, 1), _names(estimands)
        self.import_from = None if import_from is None else os.path.abspath(import_from)
        self.resources = Resources()
        self.slurm: Mapping[str, Any] = {}

        given = dict(design) if isinstance(design, Mapping) else {"name": design}
        if "name" not in given:
            raise SpecError(f'The design has the keys {list(given)} but no name. Add name="roy", or your own.')
        name = given.pop("name")
        own = callable(name) or ":" in str(name)
        self._design = import_named(name, "design.name", self.import_from) if own else designs.built_in(name)
        self._design_name, self._axes = plain(name, "design.name"), cells.axes(self._design, given)
        if not isinstance(estimators, Mapping) or not estimators:
            raise SpecError('A study needs estimators by label, such as {"ml": {"model": "Roy", "method": "ml"}}.')
        self._estimators = {str(label): as_options(each, label) for label, each in estimators.items()}
        self._functions = [self._design] * own + [
            import_named(options["function"], f"estimators.{label}.function", self.import_from)
            for label, options in self._estimators.items()
            if "function" in options
        ]
        self._jobs = [self._job(cell) for cell in cells.grid(self._design, self._axes)]

    def _job(self, cell: cells.Cell) -> Job:
        estimands, fitters = cell.estimands(self.estimands), {}
        for label, options in self._estimators.items():
            try:
                fitters[label] = fitter(label, options, cell, estimands, self.level, self.import_from)
            except SpecError as error:
                raise SpecError(f"Estimator {label!r}: {error}") from None
        return Job(digest(cell.changed)[:12], cell, self.seed, estimands, fitters)

    @classmethod
    def from_toml(cls, path: Folder, *, replicates: int | None = None) -> "Study":
        """The study of a config file, with another number of replicates if one is given.

        A config is code: its formulas are evaluated and the functions that it names are imported.
        """
        config = read_toml(path)
        settings, run = config.get("study", {}), config.get("run", {})
        check_keys("study", settings, ["replicates", "seed", "level", "estimands"])
        check_keys("run", run, [field.name for field in dataclasses.fields(Resources)])
        cluster.sbatch_options(config.get("slurm", {}))
        if replicates is not None:
            settings["replicates"] = replicates
        study = cls(config["design"], config["estimators"], **settings, import_from=Path(path).parent)
        study.resources, study.slurm = Resources(**run), config.get("slurm", {})
        return study

    @classmethod
    def from_folder(cls, folder: Folder, *, import_from: Folder | None = None) -> "Study":
        """The study that a run folder records. Like a config, it is code."""
        return cls.from_manifest(Store(folder).manifest(), import_from)

    @classmethod
    def from_manifest(cls, manifest: Manifest, import_from: Folder | None = None) -> "Study":
        config = manifest.config
        design = {key: config["design"][key] for key in ("name", *manifest.keys)}
        return cls(design, config["estimators"], manifest.replicates, **config["study"], import_from=import_from)

    @property
    def cells(self) -> pd.DataFrame:
        """A row for each cell, with the values of the keys that were given."""
        return pd.DataFrame([dict(job.cell.items) for job in self._jobs]).rename_axis("cell")

    def _default_axes(self) -> dict[str, Any]:
        found = {}
        for key, default in cells.design_keys(self._design).items():
            with contextlib.suppress(SpecError):  # a default need not be one that JSON can hold
                found[key] = [plain(default, key)]
        return found

    def manifest(self) -> Manifest:
        """What a run folder records of the study."""
        estimators = {label: recorded(options) for label, options in self._estimators.items()}
        config = {
            "study": {"seed": self.seed, "level": self.level, "estimands": self.estimands},
            "design": {"name": self._design_name, **self._default_axes(), **plain(self._axes, "design")},
            "estimators": plain(estimators, "estimators"),
        }
        values = {job.name: plain(dict(job.cell.items), "design") for job in self._jobs}
        fingerprint = digest(config | {"design": [self._design_name, sorted(values)]})
        versions = {"jaxcausal": jaxcausal.__version__, "python": platform.python_version()}
        versions |= {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "blackjax", "optax", "numpy")}
        versions |= {name_of(function): source_version(function) for function in self._functions}
        return Manifest(config, fingerprint, values, self.replicates, versions)

    def run(
        self,
        out: Folder | None = None,
        *,
        shard: tuple[int, int] | str | None = None,
        chunk_size: int | None = None,
        memory_gb: float | None = None,
        devices: int | None = None,
        progress: bool | None = None,
    ) -> StudyResult:
        """Run the replicates that `out` does not hold yet. Without `out`, results stay in memory.

        None of the options changes a replicate's result beyond rounding.

        Parameters
        ----------
        shard
            (I, N) or "I/N": run only the replicates whose number leaves remainder I on division by N.
        chunk_size
            Replicates in one vectorised computation. By default, as many as pay and fit `memory_gb`.
        memory_gb
            What the chunks on one device may plan to use; 1 by default.
        devices
            How many of JAX's local devices share each chunk; all by default.
        progress
            Whether to show a bar. By default, long runs at a terminal do.
        """
        resources = self.resources.updated(chunk_size=chunk_size, memory_gb=memory_gb, devices=devices)
        resources.check_devices()
        store, kept = None if out is None else Store(out), list[Chunk]()
        manifest, work = self._begin(store, *_shard(shard))
        versions = self.manifest().versions

        def save(chunk: Chunk) -> None:
            if store is None:
                kept.append(chunk)
            else:
                store.write(chunk, manifest.fingerprint, versions)

        done, total = 0, sum(len(numbers) for _, numbers in work)
        with progress_bar(progress if total else False, " replicates") as report:

            def advance(count: int) -> None:
                nonlocal done
                done += count
                if report is not None:
                    report("study", done, total)

            advance(0)
            for job, numbers in work:
                _run_job(job, numbers, resources, save, advance)
        manifest = dataclasses.replace(manifest, replicates=self.replicates)
        result = StudyResult(manifest, kept if store is None else list(store.chunks(manifest)), study=self)
        result.warn_of_errors()
        return result

    def _begin(
        self, store: Store | None, index: int = 0, count: int = 1
    ) -> tuple[Manifest, list[tuple[Job, np.ndarray]]]:
        """The work left. The folder is touched only after every check, so a bad config can be corrected."""
        manifest, finished = self.manifest(), {}
        if store is not None:
            manifest = store.agree(manifest, self._default_axes())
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

        The options are those of a config's [slurm], which they override.
        """
        store, options = Store(out), cluster.sbatch_options({**self.slurm, **slurm})
        cluster.check_available()
        if any(name_of(function).startswith("__main__:") for function in self._functions):
            raise SpecError("Other machines cannot import a function from a script or notebook. Move it to a module.")
        Study.from_manifest(self.manifest(), self.import_from)  # as each job will, so that it fails here if it must
        _, work = self._begin(store)
        left = np.concatenate([numbers for _, numbers in work] or [np.arange(0)])
        run = dataclasses.asdict(self.resources)
        return cluster.submit(store.folder, left, options, self.replicates, self.import_from, run)

    def replay(self, replicate: int, cell: int | None = None, **values: Any) -> pd.DataFrame:
        """One replicate's data, with its truth in `attrs["truth"]`.

        Choose the cell by its row in `cells` or by its values, as in `replay(17, n=500)`.
        """
        job = self._jobs[choose_cell([dict(job.cell.items) for job in self._jobs], cell, values)]
        numbers = np.array([check_count("replicate", replicate, 0)])
        batch = cells.Batch(job.cell, self.seed, numbers, pilot_lanes(job.cell))
        frame, names = batch.frame(0), (*job.cell.outline.truth, *job.cell.outline.parameters)
        frame.attrs["truth"] = dict(zip(names, batch.truth(names)[0].tolist(), strict=True))
        return frame

    def __repr__(self) -> str:
        size = f"{len(self._jobs)} x {self.replicates:,} replicates"
        return f"Study of {', '.join(self._estimators)} on the design {self._design_name}: {size}, seed {self.seed}"


def _run_job(
    job: Job, numbers: np.ndarray, resources: Resources, save: Callable[[Chunk], None], advance: Callable[[int], None]
) -> None:
    """Save the first chunk at once, then every few seconds, and whatever is finished if the run is stopped."""
    pending: list[Chunk] = []
    saved = -np.inf
    try:
        for chunk in job.chunks(numbers, resources):
            pending.append(chunk)
            advance(len(chunk.numbers))
            if time.monotonic() - saved > SAVE_SECONDS:
                save(join(pending))
                pending, saved = [], time.monotonic()
    finally:
        if pending:
            save(join(pending))


def _names(estimands: Any) -> list[str] | None:
    names = [estimands] if isinstance(estimands, str) else estimands
    if names is not None and not (isinstance(names, list | tuple) and names and all(type(n) is str for n in names)):
        raise SpecError(f'estimands={estimands!r} is not valid. Give a list of names, such as ["ATE", "rho1"].')
    return None if names is None else list(names)


def _shard(shard: Any) -> tuple[int, int]:
    if shard is None:
        return 0, 1
    text = "/".join(map(str, shard)) if isinstance(shard, list | tuple) else str(shard)
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
    if not match or int(match[1]) >= int(match[2]):
        raise SpecError(f"shard={text} is not valid. Give I/N with I from 0 to N - 1, such as 0/3, 1/3 and 2/3.")
    return int(match[1]), int(match[2])
