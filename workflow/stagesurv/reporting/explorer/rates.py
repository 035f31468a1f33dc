"""The annual report's incidence, mortality and prevalence, as three sets of the explorer.

The `rows` here are published rows with two further columns. `shown` is the id of their level in the
dimension of measures, and `value` is the number that they show.
"""

from collections.abc import Iterator

import pandas as pd

from stagesurv.columns import EVERYONE, IMPUTED, RATE_GROUP_COLUMNS
from stagesurv.measures import (
    ANNUAL_CHANGE,
    EARLY_STAGE_SHARE,
    INCIDENCE,
    MORTALITY,
    PREVALENCE,
    WHOLE_NUMBER,
    Measure,
)
from stagesurv.rates.records import years_of
from stagesurv.reporting.builders.rate_cells import POPULATION_OF_ONE_SEX, rounding_phrases
from stagesurv.reporting.disclosure.rules import Rules
from stagesurv.reporting.explorer.data import (
    Dimension,
    ExplorerSet,
    Level,
    group_dimension,
    indexed,
    remark_data,
)
from stagesurv.reporting.language import _, localised
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.site_rates import (
    primary_rate_rows,
    rate_standard_title,
    rates_by_site,
    with_shown_counts,
)
from stagesurv.reporting.text import (
    capitalised,
    caption,
    join_with_colon,
    join_with_commas,
    join_with_semicolons,
    number,
    with_en_dash,
    years,
)
from stagesurv.reporting.wording import MISSING_DATA, measure_label
from stagesurv.results import EARLY_STAGE, RATE_TRENDS, RATES, levels_in, mapped
from stagesurv.results import PREVALENCE as PREVALENCE_TABLE

NUMBERS = ["estimate", "lower", "upper"]
# A level in the dimension of measures, and the rows that it shows, in their unit.
Part = tuple[Level, pd.DataFrame]


def rate_sets(entry: PublishedResults) -> Iterator[ExplorerSet]:
    """Yield a set for each of incidence, mortality and prevalence that the entry has."""
    for measure, counted, parts in (
        (INCIDENCE, _("Cases"), _rate_parts(entry, INCIDENCE)),
        (MORTALITY, _("Deaths"), _rate_parts(entry, MORTALITY)),
        (PREVALENCE, _("Persons"), _prevalence_parts(entry)),
    ):
        if parts := [(level, rows) for level, rows in parts if rows["estimate"].notna().any()]:
            yield _explorer_set(entry, measure, counted, parts)


def _primary_rows(entry: PublishedResults, table: str, measure: Measure) -> pd.DataFrame:
    """Return one measure's primary rows of a published table. There may be none."""
    rows = entry.table(table)
    if rows.empty:
        return pd.DataFrame(columns=[*NUMBERS, "count"], dtype=float)
    return primary_rate_rows(with_shown_counts(rows[rows["measure"] == measure.name], entry))


def _part(level_id: str, label: str, rows: pd.DataFrame, decimals: int, factor: float = 1) -> Part:
    """Return a level with its rows. Their numbers are multiplied by `factor`, and then rounded."""
    # Python rounds a value such as 12.35 as the tables print it, and NumPy may not. Adding 0 turns
    # -0.0 into 0.0.
    numbers = {
        column: [round(factor * value, decimals) + 0.0 for value in rows[column].tolist()]
        for column in NUMBERS
    }
    level = {"id": level_id, "label": label, "decimals": decimals, "isSurvival": False}
    return level, rows.assign(shown=level_id, **numbers)


def _measure_part(measure: Measure, rows: pd.DataFrame) -> Part:
    unit = measure.unit
    return _part(measure.name, measure_label("", measure.name), rows, unit.decimals, unit.factor)


def _count_part(label: str, rows: pd.DataFrame) -> Part:
    """Return the level that shows the counts of these rows. A count has no interval."""
    no_value = float("nan")
    counts = rows.assign(estimate=rows["count"], lower=no_value, upper=no_value, count=no_value)
    return _part("count", label, counts, WHOLE_NUMBER.decimals)


def _rate_parts(entry: PublishedResults, measure: Measure) -> list[Part]:
    """Return the rates of incidence or of mortality, and what is derived from them."""
    if entry.table(RATES).empty:
        return []
    parts = [
        _measure_part(measure, _primary_rows(entry, RATES, measure)),
        _measure_part(ANNUAL_CHANGE, _primary_rows(entry, RATE_TRENDS, measure)),
    ]
    if measure is INCIDENCE:
        shares = _primary_rows(entry, EARLY_STAGE, EARLY_STAGE_SHARE)
        # The column of counts has all the cases, of which the early ones are a share.
        parts.append(_measure_part(EARLY_STAGE_SHARE, shares.assign(count=shares.get("cases"))))
    return parts


def _prevalence_parts(entry: PublishedResults) -> list[Part]:
    """Return the prevalent persons, and their number per 100,000 if there is a population."""
    rows = _primary_rows(entry, PREVALENCE_TABLE, PREVALENCE)
    if rows.empty:
        return []
    year = years_of(rows["period"].iloc[0])[1]
    persons = _count_part(_("Persons alive at the end of {year}", year=year), rows)
    label = join_with_commas(measure_label("", PREVALENCE.name), str(year))
    return [persons, _part(PREVALENCE.name, label, rows, PREVALENCE.unit.decimals)]


def _explorer_set(
    entry: PublishedResults, measure: Measure, counted: str, parts: list[Part]
) -> ExplorerSet:
    """Return the set of one measure. `counted` is the heading of its column of counts."""
    rows = pd.concat([part_rows for _level, part_rows in parts], ignore_index=True)
    level_ids = {"site": rows["site"], "measure": rows["shown"], "standard": rows["standard"]}
    dimensions = [_site_dimension(entry, rows)]
    for column in RATE_GROUP_COLUMNS:
        level_ids[column] = pd.Series(levels_in(rows["group"], column))
        dimensions.append(group_dimension([entry], column, list(level_ids[column].unique())))
    if measure is PREVALENCE:
        level_ids["time"] = pd.Series(mapped(rows["years"], lambda time: f"{time:g}"))
        dimensions.append(_years_of_diagnosis_dimension(rows))
    else:
        # Periods and single years cannot share an axis, so each has a dimension.
        is_year = mapped(rows["period"], lambda period: len(set(years_of(period))) == 1, bool)
        level_ids["period"] = rows["period"].mask(is_year, EVERYONE)
        level_ids["year"] = rows["period"].where(is_year, EVERYONE)
        dimensions += _calendar_dimensions(rows, level_ids["period"], level_ids["year"])
    dimensions.append(
        Dimension("measure", _("Measure"), [level for level, _rows in parts], single=True)
    )
    standards = [
        {"id": standard, "label": capitalised(rate_standard_title(standard))}
        for standard in rows["standard"].unique()
    ]
    dimensions.append(Dimension("standard", _("Standardisation"), standards, single=True))

    # The table is built column by column, in the order that `ExplorerSet.rows` describes.
    columns = []
    for dimension in dimensions:
        index_of = {level["id"]: index for index, level in enumerate(dimension.levels)}
        columns.append([index_of[level_id] for level_id in level_ids[dimension.id]])
    for column in NUMBERS:
        columns.append(rows[column].astype(object).where(rows[column].notna(), None).tolist())
    count_indices, counts = indexed(
        mapped(rows["count"], lambda count: number(count) if count >= 0 else "")
    )
    sites_of_one_sex = [site for site, rates in rates_by_site(entry).items() if rates.is_of_one_sex]
    is_of_one_sex = rows["site"].isin(sites_of_one_sex) & (rows["shown"] == measure.name)
    is_trend = rows["shown"] == ANNUAL_CHANGE.name
    method_indices, methods = indexed(
        zip(rows["standard"], rows["missing_data"], is_of_one_sex, is_trend, strict=True)
    )
    remark_indices, remarks = indexed(zip(rows["support"], rows["note"], strict=True))
    columns += [count_indices, method_indices, remark_indices]

    confidence_level = localised(f"{100 * entry.settings.confidence_level:g}")
    return ExplorerSet(
        id=f"{entry.name}.{measure.name}",
        title=capitalised(_(measure.title)),
        dimensions=dimensions,
        axes=["site", "year", "time"],
        interval=_("{level}% interval", level=confidence_level),
        counted=counted,
        rows=[list(row) for row in zip(*columns, strict=True)],
        counts=counts,
        methods=[_method_text(*method, entry.rules) for method in methods],
        remarks=[remark_data(*remark, is_above_100_percent=False) for remark in remarks],
    )


def _method_text(
    standard: str, missing_data: str, is_of_one_sex: bool, is_trend: bool, rules: Rules
) -> str:
    """Return how a row was made. `is_of_one_sex` says that one sex is its whole population."""
    phrases = [rate_standard_title(standard)]
    if missing_data == IMPUTED:
        phrases.append(_(MISSING_DATA[IMPUTED]))
    if not is_trend:
        phrases += rounding_phrases(standard, rules)
    return caption(join_with_semicolons(phrases), _(POPULATION_OF_ONE_SEX) if is_of_one_sex else "")


def _site_dimension(entry: PublishedResults, rows: pd.DataFrame) -> Dimension:
    variable = entry.settings.for_each_variable or ""
    levels = [
        {"id": site, "label": entry.site_name(variable, site), "warnings": []}
        for site in rows["site"].unique()
    ]
    return Dimension("site", entry.labels.title("site"), levels, ranked=True)


def _years_of_diagnosis_dimension(rows: pd.DataFrame) -> Dimension:
    """Return the dimension of a prevalence's years of diagnosis. The usual level is all of them."""
    title = _("Diagnosed in the last")
    levels = [
        {
            "id": f"{time:g}",
            "label": years(time),
            "scope": join_with_colon(title, years(time)),
        }
        for time in sorted(rows["years"].unique())
    ]
    return Dimension("time", title, levels, usual=len(levels) - 1)


def _calendar_dimensions(
    rows: pd.DataFrame, periods: pd.Series, single_years: pd.Series
) -> list[Dimension]:
    """Return the dimension of periods and that of single years.

    A row has the level EVERYONE in the one that does not apply to it. The usual choice is the
    latest period that has a rate.
    """
    has_rate = rows["estimate"].notna() & (rows["shown"] == rows["shown"].iloc[0])
    dimensions: list[Dimension] = []
    for name, title, blank_label, level_ids in (
        ("period", _("Period"), _("By year"), periods),
        ("year", _("Year"), _("By period"), single_years),
    ):
        ids = [EVERYONE, *sorted(set(level_ids) - {EVERYONE})]
        levels: list[Level] = [{"id": EVERYONE, "label": blank_label, "isBlank": True}]
        # An annual change has a separate period, in which nobody looks for a rate.
        ids_of_rates = set(level_ids[rows["shown"] != ANNUAL_CHANGE.name])
        levels += [
            {"id": period, "label": with_en_dash(period), "isBlank": period not in ids_of_rates}
            for period in ids[1:]
        ]
        usual = max(map(ids.index, level_ids[has_rate].unique()), default=0)
        if dimensions and dimensions[0].usual:
            usual = 0
        dimensions.append(Dimension(name, title, levels, usual))
    return dimensions
