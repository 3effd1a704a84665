"""The model classes by the names that `jaxcausal` exports. Listing them imports none."""

import importlib
from typing import TYPE_CHECKING

from jaxcausal.errors import check_choice

if TYPE_CHECKING:
    from jaxcausal.models.common.base import Model

HOMES = {
    "CensoredRoy": "jaxcausal.models.limited.censored",
    "ClusteredRoy": "jaxcausal.models.clustered.model",
    "CountRoy": "jaxcausal.models.limited.count",
    "EligibilityRoy": "jaxcausal.models.eligibility.model",
    "Heckman": "jaxcausal.models.heckman.model",
    "LocalIV": "jaxcausal.models.local_iv.model",
    "OrderedRoy": "jaxcausal.models.ordered.model",
    "PrincipalStrata": "jaxcausal.models.strata.model",
    "Roy": "jaxcausal.models.roy.model",
    "SharedEffect": "jaxcausal.models.shared.model",
    "Unconfounded": "jaxcausal.models.unconfounded.model",
}
WITHOUT_LIKELIHOOD = ("LocalIV",)
"""These have no prior and no posterior."""


def model_names() -> list[str]:
    return list(HOMES)


def model_class(name: str) -> "type[Model]":
    check_choice("model", name, HOMES)
    return vars(importlib.import_module(HOMES[name]))[name]
