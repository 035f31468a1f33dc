"""The placeholders and the maps of an annual report with incidence and mortality."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stagesurv import paths
from stagesurv.analysis.in_memory import analyse_all
from stagesurv.errors import InputError
from stagesurv.measures import INCIDENCE
from stagesurv.messages.report_files import (
    OUTLINES_OF_NO_REGION,
    REGIONS_NOT_ON_MAP,
    TEXT_NOT_UTF8,
)
from stagesurv.pipeline.report_files import check_text_and_map, text_and_map_digests
from stagesurv.population.counts import YearbookCounts
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.builders.rate_sentences import rate_paragraph
from stagesurv.reporting.contents import report_sites
from stagesurv.reporting.disclosure.suppression import CellSuppression
from stagesurv.reporting.document import Section
from stagesurv.reporting.layouts.rate_figures import rates_over_time
from stagesurv.reporting.layouts.rate_pages import regions_table
from stagesurv.reporting.maps.site_maps import add_maps, site_panels
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.rate_findings import site_rate_findings
from stagesurv.reporting.registry_text.placeholders import parse_placeholder
from stagesurv.reporting.registry_text.quoting import PREDICTION, PublishedFigures
from stagesurv.reporting.site_rates import rates_by_site
from stagesurv.settings.report import RegionMap, ReportSettings
from stagesurv.studies.populations.nation import REGIONS, Nation
from tests.annual.nations import Registry, rows_of
from tests.reporting.test_registry_text import write_text

pytestmark = pytest.mark.slow

PATIENTS = 16_000
MAP = paths.DEMONSTRATION.parent / "regions.geojson"
ANNUAL_REPORT = {"site": "icd10", "stage": "stage", "region": "region", "times": [1, 5]} | {
    "levels": ["Colon", "Rectum"],
    "imputation": {"m": 2},
    "stage_range": False,
}


def in_age_bands(table):
    """Return a simulated table with its age groups as `YearbookCounts` has them."""
    first_ages = table["age"].astype(str).str.extract(r"(\d+)")[0].astype(float)
    last_ages = (first_ages + 5).where(first_ages < first_ages.max(), np.inf)
    table = table.drop(columns="age").astype({"sex": str, "region": str})
    return table.assign(age_from=first_ages, age_to=last_ages)


@pytest.fixture(scope="module")
def registry_and_counts():
    """Colon cancer is commoner and deadlier in the North. For the rectum, all regions are equal.

    The file of deaths ends in 2021, a year before the cases.
    """
    nation = Nation(("Colon", "Rectum"), first_year=2018, hazard_by_region={"North": 2})
    cases, _life_table, complete = vars(nation.simulate(PATIENTS, seed=4)).values()
    residents = in_age_bands(nation.residents(PATIENTS))
    shares = residents.groupby("region")["population"].sum() / residents["population"].sum()
    is_rectum = cases["site"] == "Rectum"
    rng = np.random.default_rng(1)
    cases.loc[is_rectum, "region"] = rng.choice(shares.index, is_rectum.sum(), p=shares)
    deaths = in_age_bands(nation.deaths(complete, seed=4)).rename(columns={"icd10": "code"})
    counts = YearbookCounts(
        residents.rename(columns={"population": "person_years"}), deaths[deaths["year"] < 2022]
    )
    return Registry(cases.drop(columns=["id", "site"])), counts


@pytest.fixture(scope="module")
def published(registry_and_counts):
    """The sites, and then the whole entry."""
    registry, counts = registry_and_counts
    config = registry.config(annual_report=ANNUAL_REPORT)
    every = analyse_all(config, registry.ingested, counts=counts)
    return [PublishedResults(results, ReportSettings()) for results in every]


@pytest.fixture(scope="module")
def figures(published):
    *sites, entry = published
    suppression = CellSuppression([], [], entry.rules)
    return PublishedFigures(report_sites(sites), [entry], suppression, ReportSettings())


@pytest.fixture(scope="module")
def quoted(figures):
    """Gives the text of a placeholder in the commentary on colon cancer."""
    return lambda content: figures.cell(parse_placeholder(content), "Colon").text


@pytest.fixture(scope="module")
def row_of(published):
    """Gives the one row of a saved table that has some keys. By default it is of colon cancer."""
    saved = published[-1].results.to_saved()

    def find(table, **keys):
        (row,) = rows_of(saved, table, **{"site": "Colon"} | keys).itertuples()
        return row

    return find


def test_survival_is_that_of_the_primary_method(quoted, row_of):
    women = row_of("estimates", sex="Female", stage="II", time=1, missing_data="imputed")
    assert quoted("survival sex=women stage=II time=1") == f"{100 * women.estimate:.1f}%"
    recorded = row_of(
        "estimates", site="Rectum", stage="I", time=1, missing_data="complete_records"
    )
    content = "survival site=rectum stage=I time=1 missing_data=complete_records part=lower"
    assert quoted(content) == f"{100 * recorded.lower:.1f}%"
    assert (quoted("period"), quoted("first_year")) == ("2018–2022", "2018")


def test_a_prediction_is_marked_as_one(figures):
    cell = figures.cell(parse_placeholder("survival time=1"), "Colon")
    assert PREDICTION in [note.text for note in cell.footnotes]


def test_a_share_of_a_stage_is_the_imputed_one(quoted, row_of):
    row = row_of("stage_distribution", stage="IV", missing_data="imputed")
    assert float(quoted("stage_share stage=IV").rstrip("%")) == pytest.approx(
        100 * row.n / row.of, abs=0.6
    )
    early = row_of("early_stage", measure=None, period="2018-2022", missing_data="imputed")
    assert float(quoted("early_stage_share").rstrip("%")) == pytest.approx(
        100 * early.estimate, abs=0.11
    )


def test_rates_are_those_of_the_tables(quoted, row_of):
    incidence = {"measure": "incidence", "standard": "europe2013"}
    row = row_of("rates", period="2018-2022", **incidence)
    assert quoted("incidence part=both") == f"{row.estimate:.1f} ({row.lower:.1f}–{row.upper:.1f})"
    assert quoted("incidence part=risk_to_75") == f"{100 * row.risk_to_75:.2f}%"
    men = row_of("rates", measure="incidence", standard="world", period="2022", sex="Male")
    assert quoted("incidence period=last_year sex=male standard=World") == f"{men.estimate:.1f}"
    assert quoted("incidence period=2022 sex=men part=count") == f"{5 * round(men.count / 5):,}"
    trend = row_of("rate_trends", **incidence)
    assert quoted("annual_change") == f"{trend.estimate:.1f}%".replace("-", "−")
    alive = row_of("prevalence", measure=None, years=5)
    assert quoted("prevalence") == quoted("prevalence time=5") == f"{5 * round(alive.count / 5):,}"


def test_a_rate_of_few_cases_stays_withheld(quoted):
    for part in ("estimate", "interval", "upper", "risk_to_75"):
        assert quoted(f"incidence age_group=0-4 part={part}") == "withheld"
    assert quoted("incidence age_group=0-4 part=count") == "<10"


def test_deaths_that_end_early_are_not_passed_off_as_the_last_period(quoted, row_of):
    with pytest.raises(InputError, match=r"the rates end in 2021. Write period=latest"):
        quoted("mortality")
    row = row_of("rates", measure="mortality", standard="europe2013", period="2018-2021")
    assert quoted("mortality period=latest") == f"{row.estimate:.1f}"
    assert quoted("period of=mortality") == "2018–2021"


def test_equal_regions_stay_neutral_and_a_true_difference_is_coloured(published):
    colon, rectum, entry = published
    survival, incidence, _mortality = site_panels(entry, rectum, "Rectum")
    assert survival.flags == incidence.flags == dict.fromkeys(REGIONS, "")
    survival, incidence, _mortality = site_panels(entry, colon, "Colon")
    assert (survival.flags["North"], incidence.flags["North"]) == ("low", "high")


def test_a_withheld_region_is_hatched_and_the_alternative_text_names_it(tmp_path, published):
    colon, _rectum, entry = published
    # The North is the smallest region, with under 800 patients.
    strict_rules = replace(entry.rules, min_patients=900)
    sites = report_sites([PublishedResults(colon.results, ReportSettings(), strict_rules)])
    section = Section("Colon", "colon", [], is_site=True, analyses=[entry.name], site="Colon")
    report = ReportSettings(map=RegionMap(path=str(MAP)))
    add_maps([section], sites, [entry], report, Path(), Gallery(tmp_path, "figures"))
    (figure,) = section.blocks
    assert "Withheld or not compared: North. Incidence, 2018–2022. Higher: North" in (
        figure.description
    )
    assert figure.size[1] <= 160


def test_a_map_names_crude_rates_and_the_regions_that_it_lacks(tmp_path, published):
    (tmp_path / "map.json").write_text(MAP.read_text().replace('"North"', '"Nord"'))
    section = Section("Colon", "colon", [], analyses=[published[-1].name], site="Colon")
    report = ReportSettings(map=RegionMap(path="map.json"))
    sites = report_sites(published[:1])
    results = published[-1].results
    crude = {"rates": results.tables["rates"].query("standard == 'none'")}
    entry = PublishedResults(replace(results, tables=results.tables | crude), ReportSettings())
    add_maps([section], sites, [entry], report, tmp_path, Gallery(tmp_path, "figures"))
    remarks = "not standardised; made from the rounded counts. Not on the map: North."
    assert remarks in section.blocks[0].caption


def test_the_caption_says_what_the_early_share_is_and_all_sites_die_of_cancer(published):
    colon = rates_by_site(published[-1])["Colon"]
    (table,) = regions_table(colon)
    assert "Early stages: I and II. Missing values imputed." in table.caption
    footnotes = [note.text for row in table.rows for cell in row.cells for note in cell.footnotes]
    assert not any("early stage" in text for text in footnotes)

    _incidence, (deaths, *_trend), *_rest = site_rate_findings(colon)
    of_all_sites = replace(deaths, site="All sites")
    assert "deaths from cancer a year" in rate_paragraph([of_all_sites], colon.analysis)


def test_recorded_stages_of_a_few_years_are_drawn_and_called_so(published):
    """Only single years have rates by stage here, and their bands are wide."""
    results = published[-1].results
    rates, shares = results.tables["rates"], results.tables["early_stage"]
    is_period = rates["period"].str.contains("-")
    by_stage = rates["group"].map(lambda group: "stage" in group.variables).astype(bool)
    tables = {
        "rates": rates[~(by_stage & is_period)].assign(upper=1000.0),
        "early_stage": shares[shares["missing_data"] != "imputed"],
    }
    entry = PublishedResults(replace(results, tables=results.tables | tables), ReportSettings())
    colon = rates_by_site(entry)["Colon"]
    drawn = rates_over_time(colon, [INCIDENCE], colon.groups("rates", "stage"))
    assert {rate.period for rate in drawn} == set(colon.single_years)
    assert "with a recorded stage" in rate_paragraph(site_rate_findings(colon)[-1], entry)


@pytest.fixture(scope="module")
def checked(registry_and_counts):
    """Gives the warnings about a folder's text or map, for the report without rates."""
    registry, _counts = registry_and_counts
    plan = registry.plan(**ANNUAL_REPORT)

    def check(folder, **report):
        config = registry.config(annual_report=ANNUAL_REPORT, report=report)
        return check_text_and_map(config, folder, plan)

    return check


def test_sites_keys_and_files_are_checked_before_any_job(tmp_path, checked):
    foreword = "{survival site=Colom}\n{survival regoin=North}\n{incidence}"
    write_text(tmp_path, foreword=foreword, forword="", colon="", sites__COLON="")
    with pytest.raises(InputError) as error:
        checked(tmp_path, text="text")
    expected = [
        ("text/forword.md", "Did you mean 'foreword'? Choose from"),
        ("text/sites/COLON.md", "same place as text/colon.md"),
        ("text/foreword.md, line 1", "Did you mean 'Colon'?"),
        ("text/foreword.md, line 2", "Did you mean 'region'?"),
        ("text/foreword.md, line 3", "`population`"),
    ]
    for problem, (place, remedy) in zip(error.value.problems, expected, strict=True):
        assert problem.startswith(place)
        assert remedy in problem


def test_a_sound_text_is_quiet_and_a_guessed_encoding_is_warned_of(tmp_path, checked):
    write_text(tmp_path, **{"sites__côlon": "Taux : {survival sex=female}"})
    assert checked(tmp_path, text="text", language="fr", map={"path": str(MAP)}) == []
    write_text(tmp_path, foreword="Préface".encode("cp1252"))
    assert [warning.code for warning in checked(tmp_path, text="text")] == [TEXT_NOT_UTF8.code]


def test_an_edit_changes_the_checksum_of_the_text(tmp_path, registry_and_counts):
    config = registry_and_counts[0].config(annual_report=ANNUAL_REPORT, report={"text": "text"})
    write_text(tmp_path, foreword="One")
    before = text_and_map_digests(config, tmp_path)
    write_text(tmp_path, foreword="Two")
    assert text_and_map_digests(config, tmp_path) != before


def test_regions_that_do_not_match_the_map_are_named(tmp_path, checked):
    collection = json.loads(MAP.read_text().replace('"North"', '"Nord"'))
    for number, feature in enumerate(collection["features"]):
        feature["properties"]["code"] = number
    (tmp_path / "map.json").write_text(json.dumps(collection))
    warnings = checked(tmp_path, map={"path": "map.json"})
    assert [(warning.code, warning.detail) for warning in warnings] == [
        (REGIONS_NOT_ON_MAP.code, "They are 'North'."),
        (OUTLINES_OF_NO_REGION.code, "They are 'Nord'."),
    ]
    with pytest.raises(InputError, match=r"its 'code' is '0', .* the registry's 'region' is 'Cap"):
        checked(tmp_path, map={"path": "map.json", "key": "code"})
