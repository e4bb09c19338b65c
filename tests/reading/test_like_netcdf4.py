"""However a file is stored, its values are those that netCDF4 reads."""

import warnings

import dask
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import small_design

DESIGN = small_design(1, 2)
RUNS = range(4)
CLASSIC_TYPES = ["i2", "i4", "f4", "f8"]
TYPES = {
    "NETCDF3_CLASSIC": CLASSIC_TYPES,
    "NETCDF3_64BIT_OFFSET": CLASSIC_TYPES,
    "NETCDF3_64BIT_DATA": [*CLASSIC_TYPES, "u2", "u4", "i8"],
    "NETCDF4_CLASSIC": CLASSIC_TYPES,
    "NETCDF4": [*CLASSIC_TYPES, "u2", "u4", "i8", "u8"],
}


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_variable(rng, form, sizes):
    """Choose the keywords and the attributes of a variable."""
    dims = [dim for dim in sizes if rng.random() < 0.8]
    kind = pick(rng, *TYPES[form])
    keywords = {"datatype": kind, "fill_value": pick(rng, None, 77)}
    if form == "NETCDF4" and rng.random() < 0.3:
        dims = list(map(str, rng.permutation(dims)))
    if form.startswith("NETCDF4") and dims and rng.random() < 0.7:
        keywords["chunksizes"] = [int(rng.integers(1, sizes[dim] + 1)) for dim in dims]
        keywords |= {key: rng.random() < 0.5 for key in ("zlib", "shuffle")}
        keywords["fletcher32"] = rng.random() < 0.15
    if form.startswith("NETCDF4") and rng.random() < 0.3:
        keywords |= {"datatype": f">{kind}", "endian": "big"}
    number = pick(rng, np.float32, np.float64)
    possible = {
        "scale_factor": number(pick(rng, 0.25, -2)),
        "add_offset": number(1000),
        "missing_value": np.array(55, kind),
    }
    attrs = {key: value for key, value in possible.items() if rng.random() < 0.3}
    return keywords | {"dimensions": dims}, attrs


def write_random_runs(rng):
    form = pick(rng, *TYPES, "NETCDF4")
    sizes = {"time": pick(rng, 1, 3, 6), "j": pick(rng, 2, 7), "i": pick(rng, 1, 5, 700)}
    unlimited = pick(rng, [], ["time"], ["time", "i"] if form == "NETCDF4" else ["time"])
    variables = {f"v{n}": random_variable(rng, form, sizes) for n in range(rng.integers(1, 5))}
    for run in RUNS:
        if rng.random() < 0.15:  # This run stores its numbers in another way.
            dims = variables["v0"][0]["dimensions"]
            variables["v0"] = {"datatype": "f8", "dimensions": dims}, {"add_offset": 3.0}
        with netCDF4.Dataset(f"run_{run}.nc", "w", format=form) as file:
            file.history = "x" * pick(rng, 4, 4, 41)
            for dim, size in sizes.items():
                file.createDimension(dim, None if dim in unlimited else size)
                file.createVariable(dim, "f8", dim)[:] = np.arange(size)
            for name, (keywords, attrs) in variables.items():
                stored = file.createVariable(name, **keywords)
                stored.setncatts(attrs)
                stored.set_auto_maskandscale(False)
                values = rng.integers(0, 100, [sizes[dim] for dim in stored.dimensions])
                if stored.dimensions[:1] == ("j",) and rng.random() < 0.5 and not unlimited[1:]:
                    stored[:1] = values[:1]  # The rest is never written.
                else:
                    stored[...] = values
    return list(variables)


def read_with_netcdf4(name, template="run_{run}.nc"):
    runs = []
    for run in RUNS:
        with netCDF4.Dataset(template.format(run=run)) as file:
            runs.append(np.ma.filled(np.ma.array(file[name][...], float), np.nan))
    return np.reshape(runs, (2, 2, *runs[0].shape))


@pytest.mark.parametrize("seed", range(120))
def test_random_files(seed):
    rng = np.random.default_rng(seed)
    names = write_random_runs(rng)
    responses = xm.open_ensemble("run_{run}.nc", DESIGN, memory=pick(rng, None, "10MB"))
    with warnings.catch_warnings(action="ignore", category=xm.MorrisWarning):
        together = xm.elementary_effects(DESIGN, responses, scale="difference").compute()
    sign = np.sign(DESIGN.value.diff("step").values.ravel())
    for name in names:
        expected = read_with_netcdf4(name)
        assert_allclose(responses[name], expected, 1e-6)
        box = (..., *(slice(rng.integers(size), size) for size in expected.shape[2:]))
        assert_allclose(responses[name][box], expected[box], 1e-6)
        change = ((expected[:, 1] - expected[:, 0]).T * sign).T
        assert_allclose(together[name].isel(parameter=0), change, 1e-6)


def in_user_block(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["y"] = values


def in_newer_index(path, values):
    with h5py.File(path, "w", libver="latest") as file:
        file.create_dataset("y", data=values, chunks=(32, 32), maxshape=(64, None))


def behind_a_link(path, values):
    with h5py.File(f"{path}.data", "w") as file:
        file["y"] = values
    with h5py.File(path, "w") as file:
        file["other"], file["y"] = np.zeros(9000), h5py.ExternalLink(f"{path}.data", "y")


@pytest.mark.parametrize("write", [in_user_block, in_newer_index, behind_a_link])
def test_layouts_that_only_hdf5_knows(write, tmp_path):
    values = np.arange(4.0 * 64 * 96).reshape(4, 64, 96)
    (tmp_path / "runs").mkdir()
    for run in RUNS:
        write(tmp_path / f"runs/run_{run}.h5", values[run])
    found = xm.open_ensemble("runs/run_{run}.h5", DESIGN).y.values
    assert_array_equal(found.reshape(values.shape), values)


def test_groups():
    for run in RUNS:
        parts = {"/atm": {"q": run, "t": 10 + run}, "/land": {"q": 20 + run}}
        tree = {path: xr.Dataset(numbers).astype(float) for path, numbers in parts.items()}
        xr.DataTree.from_dict(tree).to_netcdf(f"run_{run}.nc", engine="netcdf4")
    responses = xm.open_ensemble("run_{run}.nc", DESIGN)
    last = {name: responses[name].values[-1, -1] for name in responses}
    assert last == {"atm_q": 3, "t": 13, "land_q": 23}


def test_a_run_that_died_within_a_step_is_not_shifted():
    values = np.arange(12.0).reshape(3, 4)
    for run in RUNS:
        with netCDF4.Dataset(f"run_{run}.nc", "w") as file:
            file.createDimension("station", 3), file.createDimension("time")
            file.createVariable("time", "f8", "time")[:] = np.arange(4)
            steps = 3 if run == 1 else 4
            file.createVariable("y", "f8", ("station", "time"))[:, :steps] = values[:, :steps]
    values[:, 3] = np.nan
    assert_array_equal(xm.open_ensemble("run_{run}.nc", DESIGN).y[0, 1], values)


def test_unsigned_numbers_and_lists():
    for run in RUNS:
        with netCDF4.Dataset(f"run_{run}.nc", "w") as file:
            file.createDimension("x", 2)
            stored = file.createVariable("y", "i2", "x")
            stored._Unsigned, stored[0] = "true", 40_000 + run - 2**16
            lists = file.createVariable("lists", file.createVLType("i4", "list"), "x")
            lists[0], lists[1] = np.int32([1, 2]), np.int32([3])
    responses = xm.open_ensemble("run_{run}.nc", DESIGN, preprocess=lambda run: run[["y"]])
    assert_array_equal(responses.y[-1, -1], [40_003, np.nan])


def test_a_run_that_is_open_in_xarray():
    for run in RUNS:
        dataset = xr.Dataset({"y": ("site", [run, 2.0]), "case": "control"}, {"site": ["a", "b"]})
        dataset.to_netcdf(f"run_{run}.nc", engine="netcdf4")
    with xr.open_dataset("run_0.nc", engine="netcdf4") as held:
        for _ in range(4):
            assert_array_equal(xm.open_ensemble("run_{run}.nc", DESIGN).y[..., 0], DESIGN.run)
        assert held.case.item() == "control"


def test_threads_that_use_both_h5py_and_netcdf4():
    """From conda-forge the two share one HDF5. A checksum sends a variable to netCDF4."""
    storage = {f"v{i}": {"zlib": True, "fletcher32": bool(i % 2)} for i in range(8)}
    for attempt in range(10):
        for run in RUNS:
            field = ("j", "i"), np.full((4, 600), 10.0 * attempt + run)
            dataset = xr.Dataset(dict.fromkeys(storage, field))
            dataset.to_netcdf(f"{attempt}_{run}.nc", engine="netcdf4", encoding=storage)
        with dask.config.set(num_workers=4):
            found = xm.open_ensemble(f"{attempt}_{{run}}.nc", DESIGN).compute()
        assert (found == 10 * attempt + found.run).to_dataarray().all()
