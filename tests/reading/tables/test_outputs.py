from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import xmorris as xm
from xmorris.reading.tables.outputs import read_run_table
from xmorris.reading.tables.reading import read_table
from xmorris.reading.tables.table import to_number

NAN = np.nan
CLEAN = "run,tas,pr\n0,1.5,-2000000\n1,2.25,0.003\n2,3,4\n"


def saved(text, encoding="utf-8"):
    Path("t.txt").write_bytes(text.encode(encoding))
    return "t.txt"


def as_lists(dataset):
    return {name: variable.values.tolist() for name, variable in dataset.variables.items()}


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


EXPECTED = {"run": [0, 1, 2], "tas": [1.5, 2.25, 3], "pr": [-2e6, 0.003, 4]}
SPELLINGS = {
    "tabs": CLEAN.replace(",", "\t"),
    "tabs that line up": "run\ttas\tpr\n0\t1.5\t\t-2e6\n1\t2.25\t0.003\n2\t3\t\t4\n",
    "spaces": CLEAN.replace(",", " "),
    "padding": CLEAN.replace(",", " ,   "),
    "pipes": CLEAN.replace(",", "|"),
    "markdown": "| run | tas | pr |\n|---|---|---|\n|0|1.5|-2e6|\n|1|2.25|.003|\n|2|3|4|\n",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'run,tas,pr\n0,"1,5",-2e6\n1,"2,25","0,003"\n2,3,4\n',
    "thousands": CLEAN.replace("-2000000", '"-2,000,000.0"'),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "titles": "Results of 3 runs, May 2024\nModel 2\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN + ",,\n",
    "title as wide as the table": "Study 7 results\n" + CLEAN.replace(",", " "),
    "comments": '# one "quote\n' + CLEAN.replace("\n1,", " # first, 2\n! 9,9,9\n\n,,\n1,"),
    "header in a comment": "# made today\n# " + CLEAN.replace(",", " "),
    "fortran": "run tas pr\n0 1.5D0 -2.0d+6\n1 0.225E+01 0.3000-002\n2 3._r8 4.\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "units": CLEAN.replace("pr\n", "pr\n-,K,mm\n"),
    "dashes for units": CLEAN.replace("pr\n", "pr\n-,-,-\n"),
    "pandas index": ",run,tas,pr\n0,0,1.5,-2e6\n1,1,2.25,0.003\n2,2,3,4\n",
    "text and dates": 'run,day,tas,note,pr\n0,2000-01-01,1.5,"a,\nb",-2e6\n'
    "1,2000-01-02,2.25,see # 3,.003\n2,2000-01-03,3,,4\n",
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_table(text):
    assert as_lists(xm.read_outputs(saved(text))) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    outputs = xm.read_outputs(saved("débit – °C,b\n1,2\n", encoding))
    assert as_lists(outputs) == {"débit – °C": [1], "b": [2]}


def test_one_windows_byte_does_not_garble_the_rest():
    Path("t.txt").write_bytes("débit,".encode() + b"\xb0C\n1,2\n")
    assert list(xm.read_outputs("t.txt")) == ["débit", "°C"]


def test_workbook():
    rows = [[None, *row] for row in zip(*([k, *v] for k, v in EXPECTED.items()), strict=True)]
    path = workbook(notes=[["Read me"]], data=[["Title"], [], ["# 1", 2, 3], *rows])
    assert as_lists(xm.read_outputs(path)) == EXPECTED
    with pytest.raises(ValueError, match="sheets 'one', 'two'"):
        xm.read_outputs(workbook(one=rows, two=rows))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.00000000e+00\nnan\n3.00000000e+00\n", {"y": [1, NAN, 3]}),
        ("NA\n#N/A\n2\n", {"y": [NAN, NAN, 2]}),
        ("# the model's outputs\n1\n2\n", {"y": [1, 2]}),
        ("Results of the study\n1 200\n2 300\n", {"y1": [1, 2], "y2": [200, 300]}),
        ("tas\n1,5\n2\n3,25\n", {"tas": [1.5, 2, 3.25]}),
        ('tas\n1\n""\n3\n', {"tas": [1, NAN, 3]}),
        ("a,b\n,2\n3,\n", {"a": [NAN, 3], "b": [2, NAN]}),
        ("a\tb\n\t2\n3\t\n", {"a": [NAN, 3], "b": [2, NAN]}),
        ('"","x"\n"1",5\n"2",6\n', {"x": [5, 6]}),
        ('"a" "b"\n"1" 5 7\n"2" 6 8\n', {"a": [5, 6], "b": [7, 8]}),
        (",x\n2,5\n0,6\n", {"x": [5, 6], "run": [2, 0]}),
        ("Run #,2000,2001\n1,5,6\n", {"2000": [5], "2001": [6], "run": [1]}),
        ("member,x\nLHC0010,5\nLHC0002,6\n", {"x": [5, 6], "run": [10, 2]}),
        ("air temp  rain\n1  2\n", {"air temp": [1], "rain": [2]}),
        ("a;b\n1,234;2,345\n", {"a": [1.234], "b": [2.345]}),
    ],
)
def test_small_tables(text, expected):
    np.testing.assert_equal(as_lists(xm.read_outputs(saved(text))), expected)


@pytest.mark.parametrize("junk", ["FAILED", "*****", "segfault", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 1, 2])
def test_words_among_numbers_are_missing_with_a_warning(junk, row):
    values = [junk if i == row else i for i in range(3)]
    text = "run,y\n" + "".join(f"{i},{value}\n" for i, value in enumerate(values))
    with pytest.warns(xm.MorrisWarning, match=f"'y' has .* missing: {row + 2}"):
        outputs = xm.read_outputs(saved(text))
    assert_array_equal(outputs.y, [NAN if i == row else i for i in range(3)])


@pytest.mark.parametrize(
    "text", ["FAILED\n1\n2\n", "a,b\n,\n1,1\n2,2\n", "a b\nFAILED\n1 1\n2 2\n"]
)
def test_a_failed_first_run_keeps_its_place(text):
    with pytest.warns(xm.MorrisWarning):
        outputs = xm.read_outputs(saved(text))
    assert_array_equal(outputs.to_dataarray()[0], [NAN, 1, 2])


def test_text_is_listed_and_units_are_kept():
    outputs = xm.read_outputs(saved("run,host,tas\n,,[K]\n0,n1,1\n1,n2,2\n"))
    assert outputs.attrs == {"skipped_variables": "host"}
    assert outputs.tas.attrs == {"units": "K"}


def test_dakota():
    text = "%eval_id interface   x1  f \n1  NO_ID  0.5  3\n2  NO_ID  1  4\n"
    outputs = xm.read_outputs(saved(text), exclude=["x1"])
    assert as_lists(outputs) == {"f": [3, 4], "run": [1, 2]}
    assert outputs.attrs["first_run"] == 1


def test_pest_marks_failed_runs_with_a_flag():
    text = "run_id,input_run_id,failed_flag,phi,hk,q\n0,1,0,1.5,7,2\n1,0,1,,8,-1e+10\n"
    outputs = xm.read_outputs(saved(text), exclude=["HK"])
    np.testing.assert_equal(as_lists(outputs), {"phi": [1.5, NAN], "q": [2, NAN], "run": [1, 0]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("run,y\n", "no rows of numbers"),
        ("1,5\n2,25\n", "line 1: .*decimal commas, or two columns"),
        ("a\tb\n1,234\t2.5\n", "line 2: .*'1,234'.*thousands"),
        ("a;b\n1,5;2\n1.234;3\n", "line 3: .*'1.234'.*thousands"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 2: .*4 cells, not 2"),
        ("a,b,c\n1,2,3\n4,5\n", "line 3: .*2 cells, not 3"),
        ("run a b\n0 1\n1 2\n", "line 2: .*2 cells, not 3"),
        ("1 2 3\n4 5\n6 7 8\n", "line 2: .*2 cells, not 3"),
        ("1 2\n3 4 5\n6 7 8\n", "line 1: .*2 cells, not 3"),
        ("site,q\nx,1,5\ny,2,5\n", "line 2: .*3 cells, not 2"),
        ("a,a\n1,2\n", "more than one column named 'a'"),
        ("run,y\n0,1\nbest,1\n", "line 3: 'best'.*not a run number"),
        ("run,y\n0,1\n1,(2)\n", r"line 3: '\(2\)'"),
        ("run,y\n0,1\n1,2 K\n", "line 3: '2 K'"),
        ('run,y,note\n0,1,"open\n1,2,x\n', "line 2: a quotation mark"),
        ("1.500e+03\n2.500e+03\n3.5", "line 3: .*cut short"),
        ("1\n2\n\0\0\0\0\0\0\0\0\0", "damaged"),
        ("PK\x03\x04 and no more", "workbook"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(text, message):
    with pytest.raises((xm.InputError, xm.FileError), match=f"'t.txt'.*{message}"):
        xm.read_outputs(saved(text))


def test_absent_and_oversized_files():
    with pytest.raises(xm.FileError, match="absent.csv"):
        xm.read_outputs("absent.csv")
    with pytest.raises(ValueError, match="past the limit of 10"):
        read_table(saved(CLEAN), limit=10)
    with pytest.raises(ValueError, match="unpacked size"):
        read_table(workbook(a=[[1]] * 1000), limit=30_000)


@pytest.mark.parametrize("text", ["1_000", "2000-001", "1-2", "20percent", "1.2.3", "e5", "1,2,3"])
def test_text_that_is_nearly_a_number(text):
    assert to_number(text) is None


@given(
    st.lists(st.lists(st.floats(), min_size=3, max_size=3), min_size=1, max_size=50),
    st.sampled_from([",", "\t", " ", "|", ";"]),
    st.booleans(),
)
def test_floats_come_back_exactly(rows, delimiter, header):
    frame = pd.DataFrame(rows, columns=["y1", "y2", "y3"])
    decimal = "," if delimiter == ";" else "."
    frame.to_csv("t.txt", sep=delimiter, header=header, index=False, na_rep="nan", decimal=decimal)
    assert_array_equal(xm.read_outputs("t.txt").to_dataarray().T, rows)


@pytest.mark.parametrize(
    ("text", "sizes", "expected"),
    [
        ("3.5", {}, {"y": 3.5}),
        ("tas,pr\n1,2\n", {}, {"tas": 1, "pr": 2}),
        ("T,days\n1,2\n", {}, {"T": 1, "days": 2}),
        ("year,tas\n2000,1\n", {"year": 1}, {"year": [2000], "tas": [1]}),
        ("run t q\n7 0.5 1\n7 1 2\n", {"t": 2}, {"t": [0.5, 1], "q": [1, 2]}),
        ("Run 7 of the model\n1\n", {}, {"y": 1}),
        ("tas = 1\n", {}, {"y": 1}),
        ("1\n2\n", {"row": 2}, {"y": [1, 2]}),
        ("tas 1\npr 2\n", {"label": 2}, {"label": ["tas", "pr"], "y": [1, 2]}),
        ("date,q\n01/02/2000,1\n", {"date": 1}, {"date": ["01/02/2000"], "q": [1]}),
        (
            "year,month,q\n1,1,5\n1,2,6\n",
            {"row": 2},
            {"year": [1, 1], "month": [1, 2], "q": [5, 6]},
        ),
    ],
)
def test_one_runs_table(text, sizes, expected):
    dataset = read_run_table(saved(text))
    assert (dict(dataset.sizes), as_lists(dataset)) == (sizes, expected)


def test_iso_dates_become_times():
    dataset = read_run_table(saved("when,q\n2000-01-31,1\n2000-02-01T06:00,2\n"))
    assert_array_equal(dataset["when"], np.array(["2000-01-31", "2000-02-01T06"], "M8[s]"))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "time,q\n",
        "time,q\n0,1\n1",
        "FAILED\n",
        "t,q\n0,1\n,2\n",
        "date,q\n2000-01-01,1\nStopped,1\n",
    ],
)
def test_a_crashed_runs_table_is_refused(text):
    with pytest.raises((xm.InputError, xm.FileError), match="t.txt"):
        read_run_table(saved(text))


def test_a_column_with_more_text_than_numbers_is_passed_over_aloud():
    with pytest.warns(xm.MorrisWarning, match="'job' holds more text"):
        outputs = xm.read_outputs(saved("y,job\n1,3fa2\n2,1234\n3,77b0\n"))
    assert list(outputs) == ["y"]


def test_a_sheet_is_chosen_by_name_or_place(tmp_path):
    path = tmp_path / "outputs.xlsx"
    with pd.ExcelWriter(path) as book:
        for value, name in enumerate(["Spin-up", "Results"]):
            pd.DataFrame({"run": [0, 1], "q": value}).to_excel(book, sheet_name=name, index=False)
    for sheet, value in [("Spin-up", 0), ("results", 1), (0, 0), (1, 1)]:
        assert xm.read_outputs(path, sheet=sheet).q.values.tolist() == [value] * 2
    with pytest.raises(xm.InputError, match="sheet='Spin-up'"):
        xm.read_outputs(path)
    with pytest.raises(xm.InputError, match="no sheet 'Final'. Name one of 'Spin-up', 'Results'"):
        xm.read_outputs(path, sheet="Final")


def test_a_workbook_says_which_numbers_it_shows_as_percentages():
    book = openpyxl.Workbook()
    book.active.append(["a", "b", "c"])
    book.active.append([0.2, 0.2, 20])
    book.active["B2"].number_format, book.active["C2"].number_format = "0.0%", '0"%"'
    book.save("book.xlsx")
    assert read_table("book.xlsx").percent_cells == {(2, 1)}
