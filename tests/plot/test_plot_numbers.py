"""Pictures with one number for each parameter, against known answers."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xmorris as xm
from tests.plot.studies import LAT, analyzed, design_of, legend, linear, marks, rows, texts, zones

TROPICS = np.sin(np.radians(40))  # The share of the globe within 40 degrees of the equator.
EFFECTS = xr.DataArray(
    [[1.0, -4], [3, -4], [2, -10], [-2, -6]],
    {"parameter": ["a", "b"]},
    ("trajectory", "parameter"),
    attrs={"units": "K"},
)


def widths(ax):
    return [bar.get_width() for bar in ax.patches]


def two_outputs():
    design, y = linear({"a": 1, "b": 4, "c": 2})
    rain = linear({"a": 30, "b": 3, "c": 0}, units="mm")[1]
    return xm.analyze(design, xr.Dataset({"tas": y, "pr": rain}))


def test_scatter_places_points_intervals_guides_and_threshold():
    result = xm.summarize(EFFECTS, bootstrap=200, quantiles=(0.95, 0.5, 0.05), rng=0)
    ax = xm.plot.scatter(result, threshold=0.25)
    assert marks(ax)["a"].get_xydata()[0] == pytest.approx([2, np.sqrt(14 / 3)])
    assert marks(ax)["b"].get_xydata()[0] == pytest.approx([6, np.sqrt(8)])
    across, up = (np.array(lines.get_segments()) for lines in ax.collections[:2])
    bounds = result.sel(quantile=[0.05, 0.95], parameter=["b", "a"])
    np.testing.assert_allclose(across[..., 0], bounds.mu_star_ci.T)
    np.testing.assert_allclose(up[..., 1], bounds.sigma_ci.T)
    assert [line.get_ydata()[1] / line.get_xdata()[1] for line in ax.lines[:3]] == pytest.approx(
        [1, 0.5, 0.1]
    )
    assert ax.lines[3].get_xydata()[1] == pytest.approx([1.5, 1.5])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("μ* [K]", "σ [K]")
    assert "90% intervals" in ax.get_title()


def test_scatter_marks_what_cannot_be_told_from_noise():
    design, y = linear({"weak": 0.9, "strong": 5})
    ax = xm.plot.scatter(xm.analyze(design, y), floor=xm.noise_floor(design, 0.5))
    assert [marks(ax)[name].get_mfc() == "white" for name in ("weak", "strong")] == [True, False]
    assert ax.patches[0].get_width() == pytest.approx(2 * 0.5 / np.sqrt(np.pi) / (2 / 3))
    assert "within the noise" in legend(ax)


def test_parameters_without_sigma_or_data_do_not_vanish():
    effects = EFFECTS.assign_coords(parameter_signed=("parameter", [0, 1]))
    result = xm.summarize(effects)
    ax = xm.plot.scatter(result)
    x, y = marks(ax)["a"].get_xydata()[0]
    assert x == 2 and ax.get_ylim()[0] < y < 0
    assert rows(ax)[list(ax.get_yticks()).index(y)] == "no σ"
    assert [t.get_text() for t in xm.plot.bar(result, statistic="mu").texts] == ["no sign"]
    assert rows(xm.plot.effects(effects)) == ["b", "a (no sign)"]
    failed = xm.summarize(EFFECTS.where(EFFECTS.parameter == "b"))
    assert "no data for a" in xm.plot.scatter(failed).get_title()
    assert [t.get_text() for t in xm.plot.bar(failed).texts] == ["no data"]


def test_a_field_is_averaged_by_area_and_the_title_says_so():
    result = analyzed(zones(), bootstrap=20, rng=0)
    ax = xm.plot.bar(result)
    assert rows(ax) == ["tropics", "poles", "idle"]
    assert widths(ax) == pytest.approx([2 * TROPICS, 2 * (1 - TROPICS), 0])
    assert ax.get_title() == "μ* of temperature\narea-weighted mean of local μ* over lat, lon"
    assert not ax.collections  # A mean of bounds is no interval.
    assert marks(xm.plot.scatter(result))["tropics"].get_xdata() == pytest.approx(2 * TROPICS)
    plain = xm.plot.bar(result, weights=None)
    assert rows(plain)[0] == "poles" and plain.get_title().endswith(
        "\nmean of local μ* over lat, lon"
    )
    polar = xr.DataArray((abs(LAT) > 40).values * 1.0, dims="lat")
    assert widths(xm.plot.bar(result, weights=polar)) == pytest.approx([2, 0, 0])
    assert xm.plot.bar(xm.aggregate(result)).get_title() == ax.get_title()


def test_named_weights_apply_to_the_outputs_on_their_grid():
    design, y = linear({"a": [1, 5]}, ["site"])
    runs = xr.Dataset({"tas": y, "flow": y.rename(site="time")}, {"size": ("site", [3, 1])})
    ax = xm.plot.bar(xm.analyze(design, runs), weights="size", normalize=False)
    assert widths(ax) == pytest.approx([2, 3])


def test_cell_measures_reach_the_mean():
    design, y = linear({"a": [1, 5]}, ["cell"])
    runs = xr.Dataset({"tas": y.assign_attrs(cell_measures="area: size"), "size": ("cell", [3, 1])})
    result = xm.analyze(design, runs).reset_coords("size")
    assert widths(xm.plot.bar(result)) == pytest.approx([2])


def test_bars_of_several_outputs_are_normalised_unless_told_otherwise():
    ax = xm.plot.bar(two_outputs())
    assert (rows(ax), legend(ax)) == (["a", "b", "c"], ["tas", "pr"])
    assert widths(ax) == pytest.approx([0.25, 1, 0.5, 1, 0.1, 0])
    assert legend(xm.plot.bar(two_outputs(), normalize=False)) == ["tas [K]", "pr [mm]"]
    ax = xm.plot.bar(two_outputs(), output="tas", normalize="sum", top=2)
    assert widths(ax) == pytest.approx([4 / 7, 2 / 7])
    assert "leading 2 of 3 parameters" in ax.get_title()


def test_normalising_scales_the_intervals_alike():
    result = xm.summarize(EFFECTS, bootstrap=100, rng=0)
    drawn = np.array(xm.plot.bar(result, normalize=True).collections[-1].get_segments())
    np.testing.assert_allclose(drawn[::-1, :, 0], result.mu_star_ci.T / 6)
    assert xm.plot.scatter(xm.normalize(result)).get_ylabel() == "σ as a share of the largest μ*"


def test_results_are_compared_by_parameter_name():
    cold, warm = analyzed(linear({"a": 1, "b": 4})), analyzed(linear({"c": 1, "b": 3, "a": 2}))
    ax = xm.plot.bar({"_cold": cold, "warm": warm})
    assert (rows(ax), legend(ax), ax.get_xlabel()) == (["b", "a", "c"], ["_cold", "warm"], "μ* [K]")
    assert widths(ax) == pytest.approx([4, 1, np.nan, 3, 2, 1], nan_ok=True)
    ax = xm.plot.radar([cold, warm])
    assert legend(ax) == ["result 1", "result 2"]
    assert ax.lines[1].get_ydata() == pytest.approx([3, 2, 1, 3])
    for name, angle in zip("bac", ax.lines[1].get_xdata(), strict=False):
        x, y = np.subtract(next(t.xy for t in ax.texts if t.get_text() == name), 0.5)
        assert np.arctan2(x, y) % (2 * np.pi) == pytest.approx(angle)


def test_heatmap_of_outputs_and_of_time():
    ax = xm.plot.heatmap(two_outputs())
    np.testing.assert_allclose(
        ax.collections[0].get_array(), [[0.25, 1], [1, 0.1], [0.5, 0]], atol=1e-12
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == ["tas", "pr"]
    slopes = {"a": [[1, 3], [2, 2]], "b": [[8, 8], [1, 3]]}
    result = analyzed(linear(slopes, ("time", "level"), {"time": [10, 0]}))
    ax = xm.plot.heatmap(result)
    assert rows(ax) == ["b", "a"] and "mean of local μ* over level" in ax.get_title()
    np.testing.assert_allclose(ax.collections[0].get_array(), [[2, 8], [2, 2]])
    shares = xm.plot.heatmap(result, dim="level", normalize="sum").collections[0].get_array()
    np.testing.assert_allclose(shares, [[4.5 / 6, 5.5 / 8], [1.5 / 6, 2.5 / 8]])


def test_effects_are_points_and_fields_give_mean_magnitudes():
    ax = xm.plot.effects(EFFECTS)
    assert rows(ax) == ["b", "a"] and ax.get_xlabel() == "elementary effect [K]"
    assert list(marks(ax)["a"].get_xdata()) == [1, 3, 2, -2]
    assert set(marks(ax)["a"].get_ydata().round()) == {1}
    assert [c.get_segments()[0][0, 0] for c in ax.collections] == [-6, 1]
    ax = xm.plot.effects(xm.elementary_effects(*zones()))
    assert marks(ax)["poles"].get_xdata() == pytest.approx([2 * (1 - TROPICS)] * 6)
    assert "magnitude" in ax.get_xlabel() and "area-weighted" in ax.get_title()


@pytest.mark.parametrize("prepare", [lambda e: e, lambda e: xm.convergence(e, rng=0)])
def test_convergence_follows_the_running_mean(prepare):
    figure = xm.plot.convergence(prepare(EFFECTS))
    upper, lower = figure.axes
    np.testing.assert_allclose(marks(upper)["b"].get_xydata(), [[2, 4], [3, 6], [4, 6]])
    assert list(lower.lines[0].get_ydata()) == [0, 0, 0]  # Every |b| is above every |a|.
    assert not any("needed" in words for words, _ in texts(figure))  # Advice is for the caller.


def test_design_draws_every_move():
    design = design_of(["a", "b"], 5)
    ax = xm.plot.design(design)
    for position, lines in zip(
        design.position.values.transpose(2, 0, 1), ax.collections, strict=True
    ):
        drawn = sorted(tuple(segment[:, 0]) for segment in lines.get_segments())
        assert drawn == sorted((path[0], path[-1]) for path in position)


def test_units_that_differ_by_parameter_are_described_and_warned_of():
    result = analyzed(linear({"a": 1, "b": 2}), scale="physical")
    with pytest.warns(xm.MorrisWarning, match="scale='unit'"):
        assert xm.plot.bar(result).get_xlabel() == "μ* [K per unit of the parameter]"


def test_labels_follow_a_zoom():
    ax = xm.plot.scatter(xm.summarize(EFFECTS))
    ax.set_xlim(1.5, 2.5)
    found = dict(texts(ax))
    assert "b" not in found
    assert found["a"].padded(15).contains(*ax.transData.transform(marks(ax)["a"].get_xydata()[0]))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: xm.plot.scatter(r, output="tsa"), "'tsa', but must be one of 'tas', 'pr'"),
        (lambda r: xm.plot.scatter(r, threshold=10), "`threshold` is 10"),
        (lambda r: xm.plot.scatter(r.drop_vars("tas_sigma")), "no 'sigma' for 'tas'"),
        (lambda r: xm.plot.field(EFFECTS), "got effects"),
        (lambda r: xm.plot.bar(r, statistic="mustar"), "Did you mean 'mu_star'"),
        (lambda r: xm.plot.bar(r, normalize="mean"), "`normalize` is 'mean'"),
        (lambda r: xm.plot.bar(r, top=0), "`top` is 0"),
        (lambda r: xm.plot.bar([]), "empty"),
        (lambda r: xm.plot.bar(r.isel(parameter=[])), "at least one parameter"),
        (lambda r: xm.plot.bar(r, ax=[1, 2]), "`ax` is a list"),
        (lambda r: xm.plot.radar(r, statistic="mu"), "`statistic` is 'mu'"),
        (lambda r: xm.plot.radar(r, ax=pyplot.gca()), "projection='polar'"),
        (lambda r: xm.plot.heatmap(r, limits=(1, 0)), r"`limits` is \(1, 0\)"),
        (lambda r: xm.plot.field(r, dims="time"), "`dims` is 'time'"),
        (lambda r: xm.plot.dominant(r, coastlines=True), "need a map"),
        (lambda r: xm.plot.effects(r), "Expected effects"),
        (lambda r: xm.plot.design(r), "Expected a design"),
    ],
)
def test_mistakes_are_explained(draw, message):
    with pytest.raises(xm.InputError, match=message):
        draw(two_outputs())


def test_results_on_different_scales_warn_on_a_raw_axis():
    study = linear({"a": 1, "b": 4})
    results = [analyzed(study), analyzed(study, scale="difference")]
    with pytest.warns(xm.MorrisWarning, match="'unit', 'difference'"):
        xm.plot.bar(results, normalize=False)
    assert widths(xm.plot.bar(results, normalize="max")) == pytest.approx([1, 0.25] * 2)


def test_axes_are_refused_as_a_figure():
    with pytest.raises(xm.InputError, match=r"`fig`.*Axes.*Figure"):
        xm.plot.field(analyzed(zones()), fig=pyplot.subplots()[1])
