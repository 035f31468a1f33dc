"""The roles of columns are found from their values, under names that say nothing."""

import numpy as np
import pandas as pd
import pytest
import yaml

from stagesurv.commands.drafting.case_files import CaseFiles
from stagesurv.commands.drafting.life_table_values import are_made_from_rounded_rates
from stagesurv.commands.drafting.variables import sex_labels
from stagesurv.errors import InputError
from stagesurv.profiling.roles import FileProfile
from tests.profiling.simulated import PLAIN, as_table, simulated_columns

COLUMNS = simulated_columns(size=400)
DECOYS = ["visited", "recurred", "recurrence", "at_exit", "capped", "side", "later_edition"]


def roles_in(frame):
    profile = FileProfile(as_table(frame))
    return {role: columns[0].name for role, columns in profile.used.items()}, profile


@pytest.mark.slow
def test_every_role_is_found_among_decoys():
    roles, profile = roles_in(COLUMNS[DECOYS + PLAIN])
    expected = "id sex birth_date diagnosis_date exit_date status site_codes stage"
    assert roles == dict(zip(expected.split(), PLAIN, strict=True))
    assert profile.sex.value.sex_by_code == {"1": "Male", "2": "Female"}
    assert not (profile.timeline.ending.rivals or profile.stage.rivals)


def test_a_time_in_months_and_the_least_capped_age_are_found():
    roles, profile = roles_in(COLUMNS[["capped", "at_exit", "years", "months", "year", "vital"]])
    assert (roles["age"], roles["follow_up"], roles["diagnosis_date"]) == (
        "years",
        "months",
        "year",
    )
    assert profile.timeline.readings["follow_up"].unit == "months"


def test_a_date_of_death_stands_for_the_status():
    roles, profile = roles_in(COLUMNS[["years", "diagnosed", "deceased"]])
    assert roles["death_date"] == "deceased"
    np.testing.assert_array_equal(profile.is_dead, COLUMNS.vital == 2)


def test_two_stages_that_differ_are_rivals():
    choice = roles_in(COLUMNS[["year", "months", "vital", "staged", "clinical"]])[1].stage
    assert {option.label for option in [choice.chosen, *choice.rivals]} == {"staged", "clinical"}


def test_an_identifier_that_keeps_sex_and_birth_is_the_patients():
    first = COLUMNS[PLAIN].assign(number=COLUMNS.tumour + 5000)
    second = first.head(30).assign(tumour=np.arange(30) + 401, code="C64.9")
    roles = roles_in(pd.concat([first, second]))[0]
    assert (roles["id"], roles["patient"]) == ("tumour", "number")


def case_files(folder, *frames, delimiter=","):
    names = [f"{number}.csv" for number in range(len(frames))]
    for name, frame in zip(names, frames, strict=True):
        frame.to_csv(folder / name, index=False, sep=delimiter)
    return CaseFiles([folder / name for name in names], names)


@pytest.mark.slow
def test_the_key_of_patients_and_tumours_is_found(tmp_path):
    key = "P" + COLUMNS.tumour.astype(str)
    patients = COLUMNS[["sex", "born", "left", "vital"]].assign(who=key)[::-1]
    files = case_files(tmp_path, patients, COLUMNS[["tumour", "diagnosed", "code"]].assign(of=key))
    assert yaml.safe_load("\n".join(files.lines())) == {
        "path": "1.csv",
        "join": {"path": "0.csv", "key": ["of", "who"]},
    }


@pytest.mark.slow
def test_a_renamed_column_of_a_later_file_is_matched(tmp_path):
    is_early = COLUMNS.year < 2020
    later = COLUMNS[PLAIN][~is_early].rename(columns={"left": "ended"})
    files = case_files(tmp_path, COLUMNS[PLAIN][is_early], later)
    [exit_date] = FileProfile(files.table).used["exit_date"]
    assert files.name_in_config(exit_date) == ["left", "ended"]


def test_a_file_of_one_column_is_refused_without_its_rows(tmp_path):
    with pytest.raises(InputError, match="one column") as raised:
        case_files(tmp_path, COLUMNS[PLAIN], delimiter="^")
    assert "Ignoto" not in str(raised.value)


def test_the_status_is_found_though_most_of_the_living_were_lost():
    is_lost = (COLUMNS.tumour % 4 > 0) & (COLUMNS.vital == 1)
    days = COLUMNS.days.mask(is_lost, COLUMNS.days * (COLUMNS.tumour % 9 + 1) // 10)
    batch = COLUMNS.year.where(COLUMNS.year > 2018)
    roles, profile = roles_in(
        COLUMNS[["years", "diagnosed", "vital"]].assign(V1=days, V2=batch % 9)
    )
    assert (roles["status"], profile.timeline.readings["follow_up"].unit) == ("vital", "days")
    assert profile.timeline.status.is_confirmed
    assert "V2" not in [option.label for option in profile.timeline.status.options]
    np.testing.assert_array_equal(profile.is_dead, COLUMNS.vital == 2)


def test_a_visit_before_death_does_not_end_the_follow_up_of_the_living():
    roles = roles_in(COLUMNS[["years", "diagnosed", "deceased", "visited"]])[0]
    assert roles["death_date"] == "deceased"
    assert "exit_date" not in roles


def test_a_cap_that_few_patients_reach_is_not_taken():
    lower = COLUMNS.years.clip(upper=COLUMNS.years.nlargest(6).min() - 1)
    frame = COLUMNS[["year", "months", "vital"]].assign(V1=lower, V2=COLUMNS.years)
    assert roles_in(frame)[0]["age"] == "V2"


def test_unknown_words_that_order_survival_are_a_stage():
    words = COLUMNS.staged.map({"I": "tidlig", "II": "tidlig", "III": "sen", "IV": "spredt"})
    stage = roles_in(COLUMNS[["year", "months", "vital"]].assign(V1=words))[1].stage.value
    assert list(stage.rank_by_level) == ["tidlig", "sen", "spredt"]
    assert stage.rests_on_mortality


def test_bare_codes_are_told_apart_by_the_usual_share_of_men():
    codes = np.where(COLUMNS.tumour % 5 > 0, 7, 4)
    frame = COLUMNS[["year", "months", "vital", "side"]].assign(V1=codes, V2="C32.0")
    sex = roles_in(frame)[1].sex
    assert (sex.chosen.label, sex.is_confirmed) == ("V1", False)
    labels, check = sex_labels(sex.value, {})
    assert labels == {"4": "Female", "7": "Male"}
    assert "usual share of men" in check


@pytest.mark.slow
def test_the_table_with_names_of_sites_is_that_of_the_tumours(tmp_path):
    patients = COLUMNS[["tumour", "vital"]]
    tumours = COLUMNS[["tumour", "diagnosed", "years", "days"]].assign(V1="Prostate")
    assert next(case_files(tmp_path, patients, tumours).lines()) == "  path: 1.csv"


def test_the_digits_tell_probabilities_that_were_made_from_rates():
    rates = np.geomspace(0.0002, 0.6, 100).round(6)
    assert are_made_from_rounded_rates(1 - np.exp(-rates))
    assert are_made_from_rounded_rates(rates / (1 + rates / 2))
    assert not are_made_from_rounded_rates(rates)
    assert not are_made_from_rounded_rates(np.geomspace(0.0002, 0.6, 100))
