"""A view's tables: the last period with the times across, and one time with the periods across."""

from collections.abc import Sequence

import pandas as pd

from stagesurv.analysis.description import MISSING
from stagesurv.columns import COMPLETE_RECORDS, EVERYONE, IMPUTED
from stagesurv.measures import STAGE_STANDARDISED_SURVIVAL
from stagesurv.messages import N_
from stagesurv.metadata import COHORT, Scope
from stagesurv.reporting.builders.comparisons import HIGH, LOW
from stagesurv.reporting.builders.tables import (
    Column,
    GroupRows,
    PeriodsTable,
    columns_by_time,
    estimates_column,
    is_total,
    slope_cell,
    table_by_time,
)
from stagesurv.reporting.document import Cell, Footnote, Table
from stagesurv.reporting.estimates import Estimate, EstimateSet, Method, primary_rows
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.site_stages import unstaged_table
from stagesurv.reporting.layouts.site_views import SEX, SiteView, conditional_forms
from stagesurv.reporting.notes import footnotes_of, restrictions_in
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import (
    NO_VALUE,
    capitalised,
    caption,
    join_with_colon,
    join_with_commas,
    sentence,
    with_en_dash,
    years,
)
from stagesurv.reporting.wording import MISSING_DATA, at_time
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

MAX_TIMES = 6
MAX_PERIODS = 6
FLAG_NOTES = {
    LOW: N_("Lower than for all patients, by more than chance explains."),
    HIGH: N_("Higher than for all patients, by more than chance explains."),
}
FIXED_MIX = N_("At the latest mix of stages")
WHAT_A_FIXED_MIX_SHOWS = N_("A fixed mix of stages does not allow for differences in staging")


def count_cell(
    site: PublishedResults, estimates: EstimateSet, group: Subgroup, count_name: str, period: str
) -> Cell:
    """Return the cell with a group's patients in a period, from its earliest estimate.

    `count_name` is "n" for the patients followed, or "n_diagnosed" for those diagnosed.
    """
    for time in estimates.times:
        if estimate := estimates.get(group, time, period):
            return site.rounded_count_cell(estimate, count_name)
    return Cell("", True)


def last_period_table(view: SiteView, method: Method | None = None) -> list[Table]:
    """Return the table of the last period that the view has, with the times across.

    `method` is by default the view's method. Then, except in the headline view, the table also has
    a column for each sex, and one for survival standardised to a fixed mix of stages.
    """
    site = view.analysis
    method = method or view.method
    estimates = site.primary_estimates(method)
    groups = view.groups_in(estimates)
    periods = view.periods_with_estimates(groups)
    period = periods[-1] if periods else view.last_period

    columns = _time_columns(view, method, groups, period)
    if not columns:
        return []
    has_extra_columns = method == view.method and not view.is_headline
    if has_extra_columns:
        columns += _sex_columns(view, groups, period)
    shown_estimates = [estimate for column in columns for estimate in column.estimates]
    remarks = [
        site.with_intervals(site.describe_estimates(shown_estimates)),
        site.describe_comparison(method, (estimate.versus for estimate in shown_estimates)),
    ]
    fixed_mix_column = estimates_column(
        _(FIXED_MIX), _stage_standardised_estimates(site), groups, view.time, period
    )
    if has_extra_columns and fixed_mix_column.estimates:
        fixed_mix_column.over = years(view.time)
        columns.append(fixed_mix_column)
        remarks.append(_fixed_mix_remark(site, fixed_mix_column.estimates, shown_estimates))
        remarks.append(_(WHAT_A_FIXED_MIX_SHOWS))

    count_headings = {"n_diagnosed": _("Patients diagnosed")}
    if view.is_headline:
        if any(estimate.approach != COHORT for estimate in shown_estimates):
            count_headings["n"] = _("Patients followed")
            remarks.append(
                _("Those followed during the period include patients diagnosed before it")
            )
        remarks.append(site.rules.counts_note)
    count_columns = [
        Column(
            heading, [count_cell(site, estimates, group, count_name, period) for group in groups]
        )
        for count_name, heading in count_headings.items()
    ]

    grouping_columns = view.columns_dividing(groups)
    return table_by_time(
        join_with_colon(
            site.with_by_phrase(method.label, grouping_columns),
            join_with_commas(site.title, with_en_dash(period)),
        ),
        site.columns_title(grouping_columns),
        [GroupRows(site, groups, count_columns, columns)],
        caption(*remarks),
        MAX_TIMES,
    )


def _fixed_mix_remark(
    site: PublishedResults, estimates: Sequence[Estimate], other_estimates: Sequence[Estimate]
) -> str:
    """Return how the estimates at a fixed mix of stages were made, if unlike the table's others.

    Usually they differ only in that they rest on imputed values.
    """
    method = estimates[0].method
    other_methods = {(other.method.estimator, other.method.standard) for other in other_estimates}
    if other_methods != {(method.estimator, method.standard)}:
        return join_with_colon(_(FIXED_MIX), site.describe_estimates(estimates))
    if method.missing_data == IMPUTED:
        return join_with_colon(_(FIXED_MIX), _(MISSING_DATA[IMPUTED]))
    return ""


def _time_columns(
    view: SiteView, method: Method, groups: Sequence[Subgroup], period: str
) -> list[Column]:
    """Return a column for each time that has estimates, with the conditional ones last."""
    columns = []
    # A form is the method from diagnosis, or conditional on having survived some years.
    for form in conditional_forms(view.analysis, method):
        estimates = view.analysis.primary_estimates(form)
        form_columns = columns_by_time(form, estimates, groups, estimates.times, period)
        if form == view.method:
            for time, column in zip(estimates.times, form_columns, strict=True):
                _flag_regions(view, groups, time, column)
        columns += [column for column in form_columns if column.estimates]
    return columns


def _flag_regions(view: SiteView, groups: Sequence[Subgroup], time: float, column: Column) -> None:
    """Give each region outside the funnel's limits a footnote, and the comparison's cautions."""
    for group, cell in zip(groups, column.cells, strict=True):
        region = view.funnel_comparisons.get((group, time))
        if region and region.flag:
            cautions = footnotes_of(region.estimate.verdict.cautions)
            flag = Footnote(_(FLAG_NOTES[region.flag]))
            cell.footnotes = list(dict.fromkeys([*cautions, *cell.footnotes, flag]))


def _sex_columns(view: SiteView, groups: Sequence[Subgroup], period: str) -> list[Column]:
    """Return a column for each sex at the view's time, unless the rows are by sex already."""
    if any(SEX in group.variables for group in groups):
        return []
    columns = []
    for sex in view.sexes:
        groups_of_sex = [group.with_levels(sex.levels) for group in groups]
        heading = view.analysis.group_name(sex)
        column = estimates_column(heading, view.estimates, groups_of_sex, view.time, period)
        if column.estimates:
            # `over` is the upper heading, which the sexes' columns share.
            column.over = years(view.time)
            columns.append(column)
    return columns


def _stage_standardised_estimates(site: PublishedResults) -> EstimateSet:
    """Return the site's estimates at a fixed mix of stages. The set may be empty."""
    # A whole entry has its sites' estimates, and they must not stand beside its index.
    if site.metadata.scope is Scope.ENTRY:
        return EstimateSet([])
    for method in site.methods:
        if method.measure == STAGE_STANDARDISED_SURVIVAL.name:
            return site.primary_estimates(method)
    return EstimateSet([])


def over_time_table(view: SiteView, title: str = "") -> list[Table]:
    """Return the table with the periods across, and for the view of stage that of the unstaged."""
    # The smaller table comes last, as it fits on the next page without adding a page.
    return [*_periods_table(view, title), *unstaged_table(view)]


def _periods_table(view: SiteView, title: str) -> list[Table]:
    """Return the table with the periods across, if the view has several.

    All patients have a row for every time, and the groups only for the view's time. The view of
    stage also has the stages' shares.
    """
    site = view.analysis
    periods = view.periods_with_estimates(view.groups)
    if len(periods) < 2 or not view.has_times:
        return []
    times = view.estimates.times if view.is_headline else [view.time]
    has_slopes = any((group, time) in view.slopes for group in view.groups for time in times)
    table = PeriodsTable(periods, has_slopes)
    has_stage_shares = not _stage_distribution(view).empty
    if has_stage_shares:
        table.add_heading(f"{capitalised(view.method.title)} {at_time(view.time)} (%)")
    for time in times:
        _add_estimates_at(table, view, time)

    remarks = []
    if has_stage_shares:
        fixed_mix_estimates = _stage_standardised_estimates(site)
        if any(fixed_mix_estimates.get(ALL_PATIENTS, view.time, period) for period in periods):
            table.add_estimates(Cell(_(FIXED_MIX)), fixed_mix_estimates, ALL_PATIENTS, view.time)
            remarks.append(_(WHAT_A_FIXED_MIX_SHOWS))
        _add_stage_shares(table, view)

    grouping_columns = view.columns_dividing(view.groups)
    measure_text = view.method.label
    if not view.is_headline:
        measure_text = f"{measure_text} {at_time(view.time)}"
    subject = _("{subject}, over time", subject=site.with_by_phrase(measure_text, grouping_columns))
    return table.tables(
        title or join_with_colon(subject, site.title),
        _("Time") if view.is_headline else site.columns_title(grouping_columns),
        caption(site.with_intervals(site.describe_estimates(table.estimates)), *remarks),
        MAX_PERIODS,
    )


def _add_estimates_at(table: PeriodsTable, view: SiteView, time: float) -> None:
    """Add the rows of one time: every group at the view's time, and else only all patients."""
    for group in view.groups if time == view.time else [ALL_PATIENTS]:
        name = join_with_commas(
            years(time) if view.is_headline else "",
            "" if group == ALL_PATIENTS else view.analysis.group_name(group),
        )
        slope = slope_cell(view.slopes.get((group, time)), table.periods)
        is_bold = is_total(group, view.groups)
        table.add_estimates(Cell(name), view.estimates, group, time, slope, is_bold)


# The stages' shares of the patients who were diagnosed in each period.


def _stage_distribution(view: SiteView) -> pd.DataFrame:
    """Return the results' table of each stage's share. It is empty unless the view is by stage.

    The table has a row for each period, sex, stage and kind of `missing_data`. `n` counts the
    patients of the stage, and `of` those of all stages.
    """
    table = view.analysis.results.tables.get("stage_distribution")
    if (
        table is None
        or len(view.columns_besides_sex) != 1
        or view.columns_besides_sex[0] not in table
    ):
        return pd.DataFrame()
    return table


def recorded_share_cell(view: SiteView, period: str) -> Cell:
    """Return the percentage of a period's patients whose stage was recorded, and not imputed.

    It is a dash if nothing was imputed, or if this is not the view of stage.
    """
    table = _stage_distribution(view)
    if table.empty:
        return Cell(NO_VALUE, True)
    rows = table[(table["period"] == period) & (table[SEX] == EVERYONE)]
    # `of` counts the patients of all stages: in the complete records only those with a recorded
    # stage, and after imputation all of them.
    patient_counts = rows.groupby("missing_data")["of"].first()
    if COMPLETE_RECORDS not in patient_counts or IMPUTED not in patient_counts:
        return Cell(NO_VALUE, True)
    return view.analysis.rules.share_cell(patient_counts[COMPLETE_RECORDS], patient_counts[IMPUTED])


def _add_stage_shares(table: PeriodsTable, view: SiteView) -> None:
    """Add a row with each stage's share of the patients, and one with the share recorded."""
    table.add_heading(_("Share of the patients diagnosed (%)"))
    for group in view.groups:
        cells = [stage_share_cell(view, group, period) for period in table.periods]
        table.add_cells(Cell(view.analysis.group_name(group)), cells)
    recorded_cells = [recorded_share_cell(view, period) for period in table.periods]
    if any(cell.text != NO_VALUE for cell in recorded_cells):
        table.add_cells(Cell(_("Recorded, not imputed")), recorded_cells)


def stage_share_cell(
    view: SiteView, group: Subgroup, period: str, missing_data: str | None = None
) -> Cell:
    """Return a stage's share of a period's patients, among those of the group's sex.

    Unless `missing_data` is given, it is the imputed share if there is one.
    """
    site = view.analysis
    (stage_column,) = view.columns_besides_sex
    # In this table, `n` counts the patients of the stage, and `of` those of all stages.
    distribution = _stage_distribution(view)
    if distribution.empty:
        return Cell(NO_VALUE, True)
    if missing_data:
        distribution = distribution[distribution["missing_data"] == missing_data]
    distribution = primary_rows(distribution, keys=["period", SEX])
    rows = distribution[
        (distribution["period"] == period)
        & (distribution[SEX] == group.level(SEX))
        & (distribution[stage_column] == group.level(stage_column))
    ]
    if rows.empty:
        return Cell(NO_VALUE, True)
    share_row = rows.iloc[-1]
    cell = site.rules.share_cell(round(share_row["n"], 6), share_row["of"])

    # A withheld estimate has lost its notes, so those of the period's other stages are used too.
    estimates = (view.estimates.get(stage, view.time, period) for stage in view.groups)
    notes = restrictions_in(estimate.notes for estimate in estimates if estimate)
    variable = site.variable_in(stage_column)
    if share_row["missing_data"] != IMPUTED and _is_ever_missing(site, variable):
        label = site.labels.variable(variable)
        notes.append(
            sentence(_("patients with no recorded {variable} are left out", variable=label))
        )
    cell.footnotes += map(Footnote, notes)
    return cell


def _is_ever_missing(site: PublishedResults, variable: str) -> bool:
    """Return whether any of the site's patients lacks this variable, in any year of diagnosis."""
    by_year = site.results.tables["by_year"]
    is_missing = (by_year["variable"] == variable) & (by_year["level"] == MISSING)
    return bool(by_year.loc[is_missing, "n"].sum())
