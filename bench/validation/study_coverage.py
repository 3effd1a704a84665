"""Coverage of the ATE by Bayes and ML on the strong-instrument design at n = 2,000.

    python -m bench.validation.study_coverage [REPLICATES [FOLDER]]

It fails if either lies more than three Monte Carlo standard errors from 0.95.
"""

import sys

import numpy as np

import jaxcausal as jc


def main(replicates: int, folder: str | None) -> None:
    estimators = {"bayes": {"method": "sample", "draws": 250}, "ml": {"method": "ml"}}
    result = jc.Study({"name": "roy", "n": 2000, "instrument": 1.0}, estimators, replicates, seed=1).run(folder)
    print(result)
    table = result.table().query("estimand == 'ATE'")
    inside = np.abs(table["coverage"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / replicates)
    sys.exit(0 if inside.all() else "Coverage is off.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2] if sys.argv[2:] else None)
