"""The report, as a reader meets it in a browser."""

import subprocess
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
    heading = page.locator("#outputs th [role=button]", has_text="flow")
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


def test_terms_are_explained_where_they_first_appear(visit, report):
    text = visit(report).inner_text("main")
    for term, meaning in {
        "μ*": "mean size",
        "σ": "standard deviation",
        "share": "divided by",
        "rank statistic": "how many places",
    }.items():
        assert meaning in text[text.index(term) :][:60]


def saved(page, section):
    with page.expect_download() as saving:
        page.locator(f"#{section} a[download]").click()
    return pd.read_csv(saving.value.path(), encoding="utf-8-sig", keep_default_na=False)


def test_tables_are_saved_as_csv(visit, report):
    page = visit(report)
    ranking, shares = saved(page, "ranking"), saved(page, "outputs").set_index("parameter")
    assert ranking["parameter"][2] == "weak" and ranking["share"][2] == pytest.approx(0.01)
    assert ranking["range"].tolist() == ["0 to 1"] * 3
    np.testing.assert_allclose(shares.loc[ODD, ["tas", "<b>flow</b>"]], [0.5, 1])
    assert saved(page, "failed")["Run"].tolist() == [5]


def pasted(page):
    """Paste into a document, and give the cells of its tables and the plain text."""
    page.evaluate(
        """() => {
            const paper = document.body.appendChild(document.createElement("div"));
            Object.assign(paper, { id: "paper", contentEditable: true }).focus();
            paper.onpaste = (event) => (window.plain = event.clipboardData.getData("text/plain"));
        }"""
    )
    page.keyboard.press("Control+V")
    rows = page.locator("#paper table tr").all()
    cells = [[text.strip() for text in row.locator("th, td").all_text_contents()] for row in rows]
    return cells, page.evaluate("plain")


def test_a_copied_table_pastes_as_a_table(visit, report):
    page = visit(report)
    page.click("#ranking button.copy")
    cells, plain = pasted(page)
    assert cells[0][:5] == ["Parameter", "Range", "Verdict", "Share", "Bounds"]
    assert cells[3][:5] == ["weak", "0 to 1", "fix", "1.0%", "1.0% to 1.0%"]
    assert [line.split("\t") for line in plain.splitlines()] == cells
    assert ODD in (cells[1][0], cells[2][0]) and not page.locator("#paper img").count()


def test_a_selected_table_pastes_with_its_headings(visit, report):
    page = visit(report)
    page.evaluate("getSelection().selectAllChildren(document.querySelector('#outputs .scroll'))")
    page.keyboard.press("Control+C")
    cells, _ = pasted(page)
    assert cells[0] == ["Parameter", "tas", "<b>flow</b>"] and cells[3] == ["weak", "1.0%", "0.0%"]
    assert not page.locator("#paper button").count()


def test_names_are_never_formulas(visit):
    name = '=HYPERLINK("x", "é")'
    design = xm.trajectory_design({name: (-2, -1), "b": (0, 1)}, 5, rng=0)
    page = visit(xm.report(design, xr.Dataset({"@y": design.value.sum("parameter")}), "a.html"))
    assert saved(page, "methods").values[0, :3].tolist() == [f"'{name}", -2, -1]
    assert list(saved(page, "outputs")) == ["parameter", "'@y"]
    page.click("#methods button.copy")
    assert pasted(page)[1].splitlines()[1].startswith(f"'{name}\t-2\t-1")


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Forty long names, of which the first thirty matter, and twelve outputs."""
    names = [f"convective_entrainment_rate_coefficient_{i:02d}" for i in range(40)]
    design = xm.trajectory_design(dict.fromkeys(names, (0, 1)), 5, rng=0)
    y = 1 + design.value.isel(parameter=slice(30)).sum("parameter")
    outputs = xr.Dataset({f"net_ecosystem_exchange_of_carbon_{i:02d}": y for i in range(12)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("xmorris.reporting.pictures.MOST_OUTPUTS", 1)
        return xm.report(design, outputs, tmp_path_factory.mktemp("crowded") / "report.html")


def test_the_first_screen_shows_thirty_long_names_to_keep(visit, crowded):
    page = visit(crowded)
    boxes = [name.bounding_box() for name in page.locator("#answer .keep li").all()]
    assert len(boxes) == 30 and max(b["y"] + b["height"] for b in boxes) < 720
    assert page.eval_on_selector(
        "#answer .keep ul", "list => list.scrollHeight <= list.clientHeight"
    )


def test_a_print_has_every_column_and_headings_on_every_page(visit, crowded):
    page = visit(crowded)
    page.set_viewport_size({"width": 680, "height": 1000})  # A4 within its margins.
    page.emulate_media(media="print")
    cells = page.locator("th:visible, td:visible")
    assert cells.evaluate_all("all => all.every(c => c.getBoundingClientRect().right <= 680.5)")
    assert cells.evaluate_all("all => all.every(c => c.scrollWidth <= c.clientWidth + 1)")
    headings = page.locator("#outputs thead th:visible").all_text_contents()
    assert [name[-2:] for name in headings if name != "Parameter"] == [
        f"{i:02d}" for i in range(12)
    ]
    page.pdf(path="report.pdf", format="A4")
    texts = subprocess.check_output(["pdftotext", "report.pdf", "-"], text=True).split("\f")
    with_rows = [text for text in texts if "100.0%" in text]
    assert len(with_rows) > 2 and all("Parameter" in text for text in with_rows)
    assert all("Verdict" in text for text in with_rows if "100.0% to" in text)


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
