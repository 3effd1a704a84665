"""Reduced against full blocking in Chib and Hamilton's Algorithm 1, beside the default sampler.

python -m bench.speed.roy_blocking
"""

from bench.speed import harness  # isort: skip

import warnings

import jaxcausal as jc
from bench.data import roy_data


def main() -> None:
    warnings.simplefilter("ignore", jc.FitWarning)
    frame, outcome, treatment = roy_data.simulated(500)
    model = jc.Roy(outcome, treatment)
    print(harness.setting())
    for sampler in ("profile", "reduced", "full"):
        model.sample(frame, draws=10_000, sampler=sampler)
        begin = harness.clock()
        posterior = model.sample(frame, draws=10_000, seed=1, sampler=sampler)
        rate = posterior.summary()["ess_bulk"].min() / (harness.clock() - begin)
        factors = posterior.inefficiency()[["sigma0", "sigma1", "rho0", "rho1"]].round(1).to_dict()
        print(f"{sampler:8}{rate:8,.0f} ESS/s, inefficiency factors {factors}", flush=True)


if __name__ == "__main__":
    main()
