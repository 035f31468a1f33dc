"""Read deaths and populations, as one row for each stratum, period and band of ages.

In the frames here, `age` and `width` are the first age of a row's band and its number of ages.
`last_age` is the last age in the row's label, or -1 if the label has only one. `is_open` marks a
band such as 85+. `year` and `last_year` are the ends of the row's period.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from stagesurv.errors import InputError, Problems
from stagesurv.life_tables.bands import STRATUM_AND_PERIOD
from stagesurv.life_tables.reading import VALUE_KINDS, RawLifeTable, read_life_table
from stagesurv.life_tables.rows import TableSource, place_of
from stagesurv.messages import Finding, Message
from stagesurv.messages import mortality as messages
from stagesurv.settings.life_table import COUNTS, LifeTableSettings

# From this age on, a population counted on one day may be empty and yet have deaths in the year.
FEW_LEFT_FROM_AGE = 90


def read_counts(settings: LifeTableSettings, source: TableSource) -> RawLifeTable:
    """Read a life table that is given as counts.

    Its frame has `deaths` and `population` in place of `value`. A population is person-years.
    """
    Problems(_setting_problems(settings)).raise_any()
    deaths = _read_count("deaths", settings, source)
    population = _read_count("population", settings, source)
    notes = [*deaths.notes, *population.notes]
    keys = [*STRATUM_AND_PERIOD, "age"]
    populations = population.frame[[*keys, "value"]].rename(columns={"value": "population"})
    frame = deaths.frame.rename(columns={"value": "deaths"}).merge(populations, "left", keys)
    frame = _filled_between_censuses(frame, populations, notes)
    # `per` is 1,000 if the populations are given in thousands.
    frame["population"] *= settings.per

    has_nobody = frame["population"].fillna(0) == 0
    has_deaths_of_nobody = has_nobody & (frame["deaths"] > 0)
    lacks_population = has_deaths_of_nobody & (frame["age"] < FEW_LEFT_FROM_AGE)
    if lacks_population.any():
        place = place_of(frame[lacks_population], population.column)
        raise InputError(f"{place}: has deaths but no population. Fill it in.")
    lacks_deaths = ~has_nobody & frame["deaths"].isna()
    if lacks_deaths.any():
        place = place_of(frame[lacks_deaths], deaths.column)
        raise InputError(f"{place}: has no number of deaths. Write 0 if there were none.")
    if has_deaths_of_nobody.any():
        notes.append(messages.OLDEST_DEATHS_LEFT_OUT())

    frame = _with_open_ends(frame, notes)[~has_nobody].reset_index(drop=True)
    if frame.empty:
        raise InputError(f"{deaths.place}: no year has both deaths and a population. Add them.")
    if (frame["last_year"] > frame["year"]).any():
        notes.append(messages.POPULATION_TAKEN_AS_SUM())
    return replace(deaths, settings=settings, frame=frame, notes=list(dict.fromkeys(notes)))


def _setting_problems(settings: LifeTableSettings) -> Iterator[str]:
    """Yield what is wrong with the config's keys for counts."""
    columns = settings.columns
    if any(role not in columns for role in COUNTS):
        yield (
            "life_table.columns: counts need both deaths and population. For a probability of "
            "death, the key is death."
        )
    elif columns["deaths"] == columns["population"]:
        yield "life_table.columns: deaths and population name one column. Give each its own."
    if kinds := [kind for kind in VALUE_KINDS if kind in columns]:
        yield f"life_table.columns: has both counts and {kinds[0]}. Keep one."
    if settings.time_unit != "years":
        yield "life_table.time_unit: counts have none. Remove it."


def _read_count(role: str, settings: LifeTableSettings, source: TableSource) -> RawLifeTable:
    """Read the deaths or the population, and check the rows. `role` says which of the two.

    The column is read as if it held rates, so the counts are in the frame's column `value`.
    """
    columns = {key: names for key, names in settings.columns.items() if key not in COUNTS}
    columns["rate"] = settings.columns[role]
    raw = read_life_table(settings.but(columns=columns), source, f"life_table.columns.{role}")
    frame = raw.frame.sort_values([*STRATUM_AND_PERIOD, "age"], kind="stable", ignore_index=True)

    is_invalid = (frame["invalid_text"] != "") | (frame["value"] < 0) | np.isinf(frame["value"])
    if is_invalid.any():
        raise InputError(f"{place_of(frame[is_invalid], raw.column)}: is no count. Correct it.")
    band_end = frame["age"] + np.where(frame["is_open"], np.inf, frame["width"])
    previous_end = band_end.groupby([frame["stratum"], frame["year"]]).shift()
    overlaps = frame["age"] < previous_end
    if overlaps.any():
        place = place_of(frame[overlaps], raw.column)
        raise InputError(Finding(place, messages.POPULATION_COUNT_REPEATED()))
    return replace(raw, frame=frame)


def _filled_between_censuses(
    frame: pd.DataFrame, populations: pd.DataFrame, notes: list[Message]
) -> pd.DataFrame:
    """Give each year without any population one that grows steadily from one census to the next.

    The years before the first census and after the last are left out.

    `frame` has the deaths with their populations, and `populations` has every population that was
    read. What was done is added to `notes`.
    """
    is_uncounted = (
        frame["population"]
        .isna()
        .groupby([frame[key] for key in STRATUM_AND_PERIOD])
        .transform("all")
    )
    if not is_uncounted.any():
        return frame
    is_census = (populations["population"] > 0) & (populations["year"] == populations["last_year"])
    censuses = dict(list(populations[is_census].groupby(["stratum", "age"])))
    single_years = frame[is_uncounted & (frame["year"] == frame["last_year"])]
    for stratum_and_age, rows in single_years.groupby(["stratum", "age"]):
        census = censuses.get(stratum_and_age)
        if census is not None:
            log_population = np.interp(
                rows["year"], census["year"], np.log(census["population"]), np.nan, np.nan
            )
            frame.loc[rows.index, "population"] = np.exp(log_population)
    is_still_unknown = is_uncounted & frame["population"].isna()
    if (is_uncounted & ~is_still_unknown).any():
        notes.append(messages.POPULATION_INTERPOLATED())
    if is_still_unknown.any():
        notes.append(messages.DEATHS_OUTSIDE_CENSUSES())
    return frame[~is_still_unknown]


def _with_open_ends(frame: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """Mark a block's last age as an open band where it seems to be one, and add to `notes`.

    A last age of 85 means "85 and over" if it follows a band, or has more people than age 84.
    """
    blocks = frame.groupby(STRATUM_AND_PERIOD)
    is_bare_last_age = (frame["age"] == blocks["age"].transform("max")) & (frame["last_age"] < 0)
    follows_band = blocks["width"].shift() > 1
    has_more_people = frame["population"] > blocks["population"].shift()
    seems_open = is_bare_last_age & (follows_band | has_more_people) & ~frame["is_open"]
    if seems_open.any():
        notes.append(messages.LAST_AGE_TAKEN_AS_OPEN())
    return frame.assign(is_open=frame["is_open"] | seems_open)
