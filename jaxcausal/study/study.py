"""A simulation study: a grid of designs, some estimators, and a number of replicates."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from jaxcausal.errors import SpecError, check_number, checks_names
from jaxcausal.study.config.imports import import_named
from jaxcausal.study.config.models import as_options, constructor_defaults, recorded
from jaxcausal.study.config.values import digest, plain
from jaxcausal.study.result import StudyResult
from jaxcausal.study.running.cells import Cell
from jaxcausal.study.running.fitters import fitter
from jaxcausal.study.running.grid import GivenDesign, Grid
from jaxcausal.study.running.job import CellJob
from jaxcausal.study.running.runnable import Runnable
from jaxcausal.study.storage.records import Chunk
from jaxcausal.study.storage.store import Folder, Manifest, Store


class Study(Runnable[StudyResult]):
    """Bias, RMSE and coverage of some estimators over a grid of designs.

    The study draws data sets whose truth is known, and fits each with every estimator. Over the replicates of a
    cell, the bias is the mean of estimate less truth, and the RMSE is its root mean square. The coverage is the
    share of intervals that hold the truth (Morris, White and Crowther 2019).

    Parameters
    ----------
    design
        How the data are drawn. Give the name of a built-in design, such as "roy", or a function (see
        `jaxcausal.study.designs`). To set its keys, give a dict with either of these under "name". A key with a
        list of values makes a cell for each value, and several such keys make a cell for each combination.
    estimators
        The estimators by label. Each is a dict with a `model`, a `method` ("sample" by default), and any options
        of the model and of its `sample` or `fit`. It may instead be a function that takes a data frame and returns
        estimates by estimand.
    replicates
        The number of data sets to draw in each cell.
    seed
        The seed of the study. A replicate depends only on the seed, its cell's values and its own number.
    level
        The probability of the intervals.
    estimands
        The effects and parameters to assess. By default, they are those in the design's truth.
    statistics
        Further numbers to record, which have no truth, such as a log marginal likelihood that a function returns.
    import_from
        A further folder in which to look for the modules of "module:function" names.

    Notes
    -----
    A config for `from_toml` or `jaxcausal study` has these sections.

    - `[study]` takes `replicates`, `seed`, `level`, `estimands` and `statistics`, as above.
    - `[design]` takes `name` and the design's keys. The name is that of a built-in design, or
      "package.module:function". Modules are also looked for beside the config and in the working folder. Lists make a
      grid, so where a key's value is itself a list, a grid is a list of lists. A value that is a short decimal but for
      rounding, such as 0.1 + 0.2, is taken as that decimal.
    - `[estimators.LABEL]` takes `model`, `method`, and any option of the model or of its `sample` or `fit`. The model
      and its formulas default to the design's. `effects` holds options of `effects()`. `keep_draws = true` keeps the
      draws for `result.draws`. `on_device = false` codes every replicate's formulas in Python, as factors and splines
      need anyway. A `prior` is a name from `jc.priors`, such as "chib_hamilton", or laws by parameter, such as `{rho0 =
      ["Beta", 1, 1]}`. In place of all this, give a `function` and its keyword arguments.
    - `[run]` takes `chunk_size`, `memory_gb`, `devices` and `workers`, as `run` does.
    - `[slurm]` takes `jobs` (8 by default), `cpus` (1), `time` (60 minutes), `gpus`, `memory_gb`, `partition`,
      `account`, `qos`, `constraint`, `wckey` and `max_parallel`. `setup` is a list of shell lines, and `options` is a
      table of any other options of `sbatch`.

    The `roy` design has a standard normal instrument z and k standard normal covariates, whose sum over sqrt(k) is s.
    The treatment is `1{intercept + s / 2 + instrument z + u > 0}`. The outcomes are `s + e_0` without it, and `effect +
    (1 + heterogeneity) s + e_1` with it. The keys are `n` (500), `rho0` (0.3), `rho1` (-0.5), `instrument` (1),
    `covariates` (2), `effect` (1), `heterogeneity` (0.5), `intercept` (0), `sigma0` and `sigma1` (1), `errors`
    ("normal" or "t"), `nu` (5), and `copula` with `tau0` and `tau1`. `errors` and `copula` change only the data, so
    give an estimator its own. The truth is each replicate's own ATE, ATT and ATU at its covariates.

    A design of your own returns its columns and its truth, and may add a dict of default options for the estimators. An
    estimator's function returns, for each estimand, an estimate, `(estimate, se)` or `(estimate, se, lower, upper)`. It
    may instead return a data frame with those columns, or a jaxcausal result. An se alone gets a normal interval. A
    function with a `seed` argument gets one for each replicate.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> design = {"name": "roy", "n": 150, "covariates": 1}
    >>> study = jc.Study(design, {"two-step": {"method": "twostep"}}, replicates=40)
    >>> study.run().table()[["estimand", "replicates", "failed"]].to_numpy().tolist()
    [['ATE', 40, 0], ['ATT', 40, 0], ['ATU', 40, 0]]
    """

    _settings = (*Runnable._settings, "level", "estimands", "statistics")
    _kind = "study"
    _jobs: Sequence[CellJob]

    @checks_names
    def __init__(
        self,
        design: GivenDesign,
        estimators: Mapping[str, Any],
        replicates: int = 1000,
        seed: int = 0,
        *,
        level: float = 0.95,
        estimands: Sequence[str] | None = None,
        statistics: Sequence[str] | None = None,
        import_from: Folder | None = None,
    ) -> None:
        super().__init__(replicates, seed, import_from)
        self.level, self.estimands = check_number("level", level, 0, 1), _names("estimands", estimands)
        self.statistics = _names("statistics", statistics) or []
        grid = Grid.checked(design, self.import_from)
        if not isinstance(estimators, Mapping) or not estimators:
            raise SpecError('A study needs estimators by label, such as {"ml": {"model": "Roy", "method": "ml"}}.')
        self._estimators = {str(label): as_options(each, label) for label, each in estimators.items()}
        self._own_code = [grid.design] * (":" in grid.name) + [
            import_named(options["function"], f"estimators.{label}.function", self.import_from)
            for label, options in self._estimators.items()
            if "function" in options
        ]
        self._lay_out(grid)

    def _lay_out(self, grid: Grid) -> None:
        self._grid, self._jobs = grid, [self._job(cell) for cell in grid.cells]

    def _adopt(self, stored: Manifest) -> None:
        if (grid := self._grid.spelt_as(stored)) != self._grid:
            self._lay_out(grid)

    def _job(self, cell: Cell) -> CellJob:
        estimands, fitters = cell.estimands(self.estimands), {}
        if both := [name for name in self.statistics if name in (*cell.outline.truth, *cell.outline.parameters)]:
            raise SpecError(f"The design gives a truth for the statistic {both[0]!r}. List it under estimands instead.")
        estimands += tuple(dict.fromkeys(self.statistics))
        for label, options in self._estimators.items():
            try:
                fitters[label] = fitter(label, options, cell, estimands, self.level, self.import_from)
            except SpecError as error:
                raise SpecError(f"Estimator {label!r}: {error}") from None
        return CellJob(cell.name, cell, self.seed, estimands, fitters)

    @classmethod
    def _from_config(cls, config: Mapping[str, Any], settings: Mapping[str, Any], folder: Path) -> Self:
        return cls(config["design"], config["estimators"], **settings, import_from=folder)

    @classmethod
    def from_folder(cls, folder: Folder, *, import_from: Folder | None = None) -> Self:
        """The study that a run folder records. Like a config, it is code: the functions that it names are imported.

        Parameters
        ----------
        folder
            The `out` of an earlier run.
        import_from
            A further folder in which to look for the modules of "module:function" names.
        """
        return cls._from_manifest(Store(folder).manifest(cls._kind), import_from)

    @classmethod
    def _from_manifest(cls, manifest: Manifest, import_from: Folder | None = None) -> Self:
        config = manifest.config
        made = cls(
            manifest.design, config["estimators"], manifest.replicates, **config["study"], import_from=import_from
        )
        made._adopt(manifest)
        return made

    def _rebuilder(self) -> Callable[[Manifest], Self]:
        return functools.partial(self._from_manifest, import_from=self.import_from)

    @property
    def cells(self) -> pd.DataFrame:
        """A row for each cell, with the values of the keys that were given."""
        return pd.DataFrame([dict(job.cell.items) for job in self._jobs]).rename_axis("cell")

    def _defaults(self) -> dict[str, dict[str, Any]]:
        models = {label: found for label, each in self._estimators.items() if (found := constructor_defaults(each))}
        return {"design": self._grid.defaults(), "estimators": plain(models, "estimators")}

    def _manifest(self) -> Manifest:
        estimators = {label: recorded(options) for label, options in self._estimators.items()}
        statistics = {"statistics": self.statistics} if self.statistics else {}
        config = {
            "study": {"seed": self.seed, "level": self.level, "estimands": self.estimands, **statistics},
            "design": {"name": self._grid.name, **self._grid.defaults(), **plain(self._grid.axes, "design")},
            "estimators": plain(estimators, "estimators"),
        }
        values = {job.name: plain(dict(job.cell.items), "design") for job in self._jobs}
        fingerprint = digest(config | {"design": [self._grid.name, sorted(values)]})
        return Manifest(config, fingerprint, values, self.replicates, self._versions())

    def _result(self, manifest: Manifest, chunks: Sequence[Chunk]) -> StudyResult:
        result = StudyResult(manifest, chunks, replay=functools.partial(self._grid.replay, self.seed))
        result._warn_of_errors()
        return result

    def replay(self, replicate: int, cell: int | None = None, **values: object) -> pd.DataFrame:
        """One replicate's data, with its truth in `attrs["truth"]`.

        Parameters
        ----------
        replicate
            The replicate's number, from 0. It need not have been run.
        cell, **values
            The cell, by its row in `cells` or by its values, as in `replay(17, n=500)`.
        """
        return self._grid.replay(self.seed, replicate, cell, values)

    def __repr__(self) -> str:
        size = f"{len(self._jobs)} x {self.replicates:,} replicates"
        return f"Study of {', '.join(self._estimators)} on the design {self._grid.name}: {size}, seed {self.seed}"


def _names(option: str, given: Sequence[str] | None) -> list[str] | None:
    names = [given] if isinstance(given, str) else given
    if names is not None and not (isinstance(names, list | tuple) and names and all(type(n) is str for n in names)):
        raise SpecError(f'{option}={given!r} is not valid. Give a list of names, such as ["ATE", "rho1"].')
    return None if names is None else list(names)
