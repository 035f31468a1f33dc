"""Reads the vital status and the cause of death.

A `CodedColumn` matches the config's codes to the distinct values of a column. The arrays `status`
and `cause` have, for each distinct value, the number of the key that lists it, or else MISSING or
UNLISTED. `by_row` turns such an array into one by row. The `audit` records which codes occur, and
which values the config does not list.
"""

import re

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers, Mask
from stagesurv.columns import CAUSES
from stagesurv.errors import InputError, listed
from stagesurv.messages.case_decoding import (
    DEAD_LISTED_AS_ALIVE,
    LIVING_HAVE_CAUSE_OF_DEATH,
    LOST_LISTED_AS_DEAD,
)
from stagesurv.messages.case_file import (
    CAUSE_OF_DEATH_COLUMN,
    UNKNOWN_STATUS_CENSORED,
    UNKNOWN_VITAL_STATUS,
    VITAL_STATUS_MISSING,
)
from stagesurv.messages.layouts import STATUS_FROM_DEATH_DATE
from stagesurv.reading.checks.log import SourceLog
from stagesurv.reading.code_audit import CodeAudit, notes_on_missing_values
from stagesurv.reading.coded_column import (
    IN_ICD_RANGE,
    MISSING,
    OTHER_SPELLING,
    UNLISTED,
    CodedColumn,
)
from stagesurv.reading.codes import normalised
from stagesurv.reading.table import Column, Table
from stagesurv.settings.registry import Cause, Registry

# The keys under registry.status and registry.cause that list codes, and their numbers as groups.
STATUS_KEYS = ("alive", "dead", "unknown")
ALIVE = STATUS_KEYS.index("alive")
DEAD = STATUS_KEYS.index("dead")
CAUSE_KEYS = (*CAUSES, "missing")
CANCER = CAUSE_KEYS.index("cancer")
OTHER_CAUSE = CAUSE_KEYS.index("other")
LISTED_AS_MISSING = CAUSE_KEYS.index("missing")

SWAP_STATUS = "Swap dead and alive in registry.status."
SAYS_ALIVE = re.compile(r"(alive|living|not (dead|deceased))\b(?!.*\b(dead|died))")
SAYS_LOST = re.compile(r"(censored|emigrated|lost)\b(?!.*\b(dead|died))")
SAYS_DEAD = re.compile(r"((alive|living|censored),? or )?(dead|died|deceased)\b")
# Words for no cause, and the ICD codes of unknown and ill-defined causes.
NO_CAUSE = re.compile(r"none|nil|not applicable|r ?9[689]([., ]?\d)?|799[.,]?9?")
# The status is swapped if this many of the living, and none of the dead, died of the cancer.
ENOUGH_LIVING_WITH_CAUSE = 10
# Up to this share of the rows may be alive and have a cause of death, without a warning.
USUAL_SHARE_LIVING_WITH_CAUSE = 0.01
# If every row has a date of death, a date seems to mark the living if it is in this many rows, and
# in so many times as many as any other date.
MIN_ROWS_WITH_MARK = 10
MIN_TIMES_COMMONER = 3


def read_status(
    coded: CodedColumn, settings: Registry, log: SourceLog, audit: CodeAudit
) -> tuple[Mask, Mask]:
    """Return the rows that are known to be alive, and those known to be dead.

    The other rows are logged as excluded, changed or invalid, as the config's rule says.
    """
    key = "registry.status"
    codes_by_key = {name: getattr(settings.status, name) for name in STATUS_KEYS}
    status = coded.assign_groups(codes_by_key, key)
    all_codes = [code for codes in codes_by_key.values() for code in codes]
    coded.refuse_unlisted(status, all_codes, f"Add to {key}: dead, alive or unknown.")
    for name, codes in codes_by_key.items():
        audit.record_codes(f"{key}.{name}", codes, coded)
    _check_status_words(coded, status, log)
    coded.mark_spreadsheet_errors(status == MISSING, f"{key}.unknown", log)

    alive = coded.column.by_row(status == ALIVE)
    dead = coded.column.by_row(status == DEAD)
    unknown = ~alive & ~dead
    # Without a rule, a row of unknown status is excluded if the config lists codes for unknown.
    rule = settings.rules.unknown_status or ("exclude" if settings.status.unknown else "invalid")
    if rule == "exclude":
        log.mark_excluded(UNKNOWN_VITAL_STATUS(), unknown)
    elif rule == "censor":
        log.mark_changed(UNKNOWN_STATUS_CENSORED(), unknown)
    else:
        remedy = "set registry.rules.unknown_status"
        if not alive.any():
            remedy += " to censor, if no value means alive"
        log.mark_invalid(VITAL_STATUS_MISSING(), coded.source_column, unknown, remedy)
    return alive, dead


def status_from_death_dates(
    table: Table, column: Column, settings: Registry, log: SourceLog, audit: CodeAudit
) -> Mask:
    """Return the rows of the dead, in a file that has a `column` of death dates and no status.

    The living have no value there, or one that registry.status.alive lists, such as 9999-12-31.
    """
    key = "registry.status.alive"
    is_listed = audit.find_listed_values(key, settings.status.alive or (), column)
    dead = column.by_row(~column.no_value & ~is_listed)
    # The zero stands in if there is only one value.
    second_highest_count, highest_count = np.sort([0, *column.counts])[-2:]
    stands_out = highest_count >= max(MIN_ROWS_WITH_MARK, MIN_TIMES_COMMONER * second_highest_count)
    if dead.all() and stands_out:
        commonest_value = column.text.iloc[int(np.argmax(column.counts))]
        raise InputError(
            f"{table.place(column)}: every row has a date of death, and many have "
            f"{commonest_value!r}. If that marks the living, list it under {key}. Otherwise name a "
            "column as registry.columns.status."
        )
    log.notes.append(STATUS_FROM_DEATH_DATE())
    return dead


def read_cause(
    coded: CodedColumn, settings: Cause, alive: Mask, dead: Mask, log: SourceLog, audit: CodeAudit
) -> pd.Categorical:
    """Return each row's cause of death: cancer or other, and missing for all but the dead."""
    key = "registry.cause"
    column = coded.column
    codes_by_key = {name: getattr(settings, name) or () for name in CAUSE_KEYS}
    # At first, every real value is UNLISTED.
    cause = coded.ungrouped()
    # Ranges may nest: the cancer's codes within "other", and ill-defined codes within either. So a
    # later key overwrites an earlier one. The first pass takes every match, even one that is only
    # another spelling. The second takes the closer matches again, so that they win over those.
    for least_closeness in (OTHER_SPELLING, IN_ICD_RANGE):
        for name in ("other", "cancer", "missing"):
            cause[coded.closeness(codes_by_key[name]) >= least_closeness] = CAUSE_KEYS.index(name)

    deaths_by_value = np.bincount(column.codes[dead], minlength=len(cause))
    is_cancer = cause == CANCER
    cancer_deaths = deaths_by_value[is_cancer].sum()
    # Some rows have the cancer's code and are not dead.
    if column.counts[is_cancer].sum() > cancer_deaths:
        _check_living_with_cause(coded, alive & column.by_row(is_cancer), cancer_deaths, log)
    coded.mark_spreadsheet_errors(cause == MISSING, f"{key}.missing", log, among_rows=dead)
    is_missing_for_dead = (cause == MISSING) & (deaths_by_value > 0)
    log.notes += notes_on_missing_values(CAUSE_OF_DEATH_COLUMN(), coded, is_missing_for_dead)

    # A value that only the living have need not be listed.
    cause[deaths_by_value == 0] = MISSING
    for name, codes in codes_by_key.items():
        audit.record_codes(f"{key}.{name}", codes, coded, deaths_by_value)
    if settings.other is None:
        # The config lists no other causes, so every remaining code is one.
        audit.record_unlisted(key, coded, cause == UNLISTED, deaths_by_value)
        cause[cause == UNLISTED] = OTHER_CAUSE
    all_codes = [code for codes in codes_by_key.values() for code in codes]
    coded.refuse_unlisted(cause, all_codes, f"Add to {key}: cancer, other or missing.")
    cause[cause == LISTED_AS_MISSING] = MISSING
    # MISSING is -1, which is the code of a missing value in pandas too.
    return pd.Categorical.from_codes(np.where(dead, column.by_row(cause), MISSING), CAUSES)


def _check_status_words(coded: CodedColumn, status: Integers, log: SourceLog) -> None:
    """Stop or warn if a value's own words contradict the status that the config gives it."""

    def values_saying(words: re.Pattern[str], listed_as: int) -> list[str]:
        """Return the names of the values that begin with these words, and have this status."""
        positions = np.flatnonzero((status == listed_as) & (coded.column.counts > 0))
        names = [coded.names[position] for position in positions]
        return [name for name in names if words.match(normalised(name))]

    dead_listed_as_alive = values_saying(SAYS_DEAD, listed_as=ALIVE)
    if alive_listed_as_dead := values_saying(SAYS_ALIVE, listed_as=DEAD):
        hint = SWAP_STATUS if dead_listed_as_alive else "List it under registry.status.alive."
        raise InputError(f"{coded.place}: {listed(alive_listed_as_dead)} is listed as dead. {hint}")
    if lost_listed_as_dead := values_saying(SAYS_LOST, listed_as=DEAD):
        log.warn(coded.source_column, LOST_LISTED_AS_DEAD(), listed(lost_listed_as_dead))
    if dead_listed_as_alive:
        log.warn(coded.source_column, DEAD_LISTED_AS_ALIVE(), listed(dead_listed_as_alive))


def _check_living_with_cause(
    coded: CodedColumn, living_with_cause: Mask, cancer_deaths: int, log: SourceLog
) -> None:
    """Stop or warn if many rows are alive, and yet have the cancer as their cause of death."""
    if not cancer_deaths and living_with_cause.sum() >= ENOUGH_LIVING_WITH_CAUSE:
        raise InputError(
            f"{coded.source_column.place(living_with_cause)}: only the living have the cancer as "
            f"their cause of death. {SWAP_STATUS}"
        )
    if living_with_cause.mean() > USUAL_SHARE_LIVING_WITH_CAUSE:
        log.warn_of_rows(coded.source_column, LIVING_HAVE_CAUSE_OF_DEATH(), living_with_cause)
