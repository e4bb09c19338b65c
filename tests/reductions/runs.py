"""Small ensembles as models write them."""

import numpy as np
import xarray as xr

import xmorris as xm
from tests.helpers import small_design

DESIGN = small_design(2, 2)
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
LAT_EDGES, LON_EDGES = np.array([-90.0, -20, 10, 50, 90]), np.array([0.0, 100, 200, 360])
AREAS = np.outer(np.diff(np.sin(np.radians(LAT_EDGES))), np.radians(np.diff(LON_EDGES))) * 6371e3**2


def pairs(edges):
    return np.stack([edges[:-1], edges[1:]], axis=1)


def monthly(months=24, start="2001-01-01", calendar="noleap", bounds=True):
    """Monthly means on a grid, each dated at the end of its month if it has bounds."""
    edges = xr.date_range(start, periods=months + 1, freq="MS", calendar=calendar).values
    values = np.random.default_rng(0).normal(280, 5, (2, 3, months, 4, 3)).astype("f4")
    coords = {"time": ("time", edges[1:], {"bounds": "time_bnds"}) if bounds else edges[:-1]}
    coords |= {"time_bnds": (("time", "nv"), pairs(edges))} if bounds else {}
    for name, axis, units in (("lat", LAT_EDGES, "north"), ("lon", LON_EDGES, "east")):
        attrs = {"units": f"degrees_{units}", "bounds": f"{name}_bnds"}
        coords |= {
            name: (name, pairs(axis).mean(1), attrs),
            attrs["bounds"]: ((name, "nv"), pairs(axis)),
        }
    dims = ("trajectory", "step", "time", "lat", "lon")
    data = {
        "tas": (dims, values, {"units": "K", "long_name": "temperature"}),
        "ecs": (dims[:2], np.arange(6.0).reshape(2, 3)),
    }
    responses = xm.unstack_runs(xr.Dataset(data, coords), DESIGN)
    responses["time"].encoding = {
        "units": "days since 2001-01-01",
        "calendar": calendar,
        "dtype": float,
    }
    return responses


def daily(days=60, start="2004-02-01", **dims):
    """Daily discharge, at some sites if they are given."""
    coords = {"time": xr.date_range(start, periods=days), **dims}
    shape = (2, 3, *map(len, coords.values()))
    values = np.random.default_rng(1).gamma(2, 5, shape)
    data = {"discharge": (("trajectory", "step", *coords), values, {"units": "m3 s-1"})}
    return xm.unstack_runs(xr.Dataset(data, coords), DESIGN)


def write_runs(responses):
    """Write a file for each run, and the design."""
    xm.save(DESIGN, "design.nc")
    for trajectory, step in np.ndindex(2, 3):
        run = responses.isel(trajectory=trajectory, step=step)
        path = f"run_{int(run.run)}.nc"
        xm.save(run.drop_vars(["trajectory", "step", "run"]), path)
    return "run_{run}.nc"
