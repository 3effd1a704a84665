"""The HTML report of one fit."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import pandas as pd

from jaxcausal.data.types import File
from jaxcausal.errors import DataError, SpecError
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
# A report goes to readers who have not seen the manual.
_CAPTIONS = {
    "subject_effects": "Each row's own effect. It depends on the correlation of the two potential outcomes, which no "
    "data can reveal.",
    "mte": "The effect on people by their reluctance to be treated, with the keenest at the left.",
    "propensity": "Each row's fitted probability of treatment, or of selection. The groups can be compared directly "
    "only where they overlap.",
    "surface": "How well the data are fitted at each strength of selection on unobservables. 0 is no selection.",
    "predictive": "The observed outcomes beside those that the model simulates. Many points outside the band show a "
    "poor fit.",
    "trace": "The draws of each chain. The chains should overlap, and show no trend.",
    "autocorrelation": "The sooner these fall to 0, the more each draw is worth.",
}


@runtime_checkable
class _Instrumented(Protocol):
    def beside_iv(self) -> pd.DataFrame: ...


def report(result: Result, plots: Plots, path: File | None) -> str:
    page = Page(f"{type(result.model).__name__}: treatment effects")
    page.paragraph(result.heading())
    page.paragraph(str(result.status), alert=not result.status.ok)
    page.section("Effects, with 95% intervals")
    page.table(result.effects())
    page.figure(plots.effects(), "Effects")
    if isinstance(result, _Instrumented):
        with contextlib.suppress(SpecError, DataError):  # the fit has no usable instrument
            table = result.beside_iv()
            page.section("Beside two-stage least squares")
            page.paragraph("The row IV assumes no law of the errors. The other is what the model expects of it.")
            page.table(table)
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
        if name in _CAPTIONS:
            page.paragraph(_CAPTIONS[name])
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
