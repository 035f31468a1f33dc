"""Every claim that a report's sentences make, for a test to hold against a known truth."""

from collections.abc import Iterable, Iterator, Sequence

from stagesurv.metadata import Scope
from stagesurv.reporting.claim_types import (
    Change,
    Claim,
    Direction,
    FirstAndLast,
    FlaggedRegions,
    LargestChanges,
    Level,
    LevelsBySex,
    NoChange,
    NoDifference,
    NoRegionDiffers,
    NoSexGap,
    NoSiteChanged,
    NoTrend,
    Range,
    RegionFlag,
    RegionWithinLimits,
    SexGap,
    Statement,
    Trend,
)
from stagesurv.reporting.contents import SiteChapter, report_sites
from stagesurv.reporting.findings import site_findings
from stagesurv.reporting.layouts.analysis_pages import headline_statements
from stagesurv.reporting.layouts.analysis_periods import change_statements
from stagesurv.reporting.layouts.site_views import headline_view, views_of
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.rate_findings import opening_findings, site_rate_findings
from stagesurv.reporting.report import analyses_summary_of, entry_summary_of
from stagesurv.reporting.site_rates import rates_by_site
from stagesurv.results import Results
from stagesurv.settings.report import ReportSettings

__all__ = [
    "Change",
    "Claim",
    "Direction",
    "FirstAndLast",
    "FlaggedRegions",
    "LargestChanges",
    "Level",
    "LevelsBySex",
    "NoChange",
    "NoDifference",
    "NoRegionDiffers",
    "NoSexGap",
    "NoSiteChanged",
    "NoTrend",
    "Range",
    "RegionFlag",
    "RegionWithinLimits",
    "SexGap",
    "Trend",
    "claims_of",
    "rate_claims_of",
]


def claims_of(results: Sequence[Results], report: ReportSettings) -> list[Claim]:
    """Return the claims about survival in the summary and the sites' pages, and draw nothing.

    A claim that gathers others, such as a `Range`, is followed by its `parts`. So a test can judge
    only the claims that have a `value`. A claim that the report makes twice is listed twice.

    Args:
        results: The results of every analysis, site and multi-site entry, in the config's order.
        report: The config's settings for the report, whose publication rules apply.
    """
    analyses = [PublishedResults(analysis_results, report) for analysis_results in results]
    entries = [analysis for analysis in analyses if analysis.metadata.scope is Scope.ENTRY]
    sites = report_sites([analysis for analysis in analyses if analysis not in entries])

    paragraphs: list[list[Statement]] = []
    for entry in entries:
        if summary := entry_summary_of(entry, sites):
            paragraphs += summary.findings
    paragraphs += analyses_summary_of(sites).findings
    for site in sites:
        for chapter in site.chapters:
            paragraphs += _chapter_findings(chapter)
    return [claim for paragraph in paragraphs for claim in _with_parts(paragraph)]


def rate_claims_of(results: Sequence[Results], report: ReportSettings) -> list[Claim]:
    """Return the claims about rates and prevalence, as `claims_of` does those about survival."""
    analyses = {each.name: PublishedResults(each, report) for each in results}
    paragraphs: list[list[Claim]] = []
    for entry in analyses.values():
        if entry.metadata.scope is not Scope.ENTRY:
            continue
        site_rates = rates_by_site(entry)
        paragraphs += opening_findings(list(site_rates.values()))
        for site, rates in site_rates.items():
            survival = analyses.get(entry.metadata.sites.get(site, ""))
            paragraphs += site_rate_findings(rates, headline_view(survival) if survival else None)
    return [claim for paragraph in paragraphs for claim in _with_parts(paragraph)]


def _chapter_findings(chapter: SiteChapter) -> list[list[Statement]]:
    """Return the paragraphs that open one entry's chapter about one site."""
    if chapter.last.is_multi_site:
        views = views_of(chapter.last)
        return site_findings(views) if views else []
    if chapter.has_periods:
        return [change_statements(chapter.analyses)]
    return [headline_statements(chapter.last)]


def _with_parts(statements: Iterable[Statement]) -> Iterator[Claim]:
    """Yield each claim among some statements, and after it its parts."""
    for statement in statements:
        if isinstance(statement, Claim):
            yield statement
            yield from _with_parts(statement.parts)
