"""Special functions of the normal and Student laws: tail-safe, differentiable and vectorised."""

from jaxcausal_kernels.special.normal import inverse_mills, log_ndtr, ndtr, ndtri, normal_log_pdf
from jaxcausal_kernels.special.student import t_cdf, t_log_cdf, t_log_pdf, t_quantile

__all__ = [
    "inverse_mills",
    "log_ndtr",
    "ndtr",
    "ndtri",
    "normal_log_pdf",
    "t_cdf",
    "t_log_cdf",
    "t_log_pdf",
    "t_quantile",
]
