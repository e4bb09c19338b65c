"""A saved design of format 2. It was refined to the end for the sum of low, high and sla."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import xmorris as xm

DESIGN = Path(__file__).with_name("format_2") / "design.nc"


def test_its_verdicts_and_constraints():
    design = xr.load_dataset(DESIGN)
    y = design.value.sel(parameter=["low", "high", "sla"]).sum("parameter")
    assert xm.screen_runs(design, y).verdict.values.tolist() == ["keep", "keep", "keep", "fix"]
    runs = xm.to_frame(xm.extend_design(design, 30, rng=0))
    assert (runs.low < runs.high).all()


def test_its_defaults_arrays_and_targets():
    design = xr.load_dataset(DESIGN)
    Path("p.json").write_text('{"low": 0, "k": 10, "sla": [0, 0], "g": 0, "idle": 0}')
    (folder,) = xm.write_inputs(design, "members", edit="p.json", runs=[5])
    written, row = json.loads((folder / "p.json").read_text()), xm.to_frame(design).loc[5]
    np.testing.assert_allclose(
        [written["g"], written["k"], *written["sla"]],
        [9.81, 10 * row.high, 1 + 2 * row.sla, 2 + 4 * row.sla],
    )
