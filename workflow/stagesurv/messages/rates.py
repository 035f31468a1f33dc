"""The warning, the notes and the verdicts' reasons of incidence and mortality."""

from stagesurv.messages.message import N_, MessageType, Severity

RULES_UNDECLARED = MessageType(
    "rules_undeclared",
    Severity.WARNING,
    N_(
        "It is not said whether these rules are meant for survival only: {rules}. Their tumours "
        "are left out of incidence too, which may make it too low."
    ),
    N_("List each under annual_report.applies_to, with survival or both."),
)
LATER_YEARS_LEFT_OUT = MessageType(
    "later_years_left_out",
    Severity.WARNING,
    N_(
        "The report ends with {year}, the last year that has patients for survival. The tumours "
        "of later years are in no rate."
    ),
    N_("Extend the follow-up, or confirm that year with annual_report.last_year."),
)

YEARS_NOT_COVERED = MessageType(
    "years_not_covered", Severity.NOTE, N_("the files do not cover all of these years")
)
TOO_FEW_YEARS = MessageType(
    "too_few_years", Severity.NOTE, N_("fewer than {count} consecutive years have a rate")
)
CAUSES_NOT_COVERED = MessageType(
    "causes_not_covered",
    Severity.NOTE,
    N_("the file of deaths lacks this site, or does not tell it from other sites"),
)
DEATHS_OF_OTHER_PEOPLE = MessageType(
    "deaths_of_other_people",
    Severity.NOTE,
    N_("the file of deaths does not tell the report's regions from the others"),
)
DEATHS_OF_UNREGISTERED_SITES = MessageType(
    "deaths_of_unregistered_sites",
    Severity.NOTE,
    N_("many of the deaths are from cancers that the case file lacks"),
)
SOME_DEATHS_OF_UNREGISTERED_SITES = MessageType(
    "some_deaths_of_unregistered_sites",
    Severity.NOTE,
    N_("the deaths include some cancers that the case file lacks"),
)
DEATHS_NOT_SELECTED = MessageType(
    "deaths_not_selected",
    Severity.NOTE,
    N_("the cases are selected by {variable}, and the deaths are not"),
)
OTHER_AGE_GROUPS = MessageType(
    "other_age_groups",
    Severity.NOTE,
    N_("standardised in the age groups of the data, which are not those of the standard"),
)

FEW_CASES = MessageType("few_cases", Severity.WITHHELD, N_("fewer than {count} cases"))
FEW_IN_A_YEAR = MessageType(
    "few_in_a_year", Severity.WITHHELD, N_("fewer than {count} cases or deaths in some year")
)
REGISTRATION_UNEVEN = MessageType(
    "registration_uneven",
    Severity.CAUTION,
    N_("the number of cases jumps in some years, so registration may be incomplete or changed"),
)
MANY_UNPLACED = MessageType(
    "many_unplaced",
    Severity.CAUTION,
    N_("over {share}% of the cases or deaths lack the sex, age, region or exact cause for it"),
)
LINE_DOES_NOT_FIT = MessageType(
    "line_does_not_fit",
    Severity.CAUTION,
    N_("the rates do not follow a straight line, so one annual change describes them poorly"),
)
