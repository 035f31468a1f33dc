"""From a placeholder's keys to the period, group, method and part that they mean."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from stagesurv.cohort.standards import describe_standard
from stagesurv.columns import EVERYONE
from stagesurv.errors import InputError, listed
from stagesurv.life_tables.labels import sex_of
from stagesurv.measures import PERCENT, PERCENT_A_YEAR, Unit
from stagesurv.reporting.document import Cell
from stagesurv.reporting.estimates import Method
from stagesurv.reporting.language import ENGLISH, speaking
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.registry_text import placeholders as words
from stagesurv.reporting.registry_text.placeholders import Placeholder
from stagesurv.reporting.text import NO_VALUE, percent, span
from stagesurv.reporting.user_files import name_meant
from stagesurv.subgroups import Subgroup

NO_SUCH_FIGURE = "the report has no such figure. Its CSV files list those that it has."


def period_meant(
    written: str, periods: Sequence[str], other_names: Mapping[str, str] | None = None
) -> str:
    """Return the period that a user's word means.

    `periods` run from the earliest. `other_names` has any further words, with what each means.
    """
    period_named = {"first": periods[0], "last": periods[-1]}
    if len(periods) > 1:
        period_named["previous"] = periods[-2]
    period_named |= {period: period for period in periods if period} | dict(other_names or {})
    return period_named[name_meant(written, dict.fromkeys(period_named, ()), "period")]


def period_of(
    placeholder: Placeholder, analyses: Sequence[PublishedResults]
) -> tuple[PublishedResults, str]:
    """Return a placeholder's period, after the one of an entry's analyses that has it."""
    analysis_of = {period: analysis for analysis in analyses for period in analysis.periods}
    period = period_meant(placeholder.keys.get("period", "last"), list(analysis_of))
    return analysis_of[period], period


def years_label(placeholder: Placeholder, first_year: int, last_year: int) -> Cell:
    """Return the years of a period, or the first or the last of them, as the placeholder asks."""
    labels = {words.FIRST_YEAR: first_year, words.LAST_YEAR: last_year}
    return Cell(str(labels.get(placeholder.measure, span(first_year, last_year))))


def period_years(placeholder: Placeholder, analyses: Sequence[PublishedResults]) -> tuple[int, int]:
    """Return the first and last year of a period: of its window, or else of its diagnoses.

    `analyses` are one entry's. The first year is by default that of the first period.
    """
    if placeholder.measure == words.FIRST_YEAR:
        placeholder = replace(placeholder, keys={"period": "first"} | placeholder.keys)
    analysis, period = period_of(placeholder, analyses)
    for report_period in analysis.metadata.periods:
        if report_period.name == period:
            return report_period.first_year, report_period.last_year
    if dates := analysis.settings.window or analysis.settings.diagnosis_period:
        return int(dates.start[:4]), int(dates.end[:4])
    by_year = analysis.results.tables["by_year"]
    years = by_year.loc[by_year["population"] == "in_window", "year"]
    return int(years.min()), int(years.max())


def group_of(
    placeholder: Placeholder,
    analysis: PublishedResults,
    levels: Mapping[str, Sequence[str]] | None = None,
) -> Subgroup:
    """Return the group that a placeholder's keys name.

    `levels` has the levels of each grouping column. By default they are the analysis's.
    """
    levels = analysis.metadata.levels if levels is None else levels
    column_of = {analysis.variable_in(column): column for column in analysis.by}
    column_of |= {column: column for column in analysis.by}
    chosen_levels: dict[str, str] = {}
    for key, written in placeholder.levels.items():
        column = column_of.get(key)
        if column is None or not levels.get(column):
            variables = listed(column for column in analysis.by if levels.get(column))
            raise InputError(f"this figure is not by {key!r}. It is by {variables or 'nothing'}.")
        if column in chosen_levels:
            raise InputError(f"the key {key!r} is given twice, under two names. Keep one.")
        spellings = {
            level: _names_of_level(analysis, column, level, levels[column])
            for level in levels[column]
        }
        chosen_levels[column] = name_meant(written, spellings | {EVERYONE: []}, key)
    return Subgroup.of(chosen_levels)


def _names_of_level(
    analysis: PublishedResults, column: str, level: str, levels: Sequence[str]
) -> list[str]:
    """Return what the report calls a level, in its language and in English."""
    names = [analysis.level_name(column, level)]
    with speaking(ENGLISH):
        names.append(analysis.level_name(column, level))
    # This adds "female" for "Women" and for "F", and the like for men.
    if column == "sex":
        names += filter(None, [sex_of(names[-1]), sex_of(level, levels)])
    return names


def narrowed(methods: Sequence[Method], placeholder: Placeholder, key: str) -> list[Method]:
    """Return the methods that have the placeholder's value of a key, or all if it has none."""
    if key not in placeholder.keys:
        return list(methods)
    values = (getattr(method, key) for method in methods)
    spellings = {
        value: [describe_standard(value).label] if key == "standard" else [] for value in values
    }
    value = name_meant(placeholder.keys[key], spellings, key)
    return [method for method in methods if getattr(method, key) == value]


def quoted_part(cell: Cell, part: str, unit: Unit) -> Cell:
    """Return a part of an estimate's cell as running text has it, with all the cell's footnotes.

    A percentage gets its sign. Any other unit is left to the writer's sentence.
    """

    def with_sign(text: str) -> str:
        return percent(text) if unit in (PERCENT, PERCENT_A_YEAR) else text

    if cell.is_absent:
        text = cell.text
    elif part in (words.ESTIMATE, words.BOTH):
        detail = cell.detail if part == words.BOTH else ""
        text = f"{with_sign(cell.text)} {detail}".rstrip()
    elif not cell.interval:
        text = NO_VALUE
    elif part == words.INTERVAL:
        text = cell.detail.strip("()")
    else:
        text = with_sign(cell.interval[0 if part == words.LOWER else 1])
    return Cell(text, footnotes=cell.footnotes)
