"""The plots of subject-level effects."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxcausal.errors import SpecError, check_choice
from jaxcausal.models.common.subjects import chosen_rows
from jaxcausal.results.plots.axes import BLUE, GREY, STROKES, Axes, Panels, arm_labels, flag, legend, panels, plain
from jaxcausal.results.result import Result

PALE = "#c6dbef"
MOST_BOXES = 24


def subjects(
    result: Result,
    compute: Callable[..., pd.DataFrame],
    effects: Sequence[str],
    kind: str,
    level: float,
    ax: Panels,
    options: Mapping[str, Any],
) -> np.ndarray:
    """Draw the table of `compute`, a result's `subject_effects`. It is indexed by its `effects` too, if it has any."""
    check_choice("kind", kind, ["ranked", "densities", "boxes"])
    assumed = any(options.get(name) is not None for name in ("correlation", "partial_correlation"))
    if kind != "ranked" and not (assumed or result.model.prior.zero_covariance):
        options = {**options, "partial_correlation": 0}
    if kind == "boxes":
        if options.get("rows") is None or np.size(options["rows"]) > MOST_BOXES:
            raise SpecError(f'kind="boxes" draws up to {MOST_BOXES} chosen rows. Give their labels, as rows=[3, 17].')
        options = {**options, "quantiles": (0.25, 0.5, 0.75)}
    table = compute(level=level, **options)
    parts = {name: table.xs(name) for name in effects} or {"y1 - y0": table}
    arms = _arms(result, options)
    axes = panels(
        ax, len(parts), 1 + (kind == "ranked"), (5.0, 4.0) if kind == "ranked" else (7.0, 2.2 + 1.8 / len(parts))
    )
    for (name, part), own in zip(parts.items(), axes.reshape(len(parts), -1), strict=True):
        label = plain(f"{'Latent effect' if options.get('scale') == 'latent' else 'Effect'}, {name}")
        if kind == "ranked":
            _ranked(own, part, level, label, "Pr(effect > 0)" if effects else "Pr(y1 > y0)")
        elif kind == "densities":
            _densities(own[0], part, arms, label)
        else:
            _boxes(own[0], part, arms, label)
    if kind == "boxes":
        axes[-1].set_xlabel(f"Row. A box has the quartiles and the mean, and its whiskers hold {100 * level:g}%.")
    note = str(table.columns.name)
    axes[0].set_title(note[0].upper() + note[1:], loc="left", fontsize="medium")
    flag(axes[int(kind == "ranked")], result)
    return axes


def _arms(result: Result, options: Mapping[str, Any]) -> pd.Categorical | None:
    """The treatment of each row of the table, if its rows are fitted ones."""
    if options.get("data") is not None:
        return None
    design, names = result.design, arm_labels(result)
    arms = pd.Categorical(design.arrays["d"]).rename_categories(names)
    return arms[chosen_rows(design.frame.index, options.get("rows"))]


def _densities(ax: Axes, table: pd.DataFrame, arms: pd.Categorical | None, label: str) -> None:
    """The spread of the posterior means over all rows, and within each arm."""
    means = table["estimate"].to_numpy()
    groups = {"All rows": means} | ({} if arms is None else {arm: means[arms == arm] for arm in arms.categories})
    laws = {name: scipy.stats.gaussian_kde(own) for name, own in groups.items() if len(np.unique(own)) > 1}
    if not laws:
        raise SpecError('A density needs rows whose effects differ. Give more rows, or use kind="boxes".')
    grid = np.linspace(means.min() - means.std() / 2, means.max() + means.std() / 2, 300)
    strokes = zip(laws.values(), itertools.cycle(STROKES), strict=False)
    lines = [ax.plot(grid, law(grid), stroke, linewidth=1.2)[0] for law, stroke in strokes]
    lines[0].set(color="black", linewidth=2)
    ax.set(xlabel=f"{label}: each row's posterior mean", ylabel="Density", ylim=(0, None))
    legend(ax, lines, list(laws))


def _boxes(ax: Axes, table: pd.DataFrame, arms: pd.Categorical | None, label: str) -> None:
    """Each row's own posterior."""
    names = {"lower": "whislo", "q25": "q1", "q50": "med", "q75": "q3", "upper": "whishi", "estimate": "mean"}
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.bxp(
        table.rename(columns=names).to_dict("records"),
        showfliers=False,
        showmeans=True,
        patch_artist=True,
        boxprops={"facecolor": PALE},
        medianprops={"color": BLUE},
        meanprops={"marker": "o", "markerfacecolor": BLUE, "markeredgecolor": BLUE, "markersize": 4},
    )
    ticks = [plain(row) + ("" if arms is None else f"\n{plain(arms[place])}") for place, row in enumerate(table.index)]
    ax.set_xticks(1 + np.arange(len(table)), ticks, fontsize="x-small", rotation=90 * (len(table) > 8))
    ax.set_ylabel(label)


def _ranked(axes: np.ndarray, table: pd.DataFrame, level: float, effect: str, chance: str) -> None:
    """Two panels, each with the rows in rising order."""
    from matplotlib.lines import Line2D

    left, right = axes
    place = (np.arange(len(table)) + 0.5) / len(table)

    def ends(name: str) -> np.ndarray:
        return table[[name, name] if name in table else [f"{name}_min", f"{name}_max"]].to_numpy().T

    def show(ax: Axes, name: str, reference: float, label: str) -> np.ndarray:
        order = np.argsort(ends(name).mean(axis=0))
        ax.axhline(reference, color=GREY, linewidth=0.8)
        ax.set(xlim=(0, 1), xlabel="Share of rows, in rising order", ylabel=label)
        if name in table:
            ax.plot(place, ends(name)[0, order], color=BLUE)
        else:
            ax.vlines(place, *ends(name)[:, order], color=BLUE, linewidth=width)
        return order

    width = float(np.clip(300 / len(table), 0.3, 4))
    order = show(left, "estimate", 0, effect)
    left.vlines(place, ends("lower")[0, order], ends("upper")[1, order], PALE, lw=width, zorder=0)
    show(right, "pr_positive", 0.5, chance)
    right.set_ylim(0, 1)
    ranged = "estimate" not in table
    names = ["Range of the mean" if ranged else "Mean", f"{100 * level:g}% interval" + "s, joined" * ranged]
    legend(left, [Line2D([], [], color=colour, linewidth=3) for colour in (BLUE, PALE)], names)
    left.get_legend().set_loc("lower right")
