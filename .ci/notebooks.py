"""Run the named notebooks, or all, each in an empty folder. ``--store`` keeps the outputs."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# The kernel is the ``python`` on the path, which should be this one.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

named = [Path(name) for name in sys.argv[1:] if name != "--store"]
for path in named or sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")):
    print(path.name, flush=True)
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=1200, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    if "--store" in sys.argv:
        nbformat.write(notebook, path)
