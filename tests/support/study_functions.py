"""A design and estimators in NumPy, for tests of studies that should compile nothing."""

import os
import signal

import numpy as np
import pandas as pd

CONFIG = """
[study]
replicates = 24
seed = 3

[design]
name = "tests.support.study_functions:trial"
n = [20, 40]

[estimators.difference]
function = "tests.support.study_functions:difference"
"""

calls = []


def trial(rng, n=20, effect=0.5):
    d = np.arange(n) % 2
    return pd.DataFrame({"d": d, "y": effect * d + rng.normal(size=n)}), {"ATE": effect}


def difference(frame):
    """The difference of means. With KILL_AFTER set, the process kills itself after that many calls."""
    calls.append(len(frame))
    if str(len(calls)) == os.environ.get("KILL_AFTER"):
        os.kill(os.getpid(), signal.SIGKILL)
    control, treated = frame["y"].to_numpy().reshape(-1, 2).T
    return {
        "ATE": (treated.mean() - control.mean(), np.sqrt((treated.var(ddof=1) + control.var(ddof=1)) / len(control)))
    }


def noise(rng, n=4):
    return {"y": rng.normal(size=n)}, {"mean": 0.0}


def described(frame):
    return {"mean": frame["y"].mean(), "largest": frame["y"].max()}
