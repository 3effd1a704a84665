import copy
import dataclasses
import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcausal as jc
from jaxcausal.models.loading import load
from jaxcausal.results import codec
from jaxcausal.results.storage import MANIFEST


def through_json(value):
    arrays = []
    return codec.decode(json.loads(json.dumps(codec.encode(value, arrays), allow_nan=False)), arrays)


def rewritten(source, target, name, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return target


@pytest.mark.parametrize("name", ["estimate", "posterior"])
def test_format_1_gives_the_tables_of_the_result_that_was_saved(name, request, stored, table, tmp_path):
    request.getfixturevalue(name).save(tmp_path / "again")
    expected = json.loads((stored / "tables-1.json").read_text())[name]
    for result in (request.getfixturevalue(name), load(tmp_path / "again")):
        np.testing.assert_allclose(result.summary(), expected["summary"], rtol=1e-8)
        np.testing.assert_allclose(result.effects(), expected["effects"], rtol=1e-8)
        np.testing.assert_allclose(result.predict(table.head(2)), expected["predict"], rtol=1e-8)
        assert result.n_obs == 159 and "rows_dropped" in result.status.codes
        assert result.model.prior.parameters == {"rho0": jc.priors.Beta(3, 3)}
        pd.testing.assert_frame_equal(result.design.frame, table.dropna(), check_like=True, check_dtype=False)


def test_loading_and_summarising_evaluate_no_formula(stored, tmp_path, table):
    witness = tmp_path / "evaluated"
    term = f"I(x + open('{witness}', 'w').write(''))".encode()
    file = rewritten(stored / "estimate-1.jcz", tmp_path / "f", MANIFEST, lambda text: text.replace(b"center(x)", term))
    result = load(file)
    repr(result), result.summary(), result.modes, result.predict(), result.plot.mte()
    assert not witness.exists()
    result.predict(table.head(2))
    assert witness.exists()


def test_a_transform_never_takes_its_state_from_new_rows(stored, tmp_path, table):
    file = rewritten(stored / "estimate-1.jcz", tmp_path / "f", MANIFEST, lambda s: s.replace(b"_column0_", b"other"))
    with pytest.raises(jc.DataError, match=r"center\(x\) cannot be coded as it was"):
        load(file).predict(table.head(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2.*upgrade"),
        ({"model": "read_table"}, "read_table fit.*upgrade"),
        ({"estimate": {}}, "damaged"),
        ({"design": None}, "damaged"),
        ({"arrays": 2}, "damaged"),
        ({"options": {"outcome": "y ~ x", "treatment": "d ~ z", "rho": 0}}, "parameters are not those"),
    ],
)
def test_a_newer_or_inconsistent_file_is_refused(estimate, tmp_path, change, message):
    estimate.save(tmp_path / "saved")
    file = rewritten(tmp_path / "saved", tmp_path / "f", MANIFEST, lambda s: json.dumps(json.loads(s) | change))
    with pytest.raises(jc.DataError, match=message):
        load(file)


def test_a_pickled_array_is_refused(stored, tmp_path):
    stream = io.BytesIO()
    np.save(stream, np.array([{}]), allow_pickle=True)
    with pytest.raises(jc.DataError, match="allow_pickle"):
        load(rewritten(stored / "estimate-1.jcz", tmp_path / "f", "0.npy", lambda _: stream.getvalue()))


def test_damage_anywhere_is_refused_or_harmless(stored, tmp_path, estimate):
    content, file, refused = (stored / "estimate-1.jcz").read_bytes(), tmp_path / "f", 0
    places = range(0, len(content), 97)
    for place in places:
        file.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            result = load(file)
        except jc.DataError:
            refused += 1
        else:
            np.testing.assert_equal(result.design.arrays, estimate.design.arrays)
            pd.testing.assert_frame_equal(result.summary(), estimate.summary())
    assert refused > len(places) / 2
    for cut in (b"", content[:-30], b"a,b\n1,2\n"):
        file.write_bytes(cut)
        with pytest.raises(jc.DataError, match="damaged, or is not"):
            load(file)
    with pytest.raises(jc.DataError, match="cannot be read"):
        load(tmp_path / "absent")


def test_a_failed_save_keeps_the_old_file(estimate, tmp_path):
    estimate.save(tmp_path / "f")
    before = (tmp_path / "f").read_bytes()
    with pytest.raises(ValueError, match="pickle"):
        dataclasses.replace(estimate, resamples=np.array([{}])).save(tmp_path / "f")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]
    with pytest.raises(jc.SpecError, match="no folder"):
        estimate.save(tmp_path / "absent" / "f")


def test_a_result_keeps_its_class_when_it_is_copied_or_pickled(estimate):
    copied = pickle.loads(pickle.dumps(copy.copy(estimate)))
    assert type(copied) is jc.RoyEstimate and copied.loglik == estimate.loglik
    assert copied.heading().startswith("Estimate of a Roy model")
    with pytest.raises(jc.SpecError, match="Did you mean 'late'"):
        copied.effects(lat={"z": (0, 1)})


def test_a_users_class_is_found_among_those_that_exist_and_is_never_imported(estimate, tmp_path, monkeypatch):
    def saved_as(module, name):
        kind = type(name, (jc.Roy,), {"__module__": module})
        dataclasses.replace(estimate, model=kind(**estimate.model.options())).save(tmp_path / "f")
        return kind

    kind = saved_as("planted", "Roy")
    assert type(load(tmp_path / "f").model) is kind
    kind.__module__ = "elsewhere"
    (tmp_path / "planted.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(jc.DataError, match="import that class from the module 'planted'"):
        load(tmp_path / "f")
    kind = saved_as("__main__", "FromAScript")
    kind.__module__ = "script"
    assert type(load(tmp_path / "f").model) is kind


_LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just("$array")


@given(st.recursive(_LEAVES, lambda part: st.lists(part) | st.dictionaries(_LEAVES, part)))
def test_plain_values_keep_their_types(value):
    assert repr(through_json(value)) == repr(value)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3),
        pd.Index(["a", "a", "b"], name="id"),
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["firm", None]),
        pd.date_range("2020-03-28", periods=3, tz="Europe/Paris")._with_freq(None),
    ],
)
def test_frames_keep_their_columns_and_index(index):
    columns = {
        "small": np.array([1, 2, 3], "int8"),
        "flag": [True, False, True],
        "text": ["é", "", "1"],
        "mixed": np.array(["a", 2.0, 3], object),
        "grade": pd.Categorical(["low", "high", "low"], ["low", "unused", "high"], ordered=True),
        "day": pd.to_datetime(["2020-01-01", "2021-01-01", "2022-01-01"]),
    }
    frame = pd.DataFrame(columns).set_axis(index)
    pd.testing.assert_frame_equal(through_json(frame), frame)
