"""The model classes by the names that `jaxcausal` exports. Listing them imports none."""

from typing import Any

import jaxcausal
from jaxcausal.errors import check_choice


def model_names() -> list[str]:
    homes = jaxcausal._HOMES.items()
    return [name for name, home in homes if home.startswith("jaxcausal.models.") and name[0].isupper()]


def model_class(name: str) -> Any:
    check_choice("model", name, model_names())
    return getattr(jaxcausal, name)
