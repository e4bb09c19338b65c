"""Spread, trends and percentiles, and periods of one's own, against xarray, NumPy and cdo."""

import shutil
import subprocess

import dask.array
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import never_compute
from tests.reductions.runs import DESIGN, MONTH_DAYS, daily, monthly, write_runs

DAYS = xr.DataArray(np.tile(MONTH_DAYS, 3), dims="time")
YEARS = (DAYS.cumsum() - DAYS / 2) / 365


@pytest.fixture
def responses():
    responses = monthly(36)
    responses.tas[1, 2] = responses.tas[..., 0, 0] = responses.tas[..., :5, 1, 1] = np.nan
    return responses


def slope(values):
    known = ~np.isnan(values)
    return np.polyfit(YEARS[known], values[known], 1)[0] if known.any() else np.nan


TWINS = {
    "std": lambda tas: tas.weighted(DAYS).std("time"),
    "trend": lambda tas: xr.apply_ufunc(slope, tas, input_core_dims=[["time"]], vectorize=True),
    "p95": lambda tas: tas.quantile(0.95, "time"),
    "p2.5": lambda tas: tas.quantile(0.025, "time"),
    "p100": lambda tas: tas.max("time"),
}


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("how", TWINS)
def test_memory_dask_and_files_agree_with_xarray(responses, how):
    tas = responses.tas.astype(float)
    expected = TWINS[how](tas)
    files = xm.open_ensemble(write_runs(responses), DESIGN, missing="nan")
    for source in (responses, responses.chunk(time=7, step=2, lat=3), files):
        with never_compute():
            skipping, strict = (xm.reduce_time(source, how, skipna=s).tas for s in (True, False))
        assert_allclose(skipping, expected, rtol=1e-10)
        assert_allclose(strict, expected.where(tas.notnull().all("time")), rtol=1e-10)


@pytest.mark.parametrize(
    ("how", "name", "units", "method"),
    [
        ("std", "standard deviation", "K", "standard_deviation"),
        ("trend", "trend", "K yr-1", "trend"),
        ("p1", "1st percentile", "K", "percentile (comment: 1%)"),
        ("p12", "12th percentile", "K", "percentile (comment: 12%)"),
    ],
)
def test_each_describes_itself(responses, how, name, units, method):
    reduced = xm.reduce_time(responses, how)
    assert (reduced.tas.long_name, reduced.tas.units) == (f"time {name} of temperature", units)
    assert reduced.tas.cell_methods == f"time: {method}"
    assert reduced.xmorris_reductions.startswith(f"The {name} over time")


def test_a_small_spread_about_a_large_mean_keeps_its_digits():
    runs = daily(4)
    runs["discharge"] = runs.discharge * 0 + 1e9 + xr.DataArray([1, -1, 1, -1], dims="time") / 64
    assert_allclose(xm.reduce_time(runs, "std").discharge, 1 / 64, rtol=1e-14)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_a_trend_of_yearly_means_is_per_year(calendar):
    time = xr.date_range("2000", periods=60, freq="MS", calendar=calendar)
    runs = xr.DataArray([3.0 * time.year], {"run": [0], "time": time})
    assert_allclose(xm.reduce_time(xm.reduce_time(runs, by="year"), "trend"), 3, rtol=1e-12)
    assert_allclose(xm.reduce_time(runs, "trend", by="month"), 3, rtol=1e-3)
    with pytest.raises(xm.InputError, match="A trend needs dates"):
        xm.reduce_time(runs.drop_vars("time"), "trend")


def test_a_direction_is_named_where_it_counts_as_a_number():
    runs = daily(4).rename(discharge="wind")
    runs.wind.attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    with pytest.warns(xm.MorrisWarning, match="'wind' is a direction"):
        spread = xm.reduce_time(runs, "std")
    assert spread.wind.xmorris_role == "output"


@pytest.mark.skipif(not shutil.which("cdo"), reason="cdo is not installed")
@pytest.mark.parametrize(
    ("how", "operator", "factor"),
    [("std", "timstd", 1), ("trend", "regres", 365.25), ("p90", "timpctl,90", 1)],
)
def test_files_agree_with_cdo(how, operator, factor):
    runs = daily(40, lat=[0.0, 10], lon=[0.0, 10])
    files = xm.open_ensemble(write_runs(runs), DESIGN)
    ends = ["-timmin", "run_0.nc", "-timmax", "run_0.nc"] * (how == "p90")
    command = ["cdo", "-s", "-b", "F64", "--percentile", "linear", operator, "run_0.nc", *ends]
    subprocess.run([*command, "cdo.nc"], check=True)
    expected = xr.load_dataset("cdo.nc").discharge.squeeze() * factor
    assert_allclose(xm.reduce_time(files, how).discharge[0, 0], expected, rtol=1e-6)


def mean_of(responses, months):
    return responses.tas.astype(float).isel(time=months).weighted(DAYS[months]).mean("time")


def test_water_years_are_named_by_their_end():
    responses = monthly(36)
    with pytest.warns(xm.MorrisWarning, match="only a part of the year 2001, 2004"):
        years = xm.reduce_time(responses, by="year", year_start=10)
    assert_array_equal(years.year, [2001, 2002, 2003, 2004])
    assert_allclose(years.tas.sel(year=2002), mean_of(responses, slice(9, 21)))
    assert "from month 10" in years.xmorris_reductions
    whole = xm.select_period(responses, "2001-10:2003-09")
    assert_array_equal(xm.reduce_time(whole, by="year", year_start=10).year, [2002, 2003])


@pytest.mark.parametrize("seasons", [["NDJF", "JJAS"], ["DJFM", "MAMJ", "JJAS", "SOND", "F"]])
@pytest.mark.parametrize("chunks", [None, {"time": 5}])
def test_seasons_of_ones_own(seasons, chunks):
    responses = monthly(36)
    source = responses.chunk(chunks) if chunks else responses
    reduced = xm.reduce_time(source, by="season", seasons=seasons)
    assert reduced.season.values.tolist() == seasons and seasons[0] in reduced.xmorris_reductions
    for season in seasons:
        first = (2 * "JFMAMJJASOND").index(season)
        months = np.flatnonzero((np.arange(36) - first) % 12 < len(season))
        assert_allclose(reduced.tas.sel(season=season), mean_of(responses, months))


@pytest.mark.parametrize("route", ["memory", "dask", "files"])
def test_a_winter_is_one_piece_in_the_year_of_its_end(route):
    source = responses = monthly(36)
    if route != "memory":
        source = responses.chunk(time=5, lat=3)
    if route == "files":
        source = xm.open_ensemble(write_runs(responses), DESIGN)
    with never_compute():
        both = xm.reduce_time(source, by=("year", "season"))
    assert both.tas.dims[2:4] == ("year", "season") and both.year.size == 3
    assert_allclose(both.tas.sel(year=2002, season="DJF"), mean_of(responses, slice(11, 14)))
    assert_allclose(both.tas.sel(year=2003, season="SON"), mean_of(responses, slice(32, 35)))
    assert both.tas.sel(year=2001, season="DJF").isnull().all()
    assert both.tas.count() == 11 * responses.tas[:, :, 0].size
    with pytest.warns(xm.MorrisWarning, match="lack a whole season.*skipna=True"):
        xm.reduce_time(both, "std")
    assert xm.reduce_time(both, "std", skipna=True).tas.notnull().all()
    water = xm.reduce_time(source, by=["year", "month"], year_start=10)
    assert_allclose(water.tas.sel(year=2002, month=10), responses.tas[:, :, 9])


@pytest.mark.skipif(not hasattr(xr.groupers, "SeasonResampler"), reason="xarray is too old")
def test_seasons_of_each_year_agree_with_xarray():
    runs, seasons = daily(790, "2003-01-01"), ["DJFM", "AM", "JJAS", "ON"]
    theirs = runs.discharge.resample(time=xr.groupers.SeasonResampler(seasons)).mean()
    ours = xm.reduce_time(runs, by=("year", "season"), seasons=seasons).discharge
    assert_allclose(ours.stack(time=["year", "season"]).dropna("time"), theirs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"how": "p101"}, "must be one of.*'trend'"),
        ({"by": ("season", "month")}, "only 'year' can go with"),
        ({"by": "year", "year_start": 13}, "from 1 to 12"),
        ({"year_start": 10}, "needs years"),
        ({"seasons": ["JJA"]}, "needs by='season'"),
        ({"by": "season", "seasons": ["JAJ"]}, "months in a row"),
        ({"by": "season", "seasons": ["J"]}, "only one part"),
        ({"by": "season", "seasons": ["JJA", "JJA"]}, "each season once"),
        ({"by": "season", "seasons": ["FM", "JJAS"]}, "no season 'JJAS'"),
        ({"by": ("year", "season")}, "no whole season"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(xm.InputError, match=message):
        xm.reduce_time(daily(60), **options)


def test_the_median_is_a_percentile():
    runs = monthly()
    assert_allclose(xm.reduce_time(runs, "median").tas, runs.tas.median("time"), rtol=1e-6)


def test_seasons_that_overlap_are_all_watched():
    runs = monthly()
    runs.tas[0, 1, 5] = -9999  # June is only in the first season.
    with pytest.warns(UserWarning, match="-9999"):
        seasons = xm.reduce_time(runs, by="season", seasons=["JJAS", "SON"])
    assert seasons.run_status[0, 1] != seasons.run_status[0, 0]
    assert seasons.tas[0, 1].isnull().all(["lat", "lon"]).values.tolist() == [True, False]


def test_a_percentile_says_when_it_cannot_keep_to_the_budget():
    values = dask.array.zeros((10, 10, 10**6), chunks=(-1, 1, -1))
    runs = xr.DataArray(values, {"time": xr.date_range("2001", periods=10)}, ("run", "time", "x"))
    with dask.config.set(num_workers=1), pytest.warns(UserWarning, match="at least 0.8 GB"):
        xm.reduce_time(runs, "p95")
