"""What is recorded of a release. `make.py` and the tests read the package through these functions alone."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import jaxcausal as jc
from jaxcausal.cli import main
from tests.support.stored import STORED

HERE = Path(__file__).parent
RELEASES = sorted(file.parent for file in HERE.glob("*/interface.json"))
MODELS = {
    "Roy": "roy",
    "ClusteredRoy": "clustered",
    "EligibilityRoy": "eligibility",
    "OrderedRoy": "ordered",
    "PrincipalStrata": "strata",
    "SharedEffect": "shared",
    "Unconfounded": "unconfounded",
}
"""For each model, the stem of its saved estimate and posterior in `STORED`."""


def read(file):
    return json.loads(file.read_text("utf-8"))


def stored_fit(release, name):
    """A release's own saved fit, or else the one of that name which pins the format."""
    own = release / "fits" / f"{name}.jcz"
    return jc.load(own if own.exists() else STORED / "format-1" / own.name)


def command_line(words):
    """The flags in a command's help, each with what it takes, and the methods and samplers if it lists them."""
    ran = CliRunner().invoke(main, words.split(), terminal_width=200)
    assert ran.exit_code == 0, ran.output
    found = {}
    for names, value, rest in re.findall(r"^  (-[-\w]+(?:(?:, | / )-[-\w]+)*)( \S+)?(.*)$", ran.output, re.M):
        kind = "required" if "required]" in rest else "value" if value else "switch"
        found |= dict.fromkeys(re.split(", | / ", names), kind)
    choices = re.findall(r"(Methods|Samplers):\s([^.]+)\.", ran.output)
    return found | {title: re.split(r",\s+", listed) for title, listed in choices}


def checksums(frame):
    """For each column, its first value and a sum that moves if any row does."""
    found = {}
    for name, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        values = column.to_numpy(float) if numeric else pd.factorize(column.astype(str), sort=True)[0].astype(float)
        found[name] = [values[0], values @ np.cos(np.arange(len(values)))]
    return found


def simulated(result):
    """What the model draws at a result's estimates, for one seed."""
    return checksums(result.model.simulate(result.design.frame, result, seed=7))


def replayed(study):
    """The data and the truth of one replicate of each cell."""
    found = {}
    for cell in study.cells.index:
        frame = study.replay(1, cell)
        truth = {f"true {name}": [value] for name, value in frame.attrs["truth"].items()}
        found |= {f"cell {cell}: {name}": values for name, values in (checksums(frame) | truth).items()}
    return found


def columns(table):
    """A table's columns as JSON holds them."""
    return {name: column.tolist() for name, column in table.items()}


def assert_keeps(found, pinned):
    """Every pinned entry is still there with its values. Further entries are allowed."""
    for name, values in pinned.items():
        assert name in found, f"{name} is gone"
        if all(isinstance(value, int | float) for value in values):
            np.testing.assert_allclose(np.array(found[name], float), values, rtol=1e-6, atol=1e-9, err_msg=name)
        else:
            assert list(found[name]) == values, name


def checksum_estimate(frame, estimand):
    """An estimator that compiles nothing, and that moves if any outcome or treatment does."""
    return {estimand: (checksums(frame)["y"][1], 1 + frame["d"].mean())}


def calibration():
    """The calibration whose folder a release stores."""
    model = jc.Roy("pay ~ x", "course ~ x + z", rho=(0.0, 0.0))
    return jc.Calibration(model, STORED / "table.csv", 2, seed=3, draws=250, sampler="profile")
