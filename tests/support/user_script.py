"""A user's script, which is type-checked and never run. Each `type: ignore` marks a mistake that mypy must find."""

# These are the checks of `mypy --strict`. Set here, they leave mypy's cache of the package valid.
# mypy: disallow-any-generics, disallow-subclassing-any, disallow-untyped-calls, disallow-untyped-defs
# mypy: disallow-incomplete-defs, check-untyped-defs, disallow-untyped-decorators, warn-unused-ignores
# mypy: warn-return-any, no-implicit-reexport, strict-equality, extra-checks

from pathlib import Path
from typing import assert_type

from matplotlib.axes import Axes

import jaxcausal as jc


def analyse(data: Path) -> float:
    model = jc.Roy("y ~ x", "d ~ x + z", prior={"rho0": jc.priors.Beta(1, 1)})
    estimate, posterior = model.fit(data, cluster="school"), model.sample(data, draws=500)
    assert_type(estimate, jc.RoyEstimate)
    assert_type(posterior, jc.RoyPosterior)
    assert_type(estimate.model, jc.Roy)
    assert_type(model.fit_many([data, data]), list[jc.RoyEstimate])
    assert_type(estimate.plot.mte([0.25, 0.5]), Axes)
    estimate.effects(late={"z": (0, 1)})
    estimate.beside_iv(level=0.9)
    posterior.plot.subject_effects()
    posterior.save(data.with_suffix(".jcz"))
    jc.side_by_side({"ML": estimate, "Bayes": posterior}).to_latex()
    jc.compare({"normal": posterior})
    jc.priors.training_sample(posterior)
    jc.OrderedRoy("y ~ x", "d ~ z").fit(data).mte(by="category")
    jc.ClusteredRoy("y ~ x", "d ~ z", cluster="school").fit(data, nodes=3).plot.clusters()
    jc.EligibilityRoy("y ~ x", "d ~ z", "won").sample(data).plot.densities(among="compliers")
    jc.PrincipalStrata("y ~ x", "d ~ 1", "won").fit(data).profiles()
    jc.SharedEffect("y ~ x", "d ~ z").fit(data).structural()
    jc.Unconfounded("y ~ x", "d ~ x").fit(data).plot.love("ATT")
    jc.kernels.Scale("sigma")
    return estimate.loglik - posterior.log_marginal_likelihood().value


def mistakes(estimate: jc.RoyEstimate) -> None:
    estimate.effects(lat={"z": (0, 1)})  # type: ignore[call-arg]
    estimate.mte(level="high")  # type: ignore[arg-type]
    estimate.balance()  # type: ignore[attr-defined]
    estimate.plot.love()  # type: ignore[attr-defined]
    estimate.effect_draws()  # type: ignore[attr-defined]
    jc.Rooy("y ~ x", "d ~ z")  # type: ignore[attr-defined]
