"""The report, as a reader meets it in a browser."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmorris as xm

ODD = "<img src=x onerror=alert(1)> $a_$ & </script>"
SLOPES = {"strong": 1.0, ODD: 0.5, "weak": 0.01}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A linear model, so that each share is a ratio of slopes. Run 5 has failed."""
    design = xm.trajectory_design(dict.fromkeys(SLOPES, (0, 1)), 12, rng=0)
    time = pd.date_range("2001-01-01", periods=24, freq="MS") + pd.Timedelta(days=14)
    coords = {"time": time, "lat": [-30.0, 0, 30], "lon": [0.0, 90, 180, 270]}
    shape = xr.DataArray(np.random.default_rng(0).uniform(1, 2, (24, 3, 4)), coords)
    y = 1 + design.value.dot(xr.DataArray(list(SLOPES.values()), dims="parameter"))
    flow = 1 + design.value.dot(xr.DataArray([0.25, 1, 0], dims="parameter"))
    responses = xr.Dataset({"tas": y * shape, "<b>flow</b>": flow, "constant": 0 * y + 1})
    path = tmp_path_factory.mktemp("report") / "report.html"
    return xm.report(design, responses.where(design.run != 5), path, title="<i>Study</i>")


def column(page, section, number):
    cells = page.locator(f"#{section} tbody tr > :nth-child({number})")
    return [text.split("\n")[0] for text in cells.all_inner_texts()]


def captions(page, section):
    page.wait_for_selector("#where [aria-busy=false]")
    return page.locator(f"#{section} figcaption:visible").all_inner_texts()


def test_it_opens_on_the_answer(visit, report):
    page = visit(report)
    assert set(page.locator("#answer .keep li").all_inner_texts()) == {"strong", ODD}
    assert page.locator("#answer .fix li").all_inner_texts() == ["weak"]
    box = page.locator(".verdicts").bounding_box()
    assert box["y"] + box["height"] < page.viewport_size["height"]
    assert "1 of 48 runs failed" in page.inner_text("#answer")
    assert column(page, "failed", 1) == ["5"]
    assert "'constant'" in page.inner_text("#left-out")
    methods = page.inner_text("#methods")
    assert all(words in methods for words in ("12 trajectories", "seed 0", "48 model", "(1991)"))


def test_names_stay_text(visit, report):
    page = visit(report)
    assert page.title() == page.inner_text("h1") == "<i>Study</i>"
    assert page.locator("b, i, img:not([src^='data:'])").count() == 0
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 100)")


def test_shares_are_ratios_of_slopes_and_sort_by_keyboard(visit, report):
    page = visit(report)
    heading = page.locator("#outputs th button", has_text="flow")
    heading.press("Enter")
    assert column(page, "outputs", 1) == [ODD, "strong", "weak"]
    assert column(page, "outputs", 2) == ["50.0%", "100.0%", "1.0%"]
    assert column(page, "outputs", 3) == ["100.0%", "25.0%", "0.0%"]
    heading.press("Space")
    assert column(page, "outputs", 1) == ["weak", "strong", ODD]
    assert page.get_attribute("#outputs [aria-sort]", "aria-sort") == "ascending"


def test_the_reader_chooses_output_parameter_and_season(visit, report):
    page = visit(report)
    first = page.locator("#where img:visible").first.get_attribute("src")
    page.select_option("#where [data-choose=parameter]", label="weak")
    page.focus("#where [data-choose=period]")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    one_map, series = captions(page, "where")
    assert "for weak, DJF" in one_map and "for weak" in series and "lat, lon" in series
    assert page.locator("#where img:visible").first.get_attribute("src") != first
    page.select_option("#outputs select", label="<b>flow</b>")
    assert ["<b>flow</b>" in text for text in captions(page, "outputs")] == [True, True]


def test_it_fits_a_telephone_and_prints(visit, report):
    page = visit(report)
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.set_viewport_size({"width": 700, "height": 1000})
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    assert not page.locator("nav").is_visible() and page.locator("#methods").is_visible()
    page.pdf(path="report.pdf")
    assert Path("report.pdf").stat().st_size > 10_000
