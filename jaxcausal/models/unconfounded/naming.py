"""The priors that users set under the names of the three equations' parameters."""

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError
from jaxcausal.models.unconfounded.terms import splines
from jaxcausal.priors import InverseGammaVariance, Prior
from jaxcausal_kernels.core.block import Labels
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.models.unconfounded.model import Unconfounded
from jaxcausal_kernels.models.unconfounded.parts import DESIGNS, Part
from jaxcausal_kernels.models.unconfounded.terms import SCALES


def choice(design: Design, kernel: Unconfounded, labels: Labels, prior: Prior, with_nu: bool) -> Choice:
    """Return the three equations' independent priors. One prior serves every method, so some laws may go unused."""
    knots = [[spline.knots for spline in splines(design.codings[name])] for name in DESIGNS]
    parts = list(map(Part, range(3), kernel.equations, knots))
    linear = [name for part in parts for names in part.blocks[0].prior_names(labels) for name in names]
    scales = [*(name for part in parts for name in part.blocks[-1].names(labels)), *SCALES]
    valid = [*linear, *scales, "sigma0", "sigma1", *["nu", "nu0", "nu1"] * with_nu]
    prior.check_names(valid)
    for name, law in prior.parameters.items():
        if name in scales and not isinstance(law, InverseGammaVariance):
            raise SpecError(f"{name!r} cannot have a {type(law).__name__} prior. Use InverseGammaVariance.")
    return {name: law for part in parts for name, law in prior.choice(part, labels, valid).items()}
