"""What the report's sentences say, as data.

A `Claim` is something that is true or false of the patients, so a test can hold it against a known
truth. A `Remark` says how to read the claims beside it. `findings.py` decides which statements are
made, and `builders/sentences.py` puts them into words.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from stagesurv.messages import Notes
from stagesurv.metadata import COHORT
from stagesurv.reliability.verdicts import Verdict, derived_verdict
from stagesurv.reporting.estimates import Estimate, Method
from stagesurv.settings.analyses import Period
from stagesurv.subgroups import ALL_PATIENTS, Subgroup


class Direction(StrEnum):
    """Which way a comparison is said to go."""

    # A rise, or a region above the whole.
    UP = "up"
    DOWN = "down"
    # The claim compares nothing, or it found no difference.
    NONE = ""


@dataclass(frozen=True, kw_only=True)
class Claim:
    """What every claim says. Its numbers are on the scale of the tables: 0.64 is 64%."""

    # The name of the results that it is about, and their site. Both are "" for several sites.
    analysis: str
    site: str
    method: Method
    group: Subgroup
    # The periods of the estimates that it rests on, from the earliest, and the approach of each.
    periods: tuple[str, ...]
    approaches: tuple[str, ...]
    # Years since diagnosis.
    time: float
    # These are NaN if the claim only gathers its parts. The interval has the report's confidence
    # level, except that a region and a `NoDifference` have the 99.8% limits of their test.
    value: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    direction: Direction = Direction.NONE
    verdict: Verdict
    # The smaller claims that its sentence also makes.
    parts: tuple["Claim", ...] = ()

    @property
    def measure(self) -> str:
        """The name of the measure, such as "net_survival"."""
        return self.method.measure

    @property
    def is_prediction(self) -> bool:
        """Whether it rests on a period or hybrid estimate, and not on cohorts alone."""
        return any(approach != COHORT for approach in self.approaches)


@dataclass(frozen=True, kw_only=True)
class Level(Claim):
    """One estimate. A period or hybrid estimate is a prediction for its period's patients."""

    estimate: Estimate
    # The calendar window of a single analysis, which its estimates do not name.
    window: Period | None = None


@dataclass(frozen=True, kw_only=True)
class LevelsBySex(Claim):
    """The estimate of each sex."""

    parts: tuple[Level, ...]


@dataclass(frozen=True, kw_only=True)
class FirstAndLast(Claim):
    """The estimates of the first and of the last period that have one."""

    parts: tuple[Level, Level]


@dataclass(frozen=True, kw_only=True)
class Range(Claim):
    """The highest and the lowest estimate among some groups or sites, in that order."""

    parts: tuple[Level, Level]
    # The grouping columns that tell the groups apart. There are none for a range of sites.
    columns: tuple[str, ...] = ()
    # Whether an earlier sentence has named the measure and the period.
    follows_level: bool = False


@dataclass(frozen=True, kw_only=True)
class Change(Claim):
    """A change between two periods that is beyond chance. `value` is later minus earlier."""

    # Whether it is since the previous period, in a paragraph that quotes only the first and last.
    is_latest_step: bool = False


@dataclass(frozen=True, kw_only=True)
class Trend(Claim):
    """A slope over the periods that is beyond chance. `value` is the change in a year."""

    # The first and the last year of diagnosis that the slope uses.
    years: tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class RegionFlag(Claim):
    """A region outside the funnel's limits. `value` is its estimate minus the funnel's target."""

    estimate: Estimate
    target: float


@dataclass(frozen=True, kw_only=True)
class FlaggedRegions(Claim):
    """All the regions that are flagged in one direction."""

    parts: tuple[RegionFlag, ...]
    columns: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class LargestChanges(Claim):
    """The sites that changed beyond chance in one direction, from the largest change down."""

    parts: tuple[Change, ...]
    # Whether the sentence before it, on the rises, has named the measure and the periods.
    follows_rises: bool = False


class SexesOfSite(NamedTuple):
    """One site's part in a comparison of the sexes over several sites."""

    weight: float
    women: Level
    men: Level


@dataclass(frozen=True, kw_only=True)
class SexGap(Claim):
    """A gap beyond chance at one mix of sites. `value` is women's survival minus men's."""

    sites: tuple[SexesOfSite, ...]


@dataclass(frozen=True, kw_only=True)
class NoDifference(Claim):
    """No difference was found. The claim is that the true one is between `lower` and `upper`.

    These are 99.8% limits, as the test is. So they always have 0 between them.
    """

    @property
    def largest_missed(self) -> float:
        """The size of the largest difference that could have been missed."""
        return max(-self.lower, self.upper)


@dataclass(frozen=True, kw_only=True)
class NoChange(NoDifference):
    """No change was found between two periods. `value` is later minus earlier."""


@dataclass(frozen=True, kw_only=True)
class NoTrend(NoDifference):
    """No slope was found. `value` is the change in a year."""

    years: tuple[int, int]
    # Whether the interval in its table, which is narrower than the 99.8% limits, excludes 0.
    is_suggested: bool = False


@dataclass(frozen=True, kw_only=True)
class NoSexGap(NoDifference):
    """No gap was found at one mix of sites. `value` is women's survival minus men's."""

    sites: tuple[SexesOfSite, ...]


@dataclass(frozen=True, kw_only=True)
class RegionWithinLimits(NoDifference):
    """A region within the funnel's limits. `value` is its estimate minus the funnel's target."""

    target: float


@dataclass(frozen=True, kw_only=True)
class NoRegionDiffers(NoDifference):
    """No region was flagged. The limits span those of all the parts."""

    parts: tuple[RegionWithinLimits, ...]
    columns: tuple[str, ...]
    # Whether the limits also allow for a usual gap in deaths from other causes.
    has_allowance: bool


@dataclass(frozen=True, kw_only=True)
class NoSiteChanged(NoDifference):
    """No site was found to have changed. The limits span those of all the parts."""

    parts: tuple[NoChange, ...]


@dataclass(frozen=True)
class GroupsLeftAside:
    """The groups that a comparison leaves out, for lack of a reliable estimate."""

    groups: tuple[Subgroup, ...]


@dataclass(frozen=True)
class SitesLeftAside:
    """The same for sites, which are given by the names of their results."""

    analyses: tuple[str, ...]


@dataclass(frozen=True)
class RegionsNotCompared:
    """No region is compared with the whole, as every comparison calls for caution."""

    columns: tuple[str, ...]
    verdict: Verdict


@dataclass(frozen=True)
class ComparisonNotes:
    """What bears on a whole comparison, such as that its regions share one life table."""

    notes: Notes


@dataclass(frozen=True)
class AllSitesNotCompared:
    """All cancers together are not compared, as their mix of sites differs."""

    has_index: bool


@dataclass(frozen=True)
class SexesDifferInMix:
    """The index of each sex is weighted by the sites of that sex."""


@dataclass(frozen=True)
class PredictionsLag:
    """A prediction lags behind a survival that is changing."""


@dataclass(frozen=True)
class PartlyImputed:
    """The groups of a range rest on a variable that was imputed for some patients."""

    columns: tuple[str, ...]
    # As the table of the variable's shares shows it.
    percent_recorded: float


Remark = (
    GroupsLeftAside
    | SitesLeftAside
    | RegionsNotCompared
    | ComparisonNotes
    | AllSitesNotCompared
    | SexesDifferInMix
    | PredictionsLag
    | PartlyImputed
)
Statement = Claim | Remark


def direction_of(difference: float) -> Direction:
    """Return the direction of a difference that is beyond chance."""
    return Direction.UP if difference > 0 else Direction.DOWN


def basis_of(claims: Sequence[Claim]) -> dict[str, Any]:
    """Return the fields, other than its numbers, of a claim that is made from these claims.

    It has their site and their group if they all have the same, and it takes all their cautions.
    """
    first = claims[0]
    is_one_site = all(claim.analysis == first.analysis for claim in claims)
    is_one_group = all(claim.group == first.group for claim in claims)
    periods_with_approach = dict.fromkeys(
        pair for claim in claims for pair in zip(claim.periods, claim.approaches, strict=True)
    )
    return {
        "analysis": first.analysis if is_one_site else "",
        "site": first.site if is_one_site else "",
        "method": first.method,
        "group": first.group if is_one_group else ALL_PATIENTS,
        "periods": tuple(period for period, _approach in periods_with_approach),
        "approaches": tuple(approach for _period, approach in periods_with_approach),
        "time": first.time,
        "verdict": derived_verdict([claim.verdict for claim in claims]),
    }
