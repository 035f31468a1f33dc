"""The scale on which a curve is pooled, and the notes that pooling adds."""

import numpy as np
import pytest

from stagesurv import pool
from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.versions import stack_versions
from stagesurv.messages import NO_NOTES, Notes
from stagesurv.messages.estimates import (
    IDENTITY_SCALE_USED,
    IMPUTATIONS_WITHOUT_ESTIMATE,
    IN_SOME_IMPUTATIONS,
    NOBODY_LEFT_AT_RISK,
)
from stagesurv.pooling.curves import pool_curves
from tests.estimation.notes import as_notes


def pooled(measure, estimates, scale="auto", variance=1e-4):
    def curve(values):
        values = np.array(values)
        notes = [
            Notes.of(NOBODY_LEFT_AT_RISK()) if np.isnan(value) else NO_NOTES for value in values
        ]
        times = np.arange(1.0, len(values) + 1)
        return Curve(measure, (), "none", times, values, variance + 0 * values, notes, 50, 20)

    return pool_curves(stack_versions([curve(values)] for values in estimates), [], scale)


def test_auto_takes_the_log_scale_for_the_whole_curve_if_it_comes_near_one():
    assert set(pooled("net_survival", [[0.9, 0.5], [0.95, 0.6]]).scale) == {"cloglog"}
    assert set(pooled("net_survival", [[0.9, 0.5], [0.99, 0.6]]).scale) == {"log"}
    assert set(pooled("net_survival", [[0.9, 0.5], [0.9, 1.2]]).scale) == {"log"}


def test_an_estimate_outside_the_chosen_scale_is_noted():
    rows = pooled("net_survival", [[1.02, 0.5], [0.98, 0.6]], "cloglog")
    assert rows.scale.tolist() == ["identity", "cloglog"]
    assert rows.estimate[0] == pytest.approx(1)
    assert as_notes(rows.note[0]) == Notes.of(IDENTITY_SCALE_USED(scale="cloglog"))


@pytest.mark.parametrize("scale", ["cloglog", "cloglog_complement"])
def test_net_survival_just_under_one_keeps_a_sensible_interval(scale):
    row = pooled("net_survival", [[0.9995], [0.9995]], scale).iloc[0]
    assert (row.lower, row.upper) == pytest.approx((0.9799, 1.0191), abs=1e-4)


def test_an_imputation_without_an_estimate_is_named():
    rows = pooled("net_survival", [[0.8, 0.5], [0.8, np.nan], [0.7, 0.4]])
    assert np.isnan(rows.loc[1, ["estimate", "se", "lower", "upper", "fmi"]].astype(float)).all()
    assert as_notes(rows.note[1]) == Notes.of(
        IMPUTATIONS_WITHOUT_ESTIMATE(count=1, total=3),
        IN_SOME_IMPUTATIONS(remark=NOBODY_LEFT_AT_RISK(), count=1, total=3),
    )
    assert not rows.note[0]


def test_incidence_is_pooled_as_the_survival_that_it_leaves():
    row = pooled("incidence_cancer", [[0.02], [0.05]], "cloglog_complement").iloc[0]
    survival = pool([0.98, 0.95], [1e-4, 1e-4], "cloglog_complement")
    assert (row.estimate, row.lower) == pytest.approx((1 - survival.estimate, 1 - survival.upper))


def test_a_probabilitys_interval_stays_within_zero_and_one():
    assert pooled("survival", [[1.0], [0.99]]).upper[0] == 1


def test_an_interval_holds_a_reference_adjusted_survival_above_one():
    rows = pooled("survival", [[1.008, 0.9]])
    assert (rows.lower < rows.estimate).all()
    assert (rows.estimate < rows.upper).all()
