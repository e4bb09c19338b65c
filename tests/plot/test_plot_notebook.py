"""What a real Jupyter kernel shows."""

import os
import sys
from pathlib import Path

import pytest

CELLS = [
    "import xarray as xr, xmorris as xm\n"
    "effects = xr.DataArray([[[1.0, 2]], [[2, 3]]], dims=('trajectory', 'parameter', 'time'))\n"
    "result = xm.summarize(effects)",
    "xm.plot.field(result)",
    "figure = xm.plot.field(result)",
    "xm.plot.bar(result)",
    "design = xm.trajectory_design({'a': (0, 1)}, 2, rng=0)\n"
    "runs = xm.evaluate(lambda p: p['a'], design)",
]


@pytest.mark.filterwarnings("ignore")  # Jupyter's own deprecations are not ours to mend.
def test_figures_show_once_and_progress_is_a_bar(monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    nbclient.NotebookClient(notebook, timeout=300).execute()
    _, *drawn, running = (cell.outputs for cell in notebook.cells)
    assert [sum("image/png" in o.get("data", {}) for o in outputs) for outputs in drawn] == [1] * 3
    (bar,) = running
    assert bar.data["text/html"].startswith('<progress value="4" max="4">')
