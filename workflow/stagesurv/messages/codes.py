"""Messages about what the codes of stage, of places and of sites seem to mean."""

from stagesurv.messages.case_checks import MAKE_IT_NAN, VARIABLE_COLUMN
from stagesurv.messages.message import N_, MessageType, Severity

LEVEL_IS_NO_STAGE = MessageType(
    "level_is_no_stage",
    Severity.WARNING,
    N_("A value that is no stage counts as one, so its patients are not imputed."),
    N_(
        "If it means unknown, list it under registry.variables.{name}.missing and not as a level. "
        "If it is a stage, recode it."
    ),
    frame_hint=MAKE_IT_NAN,
    frame_place=VARIABLE_COLUMN,
)
STAGE_BESIDE_ITS_SUBGROUP = MessageType(
    "stage_beside_its_subgroup",
    Severity.WARNING,
    N_("One stage is split over several levels, as when II stands beside IIA."),
    N_("List the main stages under registry.variables.{name}.levels, which joins the subgroups."),
    frame_hint="Join the subgroups into their main stages.",
    frame_place=VARIABLE_COLUMN,
)
STAGE_IS_FREE_TEXT = MessageType(
    "stage_is_free_text",
    Severity.WARNING,
    N_("Has too many different values to be a stage."),
    N_("Check registry.variables.{name}.column, or recode the values into a few stages."),
    frame_hint="Recode the values into a few stages.",
    frame_place=VARIABLE_COLUMN,
)
JOINED_TO_MAIN_STAGE = MessageType(
    "joined_to_main_stage", Severity.PHRASE, "{name} joined to its main stage"
)
NA_AMONG_TWO_LETTER_CODES = MessageType(
    "na_among_two_letter_codes",
    Severity.WARNING,
    N_("NA is taken as missing, but other codes have two letters too."),
    N_(
        "If it is a code, give it a name under registry.variables.{name}.labels. If not, list it "
        "under registry.variables.{name}.missing."
    ),
)
SITES_SEEM_ICD9 = MessageType(
    "sites_seem_icd9",
    Severity.WARNING,
    N_("Some codes seem to be of ICD-9, so their tumours are not in the right site groups."),
    N_("Convert them to ICD-10, in the file or with registry.variables.{name}.recode."),
)
SITE_CODES_LACK_LETTER = MessageType(
    "site_codes_lack_letter",
    Severity.WARNING,
    N_("Some codes have no letter, so their tumours are in no site group."),
    N_(
        "Give the variable `icd_letter: C` if they are ICD-10 codes without their letter. If they "
        "are of ICD-9, convert them."
    ),
)
