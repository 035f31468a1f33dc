"""What a site's pages say of its incidence, mortality and prevalence."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from stagesurv.columns import IMPUTED
from stagesurv.measures import EARLY_STAGE_SHARE, INCIDENCE, Measure
from stagesurv.messages import N_, Notes
from stagesurv.messages.stage_rates import EARLY_STAGES
from stagesurv.reporting.builders.cells import HEADLINE_TIME
from stagesurv.reporting.builders.comparisons import HIGH, LOW
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.builders.rate_cells import (
    POPULATION_OF_ONE_SEX,
    YEARLY_COUNTS,
    count_cell,
    describe_rates,
    early_stages_remark,
    rate_cell,
    risk_cell,
    yearly_count_cell,
    yearly_counts_note,
)
from stagesurv.reporting.builders.rate_sentences import OF_THE_STAGED, rate_paragraph
from stagesurv.reporting.builders.tables import Column
from stagesurv.reporting.document import Block, Bullets, Cell, Footnote, Row, Table
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.rate_figures import (
    stage_figure,
    trends_figure,
)
from stagesurv.reporting.layouts.site_views import SiteView
from stagesurv.reporting.rate_findings import site_rate_findings
from stagesurv.reporting.site_rates import REGION, Rate, SiteRates
from stagesurv.reporting.text import (
    NO_VALUE,
    capitalised,
    caption,
    join_with_colon,
    join_with_commas,
    span,
    with_en_dash,
)
from stagesurv.reporting.wording import MISSING_DATA
from stagesurv.results import EARLY_STAGE, RATE_TRENDS, RATES
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

REGION_FLAGS = {
    LOW: N_("Lower than in all regions together, by more than chance explains."),
    HIGH: N_("Higher than in all regions together, by more than chance explains."),
}


def rate_pages(rates: SiteRates, survival: SiteView | None, gallery: Gallery) -> list[Block]:
    """Return a site's sentences, its key figures, and its rates over time, by stage and by region.

    `survival` is the site's view of all patients, if it has one.
    """
    blocks: list[Block] = []
    if findings := site_rate_findings(rates, survival):
        blocks.append(Bullets([rate_paragraph(claims, rates.analysis) for claims in findings]))
    blocks.append(_key_figures_table(rates))
    blocks += trends_figure(rates, survival, gallery, "rates")

    blocks += stage_figure(rates, gallery, "rates-by-stage")
    return [*blocks, *regions_table(rates)]


def _key_figures_table(rates: SiteRates) -> Table:
    """Return the table with a row for each key figure, and a column for everyone and each sex."""
    groups = [ALL_PATIENTS, *rates.sexes]
    rows = [row for measure in rates.measures for row in _key_rows(rates, measure, groups)]
    # The explorer and the opening have the prevalence for other numbers of years.
    times = rates.prevalence_times
    for time in [time for time in times if time in (HEADLINE_TIME, times[-1])]:
        name = _(
            "Still alive, diagnosed in {years}",
            years=rates.years_of_diagnosis(time),
        )
        cells = [count_cell(rates.prevalence(time, group)) for group in groups]
        rows.append(Row([Cell(name), *cells]))
    analysis = rates.analysis
    description = describe_rates([rates.get(RATES, rates.measures[0])], analysis.rules)
    return Table(
        join_with_colon(_("Key figures"), rates.title),
        [_("Measure"), _("All"), *map(analysis.group_name, rates.sexes)],
        rows,
        caption(
            analysis.with_intervals(description),
            _("All ages"),
            _(POPULATION_OF_ONE_SEX) if rates.is_of_one_sex else "",
            _("A risk leaves other causes of death aside"),
            _("Persons alive at the end of {year}", year=rates.prevalence_year) if times else "",
            yearly_counts_note(analysis.rules),
        ),
    )


def _key_rows(rates: SiteRates, measure: Measure, groups: Sequence[Subgroup]) -> Iterator[Row]:
    """Yield the count, the rate, the risk and the annual change of incidence or of mortality."""
    latest = [rates.get(RATES, measure, group) for group in groups]
    name = join_with_commas(_(YEARLY_COUNTS[measure]), with_en_dash(rates.last_periods[measure]))
    yield Row([Cell(name), *map(yearly_count_cell, latest)], strong=True)
    yield Row([Cell(_("Rate per 100,000")), *map(rate_cell, latest)])

    risks = list(map(risk_cell, latest))
    if any(cell.text != NO_VALUE for cell in risks):
        yield Row([Cell(_("Risk to age 75 (%)")), *risks])

    changes = [rates.get(RATE_TRENDS, measure, group) for group in groups]
    if changes[0]:
        name = _("Annual change, {years} (%)", years=span(*changes[0].years))
        yield Row([Cell(name), *map(rate_cell, changes)])


def regions_table(rates: SiteRates) -> list[Table]:
    """Return each region's latest rates, and its share diagnosed early at first and at last."""
    regions = rates.groups(RATES, REGION) or rates.groups(EARLY_STAGE, REGION)
    columns = []
    for measure in rates.measures:
        if any(rate and rate.has_value for rate in rates.by_region(measure)):
            period = with_en_dash(rates.last_periods[measure])
            title = capitalised(_(measure.title))
            cells = list(map(_region_cell, rates.by_region(measure)))
            columns.append(Column(period, cells, over=title))
    rate_column_count = len(columns)
    periods_with_shares = [
        period
        for period in rates.periods(INCIDENCE)
        if (share := rates.get(EARLY_STAGE, EARLY_STAGE_SHARE, period=period)) and share.has_value
    ]
    for period in dict.fromkeys(periods_with_shares[:1] + periods_with_shares[-1:]):
        shares = [rates.get(EARLY_STAGE, EARLY_STAGE_SHARE, region, period) for region in regions]
        if any(share and share.has_value for share in shares):
            title = _("Diagnosed at an early stage (%)")
            columns.append(Column(with_en_dash(period), list(map(_share_cell, shares)), over=title))
    if not columns:
        return []

    analysis = rates.analysis
    rows = [
        Row([Cell(analysis.group_name(region)), *(column.cells[position] for column in columns)])
        for position, region in enumerate(regions)
    ]
    remarks = [capitalised(analysis.intervals)]
    if rate_column_count:
        description = describe_rates([rates.get(RATES, rates.measures[0])], analysis.rules)
        remarks = [analysis.with_intervals(description)]
    if len(columns) > rate_column_count:
        remarks.append(early_stages_remark(rates))
        remarks.append(_(MISSING_DATA[IMPUTED] if rates.has_imputed_shares else OF_THE_STAGED))
    return [
        Table(
            join_with_colon(analysis.with_by_phrase(_("Key figures"), [REGION]), rates.title),
            [analysis.columns_title([REGION]), *(column.heading for column in columns)],
            rows,
            caption(*remarks),
            over=["", *(column.over for column in columns)],
        )
    ]


def _share_cell(share: Rate | None) -> Cell:
    """Return a share diagnosed early, without the note on its stages. The caption names those."""
    if share is None:
        return rate_cell(None)
    definition = share.notes.find(EARLY_STAGES)
    notes = Notes.of(*(note for note in share.notes.messages if note != definition))
    return rate_cell(replace(share, notes=notes))


def _region_cell(rate: Rate | None) -> Cell:
    """Return a region's rate, with a footnote if it is passed and differs from the whole."""
    cell = rate_cell(rate)
    if rate and rate.flag in REGION_FLAGS and not rate.verdict.cautions:
        cell.footnotes.append(Footnote(_(REGION_FLAGS[rate.flag])))
    return cell
