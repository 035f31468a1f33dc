"""Judge what is counted by year of diagnosis: the cases, and the shares that lack something.

Arrays of counts are [region, year]. The last region stands for the patients whose region is
missing. Without a variable for the region, they are all there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.selection import EXCLUDED
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.life_tables.life_table import decimal_year
from stagesurv.messages.case_file import DEATH_CERTIFICATE_ONLY, FOUND_AT_AUTOPSY, NO_FOLLOW_UP_TIME
from stagesurv.quality.locating import LOWEST_RATIO, Located, Regions, locate
from stagesurv.quality.records import Flaw, FlawKind
from stagesurv.quality.scanning import (
    Judged,
    Variation,
    YearlyCounts,
    judge_against_share,
    judge_against_trend,
    poisson_z,
    z_limit,
)

# Incidence bends more than a death rate does, and the shares that lack a value bend more still.
CASES_VARIATION = Variation(irregular=0.02, bending=0.01)
SHARES_VARIATION = Variation(irregular=0.05, bending=0.03)
# Years with under this share of a usual year's diagnoses hold only stray ones.
STRAY_SHARE = 0.05
# The regions' cases are not judged in a year in which a smaller share has a region.
MIN_SHARE_WITH_REGION = 0.5
# The usual share of certificate-only cases settles within so many rounds.
MAX_ROUNDS = 10


@dataclass(frozen=True)
class JudgedCases:
    """The cases of one site, and the years before they start or after they stop."""

    located: Located
    # [region, year], and [year] for all the regions together.
    is_absent: Mask
    is_absent_overall: Mask


class Diagnoses:
    """The rows that count as registered cases, placed by region and year of diagnosis.

    They are the patients who are analysed, and those who are left out because they were first known
    at their death. The methods take `rows`, which are the positions of one site's rows in `cases`.

    Attributes:
        cases: Those of the rows that lie in the years from the first patient's to the last's.
        is_in_cases: Which of all the rows that were given these are.
        is_analysed: Which of `cases` are patients.
        years: The years of diagnosis.
    """

    def __init__(
        self,
        all_rows: pd.DataFrame,
        summary: IngestionSummary | None,
        is_selected: Mask,
        regions: Regions,
    ) -> None:
        """`all_rows` were read from the case files. Some that `is_selected` must be patients.

        There is no `summary` if no rule leaves out any of the rows.
        """
        reason = all_rows[EXCLUDED].to_numpy()
        is_patient = is_selected & (reason < 0)
        year = all_rows["diagnosis_year"].to_numpy(float, na_value=np.nan)
        self.years = np.arange(int(year[is_patient].min()), int(year[is_patient].max()) + 1)
        is_known_only_at_death = np.zeros(len(all_rows), dtype=bool)
        if summary:
            is_known_only_at_death = _is_known_only_at_death(all_rows, summary) & is_selected
        is_in_years = (year >= self.years[0]) & (year <= self.years[-1])
        self.is_in_cases = is_patient | (is_known_only_at_death & is_in_years)
        self.cases = all_rows[self.is_in_cases]
        self.is_analysed = is_patient[self.is_in_cases]
        self.regions = regions
        year_number = year[self.is_in_cases].astype(np.intp) - self.years[0]
        self._cell = regions.numbers(self.cases) * len(self.years) + year_number

    def count(self, rows: Integers, weights: Floats | None = None) -> Floats:
        """Return the number of these rows in each region and year, or the sum of their weights."""
        shape = (self.regions.count, len(self.years))
        return np.bincount(self._cell[rows], weights, np.prod(shape)).reshape(shape).astype(float)

    def flaws(self, kind: FlawKind, ratios: Floats) -> list[Flaw]:
        """Return the flaws that these ratios, [region, year], stand for."""
        return list(self.regions.flaws(kind, ratios, float(self.years[0]), 1.0))

    def flaws_of_all_regions(self, kind: FlawKind, ratios: Floats) -> list[Flaw]:
        """Return the flaws that these ratios by year stand for, in the patients of any region."""
        return list(Regions().flaws(kind, ratios[None], float(self.years[0]), 1.0))

    def flaws_of_absence(
        self, rows: Integers, cases: JudgedCases, all_sites: JudgedCases
    ) -> list[Flaw]:
        """Return the years before a site or a region starts, and those after it stops.

        `cases` is the result for the site, and `all_sites` that for all the sites together.
        """
        flaws = self.flaws(FlawKind.ABSENT, 1.0 - cases.is_absent)
        # If the registry's cases do not jump, a region that starts or stops was renamed or merged.
        if all_sites.located.overall.direction.any():
            flaws += self.flaws_from_absent_regions(rows, cases.is_absent)
        # Stray years of the whole registry are a matter for the warnings about its periods.
        if len(rows) < len(self.cases):
            flaws += self.flaws_of_all_regions(FlawKind.ABSENT, 1.0 - cases.is_absent_overall)
        return flaws

    def flaws_from_absent_sites(
        self, rows: Integers, absent_sites: Sequence[tuple[Integers, Mask]]
    ) -> list[Flaw]:
        """Return the cases that a group of sites lacks, in the years without one of its sites.

        `absent_sites` has the rows of each site that starts or stops, and its absent years. The
        group is taken to lack the share that the site has of it in the other years.
        """
        totals = self.count(rows).sum(axis=0)
        ratios = np.ones(len(self.years))
        for site_rows, is_absent in absent_sites:
            shared = self.count(np.intersect1d(rows, site_rows, assume_unique=True)).sum(axis=0)
            share = shared[~is_absent].sum() / max(totals[~is_absent].sum(), 1)
            # A group with nothing but that site is absent itself.
            if share < 1:
                ratios[is_absent] = np.minimum(ratios[is_absent], 1 - share)
        return self.flaws_of_all_regions(FlawKind.CASES, ratios)

    def flaws_from_absent_regions(self, rows: Integers, is_absent: Mask) -> list[Flaw]:
        """Return the cases that a site's totals lack, in the years without some of the regions.

        `is_absent` is [region, year]. The site is taken to lack the share that each absent region
        has of it in its other years. The estimates of the single regions lack nothing.
        """
        counts = self.count(rows)
        totals = counts.sum(axis=0)
        cases_when_present = (counts * ~is_absent).sum(axis=1)
        shares = cases_when_present / np.maximum((totals * ~is_absent).sum(axis=1), 1)
        ratios = np.maximum(1 - shares @ is_absent, LOWEST_RATIO)
        flaws = self.flaws_of_all_regions(FlawKind.CASES, ratios)
        return [flaw.but(unless_grouped_by=self.regions.variable) for flaw in flaws]

    def judge_cases(
        self, rows: Integers, site_count: int = 1, all_sites: JudgedCases | None = None
    ) -> JudgedCases:
        """Compare the cases of each year with those of the years around it.

        `all_sites` is the result for all the sites together. Without it, `rows` are of all sites.
        """
        counts = self.count(rows)
        totals = counts.sum(axis=0)
        exposure = self._share_of_year_covered
        if all_sites:
            is_absent_overall = _absent_years(
                totals, all_sites.located.overall.observed, site_count
            )
            exposure = exposure * ~all_sites.is_absent_overall
            is_absent = all_sites.is_absent
        else:
            is_absent_overall = _absent_years(totals, exposure, 1)
            with_region = counts[:-1].sum(axis=0)
            is_absent = np.zeros(counts.shape, dtype=bool)
            for region, of_region in enumerate(counts[:-1]):
                is_absent[region] = _absent_years(of_region, with_region, len(counts))
        exposure = exposure * ~is_absent_overall

        # A region's cases rise when the region is recorded more often, which is no flaw of theirs.
        exposure_by_region = exposure * ~is_absent
        if self.regions.variable:
            share_with_region = 1 - counts[-1] / np.maximum(totals, 1)
            exposure_by_region *= share_with_region * (share_with_region >= MIN_SHARE_WITH_REGION)
            exposure_by_region[-1] = 0
        located = locate(
            [
                YearlyCounts(*series, CASES_VARIATION)
                for series in zip(counts, exposure_by_region, strict=True)
            ],
            YearlyCounts(totals, exposure, CASES_VARIATION),
            site_count,
            all_sites.located.ratios if all_sites else None,
            has_absent_region=bool(is_absent.any()),
        )
        if is_absent.any():
            # When regions are merged or split, patients move between them and none is lacking.
            located.ratios[:, located.overall.direction == 0] = 1
        return JudgedCases(located, is_absent, is_absent_overall)

    def judge_certificate_only(
        self, rows: Integers, site_count: int = 1, all_sites: Located | None = None
    ) -> Located:
        """Compare the share of cases that are first known at death with that of the best cells.

        The usual share is that of the cells which are not flagged, so it is found in rounds. A
        site's cell also counts as flawed if it is so in `all_sites`.
        """
        patients = self.count(rows[self.is_analysed[rows]])
        events = self.count(rows[~self.is_analysed[rows]])
        # A certificate often lacks the region. Such cases are shared out as the patients are.
        shared_out = events[-1] * patients / np.maximum(patients.sum(axis=0), 1)
        events[-1] *= patients.sum(axis=0) == 0
        events += shared_out
        totals = patients + events

        is_inherited = all_sites.ratios < 1 if all_sites else np.zeros(events.shape, dtype=bool)
        is_flawed = is_inherited
        usual_share = events.sum() / max(totals.sum(), 1)
        for _round in range(MAX_ROUNDS):
            if totals[~is_flawed].any():
                usual_share = events[~is_flawed].sum() / totals[~is_flawed].sum()
            by_region = [
                judge_against_share(*series, usual_share, site_count * len(events))
                for series in zip(events, totals, strict=True)
            ]
            is_flagged = is_inherited | np.array([series.direction > 0 for series in by_region])
            other_regions = judge_against_share(
                events.sum(axis=0, where=~is_flagged),
                totals.sum(axis=0, where=~is_flagged),
                usual_share,
                site_count,
            )
            is_flagged |= other_regions.direction > 0
            if np.array_equal(is_flagged, is_flawed):
                break
            is_flawed = is_flagged
        overall = judge_against_share(
            events.sum(axis=0), totals.sum(axis=0), usual_share, site_count
        )
        ratios = patients / np.maximum(totals * (1 - usual_share), 1e-9)
        return Located(by_region, overall, np.where(is_flawed & (patients > 0), ratios, 1.0))

    @cached_property
    def _share_of_year_covered(self) -> Floats:
        """The share of each year's usual diagnoses that lies between the first and the last date.

        A file that begins or ends cleanly within a year lacks no cases.
        """
        dates = decimal_year(self.cases["diagnosis_date"].to_numpy()[self.is_analysed])
        time_of_year = dates % 1
        shares = np.ones(len(self.years))
        shares[0] = np.mean(time_of_year >= dates.min() % 1)
        shares[-1] = np.mean(time_of_year <= dates.max() % 1)
        return shares


def flaws_of_counts(tumours: pd.DataFrame, region: str | None) -> list[Flaw]:
    """Return the years in which one site's tumours are too few or too many, or a region has none.

    Every row counts. The rows have `diagnosis_year`, `diagnosis_date` and any `region` variable.
    """
    is_selected = np.ones(len(tumours), dtype=bool)
    regions = Regions.of(tumours, region)
    diagnoses = Diagnoses(tumours.assign(**{EXCLUDED: -1}), None, is_selected, regions)
    rows = np.arange(len(tumours))
    cases = diagnoses.judge_cases(rows)
    jumps = diagnoses.flaws(FlawKind.CASES, cases.located.ratios)
    return jumps + diagnoses.flaws_of_absence(rows, cases, all_sites=cases)


def certificate_flaws(
    all_rows: pd.DataFrame, summary: IngestionSummary, is_selected: Mask
) -> list[Flaw]:
    """Return the years in which unusually many of the selected rows are first known at death."""
    has_patients = (is_selected & (all_rows[EXCLUDED].to_numpy() < 0)).any()
    if not has_patients or not (is_selected & _is_known_only_at_death(all_rows, summary)).any():
        return []
    diagnoses = Diagnoses(
        all_rows[["diagnosis_year", "dead", EXCLUDED]], summary, is_selected, Regions()
    )
    located = diagnoses.judge_certificate_only(np.arange(len(diagnoses.cases)))
    return diagnoses.flaws(FlawKind.CERTIFICATE_ONLY, located.ratios)


def judge_share(events: Floats, totals: Floats, series_count: int) -> Judged:
    """Compare the events' share of each year's total with that of the years around it."""
    return judge_against_trend(YearlyCounts(events, totals, SHARES_VARIATION), series_count)


def _is_known_only_at_death(all_rows: pd.DataFrame, summary: IngestionSummary) -> Mask:
    """Return the rows that are left out as certificate only, autopsy, or dead without follow-up."""
    # A row that is kept has the reason -1, and so takes the False at the end.
    is_marked = [
        reason.is_a(DEATH_CERTIFICATE_ONLY, FOUND_AT_AUTOPSY) for reason in summary.excluded
    ]
    has_no_time = [reason.is_a(NO_FOLLOW_UP_TIME) for reason in summary.excluded]
    reason = all_rows[EXCLUDED].to_numpy()
    is_dead_at_once = np.array([*has_no_time, False])[reason] & all_rows["dead"].to_numpy(bool)
    return np.asarray(np.array([*is_marked, False])[reason] | is_dead_at_once)


def _absent_years(counts: Floats, exposure: Floats, series_count: int) -> Mask:
    """Return the first and the last years that have at most stray cases, where that is no chance.

    `exposure` is what the counts of a sound series are proportional to, such as all sites' cases.
    """
    is_absent = np.zeros(len(counts), dtype=bool)
    if not counts[exposure > 0].any():
        return is_absent
    rates = np.divide(counts, exposure, out=np.zeros(len(counts)), where=exposure > 0)
    # The usual year is that of the median case, so that many empty years do not lower it.
    order = np.argsort(rates)
    cases_so_far = np.cumsum((counts * (exposure > 0))[order])
    usual_rate = rates[order[cases_so_far.searchsorted(cases_so_far[-1] / 2)]]
    first, last = np.flatnonzero(rates > STRAY_SHARE * usual_rate)[[0, -1]]
    rate = counts[first : last + 1].sum() / exposure[first : last + 1].sum()
    for years in (slice(0, first), slice(last + 1, None)):
        expected = rate * exposure[years].sum()
        # A count of none is less unusual than its square root makes it seem, by a factor of root 2.
        z = poisson_z(counts[years].sum(), expected) / np.sqrt(2)
        is_absent[years] = (z < -z_limit(series_count, 1)) & (exposure[years] > 0)
    return is_absent
