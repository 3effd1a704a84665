"""The shared effect model's speed, on Alam, Noh and Lee's simulation 2.

    python -m bench.speed.shared nuts  # least ESS a second beside NumPyro's NUTS, here and on Card's data
    python -m bench.speed.shared ml    # batched ML fits a second at n = 500, beside a SciPy loop
    python -m bench.speed.shared hl    # the time of HL(2) from 1,000 rows to 100,000

Both sides of `ml` begin from coded arrays. Ours is charged for standardising, its checks, its starts, the fit
without selection and the covariance. SciPy gets our whitened data and our starts for nothing.
"""

import sys
import warnings

from bench.speed.harness import Race, against_nuts, chosen, clock, setting  # isort: skip

import jax
import numpy as np
from scipy import optimize, special

import jaxcausal as jc
from jaxcausal.engine.fitting import fit_batch
from jaxcausal.runtime.batches import batches, stack
from jaxcausal_kernels.core.batching import batched
from tests.support.shared import FORMULAS, simulate

MODEL = jc.SharedEffect(*FORMULAS[2])
CARD = "exper + I(exper**2/100) + black + south + smsa"
REPLICATES, ROWS = 64, 500


def negative_mean_log_likelihood(theta, y, sign, w, x):
    """With its gradient, in (gamma, beta / sigma, 1 / sigma, atanh rho). The mean suits SciPy's first step."""
    precision, cosh, sinh = theta[-2], np.cosh(theta[-1]), np.sinh(theta[-1])
    index, residual = theta[: len(w)] @ w, precision * y - theta[len(w) : -2] @ x
    margin = sign * (cosh * index + sinh * residual)
    log_cdf = special.log_ndtr(margin)
    mills = sign * np.exp(-0.5 * margin**2 - log_cdf) / np.sqrt(2 * np.pi)
    pull = sinh * mills - residual
    value = log_cdf.sum() - residual @ residual / 2 + len(y) * np.log(abs(precision))
    ends = [pull @ y + len(y) / precision, sinh * (mills @ index) + cosh * (mills @ residual)]
    return -value / len(y), -np.concatenate([cosh * (w @ mills), -(x @ pull), ends]) / len(y)


def scipy_fit(method, data, starts):
    """The highest log likelihood reached from the starts."""
    y, d, w, x = (np.ascontiguousarray(array[..., :ROWS]) for array in data[:4])
    starts = starts.copy()
    starts[:, -2] = np.logaddexp(0, 4 * starts[:, -2]) / 4
    ends = [
        optimize.minimize(negative_mean_log_likelihood, start, (y, 2 * d - 1, w, x), method, jac=True).fun
        for start in starts
    ]
    return -ROWS * (min(ends) + np.log(2 * np.pi) / 2 + data.log_scale)


def timed(run, repeats):
    """The least time of several runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        begin = clock()
        result = jax.block_until_ready(run())
        seconds.append(clock() - begin)
    return min(seconds), result


def maximum_likelihood():
    designs = [MODEL.design(simulate(2, ROWS, [2, ROWS, number])) for number in range(REPLICATES)]
    kernel, estimator = MODEL.estimator("ml", designs[0])
    tasks = [
        stack(batch) for _, _, batch in batches([kernel] * REPLICATES, [MODEL.task(each, False) for each in designs])
    ]
    compiling, _ = timed(lambda: fit_batch(kernel, estimator, False, tasks[0]), 1)
    fits = [fit_batch(kernel, estimator, False, batch)[:2] for batch in tasks]
    loglik = np.concatenate([fit.solution.loglik for fit, _ in fits])
    starts = np.concatenate([batched(type(estimator).starts, estimator)(problems) for _, problems in fits])
    data = jax.tree.map(lambda *parts: np.concatenate(parts), *(problems.data for _, problems in fits))
    given = [(jax.tree.map(lambda leaf, k=k: leaf[k], data), starts[k]) for k in range(REPLICATES)]
    size = REPLICATES // len(tasks)
    seconds = dict.fromkeys(("jaxcausal", "L-BFGS-B", "BFGS"), 0.0)
    # The sides take turns, a batch at a time, so that a busy machine slows them alike.
    for turn, batch in [*enumerate(tasks)] * 2:
        part = slice(turn * size, (turn + 1) * size)
        seconds["jaxcausal"] += timed(lambda batch=batch: fit_batch(kernel, estimator, False, batch), 2)[0]
        for method in list(seconds)[1:]:
            took, heights = timed(lambda m=method, part=part: [scipy_fit(m, *each) for each in given[part]], 2)
            seconds[method] += took
            assert np.all(loglik[part] > np.array(heights) - 1e-6)
    for name, took in seconds.items():
        print(f"{name:10} {2 * REPLICATES / took:6.0f} fits/s, {took / seconds['jaxcausal']:.1f} times our time")
    print(f"compile {compiling:.1f} s; SciPy found no higher maximum")
    return min(seconds["L-BFGS-B"], seconds["BFGS"]) >= 10 * seconds["jaxcausal"]


def h_likelihood():
    per_row = []
    for rows in (1_000, 10_000, 100_000):
        frame = simulate(2, rows)
        first, _ = timed(lambda frame=frame: MODEL.fit(frame, "hl2"), 1)
        seconds, fit = timed(lambda frame=frame: MODEL.fit(frame, "hl2"), 1 if rows > 10_000 else 3)
        assert fit.status.ok
        per_row.append(seconds / rows)
        print(f"n = {rows:7,}: {seconds:6.3f} s, {1e6 * per_row[-1]:.1f} us a row (compile {first - seconds:.0f} s)")
    return max(per_row) < 2 * per_row[0]


def race(model, frame):
    return Race(model, frame, *against_nuts(model, frame, repeats=2))


RACES = {
    "shared": lambda: race(MODEL, simulate(2)),
    "shared_card": lambda: race(
        jc.SharedEffect(f"lwage ~ {CARD}", f"college ~ {CARD} + nearc4"), jc.datasets.load("card")
    ),
}


def sampling():
    ratios = []
    for name in chosen(RACES):
        *_, ours, peer = RACES[name]()
        ratios.append(ours.rate / peer.rate)
        print(f"{name}\n  jaxcausal {ours}\n  NUTS      {peer}  ratio {ratios[-1]:.1f}x", flush=True)
    return min(ratios) >= 20


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.FitWarning)
    print(setting())
    parts = {"nuts": sampling, "ml": maximum_likelihood, "hl": h_likelihood}
    passed = [parts[name]() for name in chosen(parts)]
    sys.exit(not all(passed))
