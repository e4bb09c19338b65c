import fcntl
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading

import dask
import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import random_responses, small_design

DESIGN = small_design()
Y = random_responses(DESIGN, {"x": 50}).to_dataset(name="tas")


def lazy_result(watch=lambda block: block):
    data = Y.tas.chunk(x=7).data.map_blocks(watch, meta=np.empty((0, 0, 0)))
    return xm.analyze(DESIGN, Y.copy(data={"tas": data}), bootstrap=10, rng=0)


@pytest.mark.parametrize("name", ["morris.nc", "morris.zarr"])
def test_one_pass_with_a_progress_bar(name, capsys):
    reads = []
    xm.save(lazy_result(lambda block: reads.append(1) or block), name)
    assert len(reads) == 8
    assert "100%" in capsys.readouterr().err
    with xr.open_dataset(name) as saved:
        xr.testing.assert_equal(saved, xm.analyze(DESIGN, Y, bootstrap=10, rng=0))
    assert os.listdir() == [name]


@pytest.mark.parametrize("scheduler", ["synchronous", "processes"])
def test_other_local_schedulers(scheduler):
    with dask.config.set(scheduler=scheduler):
        xm.save(lazy_result().isel(x=slice(3, None)), "morris.nc", progress=False)
    xr.testing.assert_equal(xr.load_dataset("morris.nc"), lazy_result().isel(x=slice(3, None)))


@pytest.mark.parametrize("name", ["morris.nc", "morris.zarr", "morris.csv"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interruption_leaves_the_earlier_file(name, error):
    def fail(block):
        if block.shape[-1] == 1:
            raise error
        return block

    xm.save(xm.analyze(DESIGN, Y), name)
    before = os.stat(name)
    with pytest.raises(error):
        xm.save(lazy_result(fail), name, progress=False)
    assert os.listdir() == [name]
    assert (os.stat(name).st_ino, os.stat(name).st_size) == (before.st_ino, before.st_size)


@pytest.mark.parametrize("chunk", ["", ".chunk(x=1000)"])
def test_a_full_disk(chunk):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    xm.save(DESIGN, "out.nc")
    script = (
        "import numpy, xarray, xmorris\n"
        f"try: xmorris.save(xarray.DataArray(numpy.ones(900_000), dims='x'){chunk}, 'out.nc')\n"
        "except OSError as error: print(error)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], preexec_fn=small_disk, capture_output=True, text=True
    )
    assert "Writing 'out.nc' failed" in done.stdout and done.returncode == 0
    assert os.listdir() == ["out.nc"]
    xr.testing.assert_identical(xr.load_dataset("out.nc"), DESIGN)


@pytest.mark.parametrize("name", ["morris.nc", "morris.zarr"])
def test_saving_over_the_file_that_is_being_read(name):
    xm.save(lazy_result(), name, progress=False)
    with xr.open_dataset(name, chunks={}) as saved:
        xm.save(saved.isel(x=slice(10)), name, progress=False)
        xr.testing.assert_equal(xr.load_dataset(name), lazy_result().isel(x=slice(10)))


@pytest.mark.parametrize("lazy", [False, True])
def test_compression(lazy):
    result = xm.analyze(DESIGN, Y.isel(x=np.zeros(20_000, int)))
    xm.save(result.chunk() if lazy else result, "small.nc", compress=True, progress=False)
    assert os.path.getsize("small.nc") < result.nbytes / 10
    xr.testing.assert_equal(xr.load_dataset("small.nc"), result)


@pytest.mark.parametrize("name", ["morris.nc", "morris.zarr"])
@pytest.mark.parametrize("rng", [5, 2**127 + 3, None, "generator"])
def test_the_analysis_can_be_repeated_from_the_file(name, rng):
    names = ["α_" + "very_long_name_" * 20, "雲量", "$R_{ref}$"]
    design = xm.trajectory_design(dict.fromkeys(names, (0, 1)), 4, rng=2**100)
    rng = np.random.default_rng(1) if rng == "generator" else rng
    xm.save(
        xm.analyze(design, Y, scale="range", ddof=0, bootstrap=20, quantiles=[0.1, 0.9], rng=rng),
        name,
    )
    saved = xr.load_dataset(name)
    assert saved.parameter.values.tolist() == names
    assert saved.attrs["xmorris_version"] == xm.__version__ and saved.attrs["xmorris_format"] == 1
    options = {
        key: saved.attrs[key] for key in ("scale", "ddof", "bootstrap", "quantiles", "method")
    }
    again = xm.analyze(xm.design_of(saved), Y, rng=saved.attrs["seed"], **options)
    xr.testing.assert_equal(again, saved)
    assert int(xm.design_of(saved).attrs["seed"]) == 2**100


def test_a_large_design_fits_in_the_record():
    design = small_design(100, 100)
    xm.save(xm.analyze(design, random_responses(design)), "morris.nc")
    xr.testing.assert_equal(xm.design_of(xr.load_dataset("morris.nc")), design)


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs ncdump")
def test_ncdump_reads_it():
    xm.save(lazy_result(), "morris.nc", progress=False)
    dump = subprocess.run(["ncdump", "morris.nc"], capture_output=True, text=True, check=True)
    assert "double tas_mu_star_ci(quantile, parameter, x)" in dump.stdout


def test_attributes_that_netcdf_lacks():
    xm.save(Y.assign_attrs(spun_up=True, note=None, options={"a": 1}), "y.nc")
    assert xr.load_dataset("y.nc").attrs == {"spun_up": 1, "note": "null", "options": '{"a": 1}'}


def test_places_that_cannot_be_written():
    os.makedirs("work.zarr/notes")
    for path, message in {
        "no/morris.nc": "does not exist",
        ".": "other than a file",
        "work.zarr": "other files",
    }.items():
        with pytest.raises(xm.FileError, match=message):
            xm.save(DESIGN, path)
    with pytest.raises(xm.InputError, match="then a path"):
        xm.save("morris.nc", DESIGN)
    assert os.listdir("work.zarr") == ["notes"]


def test_names_and_types_that_no_file_can_hold():
    zones = Y.assign_coords(x=np.arange(50)).groupby_bins("x", [-1, 24, 49]).mean()
    xm.save(xm.analyze(DESIGN, zones), "morris.nc")
    assert xr.load_dataset("morris.nc").x_bins.values.tolist() == ["(-1, 24]", "(24, 49]"]
    for name in ("y.xlsx", "y.html", "y.nc.gz", "y.TIF"):
        with pytest.raises(xm.InputError, match="Use .nc"):
            xm.save(Y, name)


def test_a_lock_that_a_starting_process_holds_for_a_moment(monkeypatch):
    write = xr.Dataset.to_netcdf

    def write_and_lock(dataset, path, **keywords):
        write(dataset, path, **keywords)
        descriptor = os.open(path, os.O_RDONLY)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        threading.Timer(0.2, os.close, [descriptor]).start()

    monkeypatch.setattr(xr.Dataset, "to_netcdf", write_and_lock)
    xm.save(xr.Dataset({"y": ("x", [1.0, 2.0])}), "y.nc")
    assert xr.load_dataset("y.nc").y.values.tolist() == [1, 2]
