"""The parameters of `ClusteredRoy`: their names, their priors, and which values are possible."""

import itertools
from collections.abc import Iterable

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError
from jaxcausal.priors import Beta, Prior, Wishart
from jaxcausal.priors.training import Laws, matched
from jaxcausal_kernels.core.block import POSITIVE, Labels
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.models.clustered.covariance import LKJ, WishartPrecision, below
from jaxcausal_kernels.models.clustered.model import Clustered, Probits

PRECISION = "cluster_precision"


def equations(design: Design) -> list[str]:
    return ["treatment", *(f"outcome{rank}" for rank in range(len(design.labels["treatment"])))]


def contrasts(design: Design) -> list[str]:
    """Each pair of levels, in the kernel's order."""
    return [f"{higher} - {lower}" for lower, higher in itertools.combinations(design.labels["treatment"], 2)]


def _of_clusters(names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith("cluster_")]


def choice(kernel: Probits, labels: Labels, prior: Prior) -> Choice:
    """The kernel's prior, from laws given by name."""
    # A law of the wrong kind is refused even where the model leaves it nothing to describe.
    prior.law("gaps", "positive")
    prior.law("rhos", "correlation")
    if not isinstance(kernel, Clustered):
        # It leaves the cluster effects' laws unused, so that both models can be given one prior.
        return prior.choice(kernel, labels, ["gaps", "rhos", *_of_clusters(prior.parameters)])
    laws = prior.choice(kernel, labels, ["gaps", "rhos", "cluster_corr", PRECISION])
    if wishart := prior.law(PRECISION, "precision"):
        if others := [name for name in _of_clusters(prior.parameters) if name != PRECISION]:
            raise SpecError(f"The prior of {PRECISION!r} settles that of {others[0]!r}. Give only one of them.")
        return laws | {"root": _precision_law(wishart, kernel.root.dimension)}
    correlation, default = prior.law("cluster_corr", "correlation", Beta(2.0, 2.0)), laws["root"]
    if not isinstance(correlation, Beta) or correlation.a != correlation.b:
        raise SpecError("The prior of 'cluster_corr' must be Beta(a, a), which stands for LKJ(a).")
    assert isinstance(default, LKJ)
    return laws | {"root": LKJ(default.sd, correlation.a)}


def _precision_law(wishart: Wishart, size: int) -> WishartPrecision:
    scale = np.asarray(wishart.scale)
    if wishart.df <= size - 1 or scale.shape not in ((), (size, size)):
        raise SpecError(
            f"With {size - 1} treatment levels each cluster has {size} effects. Give {PRECISION!r} a Wishart with df "
            f"above {size - 1}, whose scale is a number or a matrix of order {size}."
        )
    return WishartPrecision(
        wishart.df, np.linalg.cholesky(np.linalg.inv(scale if scale.ndim else scale * np.eye(size)))
    )


def _correlations(entries: np.ndarray, size: int) -> np.ndarray:
    """The matrices whose entries below the diagonal lie along the last axis."""
    matrices, (rows, columns) = np.tile(np.eye(size), (*entries.shape[:-1], 1, 1)), below(size)
    matrices[..., rows, columns] = matrices[..., columns, rows] = entries
    return matrices


def trained_laws(
    kernel: Probits, design: Design, prior: Prior, draws: np.ndarray, laws: Laws, inflation: float
) -> Laws:
    """Add the gaps' laws to a training sample's. If its own prior was a Wishart, so is the new one."""
    gaps = np.diff(draws[:, kernel.positions("gaps")], prepend=0)
    inner = zip(design.labels["treatment"][1:-1], gaps.T, strict=True)
    laws = laws | {f"gap[{level}]": matched(gap, POSITIVE, inflation) for level, gap in inner}
    if not isinstance(kernel, Clustered) or PRECISION not in prior.parameters:
        return laws
    size = kernel.root.dimension
    sd, entries = np.split(draws[:, kernel.positions("root")], [size], axis=1)
    precision = np.linalg.inv(_correlations(entries, size) * sd[:, None] * sd[..., None])
    # An entry of a Wishart's diagonal has a variance of 2 / df times its squared mean.
    diagonal = np.diagonal(precision, axis1=1, axis2=2)
    df = max(2 / np.mean(inflation * diagonal.var(axis=0) / diagonal.mean(axis=0) ** 2), size + 1)
    others = {name: law for name, law in laws.items() if name not in _of_clusters(laws)}
    return others | {PRECISION: Wishart(df, (precision.mean(axis=0) / df).tolist())}


def check_uncorrelated(rho: np.ndarray) -> None:
    """Refuse correlations that uncorrelated outcomes cannot have."""
    if rho @ rho >= 1:
        raise SpecError(
            f"The correlations {rho.tolist()} are impossible under zero_covariance, which needs their squares to sum "
            "to less than 1. Give smaller ones."
        )


def check_possible(kernel: Probits, values: np.ndarray) -> None:
    """Refuse named parameters that are each in range but not so together."""
    cuts = values[kernel.positions("gaps")]
    if (np.diff(cuts) <= 0).any():
        raise SpecError(f"The cutpoints {cuts.tolist()} must increase. Reorder them.")
    if kernel.uncorrelated:
        check_uncorrelated(values[kernel.positions("rho")])
    if isinstance(kernel, Clustered):
        size = kernel.root.dimension
        if np.linalg.eigvalsh(_correlations(values[kernel.positions("root")[size:]], size))[0] < -1e-8:
            raise SpecError("The values of cluster_corr are those of no correlation matrix. Move them towards 0.")
