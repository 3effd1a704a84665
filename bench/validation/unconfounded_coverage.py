"""Coverage of the sample effect by 95% intervals, on Chib and Greenberg's design and on its linear version.

python -m bench.validation.unconfounded_coverage [REPLICATES] [--few-knots]

The outcome equations share no parameter with the treatment's, so that is left as an intercept to save time.
"""

import sys

import jaxcausal as jc

CASES = {"paper": {"n": 2000}, "linear": {"n": 500, "outcomes": "linear", "scale": 1.0, "units": 1000.0}}


def main() -> None:
    replicates = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1000)
    default = {"method": "sample", "treatment": "d ~ 1", "link": "probit", "chains": 2, "draws": 500}
    runs = {name: (keys, default) for name, keys in CASES.items()}
    if "--few-knots" in sys.argv:
        runs = {"six knots, t errors": (CASES["paper"], default | {"knots": 6, "errors": "t", "nu": 5})}
    least = 1.0
    for name, (keys, options) in runs.items():
        table = jc.Study({"name": "chib_greenberg", **keys}, {name: options}, replicates, seed=1).run().table()
        shown = ["estimator", "estimand", "replicates", "failed", "bias", "rmse", "coverage", "coverage_mcse"]
        print(table[shown].to_string(index=False), flush=True)
        least = min(least, table["coverage"].min())
    sys.exit(int(least < 0.92 and "--few-knots" not in sys.argv))


if __name__ == "__main__":
    main()
