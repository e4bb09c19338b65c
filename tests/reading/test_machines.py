"""Systems that lack some calls, and processes that do not share a temporary folder."""

import errno
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from xmorris.reading.stored import scratch

#: One chunk is too large for a block, so it is staged in the scratch folder.
STAGED = {"encoding": {"tas": {"zlib": True, "chunksizes": (12, 96, 144)}}}
AS_ON_WINDOWS = """
import os, signal, sys
for name in ("pread", "preadv", "posix_fadvise", "killpg", "setsid", "getpgid", "wait4", "fork"):
    delattr(os, name)
del signal.SIGKILL, signal.SIGHUP
sys.modules["fcntl"] = None
import xmorris as xm
from xmorris.cli import main

design = xm.trajectory_design({"a": (0, 1)}, 2, rng=0)
assert xm.evaluate(lambda p: p["a"], design, store="store").y.equals(design.value.sum("parameter"))
main(["analyze", "design.nc", "run_{run}.nc", "--memory", "10MB", "-o", "morris.nc"])
"""


@pytest.mark.parametrize("storage", [{}, {"format": "NETCDF3_CLASSIC"}, STAGED])
def test_reading_without_pread(large, storage, monkeypatch):
    large.write(**storage)
    monkeypatch.delattr(os, "pread")
    monkeypatch.delattr(os, "preadv")
    large.check(large.open(memory="10MB"))


def test_a_whole_study_without_posix(large):
    large.write(**STAGED)
    xm.save(large.design, "design.nc")
    done = subprocess.run([sys.executable, "-c", AS_ON_WINDOWS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = xm.analyze(large.design, large.values).mu_star
    np.testing.assert_array_equal(xr.load_dataset("morris.nc").tas_mu_star, expected)


def test_a_scratch_folder_without_flock(large, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    large.write(**STAGED)
    monkeypatch.setattr("fcntl.flock", refuse)
    large.check(large.open(memory="10MB"))


def sum_in_another_process(responses):
    script = "import pickle, sys; print(float(pickle.load(sys.stdin.buffer).sum()))"
    task = pickle.dumps(responses.tas.astype(float))
    return lambda: float(subprocess.check_output([sys.executable, "-c", script], input=task))


def test_a_worker_that_ends_leaves_the_staged_chunks(large):
    large.write(**STAGED)
    Path("scratch").mkdir()
    responses = large.open(memory="10MB", scratch="scratch")
    assert sum_in_another_process(responses)() == pytest.approx(large.values.sum(dtype=float))
    assert len(list(Path("scratch").glob("*/*"))) == 6


def test_a_worker_without_the_temporary_folder_of_the_client(large, monkeypatch, tmp_path):
    large.write(**STAGED)
    (tmp_path / "client").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "client"))
    responses = large.open(memory="10MB")
    work = sum_in_another_process(responses)
    (tmp_path / "client").rename("elsewhere")
    assert work() == pytest.approx(large.values.sum(dtype=float))


def test_threads_that_ask_at_once_share_one_scratch_folder(monkeypatch, tmp_path):
    both, make = threading.Barrier(2, timeout=10), scratch._Folder
    monkeypatch.setattr(scratch, "_Folder", lambda parent: (both.wait(), make(parent))[1])
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: scratch._own(str(tmp_path), 0), range(2))
    assert first is second
