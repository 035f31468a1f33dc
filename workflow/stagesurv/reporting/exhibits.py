"""From published rows to the cells of tables and the data of figures."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from stagesurv.publication.support import cautions_in, is_withheld
from stagesurv.reporting.document import Cell, Figure, Row
from stagesurv.reporting.figures.chart import Chart
from stagesurv.reporting.figures.panels import Panels
from stagesurv.reporting.language import N_, _
from stagesurv.reporting.naming import Group
from stagesurv.reporting.notes import narrowing_notes, remarks_of, reworded
from stagesurv.reporting.published import Method, Published
from stagesurv.reporting.text import (
    NO_VALUE,
    WITHHELD,
    joined,
    number,
    sentence,
    titled,
)
from stagesurv.reporting.wording import Measure, time_title

SINCE_DIAGNOSIS = N_("Years since diagnosis")
ABOVE_EVERYONE = N_("Above 100%: these patients died less often than the life table expects.")
# A table is wide enough with this many estimates and their intervals.
MOST_ESTIMATES = 4
# Stands for the time of a measure that has none, as NaN cannot be looked up.
TIMELESS = -1.0
# In points. A scale of survival spans at least this, so that noise does not look like change.
LEAST_SPAN = 20
Record = Mapping[str, Any]


def estimate_cell(record: Record | None, measure: Measure) -> Cell:
    if record is None:
        return Cell("", True)
    notes = remarks_of(record["note"])
    if math.isnan(record["estimate"]):
        return Cell(_(WITHHELD) if is_withheld(record["note"]) else NO_VALUE, True, notes=notes)
    text, *limits = (
        number(measure.factor * record[key], measure.decimals)
        for key in ("estimate", "lower", "upper")
    )
    notes += above_notes(record, measure)
    return Cell(text, True, [] if NO_VALUE in limits else limits, notes=notes)


def above_notes(record: Record, measure: Measure) -> list[str]:
    return [_(ABOVE_EVERYONE)] * bool(measure.start == 100 and record["estimate"] > 1)


def records_of(analysis: Published, rows: pd.DataFrame) -> dict[tuple[Group, float], Record]:
    if rows.empty:
        return {}
    keys = zip(analysis.groups_of(rows), rows["time"].fillna(TIMELESS), strict=True)
    return dict(zip(keys, rows.to_dict("records"), strict=True))


def times_of(rows: pd.DataFrame) -> list[float]:
    return sorted(set(rows["time"].fillna(TIMELESS)))


def time_columns(times: Iterable[float], measure: Measure | None = None) -> list[str]:
    given = measure.start_time if measure else 0
    return [_("Estimate") if time == TIMELESS else time_title(time, given) for time in times]


def key_times(times: Iterable[float], most: int = MOST_ESTIMATES) -> list[float]:
    """All of a few times. Of many, 1, 5 and 10 years, or else the first, middle and last."""
    own = sorted(set(times))
    usual = [time for time in own if time in (1, 5, 10)]
    if len(own) <= most:
        return own
    return usual if len(usual) > 1 else [own[0], own[len(own) // 2], own[-1]]


def estimate_rows(
    analysis: Published, method: Method, times: Sequence[float], counts: Sequence[str] = ()
) -> list[Row]:
    """A row for each group: its name, the `counts` (n, deaths) and an estimate for each time."""
    records, measure = records_of(analysis, analysis.rows(method)), method.shown
    return [
        Row(
            [
                Cell(analysis.group_name(group)),
                *(analysis.count_cell(group, method, column) for column in counts),
                *(estimate_cell(records.get((group, time)), measure) for time in times),
            ]
        )
        for group in dict.fromkeys(group for group, _ in records)
    ]


def chart_data(
    rows: pd.DataFrame, measure: Measure, panel: Any, series: Any, x: Any = None
) -> pd.DataFrame:
    """`panel`, `series` and `x` are one value, or one for each row. x is the time by default."""
    own = rows.reset_index(drop=True)
    return pd.DataFrame(
        {
            "panel": panel,
            "series": series,
            "x": own["time"] if x is None else x,
            "value": measure.factor * own["estimate"],
            **{limit: measure.factor * own[limit] for limit in ("lower", "upper")},
            "note": own["note"],
        }
    )


def from_start(data: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Begin each curve where the clock starts, unless its first value is not shown."""
    if measure.start is None or data.empty:
        return data
    first = data.drop_duplicates(["panel", "series"]).dropna(subset="value")
    start = first.assign(x=float(measure.start_time), note="")
    start[["value", "lower", "upper"]] = float(measure.start)
    if "at_risk" in start:
        start["at_risk"] = ""
    return pd.concat([start, data]).sort_index(kind="stable").reset_index(drop=True)


def compared_curves(
    analysis: Published, curves: Mapping[str, Method], groups: Sequence[Group]
) -> pd.DataFrame:
    """A panel for each group, with a named curve for each method."""
    parts = []
    for name, method in curves.items():
        rows = analysis.rows(method, "curves")
        own = analysis.groups_of(rows) if len(rows) else []
        for group in groups if own else ():
            chosen = rows[[other == group for other in own]]
            data = chart_data(chosen, method.shown, analysis.group_name(group), name)
            parts.append((groups.index(group), from_start(data, method.shown)))
    parts.sort(key=lambda part: part[0])
    return pd.concat([data for _, data in parts], ignore_index=True)


def scale_for(measure: Measure, values: pd.Series) -> list[float]:
    """What the scale takes in: all of 0 to 100, unless survival stays too high to be seen so."""
    if measure.start == 100:
        return [100 - LEAST_SPAN if values.min() > 60 else 0, 100]
    return [0]


def gaps_caption(data: pd.DataFrame) -> str:
    if "note" not in data:
        return ""
    notes = data.loc[data["value"].isna(), "note"].unique()
    reasons = [reworded(note.partition(": ")[2]) for note in notes if is_withheld(note)]
    withheld = _("Not drawn where withheld: {reasons}.", reasons=joined(reasons, "or"))
    absent = _("The data file says why an estimate is absent.")
    return caption(withheld * bool(reasons), absent * (len(reasons) < len(notes)))


def cautions_caption(data: pd.DataFrame) -> str:
    reasons = [sentence(reworded(why)) for why in cautions_in(data.get("note", ()))]
    if len(reasons) > 1:
        reasons = [f"({k}) {why}" for k, why in enumerate(reasons, start=1)]
        reasons.append(_("The data file says which holds where."))
    lead = _("Read an estimate that is starred or pale with caution.")
    return caption(*_narrowing(data), lead * bool(reasons), *reasons)


def _narrowing(data: pd.DataFrame) -> Iterator[str]:
    """A note that holds for only some of the named places, such as periods, says for which."""
    places: dict[str, dict[object, None]] = {}
    for note, own in data.groupby("note", sort=False) if "note" in data else ():
        for text in narrowing_notes([str(note)]):
            places.setdefault(text, {}).update(dict.fromkeys(own["x"]))
    for text, own_places in places.items():
        names = [own for own in own_places if isinstance(own, str)]
        is_some = len(names) == len(own_places) < data.dropna(subset="value")["x"].nunique()
        yield titled(joined(names), text) if is_some else text


def caption(*parts: str) -> str:
    return " ".join(sentence(part) for part in parts if part)


@dataclass(frozen=True)
class Gallery:
    """Where figures go. Their names come from the code, and never from a label."""

    folder: Path
    path: str

    def add(
        self, chart: Chart, name: str, title: str, *remarks: str, most_panels: int = 6
    ) -> list[Figure]:
        """No figure if there is nothing to draw, and several if there are too many panels."""
        panels = list(chart.panels.values())
        figures: list[Figure] = []
        for page, start in enumerate(range(0, len(panels), most_panels), start=1):
            data = pd.concat(panels[start : start + most_panels])
            if data["value"].notna().any():
                path = f"{self.path}/{name}" + (f"-{page}" if page > 1 else "")
                own_title = _("{title} (continued)", title=title) if figures else title
                text = caption(*remarks, cautions_caption(data), gaps_caption(data))
                figures.append(replace(chart, data=data).save(self.folder, path, own_title, text))
        return figures

    def add_panels(
        self, charts: Mapping[str, Chart], name: str, title: str, *remarks: str
    ) -> list[Figure]:
        data = pd.concat([own.data for own in charts.values()])
        text = caption(*remarks, cautions_caption(data), gaps_caption(data.query("note != ''")))
        return [Panels(dict(charts)).save(self.folder, f"{self.path}/{name}", title, text)]
