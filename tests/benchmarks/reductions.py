"""Each reduction of ensemble C beside its time mean, from opening the files to the last value."""

import dask
import numpy as np
import xarray as xr

import xmorris as xm
from tests.benchmarks.ensembles import C
from tests.benchmarks.measure import Row, gigabytes, in_new_process, slower
from tests.benchmarks.model_output import process


def as_column(runs):
    """Take the months for levels."""
    dz = ("depth", np.diff(C.edges), {"standard_name": "cell_thickness"})
    return runs.drop_vars(["time", "time_bnds"]).rename(time="depth").assign_coords(dz=dz)


def observed(runs):
    return xr.Dataset({name: runs[name][0, 0].reset_coords(drop=True).load() for name in runs})


WAYS = {
    "mean": xm.reduce_time,
    "std": lambda runs: xm.reduce_time(runs, "std"),
    "trend": lambda runs: xm.reduce_time(runs, "trend"),
    "water years": lambda runs: xm.reduce_time(
        xm.select_period(runs, "2001-10:2010-09"), by="year", year_start=10
    ),
    "own seasons": lambda runs: xm.reduce_time(runs, by="season", seasons=["JJAS", "NDJF"]),
    "years and seasons": lambda runs: xm.reduce_time(runs, by=("year", "season")),
    "levels": lambda runs: xm.reduce_level(as_column(runs)),
    "zonal mean": lambda runs: xm.reduce_area(runs, "zonal"),
    "amounts, summed": lambda runs: xm.reduce_time(xm.deaccumulate(runs, list(runs)), "sum"),
    "difference of two means": lambda runs: xm.difference(*map(xm.reduce_time, [runs, runs])),
    "pbias": lambda runs: xm.skill(runs, observed(runs), "pbias"),
    "log_nse": lambda runs: xm.skill(runs, observed(runs), "log_nse"),
}


def reduce(folder, way):
    reduced = WAYS[way](xm.open_ensemble(folder / "run_{run}/*.nc", C.design))
    dask.compute(reduced.run_status.data, [output.data.max() for output in reduced.values()])


def reductions(parent):
    folder = C.write(parent)
    mean = in_new_process(reduce, folder, "mean", repeats=3)[0]
    for way in list(WAYS)[1:]:
        seconds = in_new_process(reduce, folder, way, repeats=3)[0]
        peer = (2 * mean, "two time means") if "two" in way else (mean, "the time mean")
        yield slower(f"C, {way}", seconds, *peer, 1.5)
    words = ("reduce", "design.nc", "run_{run}/*.nc", "--time", "p95", "--memory", "500MB")
    _, peak = process(folder, "-m", "xmorris", *words, "-o", "reduced.nc")
    case = "Peak memory of `--time p95` on C"
    yield Row(case, gigabytes(peak), "`--memory 500MB`", "", "within it", peak <= 5e8)
