"""Decide what the report says of its estimates. Each paragraph is a list of statements.

Nothing here is put into words, so the statements are the same in every language. `changes.py` has
those about time.
"""

from collections.abc import Sequence
from typing import Any

from stagesurv.cohort.site_codes import is_mix_of_sites
from stagesurv.measures import SURVIVAL_INDEX, Kind
from stagesurv.messages import Notes
from stagesurv.reliability.verdicts import PASS, derived_verdict
from stagesurv.reporting.builders.comparisons import RegionComparison
from stagesurv.reporting.changes import (
    SiteChanges,
    change_between,
    statements_on_change,
    statements_on_sites,
)
from stagesurv.reporting.claim_types import (
    AllSitesNotCompared,
    Change,
    ComparisonNotes,
    Direction,
    FirstAndLast,
    FlaggedRegions,
    GroupsLeftAside,
    Level,
    LevelsBySex,
    NoChange,
    NoRegionDiffers,
    PartlyImputed,
    Range,
    RegionFlag,
    RegionsNotCompared,
    RegionWithinLimits,
    SexesDifferInMix,
    SitesLeftAside,
    Statement,
    basis_of,
    direction_of,
)
from stagesurv.reporting.estimates import Estimate
from stagesurv.reporting.layouts.site_tables import recorded_share_cell
from stagesurv.reporting.layouts.site_views import SiteView
from stagesurv.reporting.published import PublishedResults
from stagesurv.subgroups import ALL_PATIENTS

# A proportion with a larger standard error is not quoted without its interval.
LARGEST_ERROR_IN_A_RANGE = 0.1


def level_of(analysis: PublishedResults, estimate: Estimate) -> Level:
    """Return the claim that quotes one of an analysis's estimates."""
    return Level(
        analysis=analysis.name,
        site=estimate.site,
        method=estimate.method,
        group=estimate.group,
        periods=(estimate.period,),
        approaches=(estimate.approach,),
        time=estimate.time,
        value=estimate.value,
        se=estimate.se,
        lower=estimate.lower,
        upper=estimate.upper,
        verdict=estimate.verdict,
        estimate=estimate,
        window=None if analysis.is_multi_site else analysis.settings.window,
    )


def range_of(
    levels: Sequence[Level], columns: Sequence[str] = (), follows_level: bool = False
) -> list[Statement]:
    """Return the range of some estimates, or nothing for fewer than two."""
    if len(levels) < 2:
        return []
    lowest, *_between, highest = sorted(levels, key=lambda level: level.value)
    ends = (highest, lowest)
    return [
        Range(**basis_of(ends), parts=ends, columns=tuple(columns), follows_level=follows_level)
    ]


def is_reliable(estimate: Estimate) -> bool:
    """Return whether an estimate may be one end of a range.

    A sentence with a range gives no intervals. Without this test, the highest and the lowest
    estimate would often be the least reliable ones.
    """
    is_proportion = estimate.method.definition.kind is Kind.PROPORTION
    is_imprecise = is_proportion and estimate.se > LARGEST_ERROR_IN_A_RANGE
    return estimate.verdict == PASS and not is_imprecise


# Analyses that the config lists one by one.


def analysis_findings(analysis: PublishedResults, time: float) -> list[Statement]:
    """Return a paragraph with all patients' estimate at one time, and the range of the groups'."""
    assert analysis.primary_method
    levels = [
        level_of(analysis, estimate)
        for estimate in analysis.estimates(analysis.primary_method)
        if estimate.time == time and estimate.has_value
    ]
    overall = [level for level in levels if level.group == ALL_PATIENTS]
    of_groups = [level for level in levels if level.group != ALL_PATIENTS]
    return [*overall, *range_of(of_groups, analysis.by, follows_level=len(overall) > 0)]


def periods_findings(analyses: Sequence[PublishedResults], time: float) -> list[Statement]:
    """Return a paragraph on all patients' change. `analyses` has one for each period."""
    levels = []
    for analysis in analyses:
        assert analysis.primary_method
        estimates = analysis.estimates(analysis.primary_method)
        if estimate := estimates.get_if_shown(ALL_PATIENTS, time):
            levels.append(level_of(analysis, estimate))
    statements = statements_on_change(levels, analyses[-1].settings.confidence_level)
    if statements and is_mix_of_sites(analyses[-1].metadata.level):
        quoted = [statement for statement in statements if isinstance(statement, FirstAndLast)]
        return [*quoted, AllSitesNotCompared(has_index=False)]
    return statements


# A multi-site entry.


def site_findings(views: Sequence[SiteView]) -> list[list[Statement]]:
    """Return the paragraphs on a site: the headline, one for each other view, and the change."""
    headline, *other_views = views
    paragraphs = [headline_findings(headline)]
    if not headline.has_changing_mix_of_sites:
        for view in other_views:
            has_headline_method = view.method == headline.method
            if view.is_of_regions and has_headline_method:
                paragraphs.append(region_findings(view))
            elif view.has_times:
                follows_level = has_headline_method and headline.latest_estimate() is not None
                paragraphs.append(_range_of_groups(view, follows_level))
        paragraphs.append(change_findings(headline))
    return [paragraph for paragraph in paragraphs if paragraph]


def headline_findings(headline: SiteView) -> list[Statement]:
    """Return all patients' estimate in the last period, and that of each sex."""
    site, overall = headline.analysis, headline.latest_estimate()
    if overall is None:
        return []
    statements: list[Statement] = [level_of(site, overall)]
    if headline.has_changing_mix_of_sites:
        return [*statements, AllSitesNotCompared(has_index=bool(site.settings.index))]
    estimates = filter(None, map(headline.latest_estimate, headline.sexes))
    if by_sex := tuple(level_of(site, estimate) for estimate in estimates):
        statements.append(LevelsBySex(**basis_of(by_sex), parts=by_sex))
        if headline.method.measure == SURVIVAL_INDEX.name:
            statements.append(SexesDifferInMix())
    return statements


def change_findings(headline: SiteView) -> list[Statement]:
    """Return a paragraph on the change in all patients' estimate over the periods."""
    levels = list(levels_by_period(headline).values())
    slope = headline.slopes.get((ALL_PATIENTS, headline.time))
    return statements_on_change(levels, headline.analysis.settings.confidence_level, slope)


def region_findings(view: SiteView) -> list[Statement]:
    """Return which regions lie outside the funnel's limits, or how large a gap could be missed.

    A comparison that calls for caution is no evidence either way, so its region is left aside.
    """
    comparisons = view.funnel_comparisons_at_time
    columns = view.columns_besides_sex
    claims = [
        _region_claim(view.analysis, region)
        for region in comparisons.values()
        if region.estimate.verdict == PASS
    ]
    if not claims:
        verdicts = [region.estimate.verdict for region in comparisons.values()]
        return [RegionsNotCompared(columns, derived_verdict(verdicts))] if verdicts else []

    statements: list[Statement] = []
    flags = [claim for claim in claims if isinstance(claim, RegionFlag)]
    for direction in (Direction.DOWN, Direction.UP):
        if parts := tuple(flag for flag in flags if flag.direction == direction):
            statements.append(
                FlaggedRegions(**basis_of(parts), parts=parts, columns=columns, direction=direction)
            )
    if not flags:
        unflagged = tuple(claim for claim in claims if isinstance(claim, RegionWithinLimits))
        statements.append(
            NoRegionDiffers(
                **basis_of(unflagged),
                parts=unflagged,
                has_allowance=any(region.allowance > 0 for region in comparisons.values()),
                columns=columns,
                lower=min(claim.lower for claim in unflagged),
                upper=max(claim.upper for claim in unflagged),
            )
        )
    compared_groups = {claim.group for claim in claims}
    if left_aside := tuple(group for group in view.groups if group not in compared_groups):
        statements.append(GroupsLeftAside(left_aside))
    first, *others = (region.estimate.notes for region in comparisons.values())
    shared = [note for note in first.messages if all(note in notes.messages for notes in others)]
    if shared:
        statements.append(ComparisonNotes(Notes.of(*shared)))
    return statements


def range_of_sites(headlines: Sequence[SiteView]) -> list[Statement]:
    """Return the highest and the lowest reliable estimate of a site in the last period."""
    levels, left_aside = [], []
    for headline in headlines:
        estimate = headline.latest_estimate()
        if estimate and is_reliable(estimate):
            levels.append(level_of(headline.analysis, estimate))
        else:
            left_aside.append(headline.analysis.name)
    statements = range_of(levels)
    if statements and left_aside:
        statements.append(SitesLeftAside(tuple(left_aside)))
    return statements


def largest_changes(headlines: Sequence[SiteView], periods: Sequence[str]) -> list[list[Statement]]:
    """Return the paragraphs on the sites that changed most. `periods` are those of the entry."""
    if len(periods) < 2:
        return []
    return statements_on_sites(
        [
            SiteChanges(
                headline.analysis.name,
                since_first=_change_of(headline, periods[0], periods[-1]),
                since_previous=_change_of(headline, periods[-2], periods[-1]),
            )
            for headline in headlines
            if not headline.has_changing_mix_of_sites
        ]
    )


def _change_of(headline: SiteView, earlier: str, later: str) -> Change | NoChange | None:
    """Return a site's change between two periods, or None if it cannot be tested."""
    levels = levels_by_period(headline)
    if earlier not in levels or later not in levels:
        return None
    confidence_level = headline.analysis.settings.confidence_level
    return change_between(levels[earlier], levels[later], confidence_level)


def levels_by_period(headline: SiteView) -> dict[str, Level]:
    """Return all patients' estimate in each period that has one to show, from the earliest."""
    levels = {}
    for period in headline.analysis.periods:
        if estimate := headline.estimates.get_if_shown(ALL_PATIENTS, headline.time, period):
            levels[period] = level_of(headline.analysis, estimate)
    return levels


def _range_of_groups(view: SiteView, follows_level: bool) -> list[Statement]:
    """Return the range of a view's reliable estimates, with what it leaves aside or imputes.

    `follows_level` says that the headline's paragraph has named the same measure and period.
    """
    levels, left_aside = [], []
    for group in view.groups:
        estimate = view.latest_estimate(group)
        if estimate and is_reliable(estimate):
            levels.append(level_of(view.analysis, estimate))
        else:
            left_aside.append(group)
    statements = range_of(levels, view.columns_besides_sex, follows_level)
    if not statements:
        return []
    if left_aside:
        statements.append(GroupsLeftAside(tuple(left_aside)))
    # The cell has a number only in the view of stage, and only if stage was imputed.
    percent_recorded = recorded_share_cell(view, view.last_period).value
    if percent_recorded is not None and percent_recorded != 100:
        statements.append(PartlyImputed(view.columns_besides_sex, percent_recorded))
    return statements


def _region_claim(
    analysis: PublishedResults, region: RegionComparison
) -> RegionFlag | RegionWithinLimits:
    """Return the claim about one region's distance from the funnel's target."""
    estimate = region.estimate
    distance = estimate.value - region.target
    fields: dict[str, Any] = basis_of([level_of(analysis, estimate)]) | {
        "target": region.target,
        "value": distance,
        "se": region.precision**-0.5,
        # These are the true distances that would leave the estimate within the funnel's limits.
        "lower": estimate.value - region.upper_limit,
        "upper": estimate.value - region.lower_limit,
    }
    if region.flag:
        return RegionFlag(**fields, estimate=estimate, direction=direction_of(distance))
    return RegionWithinLimits(**fields)
