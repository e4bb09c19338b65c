"""What comes before an analysis: choosing trajectories, starting up, and running a model."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

import xmorris as xm
from tests.benchmarks.measure import Row, duration, faster, fastest, responses, slower, study


def spread(points):
    distances = [cdist(a, b).sum() for i, a in enumerate(points) for b in points[:i]]
    return np.linalg.norm(distances)


def selection(folder):
    from SALib.sample.morris.local import LocalOptimisation

    candidates = study(30, 500)
    points, chosen = candidates.position.values, {}

    def ours():
        chosen["ours"] = xm.select_trajectories(candidates, 10).position.values

    def theirs():
        chosen["theirs"] = points[
            LocalOptimisation().find_local_maximum(points.reshape(-1, 30), 500, 30, 10)
        ]

    yield faster("The best 10 of 500 trajectories", *fastest(ours, theirs, repeats=1), "SALib", 10)
    mine, other = spread(chosen["ours"]), spread(chosen["theirs"])
    ratio = f"{mine / other:.4f}× as large"
    yield Row(
        "Their spread", f"{mine:,.0f}", f"{other:,.0f}", ratio, "at least 1×", bool(mine >= other)
    )


def startup(folder):
    lines = (
        ["-c", "import xarray, dask.array"],
        ["-c", "import xmorris"],
        ["-m", "xmorris", "--help"],
    )
    calls = [
        partial(subprocess.run, [sys.executable, *line], check=True, capture_output=True)
        for line in lines
    ]
    peer, *ours = fastest(*calls, repeats=7)
    for case, seconds in zip(("`import xmorris`", "`xmorris --help`"), ours, strict=True):
        yield slower(case, seconds, peer, "`import xarray, dask.array`", 1.3)


def first_call(folder):
    """Time whole commands while Numba's cache is empty."""
    design = study(8, 10)
    xm.save(design, folder / "design.nc")
    xm.save(responses(design, 2000).rename("y"), folder / "runs.nc")

    def cold(*arguments):
        with tempfile.TemporaryDirectory(dir=folder) as empty:
            line = [sys.executable, *(str(word).format(empty) for word in arguments)]
            environment = os.environ | {"NUMBA_CACHE_DIR": f"{empty}/cache"}
            subprocess.run(line, check=True, capture_output=True, env=environment)

    files = (folder / "design.nc", folder / "runs.nc")
    cases = [("screen", files, 3), ("analyze", (*files, "-o", "{}/morris.nc"), 3)]
    for name, arguments, target in (*cases, ("demo", ("{}/demo",), 20)):
        ours = partial(cold, "-m", "xmorris", name, *arguments)
        times = fastest(ours, partial(cold, "-c", "import xarray, dask.array"), repeats=2)
        case = f"`xmorris {name}`, with nothing compiled"
        yield slower(case, *times, "`import xarray, dask.array`", target)


def running(folder):
    design = study(4, 2000)
    rows = xm.to_frame(design).to_dict("records")

    def model(p):
        return p["x1"] + p["x2"] * p["x3"]

    assert xm.evaluate(model, design).y.values.ravel().tolist() == list(map(model, rows))
    ours, bare = (
        fastest(partial(xm.evaluate, model, design), lambda: list(map(model, rows))) / 10_000
    )
    case, more = "`evaluate`, 10,000 runs, per run", f"{duration(ours - bare)} more"
    yield Row(
        case,
        duration(ours),
        f"a plain loop, {duration(bare)}",
        more,
        "under 1 ms",
        bool(ours - bare < 1e-3),
    )
