"""The grids of real models, and the dimensions that reductions leave."""

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.plot.studies import analyzed, faults, linear, texts, value_at
from xmorris.plot.folder import pictures_of
from xmorris.plot.grids import drawn_dims, places_of
from xmorris.plot.views import choose, template

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
ALIKE = ("z", "n"), np.ones((2, 2))


def result_of(slopes, dims, coords):
    return analyzed(linear({"a": slopes}, dims, coords))


def panel(slopes, dims, coords):
    return xm.plot.field(result_of(slopes, dims, coords)).axes[0]


def ticks(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize("with_latitudes", [False, True])
def test_a_projected_grid_keeps_its_shape_in_kilometres(with_latitudes):
    x, y = 4e5 + 1e4 * np.arange(10), 5e6 + 1e4 * np.arange(20)
    coords = {
        name: (name, values, {"standard_name": f"projection_{name}_coordinate", "units": "m"})
        for name, values in {"x": x, "y": y}.items()
    }
    if with_latitudes:
        lon, lat = np.meshgrid(x / 1e5, y / 1e5)
        coords |= {"lat": (("y", "x"), lat, NORTH), "lon": (("y", "x"), lon, EAST)}
    ax = panel(np.arange(200.0).reshape(20, 10), ("y", "x"), coords)
    assert faults(ax, texts(ax)) == []
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x [km]", "y [km]")
    assert value_at(ax, 430, 5020) == pytest.approx(23)
    assert ax.bbox.height / ax.bbox.width == pytest.approx(2)


@pytest.mark.parametrize("drift", [0, 2])
def test_latitudes_along_time_are_one_grid(drift):
    dims = ("Time", "south_north", "west_east")
    t, j, i = np.meshgrid(range(3), range(6), range(6), indexing="ij")
    coords = {"XLAT": (dims, 30.0 + j + drift * t, NORTH), "XLONG": (dims, 85.0 + i, EAST)}
    effects = xr.DataArray([[(1.0 + t) * i]], coords, ("trajectory", "parameter", *dims))
    ax = xm.plot.field(xm.summarize(effects)).axes[0]
    assert value_at(ax, 88, 31 + drift) == pytest.approx(2 * 3)
    assert np.mean(ax.get_ylim()) == pytest.approx(32.5 + drift)
    assert ax.get_ylabel() == "mean " * bool(drift) + "latitude [°N]"


@pytest.mark.parametrize("blank", [np.nan, -1.0, 1e20])
def test_places_that_are_blank_on_land_stay_empty(blank):
    lon, lat = np.meshgrid(20.0 + np.arange(12), 40.0 + np.arange(12))
    land = (abs(lon - 25) < 2) & (abs(lat - 45) < 2)
    coords = {
        "nav_lat": (("y", "x"), np.where(land, blank, lat)),
        "nav_lon": (("y", "x"), np.where(land, blank, lon)),
    }
    ax = panel(np.where(land, np.nan, lon + lat), ("y", "x"), coords)
    assert ax.get_xlim()[0] > 19 and np.isnan(value_at(ax, 25, 45))
    assert value_at(ax, 27, 45) == pytest.approx(72)


def land_cells():
    """Two continents and an island of one cell, on a grid of 2 degrees."""
    lon, lat = np.meshgrid(np.arange(1.0, 200, 2), np.arange(-39.0, 85, 2))
    land = (lon < 30) | (lon > 170) | ((lon == 101) & (lat == 1))
    return lon[land], lat[land]


def test_a_list_of_land_cells_is_drawn_on_its_grid():
    lon, lat = land_cells()
    ax = panel(lon, ["lndgrid"], {"lat": ("lndgrid", lat), "lon": ("lndgrid", lon)})
    found = [value_at(ax, *place) for place in [(101, 1), (103, 1), (29, 83), (31, 83)]]
    assert found == pytest.approx([101, np.nan, 29, np.nan], nan_ok=True)


def test_the_patches_of_a_cell_are_averaged_by_their_weights():
    lon, lat = (np.repeat(values, 2) for values in land_cells())
    coords = {"pfts1d_lat": ("pft", lat), "pfts1d_lon": ("pft", lon)}
    first = np.arange(len(lon)) % 2 == 0
    result = analyzed(linear({"a": np.where(first, 8, 0), "b": 3}, ["pft"], coords))
    weights = xr.DataArray(np.where(first, 0.25, 0.75), dims="pft")
    figure = xm.plot.field(result.sel(parameter="a"), weights=weights)
    assert value_at(figure.axes[0], 101, 1) == pytest.approx(2)
    assert "patches" in figure.get_suptitle()
    assert value_at(xm.plot.dominant(result, weights=weights), 101, 1) == 1


def test_mpas_has_radians_without_units():
    turn = np.arange(2000) + 0.5
    lon, lat = turn * 2.399963 % (2 * np.pi), np.arcsin(1 - turn / 1000)
    ax = panel(
        2 + np.sin(lat), ["nCells"], {"latCell": ("nCells", lat), "lonCell": ("nCells", lon)}
    )
    assert value_at(ax, 200, 30) == pytest.approx(2.5, abs=0.06)


def test_a_flat_mesh_is_a_map_and_a_rod_is_a_line():
    x, z = np.random.default_rng(0).random((2, 2000))
    coords = {"coordx": ("nodes", x), "coordy": ("nodes", 0 * x), "coordz": ("nodes", z)}
    ax = panel(x + 2 * z, ["nodes"], coords)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")
    assert value_at(ax, 0.3, 0.6) == pytest.approx(1.5, abs=0.06)
    line = panel(2 * x, ["nodes"], coords | {"coordz": ("nodes", 0 * x)}).lines[0]
    np.testing.assert_allclose(line.get_xydata(), np.sort(x)[:, None] * [1, 2], atol=1e-9)


@pytest.mark.parametrize(
    ("dims", "coords", "kind"),
    [
        (("lat", "lon"), {"lat": [0, 1], "lon": [0, 1]}, "map"),
        (("time", "lat", "lon"), {"time": [0, 1], "lat": [0], "lon": [0]}, "series"),
        (("lat", "lon"), {"lat": [0], "lon": [0]}, None),
        (("time", "depth"), {"time": [0, 1], "depth": [0, 1]}, "section"),
        (("time",), {"time": [0, 1], "lat": ("time", [0, 1]), "lon": ("time", [0, 1])}, "series"),
        (("z", "n"), {"z": [0, 1], "n": [0, 1], "lat": ALIKE, "lon": ALIKE}, "section"),
    ],
)
def test_one_cell_makes_no_map(dims, coords, kind):
    result = result_of(np.ones([len(coords[dim]) for dim in dims]), dims, coords)
    (output,) = choose(result)
    assert bool(places_of(template(output))) == (kind == "map")
    assert len(drawn_dims(output, None)) == {None: 0, "series": 1}.get(kind, 2)


def test_seasons_months_years_and_regions():
    ax = panel([1, 3, 2, 4], ["season"], {"season": ["DJF", "JJA", "MAM", "SON"]})
    assert ticks(ax) == ["DJF", "MAM", "JJA", "SON"]
    assert ax.lines[0].get_ydata() == pytest.approx([1, 2, 3, 4])
    assert ticks(panel([1, 2], ["month"], {"month": [1, 7]})) == ["Jan", "Jul"]
    ax = panel([1, 2], ["year"], {"year": [2001, 2002]})
    assert {"2001", "2002"} <= dict(texts(ax)).keys()
    ax = panel([1, 2], ["region"], {"region": ["Sahel", "Amazon"]})
    assert ticks(ax) == ["Sahel", "Amazon"] and ax.lines[0].get_linestyle() == "None"


def test_the_title_tells_the_sensitivity_of_a_mean_from_a_mean_of_sensitivities():
    design, y = linear({"a": [1, 2]}, ["season"], {"season": ["DJF", "JJA"]})
    y = y.assign_coords(crs=((), 0, {"grid_mapping_name": "mercator"}))
    result = xm.analyze(design, y.assign_attrs(long_name="seasonal mean of temperature"))
    assert xm.plot.bar(result.sel(season="DJF")).get_title() == (
        "μ* of seasonal mean of temperature, DJF"
    )
    assert xm.plot.bar(result).get_title().endswith("\nmean of local μ* over season")


def test_a_profile_has_its_depth_downward():
    depth = xr.DataArray([5.0, 50, 500], dims="depth", attrs={"positive": "down", "units": "m"})
    result = analyzed(linear({"a": [3.0, 2, 1]}, ("depth",), {"depth": depth}))
    (ax,) = xm.plot.field(result).axes
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[3, 5], [2, 50], [1, 500]])
    assert ax.yaxis_inverted() and (ax.get_xlabel(), ax.get_ylabel()) == ("μ* [K]", "depth [m]")


def test_a_budget_makes_maps_coarser_and_their_titles_say_so():
    grid = {"lat": np.linspace(-89, 89, 100), "lon": np.arange(200) * 1.8}
    result = analyzed(linear({"a": np.ones((100, 200))}, tuple(grid), grid))
    for memory, cells in ((None, 20_000), ("400MB", 5_000)):
        figure = dict(pictures_of(result, None, memory=memory))["field"]()
        assert figure.axes[0].collections[0].get_array().size == cells
        assert ("one in 2 values" in figure.get_suptitle()) == bool(memory)
