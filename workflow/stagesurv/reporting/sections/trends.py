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
    MOST_ESTIMATES,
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
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.sections.cautions import cautions
from stagesurv.reporting.sections.quality import flow_by_period, life_table_coverage
from stagesurv.reporting.sections.sensitivity import sensitivity
from stagesurv.reporting.sections.survival import tests_of, versus_of
from stagesurv.reporting.text import capitalised, joined, plain, years

Periods = list[tuple[Published, Method]]
ELSEWHERE = "The file estimates.csv also has each period's complete records."


def trend_parts(analyses: Sequence[Published], gallery: Gallery) -> dict[str, list[Block]]:
    """The unit's blocks in each part of the report."""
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
    coverage = {own: [p.text for p in life_table_coverage(own)] for own in analyses}
    return {
        "trends": _results(analyses, gallery),
        "quality": [*flow_by_period(analyses), *map(Paragraph, _by_period(coverage, analyses))],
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
        yield text if len(own_periods) == len(analyses) else f"{joined(own_periods)}: {text}"


def _results(analyses: Sequence[Published], gallery: Gallery) -> list[Block]:
    warned = {own: [notice.text for notice in cautions(own)] for own in analyses}
    blocks: list[Block] = [Notice(text) for text in _by_period(warned, analyses)]
    if leads := [(own, own.lead) for own in analyses if own.lead]:
        blocks += _figure(leads, gallery)
    # A period with nothing missing has only its complete records, which then stand for it.
    series: dict[Method, dict[Published, Method]] = {}
    for own in analyses:
        for method in filter(None, [own.lead, *own.methods]):
            series.setdefault(replace(method, missing_data=""), {}).setdefault(own, method)
    for periods in series.values():
        blocks += _table(list(periods.items()))
    blocks += [table for own in analyses for table in tests_of(own)]
    return blocks + [Paragraph(ELSEWHERE)] * any(own.imputed_variables for own in analyses)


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
    title = f"{capitalised(measure.name)}{last.by_phrase} over time: {last.subject}"
    return [*gallery.add(chart, "trend", title, _how(periods), f"Bands are {last.intervals}")]


def _table(periods: Periods) -> list[Table]:
    last, method = periods[-1]
    times = times_of(last.rows(method))
    counts = max((own.counts_caption for own, _ in periods), key=len)
    table = Table(
        f"{method.shown.label}{last.by_phrase} over time: {last.subject}",
        [_kind(last), "Patients", *time_columns(times)],
        _rows(periods, times),
        caption(f"{_how(periods)}; with {last.intervals}", versus_of(last, method), counts),
    )
    return narrowed(table, MOST_ESTIMATES, 2)


def _kind(analysis: Published) -> str:
    return "Period of follow-up" if analysis.settings.window else "Period of diagnosis"


def _how(periods: Periods) -> str:
    return max((own.describe(method) for own, method in periods), key=len)


def _rows(periods: Periods, times: list[float]) -> list[Row]:
    last = periods[-1][0]
    records = [records_of(own, own.rows(lead)) for own, lead in periods]
    rows = []
    for group in dict.fromkeys(group for found in reversed(records) for group, _ in found):
        rows += [heading(last.group_name(group))] if last.by else []
        for (own, lead), found in zip(periods, records, strict=True):
            cells = [estimate_cell(found.get((group, time)), lead.shown) for time in times]
            period = Cell(own.period_title)
            rows.append(Row([period, own.count_cell(group, lead), *cells]))
    return rows
