"""The folder of pictures, from Python and from the command line."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from matplotlib import pyplot

import xmorris as xm
from tests.helpers import command
from tests.plot.studies import analyzed, linear, zones


def stems(paths):
    return [Path(path).stem for path in paths]


def test_the_command_writes_what_suits_each_output():
    design, y = zones()
    runs = xr.Dataset({"tas": y.expand_dims(time=[0, 1]), "mean": y.mean(["lat", "lon"])})
    xm.analyze(design, runs).to_netcdf("morris.nc")
    done = command("plot", "morris.nc", "-o", "new/figures", "--dpi", 30)
    kinds = ["scatter", "bar", "field", "field_mu", "dominant", "heatmap"]
    expected = [f"tas_{kind}" for kind in kinds] + ["mean_scatter", "mean_bar"]
    assert stems(done.stdout.split()) == [*expected, "heatmap", "bar", "radar"]
    assert sorted(map(str, Path("new/figures").iterdir())) == sorted(done.stdout.split())
    assert all(pyplot.imread(path).std() > 0.02 for path in done.stdout.split())
    assert not pyplot.get_fignums()
    done = command("plot", "morris.nc", "--variables", "mean", "--format", "pdf")
    assert done.stdout.split() == ["figures/mean_scatter.pdf", "figures/mean_bar.pdf"]
    assert Path("figures/mean_bar.pdf").read_bytes().startswith(b"%PDF")


def test_pictures_that_say_nothing_are_left_out():
    design, y = linear({"a": [1, 2], "b": [3, 4]}, ["time"])
    runs = xr.Dataset({"flow": y, "still": 0 * y, "other": y})
    xm.analyze(design, runs).to_netcdf("morris.nc")
    done = command("plot", "morris.nc", "--variables", "flow,still", "--dpi", 20)
    assert stems(done.stdout.split()) == ["flow_scatter", "flow_bar", "flow_field"]
    assert "no picture of 'still'" in done.stderr and "xmorris report" in done.stderr


def test_a_design_is_drawn_without_a_display():
    zones()[0].to_netcdf("design.nc")
    environment = {k: v for k, v in os.environ.items() if "DISPLAY" not in k}
    done = subprocess.run(
        [sys.executable, "-m", "xmorris", "plot", "design.nc"],
        env=environment | {"MPLBACKEND": "TkAgg"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "figures/design.png\n"), done.stderr


def test_effects_get_their_own_pictures():
    paths = xm.plot.gallery(xm.elementary_effects(*zones()), "figures", format="svg")
    assert stems(paths) == ["effects", "convergence"]
    assert "area-weighted mean" in paths[1].read_text(encoding="utf-8")


def test_file_names_are_safe_and_distinct():
    design, y = linear({"a": 1})
    names = ["../up", "UP", "up_2", "$°$", "x" * 300]
    result = xm.analyze(design, xr.Dataset(dict.fromkeys(names, y)), statistics="mu_star")
    paths = xm.plot.gallery(result, "figures", dpi=20)
    assert stems(paths)[:5] == [f"{s}_bar" for s in ("up", "UP_2", "up_2_2", "output", "x" * 60)]
    assert set(paths) == set(Path("figures").iterdir())
    assert stems(xm.plot.gallery(result, "figures", output="UP", dpi=20)) == ["UP_2_bar"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.nc"], "There is no result 'absent.nc'"),
        (["other.nc"], "Expected a result"),
        (["morris.nc", "--format", "doc"], "--format is 'doc'"),
        (["morris.nc", "--variables", "pr"], "'pr', but must be one of 'tas'"),
        (["morris.nc", "--top", "0"], "--top is 0"),
        (["morris.nc", "-o", "other.nc"], "Cannot make the folder 'other.nc'"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(arguments, message):
    analyzed(linear({"a": 1})).to_netcdf("morris.nc")
    xr.Dataset({"x": 1}).to_netcdf("other.nc")
    done = command("plot", *arguments)
    assert done.exit_code == 1 and message in done.stderr
    assert sorted(os.listdir()) == ["morris.nc", "other.nc"]
