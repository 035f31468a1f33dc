"""`stagesurv.incidence` and `stagesurv.prevalence`, on data frames."""

import warnings

import numpy as np
import pandas as pd
import pytest

import stagesurv
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError, InputWarning
from stagesurv.notebook.examples import example_nation
from tests.shared_data import DATA, needs_shared, reference

TUMOURS, POPULATION = example_nation()
FOR_EVERYONE = "sex == 'all' and age_group == 'all' and stage == 'all' and region == 'all'"


@needs_shared
def test_the_prevalence_of_sire_is_the_reference_count():
    sire = pd.read_csv(DATA / "sire.csv", parse_dates=["bi_date", "dg_date", "ex_date"])
    tumours = pd.DataFrame(
        {
            "sex": "Female",
            "age": (sire.dg_date - sire.bi_date).dt.days / DAYS_PER_YEAR,
            "diagnosis_date": sire.dg_date,
            "follow_up": (sire.ex_date - sire.dg_date).dt.days / DAYS_PER_YEAR,
            "dead": sire.status > 0,
        }
    )
    rows = stagesurv.prevalence(tumours).query(FOR_EVERYONE)
    expected = reference("sire_prevalence")
    assert rows[["years", "count"]].to_numpy().tolist() == expected.to_numpy().tolist()


def test_incidence_needs_no_follow_up_and_a_site_of_one_sex_has_that_population():
    women = TUMOURS[TUMOURS.sex == "Female"][["age", "sex", "diagnosis_date"]]
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        rows = stagesurv.incidence(women, POPULATION, last_year=2021, period_years=3)
    [row] = rows.query(f"{FOR_EVERYONE} and period == '2019-2021' and standard == 'none'").index
    count = women.diagnosis_date.dt.year.between(2019, 2021).sum()
    residents = POPULATION.query("sex == 'Female' and 2019 <= year <= 2021").population.sum()
    assert rows.estimate[row] == pytest.approx(1e5 * count / residents)


@pytest.mark.slow
def test_tumours_without_follow_up_count_and_the_order_of_the_rows_does_not():
    is_first = np.arange(len(TUMOURS)) < 60
    tumours = TUMOURS.assign(
        follow_up=TUMOURS.follow_up.mask(is_first, np.resize([0, 0, np.nan], len(TUMOURS))),
        stage=TUMOURS.stage.mask(is_first),
    )
    keys = {"stage": "stage", "region": "region", "imputation": {"m": 3}, "last_year": 2021}
    rows = stagesurv.incidence(tumours, POPULATION, **keys)
    yearly = rows[rows.period.str.isdecimal()].query("missing_data == 'imputed'")
    counted = (tumours.diagnosis_date.dt.year <= 2021).sum()
    assert yearly.query("standard == 'none'")["count"].sum() == pytest.approx(counted)
    pd.testing.assert_frame_equal(rows, stagesurv.incidence(tumours[::-1], POPULATION, **keys))


def test_the_rows_of_one_patient_are_one_person():
    alive = TUMOURS[~TUMOURS.dead]
    patient = pd.Series(np.arange(len(alive)) // 2, alive.index).mask(lambda number: number < 50)
    rows = stagesurv.prevalence(alive.assign(patient=patient), check=False).query(FOR_EVERYONE)
    assert rows["count"].iloc[-1] == 100 + patient.nunique()


def test_patients_from_whom_read_has_left_rows_out_get_a_warning():
    patients = TUMOURS.copy()
    patients.attrs["excluded"] = {"death certificate only": 3}
    with pytest.warns(InputWarning) as issued:
        stagesurv.prevalence(patients)
    assert [warning.message.code for warning in issued] == ["rows_left_out_by_read"]


@pytest.mark.parametrize(
    ("tumours", "population", "keys", "text"),
    [
        (TUMOURS, None, {}, "population"),
        (TUMOURS, POPULATION, {"table": "trends"}, "rate_trends"),
        (TUMOURS, POPULATION, {"stage": "stages"}, "Did you mean 'stage'"),
        (TUMOURS, POPULATION, {"last_year": 2030}, "2013 to 2022"),
        (TUMOURS, POPULATION, {"rate_standards": "segi"}, "no standard 'segi'"),
        (TUMOURS, POPULATION.query("sex == 'Male'"), {}, "Female"),
        (TUMOURS.drop(columns="dead"), POPULATION, {"stage": "stage"}, "'dead'"),
        (TUMOURS.assign(follow_up=-1.0), POPULATION, {}, "'follow_up', row 0"),
        (TUMOURS.assign(stage=None), POPULATION, {"stage": "stage"}, "too few"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(tumours, population, keys, text):
    with pytest.raises(InputError, match=text):
        stagesurv.incidence(tumours, population, **keys)
