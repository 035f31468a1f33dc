"""What an estimator is asked for, and the data sets that it is asked about."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from stagesurv.arrays import Floats, Integers, Mask, Values
from stagesurv.cohort.follow_up import Cohort, values_of
from stagesurv.cohort.selection import within
from stagesurv.cohort.standards import UNSTANDARDISED, Standard, make_standard
from stagesurv.cohort.window import tidy_times
from stagesurv.columns import EVERYONE
from stagesurv.estimation.curve_times import curve_times
from stagesurv.settings.analyses import AnalysisSettings
from stagesurv.settings.base import Range

# One data set: the whole column of each variable in which cells were filled. Empty for the
# complete records. A cell may still be missing.
Filled = Mapping[str, Values]
Labels = tuple[str, ...]


@dataclass(frozen=True)
class Group:
    """One level, or EVERYONE, for each `by` variable, and the rows of the cohort that have them."""

    labels: Labels
    rows: Integers


@dataclass(frozen=True)
class Analysis:
    cohort: Cohort
    # Rising and above zero: the reported times and the grid of the curves together.
    times: Floats
    by: tuple[str, ...] = ()
    standards: tuple[Standard, ...] = (Standard(UNSTANDARDISED),)
    # Standardise by weighting patients, not by averaging age groups.
    individual_weights: bool = False
    merge_age_groups_below: int = 0
    # Also give groups such as (Female, all).
    margins: bool = False
    # Give survival conditional on having survived each of these times; they are among `times`.
    given: tuple[float, ...] = ()
    # Give differences from this level of each `by` variable named here.
    versus: Mapping[str, str] = field(default_factory=dict)

    # Levels or a range that every group's patients have, for variables that are imputed.
    within: Mapping[str, tuple[str, ...] | Range] = field(default_factory=dict)
    # Where an age group runs out of patients, merge it, and at last weight patients.
    falls_back: bool = False

    def selected(self, filled: Filled) -> Mask:
        """Those with follow-up who are `within` the selection in this data set."""
        member = self.cohort.followed
        for name, wanted in self.within.items():
            values = self.values(name, filled)
            if isinstance(wanted, Range):
                member = member & within(values, wanted)
            else:
                member = member & np.isin(values, list(map(self.levels(name).index, wanted)))
        return member

    def levels(self, variable: str) -> list[str]:
        return list(self.cohort.patients[variable].cat.categories)

    def values(self, variable: str, filled: Filled) -> Values:
        return filled[variable] if variable in filled else values_of(self.cohort.patients[variable])

    def groups(self, filled: Filled) -> list[Group]:
        """Every group, empty or not, in one order for all data sets; everyone comes first."""
        codes = [self.values(variable, filled) for variable in self.by]
        groups, selected = [], self.selected(filled)
        for labels, wanted in self._group_codes.items():
            member = selected
            for own, code in zip(codes, wanted, strict=True):
                if code is not None:
                    member = member & (own == code)
            groups.append(Group(labels, np.flatnonzero(member)))
        return groups

    @cached_property
    def recorded_groups(self) -> dict[Labels, Group]:
        """The groups of the complete records; imputation only adds to them."""
        return {group.labels: group for group in self.groups({})}

    def standard_for(self, standard: Standard, labels: Labels) -> Standard:
        """The standard with this group's sparse age groups merged, alike in every imputation."""
        if not self.merge_age_groups_below:
            return standard
        if (standard, labels) not in self._merged:
            rows = self.recorded_groups[labels].rows
            age = self.cohort.age[
                self.cohort.from_diagnosis(rows) if self.individual_weights else rows
            ]
            self._merged[standard, labels] = standard.merged(age, self.merge_age_groups_below)
        return self._merged[standard, labels]

    @cached_property
    def _merged(self) -> dict[tuple[Standard, Labels], Standard]:
        return {}

    def comparisons(self) -> list[tuple[Labels, Labels, str]]:
        """Each group, the group that it is compared with, and a name for that reference."""
        pairs = []
        for variable, level in self.versus.items():
            k = self.by.index(variable)
            pairs += [
                (labels, (*labels[:k], level, *labels[k + 1 :]), f"{variable} = {level}")
                for labels in self._group_codes
                if labels[k] not in (level, EVERYONE)
            ]
        return pairs

    @cached_property
    def _group_codes(self) -> dict[Labels, tuple[int | None, ...]]:
        choices = [[(EVERYONE, None), *((v, k) for k, v in enumerate(self.levels(name)))]
                   for name in self.by]  # fmt: skip
        found = {}
        for combination in product(*choices):
            codes = tuple(code for _, code in combination)
            if self.margins or codes.count(None) in (0, len(codes)):
                found[tuple(label for label, _ in combination)] = codes
        return found


def make_analysis(cohort: Cohort, settings: AnalysisSettings, diagnosed: pd.DataFrame) -> Analysis:
    """`diagnosed` are all the analysis's patients, in the window or not, for internal standards."""
    return Analysis(
        cohort,
        times=curve_times(settings),
        by=settings.by,
        standards=tuple(make_standard(entry, diagnosed) for entry in settings.standards),
        individual_weights=settings.standardisation == "individual_weights",
        falls_back=settings.standardisation == "auto",
        merge_age_groups_below=settings.merge_age_groups_below or 0,
        margins=settings.margins,
        within=settings.within or {},
        given=tuple(np.unique(tidy_times([own.given for own in settings.conditional])).tolist()),
        versus={name: str(level) for name, level in settings.differences.items()},
    )
