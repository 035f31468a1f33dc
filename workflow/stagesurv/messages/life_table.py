"""Messages about a life table by itself: how it was read, and what is wrong with its rates.

The warnings reach the report's main pages, and are translated. The notes appear only in its
appendix, and the errors only on the terminal or in a notebook, so both stay in English.

In a text, `{where}` is a set of years and strata, as in "2014 (sex: Female; Male)".
"""

from stagesurv.messages.message import N_, MessageType, Severity

PHRASE, NOTE, WARNING, ERROR = Severity.PHRASE, Severity.NOTE, Severity.WARNING, Severity.ERROR

# Hints that several messages share.
_COMPARE_WITH_SOURCE = N_("Compare these rows with their source.")
_FILL_IN_OR_REMOVE = N_("Fill them in, or remove those rows.")
_REMOVE_REPEAT = "Remove one, or add the variable that tells them apart to life_table.by."
# Their counterparts for a notebook's data frame, which has no config keys.
CORRECT_THE_FRAME = "Correct the data frame."
CHECK_THE_FRAME_COLUMN = "Check that column. For a made-up table, pass check=False."
_FIT_AS_DEATH = "They fit as death probabilities: rate is -log(1 - them)."

# Parts of other messages.
RUN_OF_YEARS = MessageType("run_of_years", PHRASE, N_("{first_year} to {last_year}"))
YEARS_AND_STRATA = MessageType("years_and_strata", PHRASE, N_("{years} ({by}: {strata})"))
IN_REFERENCE_TABLE = MessageType("in_reference_table", PHRASE, N_("the reference table, {place}"))
KIND_RATE = MessageType("kind_rate", PHRASE, N_("rate"))
KIND_SURVIVAL = MessageType("kind_survival", PHRASE, N_("survival probability"))
KIND_DEATH = MessageType("kind_death", PHRASE, N_("death probability"))

# How the file was read.
SHEETS_SKIPPED = MessageType(
    "sheets_skipped", NOTE, "{file}: {count} sheets without a table of ages were skipped."
)
LIFE_TABLE_ROWS_SELECTED = MessageType(
    "life_table_rows_selected",
    NOTE,
    "Of the {table}, the rows whose {name} is {codes} were read.",
)
FLAGGED_RATES_USED = MessageType(
    "flagged_rates_used",
    NOTE,
    "Values that the {table} flags, as provisional or the like, were used.",
)
AGES_TAKEN_AS_MIDDLES = MessageType(
    "ages_taken_as_middles", NOTE, "The ages of the {table} were taken as the middles of bands."
)
COLUMNS_NOT_TOLD_APART = MessageType(
    "columns_not_told_apart",
    ERROR,
    "has several columns named {name}, and no heading says whose each is.",
    "Write Males or Females above each block of columns, or remove all blocks but one.",
)
AGE_TOTALS_SKIPPED = MessageType(
    "age_totals_skipped",
    NOTE,
    "Rows of the life table that are totals over ages, or remarks, were skipped.",
)
LIFE_TABLE_SPELLINGS_JOINED = MessageType(
    "life_table_spellings_joined",
    NOTE,
    "In the life table, different spellings of one {name} were joined.",
)
IDENTICAL_RATES_COUNT_ONCE = MessageType(
    "identical_rates_count_once",
    NOTE,
    "Rows that the life table has twice, with the same value, count once.",
)
YEARS_WITHOUT_RATES_DROPPED = MessageType(
    "years_without_rates_dropped",
    NOTE,
    "Years for which the life table has no values at all count as not in it.",
)
MIDDLE_YEARS_USED = MessageType(
    "middle_years_used",
    NOTE,
    "The life table's periods overlap, so each gives the rates of its middle year.",
)
SHARED_YEAR_GOES_TO_NEXT = MessageType(
    "shared_year_goes_to_next",
    NOTE,
    "Where one of the life table's periods ends as the next starts, the next has that year.",
)
OLDEST_RATE_CARRIED_ON = MessageType(
    "oldest_rate_carried_on",
    NOTE,
    "Where the life table's oldest ages have no finite rate, the last carries on.",
)
LIFE_TABLE_HAS_NO_NUMBERS = MessageType(
    "life_table_has_no_numbers",
    ERROR,
    "has no numbers.",
    "Check {key}.",
    frame_hint=CORRECT_THE_FRAME,
)
_ADD_OR_SELECT = (
    "Add the variable that tells such rows apart to life_table.by, or keep one of its values with "
    "life_table.select."
)
MOST_RATES_REPEATED = MessageType(
    "most_rates_repeated",
    ERROR,
    "repeats an age and year of {other_row}, as most rows do.",
    _ADD_OR_SELECT,
    frame_hint=CORRECT_THE_FRAME,
)
MOST_RATES_REPEATED_BY_COLUMN = MessageType(
    "most_rates_repeated_by_column",
    ERROR,
    "repeats an age and year of {other_row}, as most rows do. They differ in {columns}.",
    _ADD_OR_SELECT,
    frame_hint=CORRECT_THE_FRAME,
)

# The unit and kind of the values. `{evidence}` is one of the next three sentences.
IMPLIED_LIFE_EXPECTANCY = MessageType(
    "implied_life_expectancy",
    PHRASE,
    N_("As {kind}, its values give a life expectancy at 65 of {years} years."),
    formats={"years": ".1f"},
)
IMPLIED_LIFE_EXPECTANCY_OVER_100 = MessageType(
    "implied_life_expectancy_over_100",
    PHRASE,
    N_("As {kind}, its values give a life expectancy at 65 of over 100 years."),
)
RATES_UNUSUAL_AT_LAST_AGE = MessageType(
    "rates_unusual_at_last_age",
    PHRASE,
    N_("Its ages end at {age}, and its rates are not usual at that age."),
)
RATES_RARE = MessageType(
    "rates_rare", WARNING, N_("{evidence} That is rare."), "{advice}", frame_hint="{frame_advice}"
)
RATES_NOT_HUMAN = MessageType(
    "rates_not_human",
    WARNING,
    N_("The life table is unlike a human population's. {evidence}"),
    "{advice}",
    frame_hint="{frame_advice}",
)
RATES_MISREAD = MessageType(
    "rates_misread", ERROR, "{evidence}", "{advice}", frame_hint="{frame_advice}"
)
MANY_RATES_IMPOSSIBLE = MessageType(
    "many_rates_impossible",
    ERROR,
    "{value} cannot be a {kind_in_words}.",
    "{advice}",
    frame_hint="{frame_advice}",
)
OTHER_KIND_BY_NAME = MessageType(
    "other_kind_by_name",
    WARNING,
    N_("It is read as a {declared_in_words}, but by its name it is a {kind_in_words}."),
    N_("Set life_table.columns.{kind} in place of {declared_kind}."),
)
RATES_END_IN_CERTAIN_DEATH = MessageType(
    "rates_end_in_certain_death",
    WARNING,
    N_("It is read as a rate, but by its ending in certain death it is a death probability."),
    N_("Set life_table.columns.death in place of rate."),
    frame_hint=_FIT_AS_DEATH,
)

# The `{advice}` of those messages. There is a sentence for each set of keys that must change.
FIT_WITH_KIND = MessageType(
    "fit_with_kind",
    PHRASE,
    N_("They fit if you set life_table.columns.{kind} in place of {declared_kind}."),
)
FIT_WITH_PER = MessageType(
    "fit_with_per", PHRASE, N_("They fit if you set life_table.per to {per}.")
)
FIT_WITH_TIME_UNIT = MessageType(
    "fit_with_time_unit", PHRASE, N_("They fit if you set life_table.time_unit to {time_unit}.")
)
FIT_WITH_KIND_AND_PER = MessageType(
    "fit_with_kind_and_per",
    PHRASE,
    N_(
        "They fit if you set life_table.columns.{kind} in place of {declared_kind} and "
        "life_table.per to {per}."
    ),
)
FIT_WITH_KIND_AND_TIME_UNIT = MessageType(
    "fit_with_kind_and_time_unit",
    PHRASE,
    N_(
        "They fit if you set life_table.columns.{kind} in place of {declared_kind} and "
        "life_table.time_unit to {time_unit}."
    ),
)
FIT_WITH_PER_AND_TIME_UNIT = MessageType(
    "fit_with_per_and_time_unit",
    PHRASE,
    N_("They fit if you set life_table.per to {per} and life_table.time_unit to {time_unit}."),
)
FIT_WITH_KIND_PER_AND_TIME_UNIT = MessageType(
    "fit_with_kind_per_and_time_unit",
    PHRASE,
    N_(
        "They fit if you set life_table.columns.{kind} in place of {declared_kind} and "
        "life_table.per to {per} and life_table.time_unit to {time_unit}."
    ),
)
ONLY_SOURCE_TELLS_KIND = MessageType(
    "only_source_tells_kind",
    PHRASE,
    N_("{advice} Only their source can tell a rate (mx) from a death probability (qx)."),
)
NO_UNIT_FITS = MessageType(
    "no_unit_fits",
    PHRASE,
    N_("No other unit fits them. Check that life_table.columns names the right column."),
)
PROBABILITY_COVERS_BAND = MessageType(
    "probability_covers_band",
    PHRASE,
    N_("A probability counts for its whole band of ages. If it is for a year, give rates."),
)
AGES_MAY_BE_GROUP_NUMBERS = MessageType(
    "ages_may_be_group_numbers",
    PHRASE,
    N_("Check life_table.per, and that the ages are years, not the numbers of age groups."),
)
# Their `{frame_advice}`. A data frame always holds rates per person-year, so it must be converted.
FRAME_FITS_AS_SURVIVAL = MessageType(
    "frame_fits_as_survival", PHRASE, "They fit as survival probabilities: rate is -log of them."
)
FRAME_FITS_AS_DEATH = MessageType("frame_fits_as_death", PHRASE, _FIT_AS_DEATH)
FRAME_FITS_DIVIDED = MessageType(
    "frame_fits_divided", PHRASE, "They fit if you divide them by {per}."
)
FRAME_FITS_PER_DAY = MessageType(
    "frame_fits_per_day", PHRASE, "They fit as rates per day: multiply them by 365.241."
)
FRAME_FITS_NO_UNIT = MessageType(
    "frame_fits_no_unit", PHRASE, f"No other unit fits them. {CHECK_THE_FRAME_COLUMN}"
)
FRAME_NEEDS_CORRECTING = MessageType("frame_needs_correcting", PHRASE, CORRECT_THE_FRAME)

# Faults of single cells. `{value}` and `{age}` are those of the first such cell.
RATE_IMPOSSIBLE = MessageType(
    "rate_impossible",
    ERROR,
    "{value} cannot be a {kind_in_words}, at age {age} in {where}.",
    "Correct it.",
)
RATE_REPEATED = MessageType(
    "rate_repeated",
    ERROR,
    "repeats an age and year of {other_row}: age {age} in {where}.",
    _REMOVE_REPEAT,
    frame_hint=CORRECT_THE_FRAME,
)
RATE_PERIODS_OVERLAP = MessageType(
    "rate_periods_overlap",
    ERROR,
    "repeats an age and year: age {age} in {where}.",
    _REMOVE_REPEAT,
    frame_hint=CORRECT_THE_FRAME,
)
RATE_MISSING = MessageType(
    "rate_missing", ERROR, "has no usable {kind_in_words} for age {age} in {where}.", "Fill it in."
)
_AGES_STOP_EARLY = N_("The ages stop early in {where}: there is no rate from age {first_age}.")
AGES_STOP_FAR_TOO_EARLY = MessageType(
    "ages_stop_far_too_early", ERROR, _AGES_STOP_EARLY, "Add the older ages."
)
AGES_STOP_EARLY = MessageType(
    "ages_stop_early",
    WARNING,
    _AGES_STOP_EARLY,
    N_("Add the older ages, or write the last as an open band, such as 90+."),
)
_RATE_STANDS_OUT = N_("The value {value} for age {age} in {where} is far from those around it.")
RATE_WILD = MessageType("rate_wild", ERROR, _RATE_STANDS_OUT, "Correct it.")
RATE_UNUSUAL = MessageType("rate_unusual", WARNING, _RATE_STANDS_OUT, _COMPARE_WITH_SOURCE)
_RUN_OF_ZEROS = N_("The rates are zero at age {age} and the ages around it in {where}.")
RATES_PADDED_WITH_ZEROS = MessageType(
    "rates_padded_with_zeros", ERROR, _RUN_OF_ZEROS, _FILL_IN_OR_REMOVE
)
OLDEST_RATES_ZERO = MessageType("oldest_rates_zero", WARNING, _RUN_OF_ZEROS, _FILL_IN_OR_REMOVE)
# Adds to the hint of another error, whose missing row may be there under a misspelt level.
RATE_UNDER_OTHER_LEVEL = MessageType(
    "rate_under_other_level", ERROR, "{fault}", "{hint} Or correct {stratum} in {row}."
)
FAULTY_RATES_NOT_NEEDED = MessageType(
    "faulty_rates_not_needed",
    NOTE,
    "The life table has missing or impossible values in {where}, at ages that no patient lives "
    "through then. They were left out.",
)

# Faults of whole years.
YEAR_OF_ZERO_RATES = MessageType(
    "year_of_zero_rates", ERROR, "The rates are zero at many ages in {where}.", "Fill them in."
)
YEAR_IN_OTHER_UNIT = MessageType(
    "year_in_other_unit",
    ERROR,
    "The values in {where} are far from a human population's, unlike the table's others.",
    "They seem to be in another unit, or of another kind. Convert them.",
)
YEAR_OF_HIGH_RATES = MessageType(
    "year_of_high_rates",
    WARNING,
    N_("The rates in {where} are much higher than in the years around."),
    _COMPARE_WITH_SOURCE,
)
YEAR_OF_LOW_RATES = MessageType(
    "year_of_low_rates",
    WARNING,
    N_("The rates in {where} are much lower than in the years around."),
    _COMPARE_WITH_SOURCE,
)
LIFE_TABLE_AGES_SHIFTED = MessageType(
    "life_table_ages_shifted",
    WARNING,
    N_("The ages seem shifted in {where}: infants' high rate is not at age 0."),
    _COMPARE_WITH_SOURCE,
)
_SAME_RATES = N_("The life table's rates in {where} are the same, though its other years differ.")
YEAR_OF_RATES_COPIED = MessageType(
    "year_of_rates_copied", WARNING, _SAME_RATES, _COMPARE_WITH_SOURCE
)
YEAR_OF_RATES_REPEATED = MessageType("year_of_rates_repeated", NOTE, _SAME_RATES)
STRATA_HAVE_SAME_RATES = MessageType(
    "strata_have_same_rates",
    WARNING,
    N_("Different strata have the very same rates in {where}."),
    _COMPARE_WITH_SOURCE,
)
SEXES_SWAPPED_IN_YEAR = MessageType(
    "sexes_swapped_in_year",
    WARNING,
    N_("The sexes seem swapped in {where}: the one that lives longer in other years does not."),
    _COMPARE_WITH_SOURCE,
)
