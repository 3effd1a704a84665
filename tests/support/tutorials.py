"""Running the code of a page of the docs."""

import re
import shlex
from pathlib import Path

from click.testing import CliRunner

from jaxcausal.cli import main

DOCS = Path(__file__).parents[2] / "docs"


def run_page(page):
    """Run the page's `python` and `sh` blocks in order, in the current folder.

    Returns the variables that they leave, and under "printed" the output of each `jaxcausal` command.
    """
    variables = {"printed": []}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S):
        if language == "python":
            exec(compile(code, page, "exec"), variables)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            done = CliRunner().invoke(main, words, catch_exceptions=False)
            assert (program, done.exit_code) == ("jaxcausal", 0), done.output
            variables["printed"].append(done.stdout)
    return variables
