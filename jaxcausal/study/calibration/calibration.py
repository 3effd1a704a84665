"""Simulation-based calibration of a model's sampler, on the user's covariates and prior."""

import functools
import hashlib
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from jaxcausal.errors import FitWarning, SpecError, check_count, check_number, checks_names
from jaxcausal.models.common.base import Model
from jaxcausal.runtime.capacity import check_draws
from jaxcausal.study.calibration.job import CalibrationJob
from jaxcausal.study.calibration.result import CalibrationResult
from jaxcausal.study.config.models import as_options, built, constructor_defaults, model_class, recorded
from jaxcausal.study.config.sections import check_keys
from jaxcausal.study.config.values import digest, plain
from jaxcausal.study.running.runnable import Runnable
from jaxcausal.study.storage.records import DRAWS, Chunk
from jaxcausal.study.storage.store import Folder, Manifest

LEAST_DRAWS = 1000
"""Of all chains together. The ranked draws are then at least ten iterations apart."""
_OPTIONS = ("chains", "draws", "sampler", "warmup", "precision", "min_arm", "alpha")


class Calibration(Runnable[CalibrationResult]):
    """Check that `model.sample` draws from the posterior (Talts et al. 2018; Modrák et al. 2023).

    Each replicate draws parameters from the prior and data from the model, samples, and ranks the true effects,
    parameters and log likelihood among 99 evenly spaced draws. Under a right sampler each rank is uniform. This
    checks the computation, and says nothing of whether the model suits real data.

    Parameters
    ----------
    model
        Any model, with its prior. The attribute `model` is its copy with the prior frozen on `data`.
    data
        A table that the model can fit. Every replicate keeps its covariates, assignment and clusters. Its
        treatment and outcome give only the levels and the prior's scaling.
    replicates
        The number of data sets to draw. More replicates can reveal a smaller fault.
    seed
        The seed of the calibration. A replicate depends only on the seed and its own number.
    chains, draws, sampler, warmup, precision
        The options of `sample`, for every replicate.
    min_arm
        A prior draw is set aside, and drawn again, if its data have fewer rows at some level of the treatment,
        or collinear terms in an arm. The rule sees the data alone, so the ranks stay uniform.
    alpha
        The most that the chance may be of failing a right sampler, over all the quantities together.
    import_from
        A further folder in which a cluster's jobs look for the module of a user's own model class.

    Notes
    -----
    A U-shaped histogram of ranks shows a posterior that is too narrow, a hump one that is too wide, and a slope a bias.
    Fits whose status is not ok are ranked like the rest. A vague prior draws data that nobody would fit, on which
    "auto" turns to its slow samplers. The result's `samplers()` shows how often.

    `jaxcausal study CONFIG --out DIR` runs a calibration too, and exits with 1 if it fails. The config has this section
    in place of a design and estimators:

        [calibration]
        data = "wages.csv"  # relative to the config
        model = "Roy"  # with any of its options
        outcome = "y ~ x"
        treatment = "d ~ x + z"
        prior = {rho0 = ["Beta", 1, 1]}

    Examples
    --------
    >>> import numpy as np
    >>> import jaxcausal as jc
    >>> rows = np.arange(32)
    >>> table = {"y": rows % 7.0, "d": rows % 2, "z": np.linspace(-1, 1, 32)}
    >>> narrow = jc.priors.Normal(0, 0.5)
    >>> model = jc.Roy("y ~ 1", "d ~ z", rho=0, prior={"treatment[Intercept]": narrow, "treatment[z]": narrow})
    >>> result = jc.Calibration(model, table, replicates=16, sampler="profile").run()
    >>> result.passed, len(result.ranks())
    (True, 16)
    """

    _kind = "calibration"
    _jobs: Sequence[CalibrationJob]

    @checks_names
    def __init__(
        self,
        model: Model,
        data: Any,
        replicates: int = 1000,
        seed: int = 0,
        *,
        chains: int = 4,
        draws: int = 1000,
        sampler: str = "auto",
        warmup: int | None = None,
        precision: str = "float64",
        min_arm: int = 10,
        alpha: float = 0.01,
        import_from: Folder | None = None,
    ) -> None:
        super().__init__(replicates, seed, import_from)
        if not isinstance(model, Model):
            raise SpecError(f'model={model!r} is no model. Give one with its formulas, as jc.Roy("y ~ x", "d ~ z").')
        settings = model.settings(chains, draws, sampler, warmup, precision)
        if chains * draws < LEAST_DRAWS:
            raise SpecError(
                f"chains={chains} and draws={draws} are too few to thin to {DRAWS} independent draws. "
                f"Give at least {LEAST_DRAWS:,} in all."
            )
        min_arm, alpha = check_count("min_arm", min_arm, 1), check_number("alpha", alpha, 0, 1)
        self._design = model.design(data)
        check_draws(settings.chains, settings.draws, model.kernel(self._design).size)
        frame, arms = self._design.frame, len(self._design.labels["treatment"])
        if self._design.n_dropped:
            gaps = ", ".join(f"{name}: {count}" for name, count in self._design.dropped.items())
            warnings.warn(
                FitWarning(f"{self._design.n_dropped} rows have gaps ({gaps}), and are left out."), stacklevel=3
            )
        if arms * min_arm > len(frame):
            raise SpecError(f"min_arm={min_arm} is impossible with {arms} arms and {len(frame)} rows. Lower it.")
        values = pd.util.hash_pandas_object(frame, index=False).to_numpy().tobytes()
        self._config = plain(recorded(as_options(model, "model")), "calibration")
        given = chains, draws, sampler, warmup, precision, min_arm, alpha
        self._config |= plain(dict(zip(_OPTIONS, given, strict=True)), "calibration")
        self._config["data"] = {"rows": len(frame), "digest": hashlib.sha256(values).hexdigest()[:12]}
        self._own_code = [type(model)] if ":" in self._config["model"] else []
        self.model = model.freeze_prior(frame) if model.prior.scaling is None else model
        self._jobs = [CalibrationJob(self.model, self._design, sampler, settings, min_arm, self.seed)]

    @classmethod
    def _from_options(cls, options: Mapping[str, Any], data: Any, folder: Folder | None, **settings: Any) -> Self:
        kind = model_class(options["model"], None if folder is None else str(folder))
        check_keys("calibration", options, ["model", "data", *inspect.signature(kind).parameters, *_OPTIONS])
        own = {name: options[name] for name in _OPTIONS if name in options}
        return cls(built(kind, options, "calibration"), data, **settings, **own, import_from=folder)

    @classmethod
    def _from_config(cls, config: Mapping[str, Any], settings: Mapping[str, Any], folder: Path) -> Self:
        options = config["calibration"]
        if not isinstance(options, Mapping) or not all(type(options.get(key)) is str for key in ("model", "data")):
            raise SpecError('[calibration] needs a model and a file, such as model = "Roy" and data = "table.csv".')
        return cls._from_options(options, folder / Path(options["data"]).expanduser(), folder, **settings)

    @classmethod
    def _from_manifest(cls, manifest: Manifest, data: Any, import_from: Folder | None) -> Self:
        config = manifest.config
        return cls._from_options(
            config["calibration"], data, import_from, replicates=manifest.replicates, **config["study"]
        )

    def _rebuilder(self) -> Callable[[Manifest], Self]:
        return functools.partial(self._from_manifest, data=self._design.frame, import_from=self.import_from)

    def _defaults(self) -> dict[str, dict[str, Any]]:
        return {"calibration": plain(constructor_defaults(as_options(self.model, "model")), "calibration")}

    def _manifest(self) -> Manifest:
        config = {"study": {"seed": self.seed}, "calibration": self._config}
        return Manifest(config, digest(config), {CalibrationJob.name: {}}, self.replicates, self._versions())

    def _result(self, manifest: Manifest, chunks: Sequence[Chunk]) -> CalibrationResult:
        return CalibrationResult(manifest, chunks)

    def replay(self, replicate: int) -> pd.DataFrame:
        """One replicate's data, with its truth in `attrs["truth"]`. Fit them with the attribute `model`.

        The treatment and the outcome are named as the formulas' left sides.

        Parameters
        ----------
        replicate
            The replicate's number, from 0. It need not have been run.
        """
        return self._jobs[0].replay(check_count("replicate", replicate, 0))

    def __repr__(self) -> str:
        return f"Calibration of {self.model!r}: {self.replicates:,} replicates, seed {self.seed}"
