"""What an estimator is asked for: a cohort, with the times, groups and age standards to use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values, is_known
from stagesurv.cohort.follow_up import Cohort, codes_or_numbers
from stagesurv.cohort.selection import in_range
from stagesurv.cohort.standards import UNSTANDARDISED, Standard, make_standard
from stagesurv.cohort.window import rounded_for_ties
from stagesurv.columns import EVERYONE
from stagesurv.estimation.members import Members
from stagesurv.measures import conditional_name, measure_named
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import Range
from stagesurv.subgroups import Subgroup

# One data set, as the whole column of each variable in which values were imputed. It is empty for
# the complete records. A value may still be missing.
ImputedColumns = Mapping[str, Values]
# A group's level of each `by` variable, or EVERYONE, such as ("Female", "all").
GroupLabels = tuple[str, ...]

# A curve has the shortest of these steps, in months, that gives no more than MAX_CURVE_POINTS.
CURVE_STEPS = (1, 3, 6, 12)
MAX_CURVE_POINTS = 240


@dataclass(frozen=True)
class Group:
    """One group of an analysis, with the rows of the cohort that belong to it in one data set."""

    labels: GroupLabels
    rows: Integers


@dataclass(frozen=True)
class GroupBatch:
    """One group in each of a batch of data sets: its complete records, and the patients added."""

    labels: GroupLabels
    # All the group's complete records. It is None if a data set lacks one of them, as under a
    # scenario that changes recorded values. All the patients then count as added.
    complete_rows: Integers | None
    # The patients whom an imputation could add, and those whom these data sets do add.
    possible_rows: Integers
    added: Members

    @classmethod
    def of(cls, group: Group) -> "GroupBatch":
        """Return any group of one data set as a batch."""
        return cls(group.labels, None, group.rows, Members.of_one_data_set(group.rows))

    @cached_property
    def only_group(self) -> Group:
        """The group, in a batch of one data set."""
        assert self.added.data_set_count == 1
        if self.complete_rows is None:
            return Group(self.labels, self.added.rows)
        rows = np.concatenate([self.complete_rows, self.added.rows])
        # The stable sort is the quick one for two runs that are already in order.
        return Group(self.labels, np.sort(rows, kind="stable"))


class Comparison(NamedTuple):
    """A group, and the reference group that it is compared with."""

    labels: GroupLabels
    reference_labels: GroupLabels
    # The one level by which the reference group differs, such as stage = Localised.
    versus: Subgroup


@dataclass(frozen=True)
class AnalysisSetup:
    """An analysis as an estimator sees it: its cohort, and what is to be estimated from that."""

    cohort: Cohort
    # The reported times and the grid of the curves together. They rise, and are above zero.
    times: Floats
    # The variables that form the groups.
    by: tuple[str, ...] = ()
    standards: tuple[Standard, ...] = (Standard(UNSTANDARDISED),)
    # Whether to standardise by weighting patients, and not by averaging age groups.
    uses_individual_weights: bool = False
    # An age group with fewer patients than this is merged with a neighbour, at all times.
    merge_age_groups_below: int = 0
    # Whether to also give groups such as (Female, all).
    margins: bool = False
    # Survival is also given conditional on surviving to each of these times. All are in `times`.
    conditioning_times: tuple[float, ...] = ()
    # For each `by` variable named here, differences are taken from this level.
    reference_levels: Mapping[str, str] = field(default_factory=dict)
    # The part of the selection that is on imputed variables: the levels or the range of each.
    within: Mapping[str, tuple[str, ...] | Range] = field(default_factory=dict)
    # Whether an age group that runs out of patients is merged with a neighbour from then on.
    has_auto_standardisation: bool = False

    def levels(self, variable: str) -> list[str]:
        """Return the levels of a categorical variable, in the order of their codes."""
        return list(self.cohort.patients[variable].cat.categories)

    def values(self, variable: str, imputed: ImputedColumns) -> Values:
        """Return every patient's value of a variable in one data set."""
        if variable in imputed:
            return imputed[variable]
        return codes_or_numbers(self.cohort.patients[variable])

    def selected(self, imputed: ImputedColumns) -> Mask:
        """Return which patients have follow-up, and meet the selection on imputed variables."""
        is_selected = self.cohort.followed
        for variable in self.within:
            is_selected = is_selected & self._is_within(variable, self.values(variable, imputed))
        return is_selected

    def groups(self, imputed: ImputedColumns) -> list[Group]:
        """Return every group of one data set, even if it is empty.

        The order is the same for all data sets, and the group of all patients comes first.
        """
        columns = [self.values(variable, imputed) for variable in self.by]
        is_selected = self.selected(imputed)
        groups = []
        for labels, codes in self._group_codes.items():
            is_member = is_selected
            for column, code in zip(columns, codes, strict=True):
                if code is not None:
                    is_member = is_member & (column == code)
            groups.append(Group(labels, np.flatnonzero(is_member)))
        return groups

    def keeps_recorded_values(self, imputed: ImputedColumns) -> bool:
        """Return whether a data set has every recorded value that selects or groups patients."""
        return all(
            ((imputed[variable] == recorded) | ~is_known(recorded)).all()
            for variable, recorded in self._recorded_values.items()
            if variable in imputed
        )

    def group_batches(self, data_sets: Sequence[ImputedColumns]) -> Iterator[GroupBatch]:
        """Yield every group, in the order of `groups`, with its patients in each data set.

        A data set that changes recorded values must be the only one.
        """
        if len(data_sets) == 1 and not self.keeps_recorded_values(data_sets[0]):
            yield from map(GroupBatch.of, self.groups(data_sets[0]))
            return
        # Only the patients who lack a value can change their group.
        rows = self.incomplete_rows
        # By variable, their values as [patient, data set].
        values = {
            variable: np.stack([imputed.get(variable, recorded)[rows] for imputed in data_sets], 1)
            for variable, recorded in self._recorded_values.items()
        }
        for labels, positions in self._possible_members.items():
            is_member = np.ones((len(positions), len(data_sets)), dtype=bool)
            for variable in self.within:
                is_member &= self._is_within(variable, values[variable][positions])
            for variable, code in zip(self.by, self._group_codes[labels], strict=True):
                if code is not None:
                    is_member &= values[variable][positions] == code
            possible_rows = rows[positions]
            added = Members(possible_rows, is_member).take(np.flatnonzero(is_member.any(axis=1)))
            yield GroupBatch(labels, self.complete_record_groups[labels].rows, possible_rows, added)

    @cached_property
    def incomplete_rows(self) -> Integers:
        """The followed patients who lack a value that selects or groups patients."""
        lacks_value = np.zeros(len(self.cohort.exit), dtype=bool)
        for recorded in self._recorded_values.values():
            lacks_value |= ~is_known(recorded)
        return np.flatnonzero(lacks_value & self.cohort.followed)

    @cached_property
    def complete_record_groups(self) -> dict[GroupLabels, Group]:
        """The groups of the complete records. Imputation only adds patients to them."""
        return {group.labels: group for group in self.groups({})}

    def standard_for(self, standard: Standard, labels: GroupLabels) -> Standard:
        """Return the standard with one group's sparse age groups merged, if that is asked for.

        The complete records decide, so that every imputation merges alike.
        """
        if not self.merge_age_groups_below:
            return standard
        if (standard, labels) not in self._merged_standards:
            rows = self.complete_record_groups[labels].rows
            if self.uses_individual_weights:
                # Individual weights come from the ages of the new patients, not of late entrants.
                rows = self.cohort.from_diagnosis(rows)
            merged_standard = standard.merged(self.cohort.age[rows], self.merge_age_groups_below)
            self._merged_standards[standard, labels] = merged_standard
        return self._merged_standards[standard, labels]

    def comparisons(self) -> list[Comparison]:
        """Return each pair of groups whose difference is asked for."""
        comparisons = []
        for variable, reference_level in self.reference_levels.items():
            position = self.by.index(variable)
            versus = Subgroup.of({variable: reference_level})
            for labels in self._group_codes:
                if labels[position] not in (reference_level, EVERYONE):
                    reference_labels = with_level(labels, position, reference_level)
                    comparisons.append(Comparison(labels, reference_labels, versus))
        return comparisons

    def _is_within(self, variable: str, values: Values) -> Mask:
        """Return which of a variable's values meet the selection on it."""
        levels_or_range = self.within[variable]
        if isinstance(levels_or_range, Range):
            return in_range(values, levels_or_range)
        return np.isin(values, [self.levels(variable).index(level) for level in levels_or_range])

    @cached_property
    def _recorded_values(self) -> dict[str, Values]:
        """The recorded values of each variable that selects or groups patients."""
        return {variable: self.values(variable, {}) for variable in (*self.by, *self.within)}

    @cached_property
    def _possible_members(self) -> dict[GroupLabels, Integers]:
        """For each group, where in `incomplete_rows` those are whom an imputation could add."""
        rows = self.incomplete_rows
        recorded = {variable: values[rows] for variable, values in self._recorded_values.items()}
        is_missing = {variable: ~is_known(values) for variable, values in recorded.items()}
        meets_selection = [(name, self._is_within(name, recorded[name])) for name in self.within]
        positions_by_group: dict[GroupLabels, Integers] = {}
        for labels, codes in self._group_codes.items():
            has_levels = [
                (variable, recorded[variable] == code)
                for variable, code in zip(self.by, codes, strict=True)
                if code is not None
            ]
            is_member = np.ones(len(rows), dtype=bool)
            could_be_member = np.ones(len(rows), dtype=bool)
            for variable, meets_condition in meets_selection + has_levels:
                is_member &= meets_condition
                could_be_member &= meets_condition | is_missing[variable]
            positions_by_group[labels] = np.flatnonzero(could_be_member & ~is_member)
        return positions_by_group

    @cached_property
    def _merged_standards(self) -> dict[tuple[Standard, GroupLabels], Standard]:
        """The cache of `standard_for`."""
        return {}

    @cached_property
    def _group_codes(self) -> dict[GroupLabels, tuple[int | None, ...]]:
        """For each group, the code of its level of each `by` variable, or None for all levels."""
        codes_by_variable = [
            {EVERYONE: None} | {level: code for code, level in enumerate(self.levels(variable))}
            for variable in self.by
        ]
        group_codes = {}
        for combination in product(*(codes.items() for codes in codes_by_variable)):
            labels = tuple(label for label, _code in combination)
            codes = tuple(code for _label, code in combination)
            # A margin has "all" for some of the variables, but not for every one.
            is_margin = 0 < codes.count(None) < len(codes)
            if self.margins or not is_margin:
                group_codes[labels] = codes
        return group_codes


def with_level(labels: GroupLabels, position: int, level: str) -> GroupLabels:
    """Return the labels with the one at `position` replaced by `level`."""
    return (*labels[:position], level, *labels[position + 1 :])


def make_analysis(
    cohort: Cohort, settings: AnalysisSettings, diagnosed_patients: pd.DataFrame
) -> AnalysisSetup:
    """Return the setup that an analysis's settings ask for.

    `diagnosed_patients` are all the analysis's patients, even those outside the calendar window of
    a period analysis. Internal age standards, such as the patients of 2017, are taken from them.
    """
    conditioning_times = np.unique(
        rounded_for_ties([conditional.given for conditional in settings.conditional])
    )
    return AnalysisSetup(
        cohort,
        times=curve_times(settings),
        by=settings.by,
        standards=tuple(make_standard(entry, diagnosed_patients) for entry in settings.standards),
        uses_individual_weights=settings.standardisation == "individual_weights",
        has_auto_standardisation=settings.standardisation == "auto",
        merge_age_groups_below=settings.merge_age_groups_below or 0,
        margins=settings.margins,
        within=settings.within or {},
        conditioning_times=tuple(conditioning_times.tolist()),
        reference_levels={name: str(level) for name, level in settings.differences.items()},
    )


def listed_times(settings: AnalysisSettings) -> list[float]:
    """Return the config's `times`, and the start and the end of each conditional survival.

    A conditional survival starts at `given` years after diagnosis, and lasts `more` years.
    """
    times = list(settings.times)
    for conditional in settings.conditional:
        times += [conditional.given, conditional.given + conditional.more]
    return times


def curve_times(settings: AnalysisSettings) -> Floats:
    """Return the times at which curves are estimated: a regular grid, and the listed times.

    The grid ends at the horizon, where follow-up is cut. `rounded_for_ties` rounds the times, so
    that the same time from two sources counts once.
    """
    horizon = settings.horizon
    step = next(months for months in CURVE_STEPS if horizon * 12 / months <= MAX_CURVE_POINTS)
    grid = rounded_for_ties(np.arange(step, horizon * 12 + 1, step) / 12)
    return np.unique(rounded_for_ties([*listed_times(settings), *grid[grid < horizon], horizon]))


def is_reported(rows: pd.DataFrame, settings: AnalysisSettings) -> pd.Series:
    """Return which rows of pooled curves belong in the main table of estimates.

    These are the rows at the config's `times`, those at the end of a conditional survival, and
    those that have no time.
    """
    measure, time = rows["measure"], rows["time"]
    # Only a conditional survival has a `given` time. Its base name is, say, "net_survival".
    conditional_measures = [name for name in measure.unique() if measure_named(name).given]
    base_names = {measure_named(name).base_name for name in conditional_measures}
    is_in_table = ~measure.isin(conditional_measures) & time.isin(rounded_for_ties(settings.times))
    for conditional in settings.conditional:
        names = [conditional_name(base_name, conditional.given) for base_name in base_names]
        is_in_table |= measure.isin(names) & (
            time == rounded_for_ties(conditional.given + conditional.more)
        )
    return is_in_table | time.isna()
