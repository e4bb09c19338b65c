"""The numbers of five other tools, from their samples and responses."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import xmorris as xm

FILES = sorted((Path(__file__).parents[1] / "reference").glob("*.json"))
CASES = {path.stem: json.loads(path.read_text()) for path in FILES}


def declare(case):
    parameters = []
    for entry in map(dict, case["parameters"]):
        if "distribution" in entry:
            keywords = dict(entry["distribution"])
            entry["distribution"] = getattr(scipy.stats, keywords.pop("name"))(**keywords)
        parameters.append(xm.Parameter(**entry))
    return parameters


def compare(case, design, tolerance):
    responses = np.array(case["responses"])
    for check in case["checks"]:
        result = xm.analyze(design, responses, statistics="all", **check["options"])
        result = result.sel(parameter=check.get("labels", slice(None)))
        for name, expected in check["expected"].items():
            floor = tolerance * 1e-3 * np.abs(check["expected"].get("mu_star", expected)).max()
            assert_allclose(result[name], expected, rtol=tolerance, atol=floor, err_msg=name)


def test_every_tool_has_cases():
    tools = {case["source"].split()[0] for case in CASES.values()}
    assert tools == {"MOOSE", "SALib", "UQpy", "GEMSEO", "gsa-module"}


@pytest.mark.parametrize("name", CASES)
def test_their_numbers(name):
    case = CASES[name]
    design = xm.design_from_samples(case["samples"], declare(case))
    assert (design.attrs["kind"] == "radial") == (case["design"] == "radial")
    compare(case, design, 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_samples_rounded_to_seven_digits(name):
    case = CASES[name]
    np.savetxt("samples.txt", case["samples"], "%.6e")
    compare(case, xm.design_from_samples("samples.txt", declare(case)), 2e-3)


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name]["design"] == "radial"])
def test_the_radial_design_is_gsa_modules(name):
    parameters, samples = declare(CASES[name]), CASES[name]["samples"]
    design = xm.radial_design(parameters, max_runs=len(samples))
    assert_allclose(xm.to_frame(design), samples, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name]["design"] == "oat"])
def test_small_steps_from_the_same_starts_are_gemseos(name):
    parameters, samples = declare(CASES[name]), CASES[name]["samples"]
    design = xm.oat_design(parameters, start=samples[:: len(parameters) + 1])
    assert_allclose(xm.to_frame(design), samples, rtol=1e-12, atol=1e-14)
