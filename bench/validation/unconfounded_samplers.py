"""Checks of the `Unconfounded` samplers and marginal likelihoods that take too long to compile for the tests.

python -m bench.validation.unconfounded_samplers [t_errors] [binary] [evidence] [agreement] [simulation]
"""

import sys
from unittest import mock

import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal_kernels.mcmc import verdict
from jaxcausal_kernels.models.unconfounded.collapsed import CollapsedGibbs, ThinnedCollapsedGibbs
from jaxcausal_kernels.models.unconfounded.gibbs import AlbertChib
from tests.support.invariance import LIMIT, Invariance, shortened
from tests.support.unconfounded import invariance


def _keeps_the_prior(replicates: Invariance) -> None:
    for sampler in (CollapsedGibbs, AlbertChib):
        outcome = replicates.test(shortened(sampler)(replicates.kernel))
        print(f"{sampler.name}: {outcome}", flush=True)
        assert outcome.z < LIMIT and outcome.moved > 0.5


def t_errors() -> None:
    """With nu estimated, beside a logit treatment."""
    _keeps_the_prior(invariance(errors="t", link="logit"))


def binary() -> None:
    _keeps_the_prior(invariance("b", link="probit"))


def _curved() -> tuple[jc.Unconfounded, pd.DataFrame]:
    rng = np.random.default_rng(0)
    x = rng.uniform(size=500)
    d = 1 * (rng.standard_t(5, 500) < np.sin(5 * x) / 2)
    frame = pd.DataFrame({"x": x, "d": d, "y": 30 * (np.sin(7 * x) + d * x + rng.normal(size=500) / 2)})
    return jc.Unconfounded("y ~ s(x)", "d ~ s(x)", knots=8), frame


def agreement() -> None:
    """NUTS, and the thinned sampler that follows a poor run, find the default's means."""
    model, frame = _curved()
    default = model.sample(frame).summary()
    with mock.patch.object(verdict, "even", return_value=np.array([False])):
        thinned = model.sample(frame)
    assert thinned.sampler == ThinnedCollapsedGibbs.name
    for result in (thinned, model.sample(frame, sampler="nuts")):
        other = result.summary()
        z = np.abs((other["estimate"] - default["estimate"]) / np.hypot(other["mcse"], default["mcse"])).max()
        print(
            f"{result.sampler}: largest z {z:.1f}, least ESS {other['ess_bulk'].min():.0f}",
            result.status.codes,
            flush=True,
        )
        assert z < 4


def simulation() -> None:
    """Data simulated from a fit give back its curves, and the prior's effect is centred on 0."""
    model, frame = _curved()
    truth = model.sample(frame)
    again = model.sample(model.simulate(frame, truth))
    z = np.abs((again.curves()["estimate"] - truth.curves()["estimate"]) / again.curves()["se"]).max()
    prior = model.sample_prior(frame)
    print(f"largest z {z:.1f}", prior, prior.prior_matching(), sep="\n", flush=True)
    assert z < 4 and abs(np.mean(prior.effect_draws()["ATE"] > 0) - 0.5) < 0.03


def evidence() -> None:
    """Chib's method, and importance sampling of the whole and of each equation. Gibbs is audited on the way."""
    model, frame = _curved()
    result, search = model.sample(frame, sampler="gibbs", draws=4000), model.search(frame, knots=[4, 8])
    print(result, search, search.best, search.average(), sep="\n", flush=True)
    assert result.status.ok
    parts = search.table.xs(1, level="candidate")
    estimates = {method: result.log_marginal_likelihood(method) for method in ("importance", "chib")}
    estimates["by equation"] = parts["log_marginal_likelihood"].sum(), np.linalg.norm(parts["se"])
    for method, (value, se) in estimates.items():
        print(f"{method}: {value:.3f} ({se:.3f})")
        assert abs(value - estimates["importance"][0]) < 4 * np.hypot(se, estimates["importance"][1])


def main() -> None:
    checks = {check.__name__: check for check in (t_errors, binary, evidence, agreement, simulation)}
    for name in sys.argv[1:] or checks:
        checks[name]()


if __name__ == "__main__":
    main()
