"""A commented config, drafted from the files' own columns and values. Doubts are marked CHECK."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from stagesurv.commands import guessing
from stagesurv.commands.guessing import find_role, like, numbers_in, values_in
from stagesurv.errors import InputError
from stagesurv.reading.codes import fold
from stagesurv.reading.dates import read_dates
from stagesurv.reading.formats import read_table
from stagesurv.reading.table import Column, Request, Table
from stagesurv.settings.presets import presets_for
from stagesurv.settings.registry import Dates

UNKNOWN = "FILL_IN"
Lines = Iterator[str]


def draft_config(cases: list[Path], life_table: list[Path], directory: Path) -> str:
    for path in (*cases, *life_table):
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")
    patients = read_table(cases[0], Request(None, "registry"))
    rates = read_table(life_table[0], Request(None, "life_table"))
    registry = _Registry(patients, rates)
    lines = [
        f"# Drafted by `stagesurv init`. Settle each line marked CHECK and each {UNKNOWN}, then "
        "run",
        "# `stagesurv check`. Paths are relative to this file.",
        "seed: 2026",
        "",
        "registry:",
        _line(1, "path", _paths(cases, directory)),
        *registry.lines(),
        "",
        "life_table:",
        *_life_table(rates, patients, _paths(life_table, directory), registry.strata),
        "",
        *registry.analyses(),
        "",
        "report:",
        "  title: Cancer survival",
    ]
    return "\n".join(lines) + "\n"


def _line(depth: int, key: str, value: Any = None, doubt: str = "") -> str:
    comment = f"   # CHECK: {' '.join(doubt.split())}" if doubt else ""
    return f"{'  ' * depth}{_flow(key)}:{'' if value is None else ' ' + _flow(value)}{comment}"


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    text = str(value)
    plain = yaml.safe_dump([text], default_flow_style=True, allow_unicode=True, width=10**6)
    is_plain = plain.strip() == f"[{text}]" or text.isdecimal()
    return text if is_plain else json.dumps(text, ensure_ascii=not text.isprintable())


def _paths(files: list[Path], directory: Path) -> str | list[str]:
    paths = [os.path.relpath(file.resolve(), directory.resolve()) for file in files]
    return paths[0] if len(paths) == 1 else paths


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


class _Registry:
    def __init__(self, table: Table, rates: Table) -> None:
        self.table, self.left = table, list(table.columns)
        self.preset = _fitting_preset(table, "registry")
        own = [find_role(rates.columns, r)[0] for r in ("sex", "table_age", "table_year", "rate")]
        others = [c for c in rates.columns if not any(c is taken for taken in own)]
        self.strata = [c.name for c in others if table.find(c.name) and values_in(rates, c)]
        self.has_stage = self.has_sites = self.lacks_stage = False

    def lines(self) -> Lines:
        if self.preset:
            yield _line(1, "preset", self.preset)
            self.has_stage = self.lacks_stage = self.preset == "seer" and any(
                map(
                    self.table.find, presets_for("registry")["seer"]["variables"]["stage"]["column"]
                )
            )
            if not self.has_stage and (stage := self._take("stage")[0]):
                yield "  variables:"
                yield self._stage(stage, is_sure=False)
            return
        found = {role: self._take(role) for role in ("id", "sex", "diagnosis_date", "status")}
        for roles in (("birth_date", "age"), ("exit_date", "follow_up")):
            either = {role: self._take(role) for role in roles}
            role = max(roles, key=lambda r: (either[r][1], either[r][0] is not None))
            found[role] = either[role]
        yield "  columns:   # role: the column's name in the file"
        for role, (column, is_sure) in found.items():
            if column or role != "id":
                doubt = "" if is_sure else "guessed from its name" if column else "not found"
                yield _line(2, role, column.name if column else UNKNOWN, doubt)
        columns = {role: column for role, (column, _) in found.items() if column}
        yield from self._units(columns)
        yield from self._dates([c for role, c in columns.items() if role.endswith("_date")])
        yield from self._status(columns.get("status"))
        yield from self._variables()

    def analyses(self) -> Lines:
        yield from ("analyses:", "  survival:")
        if self.has_sites:
            yield _line(
                2, "for_each", {"variable": "site"}, "one analysis per site; remove it to join them"
            )
        yield "    # window: {start: 2015-01-01, end: 2019-12-31}   # for a period analysis"
        yield _line(2, "by", ["stage" if self.has_stage else "sex"])
        yield from ("    times: [1, 5, 10]", "    standards: [none, icss1]")
        yield "    estimators: {pohar_perme: {}}"
        if self.lacks_stage:
            yield "    imputation: {}"

    def _take(self, role: str) -> tuple[Column | None, bool]:
        column, is_sure = find_role(self.left, role)
        self.left = [own for own in self.left if own is not column]
        return column, is_sure

    def _units(self, columns: dict[str, Column]) -> Lines:
        roles = [role for role in ("age", "follow_up") if role in columns]
        yield from ["  units:"] if roles else []
        for role in roles:
            unit, is_sure = guessing.time_unit(
                columns[role], numbers_in(self.table, columns[role]), role
            )
            yield _line(
                2, role, unit, "" if is_sure else "days, months, completed_months or years?"
            )

    def _dates(self, columns: list[Column]) -> Lines:
        try:
            read_dates(self.table, columns, Dates())
        except InputError as error:
            # Left unset, so that the run stops until the user has settled it.
            yield _line(1, "dates", {}, str(error))

    def _status(self, column: Column | None) -> Lines:
        values = (values_in(self.table, column) if column else None) or []
        alive = like(guessing.ALIVE, values)
        dead = like(guessing.DEAD, [value for value in values if value not in alive])
        doubt = ""
        if column and "0" in map(fold, values) and not alive and not dead:
            alive, dead = like("0", values), like("[1-8]", values)
            doubt = "0 is taken to mean alive"
        if others := [value for value in values if value not in (*alive, *dead)]:
            doubt = f"also list {', '.join(others)} under dead, alive or unknown"
        yield _line(
            1,
            "status",
            {"dead": dead or [UNKNOWN], "alive": alive or [UNKNOWN]},
            doubt or "not found" * (not values),
        )
        cause = self._take("cause")[0]
        causes = (values_in(self.table, cause) or []) if cause else dead
        cancer = [
            value for value in like(".*cancer.*", causes) if not like(".*(non|other).*", [value])
        ]
        if cancer and (source := cause or column):
            missing = like(guessing.UNKNOWN, causes)
            other = [value for value in causes if value not in (*cancer, *missing)]
            yield _line(
                1,
                "cause",
                {"column": source.name, "cancer": cancer, "other": other, "missing": missing},
            )
        elif cause:
            yield f"  # cause: {_flow({'column': cause.name, 'cancer': ['C18-C20']})}"

    def _variables(self) -> Lines:
        yield "  variables:   # further columns; a blank is always missing"
        stage, is_sure = self._take("stage")
        if stage:
            yield self._stage(stage, is_sure)
        if (site := self._take("site")[0]) and len(values_in(self.table, site) or []) > 1:
            self.has_sites = True
            yield _line(2, "site", {} if site.name == "site" else {"column": site.name})
        for column in self.left:
            is_number = (
                values_in(self.table, column) is None and numbers_in(self.table, column) is not None
            )
            unused = _line(0, column.name, {"type": "number"} if is_number else {})
            yield f"    {'' if column.name in self.strata else '# '}{unused}"

    def _stage(self, column: Column, is_sure: bool) -> str:
        values = values_in(self.table, column) or []
        missing = like(guessing.UNKNOWN, values)
        settings: dict[str, Any] = {} if column.name == "stage" else {"column": column.name}
        if levels := guessing.in_stage_order([value for value in values if value not in missing]):
            settings["levels"] = levels
        self.has_stage, self.lacks_stage = True, bool(missing or column.blank.any())
        is_clear = is_sure and not like(r"\d+", values)
        doubt = "" if is_clear else "are these the stages, lowest first, and the codes for unknown?"
        return _line(2, "stage", settings | {"missing": missing}, doubt)


def _life_table(rates: Table, patients: Table, paths: str | list[str], strata: list[str]) -> Lines:
    preset = _fitting_preset(rates, "life_table")
    sex = find_role(rates.columns, "sex")[0]
    if preset == "hmd_by_sex" and not sex:
        files = [paths] if isinstance(paths, str) else paths
        by_sex = {"Female" if Path(f).name.lower().startswith("f") else "Male": f for f in files}
        yield _line(1, "path", by_sex, "one file for each sex")
        yield _line(1, "preset", preset)
        return
    yield _line(1, "path", paths)
    if preset == "hmd":
        yield _line(1, "preset", preset)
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
    yield _line(1, "columns", columns, doubt)
    yield _line(1, "by", ["sex", *strata])
    own_sex = find_role(patients.columns, "sex")[0]
    if sex and own_sex:
        theirs, ours = values_in(rates, sex) or [], values_in(patients, own_sex) or []
        spellings = {fold(s) for own in own_sex.spellings(own_sex.name) for s in own}
        if like(r"\d+", theirs) and not spellings & set(map(fold, theirs)):
            recode = {"sex": {level: [UNKNOWN] for level in ours}}
            yield _line(1, "recode", recode, f"which of {', '.join(theirs)} is which?")
