"""The report tells nothing about a lone patient, and no small number of deaths among the young."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.messages.reliability import DISCLOSES_SMALL_COUNT
from stagesurv.reporting.published import PublishedResults
from stagesurv.results import Results, levels_in
from stagesurv.settings.report import ReportSettings
from stagesurv.studies.populations import nation
from tests.annual.nations import Registry
from tests.reporting.editions import analysed, made_up_patients, publish

END = pd.Timestamp("2022-12-31")
DIED_WITH_STAGE_IV = {"stage": "IV", "status": "Dead", "exit_date": pd.Timestamp("2014-09-17")}
ALIVE_WITH_STAGE_II = {"stage": "II", "status": "Alive", "exit_date": END}


@pytest.fixture(scope="module")
def men_with_lung_cancer():
    cases = nation.simulate(6000, seed=3).cases.drop(columns="patient", errors="ignore")
    cases = cases[cases.icd10.str.startswith("C34") & (cases.sex == "Male")]
    return cases[pd.to_datetime(cases.diagnosis_date).dt.year >= 2013]


def results_with_one_woman(men, **woman):
    """Return an annual report of the men, and of one woman who was diagnosed in 2014."""
    woman = {"id": 0, "sex": "Female", "age": 60, "diagnosis_date": "2014-02-03"} | woman
    cases = pd.concat([men, men.head(1).assign(**woman)])
    for column in ("diagnosis_date", "exit_date"):
        cases[column] = pd.to_datetime(cases[column])
    sites = ["Lung", "Mesothelioma"] if woman["icd10"] == "C45.0" else ["Lung"]
    return Registry(cases).report(stage="stage", levels=sites, times=[1, 5], imputation={"m": 2})


@pytest.mark.slow
def test_no_page_of_a_site_with_one_patient_depends_on_her_stage_or_outcome(
    men_with_lung_cancer, tmp_path
):
    pages = []
    for name, woman in (("died", DIED_WITH_STAGE_IV), ("alive", ALIVE_WITH_STAGE_II)):
        results = results_with_one_woman(men_with_lung_cancer, icd10="C45.0", **woman)
        publish(tmp_path / name, results.values())
        report = tmp_path / name / "report"
        files = sorted(path for path in report.rglob("*mesothelioma*") if path.is_file())
        pages.append({path.relative_to(report): path.read_bytes() for path in files})
        assert "Mesothelioma" not in (report / "estimates.csv").read_text()
    assert pages[0]
    assert pages[0] == pages[1]


@pytest.mark.slow
def test_nor_do_the_rows_of_the_only_woman_of_a_large_site(men_with_lung_cancer):
    rows_of_woman = []
    for woman in (DIED_WITH_STAGE_IV, ALIVE_WITH_STAGE_II):
        results = results_with_one_woman(men_with_lung_cancer, icd10="C34.1", **woman)
        rows = PublishedResults(
            Results.from_saved(results["annual_report"]), ReportSettings()
        ).table()
        rows = rows[(levels_in(rows["group"], "sex") == "Female") & (rows["site"] == "Lung")]
        rows_of_woman.append(rows.reset_index(drop=True))
    assert set(rows_of_woman[0]["period"]) == {"2013-2017"}
    pd.testing.assert_frame_equal(*rows_of_woman)


def young_patients(count, years_to_death):
    """Return patients aged 30 who are followed for 8 years, unless they die at these times."""
    follow_up = np.append(years_to_death, np.full(count - len(years_to_death), 8.0))
    return made_up_patients({"I": count}).assign(age=30.0, follow_up=follow_up, dead=follow_up < 8)


@pytest.mark.parametrize("standard", ["none", "icss3"])
@pytest.mark.parametrize(
    ("years_to_death", "times_withheld"),
    [
        ([0.5, 2.5], {1, 5}),
        ([0.3, 0.5, 2, 2.2, 2.4, 3, 4], {1}),
        ([0.1, 0.2, 0.3, 0.5, 0.7, 2.2, 2.4, 3], set()),
        ([], set()),
    ],
)
def test_net_survival_of_the_young_is_withheld_where_it_counts_a_few_deaths(
    standard, years_to_death, times_withheld
):
    results = analysed(
        "testis",
        young_patients(46, years_to_death),
        rate=0.0007,
        by=[],
        times=[1, 5],
        standards=[standard],
    )
    rows = PublishedResults(results, ReportSettings()).table()
    rows = rows[rows.standard == standard]
    is_withheld = [note.has(DISCLOSES_SMALL_COUNT) for note in rows.note]
    assert set(rows.time[is_withheld]) == times_withheld
    assert rows.estimate.isna().tolist() == is_withheld


def test_net_survival_is_shown_where_many_die_of_other_causes():
    patients = young_patients(60, np.linspace(0.1, 7, 30)).assign(age=80.0)
    results = analysed("prostate", patients, rate=0.045, by=[], times=[1, 5])
    [row] = PublishedResults(results, ReportSettings()).table().query("time == 1").itertuples()
    assert 0.5 < row.n * (1 - row.estimate) < 4.5
