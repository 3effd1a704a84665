"""The Roy samplers against long NUTS runs on a hand-written density. Exits 1 if an unflagged run is wrong.

    python -m bench.validation.roy [CASE ...]

A run agrees if the mean and the sd of the ATE and of every parameter are within 0.15 reference sds, or,
where the reference's own Monte Carlo error is too large for that, within four standard errors.

The default sampler runs from three seeds. The cases are Card's data in two specifications, a weak instrument, a
correlation of 0.97, 60 rows, 60 covariates, and a dummy that separates the treatment.
"""

from bench.speed import harness  # isort: skip

import sys
import warnings

import jax
import numpy as np

import jaxcausal as jc
from bench.data import roy_data
from bench.data.roy_reference import HandWritten
from jaxcausal_kernels.mcmc.diagnostics import diagnose

HARD = {
    "weak": lambda: roy_data.simulated(500, instrument=0.15),
    "rho_0.97": lambda: roy_data.simulated(500, rho=(0.97, -0.5)),
    "n_60": lambda: roy_data.simulated(60),
    "separated": lambda: roy_data.simulated(500, separated=15),
    "60_covariates": lambda: roy_data.simulated(600, covariates=60),
}
CARD = {"card_exper": roy_data.card_exper, "card_age": roy_data.card_age}


def reference(model: jc.Roy, frame: object, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the parameters and the ATE, and their ESS."""
    hand = HandWritten.of(model.design(frame))
    theta = harness.numpyro_nuts(hand, hand.start, warmup=1000, draws=draws, dense=len(hand.start) < 100)(0)
    values = np.dstack([hand.parameters(theta), hand.ate(theta)])
    return values.reshape(-1, values.shape[-1]), np.asarray(jax.jit(diagnose)(values).ess_bulk)


def compare(posterior: jc.Posterior, draws: np.ndarray, ess: np.ndarray) -> tuple[float, bool]:
    """The largest gap in reference sds, and whether the run agrees."""
    ours = np.dstack([posterior.values, posterior.effect_draws()["ATE"]]).reshape(-1, draws.shape[1])
    gap = np.abs([ours.mean(0) - draws.mean(0), ours.std(0) - draws.std(0)]).max(0) / draws.std(0)
    return gap.max(), bool((gap < np.maximum(0.15, 4 / np.sqrt(ess))).all())


def main() -> int:
    warnings.simplefilter("ignore", jc.FitWarning)
    wrong = 0
    for name in sys.argv[1:] or [*HARD, *CARD]:
        frame, outcome, treatment = (HARD | CARD)[name]()
        model = jc.Roy(outcome, treatment)
        draws, ess = reference(model, frame, 2500 if name in CARD else 5000)
        print(f"{name}: the reference has a least ESS of {ess.min():.0f}")
        runs = [("auto", seed) for seed in range(3)]
        runs += [(sampler, 0) for sampler in model.samplers[2:] if name in CARD]
        for sampler, seed in runs:
            posterior = model.sample(frame, sampler=sampler, seed=seed)
            gap, agrees = compare(posterior, draws, ess)
            verdict = "flagged" if not posterior.status.ok else "agrees" if agrees else "WRONG"
            wrong += verdict == "WRONG"
            least = posterior.summary()["ess_bulk"].min()
            print(
                f"  {sampler:9}{posterior.sampler:12} gap {gap:.3f} sd, least ESS {least:5.0f}: {verdict}", flush=True
            )
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
