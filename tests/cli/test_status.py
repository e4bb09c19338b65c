import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command
from xmorris.design.dataset import share_runs


def model(p):
    if p["b"] == 4:
        raise FloatingPointError("CFL violated")
    return xr.DataArray(np.full(3, p["a"]), {"time": [0, 1, 2]})


@pytest.mark.parametrize("shared", [False, True])
def test_each_run_is_counted_once_and_a_short_run_is_not_finished(shared):
    design = xm.trajectory_design(dict.fromkeys("ab", (1, 4)), 20, rng=0)
    design = share_runs(design) if shared else design
    xm.save(design, "design.nc")
    xm.evaluate(model, design, store="runs", on_error="nan")
    table = xm.to_frame(design)
    good = table.index[table.b < 4]
    path = f"runs/run_{good[1]}.nc"
    xm.save(xr.load_dataset(path).isel(time=[0, 1]), path)
    printed = command("status", "design.nc", "runs").stdout
    counts = dict(line.split()[:2] for line in printed.splitlines()[1:5])
    expected = {"finished": len(good) - 1, "failed": sum(table.b == 4), "pending": 0, "short": 1}
    assert counts == {state: str(count) for state, count in expected.items()}
    assert "FloatingPointError: CFL violated" in printed
    assert shared or "probably because of b" in printed
