"""Every writer names its file when there is no room, and leaves nothing of it."""

import os
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

import xmorris as xm
from tests.helpers import command, random_responses, small_design

DESIGN = small_design()
RESPONSES = random_responses(DESIGN).to_dataset(name="y")


@contextmanager
def no_room():
    """Let no file grow past ten bytes."""
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("design ranges.csv -o new.nc", "new.nc"),
        ("design ranges.csv --table new.csv", "new.csv"),
        ("prepare design.nc --edit p.yaml -o new", "new/run_0/p.yaml"),
        ("run design.nc --store new --edit p.yaml --output-name y -- true", "new/study/design.nc"),
        ("analyze design.nc y.nc -o new.csv", "new.csv"),
        ("analyze design.nc y.nc -o new.json", "new.json"),
        ("analyze design.nc y.nc -o new.zarr", "new.zarr"),
        ("screen design.nc y.nc --kept new.csv", "new.csv"),
        ("report design.nc y.nc -o new.html", "new.html"),
        ("plot design.nc -o new", "new/"),
    ],
)
def test_the_file_is_named(line, name):
    xm.save(DESIGN, "design.nc")
    xm.save(RESPONSES, "y.nc")
    Path("ranges.csv").write_text("name,min,max\na,0,1\n")
    Path("p.yaml").write_text("".join(f"{name}: 0.5\n" for name in DESIGN.parameter.values))
    with no_room():
        outcome = command(*line.split())
    assert outcome.exit_code == 1 and name in outcome.stderr and "disk has room" in outcome.stderr
    assert not os.path.isfile(name) and not list(Path().rglob("*.part"))
