"""Ages and follow-up times: a wrong unit makes every number wrong, yet each may look possible."""

import re
from dataclasses import replace

import numpy as np

from stagesurv.arrays import Floats, Mask
from stagesurv.columns import DAYS_PER_YEAR
from stagesurv.errors import InputError
from stagesurv.reading.dates import last_possible_day, year_of
from stagesurv.reading.findings import Findings
from stagesurv.reading.numbers import distinct_numbers
from stagesurv.reading.placeholders import placeholder_numbers
from stagesurv.reading.table import Column, Request
from stagesurv.reading.timeline import OLDEST, Timeline, judged_rows
from stagesurv.settings.registry import Registry

NUMBERS = {"age": "age", "follow_up": "follow-up time"}
DEFAULT_UNITS = {"age": "years", "follow_up": "days"}
PER_YEAR = {"days": DAYS_PER_YEAR, "months": 12.0, "years": 1.0}
UNIT_WORD = r"(?i) ?(days?( 00:00:00)?|months?|years?)$"
# Fewer rows than this show nothing about a column as a whole.
ENOUGH = 20
# Five-year age groups are numbered up to 18, 19 or 21.
LAST_AGE_GROUP = 21
EARLY_DEATHS = "early deaths have no follow-up time"


class Duration:
    """The column of the role `age` or `follow_up`."""

    def __init__(
        self,
        role: str,
        column: Column,
        unknown: Mask,
        request: Request,
        settings: Registry,
        findings: Findings,
    ) -> None:
        """`unknown` are the distinct values that the config lists as such."""
        self.role, self.column, self.settings, self.findings = role, column, settings, findings
        self.place, self.key = findings.table.place(column), f"registry.units.{role}"
        self.stated: str | None = getattr(settings.units, role)
        self.unit = (self.stated or DEFAULT_UNITS[role]).removeprefix("completed_")
        # A unit that the file gives, as in `3 months`, goes before the config's.
        per_year, plain = np.full(len(column.text), PER_YEAR[column.unit or self.unit]), column
        worded = column.text.str.contains(r"(?i)\d\+? ?(?:day|month|year)").to_numpy(bool)
        self.names_unit = bool(column.unit) or column.counts[worded].sum() > len(column.codes) / 2
        if worded.any():
            for unit, own in PER_YEAR.items():
                per_year[column.text.str.contains(unit[:-1], case=False).to_numpy(bool)] = own
            plain = replace(column, text=column.text.str.replace(UNIT_WORD, "", regex=True))
        self.values = np.where(unknown, np.nan, distinct_numbers(findings.table, plain, request))
        self.is_placeholder = placeholder_numbers(
            self.values, column.counts, (0,) * (role == "age")
        )
        self.real = self.values[~np.isnan(self.values) & ~self.is_placeholder & (column.counts > 0)]
        self.is_whole = bool((self.real % 1 == 0).all())
        self.is_completed = self.unit != (self.stated or self.unit)
        half = 0.5 if self.is_completed and self.is_whole else 0.0
        self.years = column.by_row(
            np.where(self.values < 0, self.values, self.values + half) / per_year
        )

    def check_unit(self, timeline: Timeline, alive: Mask) -> None:
        rows = judged_rows(len(alive))
        numbers = np.where(self.is_placeholder, np.nan, self.values)[self.column.codes[rows]]
        known = ~np.isnan(numbers)
        if self.names_unit or not known.any():
            return
        if self.role == "age":
            self._check_age_unit(numbers[known])
            return
        age, diagnosed = timeline.age[rows][known], timeline.earliest_diagnosis[rows][known]
        self._check_follow_up_unit(numbers[known], age, diagnosed, alive[rows][known])

    def judge(self) -> None:
        """Doubts and notes about a column whose unit has passed."""
        column, name, notes = self.column, NUMBERS[self.role], self.findings.ledger.notes
        is_possible = (self.values >= 0) & (self.values <= OLDEST * PER_YEAR[self.unit])
        if (suspect := self.is_placeholder & is_possible).any():
            problem = f"A number that often means unknown stands out, and is taken as the {name}."
            cure = f"If it does, list it under registry.unknown.{self.role}."
            self.findings.doubt(column, problem, cure, rows=column.by_row(suspect))
        if self.is_completed and not self.is_whole:
            notes.append(f"{self.key}: the {name} has fractions, so no half was added to it.")
        if not self.is_whole or self.unit == "days" or column.counts.sum() < ENOUGH:
            return
        if self.role == "age" and self.unit == "years":
            if self._doubt_age_groups():
                return
            self._doubt_capped_ages()
        if self.is_completed:
            return
        cure = f"If they are rounded down, set {self.key} to completed_{self.unit}."
        if self.role == "follow_up" and column.counts[self.values == 0].sum() > 0.01 * len(
            column.codes
        ):
            problem = f"The times are whole {self.unit}, so {EARLY_DEATHS}."
            self.findings.doubt(column, problem, cure)
        else:
            notes.append(f"Each {name} is in whole {self.unit}, and was taken as exact. {cure}")

    def _check_age_unit(self, numbers: Floats) -> None:
        groups = [own for own in self.column.labels.values() if re.search(r"\d ?\W ?\d\d", own)]
        if len(groups) >= 3:
            raise InputError(
                f"{self.place}: holds the codes of age groups, such as {groups[-1]!r}. Name a "
                "column of ages, or one of birth dates as registry.columns.birth_date."
            )
        if np.mean((numbers > 1850) & (numbers <= year_of(last_possible_day()))) > 0.9:
            raise InputError(
                f"{self.place}: holds years, not ages. If they are years of birth, replace "
                f"registry.columns.age with birth_date: {{year: {self.column.name}}}."
            )
        oldest = {unit: np.quantile(numbers, 0.95) / own for unit, own in PER_YEAR.items()}
        fitting = [unit for unit in PER_YEAR if 5 < oldest[unit] <= 110]
        years = numbers / PER_YEAR[self.unit]
        if np.mean(years > OLDEST) > 0.2:
            raise self._wrong_unit(f"reaches {years.max():,.0f} years", fitting)
        if self.unit != "years" and len(numbers) > ENOUGH:
            problem = f"is never over {years.max():.1f} years"
            if numbers.max() < 130:
                raise self._wrong_unit(problem, ["years"])
            if years.max() < 5 and fitting and not self._is_for_the_young():
                cure = f"Unless that is so, set {self.key} to {' or '.join(fitting)}."
                self.findings.doubt(self.column, "Every patient is under five.", cure)

    def _check_follow_up_unit(
        self, numbers: Floats, age: Floats, diagnosed: Floats, alive: Mask
    ) -> None:
        years = {unit: numbers / own for unit, own in PER_YEAR.items()}
        ends = {unit: diagnosed + own * DAYS_PER_YEAR for unit, own in years.items()}
        dated = diagnosed[~np.isnan(diagnosed)]
        period = np.ptp(dated) / DAYS_PER_YEAR if len(dated) else 0.0

        def too_long(unit: str) -> float:
            is_late = (ends[unit] > last_possible_day() + 366) & (diagnosed < last_possible_day())
            return float(np.mean(is_late | ((age + years[unit] > OLDEST) & (age <= OLDEST))))

        def is_too_short(unit: str) -> bool:
            return len(numbers) > ENOUGH and years[unit].max() < np.clip(period / 8, 0.75, 1.5)

        # In the right unit, the follow-up of most of the living ends at about one date.
        living = alive & ~np.isnan(diagnosed)
        closing = []
        if living.sum() >= ENOUGH and (spread := _spread(diagnosed[living])) > 90:
            closing = [unit for unit in PER_YEAR if _spread(ends[unit][living]) < spread / 4]
            if not closing and _spread((diagnosed + 7 * numbers)[living]) < spread / 4:
                raise InputError(
                    f"{self.place}: the follow-up of the living ends at one date only if this "
                    f"counts weeks. Multiply it by 7, and set {self.key} to days."
                )
        if self.unit in closing:
            return
        fitting = closing or [u for u in PER_YEAR if too_long(u) < 0.05 and not is_too_short(u)]
        longest = years[self.unit].max()
        if too_long(self.unit) > 0.2:
            raise self._wrong_unit(f"reaches {longest:,.0f} years", fitting)
        if is_too_short(self.unit) and (closing or not self.stated):
            raise self._wrong_unit(f"is never over {longest:.1f} years", fitting or [self.unit])
        if closing:
            raise self._wrong_unit(
                "of the living does not end at one date, as it does in another unit", closing
            )
        if is_too_short(self.unit) and fitting:
            cure = f"Unless that is so, set {self.key} to {' or '.join(fitting)}."
            self.findings.doubt(self.column, "Nobody is followed for much over a year.", cure)

    def _wrong_unit(self, problem: str, fitting: list[str]) -> InputError:
        choices = [
            f"{unit} (completed_{unit}, if rounded down)"
            if self.is_whole and unit != "days"
            else unit
            for unit in fitting
        ]
        cure = (
            f"Set {self.key} to {' or '.join(choices)}."
            if fitting
            else f"No other unit fits. Check registry.columns.{self.role}, and the dates."
        )
        return InputError(
            f"{self.place}: read in {self.stated or self.unit}, the {NUMBERS[self.role]} "
            f"{problem}. {cure}"
        )

    def _doubt_age_groups(self) -> bool:
        counts = self.column.counts
        # Children's cancers are commonest in the first years of life, and the first groups rarest.
        are_few_infants = counts[self.values <= 2].sum() < 0.08 * counts.sum()
        if len(self.real) < 3:
            return False
        if self.real.max() <= LAST_AGE_GROUP and are_few_infants and not self._is_for_the_young():
            problem = "The ages look like the codes of age groups: all are whole, and none over 21."
            cure = "Name a column of ages. If they are that young, set registry.rules.age."
        elif len(self.real) > 3 and not (self.real % 5).any():
            problem = "Every age is a multiple of five, like the first age of a group."
            cure = "Name a column of exact ages, or give each group's middle."
        else:
            return False
        detail = f"from {self.real.min():g} to {self.real.max():g}"
        self.findings.doubt(self.column, problem, cure, detail)
        return True

    def _doubt_capped_ages(self) -> None:
        """`85+` says so itself, and is counted in the report."""
        oldest, limits = self.real.max(initial=0), self.settings.rules.age
        if limits and limits.to is not None and limits.to < oldest:
            return
        is_oldest = (self.values == oldest) & ~self.column.text.str.contains(r"\+").to_numpy(bool)
        counts = self.column.counts
        just_below = counts[(self.values >= oldest - 3) & (self.values < oldest)].sum()
        if just_below and counts[is_oldest].sum() > max(ENOUGH + just_below, 0.01 * counts.sum()):
            problem = (
                "Many patients have the highest age. If it stands for all older ones too, their "
                "net survival is too low."
            )
            cure = "Name a column of exact ages, or leave that age out with registry.rules.age."
            self.findings.doubt(self.column, problem, cure, rows=self.column.by_row(is_oldest))

    def _is_for_the_young(self) -> bool:
        limits = self.settings.rules.age
        return bool(limits and limits.to is not None and limits.to < 40)


def _spread(values: Floats) -> float:
    """The shortest range that holds half of them."""
    ordered, half = np.sort(values), len(values) // 2
    return float((ordered[half:] - ordered[: len(values) - half]).min())
