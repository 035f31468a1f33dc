"""The one table of measures: what each is, and how it is pooled, shown and disclosed.

Code that must treat measures differently asks `measure_named(name)` for a property. It never looks
at how a name begins or ends. A name that is not in the table is an error, so that a new measure
cannot be published before it is said how.
"""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cache

from stagesurv.messages import N_


class Kind(Enum):
    """What sort of quantity a measure is. Each is stored in the tables as its comment says."""

    # Between 0 and 1, or a little above 1 for net survival.
    PROPORTION = "proportion"
    # Per person-year.
    RATE = "rate"
    # Per 100,000 residents, or per 100,000 of their person-years.
    POPULATION_RATE = "population rate"
    # In percent a year.
    CHANGE = "change"
    # A number of patients or of deaths.
    COUNT = "count"
    YEARS = "years"
    # One hazard, or one count, over another.
    RATIO = "ratio"
    # A coefficient, a test statistic or another detail of a model.
    STATISTIC = "statistic"


class Pooling(Enum):
    """How the scale is chosen on which imputations are pooled and an interval is made."""

    # The complementary log-log scale, or the log scale if the estimate comes near 1.
    NET_SURVIVAL = "net survival"
    # The complementary log-log scale.
    SURVIVAL = "survival"
    # The complementary log-log scale of 1 minus the estimate.
    CUMULATIVE_INCIDENCE = "cumulative incidence"
    LOG = "log"
    # The log scale if the estimate is clearly above 0 at all times, and else the identity scale.
    LOG_IF_POSITIVE = "log if positive"
    IDENTITY = "identity"


class Disclosure(Enum):
    """What a published value could tell about a few patients, and so how it is protected."""

    # The usual least numbers of patients are enough.
    ESTIMATE = "estimate"
    # Without standardisation, a product-limit estimate is one count over another. It is withheld
    # where it would give away a small count.
    RATIO_OF_COUNTS = "ratio of counts"
    # It counts real patients. It is rounded as every count is, and withheld if it is small.
    COUNT = "count"
    # Times a public population, it is a count of real patients.
    RATE_OF_COUNT = "rate of a count"


@dataclass(frozen=True)
class Unit:
    """The unit in which the report shows a measure."""

    # In English, as report/estimates.csv has it.
    name: str
    # The tables' values are multiplied by this.
    factor: float
    decimals: int


PERCENT = Unit("%", 100, 1)
PERCENTAGE_POINTS = Unit(N_("percentage points"), 100, 1)
PER_100_PERSON_YEARS = Unit(N_("deaths per 100 person-years"), 100, 2)
PER_100_000 = Unit(N_("per 100,000"), 1, 1)
PERCENT_A_YEAR = Unit(N_("% a year"), 1, 1)
IN_YEARS = Unit(N_("years"), 1, 1)
WHOLE_NUMBER = Unit(N_("number"), 1, 0)
AS_RATIO = Unit("", 1, 2)
NO_UNIT = Unit("", 1, 3)


@dataclass(frozen=True)
class Measure:
    """One row of the table of measures."""

    # As in the column `measure` of the results.
    name: str
    # What it is called in running text, in English.
    title: str
    kind: Kind
    unit: Unit
    pooling: Pooling
    disclosure: Disclosure
    # Its value at the start of follow-up, as the tables would have it, if that is known.
    at_start: float | None = None
    # "cancer" or "other", if it is about one cause of death.
    cause: str | None = None
    # Whether it is worked out from the life table's rates, so that one death hardly moves it.
    from_life_table: bool = False
    # Whether it belongs to a test of proportional hazards.
    tests_proportionality: bool = False
    # For a measure that compares a group with a reference group, the measure that it compares.
    compares: str | None = None
    # For a variant of another measure, the name of that measure. The variants are conditional
    # survival, a difference between groups, and the cumulative column of an actuarial table.
    variant_of: str | None = None
    # For conditional survival, the years since diagnosis that the patients have survived.
    given: float = 0
    is_difference: bool = False

    @property
    def base_name(self) -> str:
        """The name of the measure that this is a variant of, or else this measure's name."""
        return self.variant_of or self.name

    @property
    def is_survival(self) -> bool:
        """Whether it is a proportion of patients who are alive, which starts at 100%."""
        return self.at_start == 1

    @property
    def is_probability_of_death(self) -> bool:
        """Whether it is a proportion of patients who have died, which starts at 0%."""
        return self.kind is Kind.PROPORTION and self.at_start == 0 and not self.compares

    @property
    def is_cumulative_incidence(self) -> bool:
        """Whether it is a probability of death that is estimated from recorded causes of death."""
        return self.pooling is Pooling.CUMULATIVE_INCIDENCE


def _survival(name: str, title: str, pooling: Pooling, disclosure: Disclosure) -> Measure:
    return Measure(name, title, Kind.PROPORTION, PERCENT, pooling, disclosure, at_start=1)


def _death_from(
    cause: str, name: str, title: str, pooling: Pooling, disclosure: Disclosure
) -> Measure:
    """Return a probability of death from one `cause`, "cancer" or "other". It starts at 0."""
    return Measure(
        name, title, Kind.PROPORTION, PERCENT, pooling, disclosure, at_start=0, cause=cause
    )


def _in_years(name: str, title: str) -> Measure:
    return Measure(name, title, Kind.YEARS, IN_YEARS, Pooling.IDENTITY, Disclosure.ESTIMATE)


def _hazard_ratio(name: str, title: str, cause: str | None = None) -> Measure:
    return Measure(name, title, Kind.RATIO, AS_RATIO, Pooling.LOG, Disclosure.ESTIMATE, cause=cause)


def _population_rate(name: str, title: str) -> Measure:
    return Measure(
        name, title, Kind.POPULATION_RATE, PER_100_000, Pooling.IDENTITY, Disclosure.RATE_OF_COUNT
    )


def _detail(name: str, kind: Kind = Kind.STATISTIC) -> Measure:
    """Return a measure that stands only in a model's, a test's or an actuarial table."""
    disclosure = Disclosure.COUNT if kind is Kind.COUNT else Disclosure.ESTIMATE
    return Measure(name, name.replace("_", " "), kind, NO_UNIT, Pooling.IDENTITY, disclosure)


def proportionality_name(part: str | None, cause: str | None) -> str:
    """Return the name of a test of proportional hazards, or of its `part`, "chi2" or "p"."""
    return "_".join(word for word in ("proportionality", part, cause) if word)


def _proportionality(part: str | None, cause: str | None) -> Measure:
    """Return the measure of a test of proportional hazards, or of its `part`, "chi2" or "p"."""
    test = _detail(proportionality_name(part, cause))
    return replace(test, cause=cause, tests_proportionality=True)


NET_SURVIVAL = _survival(
    "net_survival", N_("net survival"), Pooling.NET_SURVIVAL, Disclosure.ESTIMATE
)
STAGE_STANDARDISED_SURVIVAL = _survival(
    "stage_standardised_survival",
    N_("stage-standardised net survival"),
    Pooling.NET_SURVIVAL,
    Disclosure.ESTIMATE,
)
SURVIVAL_INDEX = _survival(
    "survival_index", N_("survival index"), Pooling.IDENTITY, Disclosure.ESTIMATE
)
SURVIVAL = _survival("survival", N_("survival"), Pooling.SURVIVAL, Disclosure.RATIO_OF_COUNTS)
EXCESS_HAZARD = Measure(
    "excess_hazard",
    N_("excess hazard"),
    Kind.RATE,
    PER_100_PERSON_YEARS,
    Pooling.LOG_IF_POSITIVE,
    Disclosure.ESTIMATE,
)
# These deaths are a model's prediction, and count no real patients.
AVOIDABLE_DEATHS = Measure(
    "avoidable_deaths",
    N_("avoidable deaths"),
    Kind.COUNT,
    WHOLE_NUMBER,
    Pooling.IDENTITY,
    Disclosure.ESTIMATE,
    at_start=0,
    compares=NET_SURVIVAL.name,
)
INCIDENCE = _population_rate("incidence", N_("incidence"))
MORTALITY = _population_rate("mortality", N_("mortality"))
PREVALENCE = _population_rate("prevalence", N_("prevalence"))
# The table of trends has this measure. Its column `measure` names the rate that changes.
ANNUAL_CHANGE = Measure(
    "annual_change",
    N_("annual change"),
    Kind.CHANGE,
    PERCENT_A_YEAR,
    Pooling.IDENTITY,
    Disclosure.ESTIMATE,
)
EARLY_STAGE_SHARE = Measure(
    "early_stage_share",
    N_("share diagnosed at an early stage"),
    Kind.PROPORTION,
    PERCENT,
    Pooling.IDENTITY,
    Disclosure.RATIO_OF_COUNTS,
)
MORTALITY_TO_INCIDENCE = Measure(
    "mortality_to_incidence",
    N_("ratio of deaths to cases"),
    Kind.RATIO,
    AS_RATIO,
    Pooling.LOG,
    Disclosure.RATIO_OF_COUNTS,
)

_TABLE = (
    INCIDENCE,
    MORTALITY,
    PREVALENCE,
    ANNUAL_CHANGE,
    EARLY_STAGE_SHARE,
    MORTALITY_TO_INCIDENCE,
    NET_SURVIVAL,
    STAGE_STANDARDISED_SURVIVAL,
    SURVIVAL_INDEX,
    _survival("relative_survival", N_("relative survival"), Pooling.IDENTITY, Disclosure.ESTIMATE),
    SURVIVAL,
    _death_from(
        "cancer",
        "incidence_cancer",
        N_("cumulative incidence of death from the cancer"),
        Pooling.CUMULATIVE_INCIDENCE,
        Disclosure.RATIO_OF_COUNTS,
    ),
    _death_from(
        "other",
        "incidence_other",
        N_("cumulative incidence of death from other causes"),
        Pooling.CUMULATIVE_INCIDENCE,
        Disclosure.RATIO_OF_COUNTS,
    ),
    _death_from(
        "cancer",
        "crude_cancer",
        N_("crude probability of death from the cancer"),
        Pooling.IDENTITY,
        Disclosure.ESTIMATE,
    ),
    replace(
        _death_from(
            "other",
            "crude_other",
            N_("crude probability of death from other causes"),
            Pooling.IDENTITY,
            Disclosure.ESTIMATE,
        ),
        from_life_table=True,
    ),
    EXCESS_HAZARD,
    _in_years("life_expectancy", N_("life expectancy at diagnosis")),
    _in_years("life_expectancy_lost", N_("life expectancy lost")),
    AVOIDABLE_DEATHS,
    _hazard_ratio("excess_hazard_ratio", "excess hazard ratio"),
    _hazard_ratio("hazard_ratio", "hazard ratio"),
    _hazard_ratio("hazard_ratio_cancer", "hazard ratio of death from the cancer", "cancer"),
    _hazard_ratio("hazard_ratio_other", "hazard ratio of death from other causes", "other"),
    # Models and tests.
    _detail("coefficient"),
    _detail("log_likelihood"),
    _detail("aic"),
    _detail("log_rank"),
    *(
        _proportionality(part, cause)
        for part in (None, "chi2", "p")
        for cause in (None, "cancer", "other")
    ),
    # The columns of an actuarial table.
    _detail("interval_patients", Kind.COUNT),
    _detail("interval_deaths", Kind.COUNT),
    _detail("interval_withdrawn", Kind.COUNT),
    _detail("interval_effective_patients", Kind.COUNT),
    _detail("interval_person_years", Kind.YEARS),
    _detail("interval_observed"),
    _detail("interval_expected"),
    _detail("interval_relative"),
    _detail("cumulative_expected"),
    replace(_detail("cumulative_survival"), pooling=SURVIVAL.pooling, variant_of=SURVIVAL.name),
    replace(
        _detail("cumulative_net_survival"),
        pooling=NET_SURVIVAL.pooling,
        variant_of=NET_SURVIVAL.name,
    ),
)
MEASURES = {measure.name: measure for measure in _TABLE}

_GIVEN, _DIFFERENCE = "_given_", "_difference"


def conditional_name(measure: str, given: float) -> str:
    """Return the name of a survival among those who are alive `given` years after diagnosis."""
    return f"{measure}{_GIVEN}{given:g}" if given else measure


def difference_name(measure: str) -> str:
    """Return the name of a group's difference in this measure from a reference group."""
    return f"{measure}{_DIFFERENCE}"


@cache
def measure_named(name: str) -> Measure:
    """Return the measure that has this name in the results.

    The name may also be one that `conditional_name` or `difference_name` made. The variant then
    has the title of its base measure.
    """
    if name in MEASURES:
        return MEASURES[name]
    if name.endswith(_DIFFERENCE):
        compared_measure = measure_named(name.removesuffix(_DIFFERENCE))
        return replace(
            compared_measure,
            name=name,
            unit=PERCENTAGE_POINTS if compared_measure.unit == PERCENT else compared_measure.unit,
            pooling=Pooling.IDENTITY,
            at_start=0,
            compares=compared_measure.name,
            variant_of=compared_measure.base_name,
            is_difference=True,
        )
    base_name, _separator, years_survived = name.partition(_GIVEN)
    if base_name in MEASURES and years_survived:
        base = MEASURES[base_name]
        return replace(base, name=name, variant_of=base_name, given=float(years_survived))
    raise KeyError(f"The measure {name!r} is not in stagesurv.measures. Add it to the table there.")
