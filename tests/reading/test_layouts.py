"""The layouts in which registries keep their cases give the same patients as one clean file."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.cohort.registry import read_and_check_cases
from stagesurv.errors import InputError
from stagesurv.reading.case_tables import all_columns
from stagesurv.reading.inputs import input_files
from stagesurv.settings.life_table import LifeTableSettings
from stagesurv.settings.registry import Registry
from stagesurv.settings.schema import parse
from tests.reading.conftest import LIFE_TABLE

JOIN = {"path": "patients.csv", "key": "id"}
NO_STATUS = {"status": None, "exit_date": None, "death_date": "died"}


def refusal(folder, **keys):
    """Return the only problem with which reading stops."""
    with pytest.raises(InputError) as raised:
        folder.read(**keys)
    (problem,) = raised.value.problems
    return problem


def write_two_tables(folder):
    cases = folder.cases
    tumours = cases[["id", "diagnosis_date", "stage"]]
    patients = cases[["id", "sex", "birth_date", "exit_date", "status"]].iloc[::-1]
    folder.write(tumours)
    folder.write(patients, "patients.csv")
    return tumours, patients


def write_two_files(folder, change_later=lambda cases: cases):
    folder.write(folder.cases[:300], "a.csv")
    folder.write(change_later(folder.cases[300:]), "b.csv")
    return {"path": ["a.csv", "b.csv"]}


def test_patients_are_joined_to_their_tumours(folder):
    _, patients = write_two_tables(folder)
    folder.assert_same_patients(join=JOIN)
    padded = patients.rename(columns={"id": "person"})
    folder.write(padded.assign(person=padded.person.astype(str).str.zfill(9)), "patients.csv")
    folder.assert_same_patients(join=JOIN | {"key": ["id", "person"]})
    files = input_files(
        folder.settings(join=JOIN), parse(LifeTableSettings, LIFE_TABLE), folder.path
    )
    assert folder.path / "patients.csv" in files


def test_rows_without_a_partner_are_counted(folder):
    tumours, patients = write_two_tables(folder)
    folder.write(tumours[7:])
    folder.write(patients[20:], "patients.csv")
    cases, rules = read_and_check_cases(folder.settings(join=JOIN), ["sex"], folder.path)
    counts = {reason.code: rows.sum() for reason, rows in rules.excluded.items() if rows.any()}
    assert counts == {"no_row_of_patient": 20}
    (note,) = [note for note in cases.notes if note.code == "patients_without_tumour"]
    assert note.parameter("count") == 7
    assert [warning.code for warning in cases.warnings] == ["tumours_without_patient"]


def test_a_join_that_cannot_be_right_is_refused(folder):
    _, patients = write_two_tables(folder)
    problem = refusal(folder, path=["cases.csv", "patients.csv"])
    assert "registry.join: {path: patients.csv, key: id}" in problem
    folder.write(pd.concat([patients, patients[:1]]), "patients.csv")
    assert "row 2 and 1 more: the key" in refusal(folder, join=JOIN)
    folder.write(patients.assign(id=patients.id.astype(str) + "x"), "patients.csv")
    assert "none of its values" in refusal(folder, join=JOIN)
    # An error names the row of the file that has the value.
    folder.write(
        patients.assign(sex=patients.sex.mask(np.arange(len(patients)) == 3)), "patients.csv"
    )
    assert refusal(folder, join=JOIN).startswith("patients.csv, column 'sex', row 5:")


def test_a_column_of_both_tables_must_be_named_with_its_table(folder):
    tumours, _ = write_two_tables(folder)
    folder.write(tumours.assign(status="Confirmed", sex=folder.cases.sex))
    assert "tumours.status or patients.status" in refusal(folder, join=JOIN)
    folder.assert_same_patients(join=JOIN, columns={"status": "patients.status"})
    folder.write(tumours.assign(sex="Unknown"), "other.csv")
    folder.assert_same_patients(path="other.csv", join=JOIN, columns={"sex": "patients.sex"})
    bare = Registry(path=("cases.csv",), join=folder.settings(join=JOIN).join)
    header = all_columns(bare, folder.path).header
    assert {"id", "sex", "tumours.status", "patients.status"} <= set(header)
    assert not {"status", "patients.sex", "patients.id"} & set(header)


def test_a_date_of_death_stands_in_for_the_status(folder):
    cases = folder.cases
    dead = cases.status == "Dead"
    died = cases.exit_date.dt.strftime("%Y-%m-%d").where(dead)
    folder.write(cases.assign(died=died, seen=cases.exit_date.mask(dead)))
    folder.assert_same_patients(columns=NO_STATUS | {"exit_date": "seen"}, status={})
    assert "living_exit_date" in refusal(folder, columns=NO_STATUS, status={})

    closing = cases.exit_date.max()
    keys = {"columns": NO_STATUS, "rules": {"living_exit_date": closing.date()}}
    days = (cases.exit_date.where(dead, closing) - cases.diagnosis_date).dt.days
    folder.write(cases.assign(died=died.fillna("9999-12-31")))
    assert "list it under registry.status.alive" in refusal(folder, status={}, **keys)
    frame = folder.read(status={"alive": ["9999-12-31"]}, **keys).frame
    assert list(frame.dead) == list(dead)
    np.testing.assert_allclose(
        frame.follow_up, folder.clean_patients.follow_up * days / folder.days
    )


def test_a_file_of_one_sex(folder):
    assert "gives each row's sex" in refusal(folder, columns={"sex": None}, sex="female")
    folder.write(folder.cases.drop(columns="sex"))
    assert "registry.sex" in refusal(folder, columns={"sex": None})
    assert "both given" in refusal(folder, sex="male")
    ingested = folder.ingest(columns={"sex": None}, sex="female")
    assert set(ingested.cases.sex) == {"Female"}


@pytest.mark.parametrize(
    ("label", "top_label", "units"),
    [
        ("{first:02d}-{last:02d} years", "85+ years", {"age": "completed_years"}),
        ("[{first},{end})", "[85,Inf)", {}),
        ("{first}", "85", {"age": "groups"}),
    ],
)
def test_an_age_group_is_read_at_its_middle(folder, label, top_label, units):
    first_ages = np.minimum(folder.clean_patients.age // 5 * 5, 85).astype(int)
    groups = [
        label.format(first=first, last=first + 4, end=first + 5) if first < 85 else top_label
        for first in first_ages
    ]
    folder.write(folder.cases.assign(age=groups))
    cases = folder.read(columns={"birth_date": None, "age": "age"}, units=units)
    assert list(cases.frame.age) == list(first_ages + 2.5)
    assert [warning.code for warning in cases.warnings] == ["ages_in_groups"]


def test_codes_are_not_read_as_age_groups(folder):
    folder.write(folder.cases.assign(age=folder.age_days // 1826 + 1))
    roles = {"birth_date": None, "age": "age"}
    assert "neither ranges" in refusal(folder, columns=roles, units={"age": "groups"})


def test_an_open_top_age_warns_as_a_bare_one_does(folder):
    ages = folder.age_days // 365
    folder.write(
        folder.cases.assign(age=(ages.astype(str) + " years").mask(ages >= 75, "75+ years"))
    )
    assert "ages_capped" in folder.warnings(columns={"birth_date": None, "age": "age"})


@pytest.mark.slow
def test_a_sheet_a_year(folder):
    with pd.ExcelWriter(folder.path / "years.xlsx") as book:
        pd.DataFrame({"stage": ["All"], "cases": [600]}).to_excel(book, sheet_name="Totals")
        folder.cases[:300].to_excel(book, sheet_name="2015", index=False)
        folder.cases[300:].iloc[:, ::-1].to_excel(book, sheet_name="2016", startrow=2)
    assert '"*"' in refusal(folder, path="years.xlsx")
    folder.assert_same_patients(path="years.xlsx", sheet="*")
    folder.assert_same_patients(path="years.xlsx", sheet=[2015, 2016])
    assert len(folder.read(path="years.xlsx", sheet=2015).frame) == 300
    table = all_columns(Registry(path=("years.xlsx",), sheet="*"), folder.path)
    stages = table.column("stage", "")
    assert list(stages.text.iloc[stages.codes]) == list(folder.cases.stage)


@pytest.mark.slow
def test_yearly_files_whose_columns_differ(folder):
    files = write_two_files(folder, lambda cases: cases.rename(columns={"stage": "extent"}))
    cases = folder.read(**files)
    assert cases.frame.stage[300:].isna().all() and cases.frame.stage[:300].notna().any()
    assert [warning.code for warning in cases.warnings] == ["column_in_some_files_only"]
    stage = {"column": ["stage", "extent"], "missing": ["Unknown"]}
    stage["levels"] = ["Localised", "Regional", "Distant"]
    folder.assert_same_patients(variables={"stage": stage}, **files)
    files = write_two_files(folder, lambda cases: cases.drop(columns="status"))
    assert refusal(folder, **files).startswith("b.csv: has no column 'status'")


def test_identifiers_that_repeat(folder):
    files = write_two_files(
        folder, lambda cases: cases.assign(id=list(folder.cases.id[: len(cases)]))
    )
    with pytest.raises(InputError, match=r"set registry\.ids_restart"):
        folder.read(**files)
    folder.assert_same_patients(ids_restart=True, **files)
    folder.write(folder.cases.assign(id=folder.cases.index % 8))
    problem = refusal(folder, ids_restart=True)
    assert "correct or remove registry.columns.id" in problem and "set_aside" not in problem


def test_a_few_repeated_rows_without_identifiers(folder):
    folder.write(pd.concat([folder.cases, folder.cases[::25]]))
    assert "repeated_rows" in folder.warnings(columns={"id": None})


@pytest.mark.slow
def test_a_file_that_is_followed_to_an_earlier_date(folder):
    closing = folder.cases.exit_date.max() - pd.Timedelta(days=365)

    def closed_earlier(cases):
        cases = cases[cases.diagnosis_date < closing]
        status = cases.status.mask(cases.exit_date > closing, "Alive")
        return cases.assign(status=status, exit_date=cases.exit_date.clip(upper=closing))

    files = write_two_files(folder, closed_earlier)
    assert "file_followed_to_earlier_date" in folder.warnings(**files)
    assert not folder.warnings(rules={"end_of_follow_up": closing.date()}, **files)
