"""What an `OrderedRoy` result says of the two potential outcomes together, and its own plots."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.errors import check_count, check_number
from jaxcausal.results.estimand import Estimand, at_draws
from jaxcausal.results.intervals import from_draws
from jaxcausal.runtime.batches import pad
from jaxcausal_kernels.core.block import CORRELATION, PROBABILITY
from jaxcausal_kernels.models.selection.ordinal import joint

POPULATIONS = ("all", "treated", "untreated", "compliers")
EVENTS = ("y1 > y0", "y1 = y0", "y1 < y0")
POINTS = 4096
"""About how many values of the selection error the rows share, each in proportion to its weight."""
GRID = np.sin(np.linspace(-1, 1, 41) * np.pi / 2)
"""Partial correlations from -1 to 1, closer together at the ends, where the probabilities change fastest."""


def _centre(result: Any) -> np.ndarray:
    return result.values.reshape(-1, len(result.names)).mean(axis=0)


def _points(result: Any, data: Any, late: Any) -> dict[str, np.ndarray]:
    """A lattice rule over rows and the selection error: evenly spaced levels in a row, shifted by the golden ratio."""
    rows = result.model.population(result.design, data, late)
    index = rows["w"] @ _centre(result)[: rows["w"].shape[1]]
    order = np.lexsort([index, rows.get("d", index)])
    counts = np.maximum(np.round(POINTS * rows["weight"][order] / rows["weight"].sum()).astype(int), 1)
    owner = np.repeat(np.arange(len(order)), counts)
    step = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    points = {name: array[order[owner]] for name, array in rows.items()}
    level = (step + (0.5 + owner * (5**0.5 - 1) / 2) % 1) / counts[owner]
    return pad(points | {"weight": points["weight"] / counts[owner], "level": level})


def _labels(late: Any) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([POPULATIONS[: 3 + (late is not None)], EVENTS], names=["population", "event"])


def _with_partials(result: Any, values: np.ndarray, partial: Any) -> np.ndarray:
    """Each row of parameters, then each component's partial correlation: `partial`, or if None a draw given them."""
    shape = len(values), result.model.components or 1
    if partial is None:
        levels = np.random.default_rng(result.seed).random(shape)
        law = Estimand(joint.partial_at, (result.model.choice(result.design)["coefficients"],), ())
        partial = at_draws(law, result._kernel, np.hstack([values, levels]))
    return np.hstack([values, np.broadcast_to(partial, shape)])


def _curves(result: Any, points: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """rho10 and the probabilities at each partial correlation of the grid, at the parameters' estimates."""
    extended = _with_partials(result, np.tile(_centre(result), (len(GRID), 1)), GRID[:, None])
    rho10 = at_draws(Estimand(joint.drawn_correlation, (), ()), result._kernel, extended)[:, 0]
    return rho10, at_draws(Estimand(joint.drawn_comparisons, (points,), ()), result._kernel, extended).clip(0, 1)


def _correlation_draws(result: Any, values: np.ndarray) -> np.ndarray:
    extended = _with_partials(result, values.reshape(-1, values.shape[-1]), None)
    return at_draws(Estimand(joint.drawn_correlation, (), ()), result._kernel, extended)


class JointResults:
    """Methods that `OrderedRoy` adds to its results."""

    def result_joint_probabilities(
        self,
        result: Any,
        *,
        data: Any = None,
        late: Any = None,
        partial_correlation: float | None = None,
        draws: int = 400,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Pr(y1 > y0), Pr(y1 = y0) and Pr(y1 < y0) for everyone, the treated, the untreated and `late`'s compliers.

        They depend on the correlation of the two latent outcomes, which no data identify. The columns `min` and
        `max` give their range over it, at the parameters' estimates.

        Parameters
        ----------
        data, late
            As in `effects()`.
        partial_correlation
            corr(e_0, e_1 | u), at which `estimate`, `se`, `lower` and `upper` hold. By default a posterior draws it
            from its prior given the other parameters, and a point estimate takes 0.
        draws
            How many evenly spaced draws of a posterior to use.
        """
        if partial_correlation is not None and partial_correlation not in (-1, 1):
            check_number("partial_correlation", partial_correlation, -1, 1)
        points, labels, kernel = _points(result, data, late), _labels(late), result._kernel
        if result.values.ndim == 1:
            partial = np.full(result.model.components or 1, float(partial_correlation or 0))
            table = result.table(
                Estimand(joint.comparisons, (points, partial), labels, [PROBABILITY] * len(labels)), level
            )
        else:
            extended = _with_partials(result, result.thinned(check_count("draws", draws, 2)), partial_correlation)
            values = at_draws(Estimand(joint.drawn_comparisons, (points,), labels), kernel, extended)
            table = pd.DataFrame(from_draws(values.clip(0, 1), level), labels)
        _, curves = _curves(result, points)
        return table.assign(min=curves.min(axis=0), max=curves.max(axis=0))

    def result_outcome_correlation(self, result: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The bounds that rho0 and rho1 put on rho10 = corr(e_0, e_1), and for a posterior rho10 itself.

        Between its bounds the data say nothing of rho10: its posterior there is its prior.
        """
        bounds = Estimand(joint.correlation_bounds, (), ["rho10_min", "rho10_max"], [CORRELATION] * 2)
        table = result.table(bounds, level).iloc[:, :4]
        if result.values.ndim == 1:
            return table
        return pd.concat([table, pd.DataFrame(from_draws(_correlation_draws(result, result.values), level), ["rho10"])])

    def plot_outcome_correlation(self, result: Any, *, ax: Any = None) -> Any:
        """The prior of rho10 = corr(e_0, e_1) beside its posterior, with the posterior means of its bounds."""
        from jaxcausal.models.ordered import plots as plots  # Matplotlib is slow to import

        result.require_draws("The posterior of rho10")
        prior = result.model.prior_draws(result.design, (1, 8000), result.seed)
        before, after = (_correlation_draws(result, values)[:, 0] for values in (prior, result.values))
        return plots.correlation(result, before, after, self.result_outcome_correlation(result)["estimate"][:2], ax)

    def plot_joint_probabilities(self, result: Any, *, data: Any = None, late: Any = None, ax: Any = None) -> Any:
        """The joint probabilities against rho10 over its feasible range, at the estimates, for each population."""
        from jaxcausal.models.ordered import plots as plots

        rho10, curves = _curves(result, _points(result, data, late))
        return plots.joint(result, pd.DataFrame(curves, rho10, _labels(late)), ax)

    def plot_mte(
        self, result: Any, points: Any = None, *, by: str = "rank", level: float = 0.95, ax: Any = None, **options: Any
    ) -> Any:
        """The curve of `mte()` with its band; with `by=`, a curve for each category or threshold."""
        from jaxcausal.models.ordered import plots as plots
        from jaxcausal.results.plots import effects as shared

        if by == "rank":
            return shared.mte(result, points, level=level, ax=ax, **options)
        return plots.curves(result, result.mte(points, by=by, level=level, **options), level, ax)
