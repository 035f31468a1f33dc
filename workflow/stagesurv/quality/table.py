"""Make a multi-site entry's table of registration quality, and find the flaws of each site.

The table has each site in all the regions together, each region with all the sites together, and
the whole registry. It has one site in one region only in the years that are flagged.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask
from stagesurv.cohort.selection import EXCLUDED, Criteria, meets
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.columns import EVERYONE
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.quality.deaths import DeathsInSpells
from stagesurv.quality.diagnoses import Diagnoses, JudgedCases, judge_share
from stagesurv.quality.life_table import life_table_flaws
from stagesurv.quality.locating import Located, Regions
from stagesurv.quality.losses import Losses
from stagesurv.quality.records import Flaw, FlawKind, QualityCell
from stagesurv.quality.scanning import Judged

# The values of the column `indicator`.
CASES, CERTIFICATE_ONLY, LOST, DEATHS = "cases", "certificate_only", "lost", "deaths"
STAGE_RECORDED, REGION_RECORDED = "stage_recorded", "region_recorded"
VERIFIED, LIFE_TABLE = "verified", "life_table"
DEATHS_TO_CASES = "mortality_to_incidence"
FLAGS = {-1: "low", 0: "", 1: "high"}
DECIMALS = 4


@dataclass(frozen=True)
class _JudgedSite:
    """The indicators from which the flaws of one site, or of all the sites together, follow."""

    cases: JudgedCases
    certificate_only: Located
    deaths: Located
    lost: Located


def assess_registration(
    all_rows: pd.DataFrame,
    summary: IngestionSummary,
    life_table: LifeTable,
    is_selected: Mask,
    sites: Mapping[str, Mask],
    *,
    region: str | None,
    stage: str | None,
) -> tuple[list[QualityCell], dict[str, list[Flaw]]]:
    """Return the table of quality, and the flaws of each site by the site's name.

    Args:
        all_rows: Every row of the case files, also those that the registry's rules leave out.
        summary: What reading the files found.
        life_table: The life table.
        is_selected: The rows that the entry selects. At least one of them is a patient.
        sites: The rows of each site. Sites may overlap.
        region: The variable that holds the region, if any.
        stage: The variable that holds the stage, if any.
    """
    used = ("diagnosis_year", "diagnosis_date", "follow_up", "dead", EXCLUDED, region, stage)
    all_rows = all_rows[[name for name in all_rows if name in (*used, *summary.verified)]]
    diagnoses = Diagnoses(all_rows, summary, is_selected, Regions.of(all_rows, region))
    assessor = _Assessor(diagnoses, stage, summary.verified)

    all_cases = np.arange(len(diagnoses.cases))
    all_sites = assessor.judge(all_cases)
    cells = [
        *assessor.cells(EVERYONE, all_cases, all_sites),
        *assessor.life_table_cells(life_table),
    ]
    flaws = {}
    rows_by_site = {
        name: np.flatnonzero(is_of_site[diagnoses.is_in_cases])
        for name, is_of_site in sites.items()
    }
    # The rows and the absent years of each site that starts or stops.
    absent_sites = []
    for name, rows in rows_by_site.items():
        # A site that has all the rows needs no second test.
        has_all_rows = len(rows) == len(all_cases)
        judged = all_sites if has_all_rows else assessor.judge(rows, len(sites), all_sites)
        flaws[name] = assessor.flaws(rows, judged, all_sites)
        if name != EVERYONE:
            cells += assessor.cells(name, rows, judged, len(sites))
        if not has_all_rows and judged.cases.is_absent_overall.any():
            absent_sites.append((rows, judged.cases.is_absent_overall))
    for name, rows in rows_by_site.items():
        flaws[name] += diagnoses.flaws_from_absent_sites(rows, absent_sites)
    return cells, flaws


class _Assessor:
    """Judges one site after another. `rows` are the positions of a site's rows among the cases."""

    def __init__(self, diagnoses: Diagnoses, stage: str | None, verified: Criteria) -> None:
        self.diagnoses = diagnoses
        self.regions = diagnoses.regions
        cases = diagnoses.cases
        patients = cases[diagnoses.is_analysed]
        self.spells = DeathsInSpells(patients, self.regions)
        # For each of the cases that is a patient, its position among the patients.
        self._patient_number = np.cumsum(diagnoses.is_analysed) - 1
        middles = self.spells.start + self.spells.step * (np.arange(self.spells.spell_count) + 0.5)
        self._year_of_spell = middles.astype(np.intp)

        self.losses = Losses(diagnoses)
        # For each indicator that is only shown, the cases that fall short.
        self._falls_short: dict[str, Mask] = {}
        for indicator, variable in (
            (STAGE_RECORDED, stage),
            (REGION_RECORDED, self.regions.variable),
        ):
            if variable in cases:
                self._falls_short[indicator] = cases[variable].isna().to_numpy()
        if verified:
            self._falls_short[VERIFIED] = ~meets(cases, verified)

    def judge(
        self, rows: Integers, site_count: int = 1, all_sites: _JudgedSite | None = None
    ) -> _JudgedSite:
        """Judge one of `site_count` sites, or without `all_sites` all the sites together."""
        diagnoses = self.diagnoses
        patient_rows = self._patient_number[rows[diagnoses.is_analysed[rows]]]
        if not all_sites:
            return _JudgedSite(
                diagnoses.judge_cases(rows),
                diagnoses.judge_certificate_only(rows),
                self.spells.judge(patient_rows),
                self.losses.judge(rows),
            )
        return _JudgedSite(
            diagnoses.judge_cases(rows, site_count, all_sites.cases),
            diagnoses.judge_certificate_only(rows, site_count, all_sites.certificate_only),
            self.spells.judge(patient_rows, site_count, all_sites.deaths.ratios),
            self.losses.judge(rows, site_count, all_sites.lost),
        )

    def flaws(self, rows: Integers, judged: _JudgedSite, all_sites: _JudgedSite) -> list[Flaw]:
        """Return the flaws of one site. `all_sites` is the result for all the sites together."""
        diagnoses, cases = self.diagnoses, judged.cases
        return [
            *self.spells.flaws(judged.deaths.ratios),
            *diagnoses.flaws(FlawKind.CASES, cases.located.ratios),
            *diagnoses.flaws(FlawKind.CERTIFICATE_ONLY, judged.certificate_only.ratios),
            *diagnoses.flaws(FlawKind.LOST, judged.lost.ratios),
            *diagnoses.flaws_of_absence(rows, cases, all_sites.cases),
        ]

    def cells(
        self, site: str, rows: Integers, judged: _JudgedSite, site_count: int = 1
    ) -> Iterator[QualityCell]:
        """Yield the cells of one site, or of all the sites together."""
        counts = self.diagnoses.count(rows)
        cases, certificate_only, deaths = judged.cases, judged.certificate_only, judged.deaths
        yield from self._case_cells(site, EVERYONE, cases.located.overall, cases.is_absent_overall)
        yield from self._share_cells(
            site, EVERYONE, CERTIFICATE_ONLY, certificate_only.overall, counts.sum(axis=0)
        )
        yield from self._death_cells(site, EVERYONE, deaths.overall)
        patients = self.diagnoses.count(rows[self.diagnoses.is_analysed[rows]])
        lost = judged.lost
        yield from self._share_cells(site, EVERYONE, LOST, lost.overall, patients.sum(axis=0))
        for number, region in enumerate(self.regions.levels):
            # A region starts or stops in all the sites at once, which is shown once.
            is_absent = cases.is_absent[number] & (site == EVERYONE)
            of_region = [
                *self._case_cells(site, region, cases.located.by_region[number], is_absent),
                *self._share_cells(
                    site,
                    region,
                    CERTIFICATE_ONLY,
                    certificate_only.by_region[number],
                    counts[number],
                ),
                *self._death_cells(site, region, deaths.by_region[number]),
                *self._share_cells(site, region, LOST, lost.by_region[number], patients[number]),
            ]
            yield from (cell for cell in of_region if cell.flag or site == EVERYONE)
        yield from self._shown_share_cells(site, rows, site_count)

    def _shown_share_cells(
        self, site: str, rows: Integers, site_count: int
    ) -> Iterator[QualityCell]:
        """Yield the shares of the patients who are verified, or have a stage or a region."""
        rows = rows[self.diagnoses.is_analysed[rows]]
        totals = self.diagnoses.count(rows)
        for indicator, falls_short in self._falls_short.items():
            events = self.diagnoses.count(rows[falls_short[rows]])
            overall = judge_share(events.sum(axis=0), totals.sum(axis=0), site_count)
            yield from self._share_cells(site, EVERYONE, indicator, overall, totals.sum(axis=0))
            if site != EVERYONE or indicator == REGION_RECORDED:
                continue
            for number, region in enumerate(self.regions.levels):
                judged = judge_share(events[number], totals[number], self.regions.count)
                yield from self._share_cells(site, region, indicator, judged, totals[number])

    def _case_cells(
        self, site: str, region: str, judged: Judged, is_absent: Mask
    ) -> Iterator[QualityCell]:
        """Yield the cases of each year. An absent year has the flag "starts" or "stops"."""
        for number, year in enumerate(self.diagnoses.years):
            count, flag = judged.observed[number], FLAGS[judged.direction[number]]
            if is_absent[number]:
                has_started = judged.observed[:number][~is_absent[:number]].any()
                flag = "stops" if has_started else "starts"
            # Nothing is expected in a year that was not judged.
            expected = judged.expected[number] or np.nan
            yield _cell(
                site, int(year), region, CASES, count, expected, count, judged.z[number], flag
            )

    def _share_cells(
        self, site: str, region: str, indicator: str, judged: Judged, totals: Floats
    ) -> Iterator[QualityCell]:
        """Yield the share of each year that has cases. `judged` counts those who fall short."""
        for number in np.flatnonzero(totals):
            total, z, direction = totals[number], judged.z[number], judged.direction[number]
            share = min(judged.observed[number] / total, 1)
            expected = min(judged.expected[number] / total, 1)
            if indicator in (STAGE_RECORDED, REGION_RECORDED, VERIFIED):
                share, expected, z, direction = 1 - share, 1 - expected, -z, -direction
            year = int(self.diagnoses.years[number])
            yield _cell(site, year, region, indicator, share, expected, total, z, FLAGS[direction])

    def _death_cells(self, site: str, region: str, judged: Judged) -> Iterator[QualityCell]:
        """Yield the deaths of each calendar year, with the z and the flag of its worse spell."""
        # A flagged spell comes before any other, and then the one that is furthest off.
        badness = np.nan_to_num(np.abs(judged.z)) + np.where(judged.direction, np.inf, 0)
        for year in np.unique(self._year_of_spell):
            spells = np.flatnonzero(self._year_of_spell == year)
            count, expected = judged.observed[spells].sum(), judged.expected[spells].sum()
            worst = spells[np.argmax(badness[spells])]
            if year >= self.diagnoses.years[0] and (count or expected):
                flag = FLAGS[judged.direction[worst]]
                yield _cell(
                    site, year, region, DEATHS, count, expected, count, judged.z[worst], flag
                )

    def life_table_cells(self, table: LifeTable) -> Iterator[QualityCell]:
        """Yield 1 for each year and region that the life table has rates for, and else 0.

        A year after the table's last has the flag "stops". Its `expected` is the likely level of
        the rates, where those that are carried on are 1.
        """
        last_year = int(self._year_of_spell[-1])
        likely_levels = {
            int(flaw.start) + offset: 1 / ratio
            for flaw in life_table_flaws(table, last_year)
            for offset, ratio in enumerate(flaw.ratios)
        }
        filled_years = table.first_year + np.flatnonzero(table.filled.any(axis=0))
        for year in range(self.diagnoses.years[0], last_year + 1):
            is_later = year > table.last_year
            has_year = not is_later and year not in filled_years
            level, flag = likely_levels.get(year, np.nan), "stops" if is_later else ""
            yield _cell(EVERYONE, year, EVERYONE, LIFE_TABLE, has_year, level, 0, np.nan, flag)
            has_region = has_year and self.regions.variable in table.by
            for region in self.regions.levels:
                yield _cell(EVERYONE, year, region, LIFE_TABLE, has_region, np.nan, 0, np.nan, "")


def deaths_to_cases_cells(
    site: str, years: Integers, deaths: Floats, cases: Floats, site_count: int
) -> Iterator[QualityCell]:
    """Yield a site's ratio of deaths to cases in each of some consecutive years that has cases.

    The deaths are counted apart from the registry, so a ratio that jumps points to lacking cases.
    """
    if not cases.any():
        return
    # The cases vary by chance too. Fewer events give the ratio its larger variance.
    inflation = 1 + deaths.sum() / cases.sum()
    judged = judge_share(deaths / inflation, cases / inflation, site_count)
    for number in np.flatnonzero(cases):
        count, flag = cases[number], FLAGS[judged.direction[number]]
        ratio, expected = deaths[number] / count, judged.expected[number] * inflation / count
        year, z = int(years[number]), judged.z[number]
        yield _cell(site, year, EVERYONE, DEATHS_TO_CASES, ratio, expected, count, z, flag)


def _cell(
    site: str,
    year: int,
    region: str,
    indicator: str,
    value: float,
    expected: float,
    n: float,
    z: float,
    flag: str,
) -> QualityCell:
    """Return a cell with plain rounded numbers, and with None for NaN, as JSON needs them."""
    return QualityCell(
        site=site,
        year=int(year),
        region=region,
        indicator=indicator,
        value=round(float(value), DECIMALS),
        expected=None if np.isnan(expected) else round(float(expected), DECIMALS),
        n=int(n),
        z=None if np.isnan(z) else round(float(z), 2),
        flag=flag,
    )
