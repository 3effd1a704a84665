"""The data sets of the ordered model's benchmarks, each with its outcome and treatment formulas."""

import os
from pathlib import Path

import pandas as pd

from tests.support.ordered import table1 as table1

COVARIATES = "female + age + black + hispanic + hsdegree + everwkd + haschild"


def jobcorps(outcome: str = "health48") -> tuple[pd.DataFrame, str, str]:
    """The National Job Corps Study, from the folder that JAXCAUSAL_DATA names."""
    frame = pd.read_csv(Path(os.environ["JAXCAUSAL_DATA"]) / "jobcorps.csv")
    return frame, f"{outcome} ~ {COVARIATES}", f"trainy1 ~ {COVARIATES} + assignment"
