import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from xmorris.description.dates import DateError, join_parts, read_dates

DAYS = pd.date_range("2004-02-27", periods=5)
TIMES = pd.date_range("2004-02-28 11:30", periods=5, freq="750min")


@pytest.mark.parametrize(
    "day",
    ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d%b%Y", "%B %d, %Y"],
)
@pytest.mark.parametrize("clock", ["", " %H:%M", "T%H:%M:%S.000Z", "_%H_%M_%S", " %I:%M %p"])
def test_every_way_to_write_a_date(day, clock):
    dates = TIMES if clock else DAYS
    assert_array_equal(read_dates(dates.strftime(day + clock)), dates)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2001-03", "2001-03-01"),
        ("Mar 2001", "2001-03-01"),
        ("01.02.2001", "2001-02-01"),
        ("2001-12-31 24:00", "2002-01-01"),
        ("2001-01-01T01:00+05:30", "2000-12-31T19:30"),
        ("2001-01-01T00:00-0500", "2001-01-01"),
        ("20010131T0630", "2001-01-31T06:30"),
    ],
)
def test_single_dates(text, expected):
    assert read_dates([text]) == np.datetime64(expected)


def test_dates_that_numpy_cannot_hold():
    assert read_dates(["0001-02-28"])[0].year == 1
    assert read_dates(["2001-02-30"])[0].calendar == "360_day"


@pytest.mark.parametrize(
    ("texts", "place", "message"),
    [
        (["01/02/2001", "02/02/2001"], 0, "day or with the month"),
        (["13/01/2001", "01/13/2001"], 0, "day or with the month"),
        (["2001-01-01", "31/01/01"], 1, "four digits"),
        (["2001-01-01", "2001-01-32"], 1, "'2001-01-32' is not a date"),
        (["2001-01-01", "2001-01-02", "end"], 2, "'end' is not a date"),
    ],
)
def test_what_is_in_doubt_is_refused(texts, place, message):
    with pytest.raises(DateError, match=message) as caught:
        read_dates(texts)
    assert caught.value.place == place


def test_other_text_is_no_date():
    assert read_dates(["Oslo", "1-2", "2001", "Marne"]) is None


@pytest.mark.parametrize(
    "forms",
    [
        {"timestamp": "%Y%m%d%H%M"},
        {"date": "%Y%m%d", "hour": "%H", "minute": "%M"},
        {"Yr": "%Y", "Mon": "%m", "Day": "%d", "Hr": "%H", "Min": "%M"},
        {"year": "%Y", "doy": "%j", "hour": "%H", "minute": "%M"},
        {"year": "%Y", "day": "%j", "hour": "%H", "minute": "%M"},
    ],
)
def test_dates_from_numbers(forms):
    parts = {name: TIMES.strftime(form).to_numpy(int) for name, form in forms.items()}
    assert_array_equal(join_parts(parts), TIMES)


def test_days_of_the_year_may_count_from_0():
    dates = join_parts({"year": np.array([2001, 2001]), "day": np.array([0, 364])})
    assert_array_equal(dates, np.array(["2001-01-01", "2001-12-31"], "M8[D]"))


@pytest.mark.parametrize("parts", [{"month": 3}, {"date": 20011301}, {"date": 1009843200}])
def test_numbers_that_make_no_date(parts):
    assert join_parts({name: np.array([value]) for name, value in parts.items()}) is None
