import dask.array
import numpy as np
import pytest
import xarray as xr

import xmorris as xm

LAT = np.arange(-85.0, 90, 10)


@pytest.fixture(scope="session")
def design():
    return xm.trajectory_design(dict.fromkeys(["tropics", "poles", "idle"], (0, 1)), 8, rng=0)


@pytest.fixture(scope="session")
def zones(design):
    """Effects of 1 within 40° of the equator (64% of the area, 44% of the rows), and beyond."""
    lat = xr.DataArray(LAT, coords={"lat": LAT})
    x = {name: design.value.sel(parameter=name, drop=True) for name in ("tropics", "poles")}
    y = x["tropics"] * (abs(lat) < 40) - x["poles"] * (abs(lat) > 40)
    y = y.expand_dims(lon=[0.0, 120.0, 240.0]).drop_attrs(deep=False).assign_attrs(units="K")
    return xm.elementary_effects(design, y.rename("tas"))


@pytest.fixture(scope="session")
def mixed():
    """Effects on a field with land and a failed run, a series and a number."""
    rng = np.random.default_rng(0)
    size = np.array([1.0, 0.8, 0.05, 0.3])
    field = (rng.normal(size=(7, 4, 3, 5)) * size[:, None, None]).astype("f4")
    field[:, :, 0, :2] = field[2, 1] = np.nan
    core = ("trajectory", "parameter")
    return xr.Dataset(
        {
            "sst": ((*core, "lat", "lon"), field, {"units": "K"}),
            "flow": ((*core, "time"), rng.normal(size=(7, 4, 2)) * size[:, None]),
            "ecs": (core, rng.normal(size=(7, 4)) * size),
        },
        {"parameter": list("abcd"), "lat": [-60.0, 0, 30], "lon": np.arange(5.0), "time": [1, 2]},
    )


@pytest.fixture(scope="session")
def effects_of():
    """Label an array over (trajectory, parameter, *dims) as effects."""

    def make(values, *dims, **coords):
        values = np.asarray(values, float)
        coords["parameter"] = [f"p{i}" for i in range(values.shape[1])]
        return xr.DataArray(values, coords, ("trajectory", "parameter", *dims))

    return make


@pytest.fixture(scope="session")
def result_of(effects_of):
    """Make a result with the given mu* and sigma, over (parameter, *dims)."""

    def make(mu_star, *dims, sigma=0.0, n=10, **coords):
        mu_star = np.asarray(mu_star, float)
        result = xm.summarize(effects_of(np.stack([mu_star] * n), *dims, **coords))
        result["mu_star"].values = mu_star
        result["sigma"].values = sigma + 0 * mu_star
        return result

    return make


@pytest.fixture
def counted():
    """Make a Dataset lazy, and list every read of one of its blocks."""

    def make(dataset, chunks):
        reads, lazy = [], dataset.chunk(chunks)
        for name, array in lazy.data_vars.items():

            def read(block, block_id=None, name=name):
                reads.append((name, block_id))
                return block

            array.variable.data = dask.array.map_blocks(
                read, array.data, meta=array.data._meta, name=f"read-{name}"
            )
        return lazy, reads

    return make
