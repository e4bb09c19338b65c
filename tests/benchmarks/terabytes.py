"""Build the lazy result of a 10 TB ensemble, from files that only declare their field."""

import pickle
import time

import cloudpickle
import dask
import netCDF4
import numpy as np

import xmorris as xm
from tests.benchmarks.measure import RESAMPLES, Row, duration, study

SIZES = {"time": 3900, "lat": 721, "lon": 1440}


def graph(folder):
    design = study()
    for run in range(620):
        with netCDF4.Dataset(folder / f"run_{run}.nc", "w") as file:
            for dim, size in SIZES.items():
                file.createDimension(dim, size)
            file.createVariable("tas", "f4", tuple(SIZES), chunksizes=(1, 721, 1440))
    for memory in ("32GB", "16GB", "4GB"):
        start = time.perf_counter()
        with dask.config.set(num_workers=2):
            responses = xm.open_ensemble(folder / "run_{run}.nc", design, memory=memory)
        result = xm.analyze(design, responses, bootstrap=RESAMPLES, rng=0)
        seconds, tas = time.perf_counter() - start, responses.tas.data
        tasks = sum(map(len, result.__dask_graph__().layers.values()))
        sent = len(cloudpickle.dumps(result, pickle.HIGHEST_PROTOCOL))
        blocks = f"{tas.npartitions:,} blocks of {np.prod(tas.chunksize) * 4 / 1e6:.0f} MB"
        figures = f"{tasks:,} tasks before fusion, a graph of {sent / 1e6:.1f} MB"
        sizes = f"{tas.nbytes / 1e12:.1f} TB in, {result.nbytes / 1e12:.1f} TB out"
        case = f"Graph for {sizes}, `memory={memory!r}`"
        yield Row(case, f"built in {duration(seconds)}", blocks, figures)
