"""The names of the three equations' parameters, and the priors that users set under them."""

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError
from jaxcausal.models.common import switching
from jaxcausal.models.unconfounded import terms
from jaxcausal.priors import Gamma, InverseGammaVariance, Prior
from jaxcausal_kernels.core.block import POSITIVE, REAL, Range
from jaxcausal_kernels.models.unconfounded.model import EFFECTS, Unconfounded
from jaxcausal_kernels.models.unconfounded.prior import Choice

_SCALES = ("ends", "bends")


def _scale_names(design: Design, name: str) -> list[str]:
    splines = terms.splines(design.codings[name])
    return [f"{terms.EQUATIONS[name]}_{kind}[{spline.label}]" for spline in splines for kind in _SCALES]


def ranges(design: Design, kernel: Unconfounded) -> dict[str, Range]:
    """The name and range of each reported parameter."""
    found: dict[str, Range] = {}
    for (name, prefix), equation in zip(terms.EQUATIONS.items(), kernel.equations, strict=True):
        found |= {f"{prefix}[{column}]": REAL for column in design.codings[name].columns}
        if kernel.estimated:
            continue
        if not equation.binary:
            found[f"sigma{prefix[-1]}"] = POSITIVE
        if equation.free_nu:
            found[f"nu{prefix[-1]}"] = (2.0, np.inf)
        found |= dict.fromkeys(_scale_names(design, name), POSITIVE)
    return found | dict.fromkeys(EFFECTS * kernel.estimated, REAL)


def choices(design: Design, prior: Prior, with_nu: bool) -> tuple[Choice, ...]:
    """Each equation's prior, from laws given by name."""
    linear = terms.linear_part(design)
    scales = [scale for name in terms.EQUATIONS for scale in _scale_names(design, name)]
    errors = ["sigma0", "sigma1", *["nu", "nu0", "nu1"] * with_nu]
    prior.check_names([*switching.coefficient_names(linear), *scales, *_SCALES, *errors])
    found = []
    for name, prefix in terms.EQUATIONS.items():
        named = prior.coefficients([[f"{prefix}[{column}]"] for column in linear.codings[name].columns])
        knots = tuple(spline.knots for spline in terms.splines(design.codings[name]))
        smoothing = tuple(_smoothing(prior, each, _SCALES[k % 2]) for k, each in enumerate(_scale_names(design, name)))
        nu = prior.law(f"nu{prefix[-1]}", "positive", prior.law("nu", "positive", Gamma(2.0, 0.1)))
        found.append(Choice(named, knots, smoothing, prior.law(f"sigma{prefix[-1]}", "scale"), nu))
    return tuple(found)


def _smoothing(prior: Prior, name: str, kind: str) -> InverseGammaVariance | None:
    law = prior.parameters.get(name, prior.parameters.get(kind))
    if law is not None and not isinstance(law, InverseGammaVariance):
        raise SpecError(f"{name!r} cannot have a {type(law).__name__} prior. Use InverseGammaVariance.")
    return law
