"""Maps of survival and of rates, on which only the regions that truly differ are coloured.

Shading by the estimate would give the strongest colours to the smallest regions, by chance alone.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import betainc

from stagesurv.reporting.builders.chart_data import as_rows, chart_data
from stagesurv.reporting.builders.comparisons import HIGH, LOW
from stagesurv.reporting.estimates import Estimate
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.site_views import SiteView
from stagesurv.reporting.maps.chart import (
    HATCHED_LOOK,
    HIGHER_LOOK,
    LOWER_LOOK,
    NEUTRAL_LOOK,
    RegionMap,
)
from stagesurv.reporting.maps.outlines import Outlines
from stagesurv.reporting.naming import NamedResults

# The chance of lying beyond one of the two 99.8% limits, for a region that does not differ.
TAIL = 0.001
# The flag of a region that was compared and is within the limits.
WITHIN_LIMITS = ""


def map_caption() -> str:
    """Return the sentence of a caption that says what a map's colours mean."""
    return _(
        "A region is coloured only if it differs from the whole by more than chance explains "
        "(99.8% limits)"
    )


def survival_map(outlines: Outlines | None, view: SiteView) -> RegionMap | None:
    """Return the map of a view of regions, coloured by the flags of its funnel plot.

    There is none without outlines, or if no region can be compared.
    """
    comparisons = view.funnel_comparisons_at_time
    if not outlines or not comparisons:
        return None
    (column,) = view.columns_besides_sex
    regions, flags = [], {}
    for group in view.groups:
        comparison = comparisons.get(group)
        estimate = comparison.estimate if comparison else view.estimates.get(group, view.time)
        if estimate:
            regions.append(estimate)
        # A comparison with a caution has no flag even outside the limits, so it is not neutral.
        if comparison and not comparison.estimate.verdict.cautions:
            flags[group.level(column)] = comparison.flag
    return _region_map(outlines, view.analysis, column, regions, flags, view.method.label)


def rate_map(
    outlines: Outlines | None,
    site: NamedResults,
    regions: Sequence[Estimate],
    whole: Estimate,
    value_label: str,
) -> RegionMap | None:
    """Return the map of the regions' published rates. `whole` is the rate of all regions.

    There is none without outlines, or if no region can be compared.
    """
    if not outlines:
        return None
    return _region_map(outlines, site, "region", regions, rate_flags(regions, whole), value_label)


def rate_flags(regions: Sequence[Estimate], whole: Estimate) -> dict[str, str]:
    """Return HIGH, LOW or WITHIN_LIMITS for each region whose rate can be compared.

    A standardised rate r with variance v is nearly a Poisson count of r^2 / v events in r / v units
    of exposure (Fay and Feuer 1997). Two such counts are compared by the exact binomial test.

    A region must differ in two such tests, since each alone can mislead. The rest of the whole also
    has the patients without a region, and so makes every region look low. The other published
    regions lack those that are withheld for their few cases, and so may be too high.
    """
    compared = [rate for rate in regions if rate.se > 0 and not rate.verdict.cautions]
    if len(compared) < 2 or not whole.se > 0:
        return {}
    # These arrays are [region], with the whole as one more region at the end.
    rates, errors = np.array([(rate.value, rate.se) for rate in (*compared, whole)]).T
    all_exposures = rates / errors**2
    all_events = rates * all_exposures
    events, exposures = all_events[:-1], all_exposures[:-1]

    is_high = is_low = np.full(len(compared), True)
    totals = ((all_events[-1], all_exposures[-1]), (events.sum(), exposures.sum()))
    for total_events, total_exposure in totals:
        other_events, share = total_events - events, exposures / total_exposure
        # These are the binomial's tails. They are NaN if a region is nearly all of the whole.
        is_high = is_high & (betainc(events, other_events + 1, share) < TAIL)
        is_low = is_low & (betainc(other_events, events + 1, 1 - share) < TAIL)
    flags = np.select([is_high, is_low], [HIGH, LOW], WITHIN_LIMITS)
    return {
        rate.group.level("region"): str(flag) for rate, flag in zip(compared, flags, strict=True)
    }


def _region_map(
    outlines: Outlines,
    site: NamedResults,
    column: str,
    regions: Sequence[Estimate],
    flags: Mapping[str, str],
    value_label: str,
) -> RegionMap | None:
    """Return the map of some estimates. `flags` has the levels of `column` that were compared."""
    levels = [estimate.group.level(column) for estimate in regions]
    all_levels = list(dict.fromkeys([*site.metadata.levels.get(column, []), *levels]))
    rings = outlines.by_level(site.variable_in(column), all_levels)
    if not any(level in rings for level in flags):
        return None
    classes = {
        HIGH: (_("Higher"), HIGHER_LOOK),
        LOW: (_("Lower"), LOWER_LOOK),
        WITHIN_LIMITS: (_("No clear difference"), NEUTRAL_LOOK),
        None: (_("Withheld or not compared"), HATCHED_LOOK),
    }
    names = [site.level_name(column, level) for level in levels]
    series = [classes[flags.get(level)][0] for level in levels]
    measure = regions[0].method.definition
    return RegionMap(
        data=chart_data(as_rows(regions), measure, "", series, names),
        looks=dict(classes.values()),
        x_label=site.columns_title([column]),
        value_label=value_label,
        decimals=measure.unit.decimals,
        rings={
            name: rings[level] for name, level in zip(names, levels, strict=True) if level in rings
        },
        other_rings=[ring for level in rings if level not in levels for ring in rings[level]],
    )
