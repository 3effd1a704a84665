"""A simulation study: a grid of designs, some estimators, and a number of replicates."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxcausal.errors import SpecError, check_count, check_number, checks_names
from jaxcausal.study import designs
from jaxcausal.study.config.imports import import_named
from jaxcausal.study.config.sections import digest, plain
from jaxcausal.study.result import StudyResult, choose_cell
from jaxcausal.study.running import cells
from jaxcausal.study.running.estimators import as_options, fitter, recorded
from jaxcausal.study.running.job import CellJob
from jaxcausal.study.running.runnable import Runnable
from jaxcausal.study.storage.records import Chunk
from jaxcausal.study.storage.store import Folder, Manifest, Store


class Study(Runnable[StudyResult]):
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

    _settings = (*Runnable._settings, "level", "estimands")
    _kind = "study"
    _jobs: Sequence[CellJob]

    @checks_names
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
        super().__init__(replicates, seed, import_from)
        self.level, self.estimands = check_number("level", level, 0, 1), _names(estimands)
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
        self._own_code = [self._design] * own + [
            import_named(options["function"], f"estimators.{label}.function", self.import_from)
            for label, options in self._estimators.items()
            if "function" in options
        ]
        self._jobs = [self._job(cell) for cell in cells.grid(self._design, self._axes)]

    def _job(self, cell: cells.Cell) -> CellJob:
        estimands, fitters = cell.estimands(self.estimands), {}
        for label, options in self._estimators.items():
            try:
                fitters[label] = fitter(label, options, cell, estimands, self.level, self.import_from)
            except SpecError as error:
                raise SpecError(f"Estimator {label!r}: {error}") from None
        return CellJob(digest(cell.changed)[:12], cell, self.seed, estimands, fitters)

    @classmethod
    def _from_config(cls, config: Mapping[str, Any], settings: Mapping[str, Any], folder: Path) -> Self:
        return cls(config["design"], config["estimators"], **settings, import_from=folder)

    @classmethod
    def from_folder(cls, folder: Folder, *, import_from: Folder | None = None) -> Self:
        """The study that a run folder records. Like a config, it is code."""
        return cls._from_manifest(Store(folder).manifest(cls._kind), import_from)

    @classmethod
    def _from_manifest(cls, manifest: Manifest, import_from: Folder | None = None) -> Self:
        config = manifest.config
        design = {key: config["design"][key] for key in ("name", *manifest.keys)}
        return cls(design, config["estimators"], manifest.replicates, **config["study"], import_from=import_from)

    def _rebuilder(self) -> Callable[[Manifest], Self]:
        return functools.partial(self._from_manifest, import_from=self.import_from)

    @property
    def cells(self) -> pd.DataFrame:
        """A row for each cell, with the values of the keys that were given."""
        return pd.DataFrame([dict(job.cell.items) for job in self._jobs]).rename_axis("cell")

    def _defaults(self) -> dict[str, dict[str, Any]]:
        found = {}
        for key, default in cells.design_keys(self._design).items():
            with contextlib.suppress(SpecError):  # a default need not be one that JSON can hold
                found[key] = [plain(default, key)]
        return {"design": found}

    def _manifest(self) -> Manifest:
        estimators = {label: recorded(options) for label, options in self._estimators.items()}
        config = {
            "study": {"seed": self.seed, "level": self.level, "estimands": self.estimands},
            "design": {"name": self._design_name, **self._defaults()["design"], **plain(self._axes, "design")},
            "estimators": plain(estimators, "estimators"),
        }
        values = {job.name: plain(dict(job.cell.items), "design") for job in self._jobs}
        fingerprint = digest(config | {"design": [self._design_name, sorted(values)]})
        return Manifest(config, fingerprint, values, self.replicates, self._versions())

    def _result(self, manifest: Manifest, chunks: Sequence[Chunk]) -> StudyResult:
        result = StudyResult(manifest, chunks, study=self)
        result._warn_of_errors()
        return result

    def replay(self, replicate: int, cell: int | None = None, **values: Any) -> pd.DataFrame:
        """One replicate's data, with its truth in `attrs["truth"]`.

        Choose the cell by its row in `cells` or by its values, as in `replay(17, n=500)`.
        """
        job = self._jobs[choose_cell([dict(job.cell.items) for job in self._jobs], cell, values)]
        numbers = np.array([check_count("replicate", replicate, 0)])
        batch = cells.Batch(job.cell, self.seed, numbers, job.cell.pilots)
        frame, names = batch.frame(0), (*job.cell.outline.truth, *job.cell.outline.parameters)
        frame.attrs["truth"] = dict(zip(names, batch.truth(names)[0].tolist(), strict=True))
        return frame

    def __repr__(self) -> str:
        size = f"{len(self._jobs)} x {self.replicates:,} replicates"
        return f"Study of {', '.join(self._estimators)} on the design {self._design_name}: {size}, seed {self.seed}"


def _names(estimands: Any) -> list[str] | None:
    names = [estimands] if isinstance(estimands, str) else estimands
    if names is not None and not (isinstance(names, list | tuple) and names and all(type(n) is str for n in names)):
        raise SpecError(f'estimands={estimands!r} is not valid. Give a list of names, such as ["ATE", "rho1"].')
    return None if names is None else list(names)
