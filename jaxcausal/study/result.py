"""A study's replicates, and the tables made from them."""

import collections
import functools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcausal.errors import FitWarning, SpecError, check_choice
from jaxcausal.study.config.keys import choose_cell
from jaxcausal.study.reporting import tables
from jaxcausal.study.reporting.finished import Figure, Finished
from jaxcausal.study.reporting.metrics import COLUMNS, DESCRIPTION, description, performance
from jaxcausal.study.storage.records import FIELDS, SUMMARIES, Chunk, Fits
from jaxcausal.study.storage.store import Manifest

if TYPE_CHECKING:
    from jaxcausal.study.reporting.plots import Plots

PLOTTED_ESTIMANDS, ZIPPED_CELLS = 6, 12


Replay = Callable[[int, int | None, Mapping[str, object]], pd.DataFrame]
"""One replicate's data, from its number and the position or the values of its cell."""


class StudyResult(Finished):
    """The finished replicates of a study, which need not be all of them.

    `Study.run` returns one, and `StudyResult.load` reads one from a run folder.

    Notes
    -----
    A run folder holds `study.json` and `chunks/*.npz`, each with its `format` number and nothing pickled.

    - `study.json` has the `config`, its `fingerprint`, the `cells` by identifier, the number of `replicates`, and the
      libraries' `versions`.
    - A chunk holds some replicates of one cell. Its JSON `header` repeats the fingerprint and the versions, and names
      the `cell`, the `estimands` and the `estimators`. Its arrays are the replicates' `numbers` and their `truth`.
    - For the estimator at position 0, `0.values` holds the estimate, se, lower and upper of each replicate and
      estimand. Beside it are `0.reported`, `0.ok`, `0.problems`, `0.message`, `0.ess` and `0.draws`.

    Finished work is saved about every two seconds, and each file is written whole or not at all. A damaged chunk is set
    aside and run again. A changed config is refused. Changed libraries, or an edit to your own function, give a
    warning.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> def noise(rng, n=20):
    ...     return {"y": rng.normal(size=n)}, {"mean": 0.0}
    >>> result = jc.Study(noise, {"average": lambda frame: (frame["y"].mean(), frame["y"].sem())}, 50).run()
    >>> result.complete, len(result.table()), len(result.replicates())
    (True, 1, 50)
    """

    _kind = "study"

    def __init__(
        self, manifest: Manifest, chunks: Sequence[Chunk], damaged: Sequence[Path] = (), replay: Replay | None = None
    ) -> None:
        super().__init__(manifest, chunks, damaged)
        self.estimators, self._replay = list(manifest.config["estimators"]), replay
        self.level: float = manifest.config["study"]["level"]
        self._statistics: list[str] = manifest.config["study"].get("statistics", [])

    def _fits(self) -> Iterator[tuple[int, str, Chunk, Fits]]:
        for position, chunk in self._chunks.items():
            if len(chunk.numbers):
                yield from ((position, label, chunk, chunk.fits[label]) for label in self.estimators)

    def _groups(self, statistics: bool = False) -> Iterator[tuple[int, str, str, pd.DataFrame]]:
        """The position of each cell, each estimator and each estimand or else statistic, with the replicates' rows."""
        for position, label, chunk, fits in self._fits():
            # An estimator that never returned anything still gets a row, to count its failures.
            for entry in np.flatnonzero(fits.reported.any(axis=0)).tolist() or [0]:
                estimand, truth, values = chunk.estimands[entry], chunk.truth[:, entry], fits.values[:, entry]
                if (estimand in self._statistics) != statistics:
                    continue
                failed = ~np.isfinite(values[:, 0]) | ~(np.isfinite(truth) | statistics)
                fields = chunk.numbers, label, estimand, truth, *values.T, fits.ess, failed, fits.ok & ~failed
                rows = dict(zip(FIELDS, (*fields, fits.problems, fits.message), strict=True))
                yield position, label, estimand, pd.DataFrame(rows)

    def replicates(self) -> pd.DataFrame:
        """A row for each cell, estimator, estimand or statistic, and replicate. A fit with no estimate has `failed`."""
        parts = [
            rows.assign(**{key: [value] * len(rows) for key, value in self.cells[position].items()})
            for position, _, _, rows in (*self._groups(), *self._groups(statistics=True))
        ]
        columns = [*self.manifest.keys, *FIELDS]
        return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)

    def table(self) -> pd.DataFrame:
        """A row for each cell, estimator and estimand, with each measure and its Monte Carlo error.

        `failed` fits gave no estimate and enter no measure. `flagged` fits have an estimate but a status
        that is not ok, and do enter. Those with `no_interval` count for bias but not for coverage.

        `bias`, `median_bias`, `rmse` and `empirical_se` are the mean, median, root mean square and sd of estimate less
        truth. `model_se` is the root mean square of the standard errors. `coverage` is the share of intervals that hold
        the truth, `rejection` the share that exclude 0, and `length` their mean length. `truth` is the mean truth.
        """
        rows = [
            {**self.cells[position], "estimator": label, "estimand": estimand, **performance(fits)}
            for position, label, estimand, fits in self._groups()
        ]
        return pd.DataFrame(rows, columns=[*self.manifest.keys, *COLUMNS])

    def statistics(self) -> pd.DataFrame:
        """A row for each cell, estimator and statistic, with its mean and sd over the replicates that gave it."""
        rows = [
            {**self.cells[position], "estimator": label, "estimand": name, **description(fits)}
            for position, label, name, fits in self._groups(statistics=True)
        ]
        return pd.DataFrame(rows, columns=[*self.manifest.keys, *DESCRIPTION])

    def problems(self) -> pd.DataFrame:
        """For each cell and estimator, the fits with each cause: a status code, or the type of an exception.

        Of those `fits`, `failed` gave no estimate at all. `message` is that of the first exception.
        """
        rows = []
        for position, label, _, fits in self._fits():
            failed = ~np.isfinite(fits.values[..., SUMMARIES.index("estimate")]).any(axis=1)
            causes = collections.defaultdict(list)
            for lane, codes in enumerate(fits.problems):
                for cause in codes.split() or ["no_estimate"] * bool(failed[lane]):
                    causes[cause].append(lane)
            for cause, lanes in sorted(causes.items()):
                counts = len(lanes), int(failed[lanes].sum()), fits.message[lanes[0]]
                rows.append([*self.cells[position].values(), label, cause, *counts])
        return pd.DataFrame(rows, columns=[*self.manifest.keys, "estimator", "cause", "fits", "failed", "message"])

    def _warn_of_errors(self) -> None:
        """One warning for each estimator that raised exceptions, since they may be bugs."""
        for label in self.estimators:
            pairs = (
                zip(fits.problems, fits.message, strict=True) for _, name, _, fits in self._fits() if name == label
            )
            if errors := [f"{cause}: {message}" for pair in pairs for cause, message in pair if message]:
                text = f"The estimator {label!r} raised an error in {len(errors)} replicates, first {errors[0]}"
                warnings.warn(FitWarning(text), stacklevel=5)

    def draws(self, estimator: str, replicate: int, cell: int | None = None, **values: object) -> dict[str, np.ndarray]:
        """One replicate's draws of each estimand, as chains by draws.

        Parameters
        ----------
        estimator
            The label of an estimator that was given `keep_draws`.
        replicate
            The replicate's number, from 0.
        cell, **values
            The cell, by its position or by its values, as in `draws("bayes", 17, n=500)`.
        """
        check_choice("estimator", estimator, self.estimators)
        chunk = self._chunks.get(choose_cell(self.cells, cell, values))
        if chunk is None or replicate not in chunk.numbers:
            raise SpecError(f"Replicate {replicate} of that cell has not been run. See missing().")
        fits, lane = chunk.fits[estimator], np.searchsorted(chunk.numbers, replicate)
        if not fits.draws.size:
            raise SpecError(f"The draws of {estimator!r} were not kept. Give it keep_draws = true, in a new study.")
        return {name: fits.draws[lane, ..., i] for i, name in enumerate(chunk.estimands) if fits.reported[lane, i]}

    def replay(self, replicate: int, cell: int | None = None, **values: object) -> pd.DataFrame:
        """Return one replicate's data, as `Study.replay(replicate, cell, **values)` does.

        For a loaded folder this imports the design that the folder names.
        """
        if self._replay is None:
            from jaxcausal.study.running.grid import Grid  # it imports JAX, which reading a folder does not need

            self._replay = functools.partial(Grid.recorded(self.manifest).replay, self.manifest.config["study"]["seed"])
        return self._replay(replicate, cell, values)

    @functools.cached_property
    def plot(self) -> "Plots":
        """`plot.estimates()`, `plot.coverage()` and `plot.zip()`."""
        from jaxcausal.study.reporting.plots import Plots

        return Plots(list(self._groups()), self.cells, self.estimators, self.level)

    def _heading(self) -> str:
        config, cells = self.manifest.config, len(self.cells)
        return (
            f"Design {config['design']['name']}: {cells} cell{'s' * (cells > 1)} of {self.manifest.replicates:,} "
            f"replicates, seed {config['study']['seed']}, {100 * self.level:g}% intervals"
        )

    def _sections(self, full: bool = False) -> list[tables.Section]:
        table = self.table()
        sections = [tables.Section("", tables.measures(table, self.manifest.keys), tables.KEY)]
        if full:
            sections.append(tables.Section("Further measures", tables.measures(table, self.manifest.keys, True)))
        problems = self.problems()
        problems = problems if problems["message"].any() else problems.drop(columns="message")
        statistics = tables.Section("Statistics", tables.described(self.statistics()))
        return [*sections, statistics, tables.Section("Problems by cause", problems)]

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        estimands = list(dict.fromkeys(self.table()["estimand"]))[:PLOTTED_ESTIMANDS]
        for estimand in estimands:
            yield f"Estimates of {estimand} by cell", self.plot.estimates(estimand)
            yield f"Coverage of {estimand} by cell", self.plot.coverage(estimand)
            if estimand == estimands[0] and len(self.cells) <= ZIPPED_CELLS:
                yield f"Zip plot of the intervals for {estimand}", self.plot.zip(estimand)
