"""Whole processes on ensembles as models write them, against the floor and against cdo.

The floor is a process that imports xarray and dask, reads every byte of the runs once, and writes
and syncs as many bytes as the result has.
"""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.ensembles import C_ZLIB, A, B, C, D, Ensemble
from tests.benchmarks.measure import Row, assert_agree, duration, faster, gigabytes, slower

FLOOR = """
import glob, os, xarray, dask.array
buffer = memoryview(bytearray(1 << 20))
for path in glob.glob("run_*/*.nc"):
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
with open("floor.bin", "wb", buffering=0) as file:
    for left in range(os.path.getsize("morris.nc"), 0, -len(buffer)):
        file.write(buffer[:left])
    os.fsync(file)
"""
NETCDF4 = """
import glob, netCDF4
for path in glob.glob("run_*/*.nc"):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file["v0"][:], file["v1"][:]
"""
#: A process starts with the peak memory of its parent, so that parent must be a small one.
LAUNCHER = """
import resource, subprocess, sys, time
cpu, *words = sys.argv[1:]
start = time.perf_counter()
subprocess.run(words, stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
seconds = used.ru_utime + used.ru_stime if cpu == "True" else time.perf_counter() - start
print(seconds, used.ru_maxrss * 1024)
"""
FROM_PYTHON = """
import xarray as xr, xmorris as xm
design = xr.load_dataset("design.nc")
runs = xm.open_ensemble("run_{{run}}/*.nc", design, {options})
xm.save(xm.analyze(design, {responses}){selection}, "morris.nc", progress=False)
"""


def process(folder, *arguments, cpu=False):
    """Run Python, and give its time, or its CPU time, and its peak memory."""
    words = [sys.executable, "-c", LAUNCHER, str(cpu), sys.executable, *arguments]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return tuple(map(float, done.stdout.split()))


def best(*commands, repeats=2):
    """Give each command's best time, with its memory. They take turns."""
    return list(map(min, zip(*([run() for run in commands] for _ in range(repeats)), strict=True)))


def script(folder, text):
    return partial(process, folder, "-c", text)


def command(folder, *flags):
    words = ("-m", "xmorris", "analyze", "design.nc", "run_{run}/*.nc", "-o", "morris.nc")
    return partial(process, folder, *words, *flags)


def python(folder, responses="runs", options="", selection=""):
    return script(
        folder, FROM_PYTHON.format(responses=responses, options=options, selection=selection)
    )


def cdo_timmean(folder):
    def one(run):
        files = sorted(map(str, run.glob("*.nc")))
        joined = ["-mergetime", *files] if len(files) > 1 else files
        subprocess.run(["cdo", "-s", "-O", "timmean", *joined, run / "mean.cdo"], check=True)

    start = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(one, folder.glob("run_*")))
    return time.perf_counter() - start


def check(ensemble, folder, months=None):
    """Compare the saved result with NumPy on one row of the map, after a mean over ``months``."""
    last = ensemble.variables - 1
    row = ensemble.first_row(folder)
    if months:
        shape = (len(row), -1, months, row.shape[-1])
        days = np.diff(ensemble.edges).reshape(-1, months, 1)
        row = (row.reshape(shape) * days).sum(axis=2) / days.sum(axis=1)
    step = np.diff(ensemble.design.position.values, axis=1)
    change = np.diff(row.reshape(len(step), -1, *row.shape[1:]), axis=1)
    effects = (
        change[np.c_[: len(step)], np.abs(step).argmax(axis=1)] / step.sum(axis=1)[..., None, None]
    )
    with xr.open_dataset(folder / "morris.nc") as result:
        ours = result[f"v{last}_mu_star"].isel(lat=0).values
    assert_agree(ours.squeeze(), np.abs(effects).mean(axis=0).squeeze())


def every_cell(ensemble, target, parent):
    folder = ensemble.write(parent)
    (ours, peak), (floor, _) = best(command(folder), script(folder, FLOOR))
    check(ensemble, folder)
    yield slower(f"{ensemble.name}, every cell", ours, floor, "the floor", target)
    yield Row("Its peak memory", gigabytes(peak), "", "", "under 1 GB", peak < 1e9)


def time_mean(ensemble, target, parent):
    folder, case = ensemble.write(parent), f"{ensemble.name}, `--time mean`"
    ways = (python(folder, "xm.reduce_time(runs)"), command(folder, "--time", "mean"))
    (called, _), (ours, _), (floor, _) = best(*ways, script(folder, FLOOR))
    check(ensemble, folder, ensemble.shape[0])
    yield slower(case, ours, floor, "the floor", target)
    yield slower("The same from Python", called, floor, "the floor", 3)
    if shutil.which("cdo"):
        yield faster(case, ours, cdo_timmean(folder), "`cdo timmean` alone, 2 jobs", 1)


def compressed_years(parent):
    folder = C_ZLIB.write(parent)
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    before = scratch.stat().st_mtime_ns
    flags = ("--time", "mean", "--by", "year", "--scratch", "scratch")
    (ours, _), (peer, _) = best(command(folder, *flags), script(folder, NETCDF4))
    check(C_ZLIB, folder, 12)
    assert scratch.stat().st_mtime_ns == before, "Scratch space was used."
    case = "C with zlib, `--time mean --by year`"
    yield slower(case, ours, peer, "reading it with netCDF4", 0.8)


def selections(parent):
    region, cell = ".isel(lat=slice(20, 30), lon=slice(40, 60))", ".isel(lat=20, lon=40)"
    cases = {
        C: {
            "One cell of C": {"responses": f"runs{cell}"},
            "A region of 10 × 20 cells of C": {"responses": f"runs{region}"},
            "Two years of C": {"responses": "runs.sel(time=slice('2003', '2004'))"},
        },
        A: {
            "One cell of A": {"responses": "runs.isel(lat=5, lon=5)"},
            "One variable of A": {"responses": "runs[['v50']]"},
            "The same, selected from the result": {
                "selection": "[['v50_mu', 'v50_mu_star', 'v50_sigma']]"
            },
        },
    }
    for ensemble, ways in cases.items():
        folder = ensemble.write(parent)
        opening = FROM_PYTHON.format(options="", responses="", selection="").rsplit("xm.save")[0]
        commands = (
            script(folder, opening),
            python(folder),
            *(python(folder, **w) for w in ways.values()),
        )
        (opened, _), (whole, _), *times = best(*commands)
        for case, (seconds, _) in zip(ways, times, strict=True):
            beside = f"opening ({duration(opened)}) and a fifth of all ({duration(whole)})"
            yield slower(case, seconds, opened + whole / 5, beside, 1)


def preprocess(parent):
    folder = C.write(parent)
    theirs = python(folder, options="preprocess=lambda run: run[['v0', 'v1']].mean('time')")
    (seconds, _), (peer, _) = best(theirs, python(folder, "xm.reduce_time(runs)"))
    yield slower("`preprocess=` that takes a time mean of C", seconds, peer, "`reduce_time`", 2)


def many_variables(parent):
    many = Ensemble("small_140", 2, 140, (12, 10, 15), 12, trajectories=4)
    one = many._replace(name="small_1", variables=1, shape=(12, 100, 210))
    (seconds, _), (peer, _) = best(*(command(e.write(parent)) for e in (many, one)), repeats=3)
    check(many, many.write(parent))
    yield slower("Twelve 1 MB files of 140 variables", seconds, peer, "one variable", 3)


def ten_times(parent):
    pairs = {
        "Ten times the variables": (A._replace(name="A_tenth", variables=10), A),
        "Ten times the files": [B._replace(name=f"B_{n}", shape=(n, 48, 72)) for n in (4, 40)],
    }
    for case, ensembles in pairs.items():
        small, large = best(*(command(e.write(parent)) for e in ensembles))
        yield slower(f"{case}, per byte", large[0] / 10, small[0], "a tenth", 1.3)
        ratio, sizes = large[1] / small[1], (gigabytes(large[1]), gigabytes(small[1]))
        yield Row("Its peak memory", *sizes, f"{ratio:.2f}× as much", "at most 1.5×", ratio <= 1.5)


def arithmetic(parent):
    folder = D.write(parent)
    ways = (python(folder), python(folder, "runs - 273.15"))
    (peer, _), (seconds, _) = best(*(partial(way, cpu=True) for way in ways))
    check(D, folder)
    yield slower("D less 273.15, CPU time", seconds, peer, "the untouched responses", 2)


def on_cluster(parent):
    for ensemble in (A, B, C, D):
        folder = ensemble.write(parent)
        (peer, _), (seconds, _) = best(command(folder), command(folder, "--workers", "2"))
        check(ensemble, folder)
        yield slower(f"{ensemble.name}, `--workers 2`", seconds, peer, "two threads", 1.6)


def command_budgets(parent):
    folder, given = C.write(parent), ("design.nc", "run_{run}/*.nc", "--memory", "500MB")
    for words in (
        ("analyze", "-o", "morris.nc"),
        ("reduce", "--time", "mean", "--by", "month", "-o", "reduced.nc"),
        ("screen",),
        ("refine", "-o", "refined.nc"),
        ("report", "-o", "report.html"),
    ):
        _, peak = process(folder, "-m", "xmorris", words[0], *given, *words[1:])
        case = f"Peak memory of `{words[0]}` on C"
        yield Row(case, gigabytes(peak), "`--memory 500MB`", "", "within it", peak <= 5e8)


def _named(name, case, *arguments):
    named = partial(case, *arguments)
    named.__name__ = name
    return named


TARGETS = {A: (2.3, 2.2), B: (2.3, 2.2), C: (1.7, 1.7)}
CASES = (
    *(_named(f"cells_{e.name}", every_cell, e, goals[0]) for e, goals in TARGETS.items()),
    *(_named(f"mean_{e.name}", time_mean, e, goals[1]) for e, goals in TARGETS.items()),
    *(compressed_years, selections, preprocess, many_variables, ten_times),
    *(arithmetic, on_cluster, command_budgets),
)
