import os
import subprocess
import sys
from pathlib import Path

import distributed
import pytest
import xarray as xr

import xmorris as xm
from tests.benchmarks.ensembles import C_ZLIB, A, B
from tests.benchmarks.model_output import check
from tests.helpers import command

COMPRESSED = {"encoding": {"tas": {"zlib": True, "chunksizes": (12, 96, 144)}}}


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as started:
        yield started


def lazy_result(large, responses=None):
    responses = large.open(memory="100MB") if responses is None else responses
    return xm.analyze(large.design, responses, bootstrap=10, rng=0)


@pytest.mark.parametrize("name", ["morris.nc", "morris.zarr"])
def test_a_cluster_gives_the_local_numbers(large, cluster, name):
    large.write(**COMPRESSED)
    expected = lazy_result(large).compute()
    with distributed.Client(cluster) as client, distributed.get_task_stream(client) as tasks:
        xm.save(lazy_result(large), name, progress=False)
        xr.testing.assert_equal(lazy_result(large).compute(), expected)
    assert tasks.data, "The cluster did no work."
    xr.testing.assert_equal(xr.load_dataset(name), expected)


@pytest.mark.parametrize("name", ["morris.nc", "morris.zarr"])
def test_the_job_survives_the_death_of_a_worker(large, cluster, name):
    large.write()
    mark = os.path.abspath("died")

    def die_once(block, block_id=None):
        if block_id[2] == 2 and not os.path.exists(mark):
            Path(mark).touch()
            os._exit(1)
        return block

    responses = large.open(memory="100MB")
    data = responses.tas.data.map_blocks(die_once, meta=responses.tas.data._meta)
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2)
        xm.save(lazy_result(large, responses.copy(data={"tas": data})), name, progress=False)
    assert os.path.exists(mark)
    xr.testing.assert_equal(xr.load_dataset(name), lazy_result(large))


@pytest.mark.parametrize("name", ["morris.nc", "morris.zarr"])
def test_an_error_on_a_worker_arrives_and_leaves_no_file(large, cluster, name):
    large.write(name="runs/{}.nc")
    result = lazy_result(large, large.open("runs"))
    os.remove("runs/3.nc")
    with distributed.Client(cluster), pytest.raises(xm.FileError, match="3.nc"):
        xm.save(result, name, progress=False)
    assert os.listdir() == ["runs"]


def test_the_command_joins_a_cluster(large, cluster):
    large.write()
    xm.save(large.design, "design.nc")
    flags = ["--bootstrap", 10, "--seed", 0, "--scheduler", cluster.scheduler_address]
    assert command("analyze", "design.nc", "run_{run}.nc", "-o", "morris.nc", *flags).exit_code == 0
    xr.testing.assert_equal(xr.load_dataset("morris.nc"), lazy_result(large))


@pytest.mark.parametrize("flags", ["", "--workers 2"])
def test_more_files_than_may_be_open(flags):
    design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, 100, rng=0)
    for run, a in xm.to_frame(design)["a"].items():
        xr.Dataset({"y": ("x", [a, 2 * a])}).to_netcdf(
            f"run_{run}.nc", encoding={"y": {"zlib": True}}
        )
    xm.save(design, "design.nc")
    line = f'ulimit -n 256; "$0" -m xmorris analyze design.nc "run_{{run}}.nc" -o morris.nc {flags}'
    done = subprocess.run(["bash", "-c", line, sys.executable], capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert xr.load_dataset("morris.nc").y_mu.round(9).values.tolist() == [[1, 2], [0, 0]]


@pytest.mark.parametrize("reduction", [[], ["--time", "mean", "--by", "year"]])
@pytest.mark.parametrize("kind", [A, B, C_ZLIB], ids=lambda kind: kind.name)
def test_ensembles_as_models_write_them(kind, reduction, cluster):
    small = kind._replace(parameters=2, trajectories=2, variables=3, shape=(24, 4, 6))
    folder = small.write(".")
    files = (folder / "design.nc", folder / "run_{run}/*.nc", "-o", folder / "morris.nc")
    done = command("analyze", *files, *reduction, "--scheduler", cluster.scheduler_address)
    assert done.exit_code == 0, done.output
    check(small, folder, 12 if reduction else None)
