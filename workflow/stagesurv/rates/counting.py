"""Which rows of the case files count for incidence, and which rules are for survival only.

A rule applies to both if it says that a row is no case of the registry, as with a benign tumour, a
non-resident or a second copy. It applies to survival only if the row is a case that survival cannot
or should not use, as with a second tumour, a child or a lack of follow-up. The kind of a built-in
rule is known. That of the user's is in `annual_report.applies_to`, or else is taken to be "both"
with a warning.

The residents and the deaths are matched to the rows that count, so this decides those too.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from stagesurv.analysis.eligibility import Eligibility
from stagesurv.arrays import Integers, Mask
from stagesurv.cohort.selection import REASONS, Criteria, meets
from stagesurv.errors import InputError, suggest
from stagesurv.messages import Finding, Message
from stagesurv.messages import case_file as reasons
from stagesurv.messages.layouts import NO_ROW_OF_PATIENT
from stagesurv.messages.rates import LATER_YEARS_LEFT_OUT
from stagesurv.quality.diagnoses import STRAY_SHARE
from stagesurv.rates.records import TumourStep
from stagesurv.reading.stages import means_unknown

# The values of `applies_to`. The last two are only in the table `tumour_flow`.
BOTH, SURVIVAL, INCIDENCE, NEITHER = "both", "survival", "incidence", "neither"
# The kinds of the rules that resources/presets/registry.yaml has.
PRESET_RULES = {
    "not malignant": BOTH,
    "basal cell carcinoma": BOTH,
    "breast cancer in a man": SURVIVAL,
    "deleted record": BOTH,
    "obsolete record": BOTH,
    "pending record": BOTH,
    "sex is unknown": SURVIVAL,
    "sex is unknown or other": SURVIVAL,
    "stage is In situ": BOTH,
    "stage is Not applicable/Benign/Borderline": BOTH,
}
# Incidence is of every age and every outcome, so a selection by these is always for survival.
ONLY_FOR_SURVIVAL = ("age", "follow_up", "dead", "cause")
# A level is left out of the report if the rules remove all its rows, and it has at least so many.
MIN_ROWS_OF_EXCLUDED_LEVEL = 10
# The rules select by region if they leave out over this share of the rows for it. A smaller share
# is taken to be of people who live abroad.
MAX_SHARE_OF_NON_RESIDENTS = 0.01

# The built-in reasons that say that a row is no further tumour, or that it has no year.
NO_CASE = (
    reasons.NOT_A_PATIENT,
    reasons.REPEATS_HEADER,
    reasons.TOTAL_OR_NOTE,
    reasons.IDENTIFIER_NOT_UNIQUE,
    reasons.DIAGNOSIS_IN_FUTURE,
)
UNSOUND_AGE = (reasons.NEGATIVE_AGE, reasons.TOO_OLD_AT_DIAGNOSIS)
UNSOUND_FOLLOW_UP = (
    reasons.UNKNOWN_VITAL_STATUS,
    reasons.VITAL_STATUS_MISSING,
    NO_ROW_OF_PATIENT,
    reasons.EXIT_BEFORE_DIAGNOSIS,
    reasons.EXIT_IN_FUTURE,
    reasons.TOO_OLD_AT_EXIT,
    reasons.DIAGNOSED_AFTER_END,
)


class Rule(NamedTuple):
    """A rule that leaves some rows of the cases out."""

    # In English, as the appendix shows it.
    reason: str
    applies_to: str
    # The positions of all the rows that it concerns, whether or not another rule concerns them too.
    rows: Integers
    # If `applies_to` is only the default, the name under which the config could state it.
    undeclared_name: str | None = None
    # Whether it may say something about a missing stage that age and outcome do not say.
    is_clue_to_stage: bool = False


class Counting:
    """The rules of the registry and of the annual report, sorted by what they apply to.

    Args:
        eligibility: The cases, and the years and settings of the annual report.
        criteria: Those of its selection.
        imputed: The variables among those by which each imputation selects.

    Attributes:
        cases: Every row that was read.
        years: The report's first and last year, which are those of its survival.
        rules: In the order in which a row's reason is looked for.
        is_counted: Which rows no rule leaves out of incidence.
        criteria: The part of the selection that applies to incidence too.
    """

    def __init__(
        self, eligibility: Eligibility, criteria: Criteria, imputed: Iterable[str]
    ) -> None:
        settings = eligibility.settings
        assert settings.for_each and settings.for_each.period and eligibility.span
        self.eligibility = eligibility
        self.cases = eligibility.cases
        self.summary = eligibility.summary
        self.years = eligibility.span.years
        self.site = settings.for_each.variable
        self.region = settings.group_columns.get("region")
        self.declared: Mapping[str, str] = settings.applies_to or {}
        self.stage = settings.group_columns.get("stage")
        self.only_for_survival = {*ONLY_FOR_SURVIVAL, *imputed}
        # These variables say which cancers, and whose, the whole report is about.
        self.report_variables = {
            self.site,
            settings.for_each.morphology,
            self.region,
            "sex",
            "diagnosis_year",
        }
        self._check_declared_names(criteria)
        self.criteria = {
            name: criteria[name] for name in criteria if self._kind_of_selection(name) != SURVIVAL
        }
        first_year, last_year = self.years
        year = self.cases["diagnosis_year"].to_numpy()
        self._is_in_years = (year >= first_year) & (year <= last_year)
        is_outside_years = (year < first_year) | (year > last_year)
        # Unless the config sets the last year, later rows are those that survival cannot use, as
        # after `rules.end_of_follow_up`. They end the report's years for incidence too.
        is_after_survival = np.zeros(len(year), dtype=bool)
        if not settings.for_each.period.to:
            is_after_survival = year > last_year
        rule_of_later_years = Rule(
            f"diagnosed after {last_year}, the last year that has patients for survival",
            BOTH,
            np.flatnonzero(is_after_survival),
        )
        other_years = np.flatnonzero(is_outside_years & ~is_after_survival)
        self.rules = [
            *self._rules_of_registry(),
            Rule(f"not diagnosed from {first_year} to {last_year}", BOTH, other_years),
            *self._rules_of_selection(criteria),
            rule_of_later_years,
        ]
        self.is_counted = ~self._rows_of(rule for rule in self.rules if rule.applies_to == BOTH)

    def warnings_of_later_years(self) -> Iterator[Finding]:
        """Warn if more than stray tumours are left out only because survival ends before them."""
        # That rule is the last, so it is a row's first only if no other leaves the row out.
        later_count = np.count_nonzero(self.first_rules() == len(self.rules) - 1)
        first_year, last_year = self.years
        if later_count > STRAY_SHARE * self.is_counted.sum() / (last_year - first_year + 1):
            yield Finding(self.eligibility.place, LATER_YEARS_LEFT_OUT(year=str(last_year)))

    def selected_variables(self) -> tuple[str, ...]:
        """Return the variables by which the report is of only some of the registry's people."""
        names = list(self.criteria)
        if self.region and self._is_of_region_left_out().mean() > MAX_SHARE_OF_NON_RESIDENTS:
            names.append(self.region)
        return tuple(dict.fromkeys(names))

    def regions_left_out(self) -> list[str]:
        """Return the regions that the selection rules out, or whose rows the rules all remove."""
        if not self.region:
            return []
        regions = self.cases[self.region]
        levels = regions.cat.categories
        is_out = levels.isin(self._removed_levels(regions, self._is_in_years).index)
        if isinstance(selected_regions := self.criteria.get(self.region), tuple):
            is_out |= ~levels.isin(selected_regions)
        return list(levels[is_out])

    def sites_left_out(self, sites: pd.Series) -> dict[str, int]:
        """Count the rows of each site that the rules remove wholly, among the report's people.

        `sites` has each row's site.
        """
        other_criteria = {
            name: wanted for name, wanted in self.criteria.items() if name != self.site
        }
        is_of_people = meets(self.cases, other_criteria) & ~self._is_of_region_left_out()
        is_of_people &= self._is_in_years
        counts = self._removed_levels(sites, is_of_people).to_dict()
        for reason in self._excluded_codes(self.site):
            counts[reason.parameter("code")] = (self._has_reason([reason]) & is_of_people).sum()
        return {str(site): int(count) for site, count in counts.items()}

    def _removed_levels(self, values: pd.Series, is_candidate: Mask) -> pd.Series:
        """Count the candidate rows of each level that has many, but no row that counts."""
        row_counts = values[is_candidate].value_counts(sort=False)
        is_removed = values[self.is_counted].value_counts(sort=False) == 0
        return row_counts[is_removed & (row_counts >= MIN_ROWS_OF_EXCLUDED_LEVEL)]

    def _is_of_region_left_out(self) -> Mask:
        """Return the rows of the regions that the report leaves out."""
        if not self.region:
            return np.zeros(len(self.cases), dtype=bool)
        # A row with an excluded code has no value of the variable.
        codes = self._excluded_codes(self.region)
        has_code = self._has_reason(code for code in codes if self._kind_of_reason(code) == BOTH)
        return has_code | self.cases[self.region].isin(self.regions_left_out()).to_numpy()

    def _excluded_codes(self, variable: str | None) -> list[Message]:
        """Return the reason for each code under a variable's key `exclude`."""
        return [
            reason
            for reason in self._all_reasons
            if reason.is_a(reasons.HAS_EXCLUDED_CODE) and reason.parameter("name") == variable
        ]

    def undeclared_rules(self) -> list[str]:
        """Return the names of the rules of unknown kind that leave out a row which would count."""
        is_out_anyway = self._rows_of(
            rule for rule in self.rules if rule.applies_to == BOTH and not rule.undeclared_name
        )
        names = [
            rule.undeclared_name
            for rule in self.rules
            if rule.undeclared_name and not is_out_anyway[rule.rows].all()
        ]
        return list(dict.fromkeys(names))

    def first_rules(self) -> Integers:
        """Return for each row the position of the rule that it is counted under, or -1.

        That is the first rule that applies to both, or else the first that applies to survival.
        """
        positions = np.full(len(self.cases), -1, dtype=np.int16)
        # Each assignment overwrites the earlier ones.
        for kind in (SURVIVAL, BOTH):
            for position, rule in reversed(list(enumerate(self.rules))):
                if rule.applies_to == kind:
                    positions[rule.rows] = position
        return positions

    def exclusions(self) -> Integers:
        """Return by row a number for a rule for survival that is a clue to its stage, or -1.

        For example, the patients who were not operated on have more advanced stages.
        """
        numbers = np.full(len(self.cases), -1, dtype=np.int16)
        # In the order of their names, the numbers do not depend on the order of the rows.
        rules = [rule for rule in self.rules if rule.applies_to == SURVIVAL]
        for number, rule in enumerate(sorted(rules, key=lambda rule: rule.reason)):
            if rule.is_clue_to_stage:
                numbers[rule.rows] = number
        return numbers

    def steps(self, site: str, first_rules: Integers) -> list[TumourStep]:
        """Return a step of the flow for each rule, from the `first_rules` of one site's rows."""
        counts = np.bincount(first_rules + 1, minlength=len(self.rules) + 1)[1:]
        return [
            TumourStep(site=site, reason=rule.reason, applies_to=rule.applies_to, count=int(count))
            for rule, count in zip(self.rules, counts, strict=True)
        ]

    def has_unsound_age(self) -> Mask:
        """Return the rows whose age is unknown or impossible."""
        return self._has_reason(
            reason
            for reason in self._all_reasons
            if _cause_of(reason).is_a(*UNSOUND_AGE) or _is_about(reason, "age", "birth_date")
        )

    def has_unsound_follow_up(self) -> Mask:
        """Return the rows whose vital status or follow-up time is unknown or impossible."""
        return self._has_reason(
            reason
            for reason in self._all_reasons
            if _cause_of(reason).is_a(*UNSOUND_FOLLOW_UP)
            or _is_about(reason, "follow_up", "exit_date")
        )

    def is_flagged_as_known_at_death(self) -> Mask:
        """Return the rows that are marked as known only from a certificate or an autopsy."""
        return self._has_reason([reasons.DEATH_CERTIFICATE_ONLY(), reasons.FOUND_AT_AUTOPSY()])

    @property
    def _all_reasons(self) -> list[Message]:
        """Every reason of the registry, also one that no row has as its first."""
        of_rows = [reason for reason_set in self.summary.reason_sets for reason in reason_set]
        return list(dict.fromkeys([*self.summary.excluded, *of_rows]))

    def _has_reason(self, wanted: Iterable[Message]) -> Mask:
        """Return the rows that any of these reasons concerns."""
        wanted = set(wanted)
        by_set = [not wanted.isdisjoint(reason_set) for reason_set in self.summary.reason_sets]
        # A row without a reason has -1, and so takes the False at the end.
        return np.array([*by_set, False])[self.cases[REASONS].to_numpy()]

    def _rows_of(self, rules: Iterable[Rule]) -> Mask:
        is_concerned = np.zeros(len(self.cases), dtype=bool)
        for rule in rules:
            is_concerned[rule.rows] = True
        return is_concerned

    def _rules_of_registry(self) -> Iterator[Rule]:
        """Yield a rule for each reason for which the key `registry` leaves rows out."""
        for reason in self._all_reasons:
            kind = self._kind_of_reason(reason)
            rows = np.flatnonzero(self._has_reason([reason]))
            is_clue = bool(_names_of(reason)) or reason.is_a(reasons.NOT_FIRST_TUMOUR)
            yield Rule(str(reason), kind or BOTH, rows, None if kind else str(reason), is_clue)

    def _kind_of_reason(self, reason: Message) -> str | None:
        """Return what one of the registry's reasons applies to, or None if that is not known."""
        names = _names_of(reason)
        if not names:
            is_no_case = _cause_of(reason).is_a(*NO_CASE) or _is_about(reason, "diagnosis_date")
            return BOTH if is_no_case else SURVIVAL
        for kinds in (self.declared, PRESET_RULES):
            for name in names:
                if name in kinds:
                    return kinds[name]
        if reason.is_a(reasons.HAS_EXCLUDED_CODE):
            # A tumour is a case even if something about it is unknown.
            if means_unknown(str(reason.parameter("code"))):
                return SURVIVAL
            if reason.parameter("name") in self.report_variables:
                return BOTH
        return None

    def _rules_of_selection(self, criteria: Criteria) -> Iterator[Rule]:
        """Yield a rule for each variable by which the annual report selects."""
        for name, criterion in criteria.items():
            kind = self._kind_of_selection(name)
            rows = np.flatnonzero(~meets(self.cases, {name: criterion}))
            # The mere lack of a value fails a selection by stage or by an imputed variable.
            is_clue = name not in self.only_for_survival and name != self.stage
            undeclared_name = None if kind else name
            yield Rule(f"not selected by {name}", kind or BOTH, rows, undeclared_name, is_clue)

    def _kind_of_selection(self, variable: str) -> str | None:
        """Return what a selection by this variable applies to, or None if that is not known."""
        if variable in self.declared:
            return self.declared[variable]
        if variable in self.only_for_survival or variable == self.stage:
            return SURVIVAL
        return BOTH if variable in self.report_variables else None

    def _check_declared_names(self, criteria: Criteria) -> None:
        """Raise an InputError if `applies_to` names no rule, or asks for what cannot be done."""
        known_names = [name for reason in self._all_reasons for name in _names_of(reason)]
        known_names += criteria
        for name, kind in self.declared.items():
            place = f"annual_report.applies_to.{name}"
            if name not in known_names:
                raise InputError(
                    f"{place}: is no rule under registry.rules.exclude, and no variable with "
                    f"`exclude` or under `select`. {suggest(name, known_names)}"
                )
            if kind == BOTH and name in criteria and name in self.only_for_survival:
                raise InputError(
                    f"{place}: incidence cannot be selected by age, by the outcome or by an "
                    "imputed variable. Remove this key."
                )


def _names_of(reason: Message) -> list[str]:
    """Return the names that `applies_to` may give a user's rule, the most exact first.

    A built-in rule has none.
    """
    if reason.is_a(reasons.EXCLUDED_BY_CONFIG):
        return [str(reason.parameter("reason"))]
    if reason.is_a(reasons.HAS_EXCLUDED_CODE):
        return [str(reason), str(reason.parameter("name"))]
    return []


def _cause_of(reason: Message) -> Message:
    """Return why a row is invalid if it is set aside, and else the reason itself."""
    cause = reason.parameter("reason") if reason.is_a(reasons.ROW_SET_ASIDE) else reason
    assert isinstance(cause, Message)
    return cause


def _is_about(reason: Message, *roles: str) -> bool:
    """Return whether a reason says that the column with one of these roles has no usable value."""
    role = dict(_cause_of(reason).parameters).get("role")
    return any(role == reasons.ROLE_NAMES[name] for name in roles)
