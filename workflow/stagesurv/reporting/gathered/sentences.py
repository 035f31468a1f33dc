"""What a site's numbers say, in a few sentences."""

from collections.abc import Iterator, Sequence

from stagesurv.publication.support import PASSED, cautions_in
from stagesurv.reporting.exhibits import Record
from stagesurv.reporting.gathered.estimates import (
    ALL,
    BEYOND_CHANCE,
    Cut,
    Estimates,
    View,
    method_of,
    period_title,
)
from stagesurv.reporting.gathered.shares import recorded_cell
from stagesurv.reporting.gathered.tables import slope_cell
from stagesurv.reporting.language import _, filled
from stagesurv.reporting.quoting import Quoter
from stagesurv.reporting.text import joined, percent, span, titled, value_of
from stagesurv.settings.gathering import AGE_GROUP

MOST_ERROR, MOST_NAMED = 0.1, 3


def sentences(site: Estimates) -> Iterator[str]:
    yield from headline(site)
    for view in site.views[1:]:
        led = site.of(view)
        if view.others == (site.funnel_column,) and led is site:
            yield from _regions(site, view)
        elif led.is_timed:
            yield from _spread(led, view, follows_headline=led is site and bool(site.known()))
    yield from change(site)


def _quoter(site: Estimates) -> Quoter:
    assert site.lead
    return Quoter(site.lead.shown)


def _listed(site: Estimates, quoter: Quoter, records: Sequence[Record]) -> str:
    return joined(f"{quoter.value(own)} ({site.name(site.cut_of(own))})" for own in records)


def headline(site: Estimates) -> Iterator[str]:
    if record := site.known():
        quoter, sexes = _quoter(site), list(filter(None, map(site.known, site.sexes)))
        overall = _(
            "{what} was {value} in {period} (interval {interval})",
            what=quoter.what(site.time),
            value=quoter.value(record),
            period=period_title(site.last),
            interval=quoter.interval(record),
        )
        by_sex = _("It was {values}", values=_listed(site, quoter, sexes)) if sexes else ""
        yield quoter.said(overall, by_sex)


def is_firm(record: Record) -> bool:
    """For a range, which has no intervals, and whose ends would often be the least reliable."""
    is_vague = method_of(record).shown.is_proportion and record["se"] > MOST_ERROR
    return bool(record["support"] == PASSED and not is_vague)


def left_aside(names: Sequence[str]) -> str:
    """Named, as the one left aside is often the best or the worst."""
    if len(names) > MOST_NAMED:
        return _("Groups without a reliable estimate are left aside")
    return _("Left aside, with no reliable estimate: {names}", names=joined(names)) if names else ""


def is_real(slope: Record | None) -> bool:
    return bool(slope and slope["p_value"] < BEYOND_CHANCE)


def change(site: Estimates) -> Iterator[str]:
    known = {period_title(p): own for p in site.periods if (own := site.known(period=p))}
    if len(known) < 2:
        return
    quoter, (first, *_others, last) = _quoter(site), known
    ends = {name: known[name] for name in (first, last)}
    told = [quoter.then_and_now(site.time, ends, is_index=site.analysis.gathered == "entry")]
    if slope := site.slopes.get((ALL, site.time)):
        text = _("The trend over {years}, {slope} points a year, may be down to chance")
        if is_real(slope):
            text = _("The trend over {years}, {slope} points a year, is more than chance explains")
        years = span(slope["periods"][:4], slope["periods"][-4:])
        told.append(filled(text, years=years, slope=quoter.starred(slope_cell(slope).text, slope)))
    yield quoter.said(*told)


def _spread(site: Estimates, view: View, *, follows_headline: bool) -> Iterator[str]:
    found = {_name(site, cut): site.known(cut) for cut in site.groups(view)}
    known = {name: own for name, own in found.items() if own and is_firm(own)}
    if len(known) < 2:
        return
    quoter, by = _quoter(site), site.by(view.others).strip()
    extremes = quoter.extremes(known)
    told = [_("{by}, it ranged {extremes}", by=by, extremes=extremes)]
    if not follows_headline:
        ranged = _("{what} ranged {extremes}", what=quoter.what(site.time), extremes=extremes)
        told = [titled(f"{by}, {period_title(site.last)}", ranged)]
    told.append(left_aside([name for name in found if name not in known]))
    recorded = recorded_cell(site, view, site.last).text
    if value_of(recorded) not in (None, 100):
        text = _(
            "{variable} was recorded for {share} of patients, and imputed for the rest",
            variable=site.title(view.others),
            share=percent(recorded),
        )
        told.append(text)
    yield quoter.said(*told)


def _name(site: Estimates, cut: Cut) -> str:
    """After an estimate, a bare range in brackets would be read as its interval."""
    name = site.name(cut)
    is_ages = dict(cut).keys() == {AGE_GROUP} and name[-1:].isdigit() and name[0].isdigit()
    return _("ages {ages}", ages=name) if is_ages else name


def _regions(site: Estimates, view: View) -> Iterator[str]:
    judged = {cut: own for (cut, time), own in site.funnel.items() if time == site.time}
    judged = {
        cut: own for cut, own in judged.items() if own["flag"] or not cautions_in([own["note"]])
    }
    if not judged:
        return
    quoter, by, told = _quoter(site), site.by(view.others).strip(), []
    for flag, text in (
        ("low", _("{by}, it was lower than chance explains in {names}")),
        ("high", _("{by}, it was higher than chance explains in {names}")),
    ):
        names = [
            f"{site.name(cut)} ({quoter.value(own)})"
            for cut, own in judged.items()
            if own["flag"] == flag
        ]
        told += [filled(text, by=by, names=joined(names))] if names else []
    if not told:
        text = _("{by}, no estimate differed from the whole by more than chance explains", by=by)
        told = [text]
    told.append(left_aside([site.name(cut) for cut in site.groups(view) if cut not in judged]))
    yield quoter.said(*told)
