from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from jaxcausal.models.loading import load


@pytest.fixture(scope="session")
def stored():
    return Path(__file__).parent / "stored"


@pytest.fixture(scope="session")
def table(stored):
    return pd.read_csv(stored / "table.csv")


@pytest.fixture(scope="session")
def estimate(stored):
    return load(stored / "estimate-1.jcz")


@pytest.fixture(scope="session")
def posterior(stored):
    return load(stored / "posterior-1.jcz")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
