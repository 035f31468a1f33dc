"""What variables, levels, measures and methods are called."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

from stagesurv.analysis.description import MISSING
from stagesurv.errors import InputError
from stagesurv.estimation.estimators import find_estimator
from stagesurv.reporting.text import capitalised, plain, span, years
from stagesurv.settings.analyses import Period
from stagesurv.settings.report import Label

ALL_PATIENTS = "All patients"
VARIABLES = {
    "age": "age at diagnosis",
    "cause": "cause of death",
    "dead": "death",
    "diagnosis_year": "year of diagnosis",
    "follow_up": "follow-up time",
}
LEVELS = {"cause": {"cancer": "Cancer", "other": "Other causes"}}
MISSING_DATA = {"imputed": "missing values imputed", "complete_records": "complete records"}
MONTHS = "January February March April May June July August September October November December"


@dataclass(frozen=True)
class Labels:
    """The config's report.labels."""

    given: Mapping[str, Label]

    def variable(self, name: str) -> str:
        """As it stands within a sentence."""
        own = self.given.get(name, Label()).title
        if own is None:
            return plain(VARIABLES.get(name, name.replace("_", " ")))
        return plain(own[0].lower() + own[1:] if re.match(r"\w[a-z]+\b", own) else own)

    def title(self, name: str) -> str:
        """As a heading. Names such as cT keep their case."""
        text = self.given.get(name, Label()).title or self.variable(name)
        return plain(text if text[1:2].isupper() else capitalised(text))

    def term(self, name: str) -> str:
        """A predictor of an imputation model, which may be a spline or a product."""
        factors = (factor.partition(" (spline") for factor in name.split(" × "))
        return " × ".join(self.variable(variable) + "".join(rest) for variable, *rest in factors)

    def level(self, variable: str, level: str) -> str:
        names = LEVELS.get(variable, {}) | (self.given.get(variable, Label()).levels or {})
        if level == MISSING:
            return "Not recorded"
        name = names.get(level, level)
        is_shared = sum(other == name for other in names.values()) > (level in names)
        return plain(f"{name} ({level})" if is_shared or name == ALL_PATIENTS else name)


@dataclass(frozen=True)
class Measure:
    name: str
    unit: str = "%"
    # From the tables' scale to the unit.
    factor: float = 100
    decimals: int = 1
    # Its value when the clock starts, where that is known.
    start: float | None = None
    start_time: float = 0

    @property
    def label(self) -> str:
        return capitalised(self.name) + (f" ({self.unit})" if self.unit else "")

    @property
    def is_proportion(self) -> bool:
        return self.unit in ("%", "percentage points")


MEASURES = {
    "net_survival": Measure("net survival", start=100),
    "stage_standardised_survival": Measure("stage-standardised net survival", start=100),
    "survival_index": Measure("survival index", start=100),
    "relative_survival": Measure("relative survival", start=100),
    "survival": Measure("survival", start=100),
    "incidence_cancer": Measure("cumulative incidence of death from the cancer", start=0),
    "incidence_other": Measure("cumulative incidence of death from other causes", start=0),
    "crude_cancer": Measure("crude probability of death from the cancer", start=0),
    "crude_other": Measure("crude probability of death from other causes", start=0),
    "excess_hazard": Measure("excess hazard", "deaths per 100 person-years", decimals=2),
    "life_expectancy": Measure("life expectancy at diagnosis", "years", 1),
    "life_expectancy_lost": Measure("life expectancy lost", "years", 1),
}
SURVIVALS = {"observed": "overall survival", "cause_specific": "cause-specific survival"}


def measure_of(estimator: str, measure: str) -> Measure:
    if measure.endswith("_difference"):
        base = measure_of(estimator, measure.removesuffix("_difference"))
        unit = "percentage points" if base.unit == "%" else base.unit
        return replace(base, name=f"difference in {base.name}", unit=unit, start=0)
    if given := re.fullmatch(r"(.+)_given_([\d.e+-]+)", measure):
        base, time = measure_of(estimator, given[1]), float(given[2])
        return replace(base, name=f"{base.name} of those alive at {years(time)}", start_time=time)
    if measure == "survival" and estimator in SURVIVALS:
        return replace(MEASURES[measure], name=SURVIVALS[estimator])
    return MEASURES.get(measure, Measure(measure.replace("_", " "), "", 1, 3))


def estimator_title(name: str) -> str:
    try:
        return find_estimator(name).title
    except InputError:
        # Another edition's results may come from an estimator that is not installed here.
        return name.replace("_", " ")


def standard_title(name: str) -> str:
    if name == "none":
        return "not standardised"
    if name.startswith("profile_"):
        return f"predicted for {name.removeprefix('profile_').replace('_', ' ')}"
    if name.startswith("diagnosed_in_"):
        return f"standardised to patients diagnosed in {name.removeprefix('diagnosed_in_')}"
    published = re.fullmatch(r"(icss|nordcan)_?(\d|bone|leukaemia)", name)
    return f"age-standardised ({f'{published[1].upper()} {published[2]}' if published else name})"


def day(text: str) -> str:
    own = date.fromisoformat(text)
    return f"{own.day} {MONTHS.split()[own.month - 1]} {own.year}"


def dates(period: Period) -> str:
    start, end = period.start, period.end
    if start.endswith("01-01") and end.endswith("12-31"):
        return span(start[:4], end[:4])
    return f"{day(start)} to {day(end)}"
