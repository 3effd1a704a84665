"""`result.plot`: the plots that every model has. Matplotlib is imported when the first one is drawn."""

from collections.abc import Sequence
from typing import Any, Protocol, cast

import numpy as np

from jaxcausal.data.types import Numbers
from jaxcausal.results.plots import anderson_rubin, chains, effects, predictive, surface
from jaxcausal.results.plots.axes import Axes, Panels, effect_label, flag
from jaxcausal.results.result import Result


class _Drawn(Protocol):
    def plot(self, *, ax: Axes | None) -> Axes: ...


class _Sensitive(Protocol):
    """A `Fitted`, which this module cannot import."""

    def sensitivity(self, **options: Any) -> _Drawn: ...


class Plots:
    """A result's plots. One that does not apply to the fit raises a `SpecError` that says why.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> jc.load("roy.estimate.jcz").plot.effects(level=0.9).get_xlabel()
    'Estimate and 90% interval'
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    def effects(self, *, level: float = 0.95, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax` the rows of `effects(**options)`, with intervals of probability `level`."""
        ax = effects.forest(self._result.effects(level=level, **options), level, ax)
        ax.set_title(effect_label(self._result, scale=options.get("scale")), loc="left", fontsize="medium")
        return flag(ax, self._result)

    __call__ = effects

    def parameters(
        self, names: str | Sequence[str] | None = None, *, level: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Draw on `ax` the rows of `summary()`, with intervals of probability `level`.

        `names` chooses the rows, and an equation's name, such as "treatment", gives all of its coefficients.
        Degrees of freedom would dwarf the rest, so they are shown only if they are named.
        """
        return effects.parameters(self._result, names, level, ax)

    def mte(
        self, points: Numbers | None = None, *, level: float = 0.95, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw on `ax` the curve of `mte(points, **options)`, with a pointwise band of probability `level`.

        Ticks mark the fitted propensities of the treated (top) and the untreated (bottom). The range that only one
        arm reaches is shaded. There the curve rests on the assumed distribution of the errors alone.
        """
        return effects.mte(self._result, points, level, ax, **options)

    def propensity(self, *, ax: Axes | None = None) -> Axes:
        """Draw on `ax` histograms of the fitted propensities, upwards for the treated and downwards for the rest.

        Under a random assignment, this plot and `mte` count only the assigned rows.
        """
        return effects.propensity(self._result, ax)

    def anderson_rubin(self, level: float = 0.95, *, ax: Axes | None = None) -> Axes:
        """Draw on `ax` each effect's p-value in the Anderson-Rubin test, and shade the set of probability `level`."""
        return anderson_rubin.anderson_rubin(self._result, level, ax)

    def sensitivity(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax` the table of `sensitivity(**options)`."""
        ax = cast(_Sensitive, self._result).sensitivity(**options).plot(ax=ax)
        ax.set_title(effect_label(self._result), loc="left", fontsize="medium")
        return ax

    def surface(self, *, ax: Axes | None = None) -> Axes:
        """Draw on `ax` the log likelihood over the correlations, maximised over all else, with its local maxima.

        No prior enters it. The dashed line bounds the 95% likelihood-ratio region, and is left out under sampling
        weights. A posterior's draws are shown as dots.

        It is solved at 25 points a side, up to correlations of 0.99 in size.
        """
        return surface.surface(self._result, ax)

    def predictive(self, *, replicates: int = 200, level: float = 0.95, seed: int = 0, ax: Panels = None) -> np.ndarray:
        """Draw the counts of outcomes in each arm, beside those of data sets simulated at the same covariates.

        Each simulation draws the treatment too. A posterior uses a different draw for each, while a point estimate
        ignores its own uncertainty. The end bins take in the tails.

        Parameters
        ----------
        replicates, seed
            The number of simulated data sets, and their seed.
        level
            The share of the simulated counts that the band holds.
        ax
            Matplotlib axes, one for each arm. They are also what is returned.
        """
        return predictive.predictive(self._result, replicates, level, seed, ax)

    def trace(self, names: str | Sequence[str] | None = None, *, ax: Panels = None) -> np.ndarray:
        """Draw each chain's path and histogram for the parameters or effects in `names`.

        The default is the effects, the scales and the correlations. `ax` holds two axes for each name.
        """
        return chains.trace(self._result, names, ax)

    def autocorrelation(
        self, names: str | Sequence[str] | None = None, *, lags: int = 40, ax: Panels = None
    ) -> np.ndarray:
        """Draw each chain's autocorrelations up to `lags`. `names` is as for `trace`, and `ax` has an axes for each."""
        return chains.autocorrelation(self._result, names, lags, ax)

    def prior_posterior(self, names: str | Sequence[str] | None = None, *, ax: Panels = None) -> np.ndarray:
        """Draw the prior density (dashed) and the posterior density (solid) of each parameter or effect in `names`.

        Where the two curves are alike, the data have said little. Both are smoothed from draws. A correlation or a
        probability is shown over its whole range, and anything else around its posterior. `names` is as for `trace`,
        and `ax` has an axes for each.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> axes = jc.load("roy.posterior.jcz").plot.prior_posterior(["rho0", "rho1"])
        >>> [each.get_title("left") for each in axes]
        ['rho0', 'rho1']
        """
        return chains.prior_posterior(self._result, names, ax)

    def __repr__(self) -> str:
        return f"Plots: {', '.join(f'{name}()' for name in dir(self) if not name.startswith('_'))}"
