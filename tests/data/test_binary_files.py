import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from jaxcausal.data import binary, numeric, ordinal, read_table
from jaxcausal.errors import DataError, SpecError


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_with_a_title_beside_notes(tmp_path):
    rows = [["Wages"], [], [None, " wage ", "n", "ok"], [None, 1.234, "2", True], [], [None, "NA", 3, False]]
    frame = read_table(workbook(tmp_path / "t.xlsx", notes=[["About"], ["wage", "in dollars"]], data=rows))
    expected = pd.DataFrame({"wage": [1.234, np.nan], "n": [2, 3], "ok": [True, False]})
    pd.testing.assert_frame_equal(frame, expected)


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_old_excel_and_opendocument(suffix):
    frame = read_table(Path(__file__).parent / "sheets" / f"wages.{suffix}")
    expected = pd.DataFrame({"wage": [1.234, np.nan, -2.5], "n": [2, 3, 4], "région": ["Île", "Süd", "Süd"]})
    pd.testing.assert_frame_equal(frame, expected)
    with pytest.raises(DataError, match=rf"'Île' in row 4 of wages\.{suffix}"):
        numeric(frame["région"])


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "t.xlsx", men=[["a", "b"], [1, 2], [3, 4]], women=[["a", "b"], [5, 6], [7, 8]])
    with pytest.raises(DataError, match=r"'men', 'women'.*sheet="):
        read_table(path)
    assert read_table(path, sheet="women")["a"].tolist() == read_table(path, sheet=3)["a"].tolist() == [5, 7]
    with pytest.raises(SpecError, match="Did you mean 'women'"):
        read_table(path, sheet="womn")


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels(tmp_path, suffix):
    path = tmp_path / f"t.{suffix}"
    frame = pd.DataFrame(
        {
            "d": [1, 2, 1],
            "health": [3, 1, 2],
            "age": [30, 90, np.nan],
            "twice": [1, 2, 1],
            "s": ["é", "", "b"],
        }
    )
    labels = {
        "d": {1: "yes", 2: "no"},
        "health": {1: "poor", 2: "fair", 3: "good", 9: "refused"},
        "age": {90: "90+"},
        "twice": {1: "same", 2: "same"},
    }
    if suffix == "dta":
        frame.to_stata(path, write_index=False, version=118, value_labels=labels)
    else:
        pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    read = read_table(path)
    assert binary(read["d"])[0].tolist() == [1, 0, 1]
    assert ordinal(read["health"])[1] == ("poor", "fair", "good")
    np.testing.assert_array_equal(read["age"], [30, 90, np.nan])
    assert read["twice"].tolist() == ["same (1)", "same (2)", "same (1)"]
    assert read["s"].fillna("gap").tolist() == ["é", "gap", "b"]
    assert read_table(path, labels=False)["health"].tolist() == [3, 1, 2]
    assert list(read_table(path, gaps=[3])["health"].cat.categories) == ["poor", "fair"]


def test_an_old_stata_file(tmp_path):
    pd.DataFrame({"x": np.int8([1, 100]), "s": ["é", "a"]}).to_stata(tmp_path / "t.dta", write_index=False)
    assert read_table(tmp_path / "t.dta").to_dict("list") == {"x": [1, 100], "s": ["é", "a"]}


def test_parquet_is_known_by_its_content(tmp_path):
    frame = pd.DataFrame({"id": [4, 9], "x": [0.1, np.nan], "g": pd.Categorical(["b", "a"], ["b", "a"], True)})
    frame.set_index("id").to_parquet(tmp_path / "t.data")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.data"), frame)


@pytest.mark.parametrize(
    ("suffix", "module"),
    [
        ("xlsx", "python_calamine"),
        ("dta", "pyreadstat"),
        ("sav", "pyreadstat"),
        ("parquet", "pyarrow.parquet"),
    ],
)
def test_a_damaged_file_and_a_missing_library(tmp_path, monkeypatch, suffix, module):
    path = tmp_path / f"t.{suffix}"
    path.write_bytes(b"cut short")
    with pytest.raises(DataError, match="damaged"):
        read_table(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=r"pip install (python-calamine|pyreadstat|pyarrow)"):
        read_table(path)
