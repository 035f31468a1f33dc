"""A site's share of the appendix: its estimates in other ways, its records and its imputation."""

from collections.abc import Iterator

from stagesurv.analysis.gathering.stages import STANDARDISED
from stagesurv.reporting.document import Block, Cell, Paragraph, Row, Table, heading, narrowed
from stagesurv.reporting.exhibits import Gallery, caption, time_columns
from stagesurv.reporting.gathered.estimates import Estimates, View, period_title
from stagesurv.reporting.gathered.pages import other_measures
from stagesurv.reporting.gathered.tables import MOST_TIMES
from stagesurv.reporting.published import Method
from stagesurv.reporting.sections.descriptions import descriptions
from stagesurv.reporting.sections.diagnostics import imputation_checks
from stagesurv.reporting.sections.quality import completeness, life_table_coverage
from stagesurv.reporting.sections.sensitivity import tipping_tables
from stagesurv.reporting.sections.survival import tests_of
from stagesurv.reporting.text import plain
from stagesurv.reporting.wording import MISSING_DATA, estimator_title, standard_title


def checks(site: Estimates, gallery: Gallery) -> dict[str, list[Block]]:
    analysis, further, compared = site.analysis, list[Block](), list[Block]()
    for view in site.views if site.lead else ():
        for methods in _ways(site, view):
            is_compared = len({(own.missing_data, own.scenario) for own in methods}) > 1
            (compared if is_compared else further).extend(_table(site.of(view), view, methods))
    diagnostics = imputation_checks(analysis, gallery)
    if analysis.imputed_variables and not diagnostics:
        diagnostics = [Paragraph("Its patients were imputed with the sites that they belong to.")]
    return {
        "further": [*further, *tests_of(analysis)],
        "quality": [
            _flow(site),
            *life_table_coverage(analysis),
            *descriptions(analysis),
            *completeness(analysis),
        ],
        "sensitivity": [*compared, *tipping_tables(analysis)],
        "diagnostics": diagnostics,
    }


def _ways(site: Estimates, view: View) -> Iterator[list[Method]]:
    """Each estimator's ways to each measure, unless the site's own pages have the only one."""
    led = site.of(view)
    assert led.lead
    chief = [led.lead, *other_measures(site, view)]
    kin = [own for first in chief for own in site.with_conditional(first)]
    shown = {(own.estimator, own.measure) for own in kin}
    groups, ways = set(led.groups(view)), dict[tuple[str, str], list[Method]]()
    for method in site.analysis.table():
        is_said = method.missing_data == "imputed" and not site.analysis.imputed_variables
        found = any(key[0] == site.last and key[1] in groups for key in site.exact(method))
        if found and not is_said and method.measure != STANDARDISED:
            ways.setdefault((method.estimator, method.measure), []).append(method)
    yield from (own for key, own in ways.items() if len(own) > 1 or key not in shown)


def _table(site: Estimates, view: View, methods: list[Method]) -> list[Table]:
    measure, groups, rows = methods[0].shown, site.groups(view), []
    times = site.times(site.exact(methods[0]))
    for method in methods:
        records = site.exact(method)
        how = [standard_title(method.standard), MISSING_DATA[method.missing_data]]
        how += [f"scenario {method.scenario}"] * (method.scenario != "main")
        rows.append(heading(plain(caption("; ".join(how)).removesuffix("."))))
        for cut in groups:
            cells = [site.cell(records.get((site.last, cut, time))) for time in times]
            count = site.count_cell(cut, "n", records=records)
            rows.append(Row([Cell(site.name(cut)), count, *cells]))
    columns = view.others or view.columns
    references = {own["versus"] for own in site.exact(methods[0]).values() if own["versus"]}
    against = [plain(f"Against {own}") for own in sorted(references) if own.startswith(columns)]
    table = Table(
        f"{measure.label}{site.by(columns)}: {site.analysis.title}, {period_title(site.last)}",
        [site.title(columns) or "Group", "Patients followed", *time_columns(times, measure)],
        rows,
        caption(
            site.analysis.with_intervals(
                estimator_title(methods[0].estimator, site.analysis.settings)
            ),
            *against,
        ),
    )
    return narrowed(table, MOST_TIMES, 2)


def _flow(site: Estimates) -> Table:
    facts = site.analysis.facts
    steps = [("Selected for this site", facts["selected"])]
    steps += [(f"Excluded: {own['reason']}", own["patients"]) for own in facts["excluded"]]
    steps.append(("Analysed, over all periods", facts["diagnosed"]))
    steps += [(f"Changed and kept: {own['reason']}", own["patients"]) for own in facts["adjusted"]]
    rows = [Row([Cell(plain(step)), site.rules.count_cell(count)]) for step, count in steps]
    title = f"From the file to the analysis: {site.analysis.title}"
    return Table(title, ["Step", "Patients"], rows, site.rules.counts_note)
