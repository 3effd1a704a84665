"""What the results of a study and of a calibration share: loading, what is missing, and the reports."""

import collections
import html
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from jaxcausal.study.config.keys import frozen
from jaxcausal.study.reporting.tables import Section, csv
from jaxcausal.study.storage.records import Chunk, join
from jaxcausal.study.storage.store import Folder, Manifest, Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Figure: TypeAlias = "Axes | np.ndarray"
"""The axes of one plot, or an array of them."""


class Finished(ABC):
    """The finished replicates of a run, which need not be all of them."""

    _kind: ClassVar[str]

    def __init__(self, manifest: Manifest, chunks: Sequence[Chunk], damaged: Sequence[Path] = ()) -> None:
        self.manifest, self.damaged = manifest, list(damaged)
        self.cells = [{key: frozen(value) for key, value in cell.items()} for cell in manifest.cells.values()]
        parts = collections.defaultdict(list)
        for chunk in chunks:
            parts[chunk.cell].append(chunk)
        joined = {position: join(parts[name]) for position, name in enumerate(manifest.cells) if name in parts}
        self._chunks = {place: chunk.select(chunk.numbers < manifest.replicates) for place, chunk in joined.items()}

    @classmethod
    def load(cls, folder: Folder) -> Self:
        """Read a run `folder`, finished or not. This imports nothing that it names and evaluates no formula."""
        store = Store(folder)
        manifest = store.manifest(cls._kind)
        return cls(manifest, list(store.chunks(manifest)), store.damaged)

    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The main table."""

    @abstractmethod
    def _heading(self) -> str:
        """What was run, in a line or two."""

    @abstractmethod
    def _sections(self, full: bool = False) -> list[Section]:
        """The tables as people read them; a page has room for the `full` set. Empty ones are not shown."""

    @abstractmethod
    def _figures(self) -> Iterator[tuple[str, Figure]]:
        """The title and the axes of each plot on a page."""

    def missing(self) -> pd.DataFrame:
        """The cells that lack replicates, with how many and the first of their numbers."""
        rows = []
        for position, values in enumerate(self.cells):
            done = self._chunks[position].numbers if position in self._chunks else np.arange(0)
            if len(left := np.setdiff1d(np.arange(self.manifest.replicates), done)):
                rows.append([*values.values(), len(done), len(left), _spans(left)])
        return pd.DataFrame(rows, columns=[*self.manifest.keys, "finished", "unfinished", "numbers"])

    @property
    def complete(self) -> bool:
        """Whether every replicate has been run."""
        return self.missing().empty

    def shortfall(self) -> str:
        """What the results lack, in words, or nothing if they are complete."""
        lines = [f"{path} is damaged and was left out." for path in self.damaged]
        if len(missing := self.missing()):
            total = len(self.cells) * self.manifest.replicates
            lines.append(f"Incomplete: {missing['unfinished'].sum():,} of {total:,} replicates are missing.")
            lines += [
                missing.to_string(index=False),
                f"Run the {self._kind} again, with the same folder, to finish it.",
            ]
        return "\n".join(lines)

    def to_csv(self) -> str:
        """The table as CSV in which a spreadsheet takes no label for a formula or a number."""
        return csv(self.table())

    def to_text(self) -> str:
        """The heading and the tables, as a terminal shows them."""
        return "\n\n".join([self._heading(), *(each.text() for each in self._sections() if len(each.table))])

    def report(self, path: Folder | None = None) -> str:
        """An HTML page with tables and plots that needs no other file, also written to `path` if one is given."""
        from jaxcausal.results.page import Page  # Matplotlib is slow to import

        page = Page("Simulation study" if self._kind == "study" else "Simulation-based calibration")
        page.paragraph(self._heading())
        if lacking := self.shortfall():
            page.paragraph(lacking, alert=True)
        for section in self._sections(full=True):
            if len(section.table):
                section.add_to(page)
        for title, axes in self._figures():
            page.section(title)
            page.figure(axes, title)
        page.section("Config and versions")
        record = {**self.manifest.config, "versions": self.manifest.versions}
        entries = ((f"{section}.{key}", value) for section, part in record.items() for key, value in part.items())
        page.paragraph("\n".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in entries))
        return page.render(path)

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [self.to_text(), self.shortfall()]))

    def _repr_html_(self) -> str:
        tables = "".join(each.html() for each in self._sections() if len(each.table))
        return f"<p>{html.escape(self._heading())}</p>{tables}<pre>{html.escape(self.shortfall())}</pre>"


def _spans(numbers: np.ndarray, most: int = 4) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1)[:most] + 1)
    shown = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:most]]
    return ", ".join(shown + ["..."] * (len(runs) > most))
