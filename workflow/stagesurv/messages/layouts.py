"""Warnings, notes and reasons about how a registry has laid out its files."""

from stagesurv.messages.message import N_, MessageType, Severity

# A table of patients that is joined to one of tumours.
NO_ROW_OF_PATIENT = MessageType(
    "no_row_of_patient", Severity.PHRASE, "not in the table of patients"
)
TUMOURS_WITHOUT_PATIENT = MessageType(
    "tumours_without_patient",
    Severity.WARNING,
    N_("Many tumours have no row in the table of patients, and are left out."),
    N_("Check registry.join.key, and that both tables are from the same export."),
)
# These people have no tumour in the data, so their number is no count of cases.
PATIENTS_WITHOUT_TUMOUR = MessageType(
    "patients_without_tumour",
    Severity.NOTE,
    "{file}: {count} rows of patients have no tumour, and were not used.",
    formats={"count": ","},
)

# Several files or sheets.
COLUMN_IN_SOME_FILES_ONLY = MessageType(
    "column_in_some_files_only",
    Severity.WARNING,
    N_("It has no column {column}, which other files have. Its rows have no value there."),
    N_("If the column has another name here, list both names under {key}."),
)
FILE_FOLLOWED_TO_EARLIER_DATE = MessageType(
    "file_followed_to_earlier_date",
    Severity.WARNING,
    N_(
        "Follow-up ends earlier here than in other files. Later years of follow-up are lost, and "
        "survival is too low if only the deaths were brought up to date."
    ),
    N_("Export all the files again, with follow-up to the same date."),
)
COLUMN_IS_NO_IDENTIFIER = MessageType(
    "column_is_no_identifier",
    Severity.WARNING,
    N_("Most rows share their identifier with a different row, and were set aside."),
    N_("Correct or remove {key}, or set registry.ids_restart if each file numbers them afresh."),
)
SHEETS_READ = MessageType("sheets_read", Severity.NOTE, "{file}: the sheets {sheets} were read.")
SHEET_WITH_OTHER_HEADER = MessageType(
    "sheet_with_other_header",
    Severity.WARNING,
    N_("Sheet {sheet} was not read, because its header differs from that of the others."),
    N_("List the sheets to read under {key}.sheet."),
)

# Single files.
DICTIONARY_NAMES_DIFFER = MessageType(
    "dictionary_names_differ",
    Severity.WARNING,
    N_("The names of the columns were taken from {file}, but the header row has others."),
    N_("Check that both files are from the same export."),
)
ROW_NAMES_SKIPPED = MessageType(
    "row_names_skipped",
    Severity.NOTE,
    "{file}: the header is one name short, so the first column was taken as R's row names.",
)
STATUS_FROM_DEATH_DATE = MessageType(
    "status_from_death_date",
    Severity.NOTE,
    "Patients with a date of death were taken as dead, and all others as alive.",
)
AGES_IN_GROUPS = MessageType(
    "ages_in_groups",
    Severity.WARNING,
    N_(
        "The ages are in groups, and each patient was given the middle of the group. This makes "
        "net survival less exact, most of all for the oldest patients."
    ),
    N_("Name a column of exact ages or of birth dates, if there is one."),
)
AGE_GROUP_AT_MIDDLE = MessageType(
    "age_group_at_middle", Severity.PHRASE, "age taken as the middle of its group"
)
