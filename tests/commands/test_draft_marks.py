"""`stagesurv init --from`: files that read well, yet may not mean what they seem to."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml

from stagesurv.commands.drafting.case_files import CaseFiles
from stagesurv.commands.drafting.config import draft_config
from stagesurv.commands.drafting.lines import as_yaml
from stagesurv.errors import InputError


def lines_of(*files):
    return list(CaseFiles(list(files), [file.name for file in files]).lines())


def last_visits(desk):
    share_followed = np.random.default_rng(1).uniform(0.1, 0.9, len(desk.days))
    return desk.cases.diagnosis_date + pd.to_timedelta((desk.days * share_followed).round(), "D")


@pytest.mark.slow
def test_row_numbers_do_not_beat_a_key_with_orphans(desk):
    person = desk.cases.index * 7 + 50_000
    patients = desk.cases[["sex", "birth_date"]].assign(person=person + (person % 20 == 0))
    patients = patients.iloc[::-1].assign(row=range(len(person)))
    tumours = desk.cases.drop(columns=["id", "sex", "birth_date"])
    patients.to_csv(desk.path / "patients.csv", index=False)
    tumours.assign(row=tumours.index, person=person).to_csv(desk.path / "tumours.csv", index=False)
    join = lines_of(desk.path / "patients.csv", desk.path / "tumours.csv")[-1]
    assert "key: person}" in join
    assert "may also be row" in join


@pytest.mark.parametrize(("second", "is_marked"), [("cases_2020", False), ("rejected", True)])
def test_parts_that_are_not_years_are_marked(desk, second, is_marked):
    with zipfile.ZipFile(desk.path / "export.zip", "w") as archive:
        archive.writestr("cases_2019.csv", desk.cases[:50].to_csv(index=False))
        archive.writestr(f"{second}.csv", desk.cases[50:90].to_csv(index=False))
    assert ("CHECK" in lines_of(desk.path / "export.zip")[0]) == is_marked


def test_a_patient_is_not_taken_for_the_header(desk):
    file = desk.path / "cases.csv"
    cases = desk.cases[["id", "sex", "site", "status", "diagnosis_date"]]
    cases.to_csv(file, index=False, header=False, date_format="%Y%m%d")
    with pytest.raises(InputError, match="seems to be a patient"):
        lines_of(file)
    file.write_text(cases.to_csv(index=False) * 2)
    assert lines_of(file) == ["  path: cases.csv"]


def test_a_lone_age_without_its_usual_name_is_marked(desk):
    desk.draft(without=["birth_date"], age_at_exit=desk.age + desk.days / 365.25)
    assert "the age at diagnosis" in desk.mark("age: age_at_exit")


def test_emigrants_who_outnumber_the_dead_are_not_silently_dead(desk):
    has_emigrated = desk.dead & (desk.age < desk.age[desk.dead].quantile(0.6))
    status = np.where(has_emigrated, 3, desk.dead + 1)
    desk.draft(without=["cause"], status=status, country=np.where(has_emigrated, "SE", ""))
    assert "3 (" in desk.mark("status: {")


@pytest.mark.slow
def test_a_column_that_may_count_more_deaths_is_named(desk):
    of_cancer = desk.dead & (desk.cases.index % 5 > 0)
    # The living end on their last visit, so the records cannot show which status is the true one.
    exits = desk.cases.exit_date.where(desk.dead, last_visits(desk))
    statuses = {"dead": of_cancer.astype(int), "zgon": desk.dead.astype(int)}
    desk.draft(without=["cause", "status"], exit_date=exits, **statuses)
    assert "does zgon have more" in desk.mark("status: dead")
    desk.draft(event=(desk.dead | (desk.cases.index % 5 == 0)).astype(int))
    assert not desk.mark("status: status")


def test_no_survival_is_quoted_if_the_records_do_not_show_who_is_dead(desk):
    exits = desk.cases.exit_date.where(desk.dead, last_visits(desk))
    renamed = {"last_seen": exits, "last_letter": exits + pd.Timedelta(days=20)}
    desk.draft(without=["exit_date", "cause", "status"], dead=desk.dead.astype(int), **renamed)
    assert "would fit too" in desk.mark("exit_date:")
    assert "crude survival" not in desk.text


def test_a_last_visit_that_is_passed_over_is_named(desk):
    visit = last_visits(desk)
    death_date = desk.cases.exit_date.where(desk.dead)
    desk.draft(without=["exit_date", "status", "cause"], visit=visit, death_date=death_date)
    assert "only until visit" in desk.mark("living_exit_date")


def test_in_situ_in_an_unused_column_is_pointed_out(desk):
    desk.draft(conducta=np.where(desk.cases.index % 8, "invasivo", "in situ"))
    assert "# CHECK: conducta has in situ" in desk.text


@pytest.mark.slow
def test_tumours_in_situ_count_for_neither_survival_nor_incidence(desk):
    row = desk.cases.index
    drafted = desk.draft(
        without=["stage", "grade"],
        pT=np.array(["pTis", "pT1", "pT2", "pT3", "pT4"])[row % 5],
        pN=np.where(row % 3, "N0", "N1"),
        pM=np.where(row % 7, "M0", "M1"),
        behaviour=np.where(row % 11, 3, 2),
        sex=np.where(row % 97 == 1, "9", desk.cases.sex),
    )
    assert drafted["variables"]["T"]["exclude"] == ["pTis"]
    assert "applies_to" not in desk.text
    cells = pd.MultiIndex.from_product(
        [["Female", "Male"], range(2005, 2018), range(100)], names=["sex", "year", "age"]
    )
    pd.DataFrame({"population": 100}, cells).to_csv(desk.path / "residents.csv")
    cases, rates, residents = (
        desk.path / f"{name}.csv" for name in ("cases", "rates", "residents")
    )
    text = as_yaml(draft_config([cases], [rates], desk.path, [residents]))
    desk.config.write_text(text, encoding="utf-8")
    config = yaml.safe_load(text)
    kinds = {"sex": "survival", "T": "both", "behaviour": "both"}
    assert config["annual_report"]["applies_to"] == kinds
    assert "has no rows" not in text
    # The report's own title names its measures.
    assert "report" not in config
    status, output = desk.command("check")
    assert status == 0
    assert "meant for survival only" not in output


def test_the_status_is_not_taken_for_the_exit_date_under_active_follow_up(desk):
    exits = desk.cases.exit_date.where(desk.dead, last_visits(desk))
    columns = desk.draft(without=["exit_date", "cause"], last_seen=exits)["columns"]
    assert (columns["exit_date"], columns["status"]) == ("last_seen", "status")


def test_unnamed_numerals_may_be_a_grade_and_free_text_is_not_copied(desk):
    numerals = desk.cases.stage.map({"Localised": "I", "Regional": "II", "Distant": "IV"})
    numerals = numerals.astype(object).mask(desk.cases.index == 0, "ask Mrs Olsen")
    desk.draft(without=["stage", "grade"], V1=numerals)
    assert "grade" in desk.mark("stage: {")
    assert "1 rare text" in desk.mark("stage: {")
    assert "Olsen" not in desk.text
