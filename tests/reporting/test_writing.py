import collections
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import random_responses, small_design
from xmorris.blockwise.computing import carry_out
from xmorris.reporting import extracts, page, pictures

DESIGN = small_design(3, 6)


@pytest.mark.parametrize("noise", [None, "time"])
def test_each_block_of_the_runs_is_read_once(noise):
    y = random_responses(DESIGN, {"time": 4, "lat": 4, "lon": 4})
    y = y.assign_coords(lat=[-45.0, -15, 15, 45], lon=[0.0, 90, 180, 270])
    reads = collections.Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    lazy = dask.array.from_array(y.values, (-1, -1, 1, 2, -1)).map_blocks(read, meta=y.values)
    xm.report(DESIGN, y.copy(data=lazy), "report.html", noise=noise)
    assert list(reads.values()) == [1] * 8


def test_maps_hold_the_mean_of_each_season():
    """January's mean is stamped 1 February, so only the bounds tell its season."""
    edges = pd.date_range("2001-01-01", periods=25, freq="MS")
    slope = np.where(edges[:-1].month.isin([6, 7, 8]), 5.0, 1.0)[:, None] * [1, 2]
    slope = xr.DataArray(slope, {"time": edges[1:], "lat": [-10.0, 10]})
    responses = (DESIGN.value.isel(parameter=0, drop=True) * slope).to_dataset(name="y")
    responses.coords["ends"] = ("time", "nv"), np.stack([edges[:-1], edges[1:]], axis=1)
    responses["time"].attrs["bounds"] = "ends"
    (made,) = carry_out(extracts.plan_of_effects(xm.elementary_effects(DESIGN, responses), "auto"))
    maps, series = made.fields
    assert list(maps.periods) == ["all times", "DJF", "MAM", "JJA", "SON"]
    first = maps.result.y_mu_star.isel(parameter=0)
    np.testing.assert_allclose(first[1:], [[1, 2], [1, 2], [5, 10], [1, 2]])
    np.testing.assert_allclose(series.result.y_mu_star.isel(parameter=0)[0], slope.mean("lat"))


def test_a_large_study_says_what_is_left_out(monkeypatch):
    monkeypatch.setattr(pictures, "MOST_OUTPUTS", 1)
    monkeypatch.setattr(extracts, "MOST_CELLS", 20)
    monkeypatch.setattr(page, "MOST_SHARES", 6)
    responses = xr.Dataset({n: random_responses(DESIGN, {"level": 60}) for n in "abc"})
    text = xm.report(DESIGN, responses, "report.html").read_text("utf-8")
    for words in ("Pictures of 2 outputs", "shares in 1 output", "one in 3 values"):
        assert words in text
    monkeypatch.setattr(pictures, "MOST_BYTES", 0)
    text = xm.report(DESIGN, responses, "report.html").read_text("utf-8")
    assert "the file would be too large" in text and 'id="where"' not in text


def test_runs_of_zeros_are_pointed_out():
    y = random_responses(DESIGN).where(DESIGN.run != 7, 0)
    text = xm.report(DESIGN, y, "report.html").read_text("utf-8")
    assert "use the zeros of run 7" in text and "effects were left out" not in text


@pytest.mark.parametrize("name", ["design.nc", "absent/report.html"])
def test_a_bad_name_is_refused(name):
    Path("design.nc").write_text("precious")
    with pytest.raises((xm.InputError, xm.FileError), match=r"\.html|does not exist"):
        xm.report(DESIGN, random_responses(DESIGN), name)
    assert Path("design.nc").read_text() == "precious"


def test_weights_by_name():
    """The second parameter acts only where nobody lives."""
    first, second = (DESIGN.value.isel(parameter=i, drop=True) for i in range(2))
    people = xr.DataArray([5.0, 0], dims="cell")
    responses = xr.Dataset({"y": 1 + first + second * (people == 0), "people": people})
    text = xm.report(DESIGN, responses, "report.html", weights="people").read_text("utf-8")
    assert "1 to keep, 2 to fix" in text
