"""A published rate, times the public population, tells no more than the rounded count."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stagesurv.rates.early_stage import pooled_share
from stagesurv.reporting.disclosure.rates import published_rates
from stagesurv.reporting.disclosure.rules import Rules
from stagesurv.results import (
    DEATHS_TO_CASES,
    EARLY_STAGE,
    RATE_TRENDS,
    RATES,
    loaded_rate_table,
    saved_rate_table,
)
from stagesurv.settings.report import Publication
from tests.rates.yearbook import Yearbook, deaths_from, row_of, sound_cases, with_tumours


def exact_tables(folder, women):
    """Return the tables of 41 men a year, and of so many women in 2018."""
    cases = with_tumours(sound_cases(41, sex="Male"), *[{"sex": "Female"}] * women)
    cases = pd.concat([cases, sound_cases(site="C50", sex="Female")])
    return Yearbook(folder, cases).tables(deaths=deaths_from({"C18": 9}))


def published(tables, name=RATES, **publication):
    results = SimpleNamespace(
        tables={name: loaded_rate_table(tables[name])},
        settings=SimpleNamespace(confidence_level=0.95),
    )
    rules = Rules.from_config(Publication(**publication))
    return saved_rate_table(published_rates(results, name, rules))


@pytest.fixture(scope="module")
def with_two_women(tmp_path_factory):
    return exact_tables(tmp_path_factory.mktemp("two"), 2)


@pytest.fixture(scope="module")
def with_three_women(tmp_path_factory):
    return exact_tables(tmp_path_factory.mktemp("three"), 3)


@pytest.mark.parametrize("name", [RATES, DEATHS_TO_CASES])
def test_all_minus_the_men_does_not_count_the_women(with_two_women, with_three_women, name):
    # 43 and 44 cases are both rounded to 45.
    crude_rows = [
        published(tables, name).query("standard == 'none' and period == '2018'")
        for tables in (with_two_women, with_three_women)
    ]
    assert crude_rows[0]["estimate"].notna().any()
    pd.testing.assert_frame_equal(*(rows.filter(regex="^(?!risk)") for rows in crude_rows))


def test_a_crude_rate_and_its_interval_are_those_of_the_rounded_count(with_two_women):
    row = row_of(published(with_two_women), "2018")
    counts = row[["estimate", "lower", "upper"]].astype(float) * row.person_years / 100_000
    poisson_limits = stats.chi2.ppf([0.025, 0.975], [90, 92]) / 2
    assert row["count"] == 45
    assert np.allclose(counts, [45, *poisson_limits])


def test_a_share_and_its_interval_are_those_of_the_rounded_counts(with_two_women):
    row = with_two_women[DEATHS_TO_CASES].head(1).assign(measure="early_stage_share")
    early, cases = np.array([23, 24, 40]), np.array([48, 52, 44])
    rows = pd.concat([row] * 3, ignore_index=True).assign(count=early, cases=cases)
    rows = rows.assign(**pooled_share(early[None], cases, 0.95))
    shown = published({EARLY_STAGE: rows}, EARLY_STAGE)[["estimate", "lower", "upper"]]
    # Wilson's limits for 25 of 50.
    assert np.allclose(shown[:2], [0.5, 0.36644, 0.63356], atol=1e-5)
    # Only four of the 44 were not early.
    assert shown.iloc[2].isna().all()


def test_a_standardised_rate_is_not_changed(with_two_women):
    exact, shown = (
        row_of(rows, "2018", standard="world")
        for rows in (with_two_women[RATES], published(with_two_women))
    )
    assert shown.estimate == exact.estimate


@pytest.mark.parametrize("publication", [{}, {"min_patients": 0}])
def test_a_small_count_cannot_be_told_from_none(with_two_women, publication):
    rows = published(with_two_women, **publication)
    for standard in ("none", "world"):
        two, none = (
            row_of(rows, year, sex="Female", standard=standard).drop("period")
            for year in ("2018", "2017")
        )
        pd.testing.assert_series_equal(two, none, check_names=False)
        assert two[["estimate", "se", "lower", "upper", "risk_to_75"]].isna().all()


def shown_of(counts, with_two_women):
    """Return whether each rate is shown, given the count of each stage and period."""
    row = with_two_women[RATES].query("standard == 'world' and measure == 'incidence'").head(1)
    rows = pd.concat(
        [
            row.assign(stage=stage, period=period, count=count)
            for (stage, period), count in counts.items()
        ],
        ignore_index=True,
    )
    shown = published({RATES: rows}).set_index(["stage", "period"])["estimate"].notna()
    return set(shown.index[shown])


@pytest.mark.parametrize(
    ("stage_counts", "shown_stages"),
    [
        ((1, 30, 12, 50), {"II", "IV"}),
        ((1, 30, 6, 50), {"II", "IV"}),
        ((7, 30, 12, 50), {"II", "III", "IV"}),
        ((0, 30, 12, 50), {"II", "III", "IV"}),
    ],
)
def test_a_site_minus_its_shown_stages_is_never_a_few_cases(
    with_two_women, stage_counts, shown_stages
):
    stages = ["I", "II", "III", "IV", "all"]
    counts = dict(zip(stages, [*stage_counts, sum(stage_counts)], strict=True))
    shown = shown_of({(stage, "2018"): counts[stage] for stage in stages}, with_two_women)
    assert {stage for stage, _period in shown} == shown_stages | {"all"}


def test_nor_is_a_period_minus_its_shown_years(with_two_women):
    counts = {"2018": 14, "2019": 2, "2020": 11, "2018-2020": 27}
    shown = shown_of({("all", period): counts[period] for period in counts}, with_two_women)
    assert {period for _stage, period in shown} == {"2018", "2018-2020"}


def test_without_protection_the_rates_are_exact(with_two_women):
    row = row_of(published(with_two_women, hide_counts_below=0), "2018")
    assert row["count"] == 43
    assert row.estimate == row_of(with_two_women[RATES], "2018").estimate


def test_a_truncated_rate_does_not_count_one_child_among_adults(tmp_path):
    children = {"name": "children", "age_groups": [15], "weights": [1, 0]}
    cases = with_tumours(sound_cases(), {"age": 4.5})
    tables = Yearbook(tmp_path, cases, rate_standards=[children]).tables()
    assert row_of(tables[RATES], "2018", standard="children").estimate > 0
    assert published(tables).query("standard == 'children'")["estimate"].isna().all()


def test_a_small_site_has_no_trend_by_stage_and_no_early_share(with_two_women):
    tables = {
        RATES: with_two_women[RATES].assign(count=1),
        RATE_TRENDS: with_two_women[RATE_TRENDS].assign(stage="IV"),
        EARLY_STAGE: with_two_women[DEATHS_TO_CASES].assign(measure="early_stage_share", cases=1),
    }
    results = SimpleNamespace(
        tables={name: loaded_rate_table(rows) for name, rows in tables.items()}
    )
    for name in (RATE_TRENDS, EARLY_STAGE):
        assert published_rates(results, name, Rules.from_config(Publication())).empty
