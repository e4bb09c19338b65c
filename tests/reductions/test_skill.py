from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import never_compute
from tests.reductions.runs import AREAS, daily, monthly
from xmorris.grid.units import powers_of
from xmorris.reductions.scores import SCORES, skill
from xmorris.reductions.time import reduce_time


def gauge_for(responses):
    observed = responses.discharge.mean(["trajectory", "step"]) + 1
    return observed.where(observed.time.dt.day % 7 != 0).assign_attrs(units="m^3/s")


def bias(responses, observations, **keywords):
    (scored,) = skill(responses, observations, "bias", **keywords).values()
    return scored


def test_every_score_agrees_with_the_scores_package():
    other = pytest.importorskip("scores.continuous")
    responses = daily(site=["a", "b"])
    observed = gauge_for(responses)
    with never_compute():
        lazy = skill(responses.chunk(time=25, step=1), observed[5:], list(SCORES))
    formulas = {"bias": other.additive_bias, "correlation": other.correlation.pearsonr}

    def log_nse(run, seen, **options):
        offset = seen.mean("time") / 100
        return other.nse(np.log(run + offset), np.log(seen + offset), **options)

    formulas["log_nse"] = log_nse
    for scored in (skill(responses, observed[5:], list(SCORES)), lazy):
        for name in SCORES:
            formula = formulas.get(name) or getattr(other, name)
            pair = xr.broadcast(
                responses.discharge[:, :, 5:].where(observed[5:].notnull()), observed[5:]
            )
            assert_allclose(
                scored[f"discharge_{name}"], formula(*pair, reduce_dims=["time"]), rtol=1e-11
            )
        assert scored.discharge_kge.units == "1" and scored.discharge_rmse.units == "m3 s-1"
        assert scored.discharge_kge.long_name == "KGE of discharge"
        assert scored.discharge_kge.observations_matched == 2 * 47


def test_a_run_without_a_logarithm_has_no_log_nse():
    responses = daily()
    observed = gauge_for(responses)
    responses.discharge[0, 1, 3] = -1
    scored = skill(responses, observed, ["log_nse", "pbias"])
    assert_array_equal(scored.discharge_log_nse.isnull(), [[0, 1, 0], [0, 0, 0]])
    assert scored.discharge_pbias.notnull().all() and scored.discharge_pbias.units == "%"


def test_a_large_mean_loses_no_digits_and_a_constant_has_no_correlation():
    responses = daily()
    observed = gauge_for(responses)
    responses.discharge[0, 0] = 0.1
    plain, shifted = (
        skill(responses + n, observed + n, "correlation").discharge_correlation for n in (0, 1e8)
    )
    assert_allclose(shifted, plain, rtol=1e-6)
    assert_array_equal(plain.isnull(), [[1, 0, 0], [0, 0, 0]])


def test_gaps_are_left_out_for_all_runs_alike():
    responses = daily()
    observed = gauge_for(responses)
    values = responses.discharge.values
    values[..., :3] = values[0, 0, 6] = values[0, 1, 8] = values[1, 2] = np.nan
    expected = (responses.discharge - observed).mean("time").values
    expected[0, 1] = np.nan  # It lacks a day that was observed, and that the other runs have.
    assert_allclose(bias(responses, observed), expected)
    values[1, 2] = 0  # A run that is listed as failed does not say which values the runs have.
    responses.coords["run_error"] = responses.run.astype(str).where(responses.run == 5, "")
    assert_allclose(bias(responses, observed), expected)


@pytest.mark.parametrize(
    "text",
    [
        "date,discharge\n2004-02-02,4\n2004-02-03,\n2004-02-20,6\n2005-01-01,9\n",
        "# Gauge 7\nDate;Q [m3/s];flag\n02.02.2004;4,0;ok\n03.02.2004;NA;ice\n20.02.2004;6,0;ok\n",
        "time,discharge,stage\n2/20/2004 09:00,6,1\n2/2/2004 09:00,4,1\n",
        "year month day discharge\n2004 2 2 4\n2004 2 20 6\n",
        "date,discharge\n2 Feb 2004,4\n20 Feb 2004,6\n",
        "year,doy,discharge\n2004,33,4\n2004,51,6\n",
        "date,discharge\n20040202,4\n20040220,6\n",
        "date,discharge\n,m3/s\n2004-02-02T12:00:00+01:00,4\n2004-02-20T12:00:00+01:00,6\n",
    ],
)
def test_tables_with_dates(text):
    Path("gauge.csv").write_text(text)
    responses = daily()
    assert_allclose(
        bias(responses, "gauge.csv"), responses.discharge[..., [1, 19]].mean("time") - 5
    )


def test_a_code_for_a_gap_is_no_observation():
    Path("gauge.csv").write_text("date,discharge\n2004-02-01,-9999\n2004-02-02,4\n")
    with pytest.warns(xm.MorrisWarning, match="-9999"):
        assert_allclose(bias(daily(), "gauge.csv"), daily().discharge[..., 1] - 4)


@pytest.mark.parametrize("form", ["wide", "long", "other heading", "netcdf", "frame"])
def test_many_sites(form):
    responses = daily(site=["a", "b", "c"])
    observed = gauge_for(responses).sel(site=["c", "a"])
    long, given = observed.to_dataframe(), "gauges.csv"
    if form == "netcdf":
        observed.to_netcdf(given := "gauges.nc")
    elif form == "frame":
        given = long
    else:
        table = observed.to_pandas() if form == "wide" else long
        (table.rename_axis(["date", "station"]) if form == "other heading" else table).to_csv(given)
    expected = (responses.discharge - observed).mean("time").reindex(site=responses.site)
    assert_allclose(bias(responses, given), expected)


def test_months_match_whatever_their_stamps_and_calendars():
    responses = monthly().isel(lat=0, lon=0)
    values = responses.tas.values[0, 0]
    for dates in (
        pd.date_range("2001-01-01", periods=24, freq="MS"),
        pd.date_range("2001-01-31", periods=24, freq="ME"),
        responses.time.values,
    ):
        assert bias(responses, xr.DataArray(values, {"time": dates}, name="tas"))[0, 0] == 0
    assert bias(responses, responses.tas[0, 0, 3:9].drop_vars("run"))[0, 0] == 0
    with pytest.warns(xm.MorrisWarning, match="date each step at its end"):
        spring = xr.DataArray(values[2:5], {"time": pd.date_range("2001-03", periods=3, freq="MS")})
        assert bias(responses, spring.rename("tas"))[0, 0] == 0


def test_a_leap_day_is_no_day_of_a_model_without_one():
    responses = daily()
    observed = responses.discharge[0, 0]
    assert bias(responses.convert_calendar("noleap"), observed).observations_matched == 59


def test_yearly_values_match_by_year():
    responses = reduce_time(monthly().isel(lat=0, lon=0), by="year")
    Path("harvest.csv").write_text("year,tas\n2002,280\n2003,281\n")
    assert_allclose(bias(responses, "harvest.csv"), responses.tas.sel(year=2002) - 280)


def test_a_map_is_scored_by_area_and_sites_equally():
    responses = reduce_time(monthly())
    observed = responses.tas.mean(["trajectory", "step"])
    errors = (responses.tas - observed).values
    assert_allclose(bias(responses, observed), (errors * AREAS).sum((2, 3)) / AREAS.sum())
    assert_allclose(bias(responses, observed, weights=None), errors.mean((2, 3)))
    assert_allclose(
        bias(responses, observed[1:3], dim="lon")[..., 1], np.average(errors[:, :, 1], 2, AREAS[1])
    )
    sites = (
        daily(site=["a", "b"])
        .assign_coords(lat=("site", [0, 80]), lon=("site", [0, 1]))
        .isel(time=0)
    )
    assert_allclose(bias(sites, xr.zeros_like(sites.discharge[0, 0])), sites.discharge.mean("site"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda o: o.assign_attrs(units="degC"), "units 'degC'.*'K'"),
        (lambda o: o.assign_coords(lat=o.lat + 0.5), "another grid"),
        (lambda o: o[:, ::2], "another grid"),
        (lambda o: o.mean("lon"), "another grid"),
        (lambda o: o.assign_coords(time=pd.date_range("1990", periods=24)), "no date in common"),
        (lambda o: o.assign_coords(time=pd.date_range("2001", periods=24)), "24 observations fall"),
        (lambda o: o.assign_coords(time=range(24)), "needs dates"),
        (lambda o: o.rename("pr"), "hold 'pr'"),
        (lambda o: o.values, "ndarray"),
    ],
)
def test_bad_observations(change, message):
    responses = monthly()
    with pytest.raises(xm.InputError, match=message):
        skill(responses, change(responses.tas.mean(["trajectory", "step"])))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,discharge\n02/03/2004,1\n04/03/2004,2\n", "day or with the month"),
        (
            "date,discharge\n2004-02-02,1\n2004-02-02,2\n",
            "more than one value for time = 2004-02-02",
        ),
        ("date,discharge\n2004-02-02,1\n2004-13-02,2\n", "'2004-13-02' is not a date"),
        ("date,discharge (mm/day)\n2004-02-02,1\n", "units 'mm/day'"),
    ],
)
def test_bad_tables(text, message):
    Path("gauge.csv").write_text(text)
    with pytest.raises(xm.InputError, match=message):
        skill(daily(), "gauge.csv")


def test_units_are_compared_by_meaning():
    for spellings in (
        ["kg m-2 s-1", "kg/m2/s", "kg m**-2 s**-1", "kg.m^-2.s^-1", "kg/(m2 s)", "kg m⁻² s⁻¹"],
        ["degC", "deg C", "°C", "degrees_Celsius"],
        ["mm/day", "mm d-1", "millimeters per day"],
    ):
        assert all(powers_of(text) == powers_of(spellings[0]) for text in spellings)
    assert powers_of("mm s-1") != powers_of("m s-1") != powers_of("1e-3 m s-1")


@pytest.mark.parametrize("label", ["seg", "reachID", "reach_id", "gauge"])
@pytest.mark.parametrize("form", ["table", "integers", "floats"])
def test_gauges_are_matched_by_their_ids_under_any_name(label, form):
    responses = daily(seg=range(3)).drop_vars("seg").assign_coords(reachID=("seg", [11, 12, 13]))
    first = responses.discharge[0, 0].isel(seg=[2, 0, 1]).reset_coords(drop=True)
    ids = np.array([13, 11, 12], float if form == "floats" else int)
    if form == "table":
        first.assign_coords(seg=ids).rename(seg=label).to_series().to_csv("gauges.csv")
    observed = "gauges.csv" if form == "table" else first.assign_coords({label: ("seg", ids)})
    assert_allclose(bias(responses, observed)[0, 0], [0, 0, 0], atol=1e-12)


def test_days_in_a_time_zone_keep_their_date():
    responses = daily()
    observed = responses.discharge[0, 0].to_series().tz_localize("Europe/Berlin")
    observed.to_csv("gauge.csv")
    for given in (observed, "gauge.csv", observed.to_xarray()):
        assert bias(responses, given)[0, 0] == pytest.approx(0, abs=1e-12)


def test_dates_as_fluxnet_writes_them():
    Path("tower.csv").write_text("TIMESTAMP,discharge\n20040201,0\n20040203,0\n")
    responses = daily()
    assert_allclose(bias(responses, "tower.csv"), responses.discharge[..., [0, 2]].mean("time"))


def test_unwritten_observations_that_xarray_opened():
    responses = daily(5)
    observed = responses.discharge[0, 0].reset_coords(drop=True).copy()
    observed[3:] = 9.969209968386869e36
    observed.to_netcdf("gauge.nc", encoding={"discharge": {"_FillValue": None}})
    assert bias(responses, xr.load_dataset("gauge.nc"))[0, 0] == 0


def test_yearly_observations_of_monthly_runs_warn():
    Path("years.csv").write_text("year,tas\n2001,280\n2002,281\n")
    with pytest.warns(xm.MorrisWarning, match="steps of 365 days, and the runs of 31"):
        bias(monthly().isel(lat=0, lon=0), "years.csv")


def test_other_whole_numbers_are_not_taken_for_the_ids_of_sites():
    responses = daily(site=[1, 2, 3]).assign_coords(
        hruId=("site", [3, 7, 9]), height=("site", [4, 5, 6])
    )
    first = responses.discharge[0, 0].reset_coords(drop=True)
    assert_allclose(bias(responses, first.sel(site=[2, 3]))[0, 0], [np.nan, 0, 0])
    for observed in (
        first.assign_coords(height=("site", [6, 5, 8])),
        first.drop_vars("site").assign_coords(depth=("site", [9, 20, 30])),
    ):
        assert_allclose(bias(responses, observed)[0, 0], [0, 0, 0])


def test_a_map_of_scores_is_the_same_in_blocks_of_cells():
    runs = monthly()
    observed = runs.tas[0, 0].reset_coords(drop=True) + 1
    scores = ["pbias", "log_nse", "kge"]
    whole = xm.skill(runs, observed, scores)
    assert_allclose(
        whole.tas_pbias, 100 * (runs.tas - observed).sum("time") / observed.sum("time"), atol=1e-5
    )
    for name, score in xm.skill(runs.chunk(time=5, lat=3), observed, scores).items():
        assert_allclose(score, whole[name])
