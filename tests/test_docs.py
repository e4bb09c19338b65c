"""The `python` blocks of each page run, in order, in one namespace."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import xmorris as xm

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", sorted(p for p in PAGES if BLOCK.search(PAGES[p])), ids=lambda p: p.name
)
def test_examples_run(page):
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(PAGES[page]):
        padding = "\n" * PAGES[page].count("\n", 0, block.start(1))
        exec(compile(padding + block[1], page, "exec"), namespace)
    pyplot.close("all")


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^   ([\w.]+)$", (ROOT / "docs/api.rst").read_text(), re.MULTILINE))
    inner = {f"{m}.{name}" for m in ("plot", "tutorial") for name in getattr(xm, m).__all__}
    assert listed == set(xm.__all__) - {"plot", "tutorial", "accessor"} | inner


def test_the_readme_links_every_page():
    linked = {ROOT / link for link in re.findall(r"\((docs/[\w-]+\.md)", PAGES[ROOT / "README.md"])}
    assert linked == set(ROOT.glob("docs/*.md"))
