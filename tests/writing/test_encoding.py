"""What is saved reads back the same, with xarray and with netCDF4."""

import json
import warnings
from pathlib import Path

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from xmorris.reading.saved import open_saved

DESIGN = xm.trajectory_design({"a": (0, 1)}, trajectories=2, rng=0)
TIMES = [
    ("days since 2000-01-01", "standard"),
    ("hours since 1900-01-01 06:00", "proleptic_gregorian"),
    ("seconds since 1970-01-01", "standard"),
    ("days since 0001-01-01", "noleap"),
    ("months since 2000-01-01", "360_day"),
    ("common_years since 0000-01-01", "noleap"),
]


def add_coordinate(file, name, rng):
    """Write a coordinate with a random type, packing, sign and gap. Give its true numbers."""
    kind = rng.choice(["i1", "u1", "i2", "u2", "i4", "f4", "f8"])
    raw = rng.integers(-100 * (kind[0] != "u"), 100, (2, 3)).astype(kind)
    gap = rng.choice(["", "_FillValue", "missing_value"])
    stored = file.createVariable(
        name, kind, ("j", "i"), fill_value=111 if gap == "_FillValue" else False
    )
    stored.set_auto_maskandscale(False)
    if gap:
        raw[1, 1] = 111
    if gap == "missing_value":
        stored.missing_value = raw[1, 1]
    stored[:] = raw
    if kind in ("i1", "i2") and rng.random() < 0.5:
        stored._Unsigned, raw = "true", raw.view(kind.replace("i", "u"))
    values = np.where(raw == 111, np.nan, raw.astype(float))
    if rng.random() < 0.5:
        stored.scale_factor, stored.add_offset = rng.choice([0.25, -0.5]), 1000.0
        stored.valid_max = np.array(120, kind)
        values = values * stored.scale_factor + 1000
    return values


def write_runs(path, rng):
    units, calendar = TIMES[rng.integers(len(TIMES))]
    edges = np.cumsum(rng.integers(1, 4, 4)) * rng.choice([2, 0.5] if units[0] in "dhs" else [2])
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in {"run": 4, "time": 3, "nv": 2, "j": 2, "i": 3}.items():
            file.createDimension(dim, size)
        time = file.createVariable("time", "f8", "time")
        time.setncatts({"units": units, "calendar": calendar, "bounds": "time_bnds"})
        time[:] = (edges[1:] + edges[:-1]) / 2
        bounds = file.createVariable("time_bnds", "f8", ("time", "nv"))
        bounds[:] = np.c_[edges[:-1], edges[1:]]
        dates = {n: cftime.num2date(file[n][:], units, calendar) for n in ("time", "time_bnds")}
        numbers = {name: add_coordinate(file, name, rng) for name in ("depth", "slope")}
        y = file.createVariable("y", "f4", ("run", "time", "j", "i"))
        y[:], y.coordinates = rng.random(y.shape), "depth slope"
    return numbers, dates


@pytest.mark.parametrize("seed", range(24))
def test_coordinates_read_back_the_same(seed):
    rng = np.random.default_rng(seed)
    numbers, dates = write_runs("runs.nc", rng)
    if seed % 3:
        with warnings.catch_warnings(action="ignore"):
            responses = xr.open_dataset("runs.nc", chunks={} if seed % 3 == 1 else None)
    else:
        responses = xm.open_ensemble("runs.nc", DESIGN)
    result = xm.analyze(DESIGN, responses)
    for name in ("morris.nc", "morris.zarr"):
        xm.save(result, name, progress=False)
        with warnings.catch_warnings(action="ignore"):
            saved = xr.load_dataset(name).set_coords("time_bnds")
        xr.testing.assert_equal(saved, result)
    with netCDF4.Dataset("morris.nc") as file:
        for name, values in numbers.items():
            np.testing.assert_array_equal(file[name][:].astype(float).filled(np.nan), values)
        for name, values in dates.items():
            found = cftime.num2date(file[name][:], file["time"].units, file["time"].calendar)
            assert list(map(str, found.flat)) == list(map(str, values.flat))
    responses.close()


@pytest.mark.parametrize("name", ["y.nc", "y.zarr"])
@pytest.mark.parametrize(
    "values",
    [
        np.array([0, 255], "u1"),
        np.array([1, -32767], "i2"),
        np.array([0.5, np.nan], "f2"),
        np.array([1.5, 2.5], ">f4"),
        np.array([2**63 + 1, 1], "u8"),
        np.array([True, False]),
        np.array(["雲", ""]),
        np.array(["2000-01-01T00:00:00.000000001", "NaT"], "M8[ns]"),
        np.array(["NaT", "NaT"], "M8[ns]"),
        np.array([90, "NaT"], "m8[s]"),
    ],
    ids=str,
)
def test_every_type_of_coordinate(values, name):
    y = xr.Dataset({"y": ("x", [1.0, 2])}, {"c": ("x", values)})
    xm.save(y, name)
    xr.testing.assert_equal(xr.load_dataset(name, decode_timedelta=True), y)
    if name == "y.nc":
        with netCDF4.Dataset(name) as file:
            np.testing.assert_array_equal(np.ma.getmaskarray(file["c"][:]), y.c.isnull())


@pytest.mark.parametrize("path", ["y.nc", "y.zarr"])
@pytest.mark.parametrize(
    "name",
    ["Flow [kg/s]", "%wet", ".zattrs", "a\\b\n", "q ", "é" * 200, "e\u0301"],
    ids=lambda n: ascii(n)[:12],
)
def test_any_name(name, path):
    coords = {"Date/Time": ["01/01", "01/02"], "day of year": ("Date/Time", [1, 2])}
    y = xr.Dataset({name: ("Date/Time", [1.0, 2]), "q_": ("Date/Time", [3.0, 4])}, coords)
    with pytest.warns(xm.MorrisWarning, match="cannot hold some names"):
        xm.save(y.chunk(), path, progress=False)
    assert set(xr.load_dataset(path).coords) == {"Date_Time", "day_of_year"}
    with open_saved(path, "result") as saved:
        xr.testing.assert_equal(saved, y)


def test_each_output_names_only_its_own_coordinates():
    runs = xr.Dataset({name: ("run", np.arange(4.0)) for name in ("tas", "wind", "rain")})
    runs = runs.assign_coords(two=2.0, ten=10.0)
    for name, own in {"tas": "two", "wind": "ten", "rain": None}.items():
        runs[name].encoding["coordinates"] = own
    runs.to_netcdf("runs.nc")
    xm.save(xm.analyze(DESIGN, xr.load_dataset("runs.nc")), "morris.nc")
    with netCDF4.Dataset("morris.nc") as file:
        named = [set(file[f"{name}_mu"].coordinates.split()) & {"two", "ten"} for name in runs]
    assert named == [{"two"}, {"ten"}, set()]


def test_claims_that_no_longer_hold_are_left_out():
    level = {"standard_name": "atmosphere_sigma_coordinate", "formula_terms": "sigma: lev ps: ps"}
    y = xr.DataArray([101325.0], {"lev": ("lev", [0.9], level)}, attrs={"valid_range": [-9, 9]})
    xm.save(y, "y.nc")
    with netCDF4.Dataset("y.nc") as file:
        assert file["y"][0] == 101325
        assert file["lev"].__dict__ == {"long_name": "atmosphere sigma coordinate"}


@pytest.mark.parametrize("scale", [0.5, -0.5])
def test_a_valid_range_is_unpacked_and_kept_while_it_holds(scale):
    design = xm.trajectory_design({"a": (0, 1)}, 1, rng=0)
    for run in range(2):
        with netCDF4.Dataset(f"run_{run}.nc", "w") as file:
            file.createDimension("x", 2)
            stored = file.createVariable("ps", "i2", "x")
            stored.setncatts({"scale_factor": scale, "add_offset": 1000.0})
            stored.valid_range, stored[:] = np.int16([-100, 100]), 1010
    responses = xm.open_ensemble("run_{run}.nc", design)
    xm.save(responses, "same.nc")
    xm.save((responses * 2).map(lambda ps: ps.assign_attrs(responses.ps.attrs)), "doubled.nc")
    with netCDF4.Dataset("same.nc") as same, netCDF4.Dataset("doubled.nc") as doubled:
        assert same["ps"].valid_range.tolist() == [950, 1050]
        assert doubled["ps"][:].tolist() == [[[2020, 2020], [2020, 2020]]]


def test_times_that_xarray_cannot_decode_stay_numbers():
    y = xr.Dataset(coords={"time": ("time", [0.0, 1], {"units": "months since 1850-01-01"})})
    xm.save(y, "y.nc")
    with open_saved("y.nc", "result") as saved:
        xr.testing.assert_identical(saved, y)


def test_zarr_has_every_chunk_of_an_array_without_a_fill_value():
    xm.save(xr.DataArray(np.zeros(4, int), dims="x").chunk(2), "y.zarr", progress=False)
    assert json.loads(Path("y.zarr/y/.zarray").read_text())["fill_value"] is None
    assert sorted(path.name for path in Path("y.zarr/y").glob("[0-9]")) == ["0", "1"]


def test_dates_in_a_time_zone_are_saved_in_utc():
    dates = pd.date_range("2001-01-01 12:00", periods=2, tz="Europe/Berlin")
    xm.save(xr.DataArray([1.0, 2], {"time": dates}), "y.nc")
    assert xr.load_dataset("y.nc").time.dt.hour.values.tolist() == [11, 11]
