"""Prevalence, against counts by hand, a literal version of SEER's method and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.messages import stage_rates as notes
from stagesurv.rates.prevalence import prevalence_rows
from stagesurv.rates.site_stages import site_stages
from tests.rates.staged_sites import (
    RESIDENTS,
    one_row,
    plain,
    population_of,
    random_tumours,
    site_of,
    tumours_of,
)

YEAR_END = pd.Timestamp("2022-12-31")


def years_between(start, end):
    return np.asarray((pd.to_datetime(end) - pd.to_datetime(start)) / pd.Timedelta(days=1)) / (
        DAYS_PER_YEAR
    )


def rows_of(tumours, stages=None, population=None, **site):
    return plain(prevalence_rows(site_of(**site), tumours, stages, population, 0.95))


def codes_of(row):
    return {message.code for message in row.note.messages}


def followed(count, closing=YEAR_END, loss_rate=0.0):
    """Return tumours whose deaths depend on age and stage, and which are truly alive at the end."""
    rng = np.random.default_rng(1)
    tumours = random_tumours(count, rng)
    is_severe = tumours.stage.isin(["III", "IV"]).to_numpy()
    days_to_death = np.ceil(rng.exponential(np.where(is_severe, 700, 7000) * 60 / tumours.age))
    # The severely ill are lost more often, so a single curve for everyone would be biased.
    days_to_loss = np.ceil(rng.exponential(365 / (loss_rate + 1e-9) / (1 + 2 * is_severe)))
    days_to_end = (YEAR_END - tumours.diagnosis_date).dt.days.to_numpy()
    days_to_closing = np.maximum(days_to_end - (YEAR_END - closing).days, 0)
    days = np.minimum.reduce([days_to_death, days_to_loss, days_to_closing])
    tumours = tumours.assign(follow_up=days / DAYS_PER_YEAR, dead=days == days_to_death)
    return tumours, days_to_death > days_to_end


def test_a_person_counts_once_if_alive_at_the_end_of_the_year():
    records = [
        # Two tumours of one person, of which the later decides the region.
        (1, "2014-05-01", "2022-12-31", False, "East"),
        (1, "2022-01-01", "2022-12-31", False, "West"),
        (2, "2021-12-31", "2023-01-01", True, "East"),
        (3, "2022-03-01", "2022-12-31", True, "East"),
        # Only one of this person's records has the death.
        (4, "2015-03-01", "2016-01-01", False, "East"),
        (4, "2019-03-01", "2019-03-01", True, "East"),
        (5, "2017-12-31", "2023-06-30", False, "East"),
        (6, "2022-12-31", "2022-12-31", False, "East"),
    ]
    person, diagnosed, left, dead, region = map(list, zip(*records, strict=True))
    follow_up = years_between(diagnosed, left)
    tumours = tumours_of(
        8, person=person, diagnosis_date=diagnosed, follow_up=follow_up, dead=dead, region=region
    )
    rows = rows_of(tumours, population=population_of())
    assert [one_row(rows, years=years)["count"] for years in (1, 5, 10)] == [2, 3, 4]
    assert one_row(rows, years=10, region="West")["count"] == 1
    assert one_row(rows, years=10, sex="Male")["count"] == 0
    women = one_row(rows, years=10, sex="Female")
    expected = np.array([4, stats.chi2.ppf(0.025, 8) / 2, stats.chi2.ppf(0.975, 10) / 2])
    per_100_000 = 1e5 * expected / (2 * RESIDENTS.sum())
    assert list(women[["estimate", "lower", "upper"]]) == pytest.approx(per_100_000)
    assert rows_of(tumours).estimate.isna().all()


def test_the_lost_count_by_kaplan_meier_among_their_like():
    tumours, _is_alive = followed(400, loss_rate=0.03)
    tumours = tumours.assign(age=70, sex=tumours.sex.cat.categories[0]).astype({"sex": "category"})
    days = (tumours.follow_up.to_numpy() * DAYS_PER_YEAR).round()
    days_to_end = (YEAR_END - tumours.diagnosis_date).dt.days.to_numpy()
    stage, is_dead = tumours.stage.cat.codes.to_numpy(), tumours.dead.to_numpy()
    expected = 0.0
    for row in np.flatnonzero(~is_dead):
        is_alike = stage == stage[row]
        if (is_alike & (days > days[row])).sum() < 10:
            is_alike[:] = True
        chance = 1.0
        for day in set(days[is_alike & is_dead]):
            if days[row] < day <= days_to_end[row]:
                deaths = (is_alike & is_dead & (days == day)).sum()
                chance *= 1 - deaths / (is_alike & (days >= day)).sum()
        expected += chance
    assert expected < (~tumours.dead).sum() - 5
    assert one_row(rows_of(tumours), years=10)["count"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("closing", "loss_rate", "note"),
    [
        ("2022-12-31", 0.1, notes.MANY_LOST_FOR_PREVALENCE),
        ("2022-03-31", 0.0, notes.FOLLOW_UP_CLOSES_EARLY),
    ],
)
def test_the_truth_is_found_when_many_are_lost_or_follow_up_closes_early(closing, loss_rate, note):
    tumours, is_alive = followed(20_000, pd.Timestamp(closing), loss_rate)
    row = one_row(rows_of(tumours, closing_date=closing), years=10)
    assert (~tumours.dead).sum() > 1.05 * is_alive.sum()
    assert row["count"] == pytest.approx(is_alive.sum(), rel=0.015)
    assert note.code in codes_of(row)


def test_there_is_no_figure_for_years_that_the_file_or_its_follow_up_lacks():
    tumours, _is_alive = followed(200)
    assert set(rows_of(tumours, first_year=2016).years) == {1, 5, 7}
    assert set(rows_of(tumours, first_year=2003).years) == {1, 5, 10, 20}
    assert set(rows_of(tumours, unregistered_years=(2013, 2018)).years) == {1, 4}
    assert not codes_of(one_row(rows_of(tumours), years=5))
    for site, note in (
        ({"closing_date": "2021-12-31"}, notes.NO_FOLLOW_UP_IN_LAST_YEAR),
        ({"unregistered_years": (2022,)}, notes.LAST_YEARS_NOT_REGISTERED),
    ):
        rows = rows_of(tumours, **site)
        assert rows["count"].isna().all() and codes_of(rows.iloc[0]) == {note.code}


def test_the_stages_add_up_in_the_years_that_have_them():
    tumours, _is_alive = followed(500, loss_rate=0.03)
    rng = np.random.default_rng(2)
    stages = site_stages(tumours, rng.integers(4, size=(5, 500)), (2016, 2022), rng)
    rows = rows_of(tumours, stages, population_of())
    by_stage = rows[rows.stage != "all"]
    assert by_stage.query("years == 10")["count"].isna().all()
    sums = by_stage.query("years < 10").groupby(["years", "sex", "missing_data"])
    assert len(sums) == 12
    for (years, sex, _method), of_group in sums:
        whole = one_row(rows, years=years, sex=sex)
        for column in ("count", "estimate"):
            assert of_group[column].sum() == pytest.approx(whole[column], rel=1e-12)
