"""The stages of the tumours outside survival use what is known of them, and are never silent."""

import numpy as np
import pandas as pd
import pytest

from stagesurv.analysis.planning import make_plan
from stagesurv.messages.stage_rates import IN_SITU_COUNTED, MANY_STAGES_DRAWN
from stagesurv.rates.early_stage import early_stage_rows
from stagesurv.rates.site_stages import site_stages
from stagesurv.rates.stage_clues import possible_stages
from stagesurv.reliability.rates import judge_rates
from stagesurv.reliability.thresholds import Thresholds
from tests.rates.staged_sites import PERIODS, STAGES, one_row, plain, tumours_of
from tests.rates.yearbook import Yearbook, sound_cases, with_tumours

RULES = [
    {"all": {"M": "M1"}, "then": "IV"},
    {"all": {"N": "N1"}, "then": "III"},
    {"all": {"T": "T3"}, "then": "II"},
    {"all": {"T": "T1"}, "then": "I"},
]


def drawn_stages(tumours, years=(2011, 2022)):
    """Return the stages of a site in which only tumours outside survival lack one."""
    imputed = np.tile(tumours.stage.cat.codes, (100, 1))
    return site_stages(tumours, imputed, years, np.random.default_rng(1))


@pytest.mark.slow
def test_a_derived_stage_is_drawn_from_the_tumours_with_the_same_inputs(tmp_path):
    cases = sound_cases(
        T=np.tile(["T1", "T3", "T3", "T3"], 60),
        N=np.tile(["N0", "N0", "N1", "N1"], 60),
        M=np.tile(["M0", "M0", "M0", "M1"], 60),
    )
    child = {"age": 5}
    certificate = {"exit": "2018-06-01", "status": "dead"}
    cases = with_tumours(
        cases,
        child | {"T": None},
        # No like tumour has metastases, though they cannot be ruled out.
        {"age": 6, "M": None},
        # No tumour has these inputs.
        {"age": 7, "N": "N1", "M": None},
        certificate | {"age": 8, "T": None, "N": None},
    )
    imputation = {"derived": {"tnm": {"levels": list(STAGES), "rules": RULES}}}
    registry = {"variables": {"T": {}, "N": {}, "M": {}}}
    tumours = Yearbook(tmp_path, cases, registry, stage="tnm", imputation=imputation).tumours()
    completed, is_possible = drawn_stages(tumours).completed, possible_stages(tumours)
    rows = [tumours.index[tumours.age == age][0] for age in (5, 6, 7, 8)]
    possible = [set(np.flatnonzero(is_possible[row])) for row in rows]
    assert possible == [{0, 1}, {0, 3}, {2, 3}, {0, 1, 2}]
    assert [set(completed[:, row]) for row in rows] == [{0, 1}, {0}, {2, 3}, {0, 1, 2}]
    # One who was first known at death is moved to the most advanced stage that is possible.
    assert (completed[:, rows[3]] == 2).mean() == pytest.approx(0.5 + 0.5 / 3, abs=0.12)


@pytest.mark.slow
def test_a_tumour_is_staged_like_those_that_survival_leaves_out_for_the_same_reason(tmp_path):
    cases = sound_cases(
        stage=np.tile(["I", "II", "I", "II", "IV", None], 40),
        operated=np.tile(["yes"] * 4 + ["no"] * 2, 40),
    )
    registry = {"variables": {"stage": {}, "operated": {}}}
    keys = {"select": {"operated": ["yes"]}, "applies_to": {"operated": "survival"}}
    tumours = Yearbook(tmp_path, cases, registry, stage="stage", **keys).tumours()
    stages = drawn_stages(tumours)
    assert stages.is_drawn.sum() == 40
    assert set(stages.completed[:, stages.is_drawn].ravel()) == {stages.levels.index("IV")}


@pytest.mark.parametrize(("drawn", "is_cautioned"), [(4, False), (20, True)])
def test_a_row_is_cautioned_if_many_of_its_stages_are_drawn(drawn, is_cautioned):
    parts = [tumours_of(100 - drawn, stage="I"), tumours_of(drawn, site_row=-1)]
    tumours = pd.concat(parts, ignore_index=True)
    rows = early_stage_rows(tumours, drawn_stages(tumours), ["I"], PERIODS, None, 0.95)
    rows = plain(judge_rates(rows, Thresholds.default()))
    row = one_row(rows, period="2018-2022", missing_data="imputed")
    assert row.drawn_share == drawn / 100
    assert row.support_note.has(MANY_STAGES_DRAWN) == is_cautioned


@pytest.mark.slow
def test_a_selection_by_stage_keeps_the_figures_by_stage_and_is_no_clue(tmp_path):
    cases = sound_cases(stage=np.tile([*STAGES, None], 48))
    registry = {"variables": {"stage": {}}}
    keys = {"stage": "stage", "select": {"stage": ["I", "II", "III"]}, "levels": ["Colon"]}
    yearbook = Yearbook(tmp_path, cases, registry, imputation={"m": 5}, **keys)
    plan = make_plan(yearbook.config, yearbook.cohorts)
    assert plan.stage_plan(yearbook.units["Colon"]).m == 5
    tumours = yearbook.tumours()
    assert len(tumours) == 240 and (tumours.site_row >= 0).all() and (tumours.exclusion < 0).all()


@pytest.mark.parametrize(
    ("first_stage", "keys", "is_warned"),
    [("0", {}, True), ("0", {"early_stages": [0, "II"]}, False), ("I", {}, False)],
)
@pytest.mark.slow
def test_tumours_in_situ_are_not_counted_without_a_warning(tmp_path, first_stage, keys, is_warned):
    cases = sound_cases(stage=np.tile([first_stage, "II", "III", "IV"], 60))
    registry = {"variables": {"stage": {}}}
    yearbook = Yearbook(tmp_path, cases, registry, stage="stage", levels=["Colon"], **keys)
    warnings = make_plan(yearbook.config, yearbook.cohorts).warnings
    assert any(warning.message.is_a(IN_SITU_COUNTED) for warning in warnings) == is_warned
