"""Prevalence, against counts by hand, a literal version of SEER's method and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.messages import stage_rates as notes
from stagesurv.messages.rates import MANY_UNPLACED, YEARS_NOT_COVERED
from stagesurv.messages.reliability import UNEVEN_DEATHS
from stagesurv.quality.records import Flaw, FlawKind
from stagesurv.rates.prevalence import prevalence_rows
from stagesurv.rates.site_stages import site_stages
from stagesurv.reliability.rates import judge_rates
from stagesurv.reliability.thresholds import Thresholds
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


def cautions_of(row):
    [reasons] = judge_rates(pd.DataFrame([row]), Thresholds.default())["support_note"]
    return {message.code for message in reasons.messages}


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
        # The curve ends with the tenth longest follow-up, and its late death rate is carried on.
        end = sorted(days[is_alike])[-10]
        is_late = is_alike & (days > end / 2)
        late_rate = (is_late & is_dead).sum() / (days[is_late] - end / 2).sum()
        chance = np.exp(-late_rate * max(days_to_end[row] - max(days[row], end), 0))
        for day in set(days[is_alike & is_dead]):
            if days[row] < day <= min(days_to_end[row], end):
                deaths = (is_alike & is_dead & (days == day)).sum()
                chance *= 1 - deaths / (is_alike & (days >= day)).sum()
        expected += chance
    assert expected < (~tumours.dead).sum() - 5
    assert one_row(rows_of(tumours), years=10)["count"] == pytest.approx(expected)


@pytest.mark.parametrize(("closing", "loss_rate"), [("2022-12-31", 0.1), ("2022-03-31", 0.0)])
def test_the_truth_is_found_when_many_are_lost_or_follow_up_closes_early(closing, loss_rate):
    tumours, is_alive = followed(20_000, pd.Timestamp(closing), loss_rate)
    row = one_row(rows_of(tumours, closing_date=closing), years=10)
    assert (~tumours.dead).sum() > 1.05 * is_alive.sum()
    assert row["count"] == pytest.approx(is_alive.sum(), rel=0.015)
    assert row.many_lost if loss_rate else notes.FOLLOW_UP_CLOSES_EARLY.code in codes_of(row)


def test_deaths_go_on_where_nobody_is_followed_and_the_count_is_cautioned():
    tumours, is_alive = followed(20_000)
    is_capped = tumours.follow_up > 5
    tumours = tumours.assign(
        follow_up=tumours.follow_up.clip(upper=5), dead=tumours.dead & ~is_capped
    )
    rows = rows_of(tumours)
    assert (~tumours.dead).sum() > 1.06 * is_alive.sum()
    assert one_row(rows, years=10)["count"] == pytest.approx(is_alive.sum(), rel=0.015)
    assert [cautions_of(one_row(rows, years=years)) for years in (5, 10)] == [
        set(),
        {notes.MANY_LOST_FOR_PREVALENCE.code},
    ]


def test_unlinked_deaths_caution_the_counts_that_they_inflate():
    tumours, is_alive = followed(6000)
    years_to_end = years_between(tumours.diagnosis_date, YEAR_END)
    is_unlinked = (tumours.region == "West") & (years_to_end - tumours.follow_up < 2)
    tumours = tumours.assign(
        follow_up=tumours.follow_up.mask(is_unlinked, years_to_end),
        dead=tumours.dead & ~is_unlinked,
    )
    flaw = Flaw(kind=FlawKind.DEATHS, variable="region", level="West", start=2021, ratios=(0, 0))
    rows = rows_of(tumours, flaws=(flaw,))
    west = one_row(rows, years=10, region="West")
    surplus = 1 - is_alive[tumours.region == "West"].sum() / west["count"]
    assert west.deaths_bias == pytest.approx(surplus, rel=0.3)
    assert cautions_of(west) == cautions_of(one_row(rows, years=10)) == {UNEVEN_DEATHS.code}
    assert not cautions_of(one_row(rows, years=10, region="East"))
    after_the_year = rows_of(tumours, flaws=(flaw.but(start=2023),))
    assert (after_the_year.deaths_bias == 0).all()


def test_a_region_is_cautioned_if_many_persons_have_none():
    rows = rows_of(tumours_of(100, region=["East"] * 75 + [None] * 25))
    east = one_row(rows, years=5, region="East")
    assert (east.left_out, cautions_of(east)) == (0.25, {MANY_UNPLACED.code})
    assert not cautions_of(one_row(rows, years=5, sex="Female"))


@pytest.mark.parametrize("is_renamed", [False, True])
def test_a_count_needs_its_regions_to_be_registered_in_all_its_years(is_renamed):
    tumours, _is_alive = followed(200)
    years = {"start": 2013, "ratios": (0.5,) * 5}
    flaws = [Flaw(kind=FlawKind.ABSENT, variable="region", level="West", **years)]
    if not is_renamed:
        flaws.append(Flaw(kind=FlawKind.CASES, unless_grouped_by="region", **years))
    rows = rows_of(tumours, flaws=tuple(flaws))
    without_count = rows[rows["count"].isna()]
    assert set(without_count.years) == {10}
    assert set(without_count.region) == ({"West"} if is_renamed else {"West", "all"})
    assert codes_of(without_count.iloc[0]) == {YEARS_NOT_COVERED.code}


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
