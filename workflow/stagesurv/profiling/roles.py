"""Gives every role its column, one role after another, each from the columns that are left."""

from collections.abc import Iterable

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.profiling.columns import ColumnProfile, profile_columns
from stagesurv.profiling.outcomes import Mortality
from stagesurv.profiling.people import (
    SignsOfSex,
    find_patient,
    find_sex,
    find_tumour_id,
    sex_of_all,
)
from stagesurv.profiling.timeline import find_timeline
from stagesurv.profiling.tumours import (
    find_morphology,
    find_site_codes,
    find_site_names,
    find_stage,
    find_tnm,
    rows_of_one_sex,
    usual_sex_ratios,
)
from stagesurv.reading.table import Table


class FileProfile:
    """What the values of a case file show about its columns. A role that has none is None.

    Attributes:
        columns: The profile of every column.
        used: The column of each role, by the role's name. A date in parts has several.
        timeline: The choices of diagnosis, end of follow-up, status and age.
        site_codes, sex, patient, stage: The choices for these roles.
        site_names, morphology, tumour_id: The columns of these roles.
        sex_of_all: The sex to which nearly all the sites belong.
        tnm: If there is no stage, the columns of each of "T", "N" and "M", the fullest first.
        mortality: Who died against who was expected to, given the site.
    """

    def __init__(self, table: Table, last_year: int | None = None) -> None:
        """Profile a table that has all the file's columns.

        `last_year` is the life table's, which shows the origin of day numbers.
        """
        self.columns = profile_columns(table)
        self.used: dict[str, list[ColumnProfile]] = {}
        self.timeline = find_timeline(self.columns, last_year)
        outcome = self.timeline.outcome
        for role, reading in self.timeline.readings.items():
            self._take(role, *reading.columns)
        if outcome and self.timeline.status:
            self._take("status", outcome.status)

        self.site_codes = find_site_codes(self.unused, self.is_dead)
        is_weak = self.site_codes and not (
            self.site_codes.is_confirmed or self.site_codes.name_match
        )
        if is_weak and find_site_names(self.unused):
            # Bare numbers may be hospitals, and the names of sites can be nothing else.
            self.site_codes = None
        if self.site_codes:
            self._take("site_codes", self.site_codes.value)
        other_codes = [option.value for option in self.site_codes.tied] if self.site_codes else []
        self.site_names = find_site_names(_without(self.unused, other_codes))
        self._take("site_names", self.site_names)
        self.morphology = find_morphology(self.unused)
        self._take("morphology", self.morphology)
        site = self.site_codes.value if self.site_codes else self.site_names

        rows_of_sexed_sites = rows_of_one_sex(site) if site else {}
        self.sex_of_all = sex_of_all(rows_of_sexed_sites)
        self.sex = find_sex(self.unused, rows_of_sexed_sites)
        # Among the patients of one sex, any rare flag has two codes.
        if self.sex and self.sex_of_all and not (self.sex.name_match or self.sex.value.is_in_words):
            self.sex = None
        # A guess at sex may be a fact of the tumour, such as its side. It waits for more signs.
        if self.sex and (self.sex.is_confirmed or self.sex.name_match):
            self._take("sex", self.sex.value.column)
        self._find_identifiers()

        self.mortality = None
        if outcome and self.timeline.status:
            self.mortality = Mortality(outcome, site.level_numbers if site else None)
        self.stage = find_stage(self.unused, self.mortality)
        self.tnm = {}
        if not self.stage or not (self.stage.value.is_written_as_stage or self.stage.name_match):
            self.tnm = find_tnm(self.unused)
        if self.tnm:
            self.stage = None
        if self.stage:
            self._take("stage", self.stage.value.column)
        for axis, columns in self.tnm.items():
            self._take(axis, columns[0])

        if self.sex and not self.sex.value.sex_by_code:
            signs = SignsOfSex(
                usual_sex_ratios(site) if site else (),
                self.stages,
                self.patient.value if self.patient else None,
            )
            self.sex = find_sex(self._columns_of("sex") + self.unused, rows_of_sexed_sites, signs)
        if self.sex:
            self._take("sex", self.sex.value.column)

    @property
    def unused(self) -> list[ColumnProfile]:
        """The columns that have no role."""
        return _without(self.columns, self._columns_of(*self.used))

    @property
    def passed_over(self) -> list[ColumnProfile]:
        """The columns that say the same as the chosen age or stage, and so are nothing else."""
        ages = self.timeline.age.equivalents if self.timeline.age else []
        stages = self.stage.equivalents if self.stage else []
        names = {age.label for age in ages} | {stage.label for stage in stages}
        return [column for column in self.unused if column.name in names]

    @property
    def is_dead(self) -> Mask:
        """By row of the sample, whether the records suggest that the patient is dead."""
        outcome = self.timeline.outcome
        if outcome and self.timeline.status:
            return outcome.is_dead
        return np.zeros(len(self.columns[0].has_value), dtype=bool)

    @property
    def ages(self) -> Floats:
        """By row of the sample, the age at diagnosis in days, or NaN if it is not known."""
        if self.timeline.age:
            return self.timeline.age.value.at_diagnosis.middle
        return np.full(len(self.is_dead), np.nan)

    @property
    def stages(self) -> Floats | None:
        """By row of the sample, the rank of the stage or NaN. It is None if there is no stage."""
        return self.stage.value.ranks if self.stage else None

    def _take(self, role: str, *columns: ColumnProfile | None) -> None:
        if any(columns):
            self.used[role] = list(filter(None, columns))

    def _columns_of(self, *roles: str) -> list[ColumnProfile]:
        return [column for role in roles for column in self.used.get(role, [])]

    def _find_identifiers(self) -> None:
        dates = [column for date in self.timeline.written_dates for column in date.columns]
        candidates = _without(self.unused, dates)
        facts_of_tumour = self._columns_of("diagnosis_date", "site_codes", "site_names", "age")
        # Sex and birth date are evidence enough. If there is no birth date, or the one that was
        # chosen may be some other date, the outcome must be the same instead.
        self.patient = None
        if "birth_date" in self.used:
            birth_and_sex = self._columns_of("birth_date", "sex")
            self.patient = find_patient(candidates, birth_and_sex, facts_of_tumour)
        has_sure_birth_date = "birth_date" in self.used and not (
            self.timeline.age and self.timeline.age.rivals
        )
        if not self.patient and not has_sure_birth_date:
            sex_and_outcome = self._columns_of("sex", "status", "exit_date", "death_date")
            self.patient = find_patient(candidates, sex_and_outcome, facts_of_tumour)
        if self.patient:
            self._take("patient", self.patient.value)
            candidates.remove(self.patient.value)
        self.tumour_id = find_tumour_id(candidates, facts_of_tumour)
        self._take("id", self.tumour_id)


def _without(
    columns: Iterable[ColumnProfile], left_out: Iterable[ColumnProfile]
) -> list[ColumnProfile]:
    left_out = set(left_out)
    return [column for column in columns if column not in left_out]
