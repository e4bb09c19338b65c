import doctest
import importlib
import pkgutil

import pytest
from matplotlib import pyplot

import xmorris as xm

MODULES = [module.name for module in pkgutil.walk_packages(xm.__path__, "xmorris.")]
EXAMPLES = [
    found
    for name in MODULES
    for found in doctest.DocTestFinder().find(importlib.import_module(name))
    if found.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example_runs(example):
    outcome = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert outcome.failed == 0
