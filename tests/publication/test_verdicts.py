"""The verdict as a function of a row's columns and the thresholds."""

import re
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

from stagesurv.publication.support import cautions_in, judge, withhold
from stagesurv.publication.thresholds import Thresholds
from stagesurv.settings.report import Publication

SOUND = {
    **{"estimator": "pohar_perme", "measure": "net_survival", "missing_data": "imputed"},
    **{"scenario": "main", "standard": "icss1", "stage": "I", "time": 5.0, "versus": ""},
    **{"estimate": 0.5, "se": 0.02, "lower": 0.4, "upper": 0.6, "note": ""},
    **{"n": 700, "deaths": 300, "at_risk": 300, "rise": 0.05, "model_gap_se": 0.01},
    "smallest_age_group": 2,
}


def rows_with(**columns):
    return pd.DataFrame(SOUND | columns)


@pytest.mark.parametrize(
    ("rule", "limit", "column", "values", "verdict", "reason"),
    [
        ("min_patients", 10, "recorded_patients", [10, 7], "withheld", "with recorded values"),
        ("min_recorded_share", 0.1, "recorded_share", [0.1, 0.07], "withheld", "under 10%"),
        ("caution_recorded_share", 0.2, "recorded_share", [0.2, 0.17], "caution", "under 20%"),
        ("caution_effective_at_risk", 9, "effective_at_risk", [9, 7], "caution", "unstable"),
        ("caution_heaviest_patient", 0.1, "heaviest_patient", [0.1, 0.17], "caution", "unstable"),
        ("caution_leverage", 2, "heaviest_patient", [0.04, 0.047], "caution", "too few deaths"),
        ("caution_uninformed_weight", 0.1, "uninformed_weight", [0.1, 0.7], "caution", "stand in"),
        ("caution_outside_standard", 0.1, "outside_standard", [0.1, 0.7], "caution", "ages that"),
        ("caution_late_deaths", 0.1, "late_deaths", [0.1, 0.17], "caution", "known alive"),
        ("caution_window_filled", 0.9, "window_filled", [0.9, 0.7], "caution", "part of the"),
        ("caution_rise", 4, "rise_z", [4, 4.7], "caution", "has risen"),
        ("caution_model_gap", 2, "model_gap", [0.02, -0.027], "caution", "parts from"),
        ("caution_extrapolated", 0.5, "extrapolated", [0.5, 0.7], "caution", "over 50%"),
        ("caution_recorded_share", 0.2, "recorded_at_risk", [0.2, 0.17], "caution", "at risk"),
        ("caution_left_out", 0.1, "left_out", [0.1, 0.17], "caution", "left out"),
        ("caution_uneven_deaths", 0.1, "uneven_deaths", [0.1, 0.17], "caution", "jumps"),
        ("caution_rounding", 0.5, "rounding_error", [0.01, 0.017], "caution", "too coarse"),
    ],
)
def test_each_rule_acts_just_past_its_limit(rule, limit, column, values, verdict, reason):
    rows = rows_with(**{column: values})
    judged = judge(rows, ["stage"], Thresholds(**{rule: limit}))
    assert judged.support.tolist() == ["passed", verdict]
    assert judged.support_note[0] == ""
    assert reason in judged.support_note[1]
    assert not re.search("[7;]", judged.support_note[1])
    pd.testing.assert_frame_equal(judged[list(rows)], rows)
    assert set(judge(rows, ["stage"], Thresholds()).support) == {"passed"}
    lax, strict = Thresholds(**{rule: limit}), Thresholds(**{rule: values[1] * 1.01})
    assert judge(rows, ["stage"], strict.with_all_of(lax)).support[1] == verdict


def test_an_incidence_that_is_worth_less_than_a_death():
    rows = rows_with(
        measure="incidence_other",
        estimate=[0.02, 0.001, 0.001],
        se=[0.005, 0.005, 0.008],
        heaviest_patient=0.007,
    )
    verdicts = judge(rows, ["stage"], Thresholds.default()).support
    assert verdicts.tolist() == ["passed", "caution", "passed"]


def test_a_wide_interval_stands_for_the_caution_about_a_small_age_group():
    rows = rows_with(
        heaviest_patient=0.14,
        se=[0.1, 0.08, 0.1, 0.1, 0.08, 0.04, 0.08],
        time=[5.0, 5.0, 10.0, 5.0, 5.0, 5.0, 5.0],
        standard=[*["icss1"] * 3, "none", *["icss1"] * 3],
        smallest_age_group=[2, 2, 3, 3, 3, 3, 1],
    )
    verdicts = judge(rows, ["stage"], Thresholds.default()).support
    assert (verdicts == "passed").tolist() == [True, False, False, False, True, False, True]


def test_a_verdict_is_the_same_from_the_saved_digits():
    rows = rows_with(effective_at_risk=[3 - 1e-14, 3, 2.999])
    verdicts = judge(rows, ["stage"], Thresholds.default()).support
    assert verdicts.tolist() == ["passed", "passed", "caution"]


def test_other_deaths_bear_less_of_other_ages_standing_in():
    rows = rows_with(measure=["crude_cancer", "crude_other"], uninformed_weight=0.3, se=0.05)
    assert judge(rows, ["stage"], Thresholds.default()).support.tolist() == ["passed", "caution"]


def test_every_threshold_is_a_config_key():
    keys = set(Publication.__struct_fields__) - {"preset"}
    assert keys == {field.name for field in fields(Thresholds)}


def test_all_cautions_come_before_the_note_and_withholding_replaces_it():
    rows = rows_with(late_deaths=0.5, window_filled=0.5, note="merged", at_risk=[300, 2])
    shown = withhold(rows, ["stage"], Thresholds.default())
    assert shown.support.tolist() == ["caution", "withheld"]
    assert len(cautions_in(shown.note)) == 2
    assert shown.note[0].endswith("; merged")
    assert shown.note[1] == "withheld: fewer than 5 patients at risk"
    assert shown.estimate.tolist() == pytest.approx([0.5, np.nan], nan_ok=True)


def test_a_difference_takes_the_cautions_of_both_its_terms():
    rows = rows_with(
        measure=["net_survival"] * 3 + ["net_survival_difference"] * 2,
        stage=["I", "II", "III", "II", "III"],
        versus=["", "", "", "stage = I", "stage = I"],
        extrapolated=[0.9, 0, 0, np.nan, np.nan],
        rise_z=[0, 0, 9, np.nan, np.nan],
    )
    notes = judge(rows, ["stage"], Thresholds.default()).support_note
    assert notes[3] == notes[0] != ""
    assert set(notes[4].split("; ")) == {notes[0], notes[2]}


def test_a_row_without_an_estimate_keeps_its_own_note():
    rows = rows_with(estimate=[np.nan], note="no one is left at risk", at_risk=0, late_deaths=1)
    shown = withhold(rows, ["stage"], replace(Thresholds.default(), min_deaths=1000)).iloc[0]
    assert (shown.support, shown.note) == ("withheld", "no one is left at risk")
