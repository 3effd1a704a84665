"""Opening a config file or a run folder that may be a study's or a calibration's."""

from typing import TYPE_CHECKING

from jaxcausal.study.calibration.result import CalibrationResult
from jaxcausal.study.config.sections import kind_of, read_toml
from jaxcausal.study.result import StudyResult
from jaxcausal.study.storage.store import Folder, Store

if TYPE_CHECKING:
    from jaxcausal.study.calibration.calibration import Calibration
    from jaxcausal.study.study import Study


def from_toml(path: Folder, replicates: int | None = None) -> "Study | Calibration":
    """What the config describes."""
    from jaxcausal.study.calibration.calibration import Calibration  # these import JAX, which `load` does not need
    from jaxcausal.study.study import Study

    if kind_of(read_toml(path)) == "calibration":
        return Calibration.from_toml(path, replicates=replicates)
    return Study.from_toml(path, replicates=replicates)


def load(folder: Folder) -> StudyResult | CalibrationResult:
    """What the folder holds."""
    calibrating = Store(folder).manifest().kind == "calibration"
    return CalibrationResult.load(folder) if calibrating else StudyResult.load(folder)
