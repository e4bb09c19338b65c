"""Files that a release with format 2 saved.

``design.nc`` was refined to the end for the sum of low, high and sla. ``rounds`` is a study of
`model` that a limit stopped after three rounds. Run 17 failed.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command

DESIGN = Path(__file__).with_name("format_2") / "design.nc"
STUDY = "runs/study/design.nc"


def model(p):
    """Give the time mean of tas at the equator."""
    return 1.5 * (p["rate"] + 0.06 * p["size"] * p["rate"] ** 2) + 9.81


@pytest.fixture
def rounds():
    shutil.copytree(DESIGN.with_name("rounds"), ".", dirs_exist_ok=True)
    return xr.load_dataset(STUDY)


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


def test_the_store_and_its_reduced_runs(rounds):
    assert "run 17: ValueError: unstable" in command("status", STUDY, "runs").stdout
    expected = model(xm.to_frame(rounds)).drop(17).reindex(rounds.run.values.ravel())
    raw, reduced = (xm.open_ensemble(f, rounds, missing="nan") for f in ("runs", "reduced.nc"))
    for tas in (raw.tas.mean("time"), reduced.tas):
        np.testing.assert_allclose(tas.sel(lat=0).values.ravel(), expected, rtol=1e-3)
    assert command("report", STUDY, "reduced.nc", "-o", "report.html").exit_code == 0


def test_the_result_and_the_verdicts_come_out_again(rounds):
    responses = xm.open_ensemble("runs", rounds, missing="nan")
    result, verdicts = xr.load_dataset("morris.nc"), xr.load_dataset("verdicts.nc")
    with pytest.warns(xm.MorrisWarning, match="different numbers of effects"):
        again = xm.analyze(xm.design_of(result), responses, bootstrap=50, rng=result.seed)
    xr.testing.assert_allclose(again, result)
    figures = ["verdict", "share", "share_lower", "share_upper", "n_effects"]
    xr.testing.assert_allclose(xm.screen_runs(rounds, responses)[figures], verdicts[figures])
    assert [p.name for p in xm.kept_parameters(rounds, verdicts)] == ["rate", "size", "idle", "g"]
    assert command("plot", "morris.nc", "--dpi", 30).exit_code == 0


def test_the_same_seed_gives_the_same_next_round(rounds):
    refined = xm.refine_design(rounds, xm.open_ensemble("runs", rounds, missing="nan"), rng=0)
    assert xm.to_frame(refined).equals(xm.to_frame(xr.load_dataset("next.nc")))
