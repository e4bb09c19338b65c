"""What holds for every picture: legible labels, steady colours, one pass, no side effects."""

import collections

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_hex, to_rgb

import xmorris as xm
from tests.plot.studies import (
    AWKWARD,
    LAT,
    LON,
    analyzed,
    crowded,
    faults,
    legend,
    linear,
    long_names,
    marks,
    rows,
    texts,
    zones,
)
from xmorris.plot.style import COLORS, DISTINCT
from xmorris.plot.text import names_as_text, shown, typeset, wrap

OF_RESULTS = ["scatter", "bar", "radar", "field", "dominant", "heatmap"]
OF_EFFECTS = ["effects", "convergence"]
TIME = xr.date_range("2299-01-01", periods=24, freq="MS", calendar="360_day")


def draw(name, study, **options):
    if name == "design":
        given = study[0]
    elif name in OF_EFFECTS:
        given = xm.elementary_effects(*study)
    else:
        given = analyzed(study, bootstrap=20, rng=0)
    return getattr(xm.plot, name)(given, **options)


@pytest.mark.parametrize("names", [long_names(3), long_names(40), AWKWARD], ids=len)
@pytest.mark.parametrize("name", [*OF_RESULTS, *OF_EFFECTS, "design"])
def test_no_label_overlaps_is_cut_off_or_vanishes(name, names):
    maps = {"lat": LAT, "lon": LON} if names != AWKWARD else {"time": TIME}
    coords = {"field": maps, "dominant": maps, "heatmap": {"time": TIME}}.get(name, {})
    found = texts(drawn := draw(name, crowded(names, **coords)))
    assert faults(drawn, found) == []
    if name != "dominant":  # That names only the leaders.
        written = {"".join(text.replace(r"\$", "$").split()) for text, _ in found}
        absent = [n for n in names if n.replace(" ", "") not in written]
        assert len(absent) == (max(len(names) - DISTINCT, 0) if name == "convergence" else 0)


@pytest.mark.parametrize("name", ["bar", "radar", "field", "heatmap"])
def test_several_outputs_with_tiny_numbers_and_long_names_fit(name):
    design, y = crowded(long_names(4), time=TIME)
    runs = xr.Dataset({"_precipitation_flux_at_the_surface": 1e-7 * y, "a$b": y.mean("time")})
    drawn = draw(name, (design, runs))
    assert faults(drawn, texts(drawn)) == []


@pytest.mark.parametrize("name", ["scatter", "bar", "radar", "dominant", "heatmap", "design"])
def test_labels_fit_a_figure_without_a_layout_engine(name):
    ax = pyplot.figure().add_subplot(polar=name == "radar")
    draw(name, crowded([f"entrainment_rate_{i}" for i in range(4)], time=TIME), ax=ax)
    assert faults(ax, texts(ax)) == []


def test_ten_names_at_one_spot_stay_apart_after_a_resize():
    ax = xm.plot.scatter(analyzed(linear({f"name_{i}": 1.0 for i in range(10)})))
    texts(ax)
    ax.figure.set_size_inches(4.5, 3.5)
    found = texts(ax)
    assert faults(ax, found) == [] and sum(t.startswith("name_") for t, _ in found) == 10


def test_only_valid_math_is_math():
    assert shown("$R_{ref}$") == "$R_{ref}$"
    assert shown("a$b") == r"a\$b" and shown("$x_{$") == r"\$x_{\$"
    for price in ("US$ or C$", "$5-$10"):
        assert shown(price) == price.replace("$", r"\$")
    with names_as_text():
        assert shown("$R_{ref}$") == r"\$R_{ref}\$"
    assert wrap(r"first $\alpha_1 + \beta_2$ last", 0.1).split("\n")[1] == r"$\alpha_1 + \beta_2$"


@pytest.mark.parametrize(
    ("units", "printed"),
    [
        ("m3 s-1", "m³ s⁻¹"),
        ("W/m2", "W/m²"),
        ("kg m**-2 s^-1", "kg m⁻² s⁻¹"),
        ("kg.m-2.s-1", "kg m⁻² s⁻¹"),
        ("meter second-1", "m s⁻¹"),
        ("umol CO2 m-2", "umol CO2 m⁻²"),
        ("gC/m^2/s", "gC/m²/s"),
        ("mm H2O", "mm H2O"),
        ("1e-3", "1e-3"),
        ("m^0.5", "m^0.5"),
        ("degrees_C", "°C"),
        ("1", ""),
    ],
)
def test_units_are_typeset(units, printed):
    assert typeset(units) == printed


def test_panels_are_lettered_and_small_numbers_share_a_factor():
    figure = xm.plot.field(analyzed(linear({"a": [1e-7, 2e-7], "b": [3e-7, 0]}, ["time"])))
    assert [ax.get_title("left") for ax in figure.axes] == ["(a)", "(b)"]
    assert "×10⁻⁷" in dict(texts(figure))


@pytest.mark.parametrize("fill", [0.0, np.nan])
@pytest.mark.parametrize("name", [*OF_RESULTS, *OF_EFFECTS])
def test_nothing_to_show_still_gives_a_picture(name, fill):
    drawn = draw(name, linear({"a": [fill] * 2, "b": fill}, ["time"]))
    drawn.figure.set_layout_engine("none")  # Only to be quick.
    assert any("temperature" in text for text, _ in texts(drawn))


def test_a_parameter_keeps_its_colour():
    study = linear({"a": [1, 1], "b": [3, 3], "c": [2, 2]}, ["time"])
    result, effects = analyzed(study), xm.elementary_effects(*study)
    result.to_netcdf("saved.nc")
    result = xr.load_dataset("saved.nc").sel(parameter=["c", "a"])
    effects = effects.sel(parameter=["c", "a"])
    found = [
        marks(xm.plot.scatter(result))["c"].get_color(),
        xm.plot.bar(result).patches[0].get_facecolor(),
        xm.plot.bar(result.sel(parameter="c")).patches[0].get_facecolor(),
        xm.plot.field(result).axes[0].lines[0].get_color(),
        xm.plot.dominant(result).get_legend().legend_handles[0].get_facecolor(),
        marks(xm.plot.effects(effects))["c"].get_color(),
        marks(xm.plot.convergence(effects).axes[0])["c"].get_color(),
        xm.plot.design(study[0]).collections[2].get_color()[0],
    ]
    assert {to_hex(color) for color in found} == {COLORS[2]}
    renamed = analyzed(study).assign_coords(parameter=["a", "b", "$c_1$"])
    assert marks(xm.plot.scatter(renamed))["$c_1$"].get_color() == COLORS[2]


def test_a_group_has_one_colour():
    members = [xm.Parameter(n, 0, 1, group=g) for n, g in zip("abc", ["g", "g", None], strict=True)]
    design = xm.trajectory_design(members, rng=0)
    ax = xm.plot.design(design)
    assert rows(ax) == ["a (g)", "b (g)", "c"]
    assert [to_hex(c.get_color()[0]) for c in ax.collections] == [COLORS[i] for i in (0, 0, 1)]
    result = xm.analyze(design, design.value.sum("parameter")).sel(parameter=["c"])
    assert marks(xm.plot.scatter(result))["c"].get_color() == COLORS[1]


def test_many_parameters_differ_in_colour_or_marker_and_too_many_are_cut():
    ax = xm.plot.scatter(analyzed(linear({f"x{i}": i for i in range(70)})))
    assert len({(line.get_color(), line.get_marker()) for line in marks(ax).values()}) == 60
    assert legend(ax)[0] == "x69" and "leading 60 of 70" in ax.get_title()


#: Full protanopia, deuteranopia and tritanopia in linear RGB, after Machado et al. (2009).
VISIONS = [
    np.eye(3),
    [[0.1523, 1.0526, -0.2049], [0.1145, 0.7863, 0.0992], [-0.0039, -0.0481, 1.0520]],
    [[0.3673, 0.8606, -0.2280], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]],
    [[1.2555, -0.0767, -0.1788], [-0.0784, 0.9308, 0.1476], [0.0047, 0.6914, 0.3039]],
]


@pytest.mark.parametrize("vision", VISIONS)
def test_colours_stay_apart_for_colour_blind_readers(vision):
    from scipy.spatial.distance import pdist

    rgb = np.array([to_rgb(color) for color in COLORS])
    light = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    to_xyz = [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    xyz = np.clip(light @ np.transpose(vision), 0, 1) @ np.transpose(to_xyz) / [0.9505, 1, 1.089]
    x, y, z = np.cbrt(xyz).T
    lab = np.transpose([116 * y, 500 * (x - y), 200 * (y - z)])
    assert pdist(lab[:DISTINCT]).min() > 15 and pdist(lab).min() > 8


def counted(y, reads, name):
    """Make responses lazy, in two blocks that count how often they are read."""

    def read(block, block_id=None):
        reads[name, block_id] += 1
        return block

    lazy = y.chunk(lat=9)
    return lazy.copy(data=lazy.data.map_blocks(read, meta=lazy.data._meta, name=f"read-{name}"))


@pytest.mark.parametrize("name", [*OF_RESULTS, *OF_EFFECTS])
def test_lazy_input_is_read_once_and_only_where_drawn(name):
    (design, y), reads = zones(), collections.Counter()
    runs = xr.Dataset({key: counted(y, reads, key) for key in ("tas", "pr")})
    draw(name, (design, runs), output="pr")
    assert list(reads.values()) == [1, 1] and {key for key, _ in reads} == {"pr"}


def test_a_gallery_reads_lazy_input_once():
    (design, y), reads = zones(), collections.Counter()
    xm.plot.gallery(xm.analyze(design, counted(y, reads, "y")), "figures", dpi=20, top=1)
    assert list(reads.values()) == [1, 1]


@pytest.mark.parametrize("name", [*OF_RESULTS, *OF_EFFECTS, "design"])
def test_the_callers_canvas_is_used_and_nothing_else_changes(name, monkeypatch):
    monkeypatch.delattr(pyplot, "show")
    figure = pyplot.figure()
    before = dict(mpl.rcParams)
    if name in ("field", "convergence"):
        assert draw(name, zones(), fig=figure) is figure and figure.axes
    else:
        ax = figure.add_subplot(polar=name == "radar")
        assert draw(name, zones(), ax=ax) is ax and ax.has_data()
    assert pyplot.get_fignums() == [figure.number] and dict(mpl.rcParams) == before
