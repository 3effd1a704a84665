"""The HTML report of one fit."""

import inspect
from collections.abc import Callable

from jaxcausal.data.types import File
from jaxcausal.errors import SpecError
from jaxcausal.results.estimate import EstimateTables
from jaxcausal.results.page import Page
from jaxcausal.results.plots import Plots
from jaxcausal.results.result import Result
from jaxcausal.version import __version__

_PLOTS = {
    "mte": "Marginal treatment effect",
    "propensity": "Propensities",
    "surface": "Likelihood over the correlations",
    "predictive": "Predictive check",
    "trace": "Traces",
    "autocorrelation": "Autocorrelations",
}


def report(result: Result, plots: Plots, path: File | None) -> str:
    page = Page(f"{type(result.model).__name__}: treatment effects")
    page.paragraph(result.heading())
    page.paragraph(str(result.status), alert=not result.status.ok)
    page.section("Effects, with 95% intervals")
    page.table(result.effects())
    page.figure(plots.effects(), "Effects")
    page.section("Parameters")
    page.table(result.summary())
    if "multimodal" in result.status.codes and isinstance(result, EstimateTables) and result.maxima is not None:
        page.section("Local maxima")
        page.table(result.modes.drop(columns=list(result.names)))
    methods = {name: plot for name, plot in inspect.getmembers(plots, inspect.ismethod) if not name.startswith("_")}
    own = {name: name.replace("_", " ").capitalize() for name in methods if name not in vars(Plots)}
    for name, title in (own | _PLOTS).items():
        if _needs_arguments(plot := methods[name]):
            continue
        try:
            axes = plot()
        except SpecError:  # the plot does not apply to this fit
            continue
        page.section(title)
        page.figure(axes, title)
    page.section("Model")
    page.paragraph(f"{result.model!r}\nReported by jaxcausal {__version__}.")
    return page.render(path)


def _needs_arguments(plot: Callable[..., object]) -> bool:
    try:
        inspect.signature(plot).bind()
    except TypeError:
        return True
    return False
