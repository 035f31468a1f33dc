"""Warnings about the registry's text and its map. They are shown on the terminal."""

from stagesurv.messages.message import N_, MessageType, Severity

TEXT_NOT_UTF8 = MessageType(
    "text_not_utf8",
    Severity.WARNING,
    N_("Is not UTF-8, so it was read as Western European text."),
    hint=N_("Save it as UTF-8, so that its accents are sure to be right."),
)
REGIONS_NOT_ON_MAP = MessageType(
    "regions_not_on_map",
    Severity.WARNING,
    N_("Has no outline for some of the registry's regions, so the maps leave them out."),
    hint=N_("Add the outlines, or give the map's names to the regions in report.labels."),
)
OUTLINES_OF_NO_REGION = MessageType(
    "outlines_of_no_region",
    Severity.WARNING,
    N_("Has outlines that match none of the registry's regions, so the maps show them hatched."),
    hint=N_("Correct their names, or remove them from the file."),
)
