"""A set of estimates as the explorer's scripts read it: dimensions, and rows of places in them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from stagesurv.columns import EVERYONE
from stagesurv.reporting.exhibits import ABOVE_EVERYONE, SINCE_DIAGNOSIS
from stagesurv.reporting.explorer.rows import BY_SITE, rows_of, site_of, variables_of
from stagesurv.reporting.language import _, localised
from stagesurv.reporting.notes import caution_notes, narrowing_notes, remarks_of
from stagesurv.reporting.published import Published
from stagesurv.reporting.sections.cautions import cautions, site_cautions
from stagesurv.reporting.text import NO_VALUE, capitalised, csv_number, joined, titled, years
from stagesurv.reporting.wording import at_time, estimator_title, measure_of, standard_title
from stagesurv.settings.gathering import AGE_GROUP

Level = dict[str, Any]
TIMELESS = "none"
MOST_NAMED = 3


@dataclass
class Dimension:
    # Its name in the address.
    id: str
    title: str
    # Each has an id and a label, and may have a `scope`: its words under the chart's title.
    levels: list[Level]
    # The place of the level that is chosen at first.
    usual: int = 0
    # Whether only one level can be chosen.
    single: bool = False
    # Whether the chart puts its levels in the order of their estimates.
    ranked: bool = False

    def places(self, ids: pd.Series) -> pd.Series:
        return ids.map({level["id"]: place for place, level in enumerate(self.levels)})


@dataclass
class Estimates:
    id: str
    title: str
    dimensions: list[Dimension]
    # The dimensions to put on the axis, by preference.
    axes: list[str]
    interval: str
    counted: str
    # A place in each dimension; the estimate and its limits; a place in each of the lists below.
    rows: list[list[Any]] = field(default_factory=list)
    counts: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    remarks: list[dict[str, Any]] = field(default_factory=list)


def estimates_of(analyses: Sequence[Published], sites: Sequence[Published]) -> Estimates | None:
    """`sites` are those of gathered entries. None if the analyses have no estimates."""
    rows, first = rows_of(analyses), analyses[0]
    if rows.empty:
        return None
    rows["time"] = rows["time"].map(lambda time: csv_number(time, None) or TIMELESS)
    rows["measure"] = rows["estimator"] + "." + rows["measure"]
    dimensions = list(_dimensions(analyses, rows, sites))
    titles = list(dict.fromkeys(own.entry_title for own in analyses))
    main = [column for column, name in variables_of(first).items() if name == first.main]
    level = localised(f"{100 * first.settings.confidence_level:g}")
    own = Estimates(
        first.facts["entry"],
        joined(titles) if len(titles) <= MOST_NAMED else f"{', '.join(titles[:MOST_NAMED])}, …",
        dimensions,
        ["site", "period", *main, "time"],
        _("{level}% interval", level=level),
        _("Patients diagnosed") if first.gathered else first.patients_title,
    )
    numbers, is_above = _numbers(rows)
    counts, own.counts = _listed(first.rules.rounded_column(rows["patients"]).replace(NO_VALUE, ""))
    methods, own.methods = _listed(rows["how"])
    remarks, said = _listed(pd.Series(zip(rows["support"], rows["note"], is_above, strict=True)))
    own.remarks = [
        {
            "support": support,
            "notes": remarks_of(note) + [_(ABOVE_EVERYONE)] * bool(above),
            "cautions": caution_notes([note]),
            "narrowing": narrowing_notes([note]),
        }
        for support, note, above in said
    ]
    places = (dimension.places(rows[dimension.id]).tolist() for dimension in dimensions)
    own.rows = list(map(list, zip(*places, *numbers, counts, methods, remarks, strict=True)))
    return own


def _listed(values: pd.Series) -> tuple[list[int], list[Any]]:
    places, distinct = pd.factorize(values)
    return places.tolist(), list(distinct)


def _numbers(rows: pd.DataFrame) -> tuple[list[list[float | None]], pd.Series]:
    """To the digits of the report, and no more; and whether each is survival above 100%."""
    known = {name: measure_of(*name.split(".", 1)) for name in rows["measure"].unique()}
    measures = [known[name] for name in rows["measure"]]
    numbers = [
        [
            float(csv_number(own.factor * value, own.decimals)) if math.isfinite(value) else None
            for value, own in zip(rows[column], measures, strict=True)
        ]
        for column in ("estimate", "lower", "upper")
    ]
    return numbers, (rows["estimate"] > 1) & pd.Series(
        [own.start == 100 for own in measures], rows.index
    )


def _dimensions(
    analyses: Sequence[Published], rows: pd.DataFrame, sites: Sequence[Published]
) -> Iterator[Dimension]:
    first = analyses[0]
    variable = "site" if first.gathered else first.settings.each_variable
    title = first.labels.title(variable) if variable else _("Patients")
    yield Dimension(
        "site", title, _sites(analyses, list(rows["site"].unique()), sites), ranked=True
    )
    for column, name in variables_of(first).items():
        yield _variable(analyses, column, name, list(rows[column].unique()))
    if any(periods := sorted(rows["period"].unique())):
        levels = [{"id": own, "label": own.replace("-", "–")} for own in periods]
        yield Dimension("period", _("Period"), levels, usual=len(levels) - 1)
    measures = _measures(list(rows["measure"].unique()))
    lead = next((k for k, own in enumerate(measures) if own["id"].endswith(".net_survival")), 0)
    of_lead = rows[rows["measure"] == measures[lead]["id"]]
    yield _times(list(rows["time"].unique()), set(of_lead["time"]))
    yield Dimension("measure", _("Measure"), measures, lead, single=True)
    standards = [
        {
            "id": name,
            "label": capitalised(
                _("age-standardised, by each site's standard")
                if name == BY_SITE
                else standard_title(name)
            ),
        }
        for name in dict.fromkeys([*of_lead["standard"], *rows["standard"]])
    ]
    yield Dimension("standard", _("Standardisation"), standards, single=True)


def _sites(
    analyses: Sequence[Published], names: list[str], sites: Sequence[Published]
) -> list[Level]:
    first = analyses[0]
    if first.gathered:
        warned = {
            own.facts["level"]: [notice.text for notice in site_cautions(own)]
            for own in sites
            if own.analysis_name == first.name
        }
        variable = first.settings.each_variable or ""
        return [
            {"id": own, "label": first.level_name(variable, own), "warnings": warned.get(own, [])}
            for own in names
        ]
    levels: dict[str, Level] = {}
    for own in analyses:
        label = own.level_title or own.entry_title
        level = levels.setdefault(
            site_of(own), {"id": site_of(own), "label": label, "warnings": []}
        )
        period = own.period_title
        level["warnings"] += [titled(period, n.text) if period else n.text for n in cautions(own)]
    return [levels[name] for name in names]


def _variable(analyses: Sequence[Published], column: str, name: str, found: list[str]) -> Dimension:
    first = analyses[0]
    known = [level for own in analyses for level in own.facts["levels"].get(name, ())]
    if name == AGE_GROUP and all(own[:1].isdigit() for own in found if own != EVERYONE):
        # Sites with different standards have different groups.
        known = sorted(found, key=lambda own: [int(age) for age in re.findall(r"\d+", own)])
    variable = (first.gathered and first.settings.gathered_columns.get(name)) or name
    title, levels = first.labels.title(variable), list[Level]()
    for level in (own for own in dict.fromkeys([EVERYONE, *known, *found]) if own in found):
        label = _("All") if level == EVERYONE else first.labels.level(variable, level)
        label = label.replace("-", "–") if name == AGE_GROUP else label
        scope = label if name == "sex" else titled(title, label)
        levels.append({"id": level, "label": label, "scope": scope})
    return Dimension(column, title, levels, ranked=name == "region")


def _times(found: list[str], of_lead: set[str]) -> Dimension:
    times = sorted((own for own in found if own != TIMELESS), key=float)
    levels = [
        {"id": own, "label": years(float(own)), "scope": capitalised(at_time(float(own)))}
        for own in times
    ]
    levels += [{"id": TIMELESS, "label": _("Lifetime"), "scope": ""}] * (TIMELESS in found)
    usual = [k for k, own in enumerate(times) if own in of_lead and float(own) <= 5]
    return Dimension("time", _(SINCE_DIAGNOSIS), levels, usual[-1] if usual else 0)


def _measures(names: list[str]) -> list[Level]:
    measures = {name: measure_of(*name.split(".", 1)) for name in names}
    labels = [own.label for own in measures.values()]
    return [
        {
            "id": name,
            "label": own.label
            + f", {estimator_title(name.partition('.')[0])}" * (labels.count(own.label) > 1),
            "decimals": own.decimals,
            "isSurvival": own.start == 100,
        }
        for name, own in measures.items()
    ]
