"""The priors of the papers that the models come from."""

import math

from jaxcausal.errors import check_choice, check_number
from jaxcausal.priors.prior import InverseWishart, Prior, Wishart
from jaxcausal_kernels.priors.scalars import InverseGammaVariance, LogNormal, Normal

COEFFICIENTS, COVARIANCE = "rescaled_coefficients", "rescaled_covariance"
"""The names in Li and Tobias's prior."""


def chib_jacobi(model: str = "PrincipalStrata") -> Prior:
    """Return the prior of Chib and Jacobi's (2008) simulations. `model` is "PrincipalStrata" or "EligibilityRoy".

    Coefficients have sd 5 in the user's units. Each squared scale is an inverse gamma of mean 2.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> jc.priors.chib_jacobi().parameters["coefficients"]
    Normal(mean=0.0, sd=5.0)
    """
    check_choice("model", model, ["PrincipalStrata", "EligibilityRoy"])
    if model == "PrincipalStrata":
        return Prior({"coefficients": Normal(0, 5), "sigmas": InverseGammaVariance(19 / 9, 20 / 9)})
    laws = {"covariance": Normal(0, 4), "residual": InverseGammaVariance(2.2, 2.4)}
    return Prior({"coefficients": Normal(0, 5)} | {f"{name}{arm}": laws[name] for name in laws for arm in (0, 1)})


_WIDE, _UNIT, _NEAR_ONE = Normal(0, 10), Normal(0, 1), Normal(1, 2)
_PRECISION = Wishart(6, 1)


def chib_hamilton(
    model: str = "Roy",
    *,
    coefficients: Normal = _WIDE,
    covariance: Normal = _UNIT,
    variance: Normal = _NEAR_ONE,
    cluster_precision: Wishart = _PRECISION,
    zero_covariance: bool = True,
) -> Prior:
    """Return the form of prior in Chib and Hamilton (2000), in the user's units.

    Each coefficient, each covariance rho_d sigma_d and each variance sigma_d^2 is normal, truncated
    jointly to a valid covariance matrix. The paper gives no numbers; these suit an outcome of unit scale.

    Parameters
    ----------
    model
        "Roy" or "ClusteredRoy". In the latter every variance is 1, and the log of each gap between two cutpoints
        is standard normal.
    coefficients, covariance, variance
        The normal law of each parameter of that kind.
    cluster_precision
        The law of the inverse of the cluster effects' covariance. The default suits up to five treatment levels.
    zero_covariance
        Whether the potential outcomes are uncorrelated, as the paper assumes.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> jc.priors.chib_hamilton(coefficients=jc.priors.Normal(0, 2)).parameters["coefficients"]
    Normal(mean=0.0, sd=2.0)
    """
    check_choice("model", model, ["Roy", "ClusteredRoy"])
    if model == "ClusteredRoy":
        own = {"rhos": covariance, "gaps": LogNormal(0, 1), "cluster_precision": cluster_precision}
        return Prior({"coefficients": coefficients, **own}, zero_covariance)
    laws = {
        "covariance0": covariance,
        "covariance1": covariance,
        "variance0": variance,
        "variance1": variance,
    }
    return Prior({"coefficients": coefficients, **laws}, zero_covariance)


def chib_greenberg() -> Prior:
    """Return the prior of Chib and Greenberg's (2010) simulation, for `Unconfounded`, in the user's units.

    It smooths so hard that it biases the effect on their own design. The paper gives no law for sigma.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> sorted(jc.priors.chib_greenberg().parameters)
    ['bends', 'coefficients', 'ends', 'sigma0', 'sigma1']
    """
    sigma = InverseGammaVariance(2.04, 1.04)
    smoothing = {"ends": InverseGammaVariance(6, 100), "bends": InverseGammaVariance(2.25, 0.625)}
    return Prior({"coefficients": Normal(0, 10**0.5), "sigma0": sigma, "sigma1": sigma, **smoothing})


def li_tobias(*, variance: float = 1000.0, df: float = 6.0, scale: float = 6.0, correlation: float = 0.0) -> Prior:
    """Return the prior of Li and Tobias, for `OrderedRoy` with three or more categories.

    It is stated after dividing each arm's equation by its top cutpoint. There every coefficient is
    N(0, `variance`) in the user's units, the inner cutpoints are uniform, and the errors' covariance has the law
    `InverseWishart(df, scale, correlation)`. The defaults reproduce the paper's results. They are informative:
    they shrink rho0 and rho1 noticeably even with 5,000 rows, which `scale=1` all but avoids.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> jc.priors.li_tobias(variance=100).parameters["rescaled_coefficients"]
    Normal(mean=0.0, sd=10.0)
    """
    coefficients = Normal(0.0, math.sqrt(check_number("variance", variance, 0)))
    return Prior({COEFFICIENTS: coefficients, COVARIANCE: InverseWishart(df, scale, correlation)})
