import dataclasses
import io
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.results.status import Status

SAVED = Path(__file__).parents[1] / "results" / "stored" / "estimate-1.jcz"


def report(*words):
    return CliRunner().invoke(main, ["report", *map(str, words)])


def test_a_saved_fit_is_reported_as_text_csv_and_html(tmp_path):
    result = jc.load(SAVED)
    assert report(SAVED).stdout == result.to_text() + "\n"
    table = pd.read_csv(io.StringIO(report(SAVED, "--csv").stdout), index_col=["table", "name"])
    np.testing.assert_allclose(table, pd.concat([result.effects(), result.summary()]))
    done = report(SAVED, "--html", tmp_path / "fit.html")
    assert done.exit_code == 0 and "rows_dropped" in done.stderr
    assert "<img" in (tmp_path / "fit.html").read_text("utf-8")


def test_exit_codes_tell_a_doubtful_fit_from_a_bad_file(tmp_path):
    file = tmp_path / "fit.jcz"
    dataclasses.replace(jc.load(SAVED), status=Status.from_flags({"boundary": True}, {})).save(file)
    assert report(file, "--html", file).exit_code == 2
    assert report(file, "--csv").exit_code == 1
    file.write_bytes(file.read_bytes()[:100])
    assert report(file).exit_code == 2 and "damaged" in report(file).stderr
