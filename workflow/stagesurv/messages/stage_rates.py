"""The notes beside incidence by stage, the share diagnosed early, and prevalence."""

from stagesurv.messages.message import N_, MessageType, Severity

STAGE_NOT_RECORDED = MessageType(
    "stage_not_recorded", Severity.NOTE, N_("stage was not recorded in all of these years")
)
STAGE_TOO_RARE_FOR_TREND = MessageType(
    "stage_too_rare_for_trend",
    Severity.NOTE,
    N_("the stage has too few cases in some year for an annual change"),
)
EARLY_STAGES = MessageType("early_stages", Severity.NOTE, N_("an early stage means {stages}"))
MANY_STAGES_DRAWN = MessageType(
    "many_stages_drawn",
    Severity.CAUTION,
    N_(
        "over {share}% of the cases lack a stage and are outside the survival analysis, so their "
        "stage is taken from similar cases"
    ),
)
IN_SITU_COUNTED = MessageType(
    "in_situ_counted",
    Severity.WARNING,
    N_(
        "The stage {stages} usually means in situ. Its tumours count as cancers in incidence and "
        "prevalence, and do not count as diagnosed early."
    ),
    N_(
        "Leave them out with the variable's `exclude`. If the code means unknown, list it under "
        "`missing`. To count them as early, list it under annual_report.early_stages."
    ),
)

FOLLOW_UP_CLOSES_EARLY = MessageType(
    "follow_up_closes_early",
    Severity.RESTRICTION,
    N_("follow-up closes before the end of the year, so survival until then is estimated"),
)
MANY_LOST_FOR_PREVALENCE = MessageType(
    "many_lost_for_prevalence",
    Severity.CAUTION,
    N_("many patients were not followed to the end of the year, so the count is uncertain"),
)
NO_FOLLOW_UP_IN_LAST_YEAR = MessageType(
    "no_follow_up_in_last_year",
    Severity.NOTE,
    N_("follow-up closes before the last year, so it is not known who is alive at its end"),
)
LAST_YEARS_NOT_REGISTERED = MessageType(
    "last_years_not_registered",
    Severity.NOTE,
    N_("the diagnoses of the last years are not all registered"),
)

ROWS_LEFT_OUT_BY_READ = MessageType(
    "rows_left_out_by_read",
    Severity.WARNING,
    N_(
        "These are the patients of the survival analysis. Some tumours were left out of them, so "
        "incidence and prevalence may be too low."
    ),
    N_("Give all the tumours, or take the annual report's tables from `analyse`."),
)
