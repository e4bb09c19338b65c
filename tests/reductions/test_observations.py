"""Observations as gauges and towers record them."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm

DAYS, HOURS = (pd.date_range("2001-03-31", periods=48, freq=step) for step in "Dh")


def runs(times=DAYS, **sites):
    """Make one run whose flow counts its steps, and is 100 more at each further site."""
    flow = xr.DataArray([np.arange(48.0)], {"run": [0], "time": times}, name="flow")
    for dim, labels in sites.items():
        flow = flow + xr.DataArray(100 * np.arange(len(labels)), {dim: labels})
    return flow.to_dataset(name="flow")


def saved(text):
    Path("gauge.txt").write_text(text)
    return "gauge.txt"


def bias(responses, text, **options):
    given = saved(text) if isinstance(text, str) else text
    return xm.skill(responses, given, "bias", **options).flow_bias.values[0]


@pytest.mark.parametrize(
    "text",
    [
        "# 7\nYYYY-MM-DD;hh:mm; Value\n2001-03-31;--:--;   1.000\n2001-04-02;--:--;   3.000\n",
        "agency_cd\tsite_no\tdatetime\t1_00060\t1_00060_cd\n5s\t15s\t20d\t14n\t10s\n"
        "USGS\t14105700\t2001-03-31\t1\tA\nUSGS\t14105700\t2001-04-02\t3\tA:e\n",
        "No Day Mon Year Qobs\n1 31 3 2001 1\n2 2 4 2001 3\n",
        "id,date,value\n17,2001090,1\n18,2001092,3\n",
        "date,flow\n2001-03-31,1\n2001-04-02,3\nMean,2\n",
    ],
)
def test_a_lone_series_among_ids_and_flags(text):
    responses = runs()
    responses.flow.attrs["units"] = "m3/s"
    assert bias(responses, text) == -1


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        ("#YYYY MM DD hh mm flow\n2001 03 31 05 00 6\n2001 03 31 06 00 7\n", None),
        ("date,time,flow\n31.03.2001,05:00,6\n", None),
        ("date,hour,flow\n2001-03-31,24,25\n", None),
        ("datetime,tz_cd,flow\n2001-04-01 01:00,EST,31\n2001-04-01 03:00,EDT,32\n", None),
        ("datetime,tz_cd,flow\n2001-03-31 05:00,XYZ,6\n", "UTC"),
        ("time,flow\n2001-04-01 01:00,31\n2001-04-01 03:00,32\n", "America/New_York"),
        ("time,flow\n2001-03-31 10:30,6\n", "+05:30"),
        ("time,flow\n2001-03-31 01:00,7\n", -5),
        ("time,flow\n2001-03-31 01:00,7\n", ZoneInfo("America/New_York")),
        ("time,flow\n2001-03-31 01:00 EST,7\n", None),
        ("datetime,tz_cd,flow\n2001-03-31 01:00,CST,8\n", None),
        ("datetime,tz,flow\n2001-03-31 09:00,CST,2\n", "+08:00"),
        ("time,flow\n2001-03-31T06:00+01:00,6\n", "-05:00"),
        (pd.Series([31.0], pd.DatetimeIndex(["2001-04-01 01:00"])), "EST"),
        (
            xr.DataArray([32.0], {"time": pd.DatetimeIndex(["2001-04-01 03:00"])}),
            "America/New_York",
        ),
    ],
)
def test_times_of_day_and_their_zones(text, zone):
    assert bias(runs(HOURS), text, time_zone=zone) == -1


def test_steps_with_a_start_and_an_end():
    text = "TIMESTAMP_START,TIMESTAMP_END,TA,flow\n200103310500,200103310600,9,6\n"
    assert bias(runs(HOURS + pd.Timedelta("30min")), text) == -1
    with pytest.warns(xm.MorrisWarning, match="step that starts then"):
        assert bias(runs(HOURS), text) == -1
    assert bias(xm.with_roles(runs(HOURS), {"time": "end"}), text) == 0


def test_whole_days_keep_their_date_in_any_zone():
    assert bias(runs(), "date,flow\n2001-04-01,2\n", time_zone="Asia/Tokyo") == -1


def test_a_zone_with_two_meanings_is_named():
    with pytest.warns(xm.MorrisWarning, match="China"):
        assert bias(runs(HOURS), "datetime,tz,flow\n2001-03-31 01:00,CST,8\n") == -1


def test_days_as_a_spreadsheet_counts_them():
    with pytest.raises(xm.InputError, match=r"'date \(days since 1899-12-30\)'"):
        bias(runs(), "date,flow\n36982,2\n36983,3\n")
    assert bias(runs(), "date (days since 1899-12-30),flow\n36982,2\n36983,3\n") == -1


def test_a_first_row_with_a_date_holds_no_units():
    responses = runs(site=["a"])
    responses.flow.attrs["units"] = "m3/s"
    text = "site,date,flow\na,2001-03-31,Ice\na,2001-04-01,2\n"
    assert_allclose(bias(responses, text, gaps="Ice"), [-1])


def test_a_gap_needs_no_date():
    assert_allclose(bias(runs(site=["a"]), "date,site,flow\n2001-04-01,a,2\n,a,\n"), [-1])


def test_zones_and_times_that_do_not_exist():
    text = "time,flow\n2001-04-01 01:00,31\n2001-04-01 02:00,99\n"
    with pytest.warns(xm.MorrisWarning, match="skip or repeat '2001-04-01T02:00'"):
        assert bias(runs(HOURS), text, time_zone="America/New_York") == -1
    with pytest.raises(xm.InputError, match="'Mars' is no time zone"):
        bias(runs(HOURS), text, time_zone="Mars")
    with pytest.raises(xm.InputError, match="'IST' is no time zone.*time_zone"):
        bias(runs(HOURS), "time,tz,flow\n2001-04-01 01:00,IST,1\n")


@pytest.mark.parametrize("heading", ["flow", "Q"])
@pytest.mark.parametrize("gap", ["Ice", "-999999"])
def test_usual_gaps_are_named_until_the_user_names_them(heading, gap):
    text = f"date,{heading}\n2001-03-31,{gap}\n2001-04-01,{gap}\n2001-04-02,3\n"
    with pytest.warns(xm.MorrisWarning, match=f"'{gap}' in 2 rows"):
        assert bias(runs(), text) == -1
    assert bias(runs(), text, gaps=gap) == -1


def test_gaps_of_ones_own():
    observed = xr.DataArray(np.float32([-0.1, 2, 3]), {"time": DAYS[:3]})
    for given in (observed, "date,flow\n2001-03-31,-0.10\n2001-04-01,2\n"):
        assert bias(runs(), given, gaps=[-0.1]) == -1
    with pytest.raises(xm.InputError, match="must be numbers or words"):
        bias(runs(), observed, gaps=[None])


@pytest.mark.parametrize(
    ("sites", "text"),
    [
        (
            ["01234500", "01234600"],
            "gauge_id,date,flow\n01234600,2001-03-31,102\n1234500,2001-04-01,2\n",
        ),
        (
            ["01234500", "01234600"],
            "site_no,date,q\n01234600,2001-03-31,102\n1234500,2001-04-01,2\n",
        ),
        (["Königsau".encode(), b"Altdorf"], "date,Altdorf,Königsau\n2001-03-31,102,1\n"),
        (["Oslo", "Bergen"], "date;Pegel;flow\n2001-03-31;BERGEN;102,0\n2001-03-31;Oslo;1,0\n"),
        (["A1", "7"], "date,station,flow\n2001-03-31,7,102\n2001-03-31,A1,1\n"),
    ],
)
def test_sites_match_however_they_are_written(sites, text):
    assert_allclose(bias(runs(station=sites), text), [-1, -2])


def test_a_point_between_thousands():
    text = "date;site;flow\n2001-03-31;a;12,5\n2001-04-01;a;1.250,5\n"
    assert_allclose(bias(runs(site=["a"]), text), [-631])


def test_two_labels_are_two_dimensions():
    text = "site,depth,date,flow\na,1.5,2001-03-31,101\nb,0.5,2001-03-31,102\n"
    assert_allclose(
        bias(runs(site=["a", "b"], depth=[0.5, 1.5]), text), [[np.nan, -1], [-2, np.nan]]
    )


@pytest.mark.parametrize(
    "text",
    [
        "date,site,flow\n2001-03-31,OSLO,9\n2001-04-01,Oslo,2\n",
        "date,OSLO,Oslo\n2001-04-01,9,2\n",
        xr.DataArray([[9.0, 2]], {"time": DAYS[1:2], "site": ["OSLO", "Oslo"]}),
    ],
)
def test_sites_that_match_nothing_are_named(text):
    with pytest.warns(xm.MorrisWarning, match="site = 'OSLO' are left out"):
        assert_allclose(bias(runs(site=["Oslo", "Bergen"]), text), [-1, np.nan])


def test_a_site_without_a_date_of_the_runs_is_named():
    text = "date,site,flow\n2001-04-01,a,2\n1990-01-01,a,5\n1990-01-01,b,5\n"
    with pytest.warns(xm.MorrisWarning, match="site = 'b' are left out"):
        assert_allclose(bias(runs(site=["a", "b"]), text), [-1, np.nan])


@pytest.mark.parametrize("heading", ["river", "variable"])
def test_text_that_may_say_what_a_row_observes_is_named(heading):
    text = f"date,{heading},value\n2001-03-31,a,1\n2001-04-01,b,2\n"
    with pytest.warns(xm.MorrisWarning, match=f"labels under '{heading}' are not used"):
        bias(runs(), text)
    assert bias(runs(), text, roles={heading: "bookkeeping"}) == -1


def test_labels_that_are_not_used_are_named():
    text = "date,gauge,flow\n2001-03-31,a,1\n2001-04-01,a,2\n2001-04-02,b,3\n"
    with pytest.warns(xm.MorrisWarning, match="labels under 'gauge' are not used"):
        bias(runs(), text)
    assert bias(runs(), text, roles={"gauge": "bookkeeping"}) == -1
    with pytest.raises(xm.InputError, match="line 3.*site = 'x'. No label under 'river'"):
        bias(runs(site=["x"]), "date,river,flow\n2001-03-31,a,1\n2001-03-31,b,2\n")


def test_variables_that_match_nothing_are_named():
    text = "date,flow,Tmp,flag\n2001-03-31,1,5.5,ok\n"
    assert "'Tmp', 'flag' went unused" in str(xm.skill(runs(), saved(text)).attrs)
    with pytest.warns(xm.MorrisWarning, match="'Tmp' match no output.*'temp'"):
        bias(runs().assign(temp=lambda responses: responses.flow), text)


def test_roles_choose_the_columns():
    text = "Tag,Original,Calculated,Flag\n20010331,7,1,0\n"
    with pytest.raises(xm.InputError, match="role 'output'"):
        bias(runs(), text)
    assert bias(runs(), text, roles={"Tag": "time", "Calculated": "output"}) == -1
    with pytest.raises(xm.InputError, match="'tag', but the observations have only"):
        bias(runs(), text, roles={"tag": "time"})


def test_notes_above_rows_without_a_header():
    notes = "n 1 measurements per day\nstart 2001 03 31 00 00 (YYYY MM DD HH MM)\n"
    rows = "2001 03 31 00 00 1.0\n2001 04 01 00 00 2.0\n"
    with pytest.raises(xm.InputError, match="no header. Just above line 3"):
        bias(runs(), notes + rows)
    assert bias(runs(), f"{notes}year month day hour minute discharge\n{rows}") == -1


def test_a_header_that_is_commented_out_twice_is_asked_for():
    with pytest.raises(xm.InputError, match="no header. Just above line 2"):
        bias(runs(), "# #date,flow\n2001-03-31,1\n2001-04-02,3\n")
