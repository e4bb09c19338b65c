"""Stippling, and the tornado chart."""

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.plot.studies import LAT, analyzed, linear, rows, zones


def stippled(ax, x, y):
    return any(patch.get_path().contains_point((x, y)) for patch in ax.patches)


def test_dots_follow_the_labels_of_parameters_and_cells():
    result = analyzed(zones())
    marks = (result.mu_star > 0) & (result.lat > 0)
    figure = xm.plot.field(result, statistic="mu", stipple=marks.isel(parameter=[2, 0, 1]))
    panels = {ax.get_title(): ax for ax in figure.axes}
    assert [stippled(panels["tropics"], 100, y) for y in (-20, 20, 70)] == [False, True, False]
    assert [stippled(panels["poles"], 100, y) for y in (-70, 20, 70)] == [False, False, True]
    assert not panels["idle"].patches and "dots" in figure.get_suptitle()
    assert [remark.get_text() for remark in panels["idle"].texts] == ["no effect anywhere"]


def test_a_mean_is_stippled_where_all_of_its_parts_are():
    coords = {"season": ["DJF", "JJA"], "lat": LAT}
    result = analyzed(linear({"a": np.ones((2, LAT.size))}, tuple(coords), coords))
    marks = xr.DataArray([LAT > 0, LAT > 50], coords)
    for part, first in ((result, 50), (result.sel(season="DJF"), 0)):
        (ax,) = xm.plot.field(part, dims="lat", stipple=marks).axes
        np.testing.assert_array_equal(ax.lines[1].get_xdata(), LAT[first < LAT])


@pytest.mark.parametrize(
    ("stipple", "words"),
    [
        (xr.Dataset({"other": True}), "only 'other'"),
        (np.ones(3), "only a ndarray"),
        (xr.DataArray([True], dims="year"), "year"),
    ],
)
def test_a_stipple_that_does_not_fit_is_refused(stipple, words):
    with pytest.raises(xm.InputError, match=words):
        xm.plot.field(analyzed(zones()), stipple=stipple)


def ends():
    design = xm.minmax_design([xm.Parameter(name, 0, 3, default=1) for name in "abc"])
    a, b, c = (design.value.sel(parameter=name, drop=True) for name in "abc")
    return design, (5 - a + (b - 1) ** 2).where(c < 3)


def test_a_tornado_shows_both_ends_even_on_one_side():
    ax = xm.plot.tornado(xm.swing(*ends()))
    low, high = ([bar.get_width() for bar in bars] for bars in ax.containers)
    assert rows(ax) == ["b", "a", "c"] and "near the defaults" in ax.get_title()
    np.testing.assert_allclose([low, high], [[1, 1, 0], [4, -2, np.nan]])
    assert [remark.get_text() for remark in ax.texts] == ["no data at its maximum"]


def test_a_tornado_of_a_field_marks_the_swing_that_cancels():
    design, y = ends()
    result = xm.swing(design, y * xr.DataArray([1, -1], dims="site"))
    ax = xm.plot.tornado(result)
    assert [bar.get_width() for bar in ax.containers[1]][:2] == [0, 0]
    np.testing.assert_allclose(ax.lines[0].get_xdata()[:2], [4, 3])
    names = [path.stem for path in xm.plot.gallery(result, "figures", dpi=20)]
    assert names == ["tornado", "bar", "field", "field_low", "field_high"]


def test_a_tornado_needs_the_ends():
    with pytest.raises(xm.InputError, match=r"swing\(design, responses\)"):
        xm.plot.tornado(analyzed(zones()))
