"""The verdicts on incidence, mortality, prevalence and what is made from them.

A verdict follows from a row's columns and the thresholds. These columns are the evidence:

    count               the cases, deaths or persons. In a trend, those of its smallest year
    cases               in a ratio of deaths to cases, the cases
    cases_bias          the share by which flaws of registration may have moved the count
    left_out            the share that lacks what is needed to place it in the row or outside it
    recorded_patients   in an imputed row, those whose stage was recorded
    recorded_share      their share
    drawn_share         the share that gets its stage outside the imputations of survival
    deaths_bias         in prevalence, the share of the count whose deaths may be unrecorded
    many_lost           in prevalence, 1 if much of the count is estimated for lost patients
    p_of_fit            in a trend, the chance of so much scatter about a straight line
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stagesurv.measures import MORTALITY, MORTALITY_TO_INCIDENCE, PREVALENCE
from stagesurv.messages import rates as messages
from stagesurv.messages import reliability as reasons
from stagesurv.messages.stage_rates import MANY_LOST_FOR_PREVALENCE, MANY_STAGES_DRAWN
from stagesurv.reliability.criteria import Breach, Evidence, is_notable_bias
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.reliability.verdicts import WITHHELD, direct_verdicts, with_verdicts

# A straight line plainly does not fit with a smaller chance than this. A report has many trends.
MIN_P_OF_FIT = 0.001


def judge_rates(rows: pd.DataFrame, thresholds: Thresholds) -> pd.DataFrame:
    """Return one of the annual report's RATE_TABLES with its `support` and `support_note`.

    A region whose rate is withheld loses its flag.
    """
    evidence = Evidence(rows)
    verdicts = direct_verdicts(
        list(_reasons_to_withhold(evidence, thresholds)),
        list(_reasons_for_caution(evidence, thresholds)),
    )
    judged = with_verdicts(rows, verdicts)
    if "flag" in judged:
        judged["flag"] = judged["flag"].where(judged["support"] != WITHHELD, "")
    return judged


def _reasons_to_withhold(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield the criteria for withholding. A row gets only the first reason that applies."""
    least, count = thresholds.least_patients, evidence["count"]
    # Without a population, prevalence is only a count.
    is_prevalence = evidence.where_measure(lambda measure: measure == PREVALENCE)
    has_no_value = np.isnan(np.where(is_prevalence, count, evidence["estimate"]))
    # A row with a note on why it has no estimate keeps that note, however small its count.
    yield has_no_value & evidence.where("note", bool), reasons.NO_ESTIMATE()

    if "first_year" in evidence.rows:
        yield count < least, messages.FEW_IN_A_YEAR(count=least)
    counts_deaths = evidence.where_measure(
        lambda measure: measure in (MORTALITY, MORTALITY_TO_INCIDENCE)
    )
    yield counts_deaths & (count < least), reasons.FEW_DEATHS(count=least)
    yield (count < least) | (evidence["cases"] < least), messages.FEW_CASES(count=least)
    yield evidence["recorded_patients"] < least, reasons.FEW_RECORDED_PATIENTS(count=least)
    share = thresholds.min_recorded_share
    yield evidence["recorded_share"] < share, reasons.ALMOST_ALL_IMPUTED(share=100 * share)
    yield has_no_value, reasons.NO_ESTIMATE()


def _reasons_for_caution(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield the criteria for caution."""
    # The bias is a share of the count, and so is this standard error of a Poisson count.
    relative_se = 1 / np.sqrt(np.maximum(evidence["count"], 1))
    is_biased = is_notable_bias(evidence["cases_bias"], relative_se, thresholds)
    yield is_biased, messages.REGISTRATION_UNEVEN()
    if share := thresholds.caution_left_out:
        yield evidence["left_out"] > share, messages.MANY_UNPLACED(share=100 * share)
        yield evidence["drawn_share"] > share, MANY_STAGES_DRAWN(share=100 * share)
    share = thresholds.caution_recorded_share
    yield evidence["recorded_share"] < share, reasons.MOSTLY_IMPUTED(share=100 * share)
    yield is_notable_bias(evidence["deaths_bias"], relative_se, thresholds), reasons.UNEVEN_DEATHS()
    yield evidence["many_lost"] > 0, MANY_LOST_FOR_PREVALENCE()
    yield evidence["p_of_fit"] < MIN_P_OF_FIT, messages.LINE_DOES_NOT_FIT()
