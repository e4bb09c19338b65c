"""Run the SMART catchment model: python model.py PARAMETERS.json FORCING.csv OUTPUT.nc."""

import json
import sys
from datetime import timedelta
from pathlib import Path

import netCDF4
import numpy as np
from smartpy import structure

AREA = 1.783e6  # of the catchment, in m2
STEPS_PER_DAY = 4
NAMES = ("T", "C", "H", "D", "S", "Z", "SK", "FK", "GK", "RK")

parameter_file, forcing_file, output_file = sys.argv[1:]
values = json.loads(Path(parameter_file).read_text())
daily = np.loadtxt(forcing_file, delimiter=";", skiprows=1, usecols=(1, 2))
rain, evaporation = np.repeat(daily / STEPS_PER_DAY, STEPS_PER_DAY, axis=0).T

with np.errstate(divide="raise", invalid="raise"):
    discharge, _ = structure.run(
        AREA,
        timedelta(days=1 / STEPS_PER_DAY),
        rain,
        evaporation,
        np.array([values[name] for name in NAMES], float),
        extra=None,
        timeseries=range(len(rain) + 1),
        timeseries_report=range(len(daily) + 1),
        report="summary",
        warm_up=0,
    )

with netCDF4.Dataset(output_file, "w") as output:
    output.createDimension("time", len(daily))
    time = output.createVariable("time", "i4", "time")
    time.units = "days since 2012-01-01"
    time[:] = np.arange(len(daily))
    flow = output.createVariable("Discharge", "f8", "time")
    flow.setncatts({"long_name": "river discharge", "units": "l s-1"})
    flow[:] = 1000 * discharge
