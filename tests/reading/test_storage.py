import gc
import os
import pickle
from pathlib import Path

import dask
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from zlib_ng import zlib_ng

import xmorris as xm
from xmorris.reading.stored import hdf5, stack
from xmorris.reading.stored.hdf5 import PIECE_BYTES

LAYOUTS = {
    "contiguous": {},
    "records": {"unlimited_dims": ["time"]},
    "chunks": {"encoding": {"tas": {"chunksizes": (5, 50, 33)}}},
    "one compressed chunk": {"encoding": {"tas": {"zlib": True, "chunksizes": (12, 96, 144)}}},
    "compressed steps": {"encoding": {"tas": {"zlib": True, "chunksizes": (1, 96, 144)}}},
    "unshuffled": {
        "encoding": {"tas": {"zlib": True, "shuffle": False, "chunksizes": (7, 80, 100)}}
    },
    "checksums": {
        "encoding": {"tas": {"zlib": True, "fletcher32": True, "chunksizes": (12, 96, 144)}}
    },
    "tiny chunks": {"encoding": {"tas": {"chunksizes": (2, 8, 16)}}},
    "double": {"encoding": {"tas": {"zlib": True, "dtype": "f8"}}},
    "classic": {"format": "NETCDF3_CLASSIC"},
    "classic records": {"format": "NETCDF3_64BIT", "unlimited_dims": ["time"]},
}


@pytest.mark.parametrize("memory", [None, "100MB"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(large, layout, memory):
    def change(run, number):
        return (
            run.transpose("time", "lon", "lat")
            if number == 3 and "encoding" not in LAYOUTS[layout]
            else run
        )

    large.write(change, **LAYOUTS[layout])
    responses = large.open(memory=memory)
    large.check(pickle.loads(pickle.dumps(responses)))
    np.testing.assert_array_equal(
        responses.tas[1, 2, 7, 90:3:-4, 5], large.values[5, 7, 90:3:-4, 5]
    )
    if memory:
        assert np.prod(responses.tas.data.chunksize) * responses.tas.dtype.itemsize <= 1e6


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("names", [["a"], ["a", "b"]])
def test_records_of_odd_length_and_big_endian_numbers(ensemble, form, names):
    values = np.arange(6 * 40 * 3, dtype="i2").reshape(6, 40, 3)
    for number in range(6):
        with netCDF4.Dataset(f"run_{number}.nc", "w", format=form) as file:
            file.createDimension("time"), file.createDimension("x", 3)
            for name in names:
                big = (
                    {"datatype": ">i2", "endian": "big"}
                    if form == "NETCDF4"
                    else {"datatype": "i2"}
                )
                file.createVariable(name, dimensions=("time", "x"), **big)[:] = values[number]
            file.createVariable("scalar", "f8")[...] = number
    responses = ensemble.open()
    np.testing.assert_array_equal(responses[names[-1]], values.reshape(2, 3, 40, 3))
    np.testing.assert_array_equal(responses.scalar.values.ravel(), range(6))


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_packing_that_differs_in_each_file(ensemble, form):
    ensemble.values[:, 0, 0, 0] = np.nan

    def pack(run, number):
        packing = {"scale_factor": 0.001 * (number + 1), "add_offset": 278.0 + number}
        run.tas.encoding = {"dtype": "i2", "_FillValue": -32768 + number, **packing}
        return run

    ensemble.write(pack, format=form)
    responses = ensemble.open()
    ensemble.check(responses, atol=0.0031)
    assert responses.tas.attrs == {"units": "K", "long_name": "temperature"}


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (1e20, {"_FillValue": np.float32(1e20)}),
        (1e20, {"missing_value": 1e20}),
        (-999, {"missing_value": "-999"}),
        (-888, {"_FillValue": np.float32(1e20), "missing_value": [-999, -888]}),
        (netCDF4.default_fillvals["f4"], {}),
    ],
)
def test_fill_values(ensemble, stored, attrs):
    for number in range(6):
        with netCDF4.Dataset(f"run_{number}.nc", "w") as file:
            file.createDimension("x", 2)
            variable = file.createVariable("y", "f4", "x", fill_value=attrs.get("_FillValue"))
            variable[:] = [number, stored]
            variable.setncatts({k: v for k, v in attrs.items() if k != "_FillValue"})
    np.testing.assert_array_equal(
        ensemble.open().y.values.reshape(6, 2), [[n, np.nan] for n in range(6)]
    )


def test_steps_that_were_never_written_are_missing(ensemble):
    for number in range(6):
        with netCDF4.Dataset(f"run_{number}.nc", "w") as file:
            file.createDimension("time"), file.createDimension("x", 600)
            file.createVariable("time", "f8", "time")[:] = [0, 1, 2]
            file.createVariable("y", "f4", ("time", "x"))[: 2 if number == 1 else 3] = np.ones(
                (2 if number == 1 else 3, 600)
            )
    assert np.argwhere(ensemble.open().y.isnull().any("x").values).tolist() == [[0, 1, 2]]


def test_damage_inside_the_data_names_the_file_when_computed(large):
    large.write(**LAYOUTS["one compressed chunk"])
    with h5py.File("run_4.nc") as file:
        offset = file["tas"].id.get_chunk_info(0).byte_offset
    with open("run_4.nc", "r+b") as file:
        file.seek(offset + 200_000)
        file.write(b"damage")
    result = xm.analyze(large.design, large.open())
    with pytest.raises(xm.FileError, match="run_4.nc"):
        result.compute()


def test_a_file_that_changed_or_went_after_opening(ensemble):
    ensemble.write()
    responses = ensemble.open()
    ensemble.write(only=[2], format="NETCDF3_CLASSIC")
    with pytest.raises(xm.FileError, match="run_2.nc' has changed"):
        responses.compute()
    os.remove("run_2.nc")
    with pytest.raises(xm.FileError, match="run_2.nc"):
        responses.compute()


def test_responses_outlive_a_change_of_folder(ensemble, monkeypatch, tmp_path_factory):
    ensemble.write()
    responses = ensemble.open()
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    ensemble.check(responses)


def test_a_chunk_that_many_blocks_need_is_inflated_once_and_cleaned_up(large, monkeypatch):
    large.write(**LAYOUTS["one compressed chunk"])
    Path("scratch").mkdir()
    streams, original = [], zlib_ng.decompressobj
    monkeypatch.setattr(zlib_ng, "decompressobj", lambda: streams.append(1) or original())
    responses = large.open(memory="100MB", scratch="scratch")
    xm.analyze(large.design, responses, bootstrap=3).compute()
    assert responses.tas.data.npartitions > 2 and len(streams) == 6
    assert os.listdir("scratch")
    del responses
    gc.collect()
    assert not os.listdir("scratch")


@pytest.mark.parametrize("shuffle", [True, False])
def test_a_chunk_that_is_inflated_in_several_pieces(large, shuffle):
    large.values = np.tile(large.values, (1, 2, 3, 2))
    assert large.values[0].nbytes > 1.5 * PIECE_BYTES
    storage = {"zlib": True, "complevel": 1, "shuffle": shuffle}
    large.write(encoding={"tas": {**storage, "chunksizes": large.values.shape[1:]}})
    large.check(large.open(memory="100MB"))


def test_a_selection_reads_little_else(large, monkeypatch):
    large.values = np.tile(large.values, (1, 2, 3, 2))
    large.write()
    read, original = [], os.preadv
    monkeypatch.setattr(os, "preadv", lambda *a: read.append(original(*a)) or read[-1])
    responses = large.open()
    for lazy in (responses.isel(time=5), xm.analyze(large.design, responses.isel(time=5))):
        read.clear()
        lazy.compute()
        assert sum(read) == large.values.nbytes / 24
    read.clear()
    xm.analyze(large.design, responses.sel(lat=slice(10, 60))).compute()
    assert sum(read) <= large.values.nbytes / 2
    read.clear()
    xm.analyze(large.design, responses).isel(time=5).compute()  # One block of the result.
    assert sum(read) == large.values.nbytes / 24


@pytest.mark.parametrize("layout", ["checksums", "one compressed chunk", "tiny chunks"])
def test_many_threads(large, layout):
    large.write(**LAYOUTS[layout])
    expected = xm.analyze(large.design, large.values)

    def study(number):
        xm.save(
            xm.analyze(large.design, large.open(memory="100MB")), f"{number}.nc", progress=False
        )

    with dask.config.set(num_workers=16):
        dask.compute([dask.delayed(study)(number) for number in range(8)])
    for number in range(8):
        np.testing.assert_array_equal(xr.load_dataset(f"{number}.nc").tas_sigma, expected.sigma)


def test_preprocess(large):
    large.write(lambda run, n: run if n else run.rename(tas="crashed"))

    def convert(run):
        assert Path(run.encoding["source"]).name.startswith("run_")
        return (run.tas.sel(time="2000") - 1).rename("less").to_dataset().assign(tas=run.tas)

    responses = large.open(preprocess=convert, missing="nan", memory="100MB")
    large.check(responses, lost=[0])
    np.testing.assert_array_equal(responses.less, responses.tas - 1)
    with pytest.raises(OSError, match="ZeroDivisionError"):
        large.open(preprocess=lambda run: 1 / 0, missing="nan")


@pytest.mark.parametrize("by", [None, "season", "month"])
def test_a_reduction_inflates_each_chunk_once(large, by, monkeypatch):
    large.write(encoding={"tas": {"zlib": True, "chunksizes": (1, 96, 144)}})
    calls, inflate = [], hdf5._inflated
    monkeypatch.setattr(hdf5, "_inflated", lambda *a: calls.append(1) or inflate(*a))
    Path("scratch").mkdir()
    reduced = xm.reduce_time(large.open(memory="10MB", scratch="scratch"), "max", by=by).compute()
    overall = reduced.tas.max(by) if by else reduced.tas
    np.testing.assert_array_equal(overall.values.reshape(6, 96, 144), large.values.max(axis=1))
    assert len(calls) == 6 * 12 and not os.listdir("scratch")


def test_reads_from_a_disk_are_announced_first(large, monkeypatch):
    large.write()
    announced = []
    monkeypatch.setattr(stack, "disk_was_read", lambda: True)
    monkeypatch.setattr(os, "posix_fadvise", lambda *a: announced.append(a[2]))
    large.check(large.open())
    assert sum(announced) == large.values.nbytes
