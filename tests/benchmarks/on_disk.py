"""From a file for each run to a saved result. Each measurement has a process of its own."""

import math
import os
import shutil
import warnings

import netCDF4
import numpy as np
import xarray as xr

import xmorris as xm
from tests.benchmarks.measure import (
    RESAMPLES,
    Row,
    assert_agree,
    faster,
    fields,
    gigabytes,
    in_new_process,
    slower,
    study,
)

SHAPE = (24, 96, 144)
RUNS = range(620)


def write_runs(folder, shape=SHAPE, **storage):
    folder.mkdir()
    for run, field in enumerate(fields(study(), math.prod(shape))):
        with netCDF4.Dataset(folder / f"run_{run}.nc", "w") as file:
            for dim, size in zip(("time", "lat", "lon"), shape, strict=True):
                file.createDimension(dim, size)
                file.createVariable(dim, "f8", dim)[:] = np.arange(size)
            file["time"].setncatts({"units": "days since 2000-01-01", "calendar": "noleap"})
            file.createVariable("tas", "f4", ("time", "lat", "lon"), **storage)[:] = field.reshape(
                shape
            )
    os.sync()
    return folder


def ours(folder, resamples=0, memory=None):
    design = study()
    responses = xm.open_ensemble(folder / "run_{run}.nc", design, memory=memory)
    result = xm.analyze(design, responses, bootstrap=resamples, rng=0)
    xm.save(result, folder.with_suffix(".nc"), progress=False)


def xarray_idiom(folder, months):
    step = np.diff(study().position.values, axis=1)
    order, delta = np.abs(step).argmax(axis=1), step.sum(axis=1).astype(np.float32)

    def statistics(y):
        change = np.diff(y.reshape(*y.shape[:-1], 20, 31))
        effects = change[..., np.arange(20)[:, None], order] / delta
        return effects.mean(axis=-2), np.abs(effects).mean(axis=-2), effects.std(axis=-2, ddof=1)

    files = [folder / f"run_{run}.nc" for run in RUNS]
    trusting = {"data_vars": "all", "coords": "minimal", "compat": "override", "join": "override"}
    runs = xr.open_mfdataset(
        files, combine="nested", concat_dim="run", chunks={"time": months}, **trusting
    )
    made = xr.apply_ufunc(
        statistics,
        runs.tas.chunk(run=-1),
        input_core_dims=[["run"]],
        output_core_dims=[["parameter"]] * 3,
        dask="parallelized",
        output_dtypes=[np.float32] * 3,
        dask_gufunc_kwargs={"output_sizes": {"parameter": 30}},
    )
    with warnings.catch_warnings(action="ignore"):
        xr.Dataset(dict(zip(("mu", "mu_star", "sigma"), made, strict=True))).to_netcdf(
            folder.parent / "peer.nc"
        )


def read_once(folder):
    for run in RUNS:
        with netCDF4.Dataset(folder / f"run_{run}.nc") as file:
            file["tas"][:]


def files(folder):
    plain = write_runs(folder / "plain")
    peer = min(in_new_process(xarray_idiom, plain, months) for months in (6, 12, 24))
    seconds, peak = in_new_process(ours, plain, repeats=3)
    expected = xr.load_dataset(folder / "peer.nc").sigma.transpose("parameter", ...)
    assert_agree(xr.load_dataset(folder / "plain.nc").tas_sigma, expected)
    idiom = "`open_mfdataset` and `apply_ufunc`"
    yield faster("Point statistics from 620 files (0.8 GB), saved", seconds, peer[0], idiom, 4)
    ratio = f"{peer[1] / peak:.2g}× less"
    yield Row(
        "Its peak memory", gigabytes(peak), gigabytes(peer[1]), ratio, "under 1 GB", peak < 1e9
    )
    for run in RUNS:
        with netCDF4.Dataset(plain / f"run_{run}.nc", "a") as file:
            file.history = f"run {run}"
    seconds = in_new_process(ours, plain, repeats=3)[0]
    yield faster("The same, each file with a header of its own", seconds, peer[0], idiom)
    packed = write_runs(folder / "packed", zlib=True, chunksizes=SHAPE)
    seconds, peer = (in_new_process(f, packed, repeats=3)[0] for f in (ours, read_once))
    assert_agree(xr.load_dataset(folder / "packed.nc").tas_sigma, expected)
    yield slower("The same, each file one zlib chunk", seconds, peer, "reading them once", 2)


def disk_alone(folder):
    """Read every byte of the runs, and write and sync as many as the result has."""
    buffer = memoryview(bytearray(1 << 20))
    for run in RUNS:
        with open(folder / f"run_{run}.nc", "rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    with open(folder.with_suffix(".bin"), "wb", buffering=0) as file:
        for left in range(folder.with_suffix(".nc").stat().st_size, 0, -len(buffer)):
            file.write(buffer[:left])
        os.fsync(file)


def scaling(folder):
    small, large = write_runs(folder / "small"), write_runs(folder / "large", (240, *SHAPE[1:]))
    in_new_process(ours, small, 10)  # Compiles.
    for case, resamples in (
        ("Ten times the data (8 GB)", 0),
        ("The same with intervals", RESAMPLES),
    ):
        before, after = (
            in_new_process(ours, f, resamples, repeats=1 if resamples else 2)
            for f in (small, large)
        )
        cells = math.prod(SHAPE)
        yield slower(f"{case}, per cell", after[0] / cells / 10, before[0] / cells, "0.8 GB", 1.3)
        ratio = after[1] / before[1]
        sizes = (gigabytes(after[1]), gigabytes(before[1]))
        yield Row("Its peak memory", *sizes, f"{ratio:.2f}× as much", "at most 1.5×", ratio <= 1.5)
    before, after = (in_new_process(disk_alone, f, repeats=2)[0] for f in (small, large))
    yield slower(
        "Reading and writing alone, per cell", after / cells / 10, before / cells, "0.8 GB"
    )
    shutil.rmtree(large)


def ours_within(folder, memory):
    design = study(2, 4)
    responses = xm.open_ensemble(folder / "run_{run}.nc", design, memory=memory)
    result = xm.analyze(design, responses, bootstrap=20, rng=0)
    xm.save(result, folder.with_suffix(".nc"), progress=False)


def budget(folder):
    """Twelve runs whose one compressed chunk is a third of the budget."""
    (folder := folder / "wide").mkdir()
    field = np.arange(50_000_000, dtype=np.float32).reshape(10, 2000, 2500) % 1000
    for run in range(12):
        encoding = {"tas": {"zlib": True, "complevel": 1, "chunksizes": field.shape}}
        data = xr.Dataset({"tas": (("lev", "lat", "lon"), field * run)})
        data.to_netcdf(folder / f"run_{run}.nc", encoding=encoding)
    peak = in_new_process(ours_within, folder, "600MB")[1]
    case = "Peak memory, each run one zlib chunk of 0.2 GB"
    yield Row(
        case,
        gigabytes(peak),
        "the budget, 0.60 GB",
        f"{peak / 6e8:.2f}× of it",
        "within it",
        peak <= 6e8,
    )
