"""`stagesurv init --from`: what a draft guesses, marks and leaves to the user."""

import numpy as np
import pandas as pd
import pytest
import yaml

from stagesurv.commands.drafting.config import draft_config
from stagesurv.commands.drafting.lines import as_yaml
from stagesurv.errors import InputError
from tests.shared_data import DATA, needs_shared


@pytest.mark.slow
def test_a_draft_of_clear_files_runs(desk):
    stage = desk.cases.stage.cat.rename_categories({"Distant": "Distant, #4: 'M1'"})
    drafted = desk.draft(**{"#weird: {name}": "x", "no": 1}, stage=stage)
    sites = ("all_sites", "colorectal", "colon", "lung", "breast")
    assert list(desk.plan().units) == [f"annual_report_{site}" for site in sites]
    assert drafted["variables"]["stage"] == {
        "levels": ["Localised", "Regional", "Distant, #4: 'M1'"],
        "missing": ["Unknown"],
    }


@pytest.mark.slow
def test_a_column_of_icd_codes_drafts_the_annual_report(desk):
    codes = desk.cases.site.map({"Breast": "C50.9", "Colon": "C187", "Lung": "C34"})
    counties = np.where(desk.cases.index % 2, "North", "South")
    drafted = desk.draft(without=["topography"], death_icd=codes, ICD10=codes, county=counties)
    assert drafted["variables"]["icd10"] == {"column": "ICD10"}
    asked = {"site": "icd10", "region": "region", "stage": "stage", "times": [1, 5, 10]}
    assert yaml.safe_load(desk.text)["annual_report"] == asked
    output = desk.command("check")[1]
    assert "annual_report 5 sites of" in output
    assert "periods 2005-2007 cohort, 2008-2012 cohort and period, 2013-2017 period" in output
    desk.draft(without=["site"], topography=codes, morphology=8140)
    assert "ICD-O-3" in desk.mark("morphology:")
    assert "annual_report_colorectal" in desk.plan().units
    desk.draft(without=["site", "topography"])
    assert list(desk.analyses()) == ["survival"]


def test_plain_files_get_no_mark_and_the_standards_age_rule(desk):
    assert desk.draft()["rules"] == {"age": {"from": 15, "to": 99}}
    assert "# CHECK" not in desk.text.partition("\nlife_table:")[0]


def test_the_age_rule_says_whom_it_excludes_and_children_get_none(desk):
    desk.draft(without=["birth_date"], age=desk.age.mask(desk.age.index < 3, 9.5))
    assert "excludes 3 others" in desk.mark("age: {from")
    assert "rules" not in desk.draft(without=["birth_date"], age=desk.age / 7)
    assert "icss" not in desk.text


@pytest.mark.slow
def test_a_draft_knows_a_seer_listing(desk):
    stages = {"Localised": "Localized only", "Unknown": "Unknown/unstaged"}
    listing = {
        "Patient ID": desk.cases.id,
        "Sex": desk.cases.sex,
        "Year of diagnosis": desk.cases.diagnosis_date.dt.year,
        "Age recode with single ages and 90+": desk.age.clip(upper=89).map("{:.0f} years".format),
        "Survival months": desk.days * 12 // 365,
        "Vital status recode (study cutoff used)": desk.cases.status,
        "Combined Summary Stage (2004+)": desk.cases.stage.cat.rename_categories(stages),
    }
    assert desk.draft(pd.DataFrame(listing))["preset"] == "seer"
    assert desk.analyses()["survival"].imputation.variables == ["stage"]


def test_what_cannot_be_known_stops_the_run(desk):
    desk.draft(
        without=["sex", "birth_date"], age=70, diagnosis_date="03/04/2010", exit_date="03/04/2012"
    )
    with pytest.raises(InputError) as raised:
        desk.analyses()
    assert "registry.columns.sex: still has the placeholder" in str(raised.value)
    assert "registry.dates.order: still has the placeholder" in str(raised.value)


def coded(desk, alive, dead):
    """Return each row's status in these codes. Every fifth row gets the last code of its list."""
    second = desk.cases.index % 5 == 0
    return np.where(
        desk.dead, np.where(second, dead[-1], dead[0]), np.where(second, alive[-1], alive[0])
    )


@pytest.mark.parametrize(
    ("name", "alive", "dead"),
    [
        ("status", ["Not dead"], ["Dead"]),
        ("status", ["Alive", "No death recorded"], ["Dead"]),
        ("status", ["Alive"], ["Not alive"]),
        ("status", ["Alive"], ["Dead", "Dead, not of cancer"]),
        ("status", ["Alive", "Lost to follow-up"], ["Dead: cancer", "Dead: other"]),
        ("status", [0], [1]),
        ("status", [1], [0]),
        ("status", [2], [1]),
        ("status", ["lebt"], ["tot"]),
        ("dead", [0], [1]),
        ("alive", [1], [0]),
        ("censored", [1], [0]),
        ("status_unknown", [0], [1]),
        ("vital_status_missing", [1], [0]),
    ],
)
def test_status_codes_are_placed_by_the_records(desk, name, alive, dead):
    drafted = desk.draft(without=["status"], **{name: coded(desk, alive, dead)})
    assert drafted["status"] == {"dead": dead, "alive": alive}
    assert not desk.mark("status: {")


def test_codes_that_may_mean_dead_or_lost_are_marked(desk):
    status = coded(desk, [0], [1, 2])
    first_alive = desk.dead.argmin()
    status[first_alive] = 4
    drafted = desk.draft(status=status)
    assert drafted["status"] == {"dead": [1, 2], "alive": [0, 4]}
    assert "4 (1 rows) is taken as alive" in desk.mark("status: {")


def test_a_name_that_the_dates_contradict_is_not_believed(desk):
    drafted = desk.draft(without=["status"], dead=(~desk.dead).astype(int))
    assert drafted["status"] == {"dead": [0], "alive": [1]}
    assert "1 reads as dead" in desk.mark("status: {")


@pytest.mark.parametrize(
    ("per_year", "is_whole", "unit"),
    [
        (1, True, "completed_years"),
        (1, False, "years"),
        (12, True, "completed_months"),
        (365.241, True, "days"),
    ],
)
def test_units_are_found_from_the_values(desk, per_year, is_whole, unit):
    def written(years):
        return np.floor(years * per_year + 1e-6) if is_whole else (years * per_year).round(4)

    time = written(desk.days / 365.241) if unit != "completed_years" else desk.days
    drafted = desk.draft(without=["birth_date", "exit_date"], age=written(desk.age), time=time)
    assert drafted["units"] == {"age": unit, "follow_up": unit.replace("completed_years", "days")}
    assert bool(desk.mark(f"age: {unit}")) == unit.startswith("completed")


def test_a_unit_that_nothing_shows_is_left_open(desk):
    # Nobody is followed for so long as to reach the closing date.
    months = (desk.days / 30.4).clip(upper=6).round(2)
    is_early = desk.cases.diagnosis_date < "2017-01-01"
    drafted = desk.draft(desk.cases[is_early], ["exit_date"], time=months[is_early])
    assert drafted["units"] == {"follow_up": "FILL_IN"}
    drafted = desk.draft(without=["birth_date"], age=(desk.age // 5 + 1).clip(upper=18))
    assert drafted["units"] == {"age": "FILL_IN"}
    assert "age groups" in desk.mark("age: FILL_IN")


def test_codes_for_unknown_are_not_taken_as_numbers(desk):
    drafted = desk.draft(
        without=["birth_date"], age=desk.age.round(2).mask(desk.age.index < 9, 999)
    )
    assert (drafted["unknown"], drafted["units"]) == ({"age": [999]}, {"age": "years"})


@pytest.mark.parametrize(("zero", "expected"), [("1899-12-30", "excel"), ("1970-01-01", "r")])
def test_day_numbers_get_the_origin_that_fits_the_life_table(desk, zero, expected):
    dates = desk.cases.filter(like="_date")
    drafted = desk.draft(
        **{name: (column - pd.Timestamp(zero)).dt.days for name, column in dates.items()}
    )
    assert drafted["dates"] == {"day_numbers": expected}
    assert "2005 to 2017" in desk.mark("day_numbers")


@pytest.mark.slow
def test_a_date_in_parts(desk):
    day = desk.cases.diagnosis_date.dt
    drafted = desk.draft(without=["diagnosis_date"], dx_month=day.month, dx_year=day.year)
    assert drafted["columns"]["diagnosis_date"] == {"year": "dx_year", "month": "dx_month"}
    assert len(desk.plan().units) == 5


def test_a_date_of_death_alone_needs_the_closing_date(desk):
    drafted = desk.draft(without=["exit_date"], date_of_death=desk.cases.exit_date.where(desk.dead))
    assert drafted["rules"]["living_exit_date"] == "2017-12-31"
    assert desk.mark("living_exit_date")


@pytest.mark.parametrize(
    ("male", "female", "labels"),
    [
        (1, 2, {1: "Male", 2: "Female"}),
        ("H", "M", {"H": "Male", "M": "Female"}),
        (0, 1, {0: "Male", 1: "Female"}),
    ],
)
def test_the_sites_show_the_codes_for_sex(desk, male, female, labels):
    drafted = desk.draft(sex=np.where(desk.cases.sex == "Male", male, female))
    assert drafted["variables"]["sex"] == {"labels": labels}
    assert not desk.mark("sex: {")


@pytest.mark.parametrize(("male", "label"), [(1, "Male"), (0, "FILL_IN")])
def test_bare_codes_for_sex_are_marked_if_no_site_shows_them(desk, male, label):
    sex = np.where(desk.cases.sex == "Male", male, male + 1)
    drafted = desk.draft(without=["site", "topography"], sex=sex)
    assert drafted["variables"]["sex"]["labels"][male] == label
    assert desk.mark("sex: {")
    assert "CHECK: no site was found" in desk.text


@pytest.mark.slow
def test_a_column_for_sex_may_have_another_name(desk):
    desk.draft(without=["sex"], gender=np.where(desk.cases.sex == "Male", 1, 2))
    assert "recode" not in desk.text
    assert len(desk.plan().units) == 5


def test_small_values_named_as_probabilities_are_of_death(desk):
    rates = pd.read_csv(desk.path / "rates.csv")
    rates["prob"] = -np.expm1(-rates.pop("rate"))
    rates.to_csv(desk.path / "rates.csv", index=False)
    desk.draft()
    assert "death: prob" in desk.text
    assert desk.mark("columns: {age")


def test_numbered_stages_and_worded_causes_are_marked(desk):
    stage = desk.cases.stage.map({"Localised": 1, "Regional": 2, "Distant": 0, "Unknown": 9})
    cause = desk.cases.cause.map({"Cancer": "Colon cancer", "Other": "Other cancer"})
    drafted = desk.draft(stage=stage, cause=cause)
    assert drafted["variables"]["stage"] == {"levels": [1, 2], "missing": [0, 9]}
    assert "too many die for it to be in situ" in desk.mark("stage:")
    assert (drafted["cause"]["cancer"], drafted["cause"]["other"]) == (
        ["Colon cancer"],
        ["Other cancer"],
    )
    assert desk.mark("cause:")


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("cases", "rates", "settled", "patients"),
    [
        ("colon.dta", "popmort.dta", {}, 15564),
        ("colrec.csv", "slopop.csv", {}, 5971),
        (
            "sire.csv",
            "popmort_fi.csv",
            {},
            8227,
        ),
    ],
)
def test_drafts_of_the_public_data_run(desk, cases, rates, settled, patients):
    text = as_yaml(draft_config([DATA / cases], [DATA / rates], desk.path))
    for old, new in settled.items():
        assert old in text
        text = text.replace(old, new)
    desk.config.write_text(text)
    # The first is all the patients: an analysis of everyone, or the group All sites.
    flow = next(iter(desk.analyses().values())).metadata.flow
    by_age = sum(step.patients for step in flow.excluded if "ages" in step.reason)
    assert flow.diagnosed + by_age == patients


@pytest.mark.slow
def test_a_date_of_death_beside_the_last_contact(desk):
    cases = desk.cases
    died = cases.exit_date.where(desk.dead)
    seen = cases.exit_date.mask(desk.dead, cases.diagnosis_date)
    roles = desk.draft(without=["exit_date"], date_of_death=died, date_last_seen=seen)["columns"]
    assert (roles["exit_date"], roles["death_date"]) == ("date_last_seen", "date_of_death")
    assert f"{len(cases)} rows read, {len(cases)} kept" in desk.command("check")[1]
    assert "death_date" not in desk.draft(date_of_death=died)["columns"]
    drafted = desk.draft(without=["exit_date"], date_of_death=died)
    assert drafted["columns"]["death_date"] == "date_of_death"
    assert drafted["rules"]["living_exit_date"] == "2017-12-31"
    assert desk.mark("living_exit_date")


def test_flags_behaviour_and_spellings_of_a_stage_are_drafted(desk):
    rows = desk.cases.index
    drafted = desk.draft(
        dco=np.where(rows % 20 == 0, 1, 0),
        autopsy=np.where(rows % 20 == 0, 2, 1),
        behaviour=np.where(rows % 10 == 1, 2, 3),
        stage=np.array(["Stage I", "II", "Stage II", "Stage IV", "NA"])[rows % 5],
    )
    assert drafted["rules"]["death_certificate_only"] == {"column": "dco", "values": [1]}
    assert "autopsy" not in drafted["rules"]
    assert drafted["variables"]["behaviour"]["exclude"] == [2]
    recode = {"I": ["Stage I"], "II": ["Stage II"], "IV": ["Stage IV"]}
    assert drafted["variables"]["stage"] == {"levels": ["I", "II", "IV"], "recode": recode}
    assert desk.mark("death_certificate_only")
    assert desk.mark("behaviour")


def test_of_two_columns_the_more_exact_is_taken(desk):
    roles = desk.draft(
        without=["birth_date", "diagnosis_date"],
        dx_year=desk.cases.diagnosis_date.dt.year,
        diagdat=desk.cases.diagnosis_date,
        agegrp=desk.age // 10,
        age_at_death=desk.age + desk.days / 365,
        age_in_yrs=desk.age.round(1),
        dead=desk.dead.astype(int),
    )["columns"]
    assert (roles["diagnosis_date"], roles["age"]) == ("diagdat", "age_in_yrs")
    assert not desk.mark("status: status")


def test_a_basis_of_diagnosis_in_words_and_a_column_of_other_deaths_are_marked(desk):
    basis = np.where(desk.cases.id % 30 == 0, "Death certificate only", "Histology")
    registry = desk.draft(without=["status"], basis=basis, died=desk.dead.astype(int), died_other=0)
    rule = registry["rules"]["death_certificate_only"]
    assert rule == {"column": "basis", "values": ["Death certificate only"]}
    assert "also those in died_other" in desk.mark("status: died")


def test_an_age_in_days_is_no_birth_date_beside_a_written_diagnosis(desk):
    days = (desk.cases.diagnosis_date - desk.cases.birth_date).dt.days
    drafted = desk.draft(without=["birth_date", "exit_date"], V1=days, V2=desk.days)
    assert drafted["columns"]["age"] == "V1"
    assert drafted["units"]["age"] == "days"


def test_names_of_sites_go_before_bare_numbers_and_one_name_gives_the_sex(desk):
    hospitals = np.resize([341, 509, 619, 187], len(desk.cases))
    drafted = desk.draft(without=["topography", "sex"], site="Ovary", V1=hospitals)
    assert "icd10" not in drafted["variables"]
    assert drafted["sex"] == "female"


def test_the_age_rule_takes_a_capped_age_at_its_cap(desk):
    desk.draft(without=["birth_date"], age=desk.age.clip(upper=89.5).mask(desk.age > 80, 89.5))
    assert not desk.mark("age: {from")


def test_two_digit_years_are_told_from_days_by_their_span(desk):
    diagnoses = desk.cases.diagnosis_date.dt.strftime("%d/%m/%y")
    drafted = desk.draft(
        without=["birth_date", "exit_date"], age=desk.age, time=desk.days, diagnosis_date=diagnoses
    )
    assert drafted["dates"]["order"] == "dmy"
    assert desk.mark("order:")


def test_one_repeat_of_an_identifier_is_drafted_as_a_patient_and_marked(desk):
    cases = pd.concat([desk.cases, desk.cases[:1].assign(id=0, site="Ovary", topography="C56.9")])
    people = [f"P{number}" for number in [*desk.cases.id, desk.cases.id[0]]]
    ages = [*desk.age, desk.age[0]]
    times = [*desk.days, desk.days[0]]
    drafted = desk.draft(cases, ["birth_date", "exit_date"], V1=people, age=ages, time=times)
    assert drafted["columns"]["patient"] == "V1"
    assert desk.mark("patient:")


def test_the_year_of_diagnosis_is_no_exit_date(desk):
    years = desk.cases.diagnosis_date.dt.year
    days = desk.days.mask(desk.days.index % 3 == 0, desk.days // 2 + 1)
    recent = np.where(years > 2015, "new", "old")
    drafted = desk.draft(without=["exit_date"], V1=days, V2=years, V3=recent)
    assert drafted["columns"]["follow_up"] == "V1"


def test_the_one_sex_of_a_file_is_matched_to_the_codes_of_the_life_table(desk):
    rates = pd.read_csv(desk.path / "rates.csv")
    rates.assign(sex=(rates.sex == "Male").astype(int)).to_csv(desk.path / "rates.csv", index=False)
    desk.draft(without=["sex", "topography"], site="Ovary")
    assert yaml.safe_load(desk.text)["life_table"]["recode"] == {"sex": {"Female": [0]}}


def test_an_exit_date_that_follows_the_deaths_is_marked(desk):
    deaths = desk.cases.exit_date.where(desk.dead)
    changed = desk.cases.exit_date + pd.Timedelta(days=30)
    desk.draft(without=["exit_date", "status", "cause"], V1=deaths, V2=changed)
    assert "V2 is after the deaths" in desk.mark("exit_date:")
