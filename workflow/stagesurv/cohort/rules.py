"""Applies a registry's rules on who is analysed. Each row is excluded for one reason at most."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Mask
from stagesurv.cohort.exclusion_checks import FEW_ROWS, check_exclusions
from stagesurv.cohort.follow_up import codes_or_numbers
from stagesurv.cohort.invalid_records import set_aside_invalid
from stagesurv.cohort.selection import MAX_TUMOURS, completed_years, in_range
from stagesurv.cohort.window import rounded_for_ties
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError, suggest
from stagesurv.messages import Finding, Message
from stagesurv.messages.case_decoding import PATIENT_NUMBERS_SHARED
from stagesurv.messages.case_file import (
    ABOVE_AGE_RANGE,
    BELOW_AGE_RANGE,
    DIAGNOSED_AFTER_END,
    FOLLOW_UP_CUT,
    HALF_DAY_GIVEN,
    NO_FOLLOW_UP_TIME,
    NOT_FIRST_TUMOUR,
    OUTSIDE_AGE_RANGE,
    ROW_SET_ASIDE,
)
from stagesurv.reading.cases import Cases
from stagesurv.settings.base import Range

HALF_A_DAY = 0.5 / DAYS_PER_YEAR
# Rows whose years of birth differ by more than this are of different people.
MAX_BIRTH_YEARS_APART = 5
# Of the rows that share a patient number, a larger share of different people gets a warning.
SHARE_OF_STRANGERS = 0.2


@dataclass
class AppliedRules:
    """What the registry's rules did with the rows of the case files."""

    # The rows that no rule has excluded.
    kept: Mask
    # Rows by reason, in the order in which the rules apply.
    excluded: dict[Message, Mask]
    changed: dict[Message, Mask]
    # The file, row number and reason of each invalid row.
    set_aside: pd.DataFrame
    # By reason, all the rows that it concerns, also those that an earlier reason has excluded.
    concerned: dict[Message, Mask] = field(default_factory=dict)

    def exclude(self, reason: Message, rows: Mask) -> None:
        """Exclude these rows. Those that are excluded already keep their earlier reason."""
        self.concerned[reason] = rows
        self.excluded[reason] = rows & self.kept
        self.kept[rows] = False


def apply_rules(cases: Cases) -> AppliedRules:
    """Decide which rows are analysed. No row is dropped from `cases.frame`.

    Where a rule says so, follow-up is cut or lengthened in `cases.frame`. Warnings are added to
    `cases.warnings`.
    """
    frame = cases.frame
    rules = cases.settings.rules
    everyone = np.ones(len(frame), dtype=bool)
    applied = AppliedRules(everyone, {}, cases.changed_rows(), set_aside=pd.DataFrame())
    # The order of the rules matters, because a row is counted under the first that excludes it.
    # First come the codes and flags that the config excludes.
    for reason, rows in cases.excluded_rows().items():
        applied.exclude(reason, rows)

    set_aside = set_aside_invalid(cases, excluded=~applied.kept)
    applied.set_aside = set_aside.listing
    cases.warnings += set_aside.warnings
    for reason, rows in set_aside.rows_by_reason.items():
        applied.exclude(ROW_SET_ASIDE(reason=reason), rows)
    applied.concerned |= _all_invalid_rows(cases)

    if rules.first_tumour:
        is_later_tumour = _find_later_tumours(cases, rules.first_tumour.per, applied.kept)
        applied.exclude(NOT_FIRST_TUMOUR(), is_later_tumour)
    if rules.age:
        is_in_age_range = in_range(completed_years(frame["age"]), rules.age)
        applied.exclude(_reason_outside_ages(rules.age), ~is_in_age_range)
    if rules.end_of_follow_up:
        _end_follow_up(frame, str(rules.end_of_follow_up), applied)
    has_no_follow_up = rounded_for_ties(frame["follow_up"]) == 0
    if rules.no_follow_up == "half_day":
        applied.changed[HALF_DAY_GIVEN()] = has_no_follow_up
        frame["follow_up"] = np.where(has_no_follow_up, HALF_A_DAY, frame["follow_up"])
    else:
        applied.exclude(NO_FOLLOW_UP_TIME(), has_no_follow_up)

    cases.warnings += check_exclusions(frame, applied.excluded, applied.kept, cases.warnings)
    return applied


def _all_invalid_rows(cases: Cases) -> dict[Message, Mask]:
    """Return the invalid rows by reason, with each row under all its reasons."""
    rows_by_reason: dict[Message, Mask] = {}
    first_row = 0
    for file in cases.files:
        for invalid in file.log.invalid:
            reason = ROW_SET_ASIDE(reason=invalid.reason)
            rows = rows_by_reason.setdefault(reason, np.zeros(len(cases.frame), dtype=bool))
            rows[first_row : first_row + file.row_count] |= invalid.rows
        first_row += file.row_count
    return rows_by_reason


def tumour_order(cases: Cases) -> Integers | None:
    """Return each row's patient and order of diagnosis, packed into one number.

    The number is the patient's number times MAX_TUMOURS, plus the tumour's rank by date, from 0. A
    patient's only tumour has -1. Return None unless some patient is known to have several.
    """
    patient_ids = cases.identifiers("patient")
    if patient_ids is None and cases.settings.rules.first_tumour:
        # With that rule and no column for the patient, `id` identifies the patient.
        patient_ids = cases.identifiers("id")
    if patient_ids is None:
        return None
    # By row. It is -1 for a row without an identifier, which is why 1 is added below.
    patient_number = patient_ids.number.astype(np.int64)
    tumour_count = np.bincount(patient_number + 1)[patient_number + 1]
    rows: Integers = np.flatnonzero((tumour_count > 1) & (patient_number >= 0))
    if not len(rows):
        return None
    rows = _in_order_of_diagnosis(cases, rows)
    rank = pd.Series(rows).groupby(patient_number[rows]).cumcount().to_numpy()
    tumour_numbers = np.full(len(patient_number), -1, dtype=np.int64)
    tumour_numbers[rows] = patient_number[rows] * MAX_TUMOURS + rank
    return tumour_numbers


def _reason_outside_ages(limits: Range) -> Message:
    """Return the reason for excluding a patient by age. Either limit may be absent."""
    if limits.to is None:
        return BELOW_AGE_RANGE(youngest=float(limits.from_ or 0))
    if limits.from_ is None:
        return ABOVE_AGE_RANGE(oldest=float(limits.to))
    return OUTSIDE_AGE_RANGE(youngest=float(limits.from_), oldest=float(limits.to))


def _end_follow_up(frame: pd.DataFrame, end_date: str, applied: AppliedRules) -> None:
    """Censor everyone in the table at this date, and exclude those who are diagnosed after it.

    Both `frame` and `applied` are changed in place.
    """
    time_to_end = np.datetime64(end_date, "D") - frame["diagnosis_date"].to_numpy("M8[D]")
    years_to_end = time_to_end / np.timedelta64(1, "D") / DAYS_PER_YEAR
    applied.exclude(DIAGNOSED_AFTER_END(), years_to_end < 0)
    is_cut = rounded_for_ties(frame["follow_up"]) > rounded_for_ties(years_to_end)
    applied.changed[FOLLOW_UP_CUT(date=end_date)] = is_cut
    frame["follow_up"] = np.where(is_cut, years_to_end, frame["follow_up"])
    frame["dead"] &= ~is_cut
    if "cause" in frame:
        frame["cause"] = frame["cause"].mask(is_cut)


def _in_order_of_diagnosis(cases: Cases, rows: Integers) -> Integers:
    """Sort rows by date of diagnosis, then by sequence number, and then by their other values.

    The other values break ties, so that the order of the rows in the file never counts.
    """
    frame = cases.frame
    # np.lexsort sorts by its last key first.
    keys = [
        codes_or_numbers(frame[name])[rows] for name in sorted(frame) if name != "diagnosis_date"
    ]
    if sequence := cases.identifiers("sequence"):
        # Take the first number in each distinct text, as SEER*Stat writes "2nd of 2 or more
        # primaries". `sequence.number` is, by row, the position of the row's text among those.
        first_numbers = sequence.distinct.str.extract(r"(\d{1,9})")[0]
        keys.append(first_numbers.astype(float).fillna(0).to_numpy()[sequence.number[rows]])
    keys.append(frame["diagnosis_date"].to_numpy()[rows])
    return np.asarray(rows[np.lexsort(keys)])


def _find_later_tumours(cases: Cases, per: Sequence[str], kept: Mask) -> Mask:
    """Return the kept rows whose patient has an earlier tumour with the same values of `per`.

    `per` names variables, such as the site. If it is empty, every tumour after a patient's first is
    returned. A warning about the patient numbers may be added to `cases.warnings`.
    """
    frame = cases.frame
    patient_ids = cases.identifiers("patient") or cases.identifiers("id")
    if patient_ids is None:
        raise InputError("registry.rules.first_tumour: needs registry.columns.patient. Add it.")
    for name in per:
        if name not in frame:
            raise InputError(
                f"registry.rules.first_tumour.per: no variable {name!r}. {suggest(name, frame)}"
            )
    keys = pd.DataFrame(dict(enumerate(codes_or_numbers(frame[name]) for name in per)))
    # By row, a number that stands for the patient, or -1 if the row has no identifier.
    keys["patient"] = patient_ids.number
    keys = keys[kept & (patient_ids.number >= 0)]
    rows_sharing_key = keys.index[keys.duplicated(keep=False)].to_numpy()
    rows_by_date = _in_order_of_diagnosis(cases, rows_sharing_key)
    is_later = np.zeros(len(frame), dtype=bool)
    is_later[rows_by_date] = keys.loc[rows_by_date].duplicated().to_numpy()
    cases.warnings += _check_patient_numbers(
        frame.iloc[rows_sharing_key], patient_ids.number[rows_sharing_key]
    )
    return is_later


def _check_patient_numbers(tumours: pd.DataFrame, patient_number: Integers) -> Iterator[Finding]:
    """Warn if the tumours with one patient number are of people who were born years apart.

    Numbers that start again in each file, or that a spreadsheet has rounded, join strangers.
    """
    birth_year = (tumours["diagnosis_year"] - tumours["age"]).groupby(patient_number)
    years_apart = birth_year.transform("max") - birth_year.transform("min")
    are_strangers = years_apart > MAX_BIRTH_YEARS_APART
    if are_strangers.sum() >= FEW_ROWS and are_strangers.mean() > SHARE_OF_STRANGERS:
        detail = f"{are_strangers.sum():,} rows"
        yield Finding("registry.rules.first_tumour", PATIENT_NUMBERS_SHARED(), detail)
