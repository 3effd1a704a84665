"""The time to an answer, compiler included, beside NumPyro. Each figure is a new process, by the wall clock.

    python -m bench.speed.waits [--models]

The peer is a NumPyro script that compiles NUTS for a hand-written density of Card's data and draws four chains.
`--models` adds the first default fit and posterior of every other model, each with an empty cache.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench.data import roy_data
from bench.data.examples import EXAMPLES

DROPPED = ("JAX_", "XLA_", "PYTHONDONTWRITEBYTECODE")
"""Settings that users do not have. An installed package has its bytecode."""
PEER = """
import sys, time
from bench.speed import harness
import pandas as pd
from bench.data.roy_reference import HandWritten
card = pd.read_csv(sys.argv[1]).assign(one=1.0).eval("square = exper**2 / 100")
x = ["one", "exper", "square", "black", "south", "smsa"]
begin = time.perf_counter()
hand = HandWritten(*(card[names].to_numpy(float) for names in ([*x, "nearc4"], x, "lwage", "college")))
nuts = harness.numpyro_nuts(hand, hand.start)
hand.ate(nuts(0)).mean()
print([nuts.seconds, time.perf_counter() - begin])
"""
IMPORT = """
import time, jax, pandas
begin = time.perf_counter()
import jaxcausal
jaxcausal.Roy
print(time.perf_counter() - begin)
"""
FIRST = """
import sys, time
from bench.data.examples import example
model, frame = example(sys.argv[1], 2000)
seconds = []
for call in (model.fit, model.sample):
    begin = time.perf_counter()
    call(frame)
    seconds.append(time.perf_counter() - begin)
print(seconds)
"""


def run(cache: Path, *words: str) -> tuple[float, object]:
    """A process's seconds from start to exit, and the JSON that it prints."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(DROPPED)}
    begin = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *words], env=environment | {"JAXCAUSAL_CACHE": str(cache)}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return time.perf_counter() - begin, json.loads(done.stdout)


def main(folder: Path) -> None:
    (frame, outcome, treatment), cache, card = roy_data.card_exper(), folder / "cache", str(folder / "card.csv")
    frame.to_csv(card, index=False)
    compiling, nuts = run(folder / "peer", "-c", PEER, card, "--all-cores")[1]
    print(f"NumPyro: {nuts:.1f} s for one posterior, of which {compiling:.1f} s compile")
    first = run(cache, "-m", "bench.speed.afternoon", "other")[1][0]
    print(f"The first fit ever: {first['fit'][0]:.1f} s, {first['fit'][0] / compiling:.2f} of NumPyro's compilation")
    print(f"The first posterior after it: {first['sample'][0]:.1f} s")
    afternoon, repeat = run(cache, "-m", "bench.speed.afternoon")[1]
    for name, (call, whole) in afternoon.items():
        print(f"  {name}: {call:.2f} s, and {whole:.2f} s with its tables")
    total, again = (sum(whole for _, whole in each.values()) for each in (afternoon, repeat))
    print(
        f"The afternoon: {total:.1f} s, {total / again:.2f} of its repeat and {total / nuts:.2f} of NumPyro's posterior"
    )
    command = [
        "-m",
        "jaxcausal",
        "fit",
        card,
        "--model",
        "roy",
        "--outcome",
        outcome,
        "--treatment",
        treatment,
        "--json",
    ]
    for method in ("ml", "sample"):
        print(
            f"jaxcausal fit --method {method}, from start to exit: {run(cache, *command, '--method', method)[0]:.1f} s"
        )
    print(f"The import, beyond JAX and pandas: {run(cache, '-c', IMPORT)[1]:.2f} s", flush=True)
    for name in list(EXAMPLES)[1:] * ("--models" in sys.argv):
        fit, posterior = run(folder / name, "-c", FIRST, name)[1]
        print(f"{name}: the first fit takes {fit:.1f} s, and the first posterior {posterior:.1f} s", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
