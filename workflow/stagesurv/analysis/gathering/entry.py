"""A gathered entry's sites joined into its own tables, with the index of all of them."""

from collections.abc import Sequence

import pandas as pd

from stagesurv.analysis.gathering.funnel import regions
from stagesurv.analysis.gathering.index import ONLY_SOME, survival_index
from stagesurv.analysis.gathering.site import gathered_settings, site_name
from stagesurv.analysis.gathering.slopes import slopes
from stagesurv.analysis.plan import Gathered
from stagesurv.analysis.tabulating import stacked
from stagesurv.results import ESTIMATES, AnalysisResults, as_saved
from stagesurv.settings.base import as_written

# The sites keep their other tables, such as the curves, to themselves.
JOINED = (
    *(ESTIMATES, "regions", "trends", "stage_distribution", "unrecorded"),
    *("hazard_ratios", "intervals"),
)


def join_sites(name: str, entry: Gathered, sites: Sequence[AnalysisResults]) -> AnalysisResults:
    settings, variables = entry.settings, list(entry.settings.gathered_columns)
    # A job reads the sites' files, and one process must get the same.
    tables = {
        table: as_saved(stacked([own.tables[table] for own in sites if table in own.tables]))
        for table in JOINED
    }
    years = {"index": (entry.span.first_year, entry.span.last_year)}
    if tables[ESTIMATES].empty:
        tables[ESTIMATES] = as_saved(sites[0].tables[ESTIMATES])
    if settings.index:
        level, estimates = settings.confidence_level, tables[ESTIMATES]
        chosen = [own.facts["level"] for own in sites if own.facts["group"]["in_index"]]
        rows, tables["index_weights"] = survival_index(estimates, variables, chosen, level)
        if len(rows) and settings.for_each and settings.for_each.levels:
            rows["note"] = [f"{own}; {ONLY_SOME}".removeprefix("; ") for own in rows["note"]]
        if len(rows):
            rows = rows.reindex(columns=estimates.columns)
            texts = estimates.select_dtypes(object).columns
            rows[texts] = rows[texts].astype(object).where(rows[texts].notna(), "")
            tables[ESTIMATES] = pd.concat([estimates, rows.astype(estimates.dtypes)])
        if len(rows) and settings.slopes:
            trends = slopes(rows, variables, entry.slots, level, years)
            tables["trends"] = stacked([tables["trends"], trends])
    tables["ungrouped"] = pd.DataFrame(list(entry.ungrouped.items()), columns=["code", "n"])
    first = sites[0].facts
    levels = {
        column: list(dict.fromkeys(v for own in sites for v in own.facts["levels"].get(column, ())))
        for column in variables
    }
    facts = {key: first[key] for key in ("entry", "simulated", "horizon")} | {
        "gathered": "entry",
        "level": None,
        "period": None,
        "imputation": next(
            (own.facts["imputation"] for own in sites if own.facts["imputation"]), None
        ),
        "sites": {site_name(own.facts["level"]): own.name for own in sites},
        "levels": levels,
        "periods": as_written(entry.slots),
        "years": as_written(years),
    }
    filled = {
        k: own.reset_index(drop=True) for k, own in tables.items() if len(own) or k == ESTIMATES
    }
    headings = _headings(entry, tables[ESTIMATES])
    filled |= {table: own for table, own in headings.items() if table not in filled}
    return AnalysisResults(name, gathered_settings(settings), facts, filled)


def _headings(entry: Gathered, estimates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Other programs read these files, so they are there even with no rows."""
    settings, columns, none = entry.settings, entry.settings.gathered_columns, estimates.iloc[:0]
    found = {}
    if settings.funnel:
        region = next(name for name, own in columns.items() if own == settings.funnel.variable)
        found["regions"] = regions(none, list(columns), region, overdispersion=False)
    if settings.slopes:
        found["trends"] = slopes(none, list(columns), (), settings.confidence_level, {})
    return found
