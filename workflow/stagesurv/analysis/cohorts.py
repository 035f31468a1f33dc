"""Form the cohorts: the patients of each site of each entry of the config.

Each cohort belongs to one unit of work, and has that unit's name. Its rows are sorted by their
content, so that the order of a file's rows or columns changes no result.

`place` is the key of the entry in the config, such as "analyses.survival". Errors and warnings
begin with it.

A `level` is one level of `for_each.variable`, which is usually a site, or None without that key. A
`stem` is what the names of a unit's analyses begin with, such as "survival_colon". `within` is the
part of a selection that is on imputed variables, and so is applied in each imputation.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from stagesurv.analysis.eligibility import Eligibility, has_eligibility_rules
from stagesurv.analysis.incomplete_selection import Selector, without_absent_levels
from stagesurv.analysis.names import (
    check_number_of_analyses,
    file_safe_names,
    place_of,
)
from stagesurv.analysis.plan import DataSpan, Skipped, settings_for_cohorts
from stagesurv.analysis.sensitivity.removal import remove_by_year
from stagesurv.arrays import Integers
from stagesurv.cohort.ordering import canonical_order, digest_of, in_canonical_order
from stagesurv.cohort.selection import (
    Criteria,
    CriteriaOnImputed,
    Ingested,
    Selected,
    absent_value_warnings,
    criteria_of,
    meets,
    take_patients,
)
from stagesurv.cohort.summary import IngestionSummary
from stagesurv.errors import MAX_LISTED, InputError, Problems, problems_at
from stagesurv.estimation.checks import levels_of
from stagesurv.imputation.derived import add_derived
from stagesurv.life_tables.life_table import LifeTable
from stagesurv.messages import Finding
from stagesurv.metadata import FlowStep, SiteDefinition
from stagesurv.quality.diagnoses import certificate_flaws
from stagesurv.quality.records import Flaw, QualityCell
from stagesurv.randomness import random_stream
from stagesurv.rates.counting import Counting
from stagesurv.rates.records import TumourSummary
from stagesurv.rates.tumours import SiteCohort, count_tumours
from stagesurv.reading.codes import match_level
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import Record
from stagesurv.settings.imputation import ImputationSettings


class CohortDescription(Record, frozen=True, kw_only=True):
    """Whose cohort it is, and how its patients were chosen."""

    entry: str
    # The level of `for_each.variable`, which is usually a site.
    level: str | None
    # What the names of its analyses begin with.
    stem: str
    # A checksum of its patients.
    digest: str
    excluded: list[FlowStep]
    adjusted: list[FlowStep]
    # The criteria that are left to apply in each imputation.
    within: CriteriaOnImputed = {}
    # The variables for lack of which patients are left out, where that may bias the estimates.
    incomplete_selection: list[str] = []
    # Given for a multi-site entry.
    span: DataSpan | None = None
    # Given for a site group, and for any site of a multi-site entry.
    site_group: SiteDefinition | None = None
    # The units of the smaller site groups within this one.
    members: tuple[str, ...] = ()
    # The flaws that were found among all its rows, also those that the rules leave out.
    flaws: list[Flaw] = []

    @property
    def standard(self) -> str | None:
        """The age standard of its site group, if it is one."""
        return self.site_group.standard if self.site_group else None


class CohortIndex(Record, frozen=True, kw_only=True):
    """All that is known of the cohorts, besides their patients and the life table."""

    summary: IngestionSummary
    # A checksum of the life table's rates.
    life_table_digest: str
    units: dict[str, CohortDescription]
    skipped: list[Skipped]
    warnings: list[Finding] = []
    # For each entry with site groups, the number of rows that are in none, by their code.
    ungrouped: dict[str, dict[str, int]] = {}
    # The table of registration quality of each multi-site entry.
    quality: dict[str, list[QualityCell]] = {}
    # Given if there is an annual report.
    tumours: TumourSummary | None = None


@dataclass(frozen=True)
class Cohorts:
    """The cohorts of all the entries, with the life table's rates."""

    index: CohortIndex
    rates: pd.DataFrame
    # By the name of the unit.
    patients: Mapping[str, pd.DataFrame]
    # The annual report's tumours that count for incidence, by the name of the unit.
    tumours: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def units_of(self, entry: str) -> dict[str, CohortDescription]:
        """Return the description of each of an entry's cohorts, by the name of its unit."""
        return {unit: cohort for unit, cohort in self.index.units.items() if cohort.entry == entry}


def form_cohorts(
    entries: Mapping[str, AnalysisSettings],
    ingested: Ingested,
    seed: int,
    *,
    place: str | None = None,
) -> Cohorts:
    """Return the cohorts of some entries. An InputError lists the problems of all of them.

    Args:
        entries: The settings of each entry, by its name.
        ingested: The cases and the life table.
        seed: The seed with which values are removed on purpose, if an entry asks for that.
        place: What errors and warnings name in place of the entry's key in the config.
    """
    rates = in_canonical_order(ingested.life_table)
    with problems_at("life_table: "):
        # This raises an InputError if the rates do not make a life table.
        life_table = LifeTable.from_frame(rates)
    builder = _CohortBuilder(ingested, life_table, seed)
    problems = Problems()
    for name, settings in entries.items():
        with problems.collected():
            # The other settings must play no part, as a change to them does not rerun this step.
            builder.add_entry(
                name, settings_for_cohorts(settings), place or place_of(name, settings)
            )
    problems.raise_any()
    index = CohortIndex(
        summary=ingested.summary,
        life_table_digest=digest_of(rates),
        units=builder.units,
        skipped=builder.skipped,
        warnings=list(dict.fromkeys(builder.warnings)),
        ungrouped=builder.ungrouped,
        quality=builder.quality,
        tumours=builder.tumour_summary,
    )
    return Cohorts(index, rates, builder.patients, builder.tumours)


@dataclass(frozen=True)
class Entry:
    """One entry of the config, with what all its sites share."""

    name: str
    settings: AnalysisSettings
    place: str
    selector: Selector
    # The criteria of its key `select`.
    criteria: Criteria
    # Given only for an entry that has site groups, or is a multi-site entry.
    eligibility: Eligibility | None
    # What is odd about its selection, its years and its sites.
    warnings: list[Finding]

    def counting(self) -> Counting:
        """Return which of the cases count for the annual report's incidence."""
        assert self.eligibility
        within = self.selector.criteria_within_imputations(self.criteria)
        return Counting(self.eligibility, self.criteria, within)

    def criteria_of(self, level: str | None) -> Criteria:
        """Return the entry's criteria, with the criterion that chooses one level of `for_each`.

        No patient meets them if `select` rules that level out. A site group gets no such criterion,
        because it is chosen by its codes.
        """
        variable = self.settings.for_each_variable
        has_site_groups = self.eligibility and self.eligibility.site_groups
        if not variable or level is None or has_site_groups:
            return self.criteria
        selected_levels = self.criteria.get(variable, (level,))
        is_selected = isinstance(selected_levels, tuple) and level in selected_levels
        return {**self.criteria, variable: (level,) if is_selected else ()}


def checked_entry(ingested: Ingested, name: str, settings: AnalysisSettings, place: str) -> Entry:
    """Check an entry's selection against the cases, and find its years and its site groups."""
    cases, summary = ingested.cases, ingested.summary
    selected_by = {*settings.select, settings.for_each_variable}
    if settings.imputation and selected_by & settings.imputation.derived.keys():
        with problems_at(f"{place}."):
            # The entry selects by a derived variable, so the cases need that column now.
            cases = add_derived(cases, settings.imputation)
    selector = Selector(cases, settings)
    criteria = criteria_of(cases, summary, settings.select, place)
    warnings: list[Finding] = []
    for variable, wanted_values in settings.select.items():
        key = f"{place}.select.{variable}"
        warnings += absent_value_warnings(cases, summary, variable, wanted_values, key)

    eligibility = None
    if has_eligibility_rules(settings):
        within = selector.criteria_within_imputations(criteria)
        criteria_before_imputation = _without(criteria, within)
        eligibility = Eligibility(cases, summary, settings, criteria_before_imputation, place)
        warnings += eligibility.warnings
    return Entry(name, settings, place, selector, criteria, eligibility, warnings)


class _CohortBuilder:
    """Collects the cohorts of one entry after another."""

    def __init__(self, ingested: Ingested, life_table: LifeTable, seed: int) -> None:
        self.life_table = life_table
        self.ingested = ingested
        self.cases = ingested.cases
        self.summary = ingested.summary
        self.seed = seed
        self.units: dict[str, CohortDescription] = {}
        self.patients: dict[str, pd.DataFrame] = {}
        self.skipped: list[Skipped] = []
        self.warnings: list[Finding] = []
        self.ungrouped: dict[str, dict[str, int]] = {}
        self.quality: dict[str, list[QualityCell]] = {}
        self.tumour_summary: TumourSummary | None = None
        self.tumours: Mapping[str, pd.DataFrame] = {}
        # For each site of the entry at hand, the position among the cases of each of its patients.
        self._case_rows: dict[str | None, Integers] = {}
        self._selections: dict[str, Selected] = {}

    def add_entry(self, name: str, settings: AnalysisSettings, place: str) -> None:
        """Form the cohort of each of an entry's sites."""
        entry = checked_entry(self.ingested, name, settings, place)
        self.warnings += entry.warnings
        eligibility = entry.eligibility
        if eligibility and eligibility.site_groups:
            stems = _stems(name, [group.name for group in eligibility.site_groups.groups])
            self._count_ungrouped(name, eligibility)
        else:
            stems = self._stems_of_levels(entry)
        check_number_of_analyses(len(self.units) + len(stems), place)

        unit_names = {level: self._unused_unit_name(stem) for level, stem in stems.items()}
        flaws = self._find_flaws(entry, list(stems))
        for level, stem in stems.items():
            site_group = eligibility.definition_of(level) if eligibility else None
            members = eligibility.members_of(level) if eligibility else []
            patients, cohort = self._form_cohort(entry, level, stem)
            self.patients[unit_names[level]] = patients
            self.units[unit_names[level]] = cohort.but(
                span=eligibility.span if eligibility else None,
                site_group=site_group,
                members=tuple(unit_names[member] for member in members),
                flaws=flaws[level],
            )
        if settings.is_annual_report:
            self._count_tumours(entry, unit_names, flaws)

    def _count_tumours(
        self,
        entry: Entry,
        unit_names: Mapping[str | None, str],
        flaws: Mapping[str | None, list[Flaw]],
    ) -> None:
        """Keep the annual report's tumours, also those of a site that has no cohort."""
        assert entry.eligibility
        stage = entry.settings.group_columns["stage"]
        cohorts = {}
        for site, unit in unit_names.items():
            stages = levels_of(self.patients[unit], stage, f"{entry.place}.stage") if stage else ()
            cohorts[site] = SiteCohort(unit, self._case_rows[site], flaws[site], tuple(stages))
        self.tumour_summary, self.tumours = count_tumours(entry.counting(), cohorts)

    def _find_flaws(self, entry: Entry, levels: list[str | None]) -> dict[str | None, list[Flaw]]:
        """Return the flaws of each site, and keep a multi-site entry's table of quality."""
        cases, eligibility = entry.selector.cases, entry.eligibility
        rows_of_sites = {}
        for level in levels:
            criteria = entry.criteria_of(level)
            within = entry.selector.criteria_within_imputations(criteria)
            rows_of_sites[level] = meets(cases, _without(criteria, within))
            if eligibility:
                rows_of_sites[level] &= eligibility.rows_of(level)
        if eligibility and eligibility.span:
            self.quality[entry.name], flaws = eligibility.assess(rows_of_sites, self.life_table)
            return flaws
        return {
            level: certificate_flaws(cases, self.summary, rows)
            for level, rows in rows_of_sites.items()
        }

    def _stems_of_levels(self, entry: Entry) -> dict[str | None, str]:
        """Return the stem of each level of `for_each.variable`, or the entry's one stem.

        The levels are those that the config lists, or else all that have patients. The patients who
        lack the variable are counted as skipped, unless it is imputed.
        """
        for_each, selector = entry.settings.for_each, entry.selector
        if not for_each or not for_each.variable:
            # A multi-site entry's name is taken by its joined tables.
            return {None: f"{entry.name}_all" if entry.settings.is_multi_site else entry.name}

        variable, cases = for_each.variable, selector.cases
        levels = levels_of(cases, variable, f"{entry.place}.for_each")
        values = cases.loc[meets(cases, entry.criteria) & selector.is_usable, variable]
        counts = values.value_counts()
        levels_with_patients = [level for level in levels if counts[level]]
        # Only a variable whose levels the config defines keeps the levels that have no patient.
        if variable not in self.summary.declared and variable not in selector.derived:
            levels = levels_with_patients

        place = f"{entry.place}.for_each.levels"
        aliases = self.summary.aliases.get(variable)
        listed_levels = [
            match_level(levels, value, place, aliases) for value in for_each.levels or ()
        ]
        self.warnings += absent_value_warnings(
            cases, self.summary, variable, tuple(listed_levels), place
        )

        count_without_level = int(values.isna().sum())
        # The entry's criteria, widened to every level of the variable.
        any_level = {**entry.criteria, variable: tuple(levels)}
        if count_without_level and variable not in selector.criteria_within_imputations(any_level):
            what = f"{entry.name}: {variable} is missing"
            self.skipped.append(Skipped(what=what, patients=count_without_level))
        return _stems(entry.name, listed_levels or levels_with_patients)

    def _count_ungrouped(self, entry: str, eligibility: Eligibility) -> None:
        """Count the rows whose code is in no site group, and those that have no code."""
        assert eligibility.site_groups
        rows_by_code = eligibility.site_groups.ungrouped()
        self.ungrouped[entry] = rows_by_code
        if rows_by_code:
            codes = list(rows_by_code)[:MAX_LISTED]
            if len(rows_by_code) > MAX_LISTED:
                codes.append("...")
            what = f"{entry}: in no site group ({', '.join(codes)})"
            self.skipped.append(Skipped(what=what, patients=sum(rows_by_code.values())))
        lacks_code = eligibility.site_groups.sites.isna() & eligibility.is_eligible
        count_without_code = int(lacks_code.sum())
        if count_without_code:
            what = f"{entry}: {eligibility.settings.for_each_variable} is missing"
            self.skipped.append(Skipped(what=what, patients=count_without_code))

    def _unused_unit_name(self, stem: str) -> str:
        """Return the stem, with a "+" for each earlier unit that has it too.

        Two entries may share a stem if their periods tell their analyses apart.
        """
        earlier_stems = [cohort.stem.casefold() for cohort in self.units.values()]
        return stem + "+" * earlier_stems.count(stem.casefold())

    def _form_cohort(
        self, entry: Entry, level: str | None, stem: str
    ) -> tuple[pd.DataFrame, CohortDescription]:
        """Return the patients of one level of an entry, and the description of their cohort."""
        settings = entry.settings
        criteria = entry.criteria_of(level)
        within = entry.selector.criteria_within_imputations(criteria)
        if entry.eligibility:
            selected = entry.eligibility.select(self.cases, level, _without(criteria, within))
            # This adds the period of diagnosis and the age group, if the entry uses them.
            entry.eligibility.add_variables(selected.patients, level)
            order = canonical_order(selected.patients)
            patients = in_canonical_order(selected.patients, order)
            self._case_rows[level] = selected.rows[order]
        else:
            # The patient flow counts the exclusions among those who meet all the criteria. But the
            # cohort keeps every level of an imputed variable, as the imputation model needs them.
            selected = self._select(entry.selector, criteria)
            patients = self._select(entry.selector, _without(criteria, within)).patients

        adjustments = list(selected.adjustments)
        if settings.remove and len(patients):
            # The key `remove` makes some recorded values missing on purpose, for a study.
            rng = random_stream(self.seed, stem, "remove")
            patients, removal = remove_by_year(patients, settings.remove, rng, entry.place)
            adjustments.append(removal)
        if settings.imputation:
            with problems_at(f"{entry.place}."):
                patients = self._with_derived(patients, settings.imputation)

        unselectable_steps, incomplete_selection = self._count_unselectable(entry, level, within)
        return patients, CohortDescription(
            entry=entry.name,
            level=level,
            stem=stem,
            digest=digest_of(patients),
            excluded=[
                *selected.exclusions,
                *unselectable_steps,
                *_count_undecided(patients, within),
            ],
            adjusted=adjustments,
            within=without_absent_levels(within, patients),
            incomplete_selection=incomplete_selection,
        )

    def _count_unselectable(
        self, entry: Entry, level: str | None, within: CriteriaOnImputed
    ) -> tuple[list[FlowStep], list[str]]:
        """Count and warn of the patients who are left out for lack of a variable of the selection.

        Returns the steps of the flow, and the variables by which the estimates may be biased.
        """
        criteria = entry.criteria_of(level)
        is_of_site = np.ones(len(self.cases), dtype=bool)
        if entry.eligibility:
            is_of_site = entry.eligibility.rows_of(level)
        steps, biasing_variables = [], []
        for left_out in entry.selector.left_out(criteria, within, is_of_site):
            variable = left_out.variable
            if left_out.needs_warning:
                warning = entry.selector.left_out_warning(variable, criteria, entry.place)
                self.warnings.append(warning)
            if left_out.may_bias:
                biasing_variables.append(variable)
            # The patients who lack the site are counted once for the entry, as skipped, and not in
            # every site's flow.
            if left_out.may_bias or variable != entry.settings.for_each_variable:
                reason = f"no recorded {variable}, so cannot be selected"
                steps.append(FlowStep(reason=reason, patients=left_out.patients, lacking=variable))
        return steps, biasing_variables

    def _with_derived(self, patients: pd.DataFrame, imputation: ImputationSettings) -> pd.DataFrame:
        """Add the derived variables, even if a rule names a level that only other sites have."""
        # The cohort has only its site's levels. If a rule names another level, this fails, and the
        # second try gives the inputs the levels of all the cases.
        with suppress(InputError):
            return add_derived(patients, imputation)
        inputs = {name for derived in imputation.derived for name in imputation.inputs_of(derived)}
        inputs_with_all_levels = {
            name: patients[name].cat.set_categories(self.cases[name].cat.categories)
            for name in inputs & set(patients.select_dtypes("category"))
        }
        return add_derived(patients.assign(**inputs_with_all_levels), imputation)

    def _select(self, selector: Selector, criteria: Criteria) -> Selected:
        """Return the patients who meet the criteria. Entries for the same site share one frame."""
        key = repr((criteria, selector.derived))
        if key not in self._selections:
            selected = take_patients(self.cases, self.summary, meets(selector.cases, criteria))
            patients = in_canonical_order(selected.patients)
            self._selections[key] = replace(selected, patients=patients)
        return self._selections[key]


def _stems(entry: str, levels: list[str]) -> dict[str | None, str]:
    """Return for each level what the names of its analyses begin with."""
    return {level: f"{entry}_{name}" for level, name in file_safe_names(levels).items()}


def _without(criteria: Criteria, within: CriteriaOnImputed) -> Criteria:
    """Return the criteria that can be applied before imputation: all but those in `within`."""
    return {variable: criteria[variable] for variable in criteria if variable not in within}


def _count_undecided(patients: pd.DataFrame, within: CriteriaOnImputed) -> list[FlowStep]:
    """Count the patients whom an imputation may or may not select, for the patient flow.

    They lack a variable of the criteria `within`, and no recorded value rules them out. A patient
    who lacks several variables is counted under the first.
    """
    steps = []
    is_uncounted = meets(patients, within, or_lacks=True)
    for variable in within:
        lacks_variable = is_uncounted & patients[variable].isna().to_numpy()
        if lacks_variable.any():
            reason = f"no recorded {variable}, so counted only in the imputations that select them"
            steps.append(
                FlowStep(reason=reason, patients=int(lacks_variable.sum()), lacking=variable)
            )
            is_uncounted &= ~lacks_variable
    return steps
