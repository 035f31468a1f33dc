"""Incidence, mortality and prevalence in the report, on a registry whose counts are known."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats

from stagesurv.analysis.in_memory import analyse_all
from stagesurv.cohort.registry import ingest
from stagesurv.measures import INCIDENCE, MORTALITY
from stagesurv.messages import NO_NOTES
from stagesurv.population.counts import YearbookCounts
from stagesurv.reliability.verdicts import PASS
from stagesurv.reporting.builders.comparisons import Slope
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.builders.rate_cells import count_cell, describe_rates
from stagesurv.reporting.builders.rate_sentences import rate_paragraph
from stagesurv.reporting.builders.sentences import paragraph_of
from stagesurv.reporting.changes import tested_difference as difference_of
from stagesurv.reporting.changes import trend_of
from stagesurv.reporting.claims import Direction, rate_claims_of
from stagesurv.reporting.comparison import Edition, changes
from stagesurv.reporting.document import Figure, Paragraph, Section, Table
from stagesurv.reporting.explorer.rates import rate_sets
from stagesurv.reporting.findings import levels_by_period
from stagesurv.reporting.formats.terminal import as_text
from stagesurv.reporting.layouts.rate_summary import RatesSummary
from stagesurv.reporting.layouts.site_views import views_of
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.rate_findings import (
    Commonest,
    NoRateTrend,
    RateTrend,
    SurvivalRoseWithIncidence,
    unranked_sites,
)
from stagesurv.reporting.registry_text.placeholders import parse_placeholder
from stagesurv.reporting.registry_text.quoting_rates import rate_cell
from stagesurv.reporting.report import report_title
from stagesurv.reporting.site_rates import rates_by_site
from stagesurv.reporting.text import number
from stagesurv.results import RATE_SITES, RATE_TABLES, RATES
from stagesurv.settings.report import ReportSettings
from stagesurv.settings.schema import parse
from stagesurv.subgroups import ALL_PATIENTS
from tests.rates.yearbook import YEARS, Yearbook, deaths_from, residents, sound_cases
from tests.reporting.browser import CHROMIUM, needs_chromium, visiting
from tests.reporting.editions import (
    bullet_text,
    edition_of,
    footnote_texts,
    of_kind,
    publish_only,
    section,
    table_cells,
)

pytestmark = pytest.mark.slow
# Of both sexes and regions, in a year.
RESIDENTS = 76_000


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Colon rises and is survived more often. Only children have leukaemia. Deaths end in 2019."""
    folder = tmp_path_factory.mktemp("registry")
    colon = pd.concat(sound_cases(60 + 12 * (year - 2011), years=[year]) for year in YEARS)
    colon = colon.reset_index(drop=True)
    diagnosed = pd.to_datetime(colon["diagnosed"])
    dies = (colon.index % 10 < 6 - 4 * (diagnosed.dt.year > 2015)) & (diagnosed < "2020-10-01")
    death = (diagnosed + pd.Timedelta(days=60)).dt.strftime("%Y-%m-%d")
    colon = colon.assign(
        exit=colon["exit"].mask(dies, death), status=colon["status"].mask(dies, "dead")
    )
    children = sound_cases(3, site="C91.1", age=4.5)
    sites = {"levels": ["Colon", "Leukaemia"], "standards": ["none"], "rate_standards": ["world"]}
    config = Yearbook(folder, pd.concat([colon, children]), **sites).config
    counts = YearbookCounts(residents(), deaths_from({"C18": 15, "C91": 1}, years=YEARS[:-1]))
    return list(
        analyse_all(config, ingest(config.registry, config.life_table, folder), counts=counts)
    )


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("yearbook")
    return folder / "report", publish_only(["web"], folder, results)


def with_entry_tables(results, **tables):
    """Return the results with some tables of their entry replaced. None removes a table."""
    *sites, entry = results
    kept = {name: rows for name, rows in (entry.tables | tables).items() if rows is not None}
    return [*sites, replace(entry, tables=kept)]


def published_entry(results, report=None, **tables):
    """Return the entry under these report settings, with some of its tables replaced."""
    settings = parse(ReportSettings, report or {})
    return PublishedResults(with_entry_tables(results, **tables)[-1], settings)


def test_a_difference_is_beyond_chance_only_outside_the_998_limits():
    assert not difference_of(3.08, 1, 0.95).direction
    assert difference_of(-3.1, 1, 0.95)[2:] == pytest.approx(
        (-5.06, -1.14, Direction.DOWN), abs=1e-3
    )
    limit = stats.t.ppf(0.999, 8)
    assert difference_of(4, 1, 0.95, 8)[2:] == pytest.approx((4 - limit, 4 + limit, ""), abs=0.01)
    assert difference_of(limit + 0.01, 1, 0.95, 8).direction is Direction.UP


def test_the_opening_and_the_key_figures_have_the_known_counts(report):
    document = report[1]
    assert document.title == "Cancer incidence, mortality and survival"
    summary = bullet_text(section(document, "Summary"))
    assert "Colon: In 2016–2020, there were 144 new cases a year" in summary
    assert "there were 30 deaths from this cancer a year" in summary
    figures = table_cells(section(document, "Colon"), "Key figures: ")
    assert figures["New cases a year, 2016–2020"]["All"].value == 144
    assert figures["Deaths a year, 2016–2019"]["Men"].value == 15
    # Of the 19 age groups of 2,000 men, only that of 70 to 74 has deaths, and its weight is 2%.
    assert figures["Rate per 100,000"]["Men"].value == pytest.approx(0.02 * 15 / 2000 * 1e5)
    assert figures["Risk to age 75 (%)"]["Men"].value == round(-100 * math.expm1(-5 * 15 / 2000), 2)


def test_the_commonest_are_ranked_by_sex_without_the_withheld(results):
    sites = results[-1].tables[RATE_SITES].assign(in_ranking=True)
    claims = rate_claims_of(with_entry_tables(results, rate_sites=sites), ReportSettings())
    # Leukaemia has too few men, and too few deaths, so only the women's cases have two sites.
    [commonest] = (claim for claim in claims if isinstance(claim, Commonest))
    assert (commonest.measure, commonest.group.level("sex")) == ("incidence", "Female")
    counts = [(part.site, part.rate.yearly_count) for part in commonest.parts]
    assert counts == [("Colon", 72), ("Leukaemia", 2)]


def test_incidence_and_mortality_share_a_panel_and_survival_has_another(report):
    folder, document = report
    data = pd.read_csv(folder / f"{of_kind(section(document, 'Colon'), Figure)[0].path}.csv")
    assert list(data["panel"].unique()) == ["Incidence and mortality", "Net survival at 1 year"]
    # Single years have too few cases, so each period stands at its middle.
    assert data.loc[data["series"] == "Mortality, Men", "Year"].tolist() == [2013, 2017.5]


def test_a_site_without_survival_has_pages_and_no_small_count(report):
    folder, document = report
    leukaemia = section(document, "Leukaemia")
    assert "No patient of this site is in the survival" in of_kind(leukaemia, Paragraph)[0].text
    cases = table_cells(leukaemia, "Key figures: ")["New cases a year, 2016–2020"]
    assert [cases[column].text for column in ("All", "Women", "Men")] == ["3.0", "2.0", "withheld"]
    rows = pd.read_csv(folder / "rates.csv")
    assert rows["count"].min() >= 10
    assert rows.loc[rows["support"] == "withheld", ["estimate", "risk_to_75"]].isna().all(axis=None)


def test_earlier_diagnosis_is_named_only_while_mortality_does_not_fall(results, report):
    def claims_with(rates):
        return rate_claims_of(with_entry_tables(results, rates=rates), ReportSettings())

    assert "Earlier diagnosis can do that" in bullet_text(section(report[1], "Colon"))
    rates = results[-1].tables[RATES]
    claim_types = {(type(claim), claim.measure) for claim in claims_with(rates)}
    assert {(RateTrend, "incidence"), (SurvivalRoseWithIncidence, "net_survival")} <= claim_types
    assert (RateTrend, "mortality") not in claim_types
    for measure, factor in (("mortality", 3), ("incidence", 2)):
        is_early = (rates["measure"] == measure) & (rates["period"] == "2011-2015")
        higher_at_first = rates.assign(
            estimate=rates["estimate"].mask(is_early, factor * rates["estimate"])
        )
        assert SurvivalRoseWithIncidence not in map(type, claims_with(higher_at_first))


def test_an_annual_change_whose_interval_only_just_excludes_zero_is_no_trend(results):
    margin = stats.t.ppf(0.975, 8) * 0.01
    numbers = {"estimate": 0.04, "lower": 0.04 - margin, "upper": 0.04 + margin}
    percentages = {column: 100 * math.expm1(slope) for column, slope in numbers.items()}
    trends = results[-1].tables["rate_trends"].assign(**percentages, df=8.0)
    claims = rate_claims_of(with_entry_tables(results, rate_trends=trends), ReportSettings())
    assert RateTrend not in map(type, claims)
    no_trend = next(claim for claim in claims if isinstance(claim, NoRateTrend))
    assert no_trend.largest_missed == pytest.approx(0.04 + stats.t.ppf(0.999, 8) * 0.01, abs=1e-4)
    entry = published_entry(results)
    assert "an estimated +4.1% a year, but that is not yet beyond doubt" in rate_paragraph(
        [no_trend], entry
    )
    assert "No trend was found" in rate_paragraph([replace(no_trend, is_suggested=False)], entry)


def test_a_trend_in_survival_whose_interval_excludes_zero_is_given(results):
    colon = PublishedResults(results[0], ReportSettings())
    level = next(iter(levels_by_period(views_of(colon)[0]).values()))

    def sentence(value):
        numbers = {"value": value, "se": 1, "lower": value - 1.96, "upper": value + 1.96}
        slope = Slope(**numbers, periods=colon.metadata.periods, verdict=PASS)
        return paragraph_of([trend_of(slope, level, 0.95)], colon)

    assert "No trend was found" in sentence(-1.9)
    assert "estimated at −2.00 points a year, but it is not yet beyond doubt" in sentence(-2)


def test_earlier_diagnosis_is_not_named_beside_falling_deaths_or_from_crude_rates(results):
    tables = results[-1].tables
    trends, rates = tables["rate_trends"], tables[RATES]
    falling = trends.assign(estimate=-3.0, lower=-5.0, upper=-1.0, df=7.0)
    for changed in ({"rate_trends": falling}, {"rates": rates[rates["standard"] == "none"]}):
        claims = rate_claims_of(with_entry_tables(results, **changed), ReportSettings())
        assert SurvivalRoseWithIncidence not in map(type, claims)


def test_the_opening_says_what_its_ranking_and_its_period_leave_out(results, tmp_path):
    sites, rates = results[-1].tables[RATE_SITES], results[-1].tables[RATES]
    # Leukaemia's cases are of one year, so its 10 women a year outrank the colon's 40 in five.
    is_colon = rates["site"] == "Colon"
    rates = rates.assign(count=np.where(is_colon, 40, 10), estimate=1.0, se=0.1, note=NO_NOTES)
    sites = sites.assign(in_ranking=True, incidence_period=["2016-2020", "2016"])
    entry = published_entry(results, rates=rates, rate_sites=sites)
    summary = RatesSummary(list(rates_by_site(entry).values()), {})
    opening = Section("", "", summary.around([], Gallery(tmp_path, "figures")))
    assert "Leukaemia (10) and Colon (8.0). Only the sites in this report" in bullet_text(opening)
    cells = table_cells(opening, "Cases and deaths")
    notes = {site: footnote_texts(row["New cases a year"]) for site, row in cells.items()}
    assert notes == {"Leukaemia": ["2016."], "Colon": []}

    without_deaths = published_entry(results, rate_sites=sites.assign(mortality_period=""))
    assert len(unranked_sites(list(rates_by_site(without_deaths).values()), MORTALITY)) == 2


def test_a_withheld_prevalence_has_no_count(results):
    """Leukaemia has 30 persons alive, which is no small count."""
    entry = published_entry(results, {"publication": {"min_patients": 40}})
    leukaemia = rates_by_site(entry)["Leukaemia"]
    assert count_cell(leukaemia.prevalence(10)).text == "withheld"
    assert rate_cell(parse_placeholder("prevalence"), leukaemia).text == "withheld"
    # The cases are counted, not estimated. Only their rate is withheld.
    cases = rate_cell(parse_placeholder("incidence part=count"), leukaemia)
    assert (cases.text, cases.footnotes) == ("15", [])


def test_the_report_says_which_figures_come_from_rounded_counts(results, report):
    assert "Crude rates, shares and ratios" in bullet_text(section(report[1], "Methods"))
    entry = published_entry(results)
    colon = rates_by_site(entry)["Colon"]
    crude, standardised = (colon.get(RATES, INCIDENCE, standard=key) for key in ("none", "world"))
    assert describe_rates([crude], entry.rules).endswith("made from the rounded counts")
    assert "rounded" not in describe_rates([standardised], entry.rules)
    assert "rounded" not in describe_rates([crude], replace(entry.rules, hide_counts_below=0))


def test_a_typed_title_is_kept(results):
    site_rates = list(rates_by_site(published_entry(results)).values())
    assert report_title(ReportSettings(title="Cancer survival"), site_rates) == "Cancer survival"
    assert report_title(ReportSettings(), []) == "Cancer survival"
    # Earlier releases recorded that title by default.
    old, new = Edition(edition_of([], title="Cancer survival"), []), Edition(edition_of([]), [])
    assert "are the same" in as_text(changes(old, new, publish=True))


def test_the_explorer_rounds_as_the_tables_do(results):
    rates = results[-1].tables[RATES].query("standard == 'world'").assign(estimate=0.35, se=0.01)
    incidence = next(rate_sets(published_entry(results, rates=rates)))
    estimates = {row[len(incidence.dimensions)] for row in incidence.rows}
    assert float(number(0.35, 1)) in estimates
    assert 0.4 not in estimates


def test_the_appendix_says_which_rule_applies_to_what(report):
    part = section(report[1].appendix, "Incidence, mortality and prevalence")
    by_age = table_cells(part, "Which rule")["Not selected by age"]
    assert [cell.text for cell in by_age.values()][1:] == ["left out", "counted", "30"]
    ratios = table_cells(part, "The ratio of deaths to cases")["Colon"]
    assert ratios["2011–2015"].value == round(150 / 420, 2)


def test_editions_with_and_without_rates_are_compared(results):
    def compared(old, new):
        # The entry, which comes last, has all the rates.
        editions = (Edition(edition_of(analyses), analyses[-1:]) for analyses in (old, new))
        return changes(*editions, publish=True)

    without = with_entry_tables(results, **dict.fromkeys([*RATE_TABLES, RATE_SITES]))
    measures = "incidence, mortality and prevalence."
    assert f"New in this edition: {measures}" in as_text(compared(without, results))
    assert f"No longer given: {measures}" in as_text(compared(results, without))
    rates = results[-1].tables[RATES]
    is_revised = (rates["measure"] == "mortality") & (rates["site"] == "Colon")
    is_revised &= rates["group"] == ALL_PATIENTS
    revised = with_entry_tables(
        results, rates=rates.assign(estimate=rates["estimate"] + 2 * is_revised)
    )
    blocks = Section("", "", compared(results, revised))
    [table] = (table for table in of_kind(blocks, Table) if table.title.startswith("Incidence"))
    assert [[cell.value for cell in row.cells[1:]] for row in table.rows] == [[15, 17, 2]]


@needs_chromium
def test_the_explorer_offers_rates_by_year_and_prevalence(report):
    address = "explorer.html#analysis=annual_report.incidence&site=Colon&standard=none"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        with visiting(browser, report[0], address) as page:
            rows = [row.split("\t") for row in page.locator("#table tbody tr").all_inner_texts()]
            assert [row[0] for row in rows] == list(map(str, YEARS))
            assert (rows[0][1], rows[0][-1]) == (f"{60 / RESIDENTS * 1e5:.1f}", "60")
            assert page.inner_text("#status") == ""
            page.select_option("select[name=analysis]", label="Prevalence")
            assert page.locator("#table tbody tr").all_inner_texts()[-1].split() == [
                "Leukaemia",
                "30",
            ]
        browser.close()
