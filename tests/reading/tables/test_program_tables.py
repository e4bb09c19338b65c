"""Tables with the habits of real programs: EnergyPlus, SWAT, SWAT+, batch tools, spreadsheets."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xmorris as xm
from xmorris.description.times import time_axis
from xmorris.reading.tables.outputs import read_run_table

from .test_outputs import NAN, as_lists, saved, workbook

AB = {"a": [1.5, 2.5, 4], "b": [10, 20, 30]}
ROWS = "1.5,10\n2.5,20\n4,30\n"
NUMBERED = "1,1.5,10\n2,2.5,20\n3,4,30\n"
ALIGNED = "   1.500  10.000\n   2.500  20.000\n   4.000  30.000\n"


@pytest.mark.parametrize(
    "text",
    [
        "#,a,b\n" + NUMBERED,
        '"#",a,b\n' + NUMBERED,
        ("#,a,b\n" + NUMBERED).replace(",", "\t"),
        ("#,a,b\n" + NUMBERED).replace(",", " "),
        ("#,a,b\n" + NUMBERED).replace(",", ";"),
        "#a,b\n" + ROWS,
        "# a,b\n# ------\n" + ROWS,
        "# made by a model\n# a, b\n# [m], [kg]\n" + ROWS,
        "a,b\n" + NUMBERED,
        "a,b\nROW,1.5,10\nROW,2.5,20\nROW,4,30\n",
        "a b\nROW 1.5 10\nROW 2.5 20\nROW 4 30\n",
        "a b\nm kg\n" + ROWS.replace(",", " "),
        "a b\nm3 s-1 kg\n" + ROWS.replace(",", " "),
        "a b\nkg\n" + ROWS.replace(",", " "),
        "a,b\nkg\n" + ROWS,
        "a,b\n1,kg m-2\n" + ROWS,
        "note,a,b\nx,1.5,10\ny,2.5,20\nz,4,30\nTotal,8,60\n",
        "note,a,b\nx,1.5,10\ny,2.5,20\nz,4,30\n,,\nSum:,8,60\nMean,2.67,20\n",
        "note,a,b\nx,1.5,10\ny,2.5,20\nz,4,30\n,8,60\n",
    ],
)
def test_headers_units_and_totals(text):
    assert as_lists(xm.read_outputs(saved(text))) == AB


@pytest.mark.parametrize(
    ("lines", "units"),
    [
        ("       a       b\n              mm\n", [None, "mm"]),
        ("       a       b    note\n              mm\n", [None, "mm"]),
        ("       a       b\n  m3 s-1       K\n", ["m3 s-1", "K"]),
        ("#      a       b\n#     mm\n", ["mm", None]),
        ("Study 7\n       a       b\n  (m3 s-1) (K)\n", ["m3 s-1", "K"]),
    ],
)
def test_units_belong_to_the_column_under_them(lines, units):
    outputs = xm.read_outputs(saved(lines + ALIGNED))
    assert as_lists(outputs) == AB
    assert [array.attrs.get("units") for array in outputs.values()] == units


@pytest.mark.parametrize("header", ["flow sediment", "# flow sediment", "a b c d e", "a;b;c"])
def test_a_header_that_does_not_fit_is_not_dropped_in_silence(header):
    with pytest.warns(xm.MorrisWarning, match="not used as the header"):
        outputs = xm.read_outputs(saved(f"{header}\n5 2 3\n4 5 6\n"))
    assert list(outputs) == ["y1", "y2", "y3"]


def test_a_workbook_whose_first_column_is_called_hash():
    rows = [["#", "air temp", "rain"], [1, 5, 6], [2, 7, 8], ["Total", 12, 14]]
    assert as_lists(xm.read_outputs(workbook(data=rows))) == {"air temp": [5, 7], "rain": [6, 8]}


@pytest.mark.parametrize(
    "names",
    [
        ["AREAkm2", "FLOW_OUTcms"],
        ["FLOW_OUTcms", "TOT Nkg"],
        ["FLOW_INcms", "SOLPST_INmg", "SOLPST_OUTmg", "RESUSP_PSTmg", "CMETAL#1kg", "TOT Pkg"],
    ],
)
def test_names_are_matched_by_place_in_a_table_of_fixed_width(names):
    head = "1\n   A basin, May 2024\n\n       RCH      GIS   MON" + "".join(
        f"{n:>12}" for n in names
    )
    rows = [
        f"REACH{reach:5d}{0:9d}{month:6d}"
        + "".join(f"{reach + i:12.4E}" for i in range(len(names)))
        for month in (1, 2)
        for reach in (1, 2, 3)
    ]
    table = read_run_table(saved("\n".join([head, *rows, ""])))
    assert table.RCH.values.tolist() == [1, 2, 3]
    for i, name in enumerate(names):
        np.testing.assert_array_equal(table[name], [table.RCH + i] * 2)


@pytest.mark.parametrize(
    ("text", "daily"),
    [
        ("time,T,E\n1,5\n2,6\n3,7,9\n", [NAN, NAN, 9]),
        ("time,T,E\n1,5,9\n2,6\n3,7\n", [9, NAN, NAN]),
        ("time\tT\tE\n1\t5\n2\t6\t9\n3\t7\n", [NAN, 9, NAN]),
        ("time    T    E\n   1  5.0\n   2  6.0\n   3  7.0  9.0\n", [NAN, NAN, 9]),
    ],
)
def test_rows_may_leave_off_their_last_cells(text, daily):
    expected = {"time": [1, 2, 3], "T": [5, 6, 7], "E": daily}
    np.testing.assert_equal(as_lists(read_run_table(saved(text))), expected)


def test_a_blank_cell_in_a_table_of_fixed_width():
    table = read_run_table(saved("time    T    E\n   1       8.0\n   2  6.0  9.0\n"))
    np.testing.assert_equal(as_lists(table), {"time": [1, 2], "T": [NAN, 6], "E": [8, 9]})


def test_a_row_that_was_cut_short_is_not_taken_for_one_that_ends_early():
    with pytest.raises(xm.InputError, match="line 5"):
        read_run_table(saved("time,T,E\n1,5.25\n2,6.5,9\n3,7.75\n4,8."))
    with pytest.warns(xm.MorrisWarning, match="line 3 ends early"):
        read_run_table(saved("time,T,E\n1,5,9\n2,6\n3,7,9\n"))


def test_a_total_is_left_out_of_a_series_and_kept_among_labels():
    assert read_run_table(saved("date,q\n2000-01-01,1\n2000-01-02,2\nTotal,3\n")).q.size == 2
    assert read_run_table(saved("rain 1\nsnow 2\ntotal 3\n")).y.size == 3


def test_ids_and_parts_of_dates_become_coordinates():
    text = "station_id,year,month,day,q\n7,2001,1,31,1\n9,2001,1,31,2\n7,2001,2,1,3\n9,2001,2,1,4\n"
    table = read_run_table(saved(text))
    assert list(table) == ["q"]
    assert table.station_id.values.tolist() == [7, 9]
    assert table.time.dt.dayofyear.values.tolist() == [31, 32]
    assert table.q.values.tolist() == [[1, 2], [3, 4]]


def test_samples_with_six_digits_under_a_hash_and_above_a_total():
    parameters = {"k": (0.5, 1.234567), "r": (1, 2)}
    design = xm.trajectory_design(parameters, 4, rng=0)
    table = xm.to_frame(design)[["r", "k"]].rename_axis("#")
    table.loc["Total"] = table.sum()
    table.to_csv("samples.csv", float_format="%g")
    adopted = xm.design_from_samples("samples.csv", parameters)
    np.testing.assert_allclose(adopted.position, design.position, atol=1e-4)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y %H:%M", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y"])
@pytest.mark.parametrize("order", [["date", "q"], ["q", "date"]])
def test_dates_that_can_be_read_in_one_way_only(form, order):
    dates = pd.date_range("2001-01-30", periods=4)
    pd.DataFrame({"date": dates.strftime(form), "q": 1.5})[order].to_csv("t.csv", index=False)
    np.testing.assert_array_equal(read_run_table("t.csv").time, dates)


@pytest.mark.parametrize(
    ("text", "dates"),
    [
        ("YYYY MM DD q\n2001 1 31 1\n2001 2 1 2\n", ["2001-01-31", "2001-02-01"]),
        (
            "date,time,q\n2001-01-31,10:00,1\n2001-01-31,11:30,2\n",
            ["2001-01-31T10:00", "2001-01-31T11:30"],
        ),
        (
            "date,q\n2001-02-01T00:00+01:00,1\n2001-07-01T00:00+02:00,2\n",
            ["2001-02-01", "2001-07-01"],
        ),
    ],
)
def test_dates_of_a_run(text, dates):
    Path("run.txt").write_text(text)
    run = read_run_table("run.txt")
    assert run.q.values.tolist() == [1, 2]
    assert [date.isoformat()[: len(dates[0])] for date in time_axis(run).values] == dates


def test_units_in_a_heading():
    Path("run.txt").write_text("step,q (m3/s),T(1),flow (outlet)\n1,2,3,4\n2,3,4,5\n")
    units = [array.attrs.get("units") for array in read_run_table("run.txt").values()]
    assert units == ["m3/s", None, None]
