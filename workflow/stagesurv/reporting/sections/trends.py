"""The headline estimates over the successive periods of one config entry."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from stagesurv.reporting.document import Block, Cell, Row, Section, Table, heading
from stagesurv.reporting.exhibits import (
    Gallery,
    caption,
    chart_data,
    estimate_cell,
    key_times,
    records_of,
    scale_for,
    times_of,
)
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.text import capitalised, years

Periods = list[tuple[Published, Method]]


def trends(analyses: Sequence[Published], gallery: Gallery) -> list[Block]:
    series: dict[tuple[str, str | None], Periods] = defaultdict(list)
    for own in analyses:
        if own.facts["period"] and own.lead:
            series[own.facts["entry"], own.facts["level"]].append((own, own.lead))
    return [_trend(periods, gallery) for periods in series.values() if len(periods) > 1]


def _trend(periods: Periods, gallery: Gallery) -> Section:
    last, method = periods[-1]
    measure = method.shown
    kind = "Period of follow-up" if "window" in last.settings else "Period of diagnosis"
    times, parts = key_times(times_of(last.rows(method)), 3), []
    for own, lead in periods:
        rows = own.rows(lead)
        rows = rows[rows["time"].isin(times)]
        if len(own.by) > 1 and not own.settings["margins"]:
            rows = rows[[group != own.everyone for group in own.groups_of(rows)]]
        found = list(zip(own.groups_of(rows), rows["time"], strict=True))
        panels = [", ".join(filter(None, [own.panel_name(g), years(t)])) for g, t in found]
        names = [own.series_name(group) for group, _ in found]
        parts.append(chart_data(rows, measure, panels, names, own.period_title))
    data = pd.concat(parts, ignore_index=True)
    chart = Lines(
        data=data,
        looks=last.looks,
        x_label=kind,
        value_label=measure.label,
        decimals=measure.decimals,
        include=scale_for(measure, data["value"]),
        markers=True,
        names={"series": "group"},
    )
    how = max((own.describe(lead) for own, lead in periods), key=len)
    title = f"{last.by_phrase} over time: {last.subject}"
    bands = f"Bands are {last.intervals}"
    figures = gallery.add(
        chart, f"trends/{last.name}", capitalised(measure.name) + title, how, bands
    )
    table = Table(
        measure.label + title,
        [kind, "Patients", *map(years, times)],
        _rows(periods, times),
        caption(
            f"{how}; with {last.intervals}", max((p.counts_caption for p, _ in periods), key=len)
        ),
    )
    return Section(last.subject, f"trend-{last.name}", [*figures, table])


def _rows(periods: Periods, times: list[float]) -> list[Row]:
    last = periods[-1][0]
    records = [records_of(own, own.rows(lead)) for own, lead in periods]
    rows = []
    for group in dict.fromkeys(group for own, _ in reversed(periods) for group in own.groups):
        rows += [heading(last.group_name(group))] if last.by else []
        for (own, lead), found in zip(periods, records, strict=True):
            cells = [estimate_cell(found.get((group, time)), lead.shown) for time in times]
            period = Cell(own.period_title, link=f"results-{own.name}")
            rows.append(Row([period, own.count_cell(group, lead), *cells]))
    return rows
