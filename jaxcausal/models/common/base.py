"""The calls that every model has."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jax import Array
from pandas.api.typing import DataFrameGroupBy

from jaxcausal.data.design import Design
from jaxcausal.data.pairing import paired
from jaxcausal.engine import results
from jaxcausal.engine.density import LogDensity
from jaxcausal.engine.spec import Spec
from jaxcausal.errors import DataError, SpecError, check_choice, check_count, checks_names
from jaxcausal.results.estimate import Estimate
from jaxcausal.results.posterior import Posterior
from jaxcausal.results.status import Status
from jaxcausal.runtime.batches import PRECISIONS, float64, keys_for, stack, standardise_batch, unstack
from jaxcausal.runtime.capacity import check_draws, check_warmup
from jaxcausal.runtime.shapes import SHAPES
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.mcmc.auto import Settings, prepare


class Model(Spec):
    """A model of a treatment and an outcome. `data` is a data frame, a dict of arrays or a file's path."""

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = checks_names(cls.__init__)  # type: ignore[method-assign]

    @checks_names
    def sample(
        self,
        data: Any,
        chains: int = 4,
        draws: int = 1000,
        seed: int = 0,
        sampler: str = "auto",
        *,
        warmup: int | None = None,
        precision: str = "float64",
        shapes: str = "auto",
        missing: str | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Draw from the posterior. One seed gives one result.

        Parameters
        ----------
        draws
            Kept draws of each chain.
        sampler
            One of the model's `samplers`; all have the same target. "auto" takes the fastest whose
            diagnostics pass on these data, and the result's `sampler` names it.
        warmup
            The least number of iterations to discard first. Each sampler has its own default.
        precision
            "float32" computes each row's likelihood in single precision, which is faster, above all on
            consumer GPUs. Sums, the prior and the draws stay in float64.
        shapes
            "auto" pads the data to a shape class, so that a changed specification needs no new compilation.
            "exact" compiles for these data alone, and then runs faster. Both target the same posterior. Batches
            and very large work are always exact.
        missing
            "drop" leaves out rows with a gap in a used column, with a warning; "raise" refuses them.
        progress
            Whether to show a bar. By default, long runs at a terminal do.
        """
        settings = self.settings(chains, draws, sampler, warmup)._replace(precision=self.precision(precision, sampler))
        return results.posteriors(self, [self.design(data, missing)], sampler, settings, seed, progress, _pads(shapes))[
            0
        ]

    @checks_names
    def sample_many(
        self,
        datasets: Iterable[Any],
        chains: int = 4,
        draws: int = 1000,
        seed: int = 0,
        sampler: str = "auto",
        *,
        warmup: int | None = None,
        precision: str = "float64",
        shapes: str = "auto",
        missing: str | None = None,
        progress: bool | None = None,
    ) -> list[Posterior]:
        """`sample` on each data set or group of a `groupby`, those of like size in one computation.

        A result depends only on its own data, the seed and its position in the list.
        """
        settings = self.settings(chains, draws, sampler, warmup)._replace(precision=self.precision(precision, sampler))
        check_choice("shapes", shapes, SHAPES)
        return results.posteriors(self, self._designs(datasets, missing), sampler, settings, seed, progress)

    @checks_names
    def fit(
        self,
        data: Any,
        method: str | None = None,
        cov: str = "hessian",
        cluster: Any = None,
        weights: Any = None,
        *,
        weight_type: str | None = None,
        resamples: int = 200,
        seed: int = 0,
        precision: str = "float64",
        shapes: str = "auto",
        missing: str | None = None,
        progress: bool | None = None,
    ) -> Estimate:
        """Estimate by one of the model's `methods`, by default the first.

        Parameters
        ----------
        cov
            "hessian" (inverse information), "robust" (sandwich) or "bootstrap". A method without a
            likelihood always gets the sandwich of all its steps.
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
            Of the bootstrap.
        precision
            "float32" speeds up the grid search over the correlations, in a method that has one. The
            estimate itself and its errors are always finished in float64.
        shapes
            As for `sample`. Both choices find the same maximum.
        """
        request = self.request(method, cov, cluster, resamples, seed).stating(weight_type, weights)
        request = request._replace(precision=self.precision(precision))
        return results.estimates(
            self, [self.design(data, missing, weights, cluster)], request, progress, _pads(shapes)
        )[0]

    @checks_names
    def fit_many(
        self,
        datasets: Iterable[Any],
        method: str | None = None,
        cov: str = "hessian",
        cluster: Any = None,
        weights: Any = None,
        *,
        weight_type: str | None = None,
        resamples: int = 200,
        seed: int = 0,
        precision: str = "float64",
        shapes: str = "auto",
        missing: str | None = None,
        progress: bool | None = None,
    ) -> list[Estimate]:
        """`fit` on each data set or group of a `groupby`, those of like size in one computation."""
        request = self.request(method, cov, cluster, resamples, seed).stating(weight_type, weights)
        request = request._replace(precision=self.precision(precision))
        check_choice("shapes", shapes, SHAPES)
        return results.estimates(self, self._designs(datasets, missing, weights, cluster), request, progress)

    @checks_names
    def sample_prior(self, data: Any, chains: int = 4, draws: int = 1000, seed: int = 0) -> Posterior:
        """Independent draws from the prior. The data give only its scaling, and the covariates of effects."""
        settings, design = self.settings(chains, draws), self.design(data)
        return Posterior(self, design, Status(), self.prior_draws(design, settings[:2], seed), "prior", 1.0, 0, seed)

    def prior_draws(self, design: Design, shape: tuple[int, int], seed: int) -> np.ndarray:
        """The values behind `sample_prior`, for rows that are already coded."""
        check_draws(*shape, self.kernel(design).size)
        with float64():
            kernel, problems = self._problem(design)
            keys = keys_for(check_count("seed", seed, 0), np.arange(1))
            return np.asarray(batched(_prior_draws, kernel, shape)(keys, problems))[0]

    def log_density(self, data: Any) -> LogDensity:
        """The jitted log posterior density that every sampler here targets, for use with BlackJAX and the like."""
        design = self.design(data)
        with float64():
            kernel, problems = self._problem(design)
            proposals, _ = batched(prepare, kernel, Settings().chains)(keys_for(0, np.arange(1)), problems)
            problem, proposal = unstack(jax.device_get((problems, proposals)), 0)
            centre = np.asarray(proposal.centre)
        return LogDensity(kernel, problem, list(self.parameter_ranges(design)), centre)

    def freeze_prior(self, data: Any) -> Self:
        """A copy of the model whose prior keeps the scaling of `data`, whatever it is fitted to later.

        The default prior is stated on standardised data, so it differs a little between data sets.
        Calibration checks, which simulate from the prior, need one prior for all.
        """
        design, frozen = self.design(data), copy.copy(self)
        frozen.prior = dataclasses.replace(self.prior, scaling=None)
        with float64():
            leaves = jax.tree.leaves_with_path(frozen._problem(design)[1].scaling)
        values = {jax.tree_util.keystr(path): np.asarray(leaf)[0].tolist() for path, leaf in leaves}
        columns = {name: list(coding.columns) for name, coding in design.codings.items()}
        frozen.prior = dataclasses.replace(self.prior, scaling={"columns": columns, "values": values})
        return frozen

    def settings(self, chains: int, draws: int, sampler: str = "auto", warmup: int | None = None) -> Settings:
        """The checked options of `sample`."""
        check_choice("sampler", sampler, self.samplers)
        warmup = None if warmup is None else check_count("warmup", warmup, 0)
        settings = Settings(check_count("chains", chains, 1), check_count("draws", draws, 8), warmup)
        check_warmup(settings.chains, warmup or 0)
        return settings

    def request(self, method: str | None, cov: str, cluster: Any, resamples: int, seed: int) -> results.Request:
        """The checked options of `fit`."""
        if method == "sample":
            raise SpecError('method="sample" is no method of fit(). Call sample() instead.')
        check_choice("method", method or self.methods[0], self.methods)
        check_choice("cov", cov, ["hessian", "robust", "bootstrap"])
        if cluster is not None and cov != "bootstrap":
            cov = "clustered"
        counts = check_count("resamples", resamples, 10), check_count("seed", seed, 0)
        return results.Request(method or self.methods[0], cov, *counts, rescales_weights=self.rescales_weights)

    def precision(self, precision: str, sampler: str | None = None) -> str:
        """The checked precision of `sample` with this sampler, or of `fit`."""
        check_choice("precision", precision, PRECISIONS)
        able = [name for name in self.samplers if name in self.single_samplers]
        if precision == "float32" and sampler not in (None, *able):
            raise SpecError(
                f"The sampler {sampler!r} of {type(self).__name__} cannot run in float32. "
                f'Use precision="float64", or one of the samplers {able}.'
            )
        return precision

    def _problem(self, design: Design) -> tuple[protocol.Model, protocol.Problem]:
        kernel = self.kernel(design)
        return kernel, standardise_batch(kernel, stack([self.task(self.condensed(design))]))[0]

    def _designs(
        self, datasets: Iterable[Any], missing: str | None, weights: Any = None, cluster: Any = None
    ) -> list[Design]:
        extras: tuple[Iterator[Any], ...] = itertools.repeat(weights), itertools.repeat(cluster)
        if isinstance(datasets, DataFrameGroupBy):
            extras = _by_group(datasets, weights, "weights"), _by_group(datasets, cluster, "cluster")
            datasets = [group for _, group in datasets]
        if isinstance(datasets, str | dict) or hasattr(datasets, "columns") or not isinstance(datasets, Iterable):
            raise DataError("Pass a list of data sets here. For a single one, call sample() or fit().")
        designs = []
        for position, data in enumerate(datasets):
            try:
                designs.append(self.design(data, missing, *map(next, extras)))
            except DataError as error:
                raise DataError(f"Data set {position}: {error}") from None
        return designs


def _by_group(groups: DataFrameGroupBy, given: Any, option: str) -> Iterator[Any]:
    """Each group's share of values that were given for the whole table. Anything else goes to every group."""
    whole = groups.obj
    if not isinstance(given, pd.Series) and np.shape(given) != (len(whole),):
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
