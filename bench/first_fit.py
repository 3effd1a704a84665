"""The wait for one fit of Card's data from the command line, beside a NumPyro script that reaches the same ESS.

    python -m bench.first_fit [--all-cores]

Each is a new process, timed from start to exit. The script compiles one chain, runs four, and prints the ATE. It is
run once to learn its ESS, which is off its clock, and again with as many draws as match ours.
"""

from bench import harness  # isort: skip

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bench import roy_data
from jaxcausal_kernels.mcmc.diagnostics import diagnose

SCRIPT = """
import sys
from bench import harness
import numpy as np, pandas as pd
from bench.roy_reference import HandWritten
card = pd.read_csv(sys.argv[1]).assign(one=1.0).eval("square = exper**2 / 100")
x = ["one", "exper", "square", "black", "south", "smsa"]
hand = HandWritten(*(card[names].to_numpy(float) for names in ([*x, "nearc4"], x, "lwage", "college")))
theta = harness.numpyro_nuts(hand, hand.start, draws=int(sys.argv[3]))(0)
print(hand.ate(theta).mean())
np.save(sys.argv[2], hand.parameters(theta))
"""


def timed(words: list[str], cache: str) -> tuple[float, str]:
    """A process's seconds on the harness's clock, and its output."""
    clock = time.perf_counter if harness.ALL_CORES else lambda: os.times().children_user + os.times().children_system
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    begin = clock()
    done = subprocess.run([sys.executable, *words], env=environment | {"JAXCAUSAL_CACHE": cache}, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return clock() - begin, done.stdout.decode()


def main(folder: Path) -> None:
    frame, outcome, treatment = roy_data.card_exper()
    frame.to_csv(folder / "card.csv", index=False)
    pd.concat([frame, frame.head(20)]).to_csv(folder / "more.csv", index=False)

    def ours(file: str) -> tuple[float, str]:
        words = ["fit", str(folder / file), "--model", "roy", "--outcome", outcome, "--treatment", treatment, "--json"]
        return timed(["-m", "jaxcausal", *words], str(folder / "cache"))

    def peer(draws: int) -> tuple[float, float]:
        words = ["-c", SCRIPT, str(folder / "card.csv"), str(folder / "draws.npy"), str(draws)]
        seconds, _ = timed(words + ["--all-cores"] * harness.ALL_CORES, "off")
        return seconds, float(diagnose(np.load(folder / "draws.npy")).ess_bulk.min())

    runs = {"first process": ours("card.csv"), "second": ours("card.csv"), "20 more rows": ours("more.csv")}
    ess = min(row["ess_bulk"] for row in json.loads(runs["second"][1])["parameters"].values())
    draws = round(1000 * ess / peer(1000)[1])
    seconds, reached = peer(draws)
    print(f"{harness.setting()}\nNumPyro, 4 chains of {draws:,} draws: {seconds:.1f} s, least ESS {reached:.0f}")
    for name, (took, _) in runs.items():
        print(f"jaxcausal, {name}: {took:.1f} s, {took / seconds:.2f} of NumPyro's time; least ESS {ess:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
