"""Read a file of counts, and give its rows the cases' levels.

The rows are those of `life_tables.rows.TableRows`, with these further columns:

    block     a number that the rows of one year share, if they have the same levels in the file
    level of sex, level of region, ...  the cases' level of each variable that they have
    cause     in a file of deaths, the cause as it is written
    left_out  the reason for which the row will be left out and counted, or None
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stagesurv.arrays import Mask
from stagesurv.errors import InputError, Problems, listed, suggest
from stagesurv.life_tables.labels import BOTH_SEXES, Level, joined_levels
from stagesurv.life_tables.matching import match_levels
from stagesurv.life_tables.rows import (
    TableRows,
    TableSource,
    layout_problems,
    other_row_and_columns,
    place_of,
    read_rows,
)
from stagesurv.messages import Finding, Message
from stagesurv.messages import population as messages
from stagesurv.messages.cohort import quoted_list
from stagesurv.population.cases import RegistryCases
from stagesurv.reading.codes import normalised
from stagesurv.settings.population import SITE, CountSettings, MortalitySettings

# A total may differ by this share from the sum of its parts, since offices round their counts.
MAX_ROUNDING = 0.02
# The total of several levels is larger than each of them by at least this factor.
MIN_TOTAL_TO_PART = 1.1
# A level that the file lacks stops the run if it has more than this share of the cases.
MAX_SHARE_WITHOUT_COUNTS = 0.01
# Levels without cases get a warning if they have more than this share of the file's total.
MAX_SHARE_WITHOUT_CASES = 0.005
# The notes are published, so they do not state a smaller number of people than this.
MIN_COUNT_SHOWN = 10


@dataclass
class CountFile:
    """The rows of a file of counts while they are worked on, and what has been found so far."""

    settings: CountSettings
    rows: pd.DataFrame
    # The file and column of the counts, and that column's name.
    place: str | Message
    column: str
    notes: list[Message]
    warnings: list[Finding] = field(default_factory=list)
    # For each variable that it shares with the cases, whether it has levels that no case has.
    has_other_levels: dict[str, bool] = field(default_factory=dict)

    def warn(self, message: Message, detail: str = "") -> None:
        """Add a warning about the file."""
        self.warnings.append(Finding(self.settings.key, message, detail))

    def refuse(self, is_wrong: Mask | pd.Series, problem: str) -> None:
        """Raise an InputError at the first of these rows, if there is one."""
        if is_wrong.any():
            raise InputError(f"{place_of(self.rows[is_wrong], self.column)}: {problem}")

    def mark_left_out(self, is_left_out: Mask | pd.Series, reason: Message) -> None:
        """Give these rows a reason for leaving them out, unless they have one."""
        reasons = self.rows["left_out"].to_numpy(object, copy=True)
        reasons[np.asarray(is_left_out) & pd.isna(reasons)] = reason
        self.rows = self.rows.assign(left_out=reasons)

    def drop_left_out(self, unit: str) -> None:
        """Drop the rows that are marked, and note their sum for each reason, in this `unit`."""
        for reason, rows in self.rows.groupby("left_out", sort=False):
            total = rows["value"].sum()
            if total > 0:
                count = f"{total:,.0f}" if total >= MIN_COUNT_SHOWN else f"under {MIN_COUNT_SHOWN}"
                note = messages.COUNTS_LEFT_OUT(
                    table=self.settings.title, count=f"{count} {unit}", reason=reason
                )
                self.notes.append(note)
        self.rows = self.rows[self.rows["left_out"].isna()]

    def note_totals(self, name: str, labels: Iterable[str]) -> None:
        """Note that the rows with these labels in the column `name` were skipped as totals."""
        note = messages.COUNT_TOTALS_SKIPPED(
            table=self.settings.title, name=name, levels=listed(labels)
        )
        self.notes.append(note)


def read_count_file(
    settings: CountSettings, source: TableSource, role: str, cases: RegistryCases
) -> CountFile:
    """Read the counts that `settings.columns` has under `role`, and match their levels."""
    causes = [SITE] if isinstance(settings, MortalitySettings) else []
    variables = list(dict.fromkeys([*settings.by, *settings.sum_over, *causes]))
    problems = Problems(layout_problems(settings, [role], variables))
    if "sex" not in settings.by:
        problems.append(f"{settings.key}.by: the rates are by sex. Add sex.")
    for name in settings.by:
        if name not in cases.variables:
            problems.append(
                f"{settings.key}.by: {name!r} is no variable of the cases with levels. List it "
                f"under registry.variables. {suggest(name, cases.variables)}"
            )
    problems.raise_any()
    if "columns" in (settings.years_in, settings.ages_in):
        settings = settings.but(columns={role: "value"} | settings.columns)

    table_rows = read_rows(settings, source, role, variables, f"{settings.key}.columns.{role}")
    rows = table_rows.frame
    # A row with neither an age nor a count is a remark.
    rows = rows[(rows["year"] >= 0) & ((rows["age"] >= 0) | rows["value"].notna())]
    level_columns = [f"by{number}" for number in range(len(variables))]
    rows = rows.assign(block=rows.groupby(["year", *level_columns], sort=False).ngroup())
    rows = rows.assign(left_out=None).reset_index(drop=True)
    file = CountFile(settings, rows, table_rows.place, table_rows.column, list(table_rows.notes))
    file.refuse(rows["last_year"] > rows["year"], "is of several years. Give each year its rows.")
    file.refuse(rows["value"] < 0, "is no count. Correct it.")
    if region_column := _check_repeated_rows(file, table_rows, cases):
        with_regions = settings.but(sum_over=(*settings.sum_over, region_column))
        return read_count_file(with_regions, source, role, cases)

    for name, column in zip(variables, level_columns, strict=True):
        if name in causes:
            # A cause's label and its code may each hold what is needed.
            file.rows = file.rows.assign(cause=file.rows[column].map(": ".join))
        elif name in cases.variables:
            _match_to_cases(file, name, column, cases)
        else:
            _keep_total_or_parts(file, name, column)
    for name in set(cases.selected_variables) & {cases.region} - set(variables):
        file.warn(messages.POPULATION_NOT_SELECTED(name=name, key=settings.key))
    file.mark_left_out(~file.rows["year"].isin(cases.years), messages.OF_OTHER_YEARS())
    return file


def _check_repeated_rows(file: CountFile, table_rows: TableRows, cases: RegistryCases) -> str:
    """Raise an InputError if two rows are of the same cell, unless they are of two regions.

    Return the name of the column of regions in that case, and "" if no row is repeated.
    """
    key = file.settings.key
    rows = file.rows[file.rows["age"] >= 0]
    cell = rows.groupby(["block", "age", "last_age", "is_open"]).ngroup()
    if not cell.duplicated().any():
        return ""
    pair = rows[cell == cell[cell.duplicated()].iloc[0]]
    first, second = pair.iloc[0], pair.iloc[1]
    other_row, columns = other_row_and_columns(table_rows, file.settings, first, second)
    for name in filter(None, (cases.region, "region")):
        if normalised(name) in map(normalised, columns):
            return name
    difference = f" They differ in {listed(columns)}." if columns else ""
    raise InputError(
        f"{second['file']}, row {second['row']}: repeats an age and year of {other_row}."
        f"{difference} Remove one, keep one value of a column with {key}.select, or list the "
        f"column under {key}.by or {key}.sum_over."
    )


def _levels_by_row(file: CountFile, name: str, column: str) -> pd.Series:
    """Return each row's `Level` of a variable, whose spellings are in this column of the rows."""
    codes, spellings = pd.factorize(file.rows[column])
    level_of = joined_levels(name, spellings, file.settings.recode.get(name, {}))
    levels = np.array([level_of[value] for value in spellings], dtype=object)
    return pd.Series(levels[codes], file.rows.index)


def _counts_by_level(rows: pd.DataFrame, levels: pd.Series) -> pd.DataFrame:
    """Return the counts with a row for each year and age, and a column for each level's name."""
    names = levels.map(lambda level: level.name).rename("level")
    counts = rows.groupby([rows["year"], rows["age"], names])["value"].sum()
    return counts.unstack(fill_value=0)


def _is_sum_of(counts: pd.DataFrame, total: str, parts: Sequence[str], times: int = 1) -> bool:
    """Return whether two or more levels add up to `times` another, in each year and age.

    `counts` is from `_counts_by_level`.
    """
    differences = counts[list(parts)].sum(axis=1) - times * counts[total]
    return len(parts) > 1 and differences.abs().sum() <= MAX_ROUNDING * counts[total].sum()


def _keep_total_or_parts(file: CountFile, name: str, column: str) -> None:
    """Keep only the total over a variable that the cases lack, or all its levels if it has none."""
    levels = _levels_by_row(file, name, column)
    counts = _counts_by_level(file.rows, levels)
    sums = counts.sum().sort_values(ascending=False)
    largest, *others = sums.index
    title = file.settings.title
    if others and sums[largest] > MIN_TOTAL_TO_PART * sums[others[0]]:
        # A file with both provinces and their districts has the total twice over in its parts.
        times = max(round(sums[others].sum() / sums[largest]), 1)
        if _is_sum_of(counts, largest, others, times):
            file.rows = file.rows[levels.map(lambda level: level.name == largest)]
            note = messages.COUNTS_TAKEN_FROM_TOTAL(table=title, name=name, level=repr(largest))
            file.notes.append(note)
            return
    file.notes.append(messages.COUNTS_ADDED_UP(table=title, name=name, levels=listed(counts)))


def _match_to_cases(file: CountFile, name: str, column: str, cases: RegistryCases) -> None:
    """Give the rows the cases' levels of a variable. Drop the totals, and mark the other levels."""
    settings = file.settings
    levels = _levels_by_row(file, name, column)
    file_levels: list[Level] = list(levels.unique())
    matching = match_levels(settings, name, cases.coding(name), file_levels, {})
    file.notes += matching.notes
    file.warnings += matching.warnings
    case_counts = cases.tumours[name].value_counts()
    case_counts = case_counts[case_counts > 0]
    matches = {level: match for level, match in matching.levels.items() if level in case_counts}
    _check_levels_of_cases(file, name, case_counts, matches, file_levels)
    if by_code := [level for level in matching.names_matched_by_code if level in matches]:
        pairs = tuple(f"{level} is {matches[level].name}" for level in by_code)
        note = messages.COUNTS_MATCHED_BY_CODE(table=settings.title, name=name, pairs=pairs)
        file.notes.append(note)

    counts = _counts_by_level(file.rows, levels)
    matched_names = [level.name for level in matches.values()]
    other_levels = [level for level in file_levels if level.name not in matched_names]
    totals = [level.name for level in other_levels if _is_total(level, counts, matched_names)]
    unmatched = [level.name for level in other_levels if level.name not in totals]
    for level in by_code if unmatched else ():
        if _is_total(matches[level], counts, matched_names):
            raise InputError(
                f"{settings.key}: the cases' {name} {level!r} has the code of the file's total. "
                f"Say which is which with {settings.key}.recode.{name}."
            )

    level_names = levels.map(lambda level: level.name)
    case_level_of = {match.name: level for level, match in matches.items()}
    file.rows = file.rows.assign(**{f"level of {name}": level_names.map(case_level_of)})
    file.has_other_levels[name] = bool(unmatched)
    if unmatched:
        reason = messages.OF_LEVELS_WITHOUT_CASES(name=name, labels=listed(unmatched))
        file.mark_left_out(level_names.isin(unmatched), reason)
        sums = counts.drop(columns=totals).sum()
        # A file of one sex's cancers is common, and so is a report on some of the regions.
        is_expected = name in ("sex", *cases.selected_variables)
        if not is_expected and sums[unmatched].sum() > MAX_SHARE_WITHOUT_CASES * sums.sum():
            file.warn(
                messages.COUNTS_OF_LEVELS_WITHOUT_CASES(
                    levels=quoted_list(unmatched), key=settings.key, name=name
                )
            )
    if totals:
        file.rows = file.rows[~level_names.isin(totals)]
        file.note_totals(name, totals)
    if name not in settings.by:
        note = messages.COUNTS_ADDED_UP(table=settings.title, name=name, levels=listed(matches))
        file.notes.append(note)


def _is_total(level: Level, counts: pd.DataFrame, matched_names: Sequence[str]) -> bool:
    """Return whether a level is the sum of all the others, or of those that the cases have."""
    other_names = [name for name in counts if name != level.name]
    matched_others = [name for name in matched_names if name != level.name]
    return (
        level.sex == BOTH_SEXES
        or _is_sum_of(counts, level.name, other_names)
        or _is_sum_of(counts, level.name, matched_others)
    )


def _check_levels_of_cases(
    file: CountFile,
    name: str,
    case_counts: pd.Series,
    matches: dict[str, Level],
    file_levels: Sequence[Level],
) -> None:
    """Refuse or warn of the cases' levels that have no rows, and refuse two that share theirs.

    `case_counts` has the number of cases of each level, and `matches` has its level in the file.
    """
    key = file.settings.key
    matched_levels = list(matches.values())
    if sharing := [level for level, match in matches.items() if matched_levels.count(match) > 1]:
        raise InputError(
            f"{key}: the cases' {name} {listed(sharing)} are given the same rows, which would "
            f"count twice. Join those levels in the registry, or correct {key}.recode.{name}."
        )
    lacking = [level for level in case_counts.index if level not in matches]
    if case_counts[lacking].sum() > MAX_SHARE_WITHOUT_COUNTS * case_counts.sum():
        raise InputError(
            f"{key}: has no rows for the cases' {name} {listed(lacking)}. It has "
            f"{listed(level.name for level in file_levels)}. Add them, or match the codes with "
            f"{key}.recode.{name}."
        )
    if lacking:
        codes = quoted_list(lacking)
        file.warn(messages.CASES_OF_LEVELS_WITHOUT_COUNTS(codes=codes, key=key, name=name))


def summed(
    file: CountFile, cases: RegistryCases, count_name: str, further_keys: Sequence[str] = ()
) -> pd.DataFrame:
    """Return the sum of the rows of each year, group of ages and level, under `count_name`."""
    by = file.settings.by
    frame = file.rows[["year", "age_from", "age_to", *further_keys]].assign(
        **{name: file.rows[f"level of {name}"].astype(cases.tumours[name].dtype) for name in by}
    )
    keys = ["year", "age_from", "age_to", *by, *further_keys]
    counts = file.rows["value"].groupby([frame[key] for key in keys], observed=True).sum()
    return counts.rename(count_name).reset_index()
