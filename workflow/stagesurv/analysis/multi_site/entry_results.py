"""Make the results of a whole multi-site entry: its sites' tables joined, with their index."""

from collections.abc import Sequence

import pandas as pd

from stagesurv.analysis.multi_site.site_results import columns_by_variable, site_name
from stagesurv.analysis.plan import MultiSitePlan
from stagesurv.analysis.tabulating import Tables, stacked, without_empty
from stagesurv.derived.funnel import compare_regions
from stagesurv.derived.index import survival_index
from stagesurv.derived.parts import judge_estimates
from stagesurv.derived.slopes import trend_slopes
from stagesurv.measures import NET_SURVIVAL
from stagesurv.metadata import Metadata, Scope
from stagesurv.rates.entry import joined_rate_tables, quality_cells
from stagesurv.reliability.thresholds import Thresholds
from stagesurv.results import ESTIMATES, HAZARD_RATIOS, TRENDS, Results
from stagesurv.saved_results import with_saved_digits
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.annual import INDEX_VIEW
from stagesurv.settings.base import as_data

# The other tables, such as the curves, stay with each site's results.
JOINED_TABLES = (
    ESTIMATES,
    "regions",
    TRENDS,
    "stage_distribution",
    "unrecorded",
    HAZARD_RATIOS,
    "intervals",
)


def join_sites(
    name: str, entry: MultiSitePlan, sites: Sequence[Results], site_rates: Sequence[Tables] = ()
) -> Results:
    """Return the results of the entry called `name`, from those of its sites.

    The sites' results need only the JOINED_TABLES. `site_rates` has the tables of incidence,
    mortality and prevalence of each of the entry's `rate_sites`.
    """
    settings = entry.settings
    metadata = _entry_metadata(entry, sites)
    tables = {table_name: _joined(table_name, sites) for table_name in JOINED_TABLES}
    if tables[ESTIMATES].empty:
        # The file must still have its columns.
        tables[ESTIMATES] = with_saved_digits(sites[0].estimates)

    if settings.index:
        index, tables["index_weights"] = _judged_index(tables[ESTIMATES], sites, settings)
        if len(index):
            tables[ESTIMATES] = pd.concat([tables[ESTIMATES], index])
        if len(index) and settings.funnel:
            region = columns_by_variable(settings)[settings.funnel.variable]
            funnels = compare_regions(index, region, settings.funnel.overdispersion)
            tables["regions"] = stacked([funnels, tables["regions"]])
        if len(index) and settings.slopes:
            slopes = trend_slopes(index, entry.periods, settings.confidence_level, metadata.years)
            tables[TRENDS] = stacked([tables[TRENDS], slopes])
    tables["ungrouped"] = pd.DataFrame(list(entry.ungrouped.items()), columns=["code", "n"])
    rate_tables = joined_rate_tables(entry.tumours, site_rates) if entry.tumours else {}
    if entry.quality:
        quality = pd.DataFrame(as_data([*entry.quality, *quality_cells(rate_tables)]))
        tables["quality"] = quality.astype({"value": float, "expected": float, "z": float})

    tables = {
        table_name: rows.reset_index(drop=True)
        for table_name, rows in without_empty(tables).items()
    }
    for table_name, empty_table in _tables_always_written(settings, tables[ESTIMATES]).items():
        tables.setdefault(table_name, empty_table)
    return Results(name, settings, metadata, tables | rate_tables)


def _joined(table_name: str, sites: Sequence[Results]) -> pd.DataFrame:
    """Return the rows that all the sites have in one table, with the digits of their files.

    A job reads the sites' files, and a run in one process must get the same index from them.
    """
    return with_saved_digits(
        stacked([site.tables[table_name] for site in sites if table_name in site.tables])
    )


def _judged_index(
    estimates: pd.DataFrame, sites: Sequence[Results], settings: AnalysisSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of the all-cancer index with their verdicts, and the table of its weights."""
    # A site's `level` is its name. Only site groups that do not overlap are `in_index`.
    indexed_sites = [
        site.metadata.level
        for site in sites
        if site.metadata.level and site.metadata.site_group and site.metadata.site_group.in_index
    ]
    # With `for_each.levels`, the config chooses only some of the sites.
    has_all_sites = not (settings.for_each and settings.for_each.levels)
    region_column = None
    # The index of each sex has other sites, so a funnel of the sexes gets no index.
    if settings.funnel and settings.funnel.variable != "sex":
        region_column = columns_by_variable(settings)[settings.funnel.variable]
    index, weights = survival_index(
        estimates, indexed_sites, settings.confidence_level, has_all_sites, region_column
    )
    if index.empty:
        return index, weights
    # The index takes the verdicts of its parts, so it is judged in one table with them.
    parts = estimates[estimates["measure"] == NET_SURVIVAL.name]
    parts_and_index = pd.concat([parts, index], ignore_index=True)
    judged = judge_estimates(parts_and_index, Thresholds.default(), index_weights=weights)
    return judged.iloc[len(parts) :], weights


def _tables_always_written(settings: AnalysisSettings, estimates: pd.DataFrame) -> Tables:
    """Return, without rows, the tables that other programs expect even if they are empty."""
    no_estimates = estimates.iloc[:0]
    tables = {}
    if settings.funnel:
        region = columns_by_variable(settings)[settings.funnel.variable]
        tables["regions"] = compare_regions(no_estimates, region, overdispersion=False)
    if settings.slopes:
        tables[TRENDS] = trend_slopes(no_estimates, (), settings.confidence_level, {})
    return tables


def _entry_metadata(entry: MultiSitePlan, sites: Sequence[Results]) -> Metadata:
    """Return the metadata of the whole entry.

    A grouping column has the levels of all the sites. The imputation model is that of the first
    site that has one.
    """
    site_metadata = [site.metadata for site in sites]
    levels = {}
    for column in entry.settings.group_columns:
        levels_of_all_sites = [
            level for site in site_metadata for level in site.levels.get(column, ())
        ]
        levels[column] = list(dict.fromkeys(levels_of_all_sites))
    return Metadata(
        scope=Scope.ENTRY,
        entry=site_metadata[0].entry,
        simulated=site_metadata[0].simulated,
        horizon=site_metadata[0].horizon,
        levels=levels,
        imputation=next((site.imputation for site in site_metadata if site.imputation), None),
        periods=entry.periods,
        years={INDEX_VIEW: entry.span.years},
        sites={site_name(site.metadata.level): site.name for site in sites},
    )
