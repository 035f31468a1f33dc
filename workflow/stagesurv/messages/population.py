"""Messages about the files of `population` and `mortality`.

The warnings reach the report's main pages, and are translated. The notes appear only in its
appendix, so they stay in English. `{table}` is "population file" or "mortality file", and `{key}`
is the config's key for it.
"""

from stagesurv.messages.message import N_, MessageType, Severity

PHRASE, NOTE, WARNING = Severity.PHRASE, Severity.NOTE, Severity.WARNING

_COMPARE_WITH_SOURCE = N_("Compare these rows with their source.")

# How a file was read.
COUNT_TOTALS_SKIPPED = MessageType(
    "count_totals_skipped",
    NOTE,
    "In the {table}, the rows whose {name} is {levels} are totals of other rows, and were skipped.",
)
COUNTS_ADDED_UP = MessageType(
    "counts_added_up", NOTE, "The {table} was added up over its {name}: {levels}."
)
COUNTS_TAKEN_FROM_TOTAL = MessageType(
    "counts_taken_from_total",
    NOTE,
    "In the {table}, the rows whose {name} is {level} are the total of the others, and were used.",
)
COUNTS_MATCHED_BY_CODE = MessageType(
    "counts_matched_by_code", NOTE, "The {table}'s {name} was matched by its codes: {pairs}."
)
LAST_AGE_OF_COUNTS_OPEN = MessageType(
    "last_age_of_counts_open", NOTE, "The last age of the {table} includes all who are older."
)
BLANKS_MEAN_NO_DEATHS = MessageType(
    "blanks_mean_no_deaths",
    NOTE,
    "The mortality file has ones but no zeros, so its blanks and dashes were read as no deaths.",
)
CAUSE_TOTALS_REDUCED = MessageType(
    "cause_totals_reduced",
    NOTE,
    "In the mortality file, {causes} include other causes that it lists. Only their deaths beyond "
    "those causes were counted.",
)
DEATHS_COVER_FEWER_YEARS = MessageType(
    "deaths_cover_fewer_years", NOTE, "The mortality file has no deaths for {years}."
)

# What was left out. `{reason}` is one of the phrases that follow.
COUNTS_LEFT_OUT = MessageType("counts_left_out", NOTE, "Left out of the {table}: {count} {reason}.")
OF_UNKNOWN_AGE = MessageType("of_unknown_age", PHRASE, "of unknown age ({labels})")
OF_LEVELS_WITHOUT_CASES = MessageType(
    "of_levels_without_cases", PHRASE, "whose {name} none of the cases has ({labels})"
)
OF_OTHER_YEARS = MessageType("of_other_years", PHRASE, "in years that the report does not have")
OF_OTHER_CAUSES = MessageType(
    "of_other_causes", PHRASE, "in rows that are not of tumours alone ({labels})"
)
OF_UNKNOWN_CAUSES = MessageType(
    "of_unknown_causes", PHRASE, "whose cause is no site of the cases ({labels})"
)

FILE_LACKS_CODE = MessageType(
    "file_lacks_code", WARNING, N_("The file has no rows for {codes}."), N_("Choose from {levels}.")
)
MANY_OF_UNKNOWN_AGE = MessageType(
    "many_of_unknown_age",
    WARNING,
    N_("Over {share}% of the file's total has no age, and is left out of the rates."),
    N_("Share those rows out among the ages, or correct their labels."),
)
COUNTS_OF_LEVELS_WITHOUT_CASES = MessageType(
    "counts_of_levels_without_cases",
    WARNING,
    N_("No case has {levels}, so those rows are left out of the rates."),
    N_("Match them with {key}.recode.{name}, or leave them out with {key}.select."),
    frame_hint="Write the levels alike in both tables, or remove those rows.",
)
CASES_OF_LEVELS_WITHOUT_COUNTS = MessageType(
    "cases_of_levels_without_counts",
    WARNING,
    N_("The file has no rows for {codes}."),
    N_("Add them, or match them with {key}.recode.{name}."),
    frame_hint="Add them, or write the levels alike in both tables.",
)
POPULATION_STARTS_LATE = MessageType(
    "population_starts_late",
    WARNING,
    N_("There is no population for {years}, so there are no rates for that time."),
    N_("Add those years."),
)
DEATHS_LACK_YEARS = MessageType(
    "deaths_lack_years",
    WARNING,
    N_("There are no deaths for {years}, although there are some before and after."),
    N_("Add those years."),
)
AGE_GROUPS_WIDE = MessageType(
    "age_groups_wide",
    WARNING,
    N_("The age group {ages} is wide, so the standardised rates only partly allow for age."),
    N_("Give five-year age groups up to 85 and over, in each file and year."),
)
COUNTS_JUMP = MessageType(
    "counts_jump",
    WARNING,
    N_("The total jumps from the year before in {years}, and so will the rates."),
    _COMPARE_WITH_SOURCE,
)
POPULATION_SEXES_SWAPPED = MessageType(
    "population_sexes_swapped",
    WARNING,
    N_("The sexes seem swapped: more of the men than of the women are old."),
    N_("Check that both files code sex alike, and population.recode."),
    frame_hint="Write Male and Female in both tables.",
)
INCIDENCE_IMPLAUSIBLE = MessageType(
    "incidence_implausible",
    WARNING,
    N_("The cases and the population give an incidence that is far from any known one."),
    N_("Check that the population is that of the registry's area, and check population.per."),
    frame_hint="Check that the population is that of the registry's area, in persons.",
)
INCIDENCE_OF_LEVEL_IMPLAUSIBLE = MessageType(
    "incidence_of_level_implausible",
    WARNING,
    N_("The incidence in {levels} is far from that elsewhere."),
    N_("Check that both files mean the same by {name}, and that registration is complete."),
)
SUPPRESSED_DEATHS_ASSUMED = MessageType(
    "suppressed_deaths_assumed",
    WARNING,
    N_("The number of deaths in each suppressed cell was taken as {count}."),
    N_("Ask the statistics office for the full counts, or for wider groups."),
)
DEATHS_NOT_WHOLE = MessageType(
    "deaths_not_whole",
    WARNING,
    N_("Most of the deaths are not whole numbers, so they may be rates."),
    N_("Check that mortality.columns names the right column."),
    frame_hint="Check that column.",
)
CAUSES_NOT_UNDERSTOOD = MessageType(
    "causes_not_understood",
    WARNING,
    N_("Some causes of death match no site, and are left out of the rates."),
    N_("Match them with mortality.recode.site, or leave them out with mortality.select."),
    frame_hint="Write the sites alike in both tables, or remove those rows.",
)
SITES_WITHOUT_DEATHS = MessageType(
    "sites_without_deaths",
    WARNING,
    N_("The file has no deaths from {sites}, although many of those patients die."),
    N_("Add them, or match them with {key}.recode.{name}."),
    frame_hint="Add them, or write the sites alike in both tables.",
)
DEATHS_EXCEED_CASES = MessageType(
    "deaths_exceed_cases",
    WARNING,
    N_("There are far more deaths than cases of the same sites."),
    N_("Check that both files are of the same area, and that no total is counted twice."),
)
POPULATION_NOT_SELECTED = MessageType(
    "population_not_selected",
    WARNING,
    N_("The cases are selected by {name}, but this file is not."),
    N_("Add that variable to {key}.by, unless the file has only the selected people."),
)
