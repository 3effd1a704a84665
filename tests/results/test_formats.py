"""Every model's saved files, of every format, still give the numbers that they gave when they were saved."""

import dataclasses
import json
import re
import zipfile

import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.data.design import Design
from jaxcausal.models.catalogue import model_class
from jaxcausal.models.clustered import clusters
from jaxcausal.models.loading import rebuilt
from jaxcausal.results import schema
from jaxcausal.results.storage import FORMAT, MANIFEST
from tests.support.cases import CASES
from tests.support.stored import STORED, numbers

FILES = sorted(STORED.glob("format-*/*.jcz"))
every_file = pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")


def assert_gives(result, file):
    found, expected = numbers(result), json.loads(file.with_suffix(".json").read_text())
    assert found.keys() >= expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


def test_every_model_has_files_of_the_current_format():
    names = {file.stem for file in FILES if file.parent.name == f"format-{FORMAT}"}
    assert names >= {f"{name}.{kind}" for name in CASES for kind in ("estimate", "posterior")}


@every_file
def test_a_stored_file_gives_its_numbers_and_saves_again(file, tmp_path):
    result = jc.load(file)
    assert_gives(result, file)
    result.save(tmp_path / "again")
    again = jc.load(tmp_path / "again")
    assert repr(again.model) == repr(result.model) and again.heading() == result.heading()
    assert again.status == result.status and "rows_dropped" in again.status.codes
    np.testing.assert_equal((again.values, again.design.arrays), (result.values, result.design.arrays))
    assert not re.search(r"jaxcausal[._]", zipfile.ZipFile(file).read(MANIFEST).decode())


@every_file
def test_a_stored_design_has_all_that_the_model_would_code_today(file):
    """If this fails, the model reads something new: `schema.restored` must supply it for older files."""
    result = jc.load(file)
    stored, fresh = result.design, result.model.design(result.design.frame)
    assert stored.labels.keys() >= fresh.labels.keys() and stored.codings.keys() == fresh.codings.keys()
    for name, array in fresh.arrays.items():
        np.testing.assert_allclose(stored.arrays[name], array, atol=1e-10, err_msg=name)
    if result.model.prior.scaling is not None:
        assert result.model.task(stored).scaling is not None


def test_the_order_of_parameters_and_the_padding_of_clusters_are_free_to_change(monkeypatch):
    file = STORED / "format-1" / "clustered.estimate.jcz"
    saved = schema.contents(jc.load(file))
    order = np.r_[np.arange(len(saved["names"]))[::-1], len(saved["names"]) : len(saved["estimate"]["values"])]
    saved["names"] = saved["names"][::-1]
    saved["estimate"] |= {key: saved["estimate"][key][order] for key in ("values", "factor")}
    monkeypatch.setattr(clusters, "padded_clusters", lambda count, levels, coarse: count + 3)
    result = rebuilt(model_class(saved["model"]), saved)
    assert len(result.values) > len(order)
    assert_gives(result, file)


def test_no_field_is_left_out_of_the_file():
    for kind in ("estimate", "posterior"):
        result = jc.load(STORED / "format-1" / f"roy.{kind}.jcz")
        saved = schema.contents(result)
        assert {field.name for field in dataclasses.fields(result)} <= {*saved, *saved[kind], "resamples"}
    assert {field.name for field in dataclasses.fields(Design)} == set(saved["design"])
