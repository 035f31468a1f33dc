"""A set of estimates as the explorer's scripts read it, from data.js.

To keep that file small, a row holds indices into lists where it would repeat a text. The names of
the classes' fields are the keys in data.js.

`analyses` are those of one set, and `rows` are their published estimates. `site_results` are the
results of the single sites of all multi-site entries, which have those sites' warnings.
"""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from stagesurv.cohort.standards import BY_SITE
from stagesurv.columns import EVERYONE
from stagesurv.measures import NET_SURVIVAL, Measure, measure_named
from stagesurv.messages import Notes, Severity
from stagesurv.reporting.builders.cells import ABOVE_100_PERCENT, HEADLINE_TIME
from stagesurv.reporting.explorer.rows import explorer_rows, site_id
from stagesurv.reporting.language import _, localised
from stagesurv.reporting.notes import (
    caution_sentence,
    footnotes_of,
    restrictions_in,
    texts_with_severity,
)
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.sections.notices import notices_of
from stagesurv.reporting.site_rates import rates_by_site
from stagesurv.reporting.text import (
    capitalised,
    csv_number,
    join_with_colon,
    joined,
    with_en_dash,
    years,
)
from stagesurv.reporting.wording import (
    SINCE_DIAGNOSIS,
    at_time,
    estimator_title,
    measure_label,
    standard_title,
)
from stagesurv.results import levels_in, mapped
from stagesurv.settings.multi_site import AGE_GROUP

# A level of a dimension has an `id` and a `label`. It may have a `scope`, which is its words under
# the chart's title. A site has `warnings`, and a measure has `decimals` and `isSurvival`. A level
# with `isBlank` does not apply to every measure, and is not missed if a choice has no row of it.
Level = dict[str, Any]
Value = TypeVar("Value", bound=Hashable)
# The id of the time of a measure that has none, such as life expectancy.
NO_TIME = "none"
# A grouping variable with one of these names gets a prefix in the page's address.
RESERVED_IDS = ("site", "period", "axis", "analysis", "how", "patients")
MAX_ENTRIES_NAMED = 3


@dataclass
class Dimension:
    """One thing that a reader chooses, such as the site, the stage or the time."""

    # Its name in the page's address.
    id: str
    title: str
    levels: list[Level]
    # The index of the level that is chosen at first.
    usual: int = 0
    # Whether only one level can be chosen.
    single: bool = False
    # Whether the chart puts its levels in the order of their estimates.
    ranked: bool = False


@dataclass
class ExplorerSet:
    """Estimates that can be compared with each other."""

    id: str
    title: str
    # The first is that of the sites.
    dimensions: list[Dimension]
    # The ids of the dimensions to put on the axis, with the preferred one first.
    axes: list[str]
    # The headings of the table's columns of intervals and of patients.
    interval: str
    counted: str
    # A row has the index of a level in each dimension; the estimate and its two limits; and an
    # index into each of the three lists below.
    rows: list[list[Any]]
    counts: list[str]
    methods: list[str]
    # Each has an estimate's verdict and the texts of its notes.
    remarks: list[dict[str, Any]]


def explorer_set(
    analyses: Sequence[PublishedResults], site_results: Sequence[PublishedResults]
) -> ExplorerSet | None:
    """Return the estimates of a set of comparable analyses, or None if the set has none."""
    rows = explorer_rows(analyses)
    if rows.empty:
        return None
    first_analysis = analyses[0]
    level_ids = _level_ids(first_analysis, rows)
    dimensions = _dimensions(analyses, site_results, rows, level_ids)
    # The table is built column by column, in the order that `ExplorerSet.rows` describes.
    columns: list[list[Any]] = []
    for dimension in dimensions:
        index_of = {level["id"]: index for index, level in enumerate(dimension.levels)}
        columns.append([index_of[level_id] for level_id in level_ids[dimension.id]])

    measures = [measure_named(name) for name in rows["measure"]]
    for column in ("estimate", "lower", "upper"):
        columns.append(list(map(shown_number, rows[column], measures)))
    count_texts = first_analysis.rules.rounded_column(rows["patients"]).where(
        rows["patients"].notna(), ""
    )
    count_indices, counts = indexed(count_texts)
    method_indices, methods = indexed(rows["method_text"])
    is_survival = mapped(rows["measure"], lambda name: measure_named(name).is_survival, bool)
    is_above_100_percent = (rows["estimate"] > 1) & is_survival
    remark_indices, remarks = indexed(
        zip(rows["support"], rows["note"], is_above_100_percent, strict=True)
    )
    columns += [count_indices, method_indices, remark_indices]

    # `main` is the main grouping variable, such as stage, if there is one.
    main_axes = [_dimension_id(first_analysis.main)] if first_analysis.main else []
    confidence_level = localised(f"{100 * first_analysis.settings.confidence_level:g}")
    return ExplorerSet(
        id=first_analysis.metadata.entry,
        title=_set_title(analyses),
        dimensions=dimensions,
        axes=["site", "period", *main_axes, "time"],
        interval=_("{level}% interval", level=confidence_level),
        counted=_("Patients diagnosed")
        if first_analysis.is_multi_site
        else first_analysis.patients_title,
        rows=[list(row) for row in zip(*columns, strict=True)],
        counts=counts,
        methods=methods,
        remarks=[remark_data(*remark) for remark in remarks],
    )


def indexed(values: Iterable[Value]) -> tuple[list[int], list[Value]]:
    """Return the index of each value among the distinct values, and those distinct values."""
    index_of: dict[Value, int] = {}
    indices = [index_of.setdefault(value, len(index_of)) for value in values]
    return indices, list(index_of)


def shown_number(value: float, measure: Measure) -> float | None:
    """Return a number in the unit and to the digits of the report, and to no more digits."""
    if not math.isfinite(value):
        return None
    # Adding 0 turns -0.0 into 0.0.
    return round(measure.unit.factor * float(value), measure.unit.decimals) + 0.0


def remark_data(support: str, notes: Notes, is_above_100_percent: bool) -> dict[str, Any]:
    """Return an estimate's verdict and footnotes, and the notes that a downloaded chart repeats.

    `support` is the verdict. The key "narrowing" has the notes that say that the estimate is about
    fewer patients than its title suggests.
    """
    footnotes = [footnote.text for footnote in footnotes_of(notes)]
    if is_above_100_percent:
        footnotes.append(_(ABOVE_100_PERCENT))
    reasons_for_caution = texts_with_severity([notes], Severity.CAUTION)
    return {
        "support": support,
        "notes": footnotes,
        "cautions": [caution_sentence(reason) for reason in reasons_for_caution],
        "narrowing": restrictions_in([notes]),
    }


def _set_title(analyses: Sequence[PublishedResults]) -> str:
    """Return the titles of a set's entries as one phrase, cut short if there are many."""
    if rates_by_site(analyses[0]):
        # The annual report's other sets are called Incidence, Mortality and Prevalence.
        return _("Survival")
    titles = list(dict.fromkeys(analysis.entry_title for analysis in analyses))
    if len(titles) <= MAX_ENTRIES_NAMED:
        return joined(titles)
    return ", ".join([*titles[:MAX_ENTRIES_NAMED], "…"])


def _dimension_id(column: str) -> str:
    """Return the id of a grouping column's dimension."""
    return f"by_{column}" if column in RESERVED_IDS else column


def _time_id(time: float) -> str:
    return NO_TIME if math.isnan(time) else csv_number(time, None)


def _measure_id(estimator: str, measure: str) -> str:
    return f"{estimator}.{measure}"


def _level_ids(analysis: PublishedResults, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a table with a column for each dimension, which has the id of each row's level."""
    level_ids = rows[["site", "period", "standard"]].assign(
        time=mapped(rows["time"], _time_id),
        measure=list(map(_measure_id, rows["estimator"], rows["measure"])),
    )
    for column in analysis.by:
        level_ids[_dimension_id(column)] = levels_in(rows["group"], column)
    return level_ids


def _dimensions(
    analyses: Sequence[PublishedResults],
    site_results: Sequence[PublishedResults],
    rows: pd.DataFrame,
    level_ids: pd.DataFrame,
) -> list[Dimension]:
    """Return a set's dimensions in the order of the page's controls."""
    dimensions = [_site_dimension(analyses, site_results, list(rows["site"].unique()))]
    for column in analyses[0].by:
        levels_present = list(level_ids[_dimension_id(column)].unique())
        dimensions.append(group_dimension(analyses, column, levels_present))
    periods = sorted(rows["period"].unique())
    if any(periods):
        levels = [{"id": period, "label": with_en_dash(period)} for period in periods]
        dimensions.append(Dimension("period", _("Period"), levels, usual=len(levels) - 1))

    measure_dimension = _measure_dimension(rows)
    # The time and the standard that are chosen at first go by the measure that is chosen at first.
    usual_measure = measure_dimension.levels[measure_dimension.usual]
    usual_rows = rows[level_ids["measure"] == usual_measure["id"]]
    dimensions.append(_time_dimension(rows["time"], usual_rows["time"]))
    dimensions.append(measure_dimension)
    dimensions.append(_standard_dimension([*usual_rows["standard"], *rows["standard"]]))
    return dimensions


def _site_dimension(
    analyses: Sequence[PublishedResults],
    site_results: Sequence[PublishedResults],
    site_ids: list[str],
) -> Dimension:
    """Return the dimension of the sites, each with the warnings that its page has."""
    first_analysis = analyses[0]
    if first_analysis.is_multi_site:
        title = first_analysis.labels.title("site")
        levels = _sites_of_entry(first_analysis, site_results, site_ids)
    else:
        variable = first_analysis.settings.for_each_variable
        title = first_analysis.labels.title(variable) if variable else _("Patients")
        level_of = _sites_of_analyses(analyses)
        levels = [level_of[site] for site in site_ids]
    return Dimension("site", title, levels, ranked=True)


def _sites_of_entry(
    entry: PublishedResults, site_results: Sequence[PublishedResults], site_ids: list[str]
) -> list[Level]:
    """Return the level of each of a multi-site entry's sites, with its name and its warnings."""
    warnings_of = {
        site.metadata.level: [notice.text for notice in notices_of(site)]
        for site in site_results
        if site.metadata.entry == entry.name
    }
    variable = entry.settings.for_each_variable or ""
    return [
        {
            "id": site,
            "label": entry.site_name(variable, site),
            "warnings": warnings_of.get(site, []),
        }
        for site in site_ids
    ]


def _sites_of_analyses(analyses: Sequence[PublishedResults]) -> dict[str, Level]:
    """Return a level for each site of some single analyses, by the site's id.

    If a site has several periods, each of its warnings names its period.
    """
    level_of: dict[str, Level] = {}
    for analysis in analyses:
        site = site_id(analysis)
        # `site_title` is the name of the site, and is "" if the entry is not repeated by site.
        label = analysis.site_title or analysis.entry_title
        level = level_of.setdefault(site, {"id": site, "label": label, "warnings": []})
        period = analysis.period_title
        for notice in notices_of(analysis):
            level["warnings"].append(
                join_with_colon(period, notice.text) if period else notice.text
            )
    return level_of


def group_dimension(
    analyses: Sequence[PublishedResults], column: str, levels_present: list[str]
) -> Dimension:
    """Return the dimension of a grouping column, with the levels that occur in the rows."""
    first_analysis = analyses[0]
    variable = first_analysis.variable_in(column)
    title = first_analysis.labels.title(variable)
    levels = []
    for level in _in_registry_order(analyses, column, levels_present):
        label = _("All") if level == EVERYONE else first_analysis.labels.level(variable, level)
        if column == AGE_GROUP:
            label = with_en_dash(label)
        # The words under the chart's title are such as "Stage: Distant", but only "Women" for sex.
        scope = label if column == "sex" else join_with_colon(title, label)
        levels.append({"id": level, "label": label, "scope": scope})
    return Dimension(_dimension_id(column), title, levels, ranked=column == "region")


def _in_registry_order(
    analyses: Sequence[PublishedResults], column: str, levels_present: list[str]
) -> list[str]:
    """Return a column's levels in the order that the registry has them, after all patients."""
    subgroup_levels = [level for level in levels_present if level != EVERYONE]
    if column == AGE_GROUP and all(level[:1].isdigit() for level in subgroup_levels):
        # Sites with different standards have different age groups, so these go by their ages.
        order = sorted(subgroup_levels, key=lambda level: list(map(int, re.findall(r"\d+", level))))
    else:
        order = [
            level for analysis in analyses for level in analysis.metadata.levels.get(column, ())
        ]
    return [
        level
        for level in dict.fromkeys([EVERYONE, *order, *levels_present])
        if level in levels_present
    ]


def _time_dimension(times: pd.Series, times_of_usual_measure: pd.Series) -> Dimension:
    """Return the dimension of the times since diagnosis.

    The time that is chosen at first is the latest, up to 5 years, that the usual measure has.
    """
    time_of_id = {_time_id(time): time for time in sorted(times.dropna().unique())}
    usual_ids = {_time_id(time) for time in times_of_usual_measure.unique()}
    levels = []
    usual_index = 0
    for index, (time_id, time) in enumerate(time_of_id.items()):
        levels.append({"id": time_id, "label": years(time), "scope": capitalised(at_time(time))})
        if time_id in usual_ids and time <= HEADLINE_TIME:
            usual_index = index
    if times.isna().any():
        levels.append({"id": NO_TIME, "label": _("Lifetime"), "scope": ""})
    return Dimension("time", _(SINCE_DIAGNOSIS), levels, usual_index)


def _measure_dimension(rows: pd.DataFrame) -> Dimension:
    """Return the dimension of each estimator's measures. The usual one is net survival, if any."""
    estimators_and_measures = list(
        dict.fromkeys(zip(rows["estimator"], rows["measure"], strict=True))
    )
    labels = [measure_label(estimator, name) for estimator, name in estimators_and_measures]
    levels = []
    for (estimator, name), label in zip(estimators_and_measures, labels, strict=True):
        measure = measure_named(name)
        is_ambiguous = labels.count(label) > 1
        levels.append(
            {
                "id": _measure_id(estimator, name),
                "label": f"{label}, {estimator_title(estimator)}" if is_ambiguous else label,
                "decimals": measure.unit.decimals,
                "isSurvival": measure.is_survival,
            }
        )
    measure_names = [name for _estimator, name in estimators_and_measures]
    usual_index = (
        measure_names.index(NET_SURVIVAL.name) if NET_SURVIVAL.name in measure_names else 0
    )
    return Dimension("measure", _("Measure"), levels, usual_index, single=True)


def _standard_dimension(standards: Iterable[str]) -> Dimension:
    """Return the dimension of the distinct ones among these standards. The first is the usual."""
    levels = []
    for standard in dict.fromkeys(standards):
        if standard == BY_SITE:
            title = _("age-standardised, by each site's standard")
        else:
            title = standard_title(standard)
        levels.append({"id": standard, "label": capitalised(title)})
    return Dimension("standard", _("Standardisation"), levels, single=True)
