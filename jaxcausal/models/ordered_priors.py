"""Li and Tobias's prior for `OrderedRoy`. `jaxcausal.priors` exports these names."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxcausal.errors import check_number
from jaxcausal_kernels.priors.scalars import Normal

if TYPE_CHECKING:
    from jaxcausal.priors import Prior

COEFFICIENTS, COVARIANCE = "rescaled_coefficients", "rescaled_covariance"


@dataclass(frozen=True)
class InverseWishart:
    """For `"rescaled_covariance"`: the inverse Wishart law of the covariance of (u, e_0, e_1), given Var u = 1.

    Its scale matrix is `scale` times the identity, with `scale * correlation` between the two outcomes.
    """

    df: float
    scale: float
    correlation: float = 0.0

    def __post_init__(self) -> None:
        check_number("df", self.df, 2)
        check_number("scale", self.scale, 0)
        check_number("correlation", self.correlation, -1, 1)


def li_tobias(*, variance: float = 1000.0, df: float = 6.0, scale: float = 6.0, correlation: float = 0.0) -> "Prior":
    """The prior of Li and Tobias, for `OrderedRoy` with three or more categories.

    It is stated after dividing each arm's equation by its top cutpoint. There every coefficient is
    N(0, `variance`) in the user's units, the inner cutpoints are uniform, and the errors' covariance has the law
    `InverseWishart(df, scale, correlation)`. The defaults reproduce the paper's results. They are informative:
    they shrink rho0 and rho1 noticeably even with 5,000 rows, which `scale=1` all but avoids.
    """
    from jaxcausal.priors import Prior  # which imports this module

    coefficients = Normal(0.0, math.sqrt(check_number("variance", variance, 0)))
    return Prior({COEFFICIENTS: coefficients, COVARIANCE: InverseWishart(df, scale, correlation)})
