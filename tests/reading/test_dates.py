"""Dates and durations give the same estimates however they are written, and none is guessed."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.errors import InputError
from tests.cohorts import YEAR
from tests.reading.conftest import counts_by_reason

DATES = ["birth_date", "diagnosis_date", "exit_date"]


def write_dates(folder, spell):
    """Write the cases with each column of dates as `spell` gives it."""
    folder.write(folder.cases.assign(**{name: spell(folder.cases[name]) for name in DATES}))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y%m%d", "%Y/%m/%d", "%d/%m/%Y", "%-m/%-d/%Y", "%d.%m.%Y", "%-d. %-m. %Y", "%d%b%Y"),
        *("%d-%b-%Y", "%B %-d, %Y", "%A %-d %B %Y", "%Y-%m-%dT13:05:00Z", "%m/%d/%Y 1:05 PM"),
        *("%d%b%Y:00:00:00", "%Y%m%d.0", "%Y-%m-%d 00:00:00+01", "%Y-%m-%d 00:00:00 CET"),
        *("%d.%m.%Y 00.00.00", "%Y%m%d000000", "%a %b %d 00:00:00 CET %Y", "%Y-%m-%d+01:00"),
        *("%Y-%m-%d 08:00:00.000 Europe/Oslo", "%Y%m%dT101500Z"),
    ],
)
@pytest.mark.slow
def test_usual_spellings(folder, spelling):
    write_dates(folder, lambda dates: dates.dt.strftime(spelling))
    folder.assert_same_patients()


@pytest.mark.parametrize(
    ("spell", "key", "value"),
    [
        (lambda d: d.dt.strftime("%d-%b-%y"), "two_digit_years_until", 2017),
        (lambda d: (d - pd.Timestamp("1899-12-30")).dt.days, "day_numbers", "excel"),
        (lambda d: (d - pd.Timestamp("1960-01-01")).dt.days, "day_numbers", "stata"),
    ],
)
@pytest.mark.slow
def test_an_ambiguous_spelling_names_the_key_that_settles_it(folder, spell, key, value):
    write_dates(folder, spell)
    with pytest.raises(InputError, match=f"registry.dates.{key}"):
        folder.ingest()
    folder.assert_same(dates={key: value})


def test_a_month_as_a_spreadsheet_shows_it(folder):
    folder.write(folder.cases.head(1).assign(diagnosis_date="Nov-12", exit_date="2013-11-15"))
    dates = {"partial": "midpoint", "two_digit_years_until": 2020}
    assert folder.read(dates=dates).frame.diagnosis_date[0] == pd.Timestamp("2012-11-15")


def test_day_and_month_are_never_guessed(folder):
    write_dates(folder, lambda dates: dates.dt.strftime("03/04/%Y"))
    with pytest.raises(InputError, match=r"row 2.*'03/04/\d{4}'.*dates.order to dmy or mdy"):
        folder.ingest()
    assert set(folder.ingest(dates={"order": "mdy"}).cases.diagnosis_date.dt.month) == {3}


def test_split_dates(folder):
    dates = folder.cases.diagnosis_date.dt
    folder.write(folder.cases.assign(y=dates.year, m=dates.strftime("%b"), d=dates.day))
    folder.assert_same(columns={"diagnosis_date": {"year": "y", "month": "m", "day": "d"}})


@pytest.mark.parametrize(
    ("diagnosed", "left", "filled", "days"),
    [
        ("201003", "20110315", "2010-03-15", 365),
        ("2010-03-XX", "15/03/2011", "2010-03-15", 365),
        ("2010", "2012", "2010-07-01", 731),
        ("20109999", "2011-07", "2010-07-01", 379),
        ("03/2010", "2010-03-05", "2010-03-02", 3),
        ("2010-03-25", "201003", "2010-03-25", 3),
        ("201003", "201003", "2010-03-10", 11),
        ("2010", "2010-01-01", "2010-01-01", 0),
    ],
)
@pytest.mark.slow
def test_partial_dates_take_the_midpoint_of_what_is_possible(folder, diagnosed, left, filled, days):
    folder.write(folder.cases.head(1).assign(diagnosis_date=diagnosed, exit_date=left))
    with pytest.raises(InputError, match=r"registry.dates.partial"):
        folder.ingest()
    patient = folder.ingest(dates={"partial": "midpoint"}).cases.iloc[0]
    assert (patient.diagnosis_date, round(patient.follow_up * YEAR)) == (pd.Timestamp(filled), days)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_filling_never_puts_death_before_diagnosis_and_is_counted(folder, seed):
    rng = np.random.default_rng(seed)
    kept = {name: rng.choice([4, 6, 8], len(folder.cases)) for name in DATES}

    def cut(dates):
        return [
            text[:n] for text, n in zip(dates.dt.strftime("%Y%m%d"), kept[dates.name], strict=True)
        ]

    write_dates(folder, cut)
    selected = folder.selected(dates={"partial": "midpoint"})
    assert len(selected.patients) == len(folder.cases)
    counts = counts_by_reason(selected.adjustments)
    assert counts["partial exit date filled in"] == (kept["exit_date"] < 8).sum()


@pytest.mark.parametrize(
    ("role", "values", "units", "message"),
    [
        ("age", lambda f: f.age_days, {}, "read in years, the age reaches"),
        ("age", lambda f: f.age_days // 365, {"age": "days"}, "the age is never over"),
        ("follow_up", lambda f: f.days, {"follow_up": "years"}, "the follow-up time reaches"),
        ("follow_up", lambda f: f.days // 30, {}, "read in days, the follow-up time is never over"),
    ],
)
@pytest.mark.slow
def test_a_wrong_unit_is_named(folder, role, values, units, message):
    folder.write(folder.cases.assign(x=values(folder)))
    roles = {role: "x", "birth_date" if role == "age" else "exit_date": None}
    with pytest.raises(InputError, match=f"{message}.*registry.units.{role}"):
        folder.ingest(columns=roles, units=units)


def test_completed_units_get_a_half(folder):
    folder.write(folder.cases.assign(age=67, months=0))
    roles = {"birth_date": None, "age": "age", "exit_date": None, "follow_up": "months"}
    units = {"age": "completed_years", "follow_up": "completed_months"}
    patient = folder.ingest(columns=roles, units=units).cases.iloc[0]
    assert (patient.age, patient.follow_up) == (67.5, 0.5 / 12)


@pytest.mark.parametrize("spelling", ["%b-%y", "%Ym%-m"])
@pytest.mark.slow
def test_months_are_filled_alike_however_they_are_written(folder, spelling):
    """A birth in Jan-18 is first read as after the diagnosis, and must not move that."""
    dates = {"partial": "midpoint", "two_digit_years_until": 2026}
    write_dates(folder, lambda column: column.dt.strftime("%Y-%m"))
    folder.clean = folder.estimates(dates=dates)
    write_dates(folder, lambda column: column.dt.strftime(spelling))
    folder.assert_same(dates=dates)


@pytest.mark.parametrize(
    ("name", "spelling", "every", "code"),
    [
        ("diagnosis_date", "%Y-01-01", 1, "dates_on_1_january"),
        ("diagnosis_date", "%Y-01-01", 10, "dates_on_1_january"),
        ("diagnosis_date", "%Y-%m-01", 1, "dates_on_first_of_month"),
        ("birth_date", "%Y-01-01", 1, "dates_on_1_january"),
        ("exit_date", "%Y-12-31", 1, "deaths_on_31_december"),
        ("birth_date", "%Y-01-01", 10, None),
        ("birth_date", "%Y-%m-01", 1, None),
        ("birth_date", "%Y-07-01", 1, None),
    ],
)
@pytest.mark.slow
def test_whole_dates_that_stand_for_a_year_or_month(folder, name, spelling, every, code):
    dates = folder.cases[name]
    filled = dates.astype(str).mask(dates.index % every == 0, dates.dt.strftime(spelling))
    folder.write(folder.cases.assign(**{name: filled}))
    assert code in folder.warnings() if code else not folder.warnings()
