"""A calendar window takes exactly the follow-up and the deaths of its days."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.cohort.window import select_window, with_columns
from stagesurv.settings.analyses import Period
from tests.cohorts import YEAR, patients_of, random_patients


@pytest.mark.parametrize("seed", range(3))
def test_neighbouring_windows_share_out_deaths_and_time_exactly(seed):
    patients = random_patients(np.random.default_rng(seed), 3000, tie_days=1)

    def totals(start, end):
        in_window = select_window(patients, Period(start=start, end=end))
        return np.array(
            [in_window.risk_death.sum(), (in_window.risk_exit - in_window.risk_entry).sum()]
        )

    parts = totals("2003-01-01", "2005-06-30") + totals("2005-07-01", "2007-12-31")
    assert parts == pytest.approx(totals("2003-01-01", "2007-12-31"), rel=1e-12)


def test_the_windows_first_and_last_days_are_in_it():
    days = np.array([9, 10, 19, 20]) / YEAR
    patients = patients_of(days, True, diagnosed=pd.Timestamp("2000-01-01"))
    in_window = select_window(patients, Period(start="2000-01-11", end="2000-01-20"))
    assert in_window.risk_death.tolist() == [True, True, False]


def test_setting_columns_leaves_the_first_table_as_it_was():
    table = pd.DataFrame({"age": [60.0, 70.0], "risk_exit": [3.0, 12.0]})
    cut = with_columns(table, risk_exit=np.array([3.0, 10.0]), risk_entry=np.zeros(2))
    assert table.to_dict("list") == {"age": [60, 70], "risk_exit": [3, 12]}
    assert cut.risk_exit.tolist() == [3, 10]
