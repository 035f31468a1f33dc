"""A commented config, drafted from the files' own columns and values.

What the files prove is written plainly. A guess that can change a number is marked CHECK, and
what they cannot tell is left as a placeholder.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from stagesurv.arrays import Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.commands.draft_lines import UNKNOWN, line
from stagesurv.commands.drafting_annual import CODES, OF_PRESETS, annual_lines, site_variables
from stagesurv.commands.drafting_levels import (
    basis_lines,
    behaviour_line,
    flag_lines,
    sex_lines,
    stage_line,
    with_sex_labels,
)
from stagesurv.commands.drafting_life_table import life_table_lines
from stagesurv.commands.drafting_status import cause_lines, status_line
from stagesurv.commands.drafting_times import Times
from stagesurv.commands.guessing import candidates, find_role, numbers_in, plain_name, values_in
from stagesurv.errors import InputError
from stagesurv.reading.cases import TAKEN_NAMES
from stagesurv.reading.conditions import FLAGGED
from stagesurv.reading.formats import read_table
from stagesurv.reading.numbers import has_no_value
from stagesurv.reading.table import Column, Request, Table
from stagesurv.settings.presets import presets_for

# The ages that the International Cancer Survival Standards are for.
YOUNGEST, OLDEST = 15, 99
TIMES = (1, 5, 10)
DATE_PARTS = {"year": "year|yr|yy(yy)?", "month": "month|mon?|mm", "day": "day|dd"}
Lines = Iterator[str]


def draft_config(cases: list[Path], life_table: list[Path], directory: Path) -> str:
    for path in (*cases, *life_table):
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")
    patients = read_table(cases[0], Request(None, "registry"))
    labelled = with_sex_labels(patients, find_role(patients.columns, "sex")[0])
    rates, strata = life_table_lines(life_table, _paths(life_table, directory), labelled)
    registry = _Registry(patients, strata)
    lines = [
        "# Drafted by `stagesurv init`. Paths are relative to this file.",
        f"# Replace each {UNKNOWN}, and settle each marked line. Then run `stagesurv check`.",
        "seed: 2026",
        "",
        "registry:",
        line(1, "path", _paths(cases, directory)),
        *registry.lines(),
        "",
        "life_table:",
        *rates,
        "",
        *registry.analyses(),
        "",
        "report:",
        "  title: Cancer survival",
    ]
    return "\n".join(lines) + "\n"


def _paths(files: list[Path], directory: Path) -> str | list[str]:
    paths = [os.path.relpath(file.resolve(), directory.resolve()) for file in files]
    return paths[0] if len(paths) == 1 else paths


def _has(table: Table, names: Any) -> bool:
    if isinstance(names, dict):
        return all(_has(table, own) for own in names.values())
    return any(map(table.find, [names] if isinstance(names, str) else names))


def _fitting_preset(table: Table) -> str | None:
    """The first whose needed columns the file has."""
    for name, preset in presets_for("registry").items():
        needed = {
            k: v for k, v in preset["columns"].items() if k not in ("id", "patient", "sequence")
        }
        if _has(table, needed):
            return name
    return None


class _Registry:
    """`lines` finds what `analyses` goes by."""

    def __init__(self, table: Table, strata: list[str]) -> None:
        self.table, self.strata = table, strata
        self.left = list(table.columns)
        self.has_stage = self.lacks_stage = self.is_of_children = False
        self.longest = np.inf
        # The keys of `annual_report`, with their variables.
        self.annual: dict[str, str] = {}

    def lines(self) -> Lines:
        if preset := _fitting_preset(self.table):
            yield from self._with_preset(preset)
            return
        yield "  columns:   # role: the column's name in the file"
        columns, whole_dates = {}, []
        for role, column, doubt in self._roles():
            parts = self._date_parts(column) if column and role.endswith("_date") else None
            yield line(2, role, parts or (column.name if column else UNKNOWN), doubt)
            if column:
                columns[role] = column
                whole_dates += [role] * (role.endswith("_date") and not parts)
        if "exit_date" in whole_dates and (deaths := self._deaths_apart(columns["exit_date"])):
            yield line(2, "death_date", deaths.name, "the dead leave then, and not at exit_date")
            columns["exit_date"] = columns["exit_date"].taking(~has_no_value(deaths), deaths)
        times = Times(self.table, columns, whole_dates)
        yield from times.lines()
        if len(spans := (times.ended - times.diagnosed)[~np.isnan(times.ended - times.diagnosed)]):
            self.longest = spans.max() / DAYS_PER_YEAR
        status, dead = status_line(self.table, columns.get("status"), times.ended)
        yield status
        yield from cause_lines(self.table, self._take("cause")[0], columns.get("status"), dead)
        yield from self._variables(columns.get("sex"))
        yield from self._rules(times, columns.get("exit_date"), dead)

    def analyses(self) -> Lines:
        times = [time for time in TIMES if time <= max(self.longest, TIMES[0])]
        if self.annual and not self.is_of_children:
            yield from annual_lines(
                self.annual | ({"stage": "stage"} if self.has_stage else {}), times
            )
            return
        yield from ("analyses:", "  survival:")
        if self.annual:
            yield line(2, "for_each", {"variable": self.annual["site"]}) + "   # one analysis each"
        yield "    # window: {start: 2015-01-01, end: 2019-12-31}   # for a period analysis"
        yield line(2, "by", ["stage" if self.has_stage else "sex"])
        yield line(2, "times", times)
        if not self.is_of_children:
            doubt = "icss1 suits most sites; icss2 and icss3 are for cancers of younger adults"
            yield line(2, "standards", ["none", "icss1"], doubt)
        yield "    estimators: {pohar_perme: {}}"
        if self.lacks_stage:
            yield "    imputation: {}"

    def _with_preset(self, name: str) -> Lines:
        yield line(1, "preset", name)
        own = presets_for("registry")[name].get("variables", {})
        self.has_stage = self.lacks_stage = "stage" in own and _has(
            self.table, own["stage"].get("column", "stage")
        )
        if not self.has_stage and (stage := self._take("stage")[0]):
            yield "  variables:"
            yield self._stage(stage, is_sure=False)
        site, morphology, groups = OF_PRESETS[name]
        for key, variable in {"site": site, "morphology": morphology, "region": "region"}.items():
            has_it = variable in own and _has(self.table, own[variable].get("column", variable))
            if has_it and (self.annual or key == "site"):
                self.annual[key] = variable
        if self.annual and groups:
            # The preset has these groups' own ages.
            self.annual["site_groups"] = groups
        else:
            yield from ("  rules:", _age_rule("any others"))

    def _take(self, role: str) -> tuple[Column | None, bool]:
        column, is_sure = find_role(self.left, role)
        self.left = [own for own in self.left if own is not column]
        return column, is_sure

    def _roles(self) -> Iterator[tuple[str, Column | None, str]]:
        """Each role, its column and the doubt. Of two that would do, the date is more exact."""
        if identifier := self._take("id")[0]:
            repeats = len(np.unique(identifier.codes)) < len(identifier.codes)
            if repeats and re.search("pat|person", plain_name(identifier)):
                doubt = "it repeats, and every tumour counts; see rules.first_tumour"
                yield "patient", identifier, doubt
            else:
                yield "id", identifier, ""
        choices = (("birth_date", "age"), ("diagnosis_date",), ("exit_date", "follow_up"))
        for roles in (("sex",), *choices, ("status",)):
            rivals = {role: candidates(self.left, role)[0] for role in roles}
            either = {
                role: self._take_exit() if role == "exit_date" else self._take(role)
                for role in roles
            }
            role = max(roles, key=lambda own: (either[own][1], either[own][0] is not None))
            column, is_sure = either[role]
            doubt = (
                "guessed from its name" if column else f"no column found for {' or '.join(roles)}"
            )
            if not role.endswith("_date") and (others := rivals[role][1:]):
                doubt += f"; or is it {' or '.join(own.name for own in others[:3])}?"
            if role == "status" and column and (other := find_role(self.left, "other_death")[0]):
                doubt, is_sure = f"it must count every death, also those in {other.name}", False
            yield role, column, "" if is_sure else doubt

    def _take_exit(self) -> tuple[Column | None, bool]:
        """The date of death serves only if there is no other."""
        deaths = find_role(self.left, "death_date")[0]
        column, is_sure = find_role([own for own in self.left if own is not deaths], "exit_date")
        column = column or deaths
        self.left = [own for own in self.left if own is not column]
        return column, is_sure

    def _deaths_apart(self, exit_date: Column) -> Column | None:
        """A column of dates of death, unless the exit dates say the same."""
        if not (deaths := self._take("death_date")[0]):
            return None
        ours, theirs = (own.by_row(own.text.to_numpy(object)) for own in (deaths, exit_date))
        return deaths if ((ours != theirs) & ~has_no_value(deaths)).any() else None

    def _date_parts(self, column: Column) -> dict[str, str] | None:
        """If the column is one of several, such as dx_year and dx_month."""

        def split(own: Column) -> tuple[str, str]:
            for part, words in DATE_PARTS.items():
                if (stem := re.sub(rf"^({words})|({words})$", "", plain_name(own))) != plain_name(
                    own
                ):
                    return stem, part
            return plain_name(own), ""

        stem, part = split(column)
        found = {split(own)[1]: own for own in (*self.left, column) if split(own)[0] == stem}
        if not part or not {"year", "month"} <= found.keys():
            return None
        self.left = [own for own in self.left if split(own)[0] != stem]
        return {part: found[part].name for part in DATE_PARTS if part in found}

    def _variables(self, sex: Column | None) -> Lines:
        yield "  variables:   # further columns; a blank is always missing"
        if sex:
            yield from sex_lines(self.table, sex)
        stage, is_sure = self._take("stage")
        if stage:
            yield self._stage(stage, is_sure)
        for key, column, doubt in list(site_variables(self.table, self.left)):
            # The life table may be by region, under the column's own name.
            name = column.name if column.name in self.strata else key
            self.annual["site" if key == CODES else key] = name
            self.left = [own for own in self.left if own is not column]
            yield line(2, name, {} if column.name == name else {"column": column.name}, doubt)
        behaviour = find_role(self.left, "behaviour")[0]
        if behaviour and (text := behaviour_line(self.table, behaviour)):
            self._take("behaviour")
            yield text
        for column in self.left:
            is_number = (
                values_in(self.table, column) is None and numbers_in(self.table, column) is not None
            )
            settings = {"type": "number"} if is_number else {}
            if (name := column.name) in (*TAKEN_NAMES, *self.annual.values()):
                name, settings = f"my_{name}", {"column": name} | settings
            yield f"    {'' if name in self.strata else '# '}{line(0, name, settings)}"

    def _stage(self, column: Column, is_sure: bool) -> str:
        text, self.lacks_stage = stage_line(self.table, column, is_sure)
        self.has_stage = True
        return text

    def _rules(self, times: Times, exit_date: Column | None, dead: Mask) -> Lines:
        ages = times.ages[~np.isnan(times.ages)]
        self.is_of_children = len(ages) > 0 and bool(np.median(ages) < YOUNGEST)
        outside = int(np.sum((ages < YOUNGEST) | (ages >= OLDEST + 1)))
        who = (
            f"{outside:,} other{'s' * (outside > 1)}" if outside else "any others" * (not len(ages))
        )
        rules = [] if self.is_of_children else [_age_rule(who)]
        for rule in FLAGGED:
            flag = find_role(self.left, rule)[0]
            if flag:
                rules += flag_lines(self.table, rule, flag)
            elif rule == "death_certificate_only":
                rules += basis_lines(self.table, self.left)
        if exit_date and (~dead).any() and has_no_value(exit_date)[~dead].mean() > 0.5:
            doubt = f"the living have no {exit_date.name}: give the day when follow-up closed"
            rules.append(line(2, "living_exit_date", UNKNOWN, doubt))
        yield from ["  rules:", *rules] * bool(rules)


def _age_rule(excluded: str) -> str:
    rule, why = {"from": YOUNGEST, "to": OLDEST}, "the ages that the ICSS standards are for"
    if excluded:
        return line(2, "age", rule, f"{why}; this excludes {excluded}")
    return f"{line(2, 'age', rule)}   # {why}"
