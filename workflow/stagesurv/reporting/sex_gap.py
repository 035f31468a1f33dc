"""The gap between women and men for all cancers, with the mix of sites held fixed.

The index of each sex has that sex's mix of sites, so the two indexes cannot be compared. The gap is

    sum(w (S_women - S_men)),    with variance    sum(w^2 (var S_women + var S_men))

over those sites of the index that have a passed estimate for both sexes. A site's weight w is its
share of those sites' diagnoses in the last period, in both sexes together.
"""

import math
from collections.abc import Sequence

from stagesurv.columns import EVERYONE
from stagesurv.life_tables.labels import FEMALE, MALE
from stagesurv.measures import NET_SURVIVAL
from stagesurv.reliability.verdicts import PASS
from stagesurv.reporting.changes import tested_difference
from stagesurv.reporting.claim_types import NoSexGap, SexesOfSite, SexGap, basis_of
from stagesurv.reporting.findings import level_of
from stagesurv.reporting.language import _
from stagesurv.reporting.layouts.site_views import SiteView
from stagesurv.reporting.published import PublishedResults
from stagesurv.reporting.wording import SEXES


def sex_gap_findings(
    entry: PublishedResults, headlines: Sequence[SiteView]
) -> list[SexGap | NoSexGap]:
    """Return the claim about the gap, or nothing if fewer than two sites can be compared.

    `entry` is a multi-site entry with an index. `headlines` are its sites' views of all patients
    and of each sex, all at one time since diagnosis.
    """
    sites = [site for view in headlines if (site := _sexes_of_site(entry, view))]
    if len(sites) < 2:
        return []
    total = sum(site.weight for site in sites)
    sites = [site._replace(weight=site.weight / total) for site in sites]
    value = sum(weight * (women.value - men.value) for weight, women, men in sites)
    se = math.sqrt(sum(weight**2 * (women.se**2 + men.se**2) for weight, women, men in sites))
    levels = [level for site in sites for level in (site.women, site.men)]
    gap = tested_difference(value, se, entry.settings.confidence_level)
    fields = basis_of(levels) | gap._asdict() | {"sites": tuple(sites)}
    return [SexGap(**fields) if gap.direction else NoSexGap(**fields)]


def _sexes_of_site(entry: PublishedResults, headline: SiteView) -> SexesOfSite | None:
    """Return a site's weight in the index and its two estimates, or None if it is left out."""
    site = headline.analysis
    weights = entry.results.tables["index_weights"]
    is_of_site = (weights["site"] == site.metadata.level) & (weights["time"] == headline.time)
    weight = float(weights.loc[is_of_site & (weights["index_of"] == EVERYONE), "weight"].sum())
    is_one_site_of_index = weight > 0 and not headline.has_changing_mix_of_sites
    if not is_one_site_of_index or headline.method.measure != NET_SURVIVAL.name:
        return None
    level_by_name = {
        site.group_name(estimate.group): level_of(site, estimate)
        for estimate in filter(None, map(headline.latest_estimate, headline.sexes))
        if estimate.verdict == PASS and estimate.se > 0
    }
    women, men = (level_by_name.get(_(SEXES[sex])) for sex in (FEMALE, MALE))
    return SexesOfSite(weight, women, men) if women and men else None
