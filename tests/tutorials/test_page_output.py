"""The check that a page's output is current, and the script that remakes it."""

import subprocess
import sys

import pytest

from tests.support.tutorials import DOCS, run_page, stale_lines

TABLE = """\
3,010 rows; acceptance 0.92
            estimate   se  lower  ess_bulk
ATE[2 - 0]      0.25 0.10   0.05      3548

Status: ok
"""
PAGE = """\
```bash
make demo
```

```python
print(6 * 7)
```

```text
{}
```
"""


@pytest.mark.parametrize(
    ("old", "new", "stale_if_exact", "stale_if_sampled"),
    [
        ("0.25 ", "0.26    ", False, False),
        ("0.25", "0.28", True, False),
        ("0.25", "0.31", True, True),
        ("0.05", "-0.05", True, True),
        ("3548", "2900", True, False),
        ("0.92", "0.88", True, False),
        ("0.92", "0.50", True, True),
        ("3,010", "3,011", True, True),
        ("[2 - 0]", "[1 - 0]", True, True),
        ("ok", "NOT OK", True, True),
        ("ok\n", "ok\n  multimodal\n", True, True),
    ],
)
def test_only_rounding_and_monte_carlo_error_are_forgiven(old, new, stale_if_exact, stale_if_sampled):
    found = [bool(stale_lines(TABLE, TABLE.replace(old, new), sampled)) for sampled in (False, True)]
    assert found == [stale_if_exact, stale_if_sampled]


def test_a_stale_page_fails_until_it_is_remade(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE.format(41))
    with pytest.raises(AssertionError, match=r"shown:   41\n *printed: 42"):
        run_page(str(page))
    subprocess.run([sys.executable, "-m", "bench.tools.remake_docs", page], cwd=DOCS.parent, check=True)
    assert page.read_text() == PAGE.format(42)
    run_page(str(page))


def test_a_figure_must_come_from_the_code(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE.format(42) + "![A curve](../figures/curve.png)\n")
    with pytest.raises(AssertionError, match="does not save"):
        run_page(str(page))
