from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import small_design


class Ensemble:
    """Six runs of a small field, which a test may write in any way it likes."""

    design = small_design(2, 2)

    def __init__(self, sizes=(4, 3, 5)):
        self.values = np.random.default_rng(0).normal(280, 5, (6, *sizes)).astype(np.float32)

    def run(self, number):
        times, rows, columns = self.values.shape[1:]
        days = {"units": "days since 2000-01-01", "calendar": "360_day"}
        coords = {
            "time": ("time", 15.0 + 30 * np.arange(times), days),
            "lat": ("lat", np.linspace(-60.1, 60.1, rows), {"units": "degrees_north"}),
            "lon": ("lon", np.linspace(0, 288.3, columns), {"units": "degrees_east"}),
        }
        tas = (
            ("time", "lat", "lon"),
            self.values[number].copy(),
            {"units": "K", "long_name": "temperature"},
        )
        return xr.Dataset({"tas": tas}, coords)

    def write(
        self, change=lambda run, number: run, name="run_{}.nc", first=0, only=range(6), **options
    ):
        for number in only:
            path = Path(name.format(number + first))
            path.parent.mkdir(parents=True, exist_ok=True)
            change(self.run(number), number).to_netcdf(path, engine="netcdf4", **options)

    def open(self, files="run_{run}.nc", **options):
        return xm.open_ensemble(files, self.design, **options)

    def check(self, responses, lost=(), atol=0):
        expected = self.values.copy()
        expected[list(lost)] = np.nan
        found = responses.tas.transpose("trajectory", "step", "time", "lat", "lon").values
        np.testing.assert_allclose(found.reshape(expected.shape), expected, rtol=0, atol=atol)
        assert list(responses.attrs.get("missing_runs", [])) == list(lost)


@pytest.fixture
def ensemble():
    return Ensemble()


@pytest.fixture
def large():
    """Large enough for many blocks."""
    return Ensemble((12, 96, 144))
