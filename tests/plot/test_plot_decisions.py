"""Intervals from effects, verdicts, and designs that skip parameters."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import xmorris as xm
from tests.plot.studies import faults, legend, marks, rows, texts
from xmorris.plot.rankings import VERDICT_COLORS
from xmorris.plot.views import choose_one


def field_effects():
    """Effects at two latitudes, where the first has twice the area."""
    values = np.random.default_rng(0).normal([[5], [1]], [[1, 2], [0.5, 1]], (12, 2, 2))
    coords = {"parameter": ["a", "b"], "lat": [0, 60]}
    return xr.DataArray(values, coords, ("trajectory", "parameter", "lat"))


def test_bars_of_a_fields_effects_have_the_intervals_of_its_mean():
    effects = field_effects()
    each = abs(effects.values) @ [2 / 3, 1 / 3]
    expected = xm.summarize(xr.DataArray(each, dims=effects.dims[:2]), interval="moments")
    ax = xm.plot.bar(effects.chunk(lat=1))
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(each.mean(axis=0))
    drawn = np.array(ax.collections[-1].get_segments())[..., 0]
    np.testing.assert_allclose(drawn, expected.mu_star_ci.T)
    assert "95% intervals" in ax.get_title()


def test_a_scatter_of_a_fields_effects_has_both_intervals():
    effects = field_effects()
    ax = xm.plot.scatter(effects)
    sigma = effects.values.std(axis=0, ddof=1) @ [2 / 3, 1 / 3]
    assert [marks(ax)[name].get_ydata()[0] for name in "ab"] == pytest.approx(sigma)
    low, high = np.array(ax.collections[1].get_segments())[..., 1].T
    assert (low < sigma).all() and (sigma < high).all() and len(ax.collections[0].get_paths()) == 2


def test_the_interval_of_a_fields_mean_sigma_holds():
    """Each of 400 parameters is a study of its own, with 20 trajectories and 4 related cells."""
    rng = np.random.default_rng(1)
    values = 0.8 * rng.normal(size=(20, 400, 1)) + 0.6 * rng.normal(size=(20, 400, 4))
    effects = xr.DataArray(3 + values, dims=("trajectory", "parameter", "time"))
    view = choose_one(effects, None, None, effects=True).summary(["sigma"])
    low, high = view.interval("sigma")[0]
    assert 0.88 < np.mean((low < 1) & (high > 1)) < 0.995


def test_the_axes_of_a_scatter_fit_its_points():
    values = np.array([[100.0, 110], [101, 111.2], [102, 112.4]])
    ax = xm.plot.scatter(xm.summarize(xr.DataArray(values, dims=("trajectory", "parameter"))))
    assert 95 < ax.get_xlim()[0] < 101 and 1.2 < ax.get_ylim()[1] < 1.4


@pytest.mark.parametrize("draw", [xm.plot.bar, xm.plot.scatter])
def test_verdicts_are_drawn_as_they_are_given(draw):
    slopes = np.random.default_rng(0).uniform(0.5, 1.5, (10, 3)) * [0.01, 1, 0.1]
    effects = xr.DataArray(slopes, {"parameter": ["a", "b", "c"]}, ("trajectory", "parameter"))
    screened = xm.screen(effects, rng=0)
    screened["verdict"] = ("parameter", ["undecided", "keep", "fix"])  # Not what the shares say.
    ax = draw(screened)
    assert rows(ax) == ["b", "c", "a"] and faults(ax, texts(ax)) == []
    colors = [bar.get_facecolor() for bar in ax.patches] or ax.collections[0].get_facecolors()
    assert list(map(to_hex, colors)) == [VERDICT_COLORS[v] for v in ("keep", "fix", "undecided")]
    bounds = screened[["share_lower", "share_upper"]].to_dataarray().T[[1, 2, 0]]
    np.testing.assert_allclose(np.array(ax.collections[-1].get_segments())[..., 0], bounds)
    assert legend(ax) == ["keep (1)", "undecided (1)", "fix (1)", "threshold, 0.1"]


def test_the_total_index_needs_no_statistic():
    design = xm.radial_design({"a": (0, 1), "b": (0, 3)}, 16, rng=0)
    result = xm.total_index(design, design.value.sum("parameter"))
    ax = xm.plot.bar(result)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(result.total_index[::-1])
    assert ax.get_xlabel() == "total-order index"


def test_a_design_counts_shared_runs_once():
    design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, 10, levels=2, rng=0, unique=True)
    assert xm.plot.design(design).get_title() == "Design of 10 trajectories, 4 runs"
