"""A site's tables of incidence and mortality."""

import numpy as np
import pandas as pd
import pytest
import yaml

import stagesurv
from stagesurv.messages import rates as messages
from stagesurv.messages.stage_rates import MANY_LOST_FOR_PREVALENCE
from stagesurv.quality.table import deaths_to_cases_cells
from stagesurv.results import RATE_TABLES, Results
from tests.rates.yearbook import (
    YEARS,
    Yearbook,
    deaths_from,
    residents,
    row_of,
    sound_cases,
    with_tumours,
)
from tests.shared_data import DATA, needs_shared, reference

# Of everyone, in a period of five years.
PERSON_YEARS = 5 * 4 * 19_000


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    cases = pd.concat(
        [
            sound_cases(),
            sound_cases(site="C50"),
            sound_cases(site="C61", sex="Male"),
            sound_cases(site="C34", status="dead"),
        ]
    )
    return Yearbook(tmp_path_factory.mktemp("book"), cases)


@needs_shared
@pytest.mark.slow
def test_incidence_and_its_annual_change_as_epitools_and_lm_give_them(tmp_path):
    pd.read_csv(DATA / "sire.csv").assign(site="C20").to_csv(tmp_path / "sire.csv", index=False)
    dates = {"birth_date": "bi_date", "diagnosis_date": "dg_date", "exit_date": "ex_date"}
    keys = {
        "registry": {
            "path": "sire.csv",
            "columns": {"sex": "sex", "status": "status", **dates},
            "status": {"alive": [0], "dead": [1, 2]},
            "variables": {"site": {}},
        },
        "life_table": {
            "path": str(DATA / "popmort_fi.csv"),
            "columns": {"age": "agegroup", "year": "year", "rate": "haz"},
        },
        "population": {
            "path": str(DATA / "population_fi.csv"),
            "columns": {"age": "age", "year": "year", "population": "population"},
        },
        "annual_report": {
            "site": "site",
            "levels": ["Rectum"],
            "times": [1],
            "rate_standards": ["world", "europe1976", "nordic"],
        },
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(keys))
    saved = stagesurv.analyse(tmp_path / "config.yaml", progress=False)["annual_report"]
    rates, trends = saved.tables["rates"], saved.tables["rate_trends"]
    numbers = ["estimate", "se", "lower", "upper", "risk_to_75"]
    for _number, expected in reference("sire_incidence").iterrows():
        row = row_of(rates, expected["period"], standard=expected["standard"])
        assert row["count"] == expected["count"]
        assert list(row[numbers]) == pytest.approx(list(expected[numbers]), rel=1e-6)
        assert row_of(rates, expected["period"])["estimate"] == pytest.approx(expected["crude"])
    expected = reference("sire_annual_change").iloc[0]
    row = row_of(trends, expected["years"], standard="world")
    numbers = ["estimate", "lower", "upper"]
    assert list(row[numbers]) == pytest.approx(list(expected[numbers]), abs=1e-5)

    saved.save(tmp_path / "tables")
    loaded = Results.load(tmp_path / "tables", "annual_report").to_saved()
    for name in saved.tables.keys() & RATE_TABLES:
        pd.testing.assert_frame_equal(loaded.tables[name], saved.tables[name], check_dtype=False)


def test_a_site_of_one_sex_has_that_sex_s_population(book):
    rates = book.tables("Breast")["rates"]
    assert set(rates["sex"]) == {"all", "Female"}
    assert list(row_of(rates)[["count", "person_years"]]) == [60, PERSON_YEARS / 2]
    assert row_of(rates, region="North")["person_years"] == PERSON_YEARS / 4
    assert len(book.tumours("Other sites")) == 120


def test_every_row_is_there_and_a_small_count_is_withheld(book):
    rates = book.tables()["rates"]
    assert len(rates) == 3 * (12 * 3 + 2 * 2) + 3 * 18
    children = row_of(rates, age_group="0-4")
    assert list(children[["count", "estimate", "support"]]) == [0, 0, "withheld"]
    assert row_of(rates)["support"] == "passed"


def test_tumours_of_unknown_age_sex_or_region_are_counted(tmp_path, book):
    unknown = [{"age": ""}] * 12 + [{"sex": ""}] * 4 + [{"region": ""}] * 24
    registry = {"rules": {"invalid_records": "set_aside"}}
    rates = Yearbook(tmp_path, with_tumours(sound_cases(), *unknown), registry).tables()["rates"]
    assert row_of(rates)["count"] == 160
    assert row_of(rates, sex="Female")["count"] + row_of(rates, sex="Male")["count"] == 156
    # The 28 of known age are in the group 60-64, which has 4% of the world standard.
    known_ages = row_of(book.tables()["rates"], standard="world")["estimate"] + 0.04 * 28 * 5
    assert row_of(rates, standard="world")["estimate"] == pytest.approx(known_ages * 160 / 148)
    south = row_of(rates, region="South")
    assert south["ratio"] == pytest.approx(60 / (136 / 2))
    assert south["support_note"] == str(messages.MANY_UNPLACED(share=5))


def test_a_selection_of_regions_selects_their_residents(tmp_path):
    book = Yearbook(tmp_path, sound_cases(), select={"region": "North"})
    counts = book.read_counts(residents(), deaths_from({"C18": 10}), by=["sex", "region"])
    rates = book.tables(counts=counts)["rates"]
    assert list(row_of(rates)[["count", "person_years"]]) == [60, PERSON_YEARS / 2]
    assert set(rates["region"]) == {"all", "North"}
    assert row_of(rates, measure="mortality")["note"] == str(messages.DEATHS_OF_OTHER_PEOPLE())


def test_a_region_that_differs_is_flagged(tmp_path):
    cases = pd.concat([sound_cases(), sound_cases(region="North")])
    rates = Yearbook(tmp_path, cases).tables()["rates"]
    north, south = (row_of(rates, region=name, standard="world") for name in ("North", "South"))
    assert (north["flag"], south["flag"]) == ("high", "low")
    nation = row_of(rates, standard="world")
    assert north["ratio"] == pytest.approx(north["estimate"] / nation["estimate"])


def test_the_nation_has_no_rate_before_all_its_regions_are_registered(tmp_path):
    cases = sound_cases(200)
    cases = cases[(cases["region"] == "North") | (cases["diagnosed"] > "2014")]
    rates = Yearbook(tmp_path, cases, levels=["Colon"]).tables()["rates"]
    keys = [("2013", "all"), ("2014", "all"), ("2011-2015", "North"), ("2011-2015", "South")]
    estimates = [row_of(rates, period, region=region)["estimate"] for period, region in keys]
    rate = 1e5 * 200 / 76_000
    assert estimates == pytest.approx([np.nan, rate, rate, np.nan], nan_ok=True)


def test_wider_age_groups_are_noted(book):
    rates = book.tables(population=residents([0, 15, 45, 65]))["rates"]
    world = row_of(rates, standard="world")
    assert world["estimate"] == pytest.approx(1e5 * (0.43 * 25 / 120_000 + 0.19 * 95 / 80_000))
    assert world["note"] == str(messages.OTHER_AGE_GROUPS())
    assert np.isnan(world["risk_to_75"])
    assert list(rates["age_group"].unique()) == ["all", "0-14", "15-44", "45-64", "65+"]


def test_no_rate_is_of_other_years_than_its_label(book):
    deaths = deaths_from({"C18": 10}, years=range(2013, 2020))
    tables = book.tables(population=residents(years=YEARS[1:]), deaths=deaths)
    rates = tables["rates"]
    assert np.isnan(row_of(rates, "2011-2015")["estimate"])
    for period in ("2012", "2020", "2011-2015", "2016-2020"):
        row = row_of(rates, period, measure="mortality")
        assert np.isnan(list(row[["count", "estimate"]])).all()
        assert (row["support"], row["note"]) == ("withheld", str(messages.YEARS_NOT_COVERED()))
    latest = row_of(rates, "2016-2019", measure="mortality")
    assert latest["estimate"] == pytest.approx(1e5 * 20 / 76_000)
    assert set(tables["rate_trends"]["period"]) == {"2012-2020", "2013-2019"}
    ratio = row_of(tables["mortality_to_incidence"], "2016-2019", measure="mortality_to_incidence")
    assert ratio["estimate"] == pytest.approx(20 / 24)


@pytest.mark.parametrize(
    ("site", "causes", "deaths"),
    [
        ("Colon", {"C18": 5, "C18.7": 2, "C19": 1, "I21": 9}, 70),
        ("Colon", {"C18-C21": 5}, np.nan),
        ("Colon", {"C34": 5}, np.nan),
        ("Lung", {"C33-C34": 5}, 50),
        ("Breast", {"C50": 5}, 25),
        ("All sites", {"C18": 1, "C34": 2, "C44": 4, "C80": 8, "D32": 16}, 110),
        # The registry has many dead with lung cancer, so this file cannot be of all cancers.
        ("All sites", {"C18": 1, "C50": 2}, np.nan),
        # Men's deaths from breast cancer, and all those of an unknown primary.
        ("Other sites", {"C18": 1, "C50": 2, "C80": 4}, 50),
    ],
)
def test_deaths_are_grouped_as_far_as_their_causes_allow(book, site, causes, deaths):
    row = row_of(book.tables(site, deaths=deaths_from(causes))["rates"], measure="mortality")
    assert row["count"] == pytest.approx(deaths, nan_ok=True)
    assert np.isnan(row["estimate"]) == np.isnan(deaths)


def test_a_lacking_year_cautions_its_rates_and_the_trend(tmp_path):
    cases = pd.concat([sound_cases(500, years=YEARS[:-1]), sound_cases(330, years=YEARS[-1:])])
    tables = Yearbook(tmp_path, cases, levels=["Colon"]).tables()
    verdicts = [
        row_of(tables["rates"], period)["support"] for period in ("2019", "2020", "2016-2020")
    ]
    assert verdicts == ["passed", "caution", "caution"]
    reasons = row_of(tables["rate_trends"], "2011-2020")["support_note"]
    assert reasons == f"{messages.REGISTRATION_UNEVEN()}; {messages.LINE_DOES_NOT_FIT()}"


@pytest.mark.slow
def test_a_year_without_a_case_gives_no_annual_change(tmp_path):
    cases = pd.concat([sound_cases(), sound_cases(2, site="C16", years=[*YEARS[:4], *YEARS[5:]])])
    trend = row_of(Yearbook(tmp_path, cases).tables("Stomach")["rate_trends"], "2011-2020")
    assert np.isnan(trend["estimate"])
    assert trend["support_note"] == str(messages.FEW_IN_A_YEAR(count=10))


def test_a_prevalence_with_many_lost_patients_is_cautioned(tmp_path):
    cases = sound_cases(48)
    soon = (pd.to_datetime(cases["diagnosed"]) + pd.Timedelta(days=20)).dt.strftime("%Y-%m-%d")
    later = (pd.to_datetime(cases["diagnosed"]) + pd.Timedelta(days=60)).dt.strftime("%Y-%m-%d")
    fate = (cases.index % 3).where(cases["diagnosed"] < "2020", 0)
    cases["exit"] = np.choose(fate, [cases["exit"], soon, later])
    cases["status"] = np.where(fate == 2, "dead", "alive")
    prevalence = Yearbook(tmp_path, cases, levels=["Colon"]).tables()["prevalence"]
    row = row_of(prevalence, "2020", measure="prevalence", years=10)
    assert (row["support_note"], row["note"]) == (str(MANY_LOST_FOR_PREVALENCE()), "")


def test_the_ratio_of_deaths_to_cases_is_flagged_only_where_it_jumps():
    rng = np.random.default_rng(3)
    deaths, cases = rng.poisson(900, 10).astype(float), rng.poisson(1000, 10).astype(float)
    cases[6] /= 2
    cells = list(deaths_to_cases_cells("Lung", np.array(YEARS), deaths, cases, site_count=20))
    assert [(cell.year, cell.flag) for cell in cells if cell.flag] == [(2017, "high")]
    assert [cell.value for cell in cells] == pytest.approx(deaths / cases, abs=1e-4)
