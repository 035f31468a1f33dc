"""Each series' slope, by variance-weighted least squares over periods that share no deaths."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from stagesurv.analysis.plan import Slot
from stagesurv.columns import DAYS_PER_YEAR, KEY_COLUMNS
from stagesurv.publication.grounds import PROPORTIONS
from stagesurv.publication.support import CAUTION, PASSED, WITHHELD

Days = tuple[float, float]


@dataclass(frozen=True)
class Deaths:
    """Those that an estimate counts, by the days of their diagnosis and of their death."""

    diagnosed: Days
    died: Days

    @classmethod
    def of(cls, slot: Slot, time: float) -> "Deaths":
        first, last = _day(slot.own.start), _day(slot.own.end)
        # A day's slack, so that whole years that only touch do not overlap.
        reach = time * DAYS_PER_YEAR - 1
        if slot.window is None:
            return cls((first, last), (first, last + reach))
        earliest = min(first, _day(slot.window.start) - reach)
        return cls((earliest, last), (first, _day(slot.window.end)))

    def shares_with(self, other: "Deaths") -> bool:
        pairs = ((self.diagnosed, other.diagnosed), (self.died, other.died))
        return all(one[0] <= two[1] and two[0] <= one[1] for one, two in pairs)


def slopes(
    estimates: pd.DataFrame,
    variables: Sequence[str],
    slots: Sequence[Slot],
    level: float,
    years: Mapping[str, tuple[int, int]],
) -> pd.DataFrame:
    """In percentage points a year, of the estimates that are not withheld.

    `years` are those of each view's diagnoses. A period stands at the middle of those that it has.
    """
    by_key = {(own.period, own.approach): own for own in slots}
    rows = estimates[
        (estimates["support"] != WITHHELD)
        & (estimates["se"] > 0)
        & estimates["time"].notna()
        & estimates["measure"].str.startswith(PROPORTIONS)
    ]
    keys = ["site", *KEY_COLUMNS, *variables, "versus", "time"]
    values = ["period", "approach", "estimate", "se", "support", "support_note", "view"]
    series: dict[tuple[object, ...], list[tuple[object, ...]]] = {}
    for row in rows[[*keys, *values]].itertuples(index=False, name=None):
        series.setdefault(row[: len(keys)], []).append(row[len(keys) :])
    found, z = [], special.ndtri((1 + level) / 2)
    for key, points in series.items():
        own = tuple(by_key[str(point[0]), str(point[1])] for point in points)
        if len(used := _independent(own, float(str(key[-1])))) < 2:
            continue
        periods, _, y, se, verdicts, reasons, views = zip(*(points[k] for k in used), strict=True)
        x = np.array([_middle(own[k], years[str(views[0])]) for k in used])
        weights = np.array(se, dtype=float) ** -2
        x = (x - np.average(x, weights=weights)) / DAYS_PER_YEAR
        error = 100 / np.sqrt(weights @ x**2)
        slope = 100 * (weights * x) @ np.array(y, dtype=float) / (weights @ x**2)
        cautions = dict.fromkeys(why for text in reasons for why in str(text).split("; ") if why)
        found.append(
            (
                *(*key, slope, error, slope - z * error, slope + z * error),
                2 * special.ndtr(-abs(slope) / error),
                " ".join(map(str, periods)),
                CAUTION if CAUTION in verdicts else PASSED,
                "; ".join(cautions),
            )
        )
    results = ["slope", "se", "lower", "upper", "p_value", "periods", "support", "support_note"]
    return pd.DataFrame(found, columns=[*keys, *results])


@cache
def _independent(slots: tuple[Slot, ...], time: float) -> list[int]:
    """As many as can be had. From the earliest if that gives as many, as those are cohorts."""
    deaths = [Deaths.of(slot, time) for slot in slots]

    def taking(order: Iterable[int]) -> list[int]:
        taken: list[int] = []
        for k in order:
            taken += [k] * (not any(deaths[k].shares_with(deaths[other]) for other in taken))
        return sorted(taken)

    order = sorted(range(len(slots)), key=lambda k: slots[k].own.start)
    return max(taking(order), taking(order[::-1]), key=len)


def _middle(slot: Slot, years: tuple[int, int]) -> float:
    first, last = max(slot.own.start, f"{years[0]}-01-01"), min(slot.own.end, f"{years[1]}-12-31")
    # A window after the last diagnoses stands for its own years.
    first, last = (first, last) if first <= last else (slot.own.start, slot.own.end)
    return (_day(first) + _day(last)) / 2


def _day(text: str) -> float:
    return float(date.fromisoformat(text).toordinal())
