"""Simulate a small table, and store two fits of it with their tables at the time of saving.

The stored files pin a format: later versions must still read them. Run this for a new format only.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.results.storage import FORMAT

generator = np.random.default_rng(0)
x, z, u, own0, own1 = generator.normal(size=(5, 160)).round(2)
north, d = generator.random(160) < 0.5, 0.3 * x + z + u > 0
y = np.where(d, 1 + x - 0.4 * u + 0.9 * own1, 0.5 * x + 0.4 * u + 0.9 * own0) + 0.3 * north
table = pd.DataFrame(
    {
        "pay": y.round(2),
        "course": np.where(d, "yes", "no"),
        "x": x,
        "z": z,
        "région": np.where(north, "<b>$north_1$ & 5%|", "$0 south"),
    }
)
table.loc[3, "x"] = np.nan
model = jc.Roy("pay ~ center(x) + région", "course ~ x + z", prior={"rho0": jc.priors.Beta(3, 3)})
here, tables = Path(__file__).parent, {}
table.to_csv(here / "table.csv", index=False)
for name, result in {"estimate": model.fit(table), "posterior": model.sample(table, chains=2, draws=300)}.items():
    result.save(here / f"{name}-{FORMAT}.jcz")
    frames = {"summary": result.summary(), "effects": result.effects(), "predict": result.predict(table.head(2))}
    tables[name] = {kind: frame.to_numpy().tolist() for kind, frame in frames.items()}
(here / f"tables-{FORMAT}.json").write_text(json.dumps(tables) + "\n")
