"""Data frames get the checks of files, in words that fit a notebook."""

import warnings

import numpy as np
import pandas as pd
import pytest

import stagesurv
from stagesurv.errors import DoubtWarning, InputError
from stagesurv.studies.populations import simulate_population


@pytest.fixture(scope="module")
def sound():
    simulated = simulate_population("registry", 1200)
    cases = simulated.complete.query("exit_date > diagnosis_date")
    patients = cases[["sex", "stage", "diagnosis_date"]].assign(
        age=(cases.diagnosis_date - cases.birth_date).dt.days / 365.241,
        follow_up=(cases.exit_date - cases.diagnosis_date).dt.days / 365.241,
        dead=cases.status == "Dead",
    )
    return patients, simulated.life_table


def net(sound, patients=None, table=None, **keys):
    changed = sound[0].assign(**patients or {}), (table or (lambda own: own))(sound[1])
    return stagesurv.pohar_perme(*changed, times=5, by="stage", **keys)


def test_sound_tables_pass_in_silence_and_stay_as_they_were(sound):
    before = [own.copy() for own in sound]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checked = net(sound)
    pd.testing.assert_frame_equal(checked, net(sound, check=False))
    for own, copy in zip(sound, before, strict=True):
        pd.testing.assert_frame_equal(own, copy)


def rates(change):
    return lambda table: table.assign(rate=change(table.rate))


@pytest.mark.parametrize(
    ("patients", "table", "message"),
    [
        ({"diagnosis_date": lambda p: p.diagnosis_date.dt.year}, None, "only a year. Give whole"),
        ({"diagnosis_date": lambda p: pd.to_datetime(p.diagnosis_date.dt.year)}, None, "1970"),
        ({"cause": "C18"}, None, "Recode or rename the column"),
        ({"follow_up": lambda p: (p.follow_up * 12).clip(upper=120)}, None, "fits months"),
        ({"follow_up": lambda p: pd.to_timedelta(p.follow_up, "D")}, None, "number of years"),
        ({"dead": lambda p: ~p.dead}, None, "True for the dead"),
        ({"sex": lambda p: p.sex.astype(object).mask(p.age > 90)}, None, "sex = '.missing.'"),
        (None, rates(lambda rate: rate * 1000), "divide them by 1000"),
        (None, rates(lambda rate: np.exp(-rate)), "as survival probabilities"),
        (None, rates(lambda rate: rate / 365.241), "per day"),
        (None, lambda t: t[(t.age != 70) | (t.year != 2012)], "age 70 in 2012"),
        (None, lambda t: t.assign(region="North"), "by 'region', but the patients"),
    ],
)
def test_what_stops_a_file_stops_a_call(sound, patients, table, message):
    with pytest.raises(InputError, match=message) as raised:
        net(sound, patients, table)
    assert "registry." not in str(raised.value) and "life_table." not in str(raised.value)


def new_year(patients):
    return patients.diagnosis_date.dt.to_period("Y").dt.start_time


def with_level(level):
    return {"stage": lambda p: p.stage.astype(object).mask(p.age > 85, level)}


@pytest.mark.parametrize(
    ("patients", "table", "message"),
    [
        ({"diagnosis_date": new_year}, None, "on 1 January.*give 1 July"),
        ({"age": lambda p: p.age // 5 * 5}, None, "multiple of five"),
        ({"risk_entry": lambda p: p.follow_up / 2}, None, "the same `window`"),
        ({"sex": 1}, lambda t: t.assign(sex=(t.sex == "Female") * 1), "are like women's"),
        (with_level("Unknown"), None, "column 'stage'.*NaN"),
        (with_level("distant "), None, "spellings of one"),
        (None, lambda t: t[t.year < 2008], "after the life table's last year"),
        (None, lambda t: t.assign(sex=t.sex.map({"Male": "Female", "Female": "Male"})), "outlive"),
    ],
)
def test_doubts_are_warnings_at_the_callers_line(sound, patients, table, message):
    with pytest.warns(DoubtWarning) as caught:
        net(sound, patients, table)
    said = pd.Series([str(own.message) for own in caught])
    assert said.str.contains(message).any()
    assert not said.str.contains(r"registry\.|life_table\.").any()
    assert {own.filename for own in caught} == {__file__}


@pytest.mark.parametrize(
    ("patients", "table"),
    [
        ({"diagnosis_date": lambda p: p.diagnosis_date.dt.strftime("%d/%m/%Y")}, None),
        ({"diagnosis_date": lambda p: p.diagnosis_date.dt.date}, None),
        ({"diagnosis_date": lambda p: p.diagnosis_date.dt.tz_localize("Asia/Tokyo")}, None),
        ({"diagnosis_date": lambda p: p.diagnosis_date.astype("date32[pyarrow]")}, None),
        ({"cause": lambda p: np.where(p.dead, "other", "")}, None),
        ({"dead": lambda p: p.dead.astype("Int8"), "age": lambda p: p.age.astype("Float64")}, None),
        (None, lambda t: t.assign(sex=t.sex.str[0], year=t.year.astype(float))),
    ],
)
def test_other_spellings_give_the_same_numbers(sound, patients, table):
    pd.testing.assert_frame_equal(net(sound, patients, table), net(sound))


def test_an_ordered_level_for_unknown_is_a_doubt_only_if_it_was_to_be_imputed(sound):
    stage = with_level("Unknown")["stage"](sound[0]).astype("category").cat.as_ordered()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        net(sound, {"stage": stage})
    with pytest.warns(DoubtWarning, match="column 'stage'.*make it NaN"):
        net(sound, {"stage": stage}, imputation={"m": 2})


def test_numbers_for_sex_and_strata_are_codes(sound):
    patients = sound[0].head(300)
    codes = {name: patients[name].cat.codes + 1 for name in ("sex", "stage")}
    found, worded = (
        stagesurv.cox(own, covariates=["sex"], strata="stage")
        for own in (patients.assign(**codes), patients)
    )
    assert found.term[0] == "sex: 2 versus 1"
    np.testing.assert_allclose(found.estimate, worded.estimate)


def test_a_window_may_be_given_as_time_stamps(sound):
    days = {"start": "2013-01-01", "end": "2017-12-31"}
    stamps = {key: pd.Timestamp(day) for key, day in days.items()}
    pd.testing.assert_frame_equal(net(sound, window=stamps), net(sound, window=days))


def test_a_month_is_taken_at_its_middle_and_a_year_where_no_date_is_used(sound):
    patients, months = sound[0], sound[0].diagnosis_date.dt.to_period("M")
    with pytest.warns(DoubtWarning, match="middle of their month"):
        found = net(sound, {"diagnosis_date": months})
    np.testing.assert_allclose(found.estimate, net(sound).estimate, atol=1e-4)

    yearly = patients.assign(diagnosis_date=months.dt.year)
    with pytest.warns(DoubtWarning, match="no day"):
        found = stagesurv.observed(yearly)
    np.testing.assert_allclose(found.estimate, stagesurv.observed(patients).estimate)
    with pytest.raises(InputError, match="only a year"):
        stagesurv.observed(yearly, window={"start": "2013-01-01", "end": "2017-12-31"})


def test_follow_up_far_into_the_future_is_a_doubt(sound):
    ahead = pd.DateOffset(years=pd.Timestamp.now().year - 2008)
    time = np.random.default_rng(1).exponential(8, len(sound[0]))
    patients = sound[0].assign(follow_up=time.clip(0.01, 15), dead=time < 15)
    later = patients.assign(diagnosis_date=patients.diagnosis_date + ahead)
    with pytest.warns(DoubtWarning) as caught:
        found = stagesurv.observed(later)
    assert any("ends in the future" in str(own.message) for own in caught)
    np.testing.assert_allclose(found.estimate, stagesurv.observed(patients, check=False).estimate)


def test_a_table_may_run_past_any_human_age(sound):
    def longer(table):
        last = table[table.age == 109]
        return pd.concat([table, *(last.assign(age=age) for age in range(110, 151))])

    pd.testing.assert_frame_equal(net(sound, table=longer), net(sound))
