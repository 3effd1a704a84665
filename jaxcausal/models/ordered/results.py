"""What an `OrderedRoy` result says of the two potential outcomes together, and its own plots."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data import Formula
from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.merging import merged
from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import check_count, check_number, checks_names
from jaxcausal.models.common import switching
from jaxcausal.models.common.instruments.checks import InstrumentedResult
from jaxcausal.models.ordered import plots
from jaxcausal.models.ordered.priors import partial_law
from jaxcausal.results.estimand import Estimand, at_draws
from jaxcausal.results.intervals import from_draws
from jaxcausal.results.plots import Plots
from jaxcausal.results.plots.axes import Axes, Panels
from jaxcausal.results.plots.chains import prior_of
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import pad
from jaxcausal_kernels.core.block import CORRELATION, PROBABILITY, Range
from jaxcausal_kernels.models.selection.ordinal import joint

POPULATIONS = ("all", "treated", "untreated", "compliers")
EVENTS = ("y1 > y0", "y1 = y0", "y1 < y0")
BOUNDS = ("rho10_min", "rho10_max")
POINTS = 4096
"""About how many values of the selection error the rows share, each in proportion to its weight."""
GRID = np.sin(np.linspace(-1, 1, 41) * np.pi / 2)
"""Partial correlations from -1 to 1, closer together at the ends, where the probabilities change fastest."""


def distinct_population(
    design: Design, treatment: Formula, data: Data | None, late: Late | None = None
) -> dict[str, np.ndarray]:
    """The distinct rows to average effects over, unpadded."""
    rows = switching.population(design, treatment, data, late)
    used = rows["weight"] > 0
    return merged({name: array[used] for name, array in rows.items() if name not in ("y", CLUSTER)})


def _centre(result: Result) -> np.ndarray:
    return result.values.reshape(-1, len(result.names)).mean(axis=0)


def _points(result: Result, data: Data | None, late: Late | None) -> dict[str, np.ndarray]:
    rows = distinct_population(result.design, result.model.treatment, data, late)
    return lattice(rows, rows["w"] @ _centre(result)[: rows["w"].shape[1]], POINTS)


def lattice(rows: dict[str, np.ndarray], index: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """A rule of about `count` points over rows and the selection error.

    A row's levels are evenly spaced. They shift by the golden ratio from row to row, in the order of `index`.
    """
    order = np.lexsort([index, rows.get("d", index)])
    counts = np.maximum(np.round(count * rows["weight"][order] / rows["weight"].sum()).astype(int), 1)
    owner = np.repeat(np.arange(len(order)), counts)
    step = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    points = {name: array[order[owner]] for name, array in rows.items()}
    level = (step + (0.5 + owner * (5**0.5 - 1) / 2) % 1) / counts[owner]
    return pad(points | {"weight": points["weight"] / counts[owner], "level": level})


def event_labels(late: Late | None) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([POPULATIONS[: 3 + (late is not None)], EVENTS], names=["population", "event"])


def _with_partials(result: Result, values: np.ndarray, partial: float | np.ndarray | None) -> np.ndarray:
    """Each row of parameters, then each component's partial correlation: `partial`, or if None a draw given them."""
    shape = len(values), result.model.components or 1
    if partial is None:
        assert isinstance(result, PosteriorTables)
        levels = np.random.default_rng(result.seed).random(shape)
        law = Estimand(joint.partial_at, (partial_law(result.model.choice(result.design)),), ())
        partial = at_draws(law, result._kernel, np.hstack([values, levels]))
    return np.hstack([values, np.broadcast_to(partial, shape)])


def _curves(result: Result, points: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """rho10 and the probabilities at each partial correlation of the grid, at the parameters' estimates."""
    extended = _with_partials(result, np.tile(_centre(result), (len(GRID), 1)), GRID[:, None])
    rho10 = at_draws(Estimand(joint.drawn_correlation, (), ()), result._kernel, extended)[:, 0]
    return rho10, at_draws(Estimand(joint.drawn_comparisons, (points,), ()), result._kernel, extended).clip(0, 1)


def _correlation_draws(result: Result, values: np.ndarray) -> np.ndarray:
    extended = _with_partials(result, values.reshape(-1, values.shape[-1]), None)
    return at_draws(Estimand(joint.drawn_correlation, (), ()), result._kernel, extended)


class OrderedResult(InstrumentedResult):
    """What an estimate and a posterior of `OrderedRoy` both report."""

    @checks_names
    def effects(  # type: ignore[override]
        self, *, level: float = 0.95, data: Data | None = None, late: Late | None = None, by: str = "rank"
    ) -> pd.DataFrame:
        """Return the average effect on everyone (ATE), on the treated (ATT) and on the untreated (ATU).

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        late
            Two values of an instrument, as in `{"z": (0, 1)}`. This adds the LATE, which is the effect on the
            people whom that change moves into treatment.
        by
            "rank" gives the effect on the category's rank, "category" on each category's probability, and
            "threshold" on each Pr(y >= j).

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("ordered.estimate.jcz")
        >>> fit.effects().index.tolist()
        ['ATE', 'ATT', 'ATU']
        """
        return super().effects(level=level, data=data, late=late, by=by)

    @checks_names
    def mte(  # type: ignore[override]
        self, points: Numbers | None = None, *, level: float = 0.95, data: Data | None = None, by: str = "rank"
    ) -> pd.DataFrame:
        """Return the marginal treatment effect, MTE(p) = E[y_1 - y_0 | resistance to treatment = p].

        It is the effect on people who are indifferent to treatment when their propensity is p. Low points are the
        people who are most eager to be treated.

        Parameters
        ----------
        points
            The values of p. The default is 0.01, 0.02, ..., 0.99.
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        by
            As for `effects`.
        """
        return super().mte(points, level=level, data=data, by=by)

    def joint_probabilities(
        self,
        *,
        data: Data | None = None,
        late: Late | None = None,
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
        level
            The probability of the intervals.

        Notes
        -----
        The range is taken over 41 values of the correlation. Its extremes can lie inside the correlation's bounds, as
        `plot.joint_probabilities()` shows.
        """
        if partial_correlation is not None and partial_correlation not in (-1, 1):
            check_number("partial_correlation", partial_correlation, -1, 1)
        points, labels, kernel = _points(self, data, late), event_labels(late), self._kernel
        if self.values.ndim == 1:
            partial = np.full(self.model.components or 1, float(partial_correlation or 0))
            table = self.table(
                Estimand(joint.comparisons, (points, partial), labels, [PROBABILITY] * len(labels)), level
            )
        else:
            extended = _with_partials(self, self.thinned(check_count("draws", draws, 2)), partial_correlation)
            values = at_draws(Estimand(joint.drawn_comparisons, (points,), labels), kernel, extended)
            table = pd.DataFrame(from_draws(values.clip(0, 1), level), labels)
        _, curves = _curves(self, points)
        return table.assign(min=curves.min(axis=0), max=curves.max(axis=0))

    def outcome_correlation(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the bounds that rho0 and rho1 put on rho10 = corr(e_0, e_1), with intervals of probability `level`.

        They are rho0 rho1 -/+ sqrt((1 - rho0^2)(1 - rho1^2)). A posterior adds rho10 itself. The data say nothing of
        it between its bounds, so its posterior there is its prior.
        """
        bounds = Estimand(joint.correlation_bounds, (), BOUNDS, [CORRELATION] * 2)
        table = self.table(bounds, level).iloc[:, :4]
        if self.values.ndim == 1:
            return table
        return pd.concat([table, pd.DataFrame(from_draws(_correlation_draws(self, self.values), level), ["rho10"])])

    @property
    def _derived_ranges(self) -> dict[str, Range]:
        return {"rho10": CORRELATION}

    def _derived_draws(self) -> dict[str, np.ndarray]:
        return {"rho10": _correlation_draws(self, self.values).reshape(self.values.shape[:2])}

    @property
    def plot(self) -> "OrderedPlots":
        """The plots of every result, and those of this model."""
        return OrderedPlots(self)


class OrderedPlots(Plots):
    """The plots of an `OrderedRoy` result."""

    _result: OrderedResult

    def outcome_correlation(self, *, ax: Axes | None = None) -> Axes:
        """Draw on `ax` the prior and the posterior of rho10 = corr(e_0, e_1), and the means of its bounds."""
        self._result.require_draws("The posterior of rho10")
        assert isinstance(self._result, PosteriorTables)
        prior = prior_of(self._result).values
        before, after = (_correlation_draws(self._result, values)[:, 0] for values in (prior, self._result.values))
        return plots.correlation(self._result, before, after, self._result.outcome_correlation()["estimate"][:2], ax)

    def joint_probabilities(
        self, *, data: Data | None = None, late: Late | None = None, ax: Panels = None
    ) -> np.ndarray:
        """Draw the joint probabilities at the estimates against rho10, over the range that it can take.

        `data` and `late` are as in `effects()`. `ax` holds an axes for each population.
        """
        rho10, curves = _curves(self._result, _points(self._result, data, late))
        return plots.joint(self._result, pd.DataFrame(curves, rho10, event_labels(late)), ax)

    def mte(
        self,
        points: Numbers | None = None,
        *,
        by: str = "rank",
        level: float = 0.95,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw on `ax` the curve of `mte(points, **options)`, with a pointwise band of probability `level`.

        With `by="category"` or `by="threshold"` there is a curve for each category or threshold.
        """
        if by == "rank":
            return super().mte(points, level=level, ax=ax, **options)
        return plots.curves(self._result, self._result.mte(points, by=by, level=level, **options), level, ax)
