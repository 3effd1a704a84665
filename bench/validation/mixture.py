"""The long checks of the mixture and of model comparison. Exits 1 if any fails.

python -m bench.validation.mixture [families] [nested] [samplers] [exact] [invariance]
"""

import sys
import warnings

import jax.numpy as jnp
import numpy as np

import jaxcausal as jc
from bench.data.mixture_data import OUTCOME, TREATMENT, simulated
from jaxcausal_kernels.mcmc.darting import Darting
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.models.mixture.gibbs import Blocks
from jaxcausal_kernels.models.selection.continuous.gibbs import Full, Reduced
from jaxcausal_kernels.random import gamma
from tests.support.evidence import mixture_case, truncated_case
from tests.support.invariance import LIMIT
from tests.support.mixture import invariance as replicates
from tests.support.mixture import shuffled

FAMILIES = ("mixture", "t", "normal")


def report(label: str, passed: bool) -> bool:
    print(f"{'ok    ' if passed else 'FAILED'} {label}", flush=True)
    return bool(passed)


def agree(label: str, first: tuple[float, float], second: tuple[float, float], limit: float = 3) -> bool:
    figures = " and ".join(f"{value:.3f} ({se:.3f})" for value, se in (first, second))
    return report(f"{label}: {figures}", abs(first[0] - second[0]) < limit * np.hypot(first[1], second[1]))


def families() -> list[bool]:
    """`compare` puts the true family first, and under it importance sampling and Chib's method agree.

    Normal against t on normal data is a matter of chance in one data set, and is left to `nested`.
    """
    passed = []
    for family in FAMILIES:
        frame = simulated(family)
        fits = {errors: jc.Roy(OUTCOME, TREATMENT, errors=errors).sample(frame) for errors in FAMILIES}
        table = jc.compare(fits)
        print(table.round(3).to_string(), {name: (fit.sampler, fit.status.codes) for name, fit in fits.items()})
        if family == "normal":
            passed.append(report("normal data: the mixture is last", table.index[-1] == "mixture"))
        else:
            passed.append(report(f"{family} data: {table.index[0]} is first", table.index[0] == family))
        both = (
            fits[family].log_marginal_likelihood("importance"),
            fits[family].log_marginal_likelihood("chib", draws=2000),
        )
        passed.append(agree(f"{family} data: importance and Chib", *both))
    return passed


def nested() -> list[bool]:
    """A t with large nu is nearly normal, so normal data can favour it. Most data sets must not."""
    factors = []
    for seed in range(10):
        frame = simulated("normal", seed=seed)
        fits = {errors: jc.Roy(OUTCOME, TREATMENT, errors=errors).sample(frame) for errors in ("normal", "t")}
        values = jc.compare(fits, draws=2000)["log_marginal_likelihood"]
        factors.append(values["normal"] - values["t"])
    return [report(f"normal data, log Bayes factors of normal over t: {np.round(factors, 2)}", np.median(factors) > 0)]


def samplers() -> list[bool]:
    """The block sampler finds the default's effects."""
    model, frame = jc.Roy(OUTCOME, TREATMENT, errors="mixture"), simulated("mixture")
    tables = [model.sample(frame, sampler=name).effects()[["estimate", "mcse"]] for name in ("auto", "reduced")]
    return [agree(f"{row}, auto and reduced", *(tuple(t.loc[row]) for t in tables), 4) for row in tables[0].index]


def exact() -> list[bool]:
    """Each method against integration, under a truncated prior and for a mixture with two modes."""
    cases = {"truncated prior": truncated_case(), "mixture": (*mixture_case()[:3], 0.0)}
    fits = {name: (model.sample(frame), truth) for name, (model, frame, *truth) in cases.items()}
    return [
        agree(f"{name}, {method} and exact", fit.log_marginal_likelihood(method), tuple(truth))
        for name, (fit, truth) in fits.items()
        for method in ("importance", "bridge", "chib")
    ]


class Priorless(Blocks):
    """Draws the weights as if their prior were flat."""

    def update_weights(self, key, sizes, concentration):
        return jnp.log(gamma(key, 1 + sizes))


class Greedy(Darting):
    """Its second stage refuses every move that makes the chosen part less likely."""

    def log_correction(self, before, after):
        return jnp.where(after < before, -jnp.inf, 0.0)


def invariance() -> list[bool]:
    """The samplers that the test suite leaves out, and broken ones that must fail."""
    made, passed = replicates(replicates=1500), []
    kernel = made.kernel
    for name, sampler, valid in [
        ("independence", shuffled(Independence, 40)(kernel), True),
        ("modes+hmc with a greedy second stage", shuffled(Greedy)(kernel), False),
        ("reduced", shuffled(Blocks, 8)(kernel, Reduced(kernel.component)), True),
        ("full", shuffled(Blocks, 8)(kernel, Full(kernel.component)), True),
        ("reduced with a wrong weights step", shuffled(Priorless, 8)(kernel, Reduced(kernel.component)), False),
    ]:
        z, moved = made.test(sampler)
        passed.append(report(f"{name}: largest z {z:.1f}, moved {moved:.0%}", (z < LIMIT) == valid and moved > 0.5))
    return passed


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.FitWarning)
    checks = {check.__name__: check for check in (families, nested, samplers, exact, invariance)}
    results = [passed for name in sys.argv[1:] or checks for passed in checks[name]()]
    sys.exit(not all(results))
