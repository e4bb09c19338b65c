"""The memory of the report and of `xmorris plot`, within a budget."""

import numpy as np
import xarray as xr

import xmorris as xm
from tests.benchmarks.measure import Row, gigabytes, in_new_process, study
from xmorris.cli import main

BUDGET = 500_000_000


def write_maps(folder, outputs=8, shape=(300, 600)):
    """Write runs of 20 parameters, whose maps are noise and so cannot be compressed."""
    design = study(20, 2)
    xm.save(design, folder / "design.nc")
    grid = {"lat": np.linspace(-89, 89, shape[0]), "lon": np.linspace(0, 359, shape[1])}
    patterns = np.random.default_rng(0).standard_normal((outputs, 20, *shape), np.float32)
    for run, values in enumerate(xm.to_frame(design).to_numpy(np.float32)):
        maps = {f"v{i}": (tuple(grid), np.tensordot(values, p, 1)) for i, p in enumerate(patterns)}
        xr.Dataset(maps, grid).to_netcdf(folder / f"run_{run}.nc")


def command(*words):
    main([*map(str, words), "--memory", str(BUDGET)], standalone_mode=False)


def pictures(folder):
    write_maps(folder)
    runs = (folder / "design.nc", folder / "run_{run}.nc")
    in_new_process(command, "analyze", *runs, "-o", folder / "morris.nc")
    for words in (
        ("report", *runs, "-o", folder / "report.html"),
        ("plot", folder / "morris.nc", "-o", folder / "figures"),
    ):
        peak = in_new_process(command, *words)[1]
        case = f"Peak memory of `xmorris {words[0]}`, 8 maps of 180,000 cells"
        beside, ratio = f"the budget, {gigabytes(BUDGET)}", f"{peak / BUDGET:.2f}× of it"
        yield Row(case, gigabytes(peak), beside, ratio, "within it", peak <= BUDGET)
