import os
import threading
from pathlib import Path

import dask
import numpy as np
import pytest

import xmorris as xm

DESIGN = xm.oat_design({"a": (1, 4), "b": (10, 40)}, 2, rng=0)
A, B = (DESIGN.value.sel(parameter=name).values for name in "ab")


@pytest.fixture(autouse=True)
def two_workers():
    with dask.config.set(num_workers=2):
        yield


@pytest.fixture
def client():
    """One for each test: its worker makes a default client, which dask would find in others."""
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "protocol": "tcp", "host": "127.0.0.1"}
    options |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, set_as_default=False, **options) as client:
        yield client


@pytest.fixture
def scheduler(request):
    return request.getfixturevalue("client") if request.param == "client" else request.param


@pytest.mark.parametrize("scheduler", ["threads", "processes", "client"], indirect=True)
def test_workers_write_each_run_and_report_errors(scheduler):
    class Awkward(Exception):  # Pickle cannot rebuild this.
        def __init__(self, what, where):
            super().__init__(f"{what} in {where}")

    bad = (A[1, 0], B[1, 0])

    def model(p):
        if (p["a"], p["b"]) == bad:
            raise Awkward("overflow", "dynamics")
        return np.array([p["a"], p["b"]])

    responses = xm.evaluate(model, DESIGN, scheduler=scheduler, store="runs", on_error="nan")
    np.testing.assert_array_equal(responses.y[..., 1], np.where(DESIGN.run == 3, np.nan, B))
    assert responses.run_error.values[1, 0] == "Awkward: overflow in dynamics"
    assert "in model" in Path("runs/logs/run_3.log").read_text()


@pytest.mark.parametrize("scheduler", ["threads", "client"], indirect=True)
def test_runs_go_side_by_side(scheduler, monkeypatch):
    monkeypatch.setattr(threading, "meeting", threading.Barrier(2, timeout=60), raising=False)
    responses = xm.evaluate(
        lambda p: p["a"] + 0 * threading.meeting.wait(), DESIGN, scheduler=scheduler
    )
    np.testing.assert_array_equal(responses.y, A)


def test_processes_chain_the_cause_and_keep_finished_runs():
    bad = (A[1, 2], B[1, 2])
    with dask.config.set(num_workers=1), pytest.raises(xm.RunError, match="Run 5") as caught:
        xm.evaluate(
            lambda p: os.getpid() if (p["a"], p["b"]) != bad else 1 / 0,
            DESIGN,
            scheduler="processes",
        )
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert caught.value.responses.y.count() == 5
    assert os.getpid() not in caught.value.responses.y.values


def test_no_run_starts_after_a_failure():
    calls = []

    def model(p):
        calls.append((p["a"], p["b"]))
        return 1 / (len(calls) - 3)

    with dask.config.set(num_workers=1), pytest.raises(xm.RunError, match="Run 2"):
        xm.evaluate(model, DESIGN, scheduler="threads")
    assert calls == list(zip(A[0], B[0], strict=True))


def test_run_under_way_at_a_failure_is_kept():
    both_started = threading.Barrier(2, timeout=60)

    def model(p):
        if (p["a"], p["b"]) in zip(A[0, :2], B[0, :2], strict=True):
            both_started.wait()
        if (p["a"], p["b"]) == (A[0, 0], B[0, 0]):
            raise ValueError("diverged")
        return p["a"]

    with pytest.raises(xm.RunError, match="Run 0") as caught:
        xm.evaluate(model, DESIGN, scheduler="threads")
    assert caught.value.responses.y[0, 1] == A[0, 1]


def test_dead_worker_process_is_explained():
    with dask.config.set(num_workers=1), pytest.raises(xm.RunError, match="worker process died"):
        xm.evaluate(lambda p: os._exit(1), DESIGN, scheduler="processes")
