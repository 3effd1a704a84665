#!/usr/bin/env bash
# Install the committed tree as a wheel and from git, on each Python given, and run the main job outside the checkout.
#
#     bench/tools/release.sh python3.11 python3.13
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
export JAXCAUSAL_CACHE="$work/cache"
git clone --quiet "$checkout" clone
cp clone/examples/card.py .

check() {
  env/bin/python - <<'PYTHON'
import sys
from importlib.resources import files

import jax

import jaxcausal as jc

for package in ("jaxcausal", "jaxcausal_kernels"):
    assert "site-packages" in str(files(package)) and (files(package) / "py.typed").is_file(), package
for name in jc.__all__:
    getattr(jc, name)
jc.datasets.load("card").to_csv("card.csv", index=False)
print(f"Python {sys.version.split()[0]}, JAX {jax.__version__}")
PYTHON
  env/bin/python card.py
  terms="exper + I(exper**2/100) + black + south + smsa"
  env/bin/jaxcausal fit card.csv --model roy --outcome "lwage ~ $terms" --treatment "college ~ $terms + nearc4" --json |
    env/bin/python -c 'import json, sys; assert abs(json.load(sys.stdin)["effects"]["ATE"]["estimate"] - 0.247) < 0.02'
}

for python in "${@:-python3}"; do
  "$python" -m venv --clear env
  env/bin/pip wheel --quiet --no-deps --wheel-dir dist ./clone
  echo "== $python, from the wheel"
  env/bin/pip install --quiet "$(echo dist/*.whl)[data]"
  check
  echo "== $python, from git"
  env/bin/pip uninstall --quiet --yes jaxcausal
  env/bin/pip install --quiet "git+file://$work/clone"
  check
done
