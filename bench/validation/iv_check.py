"""How often `iv_disagrees` is raised: on data from the model, and on data where its law of the errors misleads it.

python -m bench.validation.iv_check [--replicates 50] [--sample] [MODEL ...]

Under the model the effect varies strongly: the arms' errors have correlations of -0.7 and 0.7 with the selection
error, wherever the model allows that. In the misleading data the treatment does nothing and nobody selects into it, but
the outcome has gamma(3) errors; a discrete outcome has no such design. Exits 1 if a model raises over 5% false alarms.

Each table has 2,000 rows. Half of those from the model have a strong instrument, and half a weak one.
"""

import argparse
import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.models.common.base import Model

ROWS, CLUSTERS = 2000, 40
MODELS: dict[str, Callable[[], Model]] = {
    "roy": lambda: jc.Roy("y ~ x", "d ~ x + z"),
    "roy-t": lambda: jc.Roy("y ~ x", "d ~ x + z", errors="t"),
    "roy-mixture": lambda: jc.Roy("y ~ x", "d ~ x + z", errors="mixture"),
    "ordered": lambda: jc.OrderedRoy("y ~ x", "d ~ x + z"),
    "censored": lambda: jc.CensoredRoy("y ~ x", "d ~ x + z"),
    "count": lambda: jc.CountRoy("y ~ x", "d ~ x + z"),
    "eligibility": lambda: jc.EligibilityRoy("y ~ x", "d ~ x", "z"),
    "strata": lambda: jc.PrincipalStrata("y ~ x", "d ~ x", "z"),
    "shared": lambda: jc.SharedEffect("y ~ x", "d ~ x + z", omega="free"),
    "clustered": lambda: jc.ClusteredRoy("y ~ x", "d ~ x + z", cluster="school"),
}


def draw(name: str, seed: int, strength: float, misleading: bool) -> pd.DataFrame:
    """One table. `strength` is the instrument's coefficient, or sets the compliers' share."""
    rng = np.random.default_rng(seed)
    x, u, own = rng.normal(size=(3, ROWS))
    z, school = rng.integers(2, size=ROWS), np.arange(ROWS) % CLUSTERS
    habit, *quality = 0.4 * (name == "clustered") * rng.normal(size=(3, CLUSTERS))[:, school]
    scale = np.sqrt(5 / rng.chisquare(5, ROWS)) if name == "roy-t" and not misleading else 1.0
    assigned = name in ("eligibility", "strata")
    index = 0.3 * x + habit + scale * u + (1.5 * (strength - 1) if assigned else strength * (z - 0.5))
    d = (index > 0) * (z if assigned else 1)
    errors = scale * (0.7 * (2 * d - 1) * u + np.sqrt(0.51) * own)
    y = 0.5 * x + d * (0.5 + 0.5 * x * (name != "shared")) + errors + np.choose(d, quality)
    if name == "strata":
        y = 0.5 * x + d * (0.5 + x) - 1.5 * (index <= 0) + own
    if name == "roy-mixture":
        y += (rng.random(ROWS) < 0.35) * (4 + 2 * d)
    if misleading:
        y = 0.5 * x + rng.gamma(3, size=ROWS) / np.sqrt(3)
    if name == "censored":
        y = np.maximum(y - misleading, 0)
    if name == "count":
        y = rng.poisson(np.exp(0.7 * y))
    if name in ("ordered", "clustered"):
        y = np.digitize(y, [-0.5, 0.3, 1.2] if name == "ordered" else [0.3])
    return pd.DataFrame({"y": y, "d": d, "x": x, "z": z, "school": school})


def _largest_ratio(effects: pd.DataFrame) -> float:
    effects = effects[~effects.index.str.startswith("share")]
    return (effects["estimate"] / effects["se"]).abs().max()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--sample", action="store_true", help="judge posteriors in place of estimates")
    options, worst = parser.parse_args(), 0.0
    warnings.simplefilter("ignore", jc.FitWarning)
    designs = {"strong instrument": (1.0, False), "weak instrument": (0.15, False), "skewed outcome": (1.0, True)}
    for name in options.models:
        model = MODELS[name]()
        for title, (strength, misleading) in designs.items():
            if misleading and name in ("ordered", "clustered"):
                continue
            tables = [draw(name, seed, strength, misleading) for seed in range(options.replicates)]
            results = [model.sample(table) if options.sample else model.fit(table) for table in tables]
            raised = np.array(["iv_disagrees" in result.status.codes for result in results])
            line = f"{name:12} {title:18} raised in {raised.sum()} of {len(raised)}"
            if misleading:
                # Every true effect is 0, so one that is far from 0 is a wrong answer.
                wrong = np.array([_largest_ratio(result.effects()) > 4 for result in results])
                line += f"; in {raised[wrong].sum()} of the {wrong.sum()} with an effect over 4 errors from the truth"
            else:
                worst = max(worst, raised.mean())
            print(line, flush=True)
    return int(worst > 0.05)


if __name__ == "__main__":
    sys.exit(main())
