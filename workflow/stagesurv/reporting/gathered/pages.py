"""A site's own pages, laid out from its views."""

from stagesurv.analysis.gathering.stages import STANDARDISED
from stagesurv.reporting.document import Block, Bullets, Notice, Paragraph, Section, Table
from stagesurv.reporting.exhibits import Gallery, caption
from stagesurv.reporting.gathered.charts import figure, panels_of
from stagesurv.reporting.gathered.estimates import Estimates, View, period_title
from stagesurv.reporting.gathered.sentences import sentences
from stagesurv.reporting.gathered.tables import last_period, over_time
from stagesurv.reporting.language import N_, _
from stagesurv.reporting.published import Method
from stagesurv.reporting.sections.cautions import site_cautions
from stagesurv.reporting.sections.survival import chief_methods
from stagesurv.reporting.text import capitalised, joined, number, plain, titled
from stagesurv.reporting.wording import SEXES
from stagesurv.settings.base import Range

UNRECORDED = {
    "never": N_("There are no figures by {variable}, as it was never recorded."),
    "too_little": N_(
        "There are no figures by {variable}, as it was recorded for too few patients."
    ),
    "some_sites": N_(
        "There are no figures by {variable}, as it was too seldom recorded for some of its sites."
    ),
    "some_years": N_("Figures by {variable} are of {years} alone, when it was recorded."),
}


def pages(site: Estimates, gallery: Gallery) -> list[Block]:
    blocks: list[Block] = [Paragraph(text) for text in [_who(site)] if text]
    if site.lead is None:
        return [*blocks, Paragraph(_("No analysis gives estimates over time."))]
    told, (first, *others) = list(sentences(site)), site.views
    blocks += [Bullets(told)] * bool(told)
    shown = {site.variable(name) for own in others for name in own.others}
    unrecorded = _unrecorded(site)
    blocks += site_cautions(site.analysis)
    blocks += [own for variable, own in unrecorded.items() if variable not in shown]
    blocks += [*last_period(site, first), *_figure(site, [first], gallery, 0)]
    blocks += [*over_time(site, first), *_other_tables(site, first)]
    # A view of every period fills a figure. Those of the last period alone go two to a figure.
    single = [v for v in others if site.of(v) is site and len(site.periods_of(site.groups(v))) < 2]
    runs = [[own] for own in others if own not in single]
    for views in runs + [single[k : k + 2] for k in range(0, len(single), 2)]:
        led = site.of(views[0])
        tables = [t for own in views for t in (*last_period(led, own), *over_time(led, own))]
        tables += [table for own in views for table in _other_tables(site, own)]
        columns = [name for own in views for name in own.others]
        title = capitalised(site.by(columns).strip())
        notices = [unrecorded[v] for v in map(site.variable, columns) if v in unrecorded]
        anchor = f"view{site.views.index(views[0])}-{site.analysis.name}"
        figures = _figure(led, views, gallery, site.views.index(views[0])) if led.is_timed else []
        blocks.append(Section(title, anchor, [*notices, *figures, *tables]))
    return blocks


def other_measures(site: Estimates, view: View) -> list[Method]:
    """Each is shown by the first view that has it."""

    def first_view(method: Method) -> View | None:
        cuts = {cut for _period, cut, _time in site.chief(method)}
        return next((v for v in site.views if cuts.intersection(site.of(v).groups(v))), None)

    lead = site.of(view).lead
    assert lead
    others = [own for own in chief_methods(site.analysis) if own.measure != STANDARDISED]
    others = [own for own in others if own.shown.name != lead.shown.name]
    return [own for own in others if first_view(own) == view]


def _other_tables(site: Estimates, view: View) -> list[Table]:
    led = site.of(view)
    return [table for own in other_measures(site, view) for table in last_period(led, view, own)]


def _figure(site: Estimates, views: list[View], gallery: Gallery, place: int) -> list[Block]:
    assert site.lead
    columns = [name for own in views for name in own.others or own.columns]
    title = titled(capitalised(site.lead.shown.name) + site.by(columns), site.analysis.title)
    panels = [panel for own in views for panel in panels_of(site, own)]
    return [*figure(site, panels, gallery, f"view-{place + 1}", title)]


def _who(site: Estimates) -> str:
    group, ages = site.analysis.facts.get("group") or {}, site.analysis.settings.select.get("age")
    codes = ", ".join(group.get("codes") or ()).replace("-", "–")
    is_coded = codes[1:2].isdigit()
    parts = [_("ICD-10 {codes}", codes=codes)] if is_coded else []
    parts += [_(SEXES[sex]) for sex in [capitalised(group.get("sex") or "")] if sex in SEXES]
    if isinstance(ages, Range) and ages.from_ is not None and ages.to is not None:
        first, last = number(ages.from_), number(ages.to)
        parts.append(_("Ages {first} to {last} at diagnosis", first=first, last=last))
    return plain(caption(*parts))


def _unrecorded(site: Estimates) -> dict[str, Notice]:
    """For each variable, the periods that have no figures by it, or figures of some years alone."""
    table = site.analysis.results.tables.get("unrecorded")
    periods: dict[str, dict[str, list[str]]] = {}
    for own in [] if table is None else table.itertuples():
        variable = site.analysis.labels.variable(own.variable)
        text = _(UNRECORDED[own.why], variable=variable, years=period_title(own.years))
        of = periods.setdefault(own.variable, {}).setdefault(text, [])
        of += filter(None, [period_title(own.period)])
    return {
        name: Notice(" ".join(titled(joined(of), text) if of else text for text, of in own.items()))
        for name, own in periods.items()
    }
