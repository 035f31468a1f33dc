"""Messages about a life table that is smoothed from counts, and about how it suits the patients.

Those about the table's file and its rates are in `life_table.py`, which also says which messages
are translated.
"""

from stagesurv.messages.life_table import CHECK_THE_FRAME_COLUMN, CORRECT_THE_FRAME
from stagesurv.messages.message import N_, MessageType, Severity

PHRASE, NOTE, WARNING, ERROR = Severity.PHRASE, Severity.NOTE, Severity.WARNING, Severity.ERROR

# Hints that several messages share.
_CHECK_SEX_CODES = N_("Check that both files code sex alike, and life_table.recode.")
_SUM_POPULATIONS = N_("For a period, give the sum of its years' populations, not their mean.")
# Hints for a notebook's data frame, which has no config keys.
_WRITE_LEVELS_ALIKE = "Write the levels alike in both tables."
_SELECT_AGES = "Check the patients' ages, or select some with `select`."

# Reading deaths and populations.
POPULATION_INTERPOLATED = MessageType(
    "population_interpolated",
    NOTE,
    "Years with deaths but no population take one from the years on either side.",
)
DEATHS_OUTSIDE_CENSUSES = MessageType(
    "deaths_outside_censuses",
    NOTE,
    "Deaths before the first population, or after the last, were left out.",
)
OLDEST_DEATHS_LEFT_OUT = MessageType(
    "oldest_deaths_left_out",
    NOTE,
    "Deaths at the oldest ages were left out where there is no population.",
)
LAST_AGE_TAKEN_AS_OPEN = MessageType(
    "last_age_taken_as_open",
    NOTE,
    "The last age of the counts was taken to include all who are older.",
)
POPULATION_TAKEN_AS_SUM = MessageType(
    "population_taken_as_sum",
    NOTE,
    "The population of a period was taken as the sum over its years.",
)
POPULATION_COUNT_REPEATED = MessageType(
    "population_count_repeated",
    ERROR,
    "repeats an age and year of another row.",
    "Remove one, or add the variable that tells them apart to life_table.by.",
    frame_hint=CORRECT_THE_FRAME,
)

# Counts whose death rates no population has. `{size}` is "far lower" or "12 times higher".
_RATES_OFF = "the death rates are {size} than usual."
COUNTS_IMPLAUSIBLE = MessageType(
    "counts_implausible",
    ERROR,
    _RATES_OFF,
    "Check that life_table.columns names the right columns, and life_table.per.",
    frame_hint=CHECK_THE_FRAME_COLUMN,
)
COUNTS_SWAPPED = MessageType(
    "counts_swapped", ERROR, _RATES_OFF, "They fit if you swap deaths and population."
)
POPULATION_IN_THOUSANDS = MessageType(
    "population_in_thousands",
    ERROR,
    _RATES_OFF,
    "If the population is in thousands, set life_table.per to 1000.",
    frame_hint="If the population is in thousands, multiply it.",
)
POPULATION_NOT_SUMMED = MessageType("population_not_summed", ERROR, _RATES_OFF, _SUM_POPULATIONS)

# Smoothing them.
LIFE_TABLE_SMOOTHED = MessageType(
    "life_table_smoothed", NOTE, "The life table was smoothed from deaths and populations."
)
PERIOD_DEATH_RATES_HIGH = MessageType(
    "period_death_rates_high",
    WARNING,
    N_("The death rates of its periods are high."),
    _SUM_POPULATIONS,
)
COUNTS_FAR_FROM_FIT = MessageType(
    "counts_far_from_fit",
    WARNING,
    N_("Some counts lie far from the smoothed life table, and pull it their way."),
    N_("Check their deaths and populations."),
)
SMOOTHED_RATES_FIT_BADLY = MessageType(
    "smoothed_rates_fit_badly",
    WARNING,
    N_("The smoothed rates for {strata} are over {share}% off."),
    N_("Look at its fit in the report, and check the counts."),
)
LIFE_TABLE_FROM_FEW_DEATHS = MessageType(
    "life_table_from_few_deaths",
    WARNING,
    N_(
        "The life table for {strata} rests on under {count} deaths. The intervals of net survival "
        "do not allow for its error."
    ),
    N_("Add years, or sum the counts over regions."),
    formats={"count": ","},
)
OLDER_RATES_EXTRAPOLATED = MessageType(
    "older_rates_extrapolated",
    WARNING,
    N_("The counts' last age group starts at {age}, so older rates are extrapolated."),
    N_("Add finer groups, or limit registry.rules.age."),
    frame_hint=_SELECT_AGES,
)

# Matching the cases' levels to the table's. `{problem}` says in a sentence what stands in the way.
LIFE_TABLE_LEVELS_UNCLEAR = MessageType(
    "life_table_levels_unclear",
    ERROR,
    "{problem} The {table} has {levels}.",
    "Say which is which with {key}.recode: {example}.",
    frame_hint=_WRITE_LEVELS_ALIKE,
)
LIFE_TABLE_LEVEL_SPELT_TWICE = MessageType(
    "life_table_level_spelt_twice",
    ERROR,
    "{name} is {spelling} in some years and {other_spelling} in others.",
    "If they are one level, spell them alike, or list both for it in life_table.recode.{name}. "
    "If not, leave one out with life_table.select.",
    frame_hint=f"{_WRITE_LEVELS_ALIKE} {CORRECT_THE_FRAME}",
)
LIFE_TABLE_LACKS_STRATUM = MessageType(
    "life_table_lacks_stratum",
    ERROR,
    "The life table has no rates for {stratum}, which {count} patients have. It has {strata}.",
    "Add those rates, match the codes with life_table.recode, or leave these patients out with "
    "`select`.",
    frame_hint=_WRITE_LEVELS_ALIKE,
    formats={"count": ","},
)
RECODED_LEVEL_HAS_NO_PATIENTS = MessageType(
    "recoded_level_has_no_patients", NOTE, "{key} lists {level}, which no patient has."
)
_LACKS_CODES = N_("The life table has no {name} {codes}.")
LIFE_TABLE_LACKS_CODE = MessageType(
    "life_table_lacks_code", WARNING, _LACKS_CODES, N_("Choose from {levels}.")
)
LIFE_TABLE_CODE_MISSPELT = MessageType(
    "life_table_code_misspelt", WARNING, _LACKS_CODES, N_("Did you mean {level}?")
)
# `{whose}` is one of the next three.
SEX_MATCHED_BY_CODE = MessageType(
    "sex_matched_by_code",
    NOTE,
    "Sex {level} was matched by its code to the life table's {table_level}, whose rates are "
    "{whose}.",
)
SEX_MATCHED_BY_CODE_ALONE = MessageType(
    "sex_matched_by_code_alone",
    NOTE,
    "Sex {level} was matched by its code to the life table's {table_level}, whose rates are like "
    "{whose}.",
)
RATES_OF_MEN = MessageType("rates_of_men", PHRASE, "men's")
RATES_OF_WOMEN = MessageType("rates_of_women", PHRASE, "women's")
RATES_OF_BOTH_SEXES = MessageType("rates_of_both_sexes", PHRASE, "both sexes' together")
# Only a notebook gives this, with one of those two notes.
LONE_SEX_CODE = MessageType(
    "lone_sex_code",
    WARNING,
    "{note}",
    N_("If that is wrong, or to be sure, write Male and Female in both tables."),
)
MEN_OUTLIVE_WOMEN = MessageType(
    "men_outlive_women",
    WARNING,
    N_("In the life table men outlive women."),
    _CHECK_SEX_CODES,
    frame_hint=_WRITE_LEVELS_ALIKE,
)
SEX_GIVEN_RATES_OF_BOTH = MessageType(
    "sex_given_rates_of_both",
    WARNING,
    N_("Sex {level} is given the rates of both sexes together."),
    _CHECK_SEX_CODES,
    frame_hint=_WRITE_LEVELS_ALIKE,
)
LEVELS_MAY_BE_NUMBERED_DIFFERENTLY = MessageType(
    "levels_may_be_numbered_differently",
    WARNING,
    N_(
        "The levels were matched by number, but no patient has {levels}, so the two files may "
        "number them differently."
    ),
    N_("Say which is which with life_table.recode.{name}."),
    frame_hint=_WRITE_LEVELS_ALIKE,
)

# How far the table covers the patients' follow-up.
LIFE_TABLE_STRATA_UNUSED = MessageType(
    "life_table_strata_unused", NOTE, "The life table's rates for {by} {strata} are not used."
)
LIFE_TABLE_YEARS_UNUSED = MessageType(
    "life_table_years_unused", NOTE, "The life table's rates for {years} are not needed."
)
EARLIER_RATES_CARRIED_ON = MessageType(
    "earlier_rates_carried_on",
    NOTE,
    "Where the life table has no rates for {years}, an earlier year's carry on.",
)
LIFE_TABLE_ENDS_TOO_YOUNG = MessageType(
    "life_table_ends_too_young",
    WARNING,
    N_(
        "Much of the follow-up is past the life table's last age ({age}), where one rate serves "
        "all older ages. That biases the net survival of the oldest."
    ),
    N_("Use a table that goes on to 99 or beyond, or limit registry.rules.age."),
    frame_hint=_SELECT_AGES,
)
LIFE_TABLE_ENDS_TOO_EARLY = MessageType(
    "life_table_ends_too_early",
    WARNING,
    N_("Much of the follow-up is after the life table's last year ({year}), whose rates carry on."),
    N_("Add the later years."),
)
LIFE_TABLE_LACKS_YEARS = MessageType(
    "life_table_lacks_years",
    WARNING,
    N_("The life table has no rates for {years} ({strata}), so an earlier year's carry on."),
    N_("Add those years, or write each year as the period that it stands for."),
)
MUCH_FOLLOW_UP_IN_OPEN_AGE_GROUP = MessageType(
    "much_follow_up_in_open_age_group",
    WARNING,
    N_(
        "Much of the follow-up is in the counts' last age group ({age} and over), within which "
        "the rates are assumed. Net survival may be off by a point or more, and by several in the "
        "oldest."
    ),
    N_("Give counts up to 95 and over, or limit registry.rules.age."),
    frame_hint=_SELECT_AGES,
)
