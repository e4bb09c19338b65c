import os
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import xmorris as xm


def cut(share, **options):
    def crash(ensemble, number):
        ensemble.write(only=[number], **options)
        size = os.path.getsize(f"run_{number}.nc")
        os.truncate(f"run_{number}.nc", int(size * share) if share < 1 else size - 4)

    return crash


def changed(change, **options):
    return lambda ensemble, number: ensemble.write(
        lambda run, n: change(run), only=[number], **options
    )


def unwritten_time(ensemble, number):
    with netCDF4.Dataset(f"run_{number}.nc", "a") as file:
        file["time"][3] = np.ma.masked


CRASHES = {
    "absent": lambda ensemble, number: os.remove(f"run_{number}.nc"),
    "empty": cut(0),
    "cut short": cut(0.9),
    "ends at byte": cut(1, format="NETCDF3_CLASSIC"),
    "bytes, but": cut(1, format="NETCDF3_64BIT", unlimited_dims=["time"]),
    "inside its header": cut(0.1, format="NETCDF3_CLASSIC"),
    "unreadable": lambda ensemble, number: Path(f"run_{number}.nc").write_text(
        "Segmentation fault"
    ),
    "lacks 'tas'": changed(lambda run: run.drop_vars("tas")),
    "lacks 'time'": changed(lambda run: run.drop_vars("time")),
    "2 of the 4 along 'time'": changed(lambda run: run.isel(time=[0, 1])),
    "'time': 0": changed(lambda run: run.isel(time=[]), unlimited_dims=["time"]),
    "only part of its 'time'": unwritten_time,
}


@pytest.mark.parametrize("number", [0, 4])
@pytest.mark.parametrize("fault", CRASHES)
def test_a_crashed_run(ensemble, fault, number):
    ensemble.write()
    CRASHES[fault](ensemble, number)
    with pytest.raises(xm.FileError, match=rf"(?s)run_{number}\.nc.*{fault}.*missing='nan'"):
        ensemble.open()
    responses = ensemble.open(missing="nan")
    ensemble.check(responses, lost=[number])
    assert fault in responses.run_error.values.flat[number]
    assert xm.analyze(ensemble.design, responses).attrs["missing_runs"].tolist() == [number]


def test_one_error_lists_all(ensemble):
    ensemble.write()
    for number, fault in {0: "2 of the 4 along 'time'", 2: "absent", 5: "empty"}.items():
        CRASHES[fault](ensemble, number)
    with pytest.raises(ValueError, match=r"(?s)3 of 6 runs.*run_0.nc.*run_2.nc.*run_5.nc"):
        ensemble.open()


def test_one_run_that_is_too_long_does_not_fail_all_others(ensemble):
    ensemble.write(lambda run, n: run if n == 3 else run.isel(time=[0, 1]))
    with pytest.raises(ValueError, match="Only 'run_3.nc' is this long"):
        ensemble.open(missing="nan")


def shifted(name, by=0, **attrs):
    return lambda run: run.assign_coords(
        {name: (run[name] + by).assign_attrs(run[name].attrs | attrs)}
    )


STRANGERS = {
    "shifted grid": shifted("lon", 0.5),
    "flipped grid": lambda run: run.isel(lat=slice(None, None, -1)),
    "smaller grid": lambda run: run.isel(lat=[0, 1]),
    "one dimension less": lambda run: run.isel(lon=0),
    "other dates": shifted("time", 0.5),
    "other epoch": shifted("time", units="days since 2001-01-01"),
    "other calendar": shifted("time", calendar="noleap"),
    "fewer and other dates": lambda run: shifted("time", 3)(run).isel(time=[0, 1]),
    "other units": lambda run: run.assign(tas=run.tas.assign_attrs(units="degC")),
    "other height": lambda run: run.assign_coords(height=10.0),
    "other pole": lambda run: run.assign(pole=run.pole.assign_attrs(grid_north_pole_latitude=40.0)),
}


@pytest.mark.parametrize("number", [0, 4])
@pytest.mark.parametrize("kind", STRANGERS)
def test_a_run_of_another_kind_names_both_files(ensemble, kind, number):
    def change(run, n):
        pole = {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": 39.25,
        }
        run = run.assign(pole=((), 0, pole)).assign_coords(height=2.0)
        return STRANGERS[kind](run) if n == number else run

    ensemble.write(change)
    with pytest.raises(xm.ResponseError, match=r"'run_\d.nc' and 'run_\d.nc' differ") as caught:
        ensemble.open(missing="nan")
    assert f"run_{number}.nc" in str(caught.value)


def test_rounding_and_other_spellings_are_the_same_grid(ensemble):
    def change(run, number):
        if number % 2:
            hours = {"units": "hours since 1999-12-01", "calendar": "360_day"}
            run = run.assign_coords(time=("time", (run.time.values + 30) * 24 + 1e-3, hours))
            run = run.assign_coords(lat=run.lat.astype("f4").assign_attrs(units="degree_north"))
        return run.transpose("lon", "time", "lat") if number == 2 else run

    ensemble.write(change)
    ensemble.check(ensemble.open())


def test_a_coordinate_that_names_the_member_is_no_grid(ensemble):
    ensemble.write(lambda run, n: run.expand_dims(realization=[n]).assign_coords(case=f"case {n}"))
    responses = ensemble.open()
    ensemble.check(responses)
    assert set(responses.attrs["skipped_variables"].split(", ")) == {"realization", "case"}


def test_an_unknown_variable_lists_those_there_are(ensemble):
    ensemble.write()
    with pytest.raises(ValueError, match="'TS'.*has the outputs 'tas'"):
        ensemble.open(variables=["TS"])


def test_all_runs_crashed_before_their_first_step(ensemble):
    ensemble.write(lambda run, n: run.isel(time=[]), unlimited_dims=["time"])
    with pytest.raises(xm.FileError, match="6 of 6 runs"):
        ensemble.open(missing="nan")


def test_a_square_matrix_is_passed_over(ensemble):
    ensemble.write()
    for number in range(6):
        with netCDF4.Dataset(f"run_{number}.nc", "a") as file:
            file.createVariable("kernel", "f4", ("lat", "lat"))
    assert ensemble.open().attrs["skipped_variables"] == "kernel"
