"""The cases, the residents and the deaths of a rate are of the same people, sites and years."""

import numpy as np
import pandas as pd
import pytest

import stagesurv
from stagesurv.errors import InputWarning
from stagesurv.messages import rates as messages
from stagesurv.messages.population import POPULATION_NOT_SELECTED
from stagesurv.pipeline.ingesting import counts_bytes, stored_counts
from stagesurv.population.sexes import only_sex
from tests.rates.yearbook import (
    REGIONS,
    YEARS,
    Yearbook,
    deaths_from,
    residents,
    row_of,
    sound_cases,
    with_tumours,
)

# Of everyone, in a period of five years.
PERSON_YEARS = 5 * 4 * 19_000
THREE_SITES = pd.concat(sound_cases(site=site) for site in ("C18", "C34", "C43"))


def rule_against(variable, code):
    return {"rules": {"exclude": {"not malignant": {"where": {variable: [code]}}}}}


def code_excluded(variable, code):
    return {"variables": {variable: {"exclude": [code]}}}


def mortality(book, site, deaths, period="2016-2020"):
    return row_of(book.tables(site, deaths=deaths)["rates"], period, measure="mortality")


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    cases = pd.concat([THREE_SITES, sound_cases(site="C52", sex="Female")])
    groups = {"All but lung": {"codes": ["C00-C32", "C35-C97"]}, "Vagina": {"codes": ["C52"]}}
    cases = with_tumours(cases, {"site": "C52", "sex": "Male"})
    return Yearbook(tmp_path_factory.mktemp("book"), cases, own_groups=groups)


@pytest.mark.slow
@pytest.mark.parametrize("exclusion", [rule_against, code_excluded])
def test_a_region_that_the_rules_leave_out_has_no_residents_or_deaths(tmp_path, exclusion):
    book = Yearbook(tmp_path, sound_cases(), exclusion("region", "South"), levels=["Colon"])
    deaths = deaths_from({"C18": 3})
    counts = book.read_counts(residents(), pd.concat(deaths.assign(region=r) for r in REGIONS))
    rates = book.tables(counts=counts)["rates"]
    assert list(row_of(rates)[["count", "person_years"]]) == [60, PERSON_YEARS / 2]
    assert list(row_of(rates, measure="mortality")[["count", "note"]]) == [30, ""]
    assert counts.warnings == ()

    counts = book.read_counts(residents(), deaths)
    assert [warning.code for warning in counts.warnings] == [POPULATION_NOT_SELECTED.code]
    (tmp_path / "stored").write_bytes(counts_bytes(counts))
    assert stored_counts(tmp_path / "stored").has_deaths_of_others

    nation = residents().query("region == 'North'").drop(columns="region")
    warnings = book.read_counts(nation).warnings
    assert [warning.code for warning in warnings] == [POPULATION_NOT_SELECTED.code]


@pytest.mark.parametrize("exclusion", [rule_against, code_excluded])
@pytest.mark.slow
def test_a_site_that_the_rules_leave_out_has_no_deaths(tmp_path, exclusion):
    book = Yearbook(tmp_path, THREE_SITES, exclusion("site", "C34"), levels=["All sites"])
    assert mortality(book, "All sites", deaths_from({"C18": 1, "C34": 4, "C43": 2}))["count"] == 30
    assert np.isnan(mortality(book, "All sites", deaths_from({"C00-C97": 7}))["estimate"])


@pytest.mark.parametrize(
    ("site", "causes", "count", "note"),
    [
        ("All sites", {"C18": 5, "C25": 5}, np.nan, messages.DEATHS_OF_UNREGISTERED_SITES()),
        ("Colorectal", {"C18": 4, "C20": 2}, np.nan, messages.DEATHS_OF_UNREGISTERED_SITES()),
        ("All sites", {"C18": 18, "C25": 2}, 200, messages.SOME_DEATHS_OF_UNREGISTERED_SITES()),
        ("All sites", {"C00-C97": 9}, 90, ""),
        ("All but lung", {"C00-C97": 9}, np.nan, messages.CAUSES_NOT_COVERED()),
    ],
)
def test_deaths_are_from_the_cancers_that_the_cases_have(book, site, causes, count, note):
    row = mortality(book, site, deaths_from(causes))
    assert row["count"] == pytest.approx(count, nan_ok=True)
    assert row["note"] == str(note)


def test_a_year_that_lacks_a_common_cause_has_no_rate(book):
    deaths = deaths_from({"C18": 20, "C34": 100}).query("code != 'C18' or year < 2019")
    rates = book.tables(deaths=deaths)["rates"]
    assert np.isnan(row_of(rates, measure="mortality")["estimate"])
    assert row_of(rates, "2016-2018", measure="mortality")["count"] == 120
    assert mortality(book, "All sites", deaths, "2020")["left_out"] == pytest.approx(1 / 6)
    # A rare cause may have no death in a year.
    deaths = deaths_from({"C18": 2, "C34": 100}).query("code != 'C18' or year < 2020")
    assert mortality(book, "Colon", deaths)["count"] == 16


def test_a_trend_has_the_caution_of_its_worst_year(book):
    early, late = {"C18": 20, "C18-C21": 4}, {"C18": 24}
    deaths = pd.concat([deaths_from(early, YEARS[:2]), deaths_from(late, YEARS[2:])])
    trend = row_of(book.tables(deaths=deaths)["rate_trends"], "2011-2020", measure="mortality")
    assert trend["left_out"] == pytest.approx(1 / 6)
    assert trend["support_note"] == str(messages.MANY_UNPLACED(share=5))


def test_a_trend_by_sex_is_cautioned_if_sex_was_often_unknown(tmp_path):
    cases = with_tumours(sound_cases(), *[{"sex": ""}] * 4)
    registry = {"rules": {"invalid_records": "set_aside"}}
    trends = Yearbook(tmp_path, cases, registry, levels=["Colon"]).tables()["rate_trends"]
    verdicts = [row_of(trends, "2011-2020", sex=sex)["support"] for sex in ("all", "Male")]
    assert verdicts == ["passed", "caution"]


def test_a_user_s_group_of_one_sex_has_that_sex_s_population(book):
    rates = book.tables("Vagina")["rates"]
    assert list(row_of(rates)[["count", "person_years"]]) == [121, PERSON_YEARS / 2]
    assert set(rates["sex"]) == {"all", "Female"}
    assert book.summary.sites[book.units["Vagina"]].definition.sex == "female"
    assert list(book.flow("Vagina").values()) == [("neither", 1)]


@pytest.mark.parametrize(
    ("sites", "women", "men", "sex"),
    [
        (["C51-C58"], 5, 1, "F"),
        (["Testis"], 0, 3, "M"),
        (["Prostata"], 1, 999, "M"),
        (["Prostata"], 0, 10, None),
        (["C50"], 993, 7, None),
        (["C50", "C56"], 100, 0, "F"),
        (["C32"], 0, 100, None),
        (["Larynx"], 0, 100, None),
        (["C56", "C61"], 0, 100, None),
    ],
)
def test_a_site_s_only_sex_follows_from_its_codes_and_its_cases(sites, women, men, sex):
    assert only_sex(sites, pd.Series(["F"] * women + ["M"] * men)) == sex


@pytest.mark.parametrize("keys", [{}, {"last_year": 2018}])
def test_the_years_after_the_end_of_follow_up_are_not_left_out_in_silence(tmp_path, keys):
    registry = {"rules": {"end_of_follow_up": "2018-06-30"}}
    book = Yearbook(tmp_path, sound_cases(), registry, levels=["Colon"], **keys)
    assert book.tumours()["year"].value_counts().to_dict() == dict.fromkeys(YEARS[:-2], 24)
    warnings = [warning.message for warning in book.read_counts(residents()).warnings]
    assert warnings == ([] if keys else [messages.LATER_YEARS_LEFT_OUT(year="2018")])
    assert sorted(book.flow().values()) == [("both", 48), ("survival", 12)]


@pytest.mark.slow
def test_the_notebook_gives_no_rate_before_all_the_regions_are_registered():
    cases = sound_cases(200).query("region == 'North' or diagnosed > '2017'")
    tumours = cases[["age", "sex", "region"]].assign(diagnosis_date=cases["diagnosed"])
    population = residents().rename(columns={"age_from": "age", "person_years": "population"})
    with pytest.warns(InputWarning) as warnings:
        rates = stagesurv.incidence(tumours, population.drop(columns="age_to"), region="region")
    assert len(warnings) == 1
    assert np.isnan(row_of(rates)["estimate"])
    assert row_of(rates, "2018")["estimate"] == pytest.approx(1e5 * 200 / 76_000)
    assert set(rates["flag"]) == {""}
