"""Coverage of the 95% Anderson-Rubin set under weak instruments, beside that of two-stage least squares.

python -m bench.validation.anderson_rubin [REPLICATES]

The treatment is binary and its effect is 1. The outcome's error follows the selection error closely, and its variance
grows with the first instrument. Neither method needs a fitted model. Exits 1 if a set covers under 93%.

Each table has 1,000 rows. The designs have 1, 5 or 20 instruments, and two have 40 clusters. In all but one, the
mean first-stage F is under 3, and most sets are unbounded.
"""

import sys

import numpy as np
import pandas as pd

from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.models.common.instruments.checks import two_stage

ROWS = 1000
CELLS = [(1, 0.0, 0), (1, 0.05, 0), (1, 0.5, 0), (5, 0.05, 0), (20, 0.1, 0), (1, 0.05, 40), (5, 0.1, 40)]
"""The number of instruments, the first one's coefficient in the probit, and the number of clusters."""


def draw(rng: np.random.Generator, count: int, strength: float, clusters: int) -> Design:
    def normal(columns: int) -> np.ndarray:
        """With clusters, they share half of the variance."""
        own = rng.normal(size=(columns, ROWS))
        return (own + rng.normal(size=(columns, clusters))[:, group]) / np.sqrt(2) if clusters else own

    group = np.arange(ROWS) % max(clusters, 1)
    (x, u, noise), z = normal(3), normal(count)
    d = 1.0 * (0.3 * x + strength * z[0] + u > 0)
    y = d + x + (np.sign(u) + 0.5 * u + 0.3 * noise) * np.sqrt(0.7 + 0.3 * z[0] ** 2)
    arrays = {"y": y, "d": d, "x": x[:, None], "w": z.T, "weight": np.ones(ROWS)}
    return Design(arrays | ({CLUSTER: group} if clusters else {}), {}, pd.DataFrame(index=range(ROWS)))


def main() -> int:
    replicates, rows = int(sys.argv[1]) if sys.argv[1:] else 2000, {}
    for number, cell in enumerate(CELLS):
        rng, found = np.random.default_rng(number), []
        for _ in range(replicates):
            stage = two_stage(draw(rng, *cell))
            pairs = stage.anderson_rubin(1.0).confidence_set(0.95)
            held = any(lower <= 1 <= upper for lower, upper in pairs), abs(stage.effect - 1) < 1.96 * stage.se
            found.append((stage.first_stage_f(), *held, np.isinf(pairs).any(), not pairs))
        rows[cell] = np.mean(found, axis=0)
    table = pd.DataFrame(rows, ["mean F", "Anderson-Rubin", "2SLS", "unbounded", "empty"]).T
    print(table.rename_axis(["instruments", "strength", "clusters"]).round(3).to_string())
    return int(table["Anderson-Rubin"].min() < 0.93)


if __name__ == "__main__":
    sys.exit(main())
