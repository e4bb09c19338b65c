"""The maps and series that the browser draws."""

import base64
import io

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from PIL import Image

import xmorris as xm

SEASONS = ["DJF", "JJA", "MAM", "SON"]
LAT, LON, DEPTH = [-45.0, 45.0], [45.0, 135.0, 225.0, 315.0], [5.0, 50.0, 500.0]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Only `north` acts north of the equator. It is strongest in winter, and fades with depth."""
    names = ["north", "even", "faint", "idle"]
    design = xm.trajectory_design(dict.fromkeys(names, (0, 1)), 6, rng=0)
    north, even, faint, _ = (design.value.sel(parameter=name, drop=True) for name in names)
    grid = xr.DataArray(np.ones((2, 4)), {"lat": LAT, "lon": LON})
    season = xr.DataArray([4.0, 1, 2, 3], {"season": SEASONS})
    depth = xr.DataArray([3.0, 2, 0], {"depth": ("depth", DEPTH, {"positive": "down"})})
    tas = (north * season * (grid.lat > 0) - 2 * even + 0.001 * faint * (grid.lon > 180)) * grid
    tas.attrs = {"long_name": "air temperature", "units": "K"}
    responses = xr.Dataset({"tas": 280 + tas, "salt": 35 + north * depth})
    responses["tas"].attrs = tas.attrs
    return xm.report(design, responses, tmp_path_factory.mktemp("maps") / "report.html")


def choose(page, *others, **menus):
    for key, label in ({"statistic": "size of the effect, μ*"} | menus).items():
        page.select_option(f"#where [data-choose={key}]", label=label)
    for name in others:
        page.evaluate("document.querySelector('#where details').open = true")
        page.get_by_label(name, exact=True).check()
    page.wait_for_selector("#where [aria-busy=false]")


def source(page):
    page.wait_for_selector("#where [aria-busy=false]")
    return base64.b64decode(page.locator("#where img").first.get_attribute("src").split(",")[1])


def pixels(page):
    return np.asarray(Image.open(io.BytesIO(source(page))).convert("RGB"), int)


def places(image, color):
    """The rows and the columns of the pixels that have a colour."""
    return np.nonzero(np.abs(image - 255 * np.array(color[:3])).max(axis=-1) <= 4)


def centre(image, share, colors="viridis"):
    rows, columns = places(image, mpl.colormaps[colors](float(share)))
    assert len(rows) > 10_000, f"No large area has the colour of {share}."
    return np.median(rows), np.median(columns)


def record_texts(page):
    """Collect the words that are written into pictures from now on."""
    page.evaluate(
        """() => {
            const pen = CanvasRenderingContext2D.prototype, write = pen.fillText;
            window.words = [];
            pen.fillText = function (...all) { words.push(all[0]); write.apply(this, all); };
        }"""
    )
    return lambda: page.evaluate("words")


def test_north_is_up(visit, report):
    page = visit(report)
    choose(page, parameter="north")
    image = pixels(page)
    assert centre(image, 1)[0] < centre(image, 0)[0]


def test_four_seasons_share_one_scale_in_the_order_of_the_year(visit, report):
    page = visit(report)
    choose(page, parameter="north", period="seasons side by side")
    image = pixels(page)
    winter, spring, summer, autumn = (centre(image, slope / 4) for slope in (4, 2, 1, 3))
    assert winter[1] < spring[1] and summer[1] < autumn[1]
    assert max(winter[0], spring[0]) < min(summer[0], autumn[0])


def test_parameters_share_one_scale_and_keep_their_sign(visit, report):
    page = visit(report)
    choose(page, "even", parameter="north", period="DJF", statistic="effect with its sign, μ")
    image = pixels(page)
    assert centre(image, 1, "RdBu_r")[1] < centre(image, 0.25, "RdBu_r")[1]  # 4 K and -2 K.


@pytest.mark.parametrize(
    ("name", "scale", "why"),
    [
        ("idle", "fits what is shown", "no effect anywhere"),
        ("even", "fits what is shown", "the same everywhere: 2"),
        ("faint", "one for all parameters", "too small for this scale: 0 to 0.001"),
    ],
)
def test_a_map_of_one_colour_says_why(visit, report, name, scale, why):
    page = visit(report)
    written = record_texts(page)
    choose(page, parameter=name, scale=scale)
    assert why in written()


def test_a_profile_stands_upright_with_depth_downward(visit, report):
    page = visit(report)
    choose(page, output="salt", parameter="north")
    rows, columns = places(pixels(page), mpl.colors.to_rgb("#0072b2"))
    assert columns[rows.argmin()] > columns[rows.argmax()] + 500  # Large at the top.
    halfway = columns[np.abs(rows - np.mean([rows.min(), rows.max()])).argmin()]
    assert (halfway - columns.min()) / np.ptp(columns) == pytest.approx(1.1 / 3, abs=0.03)


def test_a_saved_picture_says_what_it_shows(visit, report):
    page = visit(report)
    written = record_texts(page)
    choose(page, parameter="north", period="JJA")
    assert {"μ* of air temperature (tas)", "north, JJA", "μ* [K]"} <= set(written())
    with page.expect_download() as saving:
        page.locator("#where figure button").first.click()
    assert saving.value.suggested_filename == "mu_star_of_air_temperature_tas_for_north_JJA.png"
    assert saving.value.path().read_bytes() == source(page)
    with page.expect_download() as saving:
        page.locator("#outputs figure button:visible").first.click()
    assert saving.value.suggested_filename == "tas_bar.png"
    assert Image.open(io.BytesIO(saving.value.path().read_bytes())).width > 1000


def test_after_back_the_pictures_are_those_that_the_menus_name(visit, report):
    page = visit(report)
    choose(page, parameter="faint", period="SON")
    page.select_option("#outputs select", label="salt")
    chosen = source(page)
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("#where figcaption:has-text('for faint, SON')")
    assert page.locator("#where [data-choose=parameter] :checked").inner_text() == "faint"
    assert source(page) == chosen
    assert "for salt" in page.locator("#outputs figcaption:visible").first.inner_text()


def test_dots_lie_where_the_effect_stands_out(visit):
    design = xm.trajectory_design(dict.fromkeys("abcd", (0, 1)), 10, rng=0)
    north = xr.DataArray(np.ones((10, 2, 4)), {"year": range(10), "lat": LAT, "lon": LON})
    yearly = design.value.sel(parameter="a", drop=True) * north * (north.lat > 0)
    yearly = yearly + np.random.default_rng(1).normal(0, 0.1, yearly.shape)
    page = visit(xm.report(design, yearly, "report.html", noise="year"))
    image = pixels(page)
    red = np.nonzero((image[:, :1000, 0] > 90) & (image[:, :1000, 1] < 20))[0]
    dots = np.nonzero(image.max(axis=-1) == 0)[0]
    assert len(dots) > 1000 and np.mean((dots >= red.min()) & (dots <= red.max())) > 0.7
    choose(page)
    assert not (pixels(page).max(axis=-1) == 0).any()
