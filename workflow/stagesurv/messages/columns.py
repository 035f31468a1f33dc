"""The warnings that `stagesurv check` gives about the choice of the case files' columns."""

from stagesurv.messages.message import N_, MessageType, Severity

UNUSED_COLUMN_FITS_BETTER = MessageType(
    "unused_column_fits_better",
    Severity.WARNING,
    N_("The values of {column}, which the config does not use, fit this role better."),
    N_("Name that column instead, unless you know that it holds something else."),
)
YEARS_WITHOUT_STAGE = MessageType(
    "years_without_stage",
    Severity.WARNING,
    N_("No patient diagnosed in {years} has a stage."),
    N_("Name a column that covers those years, or select only the other years."),
)
