"""Data sets that are estimated together get the curves that each would get alone."""

import numpy as np
import pytest

from stagesurv.analysis.estimating import make_estimator
from stagesurv.cohort.follow_up import merge_life_table
from stagesurv.cohort.window import select_window
from stagesurv.estimation import group_sums, heavy_patients, timeline
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.schema import parse
from tests.cohorts import random_life_table, random_patients

KEYS = {
    "times": [1, 4],
    "by": ["stage"],
    "standards": ["icss1"],
    "conditional": [{"given": 1, "more": 2}],
}
PERIOD = {"window": {"start": "2004-01-01", "end": "2006-12-31"}}


def estimator_of(name, patients, rates, keys):
    settings = parse(AnalysisSettings, KEYS | keys).but(estimators={name: {}})
    cohort = merge_life_table(patients, LifeTable.from_frame(rates), settings.horizon)
    return make_estimator(settings, name, cohort, patients)


def incomplete_cohort(keys, highest_rate):
    """Return patients of whom many lack a stage, their life table, and four imputations.

    The third imputation also changes recorded stages, and the last adds nobody to stage I.
    """
    rng = np.random.default_rng(0)
    patients = random_patients(rng, 150).astype({"stage": "category", "sex": "category"})
    patients["diagnosis_year"] = patients.diagnosis_date.dt.year
    patients = select_window(patients, parse(AnalysisSettings, keys).window)
    is_missing = rng.random(len(patients)) < 0.4
    patients["stage"] = patients.stage.mask(is_missing)
    codes = patients.stage.cat.codes.to_numpy()
    stages = [np.where(is_missing, rng.integers(low, 3, len(codes)), codes) for low in (0, 0, 0, 1)]
    stages[2] = np.roll(stages[2], 1)
    rates = random_life_table(rng, highest=highest_rate)
    return patients, rates, [{"stage": stage} for stage in stages]


@pytest.mark.parametrize(
    ("name", "keys", "highest_rate"),
    [
        ("pohar_perme", {}, 0.4),
        # These rates are too steep for the series, and make running sums lose digits.
        ("pohar_perme", PERIOD | {"standardisation": "individual_weights"}, 6.0),
        ("ederer2", PERIOD | {"standardisation": "weighted_mean"}, 0.4),
    ],
)
@pytest.mark.slow
def test_no_digit_depends_on_the_batch(name, keys, highest_rate, monkeypatch):
    monkeypatch.setattr(timeline, "PATIENTS_PER_PASS", 20)
    monkeypatch.setattr(heavy_patients, "HEAVY_PER_PASS", 3)
    patients, rates, data_sets = incomplete_cohort(keys, highest_rate)
    data_sets += data_sets[:2]
    together = list(estimator_of(name, patients, rates, keys).estimate_each(data_sets))
    monkeypatch.setattr(group_sums, "MAX_CELLS_IN_BATCH", 1)
    alone = estimator_of(name, patients, rates, keys).estimate_each(data_sets)
    for curves, expected_curves in zip(together, alone, strict=True):
        for curve, expected in zip(curves, expected_curves, strict=True):
            np.testing.assert_equal(vars(curve), vars(expected))


@pytest.mark.parametrize("keys", [{}, PERIOD], ids=["cohort", "period"])
def test_each_data_set_of_a_batch_has_the_curves_of_its_recorded_values(keys):
    keys = keys | {"standardisation": "weighted_mean"}
    patients, rates, data_sets = incomplete_cohort(keys, highest_rate=0.9)
    together = estimator_of("pohar_perme", patients, rates, keys).estimate_each(data_sets)
    for imputed, curves in zip(data_sets, together, strict=True):
        stage = patients.stage.cat.categories[imputed["stage"]].astype("category")
        recorded = estimator_of("pohar_perme", patients.assign(stage=stage), rates, keys)
        for curve, expected in zip(curves, recorded.estimate({}), strict=True):
            assert (curve.n, curve.deaths) == (expected.n, expected.deaths)
            assert curve.notes == expected.notes
            for field in ("estimate", "variance", "at_risk", "heaviest_patient"):
                actual = getattr(curve, field)
                np.testing.assert_allclose(actual, getattr(expected, field), rtol=1e-10)
