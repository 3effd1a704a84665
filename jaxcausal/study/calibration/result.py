"""A calibration's ranks, and the verdict on them."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcausal.study.calibration import uniformity
from jaxcausal.study.reporting.finished import Figure, Finished
from jaxcausal.study.reporting.tables import Section
from jaxcausal.study.storage.records import DRAWS, POSTERIOR, VALUES, Ranks

if TYPE_CHECKING:
    from jaxcausal.study.calibration.plots import Plots

TAIL = VALUES // 20
_COLUMNS = ["quantity", "replicates", "failed", "mean_rank", "coverage", "p_value", "passed"]
_FIELDS = ["replicate", "quantity", "truth", *Ranks._fields]
_KEY = (
    "Under a right sampler mean_rank is 0.5 and the coverage of 90% intervals is 0.9. Each p_value tests one\n"
    "quantity's ranks; it passes at alpha over the number of quantities. Failed fits had a value that is not finite."
)


class CalibrationResult(Finished):
    """The ranks of the finished replicates. All count, whatever their status or their sampler.

    `Calibration.run` returns one, and `CalibrationResult.load` reads one from a run folder. The docstring of
    `Calibration` has an example.
    """

    _kind = "calibration"

    @property
    def alpha(self) -> float:
        """The most that the chance may be of failing a right sampler."""
        return self.manifest.config["calibration"]["alpha"]

    def _posteriors(self) -> Ranks | None:
        return self._chunks[0].fits[POSTERIOR] if self._chunks and len(self._chunks[0].numbers) else None

    def ranks(self) -> pd.DataFrame:
        """A row for each replicate and a column for each quantity: how many of the 99 draws lie below the truth.

        A rank is missing where the truth or a draw is not finite.
        """
        if (found := self._posteriors()) is None:
            return pd.DataFrame()
        ranks = pd.DataFrame(found.rank, self._chunks[0].numbers, list(self._chunks[0].estimands), "Int64")
        return ranks.mask(ranks < 0).rename_axis(index="replicate", columns="quantity")

    def replicates(self) -> pd.DataFrame:
        """A row for each quantity and replicate, with the truth, its rank, and what is known of the fit.

        `estimate` and `se` are those of the ranked draws. `set_aside` counts the prior draws that came before.
        """
        if (found := self._posteriors()) is None:
            return pd.DataFrame(columns=_FIELDS)
        chunk, ranks = self._chunks[0], self.ranks()
        parts = []
        for place, name in enumerate(chunk.estimands):
            own = [field[:, place] if field.ndim > 1 else field for field in found]
            fields = dict(zip(_FIELDS, (chunk.numbers, name, chunk.truth[:, place], *own), strict=True))
            parts.append(pd.DataFrame(fields | {"rank": ranks[name].array}))
        return pd.concat(parts, ignore_index=True)

    @functools.cached_property
    def _table(self) -> pd.DataFrame:
        rows, ranks = [], self.ranks()
        for name, column in ranks.items():
            known = column.dropna().astype(int)
            failed, p_value = len(column) - len(known), uniformity.p_value(known.to_numpy(), VALUES)
            measures = known.mean() / DRAWS, known.between(TAIL, DRAWS - TAIL).mean(), p_value
            rows.append([name, len(column), failed, *measures, not failed and p_value >= self.alpha / ranks.shape[1]])
        return pd.DataFrame(rows, columns=_COLUMNS)

    def table(self) -> pd.DataFrame:
        """A row for each quantity, with the `p_value` of its ranks' uniformity and whether it `passed`.

        A `mean_rank` above 0.5 shows a posterior that lies too low. The `coverage` of 90% intervals shows one that is
        too narrow or too wide. A quantity passes if no replicate `failed` to give it a finite value, and its p-value
        is at least `alpha` over the number of quantities.
        """
        return self._table.copy()

    @property
    def p_value(self) -> float:
        """Of all the ranks together: the least of the quantities' p-values times their number, and at most 1."""
        return float(np.minimum(self._table["p_value"].min() * len(self._table), 1))

    @property
    def passed(self) -> bool:
        """Whether every quantity passed, on the replicates finished so far."""
        return bool(len(self._table) and self._table["passed"].all())

    @property
    def set_aside(self) -> int:
        """How many prior draws gave unusable data, and were drawn again."""
        return 0 if (found := self._posteriors()) is None else int(found.set_aside.sum())

    def samplers(self) -> pd.DataFrame:
        """For each sampler that made draws, its `fits`, their `share` of all, and those `flagged` as not ok."""
        rows = []
        if (found := self._posteriors()) is not None:
            for name, count in pd.Series(found.sampler).value_counts().items():
                rows.append([name, count, count / len(found.ok), np.sum(~found.ok[found.sampler == name])])
        return pd.DataFrame(rows, columns=["sampler", "fits", "share", "flagged"])

    def problems(self) -> pd.DataFrame:
        """The `fits` that raised each status code."""
        codes = [] if (found := self._posteriors()) is None else " ".join(found.problems).split()
        return pd.Series(codes, dtype=str).value_counts().rename_axis("cause").reset_index(name="fits")

    @functools.cached_property
    def plot(self) -> "Plots":
        """`plot.ranks()` and `plot.ecdf()`."""
        from jaxcausal.study.calibration.plots import Plots

        return Plots(self.ranks(), self.table(), self.alpha)

    def _heading(self) -> str:
        config, table = self.manifest.config["calibration"], self._table
        heading = (
            f'Calibration of {config["model"]} with sampler="{config["sampler"]}" on {config["data"]["rows"]:,} rows: '
            f"{self.manifest.replicates:,} replicates, seed {self.manifest.config['study']['seed']}"
        )
        if not len(table):
            return heading
        verdict = "Passed" if self.passed else f"FAILED for {', '.join(table['quantity'][~table['passed']])}"
        return (
            f"{heading}\n{verdict}: p = {self.p_value:.2g} over {len(table)} quantities, against {self.alpha:g}. "
            f"Prior draws set aside for their data: {self.set_aside:,}."
        )

    def _sections(self, full: bool = False) -> list[Section]:
        table = self._table.round({"mean_rank": 3, "coverage": 3})
        return [
            Section("", table.assign(p_value=table["p_value"].map("{:.2g}".format)), _KEY),
            Section("Samplers", self.samplers().round(3)),
            Section("Problems by cause", self.problems()),
        ]

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        if len(self._table):
            yield "Ranks", self.plot.ranks()
            yield "Their distribution function less the uniform one", self.plot.ecdf()
