"""Stage migration between periods and regions, and the real changes that it must not be seen in."""

import numpy as np
import pytest

from stagesurv.analysis.multi_site.stage_migration import mix_effect, within_effect
from stagesurv.messages.reliability import STAGE_MIGRATION
from stagesurv.results import Results
from tests.annual.nations import Registry, rows_of
from tests.annual.staging import recorded_by_stage, staged_patients

STANDARDISED = "stage_standardised_survival"
BY_PERIOD = {
    "for_each": {"variable": "icd10", "period": {"years": 5}},
    "times": [1, 5],
    "imputation": {"m": 2},
    "views": {"stage": {"by": ["stage"]}},
    "stage_standardised": "stage",
    "slopes": True,
}
BY_REGION = BY_PERIOD | {
    "for_each": {"variable": "icd10", "period": {"years": 10}},
    "imputation": {"m": 2, "variables": ["stage"]},
    "views": {
        "stage": {"by": ["stage"]},
        "region": {"by": ["region"]},
        "region_by_stage": {"by": ["region", "stage"], "only_standardised": True},
    },
    "funnel": {"variable": "region"},
}


def site_of(entry, **changes):
    patients = recorded_by_stage(staged_patients(12_000, seed=3, **changes), [0.85] * 4, seed=3)
    return next(iter(Registry(patients).analyse(analyses={"colon": entry}).values()))


def table(estimates, se):
    return dict(zip(["I", "II", "III"], np.broadcast(estimates, se), strict=True))


def test_the_effects_and_their_standard_errors_against_their_formulas_and_a_simulation():
    rng = np.random.default_rng(1)
    shares, latest = np.array([0.5, 0.3, 0.2]), np.array([0.3, 0.3, 0.4])
    survival, latest_survival = np.array([0.8, 0.5, 0.1]), np.array([0.9, 0.6, 0.15])
    share_tables = [table(w, np.sqrt(w * (1 - w) / 500)) for w in (shares, latest)]
    mix = mix_effect(*share_tables, table(latest_survival, 0.03))
    within = within_effect(table(survival, 0.02), table(latest_survival, 0.03), share_tables[1])
    assert mix.size == pytest.approx((shares - latest) @ latest_survival)
    assert within.size == pytest.approx(latest @ (survival - latest_survival))

    draws = 20_000
    changes = (rng.multinomial(500, shares, draws) - rng.multinomial(500, latest, draws)) / 500
    drawn = rng.normal(survival, 0.02, (draws, 3))
    drawn_latest = rng.normal(latest_survival, 0.03, (draws, 3))
    assert mix.se == pytest.approx((changes * drawn_latest).sum(axis=1).std(), rel=0.02)
    assert within.se == pytest.approx(((drawn - drawn_latest) @ latest).std(), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("staging", [0.4, -0.4])
def test_migration_cautions_the_earlier_stages_and_their_slopes(staging):
    site = site_of(BY_PERIOD, first_year=2008, changed="year >= 2013", staging=staging)
    rows = site.tables["estimates"]
    depends_on_staging = (rows.stage != "all") | (rows.measure == STANDARDISED)
    is_unlike_latest = depends_on_staging & (rows.period == "2008-2012")
    assert list(rows.stage_migration > 0) == list(is_unlike_latest)
    assert list(rows.support == "caution") == list(is_unlike_latest)

    # Nobody's survival has changed, so the whole gap at a fixed mix is the error.
    keys = {"measure": STANDARDISED, "missing_data": "imputed", "time": 5}
    first, _second, last = rows_of(site, **keys).itertuples()
    assert first.stage_migration == pytest.approx(abs(last.estimate - first.estimate), rel=0.25)

    trends = Results.from_saved(site).tables["trends"]
    is_cautioned = [notes.has(STAGE_MIGRATION) for notes in trends.support_note]
    saved = site.tables["trends"]
    assert is_cautioned == list((saved.stage != "all") | (saved.measure == STANDARDISED))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{"extent": -0.3}, {"hazard": 0.6}, {"extent": -0.3, "hazard": 0.6}]
)
def test_a_real_change_is_no_migration(change):
    site = site_of(BY_PERIOD, changed="year >= 2018", **change)
    assert not (site.tables["estimates"].stage_migration > 0).any()


@pytest.mark.slow
def test_a_region_that_stages_higher_is_cautioned():
    rows = site_of(BY_REGION, changed="region == 'North'", staging=0.5).tables["estimates"]
    is_north = (rows.region == "North") & (rows.measure == STANDARDISED)
    assert is_north.any()
    # The other regions differ a little from the whole registry too, as it holds the north.
    at_five_years = rows[rows.time == 5].stage_migration.fillna(0)
    assert at_five_years[is_north].min() > 2 * at_five_years[~is_north].max()
    assert rows.stage_migration[rows.measure != STANDARDISED].isna().all()
    assert set(rows.support[is_north]) == {"caution"}


@pytest.mark.slow
def test_a_region_whose_cancers_are_really_later_is_not():
    rows = site_of(BY_REGION, changed="region == 'North'", extent=0.4).tables["estimates"]
    assert not (rows.stage_migration > 0).any()
