"""A study's replicates, and the tables made from them."""

import collections
import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcausal.errors import FitWarning, SpecError, check_choice, suggestion
from jaxcausal.study.reporting import tables
from jaxcausal.study.reporting.finished import Finished
from jaxcausal.study.reporting.metrics import COLUMNS, performance
from jaxcausal.study.storage.records import FIELDS, SUMMARIES, Chunk, Fits
from jaxcausal.study.storage.store import Manifest

if TYPE_CHECKING:
    from jaxcausal.study.reporting.plots import Plots
    from jaxcausal.study.study import Study

PLOTTED_ESTIMANDS, ZIPPED_CELLS = 6, 12


def choose_cell(cells: Sequence[Mapping[str, Any]], cell: int | None, values: Mapping[str, Any]) -> int:
    """The position of the one cell that has that position or those values."""
    if cell is not None:
        check_choice("cell", cell, range(len(cells)))
    found = list(range(len(cells))) if cell is None else [cell]
    for key, value in values.items():
        if key not in cells[0]:
            raise SpecError(f"The study's cells have no key {key!r}. {suggestion(key, cells[0])}")
        check_choice(key, value, dict.fromkeys(cells[position][key] for position in found))
        found = [position for position in found if cells[position][key] == value]
    if len(found) > 1:
        open_keys = [key for key in cells[0] if len({cells[position][key] for position in found}) > 1]
        raise SpecError(f"{len(found)} cells match. Give a value for {', '.join(open_keys)}, or a number as cell=.")
    return found[0]


class StudyResult(Finished):
    """The finished replicates of a study, which need not be all of them."""

    _kind = "study"

    def __init__(
        self, manifest: Manifest, chunks: Sequence[Chunk], damaged: Sequence[Path] = (), study: "Study | None" = None
    ) -> None:
        super().__init__(manifest, chunks, damaged)
        self.estimators, self._study = list(manifest.config["estimators"]), study
        self.level: float = manifest.config["study"]["level"]

    def _fits(self) -> Iterator[tuple[int, str, Chunk, Fits]]:
        for position, chunk in self._chunks.items():
            if len(chunk.numbers):
                yield from ((position, label, chunk, chunk.fits[label]) for label in self.estimators)

    def _groups(self) -> Iterator[tuple[int, str, str, pd.DataFrame]]:
        """The position of each cell, each estimator and each estimand, with the replicates' rows."""
        for position, label, chunk, fits in self._fits():
            # An estimator that never returned anything still gets a row, to count its failures.
            for entry in np.flatnonzero(fits.reported.any(axis=0)).tolist() or [0]:
                estimand, truth, values = chunk.estimands[entry], chunk.truth[:, entry], fits.values[:, entry]
                failed = ~np.isfinite(values[:, 0]) | ~np.isfinite(truth)
                fields = chunk.numbers, label, estimand, truth, *values.T, fits.ess, failed, fits.ok & ~failed
                rows = dict(zip(FIELDS, (*fields, fits.problems, fits.message), strict=True))
                yield position, label, estimand, pd.DataFrame(rows)

    def replicates(self) -> pd.DataFrame:
        """A row for each cell, estimator, estimand and replicate. A fit that gave no estimate has `failed`."""
        parts = [
            rows.assign(**{key: [value] * len(rows) for key, value in self.cells[position].items()})
            for position, _, _, rows in self._groups()
        ]
        columns = [*self.manifest.keys, *FIELDS]
        return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)

    def table(self) -> pd.DataFrame:
        """A row for each cell, estimator and estimand, with each measure and its Monte Carlo error.

        `failed` fits gave no estimate and enter no measure. `flagged` fits have an estimate but a status
        that is not ok, and do enter. Those with `no_interval` count for bias but not for coverage.
        """
        rows = [
            {**self.cells[position], "estimator": label, "estimand": estimand, **performance(fits)}
            for position, label, estimand, fits in self._groups()
        ]
        return pd.DataFrame(rows, columns=[*self.manifest.keys, *COLUMNS])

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

    def draws(self, estimator: str, replicate: int, cell: int | None = None, **values: Any) -> dict[str, np.ndarray]:
        """One replicate's draws of each estimand, as chains by draws. The estimator needs `keep_draws`."""
        check_choice("estimator", estimator, self.estimators)
        chunk = self._chunks.get(choose_cell(self.cells, cell, values))
        if chunk is None or replicate not in chunk.numbers:
            raise SpecError(f"Replicate {replicate} of that cell has not been run. See missing().")
        fits, lane = chunk.fits[estimator], np.searchsorted(chunk.numbers, replicate)
        if not fits.draws.size:
            raise SpecError(f"The draws of {estimator!r} were not kept. Give it keep_draws = true, in a new study.")
        return {name: fits.draws[lane, ..., i] for i, name in enumerate(chunk.estimands) if fits.reported[lane, i]}

    def replay(self, replicate: int, cell: int | None = None, **values: Any) -> pd.DataFrame:
        """One replicate's data, as `Study.replay` gives them. For a loaded folder this imports what it names."""
        from jaxcausal.study.study import Study

        self._study = self._study or Study._from_manifest(self.manifest)
        return self._study.replay(replicate, cell, **values)

    @functools.cached_property
    def plot(self) -> "Plots":
        """`plot.estimates()`, `plot.coverage()` and `plot.zip()`."""
        from jaxcausal.study.reporting.plots import Plots

        return Plots(self)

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
        return [*sections, tables.Section("Problems by cause", problems)]

    def _figures(self) -> Iterator[tuple[str, Any]]:
        estimands = list(dict.fromkeys(self.table()["estimand"]))[:PLOTTED_ESTIMANDS]
        for estimand in estimands:
            yield f"Estimates of {estimand} by cell", self.plot.estimates(estimand)
            yield f"Coverage of {estimand} by cell", self.plot.coverage(estimand)
            if estimand == estimands[0] and len(self.cells) <= ZIPPED_CELLS:
                yield f"Zip plot of the intervals for {estimand}", self.plot.zip(estimand)
