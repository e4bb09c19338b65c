"""Lines and maps: each cell must show its own number, in its own place."""

import sys
import urllib.error

import cftime
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_hex

import xmorris as xm
from tests.plot.studies import (
    LAT,
    LON,
    analyzed,
    hatched,
    legend,
    linear,
    rows,
    texts,
    value_at,
    zones,
)
from xmorris.plot.rulers import mark_dates
from xmorris.plot.style import COLORS

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def wave(lon, lat):
    return 2 + np.cos(np.radians(lat)) * np.sin(np.radians(lon)) + np.sin(np.radians(lat))


def on_cells(lon, lat, dims):
    coords = {"nav_a": (dims, lat, NORTH), "nav_b": (dims, lon, EAST)}
    return analyzed(linear({"a": wave(lon, lat)}, dims, coords))


def test_maps_share_a_scale_that_diverges_for_mu():
    figure = xm.plot.field(analyzed(zones()), statistic="mu")
    # By area, mu* is 2 sin(40°) = 1.29 for the tropics, and 2 - 1.29 for the poles.
    tropics, poles, idle, key = figure.axes
    assert [ax.get_title() for ax in (tropics, poles, idle)] == ["tropics", "poles", "idle"]
    assert [value_at(poles, 10, 80), value_at(poles, 10, 5)] == pytest.approx([-2, 0])
    assert value_at(tropics, 200, -5) == pytest.approx(2)
    for ax in (poles, tropics, idle):
        assert ax.collections[0].get_clim() == pytest.approx((-2, 2))
    assert idle.collections[0].cmap.name == "RdBu_r" and key.get_ylabel() == "μ [K]"


@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
def test_a_region_across_the_seam_stays_whole(dims):
    coords = {"lat": [50, 40], "lon": [0, 10, 340, 350]}
    slopes = xr.DataArray([[1, 2, 3, 4], [5, np.nan, 7, 8]], coords, ("lat", "lon"))
    ax = xm.plot.field(analyzed(linear({"a": slopes.transpose(*dims)}, dims, coords))).axes[0]
    assert (ax.get_xlim(), ax.get_ylim()) == ((-25, 15), (35, 55))
    found = [value_at(ax, *place) for place in [(-20, 50), (0, 40), (10, 40)]]
    assert found == pytest.approx([3, 5, np.nan], nan_ok=True)


def rotated_globe():
    """A grid whose pole lies at 60 N, and which wraps at the date line within its rows."""
    lon, lat = np.radians(np.meshgrid(np.arange(0, 360, 3.0), np.arange(-88.5, 90, 3)))
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    x, z = x * 0.75**0.5 + z / 2, z * 0.75**0.5 - x / 2
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))


@pytest.mark.parametrize("dims", [("j", "i"), ("cell",), ("tile", "j", "i")])
def test_irregular_grids_have_no_streaks_or_holes(dims):
    turn = np.arange(7200) + 0.5
    lon, lat = turn * 137.507764 % 360, np.degrees(np.arcsin(1 - turn / 3600))
    shape = {1: (-1,), 2: (60, 120), 3: (2, 30, 120)}[len(dims)]
    lon, lat = rotated_globe() if len(dims) == 2 else (lon.reshape(shape), lat.reshape(shape))
    mesh = xm.plot.field(on_cells(lon, lat, dims)).axes[0].collections[0]
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    assert np.ptp(corners[..., 0]) == pytest.approx(360)
    np.testing.assert_allclose(mesh.get_array().filled(-1), wave(*centres.T).T, atol=0.06)


def test_a_curvilinear_region_is_not_painted_beyond_its_edge():
    i, j = np.meshgrid(np.arange(20.0), np.arange(20.0))
    ax = xm.plot.field(on_cells((170 + i - j + 180) % 360 - 180, i + j, ("j", "i"))).axes[0]
    assert np.ptp(ax.get_xlim()) < 45
    assert value_at(ax, 185, 19) == pytest.approx(wave(185, 19), abs=0.03)
    assert np.isnan(value_at(ax, 185, 3))


def test_stations_are_dots_and_radians_become_degrees():
    coords = {
        "clat": ("site", np.radians([10, 20, -30]), {"standard_name": "latitude", "units": "rad"}),
        "clon": ("site", np.radians([5, 40, 60]), {"standard_name": "longitude", "units": "rad"}),
    }
    result = analyzed(linear({"a": [1, 2, 3], "b": [0, 2, 4]}, ["site"], coords))
    dots = xm.plot.field(result.sel(parameter="a")).axes[0].collections[0]
    np.testing.assert_allclose(dots.get_offsets(), [[5, 10], [40, 20], [60, -30]])
    np.testing.assert_allclose(dots.get_array(), [1, 2, 3])
    result.sigma[:] = 0.1
    np.testing.assert_allclose(xm.plot.dominant(result).collections[1].get_offsets(), [[40, 20]])


def test_further_dimensions_are_averaged_and_pressure_points_down():
    coords = {"plev": ("plev", [1000, 500, 100], {"units": "hPa"}), "lat": [-30, 30]}
    slopes = np.arange(12.0).reshape(2, 2, 3)
    result = analyzed(linear({"a": slopes}, ("time", "lat", "plev"), coords))
    figure = xm.plot.field(result)
    ax = figure.axes[0]
    assert figure.get_suptitle().endswith("\nmean of local μ* over time") and ax.yaxis_inverted()
    assert ax.get_ylabel() == "plev [hPa]"
    assert value_at(ax, 30, 100) == pytest.approx(slopes[:, 1, 2].mean())
    ax = xm.plot.field(result, dims=("lat", "time")).axes[0]
    assert value_at(ax, 1, -30) == pytest.approx(slopes[1, 0].mean())


def test_lines_have_bands_and_a_shared_axis():
    values = np.random.default_rng(0).normal(size=(8, 2, 3)) * [[1], [9]]
    effects = xr.DataArray(values, {"band": [3, 1, 2]}, ("trajectory", "parameter", "band"))
    result = xm.summarize(effects, bootstrap=50, rng=0)
    strong, weak = xm.plot.field(result).axes
    np.testing.assert_allclose(weak.lines[0].get_ydata(), abs(values[:, 0, [1, 2, 0]]).mean(0))
    band = strong.collections[0].get_paths()[0].vertices
    bounds = result.mu_star_ci.isel(parameter=1).sel(band=2)
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 2, 1]), bounds)
    assert weak.get_ylim() == strong.get_ylim() and weak.get_ylim()[1] > band[:, 1].max()


def test_the_first_field_is_the_default_and_a_number_gives_bars():
    design, y = zones()
    result = xm.analyze(design, xr.Dataset({"mean": y.isel(lat=0, lon=0, drop=True), "tas": y}))
    assert len(xm.plot.field(result).axes) == 4
    assert rows(xm.plot.field(result, output="mean").axes[0])[0] == "poles"
    with pytest.raises(xm.InputError, match="must be a Matplotlib Figure"):
        xm.plot.field(result, output="mean", fig=3)


@pytest.mark.parametrize(
    ("calendar", "start", "frequency", "pattern"),
    [
        ("360_day", "2299-02-25", "D", "%Y-%m-%d"),
        ("360_day", "2299-01-01", "MS", "%Y-%m"),
        ("noleap", "0001-01-01", "10YS", "%Y"),
        ("standard", "2000-02-28", "h", "%H:%M\n%Y-%m-%d"),
    ],
)
def test_dates_are_ticked_in_their_own_calendar(calendar, start, frequency, pattern, monkeypatch):
    monkeypatch.setitem(sys.modules, "nc_time_axis", None)
    time = xr.date_range(start, periods=14, freq=frequency, calendar=calendar)
    ax = xm.plot.field(analyzed(linear({"a": np.arange(14)}, ["time"], {"time": time}))).axes[0]
    places = dict(zip(time.strftime(pattern), ax.lines[0].get_xdata(), strict=True))
    found = dict(texts(ax))
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert len(labels) >= 2 and set(labels) <= found.keys()
    for label, tick in zip(labels, ax.get_xticks(), strict=True):
        if calendar == "noleap":
            assert tick == cftime.date2num(time[0].replace(year=int(label)), "days since 1970-1-1")
        elif label in places:
            assert tick == pytest.approx(places[label], abs=1e-6)
    assert calendar == "noleap" or len(places.keys() & set(labels)) >= 2


def test_a_narrow_date_axis_has_two_to_five_ticks_over_any_span():
    ax = pyplot.figure(figsize=(2.3, 1)).add_subplot()
    mark_dates(ax.xaxis, "360_day")
    for span in np.geomspace(0.01, 1e6, 120):
        ax.set_xlim(17.3, 17.3 + span)
        assert 2 <= len(ax.get_xticks()) <= 5, span


def contest():
    """In four cells: a clear lead, a close one, no effect, and no data."""
    noise = np.array([-1.0, 1] * 5)[:, None, None]
    means = np.array([[10, 4.9, 0, np.nan], [2, 5, 0, np.nan]])
    values = means + noise * (means > 0) * [[1], [-1]]
    return xr.DataArray(values, {"parameter": ["a", "b"]}, ("trajectory", "parameter", "x"))


@pytest.mark.parametrize("source", ["bootstrap", "mu_star_se", "sigma", "probability"])
def test_dominant_hatches_only_the_uncertain_lead(source):
    statistics = ["mu_star", source] if source in ("mu_star_se", "sigma") else ["mu_star"]
    resamples = 200 * (source == "bootstrap")
    result = xm.summarize(contest(), statistics=statistics, bootstrap=resamples, rng=0)
    chance = xm.top_probability(contest(), rng=0) if source == "probability" else None
    ax = xm.plot.dominant(result, top_probability=chance)
    assert [value_at(ax, x, 0) for x in range(4)] == pytest.approx(
        [0, 1, np.nan, np.nan], nan_ok=True
    )
    assert [hatched(ax, x, 0) for x in range(4)] == [False, True, False, False]
    assert legend(ax)[:2] == ["a", "b"] and legend(ax)[-1] == "no data or no effect"


def test_dominant_does_not_claim_a_certainty_that_it_cannot_know():
    bare = xm.summarize(contest(), statistics="mu_star")
    assert "unknown" in xm.plot.dominant(bare).get_title()
    single = xm.summarize(contest().isel(trajectory=[0]), statistics="all")
    assert hatched(xm.plot.dominant(single), 0, 0)
    with pytest.raises(xm.InputError, match="n=1"):
        xm.plot.dominant(bare, top_probability=xm.top_probability(contest(), 2, rng=0))


def test_dominant_paints_each_zone_in_its_leaders_colour():
    ax = xm.plot.dominant(analyzed(zones()).sel(parameter=["tropics", "idle", "poles"]))
    painted = [to_hex(ax.collections[0].to_rgba(value_at(ax, 100, lat))) for lat in (75, 5)]
    assert painted == [COLORS[0], COLORS[2]]
    assert legend(ax) == ["tropics", "poles"]


def test_late_colours_also_get_a_marker_inside_their_region():
    slopes = {f"x{i}": 0.0 for i in range(20)} | {
        "x0": 1.0,
        "x17": 2.0 * (LAT > 30).values[:, None],
    }
    slopes["x0"] = np.ones((LAT.size, LON.size))
    ax = xm.plot.dominant(analyzed(linear(slopes, ("lat", "lon"), {"lat": LAT, "lon": LON})))
    assert [value_at(ax, *line.get_xydata()[0]) for line in ax.lines] == [0, 17]
    assert ax.lines[0].get_marker() != ax.lines[1].get_marker()


@pytest.fixture
def shore(tmp_path, monkeypatch):
    """A cartopy data folder whose only coast runs from 100 W to 80 W."""
    cartopy, shapefile = pytest.importorskip("cartopy"), pytest.importorskip("shapefile")
    folder = tmp_path / "shapefiles" / "natural_earth" / "physical"
    folder.mkdir(parents=True)
    with shapefile.Writer(str(folder / "ne_110m_coastline")) as writer:
        writer.field("name")
        writer.line([[[-100, 10], [-80, 20]]])
        writer.record("shore")
    monkeypatch.setitem(cartopy.config, "pre_existing_data_dir", tmp_path)


@pytest.mark.usefixtures("shore")
def test_coastlines_follow_the_longitudes_of_the_grid():
    import cartopy.crs

    result = analyzed(zones())
    ax = xm.plot.field(result, coastlines=True).axes[0]
    assert [[260, 10], [280, 20]] in [s.tolist() for s in ax.collections[1].get_segments()]
    assert ax.get_xlim() == (0, 360)
    robinson = cartopy.crs.Robinson()
    ax = xm.plot.dominant(result, coastlines=True, projection=robinson)
    texts(ax)
    drawn = (ax.collections[-1].get_transform() - ax.transData).transform([-100, 10])
    assert drawn == pytest.approx(robinson.transform_point(-100, 10, cartopy.crs.PlateCarree()))


def test_absent_coastline_data_is_explained(monkeypatch):
    def offline(*_):
        raise urllib.error.URLError("no route")

    monkeypatch.setattr(pytest.importorskip("cartopy.io.shapereader"), "natural_earth", offline)
    with pytest.raises(xm.FileError, match="CARTOPY_DATA_DIR"):
        xm.plot.field(analyzed(zones()), coastlines=True)


def test_coastlines_name_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cartopy", None)
    with pytest.raises(xm.MissingExtraError, match="`maps` extra"):
        xm.plot.field(analyzed(zones()), coastlines=True)


def test_panels_are_in_the_order_of_the_area_weighted_mean():
    design = xm.trajectory_design({"poles": (0, 1), "tropics": (0, 1)}, 3, rng=0)
    lat = xr.DataArray(np.arange(-85.0, 90, 10), dims="lat")
    poles, tropics = design.value.transpose("parameter", ...).drop_vars("parameter")
    y = xr.where(abs(lat) > 40, poles, tropics).assign_coords(lat=lat)
    figure = xm.plot.field(xm.analyze(design, y))
    assert [ax.get_title() for ax in figure.axes] == ["tropics", "poles"]
