"""The members of the selection family. `columns` counts those of the designs `w`, `x0` and `x1`.

With `common_slopes` the arms' equations differ in the intercept alone. A law of errors that is `common` gives both arms
one correlation, and the outcome then has one scale too.
"""

import dataclasses
import math
from collections.abc import Sequence

from jaxcausal_kernels.core.scalars import DegreesOfFreedom, Scale
from jaxcausal_kernels.models.selection.continuous.outcome import SIGMA, continuous
from jaxcausal_kernels.models.selection.continuous.priors import DISC, Uncorrelated
from jaxcausal_kernels.models.selection.copulas.dependence import Copula
from jaxcausal_kernels.models.selection.dependence import RHO, Elliptical
from jaxcausal_kernels.models.selection.eligibility.model import Eligibility
from jaxcausal_kernels.models.selection.limited.censored import Censored, CensoredSelection
from jaxcausal_kernels.models.selection.limited.count import CountSelection, lognormal_poisson
from jaxcausal_kernels.models.selection.mixtures.roy import RoyMixture
from jaxcausal_kernels.models.selection.mixtures.scales import MixedSelection, ScaleMixture
from jaxcausal_kernels.models.selection.model import Selection, equations
from jaxcausal_kernels.models.selection.ordinal.mixture import OrderedMixture
from jaxcausal_kernels.models.selection.ordinal.outcome import ordinal

SIGMA_FLOOR = 0.01
"""Of the outcome's sd. Without a floor a mixture's likelihood grows without bound as a component closes on few rows."""


def errors(
    student: bool = False,
    nu: float | None = None,
    rho: Sequence[float] | None = None,
    uncorrelated: bool = False,
    holdable: bool = False,
    common: bool = False,
) -> Elliptical:
    """Return normal or t errors. `nu` and `rho` are estimated unless given.

    `uncorrelated` takes the two outcomes to be so, which confines the estimated correlations to a disc. With
    `holdable`, the rows say what is fixed and at what value, and one compilation serves every choice.
    """
    fixed_nu = None if nu is None or holdable else (nu,)
    degrees = DegreesOfFreedom("nu", fixed=fixed_nu, holdable=holdable) if student else None
    if uncorrelated and rho is None:
        return Uncorrelated(DISC, degrees)
    fixed = None if rho is None or holdable else tuple(rho)
    return Elliptical(dataclasses.replace(RHO, fixed=fixed, holdable=holdable).shared(common), degrees)


NORMAL = errors()


def roy(
    columns: Sequence[int], law: Elliptical | Copula = NORMAL, common_slopes: bool = False, padded: bool = False
) -> Selection:
    """Return the switching regression."""
    (gamma, beta), common = equations(columns, padded), (law.tau if isinstance(law, Copula) else law.rho).common
    return Selection(gamma, continuous(beta, common_slopes, SIGMA.shared(common)), law)


def roy_mixture(
    columns: Sequence[int], count: int, law: Elliptical = NORMAL, common_slopes: bool = False, padded: bool = False
) -> RoyMixture:
    """Return Chib and Hamilton's mixture of `count` whole switching regressions."""
    gamma, beta = equations(columns, padded)
    # An empty component follows its prior, which in Olsen's coordinates would be a funnel.
    sigma = Scale(SIGMA.name, SIGMA.labels, response="y", limit=-math.log(SIGMA_FLOOR))
    return RoyMixture(Selection(gamma, continuous(beta, common_slopes, sigma.shared(law.rho.common)), law), count)


def censored_roy(
    columns: Sequence[int], law: Elliptical = NORMAL, common_slopes: bool = False, padded: bool = False
) -> CensoredSelection:
    """Return the switching regression whose outcome is censored at the rows' `limits`."""
    gamma, beta = equations(columns, padded)
    latent = continuous(beta, common_slopes, SIGMA.shared(law.rho.common))
    return CensoredSelection(gamma, Censored(latent.beta, latent.sigma), law)


def count_roy(
    columns: Sequence[int], law: Elliptical = NORMAL, common_slopes: bool = False, padded: bool = False
) -> CountSelection:
    """Return the switching regression of a count's log rate."""
    gamma, beta = equations(columns, padded)
    return CountSelection(gamma, lognormal_poisson(beta, common_slopes, law.rho.common), law)


def eligibility_roy(
    columns: Sequence[int], law: Elliptical = NORMAL, padded: bool = False, common_slopes: bool = False
) -> Eligibility:
    """Return the switching regression in which only the eligible may choose the treatment."""
    gamma, beta = equations(columns, padded)
    return Eligibility(gamma, continuous(beta, common_slopes, SIGMA.shared(law.rho.common)), law)


def ordered_roy(
    columns: Sequence[int],
    categories: int,
    law: Elliptical = NORMAL,
    components: int = 1,
    padded: bool = False,
    common_slopes: bool = False,
) -> Selection:
    """Return the model of an ordered outcome, whose errors are a mixture if there are several `components`."""
    gamma, beta = equations(columns, padded)
    if components > 1:
        return MixedSelection(gamma, ordinal(beta, categories, common_slopes), ScaleMixture(law, components))
    return Selection(gamma, ordinal(beta, categories, common_slopes), law)


def ordered_mixture(
    columns: Sequence[int],
    categories: int,
    law: Elliptical = NORMAL,
    components: int = 2,
    padded: bool = False,
    common_slopes: bool = False,
) -> OrderedMixture:
    """Return the mixture of whole models of an ordered outcome."""
    return OrderedMixture(ordered_roy(columns, categories, law, 1, padded, common_slopes), components)
