"""The pages of one site of a multi-site entry: a few sentences, its headline, and its views."""

from collections.abc import Iterator, Sequence

from stagesurv.messages import N_
from stagesurv.metadata import SiteDefinition
from stagesurv.reporting.builders.gallery import Gallery
from stagesurv.reporting.builders.rate_sentences import rate_paragraph
from stagesurv.reporting.builders.sentences import paragraph_of
from stagesurv.reporting.document import Block, Bullets, Figure, Notice, Paragraph, Section, Table
from stagesurv.reporting.findings import site_findings
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.rate_pages import rate_pages
from stagesurv.reporting.layouts.site_figures import panels_figure, panels_of
from stagesurv.reporting.layouts.site_tables import (
    last_period_table,
    over_time_table,
)
from stagesurv.reporting.layouts.site_views import SiteView, other_measures, views_of
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.rate_findings import site_rate_findings
from stagesurv.reporting.sections.notices import notices_of
from stagesurv.reporting.site_rates import STAGE, SiteRates, rates_by_site
from stagesurv.reporting.text import (
    capitalised,
    caption,
    join_with_colon,
    joined,
    number,
    printable,
    with_en_dash,
)
from stagesurv.reporting.wording import SEXES
from stagesurv.settings.base import Range

# The notice for each reason, as the column `why` of the results' table `unrecorded` gives it.
RECORDING_GAPS = {
    "never": N_("There are no figures by {variable}, as it was never recorded."),
    "too_little": N_(
        "There are no figures by {variable}, as it was recorded for too few patients."
    ),
    "some_sites": N_(
        "There are no figures by {variable}, as it was too seldom recorded for some of its sites."
    ),
    "some_years": N_("Figures by {variable} are of {years} alone, when it was recorded."),
}
PANELS_PER_FIGURE = 2


def site_pages(site: PublishedResults, gallery: Gallery) -> list[Block]:
    """Return the pages of one site. With a population, its rates come before its survival."""
    views = views_of(site)
    rates = rates_by_site(site).get(site.metadata.level or "")
    definition = _definition_sentences(site.metadata.site_group)
    if rates and rates.measures:
        survival = [*_paragraph(_ages_sentence(site)), *_survival_blocks(site, views, gallery)]
        return [
            *_paragraph(*definition),
            *rate_pages(rates, views[0] if views else None, gallery),
            Section(_("Survival"), f"survival-{site.name}", survival),
        ]
    findings = site_rate_findings(rates) if rates else []
    on_prevalence = [rate_paragraph(claims, site) for claims in findings]
    blocks = _survival_blocks(site, views, gallery, on_prevalence)
    return [*_paragraph(*definition, _ages_sentence(site)), *blocks]


def pages_without_survival(rates: SiteRates, gallery: Gallery) -> list[Block]:
    """Return the pages of a site whose tumours are all left out of the survival analysis."""
    return [
        *_paragraph(
            *_definition_sentences(rates.definition),
            _("No patient of this site is in the survival analysis"),
        ),
        *rate_pages(rates, None, gallery),
    ]


def _survival_blocks(
    site: PublishedResults,
    views: Sequence[SiteView],
    gallery: Gallery,
    further_items: Sequence[str] = (),
) -> list[Block]:
    """Return a site's sentences, its headline and its views. `further_items` end the sentences."""
    if site.has_too_few_patients:
        return _paragraph(_("There are too few patients for survival to be shown."), *further_items)
    if not views:
        return _paragraph(_("No analysis gives estimates over time."), *further_items)
    blocks: list[Block] = []
    # The headline view is that of all patients and of each sex.
    headline_view = views[0]

    items = [paragraph_of(statements, site) for statements in site_findings(views)]
    if items or further_items:
        blocks.append(Bullets([*items, *further_items]))
    blocks += notices_of(site)
    # The notice about a variable stands with that variable's view, if there is one.
    gap_notices = _recording_gap_notices(site)
    variables_with_view = {
        site.variable_in(column) for view in views for column in view.columns_besides_sex
    }
    blocks += [
        notice for variable, notice in gap_notices.items() if variable not in variables_with_view
    ]

    blocks += last_period_table(headline_view)
    if not _has_headline_figure_in_appendix(site, views):
        blocks += _figure([headline_view], gallery, position=0)
    blocks += over_time_table(headline_view)
    blocks += _other_measures_tables(headline_view, views)
    for section_views in _views_by_section(views):
        blocks.append(_section(section_views, views, gap_notices, gallery))
    return blocks


def headline_figure_in_appendix(site: PublishedResults, gallery: Gallery) -> list[Figure]:
    """Return the figure of survival by sex, if the site's pages leave it to the appendix."""
    views = views_of(site)
    if not _has_headline_figure_in_appendix(site, views):
        return []
    return _figure(views[:1], gallery, position=0)


def _has_headline_figure_in_appendix(site: PublishedResults, views: Sequence[SiteView]) -> bool:
    """Return whether the pages draw survival over time beside the rates, and curves by stage."""
    has_rates = any(rates.measures for rates in rates_by_site(site).values())
    return has_rates and any(view.columns_besides_sex == (STAGE,) for view in views)


def _views_by_section(views: Sequence[SiteView]) -> list[list[SiteView]]:
    """Return the views after the headline, as a list of the views of each section.

    A view of several periods has a section and a figure to itself. Views that have only one period,
    and the headline's method, go two to a section and share its figure.
    """
    headline, *other_views = views
    small_views = [
        view
        for view in other_views
        if view.method == headline.method and len(view.periods_with_estimates(view.groups)) < 2
    ]
    sections = [[view] for view in other_views if view not in small_views]
    for start in range(0, len(small_views), PANELS_PER_FIGURE):
        sections.append(small_views[start : start + PANELS_PER_FIGURE])
    return sections


def _section(
    section_views: Sequence[SiteView],
    all_views: Sequence[SiteView],
    gap_notices: dict[str, Notice],
    gallery: Gallery,
) -> Section:
    """Return the section of one or two views. `gap_notices` are keyed by their variable.

    Such a notice says that the variable was not recorded in some periods or years.
    """
    site = section_views[0].analysis
    position = all_views.index(section_views[0])
    columns = list(
        dict.fromkeys(column for view in section_views for column in view.columns_besides_sex)
    )
    variables = map(site.variable_in, columns)
    blocks: list[Block] = [gap_notices[name] for name in variables if name in gap_notices]
    # The regions of All sites are drawn only by their index, in the summary.
    drawn_views = [
        view
        for view in section_views
        if not (view.is_of_regions and view.has_changing_mix_of_sites)
    ]
    if drawn_views and drawn_views[0].has_times:
        blocks += _figure(drawn_views, gallery, position)
    for view in section_views:
        blocks += last_period_table(view)
        blocks += over_time_table(view)
    for view in section_views:
        blocks += _other_measures_tables(view, all_views)
    return Section(capitalised(site.by_phrase(columns)), f"view{position}-{site.name}", blocks)


def _other_measures_tables(view: SiteView, views: Sequence[SiteView]) -> Iterator[Table]:
    """Yield a view's tables of measures other than its main one. `views` are all the site's."""
    for method in other_measures(view, views):
        yield from last_period_table(view, method)


def _figure(section_views: Sequence[SiteView], gallery: Gallery, position: int) -> list[Figure]:
    """Return the figure of some views.

    `position` is that of the first view among all the site's views, and gives the file its name.
    """
    site = section_views[0].analysis
    repeated_columns = [
        column for view in section_views for column in view.columns_besides_sex or view.columns
    ]
    columns = list(dict.fromkeys(repeated_columns))
    subject = site.with_by_phrase(capitalised(section_views[0].method.title), columns)
    panels = [panel for view in section_views for panel in panels_of(view)]
    return panels_figure(
        site, panels, gallery, f"view-{position + 1}", join_with_colon(subject, site.title)
    )


def _paragraph(*sentences: str) -> list[Block]:
    """Return the sentences as a paragraph, or nothing if all of them are empty."""
    text = printable(caption(*sentences))
    return [Paragraph(text)] if text else []


def _definition_sentences(site_group: SiteDefinition | None) -> list[str]:
    """Return sentences with a site's ICD-10 codes and its sex, as far as it has any."""
    sentences = []
    if site_group:
        codes = site_group.codes
        # The registry may name its sites in words. An ICD-10 code is a letter and then digits.
        if codes and codes[0][1:2].isdigit():
            sentences.append(_("ICD-10 {codes}", codes=", ".join(map(with_en_dash, codes))))
        if sex := SEXES.get(capitalised(site_group.sex)):
            sentences.append(_(sex))
    return sentences


def _ages_sentence(site: PublishedResults) -> str:
    """Return the sentence with the ages of the patients in the survival analysis, or ""."""
    ages = site.settings.select.get("age")
    # The ages are named only if the config's selection has both a lower and an upper limit.
    if isinstance(ages, Range) and ages.from_ is not None and ages.to is not None:
        return _(
            "Ages {first} to {last} at diagnosis", first=number(ages.from_), last=number(ages.to)
        )
    return ""


def _recording_gap_notices(site: PublishedResults) -> dict[str, Notice]:
    """Return a notice for each variable that has no figures in some periods, or in some years."""
    # A row of this table has a variable, a period (or "" for all), the reason `why`, and the
    # `years` in which the variable was recorded.
    gaps = site.results.tables.get("unrecorded")
    if gaps is None:
        return {}
    notices = {}
    for variable, variable_gaps in gaps.groupby("variable", sort=False):
        label = site.labels.variable(variable)
        periods_by_text: dict[str, list[str]] = {}
        for gap in variable_gaps.itertuples():
            text = _(RECORDING_GAPS[gap.why], variable=label, years=with_en_dash(gap.years))
            periods = periods_by_text.setdefault(text, [])
            if gap.period:
                periods.append(with_en_dash(gap.period))
        sentences = (
            join_with_colon(joined(periods), text) if periods else text
            for text, periods in periods_by_text.items()
        )
        notices[variable] = Notice(" ".join(sentences))
    return notices
