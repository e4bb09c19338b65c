"""Run the tutorial's shell commands in a copy of its folder, and check the output that it shows."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"

os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
blocks = re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / "tutorial.md").read_text("utf-8"), re.S | re.M)
script = "".join(text for language, text in blocks if language == "sh")
shown = [line for language, text in blocks if language == "text" for line in text.splitlines()]

with tempfile.TemporaryDirectory() as parent:
    folder = shutil.copytree(DOCS / "tutorial", Path(parent, "study"))
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    absent = [line for line in shown if line.strip() != "..." and line not in done.stdout]
    absent += [name for name in ("report.html", "kept.csv") if not (folder / name).exists()]
if done.returncode or absent:
    sys.exit("\n".join([done.stdout, "The tutorial failed, or did not give:", *absent]))
