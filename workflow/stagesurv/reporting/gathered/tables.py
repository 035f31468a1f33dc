"""A view's tables: the last period with its times across, and a time with the periods across."""

from collections.abc import Sequence

from stagesurv.analysis.gathering.stages import STANDARDISED
from stagesurv.reporting.document import Cell, Row, Table, heading, narrowed
from stagesurv.reporting.exhibits import Record, caption, time_columns
from stagesurv.reporting.gathered.estimates import ALL, Cut, Estimates, Records, View, period_title
from stagesurv.reporting.gathered.shares import share_rows
from stagesurv.reporting.language import N_, _
from stagesurv.reporting.notes import caution_notes
from stagesurv.reporting.published import Method
from stagesurv.reporting.sections.survival import versus_of
from stagesurv.reporting.text import NO_VALUE, capitalised, joined, number, titled, years
from stagesurv.reporting.wording import at_time

MOST_TIMES, MOST_PERIODS = 6, 6
FLAGS = {
    "low": N_("Lower than for all patients, by more than chance explains."),
    "high": N_("Higher than for all patients, by more than chance explains."),
}
FIXED_MIX = N_("At the latest mix of stages")


def last_period(site: Estimates, view: View, method: Method | None = None) -> list[Table]:
    method = method or site.lead
    assert method
    records, groups = site.chief(method), site.groups(view, site.chief(method))
    period = [site.last, *site.periods_of(groups)][-1]
    columns: list[tuple[str, str, list[Cell]]] = []
    shown: list[Record | None] = []

    def add(over: str, name: str, found: list[Record | None]) -> None:
        if any(found):
            columns.append((over, name, list(map(site.cell, found))))
            shown.extend(found)

    for own in site.with_conditional(method):
        found = site.chief(own)
        times = site.times(found)
        for time, name in zip(times, time_columns(times, own.shown), strict=True):
            add("", name, [found.get((period, cut, time)) for cut in groups])
            if own == site.lead:
                _flag(site, groups, time, columns[-1][2] if columns else [])
    if not columns:
        return []
    time, remarks = site.time, [versus_of(site.analysis, method)]
    if view.others and method == site.lead:
        for sex in site.sexes:
            found_by_sex = [
                records.get((period, cut | sex, time)) for cut in groups if not cut & sex
            ]
            add(years(time), site.name(sex), found_by_sex * (len(found_by_sex) == len(groups)))
        fixed = [_standardised(site).get((period, cut, time)) for cut in groups]
        if any(fixed):
            # It alone may rest on imputed values.
            columns.append((years(time), _(FIXED_MIX), list(map(site.cell, fixed))))
            remarks += [titled(_(FIXED_MIX), site.how(fixed)), _fixed_mix()]
    counts = {"n_diagnosed": _("Patients diagnosed")}
    if not view.others and any(own and own["approach"] != "cohort" for own in shown):
        counts["n"] = _("Patients followed")
        remarks.append(_("Those followed during the period include patients diagnosed before it"))
    remarks += [site.rules.counts_note] * (not view.others)
    columns[:0] = [
        ("", name, [site.count_cell(cut, column, period, records) for cut in groups])
        for column, name in counts.items()
    ]
    rows = [
        Row([Cell(site.name(cut)), *(cells[k] for *_names, cells in columns)], cut == ALL)
        for k, cut in enumerate(groups)
    ]
    variables = [name for name in view.columns if name in dict(groups[-1])]
    over = ["", *(own[0] for own in columns)]
    whose = f"{site.analysis.title}, {period_title(period)}"
    table = Table(
        titled(method.shown.label + site.by(variables), whose),
        [site.title(variables) or _("Group"), *(own[1] for own in columns)],
        rows,
        caption(site.analysis.with_intervals(site.how(shown)), *remarks),
        over=over * any(over),
    )
    return narrowed(table, MOST_TIMES, 1 + len(counts))


def _flag(site: Estimates, groups: list[Cut], time: float, cells: list[Cell]) -> None:
    for cut, cell in zip(groups, cells, strict=False):
        if flag := site.funnel.get((cut, time), {}).get("flag"):
            cell.notes.append(_(FLAGS[flag]))


def _standardised(site: Estimates) -> Records:
    method = next((own for own in site.analysis.methods if own.measure == STANDARDISED), None)
    return site.chief(method) if method else {}


def _fixed_mix() -> str:
    return _("Differences that remain at a fixed mix of stages are not down to stage")


def over_time(site: Estimates, view: View, title: str = "") -> list[Table]:
    """Everyone has every time, and groups have the main one. Stage has its shares too."""
    assert site.lead
    groups, records = site.groups(view), site.chief()
    periods = site.periods_of(groups)
    if len(periods) < 2 or not site.is_timed:
        return []
    times = [site.time] if view.others else site.times()
    has_slopes = any((cut, time) in site.slopes for cut in groups for time in times)
    shown: list[Record | None] = []

    def row(name: str, own: Records, cut: Cut, time: float) -> Row:
        found = [own.get((period, cut, time)) for period in periods]
        shown.extend(found)
        slope = (
            slope_cell(site.slopes.get((cut, time)), periods) if own is records else Cell("", True)
        )
        cells = [site.cell(record, marked=True) for record in found]
        return Row(
            [Cell(name), *cells, *[slope] * has_slopes],
            cut == ALL and len(groups) > 1 and own is records,
        )

    rows, remarks = [], list[str]()
    for time in times:
        for cut in groups if time == site.time else [ALL]:
            name = [years(time)] * (not view.others) + [site.name(cut)] * bool(cut)
            rows.append(row(", ".join(name), records, cut, time))
    what = site.lead.shown
    if shares := list(share_rows(site, view, periods, has_slopes)):
        if any((period, ALL, site.time) in _standardised(site) for period in periods):
            rows.append(row(_(FIXED_MIX), _standardised(site), ALL, site.time))
            remarks.append(_fixed_mix())
        rows = [heading(f"{capitalised(what.name)} {at_time(site.time)} (%)"), *rows, *shares]
    variables = [name for name in view.columns if name in dict(groups[-1])]
    subject = what.label + f" {at_time(site.time)}" * bool(view.others) + site.by(variables)
    table = Table(
        title or titled(_("{subject}, over time", subject=subject), site.analysis.title),
        [
            site.title(variables) if view.others else _("Time"),
            *map(period_title, periods),
            *[_("Change a year (points)")] * has_slopes,
        ],
        rows,
        caption(site.analysis.with_intervals(site.how(shown)), *remarks),
    )
    return narrowed(table, MOST_PERIODS)


def slope_cell(slope: Record | None, periods: Sequence[str] = ()) -> Cell:
    """A note names the slope's periods, unless they are all of these."""
    if slope is None:
        return Cell(NO_VALUE, True)
    limits = [number(slope[name], 2) for name in ("lower", "upper")]
    notes, used = caution_notes([slope["note"]]), slope["periods"].split()
    if not set(periods) <= set(used):
        notes.append(_("From the estimates of {periods}.", periods=joined(map(period_title, used))))
    return Cell(number(slope["slope"], 2, signed=True), True, limits, notes=notes)
