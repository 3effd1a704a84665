"""The floors that the package declares are the versions that `make test-floors` installs."""

import re
import tomllib

from tests.release.pins import HERE

ROOT = HERE.parents[1]


def versions(lines, operator):
    """Each package's version after the operator, without its trailing zeros."""
    found = (re.fullmatch(rf"([\w-]+)(?:\[\w+\])?{operator}([\d.]+?)(?:\.0)*", line) for line in lines)
    return {match.groups() for match in found if match}


def test_every_floor_is_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [
        each for name, part in project["optional-dependencies"].items() if name not in ("bench", "dev") for each in part
    ]
    declared = versions([*project["dependencies"], *extras], ">=")
    assert len(declared) >= len(project["dependencies"])
    assert declared == versions((ROOT / "constraints-floors.txt").read_text("utf-8").splitlines(), "==")
