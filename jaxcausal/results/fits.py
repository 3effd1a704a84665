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

        Notes
        -----
        The residuals are taken under the hypothesis, as in Stock and Wright (2000). With few clusters or many
        instruments, the set is therefore wider than that of a Wald test after a regression, which covers too rarely
        there. An ordered outcome or treatment counts by its rank. `Unconfounded` has no instrument and `Heckman` no
        treatment, so neither has a set.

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

        Those are the used columns, their index and the design matrices. If the weights were given as values, the rows
        of weight 0 are there too. Any name will do for the file, and a failed save leaves the old one intact.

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

        Notes
        -----
        This needs the `arviz` extra. The group `posterior`, or `prior` for `sample_prior`, holds the parameters and the
        effects. A slash in a name becomes U+2215, since xarray would read it as a path.

        In the group `log_likelihood`, `y` is the joint log likelihood of each row's treatment and outcome. Where
        clusters are the independent units it is each cluster's, with its effects integrated out by Laplace's method.
        Otherwise `observed_data` holds the outcome.

        ArviZ's default intervals are not 95% and equal-tailed, so state the interval when you compare tables.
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

    Notes
    -----
    A sampler that was asked for by name reports that name. Under `sampler="auto"`, it is one of these:

    | `sampler` | What made the draws |
    |---|---|
    | `profile` | Independent proposals that are tailored along the correlations; see `jc.kernels.profile_sampler` |
    | `profile+hmc` | The same splines with HMC for the rest, as tiny samples, separation or many covariates need |
    | `independence` | Independent proposals from a mixture at the modes, where no correlation is estimated |
    | `modes+hmc` | Darting Monte Carlo (Ahn, Chen and Welling 2013), which alternates those proposals with HMC |
    | `hmc` | Split HMC (Shahbaba, Lan, Johnson and Neal 2014), for `ClusteredRoy` |
    | `nuts` | BlackJAX's NUTS, with a dense mass matrix that starts from the Laplace fit |
    | `gibbs` | The model's Gibbs sampler |
    | `blocks`, `blocks, thinned` | The sampler of `Unconfounded` |

    "auto" moves on to its next sampler, and any result gets `poor_mixing`, unless all of these hold for its N draws:

    - The rank-normalised R-hat is under 1.01. Below N = 4,000 that limit rises to 1.05, since exact draws often pass
      1.01 in a short run.
    - The bulk and the tail ESS are at least N / 10. No more than 400 are asked for, and no fewer than 100.
    - At most N / 500 moves diverged.
    - An independence sampler's weights have an effective size above 0.3 N, and none is over 30 times their mean.
    - A sampler that was named agrees with a sound run of the default one: no mean or sd differs by both 0.1 sd and four
      standard errors. A chain that never reaches a mode has good diagnostics, hence this audit.

    A posterior that the first run finds on the boundary is refused without trying the slower samplers.

    A sampler that tunes itself does so in whole chunks, usually of 125 iterations. `nuts`, `hmc` and `modes+hmc` take
    at least two, one for the scale of the moves and one for the step size. So `warmup=100` makes NUTS discard 250
    iterations. With `warmup=0` nothing is tuned.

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

    Notes
    -----
    Under sampling weights, `loglik` is a weighted sum and no true likelihood, so `selection_test()` is a Wald test.

    A bootstrap leaves out a resample that cannot be fitted. A "collinear" one has usually lost a rare level, so merge
    such levels. For many on the "boundary", use `sample()`. For the other two reasons, simplify the model.

    In a mixture, each resample's components take the labels of the estimate's nearest ones. The arms of an `OrderedRoy`
    mixture are tied only by the components' weights. If those are nearly equal, the data cannot pair the components of
    the two arms, and their standard errors are wide for that reason.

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
