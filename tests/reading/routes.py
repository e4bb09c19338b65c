"""Six small runs, and the ways in which they can become responses."""

import xarray as xr

import xmorris as xm
from tests.helpers import small_design

DESIGN = small_design(2, 2)
Y = xm.to_frame(DESIGN).eval("2 * x1 + 5 * x2").to_numpy()


def write(make, name="r{}.nc", **options):
    for run, y in enumerate(Y):
        make(run, y).to_netcdf(name.format(run), engine="netcdf4", **options)


def opened(files="r{run}*.nc", **options):
    return xm.open_ensemble(files, DESIGN, **options)


def by_run(array):
    return array.transpose("trajectory", "step", ...).values.reshape(len(Y), -1)


def by_route(route, make):
    """Get the responses of the same runs in each of the ways that there are."""
    if route in ("evaluate", "store"):
        runs = {tuple(row): run for run, row in xm.to_frame(DESIGN).iterrows()}

        def model(p):
            return make(run := runs[p["x1"], p["x2"]], Y[run])

        return xm.evaluate(model, DESIGN, store="runs" if route == "store" else None)
    if route == "memory":
        runs = [make(run, y) for run, y in enumerate(Y)]
        return xm.unstack_runs(xr.concat(runs, "run", data_vars="all"), DESIGN)
    if route == "zarr":
        for run, y in enumerate(Y):
            make(run, y).to_zarr(f"r{run}.zarr", zarr_format=2, consolidated=False)
        return opened("r{run}.zarr")
    write(make)
    return opened(preprocess=(lambda run: run) if route == "preprocess" else None)


ROUTES = ["files", "preprocess", "zarr", "memory", "evaluate", "store"]
