"""Claims about time: changes between periods, trends, and the sites that changed most.

The latest period usually has a period estimate, which shares deaths with the cohort before it. A
shared death lowers both estimates, so their covariance is not negative, and

    var(later - earlier) <= var(later) + var(earlier)

The sum is used for every change. It is exact for estimates that share no deaths, and conservative
for the others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from scipy import special

from stagesurv.derived.funnel import Z_998
from stagesurv.measures import Kind
from stagesurv.reliability.verdicts import PASS
from stagesurv.reporting.builders.comparisons import Slope
from stagesurv.reporting.claim_types import (
    Change,
    Claim,
    Direction,
    FirstAndLast,
    LargestChanges,
    Level,
    NoChange,
    NoSiteChanged,
    NoTrend,
    PredictionsLag,
    SitesLeftAside,
    Statement,
    Trend,
    basis_of,
    direction_of,
)


class Difference(NamedTuple):
    """A difference that has been tested. Its fields are those of a `Claim`."""

    value: float
    se: float
    lower: float
    upper: float
    # Direction.NONE, which is false, if chance explains the difference.
    direction: Direction


def tested_difference(
    value: float, se: float, confidence_level: float, degrees_of_freedom: float = math.inf
) -> Difference:
    """Test a difference against its 99.8% limits. Every claim of a change or a gap rests on this.

    A difference that is beyond chance gets its interval at `confidence_level`. Any other gets the
    99.8% limits, which say how large a difference could have been missed. Give the
    `degrees_of_freedom` if the standard error was estimated from the scatter about a line.
    """
    # `ndtr` is the standard normal distribution function, and `stdtrit` the quantile function of t.
    limit = Z_998
    if math.isfinite(degrees_of_freedom):
        limit = float(special.stdtrit(degrees_of_freedom, special.ndtr(Z_998)))
    if abs(value) <= limit * se:
        return Difference(value, se, value - limit * se, value + limit * se, Direction.NONE)
    margin = se * float(special.stdtrit(degrees_of_freedom, (1 + confidence_level) / 2))
    return Difference(value, se, value - margin, value + margin, direction_of(value))


def change_between(
    earlier: Level, later: Level, confidence_level: float
) -> Change | NoChange | None:
    """Return the change between two estimates of a proportion, or None if it cannot be tested."""
    se = math.hypot(earlier.se, later.se)
    if later.method.definition.kind is not Kind.PROPORTION or not se > 0:
        return None
    difference = tested_difference(later.value - earlier.value, se, confidence_level)
    fields = basis_of([earlier, later]) | difference._asdict()
    return Change(**fields) if difference.direction else NoChange(**fields)


def trend_of(slope: Slope, level: Level, confidence_level: float) -> Trend | NoTrend:
    """Return the claim about a slope. `level` is any estimate of the same series."""
    # A slope is in percentage points, and a claim has proportions.
    difference = tested_difference(slope.value / 100, slope.se / 100, confidence_level)
    fields = basis_of([level]) | {
        "periods": tuple(period.name for period in slope.periods),
        "approaches": tuple(period.approach for period in slope.periods),
        "years": (slope.periods[0].first_year, slope.periods[-1].last_year),
        "verdict": slope.verdict,
        **difference._asdict(),
    }
    if difference.direction:
        return Trend(**fields)
    return NoTrend(**fields, is_suggested=slope.lower > 0 or slope.upper < 0)


def statements_on_change(
    levels: Sequence[Level], confidence_level: float, slope: Slope | None = None
) -> list[Statement]:
    """Return a paragraph on one series over time. `levels` are its estimates, from the earliest.

    The paragraph has the first and the last estimate, the change between them, and the trend. If
    the latest step is beyond chance, nothing is said that goes another way. So a site that has just
    fallen is never said to have risen. That no difference was found is said only if none was.
    """
    if len(levels) < 2:
        return []
    first, previous, last = levels[0], levels[-2], levels[-1]
    overall_change = change_between(first, last, confidence_level)
    latest_step = change_between(previous, last, confidence_level)
    comparisons: list[Claim] = [overall_change] if overall_change else []
    if slope:
        comparisons.append(trend_of(slope, last, confidence_level))
    if isinstance(latest_step, Change):
        comparisons = [claim for claim in comparisons if claim.direction == latest_step.direction]
        if overall_change not in comparisons:
            comparisons.insert(0, replace(latest_step, is_latest_step=True))
    comparisons = [claim for claim in comparisons if claim.direction] or comparisons

    first_and_last = FirstAndLast(**basis_of([first, last]), parts=(first, last))
    if first_and_last.is_prediction:
        return [first_and_last, *comparisons, PredictionsLag()]
    return [first_and_last, *comparisons]


@dataclass(frozen=True)
class SiteChanges:
    """One site's changes up to an entry's last period. One that cannot be tested is None."""

    analysis: str
    since_first: Change | NoChange | None
    since_previous: Change | NoChange | None

    @property
    def is_reversed(self) -> bool:
        """Whether the latest step is beyond chance, and against the change since the start."""
        return (
            isinstance(self.since_first, Change)
            and isinstance(self.since_previous, Change)
            and self.since_first.direction != self.since_previous.direction
        )


def statements_on_sites(sites: Sequence[SiteChanges]) -> list[list[Statement]]:
    """Return paragraphs on the largest changes since the first period, and since the previous one.

    Changes are ranked only among those between the same two periods. One that calls for caution is
    not ranked. Its site is named as left aside, as is one whose change cannot be tested.
    """
    since_first = _passed([site.since_first for site in sites if not site.is_reversed])
    since_previous = _passed([site.since_previous for site in sites])
    long_run: list[Statement] = [*_largest_changes(since_first)]
    latest: list[Statement] = []
    # With two periods, the previous period is the first.
    if any(site.since_previous != site.since_first for site in sites):
        latest += _largest_changes(since_previous)
    if since_first and not long_run and not latest:
        unchanged = tuple(claim for claim in since_first if isinstance(claim, NoChange))
        long_run.append(
            NoSiteChanged(
                **basis_of(unchanged),
                parts=unchanged,
                lower=min(claim.lower for claim in unchanged),
                upper=max(claim.upper for claim in unchanged),
            )
        )

    # A site that has turned is not left aside if the next paragraph has its latest step.
    latest_steps = _passed([site.since_previous for site in sites if site.is_reversed])
    paragraphs = []
    for paragraph, judged in ((long_run, since_first + latest_steps), (latest, since_previous)):
        judged_names = {claim.analysis for claim in judged}
        left_aside = tuple(site.analysis for site in sites if site.analysis not in judged_names)
        if paragraph:
            paragraphs.append([*paragraph, SitesLeftAside(left_aside)] if left_aside else paragraph)
    return paragraphs


def _passed(changes: Sequence[Claim | None]) -> list[Claim]:
    return [change for change in changes if change and change.verdict == PASS]


def _largest_changes(claims: Sequence[Claim]) -> list[LargestChanges]:
    """Return the rises and then the falls that are beyond chance, as far as there are any."""
    changes = [claim for claim in claims if isinstance(claim, Change)]
    changes.sort(key=lambda change: -abs(change.value))
    largest: list[LargestChanges] = []
    for direction in (Direction.UP, Direction.DOWN):
        if parts := tuple(change for change in changes if change.direction == direction):
            largest.append(
                LargestChanges(
                    **basis_of(parts),
                    parts=parts,
                    direction=direction,
                    follows_rises=len(largest) > 0,
                )
            )
    return largest
