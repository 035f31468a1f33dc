"""Put a drafted config together: its registry, its life table, and the analyses that suit them.

A role is what a column is used for, such as `sex`. A "check" is the text of a CHECK comment, which
tells the user what to settle. `yaml_line` takes the depth of indentation, the key, its value and
any check. PLACEHOLDER is the word that the user must replace.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.commands.choice_text import checks_of_choice
from stagesurv.commands.drafting.case_files import CaseFiles
from stagesurv.commands.drafting.life_table import LifeTableDraft
from stagesurv.commands.drafting.lines import yaml_line
from stagesurv.commands.drafting.population import count_file_lines
from stagesurv.commands.drafting.status import (
    blank_status_lines,
    cause_lines,
    status_code_lines,
    status_column_lines,
)
from stagesurv.commands.drafting.times import (
    living_exit_lines,
    time_coding_lines,
    time_column_lines,
)
from stagesurv.commands.drafting.variables import DraftedVariables, flag_rule_lines, sex_labels
from stagesurv.commands.terminal import count_with_noun
from stagesurv.errors import InputError
from stagesurv.paths import path_from
from stagesurv.profiling.roles import FileProfile
from stagesurv.reading.codes import normalised
from stagesurv.reading.table import Table
from stagesurv.settings.presets import ALTERNATIVE_ROLES, presets_for
from stagesurv.settings.schema import PLACEHOLDER

# The ages that the International Cancer Survival Standards are for.
YOUNGEST_AGE, OLDEST_AGE = 15, 99
# In years since diagnosis. A draft asks for the first, and for the others that follow-up reaches.
USUAL_TIMES = (1, 5, 10)
# A file fits a preset even if it lacks the columns of these roles.
OPTIONAL_ROLES = ("id", "patient", "sequence")
# These presets' columns may have ordinary names, so a file must also have one of these.
TELLING_NAMES = {"canreg5": ["TumourID", "RecS", "InciD", "DLC"]}


class PresetSites(NamedTuple):
    """What the annual report needs to know about the sites of a preset's files."""

    topography_variable: str = "topography"
    morphology_variable: str = "histology"
    # The set of site groups to use, if it is not the default.
    site_groups: str | None = None


# The other presets have the default names.
SITES_OF_PRESET = {"nordcan": PresetSites("topo", "morpho", site_groups="nordcan")}


def draft_config(
    cases: list[Path],
    life_table: list[Path],
    directory: Path,
    population: Sequence[Path] = (),
    mortality: Sequence[Path] = (),
) -> list[str]:
    """Return the lines of a config for these files, which is to be written in `directory`.

    If the life table is in several files, the guesses go by the first of them.
    """
    for path in (*cases, *life_table, *population, *mortality):
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")
    case_files = CaseFiles(cases, _relative_paths(cases, directory))
    rates = LifeTableDraft(life_table, _relative_paths(life_table, directory), case_files.table)
    draft = _Draft(case_files, rates)
    rates.match_to_cases(draft.cases_for_life_table())
    registry_lines = draft.registry_lines()
    count_lines = []
    for key, files in (("population", list(population)), ("mortality", list(mortality))):
        if files:
            count_lines += [f"{key}:", *draft.count_lines(key, files, directory), ""]
    return [
        "# Drafted by `stagesurv init`. Paths are relative to this file.",
        f"# Replace each {PLACEHOLDER}, and settle each marked line. Then run `stagesurv check`.",
        "seed: 2026",
        "",
        "registry:",
        *registry_lines,
        "",
        "life_table:",
        *rates.lines(),
        "",
        *count_lines,
        *draft.analysis_lines(has_population=bool(population)),
    ]


def _relative_paths(files: list[Path], directory: Path) -> list[str]:
    return [path_from(directory.resolve(), file.resolve()) for file in files]


class _Draft:
    """The draft of the key `registry`, and of the analyses that suit what it finds."""

    def __init__(self, files: CaseFiles, life_table: LifeTableDraft) -> None:
        self.files = files
        self.profile = FileProfile(files.table, life_table.last_year)
        self.preset = _preset_that_fits(files.table)
        self.sex_labels: dict[str, str] = {}
        self.sex_check = ""
        if self.profile.sex:
            sex = self.profile.sex.value
            self.sex_labels, self.sex_check = sex_labels(sex, life_table.sex_by_code)
        self.variables = DraftedVariables(self.profile, files, life_table.further_variables)
        # An age such as 85+ has no upper end, so each age is taken at its lowest.
        age = self.profile.timeline.age
        ages = age.value.at_diagnosis.low / DAYS_PER_YEAR if age else self.profile.ages
        self.known_ages = ages[~np.isnan(ages)]
        self.is_of_children = bool(
            len(self.known_ages) and np.median(self.known_ages) < YOUNGEST_AGE
        )

    def cases_for_life_table(self) -> Table:
        """Return the cases with their sex named "sex", and with the labels that the draft gives it.

        The life table is matched to these labels, so its lines need not ask about the codes again.
        """
        table = self.files.table
        columns = [column for column in table.columns if normalised(column.name) != "sex"]
        if self.profile.sex:
            sex = self.profile.sex.value
            labels = dict(sex.column.column.labels)
            if PLACEHOLDER not in self.sex_labels.values():
                labels |= {normalised(code): label for code, label in self.sex_labels.items()}
            # The draft excludes the other codes, so no table needs rows for them.
            missing = sex.column.column.declared_missing.union(sex.other_codes)
            column = replace(sex.column.column, labels=labels, declared_missing=missing)
            columns.append(replace(column, name="sex"))
        elif sex_of_all := self.profile.sex_of_all:
            first = table.columns[0]
            text = pd.Series([sex_of_all], dtype=first.text.dtype)
            codes = np.zeros_like(first.codes)
            column = replace(first, name="sex", codes=codes, text=text, labels={})
            columns.append(replace(column, declared_missing=frozenset()))
        return replace(table, columns=columns)

    def count_lines(self, key: str, files: list[Path], directory: Path) -> list[str]:
        """Return the lines under `population` or `mortality`, once the registry is drafted."""
        variable_by_role = self.variables.annual_report
        if not variable_by_role or self.is_of_children:
            raise InputError(
                f"--{key}: rates are part of the annual report, which needs the sites of adults' "
                "tumours. None were found. Leave it out, and add it to the config by hand."
            )
        cases = self.cases_for_life_table()
        columns = [
            column for column in cases.columns if normalised(column.name) not in ("site", "region")
        ]
        for role in ("site", "region"):
            variable = variable_by_role.get(role, "")
            drafted = self.variables.column_by_name.get(variable)
            # A preset's variable has no profile, but may have its column's name.
            if column := drafted.column if drafted else cases.find(variable):
                columns.append(replace(column, name=role))
        region = variable_by_role.get("region", "region")
        paths = _relative_paths(files, directory)
        return count_file_lines(key, files, paths, replace(cases, columns=columns), region)

    def registry_lines(self) -> list[str]:
        """Return the lines under `registry`."""
        lines = self._lines_with_preset(self.preset) if self.preset else self._lines_in_full()
        return [*self.files.lines(), *lines]

    def _lines_with_preset(self, preset: str) -> Iterator[str]:
        """Yield the lines for a known export, whose columns and codes the preset describes."""
        yield yaml_line(1, "preset", preset)
        variables = self.variables
        variables_in_file = [
            name
            for name, settings in presets_for("registry")[preset].get("variables", {}).items()
            if _has_columns(self.files.table, settings.get("column", name))
        ]
        if "stage" in variables_in_file:
            # The values of a preset's stage are not read here, and some are taken to be missing.
            variables.stage = "stage"
            variables.has_missing_stage = True
            further_lines = []
        else:
            further_lines = list(variables.stage_lines())

        sites = SITES_OF_PRESET.get(preset, PresetSites())
        if sites.topography_variable in variables_in_file:
            variables.annual_report["site"] = sites.topography_variable
            if sites.morphology_variable in variables_in_file:
                variables.annual_report["morphology"] = sites.morphology_variable
            if "region" in variables_in_file:
                variables.annual_report["region"] = "region"
        elif "icd10" in variables_in_file:
            variables.annual_report["site"] = "icd10"
        else:
            further_lines += variables.site_lines()
        yield from _section("variables", further_lines)
        if variables.annual_report and sites.site_groups:
            # The preset has the ages that these groups are for, so it needs no rule about age.
            variables.annual_report["site_groups"] = sites.site_groups
        elif not self.is_of_children:
            yield from _section("rules", [self._age_rule_line()])

    def _lines_in_full(self) -> Iterator[str]:
        """Yield the lines for a file that fits no preset."""
        profile, files, variables = self.profile, self.files, self.variables
        if not profile.sex and profile.sex_of_all:
            check = "no column for sex was found, and the sites are of this sex"
            yield yaml_line(1, "sex", profile.sex_of_all.lower(), check)
        yield from self._restart_lines()
        yield "  columns:   # role: the column's name in the file"
        yield from self._identifier_lines()
        if profile.sex:
            column = profile.sex.value.column
            checks = checks_of_choice(profile.sex) + files.checks_of_names(column)
            if not (profile.sex.is_confirmed or profile.sex.name_match):
                checks.append("if all are of one sex, give registry.sex instead")
            yield yaml_line(2, "sex", files.name_in_config(column), "; ".join(checks))
        elif not profile.sex_of_all:
            check = "no column found for sex; if all are of one sex, give registry.sex instead"
            yield yaml_line(2, "sex", PLACEHOLDER, check)
        yield from time_column_lines(profile.timeline, files)
        yield from status_column_lines(profile, files)
        yield from time_coding_lines(profile.timeline, files)
        yield from status_code_lines(profile)
        yield from cause_lines(profile, files)

        variable_lines = [
            *variables.sex_lines(self.sex_labels, self.sex_check),
            *variables.stage_lines(),
            *variables.site_lines(),
            *variables.behaviour_lines(),
            *variables.other_lines(),
        ]
        yield from _section("variables", variable_lines, "further columns; a blank is missing")
        rule_lines = [
            *([] if self.is_of_children else [self._age_rule_line()]),
            *flag_rule_lines(profile.unused, files),
            *living_exit_lines(profile.timeline),
            *blank_status_lines(profile),
        ]
        yield from _section("rules", rule_lines)

    def _restart_lines(self) -> Iterator[str]:
        """Yield the key which says that each file numbers its tumours afresh, if it does."""
        tumour_id = self.profile.tumour_id
        if tumour_id and self.files.restarts_in_each_part(tumour_id):
            check = f"{tumour_id.name} repeats between the files; are those different tumours?"
            is_plain = tumour_id.distinct_count == max(len(part.rows) for part in self.files.parts)
            yield yaml_line(1, "ids_restart", True, "" if is_plain else check)

    def _identifier_lines(self) -> Iterator[str]:
        """Yield the lines of the tumour's identifier and of the patient's, if there are such."""
        profile, files = self.profile, self.files
        if profile.tumour_id:
            yield yaml_line(2, "id", files.name_in_config(profile.tumour_id))
        if not profile.patient:
            return
        column = profile.patient.value
        if not profile.patient.is_confirmed and files.restarts_in_each_part(column):
            return
        checks = checks_of_choice(profile.patient) + files.checks_of_names(column)
        if not profile.patient.is_confirmed:
            checks.append(f"rows with the same {column.name} may not be one patient")
        if not profile.site_codes and not profile.site_names:
            checks.append("it repeats, and every tumour counts; see rules.first_tumour")
        yield yaml_line(2, "patient", files.name_in_config(column), "; ".join(checks))

    def _age_rule_line(self) -> str:
        """Return the rule that keeps adults. It is marked unless it is known to exclude nobody."""
        rule = {"from": YOUNGEST_AGE, "to": OLDEST_AGE}
        reason = "the ages that the ICSS standards are for"
        ages = self.known_ages
        excluded_count = int(np.sum((ages < YOUNGEST_AGE) | (ages >= OLDEST_AGE + 1)))
        if not len(ages) or len(self.profile.ages) < len(self.files.table.rows):
            # Only a sample of the rows has been looked at.
            return yaml_line(2, "age", rule, f"{reason}; this excludes any others")
        if excluded_count:
            others = count_with_noun(excluded_count, "other")
            return yaml_line(2, "age", rule, f"{reason}; this excludes {others}")
        return f"{yaml_line(2, 'age', rule)}   # {reason}"

    def analysis_lines(self, has_population: bool) -> Iterator[str]:
        """Yield the annual report if the file has the sites of adults, and else one analysis."""
        outcome = self.profile.timeline.outcome
        longest = np.inf
        if outcome and outcome.ending.share_possible and self.profile.timeline.ending:
            longest = float(np.nanmax(outcome.ending.duration.middle)) / DAYS_PER_YEAR
        times = [time for time in USUAL_TIMES if time <= max(longest, USUAL_TIMES[0])]
        if self.variables.annual_report and not self.is_of_children:
            return self._annual_report_lines(times, has_population)
        return self._one_analysis_lines(times)

    def _annual_report_lines(self, times: list[int], has_population: bool) -> Iterator[str]:
        """Yield the key `annual_report`. `times` are the years since diagnosis to report."""
        variables = self.variables
        yield "annual_report:   # each site by sex, age, stage, region and period"
        for key, value in variables.annual_report.items():
            yield yaml_line(1, key, value)
        if variables.stage:
            yield yaml_line(1, "stage", variables.stage)
        if variables.derived:
            yield from self._derived_lines(depth=1)
        if has_population and variables.applies_to:
            line = yaml_line(1, "applies_to", variables.applies_to)
            yield f"{line}   # both: what it excludes is left out of incidence too"
        yield yaml_line(1, "times", times)
        yield "  # last_year: 2022   # by default, the last year of diagnosis"

    def _one_analysis_lines(self, times: list[int]) -> Iterator[str]:
        """Yield the key `analyses` with one entry. `times` are the years to report."""
        variables = self.variables
        yield "analyses:"
        yield "  survival:"
        if variables.annual_report:
            for_each_site = yaml_line(2, "for_each", {"variable": variables.annual_report["site"]})
            yield f"{for_each_site}   # one analysis each"
        yield "    # window: {start: 2015-01-01, end: 2019-12-31}   # for a period analysis"
        yield yaml_line(2, "by", [variables.stage or "sex"])
        yield yaml_line(2, "times", times)
        if not self.is_of_children:
            check = "icss1 suits most sites; icss2 and icss3 are for cancers of younger adults"
            yield yaml_line(2, "standards", ["none", "icss1"], check)
        yield "    estimators: {pohar_perme: {}}"
        if variables.derived:
            yield from self._derived_lines(depth=2)
        elif variables.has_missing_stage:
            yield "    imputation: {}"

    def _derived_lines(self, depth: int) -> Iterator[str]:
        """Yield the key `imputation`, with the extent of disease that T, N and M give."""
        yield yaml_line(depth, "imputation")
        yield yaml_line(depth + 1, "derived")
        for name, definition in self.variables.derived.items():
            check = "one rule for all sites, from T, N and M; is it your registry's?"
            yield yaml_line(depth + 2, name, check=check)
            yield yaml_line(depth + 3, "levels", definition["levels"])
            yield yaml_line(depth + 3, "rules", definition["rules"])


def _section(key: str, lines: list[str], comment: str = "") -> list[str]:
    """Return a key under `registry` with its lines, as a comment if they are all comments."""
    if not lines:
        return []
    has_keys = not all(line.lstrip().startswith("#") for line in lines)
    heading = f"  {key}:" if has_keys else f"  # {key}:"
    return [f"{heading}   # {comment}" if comment else heading, *lines]


def _preset_that_fits(table: Table) -> str | None:
    """Return the name of the first preset whose needed columns the file has."""
    for name, preset in presets_for("registry").items():
        if name in TELLING_NAMES and not set(TELLING_NAMES[name]).intersection(table.header):
            continue
        columns = preset["columns"]
        roles_in_file = {role for role in columns if _has_columns(table, columns[role])}
        for alternatives in ALTERNATIVE_ROLES:
            if roles_in_file.intersection(alternatives):
                roles_in_file.update(alternatives)
        if roles_in_file.union(OPTIONAL_ROLES).issuperset(columns):
            return name
    return None


def _has_columns(table: Table, names: Any) -> bool:
    """Return whether the file has a column, any of a list, or one for each part of a date.

    `names` is as a preset gives it: one name, a list of alternatives, or a mapping by part.
    """
    if isinstance(names, dict):
        return all(_has_columns(table, names_of_part) for names_of_part in names.values())
    alternatives = [names] if isinstance(names, str) else names
    return any(table.find(name) for name in alternatives)
