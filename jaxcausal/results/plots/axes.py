"""What every plot shares: making axes, colours, and keeping users' labels as plain text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jaxcausal.errors import SpecError
from jaxcausal.results.labels import text
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:

    class Axes:
        """This stands for Matplotlib's class in annotations, so that Matplotlib is imported only to draw."""


Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
"""What `ax=` takes: as many axes as the plot has panels, or None for a new figure."""

BLUE, ORANGE, GREY, RED = "#0072b2", "#d55e00", "#777777", "#b00020"
LIGHT_ORANGE = "#f6b98a"
"""The colours above print as much the same grey. This one fills an area that must differ from a blue one."""
STROKES = ("-", "--", ":", "-.")
"""Curves on one axes differ in their stroke as well as their colour, for the same reason."""


def plain(label: object) -> str:
    """A label that Matplotlib will not read as mathematics, whatever dollar signs it has."""
    return text(label).replace("$", r"\$")


def panels(ax: Panels, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.0)) -> np.ndarray:
    """A flat array of axes: the user's, or those of a new figure in which each panel has this size."""
    import matplotlib.pyplot as plt

    if ax is None:
        figsize = (size[0] * columns, size[1] * rows)
        ax = plt.subplots(rows, columns, figsize=figsize, layout="constrained")[1]
        for each in np.ravel(np.asarray(ax, object)):
            each.spines[["top", "right"]].set_visible(False)
    axes = np.ravel(np.asarray(ax, object))
    if len(axes) != rows * columns or not all(isinstance(each, plt.Axes) for each in axes):
        raise SpecError(f"This plot needs {rows * columns} Matplotlib axes in ax=. Give that many, or leave ax out.")
    return axes


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[object], below: bool = False) -> None:
    """Put it `below` the axes where its marks could be taken for data."""
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2} if below else {}
    # Matplotlib hides a label that starts with an underscore, unless it is set afterwards.
    made = ax.legend(handles, ["."] * len(handles), frameon=False, fontsize="small", **place)
    for entry, label in zip(made.get_texts(), labels, strict=True):
        entry.set_text(plain(label))


def flag(ax: Axes, result: Result) -> Axes:
    """Say on the figure itself that a fit should not be used, or is a pseudo-posterior, since figures travel alone."""
    if not result.status.ok:
        ax.set_title(f"NOT OK: {result.status.codes[0]}", loc="right", color=RED, fontsize="small")
    elif isinstance(result, PosteriorTables) and result.is_pseudo:
        ax.set_title(result.kind, loc="right", color=GREY, fontsize="small")
    return ax


def effect_label(result: Result, kind: str = "Effect", scale: str | None = None) -> str:
    """What the result's effects are, in the names of the user's columns."""
    outcome = "latent " * (scale == "latent") + result.model.outcomes[0].response
    if "absent" in result.design.labels:  # there is no treatment, and the effects are means
        return plain(f"Mean of {outcome}")
    return plain(f"{kind} of {result.model.treatment.response} on {outcome}")


def propensity_label(result: Result) -> str:
    return plain(f"Propensity, Pr({list(arm_labels(result).values())[-1]})")


def resistance_label(result: Result) -> str:
    return plain(f"Resistance to {result.model.treatment.response}, from the most eager to the most reluctant")


def arm_labels(result: Result) -> dict[float, str]:
    """A name for each code of the treatment in the fitted rows."""
    codes = np.unique(result.design.arrays["d"]).tolist()
    levels = result.design.labels.get("treatment", [])
    name = result.model.treatment.response
    shown = levels if len(levels) == len(codes) else [f"{code:g}" for code in codes]
    return {code: f"{name} = {level}" for code, level in zip(codes, shown, strict=True)}
