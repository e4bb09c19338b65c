import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import never_compute
from tests.reductions.runs import DESIGN, daily, monthly, write_runs


@pytest.fixture
def rain():
    runs = daily(9, lat=[0.0, 10], lon=[0.0, 10])
    total = (100 + runs.discharge.cumsum("time")).assign_attrs(units="mm")
    return runs.assign(total=total.where(runs.run != 4))


def test_running_totals_become_amounts(rain):
    files = xm.open_ensemble(
        write_runs(rain), DESIGN, missing="nan", roles={"total": "accumulated"}
    )
    expected = rain.discharge.isel(time=slice(1, None))
    for source, names in ((rain, "total"), (rain.chunk(time=2, step=1), ["total"]), (files, None)):
        with never_compute():
            amounts = xm.deaccumulate(source, names)
        assert_allclose(amounts.total, expected.where(rain.run != 4))
        xr.testing.assert_equal(amounts.time, expected.time)
        assert_allclose(amounts.discharge[0], expected[0])
        assert_allclose(xm.reduce_time(amounts, "sum").total[0], expected[0].sum("time"))
    assert (amounts.total.units, amounts.total.cell_methods) == ("mm", "time: sum")
    assert amounts.total.long_name == "amount per step of total"
    with pytest.warns(xm.MorrisWarning, match="'total' holds a running total.*deaccumulate"):
        xm.reduce_time(files)


@pytest.mark.skipif(not shutil.which("cdo"), reason="cdo is not installed")
def test_amounts_agree_with_cdo(rain):
    write_runs(rain)
    subprocess.run(["cdo", "-s", "deltat", "run_0.nc", "cdo.nc"], check=True)
    assert_allclose(xm.deaccumulate(rain, "total").total[0, 0], xr.load_dataset("cdo.nc").total)


def test_wrf_rain_with_buckets_falls_in_its_own_month():
    days = xr.date_range("2001-01-01", "2001-03-01")
    dims = ("Time", "south_north", "west_east")
    for run in range(6):
        fallen = np.cumsum(np.where(days <= "2001-02-01", 7.0 + run, 30))[:, None, None]
        data = {"Times": ("Time", days.strftime("%Y-%m-%d_%H:%M:%S").values.astype("S19"))}
        data |= {"RAINNC": (dims, fallen % 100), "I_RAINNC": (dims, (fallen // 100).astype("i4"))}
        xr.Dataset(data, attrs={"BUCKET_MM": 100.0}).to_netcdf(f"wrf{run}.nc")
    amounts = xm.deaccumulate(xm.open_ensemble("wrf{run}.nc", DESIGN))
    xm.save(amounts, "amounts.nc")
    for source in (amounts, xm.open_ensemble("amounts.nc", DESIGN)):
        months = xm.reduce_time(source, "sum", by="month").RAINNC
        assert_allclose(months[0, 1].squeeze(), [31 * 8, 28 * 30])


def test_a_total_that_starts_anew_is_named(rain):
    rain.total[:, :, 5:] -= rain.total[:, :, 4].values[:, :, None]
    with pytest.warns(xm.MorrisWarning, match="'total' falls back"):
        xm.deaccumulate(rain, "total")


def test_a_marker_does_not_become_zero(rain):
    rain.total[0, 1] = -9999
    for reduce in (lambda: xm.deaccumulate(rain, "total"), lambda: xm.difference(rain, rain)):
        with pytest.warns(xm.MorrisWarning, match="run 1 holds nothing but -9999"):
            made = reduce()
        assert made.total[0, 1].isnull().all() and made.run_status[0, 1] == -9999


def test_a_marker_is_found_in_a_block_of_one_run(rain):
    rain.total[0, 1] = rain.total[1, 2, 6:] = -9999
    amounts = xm.deaccumulate(rain.chunk(trajectory=1, step=1), "total").total
    assert_array_equal(amounts[..., 0, 0].count("time"), [[8, 0, 8], [8, 0, 5]])


@pytest.mark.parametrize(
    ("change", "names", "message"),
    [
        (lambda r: r, None, "role.*accumulated"),
        (lambda r: r, "snow", "'snow', but the outputs are"),
        (lambda r: r.isel(time=[0]), "total", "two or more"),
        (lambda r: r.isel(time=[1, 0, 2]), "total", "in their order"),
    ],
)
def test_bad_totals(rain, change, names, message):
    with pytest.raises(xm.InputError, match=message):
        xm.deaccumulate(change(rain), names)


def test_a_scenario_minus_its_control_keeps_its_grid_and_its_failures(tmp_path):
    control = monthly(3)
    scenario = control.assign(tas=control.tas.copy(data=control.tas + control.lat + control.run))
    write_runs(control)
    (tmp_path / "run_2.nc").unlink()
    files = xm.open_ensemble("run_{run}.nc", DESIGN, missing="nan")
    scenario.tas[1, 1] = np.nan
    with never_compute():
        change = xm.difference(scenario, files.isel(lat=slice(None, None, -1)))
    expected = (scenario.tas.astype(float) - control.tas).where(control.run != 2)
    assert_array_equal(change.tas, expected)
    assert change.tas.long_name == "change of temperature" and change.tas.units == "K"
    assert list(change.missing_runs) == [2] and "baseline" in change.run_error[0, 2].item()
    assert change.run_status[1, 1] == 3
    mean = xm.reduce_area(xm.reduce_time(change))
    assert mean.tas.area_weights == "cell areas from the bounds of lat and lon"
    assert "weighted by their length" in mean.xmorris_reductions


def test_a_baseline_may_be_a_mean_or_one_run_or_in_another_order():
    runs = daily(3, site=["a", "b"])
    flow = runs.discharge
    assert_allclose(xm.difference(runs, xm.reduce_time(runs)).discharge, flow - flow.mean("time"))
    first = flow.isel(trajectory=0, step=0, drop=True)
    assert_allclose(xm.difference(runs, first.rename(None)).discharge, flow - first)
    assert not xm.difference(runs, runs.isel(step=[2, 0, 1], site=[1, 0])).discharge.any()


def test_directions_differ_by_the_shorter_way():
    attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    wind = xr.DataArray([5.0, 350], {"run": [0, 1]}, attrs=attrs)
    assert_allclose(xm.difference(wind, wind.copy(data=[355.0, 10])), [10, -20])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.isel(step=[0, 1]), "other runs"),
        (lambda r: r.assign_coords(time=r.time + np.timedelta64(365, "D")), "`baseline`.*time"),
        (lambda r: r.rename(discharge="flow"), "same names"),
        (lambda r: r.assign(discharge=r.discharge.assign_attrs(units="l/s")), "Convert"),
        (lambda r: r.expand_dims(site=2), "same way"),
    ],
)
def test_bad_baselines(change, message):
    with pytest.raises(xm.InputError, match=message):
        xm.difference(daily(3), change(daily(3)))


@pytest.mark.parametrize("share", [0, 0.5])
def test_steps_with_bounds_match_however_they_are_dated(share):
    control = monthly()
    starts, ends = control.time_bnds.values.T
    dated = control.assign_coords(time=control.time.copy(data=starts + (ends - starts) * share))
    assert_array_equal(xm.difference(control.isel(time=slice(12)), dated).tas, 0)
