"""The opening for ordinary analyses: a few sentences, one figure and one table."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from stagesurv.analysis.description import MISSING
from stagesurv.reporting.document import Block, Bullets, Cell, Paragraph, Row, Table, heading
from stagesurv.reporting.exhibits import (
    Gallery,
    Record,
    caption,
    chart_data,
    estimate_rows,
    key_times,
    records_of,
    times_of,
)
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.style import Look
from stagesurv.reporting.language import N_, _
from stagesurv.reporting.naming import Group
from stagesurv.reporting.publication.ledger import Ledger
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.quoting import Quoter
from stagesurv.reporting.sections.cautions import cautions
from stagesurv.reporting.text import capitalised, joined, number, percent, titled, years

NET_SURVIVAL = N_(
    "Net survival is the share of patients who would be alive if this cancer were the only "
    "possible cause of death. It allows fair comparisons between groups and over time, and is not "
    "a prediction for any one person."
)
# With more sites than this they are ranked, and their groups are left to their own pages.
MOST_TOLD = 4


class Summary:
    def __init__(self, sites: Sequence[tuple[Cell, Published]]) -> None:
        """`sites` has each one's name and its first analysis."""
        leads = [own for _name, own in sites if own.lead]
        leads = [own for own in leads if _lead(own).measure == "net_survival"] or leads
        self.analyses = [own for own in leads if _lead(own).shown == _lead(leads[0]).shown]
        self.names = {own.name: name for name, own in sites}
        self.times = key_times(t for own in self.analyses for t in times_of(own.rows(_lead(own))))
        self.time = main_time(self.times) if self.times else 0
        self.is_ranked = len(self.analyses) > MOST_TOLD
        if self.is_ranked:
            self.analyses.sort(key=lambda own: -self._overall(own).get("estimate", -math.inf))

    def _overall(self, analysis: Published) -> Record:
        return known_at(analysis, self.time).get(analysis.everyone, {})

    def exhibits(self, gallery: Gallery) -> list[Block]:
        if not self.analyses:
            return []
        measure = _lead(self.analyses[0]).shown
        first, several = self.analyses[0], len(self.analyses) > 1
        variables = [first.settings.each_variable] * several
        variables += [name for own in self.analyses for name in own.by if not self.is_ranked]
        named = [first.labels.variable(name) for name in dict.fromkeys(variables) if name]
        by = " " + _("by {variables}", variables=joined(named)) if named else ""
        hows = {own.name: self._how(own) for own in self.analyses}
        common = hows[first.name] if len(set(hows.values())) == 1 else ""
        rows = []
        for own in self.analyses:
            found = estimate_rows(own, _lead(own), self.times, ["n"])
            name = heading(self.names[own.name].text, self.names[own.name].link)
            name.cells[0].notes = [hows[own.name]] * (not common)
            name.cells[0].notes += [notice.text for notice in cautions(own)]
            everyone = own.group_name(own.everyone)
            if self.is_ranked:
                rows += [
                    Row(name.cells + r.cells[1:]) for r in found if r.cells[0].text == everyone
                ]
            else:
                rows += [name] * several
                rows += [Row(r.cells, r.cells[0].text == everyone and bool(own.by)) for r in found]
        counted = max(self.analyses, key=lambda own: len(own.counts_caption))
        header = [capitalised(joined(named)) or _("Group"), counted.patients_title]
        remarks = common or _("The table's notes give each one's patients and method")
        return [
            *([] if several else cautions(first)),
            *gallery.add(self._chart(), "summary", capitalised(measure.name) + by, remarks),
            Table(
                measure.label + by,
                [*header, *map(years, self.times)],
                rows,
                caption(common, counted.counts_caption),
            ),
        ]

    def _how(self, analysis: Published) -> str:
        return caption(analysis.scope, analysis.with_intervals(analysis.describe(_lead(analysis))))

    def _chart(self) -> Dots:
        parts, looks = [], dict[str, Look]()
        for own in self.analyses:
            rows = own.rows(_lead(own))
            rows = rows[rows["time"].isin(self.times)]
            if self.is_ranked:
                rows = rows[[group == own.everyone for group in own.groups_of(rows)]]
            groups = own.groups_of(rows)
            if len(self.analyses) == 1:
                names = [own.group_name(group) for group in groups]
            else:
                site = self.names[own.name].text
                panels = [own.panel_name(group) * (group != own.everyone) for group in groups]
                names = [", ".join(filter(None, [site, panel])) for panel in panels]
            series = [own.series_name(group) for group in groups]
            data = chart_data(rows, _lead(own).shown, list(map(years, rows["time"])), series, names)
            parts.append(data)
            looks = looks | {name: look for name, look in own.looks.items() if name not in looks}
        measure = _lead(self.analyses[0]).shown
        data = pd.concat(parts, ignore_index=True)
        place = {years(time): k for k, time in enumerate(self.times)}
        return Dots(
            data=data.sort_values("panel", key=lambda own: own.map(place), kind="stable"),
            looks=looks,
            x_label=_("patients"),
            value_label=measure.label,
            decimals=measure.decimals,
            include=[0, 100] if measure.unit == "%" else [0],
            legend=len(self.analyses) > 1 and not self.is_ranked,
            names={"panel": "time", "series": "group"},
        )

    def opening(self, ledger: Ledger) -> list[Block]:
        """Made last, as it may quote only the counts that the tables show."""
        if not self.analyses:
            return [Paragraph(_("No analysis gives estimates over time."))]
        told = [*self._survival(), *self._completeness(ledger)]
        is_net = _lead(self.analyses[0]).measure == "net_survival"
        return [*[Bullets(told)] * bool(told), *[Paragraph(_(NET_SURVIVAL))] * is_net]

    def _survival(self) -> Iterator[str]:
        names = {own: self.names[own.name].text for own in self.analyses}
        if self.is_ranked:
            overall = {name: found for own, name in names.items() if (found := self._overall(own))}
            yield from range_sentence(Quoter(_lead(self.analyses[0]).shown), overall, self.time)
            return
        for own, name in names.items():
            if text := headline(own, self.time):
                yield titled(name, text) if len(names) > 1 else text

    def _completeness(self, ledger: Ledger) -> Iterator[str]:
        first = self.analyses[0]
        variable = first.main
        if not variable or any(own.main != variable for own in self.analyses):
            return
        shares = []
        for own in self.analyses:
            missing, whole = (ledger.get(own.counts.name(c)) for c in ([(variable, MISSING)], []))
            if missing is None or not whole:
                return
            shares.append(100 * missing / whole)
        if max(shares) == 0:
            return
        low, high = (percent(number(s, int(0 < s < 1))) for s in (min(shares), max(shares)))
        text = _(
            "{variable} was not recorded for {share} of patients.",
            variable=first.labels.title(variable),
            share=low if low == high else _("{lower} to {upper}", lower=low, upper=high),
        )
        imputed = [
            variable in o.imputed_variables for o, s in zip(self.analyses, shares, strict=True) if s
        ]
        if all(imputed):
            text += " " + _("Multiple imputation lets them count in each group's figures.")
        elif not any(imputed):
            text += " " + _("They are left out of each group's figures, which may be biased.")
        yield text


def main_time(times: Sequence[float]) -> float:
    return 5 if 5 in times else times[-1]


def range_sentence(quoter: Quoter, records: Mapping[str, Record], time: float) -> Iterator[str]:
    if len(records) > 1:
        extremes = quoter.extremes(records)
        yield quoter.said(_("{what} ranged {extremes}", what=quoter.what(time), extremes=extremes))


def headline(analysis: Published, time: float) -> str:
    """Everyone's estimate, and the range of the groups'."""
    quoter, found = Quoter(_lead(analysis).shown), known_at(analysis, time)
    overall = found.pop(analysis.everyone, None)
    groups = {analysis.group_name(group): record for group, record in found.items()}
    if overall is None:
        return "".join(range_sentence(quoter, groups, time))
    values = {"what": quoter.what(time), "value": quoter.value(overall)}
    if len(groups) < 2:
        return quoter.said(_("{what} was {value}", **values))
    values["extremes"] = quoter.extremes(groups)
    return quoter.said(_("{what} was {value} overall, and ranged {extremes}", **values))


def known_at(analysis: Published, time: float) -> dict[Group, Record]:
    records = records_of(analysis, analysis.rows(_lead(analysis))).items()
    return {g: own for (g, t), own in records if t == time and not math.isnan(own["estimate"])}


def _lead(analysis: Published) -> Method:
    assert analysis.lead
    return analysis.lead
