"""What editors and type checkers see of the package, and what importing it loads."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*words):
    done = subprocess.run([sys.executable, *words], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_a_users_script_passes_strict_mypy():
    run("-m", "mypy", "--follow-imports=silent", "tests/support/user_script.py")


def test_jax_and_matplotlib_are_imported_on_first_use():
    lines = ["import sys, jaxcausal as jc", "assert 'jax' not in sys.modules", "from jaxcausal import *"]
    run("-c", "\n".join([*lines, "assert 'matplotlib' not in sys.modules"]))
