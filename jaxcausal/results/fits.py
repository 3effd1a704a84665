"""`Posterior` and `Estimate`: a result's tables, together with its plots, files and reports."""

from typing import Any

from jaxcausal.data.types import File
from jaxcausal.errors import SpecError, check_count
from jaxcausal.results import storage
from jaxcausal.results.estimate import EstimateTables
from jaxcausal.results.export import to_arviz
from jaxcausal.results.plots import Plots
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.result import Result
from jaxcausal.results.sensitivity import Sensitivity


class Fitted(Result):
    """What every posterior and every estimate has. A model's own results add their methods to it.

    Its tables have the columns `estimate`, `se`, `lower` and `upper`.

    Attributes
    ----------
    model
        The model that was fitted.
    status
        Its problems. `status.ok` is false when the numbers should not be used.
    """

    @property
    def plot(self) -> Plots:
        """The plots, as in `result.plot.effects()`. Each takes `ax=` and returns Matplotlib axes."""
        return Plots(self)

    def anderson_rubin(self, level: float = 0.95) -> list[tuple[float, float]]:
        """Return the confidence set for the treatment's effect that stays valid however weak the instruments are.

        An effect b is in the set unless the instruments predict y - b d, given the outcome formula's covariates
        (Anderson and Rubin 1949). The F test of that is robust, or clustered if the fit is, and has the fit's weights.
        The set is for the effect that two-stage least squares estimates, and uses nothing of the model's errors.

        The set is a list of `(lower, upper)` pairs. It is unbounded if the instruments may do nothing. It can be empty
        if several instruments contradict each other, as they also do when they move people whose effects differ.

        Parameters
        ----------
        level
            The probability that the set holds the true effect.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> [(lower, upper)] = jc.load("roy.estimate.jcz").anderson_rubin()
        >>> 0 < lower < upper
        True
        """
        return self.model.anderson_rubin(self.design).confidence_set(level)

    def sensitivity(self, *, level: float = 0.95, **options: Any) -> Sensitivity:
        """Return the effect against the assumption that the model rests on, with intervals of probability `level`.

        The result of a model that has such an analysis lists its own `options`. Any other raises a `SpecError`.
        """
        raise SpecError(f"{type(self.model).__name__} has no sensitivity analysis. Fit it again under other options.")

    def save(self, path: File) -> None:
        """Write the result to one file at `path`, which `jc.load` reads. The file contains the rows that were fitted.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> jc.load("roy.estimate.jcz").save("copy.jcz")
        """
        storage.save(self, path)

    def to_arviz(self, *, log_likelihood: bool = True, thin: int = 1) -> Any:
        """Return a posterior's parameters and effects as an `InferenceData` in ArviZ 0.23, or a `DataTree` in 1.x.

        Parameters
        ----------
        log_likelihood
            Whether to add what `arviz.loo` needs, which is a number for each draw and each row or cluster. More
            than 2 GB of them are refused. A result with weights or `cluster=` never has them.
        thin
            The step between the draws that are kept. With 10, every tenth draw of each chain is kept.
        """
        self.require_draws("to_arviz()")
        assert isinstance(self, PosteriorTables)
        return to_arviz(self, log_likelihood, check_count("thin", thin, 1))

    def to_html(self, path: File | None = None) -> str:
        """Return one page with the tables and the plots that apply. It is also written to `path` if one is given."""
        from jaxcausal.results.report import report  # it imports Matplotlib

        return report(self, self.plot, path)


class Posterior(PosteriorTables, Fitted):
    """What `sample` returns: draws of a model's parameters, and the tables made from them.

    In its tables `estimate` is the mean and `se` the sd; `mcse`, `ess_bulk`, `ess_tail` and `r_hat` follow.

    Attributes
    ----------
    sampler
        The sampler that made the draws, whatever was asked for.
    acceptance
        The sampler's mean acceptance rate.
    divergences
        The number of moves that were refused for a divergence, or for a ratio that was not finite.
    seed
        The seed of the draws.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> card = jc.datasets.load("card")
    >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> post = model.sample(card)
    >>> post.status.ok, post.draws["rho1"].shape
    (True, (4, 1000))
    >>> post.effects().loc["ATE", ["estimate", "se"]].round(1).tolist()
    [0.3, 0.1]
    """


class Estimate(EstimateTables, Fitted):
    """What `fit` returns: a point estimate with its uncertainty.

    Its intervals are Wald intervals, or percentile intervals under `cov="bootstrap"`.

    Attributes
    ----------
    method
        The method of the fit.
    cov_type
        The covariance that was used: "hessian", "robust", "clustered" or "bootstrap".
    loglik
        The log likelihood, or NaN for a method that has none.
    resamples
        The parameters of each bootstrap resample that could be fitted, or None.
    failed_resamples
        How many bootstrap resamples could not be fitted.
    failure_reasons
        How many of those failed for each reason: "collinear", "boundary", "not_converged" or "not_finite".

    Examples
    --------
    >>> import jaxcausal as jc
    >>> card = jc.datasets.load("card")
    >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> ml = model.fit(card)
    >>> round(ml.loglik, 2), ml.status.codes
    (-3299.99, ('multimodal', 'weak_instrument'))
    >>> ml.effects(level=0.9).columns.tolist()
    ['estimate', 'se', 'lower', 'upper']
    """
