"""Treatment effects under selection, by Bayesian sampling and by likelihood."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcausal.errors import DataError, FitWarning, SpecError
from jaxcausal.runtime import forks as _forks
from jaxcausal.runtime import source as _source  # noqa: F401  (it notes the time of this import)
from jaxcausal.runtime import threads as _threads

if TYPE_CHECKING:
    from jaxcausal import priors as priors
    from jaxcausal.data import datasets as datasets
    from jaxcausal.data import read_table as read_table
    from jaxcausal.models.clustered.model import ClusteredRoy as ClusteredRoy
    from jaxcausal.models.eligibility.model import EligibilityRoy as EligibilityRoy
    from jaxcausal.models.ordered.model import OrderedRoy as OrderedRoy
    from jaxcausal.models.roy.model import Roy as Roy
    from jaxcausal.models.shared.model import SharedEffect as SharedEffect
    from jaxcausal.models.strata.model import PrincipalStrata as PrincipalStrata
    from jaxcausal.models.unconfounded.model import Unconfounded as Unconfounded
    from jaxcausal.results.comparison import average_effects as average_effects
    from jaxcausal.results.comparison import compare as compare
    from jaxcausal.results.estimate import Estimate as Estimate
    from jaxcausal.results.posterior import Posterior as Posterior
    from jaxcausal.results.storage import load as load
    from jaxcausal.results.tables import side_by_side as side_by_side
    from jaxcausal.study.calibration.calibration import Calibration as Calibration
    from jaxcausal.study.calibration.result import CalibrationResult as CalibrationResult
    from jaxcausal.study.result import StudyResult as StudyResult
    from jaxcausal.study.study import Study as Study

__version__ = "0.1.0"

_threads.widen_pool()
_forks.watch()

# Each name is imported on first use, so that reading a file or asking for help does not wait for JAX.
_HOMES = {
    "Calibration": "jaxcausal.study.calibration.calibration",
    "CalibrationResult": "jaxcausal.study.calibration.result",
    "ClusteredRoy": "jaxcausal.models.clustered.model",
    "EligibilityRoy": "jaxcausal.models.eligibility.model",
    "Estimate": "jaxcausal.results.estimate",
    "OrderedRoy": "jaxcausal.models.ordered.model",
    "Posterior": "jaxcausal.results.posterior",
    "PrincipalStrata": "jaxcausal.models.strata.model",
    "Roy": "jaxcausal.models.roy.model",
    "SharedEffect": "jaxcausal.models.shared.model",
    "Unconfounded": "jaxcausal.models.unconfounded.model",
    "average_effects": "jaxcausal.results.comparison",
    "compare": "jaxcausal.results.comparison",
    "Study": "jaxcausal.study.study",
    "StudyResult": "jaxcausal.study.result",
    "datasets": "jaxcausal.data.datasets",
    "load": "jaxcausal.results.storage",
    "priors": "jaxcausal.priors",
    "read_table": "jaxcausal.data",
    "side_by_side": "jaxcausal.results.tables",
}

__all__ = ["DataError", "FitWarning", "SpecError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxcausal' has no attribute {name!r}")
    module = importlib.import_module(_HOMES[name])
    return module if module.__name__.endswith(f".{name}") else getattr(module, name)


def __dir__() -> list[str]:
    return sorted(__all__)
