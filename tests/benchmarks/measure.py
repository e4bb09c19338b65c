"""The workload that all cases share, and how they are timed and reported."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import xmorris as xm

RESAMPLES = 1000


class Row(NamedTuple):
    case: str
    ours: str
    beside: str
    ratio: str
    target: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = {None: "", True: ": met", False: ": MISSED"}[self.met]
        return (
            f"| {self.case} | {self.ours} | {self.beside} | {self.ratio} | {self.target}{verdict} |"
        )


def faster(case, ours, peer, name, target=None):
    goal = (f"{target}× faster", bool(peer / ours >= target)) if target else ()
    return Row(
        case, duration(ours), f"{name}, {duration(peer)}", f"{peer / ours:.3g}× faster", *goal
    )


def slower(case, ours, peer, name, target=None):
    goal = (f"at most {target}×", bool(ours / peer <= target)) if target else ()
    return Row(
        case, duration(ours), f"{name}, {duration(peer)}", f"{ours / peer:.3g}× the time", *goal
    )


def duration(seconds):
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{seconds / size:.3g} {unit}"


def gigabytes(size):
    return f"{size / 1e9:.2f} GB"


def study(parameters=30, trajectories=20):
    return xm.trajectory_design(xm.tutorial.uniform_parameters(parameters), trajectories, rng=0)


def fields(design, cells, dtype=np.float32):
    """Yield each run of a model that is non-linear, interacting, and different in every cell."""
    x = design.value.values.reshape(-1, design.sizes["parameter"]).astype(dtype)
    weights = np.random.default_rng(0).standard_normal((x.shape[1], cells), dtype)
    for point in x:
        mixed = point @ weights
        yield 280 + mixed + 0.1 * mixed * mixed


def responses(design, cells, dtype=np.float32):
    values = np.empty((design.run.size, cells), dtype)
    for row, field in zip(values, fields(design, cells, dtype), strict=True):
        row[:] = field
    return xr.DataArray(values, dims=("run", "cell"))


def fastest(*functions, repeats=3):
    """Give each function's best time. They take turns, after one call each that compiles."""
    times = np.empty((repeats + 1, len(functions)))
    for row in times:
        for i, function in enumerate(functions):
            start = time.perf_counter()
            function()
            row[i] = time.perf_counter() - start
    return times[1:].min(axis=0)


def _measured(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    seconds = time.perf_counter() - start
    status = Path("/proc/self/status").read_text()
    return seconds, int(status.split("VmHWM:")[1].split()[0]) * 1024


def in_new_process(function, *arguments, repeats=1):
    """Give the best time of a function in a fresh interpreter, and that process's peak memory."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return min(pool.submit(_measured, function, *arguments).result() for _ in range(repeats))


def assert_agree(ours, theirs, tolerance=1e-4):
    theirs = np.asarray(theirs)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.nanmax(np.abs(theirs)))
