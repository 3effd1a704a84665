"""Checks of the shared effect model that are too long for the test suite. It stops at the first that fails.

python -m bench.validation.shared [CHECK ...]    # each is named as its function
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import jaxcausal as jc
from jaxcausal.engine.fitting import fit_batch
from jaxcausal.priors import Beta, LogNormal, Normal
from jaxcausal.runtime.batches import float64, stack
from jaxcausal_kernels.estimators.likelihood import MaximumLikelihood
from jaxcausal_kernels.mcmc.independence import Independence
from tests.support.invariance import LIMIT, Invariance, shortened
from tests.support.lowering import lower_model
from tests.support.shared import FORMULAS, fitted_joint, simulate

# By simulation, method and phi: the ATE, the variance of u, its coefficient, and where known the standard error.
H_LIKELIHOOD = {
    (2, "hl1", None): (2.462816, 2.163053, -0.390944, 0.360238),
    (2, "hl1", 1): (2.37793, 1.358341, -0.61644, 0.432023),
    # A quarter of the residual variance of least squares.
    (2, "hl1", 0.54963925): (2.458901, 1.832025, -0.473732, 0.368332),
    (2, "hl2", 0.54963925): (2.445696, 1.8279, -0.46756, 0.370606),
    (3, "hl2", None): (3.071368, 2.458604, -0.926357),
    (3, "hl2", 1): (2.731003, 1.509462, -1.21397),
    (3, "hl1", None): (3.0645, 2.454885, -0.92166),
    (3, "hl1", 1): (2.417194, 1.386044, -0.892196),
}


def hl():
    """The reference fits, and for the default phi the same fit in other units."""
    for (simulation, method, phi), expected in H_LIKELIHOOD.items():
        frame = simulate(simulation)
        model = jc.SharedEffect(*FORMULAS[2], link="logit" if simulation == 3 else "probit", phi=phi)
        fit = model.fit(frame, method)
        effect = fit.summary().loc["outcome[d]"]
        found = [effect["estimate"], *fit.structural()["estimate"]["sigma2_u":], effect["se"]][: len(expected)]
        print(model.link, method, phi, np.round(found, 6), fit.status.codes, flush=True)
        np.testing.assert_allclose(found, expected, atol=1e-3, rtol=0)
        for factor in (0.01, 1000) * (phi is None):
            scaled = model.fit(frame.assign(y=factor * frame["y"]), method).summary().loc["outcome[d]"]
            np.testing.assert_allclose(scaled / factor, effect, atol=1e-4)


def logit():
    """The logit's other methods, by NumPy and SciPy, and each in other units."""
    frame, model = simulate(3), jc.SharedEffect(*FORMULAS[3], link="logit")
    x, d, y = np.c_[np.ones(1000), frame[["x1", "x2"]]], frame["d"].to_numpy(), frame["y"].to_numpy()
    gamma = optimize.root(lambda at: (d - special.expit(x @ at)) @ x, np.zeros(3), tol=1e-12).x
    own = special.expit((2 * d - 1) * (x @ gamma))
    regressors = np.c_[x, d, (2 * d - 1) * stats.norm.pdf(stats.norm.ppf(own)) / own]
    fits = {method: model.fit(frame, method) for method in ("ml", "pl", "pooled", "laplace")}
    np.testing.assert_allclose(
        fits["pooled"].params[:7], np.r_[gamma, np.linalg.lstsq(regressors, y)[0][:4]], atol=1e-7
    )
    np.testing.assert_allclose(fits["pl"].params[:3], gamma, atol=1e-7)
    for method, fit in fits.items():
        effect = fit.effects().loc["ATE"]
        print(f"{method}: {effect['estimate']:.4f} ({effect['se']:.4f}), log likelihood {fit.loglik:.3f}", flush=True)
        assert fit.status.ok
        if method != "pooled":
            assert abs(np.log(fitted_joint(fit, frame)[1].sum(axis=1)).sum() - fit.loglik) < 1e-5
            assert 0 <= fits["ml"].loglik - fit.loglik < 0.5
        for factor in (0.01, 1000):
            scaled = model.fit(frame.assign(y=factor * y), method).effects().loc["ATE"]
            np.testing.assert_allclose(scaled / factor, effect, atol=1e-5)


def ignorable():
    """The reference fits of the estimators that assume no selection, and the same in other units."""
    frame, model = simulate(2), jc.Unconfounded(*FORMULAS[2], link="probit")
    references = {
        "ols": (1.303621, 0.121514),
        "ipw": (0.777624, 0.61517),
        "nipw": (0.99787, 0.354686),
        "aipw": (1.262936, 0.177037),
    }
    for (method, expected), factor in itertools.product(references.items(), (1, 0.01, 1000)):
        found = model.fit(frame.assign(y=factor * frame["y"]), method).effects().loc["ATE", ["estimate", "se"]]
        np.testing.assert_allclose(found / factor, expected, atol=1e-4, rtol=0)
    print("ols, ipw, nipw and aipw agree", flush=True)


def free():
    """A free omega of either sign: the likelihood by direct integration, and the truth within four errors."""
    model = jc.SharedEffect(*FORMULAS[1], omega="free", phi=1.5)
    sigma = np.sqrt(1.5 + 0.75 * np.array([1, 4]))
    for sign in (1, -1):
        rho = 0.7 * np.sqrt(0.75) * np.array([1, 2 * sign]) / sigma
        values = [0, 1, 2, 1, *sigma, *rho, np.sqrt(0.75)]
        covariates = simulate(1)
        frame = model.simulate(
            covariates, dict(zip(model.parameter_ranges(model.design(covariates)), values, strict=True))
        )
        for method in ("ml", "hl2"):
            fit = model.fit(frame, method)
            z = np.abs((fit.params - values) / fit.summary()["se"]).max()
            print(f"{method}: omega {fit.structural()['estimate']['omega']:.2f}, largest z {z:.1f}", flush=True)
            assert z < 4 and "phi_restricts" in fit.status.codes
            assert abs(np.log(fitted_joint(fit, frame)[1].sum(axis=1)).sum() - fit.loglik) < 1e-6
        reduced = jc.SharedEffect(*FORMULAS[1], omega="free").fit(frame)
        assert reduced.loglik >= model.fit(frame).loglik
        if sign < 0:
            assert set(reduced.structural()["identified_by"]) == {"data"}
            assert abs(np.log(fitted_joint(reduced, frame)[1].sum(axis=1)).sum() - reduced.loglik) < 1e-6


def covariances():
    """Where the model holds and has an instrument, the sandwich agrees with the information."""
    frame, model = simulate(1), jc.SharedEffect(*FORMULAS[1], omega="free")
    for method in ("pl", "hl1"):
        ratio = model.fit(frame, method, "robust").summary()["se"] / model.fit(frame, method).summary()["se"]
        print(f"{method}: robust over Hessian errors {ratio.min():.2f} to {ratio.max():.2f}", flush=True)
        assert np.abs(np.log(ratio)).max() < 0.2


def maxima():
    """The five starts of `ml` against the engine's grid search, on small samples without an instrument."""
    model, gaps, rivals = jc.SharedEffect(*FORMULAS[3]), [], 0
    for number in range(300):
        design = model.design(simulate(3, 250, [3, 250, number]))
        (kernel, estimator), task = model.estimator("ml", design), stack([model.task(design, False)])
        with float64():
            ours, grid = (fit_batch(kernel, each, False, task) for each in (estimator, MaximumLikelihood(kernel)))
        gaps.append(np.asarray(grid[0].solution.loglik)[0] - np.asarray(ours[0].solution.loglik)[0])
        rivals += ours[2]["multimodal"][0]
    print(f"{rivals} of 300 have several maxima; the grid finds a higher one in {np.sum(np.array(gaps) > 1e-6)}")
    assert max(gaps) < 1e-6


def samplers():
    """Every sampler has one target."""
    frame, model = simulate(2), jc.SharedEffect(*FORMULAS[2])
    first = model.sample(frame).summary()
    for sampler in ("tailored", "nuts"):
        other = model.sample(frame, sampler=sampler).summary()
        z = np.abs((other["estimate"] - first["estimate"]) / np.hypot(other["mcse"], first["mcse"])).max()
        print(f"{sampler}: largest z {z:.1f}", flush=True)
        assert z < 4


class WithoutJacobian(Independence):
    """Targets the prior's density of the reduced form as if it were that of theta."""

    def advance(self, key, state, problem, proposal, tuning):
        class Careless(type(self.model)):
            def log_jacobian(self, theta, phi):
                return 0.0

        careless = Careless(**vars(self.model))
        shift = self.model.log_jacobian(state.theta[0], problem.prior.phi)
        state = state._replace(log_weight=state.log_weight - shift)
        return shortened(Independence)(careless).advance(key, state, problem, proposal, tuning)


def invariance(layouts=({"link": "logit", "phi": 0.3}, {"omega": "free", "phi": 0.3}, {"omega": "free"}, {})):
    """The default sampler keeps the prior under each layout, and one with a wrong target does not."""
    frame = pd.DataFrame({"x1": [-1.5, -0.5, 0.5, 1.5], "d": [0, 1, 1, 0], "y": np.sin(range(4))})
    for options in layouts:
        arms = "01" if "omega" in options else [""]
        laws = {f"sigma{arm}": LogNormal(0, 0.5) for arm in arms} | {f"rho{arms[0]}": Beta(4, 2)}
        model = jc.SharedEffect(*FORMULAS[1], prior=laws | {"coefficients": Normal(0, 1)}, **options)
        replicates = Invariance(model, frame, replicates=1000)
        outcome = replicates.test(shortened(Independence)(replicates.kernel))
        print(options, outcome, flush=True)
        assert outcome.moved > 0.5 and outcome.z < LIMIT
        if "link" in options:
            assert replicates.test(shortened(WithoutJacobian)(replicates.kernel)).z > LIMIT


def lowering():
    """Every method and the default sampler lower for CUDA."""
    model = jc.SharedEffect(*FORMULAS[2], link="logit")
    lower_model(model, simulate(3, 64), [Independence], ["ml", "pl", "hl2", "twostep"])
    print("lowered", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.FitWarning)
    checks = {
        each.__name__: each
        for each in (hl, logit, ignorable, free, covariances, maxima, samplers, invariance, lowering)
    }
    for name in sys.argv[1:] or checks:
        checks[name]()
