"""Longer checks of OrderedRoy. It exits with 1 if any fails.

python -m bench.validation.ordered [invariance] [profile_invariance] [acceptance] [agreement] [evidence] [coverage]
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from scipy.special import logsumexp, ndtr

import jaxcausal as jc
from bench.data.ordered_data import table1
from jaxcausal.priors import Beta, Gamma, Normal, li_tobias
from jaxcausal.runtime.batches import float64, keys_for, pad, stack, standardise_batch, unstack
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.mcmc.driver import Job, advance, start
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.models.selection.ordinal.gibbs import NandramChen, PaperNandramChen
from tests.support.invariance import LIMIT, Invariance, shortened
from tests.support.ordered import TINY, TRUTH

Checks = Iterator[tuple[str, bool]]


def invariance() -> Checks:
    """The Gibbs samplers under the priors and errors that the test suite leaves out."""
    narrow = {"coefficients": Normal(0, 1)}
    cases = {
        "the paper's prior and proposal": (PaperNandramChen, {"prior": li_tobias(variance=1, correlation=0.4)}),
        "t errors": (NandramChen, {"errors": "t", "prior": narrow | {"nu": Gamma(2, 0.7)}}),
        "mixture errors": (NandramChen, {"errors": "mixture", "prior": narrow}),
    }
    for name, (sampler, options) in cases.items():
        # These samplers use no approximation, and finding one for each replicate would take most of the time.
        with mock.patch("tests.support.invariance.approximate", lambda *_: None):
            replicates = Invariance(jc.OrderedRoy("y ~ 1", "d ~ w", **options), TINY, replicates=1000)
        # The mixture's own parameters move seldom on so few rows.
        z, moved = replicates.test(shortened(sampler, 150 if "mixture" in name else 20)(replicates.kernel))
        yield f"{name}: largest z {z:.2f}, {moved:.0%} moved", z < LIMIT and moved > 0.5


def profile_invariance() -> Checks:
    prior = {"coefficients": Normal(0.3, 1), "gap1[2]": Gamma(2, 3), "rho0": Beta(5, 2)}
    replicates = Invariance(jc.OrderedRoy("y ~ 1", "d ~ w", prior=prior), TINY, replicates=1000)
    z, moved = replicates.test(shortened(Independence)(replicates.kernel))
    yield f"largest z {z:.2f}, {moved:.0%} moved", z < LIMIT and moved > 0.5


def acceptance() -> Checks:
    """How often each arm's inner cutpoints move against its top one."""
    for n in (500, 5000, 20000):
        frame, *formulas = table1(n)
        model = jc.OrderedRoy(*formulas)
        design = model.design(frame)
        # One padded length for all, so that the sampler compiles once.
        task, kernel = model.task(design)._replace(rows=pad(design.arrays, 20000)), model.kernel(design)
        with float64():
            arguments = stack([(np.array(list(TRUTH.values())), task)])
            theta = np.asarray(batched(_chain, kernel)(keys_for(0, np.arange(1)), *arguments))[0]
        ratios = theta[:, [4, 7]] - theta[:, [5, 8]]
        rates = np.mean(np.abs(np.diff(ratios[100:], axis=0)) > 1e-10, axis=0)
        yield f"n = {n}: {rates[0]:.2f} in arm 0, {rates[1]:.2f} in arm 1", min(rates) > 0.2


def _chain(kernel: Any, key: jax.Array, values: jax.Array, task: Any) -> jax.Array:
    """500 sweeps from these parameters."""
    problem, _ = standardise_problem(kernel, *task)
    parameters = kernel.read(values)
    theta = kernel.pack(parameters.with_coefficients(jax.numpy.linalg.solve(problem.scaling.transform, values[:4])))
    sampler, job = shortened(NandramChen, 500)(kernel), Job(key, problem, None)
    return advance(sampler, job, start(sampler, job, theta[None]), np.array([1, 0]))[1].theta[0]


def agreement() -> Checks:
    frame, *formulas = table1(500)
    model = jc.OrderedRoy(*formulas)
    first = model.sample(frame).summary()
    for sampler, options in {"nandram-chen": {"draws": 6000}, "nuts": {"draws": 500}}.items():
        second = model.sample(frame, sampler=sampler, **options).summary()
        means = np.abs(first["estimate"] - second["estimate"]) / np.hypot(first["mcse"], second["mcse"])
        sds = np.abs(np.log(first["se"] / second["se"])) / np.sqrt(1 / first["ess_tail"] + 1 / second["ess_tail"])
        yield f"{sampler}: means within {means.max():.1f} errors, sds {sds.max():.1f}", max(*means, *sds) < 4


def evidence() -> Checks:
    """The marginal likelihood of eight rows, against the mean likelihood of prior draws."""
    model = jc.OrderedRoy("y ~ 1", "d ~ w", prior=li_tobias(variance=1))
    value, se = model.sample(TINY, sampler="profile").log_marginal_likelihood()
    design = model.design(TINY)
    kernel = model.kernel(design)
    with float64():
        data, prior, _ = unstack(standardise_batch(kernel, stack([model.task(design)]))[0], 0)
        draw = jax.vmap(lambda key: kernel.total_log_likelihood(kernel.draw_prior(key, prior), data))
        terms = np.asarray(jax.jit(draw)(jax.random.split(jax.random.key(0), 200_000)))
    plain = logsumexp(terms) - np.log(terms.size)
    error = np.hypot(se, np.std(np.exp(terms - plain)) / np.sqrt(terms.size))
    yield f"{value:.3f} against {plain:.3f}, error {error:.3f}", abs(value - plain) < 4 * error


def coverage() -> Checks:
    """95% intervals under the default prior, in 100 replicates of the Table 1 design."""
    hits = []
    for seed in range(100):
        frame, *formulas = table1(5000, seed)
        model = jc.OrderedRoy(*formulas)
        posterior = model.sample(frame, draws=250, seed=seed)
        draws = {name: values.ravel() for name, values in posterior.draws.items()}
        # With intercepts alone, the ATE on the mean rank is a sum of normal probabilities.
        cuts = [np.stack([0 * draws["rho0"], *(v for k, v in draws.items() if f"cut{d}" in k)]) for d in (0, 1)]
        ranks = [ndtr(draws[f"outcome{d}[Intercept]"] - cuts[d]).sum(axis=0) for d in (0, 1)]
        lower, upper = np.quantile([*draws.values(), ranks[1] - ranks[0]], [0.025, 0.975], axis=1)
        truth = np.array([*TRUTH.values(), 0.667197])
        hits.append((lower < truth) & (truth < upper) & posterior.status.ok)
    for name, share in zip([*TRUTH, "ATE"], np.mean(hits, axis=0), strict=True):
        yield f"{name}: {share:.2f}", share > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(hits))


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    checks, passed = (
        {each.__name__: each for each in (invariance, profile_invariance, acceptance, agreement, evidence, coverage)},
        True,
    )
    for name in sys.argv[1:] or checks:
        for text, ok in checks[name]():
            print(f"{'ok  ' if ok else 'FAIL'} {name}, {text}", flush=True)
            passed &= bool(ok)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
