"""The reliability criteria: the conditions under which an estimate is withheld or cautioned.

Each criterion compares columns of the results with a threshold, for all rows at once. It gives the
rows that break it, and the reason that they then carry. stagesurv.columns describes the columns.
A threshold's name says what it does: `min_` and `max_` withhold, and `caution_` only cautions.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Mask
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.measures import Kind, Measure, measure_named
from stagesurv.messages import Message
from stagesurv.messages import reliability as reasons
from stagesurv.messages.estimates import AGE_GROUPS_MERGED
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.results import mapped

# The rows that break a criterion, and its reason.
Breach = tuple[Mask, Message]

# With very many patients, a rise or an error too small to matter is still beyond chance.
SMALLEST_NOTABLE_RISE = 0.01
SMALLEST_NOTABLE_ERROR = 0.005
# An age group with nobody at risk takes the survival of other ages, which may be 0.25 off. If its
# weight is this many standard errors, the estimate is then off by two standard errors.
UNINFORMED_STANDARD_ERRORS = 8
# The standard error of a log hazard ratio that rests on about four deaths.
LARGEST_LOG_RATIO_ERROR = 0.5
# An interval has room for the death of a patient who is worth no more standard errors than this.
STANDARD_ERRORS_ALLOWED_FOR = 1.5
# An age group of at most this many patients is tiny. All its patients together may carry this many
# times the limit for one patient.
TINY_AGE_GROUP = 2
# After so many years, the weights of the oldest patients can outgrow those of all the others.
LONG_TERM_YEARS = 5

# These cautions are about chance, which averages out when estimates are combined. All the others
# are about bias, which does not.
ABOUT_CHANCE = (
    reasons.PARTS_WITHHELD,
    reasons.UNSTABLE,
    reasons.UNSTABLE_LATE,
    reasons.INTERVAL_TOO_NARROW,
)


class Evidence:
    """The columns of some rows of results. A column that the rows lack breaks no criterion."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows
        self._numbers: dict[str, Floats] = {}

    def __getitem__(self, column: str) -> Floats:
        """Return a column of numbers, or NaN in every row if there is no such column."""
        if column not in self.rows:
            return np.full(len(self.rows), np.nan)
        if column not in self._numbers:
            # A saved table has 3 where memory has 2.9999999999999. Both must get the same verdict.
            self._numbers[column] = self.rows[column].to_numpy(float, na_value=np.nan).round(9)
        return self._numbers[column]

    def where(self, column: str, condition: Callable[[Any], bool]) -> Mask:
        """Return the rows whose value in a column of text or notes meets the condition."""
        if column not in self.rows:
            return np.zeros(len(self.rows), dtype=bool)
        return mapped(self.rows[column], condition, bool)

    def where_measure(self, condition: Callable[[Measure], bool]) -> Mask:
        """Return the rows whose measure meets the condition."""
        return self.where("measure", lambda name: condition(measure_named(name)))


def reasons_to_withhold(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield each criterion for withholding. A row is given the first reason that it meets."""
    # Even the note of a row without an estimate tells too much about so few patients.
    minimum, has_patients = thresholds.least_patients, evidence["n"] > 0
    yield has_patients & (evidence["n"] < minimum), reasons.FEW_PATIENTS(count=minimum)
    has_few_complete_records = evidence["recorded_patients"] < minimum
    yield has_patients & has_few_complete_records, reasons.FEW_RECORDED_PATIENTS(count=minimum)

    has_estimate = ~np.isnan(evidence["estimate"])
    for column, minimum, reason in (
        ("deaths", thresholds.min_deaths, reasons.FEW_DEATHS),
        ("smallest_age_group", thresholds.min_per_age_group, reasons.SMALL_AGE_GROUP),
        ("at_risk", thresholds.min_at_risk, reasons.FEW_AT_RISK),
    ):
        yield has_estimate & (evidence[column] < minimum), reason(count=minimum)

    # `recorded_share` is the complete records' share of an imputed estimate's patients or deaths.
    share = thresholds.min_recorded_share
    is_almost_all_imputed = evidence["recorded_share"] < share
    yield has_estimate & is_almost_all_imputed, reasons.ALMOST_ALL_IMPUTED(share=100 * share)

    # A time that only the first weeks' patients can reach rests on a few of them. An estimate that
    # is carried on or predicted past everyone's follow-up has other criteria.
    share = thresholds.min_reached_share
    is_hardly_reached = (evidence["reached_share"] < share) & (evidence["at_risk"] > 0)
    yield has_estimate & is_hardly_reached, reasons.TIME_HARDLY_REACHED(share=100 * share)

    limit = thresholds.max_standard_error
    is_proportion = evidence.where_measure(lambda measure: measure.kind is Kind.PROPORTION)
    is_imprecise = _exceeds(evidence["se"], limit)
    yield is_proportion & is_imprecise, reasons.LARGE_STANDARD_ERROR(limit=100 * limit)


def reasons_for_caution(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield each criterion for caution. A row is given every reason that it meets, in order."""
    yield from _flawed_follow_up(evidence, thresholds)
    yield from _flawed_registration(evidence, thresholds)
    yield from _mostly_imputed(evidence, thresholds)
    yield from _few_patients(evidence, thresholds)
    yield from _unsuitable_standard(evidence, thresholds)
    yield from _model_assumptions(evidence, thresholds)


def _flawed_follow_up(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield the criteria for deaths, dates and patients that the data do not record well."""
    # The share of the deaths that came after the last date on which anyone is known alive.
    has_late_deaths = _exceeds(evidence["late_deaths"], thresholds.caution_late_deaths)
    yield has_late_deaths, reasons.LATE_DEATHS()

    # The share of the deaths that are lacking or in excess at some dates. Late deaths make the
    # death rate jump too, and are the more exact reason.
    is_uneven = _exceeds(evidence["uneven_deaths"], thresholds.caution_uneven_deaths)
    if thresholds.caution_bias:
        # Where it is known how far those deaths may move the estimate, that must matter too.
        bias = evidence["deaths_bias"]
        is_uneven &= np.isnan(bias) | is_notable_bias(bias, evidence["se"], thresholds)
    yield is_uneven & ~has_late_deaths, reasons.UNEVEN_DEATHS()

    # How far the estimate is off because follow-up is in completed months or years.
    error = evidence["rounding_error"]
    is_beyond_chance = _exceeds(error, thresholds.caution_rounding, evidence["se"])
    yield (error > SMALLEST_NOTABLE_ERROR) & is_beyond_chance, reasons.COARSE_FOLLOW_UP()

    # `left_out` is the share of the patients, or of the deaths, that lack a value not imputed.
    share = thresholds.caution_left_out
    yield _exceeds(evidence["left_out"], share), reasons.MANY_LEFT_OUT(share=100 * share)

    # The share of the calendar window that lies within the dates of the data.
    is_partly_covered = evidence["window_filled"] < thresholds.caution_window_filled
    yield is_partly_covered, reasons.PERIOD_PARTLY_COVERED()

    # `rise` is how far net survival has risen so far, and `rise_z` is that in standard errors.
    is_beyond_chance = _exceeds(evidence["rise_z"], thresholds.caution_rise)
    yield (evidence["rise"] > SMALLEST_NOTABLE_RISE) & is_beyond_chance, reasons.SURVIVAL_RISES()


def _flawed_registration(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield the criteria for flaws in some years or regions, by how far each may move a row."""
    for column, reason in (
        ("cases_bias", reasons.UNEVEN_CASES),
        ("certificate_bias", reasons.MANY_CERTIFICATE_ONLY),
        ("lost_bias", reasons.MANY_LOST),
        ("missing_region_bias", reasons.UNLIKE_PATIENTS_WITHOUT_REGION),
        ("life_table_bias", reasons.RATES_CARRIED_ON),
        ("stage_migration", reasons.STAGE_MIGRATION),
    ):
        yield is_notable_bias(evidence[column], evidence["se"], thresholds), reason()


def is_notable_bias(bias: Floats, se: Floats, thresholds: Thresholds) -> Mask:
    """Return where a possible bias is large enough to matter, and large beside chance."""
    size = np.abs(bias)
    return (size > SMALLEST_NOTABLE_ERROR) & _exceeds(size, thresholds.caution_bias, se)


def _mostly_imputed(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield the criteria for estimates that rest on few recorded values.

    `recorded_share` is the complete records' share of the patients or, if less, of the deaths.
    `recorded_at_risk` is their share of those who are at risk at the row's time.
    """
    share = thresholds.caution_recorded_share
    few_patients_recorded = evidence["recorded_share"] < share
    yield few_patients_recorded, reasons.MOSTLY_IMPUTED(share=100 * share)
    few_at_risk_recorded = evidence["recorded_at_risk"] < share
    yield (
        few_at_risk_recorded & ~few_patients_recorded,
        reasons.AT_RISK_MOSTLY_IMPUTED(share=100 * share),
    )


def _few_patients(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield the criteria for estimates, or their intervals, that rest on a few patients."""
    is_long_term = evidence["time"] > LONG_TERM_YEARS
    is_unstable = _is_unstable(evidence, thresholds, is_long_term)
    # Only Pohar Perme's weights grow with time, and there are ways to avoid that.
    has_growing_weights = is_long_term & evidence.where(
        "estimator", lambda estimator: estimator == "pohar_perme"
    )
    yield is_unstable & ~has_growing_weights, reasons.UNSTABLE()
    yield is_unstable & has_growing_weights, reasons.UNSTABLE_LATE()
    is_too_narrow = _has_too_narrow_interval(evidence, thresholds.caution_leverage)
    yield is_too_narrow & ~is_unstable, reasons.INTERVAL_TOO_NARROW()


def _is_unstable(evidence: Evidence, thresholds: Thresholds, is_long_term: Mask) -> Mask:
    """Return the rows in which one patient carries much, or few are effectively at risk.

    `heaviest_patient` is the most of the estimate that has rested on one patient so far.
    `effective_at_risk` is (sum w)^2 / sum w^2 over the weights w of those at risk.
    """
    heaviest_patient, limit = evidence["heaviest_patient"], thresholds.caution_heaviest_patient

    # In the short term a patient is heavy because a small age group has a fixed weight in the
    # standard. The variance allows for that, unless a tiny age group carries very much.
    smallest_age_group = evidence["smallest_age_group"]
    carried_by_tiny_group = np.where(
        smallest_age_group <= TINY_AGE_GROUP,
        heaviest_patient * np.maximum(smallest_age_group, 1),
        0.0,
    )
    is_standardised = evidence.where("standard", lambda standard: standard != UNSTANDARDISED)
    fits_in_interval = heaviest_patient <= STANDARD_ERRORS_ALLOWED_FOR * evidence["se"]
    carries_little = carried_by_tiny_group <= TINY_AGE_GROUP * limit
    is_allowed_for = is_standardised & ~is_long_term & (fits_in_interval | carries_little)

    few_at_risk = evidence["effective_at_risk"] < thresholds.caution_effective_at_risk
    return (_exceeds(heaviest_patient, limit) & ~is_allowed_for) | few_at_risk


def _has_too_narrow_interval(evidence: Evidence, leverage: float) -> Mask:
    """Return the rows whose confidence interval rests on too few deaths to be trusted.

    The main sign is that one more death would move the estimate by over `leverage` standard errors.
    `heaviest_patient` is the most of the estimate that has rested on one patient so far. A
    `leverage` of 0 switches the criterion off.
    """
    heaviest_patient = evidence["heaviest_patient"]
    se, estimate = evidence["se"], evidence["estimate"]
    if not leverage:
        return np.zeros(len(se), dtype=bool)
    # One death hardly moves a measure that is worked out from the life table's rates.
    from_life_table = evidence.where_measure(lambda measure: measure.from_life_table)
    one_death_moves_it = (heaviest_patient > leverage * se) & ~from_life_table

    # Imputed causes give a cumulative incidence a standard error even with under one death in it.
    is_incidence = evidence.where_measure(lambda measure: measure.is_cumulative_incidence)
    is_under_one_death = (
        is_incidence & (heaviest_patient > leverage * estimate) & (heaviest_patient > se)
    )

    # The second test only leaves out the rows in which `heaviest_patient` is NaN.
    has_no_deaths = (se == 0) & (heaviest_patient >= 0)

    # The standard error of the log of a ratio is about se / estimate.
    is_ratio = evidence.where_measure(lambda measure: measure.kind is Kind.RATIO)
    is_vague_ratio = is_ratio & (se > LARGEST_LOG_RATIO_ERROR * estimate)
    return one_death_moves_it | is_under_one_death | has_no_deaths | is_vague_ratio


def _unsuitable_standard(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield the criteria for an age standard that the patients' ages do not fit.

    `uninformed_weight` is the standard's weight in age groups with nobody at risk.
    `outside_standard` is its weight on patients of ages that it was not made for.
    """
    uninformed_weight, limit = evidence["uninformed_weight"], thresholds.caution_uninformed_weight
    if limit:
        # Deaths from other causes differ by age far more than survival does.
        is_of_other_causes = evidence.where_measure(lambda measure: measure.cause == "other")
        weighs_much = uninformed_weight > np.where(is_of_other_causes, limit / 2, limit)
        is_beyond_chance = uninformed_weight > UNINFORMED_STANDARD_ERRORS * evidence["se"]
        yield weighs_much | is_beyond_chance, reasons.OTHER_AGES_STAND_IN()

        has_merged_ages = evidence.where("note", lambda notes: notes.has(AGE_GROUPS_MERGED))
        yield is_of_other_causes & has_merged_ages, reasons.OTHER_DEATHS_WITH_MERGED_AGES()

    is_outside = _exceeds(evidence["outside_standard"], thresholds.caution_outside_standard)
    yield is_outside, reasons.AGES_OUTSIDE_STANDARD()


def _model_assumptions(evidence: Evidence, thresholds: Thresholds) -> Iterator[Breach]:
    """Yield the criteria for a model that does not fit, or that predicts far past the data.

    `model_gap` is a model's net survival minus Pohar Perme's, and `model_gap_se` is the latter's
    standard error. `extrapolated` is the share of a life expectancy that lies past the last
    follow-up.
    """
    gap = np.abs(evidence["model_gap"])
    is_beyond_chance = _exceeds(gap, thresholds.caution_model_gap, evidence["model_gap_se"])
    yield (gap > SMALLEST_NOTABLE_ERROR) & is_beyond_chance, reasons.MODEL_DIFFERS()

    share = thresholds.caution_extrapolated
    yield _exceeds(evidence["extrapolated"], share), reasons.MOSTLY_EXTRAPOLATED(share=100 * share)


def _exceeds(values: Floats, limit: float, unit: Floats | float = 1.0) -> Mask:
    """Return where values are above `limit` times the unit. A limit of 0 is switched off."""
    if not limit:
        return np.zeros(len(values), dtype=bool)
    return values > limit * unit
