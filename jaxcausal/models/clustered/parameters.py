"""The parameters of `ClusteredRoy`: their names, their priors, and which values are possible."""

import itertools

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError
from jaxcausal.priors import Beta, Prior
from jaxcausal_kernels.core.block import Labels
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.models.clustered.covariance import LKJ, below
from jaxcausal_kernels.models.clustered.model import Clustered


def equations(design: Design) -> list[str]:
    return ["treatment", *(f"outcome{rank}" for rank in range(len(design.labels["treatment"])))]


def contrasts(design: Design) -> list[str]:
    """Each pair of levels, in the kernel's order."""
    return [f"{higher} - {lower}" for lower, higher in itertools.combinations(design.labels["treatment"], 2)]


def choice(kernel: Clustered, labels: Labels, prior: Prior) -> Choice:
    """The kernel's prior, from laws given by name."""
    laws = prior.choice(kernel, labels, ["gaps", "cluster_corr"])
    prior.law("gaps", "positive")  # A law of the wrong kind is refused even where two levels leave no gap.
    correlation, default = prior.law("cluster_corr", "correlation", Beta(2.0, 2.0)), laws["root"]
    if not isinstance(correlation, Beta) or correlation.a != correlation.b:
        raise SpecError("The prior of 'cluster_corr' must be Beta(a, a), which stands for LKJ(a).")
    assert isinstance(default, LKJ)
    return laws | {"root": LKJ(default.sd, correlation.a)}


def check_possible(kernel: Clustered, values: np.ndarray) -> None:
    """Refuse named parameters that are each in range but not so together."""
    cuts, size = values[kernel.positions("gaps")], kernel.root.dimension
    if (np.diff(cuts) <= 0).any():
        raise SpecError(f"The cutpoints {cuts.tolist()} must increase. Reorder them.")
    correlation = np.eye(size)
    correlation[below(size)] = values[kernel.positions("root")[size:]]
    if np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise SpecError("The values of cluster_corr are those of no correlation matrix. Move them towards 0.")
