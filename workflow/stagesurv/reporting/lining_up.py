"""Two editions' estimates, each beside its counterpart."""

from collections.abc import Iterator
from dataclasses import dataclass

from stagesurv.columns import EVERYONE
from stagesurv.reporting.exhibits import TIMELESS, Record, records_of
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.text import years


@dataclass(frozen=True)
class Pair:
    whose: str
    time: float
    method: Method
    how: str
    before: Record
    after: Record
    # Of all a site's patients, in a gathered entry.
    is_headline: bool = False

    @property
    def name(self) -> str:
        when = "" if self.time == TIMELESS else f" at {years(self.time)}"
        return f"{self.whose}: {self.method.shown.name}{when}"


def lined_up(old: Published, new: Published) -> Iterator[Pair]:
    if old.gathered == new.gathered == "entry":
        yield from _by_site_and_period(old, new)
    elif not old.gathered and not new.gathered and old.by == new.by:
        for method in new.methods:
            before = records_of(old, old.rows(method))
            for (group, time), after in records_of(new, new.rows(method)).items():
                if (group, time) in before:
                    whose = f"{new.title}, {new.group_name(group)}"
                    yield Pair(
                        whose, time, method, new.describe(method), before[group, time], after
                    )


def _periods(old: Published, new: Published) -> dict[str, str]:
    """Each new period's counterpart: itself, or once they have moved on, the one as far back."""
    before, after = (
        list(dict.fromkeys(p["period"] for p in e.facts["periods"])) for e in (old, new)
    )
    if shared := set(before) & set(after):
        return {own: own for own in shared}
    return dict(zip(reversed(after), reversed(before), strict=False))


def _by_site_and_period(old: Published, new: Published) -> Iterator[Pair]:
    periods, columns = _periods(old, new), new.settings.gathered_columns

    def cut(record: Record, of: Published) -> frozenset[tuple[str, str]]:
        own = ((name, record[name]) for name in of.settings.gathered_columns)
        return frozenset(pair for pair in own if pair[1] != EVERYONE)

    for method, rows in new.table().items():
        if method.scenario != "main":
            continue
        earlier = {
            (own["site"], own["period"], cut(own, old), time): own
            for (_, time), own in records_of(old, old.rows(method)).items()
        }
        how = new.describe(method)
        for (_, time), after in records_of(new, rows).items():
            site, period, levels = after["site"], after["period"], dict(cut(after, new))
            before = earlier.get((site, periods.get(period), cut(after, new), time))
            if before is None:
                continue
            when = period if periods[period] == period else f"{periods[period]} to {period}"
            names = [new.labels.level(v or c, levels[c]) for c, v in columns.items() if c in levels]
            whose = ", ".join([site, when.replace("-", "–"), *names])
            ways = dict.fromkeys([before["approach"], after["approach"]])
            is_headline = not levels and method.measure in ("net_survival", "survival_index")
            said = f"{how}; {' and then '.join(ways)} approach"
            yield Pair(whose, time, method, said, before, after, is_headline)
