"""Checks of the `Unconfounded` samplers and marginal likelihoods that take too long to compile for the tests.

python -m bench.unconfounded_samplers [t_errors] [binary] [evidence]
"""

import sys

import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal_kernels.models.unconfounded.blocks import Blocks
from jaxcausal_kernels.models.unconfounded.gibbs import Gibbs
from tests.support.invariance import LIMIT, Invariance, shortened
from tests.support.unconfounded import invariance


def _keeps_the_prior(replicates: Invariance) -> None:
    for sampler in (Blocks, Gibbs):
        outcome = replicates.test(shortened(sampler)(replicates.kernel))
        print(f"{sampler.name}: {outcome}", flush=True)
        assert outcome.z < LIMIT and outcome.moved > 0.5


def t_errors() -> None:
    """With nu estimated, beside a logit treatment."""
    _keeps_the_prior(invariance(errors="t", link="logit"))


def binary() -> None:
    _keeps_the_prior(invariance("b", link="probit"))


def evidence() -> None:
    """Chib's method, and importance sampling of the whole and of each equation. Gibbs is audited on the way."""
    rng = np.random.default_rng(0)
    x = rng.uniform(size=500)
    d = 1 * (rng.standard_t(5, 500) < np.sin(5 * x) / 2)
    frame = pd.DataFrame({"x": x, "d": d, "y": 30 * (np.sin(7 * x) + d * x + rng.normal(size=500) / 2)})
    model = jc.Unconfounded("y ~ s(x)", "d ~ s(x)", knots=8)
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
    checks = {check.__name__: check for check in (t_errors, binary, evidence)}
    for name in sys.argv[1:] or checks:
        checks[name]()


if __name__ == "__main__":
    main()
