"""What the report calls variables, levels, measures, methods, times and dates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from babel.dates import format_date

from stagesurv.analysis.description import MISSING, is_stage
from stagesurv.cohort.standards import StandardKind, describe_standard
from stagesurv.errors import InputError
from stagesurv.estimation.estimators import find_estimator
from stagesurv.life_tables.labels import FEMALE, MALE, sex_of
from stagesurv.measures import SURVIVAL, measure_named
from stagesurv.messages import N_
from stagesurv.metadata import COHORT, HYBRID, PERIOD
from stagesurv.reporting.language import _, current_language, localised, ngettext, within_sentence
from stagesurv.reporting.text import capitalised, joined, printable, span, years
from stagesurv.settings.analyses import AnalysisSettings, Period
from stagesurv.settings.report import Label

ALL_PATIENTS_TITLE = N_("All patients")
SINCE_DIAGNOSIS = N_("Years since diagnosis")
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
# What the codes of sex are taken to mean if the registry has only these two.
USUAL_SEX_CODES = {"1": MALE, "2": FEMALE}
STAGES = (N_("Localised"), N_("Regional"), N_("Distant"))
# In the rates by recorded stage, this is the level of the tumours without one.
UNSTAGED = N_("unstaged")
# The title of a report without rates, unless the config gives one.
SURVIVAL_TITLE = N_("Cancer survival")
MISSING_DATA = {
    "imputed": N_("missing values imputed"),
    "complete_records": N_("complete records"),
}
APPROACHES = {
    COHORT: N_("cohort estimates"),
    PERIOD: N_("period estimates"),
    HYBRID: N_("hybrid estimates"),
}
# What the measure `survival` is called, by its estimator.
KINDS_OF_SURVIVAL = {
    "observed": N_("overall survival"),
    "cause_specific": N_("cause-specific survival"),
}


@dataclass(frozen=True)
class Labels:
    """The names of variables and levels: those of the config's report.labels, or the usual ones."""

    # The config's report.labels, by variable.
    from_config: Mapping[str, Label]
    # The registry's levels of sex. What one code means depends on the others.
    sexes: Sequence[str] = ()

    @property
    def has_usual_sex_codes(self) -> bool:
        """Whether the registry codes sex as 1 and 2."""
        return set(self.sexes) == USUAL_SEX_CODES.keys()

    def variable(self, name: str) -> str:
        """Return what a variable is called within a sentence."""
        title = self.from_config.get(name, Label()).title
        if title is not None:
            return printable(within_sentence(title))
        return _(VARIABLES[name]) if name in VARIABLES else printable(name.replace("_", " "))

    def title(self, name: str) -> str:
        """Return what a variable is called in a heading. Names such as cT keep their case."""
        text = self.from_config.get(name, Label()).title or self.variable(name)
        return printable(text if text[1:2].isupper() else capitalised(text))

    def by_phrase(self, variables: Iterable[str]) -> str:
        """Return a phrase such as "by sex and stage", or "" if there are no variables."""
        names = joined(map(self.variable, variables))
        return _("by {variables}", variables=names) if names else ""

    def with_by_phrase(self, subject: str, variables: Iterable[str]) -> str:
        """Return a title such as "Net survival by sex and stage"."""
        phrase = self.by_phrase(variables)
        return f"{subject} {phrase}" if phrase else subject

    def level(self, variable: str, level: str) -> str:
        """Return what a level is called.

        If another level or all patients have the same name, the code is added, as in "Early (2)".
        """
        if level == MISSING:
            return _("Not recorded")
        names = self._usual_names(variable, level)
        names |= self.from_config.get(variable, Label()).levels or {}
        name = names.get(level, level)
        other_names = [other_name for code, other_name in names.items() if code != level]
        if name in other_names or name == _(ALL_PATIENTS_TITLE):
            return printable(f"{name} ({level})")
        return printable(name)

    def _usual_names(self, variable: str, level: str) -> dict[str, str]:
        """Return the names that a variable's levels have without any label in the config."""
        if variable == "cause":
            return {code: _(name) for code, name in CAUSES.items()}
        if variable == "sex":
            if self.has_usual_sex_codes:
                return {code: _(SEXES[sex]) for code, sex in USUAL_SEX_CODES.items()}
            # `sex_of` reads a code as MALE or FEMALE where it can, given the registry's codes.
            sexes = {code: sex_of(code, self.sexes) for code in (*self.sexes, level)}
            return {code: _(SEXES[sex]) for code, sex in sexes.items() if sex in SEXES}
        is_stage_name = level == UNSTAGED or (is_stage(variable) and level in STAGES)
        is_translated = variable == "site" or is_stage_name
        return {level: _(level)} if is_translated else {}


def measure_title(estimator: str, measure_name: str) -> str:
    """Return what an estimator's measure is called within a sentence, such as "net survival"."""
    measure = measure_named(measure_name)
    # `compares` names the measure of which this is a difference between groups.
    if measure.is_difference and measure.compares:
        return _("difference in {measure}", measure=measure_title(estimator, measure.compares))
    # `given` is the years already survived, for conditional survival.
    if measure.given:
        title = measure_title(estimator, measure.base_name)
        return _("{measure} of those alive {when}", measure=title, when=at_time(measure.given))
    if estimator == "reference_adjusted":
        return _("reference-adjusted {measure}", measure=measure_title("observed", measure_name))
    if measure is SURVIVAL and estimator in KINDS_OF_SURVIVAL:
        return _(KINDS_OF_SURVIVAL[estimator])
    return _(measure.title)


def measure_label(estimator: str, measure_name: str) -> str:
    """Return a measure's title with its unit, as on an axis: "Net survival (%)"."""
    title = capitalised(measure_title(estimator, measure_name))
    unit = measure_named(measure_name).unit.name
    return f"{title} ({_(unit)})" if unit else title


def at_time(time: float) -> str:
    """Return a phrase such as "at 5 years"."""
    return ngettext("at {count} year", "at {count} years", time)


def time_title(time: float, years_survived: float = 0) -> str:
    """Return the heading for the estimates at `time` years since diagnosis.

    For conditional survival, the patients are those who were alive at `years_survived`.
    """
    if not years_survived:
        return years(time)
    return ngettext(
        "{count} more year, after surviving {given}",
        "{count} more years, after surviving {given}",
        round(time - years_survived, 6),
        given=localised(f"{years_survived:.4g}"),
    )


def estimator_title(name: str, settings: AnalysisSettings | None = None) -> str:
    """Return what an estimator is called.

    With the option `actuarial_months` in any view of `settings`, it is the actuarial version.
    """
    settings_of_views = settings.view_settings.values() if settings else ()
    if any(view.estimators.get(name, {}).get("actuarial_months") for view in settings_of_views):
        return _("actuarial Ederer II") if name == "ederer2" else _("actuarial, all causes")
    try:
        return _(find_estimator(name).title)
    except InputError:
        # Another edition's results may come from an estimator that is not installed here.
        return name.replace("_", " ")


def standard_title(name: str) -> str:
    """Return how estimates are standardised, from their key in the column `standard`."""
    # The standard's `label` is its name, its profile or its year, according to its kind.
    standard = describe_standard(name)
    if standard.kind is StandardKind.UNSTANDARDISED:
        return _("not standardised")
    if standard.kind is StandardKind.BY_SITE:
        return _("age-standardised, with each site's own standard")
    if standard.kind is StandardKind.PROFILE:
        return _("predicted for {profile}", profile=standard.label)
    if standard.kind is StandardKind.INTERNAL:
        return _("standardised to patients diagnosed in {year}", year=standard.label)
    return _("age-standardised ({standard})", standard=standard.label)


def date_in_words(iso_date: str) -> str:
    """Return a date in words, such as "1 March 2020"."""
    code = current_language().code.replace("-", "_")
    return format_date(date.fromisoformat(iso_date), "long", "en_GB" if code == "en" else code)


def is_whole_years(period: Period) -> bool:
    """Return whether a period runs from a 1 January to a 31 December."""
    return period.start.endswith("01-01") and period.end.endswith("12-31")


def period_in_words(period: Period) -> str:
    """Return a period as its years, or as its first and last day if it is not whole years."""
    if is_whole_years(period):
        # The dates are ISO texts, which begin with the year.
        return span(period.start[:4], period.end[:4])
    return _("{start} to {end}", start=date_in_words(period.start), end=date_in_words(period.end))
