"""Draft the lines for sex, stage, site, region and behaviour, and the rules for flagged rows.

A "check" is the text of a CHECK comment, which tells the user what to settle. `yaml_line` takes the
depth of indentation, the key, its value and any check. PLACEHOLDER is the word that the user must
replace.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.commands.choice_text import checks_of_choice, compare_stages
from stagesurv.commands.drafting.case_files import CaseFiles
from stagesurv.commands.drafting.lines import check_line, checks_in_column, yaml_line
from stagesurv.commands.terminal import count_with_noun
from stagesurv.life_tables.labels import FEMALE, MALE
from stagesurv.profiling.choice import NameMatch, name_match, named_for
from stagesurv.profiling.columns import ColumnProfile
from stagesurv.profiling.people import SexColumn
from stagesurv.profiling.roles import FileProfile
from stagesurv.profiling.tumours import (
    is_icd10_and_not_topography,
    lacks_letter_of_topography,
    tnm_levels,
)
from stagesurv.reading.cases import TAKEN_NAMES
from stagesurv.reading.checks.levels import LevelOrigins, check_levels, codes_of_nines
from stagesurv.reading.codes import normalised
from stagesurv.reading.conditions import REASON_BY_FLAG_RULE
from stagesurv.reading.spelling import YES, level_key
from stagesurv.reading.stages import (
    IN_SITU,
    NOT_INVASIVE,
    means_unknown,
    stage_of,
    stage_variable,
    stages_of,
)
from stagesurv.settings.schema import PLACEHOLDER

# These patterns are for a column's values, in lower case. In ICD-O, the behaviours 0, 1 and 2 are
# benign, uncertain and in situ, and 3 is malignant.
NOT_MALIGNANT = rf"/?[012]|.*({NOT_INVASIVE.pattern}|borderline|uncertain).*"
MALIGNANT = r"/?3|malignant"
CERTIFICATE_ONLY = r"(\d+\W+)?(dco|death cert\w* only)\b.*"
# A draft lists the values of a column only if it has no more than this many.
MAX_LISTED_LEVELS = 30
# A value of a stage that is longer than a code is copied into a draft only if several rows have it.
MAX_LENGTH_OF_CODE = 3
MIN_ROWS_OF_LISTED_TEXT = 3
MAX_REGIONS = 100
MAX_COLUMNS_NAMED = 3
# A flag is believed only if it marks less than this share of the rows. In a coding of 1 and 2, the
# 1 may mean no.
MAX_FLAGGED = 0.3
# A column of behaviour, site or region has a value that suits it in this share of the rows.
MIN_SHARE_OF_ROWS = 0.8
# The highest stage has several times the mortality of the lowest. The highest grade has less.
MIN_HAZARD_RATIO_OF_STAGES = 3
# The log odds that 1 and 2 are men and women, and that other codes mean what the life table's do.
LOG_ODDS_OF_ONE_FOR_MEN = 3
LOG_ODDS_OF_CODES_OF_LIFE_TABLE = 2

# The extent of disease from T, N and M. The first rule that holds gives the level.
EXTENT = "extent"
LEVELS_OF_EXTENT = {"Distant": {"M": ["M1"]}, "Regional": {"T": ["T4"], "N": ["N1", "N2", "N3"]}}
LOWEST_EXTENT = "Localised"
NON_INVASIVE_CATEGORIES = ("Tis", "Ta")


def sex_labels(
    sex: SexColumn, sexes_in_life_table: Mapping[str, str]
) -> tuple[dict[str, str], str]:
    """Return the labels that the codes for sex need, and what to settle about them.

    `sexes_in_life_table` has the sex that the life table's rates show for each of its codes.
    """
    if sex.sex_by_code:
        # The reader knows the English words and their initials.
        is_english = all(
            level_key(code, is_sex=True) == label.lower() for code, label in sex.sex_by_code.items()
        )
        return {} if is_english else sex.sex_by_code, ""
    if sex.column.column.labels:
        # Labels that the file has are left to stand, whatever their language.
        return {}, ""
    first_code = sex.codes[0]
    # Each reason has its log odds that the first code is the men's.
    reasons: dict[str, float] = {}
    if all(normalised(code) in sexes_in_life_table for code in sex.codes):
        sign = 1 if sexes_in_life_table[normalised(first_code)] == MALE else -1
        is_usual = sex.codes == ["1", "2"] and sign == 1
        log_odds = LOG_ODDS_OF_ONE_FOR_MEN if is_usual else LOG_ODDS_OF_CODES_OF_LIFE_TABLE
        reasons[", as in the life table"] = sign * log_odds
    elif sex.codes in (["1", "2"], ["2"]):
        reasons[""] = LOG_ODDS_OF_ONE_FOR_MEN if first_code == "1" else -LOG_ODDS_OF_ONE_FOR_MEN
    if sex.log_odds_of_men_first:
        by_sites = ", only since that is nearer to the usual share of men at these sites"
        reasons[by_sites] = sex.log_odds_of_men_first
    if not reasons:
        return dict.fromkeys(sex.codes, PLACEHOLDER), "say which code is Male and which Female"
    are_men_first = sum(reasons.values()) > 0
    labels = dict(zip(sex.codes, (MALE, FEMALE) if are_men_first else (FEMALE, MALE), strict=False))
    reason = next(reason for reason in reasons if (reasons[reason] > 0) == are_men_first)
    return labels, f"{first_code} is taken as {labels[first_code].lower()}{reason}"


class DraftedVariables:
    """The draft of `registry.variables`, and what the analyses need to know of it.

    Attributes:
        column_by_name: The column of each variable that has been drafted.
        annual_report: The keys of `annual_report` for site, morphology and region, each with its
            variable. There are none if no column tells sites apart.
        stage: The name of the variable for stage, or "" if there is none.
        derived: The value of `imputation.derived`, if stage is derived from T, N and M.
        has_missing_stage: Whether some patients have no stage.
        applies_to: For each variable with `exclude`, whether that is for "survival" alone, or for
            "both" survival and incidence.
    """

    def __init__(self, profile: FileProfile, files: CaseFiles, in_life_table: list[str]) -> None:
        """The life table is by sex, and by the columns in `in_life_table`."""
        self._profile = profile
        self._files = files
        self._in_life_table = in_life_table
        self.column_by_name: dict[str, ColumnProfile] = {}
        self.annual_report: dict[str, str] = {}
        self.stage = ""
        self.derived: dict[str, Any] = {}
        self.has_missing_stage = False
        self.applies_to: dict[str, str] = {}

    def _line(
        self, name: str, column: ColumnProfile, settings: Mapping[str, Any], checks: Sequence[str]
    ) -> str:
        """Return the line of one variable, and note that its column and its name are taken."""
        self.column_by_name[name] = column
        if "exclude" in settings:
            # These lines exclude only tumours that are not invasive, which are no cases.
            self.applies_to[name] = "both"
        name_in_config = self._files.name_in_config(column)
        settings = settings if name_in_config == name else {"column": name_in_config, **settings}
        checks = [*checks, *self._files.checks_of_names(column)]
        return yaml_line(2, name, settings, checks_in_column(column.name, checks))

    @property
    def _unused(self) -> list[ColumnProfile]:
        return [
            column for column in self._profile.unused if column not in self.column_by_name.values()
        ]

    def sex_lines(self, labels: dict[str, str], check: str) -> Iterator[str]:
        """Yield the line of the variable `sex`, if its codes need labels or some are no sex."""
        if not self._profile.sex:
            return
        sex = self._profile.sex.value
        settings: dict[str, Any] = {"labels": labels} if labels else {}
        checks = [check] if check else []
        if sex.other_codes:
            settings["exclude"] = sex.other_codes
            self.applies_to["sex"] = "survival"
            checks.append(f"{', '.join(sex.other_codes)} is excluded, as no life table has it")
        if settings:
            yield yaml_line(2, "sex", settings, checks_in_column(sex.column.name, checks))

    def stage_lines(self) -> Iterator[str]:
        """Yield the line of `stage`, or those of T, N and M, or else say that none was found."""
        if self._profile.stage:
            yield self._stage_line()
        elif self._profile.tnm:
            yield from self._tnm_lines()
        else:
            columns = self._by_link_to_mortality(max_levels=MAX_LISTED_LEVELS)
            yield check_line(2, f"no stage was found{_likeliest(columns)}")

    def _stage_line(self) -> str:
        choice = self._profile.stage
        assert choice
        stage, column = choice.value, choice.value.column
        # A bare 0 is in situ in some registries, and unknown in others.
        is_zero_unknown = "0" in column.levels and stage.has_mortality_of_invasive("0")
        is_zero_unknown = is_zero_unknown and "0" not in stage.rank_by_level
        free_texts = _free_texts(column)
        levels = {level: rows for level, rows in column.levels.items() if level not in free_texts}
        if is_zero_unknown:
            del levels["0"]
        variable = stage_variable(levels)
        settings = variable.settings()
        compare = partial(compare_stages, outcome=self._profile.timeline.outcome)
        checks = checks_of_choice(choice, compare)
        if not checks and not choice.name_match and stage.hazard_ratio < MIN_HAZARD_RATIO_OF_STAGES:
            checks.append("survival differs little between the levels; is it a grade?")
        if not checks and not choice.name_match and stage.could_be_grade:
            checks.append("a grade has such numerals too, and orders survival; is it the stage?")
        if free_texts:
            checks.append(
                f"{count_with_noun(len(free_texts), 'rare text')} may tell of a patient, and so "
                "must be corrected or listed by you"
            )
        if stage.rests_on_mortality:
            checks.append("it is taken as the stage only since its words order survival")
        if is_zero_unknown:
            settings["missing"] = ["0", *variable.missing]
            reason = "too many die for it to be in situ, or too few have it to tell"
            checks.append(f"0 is taken as unknown, since {reason}")
        if not variable.system:
            settings = _settings_of_unknown_stages(column, settings, stage.rank_by_level)
        self.stage = "stage"
        self.has_missing_stage = bool(settings.get("missing")) or not column.has_value.all()
        return self._line("stage", column, settings, checks + variable.checks)

    def _tnm_lines(self) -> Iterator[str]:
        """Yield the variables T, N and M, and make the rules that derive the extent from them."""
        levels_by_axis = {}
        for axis, (column, *rivals) in self._profile.tnm.items():
            level_by_value = tnm_levels(column, axis)
            recode: dict[str, list[str]] = {}
            exclude = []
            for value, level in level_by_value.items():
                if level in NON_INVASIVE_CATEGORIES:
                    exclude.append(value)
                elif value != level:
                    recode.setdefault(level, []).append(value)
            levels = sorted(set(level_by_value.values()).difference(NON_INVASIVE_CATEGORIES))
            missing = [value for value in column.levels if value not in level_by_value]
            settings = {"levels": levels, "recode": recode, "missing": missing, "exclude": exclude}
            settings = {key: value for key, value in settings.items() if value}
            checks = [f"{rival.name} would fit too" for rival in rivals]
            if exclude:
                checks.append(f"{', '.join(exclude)} is excluded as not invasive")
            yield self._line(axis, column, settings, checks)
            levels_by_axis[axis] = levels

        rules: list[dict[str, Any]] = []
        for extent, categories in LEVELS_OF_EXTENT.items():
            tests = {
                axis: [level for level in levels if level in levels_by_axis[axis]]
                for axis, levels in categories.items()
            }
            if tests := {axis: levels for axis, levels in tests.items() if levels}:
                rules.append({"any": tests, "then": extent})
        rules.append({"then": LOWEST_EXTENT})
        self.derived = {EXTENT: {"levels": [rule["then"] for rule in rules[::-1]], "rules": rules}}
        self.stage = EXTENT
        self.has_missing_stage = True

    def site_lines(self) -> Iterator[str]:
        """Yield the lines of the site, the morphology and the region, or say that none was found.

        If there are both names and codes of sites, the annual report takes the codes.
        """
        profile = self._profile
        if profile.site_names:
            self.annual_report["site"] = "site"
            yield self._line("site", profile.site_names, {}, [])
        if profile.site_codes:
            column = profile.site_codes.value
            checks = checks_of_choice(profile.site_codes)
            settings = {}
            if lacks_letter_of_topography(column):
                settings["icd_letter"] = "C"
                checks.append("the numbers are taken as ICD codes without their C")
            self.annual_report["site"] = "icd10"
            yield self._line("icd10", column, settings, checks)
            if profile.morphology and not is_icd10_and_not_topography(column):
                self.annual_report["morphology"] = "morphology"
                check = f"the sites in {column.name} are taken as ICD-O-3 topography"
                yield self._line("morphology", profile.morphology, {}, [check])
        if self.annual_report:
            yield from self._region_lines()
        else:
            columns = self._by_link_to_mortality(max_levels=MAX_REGIONS)
            columns.sort(key=lambda column: -name_match(column, "site"))
            together = "so all tumours are analysed together"
            yield check_line(2, f"no site was found, {together}{_likeliest(columns)}")

    def _region_lines(self) -> Iterator[str]:
        """Yield the line of the region. No values tell it from a hospital, so its name must."""
        columns = [
            column
            for column in self._unused
            if 1 < len(column.levels) <= MAX_REGIONS and column.has_value.mean() > MIN_SHARE_OF_ROWS
        ]
        if named_columns := named_for(columns, "region"):
            column, *rivals = named_columns
            checks = [f"{rival.name} would fit too" for rival in rivals]
            if name_match(column, "region") is not NameMatch.USUAL:
                checks.append("the region is a guess from its name")
            # If the life table is by region, it knows that variable under the column's name.
            name = column.name if column.name in self._in_life_table else "region"
            self.annual_report["region"] = name
            yield self._line(name, column, {}, checks)
            return
        columns = [
            column
            for column in columns
            if not (name_match(column, "grade") or name_match(column, "site"))
            and not any(stage.is_certain for stage in stages_of(column.levels).values())
            and len(column.levels) > 2
            and column not in self._profile.passed_over
            and (column.numbers is None or len(column.levels) <= MAX_LISTED_LEVELS)
        ]
        if columns:
            columns.sort(key=lambda column: column.numbers is not None)
            yield check_line(
                2, f"values cannot show which column is the region{_likeliest(columns)}"
            )

    def _by_link_to_mortality(self, max_levels: int) -> list[ColumnProfile]:
        """Return the unused columns of a few levels, those that best tell who dies first."""
        mortality = self._profile.mortality
        columns = [column for column in self._unused if 1 < len(column.levels) <= max_levels]
        # A cause of death has a value only for the dead.
        is_alive = ~self._profile.is_dead
        columns = [column for column in columns if column.has_value[is_alive].any()]
        columns = [column for column in columns if column not in self._profile.passed_over]
        if not mortality:
            return columns

        def strength(column: ColumnProfile) -> float:
            """Return a chi-squared of the levels' mortality, less what chance would give."""
            hazards = [
                mortality.relative_hazard(column.rows_with(level)) for level in column.levels
            ]
            return mortality.trend(np.log(column.by_row(hazards))) ** 2 - len(hazards)

        return sorted(columns, key=strength, reverse=True)

    def behaviour_lines(self) -> Iterator[str]:
        """Yield the line that excludes tumours that are not malignant, if the file has any."""
        for column in named_for(self._unused, "behaviour") + self._unused:
            not_malignant = column.levels_like(NOT_MALIGNANT)
            share_malignant = column.rows_with(*column.levels_like(MALIGNANT)).mean()
            is_behaviour = name_match(column, "behaviour") or share_malignant >= MIN_SHARE_OF_ROWS
            if is_behaviour and 0 < len(not_malignant) < len(column.levels) <= MAX_LISTED_LEVELS:
                check = f"{', '.join(not_malignant)} is excluded as not malignant"
                yield self._line("behaviour", column, {"exclude": not_malignant}, [check])
                return
        if "both" in self.applies_to.values():
            return
        # Such a word may also describe a part of an invasive tumour, so nothing is excluded.
        for column in self._unused:
            in_situ = [level for level in column.levels if stage_of(level) == IN_SITU]
            if in_situ and len(column.levels) <= MAX_LISTED_LEVELS:
                advice = "if those tumours are not invasive, list it under that variable's exclude"
                yield check_line(2, f"{column.name} has {in_situ[0]}; {advice}")

    def other_lines(self) -> Iterator[str]:
        """Yield a line for every other column, commented out unless the life table needs it.

        A column whose name is reserved or is in use gets the variable name my_<name>.
        """
        for column in self._unused:
            name = column.name
            settings: dict[str, Any] = {}
            if name in (*TAKEN_NAMES, *self.column_by_name):
                name = f"my_{name}"
            if self._files.name_in_config(column) != name:
                settings["column"] = self._files.name_in_config(column)
            if column.distinct_count > MAX_LISTED_LEVELS and column.numbers is not None:
                settings["type"] = "number"
            if name in self._in_life_table:
                yield yaml_line(2, name, settings)
            else:
                yield f"    # {yaml_line(0, name, settings)}"


def _likeliest(columns: Sequence[ColumnProfile]) -> str:
    """Return the end of a check, which names the first of these columns."""
    names = [column.name for column in columns[:MAX_COLUMNS_NAMED]]
    return f"; if there is one, it is likeliest to be {' or '.join(names)}" if names else ""


def _free_texts(column: ColumnProfile) -> set[str]:
    """Return the rare values of a stage that are neither stages, codes nor words for unknown."""
    return {
        level
        for level, rows in column.levels.items()
        if rows < MIN_ROWS_OF_LISTED_TEXT
        and len(level) > MAX_LENGTH_OF_CODE
        and not (stage_of(level) or means_unknown(level))
    }


def _settings_of_unknown_stages(
    column: ColumnProfile, settings: dict[str, Any], rank_by_level: Mapping[str, float]
) -> dict[str, Any]:
    """Return the keys of a stage whose words are not understood, with its levels by mortality.

    The reader takes listed levels as meant. So none are listed if it would warn of any.
    """
    counts = [(level, column.levels[level]) for level in settings.get("levels", [])]
    nines = [level for level, _ in codes_of_nines(counts, ())]
    counts = [(level, count) for level, count in counts if level not in nines]
    levels = [level for level, _ in counts]
    as_read = pd.Series(pd.Categorical(levels))
    if any(check_levels("stage", as_read, LevelOrigins(from_data=counts))):
        levels = []
    elif column.numbers is None:
        levels.sort(key=rank_by_level.__getitem__)
    settings = settings | {"levels": levels, "missing": settings.get("missing", []) + nines}
    return {key: values for key, values in settings.items() if values}


def flag_rule_lines(columns: Sequence[ColumnProfile], files: CaseFiles) -> Iterator[str]:
    """Yield a rule for each flag among the columns, such as "death certificate only"."""
    for rule in ("death_certificate_only", "autopsy"):
        flagged = [
            (column, [value for value in column.levels if normalised(value) in YES])
            for column in named_for(columns, rule)
        ]
        if rule == "death_certificate_only":
            flagged += [(column, column.levels_like(CERTIFICATE_ONLY)) for column in columns]
        for column, values in flagged:
            row_count = sum(column.levels[value] for value in values)
            if 0 < row_count < MAX_FLAGGED * len(column.column.codes):
                settings = {"column": files.name_in_config(column), "values": values}
                reason = REASON_BY_FLAG_RULE[rule]
                check = f"{', '.join(values)} in {column.name} is excluded as {reason}"
                yield yaml_line(2, rule, settings, check)
                break
