"""Coverage of `sample(weights=, cluster=)`, beside the posteriors that it improves on and the sandwich of `fit`.

    python -m bench.validation.pseudo_posterior [REPLICATES]

It fails if, under informative sampling or with 50 clusters, the adjusted intervals of the ATE cover less often than
the sandwich's by more than two Monte Carlo standard errors.

Each sample has 1,000 rows. In the clusters, a fifth of the variance of each error and each regressor is shared. The
posterior means of rho1, which is -0.5, lie about 0.04 too near 0 with or without the adjustment. That costs its
intervals about two points of coverage.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import jaxcausal as jc

ROWS, SHARED = 1000, 0.2
"""`SHARED` is the share of each error's variance that a cluster's members have in common."""
MODEL = {"model": "Roy", "outcome": "y ~ x", "treatment": "d ~ x + z"}
TRUTH = {"ATE": 1.0, "outcome0[Intercept]": 0.0, "rho1": -0.5}
BAYES = {"draws": 250}


def people(x: Array, z: Array, u: Array, own: Array) -> dict[str, Array]:
    """The Roy model with rho0 = 0.3, rho1 = -0.5 and an ATE of 1, from standard normal variables."""
    d = 0.5 * x + z + u > 0
    error = jnp.where(d, -0.5 * u + 0.75**0.5 * own, 0.3 * u + 0.91**0.5 * own)
    return {"y": x + d + error, "d": d.astype(int), "x": x, "z": z}


def surveyed(key: Array) -> tuple:
    """People with a high outcome are up to seven times as likely to be sampled. The weights `w` have mean 1."""
    population_key, sample_key = jax.random.split(key)
    population = people(*jax.random.normal(population_key, (4, 50 * ROWS)))
    chance = 1 + 6 * jax.nn.sigmoid(2 * (population["y"] - 0.5))
    chosen = jax.random.choice(sample_key, chance.size, (ROWS,), p=chance / chance.sum())
    weight = 1 / chance[chosen]
    return {name: column[chosen] for name, column in population.items()} | {"w": weight / weight.mean()}, TRUTH, MODEL


def clustered(key: Array, clusters: int = 50) -> tuple:
    """The instrument, the covariate and both errors are correlated within equal clusters `g`."""
    own_key, cluster_key = jax.random.split(key)
    group = np.arange(ROWS) % clusters
    own, common = jax.random.normal(own_key, (4, ROWS)), jax.random.normal(cluster_key, (4, clusters))
    return people(*((1 - SHARED) ** 0.5 * own + SHARED**0.5 * common[:, group])) | {"g": group}, TRUTH, MODEL


def main(replicates: int) -> None:
    def estimators(**options: str) -> dict[str, dict]:
        return {"plain": BAYES, "adjusted": BAYES | options, "sandwich": {"method": "ml", **options}}

    unadjusted = {"unadjusted": BAYES | {"weights": "w", "weight_type": "frequency"}}
    studies = {
        "weights": jc.Study({"name": surveyed}, estimators(weights="w") | unadjusted, replicates, seed=1),
        "clusters": jc.Study({"name": clustered, "clusters": [50, 10]}, estimators(cluster="g"), replicates, seed=1),
    }
    tables = {}
    for name, study in studies.items():
        result = study.run()
        tables[name] = result.table()
        print(result, result.problems(), sep="\n", flush=True)
    cells = tables["weights"], tables["clusters"].query("clusters == 50")
    found = pd.DataFrame([cell.query("estimand == 'ATE'").set_index("estimator")["coverage"] for cell in cells])
    close = found["adjusted"] > found["sandwich"] - 2 * np.sqrt(0.95 * 0.05 / replicates)
    sys.exit(0 if close.all() else "Coverage is off.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
