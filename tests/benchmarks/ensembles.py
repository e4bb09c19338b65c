"""Ensembles as models write them: many variables, records, fill values, a history in each file."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

import xmorris as xm
from tests.benchmarks.measure import fields, study

FILL = np.float32(1e20)
MONTH_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]


class Ensemble(NamedTuple):
    name: str
    parameters: int
    variables: int
    shape: tuple[int, int, int]
    months_in_file: int
    format: str = "NETCDF3_64BIT_OFFSET"
    zlib: bool = False
    trajectories: int = 10

    @property
    def design(self):
        return study(self.parameters, self.trajectories)

    @property
    def edges(self):
        return np.cumsum([0.0, *np.resize(MONTH_DAYS, self.shape[0])])

    def runs(self):
        """Yield each run over (variable, time, lat, lon). One corner of the map is missing."""
        scales = 1 + np.arange(self.variables, dtype=np.float32) / 8
        for field in fields(self.design, math.prod(self.shape)):
            values = scales[:, None, None, None] * field.reshape(self.shape)
            values[..., :2, :3] = np.nan
            yield values

    def first_row(self, folder):
        """Read the last variable with netCDF4, over (run, time, lon)."""

        def read(path):
            with netCDF4.Dataset(path) as file:
                return file[f"v{self.variables - 1}"][:, 0].filled(np.nan).astype(float)

        runs = (sorted(folder.glob(f"run_{run}/*.nc")) for run in range(self.design.run.size))
        return np.array([np.concatenate(list(map(read, paths))) for paths in runs])

    def _write_file(self, path, values, first, run):
        edges = self.edges[first : first + values.shape[1] + 1]
        rows, columns = self.shape[1:]
        time = {"units": "days since 2001-01-01", "calendar": "noleap", "bounds": "time_bnds"}
        axes = {
            "time": ((edges[:-1] + edges[1:]) / 2, time),
            "lat": ((np.arange(rows) + 0.5) * 180 / rows - 90, {"units": "degrees_north"}),
            "lon": (np.arange(columns) * 360 / columns, {"units": "degrees_east"}),
        }
        storage = {"chunksizes": (1, rows, columns), "zlib": self.zlib, "complevel": 1}
        with netCDF4.Dataset(path, "w", format=self.format) as file:
            file.set_fill_off()
            file.history = f"Run {run} wrote this on node {run * 37 % 128} at step {first * 1440}"
            file.createDimension("bnds", 2)
            for name, (points, attrs) in axes.items():
                file.createDimension(name, None if name == "time" else len(points))
                file.createVariable(name, "f8", name).setncatts(attrs)
            file.createVariable("time_bnds", "f8", ("time", "bnds"))
            for i in range(self.variables):
                variable = file.createVariable(
                    f"v{i}", "f4", tuple(axes), fill_value=FILL, **storage
                )
                variable.setncatts(
                    {"units": "K", "long_name": f"output {i}", "cell_methods": "time: mean"}
                )
            file.set_auto_maskandscale(False)
            file["time_bnds"][:] = np.c_[edges[:-1], edges[1:]]
            for name, (points, _) in axes.items():
                file[name][:] = points
            for i, field in enumerate(values):
                file[f"v{i}"][:] = field

    def write(self, parent):
        """Write the design and the runs, unless they are there, and return their folder."""
        folder = Path(parent, self.name)
        if not (folder / "design.nc").exists():
            for run, values in enumerate(self.runs()):
                (folder / f"run_{run}").mkdir(parents=True, exist_ok=True)
                for first in range(0, self.shape[0], self.months_in_file):
                    part = np.nan_to_num(values[:, first : first + self.months_in_file], nan=FILL)
                    self._write_file(folder / f"run_{run}/h0.{first:04}.nc", part, first, run)
            xm.save(self.design, folder / "design.nc")
            os.sync()
        return folder


A = Ensemble("A", 20, 100, (24, 20, 20), 24)
B = Ensemble("B", 10, 10, (36, 48, 72), 1)
C = Ensemble("C", 20, 2, (120, 64, 128), 120, "NETCDF4")
C_ZLIB = C._replace(name="C_zlib", zlib=True)
D = Ensemble("D", 10, 20, (24, 48, 72), 24)
