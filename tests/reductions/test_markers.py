import numpy as np
import pytest
from numpy.testing import assert_allclose

import xmorris as xm
from tests.reductions.runs import DESIGN, monthly, write_runs

CLEAN = monthly()[["tas", "time_bnds", "lat_bnds", "lon_bnds"]]
REDUCTIONS = {
    "sum": lambda runs: xm.reduce_time(runs, "sum", by="year").tas,
    "integral": lambda runs: xm.reduce_area(runs, "integral").tas,
    "skill": lambda runs: xm.skill(runs, CLEAN.tas[0, 0].drop_vars("run"), "rmse").tas_rmse,
}


@pytest.mark.parametrize("files", [False, True])
@pytest.mark.parametrize("marker", [-9999, 1e18])
@pytest.mark.parametrize("reduce", REDUCTIONS.values(), ids=REDUCTIONS)
def test_a_run_of_markers_is_missing_afterwards(reduce, marker, files):
    runs = CLEAN.assign(tas=CLEAN.tas.where(CLEAN.run != 4, marker))
    runs = xm.open_ensemble(write_runs(runs), DESIGN) if files else runs
    with pytest.warns(xm.MorrisWarning, match="Run 4 holds nothing but"):
        reduced = reduce(runs).compute()
    assert_allclose(reduced, reduce(CLEAN).where(CLEAN.run != 4))


def test_a_value_that_all_runs_hold_is_no_marker():
    runs = CLEAN.assign(tas=CLEAN.tas * 0 + 999)
    assert np.all(xm.reduce_time(runs, "sum").tas == 24 * 999)
