"""Incidence by stage and the share diagnosed early, against literal versions of their formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stagesurv.errors import InputError
from stagesurv.measures import INCIDENCE
from stagesurv.messages.multi_site import RECORDED_IN_SOME_YEARS
from stagesurv.messages.stage_rates import STAGE_NOT_RECORDED
from stagesurv.rates.by_stage import stage_rate_rows, stage_trend_rows
from stagesurv.rates.early_stage import early_levels, early_stage_rows
from stagesurv.rates.rows import rate_rows, trend_rows
from stagesurv.rates.site_stages import site_stages
from tests.rates.staged_sites import (
    PERIODS,
    RESIDENTS,
    STAGES,
    STANDARD,
    one_row,
    plain,
    population_of,
    random_tumours,
    tumours_of,
)

M = 8
YEARS = (2013, 2022)
POPULATION = population_of()
TUMOURS = random_tumours(3000, np.random.default_rng(1))
IMPUTED = np.random.default_rng(2).integers(4, size=(M, 3000)).astype(np.int8)
STAGED = site_stages(TUMOURS, IMPUTED, YEARS, np.random.default_rng(3))
NUMBERS = ["count", "estimate", "se", "lower", "upper"]


def literal_rate(is_counted, cells_of_residents):
    """Return the standardised rate of some of TUMOURS, its variance, and its largest step."""
    ages = TUMOURS.age[is_counted]
    counts = np.array([(ages < 60).sum(), ages.between(60, 74).sum(), (ages >= 75).sum()])
    steps = 1e5 * np.array(STANDARD.weights) / (RESIDENTS * cells_of_residents)
    return steps @ counts, steps**2 @ counts, steps.max()


def rubin(estimates, variances):
    """Return the mean, the total variance, and the share of it that is due to imputation."""
    between = (1 + 1 / M) * np.var(estimates, ddof=1)
    total = np.mean(variances) + between
    return np.mean(estimates), total, between / total


def has_note(row, message_type):
    return any(message.is_a(message_type) for message in row.note.messages)


def test_an_imputed_rate_is_rubins_with_a_gamma_interval():
    rows = plain(stage_rate_rows(TUMOURS, STAGED, POPULATION, 0.95))
    keys = {"period": "2018-2022", "sex": "Male", "standard": "ours", "missing_data": "imputed"}
    row = one_row(rows, stage="II", **keys)
    is_in_row = (TUMOURS.year >= 2018) & (TUMOURS.sex == "Male")
    is_stage = (TUMOURS.stage == "II").to_numpy() | (
        TUMOURS.stage.isna().to_numpy() & (IMPUTED == 1)
    )
    rates, variances, steps = zip(*(literal_rate(is_in_row & s, 10) for s in is_stage), strict=True)
    rate, variance, share = rubin(rates, variances)
    tail = stats.norm.cdf(stats.t.ppf(0.025, (M - 1) / share**2))
    lower = stats.gamma.ppf(tail, rate**2 / variance, scale=variance / rate)
    high_rate, high_variance = rate + steps[0], variance + steps[0] ** 2
    upper = stats.gamma.isf(tail, high_rate**2 / high_variance, scale=high_variance / high_rate)
    count = (is_stage & is_in_row.to_numpy()).sum() / M
    assert list(row[NUMBERS]) == pytest.approx([count, rate, variance**0.5, lower, upper])
    assert row.recorded_share == pytest.approx(TUMOURS.stage[is_in_row].notna().mean())


def test_the_stages_add_up_to_the_site_with_unknown_ages_and_tumours_outside_survival():
    tumours = TUMOURS.assign(age=TUMOURS.age.mask(TUMOURS.index < 50, -1))
    imputed = np.where(np.arange(3000) % 10 == 0, -1, IMPUTED)
    stages = site_stages(tumours, imputed, YEARS, np.random.default_rng(3))
    rows = plain(stage_rate_rows(tumours, stages, POPULATION, 0.95))
    counts = POPULATION.grid.count(POPULATION.grid.cells(tumours))
    site = plain(rate_rows(INCIDENCE, counts, POPULATION, 0.95))
    is_whole = (site.region == "all") & site.risk_to_75.notna()
    keys = ["period", "sex", "standard"]
    for _method, by_stage in rows.groupby("missing_data"):
        sums = by_stage.groupby(keys)[["count", "estimate"]].sum()
        expected = site[is_whole].set_index(keys).loc[sums.index, ["count", "estimate"]]
        np.testing.assert_allclose(sums, expected, rtol=1e-12)
    assert set(rows.query("missing_data == 'complete_records'").stage) == {*STAGES, "unstaged"}


def test_the_annual_change_pools_a_line_for_each_imputation():
    rows = plain(stage_trend_rows(TUMOURS, STAGED, POPULATION, 0.95))
    row = one_row(rows, stage="IV", standard="ours", missing_data="imputed")
    slopes, variances = [], []
    for codes in STAGED.completed:
        years = np.arange(2013, 2023)
        yearly = np.array([literal_rate((codes == 3) & (TUMOURS.year == y), 4) for y in years])
        weights = yearly[:, 0] / np.sqrt(yearly[:, 1])
        line, covariance = np.polyfit(years - 2013, np.log(yearly[:, 0]), 1, w=weights, cov=True)
        slopes.append(line[0])
        variances.append(covariance[0, 0])
    slope, variance, share = rubin(slopes, variances)
    df = 1 / (share**2 / (M - 1) + (1 - share) ** 2 / 8)
    limits = slope + stats.t.ppf([0.5, 0.025, 0.975], df) * variance**0.5
    assert list(row[["estimate", "lower", "upper"]]) == pytest.approx(100 * np.expm1(limits))


def test_with_no_missing_stage_a_stage_has_the_figures_of_a_site():
    tumours = TUMOURS.dropna(subset="stage")
    stages = site_stages(tumours, np.empty((0, len(tumours))), YEARS, np.random.default_rng(3))
    counts = POPULATION.grid.count(POPULATION.grid.cells(tumours[tumours.stage == "I"]))
    for by_stage, of_site in ((stage_rate_rows, rate_rows), (stage_trend_rows, trend_rows)):
        rows = plain(by_stage(tumours, stages, POPULATION, 0.9))
        keys = {"period": rows.period.iloc[-1], "standard": "ours"}
        expected = one_row(plain(of_site(INCIDENCE, counts, POPULATION, 0.9)), **keys)
        row = one_row(rows, stage="I", missing_data="imputed", **keys)
        assert list(row[NUMBERS]) == pytest.approx(list(expected[NUMBERS]))


def test_years_without_recorded_stage_have_rows_but_no_figures():
    tumours = TUMOURS.assign(stage=TUMOURS.stage.mask(TUMOURS.year.isin([2013, 2014, 2019])))
    stages = site_stages(tumours, IMPUTED, (2015, 2022), np.random.default_rng(3))
    rows = plain(stage_rate_rows(tumours, stages, POPULATION, 0.95))
    is_empty = rows.period.isin(["2013", "2014", "2019", "2013-2017"])
    assert rows[is_empty][NUMBERS].isna().all(axis=None)
    assert rows[~is_empty][NUMBERS].notna().all(axis=None)
    assert has_note(rows[is_empty].iloc[0], STAGE_NOT_RECORDED)
    assert set(stage_trend_rows(tumours, stages, POPULATION, 0.95).period) == {"2015-2022"}
    assert stage_trend_rows(tumours, replace(stages, years=(2020, 2022)), POPULATION, 0.95).empty
    shares = plain(early_stage_rows(tumours, stages, ["I"], PERIODS, None, 0.95))
    first_period = one_row(shares, period="2013-2017", missing_data="imputed")
    assert first_period.cases == tumours.year.between(2015, 2017).sum()
    assert has_note(first_period, RECORDED_IN_SOME_YEARS)


def test_a_stage_of_one_sex_has_the_share_of_the_tumours_without_a_sex():
    tumours = TUMOURS.assign(sex=TUMOURS.sex.mask(TUMOURS.index % 4 == 0))
    rows = plain(stage_rate_rows(tumours, STAGED, POPULATION, 0.95))
    rows = rows[rows.period == "2018-2022"]
    share = tumours.sex[tumours.year >= 2018].isna().mean()
    assert np.allclose(rows.left_out, np.where(rows.sex == "all", 0, share))


def test_stage_is_not_imputed_for_incidence_if_it_is_not_for_survival():
    stages = site_stages(TUMOURS, np.empty((0, 3000)), YEARS, np.random.default_rng(3))
    rows = stage_rate_rows(TUMOURS, stages, POPULATION, 0.95)
    assert set(rows.missing_data) == {"complete_records"}


def test_a_tumour_outside_survival_is_staged_like_its_like_and_one_known_at_death_is_worse():
    def outside(**columns):
        return tumours_of(200, site_row=-1, **columns)

    died_soon = {"dead": True, "follow_up": 0.1}
    at_death = {"dead": True, "follow_up": 0.0, "known_at_death": True}
    parts = [
        tumours_of(40, stage=["I", "II"] * 20),
        tumours_of(40, stage=["III"] * 39 + ["IV"], **died_soon),
        tumours_of(40, stage="II", age=5, site_row=-1),
        outside(),
        outside(age=5),
        outside(**at_death),
        outside(stage="I", **at_death | {"age": 90}),
    ]
    tumours = pd.concat(parts, ignore_index=True)
    imputed = np.tile(tumours.stage.cat.codes, (400, 1))
    stages = site_stages(tumours, imputed, YEARS, np.random.default_rng(3))
    survivors, children, certificates, staged = np.split(stages.completed[:, 120:], 4, axis=1)
    assert set(survivors.ravel()) == {0, 1} and (children == 1).all() and (staged == 0).all()
    # The shares vary as 40 like tumours leave them uncertain, and not only as 200 draws do.
    expected_sd = np.sqrt(0.25 / 41 + 0.25 / 200)
    assert survivors.mean(axis=1).std() == pytest.approx(expected_sd, rel=0.1)
    most_advanced = (certificates == 3).mean(axis=1)
    assert set(certificates.ravel()) == {2, 3}
    assert most_advanced.mean() == pytest.approx(0.5 + 0.5 / 40, abs=0.03)
    assert most_advanced.min() < 0.15 and most_advanced.max() > 0.9


def test_the_deadliest_of_stages_with_unknown_names_is_the_most_advanced():
    tumours = tumours_of(
        100,
        stage=["I"] * 40 + ["II"] * 40 + [None] * 20,
        dead=[True] * 40 + [False] * 40 + [True] * 20,
        follow_up=0.5,
        known_at_death=np.arange(100) >= 80,
        site_row=-1,
    )
    tumours["stage"] = tumours.stage.cat.rename_categories(["bad", "good", "x", "y"])
    stages = site_stages(tumours, np.empty((0, 100)), YEARS, np.random.default_rng(3))
    assert (stages.completed[:, 80:] == 0).mean() > 0.65


def test_the_share_diagnosed_early_has_wilsons_interval_as_recorded_and_imputed():
    rows = plain(early_stage_rows(TUMOURS, STAGED, ["I", "II"], PERIODS, None, 0.95))
    is_in_row = ((TUMOURS.year >= 2018) & (TUMOURS.region == "West")).to_numpy()
    keys = {"period": "2018-2022", "region": "West"}
    recorded = TUMOURS.stage[is_in_row].dropna()
    test = stats.binomtest(int(recorded.isin(["I", "II"]).sum()), len(recorded))
    row = one_row(rows, missing_data="complete_records", **keys)
    expected = [test.k, test.n, test.statistic, *test.proportion_ci(method="wilson")]
    assert list(row[["count", "cases", "estimate", "lower", "upper"]]) == pytest.approx(expected)

    shares, total = (STAGED.completed[:, is_in_row] < 2).mean(axis=1), is_in_row.sum()
    share, variance, missing_share = rubin(shares, shares * (1 - shares) / total)
    row = one_row(rows, missing_data="imputed", **keys)
    assert [row.estimate, row.se, row.cases] == pytest.approx([share, variance**0.5, total])
    # At each limit, the score statistic with the imputations' variance is the t quantile.
    for limit in (row.lower, row.upper):
        statistic = abs(share - limit) / np.sqrt(limit * (1 - limit) / total / (1 - missing_share))
        assert statistic == pytest.approx(stats.t.ppf(0.975, (M - 1) / missing_share**2))


@pytest.mark.parametrize(
    ("levels", "configured", "early"),
    [
        (["IA", "IB", "IIA", "III", "IV"], None, ("IA", "IB", "IIA")),
        (["Distant", "Localised", "Regional"], None, ("Localised",)),
        (["Dukes A", "Dukes B", "Dukes C", "Dukes D"], None, ("Dukes A", "Dukes B")),
        (["0", "I", "II", "III"], None, ("I", "II")),
        (["low", "high"], None, ()),
        (["low", "high"], ["low"], ("low",)),
        (["1", "2", "3"], [1], ("1",)),
    ],
)
def test_which_stages_are_early(levels, configured, early):
    assert early_levels(levels, configured) == early


def test_an_early_stage_that_is_no_stage_is_refused():
    with pytest.raises(InputError, match=r"early_stages.*'V'"):
        early_levels(STAGES, ["I", "V"])
