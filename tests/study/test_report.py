import csv
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxcausal as jc
from tests.support.study_functions import difference, trial

LABELS = ["=1+1", "<b>$x^$</b>", "1-2", "2sls"]


@pytest.fixture(scope="module")
def result():
    estimators = dict.fromkeys(LABELS, difference) | {"2sls": lambda frame: -1.0}
    yield jc.Study({"name": trial, "effect": -0.5}, estimators, 60).run()
    plt.close("all")


def test_csv_keeps_labels_as_text_and_numbers_as_numbers(result):
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert list(rows[0])[:9] == [
        "effect",
        "estimator",
        "estimand",
        "truth",
        "replicates",
        "failed",
        "bias",
        "rmse",
        "coverage",
    ]
    assert [row["estimator"] for row in rows] == ["'=1+1", LABELS[1], "'1-2", "2sls"]
    assert [rows[3][name] for name in ("effect", "bias", "coverage", "no_interval")] == ["-0.5", "-0.5", "", "60"]


def test_html_escapes_labels_and_holds_its_own_plots(result):
    page = result.report()
    for markup in (page, result._repr_html_()):
        assert "<b>" not in markup
        assert "&lt;b&gt;$x^$" in markup
    assert page.count("src=") == page.count('src="data:image/png;base64,') == 3


def test_the_zip_plot_has_the_misses_on_top(result):
    ends = np.array(result.plot.zip()[0, 0].collections[0].get_segments())[..., 0]
    missed = (ends[:, 0] > 0) | (ends[:, 1] < 0)
    assert 0 < missed.mean() == pytest.approx(1 - result.table()["coverage"][0])
    assert missed.tolist() == sorted(missed)


def test_an_unknown_estimand_is_refused(result):
    with pytest.raises(jc.SpecError, match="Did you mean 'ATE'"):
        result.plot.coverage("ate")
