import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import never_compute
from tests.reductions.runs import DESIGN, MONTH_DAYS, daily, monthly, write_runs
from xmorris import reduce_time, select_period

DAYS, MONTHS = np.tile(MONTH_DAYS, 2), np.tile(np.arange(1, 13), 2)
GROUPS = {
    "year": {2001: np.arange(24) < 12, 2002: np.arange(24) >= 12},
    "season": {name: i == MONTHS % 12 // 3 for i, name in enumerate(["DJF", "MAM", "JJA", "SON"])},
    "month": {month: month == MONTHS for month in range(1, 13)},
}


def by_hand(values, how, chosen):
    values = values[:, :, chosen].astype(float)
    return np.average(values, 2, DAYS[chosen]) if how == "mean" else getattr(values, how)(2)


@pytest.mark.parametrize("bounds", [True, False])
@pytest.mark.parametrize("by", [None, *GROUPS])
@pytest.mark.parametrize("how", ["mean", "sum", "min", "max"])
def test_steps_weigh_and_belong_by_their_bounds(how, by, bounds):
    responses = monthly(bounds=bounds)
    with never_compute():
        lazy = reduce_time(responses.chunk(time=5, lat=3), how, by=by)
    for reduced in (reduce_time(responses, how, by=by), lazy.compute()):
        for label, chosen in GROUPS.get(by, {None: DAYS > 0}).items():
            got = reduced.tas.sel({by: label} if by else {})
            assert_allclose(got, by_hand(responses.tas.values, how, chosen), rtol=1e-14)
        assert by is None or reduced[by].values.tolist() == list(GROUPS[by])
        assert not {"time", "time_bnds"} & set(reduced.variables) and "lat_bnds" in reduced.coords
        xr.testing.assert_identical(reduced.ecs.drop_vars("run_status"), responses.ecs)


@pytest.mark.skipif(not shutil.which("cdo"), reason="cdo is not installed")
def test_files_agree_with_cdo():
    responses = xm.open_ensemble(
        write_runs(monthly(start="2003-01-01", calendar="standard")[["tas", "time_bnds"]]), DESIGN
    )
    command = "cdo -s -b F64 --double yearmonmean -shifttime,-1day run_4.nc cdo.nc"
    subprocess.run(command.split(), check=True, capture_output=True)
    got = reduce_time(responses, by="year").tas.isel(trajectory=1, step=1)
    assert_allclose(got, xr.load_dataset("cdo.nc").tas, rtol=1e-12)


def test_the_result_describes_itself():
    winter = reduce_time(monthly(), "max", by="season")
    assert winter.tas.attrs == {
        "units": "K",
        "long_name": "seasonal maximum of temperature",
        "cell_methods": "time: maximum",
    }
    assert "seasonal maximum of temperature" in xm.analyze(DESIGN, winter).tas_mu_star.long_name


def test_a_small_effect_on_a_large_mean_survives():
    values = np.full((2, 100_000), 1000, "f4")
    values[1, 0] = 1001
    means = reduce_time(xr.DataArray(values, dims=("run", "time")))
    assert_allclose(means[1] - means[0], 1e-5, rtol=1e-7)


@pytest.mark.parametrize("how", ["mean", "sum", "min", "max"])
def test_gaps_and_failed_runs(how):
    responses = monthly()
    responses.tas[0, 0, 3] = responses.tas[0, 1] = np.nan
    responses.coords["run_error"] = responses.run.astype(str).where(responses.run == 5, "")
    kept, skipped = (reduce_time(responses, how, skipna=skipna).tas for skipna in (False, True))
    assert_array_equal(kept.isnull().all(["lat", "lon"]), [[1, 1, 0], [0, 0, 1]])
    assert_array_equal(skipped.isnull().all(["lat", "lon"]), [[0, 1, 0], [0, 0, 1]])
    assert_allclose(skipped[0, 0], by_hand(responses.tas.values, how, np.arange(24) != 3)[0, 0])


@pytest.mark.parametrize(
    ("responses", "by", "message"),
    [
        (monthly(23), "year", "part of the year 2002"),
        (monthly(14), "season", "part of the season DJF in"),
        (daily(45), "month", "part of the month 3 in"),
    ],
)
def test_a_period_that_is_partly_covered_warns(responses, by, message):
    with pytest.warns(xm.MorrisWarning, match=message):
        reduce_time(responses, by=by)


@pytest.mark.parametrize("calendar", ["360_day", "standard", "julian"])
def test_whole_seasons_do_not_warn(calendar):
    responses = monthly(12, "2003-03-01", calendar)
    days = [30, 30, 30] if calendar == "360_day" else [31, 31, 29]
    winter = reduce_time(responses, by="season").tas.sel(season="DJF")
    assert_allclose(winter, np.average(responses.tas[:, :, 9:].astype(float), 2, days))


def test_any_layout_and_any_name_of_time():
    flat = xr.Dataset(
        {"y": (("Time", "member"), [[1.0, 2], [3, 6]]), "member_id": ("member", ["m1", "m0"])},
        {"xtime": ("Time", ["0001-01-01_00:00:00", "0001-01-02_00:00:00"])},
    )
    reduced = reduce_time(flat)
    assert reduced.y.values.tolist() == [2, 4] and reduced.member_id.values.tolist() == ["m1", "m0"]
    one_run = reduce_time(flat.y.isel(member=0).rename(None))
    assert one_run.item() == 2 and one_run.name is None


def test_a_table_with_years_and_days_of_the_year():
    coords = {
        "year": ("row", np.repeat([2001, 2002], 365)),
        "doy": ("row", np.tile(range(1, 366), 2)),
    }
    crop = xr.DataArray([np.arange(730.0)], coords, ("run", "row"))
    assert reduce_time(crop, "max", by="year").values.tolist() == [[364, 729]]


def test_directions_are_averaged_round_the_circle():
    wind = xr.DataArray(
        [[350.0, 30]], dims=("run", "time"), name="wind_dir", attrs={"units": "degrees"}
    )
    assert_allclose(reduce_time(wind), [10])


def test_doubtful_time_axes_warn():
    with pytest.warns(xm.MorrisWarning, match="bounds of 'time' are gone"):
        reduce_time(monthly().tas.reset_coords(drop=True))
    with pytest.warns(xm.MorrisWarning, match="unevenly spaced"):
        reduce_time(xr.DataArray([range(5)], {"run": [0], "time": [0, 1, 3, 7, 15]}))
    with pytest.warns(xm.MorrisWarning, match="No output has a time axis"):
        reduce_time(monthly()[["ecs"]])


@pytest.mark.parametrize(
    ("period", "steps"),
    [
        ("2001:2001", range(12)),
        (2002, range(12, 24)),
        ("2001-12:2002-02", [11, 12, 13]),
        (":2001-02", [0, 1]),
        (slice("2002-11", None), [22, 23]),
    ],
)
def test_a_period_goes_by_the_bounds(period, steps):
    responses = monthly()
    xr.testing.assert_equal(select_period(responses, period), responses.isel(time=list(steps)))


def test_a_period_of_days_or_past_the_runs():
    assert select_period(daily(), "2004-02-28:2004-03-01").sizes["time"] == 3
    with pytest.warns(xm.MorrisWarning, match="only a part of the period"):
        select_period(monthly(), "2002:2003")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: select_period(r, "1990:2000"), "no time step.*2001-01-01 to 2003-01-01"),
        (lambda r: select_period(r, "2002:2001"), "ends before"),
        (lambda r: select_period(r, "2001-2010"), "must be like"),
        (lambda r: reduce_time(r, "average"), "'mean'"),
        (lambda r: reduce_time(r, by="years"), "Did you mean 'year'"),
        (lambda r: reduce_time(r.tas.assign_coords(time=range(24)), by="year"), "needs dates"),
        (lambda r: reduce_time(reduce_time(r, by="year"), by="month"), "cannot be split by month"),
        (lambda r: reduce_time(r.assign(year=r.ecs), by="year"), "use that name"),
        (lambda r: reduce_time(r.isel(time=[])), "no time steps"),
        (lambda r: reduce_time(DESIGN), "got a design"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(xm.InputError, match=message):
        call(monthly())


@pytest.mark.parametrize("route", ["array", "subset", "preprocess"])
def test_months_keep_their_place_without_the_bounds(route):
    responses = monthly()
    expected = responses.tas.values.astype(float).reshape(2, 3, 2, 12, 4, 3).mean(axis=2)
    if route == "preprocess":
        responses = xm.open_ensemble(
            write_runs(responses.drop_vars(["time_step_start", "time_step_end"])),
            DESIGN,
            preprocess=lambda run: run.tas * 1,
        )
    tas = responses.tas.to_dataset() if route == "array" else responses[["tas"]]
    assert_allclose(reduce_time(tas, by="month").tas, expected)
    assert "time_step_start" not in xm.analyze(DESIGN, tas).coords


def test_steps_that_are_dated_anew_go_by_their_new_dates():
    tas = monthly().tas.assign_coords(time=xr.date_range("1990", periods=24, freq="MS"))
    assert reduce_time(tas, by="year").year.values.tolist() == [1990, 1991]


def test_bounds_of_a_second_time_coordinate():
    nemo = monthly(12).rename(time="time_counter").drop_vars(["time_step_start", "time_step_end"])
    link = nemo.time_counter.attrs.pop("bounds")
    nemo.coords["time_centered"] = ("time_counter", nemo[link].values[:, 0], {"bounds": link})
    assert_allclose(reduce_time(nemo, by="month").tas, nemo.tas)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_mean_of_pooled_months_is_the_time_mean(calendar):
    responses = monthly(calendar=calendar)
    days = np.tile(MONTH_DAYS, 2) if calendar == "noleap" else np.ones(24)
    expected = np.average(responses.tas.values.astype(float), 2, days)
    assert_allclose(reduce_time(reduce_time(responses, by="month")).tas, expected, rtol=1e-12)


@pytest.mark.parametrize(
    "preprocess", [lambda run: run.tas.rename(time="t"), lambda run: run.tas.isel(time=0)]
)
def test_monthly_files_keep_their_months_through_preprocess(preprocess):
    responses = monthly(3)
    runs = responses.drop_vars(["time_step_start", "time_step_end"])
    for month in range(3):
        write_runs(runs.isel(time=[month]))
        for run in range(6):
            Path(f"run_{run}.nc").rename(f"m{run}_{month}.nc")
    reduced = reduce_time(
        xm.open_ensemble("m{run}_*.nc", DESIGN, preprocess=preprocess), by="month"
    )
    assert reduced.month.values.tolist() == [1, 2, 3]
    assert_allclose(reduced.tas, responses.tas)
