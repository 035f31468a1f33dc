"""The report describes the patients who are analysed, and no others."""

import pytest

from stagesurv.reporting.published import Published
from tests.reporting.editions import analysed, edition_of, made_up_patients


def analysed_in(year):
    patients = made_up_patients({"I": 600, "II": 600, None: 100})
    window = {"start": f"{year}-01-01", "end": f"{year}-12-31"}
    return analysed("colon", patients, window=window, times=[1, 2])


@pytest.mark.parametrize("year, diagnosed", [(2006, "2004–2006"), (2012, "2001–2006")])
def test_those_who_enter_the_window_after_the_horizon_are_not_described(year, diagnosed):
    results = analysed_in(year)
    by_year = results.tables["by_year"].query("variable == 'stage' and population == 'in_window'")
    assert by_year.n.sum() == results.facts["followed"] < results.facts["in_window"]
    scope = Published(results, edition_of([results])["config"]["report"]).scope
    assert scope == f"diagnosed in {diagnosed} and followed during {year}"
