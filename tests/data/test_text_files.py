import csv
import gzip
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcausal.data import Formula, encode, limits, numeric, ordinal, read_table
from jaxcausal.errors import DataError, SpecError

CLEAN = "wage,n,région\n1234.5,1,Île\n-0.25,2000,Süd\n,3,Süd\n"
EXPECTED = pd.DataFrame({"wage": [1234.5, -0.25, np.nan], "n": [1, 2000, 3], "région": ["Île", "Süd", "Süd"]})


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "t.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("\n,", "\nNA,").replace(",", "   "),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("2000", '"2,000"'),
    "german": "wage;n;région\n1.234,5;1;Île\n-0,25;2.000;Süd\n;3;Süd\n",
    "french": "wage;n;région\n1\u202f234,5 €;1;Île\n\u22120,25 €;2\xa0000;Süd\n;3;Süd\n",
    "accounts": CLEAN.replace("1234.5", '"$1,234.50"').replace("-0.25", "($0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "title": "Wages, 2024\n\n" + CLEAN,
    "padded title": "Wages,,\n,,\n" + CLEAN,
    "comments": "# made by a, b, c, d\n# today\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "padding": CLEAN.replace(",", " , "),
    "note": CLEAN + "\nSource: a survey\n",
    "repeated names": CLEAN.replace("\n,3", "\nwage,n,région\n,3"),
    "split accents": CLEAN.replace("é", "e\u0301"),
    **{f"gap {mark}": CLEAN.replace("\n,", f"\n{mark},") for mark in ("NA", ".", ".a", "#N/A", "NaN")},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(read, name):
    pd.testing.assert_frame_equal(read(SAVED[name]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Western European"),
        (CLEAN + "Total,2004,\n", "Line 5.*totals"),
        (CLEAN.replace("région\n", "région\ndollars,count,\n"), "Line 2.*heading"),
    ],
)
def test_guesses_are_stated(read, content, message):
    with pytest.warns(UserWarning, match=message):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_a_short_row_is_pointed_out(read):
    with pytest.warns(UserWarning, match="fewer than 2 cells, the first in line 3"):
        assert read("a,b\n1,2\n3\n4,5\n")["b"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("a,b\nПшиж,1\n".encode("cp1251"), "line 2.*encoding=", {"encoding": "cp1251"}, ["Пшиж"]),
        ("a,b\ncafé,1\n".encode("mac_roman"), "encoding=", {"encoding": "mac_roman"}, ["café"]),
        ("a,2020\n1,2\n", "Line 1 should name.*header=", {"header": 1}, [1]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, options, expected):
    with pytest.raises(DataError, match=message):
        read(content)
    assert read(content, **options)["a"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "message", "decimal", "expected"),
    [
        ("a;b\n1.234;1\n", "'1.234' in line 2.*1.234 or 1234", ",", [1234]),
        ('a,b\n"1,234",1\n', "'1,234' in line 2.*1234 or 1.234", ".", [1234]),
        ("a\tb\n6.21\t1\n6.215\t1\n6.216\t1\n6,215\t1\n", "'6,215' in line 5", ".", [6.21, 6.215, 6.216, 6215]),
    ],
)
def test_an_ambiguous_number_is_refused_only_where_its_column_is_used(read, content, message, decimal, expected):
    with pytest.warns(UserWarning, match=f"{message}.*decimal="):
        frame = read(content)
    assert encode(Formula("y ~ b"), frame)[0][0, 1] == 1
    for use in ("a", "log(a)", "I(a^2)", "C(a)", "center(a)"):
        with pytest.raises(DataError, match=r"'a' has .* in line \d of t.csv.*decimal="):
            encode(Formula(f"y ~ {use}"), frame)
    for code in (numeric, ordinal):
        with pytest.raises(DataError, match="decimal="):
            code(frame["a"])
    assert read(content, decimal=decimal)["a"].tolist() == expected


def test_a_message_gives_the_files_line_only_while_it_is_true(read, tmp_path):
    frame = read("Title\n\nx,z\n1,3\n\n2,2\nrefused,1\n")
    for rows, place in [
        (frame, r"line 7 of t.csv \(index 2\),"),
        (frame[1:].sort_values("z"), "line 7 of t.csv"),
        (frame.sort_values("z", ignore_index=True), "row 0,"),
        (pickle.loads(pickle.dumps(frame)), "row 2,"),
    ]:
        with pytest.raises(DataError, match=f"'refused' in {place}"):
            numeric(rows["x"])
    frame.to_parquet(tmp_path / "t.parquet")
    frame = read_table(tmp_path / "t.parquet")
    with pytest.raises(DataError, match=r"record 3 of t\.parquet"):
        numeric(frame["x"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("<html><table><tr><td>1,2</td></tr></table></html>", "web page"),
        ("a,b\n1,2\n1,5,2\n3,4\n", "Line 3 has 3 cells"),
        ("a,b\n1,5,2\n2,5,3\n", "Line 2 has 3 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n4,w\n', "Line 3.*quotation mark"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (CLEAN.encode() * 2 + b"\xff", "mostly UTF-8, but line 9"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
)
def test_broken_files(read, content, message):
    with pytest.raises(DataError, match=f"^t.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("option", [{"decimal": ";"}, {"separator": ";;"}, {"header": 0}, {"encoding": "x"}])
def test_bad_options(read, option):
    with pytest.raises(SpecError, match=f"{next(iter(option))}="):
        read(CLEAN, **option)


def test_a_misspelt_path(tmp_path):
    (tmp_path / "wages.csv").touch()
    with pytest.raises(DataError, match=r"Did you mean 'wages\.csv'"):
        read_table(tmp_path / "wage.csv")


def test_a_file_beyond_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 100)
    for content in (CLEAN * 9, gzip.compress(CLEAN.encode() * 9)):
        with pytest.raises(DataError, match="limit"):
            read(content)


def test_a_stray_word_is_named_only_when_its_column_is_used(read):
    frame = read("x;z\n1,5;1\n2,5;2\nrefused;3\n")
    encode(Formula("y ~ z"), frame)
    with pytest.raises(DataError, match="'x' has 'refused' in line 4 of"):
        encode(Formula("y ~ x"), frame)


@pytest.mark.parametrize("day", ["2024-01-0{}", "{}/1/2024", "0{}.01.2024", "{} Jan 2024", "0{}jan2024 10:00"])
def test_dates_are_a_factor_only_on_request(read, day):
    frame = read(f"day,n\n{day.format(1)},1\n{day.format(2)},2\n")
    with pytest.raises(DataError, match=r"'day'.*looks like a date.*C\(day\)"):
        encode(Formula("y ~ day"), frame)
    assert encode(Formula("y ~ C(day)"), frame)[0].tolist() == [[1, 0], [1, 1]]


def test_choosing_gaps(read):
    frame = read("x,c\n-99.0,NA\nrefused,DE\n1,None\n", gaps=[-99, "refused"], not_gaps=["NA"])
    assert (frame["x"].fillna(0).tolist(), frame["c"].tolist()) == ([0, 0, 1], ["NA", "DE", "None"])


def test_types(read):
    frame = read('b,p,id,t\nTRUE,5%,12345678901234567891,"a,\nb"\nfalse,12.5%,12345678901234567892,1_0\n')
    assert frame.to_dict("list") == {
        "b": [True, False],
        "p": [0.05, 0.125],
        "id": ["12345678901234567891", "12345678901234567892"],
        "t": ["a,\nb", "1_0"],
    }


def test_row_names_from_r(read):
    assert read('"a" "b"\n"1" 5 6\n"2" 7 8\n').to_dict("list") == {
        "column1": [1, 2],
        "a": [5, 7],
        "b": [6, 8],
    }


@given(
    rows=st.lists(
        st.tuples(st.integers(-(10**9), 10**9), st.integers(0, 10**6), st.text('abé ,;"|\t', max_size=6)),
        min_size=1,
        max_size=8,
    ),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    comma=st.booleans(),
    grouping=st.sampled_from(["", ","]),
    title=st.sampled_from(["", "A table\n", "Survey of 2024\n\n"]),
)
def test_any_dialect_gives_the_same_values(read, rows, separator, encoding, comma, grouping, title):
    expected = [[cents / 100, count, f"x{text}x"] for cents, count, text in rows]
    marks = str.maketrans(".,", ",.") if comma else {}
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["pay", "count", "text"])
    for pay, count, words in expected:
        writer.writerow([f"{pay:{grouping}.2f}".translate(marks), f"{count:{grouping}}".translate(marks), words])
    assert read((title + text.getvalue()).encode(encoding)).to_numpy().tolist() == expected


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=8))
def test_floats_keep_every_digit(read, values):
    assert read("x\n" + "\n".join(map(repr, values)))["x"].tolist() == values


@pytest.mark.filterwarnings("ignore")
@given(st.lists(st.text('a1.,;"\t\n -é', max_size=30), min_size=8, max_size=8))
def test_any_text_gives_a_table_or_a_message(read, texts):
    for text in texts:
        try:
            assert len(read(text))
        except DataError as error:
            assert str(error).startswith("t.csv: ")
