"""Run each notebook in an empty folder. With ``--store``, keep the new outputs."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# The kernel is the ``python`` on the path, which should be this one.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

for path in sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")):
    print(path.name, flush=True)
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=1200, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    if "--store" in sys.argv:
        nbformat.write(notebook, path)
