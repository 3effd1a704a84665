"""The calls that every model has."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import numpy as np
import pandas as pd
from jax import Array
from pandas.api.typing import DataFrameGroupBy

from jaxcausal.data.design import Design
from jaxcausal.data.pairing import paired
from jaxcausal.data.types import Column, Data, Table
from jaxcausal.data.weights import doubt_frequencies
from jaxcausal.engine import results
from jaxcausal.engine.density import LogDensity
from jaxcausal.engine.evidence import marginal_likelihood
from jaxcausal.engine.spec import E, P, Spec
from jaxcausal.errors import DataError, SpecError, check_choice, check_count, checks_names
from jaxcausal.results.reporter import Evidence
from jaxcausal.results.status import Status
from jaxcausal.runtime.batches import PRECISIONS, float64, keys_for, stack, standardise_batch, unstack
from jaxcausal.runtime.capacity import check_draws, check_warmup
from jaxcausal.runtime.shapes import SHAPES
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.mcmc.auto import Settings, prepare


class Model(Spec[P, E]):
    """A model of a treatment and an outcome.

    Wherever a call takes `data`, that is a pandas or Polars frame, a dict of arrays or the path of a file.
    """

    _lacking: ClassVar[dict[str, str]] = {}  # for options that like models have, why this one does not

    if TYPE_CHECKING:

        def __init__(self, outcome: str, treatment: str, **options: Any) -> None: ...

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = checks_names(cls.__init__, cls._lacking)  # type: ignore[method-assign]

    @checks_names
    def sample(
        self,
        data: Data,
        chains: int = 4,
        draws: int = 1000,
        seed: int = 0,
        sampler: str = "auto",
        *,
        cluster: Column | None = None,
        weights: Column | None = None,
        weight_type: str | None = None,
        warmup: int | None = None,
        precision: str = "float64",
        shapes: str = "auto",
        missing: str | None = None,
        progress: bool | None = None,
    ) -> P:
        """Draw from the posterior, which is proportional to the likelihood times the prior.

        Parameters
        ----------
        data
            A data frame, a dict of arrays or the path of a file.
        chains, draws
            The number of chains, and the number of draws that each one keeps.
        seed
            The seed of the draws. The same seed gives the same result.
        sampler
            One of the model's `samplers`; all have the same target. "auto" takes the fastest whose
            diagnostics pass on these data, and the result's `sampler` names it.
        cluster, weights, weight_type
            As for `fit`. Frequency weights give the exact posterior of the repeated rows. Sampling weights or clusters
            give a pseudo-posterior: each row's likelihood is raised to its weight, and the draws are then moved
            linearly to the spread of the sandwich (Williams and Savitsky 2021). It has no marginal likelihood.
        warmup
            The least number of iterations to discard first. Each sampler has its own default.
        precision
            "float32" computes each row's likelihood and latent variables in single precision, which is faster, above
            all on consumer GPUs. Sums, the prior and the draws stay in float64.
        shapes
            "auto" pads the data to a shape class, so that a changed specification needs no new compilation.
            "exact" compiles for these data alone, and then runs faster. Both target the same posterior. Batches
            and very large work are always exact.
        missing
            "drop" leaves out rows with a gap in a used column, with a warning; "raise" refuses them.
        progress
            Whether to show a bar. By default, long runs at a terminal or in a notebook do.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> card = jc.datasets.load("card")
        >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
        >>> model.sample(card).draws["rho1"].shape
        (4, 1000)
        """
        settings = self.settings(chains, draws, sampler, warmup, precision)
        request = results.weighing(self, cluster, weights, weight_type)
        [design] = self._doubt_weights([self.design(data, missing, weights, cluster)], request)
        design = self.for_sampling(request.weighed(design))
        return results.posteriors(self, [design], sampler, settings, seed, progress, _pads(shapes))[0]

    @checks_names
    def sample_many(
        self,
        datasets: Iterable[Data],
        chains: int = 4,
        draws: int = 1000,
        seed: int = 0,
        sampler: str = "auto",
        *,
        cluster: Column | None = None,
        weights: Column | None = None,
        weight_type: str | None = None,
        warmup: int | None = None,
        precision: str = "float64",
        shapes: str = "auto",
        missing: str | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> list[P]:
        """Call `sample` on each data set. Those of like size are sampled in one computation.

        A result depends only on its own data, the seed and its position in the list.

        Parameters
        ----------
        datasets
            A list of tables, or a pandas `groupby`.
        chains, draws, seed, sampler, cluster, weights, weight_type, warmup, precision, shapes, missing, progress
            As for `sample`.
        workers
            The most processes that work at once, this one included. By default it is the number of cores that this
            process may use, as far as its memory allows. It changes no result, and short runs start no process.
        """
        settings = self.settings(chains, draws, sampler, warmup, precision)
        check_choice("shapes", shapes, SHAPES)
        request = results.weighing(self, cluster, weights, weight_type)
        coded = self._doubt_weights(self._designs(datasets, missing, weights, cluster), request)
        designs = results.each_data_set(lambda design: self.for_sampling(request.weighed(design)), coded)
        return results.posteriors(self, designs, sampler, settings, seed, progress, numbered=True, workers=workers)

    @checks_names
    def fit(
        self,
        data: Data,
        method: str | None = None,
        cov: str = "hessian",
        cluster: Column | None = None,
        weights: Column | None = None,
        *,
        weight_type: str | None = None,
        resamples: int = 200,
        seed: int = 0,
        precision: str = "float64",
        shapes: str = "auto",
        missing: str | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> E:
        """Compute a point estimate with its standard errors.

        Parameters
        ----------
        data
            A data frame, a dict of arrays or the path of a file.
        method
            One of the model's `methods`, by default the first. "ml" maximises the likelihood, and "laplace" maximises
            the likelihood times the prior.
        cov
            With H the negative Hessian and S the sum of the scores' outer products, "hessian" gives H^-1 and "robust"
            gives the sandwich H^-1 S H^-1. "bootstrap" refits resamples. A method without a likelihood always gets
            the sandwich of all its steps, except that `Heckman`'s two-step gets Heckman's own errors under "hessian".
        cluster
            A column's name, or a value for each row; a Series is paired with the rows by its index. It makes
            the sandwich clustered (and implies the sandwich), or the bootstrap resample whole clusters.
        weights
            Given as `cluster` is. The result's heading says which kind they were taken for.
        weight_type
            "frequency" weights count repeated rows, under every `cov`. "sampling" weights are a survey's: they
            are scaled to mean 1, and get the sandwich in place of "hessian" errors. By default, weights are
            frequency weights if they are whole numbers and the errors are a likelihood's "hessian".
        resamples, seed
            The number of the bootstrap's resamples, and their seed.
        precision
            "float32" speeds up the grid search over the correlations, in a method that has one. The
            estimate itself and its errors are always finished in float64.
        workers
            The most processes that share a bootstrap, as for `sample_many`.
        shapes, missing, progress
            As for `sample`. Both choices of shapes find the same maximum.

        Notes
        -----
        The robust sandwich has no small-sample factor, and the clustered one is multiplied by G / (G - 1) for G
        clusters. The bootstrap gives percentile intervals, and searches each resample for its highest maximum.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> card = jc.datasets.load("card")
        >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
        >>> round(model.fit(card).loglik, 2)
        -3299.99
        """
        request = self.request(method, cov, cluster, resamples, seed).stating(weight_type, weights, precision)
        designs = self._doubt_weights([self.design(data, missing, weights, cluster)], request)
        return results.estimates(self, designs, request, progress, _pads(shapes), workers=workers)[0]

    @checks_names
    def fit_many(
        self,
        datasets: Iterable[Data],
        method: str | None = None,
        cov: str = "hessian",
        cluster: Column | None = None,
        weights: Column | None = None,
        *,
        weight_type: str | None = None,
        resamples: int = 200,
        seed: int = 0,
        precision: str = "float64",
        shapes: str = "auto",
        missing: str | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> list[E]:
        """Call `fit` on each data set. Those of like size are fitted in one computation.

        Parameters
        ----------
        datasets
            A list of tables, or a pandas `groupby`.
        method, cov, cluster, weights, weight_type, resamples, seed, precision, shapes, missing, progress
            As for `fit`.
        workers
            As for `sample_many`.
        """
        request = self.request(method, cov, cluster, resamples, seed).stating(weight_type, weights, precision)
        check_choice("shapes", shapes, SHAPES)
        designs = self._doubt_weights(self._designs(datasets, missing, weights, cluster), request)
        return results.estimates(self, designs, request, progress, numbered=True, workers=workers)

    @checks_names
    def sample_prior(self, data: Data, chains: int = 4, draws: int = 1000, seed: int = 0) -> P:
        """Draw independently from the prior, for example to see what it implies for the effects.

        Parameters
        ----------
        data
            The table. It gives only the prior's scaling, and the covariates that effects are averaged over.
        chains, draws, seed
            As for `sample`.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> card = jc.datasets.load("card")
        >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
        >>> model.sample_prior(card).sampler
        'prior'
        """
        settings, design = self.settings(chains, draws), self.design(data)
        return self.posterior_class(
            self, design, Status(), self.prior_draws(design, settings[:2], seed), "prior", 1.0, 0, seed
        )

    def prior_draws(self, design: Design, shape: tuple[int, int], seed: int) -> np.ndarray:
        check_draws(*shape, self.kernel(design).size)
        with float64():
            kernel, problems = self._problem(design)
            keys = keys_for(check_count("seed", seed, 0), np.arange(1))
            return np.asarray(batched(_prior_draws, kernel, shape)(keys, problems))[0]

    def evidence(self, design: Design, method: str, draws: int, seed: int, pads: bool) -> tuple[Evidence, Status]:
        return marginal_likelihood(self, design, method, draws, seed, pads)

    def log_density(self, data: Data) -> LogDensity:
        """Return the jitted log posterior density on `data`, for use with BlackJAX and the like.

        It is log likelihood + log prior + log Jacobian, as a function of one unconstrained vector. Every sampler of the
        package targets it.
        """
        design = self.design(data)
        with float64():
            kernel, problems = self._problem(design)
            proposals, _ = batched(prepare, kernel, Settings().chains)(keys_for(0, np.arange(1)), problems)
            problem, proposal = unstack(jax.device_get((problems, proposals)), 0)
            centre = np.asarray(proposal.centre)
        return LogDensity(kernel, problem, list(self.parameter_ranges(design)), centre)

    def freeze_prior(self, data: Data) -> Self:
        """Return a copy of the model whose prior keeps the scaling of `data`, whatever it is fitted to later.

        The default prior is stated on standardised data, so it differs a little between data sets.
        Calibration checks, which simulate from the prior, need one prior for all.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> card = jc.datasets.load("card")
        >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
        >>> model.freeze_prior(card).prior.scaling is None
        False
        """
        design, frozen = self.design(data), copy.copy(self)
        frozen.prior = dataclasses.replace(self.prior, scaling=None)
        with float64():
            leaves = jax.tree.leaves_with_path(frozen._problem(design)[1].scaling)
        values = {jax.tree_util.keystr(path): np.asarray(leaf)[0].tolist() for path, leaf in leaves}
        columns = {name: list(coding.columns) for name, coding in design.codings.items()}
        frozen.prior = dataclasses.replace(self.prior, scaling={"columns": columns, "values": values})
        return frozen

    def settings(
        self, chains: int, draws: int, sampler: str = "auto", warmup: int | None = None, precision: str = "float64"
    ) -> Settings:
        """The checked options of `sample`."""
        check_choice("sampler", sampler, self.samplers)
        warmup = None if warmup is None else check_count("warmup", warmup, 0)
        settings = Settings(check_count("chains", chains, 1), check_count("draws", draws, 8), warmup)
        check_warmup(settings.chains, warmup or 0)
        check_choice("precision", precision, PRECISIONS)
        return settings._replace(precision=precision)

    def request(
        self, method: str | None, cov: str, cluster: Column | None, resamples: int, seed: int
    ) -> results.Request:
        """The checked options of `fit`."""
        if method == "sample":
            raise SpecError('method="sample" is no method of fit(). Call sample() instead.')
        check_choice("method", method or self.methods[0], self.methods)
        check_choice("cov", cov, ["hessian", "robust", "bootstrap"])
        if cluster is not None and cov != "bootstrap":
            cov = "clustered"
        counts = check_count("resamples", resamples, 10), check_count("seed", seed, 0)
        return results.Request(method or self.methods[0], cov, *counts, rescales_weights=self.rescales_weights)

    def _problem(self, design: Design) -> tuple[protocol.Model, protocol.Problem]:
        kernel = self.kernel(design)
        return kernel, standardise_batch(kernel, stack([self.task(self.condensed(design))]))[0]

    def _doubt_weights(self, designs: list[Design], request: results.Request) -> list[Design]:
        """The same designs, with a warning if the request will guess the kind of the first one's weights badly."""
        guessed = designs and request.weight_type is None and self.rescales_weights
        if guessed and request.weighed(designs[0]).labels.get("weights") == "frequency":
            doubt_frequencies(designs[0].arrays["weight"])
        return designs

    def _designs(
        self,
        datasets: Iterable[Data],
        missing: str | None,
        weights: Column | None = None,
        cluster: Column | None = None,
    ) -> list[Design]:
        extras: tuple[Iterator[Column | None], ...] = itertools.repeat(weights), itertools.repeat(cluster)
        if isinstance(datasets, DataFrameGroupBy):
            extras = _by_group(datasets, weights, "weights"), _by_group(datasets, cluster, "cluster")
            datasets = [group for _, group in datasets]
        if isinstance(datasets, str | dict | pd.DataFrame | Table) or not isinstance(datasets, Iterable):
            raise DataError("Pass a list of data sets here. For a single one, call sample() or fit().")
        return results.each_data_set(lambda data: self.design(data, missing, *map(next, extras)), datasets)


def _by_group(groups: DataFrameGroupBy, given: Column | None, option: str) -> Iterator[Column | None]:
    """Each group's share of values that were given for the whole table. Anything else goes to every group."""
    whole = groups.obj
    if not isinstance(given, pd.Series) and np.asarray(given, object).shape != (len(whole),):
        return itertools.repeat(given)
    values, numbers = paired(whole, given, option), groups.ngroup().to_numpy()
    return (values[numbers == number] for number in itertools.count())


def _pads(shapes: str) -> bool:
    check_choice("shapes", shapes, SHAPES)
    return shapes == "auto"


def _prior_draws(kernel: protocol.Model, shape: tuple[int, int], key: Array, problem: protocol.Problem) -> Array:
    def draw(key: Array) -> Array:
        return kernel.parameters(kernel.draw_prior(key, problem.prior), problem.scaling)

    return jax.vmap(jax.vmap(draw))(jax.random.split(key, shape))
