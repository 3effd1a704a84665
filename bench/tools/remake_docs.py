"""Remake the manual's printed output and figures in place, by running the code that each page shows.

    python -m bench.tools.remake_docs                                   # every page that a test runs
    python -m bench.tools.remake_docs tutorials/roy.md ../README.md     # paths are relative to docs/

`tests.support.tutorials` says which blocks run, and where their output goes. To show a new output, put an empty `text`
block after the code. Some tutorials read their table from the folder that `JAXCAUSAL_DATA` names.
"""

import argparse
import contextlib
import os
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib
from PIL import Image

import jaxcausal as jc
from tests.support.tutorials import DOCS, copy_data, execute, figures

DPI, COLOURS = 150, 128


def tested_pages() -> list[str]:
    tests = "".join(file.read_text("utf-8") for file in (DOCS.parent / "tests").rglob("test_*.py"))
    return sorted(set(re.findall(r'run_page\("([\w./-]+)"\)', tests)))


def remake(page: str, data: Path | None) -> None:
    text = (DOCS / page).read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if data:
            copy_data(data)
        _, outputs = execute(text, page)
        for name in figures(text):
            (DOCS / "figures").mkdir(exist_ok=True)
            with Image.open(name) as image:
                small = image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            small.save(DOCS / "figures" / name, optimize=True)
    for (start, end), _, printed, _ in reversed(outputs):
        text = text[:start] + printed + text[end:]
    (DOCS / page).write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*")
    data = os.environ.get("JAXCAUSAL_DATA")
    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = DPI
    warnings.simplefilter("ignore", jc.FitWarning)  # the pages print their statuses
    for page in parser.parse_args().pages or tested_pages():
        print(page, flush=True)
        remake(page, Path(data).resolve() if data else None)


if __name__ == "__main__":
    main()
