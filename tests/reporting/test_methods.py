"""What the report says must be true of the study."""

import html
import re

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import xmorris as xm

GRID = xr.DataArray(np.ones((3, 4)), {"lat": [-40.0, 0, 40], "lon": [0.0, 90, 180, 270]})


def sections(design, responses, **keywords):
    """Write a report, and give the words of each section."""
    page = xm.report(design, responses, "report.html", **keywords).read_text("utf-8")
    found = re.findall(r'<section id="(.*?)">(.*?)</section>', page, re.DOTALL)
    return {k: " ".join(html.unescape(re.sub("<.*?>", " ", text)).split()) for k, text in found}


def linear(design, *slopes):
    return 1 + design.position.dot(xr.DataArray(list(slopes), dims="parameter"))


def test_a_small_study_with_a_log_scale_a_group_and_a_floor():
    parameters = [
        xm.Parameter("k", distribution=scipy.stats.loguniform(1e-6, 1e-2), units="m s-1"),
        xm.Parameter("freezing", 271.31, 271.34, units="K"),
        xm.Parameter("depth", 0, 1100, levels=12),
        xm.Parameter("visible", 0.1, 0.3, group="albedo"),
        xm.Parameter("infrared", 0.2, 0.55, group="albedo"),
    ]
    design = xm.trajectory_design(parameters, 4, rng=0)
    tas = (linear(design, 10, 2, 0.01, 0.01, 0.01) * GRID).drop_attrs(deep=False)
    zonal = xm.reduce_area(xr.Dataset({"tas": tas}), dim="lon")
    said = sections(design, zonal, floor=xm.noise_floor(design, xr.Dataset({"tas": 1.0})))
    for words in (
        "k 1e-06 to 0.01 m s⁻¹, logarithmic",
        "freezing 271.31 to 271.34 K",
        "depth 0 to 1100",
        "albedo visible: 0.1 to 0.3; infrared: 0.2 to 0.55",
    ):
        assert words in said["ranking"]
    for words in ("'k' was varied on a logarithmic", "zonal mean", "fewer than 5", "noise floor"):
        assert words in said["methods"]
    assert "area mean" not in " ".join(said.values())
    assert "too few effects to judge" in said["methods"] and "Sarrazin" not in said["methods"]
    assert xm.convergence(xm.elementary_effects(design, zonal)).statement in said["convergence"]


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ({"lower": 0, "upper": 2**30}, "0 to 1073741824"),
        ({"lower": np.float32(0.1), "upper": np.float32(0.7)}, "0.1 to 0.7"),
        ({"lower": 1, "upper": 9, "integer": True}, "1 to 9, whole numbers"),
        ({"distribution": scipy.stats.norm(0, 1)}, "-2.326 to 2.326, quantiles of norm"),
        ({"choices": ["wet", "dry"]}, "one of 'wet', 'dry'"),
    ],
)
def test_each_kind_of_range_is_written_as_declared(declared, words):
    design = xm.trajectory_design([xm.Parameter("a", **declared)], 2, rng=0)
    assert f"a {words}" in sections(design, linear(design, 0))["ranking"]


def test_a_plain_study_names_no_rule_that_decided_nothing():
    design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, 6, rng=0)
    said = sections(design, linear(design, 1, 0.01))
    for words in ("logarithmic", "noise", "fewer than", "group", "failed", "Benjamini"):
        assert words not in said["methods"]
    assert "the ranking had converged" in said["methods"] and "Pianosi" in said["methods"]
    assert "Area" not in said["ranking"] and "Extent" not in said["ranking"]


@pytest.mark.parametrize(
    ("cells", "heading"), [(GRID, "Area"), (GRID.rename(lat="a", lon="b"), "Extent")]
)
def test_only_areas_are_called_so(cells, heading):
    design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, 6, rng=0)
    y = linear(design, 1, 0.01)
    ranking = sections(design, xr.Dataset({"field": y * cells, "number": y}))["ranking"]
    assert f"{heading} is about the outputs that have many values: 'field'." in ranking


def test_a_default_run_and_the_ends():
    ranges = [xm.Parameter(name, 0, 4, default=1) for name in ("a", "b", "c")]
    design = xm.minmax_design(ranges)
    y = (linear(design, 1, 0.5, 0.01) * GRID).where(design.value.sel(parameter="b", drop=True) > 0)
    said = sections(design, y.rename("gpp"))
    assert "near the defaults" in said["answer"] and "cannot see interactions" in said["methods"]
    assert "c 0 to 4 fix 1.0%" in said["ranking"] and "at the two ends" in said["outputs"]
    assert "change at the maximum" in said["where"] and "convergence" not in said
    assert not re.search("μ|σ|Morris|trajector|bootstrap", " ".join(said.values()))


def test_a_design_from_labels_shows_no_made_up_ranges():
    labels = xr.Dataset({"param": ("ens", ["default", "a", "a", "b"])})
    labels["minmax"] = "ens", ["default", "max", "min", "max"]
    said = sections(xm.design_from_labels(labels), np.array([1.0, 3, 0, 1.03]))
    assert "a keep 100.0%" in said["ranking"] and "b fix 1.0%" in said["ranking"]
    assert "0 to 1" not in " ".join(said.values())


def chaotic():
    """One parameter acts, in the north. The weather is as large as its effect."""
    design = xm.trajectory_design(dict.fromkeys("abcdefgh", (0, 1)), 10, rng=0)
    yearly = (linear(design, 1, *[0] * 7) * GRID * (GRID.lat > 0)).expand_dims(year=10, axis=2)
    return design, yearly + np.random.default_rng(0).normal(0, 0.3, yearly.shape)


def test_weather_is_hinted_at_and_then_taken_out():
    design, yearly = chaotic()
    assert "noise='year'" in sections(design, yearly.mean("year"))["answer"]
    said = sections(design, yearly, noise="year")
    assert "Keep: 1 " in said["answer"] and "noise='year'" not in said["answer"]
    assert "mean over year (10 values)" in said["methods"] and "Hochberg, Y." in said["methods"]
