"""A view's charts, each a panel of a figure."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.analysis.gathering.funnel import Z_95, Z_998, limits
from stagesurv.reporting.document import Figure
from stagesurv.reporting.exhibits import (
    LEAST_SPAN,
    SINCE_DIAGNOSIS,
    Gallery,
    Record,
    chart_data,
    from_start,
    gaps_caption,
    scale_for,
)
from stagesurv.reporting.figures.chart import Chart
from stagesurv.reporting.figures.dots import Dots
from stagesurv.reporting.figures.funnel import Funnel
from stagesurv.reporting.figures.lines import Lines
from stagesurv.reporting.figures.style import BLUE, DASHED, INK, MUTED, VERMILION, Look
from stagesurv.reporting.gathered.estimates import (
    ALL,
    APPROACHES,
    Cut,
    Estimates,
    View,
    method_of,
    period_title,
)
from stagesurv.reporting.language import _
from stagesurv.reporting.text import clauses, joined, number, percent, titled
from stagesurv.reporting.wording import at_time
from stagesurv.settings.gathering import AGE_GROUP

HEIGHT = 104
# More lines than this cannot be told apart.
MOST_LINES = 6


@dataclass
class Panel:
    title: str
    chart: Chart
    records: Sequence[Record]
    remark: str = ""


def figure(
    site: Estimates, panels: Sequence[Panel], gallery: Gallery, name: str, title: str
) -> list[Figure]:
    drawn = [own for own in panels if not own.chart.is_empty]
    if not drawn:
        return []
    hows = [site.how(own.records) for own in drawn]
    if len(set(hows)) > 1 and len({own.records[0]["standard"] for own in drawn}) > 1:
        remarks = [titled("AB"[k], how) for k, how in enumerate(hows)]
    else:
        remarks = [site.how(record for own in drawn for record in own.records)]
    remarks += [site.analysis.bands, *(own.remark for own in drawn)]
    absent = {own.title: gaps_caption(own.chart.data) for own in panels if own.chart.is_empty}
    remarks += [titled(name, why) for name, why in absent.items() if why]
    return gallery.add_panels(
        {own.title: own.chart for own in drawn}, name, title, *dict.fromkeys(remarks)
    )


def panels_of(site: Estimates, view: View) -> Iterator[Panel]:
    groups = site.groups(view) if view.others else site.sexes or [ALL]
    if view.others == (site.funnel_column,) and sum(key[1] == site.time for key in site.funnel) > 1:
        yield _funnel(site, view)
    elif view.others == (AGE_GROUP,):
        yield _by_age(site, view)
    elif len(groups) > MOST_LINES:
        yield _dots(site, view, groups)
    else:
        yield from _curves(site, view, groups)
    if len(groups) <= MOST_LINES and len(site.periods_of(groups)) > 1:
        yield trend(site, groups)


def _found(site: Estimates, cuts: Iterable[Cut], periods: Sequence[str]) -> list[Record]:
    found = (site.chief().get((period, cut, site.time)) for period in periods for cut in cuts)
    return list(filter(None, found))


def _data(site: Estimates, records: Sequence[Record], series: object, x: object) -> pd.DataFrame:
    assert site.lead
    rows = pd.DataFrame(records, columns=["estimate", "lower", "upper", "note", "approach"])
    return chart_data(rows, site.lead.shown, "", series, x).assign(approach=rows["approach"])


def _title(site: Estimates, what: str, period: str = "") -> str:
    return f"{what}, {period_title(period or site.last)}"


def _at_time(site: Estimates, columns: Iterable[str]) -> str:
    when = at_time(site.time)
    return when[0].upper() + when[1:] + site.by(columns)


def _curves(site: Estimates, view: View, groups: list[Cut]) -> Iterator[Panel]:
    assert site.lead
    records, measure, parts = _found(site, groups, [site.last]), site.lead.shown, []
    for record in records:
        rows = site.analysis.rows(method_of(record), "curves")
        if len(rows):
            own = rows[(rows[site.columns] == [record[name] for name in site.columns]).all(axis=1)]
            parts.append(
                from_start(chart_data(own, measure, "", site.name(site.cut_of(record))), measure)
            )
    if parts:
        data = pd.concat(parts, ignore_index=True)
        chart = Lines(
            data=data,
            looks=site.looks(groups),
            x_label=_(SINCE_DIAGNOSIS),
            value_label=measure.label,
            include=scale_for(measure, data["value"]),
            reference=100 if data["value"].max() > 100 else None,
            height=HEIGHT,
        )
        yield Panel(_title(site, _("Since diagnosis")), chart, records)


def trend(site: Estimates, groups: list[Cut]) -> Panel:
    assert site.lead
    records = _found(site, groups, site.periods)
    names = [site.name(site.cut_of(own)) for own in records]
    data = _data(site, records, names, [period_title(own["period"]) for own in records])
    middle = data["value"].mean()
    low = min(max(middle - LEAST_SPAN / 2, 0), 100 - LEAST_SPAN)
    chart = Lines(
        data=data,
        looks=site.looks(groups),
        x_label=_("Period"),
        value_label=site.lead.shown.label,
        include=[low, low + LEAST_SPAN] if site.lead.shown.unit == "%" and middle == middle else [],
        markers=True,
        height=HEIGHT,
    )
    periods: dict[str, dict[str, None]] = {}
    for own in records:
        periods.setdefault(own["approach"], {})[period_title(own["period"])] = None
    others = [titled(joined(own), _(APPROACHES[k])) for k, own in periods.items() if k != "cohort"]
    title = _("{subject}, over time", subject=_at_time(site, ()))
    return Panel(title, chart, records, clauses(others))


def _by_age(site: Estimates, view: View) -> Panel:
    assert site.lead
    by_sex = bool(site.sexes) and bool(site.cuts(view.columns)) and len(view.columns) > 1
    ages = dict.fromkeys(
        frozenset(c for c in cut if c[0] == AGE_GROUP) for cut in site.groups(view)
    )
    sexes = site.sexes if by_sex else [ALL]
    cuts = [age | sex for age in ages for sex in sexes] if by_sex else site.groups(view)
    records = _found(site, cuts, [site.last])
    found = [site.cut_of(own) for own in records]
    age_of = [next(age for age in ages if age <= cut) for cut in found]
    series = [
        site.name(cut - age if by_sex else ALL) for cut, age in zip(found, age_of, strict=True)
    ]
    data = _data(site, records, series, list(map(site.name, age_of)))
    chart = Lines(
        data=data,
        looks=site.looks(sexes),
        x_label=site.title(view.others),
        value_label=site.lead.shown.label,
        include=scale_for(site.lead.shown, data["value"]),
        markers=True,
        height=HEIGHT,
    )
    return Panel(_title(site, _at_time(site, view.others)), chart, records)


def _dots(site: Estimates, view: View, groups: list[Cut]) -> Panel:
    assert site.lead
    records = _found(site, groups, [site.last])
    chart = Dots(
        data=_data(site, records, site.name(ALL), [site.name(site.cut_of(r)) for r in records]),
        looks=site.looks([ALL]),
        x_label=site.title(view.others),
        value_label=site.lead.shown.label,
    )
    return Panel(_title(site, _at_time(site, view.others)), chart, records)


def _funnel(site: Estimates, view: View) -> Panel:
    """Across is the precision of the distance from the whole, so one pair of lines fits all."""
    assert site.lead
    judged = {cut: own for (cut, time), own in site.funnel.items() if time == site.time}
    order = sorted(judged, key=lambda cut: not judged[cut]["flag"])
    rows = pd.DataFrame([judged[cut] for cut in order])
    precision = rows["precision"] / (1 - rows["share"]) / rows["dispersion"] / 100**2
    usual, flagged, whole = _("Within the limits"), _("Outside the limits"), site.name(ALL)
    dots = pd.DataFrame(
        {
            "series": np.where(rows["flag"] == "", usual, flagged),
            "name": list(map(site.name, order)),
            "x": precision.map(lambda own: float(f"{own:.3g}")),
            "value": 100 * rows["estimate"],
            "note": rows["note"],
        }
    )
    grid = np.geomspace(0.4 * dots["x"].min(), 1.15 * dots["x"].max(), 40)
    target = rows["target"].iloc[0]
    looks = {whole: Look(INK, width=0.9)}
    lines = [pd.DataFrame({"series": whole, "x": grid[[0, -1]], "value": 100 * target})]
    for level, z, look in (
        ("95", Z_95, Look(MUTED, DASHED, width=0.7)),
        ("99.8", Z_998, Look(VERMILION, width=0.9)),
    ):
        name = percent(number(float(level), len(level[3:])))
        lower, upper = limits(target, 0.01 / np.sqrt(grid), z)
        lines.append(
            pd.DataFrame({"series": name, "x": grid, "lower": 100 * lower, "upper": 100 * upper})
        )
        looks[name] = look
    chart = Funnel(
        data=pd.concat([dots, *lines], ignore_index=True).fillna({"name": "", "note": ""}),
        looks=looks | {usual: Look(BLUE), flagged: Look(VERMILION, marker="D")},
        x_label=_("Precision (1 / variance)"),
        value_label=site.lead.shown.label,
        height=HEIGHT,
    )
    remark = _("Chance alone would keep 95% and 99.8% of the dots within the funnel's limits")
    title = _title(site, _at_time(site, view.others))
    return Panel(title, chart, _found(site, order, [site.last]), remark)
