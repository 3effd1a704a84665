"""The saved results of every model that pin a format, and the numbers that they must keep giving.

`python -m tests.support.stored` writes those of the current format. Run it for a new format or a new model only:
it never replaces a file, since files that users have saved cannot be replaced either.
"""

import dataclasses
import json
import warnings
from pathlib import Path

import numpy as np

import jaxcausal as jc
from jaxcausal.results.storage import FORMAT
from tests.support.cases import CASES, HECKMAN, table

STORED = Path(__file__).parents[1] / "results" / "stored"
OTHER_FITS = {
    "roy": {"method": "twostep", "cov": "bootstrap", "cluster": "school", "resamples": 10},
    "strata": {"method": "iv"},
    "shared": {"method": "twostep"},
    "unconfounded": {"method": "matching"},
}
"""Fits whose files hold something that the default's do not."""


def numbers(result):
    """The parameters, the effects, and the predictions for two new rows, as lists by label."""
    if isinstance(result, jc.Posterior):
        draws = result.draws | result.effect_draws()
        found = {name: [each.mean(), each.std()] for name, each in draws.items()}
    else:
        found = {name: row.tolist() for each in (result.summary(), result.effects()) for name, row in each.iterrows()}
    if getattr(result, "method", None) != "iv":
        found |= result.predict(result.design.frame.iloc[[7, 2], ::-1]).to_dict("list")
    return found


def fits(case, other, frame):
    """Each result's name, and a call that makes it."""

    def sample():
        posterior = case.model().freeze_prior(frame).sample(frame)
        return dataclasses.replace(posterior, values=posterior.values[:2, :8])

    calls = {"estimate": lambda: case.model().fit(frame), "posterior": sample}
    return calls | ({other["method"]: lambda: case.model().fit(frame, **other)} if other else {})


def main():
    folder, frame = STORED / f"format-{FORMAT}", table()
    frame.loc[3, "x"] = np.nan
    folder.mkdir(exist_ok=True)
    for name, case in (CASES | {"heckman": HECKMAN}).items():
        for kind, make in fits(case, OTHER_FITS.get(name), frame).items():
            if not (file := folder / f"{name}.{kind}.jcz").exists():
                result = make()
                file.with_suffix(".json").write_text(json.dumps(numbers(result), allow_nan=False) + "\n")
                result.save(file)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.FitWarning)
    main()
