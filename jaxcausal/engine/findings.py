"""The status codes that are found on the host, from a design and one vector of parameters."""

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.data.extremes import extreme_values
from jaxcausal.engine.spec import Spec

FEW_CLUSTERS = 20


def host_findings(model: Spec, design: Design, parameters: np.ndarray) -> dict[str, str]:
    """Every code that no kernel raises, with the facts that open its message.

    `parameters` is an estimate or a posterior mean. If it is not finite, only the data are judged.
    """
    found = dict(model.findings(design, parameters)) if np.isfinite(parameters).all() else {}
    if "level_guessed" in design.details:
        found["level_guessed"] = design.details["level_guessed"]
    if extremes := extreme_values(design):
        found["extreme_value"] = " ".join(extremes)
    if (clusters := design.n_clusters) < FEW_CLUSTERS:
        found["few_clusters"] = f"There are {clusters} clusters."
    if design.n_dropped:
        gaps = ", ".join(f"{name}: {count}" for name, count in design.dropped.items())
        found["rows_dropped"] = f"{design.n_dropped} of {design.n_obs + design.n_dropped} rows have gaps ({gaps})."
    return found
