import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from tests.helpers import never_compute
from tests.reductions.runs import DESIGN, daily, pairs, write_runs

EDGES = np.array([0.0, 10, 30, 100])
DZ = xr.DataArray(np.diff(EDGES), dims="depth")


@pytest.fixture
def ocean():
    """The deepest layer of one column is below the sea floor, and one run has failed."""
    runs = daily(2, depth=pairs(EDGES).mean(1), lat=[0.0, 60], lon=[0.0, 10])
    runs = runs.rename(discharge="heat").assign_coords(edges=(("depth", "nv"), pairs(EDGES)))
    runs.depth.attrs = {"units": "m", "positive": "down", "axis": "Z", "bounds": "edges"}
    runs.heat.attrs = {"units": "J m-3"}
    runs.heat[..., 2, 0, 0] = runs.heat[1, 1] = np.nan
    return runs.assign(top=runs.heat.isel(depth=0, drop=True))


def test_levels_count_by_their_thickness(ocean):
    weighted = ocean.heat.weighted(DZ)
    for source in (ocean, ocean.chunk(depth=2, step=1)):
        with never_compute():
            mean, total = (xm.reduce_level(source, how) for how in ("mean", "integral"))
        assert_allclose(mean.heat, weighted.mean("depth"))
        assert_allclose(total.heat, weighted.sum("depth").where(ocean.top.notnull()))
        assert_allclose(mean.top, ocean.top)
    assert (total.heat.units, total.heat.cell_methods) == ("J m-2", "depth: sum")
    assert mean.heat.long_name == "vertical mean of heat" and "edges" not in mean.variables
    assert "vertical mean was taken of 'heat'" in mean.xmorris_reductions


@pytest.mark.skipif(not shutil.which("cdo"), reason="cdo is not installed")
@pytest.mark.parametrize(("how", "operator"), [("mean", "vertmean"), ("integral", "vertint")])
def test_files_agree_with_cdo(ocean, how, operator):
    files = xm.open_ensemble(write_runs(ocean), DESIGN, missing="nan")
    subprocess.run(["cdo", "-s", "-b", "F64", operator, "run_0.nc", "cdo.nc"], check=True)
    assert_allclose(
        xm.reduce_level(files, how).heat[0, 0], xr.load_dataset("cdo.nc").heat.squeeze()
    )


def test_a_thickness_that_differs_between_runs(ocean):
    ocean["h"] = (DZ * (1 + ocean.run * ocean.depth / 100)).assign_attrs(units="m")
    total = xm.reduce_level(ocean, "integral", weights="h").heat
    assert_allclose(total, (ocean.heat * ocean.h).sum("depth", min_count=1))
    assert total.units == "J m-2"
    assert_allclose(xm.reduce_level(ocean, weights=None).heat, ocean.heat.mean("depth"))


def test_levels_without_bounds():
    runs = xr.DataArray([[1.0, 2, 4]], {"run": [0], "depth": [1.0, 11, 31]})
    with pytest.warns(xm.MorrisWarning, match="halfway.*role 'thickness'"):
        assert xm.reduce_level(runs, "integral") == 6 + 2 * 15 + 4 * 20
    assert_allclose(xm.reduce_level(runs.assign_coords(depth=[5.0, 15, 25])), 7 / 3)
    with pytest.warns(xm.MorrisWarning, match="count equally"):
        assert_allclose(xm.reduce_level(runs.drop_vars("depth")), 7 / 3)
    with pytest.raises(xm.InputError, match="an integral needs"):
        xm.reduce_level(runs.drop_vars("depth"), "integral")
    with pytest.warns(xm.MorrisWarning, match="No output has levels.*'k'"):
        xm.reduce_level(runs.rename(depth="k"))


def test_a_thickness_of_each_run_does_not_hide_a_marker(ocean):
    ocean["dz"] = DZ * (1.0 + ocean.run)
    ocean.heat[0, 1, :, :2] = -9999
    with pytest.warns(UserWarning, match="-9999"):
        total = xm.reduce_level(ocean, "integral", weights="dz").heat
    assert not (total < 0).any()
    assert_allclose(total[0, 0], (ocean.heat * ocean.dz).sum("depth")[0, 0])
