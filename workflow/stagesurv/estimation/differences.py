"""Differences in survival between each group and its reference group."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stagesurv.estimation.analysis import AnalysisSetup
from stagesurv.estimation.estimator import Curve
from stagesurv.measures import difference_name
from stagesurv.messages import Message, Notes
from stagesurv.messages.estimates import IN_REFERENCE_GROUP, TRY_AUTO_STANDARDISATION
from stagesurv.subgroups import Subgroup


def differences(curves: Sequence[Curve], measure: str, analysis: AnalysisSetup) -> Iterator[Curve]:
    """Yield each difference in a measure from a reference group, under every age standard."""
    by_group = {
        (curve.labels, curve.standard): curve for curve in curves if curve.measure == measure
    }
    if not by_group:
        return
    for labels, reference_labels, versus in analysis.comparisons():
        for standard in analysis.standards:
            reference = by_group[reference_labels, standard.name]
            yield _difference(by_group[labels, standard.name], reference, versus)


def _difference(curve: Curve, reference: Curve, versus: Subgroup) -> Curve:
    """Return one curve minus another. The groups share no patient, so their variances add.

    `versus` is the level by which the reference group differs, such as stage = Localised. At each
    time the group's notes are kept. The reference group's notes are used instead if the group has
    none, or if only the reference group lacks an estimate.
    """
    only_reference_is_missing = np.isnan(reference.estimate) & ~np.isnan(curve.estimate)
    notes = list(curve.notes)
    for index, reference_notes in enumerate(reference.notes):
        if reference_notes and (only_reference_is_missing[index] or not notes[index]):
            first, *others = reference_notes.messages
            notes[index] = Notes.of(_about_reference_group(first), *others)
    return replace(
        curve,
        measure=difference_name(curve.measure),
        estimate=curve.estimate - reference.estimate,
        variance=curve.variance + reference.variance,
        notes=notes,
        versus=versus,
        # A difference is judged by the two estimates that it compares.
        effective_at_risk=None,
        heaviest_patient=None,
        uninformed_weight=None,
        one_event=None,
    )


def _about_reference_group(note: Message) -> Message:
    """Return the note reworded to say that it is about the reference group.

    A note that advises `standardisation: auto` holds its reason as `remark`. Only that reason is
    reworded.
    """
    if note.is_a(TRY_AUTO_STANDARDISATION):
        return TRY_AUTO_STANDARDISATION(remark=IN_REFERENCE_GROUP(remark=note.parameter("remark")))
    return IN_REFERENCE_GROUP(remark=note)
