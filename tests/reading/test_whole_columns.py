"""A column is judged as a whole and by the patient's other columns, and advice is tried first."""

import re

import numpy as np
import pandas as pd
import pytest

from stagesurv.errors import InputError

DATES = ["birth_date", "diagnosis_date", "exit_date"]
ZERO = {"excel": "1899-12-30", "stata": "1960-01-01", "r": "1970-01-01"}
BY_AGE = {"birth_date": None, "age": "x"}
BY_TIME = {"exit_date": None, "follow_up": "x"}
SET_ASIDE = {"invalid_records": "set_aside"}


def numbered(dates, origin):
    return (dates - pd.Timestamp(ZERO[origin])).dt.days


def refusal(folder, **keys):
    with pytest.raises(InputError) as raised:
        folder.ingest(**keys)
    return str(raised.value)


def advised_origins(message):
    return re.findall(r"to (excel|stata|r)\b", message)


@pytest.mark.parametrize("origin", ZERO)
@pytest.mark.slow
def test_the_origin_is_found_by_the_other_dates(folder, origin):
    folder.write(folder.cases.assign(diagnosis_date=numbered(folder.cases.diagnosis_date, origin)))
    assert advised_origins(refusal(folder, dates={"partial": "midpoint"})) == [origin]
    for wrong in ZERO.keys() - {origin}:
        error = refusal(folder, dates={"day_numbers": wrong}, rules=SET_ASIDE)
        assert advised_origins(error) == [origin]
    folder.assert_same(dates={"day_numbers": origin})
    assert not folder.warnings(dates={"day_numbers": origin})


@pytest.mark.slow
def test_an_origin_that_nothing_contradicts(folder):
    days = {name: numbered(folder.cases[name], "stata") for name in DATES}
    folder.write(folder.cases.assign(**days))
    assert "stata or sas (diagnosis dates from 2005 to 2017)" in refusal(folder)
    warning = folder.warnings(dates={"day_numbers": "excel"})["day_numbers_unlikely"]
    assert warning.parameter("stated_program") == "excel"


@pytest.mark.slow
def test_day_numbers_among_dates(folder):
    dates = folder.cases.diagnosis_date
    mixed = dates.astype(str).mask(folder.cases.id % 3 == 0, numbered(dates, "excel"))
    folder.write(folder.cases.assign(diagnosis_date=mixed))
    error = refusal(folder)
    assert advised_origins(error) == ["excel"]
    assert "set_aside" not in error
    assert folder.warnings(rules=SET_ASIDE)["day_numbers_set_aside"].parameter("program") == "excel"
    folder.assert_same(dates={"day_numbers": "excel"})


def test_no_origin_is_advised_where_none_fits(folder):
    folder.write(folder.cases.assign(diagnosis_date=folder.cases.id))
    assert "day_numbers" not in refusal(folder)


@pytest.mark.slow
def test_years_stay_years_beside_a_column_of_day_numbers(folder):
    cases, dates = folder.cases, {"partial": "midpoint", "day_numbers": "excel"}
    cases = cases.assign(birth_date=cases.birth_date.dt.year)
    folder.write(cases)
    folder.clean = folder.estimates(dates=dates | {"day_numbers": "r"})
    folder.write(cases.assign(exit_date=numbered(cases.exit_date, "excel")))
    folder.assert_same(dates=dates)
    assert folder.read(dates=dates).frame.age.max() < 100


def test_decimal_years(folder):
    dates = folder.cases.diagnosis_date.dt
    years = dates.year + (dates.dayofyear - 0.5) / (365 + dates.is_leap_year)
    folder.write(folder.cases.assign(diagnosis_date=years.round(4)))
    folder.assert_same()


@pytest.mark.slow
def test_each_column_may_have_its_own_order_but_only_one(folder):
    cases, dates = folder.cases, folder.cases.diagnosis_date.dt
    cases = cases.assign(birth_date=cases.birth_date.dt.strftime("%d/%m/%Y"))
    folder.write(cases.assign(diagnosis_date=dates.strftime("%m/%d/%Y")))
    folder.assert_same()
    assert "remove registry.dates.order" in refusal(folder, dates={"order": "dmy"})
    folder.write(cases.assign(diagnosis_date=dates.strftime("%Y%m%d")))
    folder.assert_same(dates={"order": "dmy"})
    assert "order to dmy" in refusal(folder, dates={"order": "mdy"}, rules=SET_ASIDE)
    mixed = dates.strftime("%d/%m/%Y").mask(cases.id % 5 == 0, dates.strftime("%m/%d/%Y"))
    folder.write(cases.assign(diagnosis_date=mixed))
    assert "in one order" in refusal(folder, rules=SET_ASIDE)


@pytest.mark.slow
def test_packed_dates_that_lost_their_first_zero(folder):
    packed = folder.cases.diagnosis_date.dt.strftime("%d%m%y").astype(int)
    folder.write(folder.cases.assign(diagnosis_date=packed))
    assert re.search(r"order to dmy\b", refusal(folder))
    folder.assert_same(dates={"order": "dmy", "two_digit_years_until": 2020})


@pytest.mark.parametrize(
    ("role", "value", "reason"),
    [
        ("exit_date", "2091-03-04", "follow-up ends in the future"),
        ("diagnosis_date", "2091-03-04", "the diagnosis date is in the future"),
        ("diagnosis_date", "1970-01-01", "the diagnosis date is a placeholder"),
        ("birth_date", "1900-01-01", "the birth date is a placeholder"),
    ],
)
@pytest.mark.slow
def test_an_impossible_date_is_an_invalid_record(folder, role, value, reason):
    extra = (
        folder.cases.query("status == 'Dead'").head(1).assign(id=0, **{role: pd.Timestamp(value)})
    )
    folder.write(pd.concat([extra, folder.cases]))
    assert f"column {role!r}, row 2: {reason}" in refusal(folder)
    folder.assert_same(rules=SET_ASIDE)


@pytest.mark.parametrize("never", ["9999-12-31", "31.12.2099", "", "NA"])
@pytest.mark.slow
def test_the_living_with_no_true_exit_date(folder, never):
    exits = folder.cases.exit_date.astype(str).where(folder.cases.status == "Dead", never)
    folder.write(folder.cases.assign(exit_date=exits))
    error = refusal(folder)
    assert "living_exit_date" in error
    assert "set_aside" not in error
    assert "unknown" not in error
    assert "living_without_exit_set_aside" in folder.warnings(rules=SET_ASIDE)
    folder.assert_same(rules={"living_exit_date": "2017-12-31"})


def test_only_the_living_are_given_an_exit_date(folder):
    cases = folder.cases.assign(
        exit_date=folder.cases.exit_date.where(folder.cases.status == "Dead")
    )
    folder.write(pd.concat([cases, cases.head(1).assign(id=0, status="Dead", exit_date=pd.NaT)]))
    folder.assert_same(rules={"living_exit_date": "2017-12-31"} | SET_ASIDE)


@pytest.mark.slow
def test_the_end_of_follow_up_cuts_an_exit_in_the_future(folder):
    cases = folder.cases.query("birth_date > '1960'")
    folder.write(cases)
    folder.clean = folder.estimates()
    folder.write(
        cases.assign(exit_date=cases.exit_date.where(cases.status == "Dead", "2080-01-01"))
    )
    folder.assert_same(rules={"end_of_follow_up": "2017-12-31"})


def test_a_heap_on_a_calendars_first_day(folder):
    births = folder.cases.birth_date.mask(folder.cases.id % 20 == 0, "1960-01-01")
    folder.write(folder.cases.assign(birth_date=births))
    assert "placeholder_birth_date" in folder.warnings()
    assert not folder.warnings(unknown={"birth_date": "1960-01-01"})


def test_a_diagnosis_far_before_all_others(folder):
    extra = folder.cases.head(1).assign(id=0, diagnosis_date=pd.Timestamp("1912-05-06"))
    folder.write(pd.concat([folder.cases, extra]).assign(x=10.5))
    assert "very_early_diagnoses" in folder.warnings(columns=BY_AGE)


def test_placeholders_are_not_taken_for_a_wrong_unit(folder):
    folder.write(
        folder.cases.assign(x=(folder.age_days // 365).mask(folder.cases.id % 3 == 0, 999))
    )
    error = refusal(folder, columns=BY_AGE)
    assert "registry.unknown.age" in error
    assert "units" not in error


@pytest.mark.parametrize(("columns", "code"), [(BY_AGE, 99), (BY_AGE, 0), (BY_TIME, 999)])
@pytest.mark.slow
def test_a_possible_number_that_stands_out(folder, columns, code):
    values = folder.age_days // 365 if columns is BY_AGE else folder.days
    folder.write(folder.cases.assign(x=values))
    assert not folder.warnings(columns=columns)
    folder.write(folder.cases.assign(x=values.mask(folder.cases.id % 8 == 0, code)))
    expected = "placeholder_age" if columns is BY_AGE else "placeholder_follow_up"
    assert expected in folder.warnings(columns=columns)


@pytest.mark.parametrize(
    ("ages", "code"),
    [
        (lambda age: age // 5 + 1, "ages_look_like_group_codes"),
        (lambda age: age // 10, "ages_look_like_group_codes"),
        (lambda age: age // 5 * 5, "ages_are_multiples_of_five"),
        (lambda age: age.clip(upper=80), "ages_capped"),
    ],
)
def test_age_groups(folder, ages, code):
    folder.write(folder.cases.assign(x=ages(folder.age_days // 365)))
    assert code in folder.warnings(columns=BY_AGE)


def test_children_are_no_age_groups(folder):
    folder.write(folder.cases.assign(x=folder.cases.id % 15))
    assert not folder.warnings(columns=BY_AGE)
    folder.write(folder.cases.assign(x=15 + folder.cases.id % 5))
    assert not folder.warnings(columns=BY_AGE, rules={"age": {"from": 15, "to": 19}})


def test_years_of_birth_are_no_ages(folder):
    folder.write(folder.cases.assign(x=folder.cases.birth_date.dt.year))
    assert "birth_date: {year: x}" in refusal(folder, columns=BY_AGE)


PER_DAY = {"days": 1, "months": 12 / 365.241, "years": 1 / 365.241}


@pytest.mark.parametrize("true", PER_DAY)
@pytest.mark.parametrize(("role", "columns"), [("age", BY_AGE), ("follow_up", BY_TIME)])
@pytest.mark.slow
def test_only_the_unit_that_fits_is_advised(folder, role, columns, true):
    days = folder.age_days if role == "age" else folder.days
    folder.write(folder.cases.assign(x=days * PER_DAY[true]))
    folder.assert_same(1e-9, columns=columns, units={role: true})
    for wrong in PER_DAY.keys() - {true}:
        keys = {"columns": columns, "units": {role: wrong}, "rules": SET_ASIDE}
        is_possible = (role, true, wrong) == ("age", "months", "days")
        if is_possible:
            advice = folder.warnings(**keys)["all_under_five"].hint()
        else:
            advice = refusal(folder, **keys)
        assert f"registry.units.{role} to {true}." in advice


def test_a_unit_written_with_the_value(folder):
    months = (folder.days * PER_DAY["months"]).astype(str) + " months"
    times = (folder.days.astype(str) + " days").mask(folder.cases.id % 2 == 0, months)
    folder.write(folder.cases.assign(x=times))
    folder.assert_same(1e-9, columns=BY_TIME, units={"follow_up": "years"})


def test_whole_months_lose_the_early_deaths(folder):
    folder.write(folder.cases.assign(x=np.floor(folder.days * PER_DAY["months"])))
    assert "follow_up_in_whole_months" in folder.warnings(
        columns=BY_TIME, units={"follow_up": "months"}
    )
    assert not folder.warnings(columns=BY_TIME, units={"follow_up": "completed_months"})
