"""What a paper brings to `jaxcausal reproduce`: its studies, its published numbers and its figures."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxcausal.papers.verdicts import Comparison
from jaxcausal.study.config.sections import read_toml
from jaxcausal.study.reporting.finished import Figure
from jaxcausal.study.result import StudyResult
from jaxcausal.study.study import Study

_ROOT = Path(__file__).parents[2]
CONFIGS = _ROOT / "jaxcausal_configs" if (_ROOT / "jaxcausal_configs").is_dir() else _ROOT / "configs"
"""The shipped configs: where a wheel installs them, or else in the checkout."""

Runs = Mapping[str, StudyResult]
"""The finished studies of a paper, by the names of their configs."""


@dataclass(frozen=True)
class Paper:
    """One paper.

    Attributes
    ----------
    title
        Its authors, year and title.
    notes
        What a reader must know before the numbers, such as that its data are simulated. Blank lines part paragraphs.
    configs
        The names of its studies' files in `CONFIGS`, without ".toml". Each runs into a folder of that name.
    compare
        It yields each published number that the runs rebuild. It passes over cells and estimators that they lack.
    figures
        It yields the caption and the axes of each figure.
    tiny
        By config, the entries that a tiny run changes, nested as in the file. None removes an entry, or a whole config.
    capped
        The configs that never run more replicates than their file says, since each is a long analysis.
    """

    title: str
    notes: str
    configs: tuple[str, ...]
    compare: Callable[[Runs], Iterable[Comparison]]
    figures: Callable[[Runs], Iterable[tuple[str, Figure]]]
    tiny: Mapping[str, Mapping[str, Any] | None] = field(default_factory=dict)
    capped: tuple[str, ...] = ()

    def studies(self, replicates: int | None = None, tiny: bool = False) -> dict[str, Study]:
        """Each config's study, checked but not run."""
        configs = {name: read_toml(CONFIGS / f"{name}.toml") for name in self.configs}
        studies = {}
        for name, config in _changed(configs, self.tiny if tiny else {}).items():
            count = replicates
            if count is not None and name in self.capped:
                count = min(count, config["study"]["replicates"])
            studies[name] = Study._from_sections(config, CONFIGS / f"{name}.toml", count)
        return studies


def _changed(entries: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables with some entries replaced, and without those that are changed to None."""
    merged = dict(entries)
    for key, change in changes.items():
        nested = isinstance(change, Mapping) and isinstance(entries.get(key), Mapping)
        merged[key] = _changed(entries[key], change) if nested else change
    return {key: value for key, value in merged.items() if value is not None}
