"""Reading one table with a row for each run, date and site."""

import time

import numpy as np
import pandas as pd

import xmorris as xm
from tests.benchmarks.measure import slower

DAYS, SITES = pd.date_range("2001-01-01", periods=1000).strftime("%Y-%m-%d"), 100


def write_table(path, runs):
    """Write 100,000 rows for each run. Its flows are those of run 0 behind the run's number."""
    keys = [f"{day},G{site:04d}" for day in DAYS for site in range(SITES)]
    digits = np.random.default_rng(0).integers(10**5, 10**6, len(keys))
    rows = "".join(f"@,{key},@.{n}\n" for key, n in zip(keys, digits, strict=True))
    with open(path, "w") as file:
        file.write("run,date,station,flow\n")
        file.writelines(rows.replace("@", str(run)) for run in range(runs))
    return digits.reshape(len(DAYS), SITES) / 1e6


def long_table(folder):
    seconds = {}
    for runs in (10, 100):
        flows = write_table(path := folder / "long.csv", runs)
        start = time.perf_counter()
        outputs = xm.read_outputs(path)
        seconds[runs] = time.perf_counter() - start
        np.testing.assert_allclose(outputs.flow[-1], flows + runs - 1)
    start = time.perf_counter()
    pd.read_csv(path, index_col=["run", "date", "station"]).to_xarray()
    peer = time.perf_counter() - start
    case = "`read_outputs`, 10 million rows of run, date and site"
    yield slower(case, seconds[100], peer, "`read_csv` and `to_xarray`", 2)
    yield slower("The same", seconds[100], seconds[10], "1 million rows", 12)
