"""The profile likelihood over the correlations, where a selection model is weakly identified."""

import numpy as np
import scipy

from jaxcausal.results.likelihood import Profile, profile
from jaxcausal.results.plots.axes import BLUE, LIGHT_ORANGE, Axes, Panels, arm_labels, flag, legend, panels, plain
from jaxcausal.results.result import Result

DROPS = np.array([-50, -25, -12, -6, -3, -2, -1, -0.5, 0])
"""Contours, in log units below the best. -3 bounds the 95% likelihood-ratio region of two parameters."""


def _curve(ax: Axes, surface: Profile, top: float, region: bool) -> None:
    ticks, height = surface.ticks[0], surface.height
    if np.isfinite(height).all():
        # Both are smooth in the number of the node, however the correlation depends on its coordinate.
        ticks, height = scipy.interpolate.CubicSpline(range(len(ticks)), [ticks, height], axis=1)(
            np.linspace(0, len(ticks) - 1, 400)
        )
    ax.plot(ticks, height, color=BLUE)
    if region:
        ax.axhline(top - 1.92, color="black", linestyle="--", linewidth=0.7)
    ax.set(ylim=(top - 12, top + 1), ylabel="Profile log likelihood")


def _contours(ax: Axes, surface: Profile, top: float, region: bool) -> None:
    ticks, drop = surface.ticks, surface.height.T - top
    if np.isfinite(drop).all():
        grid, fine = np.arange(len(drop)), np.linspace(0, len(drop) - 1, 200)
        ticks = scipy.interpolate.PchipInterpolator(grid, ticks, axis=1)(fine)
        drop = scipy.interpolate.RectBivariateSpline(grid, grid, drop)(fine, fine)
    colours = [(*(1 - share * np.array([0.9, 0.55, 0.3])), 1) for share in np.linspace(0.08, 1, len(DROPS) - 1)]
    filled = ax.contourf(*ticks, np.minimum(drop, 0), DROPS, colors=colours)
    if region:
        ax.contour(*ticks, drop, [-3], colors="black", linewidths=0.7)
    ax.figure.colorbar(filled, ax=ax, label="Profile log likelihood, less its maximum", format="%g")
    ax.set(ylim=(-1, 1), aspect="equal")


def _label(result: Result, name: str) -> str:
    """A correlation's name, and whose errors it joins."""
    arms = dict(zip("01", arm_labels(result).values(), strict=False))
    if name in ("rho0", "rho1", "tau0", "tau1"):
        return plain(f"{name}: correlation of the errors under {arms[name[-1]]}")
    responses = result.model.treatment.response, result.model.outcomes[0].response
    return plain(f"{name}: correlation of the errors of {' and '.join(responses)}" if name in ("rho", "tau") else name)


def surface(result: Result, ax: Panels) -> Axes:
    found = profile(result)
    top = np.nanmax(np.r_[found.height.ravel(), found.maxima[:, -1]])
    (ax,) = panels(ax, size=(6.2, 5.4))
    marks = found.maxima[found.maxima[:, -1] > top + DROPS[0]]
    handles, labels, region = [], [], result.design.labels.get("weights") != "sampling"
    if len(found.names) == 1:
        _curve(ax, found, top, region)
    else:
        _contours(ax, found, top, region)
        ax.set_ylabel(_label(result, found.names[1]))
    if result.values.ndim == 3:
        across, *up = result.thinned(500)[:, [result.names.index(name) for name in found.names]].T
        handles += ax.plot(across, *up or [np.full_like(across, top - 11.7)], ".", color="black", ms=2, alpha=0.4)
        labels.append("Draws")
    for number, mark in enumerate(marks[:4]):
        handles += ax.plot(
            *mark[:2], "*osD"[number], color=LIGHT_ORANGE, markeredgecolor="black", markersize=14 - 3 * number
        )
        labels.append(f"{'Local maximum' if number else 'Maximum'}, {mark[-1]:.2f}")
    ax.set(xlim=(-1, 1), xlabel=_label(result, found.names[0]))
    if handles:
        legend(ax, handles, labels, below=True)
    return flag(ax, result)
