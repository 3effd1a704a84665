"""A fit made again under other assumptions, from the arrays that its result holds."""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.types import Numbers
from jaxcausal.engine import results
from jaxcausal.errors import FitWarning, SpecError, check_choice, check_number
from jaxcausal.models.common.base import Model
from jaxcausal.priors import Prior
from jaxcausal.results.estimate import EstimateTables
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.result import Result
from jaxcausal.results.sensitivity import Sensitivity, Wording, checked_values, interpolated

Correlations: TypeAlias = Numbers | Sequence[Sequence[float]]
"""Values of `rho=`: numbers, or a sequence for each with an entry for each arm."""

CORRELATIONS = (-0.8, -0.6, -0.4, -0.2, 0.0, 0.2, 0.4, 0.6, 0.8)


def _again(result: Result, model: Model, design: Design, method: str | None) -> Result:
    """A posterior is drawn by the default sampler, and a bootstrap gives way to the sandwich."""
    with warnings.catch_warnings():
        # The table has each fit's verdict.
        warnings.simplefilter("ignore", FitWarning)
        if isinstance(result, PosteriorTables):
            settings = model.settings(*result.values.shape[:2])
            return results.posteriors(model, [design], "auto", settings, result.seed, None, pads=True)[0]
        assert isinstance(result, EstimateTables)
        cov = "clustered" if CLUSTER in design.arrays else "hessian" if result.cov_type == "hessian" else "robust"
        request = model.request(method or result.method, "hessian", None, 200, 0)
        request = request._replace(cov=cov, weight_type=design.labels.get("weights"))
        return results.estimates(model, [design], request, None, pads=True)[0]


def refits(
    result: Result, cases: Iterable[tuple[Model, Design]], effect: str | None, level: float, method: str | None = None
) -> tuple[pd.DataFrame, str]:
    """A row for each case with one effect, by default the result's first, and that effect's name."""
    if isinstance(result, PosteriorTables) and result.sampler == "prior":
        raise SpecError("These are draws from the prior. sensitivity() needs the result of sample() or fit().")
    check_number("level", level, 0, 1)
    names = list(result.model.estimand("effects", result.design, {}).labels)
    check_choice("effect", effect := effect or names[0], names)
    rows = []
    for model, design in cases:
        fit = _again(result, model, design, method)
        row = dict(fit.effects(level=level).loc[effect, ["estimate", "se", "lower", "upper"]])
        if isinstance(fit, EstimateTables) and np.isfinite(fit.loglik):
            row["loglik"] = fit.loglik
        rows.append(row | {"ok": fit.status.ok})
    return pd.DataFrame(rows), effect


def against_rho(result: Result, rho: Correlations, effect: str | None, level: float) -> Sensitivity:
    """The effect with `rho=` fixed at each value in turn."""
    kind, options, prior = type(result.model), result.model.options(), result.model.prior
    if "rho" not in options or not issubclass(kind, Model):
        raise SpecError(f"{kind.__name__} has no rho= to fix. Leave rho out, or fit Roy or EligibilityRoy.")
    values: Sequence[object]
    if isinstance(rho, list | tuple | np.ndarray) and any(np.ndim(each) for each in rho):
        values = [tuple(checked_values("rho", each, -1, 1).tolist()) if np.ndim(each) else each for each in rho]
    else:
        values = checked_values("rho", np.asarray(rho, object), -1, 1).tolist()
    # A two-step estimate cannot hold a correlation, and the likelihood alone has no use for a prior.
    method = result.method if isinstance(result, EstimateTables) else None
    if method not in (None, "laplace"):
        method, prior = "ml", Prior()
    elif prior.correlation is None:
        laws = {name: law for name, law in prior.parameters.items() if not name.startswith(("rho", "tau"))}
        prior = dataclasses.replace(prior, parameters=laws)
    note = "Each row is a fit with the errors' correlation fixed. At 0 there is no selection on unobservables."
    if options.pop("copula", None) is not None:
        note += "\nA copula has no rho, so these fits have jointly normal errors."
    cases: list[dict[str, Any]] = [options | {"prior": prior, "rho": value} for value in values]
    table, effect = refits(result, [(kind(**each), result.design) for each in cases], effect, level, method)
    table.index = pd.Index(values, name="rho", tupleize_cols=False)
    return interpolated(table, level, Wording(f"The {effect}", "The value of rho", note))
