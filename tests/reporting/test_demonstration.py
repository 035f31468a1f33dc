"""The demonstration's report, as a reader gets it."""

import os
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests.reporting.formats import Page, assert_formats_agree, web_text
from tests.workflow.commands import table

pytestmark = pytest.mark.xdist_group("demonstration")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("STAGESURV_REQUIRE_ALL"), reason="needs Chromium"
)
@pytest.mark.parametrize("width", [1280, 375], ids=["desktop", "phone"])
def test_in_a_browser(demonstration, width):
    report, errors, requests = demonstration / "report", [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("requestfailed", lambda request: errors.append(request.url))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((report / "index.html").as_uri())
        images = page.evaluate(
            """Promise.all([...document.images].map(async image => {
                image.loading = "eager";
                await image.decode();
                return [image.naturalWidth, image.alt];
            }))"""
        )
        links = page.evaluate("[...document.links].map(link => link.href)")
        ids = page.evaluate("[...document.querySelectorAll('[id]')].map(element => element.id)")
        page_width = page.evaluate("document.documentElement.scrollWidth")
        browser.close()

    assert not errors
    assert all(url.startswith((report.as_uri(), "data:")) for url in [*requests, *links])
    assert images
    assert all(pixels and description for pixels, description in images)
    assert len(ids) == len(set(ids))
    for link in map(urlsplit, links):
        target = Path(unquote(link.path))
        assert target.is_file()
        assert not link.fragment or f'id="{unquote(link.fragment)}"' in target.read_text("utf-8")
    assert page_width <= width


def test_the_formats_agree(demonstration):
    compared, _ = assert_formats_agree(demonstration / "report")
    assert compared > 2000


def test_the_first_table_has_the_analysts_numbers(demonstration):
    first = {row[0]: row for row in Page(demonstration / "report" / "index.html").tables[0][-4:]}
    rows = table(demonstration, "survival_lung").query(
        "estimator == 'pohar_perme' and measure == 'net_survival' and missing_data == 'imputed' "
        "and standard == 'icss1' and stage == 'Regional'"
    )
    for cell, row in zip(first["Regional"][2:], rows.itertuples(), strict=True):
        assert cell.split() == [
            f"{100 * row.estimate:.1f}",
            f"({100 * row.lower:.1f}–{100 * row.upper:.1f})",
        ]


def test_every_figure_comes_with_its_picture_and_data(demonstration):
    figures = list((demonstration / "report" / "figures").rglob("*.png"))
    assert figures
    for figure in figures:
        assert figure.with_suffix(".svg").stat().st_size
        assert len(pd.read_csv(figure.with_suffix(".csv")))


def test_the_methods_come_from_the_config(demonstration):
    text = web_text(demonstration / "report")
    for words in ("follow-up during 2013–2017", "imputed 20 times", "with 5 df", "ICSS 1", "grade"):
        assert words in text
