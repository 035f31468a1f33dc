"""A site's share of the appendix: its other estimates, its records and its imputation."""

from collections.abc import Iterator, Sequence

from stagesurv.measures import STAGE_STANDARDISED_SURVIVAL
from stagesurv.metadata import MAIN
from stagesurv.reporting.appendix.descriptions import descriptive_tables
from stagesurv.reporting.appendix.diagnostics import imputation_checks
from stagesurv.reporting.appendix.quality import completeness_tables, life_table_coverage
from stagesurv.reporting.appendix.sensitivity import tipping_tables
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.builders.tables import (
    Column,
    GroupRows,
    columns_by_time,
    equality_test_tables,
    table_by_time,
)
from stagesurv.reporting.document import Block, Cell, Paragraph, Row, Table
from stagesurv.reporting.estimates import Method
from stagesurv.reporting.layouts.site_pages import headline_figure_in_appendix
from stagesurv.reporting.layouts.site_tables import MAX_TIMES, count_cell
from stagesurv.reporting.layouts.site_views import (
    SiteView,
    conditional_forms,
    other_measures,
    views_of,
)
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.text import (
    capitalised,
    caption,
    join_with_semicolons,
    printable,
    with_en_dash,
)
from stagesurv.reporting.wording import MISSING_DATA, estimator_title, standard_title


def site_appendix(site: PublishedResults, gallery: Gallery) -> dict[str, list[Block]]:
    """Return the blocks of each part of a site's appendix."""
    further_blocks: list[Block] = [*headline_figure_in_appendix(site, gallery)]
    sensitivity_blocks: list[Block] = []
    views = views_of(site)
    for view in views:
        for methods in _methods_to_tabulate(view, views):
            # A table that compares imputed with complete records, or compares scenarios, is a
            # sensitivity analysis.
            assumptions = {(method.missing_data, method.scenario) for method in methods}
            if len(assumptions) > 1:
                sensitivity_blocks += _methods_table(view, methods)
            else:
                further_blocks += _methods_table(view, methods)
    diagnostics = imputation_checks(site, gallery)
    if site.imputed_variables and not diagnostics:
        diagnostics = [Paragraph("Its patients were imputed with the sites that they belong to.")]
    return {
        "further": [*further_blocks, *equality_test_tables(site)],
        "quality": [
            _flow_table(site),
            *life_table_coverage(site),
            *descriptive_tables(site),
            *completeness_tables(site),
        ],
        "sensitivity": [*sensitivity_blocks, *tipping_tables(site)],
        "diagnostics": diagnostics,
    }


def _methods_to_tabulate(view: SiteView, views: Sequence[SiteView]) -> Iterator[list[Method]]:
    """Yield the methods of each of a view's tables in the appendix.

    A table has the methods of one estimator and measure that have estimates for the view's groups
    in the last period. It is left out if it has only one method, which the site's pages show
    already. `views` are all the site's views.
    """
    site = view.analysis
    keys_on_pages = {
        form.estimator_and_measure
        for method in (view.method, *other_measures(view, views))
        for form in conditional_forms(site, method)
    }
    methods_by_key: dict[tuple[str, str], list[Method]] = {}
    for method in site.rows_by_method():
        if method.missing_data not in site.missing_data_kinds:
            continue
        # Stage-standardised survival has a column or a row in the tables on the site's pages.
        if method.measure == STAGE_STANDARDISED_SURVIVAL.name:
            continue
        if any(
            estimate.period == view.last_period and estimate.group in view.groups
            for estimate in site.estimates(method)
        ):
            methods_by_key.setdefault(method.estimator_and_measure, []).append(method)
    for estimator_and_measure, methods in methods_by_key.items():
        if len(methods) > 1 or estimator_and_measure not in keys_on_pages:
            yield methods


def _methods_table(view: SiteView, methods: Sequence[Method]) -> list[Table]:
    """Return the last period's table of some methods, each under a heading."""
    site = view.analysis
    first_method = methods[0]
    times = site.estimates(first_method).times
    parts = [_method_rows(view, method, times) for method in methods]
    reference_groups = (
        estimate.versus for column in parts[0].columns for estimate in column.estimates
    )
    caption_text = caption(
        site.with_intervals(estimator_title(first_method.estimator, site.settings)),
        site.describe_comparison(first_method, reference_groups),
    )
    grouping_columns = view.columns_besides_sex or view.columns
    subject = site.with_by_phrase(first_method.label, grouping_columns)
    title = f"{subject}: {site.title}, {with_en_dash(view.last_period)}"
    return table_by_time(
        title, site.columns_title(grouping_columns), parts, caption_text, MAX_TIMES
    )


def _method_rows(view: SiteView, method: Method, times: Sequence[float]) -> GroupRows:
    """Return one method's rows, under a heading with its standard, missing data and scenario."""
    site = view.analysis
    estimates = site.estimates(method)
    description = [standard_title(method.standard), MISSING_DATA[method.missing_data]]
    if method.scenario != MAIN:
        description.append(f"scenario {method.scenario}")
    counts = [count_cell(site, estimates, group, "n", view.last_period) for group in view.groups]
    return GroupRows(
        site,
        view.groups,
        [Column("Patients followed", counts)],
        columns_by_time(method, estimates, view.groups, times),
        heading=Cell(printable(capitalised(join_with_semicolons(description)))),
    )


def _flow_table(site: PublishedResults) -> Table:
    """Return the table of the site's patients at each step from the file to the analysis."""
    flow = site.metadata.flow
    steps = [("Selected for this site", flow.selected)]
    steps += [(f"Excluded: {step.reason}", step.patients) for step in flow.excluded]
    steps.append(("Analysed, over all periods", flow.diagnosed))
    steps += [(f"Changed and kept: {step.reason}", step.patients) for step in flow.adjusted]
    rows = [
        Row([Cell(printable(name)), site.rules.count_cell(patients)]) for name, patients in steps
    ]
    title = f"From the file to the analysis: {site.title}"
    return Table(title, ["Step", "Patients"], rows, site.rules.counts_note)
