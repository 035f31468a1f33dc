"""A curve in all its data sets gives what each data set would give alone."""

import numpy as np
import pytest

from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.stage_standardising import stage_standardised_curves
from stagesurv.estimation.versions import stack_versions
from stagesurv.messages import NO_NOTES


def curve(stage, survival):
    evidence = dict.fromkeys(("at_risk", "effective_at_risk", "heaviest_patient"), np.ones(3))
    times, survival = np.arange(1.0, 4.0), np.array(survival)
    notes = [NO_NOTES] * 3
    return Curve(
        "net_survival", (stage,), "none", times, survival, survival / 100, notes, 9, 5, **evidence
    )


def test_a_lethal_stage_is_carried_forward_in_each_imputation_by_itself():
    late_stage = [[0.3, 0.01, np.nan], [0.3, 0.2, np.nan], [0.3, 0.2, 0.0], [np.nan] * 3]
    data_sets = [[curve("I", [0.9, 0.8, 0.7]), curve("IV", survival)] for survival in late_stage]
    [standardised] = stage_standardised_curves(stack_versions(data_sets), 0, {"I": 0.5, "IV": 0.5})
    expected = np.array([[0.6, 0.405, 0.355], [0.6, 0.5, np.nan], [0.6, 0.5, 0.35], [np.nan] * 3])
    assert standardised.estimate == pytest.approx(expected, nan_ok=True)
    has_note = [[bool(notes) for notes in by_time] for by_time in standardised.notes]
    assert has_note == np.isnan(expected).tolist()
