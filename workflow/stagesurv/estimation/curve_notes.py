"""The notes on a non-parametric curve, which say how it was standardised or why it has gaps.

A block is one age group, or several neighbours that were merged. A segment is a run of times that
have the same blocks.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stagesurv.arrays import Floats, Mask
from stagesurv.cohort.standards import Standard
from stagesurv.estimation.age_standardising import (
    INDIVIDUAL_WEIGHTS,
    WEIGHTED_MEAN,
    AgeBlock,
    AgeGroups,
    BlockEstimates,
    CurveSegment,
    age_group_names,
    merged_age_groups_note,
)
from stagesurv.messages import NO_NOTES, Message, Notes
from stagesurv.messages.estimates import (
    AGE_GROUP_EMPTY,
    AGE_GROUP_ONLY_LATE_ENTRANTS,
    EXHAUSTED_AGE_GROUPS_MERGED,
    FELL_BACK_TO_INDIVIDUAL_WEIGHTS,
    GAP_IN_RISK_SET,
    GROUP_IS_EMPTY,
    IN_AGE_GROUP,
    NOBODY_LEFT_AT_RISK,
    TRY_AUTO_STANDARDISATION,
)


def standard_notes(age_groups: AgeGroups, data_set: int, is_merged: bool) -> Iterator[Message]:
    """Yield the notes on age groups that were merged for being sparse, or that are empty."""
    if is_merged:
        yield merged_age_groups_note(age_groups.standard)
    if not age_groups.group_sums.analysis.uses_individual_weights:
        return
    empty_age_groups = [
        age_group
        for age_group in age_groups.weighted_groups
        if not age_groups.new_patient_counts[data_set, age_group]
    ]
    if empty_age_groups:
        has_late_entrants = age_groups.patient_counts[data_set, empty_age_groups].any()
        message_type = AGE_GROUP_ONLY_LATE_ENTRANTS if has_late_entrants else AGE_GROUP_EMPTY
        yield message_type(ages=age_group_names(age_groups.standard, empty_age_groups))


def merging_notes(segment: CurveSegment, standard: Standard) -> Notes:
    """Return the note that a segment is not the plain weighted mean, as age groups ran out."""
    if segment.standardised_by == WEIGHTED_MEAN:
        return NO_NOTES
    if segment.standardised_by == INDIVIDUAL_WEIGHTS:
        return Notes.of(FELL_BACK_TO_INDIVIDUAL_WEIGHTS())
    merged_blocks = [block for block in segment.blocks if len(block) > 1]
    names = [standard.group_name(block[0], block[-1]) for block in merged_blocks]
    return Notes.of(EXHAUSTED_AGE_GROUPS_MERGED(groups=" and ".join(names)))


def reasons_for_gaps(
    estimates: BlockEstimates, age_groups: AgeGroups, block: AgeBlock, segment: CurveSegment
) -> Iterator[tuple[Mask, Message]]:
    """Yield each reason why a block lacks estimates in a segment, after where it holds.

    That place is a mask of [data set, requested time]. If the segment has several blocks, the
    reason names this one's ages. It then also advises `standardisation: auto`, unless that is set.
    """
    time_count = estimates.survival.shape[1]
    start, stop, _step = segment.times.indices(time_count)
    if estimates.estimated_time_count.min() >= stop:
        return
    is_missing = np.zeros(estimates.survival.shape, dtype=bool)
    is_missing[:, start:stop] = np.arange(start, stop) >= estimates.estimated_time_count[:, None]
    names_ages = len(segment.blocks) > 1
    is_empty = ~age_groups.patient_counts[:, block].any(axis=1) & names_ages
    for has_reason, reason in (
        (is_empty, GROUP_IS_EMPTY),
        (~is_empty & estimates.has_later_entrants, GAP_IN_RISK_SET),
        (~is_empty & ~estimates.has_later_entrants, NOBODY_LEFT_AT_RISK),
    ):
        if not has_reason.any():
            continue
        why = reason()
        if names_ages:
            why = IN_AGE_GROUP(ages=age_groups.standard.group_name(block[0], block[-1]), remark=why)
            if not age_groups.group_sums.analysis.has_auto_standardisation:
                why = TRY_AUTO_STANDARDISATION(remark=why)
        yield is_missing & has_reason[:, None], why


def with_no_deaths_noted(
    notes: NDArray[np.object_], survival: Floats, variance: Floats, note: Message
) -> NDArray[np.object_]:
    """Return the notes with one more wherever survival has no variance, as nobody died."""
    has_no_deaths = (variance == 0) & (survival > 0)
    old_notes = notes[has_no_deaths].tolist()
    # Most times have the same notes, so each distinct one is extended only once.
    new_notes_by_old = {old: Notes.of(note, old) for old in set(old_notes)}
    notes = notes.copy()
    notes[has_no_deaths] = np.fromiter(map(new_notes_by_old.get, old_notes), dtype=object)
    return notes


def followed_by(notes: list[Notes], curve_notes: Notes) -> list[Notes]:
    """Return the notes of each time, followed by the notes that hold for the whole curve."""
    if not curve_notes:
        return notes
    new_notes_by_old = {old_notes: Notes.of(old_notes, curve_notes) for old_notes in set(notes)}
    return [new_notes_by_old[old_notes] for old_notes in notes]
