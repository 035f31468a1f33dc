"""What the report says where a site is rare or was staged late, or a view has its own estimator."""

import re

import numpy as np
import pytest

from stagesurv.reporting.document import Figure, Notice, Table
from stagesurv.reporting.published import PublishedResults
from stagesurv.settings.report import Publication, ReportSettings
from stagesurv.studies.populations import nation
from tests.annual.nations import Registry, rows_of
from tests.reporting.editions import (
    as_results,
    bullet_text,
    footnote_texts,
    most_pages,
    of_kind,
    publish,
    section,
    table_cells,
)

pytestmark = pytest.mark.slow

SITES = ["Colon", "Lung", "Bone"]


@pytest.fixture(scope="module")
def cases():
    """Of 2013 on. Lung is staged from 2016, and some codes are of no cancer."""
    cases = nation.simulate(24_000, seed=2).cases.astype({"icd10": str, "stage": str})
    cases = cases[cases["site"].isin(SITES) & (cases["diagnosis_date"].dt.year > 2012)].copy()
    is_early = (cases["site"] == "Lung") & (cases["diagnosis_date"].dt.year < 2016)
    cases.loc[is_early | (cases["site"] == "Bone"), "stage"] = "Unknown"
    cases.loc[cases.index[:26], "icd10"] = np.repeat(["D05.1", "D32"], [23, 3])
    return cases


@pytest.fixture(scope="module")
def registry(cases):
    return Registry(cases.rename(columns={"stage": "tnm"}))


@pytest.fixture(scope="module")
def results(registry):
    asked = {"stage": "tnm", "region": "region", "times": [1, 5], "imputation": {"m": 2}}
    return registry.report(levels=SITES, **asked)


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    labels = {"tnm": {"title": "Extent"}}
    return publish(tmp_path_factory.mktemp("odd"), list(results.values()), labels=labels)


def test_the_opening_does_not_make_an_unreliable_site_an_extreme(results, report):
    summary = section(report, "Summary")
    assert rows_of(results["annual_report_bone"], period="2018-2022", time=5)["se"].item() > 0.1
    assert next(iter(table_cells(summary, "Net survival (%) by site"))) == "Bone"
    assert "(Colon) to" in bullet_text(summary)
    assert "(Lung). Left aside, with no reliable estimate: Bone." in bullet_text(summary)


def test_the_opening_tests_a_change_even_where_the_periods_share_deaths(registry, tmp_path):
    results = registry.report(levels=["Colon"], times=[1, 5], last_year=2021)
    report = publish(tmp_path, list(results.values()))
    assert set(results["annual_report"].tables["trends"]["time"]) == {1}
    text = bullet_text(section(report, "Summary"))
    assert "trend" not in text
    assert "From 2013–2016 to 2017–2021, no site's net survival at 5 years changed" in text
    assert "could have been missed" in text


def test_the_index_of_one_site_does_not_show_what_that_site_withholds(registry):
    whole = registry.report(levels=["Colon"], times=[1])["annual_report"]
    women = rows_of(whole, measure=None, sex="Female", time=1, period="2018-2022")
    least = int(women["smallest_age_group"].max()) + 1
    published = PublishedResults(
        as_results(whole), ReportSettings(publication=Publication(min_per_age_group=least))
    )
    shown = published.table().loc[women.index]
    assert dict(zip(shown["measure"], shown["support"], strict=True)) == {
        "net_survival": "withheld",
        "survival_index": "withheld",
    }


def test_an_index_of_some_sites_says_so_wherever_it_is(report):
    summary, note = section(report, "Summary"), "Only of the sites in this report."
    assert note in bullet_text(summary)
    assert note in of_kind(summary, Figure)[-1].caption


def test_figures_of_only_some_years_say_so_with_the_variables_label(report):
    stage = section(report, "Lung").sections[0]
    note = "Only of those diagnosed in 2016-2017, when extent was recorded."
    assert f"2013–2017: {note}" in of_kind(stage, Figure)[0].caption
    rows = next(table for table in of_kind(stage, Table) if "over time" in table.title).rows
    noted = [
        row.cells[0].text for row in rows if row.cells[1:] and note in footnote_texts(row.cells[1])
    ]
    assert noted[:3] + noted[-4:] == ["I", "II", "III", "I", "II", "III", "IV"]


def test_a_range_names_the_stage_that_it_leaves_aside_and_calls_ages_so(report):
    lung = section(report, "Lung")
    assert table_cells(lung, "Net survival (%) by extent: ")["IV"]["5 years"].is_absent
    assert re.search(
        r"\(III\)\. Left aside, with no reliable estimate: (I+ and )?IV\.", bullet_text(lung)
    )
    assert len(re.findall(r"% \(ages \d\d–\d\d\)", bullet_text(lung))) == 2


def test_what_was_not_recorded_is_said_beside_the_figures_that_it_bears_on(report):
    lung, bone = (section(report, name) for name in ("Lung", "Bone"))
    assert of_kind(lung, Notice) == lung.sections[0].blocks[:1]
    assert lung.sections[0].blocks[0].text.startswith("2013–2017: Figures by extent are of 2016")
    assert any("never recorded" in block.text for block in bone.blocks if isinstance(block, Notice))


def test_a_site_with_many_notes_keeps_to_three_pages_in_french(tmp_path):
    cases = nation.simulate(24_000, seed=2).cases.astype({"stage": str})
    cases = cases.query("site == 'Lung' and diagnosis_date < '2022'").copy()
    cases.loc[cases["diagnosis_date"] < "2011", "stage"] = "Unknown"
    asked = {"stage": "stage", "region": "region", "imputation": {"m": 2}}
    publish(
        tmp_path, list(Registry(cases).report(levels=["Lung"], **asked).values()), language="fr"
    )
    assert most_pages(tmp_path / "report") == 3


def test_only_the_column_that_is_imputed_is_called_so(report):
    by_region = of_kind(section(report, "Colon"), Table)[-1]
    general, _, fixed = by_region.caption.partition("At the latest mix of stages:")
    assert ("imputed" in general, "imputed" in fixed) == (False, True)


def test_a_panel_that_cannot_be_drawn_is_accounted_for(report):
    captions = [figure.caption for figure in of_kind(section(report, "Bone"), Figure)]
    assert any("2022: Not drawn where withheld" in caption for caption in captions)


def test_codes_in_no_group_are_listed_with_rounded_counts(report):
    codes = table_cells(section(report.appendix, "The files"), "Codes in no site group")
    assert {code: row["Records"].text for code, row in codes.items()} == {"D05": "25", "D32": "<10"}


@pytest.mark.parametrize("first", ["pohar_perme", "observed"])
def test_a_view_with_another_estimator_is_shown_by_it(registry, tmp_path, first):
    names = {"pohar_perme": "Net survival", "observed": "Overall survival"}
    [other] = set(names) - {first}
    views = {
        "all": {"by": ["sex"]},
        "areas": {"by": ["region"], "estimators": {other: {}}},
        "tests": {"by": ["icd10"], "estimators": {"log_rank": {}}},
    }
    entry = {"views": views, "estimators": {first: {}}, "times": [1]}
    results = registry.analyse(analyses={"a": entry})
    [pages] = [part for part in publish(tmp_path, list(results.values())).sections if part.is_site]
    rows = rows_of(results["a"], measure=None, estimator=other, region="North", time=1)
    north = table_cells(pages, f"{names[other]} (%) by region")["North"]["1 year"]
    assert north.text == f"{100 * rows['estimate'].iloc[0]:.1f}"
    assert f"{names[first]} at 1 year was" in bullet_text(pages)
    assert f"{names[other].lower()} at 1 year ranged" in bullet_text(pages)


def test_each_sex_has_separate_stage_shares_which_say_whom_they_leave_out(cases, tmp_path):
    each = {"variable": "site", "levels": ["Colon"], "period": {"years": 5}}
    views = {"all": {"by": ["sex"]}, "staged": {"by": ["sex", "stage"]}}
    results = Registry(cases).analyse(analyses={"a": {"for_each": each, "views": views}})
    colon = section(publish(tmp_path, list(results.values())), "Colon")
    shares = table_cells(colon, "Net survival (%) at 5 years by sex and stage, over time")
    cases = cases.query("site == 'Colon' and stage != 'Unknown' and diagnosis_date >= '2018'")
    for sex, name in (("Female", "Women"), ("Male", "Men")):
        counts = cases.loc[cases["sex"] == sex, "stage"].value_counts()
        for stage, count in counts.items():
            cell = shares[f"{name}, {stage}"]["2018–2022"]
            assert cell.text == f"{100 * round(count / 5) / round(counts.sum() / 5):.0f}"
            assert footnote_texts(cell) == ["Patients with no recorded stage are left out."]


def test_a_site_with_nobody_in_the_last_period_says_so(cases, tmp_path):
    is_late = (cases["site"] == "Lung") & (cases["exit_date"].dt.year > 2017)
    results = Registry(cases[~is_late]).report(levels=["Colon", "Lung"], times=[1])
    summary = section(publish(tmp_path, list(results.values())), "Summary")
    count = table_cells(summary, "Net survival (%) by site")["Lung"]["Patients diagnosed"]
    assert footnote_texts(count) == ["No patients."]
