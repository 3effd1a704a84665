import atexit
import gc
import importlib
import os
import shutil
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

import hypothesis
import pytest

os.environ.setdefault("MPLBACKEND", "agg")
# Compiling is most of the suite's time, and its data are small, so trade speed for quicker compilation.
# XLA aborts on a flag that it does not know, so the last is given only to the version known to have it.
QUICK = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
QUICK += " --xla_disable_hlo_passes=cpu-parallel-task-assigner"
os.environ.setdefault(
    "XLA_FLAGS", QUICK + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
)
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
# Tracing makes millions of lasting objects, which the collector would otherwise walk again and again.
gc.set_threshold(100_000, 20, 20)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# pytest's own workers fill the cores.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
# Workers and subprocesses share compilations through a cache that lasts for one run.
if "JAXCAUSAL_CACHE" not in os.environ:
    os.environ["JAXCAUSAL_CACHE"] = tempfile.mkdtemp(prefix="jaxcausal-")
    atexit.register(shutil.rmtree, os.environ["JAXCAUSAL_CACHE"], ignore_errors=True)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    """ArviZ's first import of the day writes a file, and fails if two workers do that at once."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("arviz")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets with peers' results."""
    folder = os.environ.get("JAXCAUSAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JAXCAUSAL_DATA to the folder of reference data to run this test")
    return Path(folder)
