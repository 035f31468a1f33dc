"""Give each site of the annual report its table of the tumours that count for incidence.

A table has these columns:

    year              of diagnosis
    age               in completed years by the calendar, or UNKNOWN_AGE
    sex, region, stage    categorical, as recorded. Without its variable, a column has no levels
    diagnosis_date
    follow_up         in years. NaN if it or the vital status is unknown or impossible
    dead              at the end of the follow-up
    known_at_death    known only from a certificate or an autopsy, or dead without follow-up
    person            a number that the tumours of one person share
    site_row          the row in the site's cohort and its imputations, or NO_ROW if survival
                      leaves the tumour out. The table `tumour_flow` says why
    exclusion         a number for a rule that leaves it out and is a clue to its stage, or -1

If stage is derived from other variables, the columns of rates/stage_clues.py follow.
The order of the rows in the case files changes none of these tables.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.analysis.eligibility import LATER_TUMOUR, OTHER_SEX, Eligibility
from stagesurv.analysis.multi_site.imputation_samples import NO_ROW
from stagesurv.analysis.names import short_digest
from stagesurv.analysis.periods import year_ranges
from stagesurv.arrays import Integers, Mask
from stagesurv.cohort.ordering import canonical_order, digest_of
from stagesurv.cohort.selection import MAX_TUMOURS, TUMOUR
from stagesurv.cohort.site_codes import has_code, is_not_malignant
from stagesurv.cohort.site_groups import ALL_SITES, MALIGNANT_ONLY_SITES, Group
from stagesurv.columns import EVERYONE
from stagesurv.errors import problems_at
from stagesurv.estimation.checks import levels_of
from stagesurv.imputation.derived import add_derived
from stagesurv.life_tables.labels import sex_of
from stagesurv.population.causes import codes_near_group, sites_in
from stagesurv.population.sexes import only_sex
from stagesurv.quality.records import Flaw
from stagesurv.quality.registered_years import unregistered_years
from stagesurv.rates.ages import UNKNOWN_AGE, completed_ages, recorded_age_starts
from stagesurv.rates.counting import BOTH, INCIDENCE, NEITHER, SURVIVAL, Counting
from stagesurv.rates.records import Causes, RateSite, TumourStep, TumourSummary
from stagesurv.rates.site_stages import in_situ_levels
from stagesurv.rates.stage_clues import clue_columns
from stagesurv.reading.codes import bare_icd_code

NOT_MALIGNANT = "not malignant by its morphology"
TAKEN_AS_OF_ITS_SEX = "counted under the only sex that can have the site"


class SiteCohort(NamedTuple):
    """What forming the cohorts knows of one site. A site without survival has no rows or flaws."""

    unit: str
    # The position among the cases of each of its patients, in the cohort's order.
    rows: Integers
    flaws: Sequence[Flaw] = ()
    # The cohort's levels of stage.
    stages: tuple[str, ...] = ()


class Tumours(NamedTuple):
    """The tumours of all the sites."""

    summary: TumourSummary
    # Each site's table, by the name of its unit.
    tables: Mapping[str, pd.DataFrame]


def count_tumours(counting: Counting, cohorts: Mapping[str | None, SiteCohort]) -> Tumours:
    """Return the tumours of each of the annual report's site groups that has any.

    `cohorts` has the cohort of each site group that has one, by the group's name.
    """
    eligibility = counting.eligibility
    assert eligibility.site_groups
    cases, settings, place = eligibility.cases, eligibility.settings, eligibility.place
    # The cases have the derived variables already if the report selects by one.
    if settings.imputation and settings.imputation.derived.keys().isdisjoint(cases):
        with problems_at(f"{place}."):
            cases = add_derived(cases, settings.imputation)
    if region := settings.group_columns["region"]:
        # This raises an InputError unless the variable has levels.
        levels_of(cases, region, f"{place}.region")
    sites = _Sites(cases, eligibility, counting)
    flow = counting.steps(EVERYONE, sites.first_rules)
    flow += _unknown_value_steps(EVERYONE, sites.columns[counting.is_counted])
    records, tables = {}, {}
    for group in eligibility.site_groups.all_groups:
        # No unit of the survival analysis has a name with "~".
        no_cohort = SiteCohort(f"{place}~{short_digest(group.name)}", np.empty(0, np.intp))
        cohort = cohorts.get(group.name, no_cohort)
        rows, steps = sites.rows_of(group, cohort)
        if not len(rows):
            continue
        table = sites.table_of(group, rows, cohort)
        tables[cohort.unit] = table
        records[cohort.unit] = sites.record_of(group, rows, table, cohort)
        if group.name != EVERYONE:
            flow += [*steps, *_unknown_value_steps(group.name, table)]
    summary = TumourSummary(sites=records, flow=flow, undeclared_rules=counting.undeclared_rules())
    return Tumours(summary, tables)


class _Sites:
    """Holds what all the sites share. `rows` are positions among the cases."""

    def __init__(self, cases: pd.DataFrame, eligibility: Eligibility, counting: Counting) -> None:
        assert eligibility.site_groups and eligibility.span
        self.cases = cases
        self.eligibility = eligibility
        self.site_groups = eligibility.site_groups
        self.span = eligibility.span
        self.counting = counting
        self.variable_of = eligibility.settings.group_columns
        self.first_rules = counting.first_rules()
        self.columns = self._columns()
        self.columns["sex"] = self._known_sexes(self.columns["sex"])
        self.columns["region"] = self._reported_regions(self.columns["region"])
        self.lacks_sex = self.columns["sex"].isna().to_numpy()
        morphology = self.site_groups.for_each.morphology
        self.is_not_malignant = np.zeros(len(cases), dtype=bool)
        if morphology:
            self.is_not_malignant = is_not_malignant(cases[morphology])

    def _known_sexes(self, sex: pd.Series) -> pd.Series:
        """Return the sexes without any level that survival lacks and that means neither sex."""
        levels = list(sex.cat.categories)
        levels_of_patients = set(sex[self.eligibility.is_eligible].unique())
        return sex.cat.set_categories(
            [level for level in levels if level in levels_of_patients or sex_of(level, levels)]
        )

    def _reported_regions(self, regions: pd.Series) -> pd.Series:
        """Return the regions with only those levels for which the tables have rows."""
        if self.variable_of["region"] not in self.counting.summary.declared:
            regions = regions.where(self.counting.is_counted).cat.remove_unused_categories()
        left_out = self.counting.regions_left_out()
        return regions.cat.set_categories(regions.cat.categories.difference(left_out, sort=False))

    def _columns(self) -> pd.DataFrame:
        """Return the columns of a table of tumours, but `site_row`, for all the cases."""
        cases, counting = self.cases, self.counting
        follow_up, dead = cases["follow_up"].to_numpy(), cases["dead"].to_numpy()
        is_flagged = counting.is_flagged_as_known_at_death()
        has_age = counting.is_counted & ~counting.has_unsound_age()
        no_levels = pd.Categorical.from_codes(np.full(len(cases), -1), pd.Index([], dtype=object))
        # A person's only tumour has -1 under TUMOUR, and gets a negative number to itself.
        person = -1 - np.arange(len(cases))
        if TUMOUR in cases:
            tumour_numbers = cases[TUMOUR].to_numpy()
            person = np.where(tumour_numbers < 0, person, tumour_numbers // MAX_TUMOURS)
        columns = {
            "year": cases["diagnosis_year"].to_numpy(),
            "age": completed_ages(cases, counting.summary, has_age),
            "sex": cases["sex"].array,
            **{
                column: cases[variable].array if variable else no_levels
                for column, variable in self.variable_of.items()
                if column in ("region", "stage")
            },
            "diagnosis_date": cases["diagnosis_date"].to_numpy(),
            "follow_up": np.where(counting.has_unsound_follow_up(), np.nan, follow_up),
            "dead": dead | is_flagged,
            "known_at_death": is_flagged | (dead & (follow_up == 0)),
            "person": person,
            "exclusion": counting.exclusions(),
            **clue_columns(cases, self.variable_of["stage"], self.eligibility.settings.imputation),
        }
        return pd.DataFrame(columns, copy=False)

    def rows_of(self, group: Group, cohort: SiteCohort) -> tuple[Integers, list[TumourStep]]:
        """Return the rows that count in a site group, and the steps of its flow."""
        rows = np.flatnonzero(group.rows)
        steps = self.counting.steps(group.name, self.first_rules[rows])

        def add_step(reason: str, applies_to: str, is_concerned: Mask) -> None:
            count = int(is_concerned.sum())
            steps.append(
                TumourStep(site=group.name, reason=reason, applies_to=applies_to, count=count)
            )

        rows = rows[self.counting.is_counted[rows]]
        is_of_other_sex = self._is_of_other_sex(group, rows)
        if group.of_its_sex is not None:
            add_step(OTHER_SEX, BOTH, is_of_other_sex)
        rows = rows[~is_of_other_sex]
        if self.site_groups.for_each.morphology:
            is_benign = self.is_not_malignant[rows]
            if self._names_in_situ(group):
                is_benign &= has_code(self.site_groups.sites.iloc[rows], MALIGNANT_ONLY_SITES)
            add_step(NOT_MALIGNANT, INCIDENCE, is_benign)
            rows = rows[~is_benign]
        if group.of_its_sex is None and (sex := self._sex_of(group, rows)):
            is_miscoded = (self.columns["sex"].iloc[rows] != sex).to_numpy() & ~self.lacks_sex[rows]
            add_step(TAKEN_AS_OF_ITS_SEX, NEITHER, is_miscoded)
        if TUMOUR in self.cases:
            is_later = (self._site_rows(cohort)[rows] == NO_ROW) & (self.first_rules[rows] < 0)
            add_step(LATER_TUMOUR, SURVIVAL, is_later)
        return rows, steps

    def _names_in_situ(self, group: Group) -> bool:
        """Return whether a group's codes include some of in situ or benign tumours (D00-D48)."""
        return any(code.upper().startswith("D") for code in self._codes_of(group))

    def _is_of_other_sex(self, group: Group, rows: Integers) -> Mask:
        """Return which rows a group loses for their sex. An unknown sex is taken as the group's."""
        if group.of_its_sex is not None:
            may_be_of_its_sex = self.lacks_sex[rows] if group.sex_levels else False
            return np.asarray(~(group.of_its_sex[rows] | may_be_of_its_sex))
        is_elsewhere = np.zeros(len(rows), dtype=bool)
        if group.is_rest:
            for other in self._groups_beside_rest():
                is_elsewhere |= other.rows[rows] & self.lacks_sex[rows]
        return is_elsewhere

    def _site_rows(self, cohort: SiteCohort) -> Integers:
        """Return for each of the cases its row in a site's cohort, or NO_ROW."""
        site_rows = np.full(len(self.cases), NO_ROW, dtype=np.int32)
        site_rows[cohort.rows] = np.arange(len(cohort.rows))
        return site_rows

    def table_of(self, group: Group, rows: Integers, cohort: SiteCohort) -> pd.DataFrame:
        """Return a site's table: its patients in the cohort's order, and then the others."""
        site_rows = self._site_rows(cohort)
        is_patient = site_rows[rows] != NO_ROW
        patients = cohort.rows[np.sort(site_rows[rows[is_patient]])]
        others = rows[~is_patient]
        others = others[canonical_order(self.columns.take(others).drop(columns="person"))]
        ordered_rows = np.concatenate([patients, others])
        table = self.columns.take(ordered_rows).reset_index(drop=True)
        table["person"] = pd.factorize(table["person"])[0].astype(np.int32)
        table["site_row"] = site_rows[ordered_rows]
        if sex := self._sex_of(group, rows):
            table["sex"] = pd.Series(sex, table.index, dtype=table["sex"].dtype)
        # As in the cohort, a stage that only other sites have stays only if the config lists it.
        if self.variable_of["stage"] not in self.counting.summary.declared:
            table["stage"] = table["stage"].cat.remove_unused_categories()
        return table

    def _sex_of(self, group: Group, rows: Integers) -> str | None:
        """Return the level of sex that a group is for, or None if it is for both.

        If neither its definition nor the config says, its codes and its rows do.
        """
        settings = (self.site_groups.for_each.own_groups or {}).get(group.name)
        if group.of_its_sex is not None or (settings and settings.sex):
            return _defined_sex(group)
        return only_sex(self._codes_of(group), self.columns["sex"].iloc[rows])

    def record_of(
        self, group: Group, rows: Integers, table: pd.DataFrame, cohort: SiteCohort
    ) -> RateSite:
        """Return what a site's rates depend on."""
        definition, sex = self.eligibility.definition_of(group.name), self._sex_of(group, rows)
        if sex and (word := sex_of(sex, self.columns["sex"].cat.categories)):
            definition = definition.but(sex=word.lower())
        causes = self._codes_of(group)
        near_codes = codes_near_group(self._cases_by_code, sites_in(*causes))
        other_causes = [
            Causes(codes=self._codes_of(other), sex=_defined_sex(other))
            for other in (self._groups_beside_rest() if group.is_rest else ())
        ]
        if removed_codes := [code for code in near_codes if code in self._removed_by_code]:
            other_causes.append(Causes(codes=tuple(removed_codes)))
        dead_rows = rows[self.columns["dead"].to_numpy()[rows]]
        return self._shared_record.with_flaws(cohort.flaws).but(
            name=group.name,
            definition=definition,
            sex=sex,
            tumours=len(table),
            digest=digest_of(table),
            stages_of_cohort=cohort.stages,
            in_situ_stages=() if self._names_in_situ(group) else in_situ_levels(table["stage"]),
            causes=causes,
            other_causes=tuple(other_causes),
            cases_by_code={code: self._cases_by_code[code] for code in sorted(near_codes)},
            dead_by_code=self._by_code(self.site_groups.sites.iloc[dead_rows].value_counts()),
        )

    def _by_code(self, counts: pd.Series) -> dict[str, int]:
        """Return the counts of some sites by their plain ICD-10 codes, or else by their names."""
        counts = counts[counts > 0]
        sites = [str(site) for site in counts.index]
        if self.site_groups.has_icd_codes:
            sites = [bare_icd_code(site).upper() for site in sites]
        return {
            str(code): int(count) for code, count in counts.groupby(np.array(sites)).sum().items()
        }

    @cached_property
    def _counted_by_code(self) -> dict[str, int]:
        """The tumours of each site that count for incidence."""
        return self._by_code(self.site_groups.sites[self.counting.is_counted].value_counts())

    @cached_property
    def _removed_by_code(self) -> dict[str, int]:
        """The tumours of each site that the rules remove. Its deaths do not count either."""
        counts = pd.Series(self.counting.sites_left_out(self.site_groups.sites), dtype=int)
        # If the rows with a bare C18 are removed and C18.7 is not, the colon's deaths still count.
        return {
            code: count
            for code, count in self._by_code(counts).items()
            if not any(sites_in(counted) <= sites_in(code) for counted in self._counted_by_code)
        }

    @property
    def _cases_by_code(self) -> dict[str, int]:
        return self._counted_by_code | self._removed_by_code

    def _codes_of(self, group: Group) -> tuple[str, ...]:
        """Return a group's ICD-10 codes and ranges, or else the names of its sites.

        The rest of All sites gets the codes of All sites. It gets none if `levels` hides the groups
        beside it, as its deaths could not be told from theirs.
        """
        if group.is_rest and self.site_groups.for_each.levels:
            return ()
        if group.is_rest:
            group = next(other for other in self.site_groups.all_groups if other.name == ALL_SITES)
        if self.site_groups.has_icd_codes and group.codes:
            return group.codes
        return tuple(sorted(self.site_groups.sites[group.rows].dropna().unique()))

    def _groups_beside_rest(self) -> list[Group]:
        """Return the groups that, together with the rest of All sites, make up All sites."""
        return [
            group
            for group in self.site_groups.groups
            if not group.is_rest and self.eligibility.definition_of(group.name).in_index
        ]

    @cached_property
    def _shared_record(self) -> RateSite:
        """The fields of a site's record that are the same for all the sites."""
        for_each, criteria = self.site_groups.for_each, self.counting.criteria
        assert for_each.period
        dates = self.columns["diagnosis_date"].to_numpy()[self.counting.is_counted]
        selected_sites = criteria.get(for_each.variable or "")
        selected_causes = None
        if isinstance(selected_sites, tuple):
            # The config's ranges also hold the codes that only deaths have.
            wanted = self.eligibility.settings.select[for_each.variable or ""]
            ranges = wanted if isinstance(wanted, tuple) else (wanted,)
            selected_causes = (*map(str, ranges), *selected_sites)
        return RateSite(
            name="",
            definition=self.eligibility.definition_of(None),
            years=self.span.years,
            periods=tuple(year_ranges(*self.span.years, for_each.period.years)),
            closing_date=self.span.closing_date,
            unregistered_years=unregistered_years(dates, *self.span.years),
            stage_levels=tuple(self.columns["stage"].cat.categories),
            age_starts=recorded_age_starts(self.cases, self.counting.summary),
            region_variable=self.variable_of["region"],
            selected_by=tuple(
                name
                for name in criteria
                if name not in (for_each.variable, self.variable_of["region"], "diagnosis_year")
            ),
            selected_causes=selected_causes,
        )


def _defined_sex(group: Group) -> str | None:
    """Return the level of the sex that a group's definition limits it to, if it does."""
    return next(iter(group.sex_levels), None)


def _unknown_value_steps(site: str, tumours: pd.DataFrame) -> list[TumourStep]:
    """Count the tumours that count for incidence though their age, sex or region is unknown."""
    is_unknown = {"age": tumours["age"] == UNKNOWN_AGE, "sex": tumours["sex"].isna()}
    if len(tumours["region"].cat.categories):
        is_unknown["region"] = tumours["region"].isna()
    return [
        TumourStep(
            site=site,
            reason=f"counted with unknown {name}",
            applies_to=NEITHER,
            count=int(rows.sum()),
        )
        for name, rows in is_unknown.items()
    ]
