"""Training-sample priors: what earlier data say of the parameters, widened, as the prior for the next data."""

import copy
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data
from jaxcausal.errors import DataError, SpecError, check_count, check_number
from jaxcausal.priors.prior import Prior
from jaxcausal_kernels.core.block import Range
from jaxcausal_kernels.priors.scalars import Beta, LogNormal, Normal

Laws = dict[str, object]


class _Model(Protocol):
    prior: Prior
    components: int | None

    def parameter_ranges(self, design: Design) -> dict[str, Range]: ...
    def choice(self, design: Design) -> object: ...


@runtime_checkable
class _Derived(Protocol):
    """A model that states some of its laws on other quantities than the parameters that it reports."""

    def _trained_laws(self, design: Design, draws: dict[str, np.ndarray], laws: Laws, inflation: float) -> Laws: ...


class _Status(Protocol):
    @property
    def ok(self) -> bool: ...
    @property
    def codes(self) -> tuple[str, ...]: ...


@runtime_checkable
class Trained(Protocol):
    """What a training-sample prior needs of a `Posterior`."""

    @property
    def model(self) -> _Model: ...
    @property
    def design(self) -> Design: ...
    @property
    def status(self) -> _Status: ...
    @property
    def draws(self) -> dict[str, np.ndarray]: ...


def split(data: Data, share: float = 0.1, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split `data` into a random `share` of its rows to train a prior on, and the rest to fit.

    `seed` fixes the choice. Each part keeps the order of its rows.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> [len(part) for part in jc.priors.split({"x": range(50)}, share=0.2)]
    [10, 40]
    """
    frame = as_frame(data)
    count = round(check_number("share", share, 0, 1) * len(frame))
    if not 0 < count < len(frame):
        raise DataError(f"share={share!r} of {len(frame)} rows leaves one part empty. Give a share nearer 0.5.")
    chosen = np.random.default_rng(check_count("seed", seed, 0)).permutation(len(frame)) < count
    return frame[chosen], frame[~chosen]


def training_sample(posterior: Trained, inflation: float = 4.0) -> Prior:
    """A prior with the means of `posterior` and `inflation` times its variances, as in Chib and Hamilton (2000).

    The coefficients are jointly normal, with the posterior's correlations. Each scale, and nu - 2, is log-normal.
    Each correlation is a Beta, never U-shaped. In `ClusteredRoy` each gap between cutpoints is log-normal, and a
    Wishart prior stays a Wishart. Other parameters keep their default.

    `posterior` must come from other rows than those that the prior is used on. Models to be compared should
    share it: one trained with normal errors also serves t errors, and every component of a mixture.

    Factors need the same base level in both sets of rows. Terms that are coded from the data, such as `center(x)` and
    splines, are refused, so compute them before you split.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> card = jc.datasets.load("card")
    >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> prior = jc.priors.training_sample(model.sample(card))  # for a later survey
    >>> type(prior.parameters["sigma0"]).__name__
    'LogNormal'
    """
    inflation = check_number("inflation", inflation, 0)
    if not isinstance(posterior, Trained):
        raise SpecError("training_sample() needs a posterior. Pass model.sample(training_data).")
    if not posterior.status.ok:
        raise SpecError(f"The training fit is not ok ({posterior.status.codes[0]}). Give it more draws or more rows.")
    model, design = posterior.model, posterior.design
    if model.components:
        raise SpecError('A mixture\'s components share one prior. Train it with errors="normal", then use it here.')
    for term in (term for coding in design.codings.values() for term in coding.state):
        raise SpecError(
            f"{term!r} is coded afresh from each data set, so its coefficients would change their meaning. "
            "Compute that column once, for the training data and the rest together."
        )
    draws = {name: values.ravel() for name, values in posterior.draws.items()}
    ranges = model.parameter_ranges(design)
    # A copula truncates the law of its tau to the sign that it can take.
    ranges |= {name: (-1, 1) for name, span in ranges.items() if name.startswith("tau") and np.isfinite(span).all()}
    laws = {name: matched(draws[name], span, inflation) for name, span in ranges.items()}

    def accepted(name: str) -> bool:
        """Whether the model takes a law by this name. It may have none for a derived parameter."""
        trial = copy.copy(model)
        trial.prior = Prior({name: laws[name]})
        try:
            trial.choice(design)
        except SpecError:
            return False
        return True

    kept: Laws = {name: law for name, law in laws.items() if law is not None and accepted(name)}
    if isinstance(model, _Derived):
        kept = model._trained_laws(design, draws, kept, inflation)
    names = [name for name, law in kept.items() if isinstance(law, Normal)]
    correlation = {"names": names, "matrix": np.atleast_2d(np.corrcoef([draws[name] for name in names])).tolist()}
    return Prior(kept, model.prior.zero_covariance, correlation=correlation if names else None)


def matched(draws: np.ndarray, span: tuple[float, float], inflation: float) -> Normal | LogNormal | Beta | None:
    """The law for a parameter of this range, or None if there is none."""
    if span == (-np.inf, np.inf):
        return Normal(draws.mean(), np.sqrt(inflation * draws.var()))
    if span[1] == np.inf:
        logs = np.log(draws - span[0])
        return LogNormal(logs.mean(), np.sqrt(inflation * logs.var()))
    if span == (-1, 1):
        mean, variance = (1 + draws.mean()) / 2, inflation * draws.var() / 4
        total = max(mean * (1 - mean) / variance - 1, 1 / min(mean, 1 - mean))
        return Beta(total * mean, total * (1 - mean))
    return None
