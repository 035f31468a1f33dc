"""Who is eligible for each site of an entry that has site groups, or of a multi-site entry.

Such an entry counts everyone whom it leaves out of a site: the patients of other ages, of later
years and of the other sex, and a patient's later tumours.

`place` is the key of the entry in the config, such as "analyses.survival". Errors and warnings
begin with it. The `cases` are all the rows that were read, including those that a rule of the
registry excludes.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from stagesurv.analysis.periods import data_span, period_name, sparse_year_warnings, year_ranges
from stagesurv.analysis.plan import DataSpan
from stagesurv.arrays import Mask
from stagesurv.cohort.selection import (
    EXCLUDED,
    MAX_TUMOURS,
    TUMOUR,
    Criteria,
    Criterion,
    Selected,
    meets,
    take_patients,
)
from stagesurv.cohort.site_groups import Group, SiteGroups
from stagesurv.cohort.standards import DEFAULT_AGE_GROUPS_FROM, make_standard
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.columns import DIAGNOSIS_PERIOD, EVERYONE
from stagesurv.errors import InputError, problems_at
from stagesurv.estimation.checks import levels_of
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.messages import Finding
from stagesurv.metadata import FlowStep, SiteDefinition
from stagesurv.quality.records import Flaw, QualityCell
from stagesurv.quality.table import assess_registration
from stagesurv.settings.analyses import AnalysisSettings, ForEach
from stagesurv.settings.base import Range, as_written
from stagesurv.settings.multi_site import AGE_GROUP

# Reasons for exclusion, as the patient flow has them.
OTHER_SEX = "not of the sex that the site group is for"
LATER_TUMOUR = "not the patient's first tumour in the site group"


def has_eligibility_rules(settings: AnalysisSettings) -> bool:
    """Return whether an entry has site groups or is a multi-site entry."""
    return settings.is_multi_site or bool(settings.for_each and settings.for_each.has_groups)


class Eligibility:
    """The years and the site groups of one entry, and the patients who belong to each site.

    Attributes:
        is_eligible: Which of the cases pass the registry's rules, the selection and the last year.
        span: The years that a multi-site entry reports. Any other entry has None.
        site_groups: The entry's site groups, if it has any.
        warnings: What is odd about its years and its sites.
    """

    def __init__(
        self,
        cases: pd.DataFrame,
        summary: IngestionSummary,
        settings: AnalysisSettings,
        criteria: Criteria,
        place: str,
    ) -> None:
        """`criteria` are those of the entry's selection that do not wait for imputation."""
        self.cases = cases
        self.summary = summary
        self.settings = settings
        self.criteria = criteria
        self.place = place
        self.warnings: list[Finding] = []
        # The rows that no rule of the registry excludes. The others have the number of a reason.
        self._is_usable = cases[EXCLUDED].to_numpy() < 0
        self.is_eligible = self._is_usable & meets(cases, criteria)
        if not self.is_eligible.any():
            raise InputError(f"{place}: selects no patient. Check the ages and `select`.")

        self.span: DataSpan | None = None
        if settings.is_multi_site:
            self.span = self._find_span()
            self.is_eligible &= cases["diagnosis_year"].to_numpy() <= self.span.last_year
        self.site_groups: SiteGroups | None = None
        if settings.for_each and settings.for_each.has_groups:
            self.site_groups = self._find_site_groups(settings.for_each)

    def _find_span(self) -> DataSpan:
        """Return the years of diagnosis that the entry reports, and keep any warnings."""
        columns = ["diagnosis_year", "diagnosis_date", "follow_up", "dead"]
        patients = self.cases.loc[self.is_eligible, columns]
        span = data_span(patients, self.settings, self.place)
        if self.settings.for_each and self.settings.for_each.period:
            years = patients["diagnosis_year"]
            self.warnings += sparse_year_warnings(years, span, self.settings, self.place)
        return span

    def _find_site_groups(self, for_each: ForEach) -> SiteGroups:
        """Return the site groups that `for_each` asks for, and keep the warnings about them."""
        # The annual report has these keys at its top level, and calls the variable `site`.
        if self.settings.is_annual_report:
            place, variable_place = self.place, f"{self.place}.site"
        else:
            place = variable_place = f"{self.place}.for_each"
        # These raise an InputError unless the variable has levels.
        levels_of(self.cases, for_each.variable or "", variable_place)
        if for_each.morphology:
            levels_of(self.cases, for_each.morphology, f"{place}.morphology")
        site_groups = SiteGroups(self.cases, self.summary, for_each, self.is_eligible, place)
        self.warnings += site_groups.warnings
        return site_groups

    def definition_of(self, site: str | None) -> SiteDefinition:
        """Return a site's codes, sex and age standard. Without site groups it has the defaults."""
        group = self._group_named(site)
        if not group or not self.site_groups:
            return SiteDefinition()
        with problems_at(f"{self.site_groups.place}.own_groups.{site}.standard: "):
            # This raises an InputError if there is no standard of that name.
            make_standard(group.standard, self.cases)
        return SiteDefinition(
            codes=group.codes,
            sex=group.sex,
            standard=group.standard,
            staged=group.staged,
            in_index=group.name in self._sites_in_index,
        )

    def members_of(self, site: str | None) -> list[str]:
        """Return the names of the smaller site groups within a site group."""
        group = self._group_named(site)
        return list(self.site_groups.members(group)) if group and self.site_groups else []

    def rows_of(self, site: str | None) -> Mask:
        """Return which of the cases have a site group's codes. Without site groups, all have."""
        group = self._group_named(site)
        return group.rows if group else np.ones(len(self.cases), dtype=bool)

    def select(self, plain_cases: pd.DataFrame, site: str | None, criteria: Criteria) -> Selected:
        """Return a site's patients, with a count of the others for each reason.

        The patients are taken from `plain_cases`, which are the same rows as `self.cases` without
        derived variables. A patient is counted under the first reason that applies.
        """
        # The patients of other ages must be counted as exclusions, so age is not applied yet.
        other_criteria = {name: criteria[name] for name in criteria if name != "age"}
        is_chosen = self.rows_of(site) & meets(self.cases, other_criteria)
        exclusions = []

        def exclude(reason: str, is_ineligible: Mask) -> None:
            """Take the ineligible patients out of `is_chosen`, and count them under the reason."""
            is_leaving = is_ineligible & is_chosen & self._is_usable
            if is_leaving.any():
                exclusions.append(FlowStep(reason=reason, patients=int(is_leaving.sum())))
                is_chosen[is_leaving] = False

        if "age" in criteria:
            ages = criteria["age"]
            exclude(_outside_ages_reason(ages), ~meets(self.cases, {"age": ages}))
        if self.span:
            last_year = self.span.last_year
            is_later = self.cases["diagnosis_year"].to_numpy() > last_year
            exclude(f"diagnosed after {last_year}", is_later)
        group = self._group_named(site)
        if group and group.of_its_sex is not None:
            # The site group is for one sex, and `of_its_sex` marks its rows of that sex.
            exclude(OTHER_SEX, ~group.of_its_sex)
        # The cases have this column only if some patient has several tumours.
        if group and TUMOUR in self.cases:
            exclude(LATER_TUMOUR, self._later_tumours(is_chosen & self._is_usable))

        selected = take_patients(plain_cases, self.summary, is_chosen)
        return replace(selected, exclusions=[*selected.exclusions, *exclusions])

    def assess(
        self, rows_of_sites: Mapping[str | None, Mask], life_table: LifeTable
    ) -> tuple[list[QualityCell], dict[str | None, list[Flaw]]]:
        """Return a multi-site entry's table of registration quality, and each site's flaws.

        `rows_of_sites` marks the cases of each site. An entry without sites has the one site None.
        """
        assert self.span
        is_later = self.cases["diagnosis_year"].to_numpy() > self.span.last_year
        cells, flaws = assess_registration(
            self.cases,
            self.summary,
            life_table,
            meets(self.cases, self.criteria) & ~is_later,
            {site or EVERYONE: rows for site, rows in rows_of_sites.items()},
            region=self.settings.group_columns.get("region"),
            stage=self.settings.stage_variable,
        )
        return cells, {site: flaws[site or EVERYONE] for site in rows_of_sites}

    def _later_tumours(self, is_in_group: Mask) -> Mask:
        """Return which rows of a site group are not their patient's first tumour in the group."""
        # A tumour's number is its patient's number times MAX_TUMOURS, plus its order among that
        # patient's tumours. A patient's only tumour has -1.
        tumour_numbers = self.cases[TUMOUR].to_numpy()
        rows = np.flatnonzero(is_in_group & (tumour_numbers >= 0))
        rows = rows[np.argsort(tumour_numbers[rows])]
        patient_numbers = tumour_numbers[rows] // MAX_TUMOURS
        is_later = np.zeros(len(tumour_numbers), dtype=bool)
        is_later[rows[1:]] = np.diff(patient_numbers) == 0
        return is_later

    def add_variables(self, patients: pd.DataFrame, site: str | None) -> None:
        """Add two columns to a site's patients, in place, if the entry uses them.

        AGE_GROUP has the age groups of the site's standard, unless the registry has a variable of
        that name. DIAGNOSIS_PERIOD has the name of the period in which each patient was diagnosed.
        """
        group = self._group_named(site)
        if group and AGE_GROUP in self.settings.by and AGE_GROUP not in patients:
            cuts = make_standard(group.standard, patients).cuts
            if not cuts:
                # A standard such as "none" has no age groups.
                cuts = make_standard(DEFAULT_AGE_GROUPS_FROM, patients).cuts
            selected_ages = self.criteria.get("age")
            limits = selected_ages if isinstance(selected_ages, Range) else Range()
            patients[AGE_GROUP] = _age_groups(patients["age"], cuts, limits)

        calendar_periods = self.settings.for_each and self.settings.for_each.period
        if self.span and calendar_periods:
            ranges = year_ranges(*self.span.years, calendar_periods.years)
            codes = np.searchsorted([last for _first, last in ranges], patients["diagnosis_year"])
            names = [period_name(*years) for years in ranges]
            patients[DIAGNOSIS_PERIOD] = pd.Categorical.from_codes(codes, names)

    def _group_named(self, site: str | None) -> Group | None:
        groups = self.site_groups.all_groups if self.site_groups else ()
        return next((group for group in groups if group.name == site), None)

    @cached_property
    def _sites_in_index(self) -> list[str]:
        return self.site_groups.for_index() if self.site_groups else []


def _outside_ages_reason(ages: Criterion) -> str:
    """Return a reason for exclusion such as "outside the ages from 15 to 99"."""
    if not isinstance(ages, Range):
        return "outside the ages selected"
    limits = " ".join(f"{side} {age:g}" for side, age in as_written(ages).items())
    return f"outside the ages {limits}"


def _age_groups(age: pd.Series, cuts: tuple[float, ...], limits: Range) -> pd.Categorical:
    """Return each patient's age group, such as "15-44" or "75+".

    `cuts` are the ages at which groups begin. `limits` are the selected ages, with which the first
    group begins and the last ends.
    """
    youngest, oldest = limits.from_ or 0, limits.to
    starts = [youngest, *(cut for cut in cuts if youngest < cut <= (oldest or np.inf))]
    endings = [f"-{next_start - 1:g}" for next_start in starts[1:]]
    endings.append(f"-{oldest:g}" if oldest else "+")
    names = [f"{start:g}{ending}" for start, ending in zip(starts, endings, strict=True)]
    return pd.Categorical.from_codes(np.searchsorted(starts[1:], age, side="right"), names)
