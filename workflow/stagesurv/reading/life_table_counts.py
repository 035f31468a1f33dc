"""Deaths and populations, as one row per stratum, period and band of ages."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stagesurv.errors import InputError, Problems
from stagesurv.reading.life_table_bands import BLOCK
from stagesurv.reading.life_tables import KINDS, RawLifeTable, read_life_table
from stagesurv.reading.table import Table
from stagesurv.settings.life_table import COUNTS, LifeTableSettings

# From this age on, a population counted on one day may be empty and yet have deaths in the year.
FEW_LEFT = 90


def read_counts(settings: LifeTableSettings, base: Path | list[Table]) -> RawLifeTable:
    """Its frame has `deaths` and `population` in place of `value`. A population is person-years."""
    Problems(_setting_problems(settings)).raise_any()
    deaths, population = (_read(role, settings, base) for role in COUNTS)
    notes, keys = [*deaths.notes, *population.notes], [*BLOCK, "age"]
    counted = population.frame[[*keys, "value"]].rename(columns={"value": "population"})
    frame = deaths.frame.rename(columns={"value": "deaths"}).merge(counted, "left", keys)
    frame = _between_censuses(frame, counted, notes)
    frame["population"] *= settings.per

    is_empty = frame["population"].fillna(0) == 0
    is_wrong = is_empty & (frame["deaths"] > 0) & (frame["age"] < FEW_LEFT)
    _refuse(frame, is_wrong, population.column, "has deaths but no population. Fill it in.")
    is_blank = ~is_empty & frame["deaths"].isna()
    _refuse(frame, is_blank, deaths.column, "has no number of deaths. Write 0 if there were none.")
    if (is_empty & (frame["deaths"] > 0)).any():
        notes.append("Deaths at the oldest ages were left out where there is no population.")
    frame = _with_open_ends(frame, notes)[~is_empty].reset_index(drop=True)
    if frame.empty:
        raise InputError(f"{deaths.place}: no year has both deaths and a population. Add them.")
    if (frame["last_year"] > frame["year"]).any():
        notes.append("The population of a period was taken as the sum over its years.")
    return replace(deaths, settings=settings, frame=frame, notes=list(dict.fromkeys(notes)))


def _setting_problems(settings: LifeTableSettings) -> Iterator[str]:
    columns = settings.columns
    if any(role not in columns for role in COUNTS):
        yield (
            "life_table.columns: counts need both deaths and population. For a probability of "
            "death, the key is death."
        )
    elif columns["deaths"] == columns["population"]:
        yield "life_table.columns: deaths and population name one column. Give each its own."
    if kinds := [kind for kind in KINDS if kind in columns]:
        yield f"life_table.columns: has both counts and {kinds[0]}. Keep one."
    if settings.time_unit != "years":
        yield "life_table.time_unit: counts have none. Remove it."


def _read(role: str, settings: LifeTableSettings, base: Path | list[Table]) -> RawLifeTable:
    others = {key: own for key, own in settings.columns.items() if key not in COUNTS}
    try:
        raw = read_life_table(settings.but(columns=others | {"rate": settings.columns[role]}), base)
    except InputError as error:
        named = (own.replace("columns.rate", f"columns.{role}") for own in error.problems)
        raise InputError(*named) from None
    frame = raw.frame.sort_values([*BLOCK, "age"], kind="stable", ignore_index=True)
    is_wrong = (frame["wrong"] != "") | (frame["value"] < 0) | np.isinf(frame["value"])
    _refuse(frame, is_wrong, raw.column, "is no count. Correct it.")
    ends = frame["age"] + np.where(frame["is_open"], np.inf, frame["ages"])
    repeats = frame["age"] < ends.groupby([frame["stratum"], frame["year"]]).shift()
    cure = "Remove one, or add the variable that tells them apart to life_table.by."
    _refuse(frame, repeats, raw.column, f"repeats an age and year of another row. {cure}")
    return replace(raw, frame=frame)


def _refuse(frame: pd.DataFrame, rows: pd.Series, column: str, problem: str) -> None:
    if rows.any():
        first, more = frame[rows].iloc[0], f" and {rows.sum() - 1:,} more" * int(rows.sum() > 1)
        raise InputError(f"{first['file']}, column {column!r}, row {first['row']}{more}: {problem}")


def _between_censuses(frame: pd.DataFrame, counted: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A year without any population takes one that grows steadily from the last to the next."""
    lacking = frame["population"].isna().groupby([frame[key] for key in BLOCK]).transform("all")
    if not lacking.any():
        return frame
    known = counted[(counted["population"] > 0) & (counted["year"] == counted["last_year"])]
    censuses = dict(list(known.groupby(["stratum", "age"])))
    single = frame[lacking & (frame["year"] == frame["last_year"])]
    for key, own in single.groupby(["stratum", "age"]):
        if (census := censuses.get(key)) is not None:
            logs = np.interp(
                own["year"], census["year"], np.log(census["population"]), *[np.nan] * 2
            )
            frame.loc[own.index, "population"] = np.exp(logs)
    unknown = lacking & frame["population"].isna()
    if (lacking & ~unknown).any():
        notes.append("Years with deaths but no population take one from the years on either side.")
    if unknown.any():
        notes.append("Deaths before the first population, or after the last, were left out.")
    return frame[~unknown]


def _with_open_ends(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A last age such as 85 means 85 and over, after bands or if it has more people than 84."""
    blocks = frame.groupby(BLOCK)
    is_last = (frame["age"] == blocks["age"].transform("max")) & (frame["last_age"] < 0)
    has_more = (blocks["ages"].shift() > 1) | (frame["population"] > blocks["population"].shift())
    if (unmarked := is_last & has_more & ~frame["is_open"]).any():
        notes.append("The last age of the counts was taken to include all who are older.")
    return frame.assign(is_open=frame["is_open"] | unmarked)
