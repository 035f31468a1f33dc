"""The pages and the explorer, as a reader uses them."""

import io
import json
import re

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from stagesurv.reporting.document import Cell, Document, Row, Section, Table
from stagesurv.reporting.formats.html import Website
from stagesurv.studies.populations import simulate_population
from tests.annual.nations import Registry
from tests.reporting.browser import (
    CHROMIUM,
    DESKTOP,
    PHONE,
    assert_whole,
    needs_chromium,
    serious_findings,
    visiting,
)
from tests.reporting.editions import analysed, made_up_patients, publish
from tests.reporting.folders import files_with_any, whole_numbers_in

pytestmark = [needs_chromium, pytest.mark.slow, pytest.mark.xdist_group("web")]
GROUPS = ["sex", "age_group", "stage", "region"]
ODD_LABELS = ["=1+1", "<img src=x onerror=alert(1)>", "</script> & #1"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=CHROMIUM)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def annual(tmp_path_factory):
    """Colon and a small cervix, which have different standards."""
    folder = tmp_path_factory.mktemp("annual")
    cases = simulate_population("nation", 25_000).cases
    cases = cases[cases.icd10.isin(["C18", "C53"]) & cases.region.isin(["Capital", "East"])]
    asked = {"stage": "stage", "region": "region", "period_years": 10, "times": [1, 5]}
    results = Registry(cases).report(**asked, levels=["Colon", "Cervix"], imputation={"m": 2})
    *sites, entry = results.values()
    entry.save(folder / "tables")
    publish(folder, [*sites, entry])
    return folder / "report"


@pytest.fixture(scope="module")
def ordinary(tmp_path_factory):
    """Two entries in German, with labels that are markup and formulas."""
    folder = tmp_path_factory.mktemp("ordinary")
    patients = made_up_patients(dict(zip(ODD_LABELS, [1203, 300, 3], strict=True)))
    analyses = [
        analysed("by_stage", patients, times=[1, 5]),
        analysed("by_sex", patients, by=["sex"], times=[5]),
    ]
    publish(folder, analyses, language="de")
    return folder / "report"


def published(folder, **keys):
    """Return rows of estimates.csv: by default, net survival at 5 years for all patients."""
    rows = pd.read_csv(folder / "estimates.csv")
    usual = {"measure": "net_survival", "time": 5} | dict.fromkeys(GROUPS, "all")
    for key, value in (usual | keys).items():
        rows = rows[rows[key].isin(value if isinstance(value, list) else [value])]
    return rows


def table_of(page):
    return page.evaluate(
        "[...document.querySelectorAll('#table tbody tr')]"
        ".map(row => [...row.cells].map(cell => cell.firstChild?.data ?? ''))"
    )


def as_shown(row):
    """Return the estimate and the interval that the explorer should show for a published row."""
    if row.support == "withheld":
        return ["withheld", ""]
    star = "*" if row.support == "caution" else ""
    return [f"{row.estimate:.1f}{star}", f"{row.lower:.1f}–{row.upper:.1f}"]


def tick(page, name, *levels):
    """Choose levels as a reader does: open the list, clear it, and tick them."""
    choice = page.locator(f"details:has(input[name={name}])")
    choice.locator("summary").click()
    choice.get_by_role("button").last.click()
    for level in levels:
        choice.locator(f"input[value={json.dumps(level)}]").check()
    choice.locator("summary").click()


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path().read_bytes()


@pytest.mark.parametrize("width", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_choosing_downloading_and_sharing(browser, annual, width):
    with visiting(browser, annual, "explorer.html", width, has_touch=width == PHONE) as page:
        ranked = published(annual, period="2013-2022", standard=["icss1", "icss2"])
        ranked = ranked.sort_values("estimate", ascending=False).itertuples()
        assert [row[:3] for row in table_of(page)] == [[row.site, *as_shown(row)] for row in ranked]
        page.select_option("select[name=axis]", label="Period")
        tick(page, "site", "Colon")
        tick(page, "sex", "Female")
        tick(page, "stage", "I", "IV")
        keys = {"site": "Colon", "sex": "Female", "stage": ["I", "IV"], "missing_data": "imputed"}
        rows = published(annual, **keys).sort_values(["stage", "period"])
        assert len(rows) == 4
        shown = table_of(page)
        assert [row[:4] for row in shown] == [
            [row.stage, row.period.replace("-", "–"), *as_shown(row)] for row in rows.itertuples()
        ]
        drawn = page.evaluate("Chart.getChart('chart').data.datasets.flatMap(set => set.data)")
        assert [point["y"] for point in drawn] == list(rows.estimate)

        saved = pd.read_csv(io.BytesIO(downloaded(page, "#download-csv")))
        numbers = saved[["Estimate", "Lower limit", "Upper limit"]].to_numpy()
        assert (numbers == rows[["estimate", "lower", "upper"]].to_numpy()).all()
        assert set(saved["Sex"]) == {"Women"}
        assert saved["Method"].str.contains("imputed").all()
        assert downloaded(page, "#download-png").startswith(b"\x89PNG")

        page.locator("summary").first.click()
        assert_whole(page, width)
        assert not serious_findings(page)
        address = page.evaluate("location.href").removeprefix(f"{annual.as_uri()}/")
    with visiting(browser, annual, address, width) as page:
        assert table_of(page) == shown
        assert page.is_checked("input[name=stage][value=IV]")


def test_intervals_by_pointing_and_by_keyboard(browser, annual):
    rows = published(annual, site="Colon", standard="icss1").sort_values("period")
    tooltip = "(Chart.getChart('chart').tooltip.body ?? []).flatMap(row => row.lines).join(' ')"
    with visiting(browser, annual, "explorer.html#site=Colon") as page:
        dot = page.evaluate("Chart.getChart('chart').getDatasetMeta(0).data[1].getCenterPoint()")
        page.hover("#chart", position=dot)
        # The chart answers the mouse in a later frame.
        page.wait_for_function(f"text => {tooltip}.includes(text)", arg=as_shown(rows.iloc[1])[1])
        page.mouse.move(0, 0)
        page.wait_for_function("() => !Chart.getChart('chart').tooltip.opacity")

        def tab_to(selector):
            for _ in range(30):
                page.keyboard.press("Tab")
                if page.evaluate("wanted => document.activeElement.matches(wanted)", selector):
                    return
            pytest.fail(f"the keyboard does not reach {selector}")

        tab_to("details:has(input[name=sex]) summary")
        page.keyboard.press("Enter")
        tab_to("input[value=Male]")
        page.keyboard.press("Space")
        assert "sex=all&sex=Male" in page.evaluate("location.href")
        tab_to("#chart")
        page.keyboard.press("ArrowRight")
        assert as_shown(rows.iloc[0])[1] in page.text_content("#reading")
        assert as_shown(rows.iloc[0])[1] in page.evaluate(tooltip)


def test_a_choice_that_was_not_estimated_changes_others_and_says_so(browser, annual):
    with visiting(browser, annual, "explorer.html#site=Colon&site=Nowhere&axis=time") as page:
        assert "not in this report" in page.text_content("#status")
        before = table_of(page)
        page.select_option("select[name=axis]", label="Age group")
        assert "Standardisation (Not standardised)" in page.text_content("#status")
        assert "15–44" in [row[0] for row in table_of(page)]
        page.select_option("select[name=axis]", label="Years since diagnosis")
        assert table_of(page) == before
        page.goto(f"{annual.as_uri()}/explorer.html#site=Colon&axis=age_group")
        page.wait_for_selector("#table th:text('15–44')")
        tick(page, "sex")
        assert not table_of(page)
        assert page.is_disabled("#download-csv")


def test_the_data_are_the_published_rows_and_no_more(annual):
    text = (annual / "explorer" / "data.js").read_text(encoding="utf-8")
    data, _prevalence = json.loads(text[text.index("{") : text.rindex("}") + 1])["sets"]
    rows = pd.read_csv(annual / "estimates.csv").fillna({"note": ""})
    rows = rows.assign(
        measure=rows.estimator + "." + rows.measure,
        standard=rows.standard.where(rows.standard == "none", "by_site"),
        time=rows.time.map("{:g}".format),
    )
    keys = [dimension["id"] for dimension in data["dimensions"]]
    rows = rows.sort_values("missing_data").drop_duplicates(keys, keep="last").set_index(keys)
    assert len(data["rows"]) == len(rows)
    assert set(rows.support) == {"passed", "caution", "withheld"}
    expected = rows.astype(object).where(rows.notna(), None).to_dict("index")
    for *level_indices, estimate, lower, upper, _count, _method, remarks_index in data["rows"]:
        levels = tuple(
            dimension["levels"][index]["id"]
            for dimension, index in zip(data["dimensions"], level_indices, strict=True)
        )
        row = expected[levels]
        remarks = data["remarks"][remarks_index]
        assert (estimate, lower, upper) == (row["estimate"], row["lower"], row["upper"])
        assert remarks["support"] == row["support"]
        assert bool(remarks["cautions"]) == (row["support"] == "caution")
        assert row["support"] == "passed" or remarks["notes"]
    assert all(re.fullmatch(r"<10|[\d,]+[05]", count) for count in data["counts"])


def test_no_file_of_an_annual_report_holds_an_exact_count(annual):
    rows = pd.read_csv(annual.parent / "tables" / "annual_report.csv")
    counts = set(rows[["n", "n_diagnosed", "deaths"]].stack().round().astype(int))
    # Smaller numbers are also percentages and pages, and 256 is in the name of a checksum.
    exact = {str(count) for count in counts - {256} if 130 < count < 2000 and count % 5}
    assert len(exact) > 20
    numbers_by_file = whole_numbers_in(annual)
    assert files_with_any(numbers_by_file, exact) == {}
    colon = rows.query("site == 'Colon' and view == 'sex' and sex == 'all'").n_diagnosed.iloc[-1]
    for name in ("report.pdf", "report.docx", "report.xlsx", "explorer/data.js"):
        assert str(5 * round(colon / 5)) in numbers_by_file[name]


def test_cautions_and_reasons_stand_beside_the_numbers(browser, annual):
    address = "explorer.html#site=Cervix&axis=stage&time=1&time=5"
    with visiting(browser, annual, address) as page:
        marks = page.locator("#table td", has_text="*").locator("sup").all_text_contents()
        notes = dict(text.split(" ", 1) for text in page.locator("#notes p").all_text_contents())
    assert marks
    for letters in marks:
        assert any(notes[letter].startswith("Caution: ") for letter in letters.split(","))


def test_ordinary_entries_in_another_language_with_odd_labels(browser, ordinary):
    rows = pd.read_csv(ordinary / "estimates.csv").query("analysis == 'by_stage' and time == 5")
    with visiting(browser, ordinary, "explorer.html") as page:
        assert page.get_attribute("html", "lang") == "de"
        assert page.text_content("#reset") == "Neu beginnen"
        shown = table_of(page)
        assert [row[0] for row in shown] == ["Alle", *ODD_LABELS]
        assert shown[1][1] == f"{rows.estimate.iloc[1]:.1f}".replace(".", ",")
        assert [row[3] for row in shown] == ["1.505", "1.205", "300", "<10"]
        assert not re.search(r"\d", shown[3][1] + shown[3][2])
        saved = pd.read_csv(io.BytesIO(downloaded(page, "#download-csv")), dtype=str)
        assert list(saved.iloc[1][["Stadium", "Schätzung"]]) == [
            "'=1+1",
            f"{rows.estimate.iloc[1]:.1f}",
        ]
        tick(page, "stage", ODD_LABELS[2], ODD_LABELS[0])
        page.reload()
        assert [row[0] for row in table_of(page)] == [ODD_LABELS[0], ODD_LABELS[2]]
        page.select_option("select[name=analysis]", index=1)
        assert [row[0] for row in table_of(page)] == ["Alle", "Frauen", "Männer"]
        assert "analysis=by_sex" in page.evaluate("location.href")


@pytest.mark.parametrize("width", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_pages_are_whole_and_accessible(browser, annual, width):
    pages = ["index.html", "appendix.html", "sites/*colon.html", "appendix/*colon.html"]
    images = 0
    with visiting(browser, annual, "index.html", width) as page:
        for path in (next(annual.glob(pattern)) for pattern in pages):
            page.goto(path.as_uri())
            images += assert_whole(page, width)
            assert not serious_findings(page)
    assert images > 4


def test_a_table_of_five_estimates_needs_no_scrolling_on_a_desktop(browser, tmp_path):
    counts = [Cell("149,490", True)] * 2
    row = Row([Cell("All patients"), *counts, *[Cell("96.7", True, ["88.4", "100.5"])] * 5])
    table = Table("Net survival", ["Sex", "Diagnosed", "Followed", *["5 years"] * 5], [row])
    Website(
        Document("Report", [Section("Summary", "summary", [table])]), tmp_path / "a.html"
    ).write()
    with visiting(browser, tmp_path, "a.html") as page:
        assert page.locator(".scroll").evaluate("box => box.scrollWidth - box.clientWidth") == 0


def test_a_missing_picture_fails_a_visit(browser, tmp_path):
    (tmp_path / "index.html").write_text('<img src="gone.svg">')
    with (
        pytest.raises(AssertionError, match=r"gone\.svg"),
        visiting(browser, tmp_path, "index.html"),
    ):
        pass


def test_a_sites_page_reads_without_javascript(browser, annual):
    row = published(annual, site="Colon", standard="icss1").sort_values("period").iloc[-1]
    with visiting(browser, annual, "index.html", java_script_enabled=False) as page:
        page.locator(".directory").get_by_text("Colon").click()
        # A click returns before the next page has been read to its end.
        page.wait_for_url("**/*colon.html")
        assert page.text_content("h1") == "Colon"
        assert as_shown(row)[1] in page.inner_text("main")
        page.get_by_text("Explore these estimates").click()
        page.wait_for_url(re.compile(r"explorer\.html#.*site=Colon$"))
        assert "needs JavaScript" in page.inner_text("main")


def test_the_charting_library_comes_with_its_licence(annual):
    assert "Chart.js Contributors" in (annual / "explorer" / "licences.txt").read_text()
