"""Hazard ratios: a table and a forest plot, curves where they vary, and the tests of Cox models.

The `term` of a ratio is a LEVEL_CONTRAST or a PER_UNIT_CONTRAST. That of a test of proportional
hazards is the name of a variable, or WHOLE_MODEL.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stagesurv.cohort.window import rounded_for_ties
from stagesurv.columns import COMPLETE_RECORDS, IMPUTED, WHOLE_MODEL
from stagesurv.measures import measure_named, proportionality_name
from stagesurv.messages import N_, Message, Notes
from stagesurv.messages.appendix import FROM_VIEW
from stagesurv.messages.estimates import PER_UNIT_CONTRAST
from stagesurv.metadata import MAIN
from stagesurv.reporting.builders.cells import MAX_ESTIMATE_COLUMNS, estimate_cell, time_heading
from stagesurv.reporting.builders.chart_data import as_rows, chart_data
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.disclosure.groups import PATIENT_KEYS
from stagesurv.reporting.document import (
    Block,
    Cell,
    Figure,
    Row,
    Section,
    Table,
    heading,
    split_if_wide,
)
from stagesurv.reporting.estimates import TIMELESS, Estimate, estimates_in, primary_rows
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import Look, looks_of
from stagesurv.reporting.language import _
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import (
    capitalised,
    caption,
    join_with_colon,
    join_with_commas,
    joined,
    p_value,
    with_en_dash,
)
from stagesurv.reporting.wording import MISSING_DATA, SINCE_DIAGNOSIS
from stagesurv.results import HAZARD_RATIOS
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# The heading of each measure's column, which says what deaths the model is of.
RATIO_HEADINGS = {
    "excess_hazard_ratio": N_("Excess deaths"),
    "hazard_ratio": N_("All deaths"),
    "hazard_ratio_cancer": N_("Cancer deaths"),
    "hazard_ratio_other": N_("Other deaths"),
}
P_VALUE_HEADINGS = {
    proportionality_name("p", None): N_("All deaths"),
    proportionality_name("p", "cancer"): N_("Cancer deaths"),
    proportionality_name("p", "other"): N_("Other deaths"),
}
ESTIMATOR_REMARKS = {
    "flexible_parametric": N_("Ratios of excess deaths are from the flexible parametric model"),
    "cox": N_("Ratios of counted deaths are from Cox models"),
}
# All the ratios have this measure's unit.
HAZARD_RATIO = measure_named("hazard_ratio")
VARIABLES_IN_YEARS = ("age", "diagnosis_year")
# A ratio for one unit of a variable is usually close to 1, so it gets a decimal more.
PER_UNIT_DECIMALS = 3
MAX_FOREST_PANELS = 4
# Times that agree to so many decimals are the same, whether or not they have been saved.
TIME_DECIMALS = 6


def hazard_ratio_blocks(analysis: PublishedResults, gallery: Gallery) -> list[Block]:
    """Return the figures and tables of hazard ratios for a site's page, imputed if they can be.

    For a site of a multi-site entry, they are those of each view in the last period.
    """
    blocks: list[Block] = []
    for rows in _rows_of_each_view(analysis):
        # For each estimator, `primary_rows` takes the imputed rows if there are any.
        ratios = _RatioSet(analysis, primary_rows(rows, keys=["estimator"]))
        blocks += ratios.forest_plots(gallery)
        blocks += ratios.constant_tables()
        blocks += ratios.curve_figures(gallery)
        blocks += ratios.tables_over_time()
        blocks += ratios.test_tables()
    if analysis.is_multi_site and blocks:
        return [Section(_("Hazard ratios"), f"ratios-{analysis.name}", blocks)]
    return blocks


def further_hazard_ratios(periods: Sequence[PublishedResults]) -> list[Block]:
    """Return the appendix's tables: the earlier periods, and the last one's complete records.

    `periods` has one analysis for each period, from the earliest.
    """
    *earlier_periods, last_period = periods
    ratio_sets = [
        _RatioSet(analysis, primary_rows(rows, keys=["estimator"]))
        for analysis in earlier_periods
        for rows in _rows_of_each_view(analysis)
    ]
    for rows in _rows_of_each_view(last_period):
        # Without imputation, the site's page has the complete records already.
        if (rows["missing_data"] == IMPUTED).any():
            ratio_sets.append(_RatioSet(last_period, _complete_record_rows(rows)))
    blocks: list[Block] = []
    for ratios in ratio_sets:
        blocks += [*ratios.constant_tables(), *ratios.tables_over_time()]
    return blocks


def listed_hazard_ratios(analysis: PublishedResults) -> list[Estimate]:
    """Return the ratios and tests for estimates.csv. Ratios that vary are at the config's times.

    Each view of a multi-site entry has its own models, so there a note names the view.
    """
    rows = _published_rows(analysis)
    if rows.empty:
        return []
    estimates = _at_listed_times(analysis, estimates_in(rows))
    if not analysis.is_multi_site:
        return estimates
    return [
        replace(estimate, notes=Notes.of(estimate.notes, FROM_VIEW(view=estimate.view)))
        for estimate in estimates
    ]


def _published_rows(analysis: PublishedResults) -> pd.DataFrame:
    """Return the table of hazard ratios after the rules, without groups that have no patients."""
    rows = analysis.results.tables.get(HAZARD_RATIOS, pd.DataFrame())
    if rows.empty:
        return rows
    group_patient_counts = rows.groupby([*PATIENT_KEYS, "missing_data"], sort=False)["n"].transform(
        "max"
    )
    is_reported = rows["missing_data"].isin(analysis.missing_data_kinds) & (
        group_patient_counts > 0
    )
    return analysis.publish(rows[is_reported], HAZARD_RATIOS)


def _rows_of_each_view(analysis: PublishedResults) -> list[pd.DataFrame]:
    """Return each view's published rows, of the main scenario and the view's last period."""
    rows = _published_rows(analysis)
    if rows.empty:
        return []
    rows_by_view = rows[rows["scenario"] == MAIN].groupby("view", sort=False)
    return [
        view_rows[view_rows["period"] == view_rows["period"].iloc[-1]]
        for _name, view_rows in rows_by_view
    ]


def _complete_record_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of complete records, and all the rows of an estimator that has none."""
    is_complete = rows["missing_data"] == COMPLETE_RECORDS
    has_complete = rows["estimator"].isin(rows.loc[is_complete, "estimator"])
    return rows[is_complete | ~has_complete]


def _at_listed_times(analysis: PublishedResults, estimates: Iterable[Estimate]) -> list[Estimate]:
    """Return the estimates that have no time, or one of the times that the config lists."""
    listed_times = {TIMELESS, *rounded_for_ties(analysis.settings.times).round(TIME_DECIMALS)}
    return [
        estimate for estimate in estimates if np.round(estimate.time, TIME_DECIMALS) in listed_times
    ]


def _variable_of(term: Message | str) -> str:
    """Return the variable that the term of a ratio or of a test is about.

    A ratio's term is a message, such as stage II versus I. A test's term is the variable's name.
    """
    return str(term.parameter("variable")) if isinstance(term, Message) else term


class _RatioSet:
    """The ratios and tests of one view in one period, which share their tables and figures."""

    def __init__(self, analysis: PublishedResults, rows: pd.DataFrame) -> None:
        self._analysis = analysis
        self._estimates = estimates_in(rows)
        ratios = [ratio for ratio in self._estimates if ratio.method.measure in RATIO_HEADINGS]
        self._constant_ratios = [ratio for ratio in ratios if ratio.time == TIMELESS]
        self._varying_ratios = [ratio for ratio in ratios if ratio.time != TIMELESS]
        self._has_groups = any(estimate.group != ALL_PATIENTS for estimate in self._estimates)

    def forest_plots(self, gallery: Gallery) -> list[Figure]:
        """Return the forest plot of the ratios that are constant over time."""
        ratios = self._sorted_by_variable(self._constant_ratios)
        if not ratios:
            return []
        panels = [self._group_title(ratio.group) for ratio in ratios]
        series = [_(RATIO_HEADINGS[ratio.method.measure]) for ratio in ratios]
        terms = [self._term_title(ratio.term) for ratio in ratios]
        chart = Dots(
            data=chart_data(as_rows(ratios), HAZARD_RATIO, panels, series, terms),
            looks=looks_of([_(text) for text in RATIO_HEADINGS.values()]),
            x_label=_("Comparison"),
            value_label=_("Hazard ratio (logarithmic scale)"),
            decimals=HAZARD_RATIO.unit.decimals,
            reference=1,
            logarithmic=True,
        )
        return gallery.add(
            chart,
            self._file_name("hazard-ratios"),
            self._title(_("Hazard ratios")),
            *self._model_remarks(ratios),
            most_panels=MAX_FOREST_PANELS,
        )

    def curve_figures(self, gallery: Gallery) -> list[Figure]:
        """Return the curves of the ratios that vary over time, with a panel for each variable."""
        ratios = self._varying_ratios
        if not ratios:
            return []
        labels = self._analysis.labels
        panels = [
            join_with_commas(labels.title(_variable_of(ratio.term)), self._group_title(ratio.group))
            for ratio in ratios
        ]
        series = [self._term_title(ratio.term) for ratio in ratios]
        chart = Lines(
            data=chart_data(as_rows(ratios), HAZARD_RATIO, panels, series),
            looks=self._term_looks(list(dict.fromkeys(ratio.term for ratio in ratios))),
            x_label=_(SINCE_DIAGNOSIS),
            value_label=_("Hazard ratio (logarithmic scale)"),
            decimals=HAZARD_RATIO.unit.decimals,
            reference=1,
            logarithmic=True,
        )
        return gallery.add(
            chart,
            self._file_name("excess-hazard-ratios"),
            self._title(_("Excess hazard ratios over time")),
            *self._model_remarks(ratios),
        )

    def constant_tables(self) -> list[Table]:
        """Return the constant ratios, with a column for each kind of death.

        A ratio that varies over time keeps its cell, which says that it varies.
        """
        if not self._constant_ratios:
            return []
        measures = {ratio.method.measure for ratio in self._constant_ratios}
        varying_ratios = [
            ratio for ratio in self._varying_ratios if ratio.method.measure in measures
        ]
        ratios = self._sorted_by_variable([*self._constant_ratios, *varying_ratios])

        def cell_of(ratio: Estimate) -> Cell:
            is_constant = ratio.time == TIMELESS
            return _ratio_cell(ratio) if is_constant else Cell(_("varies"), is_number=True)

        headings = {name: _(text) for name, text in RATIO_HEADINGS.items() if name in measures}
        table = Table(
            self._title(_("Hazard ratios")),
            [_("Comparison"), *headings.values()],
            self._table_rows(ratios, headings, lambda ratio: ratio.method.measure, cell_of),
            caption(*self._model_remarks(ratios)),
        )
        return split_if_wide(table, MAX_ESTIMATE_COLUMNS)

    def tables_over_time(self) -> list[Table]:
        """Return the ratios that vary over time, with a column for each listed time."""
        ratios = _at_listed_times(self._analysis, self._varying_ratios)
        if not ratios:
            return []
        headings = {time: time_heading(time) for time in sorted({ratio.time for ratio in ratios})}
        table = Table(
            self._title(_("Excess hazard ratios over time")),
            [_("Comparison"), *headings.values()],
            self._table_rows(ratios, headings, lambda ratio: ratio.time, _ratio_cell),
            caption(*self._model_remarks(ratios)),
        )
        return split_if_wide(table, MAX_ESTIMATE_COLUMNS)

    def test_tables(self) -> list[Table]:
        """Return the P values of the tests of proportional hazards, for each kind of death."""
        tests = [test for test in self._estimates if test.method.measure in P_VALUE_HEADINGS]
        if not tests:
            return []
        measures = {test.method.measure for test in tests}
        headings = {name: _(text) for name, text in P_VALUE_HEADINGS.items() if name in measures}
        remark = _(
            "A small P value says that the ratio changes with time since diagnosis. The Cox "
            "model's ratio is then an average over the follow-up."
        )
        table = Table(
            self._title(_("P values of the tests of proportional hazards")),
            [_("Variable"), *headings.values()],
            self._table_rows(tests, headings, lambda test: test.method.measure, _p_value_cell),
            caption(*self._missing_data_remarks(tests), remark),
        )
        return [table]

    def _table_rows(
        self,
        estimates: Sequence[Estimate],
        columns: Mapping[Any, str],
        column_of: Callable[[Estimate], Any],
        cell_of: Callable[[Estimate], Cell],
    ) -> list[Row]:
        """Return a row for each term, under a heading for each group that has a model to itself.

        `column_of` gives an estimate's key in `columns`, and `cell_of` gives its cell.
        """
        # The cells are keyed by group, then by term, then by column.
        cells: dict[Subgroup, dict[Message | str, dict[Any, Cell]]] = {}
        for estimate in estimates:
            cells_of_term = cells.setdefault(estimate.group, {}).setdefault(estimate.term, {})
            cells_of_term[column_of(estimate)] = cell_of(estimate)
        rows = []
        for group, cells_by_term in cells.items():
            if self._has_groups:
                rows.append(heading(self._group_title(group)))
            for term, cells_of_term in cells_by_term.items():
                row_cells = [cells_of_term.get(column, estimate_cell(None)) for column in columns]
                rows.append(Row([Cell(self._term_title(term)), *row_cells]))
        return rows

    def _sorted_by_variable(self, ratios: Sequence[Estimate]) -> list[Estimate]:
        """Return the ratios with each variable's together, and the grouping variables first."""
        variables = [_variable_of(ratio.term) for ratio in ratios]
        order = list(dict.fromkeys([*self._analysis.by, *variables]))
        return sorted(ratios, key=lambda ratio: order.index(_variable_of(ratio.term)))

    def _term_looks(self, terms: Sequence[Message | str]) -> dict[str, Look]:
        """Return a look (colour, dashes and marker) for each term, by the term's title.

        If every term is a level of the main grouping variable, each keeps the look that its level
        has in the other figures.
        """
        analysis = self._analysis
        looks = {}
        for term in terms:
            if not isinstance(term, Message) or _variable_of(term) != analysis.main:
                return looks_of([self._term_title(term) for term in terms])
            # `fill` gives the text of the term's level.
            level_name = analysis.level_name(_variable_of(term), term.fill("{level}"))
            looks[self._term_title(term)] = analysis.looks[level_name]
        return looks

    def _group_title(self, group: Subgroup) -> str:
        """Return the name of a model's group, or "" if every model is of all patients."""
        if not self._has_groups:
            return ""
        return self._analysis.group_name(group, self._analysis.columns_of(group))

    def _term_title(self, term: Message | str) -> str:
        """Return what a ratio compares, such as "Stage: II versus I", or what a test is of."""
        labels, variable = self._analysis.labels, _variable_of(term)
        if not isinstance(term, Message):
            return _("All together") if term == WHOLE_MODEL else labels.title(variable)
        if term.is_a(PER_UNIT_CONTRAST):
            contrast = _("per year") if variable in VARIABLES_IN_YEARS else _("per unit")
        else:
            # A level may be held as a number, and `fill` gives its text.
            level = labels.level(variable, term.fill("{level}"))
            reference = labels.level(variable, term.fill("{reference}"))
            contrast = _("{level} versus {reference}", level=level, reference=reference)
        return join_with_colon(labels.title(variable), contrast)

    def _title(self, subject: str) -> str:
        """Return the title of a table or figure. A multi-site entry's names its view and period."""
        analysis, first_estimate = self._analysis, self._estimates[0]
        if not analysis.is_multi_site:
            return join_with_colon(subject, analysis.title)
        subject = analysis.with_by_phrase(subject, analysis.metadata.views[first_estimate.view])
        return join_with_colon(
            subject, join_with_commas(analysis.title, with_en_dash(first_estimate.period))
        )

    def _file_name(self, stem: str) -> str:
        """Return a figure's file name. In a multi-site entry, it ends in the name of the view."""
        return f"{stem}-{self._estimates[0].view}" if self._analysis.is_multi_site else stem

    def _missing_data_remarks(self, estimates: Sequence[Estimate]) -> list[str]:
        """Return remarks that say whether the estimates are imputed or of complete records.

        There are none if the analysis imputed nothing.
        """
        if not self._analysis.imputed_variables:
            return []
        kinds = dict.fromkeys(estimate.method.missing_data for estimate in estimates)
        return [capitalised(_(MISSING_DATA[kind])) for kind in kinds]

    def _model_remarks(self, ratios: Sequence[Estimate]) -> list[str]:
        """Return the sentences of a caption that say which models the ratios are from."""
        remarks = []
        for estimator in dict.fromkeys(ratio.method.estimator for ratio in ratios):
            variables = dict.fromkeys(
                _variable_of(estimate.term)
                for estimate in self._estimates
                if estimate.method.estimator == estimator and estimate.term != WHOLE_MODEL
            )
            names = joined(map(self._analysis.labels.variable, variables))
            model_remark = _(ESTIMATOR_REMARKS[estimator])
            remarks.append(_("{model}, with {variables}", model=model_remark, variables=names))
        adjustment_remark = _("Each ratio is adjusted for its model's other variables")
        remarks.append(self._analysis.with_intervals(adjustment_remark))
        return remarks + self._missing_data_remarks(ratios)


def _ratio_cell(ratio: Estimate) -> Cell:
    is_per_unit = isinstance(ratio.term, Message) and ratio.term.is_a(PER_UNIT_CONTRAST)
    return estimate_cell(ratio, PER_UNIT_DECIMALS if is_per_unit else None)


def _p_value_cell(test: Estimate) -> Cell:
    """Return the cell of a test, whose `value` is its P value, with the test's footnotes."""
    cell = estimate_cell(test)
    if test.has_value:
        cell.text = p_value(test.value)
    return cell
