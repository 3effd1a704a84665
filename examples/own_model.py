"""A model that jaxcausal lacks: a Tobit regression with a treatment dummy, for an outcome that is censored at 0.

    y = max(0, x'beta + tau d + e),     e ~ N(0, sigma^2)

Run it with `python examples/own_model.py`.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

import jaxcausal as jc
from jaxcausal.kernels import Coefficients, Equation, Model, Scale, log_ndtr


@dataclass(frozen=True)
class TobitLikelihood(Model):
    """The mathematics, in JAX. The scaling, the default prior and the parameters' names follow from the blocks."""

    columns: int

    @property
    def blocks(self):
        return Coefficients("beta", (Equation("outcome", "xd", self.columns),), response="y"), Scale(
            "sigma", response="y"
        )

    def standardise(self, rows, scaling):
        # The likelihood sees a centred outcome, so the censored rows are marked beforehand.
        return super().standardise(rows, scaling) | {"censored": rows["y"] <= 0}

    def unit_log_likelihood(self, values, data):
        z = (data.y - values.beta @ data.xd) / values.sigma
        return jnp.where(data.censored, log_ndtr(z), norm.logpdf(z) - jnp.log(values.sigma) - data.log_scale)

    def effects(self, parameters, rows):
        values = self.read(parameters)
        index, tau, sigma = rows["x"] @ values.beta[:-1], values.beta[-1], values.sigma

        def mean(latent):
            return latent * norm.cdf(latent / sigma) + sigma * norm.pdf(latent / sigma)

        return jnp.array([jnp.average(mean(index + tau) - mean(index), weights=rows["weight"])])

    def simulate(self, key, parameters, rows):
        values, noise = self.read(parameters), jax.random.normal(key, rows["weight"].shape)
        return rows | {"y": jnp.maximum(rows["xd"] @ values.beta + values.sigma * noise, 0)}


class Tobit(jc.CustomModel):
    """The model that users call. It takes formulas and tables, as the package's own models do."""

    title, effect_names = "a Tobit model", ("ATE",)

    def likelihood(self, columns):
        return TobitLikelihood(columns["xd"])


def trial(key, n=400, tau=1.0):
    """A design for a study. It returns the columns of a randomised trial, and the true values."""
    x, u, e = jax.random.normal(key, (3, n))
    d = (u > 0).astype(int)
    truth = {"outcome[d]": tau, "ATE": jnp.mean(jnp.maximum(x + tau + e, 0) - jnp.maximum(x + e, 0))}
    return {"y": jnp.maximum(x + tau * d + e, 0), "d": d, "x": x}, truth


def main(path="tobit.jcz", replicates=200):
    model = Tobit("y ~ x", "d ~ 1")
    study = jc.Study({"name": trial}, {"ml": {"model": model, "method": "ml"}}, replicates)
    data = study.replay(0)
    estimate, posterior = model.fit(data), model.sample(data)
    posterior.save(path)
    return estimate, jc.load(path), posterior.log_marginal_likelihood(), study.run()


if __name__ == "__main__":
    print(*main(), sep="\n\n")
