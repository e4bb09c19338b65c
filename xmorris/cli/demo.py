"""``xmorris demo``: the whole job, on a small climate model."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import xarray as xr

from ..analysis.statistics import analyze
from ..base.errors import FileError, plural
from ..base.files import replacing
from ..design.trajectory import trajectory_design
from ..reading.saved import load_design, open_saved
from ..reporting.writing import write_report
from ..running.evaluation import evaluate
from ..schema.designs import disagreement
from ..tutorial import climate_model, climate_parameters
from ..writing.save import save
from . import common
from .screen import show

TRAJECTORIES = 10
#: A tiny analysis that needs the same compiled bootstrap as the demo's fields.
WARM_UP = """
import numpy, xmorris
xmorris.kernels.MOST_RESAMPLED = 0
xmorris.analyze(xmorris.trajectory_design({"a": (0, 1)}), numpy.ones(20, "f4"), bootstrap=10)
"""


@contextmanager
def _compiling() -> Iterator[None]:
    """Let another process fill Numba's cache meanwhile. If it fails, the analysis compiles."""
    command = [sys.executable, "-P", "-c", WARM_UP]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        except BaseException:
            process.kill()
            raise


def _claim(folder: Path, design: xr.Dataset) -> None:
    """Make the folder, and refuse one where the demo would write over somebody's study."""
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / "design.nc"
    if record.exists() and not disagreement(design, load_design(record)):
        return
    made = ("design.nc", "morris.nc", "runs", "figures", "report.html")
    if taken := [n for n in made if (folder / n).exists()]:
        raise FileError(
            f"{str(folder)!r} holds {taken[0]!r}, which the demo did not make. Name another folder."
        )
    save(design, record)


@click.command("demo", cls=common.Command)
@click.argument("folder", metavar="[DIR]", default="xmorris-demo", type=click.Path(path_type=Path))
def demo_command(folder: Path) -> None:
    """Screen a small climate model, from the design to a report.

    It is a seasonal energy-balance model with land, sea and ice. Everything goes into DIR, which
    is xmorris-demo by default.
    """
    from ..plot.folder import pictures_of, write_pictures

    design = trajectory_design(climate_parameters(), TRAJECTORIES, rng=0)
    _claim(folder, design)
    common.say(
        f"1/3 Running the model: {plural(design['run'].size, 'run')}, each to a NetCDF file."
    )
    page = folder / "report.html"
    with _compiling():
        responses = evaluate(climate_model, design, store=folder / "runs")
        common.say("2/3 Deciding, and writing the report.")
        title = "Screening of a small climate model"
        verdicts, charts = write_report(design, responses, page, title, 0, rng=0)
    common.say("3/3 Analysing every cell, with intervals.\n")
    save(analyze(design, responses, bootstrap=1000, rng=0), folder / "morris.nc")
    with open_saved(str(folder / "morris.nc"), "result") as saved:
        others = [pair for pair in pictures_of(saved.load(), "tas") if pair[0] not in charts]
    write_pictures(others, folder / "figures", "png", 130)
    for name, image in charts.items():
        with replacing(folder / "figures" / f"{name}.png") as temporary:
            temporary.write_bytes(image)
    show(verdicts, 0)
    common.say(
        f"\nOpen {page} in a web browser. The statistics of every cell are in "
        f"{folder / 'morris.nc'}, and pictures are in {folder / 'figures'}."
    )
