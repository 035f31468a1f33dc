"""A life table as read, checked for sense and put in the case file's terms."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats
from stagesurv.cohort.life_table import LifeTable
from stagesurv.errors import InputError, problems_at
from stagesurv.reading.codes import fold
from stagesurv.reading.levels import Aliases
from stagesurv.reading.life_tables import KINDS, RawLifeTable, single_years, yearly_rates
from stagesurv.settings.sources import Recode

# Years left at 65: what human populations have, and what none can have.
USUAL, IMPOSSIBLE = (5.0, 35.0), 1.5
SEXES = {
    "male": ("m", "male", "males", "man", "men"),
    "female": ("f", "female", "females", "woman", "women"),
}


def checked_rates(raw: RawLifeTable) -> tuple[pd.DataFrame, list[str]]:
    """Rates by single age and year, and notes. Values that cannot be as declared are an error."""
    settings, by = raw.settings, raw.settings.by
    rates = yearly_rates(raw.frame, raw.kind, settings.per, settings.time_unit)
    frame, notes = single_years(raw.frame, rates, by), list(raw.notes)
    years = _typical_years_at_65(frame)
    if not USUAL[0] <= years <= USUAL[1]:
        implied = f"As {raw.kind}, its values give a life expectancy at 65 of {years:.1f} years."
        likelier = next(_likelier_readings(raw), None)
        if likelier or years < IMPOSSIBLE:
            cure = (
                f"They fit if you set {likelier}."
                if likelier
                else "Check life_table.columns and life_table.per."
            )
            raise InputError(f"{raw.place}: {implied} {cure}")
        notes.append(f"The life table is unlike a human population's. {implied}")
    if len(holes := frame[frame["rate"].isna()]):
        raise InputError(
            f"{holes['file'].iloc[0]}, row {holes['row'].iloc[0]}: has no usable {raw.kind} for "
            "age "
            f"{holes['age'].iloc[0]}. Fill it in."
        )
    if not np.isfinite(rates).all():
        notes.append(
            "Where the life table's oldest ages have no finite rate, the last one carries on."
        )
    return frame[[*by, "age", "year", "rate"]], notes


def in_case_terms(
    rates: pd.DataFrame, aliases: Mapping[str, Aliases], recode: Mapping[str, Recode]
) -> pd.DataFrame:
    """Each level of the cases gets the rows with its label, or failing that with its codes."""
    for name in [name for name in rates if name not in ("age", "year", "rate")]:
        stated = {fold(level): set(map(fold, own)) for level, own in recode.get(name, {}).items()}
        codes, values = pd.factorize(rates[name])
        pairs = []
        for level, others in aliases[name].items():
            spellings = {fold(spelling) for spelling in (level, *others)}
            same_sex = next(
                (set(words) for words in SEXES.values() if fold(level) in words and name == "sex"),
                set(),
            )
            recoded = {code for key in spellings & stated.keys() for code in stated[key]}
            for wanted in (recoded, {fold(level)}, same_sex, spellings):
                if found := [k for k, own in enumerate(values) if wanted & set(map(fold, own))]:
                    pairs += [(k, level) for k in found]
                    break
        taken = {k for k, _ in pairs}
        pairs += [
            (k, own[0])
            for k, own in enumerate(values)
            if k not in taken and own[0] not in aliases[name]
        ]
        names = pd.DataFrame(pairs, columns=["code", name])
        rates = rates.drop(columns=name).assign(code=codes).merge(names).drop(columns="code")
    return rates


def life_expectancies(rates: pd.DataFrame) -> list[dict[str, Any]]:
    """By sex, in the table's last year; a mean over any other variables."""
    with problems_at("life_table: "):
        table = LifeTable.from_frame(rates)
    sexes = [s[table.by.index("sex")] if "sex" in table.by else "everyone" for s in table.strata]
    rows = []
    for sex in sorted(set(sexes)):
        own = table.rates[np.array(sexes) == sex, -1]
        row: dict[str, Any] = {"group": sex, "year": table.last_year}
        for name, age in (("at_birth", 0), ("at_65", 65)):
            start = min(age - table.first_age, own.shape[1] - 1)
            years = np.mean([_years_left(r[start:]) for r in own]) if start >= 0 else np.nan
            row[name] = round(float(years), 2) if np.isfinite(years) else None
        rows.append(row)
    return rows


def swapped_sexes(expectancies: list[dict[str, Any]]) -> list[str]:
    years = {
        sex: row["at_65"] or 0
        for row in expectancies
        for sex in SEXES
        if fold(row["group"]) in SEXES[sex]
    }
    if len(years) == 2 and years["male"] > years["female"] + 1:
        return ["In the life table men outlive women. Check that both files code sex alike."]
    return []


def _years_left(rates: Floats) -> float:
    """From the first of these ages. The last rate carries on."""
    alive = np.exp(-np.concatenate([[0.0], np.cumsum(rates[:-1])]))
    lived = np.divide(-np.expm1(-rates), rates, out=np.ones(len(rates)), where=rates > 0)
    lived[-1] = 1 / rates[-1] if rates[-1] > 0 else np.inf if alive[-1] > 0 else 0.0
    return float(alive @ lived)


def _by_age(frame: pd.DataFrame) -> Floats:
    """The median rate at each age from 65, or at the last age if that is lower."""
    medians = frame.groupby("age")["rate"].median().fillna(1e3)
    return medians[medians.index >= min(65, medians.index.max())].to_numpy()


def _typical_years_at_65(frame: pd.DataFrame) -> float:
    return _years_left(_by_age(frame))


def _likelier_readings(raw: RawLifeTable) -> Iterator[str]:
    """Other readings under which death rates are human ones, and rise with age."""
    readings = [
        (kind, per, "years")
        for per in (1, 100, 1000, 100_000)
        for kind in dict.fromkeys((raw.kind, *KINDS))
    ]
    for kind, per, unit in [*readings[:3], (raw.kind, 1, "days"), *readings[3:]]:
        rates = yearly_rates(raw.frame, kind, per, unit)
        by_age = _by_age(raw.frame.assign(rate=np.where(np.isfinite(rates), rates, np.nan)))
        yearly = _by_age(single_years(raw.frame, rates, raw.settings.by))
        rises = by_age[len(by_age) // 2] > 1.5 * by_age[0] > 0
        if rises and USUAL[0] <= _years_left(yearly) <= USUAL[1]:
            keys = [f"life_table.columns.{kind} in place of {raw.kind}"] * (kind != raw.kind)
            keys += [f"life_table.per to {per}"] * (per != raw.settings.per)
            keys += [f"life_table.time_unit to {unit}"] * (unit != raw.settings.time_unit)
            yield " and ".join(keys)
