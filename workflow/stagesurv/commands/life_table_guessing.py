"""A life table's layout and columns, guessed from their names and values."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.errors import InputError
from stagesurv.reading.codes import fold, natural_order
from stagesurv.reading.life_table_labels import age_span, code_and_label, sex_in, sex_of, year_span
from stagesurv.reading.life_table_layouts import read_tables
from stagesurv.reading.life_tables import KINDS, is_variable, read_values
from stagesurv.reading.table import Column, Request, Table

# For each role, patterns for a name: sure ones first, then possible ones.
NAMES = {
    "age": (r"age|x|age_?(x|group|grp|years)", r".*(age|alter|alder|[åa]lder|edad|et[àa]).*|dim2"),
    "year": (r"year|time|time_?(period|dim)|period", r".*(year|period|time|jahr|ann[oé]|[åa]r).*"),
    "sex": (r"sex|gender", r".*(sex|gender).*|kj?[oöø]n|geschlecht|dim1"),
    "rate": (
        r"rate|haz(ard)?|n?m_?x|mu|(central_)?death_?rate(_m_x_n)?|life_0+29",
        r".*(rate|haz|mx).*",
    ),
    "death": (
        r"n?q_?x|probdeath|probability_of_dying.*|life_0+30",
        r".*(qx|dying|death.*prob|prob.*death).*|death",
    ),
    "survival": (
        r"prob|n?p_?x|surv(ival)?|probsurv|probability_of_surviving.*",
        r".*(surv|prob).*",
    ),
    "value": (r"(obs_?|numeric_?|fact_?value_?)?(value|numeric)", r".*val.*"),
}
READERS: dict[str, Callable[[str], object]] = {"age": age_span, "year": year_span, "sex": sex_of}
# Enough to find the header below titles that look like one.
USUAL_NAMES = ("year", "age", "x", "sex", "Female", "Male", "mx", "q(x)")


def guess_layout(path: Path) -> tuple[str, list[Table]]:
    """`years_in`, and the file as read so."""
    request, errors = Request(None, "life_table"), []
    readers: list[tuple[str, Callable[[], list[Table]]]] = [
        ("rows", lambda: read_tables(path, request, "rows")),
        ("rows", lambda: _below_titles(path)),
        ("columns", lambda: read_tables(path, request, "columns")),
        ("sheets", lambda: read_tables(path, request, "sheets")),
    ]
    unsure = []
    for years_in, read in readers:
        try:
            tables = read()
        except InputError as error:
            errors.append(error)
            continue
        if all(find_axis(tables[0], role)[0] for role in ("age", "year")):
            return years_in, tables
        unsure += [tables] * (years_in == "rows")
    if unsure:
        return "rows", unsure[0]
    raise errors[0]


def _below_titles(path: Path) -> list[Table]:
    header = read_tables(path, Request(USUAL_NAMES, "life_table"), "rows")[0].header
    return read_tables(path, Request(header, "life_table"), "rows")


def sureness(name: str, role: str) -> int:
    """2 if the name leaves no doubt, 1 if it may mean the role, else 0."""
    words = [re.sub(r"\W+", "_", part).strip("_") for part in code_and_label(fold(name))]
    found = [any(re.fullmatch(pattern, own) for own in words) for pattern in NAMES[role]]
    return 2 if found[0] else int(found[1])


def find_axis(table: Table, role: str) -> tuple[Column | None, bool]:
    """The column of ages, years or sexes, and whether its name leaves no doubt."""
    read = READERS[role]
    ranked = []
    for column in table.columns:
        if len(column.text) > 1000:
            continue
        texts = [column.labels.get(fold(text), text) for text in column.text]
        fits = column.by_row(np.array([bool(read(text)) for text in texts])).mean() > 0.8
        named = sureness(column.name, role)
        if role == "sex":
            # Beside SexID, Sex; and never T for true.
            rank = (named + fits) * bool(named or (fits and len(texts) > 1))
        else:
            rank = (named + 1) * fits * bool(named or role == "year" or len(texts) > 15)
        ranked.append((rank, named, column))
    rank, named, best = max(ranked, key=lambda own: own[0], default=(0, 0, None))
    return (best, named == 2) if rank else (None, False)


def kind_named(name: str) -> tuple[str, int]:
    """The kind of value that a column or an indicator holds by its name, and how surely."""
    kind = max(("rate", "death", "survival"), key=lambda own: sureness(name, own))
    return kind, sureness(name, kind)


def value_columns(table: Table, taken: list[Column]) -> list[Column]:
    """The columns of numbers, likeliest first. Rates come before probabilities."""

    def rank(column: Column) -> tuple[int, int, int]:
        kind, sure = kind_named(column.name)
        return -max(sure, sureness(column.name, "value")), KINDS.index(kind), -len(column.text)

    found = []
    for column in table.columns:
        with suppress(InputError):
            if not any(column is own for own in taken) and not is_variable(column):
                values, is_text, _ = read_values(table, column, Request(None, "life_table"))
                found += [column] * bool(np.isfinite(values).sum() > 9 * is_text.sum())
                continue
        # An empty or ambiguous column is still the one that its name says.
        if kind_named(column.name)[1] == 2 or sureness(column.name, "value") == 2:
            found.append(column)
    return sorted(found, key=rank)


def columns_by_sex(values: list[Column]) -> dict[str, Column]:
    """Female and Male, or mx_f and mx_m."""
    found: dict[str, Column] = {}
    for column in values:
        if sex := sex_in(column.name):
            found.setdefault(sex, column)
    return dict(sorted(found.items())) if len(found) == 2 else {}


def further_variables(table: Table, axes: list[Column], cases: Table) -> Iterator[Column]:
    """The columns that tell apart rows of one age, year and sex."""

    def crossed(key: Integers, column: Column) -> Integers:
        return pd.factorize(key * len(column.text) + column.codes)[0]

    key: Integers = np.zeros(len(table.rows), dtype=np.int64)
    for column in axes:
        key = crossed(key, column)
    left = [own for own in table.columns if is_variable(own) and not own.blank.mean() > 0.2]
    # Of a code and its name, the one that the cases have, or else the name.
    left.sort(key=lambda own: (not cases.find(own.name), fold(own.text.iloc[0]).isdecimal()))
    while left:
        counts = [crossed(key, own).max() + 1 for own in left]
        gains = [
            count / (key.max() + 1) * (count > 0.3 * (key.max() + 1) * len(own.text))
            for count, own in zip(counts, left, strict=True)
        ]
        if max(gains) < 1.2:
            return
        column = left.pop(int(np.argmax(gains)))
        key = crossed(key, column)
        yield column


def values_of(column: Column) -> list[str]:
    spellings = column.spellings(column.name)
    return sorted({spellings[k][0] for k in np.unique(column.codes)} - {""}, key=natural_order)
