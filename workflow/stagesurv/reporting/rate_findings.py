"""Decide what the report says of incidence, mortality and prevalence.

A change is claimed only where `changes.tested_difference` finds one, as it is for survival. A
withheld figure is left out. Rates are per 100,000, as in their tables.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from stagesurv.cohort.site_codes import is_mix_of_sites
from stagesurv.cohort.standards import UNSTANDARDISED
from stagesurv.measures import EARLY_STAGE_SHARE, INCIDENCE, MORTALITY, Measure
from stagesurv.reliability.verdicts import PASS
from stagesurv.reporting.changes import tested_difference
from stagesurv.reporting.claim_types import (
    Change,
    Claim,
    Direction,
    NoChange,
    NoDifference,
    basis_of,
)
from stagesurv.reporting.findings import change_findings, level_of, levels_by_period
from stagesurv.reporting.layouts.site_views import SiteView
from stagesurv.reporting.site_rates import SEX, Rate, SiteRates
from stagesurv.results import EARLY_STAGE, RATE_TRENDS, RATES
from stagesurv.subgroups import ALL_PATIENTS, Subgroup

# A sentence names this many of the commonest cancers.
MAX_COMMONEST = 3


@dataclass(frozen=True, kw_only=True)
class RateLevel(Claim):
    """The incidence, the mortality or the share diagnosed early, in one period."""

    rate: Rate


@dataclass(frozen=True, kw_only=True)
class PrevalentPersons(Claim):
    """`value` is the number of persons alive who were diagnosed in the last `time` years."""

    rate: Rate


@dataclass(frozen=True, kw_only=True)
class RateTrend(Claim):
    """An annual change that is beyond chance. `value` is the slope of the rate's logarithm."""

    years: tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class NoRateTrend(NoDifference):
    """No annual change was found. `value` is the slope of the rate's logarithm."""

    years: tuple[int, int]
    # Whether the interval in its table, which is narrower than the 99.8% limits, excludes 0.
    is_suggested: bool = False


@dataclass(frozen=True, kw_only=True)
class EarlyShares(Claim):
    """The share diagnosed early in the last period that has one, and any first period before it."""

    parts: tuple[RateLevel, ...]


@dataclass(frozen=True, kw_only=True)
class SurvivalRoseWithIncidence(Claim):
    """Survival and incidence rose, and mortality was not found to fall. They are its parts."""

    parts: tuple[Change | NoChange, ...]


@dataclass(frozen=True, kw_only=True)
class Commonest(Claim):
    """The sites with most cases, or most deaths, in one group. The commonest comes first."""

    parts: tuple[RateLevel, ...]


@dataclass(frozen=True, kw_only=True)
class LimitsOfRanking(Claim):
    """What a ranking leaves out. `sites` could not be ranked, and may be commoner than the rest."""

    sites: tuple[str, ...]
    # Whether the config chooses only some sites for the report.
    is_of_chosen_sites: bool


def site_rate_findings(rates: SiteRates, survival: SiteView | None = None) -> list[list[Claim]]:
    """Return a site's paragraphs. `survival` is its view of all patients, if it has survival."""
    if rates.measures:
        paragraphs = [_level_and_trend(rates, measure) for measure in rates.measures]
        if survival:
            paragraphs.append(_survival_with_incidence(rates, survival))
        paragraphs.append(_early_stage_findings(rates))
    else:
        # Without a population there is no table of key figures, so a sentence gives prevalence.
        paragraphs = [_prevalence_findings(rates)]
    return [paragraph for paragraph in paragraphs if paragraph]


def opening_findings(sites: Sequence[SiteRates]) -> list[list[Claim]]:
    """Return the opening's paragraphs: the totals, the commonest sites, and prevalence."""
    totals = [rates for rates in sites if rates.is_all_sites]
    # The opening is about all cancers together, or else about the report's only site.
    single_sites = [rates for rates in sites if rates.is_ranked] or list(sites)
    if not totals and len(single_sites) == 1:
        totals = single_sites
    paragraphs: list[list[Claim]] = []
    for measure in (INCIDENCE, MORTALITY):
        paragraphs += [_level_and_trend(rates, measure) for rates in totals]
        commonest: list[Claim] = []
        for group in sexes_of(sites) or [ALL_PATIENTS]:
            ranking = ranked_sites(sites, measure, group)[:MAX_COMMONEST]
            parts = tuple(_level(rates, rate) for rates, rate in ranking)
            if len(parts) > 1:
                commonest.append(Commonest(**basis_of(parts), parts=parts))
        if commonest:
            limits = LimitsOfRanking(
                **basis_of(commonest[:1]) | {"verdict": PASS},
                sites=tuple(rates.site for rates in unranked_sites(sites, measure)),
                is_of_chosen_sites=has_only_chosen_sites(sites),
            )
            paragraphs.append([*commonest, limits])
    paragraphs += [_prevalence_findings(rates) for rates in totals]
    return [paragraph for paragraph in paragraphs if paragraph]


def sexes_of(sites: Sequence[SiteRates]) -> list[Subgroup]:
    """Return a group for each sex that any site has, or none if there is only one sex."""
    sexes = dict.fromkeys(sex for rates in sites for sex in rates.groups(RATES, SEX))
    return sorted(sexes) if len(sexes) > 1 else []


def ranked_sites(
    sites: Sequence[SiteRates], measure: Measure, group: Subgroup
) -> list[tuple[SiteRates, Rate]]:
    """Return the sites that do not overlap, each with its latest rate, by their falling counts.

    A rest of unlike cancers is left out. So is a site whose count is not shown. The counts are
    those of a year, since one site's latest period may be shorter than another's.
    """
    ranking = []
    for rates in sites:
        rate = rates.get(RATES, measure, group)
        if rates.is_ranked and not is_mix_of_sites(rates.site) and rate and rate.count > 0:
            ranking.append((rates, rate))
    return sorted(ranking, key=lambda site_and_rate: -site_and_rate[1].yearly_count)


def unranked_sites(sites: Sequence[SiteRates], measure: Measure) -> list[SiteRates]:
    """Return the sites that a ranking lacks for another reason than a small count or an overlap.

    One may have no rate, as the colon has none if deaths are counted only for C18-C21. Or it has no
    patient in the survival analysis, whose groups decide which sites overlap.
    """
    unranked = []
    for rates in sites:
        rate = rates.get(RATES, measure)
        has_no_rate = rates.is_ranked and measure not in rates.measures
        has_count_alone = not rates.has_survival and rate and rate.count > 0
        if (has_no_rate or has_count_alone) and not is_mix_of_sites(rates.site):
            unranked.append(rates)
    return unranked


def has_only_chosen_sites(sites: Sequence[SiteRates]) -> bool:
    """Return whether the config names the report's sites, so that a commoner one may be absent."""
    for_each = sites[0].analysis.settings.for_each
    return bool(for_each and for_each.levels)


def _fields_of(rates: SiteRates, rate: Rate) -> dict:
    """Return the fields of a claim that quotes a rate."""
    numbers = {"value": rate.value, "se": rate.se, "lower": rate.lower, "upper": rate.upper}
    return basis_of([level_of(rates.analysis, rate)]) | numbers


def _level(rates: SiteRates, rate: Rate) -> RateLevel:
    return RateLevel(**_fields_of(rates, rate), rate=rate)


def _level_and_trend(rates: SiteRates, measure: Measure) -> list[Claim]:
    """Return the latest rate of everyone, and whether it has been changing."""
    rate = rates.get(RATES, measure)
    if rate is None or not rate.has_value:
        return []
    claims: list[Claim] = [_level(rates, rate)]
    change = rates.get(RATE_TRENDS, measure)
    if change and change.has_value and change.upper > change.lower:
        # The table has 100 (exp(b) - 1), with a t interval that is symmetric about the slope b.
        slope, lower, upper = (
            math.log1p(percent / 100) for percent in (change.value, change.lower, change.upper)
        )
        confidence_level = rates.analysis.settings.confidence_level
        quantile = special.stdtrit(change.degrees_of_freedom, (1 + confidence_level) / 2)
        se = (upper - lower) / (2 * float(quantile))
        difference = tested_difference(slope, se, confidence_level, change.degrees_of_freedom)
        fields = _fields_of(rates, change) | difference._asdict()
        fields |= {"method": rate.method, "years": change.years}
        if difference.direction:
            claims.append(RateTrend(**fields))
        else:
            claims.append(NoRateTrend(**fields, is_suggested=lower > 0 or upper < 0))
    return claims


def _levels_by_period(rates: SiteRates, table: str, measure: Measure) -> dict[str, RateLevel]:
    """Return everyone's figure in each period that has one to show, from the earliest."""
    figures = (rates.get(table, measure, period=period) for period in rates.periods(measure))
    return {rate.period: _level(rates, rate) for rate in figures if rate and rate.has_value}


def _change(rates: SiteRates, earlier: Claim, later: Claim) -> Change | NoChange:
    """Return the change between two periods' figures."""
    se = math.hypot(earlier.se, later.se)
    confidence_level = rates.analysis.settings.confidence_level
    difference = tested_difference(later.value - earlier.value, se, confidence_level)
    fields = basis_of([earlier, later]) | difference._asdict()
    return Change(**fields) if difference.direction else NoChange(**fields)


def _early_stage_findings(rates: SiteRates) -> list[Claim]:
    """Return the share diagnosed early, and its change since the first period.

    If the latest step is beyond chance and goes another way, that step is given in its place.
    """
    levels = list(_levels_by_period(rates, EARLY_STAGE, EARLY_STAGE_SHARE).values())
    if len(levels) < 2:
        return [EarlyShares(**basis_of(levels), parts=tuple(levels))] if levels else []
    first, previous, last = levels[0], levels[-2], levels[-1]
    # Without imputation, a change in what is recorded would pass for a change in the stages.
    if rates.has_unstaged or not (first.se > 0 and previous.se > 0 and last.se > 0):
        return [EarlyShares(**basis_of([first, last]), parts=(first, last))]
    change, latest_step = _change(rates, first, last), _change(rates, previous, last)
    if latest_step.direction and latest_step.direction != change.direction:
        first, change = previous, latest_step
    return [EarlyShares(**basis_of([first, last]), parts=(first, last)), change]


def _survival_with_incidence(rates: SiteRates, survival: SiteView) -> list[Claim]:
    """Return the claim that survival rose with incidence while mortality did not fall, if it holds.

    The site's pages must say that survival rose. The three measures are then compared between the
    first and the last period that has all of them.
    """
    # A crude rate also rises because the population grows older.
    if survival.has_changing_mix_of_sites or rates.standard == UNSTANDARDISED:
        return []
    # The table of key figures must not show a fall beside the words that none was found.
    mortality_trend = rates.get(RATE_TRENDS, MORTALITY)
    if mortality_trend and mortality_trend.upper < 0:
        return []
    on_survival = [claim for claim in change_findings(survival) if isinstance(claim, Claim)]
    if not any(claim.direction is Direction.UP for claim in on_survival):
        return []
    # The periods are matched by their first year, as the deaths may end within the last period.
    series: list[dict[str, Claim]] = [
        {period[:4]: level for period, level in levels.items()}
        for levels in (
            levels_by_period(survival),
            _levels_by_period(rates, RATES, INCIDENCE),
            _levels_by_period(rates, RATES, MORTALITY),
        )
    ]
    starts = [start for start in series[0] if all(start in levels for levels in series)]
    if len(starts) < 2:
        return []
    parts = tuple(_change(rates, levels[starts[0]], levels[starts[-1]]) for levels in series)
    of_survival, of_incidence, of_mortality = (change.direction for change in parts)
    if of_survival is of_incidence is Direction.UP and of_mortality is not Direction.DOWN:
        return [SurvivalRoseWithIncidence(**basis_of(parts), parts=parts)]
    return []


def _prevalence_findings(rates: SiteRates) -> list[Claim]:
    """Return the persons alive among those diagnosed in all the years of the file."""
    rate = rates.prevalence(rates.prevalence_times[-1]) if rates.prevalence_times else None
    if rate is None or math.isnan(rate.count):
        return []
    fields = basis_of([level_of(rates.analysis, rate)])
    return [PrevalentPersons(**fields, value=rate.count, rate=rate)]
