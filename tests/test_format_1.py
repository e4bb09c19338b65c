"""Files that the first release saved. The model behind them is `model`, and run 4 failed."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command


def model(p):
    tas = 2 * p["slope"] * np.array([1, 0.5]) + p["layers"] + (p["scheme"] == "b")
    return xr.Dataset(
        {"tas": ("lat", tas, {"units": "K"})},
        {"lat": ("lat", [0.0, 60], {"units": "degrees_north"})},
    )


@pytest.fixture(autouse=True)
def kept():
    shutil.copytree(Path(__file__).with_name("format_1"), ".", dirs_exist_ok=True)


def test_the_design():
    design = xr.load_dataset("design.nc")
    table = xm.to_frame(xm.extend_design(design, 20, rng=0))
    assert set(table.scheme) == {"a", "b"} and set(table.layers) == {1, 2, 3}
    assert (table.slope.min(), table.slope.max()) == pytest.approx((1, 1000))


def test_the_result():
    result = xr.load_dataset("morris.nc")
    np.testing.assert_allclose(
        result.tas_mu_star_ci.sel(parameter=["layers", "scheme"], lat=0), [[2, 1]] * 2
    )
    assert xm.rank(result).tas_ranking.sel(lat=0).values.tolist() == [1, 2, 3]
    assert xm.design_of(result).equals(xr.load_dataset("design.nc"))
    assert command("plot", "morris.nc", "--dpi", 30).exit_code == 0


def test_the_store():
    assert "run 4: " in command("status", "design.nc", "runs").stdout
    flags = ["--missing", "nan", "--bootstrap", 50, "--seed", 0]
    assert command("analyze", "design.nc", "runs", *flags, "-o", "again.nc").exit_code == 0
    xr.testing.assert_allclose(xr.load_dataset("again.nc"), xr.load_dataset("morris.nc"))
    calls = []
    xm.evaluate(lambda p: calls.append(p) or model(p), xr.load_dataset("design.nc"), store="runs")
    assert len(calls) == 1


def test_a_later_format_is_refused():
    with pytest.raises(xm.InputError, match="Upgrade xmorris"):
        xm.rank(xr.load_dataset("morris.nc").assign_attrs(xmorris_format=99))
