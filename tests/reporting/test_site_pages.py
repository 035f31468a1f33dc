"""The report of a multi-site entry, and the order of one that has only analyses."""

import json
import re
from dataclasses import replace

import docx
import numpy as np
import pandas as pd
import pytest

from stagesurv.analysis.cohorts import form_cohorts
from stagesurv.analysis.planning import make_plan
from stagesurv.messages import Notes
from stagesurv.messages.reliability import SURVIVAL_RISES
from stagesurv.population.reading import from_frames
from stagesurv.rates.entry import joined_rate_tables
from stagesurv.rates.records import RateSettings
from stagesurv.rates.site import site_rate_tables
from stagesurv.reporting.builders.sentences import paragraph_of
from stagesurv.reporting.document import (
    Cell,
    Figure,
    Footnote,
    Notice,
    Row,
    Section,
    Table,
    to_json,
    walk,
)
from stagesurv.reporting.findings import region_findings
from stagesurv.reporting.language import speaking
from stagesurv.reporting.layouts.site_tables import last_period_table
from stagesurv.reporting.layouts.site_views import views_of
from stagesurv.reporting.published import PublishedResults
from stagesurv.settings.report import Publication, ReportSettings
from stagesurv.studies.geography import simulated_map
from stagesurv.studies.populations import nation
from stagesurv.subgroups import ALL_PATIENTS, Subgroup
from tests.annual.nations import Registry, rows_of
from tests.reporting.editions import (
    as_results,
    bullet_text,
    footnote_texts,
    most_pages,
    of_kind,
    pages_of_sites,
    publish,
    publish_only,
    section,
    table_cells,
)
from tests.reporting.formats import assert_formats_agree, left_in_english, texts_of

pytestmark = pytest.mark.slow

SITES = ["Colon", "Prostate", "Brain"]
ASKED = {"stage": "stage", "region": "region", "times": [1, 5], "imputation": {"m": 2}}
NORTH = Subgroup.of({"region": "North"})


@pytest.fixture(scope="module")
def registry():
    """Colon does worse in the North, Prostate did worse at first, and Brain is never staged."""
    cases, rng = nation.simulate(40_000, seed=3).cases, np.random.default_rng(1)
    cases = cases[cases["site"].isin(SITES)].astype({"status": str, "stage": str})
    risk = 0.6 * ((cases["site"] == "Colon") & (cases["region"] == "North"))
    risk += 0.025 * (2022 - cases["diagnosis_date"].dt.year) * (cases["site"] == "Prostate")
    death = cases["diagnosis_date"] + pd.to_timedelta(rng.integers(1, 1400, len(cases)), "D")
    dies = (rng.random(len(cases)) < risk) & (death < cases["exit_date"])
    cases.loc[dies, "exit_date"], cases.loc[dies, "status"] = death, "Dead"
    cases.loc[cases["site"] == "Brain", "stage"] = "Unknown"
    return Registry(cases)


@pytest.fixture(scope="module")
def results(registry):
    return registry.report(levels=SITES, **ASKED)


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("annual")
    return folder / "report", publish(folder, list(results.values()))


@pytest.fixture(scope="module")
def yearbook(registry, results, tmp_path_factory):
    """The same report with a population, deaths and a map, in the language that needs most room."""
    folder = tmp_path_factory.mktemp("yearbook")
    (folder / "map.geojson").write_text(json.dumps(simulated_map()))
    deaths = nation.NATION.deaths(nation.simulate(40_000, seed=3).complete, seed=3)
    counts = from_frames(
        nation.NATION.residents(40_000),
        deaths.assign(site=deaths["icd10"]),
        registry.ingested.cases,
        site="icd10",
        by=("sex", "region"),
    )
    # The survival is that of `results`. Without its imputations, the stages are the recorded ones.
    config = registry.config(annual_report={"site": "icd10", "levels": SITES, **ASKED})
    cohorts = form_cohorts(config.analyses, registry.ingested, config.seed)
    plan = make_plan(config, cohorts)
    tables = [
        site_rate_tables(
            site, cohorts.tumours[unit], plan.stage_plan(unit), (), counts, RateSettings.of(config)
        )
        for unit, site in plan.rate_sites.items()
    ]
    *sites, entry = map(as_results, results.values())
    entry = replace(entry, tables=entry.tables | joined_rate_tables(cohorts.index.tumours, tables))
    settings = {"language": "de", "map": {"path": "map.geojson", "key": "name"}}
    return folder / "report", publish_only(["pdf"], folder, [*sites, entry], **settings)


def shown(results, **keys):
    """Return the primary estimate of the last period at 5 years, as a table shows it."""
    rows = rows_of(results, **{"period": "2018-2022", "time": 5, "scenario": "main"} | keys)
    return f"{100 * rows.sort_values('missing_data')['estimate'].iloc[-1]:.1f}"


def test_it_runs_by_site_in_a_few_pages(report, yearbook):
    folder, document = report
    titles = [part.title for part in document.sections]
    assert titles == ["Summary", *SITES, "Data quality", "Methods"]
    assert most_pages(folder) <= 3
    colon = section(document, "Colon")
    assert [part.title for part in colon.sections] == ["By stage", "By age group and region"]
    assert "At the end of 2022" in bullet_text(colon)

    figures = [figure.path.split("/")[-1] for figure in of_kind(yearbook[1].sections[1], Figure)]
    assert figures[:3] == ["rates", "rates-by-stage", "annual_report_colon"]
    # 22 sites then stay within 120 pages.
    assert pages_of_sites(yearbook[0]) <= pages_of_sites(folder) + 1.5 * len(SITES)


def test_every_format_has_the_same_numbers(report):
    assert assert_formats_agree(report[0])[0] > 1000


def test_the_tables_have_the_analysts_numbers(results, report):
    colon = section(report[1], "Colon")
    site = results["annual_report_colon"]
    women = table_cells(colon, "Net survival (%) by sex: ")["Women"]
    assert women["5 years"].text == shown(site, sex="Female")
    more = shown(site, sex="Female", measure="net_survival_given_1", time=6)
    assert women["5 more years, after surviving 1"].text == more
    counts = rows_of(site, period="2018-2022", time=5, sex="Female").iloc[0]
    for column, count in (("diagnosed", counts.n_diagnosed), ("followed", counts.n)):
        assert women[f"Patients {column}"].text == f"{5 * round(count / 5):,}"
    third = table_cells(colon, "Net survival (%) by stage: ")["III"]
    assert third["Men"].text == shown(site, sex="Male", stage="III", missing_data="imputed")
    trend = table_cells(colon, "Net survival (%) by sex, over time")["5 years"]
    assert trend["2008–2012"].text == shown(site, period="2008-2012")
    assert "Period estimates." not in footnote_texts(trend["2008–2012"])
    assert "Period estimates." in footnote_texts(trend["2018–2022"])
    slope = rows_of(site, "trends", time=5)["slope"].item()
    assert trend["Change a year (points)"].value == round(slope, 2)


def test_the_opening_ranks_the_sites_and_tells_only_real_changes(results, report):
    summary = section(report[1], "Summary")
    ranked = table_cells(summary, "Net survival (%) by site")
    assert list(ranked) == ["Prostate", "Colon", "Brain"]
    assert ranked["Colon"]["5 years"].text == shown(results["annual_report_colon"])
    assert list(table_cells(summary, "Net survival (%) at 5 years, over time")) == ["Prostate"]
    assert "to 2018–2022, the estimate of net survival at 5 years rose most" in bullet_text(summary)
    index = shown(results["annual_report"], measure="survival_index")
    assert f"predicted to be {index}% for those diagnosed in 2018–2022" in bullet_text(summary)


def test_the_index_by_region_has_no_column_of_a_single_site(results, report):
    north = table_cells(section(report[1], "Summary"), "Survival index (%) by region")["North"]
    assert list(north) == ["Region", "Patients diagnosed", "1 year", "5 years"]
    index = shown(results["annual_report"], measure="survival_index", region="North")
    assert north["5 years"].text == index


def test_sentences_and_the_funnel_name_the_region_that_stands_out(report):
    folder, document = report
    colon, prostate = (section(document, name) for name in SITES[:2])
    assert "lower than chance explains in North" in bullet_text(colon)
    assert "No trend was found" in bullet_text(colon)
    assert "no estimate differs" in bullet_text(prostate)
    assert "is more than chance explains" in bullet_text(prostate)
    data = pd.read_csv(folder / f"{of_kind(colon, Figure)[-1].path}.csv")
    data = data.rename(columns={"Precision (1 / variance)": "x", "Net survival (%)": "value"})
    dots, outer = data.dropna(subset="name"), data[data["series"] == "99.8%"]
    limit = np.interp(dots["x"].astype(float), outer["x"].astype(float), outer["lower"])
    assert list(dots.loc[dots["value"] < limit, "name"]) == ["North"]


def test_a_site_without_stage_says_so_and_one_of_one_sex_has_one_row(report):
    brain, prostate = (section(report[1], name) for name in ("Brain", "Prostate"))
    assert "By stage" not in [part.title for part in brain.sections]
    assert any("never recorded" in notice.text for notice in of_kind(brain, Notice))
    assert list(table_cells(prostate, "Net survival (%): ")) == ["All patients"]


def test_complete_records_are_in_the_appendix_alone(report):
    def compares(document):
        rows = (row for table in of_kind(section(document, "Colon"), Table) for row in table.rows)
        return any("complete records" in row.cells[0].text for row in rows)

    assert (compares(report[1]), compares(report[1].appendix)) == (False, True)


def test_slopes_and_flags_do_not_rest_on_what_the_report_withholds(results):
    site = results["annual_report_colon"]
    sizes = rows_of(site, time=5).set_index("period")["n"]
    least = int(sizes.min()) + 1
    rules = ReportSettings(publication=Publication(min_patients=least))
    usual = views_of(PublishedResults(as_results(site), ReportSettings()))
    strict = views_of(PublishedResults(as_results(site), rules))

    def periods_in_slope(views):
        return [period.name for period in views[0].slopes[ALL_PATIENTS, 1].periods]

    assert sizes.idxmin() in periods_in_slope(usual)
    assert sizes.idxmin() not in periods_in_slope(strict)
    assert usual[-1].funnel_comparisons[NORTH, 5].flag == "low"
    assert strict[-1].is_of_regions
    assert (NORTH, 5) not in strict[-1].funnel_comparisons


def test_a_region_whose_comparison_calls_for_caution_is_not_stated_as_a_finding(results):
    site = as_results(results["annual_report_colon"])
    rows = site.estimates.assign(rise=0.2, rise_z=10)
    with_rise = replace(site, tables=site.tables | {"estimates": rows})
    regions = views_of(PublishedResults(with_rise, ReportSettings()))[-1]
    north = regions.funnel_comparisons[NORTH, 5]
    assert north.estimate.verdict.cautions == Notes.of(SURVIVAL_RISES())
    assert (north.is_outside_limits, north.flag) == (True, "")
    cells = table_cells(Section("", "", last_period_table(regions)), "Net survival")
    assert cells["North"]["5 years"].footnotes[0].is_caution
    assert not any("Lower than" in text for text in footnote_texts(cells["North"]["5 years"]))
    text = paragraph_of(region_findings(regions), regions.analysis)
    assert text.startswith("By region, the estimates are not compared, as they call for caution*")
    assert f"*Caution: {SURVIVAL_RISES()}" in text


def test_each_view_shows_its_gap_and_names_its_reference_level(registry, tmp_path):
    views = {
        "sexes": {"by": ["sex"], "differences": {"sex": "Male"}},
        "areas": {"by": ["region"], "differences": {"region": "North"}},
    }
    entry = {"for_each": {"variable": "site", "levels": ["Colon"]}, "views": views, "times": [5]}
    [site, whole] = registry.analyse(analyses={"gaps": entry}).values()
    colon = section(publish(tmp_path, [site, whole], language="fr"), "Côlon")
    by_sex, by_region = (table for table in of_kind(colon, Table) if "points" in table.title)
    assert by_sex.caption.count("Hommes") == by_region.caption.count("North") == 1
    assert "North" not in by_sex.caption
    assert "Hommes" not in by_region.caption
    gap = rows_of(site, measure="net_survival_difference", region="South")["estimate"].item()
    assert table_cells(by_region, "")["South"]["5 ans"].value == round(100 * gap, 1)


def test_a_view_by_two_variables_has_one_order_and_shows_a_gap_between_the_sexes(
    registry, tmp_path
):
    views = {
        "both": {"by": ["region", "stage"], "periods": "last", "margins": False},
        "age": {"differences": {"sex": "Male"}},
    }
    asked = {"levels": ["Colon"], "times": [1], "imputation": {"m": 2}, "standards": ["none"]}
    results = registry.report(stage="stage", views=views, **asked)
    document = publish(tmp_path, list(results.values()))
    tables = of_kind(section(document, "Colon"), Table)
    [by_both] = (table for table in tables if table.columns[0] == "Stage, Region")
    assert "I, North" in table_cells(by_both, "")
    [gaps] = (table for table in tables if "points" in table.title)
    assert {name.partition(",")[0] for name in table_cells(gaps, "")} == {"Women"}
    summary = " ".join(texts_of(to_json([section(document, "Summary")])))
    assert "not standardised for age" in summary
    assert "age held fixed" not in summary


def test_it_is_wholly_translated(results, report, tmp_path):
    french = publish(tmp_path, list(results.values()), language="fr")
    assert left_in_english(report[1], french) == set()
    assert not re.search(r"\S; ", " ".join(texts_of(to_json(french.sections))))
    with speaking(french.language):
        assert assert_formats_agree(tmp_path / "report")[0] > 500


def test_word_has_styles_header_rows_and_numbered_captions(report):
    folder, document = report
    file = docx.Document(folder / "report.docx")
    styled = [(paragraph.style.name, paragraph.text) for paragraph in file.paragraphs]
    assert [text for style, text in styled if style == "Heading 1"][1:4] == SITES
    captioned = [block for block in walk(document.sections) if isinstance(block, Table | Figure)]
    captions = [text for style, text in styled if style == "Caption"]
    assert captions == [f"{block.label}. {block.title}" for block in captioned]
    body = file.element.body
    assert len(body.xpath(".//w:instrText[contains(., 'SEQ ')]")) == len(captioned)
    assert all(table._tbl.xpath("w:tr[1]/w:trPr/w:tblHeader") for table in file.tables)
    assert len(body.xpath(".//wp:docPr[@descr != '']")) == len(captioned) - len(file.tables)
    used = set(body.xpath(".//w:pStyle/@w:val | .//w:rStyle/@w:val | .//w:tblStyle/@w:val"))
    assert used <= {style.style_id for style in file.styles}
    assert not body.xpath(".//w:rPr/*[not(self::w:rStyle)]")
    note = "w:p[w:pPr/w:pStyle/@w:val = 'Note']"
    followed = body.xpath(f"{note}[following-sibling::*[1]/self::{note}]")
    assert followed
    assert all(paragraph.pPr.keepNext_val for paragraph in followed)


def test_a_withheld_value_does_not_widen_its_column():
    def widths(*others):
        cells = [Cell("71.1", True, ["61.7", "78.9"]), *others]
        return Table("", ["Stage", "5 years"], [Row([Cell("I"), cell]) for cell in cells]).widths()

    assert widths(Cell("withheld", True, footnotes=[Footnote("Too few.")])) == widths()


def test_a_site_is_laid_out_from_views_of_any_variable_beside_plain_analyses(registry, tmp_path):
    each = {"variable": "site", "levels": SITES[:2]}
    window = {"start": "2018-01-01", "end": "2022-12-31"}
    both = {"by": ["region", "sex"], "differences": {"sex": "Male"}}
    analyses = {
        "trend": {"for_each": each | {"window": {"from": 2013, "to": 2022, "years": 5}}},
        "areas": {"for_each": each, "views": {"both": both}, "times": [2]},
        "recent": {"select": {"site": "Colon"}, "window": window, "by": ["sex"]},
        "brain": {"select": {"site": "Brain"}},
    }
    document = publish(tmp_path, list(registry.analyse(analyses=analyses).values()))
    assert [part.title for part in document.sections if part.is_site] == SITES
    colon = section(document, "Colon")
    assert [part.title for part in colon.sections] == ["By region", "Recent", "Over time"]
    assert "North, Men" in table_cells(colon, "Net survival (%) by region and sex")
    assert "Each group minus Men" in of_kind(colon.sections[0], Table)[-1].caption
    assert list(table_cells(colon.sections[-1], "Net")["1 year"]) == [
        "Time",
        "2013–2017",
        "2018–2022",
    ]
    anchors = [
        block.anchor
        for block in walk([*document.sections, *document.appendix.sections])
        if isinstance(block, Section)
    ]
    assert len(set(anchors)) == len(anchors)
    assert all(re.fullmatch(r"[\w-]+", anchor) for anchor in anchors)
    assert_formats_agree(tmp_path / "report")


def test_a_figures_data_file_names_each_axis(report):
    path = of_kind(section(report[1], "Colon"), Figure)[0].path
    data = pd.read_csv(report[0] / f"{path}.csv")
    axes = ["Years since diagnosis", "Period", "Net survival (%)"]
    assert list(data)[:5] == ["panel", "series", *axes]
    assert (data[axes[0]].isna() == data[axes[1]].notna()).all()
