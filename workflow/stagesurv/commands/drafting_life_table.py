"""The key `life_table` of a drafted config."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from stagesurv.commands.draft_lines import UNKNOWN, line
from stagesurv.commands.guessing import find_role, like, numbers_in, values_in
from stagesurv.reading.codes import fold
from stagesurv.reading.formats import read_table
from stagesurv.reading.table import Request, Table
from stagesurv.settings.presets import presets_for

Lines = Iterator[str]


def life_table_lines(
    files: list[Path], paths: str | list[str], cases: Table
) -> tuple[list[str], list[str]]:
    """The lines under `life_table:`, and the cases' columns besides sex that the table is by."""
    rates = read_table(files[0], Request(None, "life_table"))
    own = [find_role(rates.columns, r)[0] for r in ("sex", "table_age", "table_year", "rate")]
    others = [c for c in rates.columns if not any(c is taken for taken in own)]
    strata = [c.name for c in others if cases.find(c.name) and values_in(rates, c)]
    return list(_life_table(rates, cases, paths, strata)), strata


def _fitting_preset(table: Table, kind: str) -> str | None:
    """The first preset whose needed columns the file has."""

    def has(names: Any) -> bool:
        if isinstance(names, dict):
            return all(map(has, names.values()))
        return any(map(table.find, [names] if isinstance(names, str) else names))

    for name, preset in presets_for(kind).items():
        needed = [v for k, v in preset["columns"].items() if k not in ("id", "patient", "sequence")]
        if all(map(has, needed)):
            return name
    return None


def _life_table(rates: Table, patients: Table, paths: str | list[str], strata: list[str]) -> Lines:
    preset = _fitting_preset(rates, "life_table")
    sex = find_role(rates.columns, "sex")[0]
    if preset == "hmd_by_sex" and not sex:
        files = [paths] if isinstance(paths, str) else paths
        by_sex = {"Female" if Path(f).name.lower().startswith("f") else "Male": f for f in files}
        yield line(1, "path", by_sex, "one file for each sex")
        yield line(1, "preset", preset)
        return
    yield line(1, "path", paths)
    if preset == "hmd":
        yield line(1, "preset", preset)
        return
    found = {role: find_role(rates.columns, f"table_{role}") for role in ("age", "year")}
    kinds = {kind: find_role(rates.columns, kind) for kind in ("rate", "survival", "death")}
    kind = max(kinds, key=lambda k: (kinds[k][1], kinds[k][0] is not None))
    column, is_sure = kinds[kind]
    if column and (numbers := numbers_in(rates, column)) is not None:
        is_high = 0.8 < np.median(numbers) <= 1
        if is_high != (kind == "survival"):
            kind, is_sure = "survival" if is_high else "death", False
    found[kind] = column, is_sure
    if not sex or fold(sex.name) != "sex":
        found["sex"] = sex, False
    columns = {role: own.name if own else UNKNOWN for role, (own, _) in found.items()}
    doubt = (
        ""
        if all(sure for _, sure in found.values())
        else "guessed; the values are a rate, survival or death (qx)"
    )
    yield line(1, "columns", columns, doubt)
    yield line(1, "by", ["sex", *strata])
    own_sex = find_role(patients.columns, "sex")[0]
    if sex and own_sex:
        theirs, ours = values_in(rates, sex) or [], values_in(patients, own_sex) or []
        spellings = {fold(s) for own in own_sex.spellings(own_sex.name) for s in own}
        if like(r"\d+", theirs) and not spellings & set(map(fold, theirs)):
            recode = {"sex": {level: [UNKNOWN] for level in ours}}
            yield line(1, "recode", recode, f"which of {', '.join(theirs)} is which?")
