"""What variables, levels, measures and methods are called."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from babel.dates import format_date

from stagesurv.analysis.description import MISSING, is_stage
from stagesurv.errors import InputError
from stagesurv.estimation.estimators import find_estimator
from stagesurv.reading.life_table_labels import FEMALE, MALE, sex_of
from stagesurv.reporting.language import N_, _, current, localised, ngettext
from stagesurv.reporting.text import capitalised, plain, span, years
from stagesurv.settings.analyses import AnalysisSettings, Period
from stagesurv.settings.gathering import BY_SITE
from stagesurv.settings.report import Label

ALL_PATIENTS = N_("All patients")
VARIABLES = {
    "age": N_("age at diagnosis"),
    "age_group": N_("age group"),
    "cause": N_("cause of death"),
    "dead": N_("death"),
    "diagnosis_year": N_("year of diagnosis"),
    "follow_up": N_("follow-up time"),
    "grade": N_("grade"),
    "region": N_("region"),
    "sex": N_("sex"),
    "site": N_("site"),
    "stage": N_("stage"),
}
CAUSES = {"cancer": N_("Cancer"), "other": N_("Other causes")}
SEXES = {MALE: N_("Men"), FEMALE: N_("Women")}
STAGES = (N_("Localised"), N_("Regional"), N_("Distant"))
MISSING_DATA = {
    "imputed": N_("missing values imputed"),
    "complete_records": N_("complete records"),
}


@dataclass(frozen=True)
class Labels:
    """The config's report.labels."""

    given: Mapping[str, Label]
    # The registry's levels of sex. What one code means depends on the others.
    sexes: Sequence[str] = ()

    def variable(self, name: str) -> str:
        """As it stands within a sentence."""
        own = self.given.get(name, Label()).title
        if own is None:
            return _(VARIABLES[name]) if name in VARIABLES else plain(name.replace("_", " "))
        # German nouns keep their capitals.
        is_word = re.match(r"\w[a-zà-ÿ]+\b", own) and not current().code.startswith("de")
        return plain(own[0].lower() + own[1:] if is_word else own)

    def title(self, name: str) -> str:
        """As a heading. Names such as cT keep their case."""
        text = self.given.get(name, Label()).title or self.variable(name)
        return plain(text if text[1:2].isupper() else capitalised(text))

    def term(self, name: str) -> str:
        """A predictor of an imputation model, which may be a spline or a product."""
        factors = (factor.partition(" (spline") for factor in name.split(" × "))
        return " × ".join(self.variable(variable) + "".join(rest) for variable, *rest in factors)

    def level(self, variable: str, level: str) -> str:
        if level == MISSING:
            return _("Not recorded")
        names = self._usual(variable, level) | (self.given.get(variable, Label()).levels or {})
        name = names.get(level, level)
        is_shared = sum(other == name for other in names.values()) > (level in names)
        return plain(f"{name} ({level})" if is_shared or name == _(ALL_PATIENTS) else name)

    def _usual(self, variable: str, level: str) -> dict[str, str]:
        if variable == "cause":
            return {code: _(name) for code, name in CAUSES.items()}
        if variable == "sex":
            found = {own: sex_of(own, self.sexes) for own in (*self.sexes, level)}
            if set(self.sexes) == {"1", "2"}:
                found = {"1": MALE, "2": FEMALE}
            return {code: _(SEXES[sex]) for code, sex in found.items() if sex in SEXES}
        is_known = variable == "site" or (is_stage(variable) and level in STAGES)
        return {level: _(level)} if is_known else {}


@dataclass(frozen=True)
class Measure:
    name: str
    # In English, as estimates.csv has it.
    unit: str = "%"
    # From the tables' scale to the unit.
    factor: float = 100
    decimals: int = 1
    # Its value when the clock starts, where that is known.
    start: float | None = None
    start_time: float = 0

    @property
    def label(self) -> str:
        return capitalised(self.name) + (f" ({_(self.unit)})" if self.unit else "")

    @property
    def is_proportion(self) -> bool:
        return self.unit in ("%", "percentage points")


MEASURES = {
    "net_survival": Measure(N_("net survival"), start=100),
    "stage_standardised_survival": Measure(N_("stage-standardised net survival"), start=100),
    "survival_index": Measure(N_("survival index"), start=100),
    "relative_survival": Measure(N_("relative survival"), start=100),
    "survival": Measure(N_("survival"), start=100),
    "incidence_cancer": Measure(N_("cumulative incidence of death from the cancer"), start=0),
    "incidence_other": Measure(N_("cumulative incidence of death from other causes"), start=0),
    "crude_cancer": Measure(N_("crude probability of death from the cancer"), start=0),
    "crude_other": Measure(N_("crude probability of death from other causes"), start=0),
    "excess_hazard": Measure(N_("excess hazard"), N_("deaths per 100 person-years"), decimals=2),
    "life_expectancy": Measure(N_("life expectancy at diagnosis"), N_("years"), 1),
    "life_expectancy_lost": Measure(N_("life expectancy lost"), N_("years"), 1),
    "avoidable_deaths": Measure(N_("avoidable deaths"), N_("number"), 1, decimals=0, start=0),
}
SURVIVALS = {"observed": N_("overall survival"), "cause_specific": N_("cause-specific survival")}


def measure_of(estimator: str, measure: str) -> Measure:
    if measure.endswith("_difference"):
        base = measure_of(estimator, measure.removesuffix("_difference"))
        unit = N_("percentage points") if base.unit == "%" else base.unit
        return replace(
            base, name=_("difference in {measure}", measure=base.name), unit=unit, start=0
        )
    if given := re.fullmatch(r"(.+)_given_([\d.e+-]+)", measure):
        base, time = measure_of(estimator, given[1]), float(given[2])
        name = _("{measure} of those alive {when}", measure=base.name, when=at_time(time))
        return replace(base, name=name, start_time=time)
    if estimator == "reference_adjusted":
        base = measure_of("observed", measure)
        return replace(base, name=_("reference-adjusted {measure}", measure=base.name))
    if measure == "survival" and estimator in SURVIVALS:
        return replace(MEASURES[measure], name=_(SURVIVALS[estimator]))
    own = MEASURES.get(measure, Measure(measure.replace("_", " "), "", 1, 3))
    return replace(own, name=_(own.name))


def at_time(time: float) -> str:
    return ngettext("at {count} year", "at {count} years", time)


def time_title(time: float, given: float = 0) -> str:
    """`time` is since diagnosis, and `given` what has been survived."""
    if not given:
        return years(time)
    return ngettext(
        "{count} more year, after surviving {given}",
        "{count} more years, after surviving {given}",
        round(time - given, 6),
        given=localised(f"{given:.4g}"),
    )


def estimator_title(name: str, settings: AnalysisSettings | None = None) -> str:
    views = settings.each_view.values() if settings else ()
    if any(view.estimators.get(name, {}).get("actuarial_months") for view in views):
        return _("actuarial Ederer II") if name == "ederer2" else _("actuarial, all causes")
    try:
        return _(find_estimator(name).title)
    except InputError:
        # Another edition's results may come from an estimator that is not installed here.
        return name.replace("_", " ")


def standard_title(name: str) -> str:
    if name == "none":
        return _("not standardised")
    if name == BY_SITE:
        return _("age-standardised, with each site's own standard")
    if name.startswith("profile_"):
        return _("predicted for {profile}", profile=name.removeprefix("profile_").replace("_", " "))
    if name.startswith("diagnosed_in_"):
        year = name.removeprefix("diagnosed_in_")
        return _("standardised to patients diagnosed in {year}", year=year)
    published = re.fullmatch(r"(icss|nordcan)_?(\d|bone|leukaemia)", name)
    shown = f"{published[1].upper()} {published[2]}" if published else name
    return _("age-standardised ({standard})", standard=shown)


def day(text: str) -> str:
    code = current().code.replace("-", "_")
    return format_date(date.fromisoformat(text), "long", "en_GB" if code == "en" else code)


def dates(period: Period) -> str:
    start, end = period.start, period.end
    if start.endswith("01-01") and end.endswith("12-31"):
        return span(start[:4], end[:4])
    return _("{start} to {end}", start=day(start), end=day(end))
