"""The parameters of `ClusteredRoy`: their names, their priors, and which values are possible."""

import itertools
from typing import Any

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError
from jaxcausal.priors import Beta, LogNormal, Normal, Prior
from jaxcausal_kernels.core.block import CORRELATION, POSITIVE, REAL, Range
from jaxcausal_kernels.models.clustered.layout import Layout
from jaxcausal_kernels.models.clustered.prior import Choice, Laws
from jaxcausal_kernels.priors.scalars import Truncated


def equations(design: Design) -> list[str]:
    return ["treatment", *(f"outcome{rank}" for rank in range(len(design.labels["treatment"])))]


def coefficient_names(design: Design) -> list[str]:
    return [
        f"{equation}[{column}]"
        for equation in equations(design)
        for column in design.codings["w" if equation == "treatment" else "x"].columns
    ]


def contrasts(design: Design) -> list[str]:
    """Each pair of levels, in the kernel's order."""
    return [f"{higher} - {lower}" for lower, higher in itertools.combinations(design.labels["treatment"], 2)]


def ranges(design: Design, free_rho: bool) -> dict[str, Range]:
    """The name and range of each reported parameter."""
    levels, blocks = design.labels["treatment"], equations(design)
    found = dict.fromkeys(coefficient_names(design), REAL)
    found |= {f"cut[{below}|{above}]": POSITIVE for below, above in itertools.pairwise(levels[1:])}
    if free_rho:
        found |= {f"rho{rank}": CORRELATION for rank in range(len(levels))}
    found |= {f"cluster_sd[{equation}]": POSITIVE for equation in blocks}
    return found | {f"cluster_corr[{a}, {b}]": CORRELATION for a, b in itertools.combinations(blocks, 2)}


def choice(design: Design, prior: Prior, free_rho: bool) -> Choice:
    """The kernel's prior, from laws given by name."""
    names = [name for name in ranges(design, free_rho) if not name.startswith(("cut", "cluster_corr"))]
    names += [f"gap[{level}]" for level in design.labels["treatment"][1:-1]]
    prior.check_names([*names, "gaps", "cluster_corr"])
    correlation = prior.law("cluster_corr", "correlation", Beta(2.0, 2.0))
    if not isinstance(correlation, Beta) or correlation.a != correlation.b:
        raise SpecError("The prior of 'cluster_corr' must be Beta(a, a), which stands for LKJ(a).")

    def laws(prefix: str, kind: str, default: Any) -> tuple[Any, ...]:
        return tuple(prior.law(name, kind, default) for name in names if name.startswith(prefix))

    gaps = laws("gap", "positive", prior.law("gaps", "positive", LogNormal(0.0, 1.5)))
    rho = laws("rho", "correlation", Beta(2.0, 2.0))
    sd = laws("cluster_sd", "scale", Truncated(Normal(0.0, 1.0), *POSITIVE))
    coefficients = prior.coefficients([[name] for name in coefficient_names(design)])
    return Choice(coefficients, Laws(gaps, rho, sd, correlation.a))


def check_possible(layout: Layout, values: Any) -> None:
    """Refuse named parameters that are each in range but not so together."""
    _, _, selection, sd, below = layout.blocks(values)
    if (np.diff(selection[: layout.levels - 2]) <= 0).any():
        raise SpecError(f"The cutpoints {selection[: layout.levels - 2].tolist()} must increase. Reorder them.")
    correlation = np.eye(sd.size)
    correlation[layout.below] = below
    if np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise SpecError("The values of cluster_corr are those of no correlation matrix. Move them towards 0.")
