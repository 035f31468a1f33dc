"""A unit with several periods: one section for all of them, not a chapter for each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from stagesurv.reporting.document import (
    Block,
    Cell,
    Notice,
    Paragraph,
    Row,
    Section,
    Table,
    heading,
    narrowed,
)
from stagesurv.reporting.exhibits import (
    Gallery,
    caption,
    chart_data,
    estimate_cell,
    key_times,
    records_of,
    scale_for,
    time_columns,
    times_of,
)
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.language import _
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.quoting import Quoter
from stagesurv.reporting.sections.cautions import cautions
from stagesurv.reporting.sections.descriptions import descriptions
from stagesurv.reporting.sections.quality import flow_by_period, life_table_coverage
from stagesurv.reporting.sections.sensitivity import sensitivity
from stagesurv.reporting.sections.summary import known_at, main_time
from stagesurv.reporting.sections.survival import (
    chief_methods,
    group_column,
    tests_of,
    versus_of,
    with_conditional,
)
from stagesurv.reporting.text import capitalised, joined, plain, titled, years

MOST_PERIODS = 7
Periods = list[tuple[Published, Method]]
ELSEWHERE = "The file estimates.csv also has each period's complete records."


def appendix(analyses: Sequence[Published], gallery: Gallery) -> dict[str, list[Block]]:
    scenarios = [
        Section(own.period_title, f"scenarios-{own.name}", blocks)
        for own in analyses
        if (blocks := sensitivity(own, replace(gallery, path=f"figures/analyses/{own.name}")))
    ]
    notes = {
        own: [plain(note) for note in own.facts["imputation"]["notes"]]
        for own in analyses
        if own.imputed_variables and own.facts["followed"] >= own.rules.least_patients
    }
    chief = _chief(analyses)
    further: list[Block] = [
        table for key, own in _series(analyses).items() if key not in chief for table in _table(own)
    ]
    coverage = {own: [p.text for p in life_table_coverage(own)] for own in analyses}
    return {
        "further": further + [Paragraph(ELSEWHERE)] * any(a.imputed_variables for a in analyses),
        "quality": [
            *flow_by_period(analyses),
            *(table for own in analyses if own.settings.describe for table in descriptions(own)),
            *map(Paragraph, _by_period(coverage, analyses)),
        ],
        "sensitivity": [*scenarios],
        "diagnostics": [Paragraph(text) for text in _by_period(notes, analyses)],
    }


def _by_period(texts: dict[Published, list[str]], analyses: Sequence[Published]) -> Iterator[str]:
    """Each text once, with its periods unless it holds for all."""
    periods: dict[str, list[str]] = {}
    for own, said in texts.items():
        for text in dict.fromkeys(said):
            periods.setdefault(text, []).append(own.period_title)
    for text, own_periods in periods.items():
        yield text if len(own_periods) == len(analyses) else titled(joined(own_periods), text)


def results(analyses: Sequence[Published], gallery: Gallery) -> list[Block]:
    warned = {own: [notice.text for notice in cautions(own)] for own in analyses}
    blocks: list[Block] = [Notice(text) for text in _by_period(warned, analyses)]
    if leads := [(own, own.lead) for own in analyses if own.lead]:
        blocks = [*map(Paragraph, _change(leads)), *blocks, *_figure(leads, gallery)]
    series = _series(analyses)
    blocks += [table for key in _chief(analyses) for table in _table(series[key])]
    return blocks + [table for own in analyses for table in tests_of(own)]


def _series(analyses: Sequence[Published]) -> dict[Method, Periods]:
    """A period with nothing missing has only its complete records, which then stand for it."""
    series: dict[Method, dict[Published, Method]] = {}
    for own in analyses:
        for method in filter(None, [own.lead, *own.methods]):
            series.setdefault(replace(method, missing_data=""), {}).setdefault(own, method)
    return {key: list(own.items()) for key, own in series.items()}


def _chief(analyses: Sequence[Published]) -> list[Method]:
    last = analyses[-1]
    methods = (own for first in chief_methods(last) for own in with_conditional(last, first))
    return list(dict.fromkeys(replace(own, missing_data="") for own in methods))


def _change(periods: Periods) -> Iterator[str]:
    last, method = periods[-1]
    time, quoter = main_time(times_of(last.rows(method))), Quoter(method.shown)
    found = {own.period_title: known_at(own, time).get(own.everyone) for own, _lead in periods}
    known = {period: record for period, record in found.items() if record}
    if len(known) > 1:
        first, *_others, final = known
        yield quoter.said(quoter.then_and_now(time, {k: known[k] for k in (first, final)}))


def _figure(periods: Periods, gallery: Gallery) -> list[Block]:
    last, method = periods[-1]
    measure = method.shown
    times, parts = key_times(times_of(last.rows(method)), 3), []
    for own, lead in periods:
        rows = own.rows(lead)
        rows = rows[rows["time"].isin(times)]
        if len(own.by) > 1 and not own.settings.margins:
            rows = rows[[group != own.everyone for group in own.groups_of(rows)]]
        found = list(zip(own.groups_of(rows), rows["time"], strict=True))
        panels = [", ".join(filter(None, [own.panel_name(g), years(t)])) for g, t in found]
        names = [own.series_name(group) for group, _ in found]
        parts.append(chart_data(rows, measure, panels, names, own.period_title))
    data = pd.concat(parts, ignore_index=True)
    chart = Lines(
        data=data,
        looks=last.looks,
        x_label=_kind(last),
        value_label=measure.label,
        decimals=measure.decimals,
        include=scale_for(measure, data["value"]),
        markers=True,
        names={"series": "group"},
    )
    title = _title(capitalised(measure.name), last)
    return [*gallery.add(chart, "trend", title, _how(periods), last.bands)]


def _table(periods: Periods) -> list[Table]:
    last, method = periods[-1]
    counts = max((own.counts_caption for own, _lead in periods), key=len)
    table = Table(
        _title(method.shown.label, last),
        [group_column(last) if last.by else "", *(own.period_title for own, _lead in periods)],
        _rows(periods),
        caption(last.with_intervals(_how(periods)), versus_of(last, method), counts),
        over=["", *[_kind(last)] * len(periods)],
    )
    table.columns[0] = table.columns[0] or _("Time")
    return narrowed(table, MOST_PERIODS)


def _title(measure: str, last: Published) -> str:
    return titled(_("{subject}, over time", subject=measure + last.by_phrase), last.subject)


def _kind(analysis: Published) -> str:
    return _("Period of follow-up") if analysis.settings.window else _("Period of diagnosis")


def _how(periods: Periods) -> str:
    return max((own.describe(method) for own, method in periods), key=len)


def _rows(periods: Periods) -> list[Row]:
    """The groups under each time, and then under their numbers of patients."""
    last, method = periods[-1]
    records = [records_of(own, own.rows(lead)) for own, lead in periods]
    groups = list(dict.fromkeys(group for found in reversed(records) for group, _time in found))
    times = times_of(last.rows(method))
    parts = {
        name: [[estimate_cell(own.get((g, time)), method.shown) for own in records] for g in groups]
        for time, name in zip(times, time_columns(times, method.shown), strict=True)
    }
    parts[last.patients_title] = [[own.count_cell(g, m) for own, m in periods] for g in groups]
    rows = []
    for name, part in parts.items():
        rows += [heading(name)] * bool(last.by)
        for group, cells in zip(groups, part, strict=True):
            rows.append(Row([Cell(last.group_name(group) if last.by else name), *cells]))
    return rows
