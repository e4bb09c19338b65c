from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import never_compute


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("run_{}.nc", "run_{run}.nc"),
        ("run_{:03d}.nc", "run_{run:03d}.nc"),
        ("run_{:03d}.nc", "run_{run}.nc"),
        ("cesm2/m{0:02d}/h0.{0}.nc", "cesm2/m{run:02d}/h0.{run}.nc"),
        ("m{}/out.nc", "m{run}"),
        ("a [1]/run_{}.nc", "./a [1]//run_{run}.nc"),
        ("a [1]/run_{}.nc", "a [1]/run_*.nc"),
        ("v2_run{}_2000.nc4", "*run{run}*"),
        ("exp3/run_{}.nc", "exp3/*.nc"),
        ("exp3/run_{}.nc", Path("exp3")),
        ("run_{}.out", [f"run_{n}.out" for n in (10, 11, 12, 7, 8, 9)]),
        ("run_{}.nc", {n: Path(f"run_{n}.nc") for n in range(12, 6, -1)}),
    ],
)
def test_ways_to_name_files(ensemble, name, files):
    ensemble.write(name=name, first=7)
    with never_compute():
        responses = ensemble.open(files, first_run=7)
    ensemble.check(responses)


@pytest.mark.parametrize("names", ["fedcba", [f"job{48213 + 7 * n}" for n in range(6)]])
def test_a_list_without_run_numbers_goes_by_its_order(ensemble, names):
    for number, name in enumerate(names):
        ensemble.run(number).to_netcdf(f"{name}.nc")
    ensemble.check(ensemble.open([f"{name}.nc" for name in names]))
    with pytest.raises(xm.ResponseError):
        ensemble.open([f"{name}.nc" for name in names[1:]], missing="nan")
    with pytest.raises(xm.ResponseError):
        ensemble.open("*.nc")


@pytest.mark.parametrize(
    "files", ["run_{run}.nc", "run_*.nc", [f"run_{n}.nc" for n in (0, 1, 3, 4, 5)]]
)
def test_a_gap_is_a_missing_run(ensemble, files):
    ensemble.write(only=[0, 1, 3, 4, 5])
    with pytest.raises(OSError, match="run 2: .* absent"):
        ensemble.open(files)
    ensemble.check(ensemble.open(files, missing="nan"), lost=[2])


@pytest.mark.parametrize("options", [{}, {"missing": "nan"}, {"missing": "nan", "extra": "ignore"}])
def test_off_by_one_suggests_first_run(ensemble, options):
    ensemble.write(first=1)
    with pytest.raises(ValueError, match="first_run=1"):
        ensemble.open(**options)


def test_a_control_run(ensemble):
    ensemble.write(first=1)
    ensemble.run(3).to_netcdf("run_0.nc")
    with pytest.raises(ValueError, match="first_run=1 and extra='ignore'"):
        ensemble.open()
    ensemble.check(ensemble.open(first_run=1, extra="ignore"))


def test_two_files_for_one_number(ensemble):
    ensemble.write()
    ensemble.run(0).to_netcdf("run_03.nc")
    with pytest.raises(ValueError, match="'run_03.nc', 'run_3.nc' are all run 3"):
        ensemble.open()
    with pytest.raises(ValueError, match="different values of 'tas'"):
        ensemble.open("run_*.nc")


@pytest.mark.parametrize("files", ["out/run_{run}.nc", "out/*.nc", "all.nc", ".", []])
def test_nothing_found(ensemble, files):
    with pytest.raises(xm.FileError, match="[Cc]heck the pa"):
        ensemble.open(files)


def write_split(ensemble):
    for part, times in {"y9": slice(0, 1), "y10": slice(1, 3), "y11": slice(3, 4)}.items():

        def cut(run, number, times=times):
            run = run.isel(time=times).assign(area=run.tas[0].drop_vars("time") * 0 + 1)
            start = times.start * 30  # Each file counts from its own first day.
            units = f"days since 2000-{times.start + 1:02d}-01"
            return run.assign_coords(
                time=(run.time - start).assign_attrs(run.time.attrs, units=units)
            )

        ensemble.write(cut, name=f"m{{}}/tas_{part}.nc")
    ensemble.write(lambda run, n: (2 * run).rename(tas="pr"), name="m{}/pr_y0.nc")


@pytest.mark.parametrize("files", ["m{run}/*.nc", "m*/*.nc", {n: f"m{n}" for n in range(6)}])
def test_runs_split_by_time_and_by_variable(ensemble, files):
    write_split(ensemble)
    responses = ensemble.open(files)
    ensemble.check(responses)
    np.testing.assert_array_equal(responses.pr, 2 * responses.tas)
    assert responses.time.dt.month.values.tolist() == [1, 2, 3, 4]


def test_a_split_run_that_lacks_a_piece_has_crashed(ensemble):
    write_split(ensemble)
    for name in ("m0/tas_y10.nc", "m4/pr_y0.nc", "m5/pr_y0.nc", "m5/tas_y11.nc"):
        Path(name).unlink()
    ensemble.check(ensemble.open("m{run}/*.nc", missing="nan"), lost=[0, 4, 5])
    ensemble.check(ensemble.open("m{run}/*.nc", missing="nan", variables="tas"), lost=[0, 5])


def test_pieces_that_overlap(ensemble):
    ensemble.write(lambda run, n: run.isel(time=[0, 1, 2]), name="a_{}.nc")
    ensemble.write(lambda run, n: run.isel(time=[2, 3]), name="b_{}.nc")
    with pytest.raises(ValueError, match="'a_0.nc' and 'b_0.nc' overlap in 'time'"):
        ensemble.open(["a_{run}.nc", "b_{run}.nc"])


LABELS = [
    None,
    np.arange(6),
    [f"LHC{n:04d}" for n in range(6)],
    np.array([f"r{n}i1" for n in range(6)], "S"),
]


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize(
    ("dim", "name"), [("ens", "all.nc"), ("case", "all.nc"), ("member", "all.zarr")]
)
def test_one_file_with_a_member_dimension(ensemble, labels, dim, name):
    joined = xr.concat(map(ensemble.run, range(6)), dim).transpose("time", dim, ...)
    if labels is not None:
        joined = joined.assign_coords({dim: labels}).isel({dim: [3, 0, 5, 1, 4, 2]})
    xm.save(joined, name)
    with never_compute():
        responses = ensemble.open(name)
    ensemble.check(responses)


def test_a_member_dimension_that_is_ambiguous(ensemble):
    xr.Dataset({"y": (("a", "b"), np.arange(36.0).reshape(6, 6))}).to_netcdf("all.nc")
    with pytest.raises(ValueError, match="'a', 'b' could count.*dim="):
        ensemble.open("all.nc")
    assert ensemble.open("all.nc", dim="b").y[0, 1].values.tolist() == [1, 7, 13, 19, 25, 31]


def test_batches_of_members(ensemble):
    joined = xr.concat(map(ensemble.run, range(6)), "member").assign_coords(member=range(6))
    joined.isel(member=[0, 2]).to_netcdf("b.nc")
    joined.isel(member=[1, 3, 5]).to_netcdf("a.nc")
    ensemble.check(ensemble.open("*.nc", dim="member", missing="nan"), lost=[4])


def test_saved_responses_open_again(ensemble):
    ensemble.write(only=range(5))
    xm.save(ensemble.open(missing="nan"), "all.nc", progress=False)
    ensemble.check(ensemble.open("all.nc"), lost=[5])


def test_a_zarr_store_for_each_run(ensemble):
    for number in range(6):
        xm.save(ensemble.run(number), f"run_{number}.zarr")
    ensemble.check(ensemble.open("run_{run}.zarr"))


def test_one_table_of_all_runs(ensemble):
    Path("y.csv").write_text("run,flux\n" + "".join(f"{n},{n * n}\n" for n in (5, 0, 1, 2, 3)))
    responses = ensemble.open("y.csv", missing="nan")
    assert list(responses.data_vars) == ["flux"]
    np.testing.assert_array_equal(responses.flux, [[0, 1, 4], [9, np.nan, 25]])


def test_a_table_for_each_run(ensemble):
    for n in range(6):
        rows = [f"{year} {n + year}\n" for year in range(2000, 2002 if n == 0 else 2003)]
        Path(f"run_{n}.txt").write_text("year flux\n" + "".join(rows))
    responses = ensemble.open("run_{run}.txt", missing="nan")
    np.testing.assert_array_equal(
        responses.flux.sel(year=2001).values.ravel(), [np.nan, *range(2002, 2007)]
    )


def test_a_file_for_each_date(ensemble):
    for step in range(4):
        ensemble.write(
            lambda run, n, step=step: run.isel(time=step), name=f"m{{}}/{'dcba'[step]}.nc"
        )
    ensemble.check(ensemble.open("m{run}/*.nc"))


def test_dates_beside_their_dimension(ensemble):
    for name, steps in {"b": [0, 1], "a": [2, 3]}.items():

        def like_wrf(run, number, steps=steps):
            return (
                run.isel(time=steps).assign_coords(XTIME=run.time[steps].variable).drop_vars("time")
            )

        ensemble.write(like_wrf, name=f"m{{}}/{name}.nc")
    ensemble.check(ensemble.open("m{run}/*.nc"))
