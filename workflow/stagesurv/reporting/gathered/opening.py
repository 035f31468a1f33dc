"""The first pages of a gathered entry: its sites ranked, the index, and what changed."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

import pandas as pd

from stagesurv.analysis.gathering.index import INDEX
from stagesurv.cohort.site_groups import ALL_SITES
from stagesurv.reporting.document import Block, Bullets, Cell, Paragraph, Row, Section, Table
from stagesurv.reporting.exhibits import Gallery, Record, caption, chart_data, key_times
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.style import BLUE, EVERYONE_LOOK, Look
from stagesurv.reporting.gathered.charts import Panel, figure, trend
from stagesurv.reporting.gathered.estimates import ALL, SEX, Estimates, View, period_title
from stagesurv.reporting.gathered.sentences import (
    MOST_NAMED,
    change,
    headline,
    is_firm,
    is_real,
    left_aside,
)
from stagesurv.reporting.gathered.tables import last_period, over_time, slope_cell
from stagesurv.reporting.language import _, filled
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.quoting import Quoter
from stagesurv.reporting.sections.cautions import site_cautions
from stagesurv.reporting.sections.summary import NET_SURVIVAL, range_sentence
from stagesurv.reporting.text import NO_VALUE, capitalised, joined, span, titled, years
from stagesurv.reporting.wording import at_time
from stagesurv.settings.gathering import BY_SITE

MOST_CHANGES = 10


class Opening:
    def __init__(self, entry: Published, sites: Sequence[tuple[Cell, Published]]) -> None:
        """`sites` has each one's name, with its link."""
        found = [(name, Estimates(own)) for name, own in sites if own.lead]
        self.entry, self.index = entry, Estimates(entry, only=INDEX)
        self.time = max((own.time for _name, own in found), key=lambda t: (t == 5, t), default=5)
        for _name, own in found:
            own.time = self.time
        self.totals = [own for own in found if own[1].analysis.facts["level"] == ALL_SITES]
        self.sites = sorted(
            (own for own in found if own not in self.totals),
            key=lambda own: -(own[1].known() or {"estimate": -math.inf})["estimate"],
        )
        self.every = [*self.totals, *self.sites]

    def blocks(self, gallery: Gallery) -> list[Block]:
        if not self.every:
            return []
        told = list(self._sentences())
        return [
            *[Bullets(told)] * bool(told),
            *[Paragraph(_(NET_SURVIVAL))] * (self._lead.measure == "net_survival"),
            *self._figure(gallery),
            self._table(),
            *self._index(gallery),
            *self._changes(),
        ]

    @property
    def _first(self) -> Estimates:
        return self.every[0][1]

    @property
    def _lead(self) -> Method:
        assert self._first.lead
        return self._first.lead

    def _sentences(self) -> Iterator[str]:
        for name, own in self.totals or self.sites[: len(self.sites) == 1]:
            yield from (titled(name.text, text) for text in headline(own))
        quoter = Quoter(self._lead.shown)
        known = {name.text: record for name, own in self.sites if (record := own.known())}
        firm = {name: own for name, own in known.items() if is_firm(own)}
        aside = left_aside([name.text for name, _own in self.sites if name.text not in firm])
        for text in range_sentence(quoter, firm, self.time):
            yield caption(text, aside)
        yield from change(self.index) if self.index.lead else ()
        slopes = [slope for _n, own in self.sites if (slope := own.slopes.get((ALL, self.time)))]
        if slopes:
            periods = sorted(" ".join(own["periods"] for own in slopes).split())
            # Other times, and periods that no slope uses, may tell another story.
            scope = f"{quoter.what(self.time)}, {span(periods[0][:4], periods[-1][-4:])}"
            yield from (titled(capitalised(scope), text) for text in self._trends(quoter))

    def _trends(self, quoter: Quoter) -> Iterator[str]:
        changed = self._changed()
        for sign, text in (
            (1, _("Survival rose most, in points a year, for: {sites}")),
            (-1, _("Survival fell most, in points a year, for: {sites}")),
        ):
            some = [own for own in changed if sign * own[2]["slope"] > 0][:MOST_NAMED]
            names = [f"{n.text} ({quoter.starred(slope_cell(s).text, s)})" for n, _own, s in some]
            if names:
                yield quoter.said(filled(text, sites=joined(names)))
        if not changed:
            yield _("No site's survival changed by more than chance explains.")

    def _how(self, records: Sequence[Record | None]) -> str:
        known = list(filter(None, records))
        if len({own["standard"] for own in known}) > 1:
            known = [{**own, "standard": BY_SITE} for own in known]
        return self.entry.with_intervals(self._first.how(known))

    def _title(self, measure: str) -> str:
        by = self._first.by(["site"]).strip()
        return f"{measure} {by}, {period_title(self._first.last)}"

    def _figure(self, gallery: Gallery) -> list[Block]:
        found = {n.text: own.chief().get((own.last, ALL, self.time)) for n, own in self.every}
        records = {name: record for name, record in found.items() if record}
        if len(records) < 2:
            return []
        measure, totals = self._lead.shown, {name.text for name, _own in self.totals}
        series = [_(ALL_SITES) if name in totals else _("Site") for name in records]
        chart = Dots(
            data=chart_data(pd.DataFrame(records.values()), measure, "", series, list(records)),
            looks={_(ALL_SITES): EVERYONE_LOOK, _("Site"): Look(BLUE)},
            x_label=_("Site"),
            value_label=measure.label,
            include=[0, 100] if measure.unit == "%" else [0],
            legend=False,
            is_ranking=True,
        )
        title = self._title(f"{capitalised(measure.name)} {at_time(self.time)}")
        return [
            *gallery.add(chart, f"sites-{self.entry.name}", title, self._how(list(found.values())))
        ]

    def _table(self) -> Table:
        times = key_times(self._first.times(), 3)
        sexes = max((own.cuts([SEX]) for _name, own in self.every), key=len)
        sexes *= len(sexes) == 2
        keys = [*((ALL, time) for time in times), *((sex, self.time) for sex in sexes)]
        rows, shown = [], []
        for name, own in self.every:
            records = [own.chief().get((own.last, *key)) for key in keys]
            shown += records
            name = replace(name, notes=[notice.text for notice in site_cautions(own.analysis)])
            cells = [name, own.count_cell(ALL, "n_diagnosed"), *map(own.cell, records)]
            if not any(records):
                cells[1] = Cell(NO_VALUE, True, notes=[caption(_("no patients"))])
            rows.append(Row(cells, own.analysis.facts["level"] == ALL_SITES))
        names = [*map(years, times), *map(self._first.name, sexes)]
        remark = _("Groups of sites may overlap")
        return Table(
            self._title(self._lead.shown.label),
            [_("Site"), _("Patients diagnosed"), *names],
            rows,
            caption(self._how(shown), remark, self.entry.rules.counts_note),
            over=([""] * (2 + len(times)) + [years(self.time)] * len(sexes)) * bool(sexes),
        )

    def _index(self, gallery: Gallery) -> Iterator[Section]:
        index = self.index
        if index.lead is None:
            return
        text = _(
            "The survival index is the net survival of all cancers together, with the mix of site, "
            "sex and age held fixed. It does not move merely because cancers with a better outlook "
            "become more common."
        )
        title, view = capitalised(index.lead.shown.name), View((SEX,) * bool(index.sexes))
        panels: list[Panel] = []
        for time in key_times(index.times(), 2)[:2] if len(index.periods) > 1 else ():
            at_time_ = copy(index)
            at_time_.time = time
            panels.append(trend(at_time_, index.sexes or [ALL]))
        over = _("{subject}, over time", subject=index.lead.shown.label)
        blocks: list[Block] = [Paragraph(text)]
        blocks += figure(index, panels, gallery, f"index-{self.entry.name}", title)
        blocks += over_time(index, view, over) or last_period(index, view)
        yield Section(title, f"index-{self.entry.name}", blocks)

    def _changed(self) -> list[tuple[Cell, Estimates, Record]]:
        found = [(name, own, own.slopes.get((ALL, self.time))) for name, own in self.sites]
        real = [(name, own, slope) for name, own, slope in found if slope and is_real(slope)]
        return sorted(real, key=lambda own: -abs(own[2]["slope"]))

    def _changes(self) -> Iterator[Section]:
        if not (changed := self._changed()[:MOST_CHANGES]):
            return
        periods = self._first.periods
        periods = (
            periods if len(periods) <= 5 else [periods[0], periods[len(periods) // 2], periods[-1]]
        )
        rows, shown = [], []
        for name, own, slope in changed:
            records = [own.chief().get((period, ALL, self.time)) for period in periods]
            shown += records
            cells = [own.cell(record, marked=True) for record in records]
            rows.append(Row([replace(name), *cells, slope_cell(slope, own.periods)]))
        subject = f"{self._lead.shown.label} {at_time(self.time)}"
        table = Table(
            _("{subject}, over time", subject=subject),
            [_("Site"), *map(period_title, periods), _("Change a year (points)")],
            rows,
            caption(self._how(shown)),
        )
        text = _(
            "These sites changed most, and by more than chance explains. Survival also rises when "
            "cancers are found earlier or more often, even if no life is made longer."
        )
        anchor = f"changes-{self.entry.name}"
        yield Section(_("The largest changes"), anchor, [Paragraph(text), table])


def gathered_methods(entries: Sequence[Published]) -> Iterator[str]:
    """For the report's own methods."""
    asked = [own.settings for own in entries]
    if any(own.slopes for own in asked):
        yield _(
            "A trend is the slope through the periods' estimates, weighted by their precision, "
            "over periods that share no deaths. As so many are looked at, a trend or a region is "
            "said to be beyond chance only outside 99.8% limits."
        )
    if any(own.funnel for own in asked):
        yield _(
            "The limits of a funnel plot allow for each group's own share of the whole. A group "
            "outside them calls for a closer look, and does not prove better or worse care."
        )
