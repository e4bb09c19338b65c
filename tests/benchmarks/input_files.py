"""Writing the parameter files of an ensemble."""

import shutil
import time

import netCDF4
import numpy as np

import xmorris as xm
from tests.benchmarks.measure import slower

MEMBERS = 2000


def land_model_file(path):
    """Write a file like CLM's: 366 variables in the classic format, 150 over 79 plant types."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("pft", 79)
        for i in range(366):
            variable = file.createVariable(f"v{i}", "f8", ("pft",) * (i < 150))
            variable.setncatts({"long_name": f"Parameter number {i} of the model", "units": "1"})
        for variable in file.variables.values():
            variable[...] = 1


def preparing(folder):
    land_model_file(original := folder / "params.nc")
    parameters = [
        *(xm.Parameter(f"v{i}", 0.8, 1.2, apply="multiply") for i in range(12)),
        *(xm.Parameter(f"v{i}", np.zeros(79), np.arange(79)) for i in range(12, 16)),
        *(xm.Parameter(f"v{i}", 0, 2) for i in range(145, 168)),
    ]
    design = xm.trajectory_design(parameters, max_runs=MEMBERS, rng=0)
    start = time.perf_counter()
    members = xm.write_inputs(design, folder / "members", edit=original, progress=False)
    middle = time.perf_counter()
    for run in range(MEMBERS):
        netCDF4.Dataset(shutil.copyfile(original, folder / f"{run}.nc")).close()
    end = time.perf_counter()
    with netCDF4.Dataset(members[-1] / original.name) as file:
        assert len(members) == MEMBERS and file["v0"][5] == design.value[-1, -1, 0]
    case = f"`write_inputs`, {MEMBERS:,} members with {len(parameters)} parameters"
    yield slower(case, middle - start, end - middle, "copying and opening each", 5)
