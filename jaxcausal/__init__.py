"""Treatment effects under selection, by Bayesian sampling and by likelihood."""

import importlib
from typing import TYPE_CHECKING

from jaxcausal.errors import DataError as DataError
from jaxcausal.errors import FitWarning as FitWarning
from jaxcausal.errors import SpecError as SpecError
from jaxcausal.models.catalogue import HOMES as _MODELS
from jaxcausal.models.catalogue import WITHOUT_LIKELIHOOD as _WITHOUT_LIKELIHOOD
from jaxcausal.runtime import forks as _forks
from jaxcausal.runtime import source as _source  # noqa: F401  (it notes the time of this import)
from jaxcausal.runtime import threads as _threads
from jaxcausal.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxcausal import kernels as kernels
    from jaxcausal import priors as priors
    from jaxcausal.data import datasets as datasets
    from jaxcausal.data import read_table as read_table
    from jaxcausal.models.clustered.model import ClusteredRoy as ClusteredRoy
    from jaxcausal.models.clustered.model import ClusteredRoyEstimate as ClusteredRoyEstimate
    from jaxcausal.models.clustered.model import ClusteredRoyPosterior as ClusteredRoyPosterior
    from jaxcausal.models.custom import CustomModel as CustomModel
    from jaxcausal.models.eligibility.model import EligibilityRoy as EligibilityRoy
    from jaxcausal.models.eligibility.model import EligibilityRoyEstimate as EligibilityRoyEstimate
    from jaxcausal.models.eligibility.model import EligibilityRoyPosterior as EligibilityRoyPosterior
    from jaxcausal.models.heckman.model import Heckman as Heckman
    from jaxcausal.models.heckman.model import HeckmanEstimate as HeckmanEstimate
    from jaxcausal.models.heckman.model import HeckmanPosterior as HeckmanPosterior
    from jaxcausal.models.limited.censored import CensoredRoy as CensoredRoy
    from jaxcausal.models.limited.censored import CensoredRoyEstimate as CensoredRoyEstimate
    from jaxcausal.models.limited.censored import CensoredRoyPosterior as CensoredRoyPosterior
    from jaxcausal.models.limited.count import CountRoy as CountRoy
    from jaxcausal.models.limited.count import CountRoyEstimate as CountRoyEstimate
    from jaxcausal.models.limited.count import CountRoyPosterior as CountRoyPosterior
    from jaxcausal.models.loading import load as load
    from jaxcausal.models.local_iv.model import LocalIV as LocalIV
    from jaxcausal.models.local_iv.model import LocalIVEstimate as LocalIVEstimate
    from jaxcausal.models.ordered.model import OrderedRoy as OrderedRoy
    from jaxcausal.models.ordered.model import OrderedRoyEstimate as OrderedRoyEstimate
    from jaxcausal.models.ordered.model import OrderedRoyPosterior as OrderedRoyPosterior
    from jaxcausal.models.roy.model import Roy as Roy
    from jaxcausal.models.roy.model import RoyEstimate as RoyEstimate
    from jaxcausal.models.roy.model import RoyPosterior as RoyPosterior
    from jaxcausal.models.shared.model import SharedEffect as SharedEffect
    from jaxcausal.models.shared.model import SharedEffectEstimate as SharedEffectEstimate
    from jaxcausal.models.shared.model import SharedEffectPosterior as SharedEffectPosterior
    from jaxcausal.models.strata.model import PrincipalStrata as PrincipalStrata
    from jaxcausal.models.strata.model import PrincipalStrataEstimate as PrincipalStrataEstimate
    from jaxcausal.models.strata.model import PrincipalStrataPosterior as PrincipalStrataPosterior
    from jaxcausal.models.unconfounded.model import Unconfounded as Unconfounded
    from jaxcausal.models.unconfounded.model import UnconfoundedEstimate as UnconfoundedEstimate
    from jaxcausal.models.unconfounded.model import UnconfoundedPosterior as UnconfoundedPosterior
    from jaxcausal.results.comparison import average_effects as average_effects
    from jaxcausal.results.comparison import compare as compare
    from jaxcausal.results.fits import Estimate as Estimate
    from jaxcausal.results.fits import Posterior as Posterior
    from jaxcausal.results.tables import side_by_side as side_by_side
    from jaxcausal.study.calibration.calibration import Calibration as Calibration
    from jaxcausal.study.calibration.result import CalibrationResult as CalibrationResult
    from jaxcausal.study.result import StudyResult as StudyResult
    from jaxcausal.study.study import Study as Study


_threads.widen_pool()
_forks.watch()

# Each name is imported on first use, so that reading a file or asking for help does not wait for JAX.
_HOMES = {
    **{name + kind: home for name, home in _MODELS.items() for kind in ("", "Estimate")},
    **{f"{name}Posterior": home for name, home in _MODELS.items() if name not in _WITHOUT_LIKELIHOOD},
    "kernels": "jaxcausal.kernels",
    "Calibration": "jaxcausal.study.calibration.calibration",
    "CalibrationResult": "jaxcausal.study.calibration.result",
    "CustomModel": "jaxcausal.models.custom",
    "Estimate": "jaxcausal.results.fits",
    "Posterior": "jaxcausal.results.fits",
    "average_effects": "jaxcausal.results.comparison",
    "compare": "jaxcausal.results.comparison",
    "Study": "jaxcausal.study.study",
    "StudyResult": "jaxcausal.study.result",
    "datasets": "jaxcausal.data.datasets",
    "load": "jaxcausal.models.loading",
    "priors": "jaxcausal.priors",
    "read_table": "jaxcausal.data",
    "side_by_side": "jaxcausal.results.tables",
}

__all__ = ["DataError", "FitWarning", "SpecError", *_HOMES]


# A type checker would take this function to provide every name, misspelt ones included.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxcausal' has no attribute {name!r}")
        module = importlib.import_module(_HOMES[name])
        return module if module.__name__.endswith(f".{name}") else vars(module)[name]


def __dir__() -> list[str]:
    return sorted(__all__)
