"""The HTML report of one fit."""

import inspect
import os
from typing import Any

import jaxcausal
from jaxcausal.errors import SpecError
from jaxcausal.results.extensions import added_names
from jaxcausal.results.page import Page

_PLOTS = {
    "mte": "Marginal treatment effect",
    "propensity": "Propensities",
    "surface": "Likelihood over the correlations",
    "predictive": "Predictive check",
    "trace": "Traces",
    "autocorrelation": "Autocorrelations",
}


def report(result: Any, path: str | os.PathLike[str] | None = None) -> str:
    page = Page(f"{type(result.model).__name__}: treatment effects")
    page.paragraph(result.heading())
    page.paragraph(str(result.status), alert=not result.status.ok)
    page.section("Effects, with 95% intervals")
    page.table(result.effects())
    page.figure(result.plot.effects(), "Effects")
    page.section("Parameters")
    page.table(result.summary())
    if "multimodal" in result.status.codes and getattr(result, "maxima", None) is not None:
        page.section("Local maxima")
        page.table(result.modes.drop(columns=list(result.names)))
    own = {name: name.replace("_", " ").capitalize() for name in added_names(result.model, "plot_")}
    for name, title in (own | _PLOTS).items():
        plot = getattr(result.plot, name)
        if name == "effects" or _needs_arguments(plot):
            continue
        try:
            axes = plot()
        except SpecError:  # the plot does not apply to this fit
            continue
        page.section(title)
        page.figure(axes, title)
    page.section("Model")
    page.paragraph(f"{result.model!r}\nReported by jaxcausal {jaxcausal.__version__}.")
    return page.render(path)


def _needs_arguments(plot: Any) -> bool:
    try:
        inspect.signature(plot).bind()
    except TypeError:
        return True
    return False
