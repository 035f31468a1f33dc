"""Results as the program holds them: long tables with fixed keys, and typed metadata.

Every table of estimates has the same key columns, whatever was analysed:

    site, period, approach, view    which patients, and which breakdown of them
    estimator, measure, missing_data, scenario, standard      the method
    group       a `Subgroup`, such as women with stage I
    time        years since diagnosis

In these tables `versus` is the `Subgroup` that a difference is taken from, `note` and
`support_note` are `Notes`, and the `term` of a hazard ratio is a `Message`.

The annual report's RATE_TABLES have no approach, view, estimator, scenario or time.

`Results.to_saved` gives the plain tables of the results folder, in one of its two layouts. Both
have a column for each grouping variable. Only a multi-site entry's keep site, period, approach and
view. `Results.from_saved` is the way back.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from stagesurv.arrays import Integers
from stagesurv.columns import METHOD_COLUMNS, RATE_GROUP_COLUMNS, SCOPE_COLUMNS
from stagesurv.messages import Message, Notes, Severity
from stagesurv.messages.estimates import LEVEL_CONTRAST, PER_UNIT_CONTRAST
from stagesurv.messages.saved_text import IN_NOTE_COLUMN, read_message, read_notes, recognise_as
from stagesurv.metadata import (
    COHORT,
    MAIN,
    PERIOD,
    FollowUpSummary,
    Metadata,
    PatientFlow,
    Scope,
)
from stagesurv.saved_results import ESTIMATES, NUMBER_FORMAT, AnalysisResults
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import as_data, as_written
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# AnalysisResults was released under this module's name.
__all__ = ["ESTIMATES", "NUMBER_FORMAT", "AnalysisResults", "Results"]

CURVES, HAZARD_RATIOS, TRENDS = "curves", "hazard_ratios", "trends"
# The tables that have the fixed keys. A trend spans periods, so it has only the site and the rest.
LONG_TABLES = (ESTIMATES, CURVES, HAZARD_RATIOS, "models", "intervals", TRENDS)
RATES, RATE_TRENDS, PREVALENCE, EARLY_STAGE = "rates", "rate_trends", "prevalence", "early_stage"
DEATHS_TO_CASES = "mortality_to_incidence"
# The annual report's tables that are keyed by measure, site, period, group, standard and
# missing_data.
RATE_TABLES = (RATES, RATE_TRENDS, PREVALENCE, EARLY_STAGE, DEATHS_TO_CASES)
# Two plain tables beside them: the sites that have rates, and the rules on who counts.
RATE_SITES, TUMOUR_FLOW = "rate_sites", "tumour_flow"
# The saved settings of a multi-site entry list these columns under `by`, before its own.
_SAVED_BEFORE_GROUPS = ("site", "period", "approach")


@dataclass(frozen=True)
class Results:
    """The tables of one analysis, of one site of a multi-site entry, or of such an entry."""

    name: str
    settings: AnalysisSettings
    metadata: Metadata
    # A table with no rows is left out, except the estimates, and an entry's regions and trends.
    tables: dict[str, pd.DataFrame]

    @property
    def estimates(self) -> pd.DataFrame:
        """The estimates at the times that the config lists."""
        return self.tables[ESTIMATES]

    @property
    def group_columns(self) -> dict[str, str]:
        """Each column that a `Subgroup` may restrict, with the registry's variable that fills it.

        The two differ where a multi-site entry has fixed names: `stage` may be filled by `tnm`.
        """
        return _group_columns(self.settings, self.metadata)

    def to_saved(self) -> AnalysisResults:
        """Return the results as plain tables and dictionaries, as the results folder has them."""
        settings = self.settings
        if self.metadata.is_multi_site:
            # `from_saved` finds the grouping columns of the tables in this list.
            settings = settings.but(by=(*_SAVED_BEFORE_GROUPS, *self.group_columns))
        tables = {name: self._saved_table(name) for name in self.tables}
        return AnalysisResults(self.name, as_written(settings), _facts_of(self.metadata), tables)

    @classmethod
    def from_saved(cls, saved: AnalysisResults) -> "Results":
        """Return the results that these plain tables hold, which any release may have written."""
        metadata, settings = _metadata_of(saved.facts), saved.typed_settings
        if metadata.is_multi_site:
            settings = _multi_site_settings(settings)
        tables = {
            name: _loaded_table(name, table, settings, metadata)
            for name, table in saved.tables.items()
        }
        return cls(saved.name, settings, metadata, tables)

    def save(self, folder: Path) -> None:
        """Write the results into a `tables` folder."""
        self.to_saved().save(folder)

    @classmethod
    def load(
        cls,
        folder: Path,
        name: str,
        without: Collection[str] = (),
        only: Collection[str] | None = None,
    ) -> "Results":
        """Read the results called `name` from a `tables` folder.

        `without` names the tables that are not wanted, and `only` the only ones that are.
        """
        return cls.from_saved(AnalysisResults.load(folder, name, without, only))

    def _saved_table(self, name: str) -> pd.DataFrame:
        """Return one table as its file has it: as text, and with a column for each variable."""
        table = self.tables[name]
        if name in RATE_TABLES:
            return saved_rate_table(table)
        if name not in LONG_TABLES:
            return with_messages_as_text(table)
        if name == TRENDS:
            # Each cell is a tuple of the periods that the slope uses. The file has one text.
            table = table.assign(periods=mapped(table["periods"], " ".join))
        if not self.metadata.is_multi_site:
            # A single analysis has one site, period, approach and view, so its files omit them.
            table = table.drop(columns=list(SCOPE_COLUMNS))
        return wide_table(table, self.group_columns)


def analysis_keys(settings: AnalysisSettings, level: str | None, period: str | None) -> dict:
    """Return the site, period, approach and view of an analysis outside a multi-site entry.

    `level` is the analysis's level of `for_each.variable`, which is usually a site, and `period` is
    the name of its period. An analysis with a calendar window has the approach PERIOD.
    """
    approach = PERIOD if settings.window else COHORT
    return {"site": level or "", "period": period or "", "approach": approach, "view": MAIN}


def long_table(
    rows: pd.DataFrame, group_columns: Mapping[str, str], keys: Mapping[str, str]
) -> pd.DataFrame:
    """Give pooled rows the fixed keys.

    Args:
        rows: Rows with a column for each grouping variable. Their `versus`, if they have one, is a
            `Subgroup` of those variables.
        group_columns: Each column of the results, with the variable that fills it. A variable
            that the rows lack does not restrict their groups.
        keys: The site, period, approach and view of all the rows.
    """
    variable_of = {
        column: variable for column, variable in group_columns.items() if variable in rows
    }
    groups = _subgroups(rows, variable_of)
    table = rows.drop(columns=list(variable_of.values()))
    if "versus" in table:

        def in_columns(versus: Subgroup) -> Subgroup:
            """Return a subgroup with the names of columns in place of the names of variables."""
            levels = {column: versus.level(name) for column, name in variable_of.items()}
            return Subgroup.of(levels)

        table = table.assign(versus=mapped(table["versus"], in_columns))
    return _with_keys(table, groups, keys)


def wide_table(rows: pd.DataFrame, group_columns: Mapping[str, str]) -> pd.DataFrame:
    """Return long rows as a file has them, with a column for each grouping variable, and text.

    `group_columns` has each grouping column, with the variable that fills it. Those columns take
    the place of the column `group`.
    """

    def reference_text(versus: Subgroup) -> str:
        """Return the reference group of a difference as a text such as "stage = I"."""
        return ", ".join(f"{group_columns[column]} = {level}" for column, level in versus.pairs)

    table = with_messages_as_text(rows)
    if "versus" in table:
        table = table.assign(versus=mapped(table["versus"], reference_text))
    position, groups = table.columns.get_loc("group"), table["group"]
    table = table.drop(columns="group")
    for offset, column in enumerate(group_columns):
        table.insert(position + offset, column, levels_in(groups, column))
    return table


def saved_rate_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one of the RATE_TABLES as its file has it."""
    return wide_table(rows, {column: column for column in RATE_GROUP_COLUMNS})


def loaded_rate_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return the saved form of one of the RATE_TABLES with its subgroups and messages."""
    groups = _subgroups(table, {column: column for column in RATE_GROUP_COLUMNS})
    position = table.columns.get_loc(RATE_GROUP_COLUMNS[0])
    rows = _with_messages_read(RATES, table).drop(columns=list(RATE_GROUP_COLUMNS))
    rows.insert(position, "group", groups)
    return rows


def with_messages_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the English text of its notes and other messages."""
    columns = [name for name in ("note", "support_note", "term", "message") if name in table]
    return table.assign(**{name: mapped(table[name], _as_text) for name in columns})


def levels_in(groups: pd.Series, column: str) -> np.ndarray:
    """Return the level that each of some subgroups has in one column, which may be "all"."""
    return mapped(groups, lambda group: group.level(column))


def mapped(values: pd.Series, function: Callable[[Any], Any], dtype: type = object) -> np.ndarray:
    """Apply a function to a column that repeats a few values, once for each distinct value."""
    codes, distinct = pd.factorize(values.to_numpy(object), use_na_sentinel=False)
    results: np.ndarray = np.empty(len(distinct), dtype=dtype)
    for position, value in enumerate(distinct):
        results[position] = function(value)
    return results[codes]


def combination_numbers(rows: pd.DataFrame, columns: Iterable[str]) -> tuple[Integers, Integers]:
    """Number the combinations of some columns' values from 0, in the order in which they come.

    Return each row's number, and each combination's first row. A missing value is a value too.
    """
    numbers = np.zeros(len(rows), dtype=np.intp)
    for column in columns:
        codes, distinct = pd.factorize(rows[column].to_numpy())
        # A missing value has the code -1.
        numbers, _ = pd.factorize(numbers * (len(distinct) + 1) + codes)
    return numbers, np.unique(numbers, return_index=True)[1]


def with_new_columns(rows: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return the rows with some new columns at the end. For many, `assign` would be slow."""
    return pd.concat([rows, pd.DataFrame(columns, index=rows.index)], axis=1)


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, Notes | Message) else value


def _group_columns(settings: AnalysisSettings, metadata: Metadata) -> dict[str, str]:
    """Return each grouping column of the results, with the variable that fills it.

    A column that no variable fills stands for itself.
    """
    if not metadata.is_multi_site:
        return {variable: variable for variable in settings.by}
    return {column: variable or column for column, variable in settings.group_columns.items()}


def _multi_site_settings(saved_settings: AnalysisSettings) -> AnalysisSettings:
    """Return a multi-site entry's settings from the saved ones, whose `by` lists its columns."""
    columns = saved_settings.by[len(_SAVED_BEFORE_GROUPS) :]
    variable_of = saved_settings.columns or {}
    settings = saved_settings.but(by=tuple(variable_of.get(column) or column for column in columns))
    implied_columns = settings.group_columns
    if tuple(implied_columns) == columns:
        return settings
    # A column that no variable fills, such as the annual report's `region`, is only in the saved
    # `by`. So it is written into the key `columns`, with None for its variable.
    variables = {column: implied_columns.get(column) for column in columns}
    return settings.but(by=tuple(filter(None, variables.values())), columns=variables)


def _subgroups(rows: pd.DataFrame, sources: Mapping[str, str]) -> np.ndarray:
    """Return each row's `Subgroup`.

    `sources` has each grouping column of the results, with the column of `rows` that has its
    levels.
    """
    if not sources or rows.empty:
        return np.full(len(rows), ALL_PATIENTS, dtype=object)
    codes, first_rows = combination_numbers(rows, sources.values())
    first_levels = [rows[column].to_numpy(object)[first_rows] for column in sources.values()]
    combinations = zip(*first_levels, strict=True)
    distinct = [Subgroup.of(dict(zip(sources, levels, strict=True))) for levels in combinations]
    return np.array(distinct, dtype=object)[codes]


def _with_keys(table: pd.DataFrame, groups: np.ndarray, keys: Mapping[str, str]) -> pd.DataFrame:
    """Add the column `group` and the `keys`, and put the columns in the order of the saved files.

    `groups` has each row's `Subgroup`. `keys` has the site, period, approach and view of all the
    rows, and is empty if the table has those columns already.
    """
    table = table.assign(group=groups, **keys)
    key_columns = [*METHOD_COLUMNS, *_SAVED_BEFORE_GROUPS, "group"]
    return table[[*key_columns, *(column for column in table if column not in key_columns)]]


def _loaded_table(
    name: str, table: pd.DataFrame, settings: AnalysisSettings, metadata: Metadata
) -> pd.DataFrame:
    """Return a saved table with its messages, and with the fixed keys if it is a long one."""
    if name in RATE_TABLES:
        return loaded_rate_table(table)
    table = _with_messages_read(name, table)
    if name not in LONG_TABLES:
        return table
    group_columns = _group_columns(settings, metadata)
    groups = _subgroups(table, {column: column for column in group_columns})
    if "versus" in table:
        references = mapped(table["versus"], lambda text: _reference(text, group_columns))
        table = table.assign(versus=references)
    table = table.drop(columns=list(group_columns))
    if name == TRENDS:
        # A trend spans periods, so it does not get the other fixed keys.
        table.insert(table.columns.get_loc("versus"), "group", groups)
        return table.assign(periods=mapped(table["periods"], lambda text: tuple(text.split())))
    if metadata.is_multi_site:
        return _with_keys(table, groups, {})
    return _with_keys(table, groups, analysis_keys(settings, metadata.level, metadata.period))


def _reference(text: str, group_columns: Mapping[str, str]) -> Subgroup:
    """Return the subgroup that a saved `versus` such as "stage = I" names."""
    for column, variable in group_columns.items():
        if text.startswith(f"{variable} = "):
            return Subgroup.of({column: text.removeprefix(f"{variable} = ")})
    return ALL_PATIENTS


def _with_messages_read(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Return a saved table with messages in place of their text.

    `name` is the name of the table. Each text is recognised as the message that once wrote it.
    """
    message_columns = {}
    if "note" in table:
        message_columns["note"] = mapped(table["note"], read_notes)
    if "support_note" in table:
        # One text can be a reason for caution or for withholding, and `support` says which.
        cautions = mapped(table["support_note"], lambda text: read_notes(text, (Severity.CAUTION,)))
        withheld = mapped(
            table["support_note"], lambda text: read_notes(text, (Severity.WITHHELD,))
        )
        message_columns["support_note"] = np.where(
            table["support"] == Severity.WITHHELD, withheld, cautions
        )
    if name == HAZARD_RATIOS:
        message_columns["term"] = mapped(table["term"], _term)
    if name == "imputation_warnings":
        message_columns["message"] = mapped(table["message"], _imputation_message)
    return table.assign(**message_columns)


def _term(text: str) -> Message | str:
    """Return the message that a saved `term` of the hazard ratios was written from.

    Such a message says what a ratio compares. The term of a test is a variable's name, and stays
    text.
    """
    return recognise_as(text, LEVEL_CONTRAST, PER_UNIT_CONTRAST) or text


def _imputation_message(text: str) -> Message:
    """Return the note or the warning about an imputation that a saved text was written from."""
    return read_message(text, (*IN_NOTE_COLUMN, Severity.WARNING))


# The keys of `facts` in analysis.json, in the order that format 1 has them.
_FOLLOW_UP_FACTS = ("followed", "deaths", "person_years", "life_table")
_FACTS = {
    Scope.ANALYSIS: (
        *("entry", "level", "simulated", "selected", "excluded", "adjusted", "period"),
        *("diagnosed", "in_window", "levels", "modelled", "group", "reference_table"),
        *(*_FOLLOW_UP_FACTS, "horizon", "scenarios", "imputation"),
    ),
    Scope.SITE: (
        *("entry", "level", "simulated", "selected", "excluded", "adjusted", "diagnosed", "group"),
        *(*_FOLLOW_UP_FACTS, "period", "in_window", "horizon", "gathered", "levels"),
        *("described_by", "views", "periods", "years", "stage_weights", "scenarios"),
        *("imputation", "imputed_with"),
    ),
    Scope.ENTRY: (
        *("entry", "simulated", "horizon", "gathered", "level", "period", "imputation"),
        *("sites", "levels", "periods", "years"),
    ),
}


def _facts_of(metadata: Metadata) -> dict[str, Any]:
    """Return the metadata as the `facts` of analysis.json.

    That file is flat: the fields of the flow and of the follow-up stand beside the others. It also
    has the older names "gathered" for the scope and "group" for the site group.
    """
    facts = as_data(metadata)
    facts |= facts["flow"] | facts["follow_up"]
    facts["gathered"] = facts["scope"]
    # Unlike `as_data`, this leaves out the fields that are None.
    facts["periods"] = as_written(metadata.periods)
    if metadata.site_group:
        facts["group"] = facts["site_group"]
    if not metadata.reference_table:
        del facts["reference_table"]
    if metadata.imputation:
        facts["imputation"]["notes"] = [str(note) for note in metadata.imputation.notes]
    return {key: facts[key] for key in _FACTS[metadata.scope] if key in facts}


def _metadata_of(facts: Mapping[str, Any]) -> Metadata:
    """Return the metadata that the `facts` of analysis.json hold."""
    fields = {**facts, "scope": facts.get("gathered", Scope.ANALYSIS)}
    fields["site_group"] = facts.get("group")
    # The facts are flat, and each of these two records takes its fields from among them.
    fields["flow"] = msgspec.convert(facts, PatientFlow)
    fields["follow_up"] = msgspec.convert(facts, FollowUpSummary)
    if imputation := facts["imputation"]:
        # The notes are saved as text, which `convert` cannot read. They are put in after it.
        notes = [_imputation_message(text) for text in imputation["notes"]]
        fields["imputation"] = imputation | {"notes": []}
        metadata = msgspec.convert(fields, Metadata)
        assert metadata.imputation
        return metadata.but(imputation=metadata.imputation.but(notes=notes))
    return msgspec.convert(fields, Metadata)
