"""Replicates a second of a Roy study at n = 500, beside NumPyro's NUTS and a SciPy loop.

    python -m bench.speed.study [bayes] [ml] [scaling] [chunks] [--replicates 1000]
    python -m bench.speed.study cores --all-cores

Our time covers generating, fitting, reducing and saving. The peers fit the study's first replicates, and
are charged for nothing but the fit; they share no work between replicates, so their rate holds for any number.
"""

from bench.speed import harness  # isort: skip

import copy
import functools
import resource
import sys
import tempfile

import jax
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_ndtr

import jaxcausal as jc
from bench.data.roy_reference import HandWritten
from jaxcausal_kernels.core.batching import compiler_options
from jaxcausal_kernels.mcmc.diagnostics import diagnose

REPLICATES = harness.option("--replicates", 1000)
DRAWS = 250
BAYES, ML, TWO_STEP = {"method": "sample", "draws": DRAWS}, {"method": "ml"}, {"method": "twostep"}
MODEL = jc.Roy("y ~ x1 + x2", "d ~ x1 + x2 + z")
FRAMES, PEER_REPLICATES, LEAST_ESS = 200, 16, 400
NUTS_SETTINGS = ((100, 500), (200, 500))  # warm-up and draws of one chain; the first adapts its mass matrix once
FIELDS = ("w", "x", "y", "d")


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def study(estimator: dict, replicates: int) -> jc.Study:
    return jc.Study({"name": "roy", "n": 500}, {"it": estimator}, replicates, seed=1)


def timed(estimator: dict, replicates: int, **options: int) -> tuple[float, pd.DataFrame]:
    """The seconds of a run into a fresh folder, and its ATE rows."""
    with tempfile.TemporaryDirectory() as folder:
        begin = harness.clock()
        result = study(estimator, replicates).run(folder, progress=False, **options)
        return harness.clock() - begin, result.replicates().query("estimand == 'ATE'")


def posteriors(count: int) -> list[HandWritten]:
    replay = study(ML, count).replay
    return [HandWritten.of(MODEL.design(replay(number))) for number in range(count)]


def nuts(hands: list[HandWritten], warmup: int, draws: int, lanes: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Replicates a second, and each replicate's least bulk ESS and ATE."""

    def chain(key, arrays):
        density = copy.copy(hands[0])
        vars(density).update(zip(FIELDS, arrays, strict=True))
        return harness.numpyro_chain(density, density.start, key, warmup, draws)

    compiled = jax.jit(jax.vmap(chain) if lanes > 1 else chain, compiler_options=compiler_options())
    keys = jax.random.split(jax.random.key(0), len(hands))
    arrays = [np.stack([getattr(hand, name) for hand in hands]) for name in FIELDS]
    parts = [slice(begin, begin + lanes) if lanes > 1 else begin for begin in range(0, len(hands), lanes)]
    calls = [(keys[part], [array[part] for array in arrays]) for part in parts]
    compiled = compiled.lower(*calls[0]).compile()
    begin = harness.clock()
    theta = np.stack([compiled(*call) for call in calls]).reshape(len(hands), 1, draws, -1)
    rate = len(hands) / (harness.clock() - begin)
    pairs = list(zip(hands, theta, strict=True))
    ess = [np.min(diagnose(hand.parameters(each)).ess_bulk) for hand, each in pairs]
    return rate, np.array(ess), np.array([hand.ate(each).mean() for hand, each in pairs])


@functools.cache
def study_rows() -> tuple[float, pd.DataFrame]:
    # All of it twice, since any replicate may be the first to need a fallback sampler.
    first, (seconds, rows) = timed(BAYES, REPLICATES)[0], timed(BAYES, REPLICATES)
    note(f"Study: compilation {first - seconds:.0f} s; {(~rows.ok).sum()} replicates not ok")
    note(f"  least bulk ESS at least {rows.ess.min():.0f}, median {rows.ess.median():.0f}")
    return REPLICATES / seconds, rows


def many_rate() -> float:
    """Data frames a second through `sample_many`, formulas and checks included."""
    frames = list(map(study(ML, FRAMES).replay, range(FRAMES)))
    MODEL.sample_many(frames, draws=DRAWS)
    begin = harness.clock()
    found = MODEL.sample_many(frames, draws=DRAWS)
    rate = FRAMES / (harness.clock() - begin)
    note(f"sample_many: least bulk ESS at least {min(each.summary().ess_bulk.min() for each in found):.0f}")
    return rate


@functools.cache
def peer_rates() -> tuple[float, float]:
    """Replicates a second of NUTS at its best setting: for a median ESS of `LEAST_ESS`, and for the study's median."""
    hands, rates, equal, rows = posteriors(PEER_REPLICATES), {}, [], study_rows()[1]

    def try_nuts(warmup: int, draws: int, lanes: int) -> None:
        rate, ess, ate = nuts(hands, warmup, draws, lanes)
        # The peer is credited as if it had drawn just enough for the median replicate, whichever way that cuts.
        needed = draws * LEAST_ESS / np.median(ess)
        rates[warmup, draws, lanes] = rate * (warmup + draws) / (warmup + needed)
        equal.append(rate * (warmup + draws) / (warmup + draws * rows.ess.median() / np.median(ess)))
        gap = np.max(np.abs(ate - rows.estimate[: len(ate)]) / rows.se[: len(ate)])
        note(
            f"  NUTS, {warmup} + {draws}, {lanes} at once: {rate:.2f}/s, ESS at least {ess.min():.0f}, median "
            f"{np.median(ess):.0f}; {rates[warmup, draws, lanes]:.2f}/s for a median of {LEAST_ESS}, "
            f"{rate * (warmup + draws) / (warmup + draws * LEAST_ESS / ess.min()):.2f}/s for that in each; "
            f"ATEs within {gap:.2f} sd"
        )

    for warmup, draws in NUTS_SETTINGS:
        try_nuts(warmup, draws, 1)
    try_nuts(*max(rates, key=rates.get)[:2], 8)
    return max(rates.values()), max(equal)


RATES = {"study": lambda: study_rows()[0], "sample_many": many_rate}


def bayes() -> None:
    for name, rate in RATES.items():
        ours = rate()
        least, equal = (ours / each for each in peer_rates())
        print(
            f"{name}: {ours:.1f} replicates/s, {equal:.1f}x NUTS at equal ESS, {least:.1f}x at {LEAST_ESS}", flush=True
        )


def cores() -> None:
    """The default beside one process, by the wall clock, in turn and with the second process already started."""
    timed(BAYES, 2 * REPLICATES)
    default, one = np.median(
        [[timed(BAYES, 2 * REPLICATES, **each)[0] for each in ({}, {"workers": 1})] for _ in range(3)], axis=0
    )
    print(f"{2 * REPLICATES} posteriors: {default:.1f} s by default, {one:.1f} s with workers=1: {one / default:.2f}x")


def negative_log_likelihood(theta: np.ndarray, hand: HandWritten) -> tuple[float, np.ndarray]:
    """Per row, with its gradient."""
    gamma, beta0, beta1, log_sigma, z = np.split(theta, hand.cuts)
    arm, sign = hand.d.astype(int), 2 * hand.d - 1
    precision, cosh, sinh = np.exp(-log_sigma)[arm], np.cosh(z)[arm], np.sinh(z)[arm]
    index, residual = hand.w @ gamma, (hand.y - np.where(arm, hand.x @ beta1, hand.x @ beta0)) * precision
    margin = sign * (index * cosh + residual * sinh)
    log_cdf = log_ndtr(margin)
    mills = sign * np.exp(-(margin**2) / 2 - log_cdf) / np.sqrt(2 * np.pi)
    pull = residual - mills * sinh
    gradient = [(mills * cosh) @ hand.w, (pull * precision * (1 - arm)) @ hand.x, (pull * precision * arm) @ hand.x]
    gradient += [np.bincount(arm, pull * residual - 1), np.bincount(arm, mills * (index * sinh + residual * cosh))]
    return -np.mean(log_cdf - residual**2 / 2 - log_sigma[arm]), -np.concatenate(gradient) / len(arm)


def ml() -> None:
    timed(ML, 8)
    count = min(400, REPLICATES)
    seconds, rows = timed(ML, count)
    print(f"ML, global and with standard errors: {count / seconds:.0f} replicates/s")
    hands = posteriors(count)
    for method, options in {"BFGS": {"gtol": 1e-6}, "L-BFGS-B": {"ftol": 1e-12}}.items():
        begin = harness.clock()
        found = [minimize(negative_log_likelihood, h.start, h, method, True, options=options).x for h in hands]
        rate = len(hands) / (harness.clock() - begin)
        gaps = np.abs([hand.ate(theta) for hand, theta in zip(hands, found, strict=True)] - rows.estimate[: len(hands)])
        print(
            f"  SciPy {method}, one start, no standard errors: {rate:.0f}/s, ratio {count / seconds / rate:.2f}x; "
            f"same ATE to 0.001 in {np.sum(gaps < 1e-3)} of {len(hands)}"
        )


def scaling() -> None:
    """With the quickest estimator, beside which the study's own costs show most. The peak is the process's."""
    timed(TWO_STEP, 16)
    sizes = []
    for replicates in (REPLICATES, 10 * REPLICATES):
        sizes.append((timed(TWO_STEP, replicates)[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
        print(f"Two-step, {replicates:,} replicates: {sizes[-1][0]:.1f} s, peak {sizes[-1][1]:.0f} MB", flush=True)
    print("  ratios: time {:.2f}, memory {:.2f}".format(*np.divide(sizes[1], sizes[0])))


def chunks() -> None:
    for size in (1, 8, 32):
        timed(ML, size, chunk_size=size)
        print(f"ML in chunks of {size}: {320 / timed(ML, 320, chunk_size=size)[0]:.0f} replicates/s", flush=True)


if __name__ == "__main__":
    print(harness.setting())
    parts = (cores,) if harness.ALL_CORES and "cores" in sys.argv else (scaling, ml, bayes, chunks)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
