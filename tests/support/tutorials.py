"""Running the code of a page of the manual, for the tests and for `bench.tools.remake_docs`.

A page's `python` blocks and its `sh` blocks of `jaxcausal` commands run in order. Blocks in any other language, such
as `bash`, are only shown. A `text` block straight after one that runs holds its output. An image under `figures/` is
the file of that name that the page's code saves.
"""

import contextlib
import io
import itertools
import math
import re
import shlex
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import pandas as pd
from click.testing import CliRunner

from jaxcausal.cli import main

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```$(?:\s*^```text\n(?P<shown>.*?)^```$)?", re.MULTILINE | re.DOTALL
)
SAMPLES = re.compile(r"\.sample\w*\(|jaxcausal fit (?!.*--method)", re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)(?!\w)")
DIAGNOSTICS = ("mcse", "ess_bulk", "ess_tail", "r_hat")
SHARE_OF_SE = 0.3
"""Two runs of 3,000 effective draws differ in a normal law's 2.5% quantile with an sd of 0.07 of its `se`."""
SHARE_OF_VALUE = 0.1
"""This serves for a Monte Carlo figure that has no `se` beside it."""


class Output(NamedTuple):
    """A `text` block's place in the page, what it shows, what the code printed, and whether draws may have entered."""

    span: tuple[int, int]
    shown: str
    printed: str
    sampled: bool


def _shell(code):
    for line in code.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "jaxcausal", f"Only jaxcausal's commands are run. Mark the block of {line!r} as bash."
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        yield done.stdout


def execute(text, name):
    """Run a page's blocks in the current folder. Returns the variables that they leave, and their `Output`s."""
    variables, outputs, sampled = {"printed": []}, [], False
    for block in BLOCK.finditer(text):
        stream, sampled = io.StringIO(), sampled or bool(SAMPLES.search(block["code"]))
        if block["language"] == "python":
            # A table is otherwise cut to the width of whichever terminal runs the page.
            with contextlib.redirect_stdout(stream), pd.option_context("display.width", 120, "display.max_columns", 20):
                exec(compile(block["code"], name, "exec"), variables)
        else:
            for printed in _shell(block["code"]):
                variables["printed"].append(printed)
                stream.write(printed)
        if block["shown"] is not None:
            printed = "".join(line.rstrip() + "\n" for line in stream.getvalue().splitlines())
            outputs.append(Output(block.span("shown"), block["shown"], printed, sampled))
    plt.close("all")
    return variables, outputs


def figures(text):
    """The names of the images that a page shows from `figures/`."""
    return re.findall(r"!\[[^]]+]\([^)]*figures/([^)]+)\)", text)


def _last_digit(number):
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def _agree(shown, printed, columns, sampled):
    """Whether two lines have the same words, and the same numbers but for rounding and Monte Carlo error."""
    old, new = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    if old[::2] != new[::2]:
        return False
    # A row's label may hold numbers too, so the columns are counted from the right.
    cells = list(zip(old[-2::-2], new[-2::-2], itertools.chain(columns[::-1], itertools.repeat(None)), strict=False))
    se = next((float(value) for _, value, column in cells if column == "se"), None)
    for before, after, column in cells:
        unit = min(_last_digit(before), _last_digit(after))
        allowed = max(1.01 * unit * (unit < 1), 1e-5 * abs(float(after)))
        if sampled and column in DIAGNOSTICS:
            allowed = math.inf
        elif sampled and column and se:
            allowed += SHARE_OF_SE * se
        elif sampled and unit < 1:
            allowed += SHARE_OF_VALUE * abs(float(after))
        if abs(float(before) - float(after)) > allowed:
            return False
    return True


def stale_lines(shown, printed, sampled):
    """The pairs of a shown line and the printed line that contradicts it."""
    stale, columns = [], []
    for old, new in itertools.zip_longest(shown.splitlines(), printed.splitlines(), fillvalue=""):
        if "se" in new.split() or not new.strip():
            columns = new.split()
        if not _agree(old, new, columns, sampled):
            stale.append((old, new))
    return stale


def run_page(page):
    """Run a page, whose path is relative to `docs/`, in the current folder, and check its output and figures.

    Returns the variables that the code leaves, and under "printed" the output of each `jaxcausal` command.
    """
    text, remedy = (DOCS / page).read_text("utf-8"), f"Run: python -m bench.tools.remake_docs {page}"
    variables, outputs = execute(text, page)
    stale = [pair for output in outputs for pair in stale_lines(output.shown, output.printed, output.sampled)]
    assert not stale, "\n".join([remedy, *(f"shown:   {old}\nprinted: {new}" for old, new in stale)])
    for name in figures(text):
        assert Path(name).exists(), f"{page} shows {name}, which its code does not save."
        assert (DOCS / "figures" / name).exists(), remedy
    return variables


def copy_data(folder):
    """Put the reference data's tables in the current folder, where a page expects its reader to have them."""
    for file in Path(folder).glob("*.csv"):
        Path(file.name).write_bytes(file.read_bytes())
