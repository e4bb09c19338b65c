"""What tests in several folders share."""

import dask
import numpy as np
import xarray as xr
from click.testing import CliRunner

import xmorris as xm
from xmorris.cli import main


def never_compute():
    """Within this context, computing any dask array fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("Something lazy was computed.")

    return dask.config.set(scheduler=refuse)


def command(*arguments):
    """Run the command line in this process. A traceback fails the test."""
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def small_design(parameters=3, trajectories=4, rng=0):
    names = xm.tutorial.uniform_parameters(parameters)
    return xm.trajectory_design(names, trajectories, rng=rng)


def random_responses(design, sizes=None, dtype=np.float64, rng=0):
    """Noise over ``(trajectory, step, *sizes)``, without labels."""
    sizes = {**design["run"].sizes, **(sizes or {})}
    values = np.random.default_rng(rng).normal(size=tuple(sizes.values())).astype(dtype)
    return xr.DataArray(values, dims=list(sizes))
