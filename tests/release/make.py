"""Record a release: its interface, saved fits, simulated data, and run folders.

Run `python -m tests.release.make` at the release's commit, and commit the folder that it names after the version.
It never replaces a file, since the files that users have saved cannot be replaced either.
"""

import json
import warnings

import numpy as np

import jaxcausal as jc
from docs.hooks.interface import sections
from jaxcausal.results.status import ADVICE, FATAL
from tests.release import pins
from tests.support.cases import CASES, Case, table
from tests.support.stored import numbers

RELEASE = pins.HERE / jc.__version__

FITS = {
    "roy-common.estimate": (
        Case("Roy", "pay", "course", options={"common_slopes": True, "rho": (0.3, -0.3)}),
        {"weights": "count"},
    ),
    "roy-paper.prior": (
        Case("Roy", "pay", "course", options={"errors": "t", "nu": 5, "prior": jc.priors.chib_hamilton()}),
        None,
    ),
    "ordered-mixture.prior": (
        Case("OrderedRoy", "health", "course", "x", "z", {"errors": "mixture", "components": 2}),
        None,
    ),
    "ordered-binary.prior": (Case("OrderedRoy", "home", "course", options={"errors": "t", "rho": 0.2}), None),
    "clustered-fixed.prior": (Case("ClusteredRoy", "home", "course", options={"cluster": "school", "rho": 0}), None),
    "eligibility-t.prior": (
        Case("EligibilityRoy", "score", "took", options={"assignment": "offer", "errors": "t"}),
        None,
    ),
    "strata-binary.estimate": (
        Case("PrincipalStrata", "home", "crossed", "x", "1", {"assignment": "offer"}),
        {"cluster": "school"},
    ),
    "shared-free.prior": (Case("SharedEffect", "pay", "course", options={"omega": "free"}), None),
    "shared-logit.estimate": (
        Case("SharedEffect", "pay", "course", options={"link": "logit", "phi": 0.5}),
        {"method": "hl1"},
    ),
    "unconfounded-binary.estimate": (
        Case("Unconfounded", "home", "course", options={"link": "logit", "trim": 0.05}),
        {"weights": "share"},
    ),
}
"""The options that the files of `tests/results/stored` lack, each with the arguments of `fit`.

Every prior is frozen. Where there are no arguments, draws from the prior stand in for a posterior.
"""

DESIGNS = {
    "roy": {"n": 150, "covariates": 1, "errors": ["normal", "t"]},
    "chib_greenberg": {"n": 50},
    "clustered": {"n": 40, "clusters": 5},
    "eligibility": {"n": 40},
    "mixture": {"n": 40},
    "ordered": {"n": 40, "errors": ["normal", "t"]},
    "shared": {"n": 40, "simulation": [1, 3]},
    "strata": {"n": 40, "always_takers": 0.2},
    "tests.support.study_functions:trial": {"effect": [0.1 + 0.2, 1 / 3, 0.7]},
}
ESTIMANDS = {"roy": ["ATE", "ATT", "sigma1", "rho0"], "clustered": ["ATE[1 - 0]"], "strata": ["CACE"]}


def write(file, make):
    if not file.exists():
        entries = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in make().items())
        file.write_text("{\n" + ",\n".join(entries) + "\n}\n", "utf-8")


def interface():
    found = {"still ok": {code: code not in FATAL for code in ADVICE}}
    for title, entries in sections().items():
        found[f"api: {title}"] = [entry.call for entry in entries if "." in entry.name]
    commands = ["--help", "fit --help", "report --help", "study --help"]
    for name in pins.MODELS:
        commands += [
            f"fit --model {name} --method {each} --options" for each in ("sample", getattr(jc, name).methods[0])
        ]
    return found | {f"jaxcausal {words}": pins.command_line(words) for words in commands}


def store_fits(folder):
    frame = table()
    frame.loc[3, "x"] = np.nan
    frame["count"], frame["share"] = 1 + frame.index % 3, 0.25 + frame.index % 4 / 8
    frame["crossed"] = frame["took"].mask(frame.index % 7 == 0, "yes")
    for name, (case, call) in FITS.items():
        if not (file := folder / f"{name}.jcz").exists():
            model = case.model().freeze_prior(frame)
            result = model.sample_prior(frame, 2, 8) if call is None else model.fit(frame, **call)
            write(file.with_suffix(".json"), lambda result=result: numbers(result))
            result.save(file)


def simulations():
    names = [*(f"{name}.posterior" for name in CASES), *(name for name in FITS if "unconfounded" not in name)]
    return {name: pins.simulated(pins.stored_fit(RELEASE, name)) for name in names}


def store_study(folder, name, keys):
    """Two replicates of each cell are stored. The first four, and the data of one, are recorded beside them."""
    estimands = ESTIMANDS.get(name, ["ATE"])
    estimators = {"sum": {"function": "tests.release.pins:checksum_estimate", "estimand": estimands[0]}}
    estimators |= {"two-step": {"method": "twostep"}} if name == "roy" else {}

    def study(replicates):
        return jc.Study({"name": name, **keys}, estimators, replicates, seed=1, level=0.9, estimands=estimands)

    def record():
        extended = study(4).run().replicates()[["replicate", "estimator", "estimand", "truth", "estimate", "se"]]
        stored = study(2).run(folder).table()
        return {"table": pins.columns(stored), "extended": pins.columns(extended), "replay": pins.replayed(study(2))}

    write(folder.with_suffix(".json"), record)


def main():
    for part in ("fits", "studies"):
        (RELEASE / part).mkdir(parents=True, exist_ok=True)
    write(RELEASE / "interface.json", interface)
    for name, keys in DESIGNS.items():
        store_study(RELEASE / "studies" / name.rpartition(":")[2], name, keys)
    store_fits(RELEASE / "fits")
    write(RELEASE / "simulated.json", simulations)
    write(RELEASE / "calibration.json", lambda: pins.columns(pins.calibration().run(RELEASE / "calibration").table()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.FitWarning)
    main()
