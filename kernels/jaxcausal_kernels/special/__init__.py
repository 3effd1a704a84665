"""Special functions of the normal and Student laws: tail-safe, differentiable and vectorised."""

from jaxcausal_kernels.special.elementary import log, log1p
from jaxcausal_kernels.special.normal import (
    inverse_mills,
    log_ndtr,
    log_normal_mass,
    ndtr,
    ndtri,
    ndtri_exp,
    normal_log_pdf,
)
from jaxcausal_kernels.special.student import t_cdf, t_log_cdf, t_log_pdf
from jaxcausal_kernels.special.student_quantile import t_quantile, t_quantile_exp

__all__ = [
    "inverse_mills",
    "log",
    "log1p",
    "log_ndtr",
    "log_normal_mass",
    "ndtr",
    "ndtri",
    "ndtri_exp",
    "normal_log_pdf",
    "t_cdf",
    "t_log_cdf",
    "t_log_pdf",
    "t_quantile",
    "t_quantile_exp",
]
