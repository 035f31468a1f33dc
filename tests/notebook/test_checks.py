"""Data frames get the checks of files, in words that fit a notebook."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import stagesurv
from stagesurv.cohort.registry import read_and_check_cases
from stagesurv.errors import InputError, InputWarning
from stagesurv.notebook.checking import check_patients
from stagesurv.notebook.patients import patient_table
from stagesurv.settings.registry import Registry
from stagesurv.settings.schema import parse
from stagesurv.studies.populations import simulate_population

KEY_ABOUT_FILES = re.compile(r"registry\b|life_table\.")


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


def net(sound, columns=None, change_table=None, **keys):
    """Return net survival, with these columns of the patients replaced and the table changed."""
    patients, life_table = sound
    if change_table:
        life_table = change_table(life_table)
    patients = patients.assign(**columns or {})
    return stagesurv.pohar_perme(patients, life_table, times=5, by="stage", **keys)


def codes_of(caught):
    """Return the codes of the warnings that pytest caught."""
    return {warning.message.code for warning in caught if warning.category is InputWarning}


def test_sound_tables_pass_in_silence_and_stay_as_they_were(sound):
    before = [frame.copy() for frame in sound]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checked = net(sound)
    pd.testing.assert_frame_equal(checked, net(sound, check=False))
    for frame, copy in zip(sound, before, strict=True):
        pd.testing.assert_frame_equal(frame, copy)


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
@pytest.mark.slow
def test_what_stops_a_file_stops_a_call(sound, patients, table, message):
    with pytest.raises(InputError, match=message) as raised:
        net(sound, patients, table)
    assert "registry." not in str(raised.value) and "life_table." not in str(raised.value)


def new_year(patients):
    return patients.diagnosis_date.dt.to_period("Y").dt.start_time


def with_level(level):
    return {"stage": lambda p: p.stage.astype(object).mask(p.age > 85, level)}


@pytest.mark.parametrize(
    ("patients", "table", "code"),
    [
        ({"diagnosis_date": new_year}, None, "dates_on_1_january"),
        ({"age": lambda p: p.age // 5 * 5}, None, "ages_are_multiples_of_five"),
        ({"risk_entry": lambda p: p.follow_up / 2}, None, "risk_entry_not_read"),
        ({"sex": 1}, lambda t: t.assign(sex=(t.sex == "Female").astype(int)), "lone_sex_code"),
        (with_level("Unknown"), None, "level_seems_unknown"),
        (with_level("distant "), None, "spellings_kept_apart"),
        (None, lambda t: t[t.year < 2008], "life_table_ends_too_early"),
        (
            None,
            lambda t: t.assign(sex=t.sex.map({"Male": "Female", "Female": "Male"})),
            "men_outlive_women",
        ),
    ],
)
@pytest.mark.slow
def test_warnings_name_the_callers_line_and_no_key_about_files(sound, patients, table, code):
    with pytest.warns(InputWarning) as caught:
        net(sound, patients, table)
    assert code in codes_of(caught)
    assert not any(KEY_ABOUT_FILES.search(str(warning.message)) for warning in caught)
    assert {warning.filename for warning in caught} == {__file__}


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
@pytest.mark.slow
def test_other_spellings_give_the_same_numbers(sound, patients, table):
    pd.testing.assert_frame_equal(net(sound, patients, table), net(sound))


@pytest.mark.slow
def test_an_ordered_level_for_unknown_gets_a_warning_in_a_stage_or_if_it_was_to_be_imputed(sound):
    stage = with_level("Unknown")["stage"](sound[0]).astype("category").cat.as_ordered()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stagesurv.pohar_perme(sound[0].assign(recorded=stage), sound[1], times=5, by="recorded")
    with pytest.warns(InputWarning, match="column 'stage'.*no stage"):
        net(sound, {"stage": stage})
    with pytest.warns(InputWarning, match="column 'stage'.*make it NaN"):
        net(sound, {"stage": stage}, imputation={"m": 2})


@pytest.mark.slow
def test_numbers_for_sex_and_strata_are_codes(sound):
    patients = sound[0].head(300)
    codes = {name: patients[name].cat.codes + 1 for name in ("sex", "stage")}
    with_codes = stagesurv.cox(patients.assign(**codes), covariates=["sex"], strata="stage")
    with_words = stagesurv.cox(patients, covariates=["sex"], strata="stage")
    assert with_codes.term[0] == "sex: 2 versus 1"
    np.testing.assert_allclose(with_codes.estimate, with_words.estimate)


@pytest.mark.slow
def test_a_window_may_be_given_as_time_stamps(sound):
    days = {"start": "2013-01-01", "end": "2017-12-31"}
    stamps = {key: pd.Timestamp(day) for key, day in days.items()}
    pd.testing.assert_frame_equal(net(sound, window=stamps), net(sound, window=days))


@pytest.mark.slow
def test_a_month_is_taken_at_its_middle_and_a_year_where_no_date_is_used(sound):
    patients, months = sound[0], sound[0].diagnosis_date.dt.to_period("M")
    with pytest.warns(InputWarning) as caught:
        rows = net(sound, {"diagnosis_date": months})
    assert "dates_without_day" in codes_of(caught)
    np.testing.assert_allclose(rows.estimate, net(sound).estimate, atol=1e-4)

    yearly = patients.assign(diagnosis_date=months.dt.year)
    with pytest.warns(InputWarning) as caught:
        rows = stagesurv.observed(yearly)
    assert "dates_without_day" in codes_of(caught)
    np.testing.assert_allclose(rows.estimate, stagesurv.observed(patients).estimate)
    with pytest.raises(InputError, match="only a year"):
        stagesurv.observed(yearly, window={"start": "2013-01-01", "end": "2017-12-31"})


@pytest.mark.parametrize(
    ("year_moved_to_now", "code"),
    [(2008, "some_follow_up_in_future"), (2014, "much_follow_up_in_future")],
)
def test_follow_up_far_into_the_future_gets_a_warning(sound, year_moved_to_now, code):
    ahead = pd.DateOffset(years=pd.Timestamp.now().year - year_moved_to_now)
    time = np.random.default_rng(1).exponential(8, len(sound[0]))
    patients = sound[0].assign(follow_up=time.clip(0.01, 15), dead=time < 15)
    later = patients.assign(diagnosis_date=patients.diagnosis_date + ahead)
    with pytest.warns(InputWarning) as caught:
        rows = stagesurv.observed(later)
    assert code in codes_of(caught)
    np.testing.assert_allclose(rows.estimate, stagesurv.observed(patients, check=False).estimate)


def test_a_table_may_run_past_any_human_age(sound):
    def longer(table):
        last = table[table.age == 109]
        return pd.concat([table, *(last.assign(age=age) for age in range(110, 151))])

    pd.testing.assert_frame_equal(net(sound, change_table=longer), net(sound))


def with_columns(**columns):
    return lambda patients: patients.assign(**columns)


def in_every_eighth_row(name, value):
    return with_columns(**{name: lambda p: p[name].mask(p.index % 8 == 0, value)})


def with_stages(*levels):
    return with_columns(stage=lambda p: np.resize(levels, len(p)))


def repeated(patients):
    return pd.concat([patients, patients[::4]])


# Each is a change to sound patients, with the code of the warning or the error that it must give.
FLAWS = [
    (with_columns(), None),
    (repeated, "repeated_rows"),
    (lambda p: repeated(p).assign(id=lambda both: range(len(both))), None),
    (lambda p: repeated(p).assign(psa=lambda both: np.linspace(1, 2, len(both))), None),
    (with_columns(follow_up=lambda p: p.follow_up + ~p.dead), "living_followed_after_last_death"),
    (with_columns(dead=lambda p: ~p.dead), "status_swapped"),
    (lambda p: p[p.dead], "every_patient_dead"),
    (lambda p: p[~p.dead], "no_patient_dead"),
    (with_columns(cause=lambda p: np.where(p.dead, "other", "")), "no_death_from_cancer"),
    (
        with_columns(cause=lambda p: np.where(p.dead & (p.age > 70), "cancer", "")),
        "no_death_from_other_cause",
    ),
    (with_columns(follow_up=lambda p: (p.follow_up * 12).clip(upper=120)), "wrong_time_unit"),
    (with_columns(age=lambda p: p.age // 5 + 1), "ages_look_like_group_codes"),
    (with_columns(age=lambda p: p.age // 5 * 5), "ages_are_multiples_of_five"),
    (with_columns(age=lambda p: p.age.round().clip(upper=80)), "ages_capped"),
    (in_every_eighth_row("age", 99), "placeholder_age"),
    (with_columns(psa=lambda p: np.where(p.age > 80, 999, p.age / 10)), "placeholder_number"),
    (with_columns(diagnosis_date=new_year), "dates_on_1_january"),
    (
        with_columns(diagnosis_date=lambda p: p.diagnosis_date.mask(p.index == 5, "1912-05-06")),
        "very_early_diagnoses",
    ),
    (with_stages("Local", "Unknown"), "level_seems_unknown"),
    (with_stages("1", "2", "3", "9"), "nines_as_level"),
    (with_stages("Regional", "Regoinal"), "levels_look_alike"),
    (with_stages("1", "2020-03-04"), "levels_are_dates"),
    (with_stages(""), "variable_has_no_value"),
    (
        with_columns(sex=lambda p: np.resize(["Male", "Female", "1", "2"], len(p))),
        "codes_beside_words",
    ),
]


def findings_as_file(patients, folder):
    """Return the warnings or the errors about the patients as a file, with every column read."""
    patients.to_csv(folder / "cases.csv", index=False)
    roles = [
        role for role in ("id", "sex", "age", "diagnosis_date", "follow_up") if role in patients
    ]
    registry = {
        "path": "cases.csv",
        "columns": {"status": "dead"} | {role: role for role in roles},
        "units": {"follow_up": "years"},
        "status": {"dead": "True", "alive": "False"},
        "variables": {"stage": {}},
    }
    if "psa" in patients:
        registry["variables"]["psa"] = {"type": "number"}
    if "cause" in patients:
        registry["cause"] = {"column": "cause", "cancer": "cancer"}
    try:
        cases, _ = read_and_check_cases(parse(Registry, registry), [], folder)
    except InputError as error:
        return error.as_raised
    return cases.warnings


def findings_as_frame(patients):
    """Return the warnings or the errors about the patients, in a call that uses every column."""
    mentioned = set(patients) - {"id"}
    typed = patient_table(patients, mentioned, grouping_variables={"sex", "stage"})
    try:
        return check_patients(typed, patients, mentioned, variables_to_impute=())
    except InputError as error:
        return error.as_raised


@pytest.mark.parametrize(("flaw", "code"), FLAWS)
def test_a_flaw_gives_the_same_codes_in_a_file_and_in_a_frame(sound, tmp_path, flaw, code):
    patients = flaw(sound[0].astype({"stage": object}))
    about_frame = findings_as_frame(patients)
    codes = sorted(finding.code for finding in about_frame)
    assert codes == sorted(finding.code for finding in findings_as_file(patients, tmp_path))
    assert code in codes if code else not codes
    assert not any(KEY_ABOUT_FILES.search(finding.text_for_data_frame()) for finding in about_frame)


def test_a_call_warns_of_repeated_rows_unless_something_tells_them_apart(sound):
    patients = repeated(sound[0])
    with pytest.warns(InputWarning) as caught:
        stagesurv.observed(patients, times=1)
    assert codes_of(caught) == {"repeated_rows"}
    numbered = patients.assign(tumour=range(len(patients)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stagesurv.observed(numbered, times=1)
        stagesurv.observed(numbered.set_index("tumour"), times=1)


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        (in_every_eighth_row("diagnosis_date", "1900-01-01"), "diagnosis date is a placeholder"),
        (with_stages("Local", "#REF!"), "holds a spreadsheet's error"),
        (with_columns(psa=np.inf), "a number is expected"),
    ],
)
def test_rows_that_are_invalid_in_a_file_are_so_in_a_frame(sound, tmp_path, flaw, message):
    patients = flaw(sound[0])
    for problems in (findings_as_frame(patients), findings_as_file(patients, tmp_path)):
        assert len(problems) == 1
        assert message in problems[0]


@pytest.mark.parametrize("spelling", ["03/04/%Y", "%d/%m/%y", "0304%Y", "40%j"])
def test_dates_that_a_key_would_settle_are_to_be_converted(sound, spelling):
    patients = sound[0].assign(diagnosis_date=sound[0].diagnosis_date.dt.strftime(spelling))
    with pytest.raises(InputError, match=r"Convert the column with pandas\.to_datetime"):
        stagesurv.observed(patients)
