"""Chib and Jacobi's Tables 2 to 5, from the configs, against an independent and corrected Gibbs sampler.

    python -m bench.papers.noncompliance_tables [types] [general] [sds] [inefficiency]

`noncompliance_reference.csv` holds that sampler's means over 20 other data sets in each cell. Exits 1 if a check fails.
"""

import sys
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal_kernels.mcmc.diagnostics import diagnose

HERE = Path(__file__).parent
CELLS = {"types": "compliers", "general": "rho0"}
REFERENCE = pd.read_csv(HERE / "noncompliance_reference.csv").set_index(["config", "n", "cell", "estimand"])


def run(name: str, estimator: str, replicates: int | None = None, **cells: int) -> jc.StudyResult:
    """One of a config's estimators, perhaps on fewer replicates or cells."""
    config = tomllib.loads((HERE.parents[1] / "configs" / f"chib_jacobi_{name}.toml").read_text())
    options = config["study"] | ({"replicates": replicates} if replicates else {})
    return jc.Study(config["design"] | cells, {estimator: config["estimators"][estimator]}, **options).run()


def sds(name: str) -> bool:
    """Tables 2 and 4: the default sampler's posterior sds. Both sides have the reference's standard error."""
    table = run(name, "default").table().rename(columns={CELLS[name]: "cell"})
    flagged = table.groupby(["n", "cell"])[["failed", "flagged"]].max().sum()
    table = table.join(REFERENCE.loc[name], on=["n", "cell", "estimand"], how="inner")
    ratio = table["model_se"] / table["sd"]
    # The reference is rounded to three decimals.
    z = (table["model_se"] - table["sd"]).abs() / np.sqrt(2 * table["sd_se"] ** 2 + 0.001**2 / 12)
    print(
        f"{name}: {len(table)} sds are {ratio.min():.2f} to {ratio.max():.2f} of the reference, median "
        f"{ratio.median():.3f}, at most {z.max():.1f} standard errors away; coverage {table['coverage'].mean():.3f}; "
        f"{flagged['failed']} fits failed and {flagged['flagged']} were flagged"
    )
    return bool(z.max() < 4.5 and abs(ratio.median() - 1) < 0.05 and not flagged["failed"])


def inefficiency(name: str, replicates: int = 3) -> bool:
    """Tables 3 and 5 at n = 500: the factors of the paper's sampler, which vary severalfold between data sets."""
    result, ratios = run(name, "gibbs", replicates, n=500), []
    for position, cell in enumerate(result.cells):
        expected = REFERENCE.loc[name].loc[500].loc[cell[CELLS[name]]]["inefficiency"]
        kept = [result.draws("gibbs", replicate, position) for replicate in range(replicates)]
        with jax.enable_x64(True):
            factors = [diagnose(np.dstack([draws[key] for key in expected.index])).inefficiency for draws in kept]
        ratios += list(np.mean(factors, axis=0) / expected)
    print(
        f"{name}: inefficiency {min(ratios):.2f} to {max(ratios):.2f} of the reference, median {np.median(ratios):.2f}"
    )
    return bool(np.abs(np.log(ratios)).max() < np.log(3))


def main() -> None:
    checks = [check for check in (sds, inefficiency) if check.__name__ in sys.argv] or [sds, inefficiency]
    names = [name for name in CELLS if name in sys.argv] or CELLS
    passed = [check(name) for name in names for check in checks]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
