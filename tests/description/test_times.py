import numpy as np
import pytest
import xarray as xr

from xmorris.description.times import is_time_name, time_axis, time_dims


@pytest.mark.parametrize(
    ("name", "values", "attrs", "expected"),
    [
        ("n", np.array(["2001-03-01T06"], "M8[ns]"), {}, "2001-03-01 06:00:00"),
        ("n", [59.0], {"units": "days since 2000-01-01", "calendar": "360_day"}, "2000-02-30"),
        ("n", [13.5], {"units": "months since 2000-01-01"}, "2001-02-15"),
        ("n", [20000131.25], {"units": "day as %Y%m%d.%f"}, "2000-01-31 06:00:00"),
        ("Times", [b"2005-08-28_12:30:00"], {}, "2005-08-28 12:30:00"),
        ("xtime", ["0001-02-30_00:00:00   "], {}, "0001-02-30"),
    ],
)
def test_dates_in_every_form(name, values, attrs, expected):
    axis = time_axis(xr.DataArray([1], {name: ("n", values, attrs)}, "n"))
    assert (axis.dim, axis.name, axis.dated) == ("n", name, True)
    assert str(axis.values[0]).startswith(expected)


def test_bounds_take_the_units_of_their_dates():
    attrs = {"units": "days since 2000-01-01", "calendar": "noleap", "bounds": "edges"}
    variables = {"q": ("t", [1]), "edges": (("t", "two"), [[31, 59]], {"units": "days"})}
    bounds = time_axis(xr.Dataset(variables, {"t": ("t", [59], attrs)})).bounds
    assert [date.month for date in bounds[0]] == [2, 3]


def test_dated_dimensions_come_first_and_steps_of_a_design_are_no_time():
    dates = {"n": np.array(["2000"], "M8[ns]")}
    array = xr.DataArray(np.ones((1, 1, 1, 1)), dates, ("step", "month", "n", "depth_centimeters"))
    assert time_dims(array) == ["n", "month"]


def test_names():
    assert all(map(is_time_name, ["ocean_time", "nTimes", "TIME", "time_counter", "t", "day"]))
    assert not any(map(is_time_name, ["centimeters", "candidate", "T", "steppe", "age_years"]))
    assert is_time_name("Time (s)") and not is_time_name("travel_time")
