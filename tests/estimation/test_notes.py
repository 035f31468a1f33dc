"""The notes of estimators as data: their English text, and their way through the working files."""

from dataclasses import fields

import numpy as np
import pytest

from stagesurv.estimation.estimator import Curve
from stagesurv.estimation.versions import stack_versions
from stagesurv.messages import NO_NOTES, MessageType, Notes, Severity, estimates, regression_models
from stagesurv.messages.estimates import (
    AGE_GROUPS_MERGED,
    GROUP_IS_EMPTY,
    IMPUTATIONS_WITHOUT_ESTIMATE,
    IN_AGE_GROUP,
    IN_REFERENCE_GROUP,
    IN_SOME_IMPUTATIONS,
    LEVEL_CONTRAST,
    NOBODY_LEFT_AT_RISK,
    TRY_AUTO_STANDARDISATION,
)
from stagesurv.messages.regression_models import (
    BASELINE_DF_REDUCED,
    COVARIATE_DROPPED,
    IN_COMPLETE_RECORDS,
    MADE_PROPORTIONAL,
    NO_MODEL_FITTED,
    SIMPLER_MODEL_USED,
    TOO_FEW_DEATHS_TO_FIT,
)
from stagesurv.messages.saved_text import read_notes
from stagesurv.pipeline.parquet import (
    JSON_FIELDS,
    NUMBER_FIELDS,
    Batches,
    curves_part,
    parquet_bytes,
)
from stagesurv.subgroups import Subgroup

EXAMPLE_PARAMETERS = {
    "ages": "under 45, 75 and over",
    "groups": "under 55, 55 and over",
    "count": 2,
    "total": 5,
    "scale": "log",
    "level": "sex = Male",
    "variable": "stage",
    "remark": NOBODY_LEFT_AT_RISK(),
    "changes": COVARIATE_DROPPED(variable="sex"),
}
NOTE_TYPES = [
    message_type
    for module in (estimates, regression_models)
    for message_type in vars(module).values()
    if isinstance(message_type, MessageType) and message_type.severity is Severity.NOTE
]
IN_OLDEST_GROUP = IN_AGE_GROUP(ages="75 and over", remark=NOBODY_LEFT_AT_RISK())
SIMPLER_MODEL = SIMPLER_MODEL_USED(
    changes=(BASELINE_DF_REDUCED(count=3), MADE_PROPORTIONAL(), COVARIATE_DROPPED(variable="sex")),
    remark=TOO_FEW_DEATHS_TO_FIT(),
)


@pytest.mark.parametrize("message_type", NOTE_TYPES, ids=lambda message_type: message_type.code)
def test_each_note_is_read_back_from_its_text(message_type):
    message = message_type(**{name: EXAMPLE_PARAMETERS[name] for name in message_type.placeholders})
    notes = Notes.of(message, AGE_GROUPS_MERGED(groups="any age"))
    assert read_notes(str(notes)) == notes


@pytest.mark.parametrize(
    ("message", "text"),
    [
        (
            TRY_AUTO_STANDARDISATION(remark=IN_REFERENCE_GROUP(remark=IN_OLDEST_GROUP)),
            "in the reference group, aged 75 and over: no one is left at risk "
            "(standardisation: auto may give an estimate)",
        ),
        (
            IN_SOME_IMPUTATIONS(remark=IN_OLDEST_GROUP, count=2, total=5),
            "aged 75 and over: no one is left at risk (in 2 of 5 imputations)",
        ),
        (
            IN_COMPLETE_RECORDS(remark=NO_MODEL_FITTED(remark=TOO_FEW_DEATHS_TO_FIT())),
            "in the complete records, no model could be fitted: too few deaths",
        ),
    ],
)
def test_notes_within_notes_are_read_back_from_their_text(message, text):
    assert str(message) == text
    assert read_notes(text) == Notes.of(message)


@pytest.mark.parametrize(
    "message",
    [
        SIMPLER_MODEL,
        IN_SOME_IMPUTATIONS(remark=IN_REFERENCE_GROUP(remark=GROUP_IS_EMPTY()), count=2, total=5),
    ],
)
def test_text_that_can_be_read_in_two_ways_keeps_its_text_and_footnote(message):
    (read_back,) = read_notes(str(message)).messages
    assert (read_back.text(), read_back.footnote()) == (message.text(), message.footnote())


def test_every_field_of_a_curve_is_stored():
    assert {*NUMBER_FIELDS, *JSON_FIELDS} == {field.name for field in fields(Curve)}


def test_notes_reference_group_and_term_survive_a_working_file(tmp_path):
    late = Notes.of(IMPUTATIONS_WITHOUT_ESTIMATE(count=1, total=3), IN_OLDEST_GROUP, SIMPLER_MODEL)
    values = np.array([1.0, 2.0, 3.0, 4.0])
    common = {"standard": "none", "times": values, "estimate": values, "variance": values}
    common |= {"notes": [NO_NOTES, late, late, NO_NOTES], "n": 9, "deaths": 4}
    curves = [
        Curve("survival_difference", ("II",), versus=Subgroup.of({"stage": "I"}), **common),
        Curve("coefficient", (), term="age spline 1", **common),
        Curve(
            "hazard_ratio",
            ("all",),
            term=LEVEL_CONTRAST(variable="age", level=50.0, reference=70.0),
            **common,
        ),
    ]
    first, last = stack_versions([curves, curves]), stack_versions([curves])
    batches = [curves_part("a", 1, first), curves_part("a", 3, last)]
    (tmp_path / "file").write_bytes(parquet_bytes(batches))
    stored_curves = Batches([tmp_path / "file"]).curves("a", range(1, 4))
    for stored, curve in zip(stored_curves, stack_versions([curves] * 3), strict=True):
        for field in ("measure", *JSON_FIELDS):
            assert getattr(stored, field) == getattr(curve, field)
        assert stored.estimate.tolist() == [values.tolist()] * 3
        assert stored.at_risk is None
