"""What a reader came for: a few sentences, one table and one figure."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from stagesurv.analysis.description import MISSING, is_stage
from stagesurv.publication.support import CAUTION
from stagesurv.reporting.document import (
    Block,
    Bullets,
    Notice,
    Paragraph,
    Row,
    Table,
    heading,
)
from stagesurv.reporting.exhibits import (
    Gallery,
    Record,
    caption,
    caution_notes,
    chart_data,
    estimate_rows,
    key_times,
    records_of,
    times_of,
)
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.style import Look
from stagesurv.reporting.publication.ledger import Ledger
from stagesurv.reporting.published import Group, Method, Published
from stagesurv.reporting.sections.cautions import cautions
from stagesurv.reporting.text import STAR, capitalised, joined, number, years
from stagesurv.settings.base import as_written

NET_SURVIVAL = (
    "Net survival is the share of patients who would be alive if this cancer were the only "
    "possible cause of death. It allows fair comparisons between groups and over time, and is not "
    "a prediction for any one person."
)
# With more analyses than this, the sentences give the range rather than each one.
MOST_TOLD = 4


class Summary:
    """Of each selection of patients, the first analysis and its latest period."""

    def __init__(self, analyses: Sequence[Published]) -> None:
        leads = [own for own in analyses if own.lead]
        leads = [own for own in leads if _lead(own).measure == "net_survival"] or leads
        chosen: dict[str, Published] = {}
        for own in leads:
            key = json.dumps(as_written(own.settings.select), sort_keys=True)
            is_next_period = key not in chosen or chosen[key].facts["entry"] == own.facts["entry"]
            if is_next_period and _lead(own).shown == _lead(leads[0]).shown:
                chosen[key] = own
        self.analyses = list(chosen.values())
        one_entry = len({own.facts["entry"] for own in self.analyses}) == 1
        names = [(one_entry and own.level_title) or own.subject for own in self.analyses]
        self.names = {
            own.name: name if names.count(name) == 1 else f"{name} ({own.name})"
            for own, name in zip(self.analyses, names, strict=True)
        }
        self.times = key_times(t for own in self.analyses for t in times_of(own.rows(_lead(own))))

    def exhibits(self, gallery: Gallery) -> list[Block]:
        if not self.analyses:
            return []
        measure = _lead(self.analyses[0]).shown
        first, several = self.analyses[0], len(self.analyses) > 1
        variables = [first.settings.each_variable] * several
        variables += [name for own in self.analyses for name in own.by]
        named = [first.labels.variable(name) for name in dict.fromkeys(variables) if name]
        by = f" by {joined(named)}" if named else ""
        hows = {own.name: self._how(own) for own in self.analyses}
        common = hows[first.name] if len(set(hows.values())) == 1 else ""
        rows = []
        for own in self.analyses:
            if several:
                rows.append(heading(self.names[own.name], f"results-{own.name}"))
                rows[-1].cells[0].notes = [] if common else [hows[own.name]]
                rows[-1].cells[0].notes += [notice.text for notice in cautions(own)]
            rows += [
                Row(row.cells, row.cells[0].text == own.group_name(own.everyone) and bool(own.by))
                for row in estimate_rows(own, _lead(own), self.times, ["n"])
            ]
        counts = max((own.counts_caption for own in self.analyses), key=len)
        header = [capitalised(joined(named)) or "Group", "Patients", *map(years, self.times)]
        remarks = common or "The table's notes give each one's patients and method"
        title = f"{capitalised(measure.name)}{by}"
        return [
            *([] if several else cautions(first)),
            *gallery.add(self._chart(), "summary", title, remarks),
            Table(f"{measure.label}{by}", header, rows, caption(common, counts)),
        ]

    def _how(self, analysis: Published) -> str:
        method = analysis.describe(_lead(analysis))
        return caption(f"Patients {analysis.scope}", f"{method}; with {analysis.intervals}")

    def _chart(self) -> Dots:
        parts, looks = [], dict[str, Look]()
        for own in self.analyses:
            rows = own.rows(_lead(own))
            rows = rows[rows["time"].isin(self.times)]
            groups = own.groups_of(rows)
            if len(self.analyses) == 1:
                names = [own.group_name(group) for group in groups]
            else:
                site = self.names[own.name]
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
            x_label="patients",
            value_label=measure.label,
            decimals=measure.decimals,
            include=[0, 100] if measure.unit == "%" else [0],
            legend=len(self.analyses) > 1,
            names={"panel": "time", "series": "group"},
        )

    def opening(self, ledger: Ledger, simulated: bool) -> list[Block]:
        """Made last, as it may quote only the counts that the tables show."""
        blocks: list[Block] = []
        if simulated:
            blocks.append(Notice("These data are simulated. They describe no real patients."))
        if not self.analyses:
            return [*blocks, Paragraph("No analysis gives estimates over time.")]
        time = 5 if 5 in self.times else self.times[-1]
        if told := [*self._survival(time), *self._completeness(ledger)]:
            blocks.append(Bullets(told))
        if _lead(self.analyses[0]).measure == "net_survival":
            blocks.append(Paragraph(NET_SURVIVAL))
        return blocks

    def _survival(self, time: float) -> Iterator[str]:
        measure = _lead(self.analyses[0]).shown
        what = f"{measure.name} at {years(time)}"

        def value(record: Record) -> str:
            text = number(measure.factor * record["estimate"], measure.decimals)
            text = f"{text}%" if measure.unit == "%" else f"{text} {measure.unit}".strip()
            return text + STAR * (record["support"] == CAUTION)

        def ends(records: dict[str, Record]) -> list[str]:
            low, *_, high = sorted(records, key=lambda name: records[name]["estimate"])
            return [high, low]

        def explained(text: str, quoted: Iterable[Record]) -> str:
            notes = caution_notes(record["note"] for record in quoted)
            return " ".join([text, *(STAR + note for note in notes)])

        def extremes(records: dict[str, Record]) -> str:
            high, low = ends(records)
            return f"from {value(records[high])} ({high}) to {value(records[low])} ({low})"

        known = {own.name: _known(own, time) for own in self.analyses}
        overall = {
            self.names[own.name]: known[own.name][own.everyone]
            for own in self.analyses
            if own.everyone in known[own.name]
        }
        if len(self.analyses) > MOST_TOLD and len(overall) > 1:
            text = f"Among all patients, {what} ranged {extremes(overall)}."
            yield explained(text, [overall[end] for end in ends(overall)])
        spreads = {}
        for own in self.analyses:
            name, found = self.names[own.name], known[own.name]
            groups = {own.group_name(g): record for g, record in found.items() if g != own.everyone}
            ranged = f"ranged {extremes(groups)}" if len(groups) > 1 else ""
            quoted = [groups[end] for end in ends(groups)] if ranged else []
            if ranged:
                estimates = [record["estimate"] for record in groups.values()]
                spreads[max(estimates) - min(estimates)] = own, name, ranged, quoted
            parts = [f"was {value(overall[name])} overall"] if name in overall else []
            parts += [f"{ranged}"] if ranged else []
            if parts and len(self.analyses) <= MOST_TOLD:
                first = [overall[name]] if name in overall else []
                text = explained(f"{what} {', and '.join(parts)}.", first + quoted)
                yield f"{name}: {text}" if len(self.analyses) > 1 else capitalised(text)
        if len(self.analyses) > MOST_TOLD and spreads:
            own, name, ranged, quoted = spreads[max(spreads)]
            text = f"The widest gap{own.by_phrase} was for {name}, where it {ranged}."
            yield explained(text, quoted)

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
        low, high = (f"{number(s, int(0 < s < 1))}%" for s in (min(shares), max(shares)))
        text = f"{first.labels.title(variable)} was not recorded for "
        text += f"{low} of patients." if low == high else f"between {low} and {high} of patients."
        imputed = [
            variable in o.imputed_variables for o, s in zip(self.analyses, shares, strict=True) if s
        ]
        kind = "stage" if is_stage(variable) else "group"
        if all(imputed):
            text += (
                f" It was filled in by multiple imputation, so they count in each {kind}'s figures."
            )
        elif not any(imputed):
            text += f" They are left out of each {kind}'s figures, which may therefore be biased."
        yield text


def _lead(analysis: Published) -> Method:
    assert analysis.lead
    return analysis.lead


def _known(analysis: Published, time: float) -> dict[Group, Record]:
    records = records_of(analysis, analysis.rows(_lead(analysis))).items()
    return {g: own for (g, t), own in records if t == time and not math.isnan(own["estimate"])}
